"""The time and memory that a job may take, whether a worker runs it or a request's child process."""

import psutil
from django.conf import settings

from estimation.files.messages import InputError

WATCH_SECONDS = 0.05
ADVICE = "Choose fewer rows or targets, or ask whoever runs this server for more."
OUT_OF_MEMORY = f"It needs more memory than this server has. {ADVICE}"


class LimitError(InputError):
    """The work is too large for this server."""


def breach(process: psutil.Process, seconds: float) -> str:
    """Why a process that has worked for so long must stop, if it must."""
    if seconds > settings.JOB_SECONDS:
        return f"It was stopped at this server's limit of {settings.JOB_SECONDS:,g} s for a job. {ADVICE}"
    if process.memory_info().rss > settings.JOB_MEGABYTES * 1e6:
        return (
            f"It was stopped at this server's limit of {settings.JOB_MEGABYTES:,g} MB of memory for a "
            f"job. {ADVICE}"
        )
    return ""

"""Puts the id of the job in hand on every log line."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_job = ContextVar("job", default="")


@contextmanager
def about(job: str) -> Iterator[None]:
    token = _job.set(f" [{job}]")
    try:
        yield
    finally:
        _job.reset(token)


class WithJob(logging.Filter):
    def filter(self, record: logging.LogRecord) -> bool:
        record.job = _job.get()
        return True

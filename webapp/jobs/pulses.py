"""Workers and the reaper show that they live by touching a file in the shared data folder."""

import contextlib
import threading
import time

from django.conf import settings

_FOLDER = settings.DATA_DIR / "pulses"


def touch(role: str) -> None:
    with contextlib.suppress(OSError):
        _FOLDER.mkdir(exist_ok=True)
        (_FOLDER / role).touch()


def keep_touching(role: str) -> None:
    def beat() -> None:
        while True:
            touch(role)
            time.sleep(settings.JOB_STALE_SECONDS / 6)

    threading.Thread(target=beat, daemon=True).start()


def is_alive(role: str) -> bool:
    try:
        return time.time() - (_FOLDER / role).stat().st_mtime < settings.JOB_STALE_SECONDS
    except OSError:
        return False

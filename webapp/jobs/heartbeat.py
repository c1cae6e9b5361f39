"""Keeps a running job's row alive, and holds the job to its limits."""

import contextvars
import logging
import os
import threading
import time
from collections.abc import Callable
from typing import Any

import psutil
from django.db import Error as DatabaseError
from django.db import connection
from django.db.models import QuerySet
from django.utils import timezone

from estimation.files.messages import StoppedError
from webapp.common.job_limits import WATCH_SECONDS, breach

logger = logging.getLogger(__name__)

# Set in a worker, whose processes run nothing but jobs and so may be ended.
WORKER_VARIABLE = "CROSSFIX_WORKER_ID"
HEARTBEAT_SECONDS = 0.5
# The rest of the bar is for storing the result.
_SHARE_OF_FITTING = 0.9


class Heartbeat:
    """Works from its own threads, so that one long step neither looks like a dead worker nor
    escapes a limit."""

    def __init__(self, row: QuerySet[Any], on_breach: Callable[[str], None]) -> None:
        self._row, self._on_breach, self._progress, self._withdrawn = row, on_breach, 0.0, False
        self._over, self._worked = threading.Event(), threading.Event()
        duties = [self._beat, self._watch] if os.environ.get(WORKER_VARIABLE) else [self._beat]
        self._threads = [
            threading.Thread(target=contextvars.copy_context().run, args=[duty], daemon=True)
            for duty in duties
        ]

    def __enter__(self) -> "Heartbeat":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.lift_limits()
        self._over.set()
        for thread in self._threads:
            thread.join()

    def _beat(self) -> None:
        while not self._withdrawn and not self._over.wait(HEARTBEAT_SECONDS):
            try:
                self._withdrawn = not self._row.update(heartbeat_at=timezone.now(), progress=self._progress)
            except DatabaseError as error:
                logger.warning("a heartbeat was missed: %s", error)
                connection.close()
        connection.close()

    def _watch(self) -> None:
        started = time.monotonic()
        while not self._worked.wait(WATCH_SECONDS):
            if message := breach(psutil.Process(), time.monotonic() - started):
                try:
                    self._on_breach(message)
                finally:
                    # Nothing else stops compiled code. The pool replaces this process.
                    os._exit(1)

    def lift_limits(self) -> None:
        self._worked.set()

    def confirm(self) -> None:
        """Stop now if the row has been withdrawn since the last beat."""
        if not self._row.exists():
            raise StoppedError

    def report(self, fraction: float) -> None:
        if self._withdrawn:
            raise StoppedError
        self._progress = _SHARE_OF_FITTING * fraction

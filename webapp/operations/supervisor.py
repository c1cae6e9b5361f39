"""Runs a worker process and the reaper beside the web server."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import threading
import uuid
from pathlib import Path

from django.conf import settings

import webapp
from webapp.jobs import broker, queueing
from webapp.jobs.heartbeat import WORKER_VARIABLE
from webapp.operations.reaping import reap_until

logger = logging.getLogger(__name__)

_GRACE_SECONDS = 3


class Supervisor:
    def __init__(self, workers: int) -> None:
        self._workers, self._id = workers, uuid.uuid4().hex
        self._over = threading.Event()
        self._thread = threading.Thread(target=reap_until, args=[self._over, self._keep_worker], daemon=True)

    def __enter__(self) -> "Supervisor":
        broker.prepare()
        self._start_worker()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()
        self._stop_worker()
        queueing.hand_back(self._id)

    def _start_worker(self) -> None:
        queueing.resend_all()
        # A fresh process, since a fork of one that has used polars hangs. It has its own process group,
        # which it ends if its standard input closes: that happens even when this process is killed.
        self._process = subprocess.Popen(
            [sys.executable, "-m", "webapp", "worker", f"--workers={self._workers}", "--supervised"],
            cwd=Path(webapp.__file__).parent.parent,
            env=os.environ | {WORKER_VARIABLE: self._id, "CROSSFIX_DATA_DIR": str(settings.DATA_DIR)},
            stdin=subprocess.PIPE,
            start_new_session=True,
        )

    def _stop_worker(self) -> None:
        # To a worker, SIGQUIT means "do not wait for running jobs".
        self._process.send_signal(signal.SIGQUIT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE_SECONDS)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        if self._process.stdin:
            self._process.stdin.close()

    def _keep_worker(self) -> None:
        if self._process.poll() is not None:
            logger.error("the worker ended with status %s; starting another", self._process.returncode)
            self._stop_worker()
            self._start_worker()

import argparse
import logging
import os
import signal
import sys
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import psutil
from celery.signals import worker_process_init, worker_ready, worker_shutting_down
from celery.worker import state
from django.conf import settings
from django.core.management.base import BaseCommand, CommandParser
from django.db import connection

from estimation.kinds.registry import KINDS
from webapp.common.database import migrate_quietly
from webapp.jobs import broker, pulses, queueing
from webapp.jobs.heartbeat import WORKER_VARIABLE
from webapp.operations.consuming import Consumer

logger = logging.getLogger(__name__)


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os.killpg(0, signal.SIGKILL)


def _end_now(*_: Any) -> None:
    """Celery would send the pool SIGTERM, which it ignores."""
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            child.kill()
    os._exit(1)


def _end_if_stuck() -> None:
    """A pool process that is killed while it holds the pool's lock leaves all the others waiting for ever."""
    patience, moving_at = max(settings.JOB_STALE_SECONDS / 3, 3), time.monotonic()
    while time.monotonic() - moving_at < patience:
        started = sum(state.all_total_count)
        time.sleep(0.2)
        if state.active_requests or not state.reserved_requests or started != sum(state.all_total_count):
            moving_at = time.monotonic()
    logger.error("this worker has jobs but starts none, so it ends, to be started again")
    _end_now()


def _on_pool_process(**_: Any) -> None:
    # A service manager signals every process. The worker hears it too, and waits for this one's job.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _on_stopping(**_: Any) -> None:
    signal.signal(signal.SIGINT, _end_now)


def _on_ready(**_: Any) -> None:
    signal.signal(signal.SIGQUIT, _end_now)
    pulses.keep_touching("worker")
    threading.Thread(target=_end_if_stuck, daemon=True).start()


class Command(BaseCommand):
    help = "Run a Celery worker. `serve` starts one itself."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--workers", type=int, default=1, metavar="N", help="jobs to run at once")
        parser.add_argument("--supervised", action="store_true", help=argparse.SUPPRESS)

    def handle(self, *args: Any, **options: Any) -> None:
        if options["supervised"]:
            threading.Thread(target=_end_with_parent, daemon=True).start()
        else:
            migrate_quietly()
            broker.prepare()
            queueing.resend_all()
            connection.close()
        os.environ.setdefault(WORKER_VARIABLE, uuid.uuid4().hex)
        # Loaded before the pool forks, so that no job pays for it out of its limits.
        list(KINDS.values())
        broker.app.conf.worker_consumer = Consumer
        worker_process_init.connect(_on_pool_process)
        worker_ready.connect(_on_ready)
        worker_shutting_down.connect(_on_stopping)
        os.environ["CELERY_SKIP_CHECKS"] = "1"
        quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
        broker.app.start(["--quiet", "worker", f"--concurrency={options['workers']}", *quiet])

import argparse
import os
import signal
import sys
import threading
import uuid
from typing import Any

from celery.signals import worker_ready
from django.core.management.base import BaseCommand, CommandParser
from django.db import connection

from webapp.analyses import broker, pulses, queueing
from webapp.analyses.heartbeat import WORKER_VARIABLE
from webapp.common.database import migrate_quietly


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os.killpg(0, signal.SIGKILL)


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
        worker_ready.connect(lambda **_: pulses.keep_touching("worker"), weak=False)
        os.environ["CELERY_SKIP_CHECKS"] = "1"
        quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
        broker.app.start(["--quiet", "worker", f"--concurrency={options['workers']}", *quiet])

import threading
from typing import Any

from django.core.management.base import BaseCommand

from webapp.common.database import migrate_quietly
from webapp.jobs import broker
from webapp.operations.reaping import reap_until
from webapp.operations.serving import stop_on_signals


class Command(BaseCommand):
    help = "Recover lost jobs and remove unused files, until Ctrl-C. `serve` does this itself."
    requires_system_checks: list[str] = []

    def handle(self, *args: Any, **options: Any) -> None:
        stop_on_signals()
        migrate_quietly()
        broker.prepare()
        reap_until(threading.Event())

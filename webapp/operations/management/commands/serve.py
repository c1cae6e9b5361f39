from typing import Any

from django.core.management.base import CommandError, CommandParser

from webapp.operations.serving import WebCommand
from webapp.operations.supervisor import Supervisor


class Command(WebCommand):
    help = "Migrate, then run the web server, a worker and the reaper until Ctrl-C."

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument(
            "--workers", type=int, default=2, metavar="N", help="jobs to run at once (default: 2)"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if options["workers"] < 1:
            raise CommandError("--workers must be at least 1", returncode=2)
        self.serve(options["host"], options["port"], Supervisor(options["workers"]))

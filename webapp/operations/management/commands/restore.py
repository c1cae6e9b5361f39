from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser

from webapp.common.database import migrate_quietly
from webapp.operations.backups import restore


class Command(BaseCommand):
    help = "Fill a new site, on SQLite or PostgreSQL, from a backup. Do this before starting it."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", metavar="FILE", type=Path)

    def handle(self, *args: Any, **options: Any) -> None:
        migrate_quietly()
        try:
            changes = restore(options["file"])
        except Exception as error:
            # A damaged backup can fail in any library that reads it. --traceback shows where.
            raise CommandError(f"nothing was restored: {error}", returncode=2) from error
        if changes:
            self.stdout.write("\n  ".join(["PostgreSQL cannot hold everything as it was:", *changes]))
        self.stdout.write(f"Restored {options['file']}")

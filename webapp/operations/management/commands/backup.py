from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser

from estimation.files.messages import InputError, listing
from webapp.operations.backups import back_up


class Command(BaseCommand):
    help = "Write the database, stored files and secret key to one zip. The site may be running."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", metavar="FILE", type=Path)

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            missing = back_up(options["file"].absolute())
        except (InputError, OSError) as error:
            raise CommandError(f"{options['file']} was not written: {error}", returncode=2) from None
        if missing:
            raise CommandError(
                f"{options['file']} was written, but the site has lost {listing(sorted(missing))}"
            )
        self.stdout.write(f"Wrote {options['file']}")

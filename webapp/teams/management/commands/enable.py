from typing import Any

from django.core.management.base import BaseCommand, CommandParser

from webapp.common.database import migrate_quietly
from webapp.teams import accounts
from webapp.teams.management.users import any_user


class Command(BaseCommand):
    help = "Let a disabled user sign in again, with their password and roles. Nothing else comes back."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("user", metavar="USER")

    def handle(self, *args: Any, **options: Any) -> None:
        migrate_quietly()
        user = any_user(options["user"])
        accounts.set_enabled(user, True)
        self.stdout.write(f"{user} is enabled.")

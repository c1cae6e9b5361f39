from typing import Any

from django.core.management.base import BaseCommand, CommandParser

from webapp.common.database import migrate_quietly
from webapp.teams import secrets, services
from webapp.teams.management.users import enabled_user


class Command(BaseCommand):
    help = "Print a new API token, and nothing else."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("user", metavar="USER")
        parser.add_argument("--create", action="store_true", help="add the user, with a team, if missing")
        parser.add_argument("--name", default="", help="what it is for")
        parser.add_argument("--read-only", action="store_true", help="let it change nothing")
        parser.add_argument(
            "--days", type=int, choices=range(1, 3651), metavar="N", help="expire after this many days"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        migrate_quietly()
        user = enabled_user(options["user"], options["create"])
        expires_at = secrets.in_days(options["days"])
        self.stdout.write(
            services.new_token(user, options["name"][:100], options["read_only"], expires_at)[1]
        )

from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser

from webapp.common.database import migrate_quietly
from webapp.teams import accounts, members
from webapp.teams.management.users import any_user, enabled_user


class Command(BaseCommand):
    help = "Stop a user signing in, and end their sessions, tokens, reset links, invitations and share links."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("user", metavar="USER")
        parser.add_argument("--new-owner", metavar="OTHER", help="for the teams that have no other owner")

    def handle(self, *args: Any, **options: Any) -> None:
        migrate_quietly()
        user, heir = any_user(options["user"]), options["new_owner"] and enabled_user(options["new_owner"])
        if heir == user:
            raise CommandError("--new-owner must be another user", returncode=2)
        accounts.set_enabled(user, False)
        self.stdout.write(f"{user} is disabled.")
        for team in (teams := members.left_without_an_owner(user)):
            if heir:
                members.appoint_owner(team, heir)
                self.stdout.write(f"{heir} now owns {team.name!r}.")
            else:
                others = ", ".join(map(str, team.members.filter(is_active=True))) or "none"
                self.stdout.write(f"Nobody can now manage {team.name!r}. Its other members: {others}.")
        if teams and not heir:
            self.stdout.write("To hand over each such team, run this again with --new-owner OTHER.")

from typing import Any

from django.conf import settings
from django.core.management.base import BaseCommand, CommandParser
from django.urls import reverse
from django.utils.http import urlsafe_base64_encode

from webapp.common.database import migrate_quietly
from webapp.teams.accounts import ResetTokens
from webapp.teams.management.users import enabled_user


class Command(BaseCommand):
    help = "Print a link at which a user sets a new password. It works once, for a day."
    requires_system_checks: list[str] = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("user", metavar="USER")
        parser.add_argument(
            "--url",
            default=settings.PUBLIC_URL or "http://127.0.0.1:8000",
            help="where users reach the server",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        migrate_quietly()
        user = enabled_user(options["user"])
        parts = [urlsafe_base64_encode(str(user.pk).encode()), ResetTokens().make_token(user)]
        self.stdout.write(options["url"].rstrip("/") + reverse("reset-password", args=parts))

import getpass
from typing import Any

from django.contrib.auth.management.commands import changepassword
from django.core.management.base import CommandError, CommandParser

from estimation.files.messages import ConflictError
from webapp.common.database import migrate_quietly
from webapp.teams import accounts, forms, throttling
from webapp.teams.management.users import any_user

_TRIES = 3


class Command(changepassword.Command):
    """Django's own keeps the tokens, and writes back the whole user as it was before the prompts."""

    help = "Set a user's password, and end their sessions and tokens."
    requires_migrations_checks = False

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--keep-tokens", action="store_true", help="let their API tokens go on working")

    def handle(self, *args: Any, **options: Any) -> str:
        migrate_quietly()
        user, revoke = any_user(options["username"] or getpass.getuser()), not options["keep_tokens"]
        for _ in range(_TRIES):
            password, again = getpass.getpass(f"New password for {user}: "), getpass.getpass("Again: ")
            if not password:
                break
            form = forms.PasswordResetForm(user, {"new_password1": password, "new_password2": again})
            if form.is_valid():
                try:
                    accounts.set_password(user, password, revoke_tokens=revoke)
                except ConflictError as error:
                    raise CommandError(str(error)) from None
                throttling.forgive(user)
                return (
                    f"Password changed successfully for user '{user}'" + ". Its tokens are revoked." * revoke
                )
            self.stderr.write(" ".join(str(text) for texts in form.errors.values() for text in texts))
        raise CommandError("the password is unchanged")

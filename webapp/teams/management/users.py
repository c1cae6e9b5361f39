from django.core.management.base import CommandError

from estimation.files.messages import InputError, quoted
from webapp.teams import services
from webapp.teams.models import User


def any_user(username: str, create: bool | None = None) -> User:
    """`create` is the command's `--create`, if it has one."""
    try:
        return services.user_named(username, create=bool(create))
    except InputError as error:
        raise CommandError(
            str(error) + "; add --create to make one" * (create is False), returncode=2
        ) from None


def enabled_user(username: str, create: bool | None = None) -> User:
    user = any_user(username, create)
    if not user.is_active:
        raise CommandError(f"{quoted(username)} is disabled; see crossfix enable", returncode=2)
    return user

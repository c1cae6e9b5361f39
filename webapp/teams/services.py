from contextlib import suppress
from datetime import datetime
from secrets import token_urlsafe

from django.contrib.auth.hashers import UNUSABLE_PASSWORD_PREFIX
from django.core.exceptions import ValidationError
from django.db import transaction

from estimation.files.messages import ConflictError, InputError, quoted
from webapp.teams import accounts, secrets
from webapp.teams.models import ApiToken, Role, SetupLink, Team, User


@transaction.atomic
def create_team(user: User, name: str) -> Team:
    team = Team.objects.create(name=name)
    team.memberships.create(user=user, role=Role.OWNER)
    return team


def _create_own_team(user: User) -> Team:
    return create_team(user, f"{user.username}’s team")


@transaction.atomic
def create_account(user: User) -> User:
    accounts.save_new(user)
    _create_own_team(user)
    return user


def default_team(user: User) -> Team:
    """The oldest team in which the user may edit, or else a new one."""
    return Team.objects.held_by(user, Role.EDITOR).first() or _create_own_team(user)


def user_named(username: str, *, create: bool) -> User:
    """Find a user. One that is created has a team of their own and no password."""
    named = User.objects.filter(username=User.normalize_username(username))
    if create and not named.exists():
        user = User(username=username)
        user.set_unusable_password()
        try:
            user.full_clean(validate_unique=False)
        except ValidationError as error:
            raise InputError(" ".join(error.messages), field="USER") from None
        with suppress(InputError):  # Another command has just made it.
            create_account(user)
    if found := named.first():
        return found
    raise InputError(f"there is no user {quoted(username)}")


@transaction.atomic
def new_token(
    user: User, name: str = "", read_only: bool = False, expires_at: datetime | None = None
) -> tuple[ApiToken, str]:
    accounts.lock_unchanged(user)
    return secrets.issue(ApiToken, expires_at, "cfx_", user=user, name=name, read_only=read_only)


def nobody_can_sign_in() -> bool:
    return not User.objects.exclude(password__startswith=UNUSABLE_PASSWORD_PREFIX).exists()


@transaction.atomic
def issue_setup_secret() -> str | None:
    """A secret for the first account's link, in place of any earlier one. None once someone can sign in."""
    SetupLink.objects.all().delete()
    if not nobody_can_sign_in():
        return None
    secret = token_urlsafe(32)
    SetupLink.objects.create(digest=secrets.digest(secret))
    return secret


def setup_is_open(secret: str) -> bool:
    return SetupLink.objects.filter(digest=secrets.digest(secret)).exists() and nobody_can_sign_in()


@transaction.atomic
def create_first_account(secret: str, user: User) -> None:
    spent, _ = SetupLink.objects.filter(digest=secrets.digest(secret)).delete()
    if not spent:
        raise ConflictError("This link has been used.")
    create_account(user)

import hashlib
import secrets

from django.contrib.auth.hashers import UNUSABLE_PASSWORD_PREFIX
from django.core.exceptions import ValidationError
from django.db import transaction

from webapp.tables.messages import ConflictError, InputError, quoted
from webapp.teams.models import ApiToken, SetupLink, Team, User


def _digest(secret: str) -> str:
    # These secrets are 256 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(secret.encode()).hexdigest()


@transaction.atomic
def create_team(user: User, name: str) -> Team:
    team = Team.objects.create(name=name)
    team.members.add(user)
    return team


def _create_own_team(user: User) -> Team:
    return create_team(user, f"{user.username}’s team")


def default_team(user: User) -> Team:
    """The user's oldest team, or a new one if they have none left."""
    return Team.objects.visible_to(user).first() or _create_own_team(user)


@transaction.atomic
def user_named(username: str, *, create: bool) -> User:
    """Find a user. One that is created has a team of their own and no password."""
    if user := User.objects.filter(username=User.normalize_username(username)).first():
        return user
    if not create:
        raise InputError(f"there is no user {quoted(username)}; add --create to make one")
    user = User(username=username)
    user.set_unusable_password()
    try:
        user.full_clean()
    except ValidationError as error:
        raise InputError(" ".join(error.messages), field="USER") from None
    user.save()
    _create_own_team(user)
    return user


def issue_token(user: User) -> str:
    token = f"cfx_{secrets.token_urlsafe(32)}"
    ApiToken.objects.create(user=user, digest=_digest(token), prefix=token[:10])
    return token


def user_of_token(token: str) -> User | None:
    return User.objects.filter(tokens__digest=_digest(token), is_active=True).first()


def nobody_can_sign_in() -> bool:
    return not User.objects.exclude(password__startswith=UNUSABLE_PASSWORD_PREFIX).exists()


@transaction.atomic
def issue_setup_secret() -> str | None:
    """A secret for the first account's link, in place of any earlier one. None once someone can sign in."""
    SetupLink.objects.all().delete()
    if not nobody_can_sign_in():
        return None
    secret = secrets.token_urlsafe(32)
    SetupLink.objects.create(digest=_digest(secret))
    return secret


def setup_is_open(secret: str) -> bool:
    return SetupLink.objects.filter(digest=_digest(secret)).exists() and nobody_can_sign_in()


@transaction.atomic
def create_first_account(secret: str, user: User) -> None:
    spent, _ = SetupLink.objects.filter(digest=_digest(secret)).delete()
    if not spent:
        raise ConflictError("This link has been used.")
    user.save()
    _create_own_team(user)

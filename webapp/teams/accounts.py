"""Changes to one account: its creation, its password, and whether it may be used."""

from django.contrib.auth.hashers import make_password
from django.contrib.auth.tokens import PasswordResetTokenGenerator
from django.db import IntegrityError, transaction
from django.db.models import QuerySet

from estimation.files.messages import ConflictError, InputError
from webapp.teams.models import Invitation, User


class ResetTokens(PasswordResetTokenGenerator):
    def _make_hash_value(self, user: User, timestamp: int) -> str:
        return super()._make_hash_value(user, timestamp) + user.get_session_auth_hash()


def save_new(user: User) -> None:
    try:
        with transaction.atomic():
            user.save()
    except IntegrityError:
        raise InputError("a user with that username already exists.", field="username") from None


def _locked(user: User) -> QuerySet[User]:
    return User.objects.select_for_update(no_key=True).filter(pk=user.pk)


def lock_unchanged(user: User) -> None:
    """So that a request that is under way cannot undo or outlast a reset or a disabling."""
    if not _locked(user).filter(password=user.password, generation=user.generation).exists():
        raise ConflictError("The account has just been disabled, or given another password.")


def set_password(user: User, password: str, *, revoke_tokens: bool) -> None:
    """Sessions and reset links hang on the password, so they end too."""
    hashed = make_password(password)  # Slow, so not while SQLite's other writers wait.
    with transaction.atomic():
        lock_unchanged(user)
        user.password = hashed
        user.save(update_fields=["password"])
        if revoke_tokens:
            user.tokens.all().delete()


@transaction.atomic
def set_enabled(user: User, enabled: bool) -> None:
    """Either way, nothing that the account held before works afterwards, but for its password."""
    user = _locked(user).get()
    if user.is_active != enabled:
        user.is_active, user.generation = enabled, user.generation + 1
        user.save(update_fields=["is_active", "generation"])
        user.tokens.all().delete()
        Invitation.objects.filter(created_by=user).delete()

import uuid
from typing import Any, ClassVar, Self, TypeVar

from django.contrib.auth.models import AbstractUser
from django.db import models, transaction
from django.urls import reverse
from django.utils import timezone

Owned = TypeVar("Owned", bound=models.Model)


class User(AbstractUser):
    # Disabling or enabling the account adds one, which ends its sessions and reset links.
    generation = models.PositiveIntegerField(default=0, db_default=0)

    def get_session_auth_hash(self) -> str:
        # Nothing is added at 0, so that an upgrade signs nobody out.
        return f"{super().get_session_auth_hash()}{self.generation or ''}"


class Role(models.TextChoices):
    """Each can do what those before it can."""

    VIEWER = "viewer"
    EDITOR = "editor"
    OWNER = "owner"


class TeamQuerySet(models.QuerySet[Owned]):
    def visible_to(self, user: Any) -> Self:
        """What the user's teams own. Every read for a user goes through here."""
        return self.held_by(user, Role.VIEWER)

    def held_by(self, user: Any, least: Role) -> Self:
        """What belongs to the teams in which the user has at least that role."""
        if not user.is_authenticated:
            return self.none()
        teams = Membership.objects.filter(user=user, role__in=Role.values[Role.values.index(least) :])
        return self.filter(**{f"{self.model.TEAM}__in": teams.values("team")})  # type: ignore[attr-defined]


class TeamOwned(models.Model):
    """A row that only its team's members may see. `TEAM` is the lookup from the row to that team."""

    TEAM: ClassVar[str]

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    created_at = models.DateTimeField(auto_now_add=True)

    objects = TeamQuerySet.as_manager()

    class Meta:
        abstract = True

    def is_held_by(self, user: Any, least: Role) -> bool:
        return type(self).objects.held_by(user, least).filter(pk=self.pk).exists()

    def locked(self) -> Self:
        """This row as it is now, or DoesNotExist. Nobody else changes it until the transaction ends.

        The team is locked first, so that its changes take turns and cannot deadlock with a deletion.
        """
        own: Any = type(self).objects.filter(pk=self.pk)
        Team.objects.select_for_update().filter(pk__in=own.values(self.TEAM)).first()
        return own.select_for_update().get()

    @transaction.atomic
    def delete(self, *args: Any, **options: Any) -> tuple[int, dict[str, int]]:
        # Django lists what goes with a row before it starts a transaction, and would miss what came since.
        self.locked()
        return super().delete(*args, **options)


class Team(TeamOwned):
    TEAM = "pk"

    name = models.CharField(max_length=200)
    members = models.ManyToManyField(User, through="Membership", related_name="teams")

    class Meta:
        ordering = ["created_at"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("team", args=[self.pk])


class Membership(models.Model):
    team = models.ForeignKey(Team, models.CASCADE, related_name="memberships")
    user = models.ForeignKey(User, models.CASCADE, related_name="memberships")
    role = models.CharField(max_length=10, choices=Role, default=Role.EDITOR)

    class Meta:
        ordering = ["pk"]
        constraints = [models.UniqueConstraint(fields=["team", "user"], name="one_membership_per_team")]

    def __str__(self) -> str:
        return f"{self.user} in {self.team}"


class Secret(models.Model):
    """Only a secret's digest is kept. `prefix` lets people tell one from another."""

    digest = models.CharField(max_length=64, unique=True)
    prefix = models.CharField(max_length=12)
    expires_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return f"{self.prefix}…"

    @property
    def expired(self) -> bool:
        return self.expires_at is not None and self.expires_at <= timezone.now()


class ApiToken(Secret):
    user = models.ForeignKey(User, models.CASCADE, related_name="tokens")
    name = models.CharField(max_length=100, blank=True)
    read_only = models.BooleanField(default=False)
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ["-created_at"]


class Invitation(TeamOwned, Secret):
    """It works once, for whoever has its link."""

    TEAM = "team"

    team = models.ForeignKey(Team, models.CASCADE, related_name="invitations")
    created_by = models.ForeignKey(User, models.CASCADE, related_name="+")
    role = models.CharField(max_length=10, choices=Role, default=Role.EDITOR)

    class Meta:
        ordering = ["-created_at"]


class FailedSignIn(models.Model):
    """The name is kept as a digest, since people type passwords into that field too."""

    name = models.CharField(max_length=64)
    address = models.CharField(max_length=64)
    at = models.DateTimeField(auto_now_add=True, db_index=True)

    def __str__(self) -> str:
        return f"failed sign-in at {self.at}"


class SetupLink(models.Model):
    """The digest of the secret in a link that creates the first account."""

    digest = models.CharField(max_length=64, unique=True)

    def __str__(self) -> str:
        return "setup link"

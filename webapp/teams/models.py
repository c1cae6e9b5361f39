import uuid
from typing import Any, ClassVar, Self, TypeVar

from django.contrib.auth.models import AbstractUser
from django.db import models

Owned = TypeVar("Owned", bound=models.Model)


class User(AbstractUser):
    pass


class TeamQuerySet(models.QuerySet[Owned]):
    def visible_to(self, user: Any) -> Self:
        """What the user's teams own. Every read for a user goes through here."""
        if not user.is_authenticated:
            return self.none()
        return self.filter(**{self.model.MEMBERS: user})  # type: ignore[attr-defined]


class TeamOwned(models.Model):
    """A row that only its team's members may see. `MEMBERS` is the lookup from the row to them."""

    MEMBERS: ClassVar[str]

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    created_at = models.DateTimeField(auto_now_add=True)

    objects = TeamQuerySet.as_manager()

    class Meta:
        abstract = True


class Team(TeamOwned):
    MEMBERS = "members"

    name = models.CharField(max_length=200)
    members = models.ManyToManyField(User, through="Membership", related_name="teams")

    class Meta:
        ordering = ["created_at"]

    def __str__(self) -> str:
        return self.name


class Membership(models.Model):
    team = models.ForeignKey(Team, models.CASCADE)
    user = models.ForeignKey(User, models.CASCADE)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["team", "user"], name="one_membership_per_team")]

    def __str__(self) -> str:
        return f"{self.user} in {self.team}"


class ApiToken(models.Model):
    """Only a token's digest is kept. `prefix` lets its owner tell it from their others."""

    user = models.ForeignKey(User, models.CASCADE, related_name="tokens")
    digest = models.CharField(max_length=64, unique=True)
    prefix = models.CharField(max_length=12)
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ["-created_at"]

    def __str__(self) -> str:
        return f"{self.prefix}…"


class SetupLink(models.Model):
    """The digest of the secret in a link that creates the first account."""

    digest = models.CharField(max_length=64, unique=True)

    def __str__(self) -> str:
        return "setup link"

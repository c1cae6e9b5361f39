"""Who is in a team, and in which role."""

from datetime import datetime

from django.db import transaction
from django.db.models import QuerySet
from django.shortcuts import get_object_or_404

from estimation.files.messages import ConflictError, InputError
from webapp.teams import accounts, secrets
from webapp.teams.access import require
from webapp.teams.models import Invitation, Membership, Role, Team, User

USUAL_DAYS, MOST_DAYS = 7, 90


@transaction.atomic
def invite(team: Team, by: User, role: str, expires_at: datetime | None = None) -> tuple[Invitation, str]:
    accounts.lock_unchanged(by)
    team.locked()
    require(by, team, Role.OWNER)
    latest = secrets.in_days(MOST_DAYS)
    if expires_at and latest and expires_at > latest:
        raise InputError(f"an invitation lasts at most {MOST_DAYS} days", field="expires_at")
    return secrets.issue(
        Invitation, expires_at or secrets.in_days(USUAL_DAYS), team=team, created_by=by, role=role
    )


@transaction.atomic
def accept(invitation: Invitation, user: User) -> Membership:
    """Saves a new `user` too. A member who opens the link keeps their role, and does not spend it."""
    invitation.team.locked()
    if user.pk and (already := user.memberships.filter(team=invitation.team).first()):
        return already
    if not Invitation.objects.filter(pk=invitation.pk).delete()[0]:
        raise ConflictError("This invitation has been used.")
    if not user.pk:
        accounts.save_new(user)
    return Membership.objects.create(team=invitation.team, user=user, role=invitation.role)


def _enabled_owners() -> QuerySet[Membership]:
    return Membership.objects.filter(role=Role.OWNER, user__is_active=True)


def left_without_an_owner(by: User) -> QuerySet[Team]:
    """The teams that a disabled user owns, and nobody else can manage."""
    return Team.objects.held_by(by, Role.OWNER).exclude(pk__in=_enabled_owners().values("team"))


@transaction.atomic
def appoint_owner(team: Team, user: User) -> None:
    """For the operator, who needs no role."""
    team.locked()
    team.memberships.update_or_create(user=user, defaults={"role": Role.OWNER})


def _locked(membership: Membership) -> Membership:
    """As it is now, since another request may have changed it."""
    membership.team.locked()
    return get_object_or_404(Membership, pk=membership.pk)


def _step_down(membership: Membership) -> None:
    """Their invitations go too, or they could let themselves back in."""
    if list(_enabled_owners().filter(team=membership.team)) == [membership]:
        raise ConflictError("A team needs an owner. Make someone else one first, or delete the team.")
    membership.team.invitations.filter(created_by=membership.user).delete()


@transaction.atomic
def change_role(membership: Membership, by: User, role: str | None) -> Membership:
    membership = _locked(membership)
    require(by, membership.team, Role.OWNER)
    membership.role = role or membership.role
    if membership.role != Role.OWNER:
        _step_down(membership)
    membership.save(update_fields=["role"])
    return membership


def require_may_remove(membership: Membership, by: User) -> None:
    """Anyone may leave."""
    if membership.user != by:
        require(by, membership.team, Role.OWNER)


@transaction.atomic
def remove(membership: Membership, by: User) -> None:
    membership = _locked(membership)
    require_may_remove(membership, by)
    _step_down(membership)
    membership.delete()

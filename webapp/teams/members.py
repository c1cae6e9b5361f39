"""Who is in a team, and in which role."""

from datetime import datetime

from django.db import transaction

from webapp.tables.messages import ConflictError, InputError
from webapp.teams import secrets
from webapp.teams.access import require
from webapp.teams.models import Invitation, Membership, Role, Team, User

USUAL_DAYS, MOST_DAYS = 7, 90


def invite(team: Team, by: User, role: str, expires_at: datetime | None = None) -> tuple[Invitation, str]:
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
    if user.pk and (already := user.memberships.filter(team=invitation.team).first()):
        return already
    if not Invitation.objects.filter(pk=invitation.pk).delete()[0]:
        raise ConflictError("This invitation has been used.")
    if not user.pk:
        user.save()
    return Membership.objects.create(team=invitation.team, user=user, role=invitation.role)


def _step_down(membership: Membership) -> None:
    """Their invitations go too, or they could let themselves back in."""
    owners = Membership.objects.select_for_update().filter(team=membership.team, role=Role.OWNER)
    if list(owners) == [membership]:
        raise ConflictError("A team needs an owner. Make someone else one first, or delete the team.")
    membership.team.invitations.filter(created_by=membership.user).delete()


@transaction.atomic
def change_role(membership: Membership, by: User, role: str) -> None:
    require(by, membership.team, Role.OWNER)
    if role != Role.OWNER:
        _step_down(membership)
    membership.role = role
    membership.save(update_fields=["role"])


@transaction.atomic
def remove(membership: Membership, by: User) -> None:
    """Anyone may leave."""
    if membership.user != by:
        require(by, membership.team, Role.OWNER)
    _step_down(membership)
    membership.delete()

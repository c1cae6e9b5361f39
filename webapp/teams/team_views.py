"""A team's members and invitations."""

from uuid import UUID

from django.contrib import messages
from django.contrib.auth import login
from django.contrib.auth.decorators import login_not_required
from django.db.models import Count
from django.http import HttpRequest, HttpResponse, HttpResponseBadRequest
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST
from rest_framework.permissions import SAFE_METHODS

from estimation.files.messages import ConflictError, InputError
from webapp.common.forms import show_error
from webapp.teams import forms, members, secrets, services
from webapp.teams.access import signed_in, visible_or_404
from webapp.teams.models import Invitation, Membership, Role, Team
from webapp.teams.views import spent_link


def list_teams(request: HttpRequest) -> HttpResponse:
    user, form = signed_in(request), forms.TeamForm(request.POST or None)
    if form.is_valid():
        return redirect(services.create_team(user, form.cleaned_data["name"]))
    own = user.memberships.select_related("team").annotate(size=Count("team__memberships")).order_by("pk")
    return render(request, "teams/list.html", {"form": form, "memberships": own})


@never_cache
def show_team(request: HttpRequest, pk: UUID) -> HttpResponse:
    team = visible_or_404(Team, request, pk, None if request.method in SAFE_METHODS else Role.OWNER)
    user = signed_in(request)
    renaming = forms.TeamForm(request.POST if "name" in request.POST else None, initial={"name": team.name})
    if renaming.is_valid():
        Team.objects.filter(pk=pk).update(**renaming.cleaned_data)
        return redirect(team)
    inviting, link = forms.InvitationForm(request.POST if "role" in request.POST else None), None
    if inviting.is_valid():
        given = inviting.cleaned_data
        _, secret = members.invite(team, user, given["role"], secrets.in_days(given["days"]))
        link = request.build_absolute_uri(reverse("join", args=[secret]))
    context = {
        "team": team,
        "memberships": team.memberships.select_related("user"),
        "owns": team.is_held_by(user, Role.OWNER),
        "roles": Role.choices,
        "renaming": renaming,
        "inviting": inviting,
        "link": link,
    }
    return render(request, "teams/team.html", context)


@require_POST
def change_member(request: HttpRequest, pk: int) -> HttpResponse:
    user = signed_in(request)
    membership = get_object_or_404(Membership, pk=pk, team__members=user)
    try:
        if "remove" in request.POST:
            members.remove(membership, user)
            messages.success(request, f"{membership.user} is no longer in {membership.team}.")
            return redirect("teams" if membership.user == user else membership.team)
        role = request.POST.get("role")
        if role not in (None, *Role.values):
            return HttpResponseBadRequest("There is no such role.")
        membership = members.change_role(membership, user, role)
        messages.success(request, f"The role of {membership.user} is now {membership.role}.")
    except ConflictError as error:
        messages.error(request, str(error))
    return redirect(membership.team)


@require_POST
def revoke_invitation(request: HttpRequest, pk: UUID) -> HttpResponse:
    invitation = visible_or_404(Invitation, request, pk, Role.OWNER)
    invitation.delete()
    return redirect(invitation.team)


@login_not_required
@never_cache
def join(request: HttpRequest, secret: str) -> HttpResponse:
    advice = "An invitation works once, and expires. Ask an owner of the team for a new one."
    if (invitation := secrets.find(Invitation.objects.select_related("team"), secret)) is None:
        return spent_link(request, advice)
    form = None if request.user.is_authenticated else forms.AccountForm(request.POST or None)
    if request.method == "POST" and (form is None or form.is_valid()):
        try:
            membership = members.accept(invitation, form.save(commit=False) if form else signed_in(request))
        except ConflictError:
            return spent_link(request, advice)
        except InputError as error:
            assert form is not None
            show_error(form, error)
        else:
            if form:
                login(request, membership.user)
            messages.success(request, f"You are in {membership.team}, with the role of {membership.role}.")
            return redirect("home")
    return render(request, "teams/join.html", {"invitation": invitation, "form": form})

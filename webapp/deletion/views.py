from dataclasses import asdict
from typing import Any
from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_safe
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from webapp.deletion.dependents import dependents
from webapp.scenarios.models import ObservationSet, Target
from webapp.scenarios.observation_sets import delete_observations
from webapp.teams import members
from webapp.teams.access import signed_in, visible_or_404
from webapp.teams.models import Membership, Role, Team, TeamOwned


def _home_of(thing: Any) -> str:
    if isinstance(thing, Target):
        return reverse("scenario-simulation", args=[thing.scenario_id])
    return thing.scenario.get_absolute_url() if hasattr(thing, "scenario") else reverse("home")


def confirm(request: HttpRequest, pk: UUID, model: type[TeamOwned]) -> HttpResponse:
    thing: Any = visible_or_404(model, request, pk, Role.OWNER if model is Team else Role.EDITOR)
    if request.method != "POST":
        back = thing.get_absolute_url() if hasattr(thing, "get_absolute_url") else _home_of(thing)
        context = {
            "thing": thing,
            "sort": model._meta.verbose_name,
            "dependents": dependents(thing),
            "back": back,
        }
        return render(request, "delete.html", context)
    home, name = _home_of(thing), str(thing)
    if isinstance(thing, ObservationSet):
        delete_observations(thing, cascade=True)
    else:
        thing.delete()
    messages.success(request, f"Deleted “{name}”.")
    return redirect(home)


def _removable(request: HttpRequest | Request, pk: int) -> Membership:
    membership = get_object_or_404(Membership, pk=pk, team__members=request.user)
    members.require_may_remove(membership, signed_in(request))
    return membership


@require_safe
def confirm_removal(request: HttpRequest, pk: int) -> HttpResponse:
    membership = _removable(request, pk)
    context = {"member": membership, "own": membership.user == request.user}
    return render(request, "teams/remove.html", context | {"dependents": dependents(membership)})


class GroupSerializer(serializers.Serializer):
    what = serializers.CharField()
    count = serializers.IntegerField()
    names = serializers.ListField(child=serializers.CharField(), help_text="Of the first few.")


class DependentsSerializer(serializers.Serializer):
    deleted = GroupSerializer(many=True)
    kept = GroupSerializer(many=True)
    note = serializers.CharField()


class DependentsView(APIView):
    @extend_schema(responses=DependentsSerializer)
    def get(self, request: Request, pk: UUID, model: type[TeamOwned]) -> Response:
        """What deleting it would take with it, and what it would leave."""
        return Response(asdict(dependents(visible_or_404(model, request._request, pk))))


class MembershipDependentsView(APIView):
    @extend_schema(responses=DependentsSerializer)
    def get(self, request: Request, pk: int) -> Response:
        """The share links and invitations that would end with it. For an owner, or the member."""
        return Response(asdict(dependents(_removable(request, pk))))

"""Reads on a user's behalf. Another team's object is missing, exactly as if it did not exist."""

from typing import Any, TypeVar, cast

from django.core.exceptions import PermissionDenied, ValidationError
from django.db.models import QuerySet
from django.http import Http404, HttpRequest
from django.shortcuts import get_object_or_404
from rest_framework import serializers
from rest_framework.exceptions import NotFound
from rest_framework.permissions import SAFE_METHODS
from rest_framework.request import Request

from webapp.common.filtering import Filtered
from webapp.teams.authentication import only_reads
from webapp.teams.models import Role, TeamOwned, User

Owned = TypeVar("Owned", bound=TeamOwned)


def signed_in(request: HttpRequest | Request) -> User:
    """The user of a view that the login middleware or a token has already guarded."""
    return cast(User, request.user)


def require(user: Any, thing: TeamOwned, least: Role) -> None:
    if least != Role.VIEWER and not thing.is_held_by(user, least):
        # It may have been deleted since it was found.
        if not type(thing).objects.filter(pk=thing.pk).exists():
            raise Http404
        raise PermissionDenied(f"This needs the role of {least} in its team.")


def visible_or_404(model: type[Owned], request: HttpRequest, pk: Any, least: Role | None = None) -> Owned:
    """Unless `least` says otherwise, a request that may change something needs an editor."""
    try:
        found = get_object_or_404(model.objects.visible_to(request.user), pk=pk)
    except ValidationError:
        raise Http404 from None
    require(request.user, found, least or (Role.VIEWER if request.method in SAFE_METHODS else Role.EDITOR))
    return found


def editable_or_404(model: type[Owned], request: HttpRequest, pk: Any) -> Owned:
    """For a page that is only a form."""
    return visible_or_404(model, request, pk, Role.EDITOR)


class VisibleReference(serializers.PrimaryKeyRelatedField):
    """The id of something that the requesting user may add to."""

    def __init__(self, model: type[TeamOwned], least: Role = Role.EDITOR, **options: Any) -> None:
        super().__init__(queryset=model.objects.all(), pk_field=serializers.UUIDField(), **options)
        self._least = least

    def get_queryset(self) -> QuerySet[Any]:
        return cast(Any, self.queryset).visible_to(self.context["request"].user)

    def to_internal_value(self, data: Any) -> Any:
        found = self.get_queryset().filter(pk=serializers.UUIDField().to_internal_value(data)).first()
        if found is None:
            raise NotFound(f"{self.field_name}: there is none with this id in your teams.")
        require(self.context["request"].user, found, self._least)
        return found


class VisibleViewSet(Filtered):
    """Narrows `queryset` to the user's teams. A change needs `least_role`."""

    least_role, least_to_read = Role.EDITOR, Role.VIEWER

    def get_queryset(self) -> QuerySet[Any]:
        least = self.least_to_read if self.action == "list" else Role.VIEWER
        return cast(Any, self.queryset).held_by(self.request.user, least)

    def check_object_permissions(self, request: Request, obj: Any) -> None:
        require(request.user, obj, self.least_to_read if only_reads(request, self) else self.least_role)

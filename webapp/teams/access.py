"""Reads on a user's behalf. Another team's object is missing, exactly as if it did not exist."""

from typing import Any, TypeVar, cast

from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.http import Http404, HttpRequest
from django.shortcuts import get_object_or_404
from rest_framework import serializers, viewsets
from rest_framework.exceptions import NotFound
from rest_framework.request import Request

from webapp.teams.models import TeamOwned, User

Owned = TypeVar("Owned", bound=TeamOwned)


def signed_in(request: HttpRequest | Request) -> User:
    """The user of a view that the login middleware or a token has already guarded."""
    return cast(User, request.user)


def visible_or_404(model: type[Owned], request: HttpRequest, pk: Any) -> Owned:
    try:
        return get_object_or_404(model.objects.visible_to(request.user), pk=pk)
    except ValidationError:
        raise Http404 from None


class VisibleReference(serializers.PrimaryKeyRelatedField):
    """The id of something that the requesting user can see."""

    def __init__(self, model: type[TeamOwned], **options: Any) -> None:
        super().__init__(queryset=model.objects.all(), pk_field=serializers.UUIDField(), **options)

    def get_queryset(self) -> QuerySet[Any]:
        return cast(Any, self.queryset).visible_to(self.context["request"].user)

    def to_internal_value(self, data: Any) -> Any:
        found = self.get_queryset().filter(pk=serializers.UUIDField().to_internal_value(data)).first()
        if found is None:
            raise NotFound(f"{self.field_name}: there is none with this id in your teams.")
        return found


class VisibleViewSet(viewsets.GenericViewSet):
    """Narrows `queryset` to the user's teams, and a list to any of the ids in `id_filters`."""

    id_filters: tuple[str, ...] = ()

    def get_queryset(self) -> QuerySet[Any]:
        found = cast(Any, self.queryset).visible_to(self.request.user)
        for name in self.id_filters if self.action == "list" else ():
            if name in self.request.query_params:
                try:
                    wanted = serializers.UUIDField().to_internal_value(self.request.query_params[name])
                except serializers.ValidationError as error:
                    raise serializers.ValidationError({name: error.detail}) from None
                found = found.filter(**{name: wanted})
        return found

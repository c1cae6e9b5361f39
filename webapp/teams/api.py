from typing import Any

from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.http import Http404
from django.shortcuts import get_object_or_404
from django.urls import reverse
from drf_spectacular.utils import extend_schema
from rest_framework import exceptions, mixins, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from estimation.files.messages import InputError
from webapp.common.declared import Strict
from webapp.common.filtering import Filtered, filters
from webapp.teams import accounts, members, secrets, services, throttling
from webapp.teams.access import VisibleReference, VisibleViewSet, signed_in
from webapp.teams.models import ApiToken, Invitation, Membership, Role, Team


class TeamSerializer(serializers.ModelSerializer):
    members: Any = serializers.SlugRelatedField(slug_field="username", many=True, read_only=True)

    class Meta:
        model = Team
        fields = ["id", "name", "members", "created_at"]

    def create(self, validated_data: dict[str, Any]) -> Team:
        return services.create_team(self.context["request"].user, validated_data["name"])

    def update(self, instance: Team, validated_data: dict[str, Any]) -> Team:
        Team.objects.filter(pk=instance.pk).update(**validated_data)
        return get_object_or_404(Team, pk=instance.pk)


class TeamViewSet(VisibleViewSet, viewsets.ModelViewSet):
    """Your teams.

    Only an owner changes one. Deleting one deletes its scenarios, with their data and analyses.
    """

    queryset = Team.objects.prefetch_related("members")
    serializer_class = TeamSerializer
    least_role = Role.OWNER
    filters = filters(q="name")


class MembershipSerializer(Strict, serializers.ModelSerializer):
    username = serializers.CharField(source="user.username", read_only=True)

    class Meta:
        model = Membership
        read_only_fields = ["team"]
        fields = ["id", "team", "username", "role"]

    def update(self, instance: Membership, validated_data: dict[str, Any]) -> Membership:
        return members.change_role(instance, self.context["request"].user, validated_data.get("role"))


class MembershipViewSet(
    Filtered, mixins.UpdateModelMixin, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet
):
    """The members of your teams. An owner changes a role or removes a member, and anyone may leave.

    A member's share links and invitations end with the membership; `dependents` lists them.
    """

    queryset = Membership.objects.select_related("user", "team")
    serializer_class = MembershipSerializer
    filters = filters("team", q="user__username")

    def get_queryset(self) -> QuerySet[Membership]:
        return super().get_queryset().filter(team__in=Team.objects.visible_to(self.request.user))

    def perform_destroy(self, instance: Any) -> None:
        members.remove(instance, signed_in(self.request))


class InvitationSerializer(Strict, serializers.ModelSerializer):
    team = VisibleReference(Team, Role.OWNER)
    expires_at = serializers.DateTimeField(
        required=False, help_text=f"In {members.USUAL_DAYS} days by default, and {members.MOST_DAYS} at most."
    )
    url = serializers.CharField(read_only=True, allow_null=True, help_text="Given once, when it is made.")

    class Meta:
        model = Invitation
        read_only_fields = ["prefix"]
        fields = ["id", "team", "role", "expires_at", "prefix", "url", "created_at"]

    def create(self, validated_data: dict[str, Any]) -> Invitation:
        given, request = validated_data, self.context["request"]
        invitation, secret = members.invite(
            given["team"], request.user, given.get("role", Role.EDITOR), given.get("expires_at")
        )
        vars(invitation)["url"] = request.build_absolute_uri(reverse("join", args=[secret]))
        return invitation


class AcceptanceSerializer(serializers.Serializer):
    url = serializers.CharField(help_text="The invitation's link, or its last part.")


class InvitationViewSet(
    VisibleViewSet, mixins.CreateModelMixin, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet
):
    """Links that each let one person into a team, for its owners. Deleting one revokes it."""

    queryset = Invitation.objects.all()
    serializer_class = InvitationSerializer
    least_role = least_to_read = Role.OWNER
    filters = filters("team")

    @extend_schema(request=AcceptanceSerializer, responses=MembershipSerializer)
    @action(detail=False, methods=["post"])
    def accept(self, request: Request) -> Response:
        """Join a team."""
        given = AcceptanceSerializer(data=request.data)
        given.is_valid(raise_exception=True)
        invitation = secrets.find(
            Invitation.objects.select_related("team"),
            given.validated_data["url"].rstrip("/").rpartition("/")[2],
        )
        if invitation is None:
            raise Http404
        return Response(MembershipSerializer(members.accept(invitation, signed_in(request))).data)


class TokenSerializer(Strict, serializers.ModelSerializer):
    token = serializers.CharField(read_only=True, allow_null=True, help_text="Given once, when it is made.")

    class Meta:
        model = ApiToken
        read_only_fields = ["prefix"]
        fields = ["id", "name", "read_only", "expires_at", "prefix", "token", "created_at"]

    def create(self, validated_data: dict[str, Any]) -> ApiToken:
        request = self.context["request"]
        limits = list(filter(None, [validated_data.get("expires_at"), request.auth.expires_at]))
        validated_data["expires_at"] = min(limits, default=None)
        kept, token = services.new_token(request.user, **validated_data)
        vars(kept)["token"] = token
        return kept


class TokenViewSet(
    Filtered, mixins.CreateModelMixin, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet
):
    """Your tokens. A new one expires no later than the one that makes it. Deleting one revokes it."""

    queryset = ApiToken.objects.all()
    serializer_class = TokenSerializer
    filters = filters(q="name")

    def get_queryset(self) -> QuerySet[ApiToken]:
        return super().get_queryset().filter(user=self.request.user.pk)


class PasswordSerializer(serializers.Serializer):
    old_password = serializers.CharField(trim_whitespace=False)
    new_password = serializers.CharField(trim_whitespace=False)
    revoke_tokens = serializers.BooleanField(default=False, help_text="All of yours, this one too.")


class PasswordView(APIView):
    @extend_schema(request=PasswordSerializer, responses={204: None})
    def post(self, request: Request) -> Response:
        """Change your password, which signs your browsers out."""
        user, given = signed_in(request), PasswordSerializer(data=request.data)
        given.is_valid(raise_exception=True)
        if throttling.is_locked(request, user.username):
            raise exceptions.Throttled(throttling.WINDOW.seconds, throttling.TOO_MANY)
        if not user.check_password(given.validated_data["old_password"]):
            throttling.count_failure(request, user.username)
            raise InputError("is not your password", field="old_password")
        try:
            validate_password(given.validated_data["new_password"], user)
        except ValidationError as error:
            raise InputError(" ".join(error.messages), field="new_password") from None
        accounts.set_password(
            user, given.validated_data["new_password"], revoke_tokens=given.validated_data["revoke_tokens"]
        )
        return Response(status=204)

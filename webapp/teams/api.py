from typing import Any

from rest_framework import serializers, viewsets

from webapp.teams import services
from webapp.teams.access import VisibleViewSet
from webapp.teams.models import Team


class TeamSerializer(serializers.ModelSerializer):
    members: Any = serializers.SlugRelatedField(slug_field="username", many=True, read_only=True)

    class Meta:
        model = Team
        fields = ["id", "name", "members", "created_at"]

    def create(self, validated_data: dict[str, Any]) -> Team:
        return services.create_team(self.context["request"].user, validated_data["name"])


class TeamViewSet(VisibleViewSet, viewsets.ModelViewSet):
    """Your teams. Deleting one deletes its scenarios, with their data and analyses."""

    queryset = Team.objects.prefetch_related("members")
    serializer_class = TeamSerializer

from typing import Any

from django.urls import reverse
from rest_framework import mixins, serializers, viewsets

from webapp.analyses import services
from webapp.analyses.models import MAKER_HAS_ACCESS, Analysis, ShareLink
from webapp.common.declared import Strict
from webapp.common.filtering import filters
from webapp.teams.access import VisibleReference, VisibleViewSet


class ShareLinkSerializer(Strict, serializers.ModelSerializer):
    analysis = VisibleReference(Analysis)
    url = serializers.CharField(read_only=True, allow_null=True, help_text="Given once, when it is made.")

    class Meta:
        model = ShareLink
        read_only_fields = ["prefix"]
        fields = ["id", "analysis", "expires_at", "prefix", "url", "created_at"]

    def create(self, validated_data: dict[str, Any]) -> ShareLink:
        request = self.context["request"]
        link, secret = services.share(
            validated_data["analysis"], request.user, validated_data.get("expires_at")
        )
        vars(link)["url"] = request.build_absolute_uri(reverse("shared", args=[secret]))
        return link


class ShareLinkViewSet(
    VisibleViewSet, mixins.CreateModelMixin, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet
):
    """Links that show one finished analysis to anyone who has them, while their maker is in the team.

    Deleting one revokes it.
    """

    queryset = ShareLink.objects.filter(MAKER_HAS_ACCESS)
    serializer_class = ShareLinkSerializer
    filters = filters("analysis")

from dataclasses import asdict
from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, parsers, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from estimation.files.messages import ConflictError
from webapp.common.declared import Strict
from webapp.common.filtering import filters
from webapp.scenarios.models import Scenario
from webapp.scenarios.serializers import FilesField, MappingField, NoticeSerializer
from webapp.teams.access import VisibleReference, VisibleViewSet
from webapp.uploads import services
from webapp.uploads.models import EDITABLE, Upload
from webapp.uploads.preview import preview

_ANY_BODY = [parsers.JSONParser, parsers.FormParser, parsers.MultiPartParser]


class UploadSerializer(Strict, serializers.ModelSerializer):
    scenario = VisibleReference(Scenario)
    file = FilesField()
    sensors = serializers.FileField(write_only=True, required=False, help_text="Adds or updates sensors.")
    truth = FilesField("Where the targets really were. Repeat it for several runs.", required=False)
    mapping = MappingField()
    draft = serializers.BooleanField(
        write_only=True, default=False, help_text="Keep it for a preview, until it is started."
    )
    warnings = NoticeSerializer(many=True, read_only=True)

    class Meta:
        model = Upload
        read_only_fields = ["filename", "status", "progress", "error", "observation_set", "created_at"]
        fields = [
            "id",
            "scenario",
            "holds",
            "name",
            "file",
            "sensors",
            "truth",
            "mapping",
            "draft",
            "warnings",
            *read_only_fields,
        ]

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        attrs = super().validate(attrs)
        if attrs.get("holds") == "sensors" and {"sensors", "truth"} & set(attrs):
            raise serializers.ValidationError("sensors and truth go with a file that holds observations")
        return attrs

    def create(self, validated_data: dict[str, Any]) -> Upload:
        draft = validated_data.pop("draft")
        upload = services.receive(user=self.context["request"].user, **validated_data)
        if not draft:
            services.start(upload)
        return upload


class RevisionSerializer(Strict):
    mapping = MappingField()


class OutlinedColumnSerializer(serializers.Serializer):
    header = serializers.CharField()
    role = serializers.CharField(allow_null=True)
    unit = serializers.CharField(allow_null=True)
    guessed = serializers.BooleanField()
    samples = serializers.ListField(child=serializers.CharField())


class UploadPreviewSerializer(serializers.Serializer):
    whole = serializers.BooleanField(help_text="False if only the start of a large file was read.")
    error = serializers.CharField(help_text="Why it cannot be read so. Empty if it can.")
    asks = serializers.CharField(
        help_text="The part of the mapping, or the other file, that the error is about."
    )
    warnings = NoticeSerializer(many=True)
    file_format = serializers.CharField(help_text="The known format or layout that was recognised, if any.")
    recorded_sensors = serializers.ListField(
        child=serializers.DictField(), help_text="What the file itself says of its sensors."
    )
    columns = OutlinedColumnSerializer(many=True)
    files_with_no_sensor = serializers.ListField(child=serializers.CharField())
    row_count = serializers.IntegerField()
    left_out_count = serializers.IntegerField()
    left_out = serializers.ListField(child=serializers.DictField(), help_text="The first few.")
    start = serializers.JSONField(allow_null=True)
    end = serializers.JSONField(allow_null=True)
    target_count = serializers.IntegerField()
    sensors = serializers.ListField(child=serializers.CharField())
    new_sensors = serializers.ListField(
        child=serializers.CharField(), help_text="Those that the scenario lacks."
    )
    figures = serializers.ListField(child=serializers.DictField(), help_text="Plotly's data and layout.")


class UploadViewSet(
    VisibleViewSet, mixins.CreateModelMixin, mixins.DestroyModelMixin, viewsets.ReadOnlyModelViewSet
):
    """Files being imported, large ones by a worker.

    Poll one until it is done.
    """

    queryset = Upload.objects.all()
    serializer_class = UploadSerializer
    parser_classes = [parsers.MultiPartParser]
    filters = filters("scenario", q="name filename")

    def _revised(self, request: Request) -> Upload:
        upload, given = self.get_object(), RevisionSerializer(data=request.data)
        given.is_valid(raise_exception=True)
        if "mapping" in given.validated_data:
            services.revise(upload, given.validated_data["mapping"])
        return upload

    @extend_schema(request=RevisionSerializer, responses=UploadPreviewSerializer)
    @action(detail=True, methods=["post"], parser_classes=_ANY_BODY)
    def preview(self, request: Request, pk: str) -> Response:
        """How a draft or failed upload would be read. A `mapping` replaces the one that it has."""
        upload = self._revised(request)
        if upload.status not in EDITABLE:
            raise ConflictError("This upload is being imported, or has been.")
        return Response(asdict(preview(upload)))

    @extend_schema(request=RevisionSerializer, responses=UploadSerializer)
    @action(detail=True, methods=["post"], parser_classes=_ANY_BODY)
    def start(self, request: Request, pk: str) -> Response:
        """Import a draft, or try a failed upload again. A `mapping` replaces the one that it has."""
        services.start(upload := self._revised(request))
        return Response(UploadSerializer(upload).data)

from typing import Any

from django.http import HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, parsers, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request

from webapp.common.files import download
from webapp.scenarios import services
from webapp.scenarios.models import ObservationSet, Scenario, Sensor
from webapp.tables.messages import InputError
from webapp.tables.sensors import SensorSpec
from webapp.teams.access import VisibleReference, VisibleViewSet
from webapp.teams.models import Team

_SENSOR_VALUES = {name: field for name, field in SensorSpec.model_fields.items() if name != "name"}


class ScenarioSerializer(serializers.ModelSerializer):
    team = VisibleReference(Team, required=False, help_text="May be left out by a user with one team.")

    class Meta:
        model = Scenario
        fields = [
            "id",
            "team",
            "name",
            "description",
            "origin_lat",
            "origin_lon",
            "origin_height",
            "created_at",
        ]

    def create(self, validated_data: dict[str, Any]) -> Scenario:
        team = validated_data.get("team") or services.only_team(self.context["request"].user)
        return self.update(Scenario(team=team), validated_data)

    def update(self, instance: Scenario, validated_data: dict[str, Any]) -> Scenario:
        for name, value in validated_data.items():
            setattr(instance, name, value)
        return services.save_scenario(instance)


class SensorSerializer(serializers.Serializer):
    id = serializers.UUIDField(read_only=True)
    scenario = VisibleReference(Scenario)
    name = serializers.CharField()

    def get_fields(self) -> dict[str, Any]:
        return super().get_fields() | {
            name: serializers.FloatField(
                source=f"values.{name}", required=False, allow_null=True, help_text=field.description
            )
            for name, field in _SENSOR_VALUES.items()
        }

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        # A misspelt error would otherwise pass for one that was never stated.
        if unknown := sorted(set(self.initial_data) - set(self.fields)):
            raise InputError(f"unknown name; the known ones are {', '.join(self.fields)}", field=unknown[0])
        return attrs

    def create(self, validated_data: dict[str, Any]) -> Sensor:
        return self.update(Sensor(), validated_data)

    def update(self, instance: Sensor, validated_data: dict[str, Any]) -> Sensor:
        if "scenario" in validated_data:
            instance.scenario = validated_data["scenario"]
        values = (instance.values if self.partial else {}) | validated_data.get("values", {})
        return services.save_sensor(instance, {"name": validated_data.get("name", instance.name), **values})


class NoticeSerializer(serializers.Serializer):
    code = serializers.CharField()
    message = serializers.CharField()


class ObservationSetSerializer(serializers.ModelSerializer):
    scenario = VisibleReference(Scenario)
    name = serializers.CharField(required=False, max_length=255, help_text="The file's name by default.")
    file = serializers.FileField(write_only=True)
    sensors = serializers.FileField(write_only=True, required=False, help_text="Adds or updates sensors.")
    start = serializers.JSONField(read_only=True)
    end = serializers.JSONField(read_only=True)
    warnings = NoticeSerializer(many=True, read_only=True)

    class Meta:
        model = ObservationSet
        read_only_fields = [
            "filename",
            "sha256",
            "row_count",
            "left_out_count",
            "headers",
            "source",
            "created_at",
        ]
        fields = ["id", "scenario", "name", "file", "sensors", "start", "end", "warnings", *read_only_fields]

    def create(self, validated_data: dict[str, Any]) -> ObservationSet:
        given, user = validated_data, self.context["request"].user
        return services.add_observations(
            given["scenario"], user, given["file"], given.get("sensors"), given.get("name", "")
        )


class ScenarioViewSet(VisibleViewSet, viewsets.ModelViewSet):
    """Scenarios. Deleting one deletes its sensors, observation sets and analyses. Filter a list by `team`."""

    queryset = Scenario.objects.all()
    serializer_class = ScenarioSerializer
    id_filters = ("team",)


class SensorViewSet(VisibleViewSet, viewsets.ModelViewSet):
    """Sensors' sites and default errors. A change alters no saved result. Filter a list by `scenario`."""

    queryset = Sensor.objects.all()
    serializer_class = SensorSerializer
    id_filters = ("scenario",)


class ObservationSetViewSet(VisibleViewSet, mixins.CreateModelMixin, viewsets.ReadOnlyModelViewSet):
    """Uploaded files, which never change. Filter a list by `scenario`."""

    queryset = ObservationSet.objects.all()
    serializer_class = ObservationSetSerializer
    parser_classes = [parsers.MultiPartParser]
    id_filters = ("scenario",)

    @extend_schema(responses={(200, "application/octet-stream"): OpenApiTypes.BINARY})
    @action(detail=True)
    def file(self, request: Request, pk: str) -> HttpResponse:
        """The file, byte for byte as it was uploaded."""
        stored = self.get_object()
        return download(services.original_bytes(stored), stored.filename, "application/octet-stream")

from functools import partial
from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from estimation.files.mapping import Mapping
from estimation.files.sensors import SensorSpec
from estimation.simulation.cloud_spec import CloudSpec
from estimation.simulation.declared import Scanning, TargetSpec
from estimation.simulation.examples import EXAMPLES
from webapp.common.declared import Strict, declared_fields, openapi_schema
from webapp.scenarios import observation_sets, services
from webapp.scenarios.models import ObservationSet, Scenario, Sensor, Target
from webapp.teams.access import VisibleReference
from webapp.teams.models import Team

_SENSOR_VALUES = {name: field for name, field in SensorSpec.model_fields.items() if name != "name"}


@extend_schema_field(openapi_schema(CloudSpec))
class CloudField(serializers.JSONField):
    pass


class ScenarioSerializer(serializers.ModelSerializer):
    cloud = CloudField(required=False, allow_null=True)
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
            "cloud",
            "created_at",
        ]

    def create(self, validated_data: dict[str, Any]) -> Scenario:
        team = validated_data.pop("team", None) or services.only_team(self.context["request"].user)
        return services.create_scenario(team, **validated_data)

    def update(self, instance: Scenario, validated_data: dict[str, Any]) -> Scenario:
        if team := validated_data.pop("team", None):
            validated_data["team_id"] = team.pk
        return services.change_scenario(
            instance, self.context["request"].user, lambda now: now | validated_data
        )


class _MemberSerializer(Strict):
    """A sensor or target of a scenario."""

    model: type[Sensor | Target]

    id = serializers.UUIDField(read_only=True)
    scenario = VisibleReference(Scenario)
    name = serializers.CharField()

    def create(self, validated_data: dict[str, Any]) -> Any:
        return self.update(self.model(scenario=validated_data["scenario"]), validated_data)

    def update(self, instance: Any, validated_data: dict[str, Any]) -> Any:
        given = validated_data.get("values", {}) | validated_data.get("scanning", {})
        if "name" in validated_data:
            given["name"] = validated_data["name"]
        return services.save_member(
            instance,
            self.context["request"].user,
            lambda now: now | given if self.partial else given,
            validated_data.get("scenario"),
        )


class SensorSerializer(_MemberSerializer):
    model = Sensor

    def get_fields(self) -> dict[str, Any]:
        values = {
            name: (
                partial(serializers.CharField, allow_blank=True) if name == "type" else serializers.FloatField
            )(source=f"values.{name}", required=False, allow_null=True, help_text=field.description)
            for name, field in _SENSOR_VALUES.items()
        }
        return super().get_fields() | values | declared_fields(Scanning, "scanning")


class TargetSerializer(_MemberSerializer):
    model = Target

    def get_fields(self) -> dict[str, Any]:
        return super().get_fields() | declared_fields(TargetSpec, "values", without=("name",))


class NoticeSerializer(serializers.Serializer):
    code = serializers.CharField()
    message = serializers.CharField()


@extend_schema_field(openapi_schema(Mapping))
class MappingField(serializers.JSONField):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            **{"required": False, "help_text": "How to read the file. In a form, JSON text.", **options}
        )

    def to_internal_value(self, data: Any) -> Any:
        return Mapping.parsed(data, self.field_name or "mapping")


class FilesField(serializers.ListField):
    def __init__(
        self, help_text: str = "Repeat it for several, each being one sensor's.", **options: Any
    ) -> None:
        super().__init__(
            child=serializers.FileField(), write_only=True, min_length=1, help_text=help_text, **options
        )

    def run_child_validation(self, data: Any) -> Any:
        return [self.child.run_validation(each) for each in data]


class ContentsSerializer(serializers.Serializer):
    extent = serializers.DictField(
        child=serializers.ListField(child=serializers.FloatField()),
        help_text="Each column's least and greatest.",
    )
    sensors = serializers.ListField(child=serializers.CharField())
    targets = serializers.ListField(child=serializers.CharField())
    kinds = serializers.ListField(child=serializers.CharField(), help_text="Those whose needs it meets.")


class ObservationSetSerializer(serializers.ModelSerializer):
    scenario = VisibleReference(Scenario)
    name = serializers.CharField(required=False, max_length=255, help_text="The file's name by default.")
    file = FilesField()
    mapping = MappingField()
    sensors_mapping = MappingField(write_only=True)
    sensors = serializers.FileField(write_only=True, required=False, help_text="Adds or updates sensors.")
    truth = FilesField("Where the targets really were. Repeat it for several runs.", required=False)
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
            "file_format",
            "recorded_sensors",
            "files",
            "source",
            "has_truth",
            "seed",
            "known_biases",
            "copied_from",
            "created_at",
        ]
        fields = [
            "id",
            "scenario",
            "name",
            "file",
            "mapping",
            "sensors",
            "sensors_mapping",
            "truth",
            "start",
            "end",
            "warnings",
            *read_only_fields,
        ]

    def create(self, validated_data: dict[str, Any]) -> ObservationSet:
        return observation_sets.add_observations(user=self.context["request"].user, **validated_data)


class CopySerializer(serializers.Serializer):
    name = serializers.CharField(default="", max_length=200, help_text="Of the new scenario.")


class ImportSerializer(serializers.Serializer):
    """Beside these, the body may be the exported document itself."""

    team = VisibleReference(Team, required=False, help_text="May be left out by a user with one team.")
    file = serializers.FileField(required=False, help_text="An exported scenario.")
    example = serializers.ChoiceField(
        list(EXAMPLES),
        required=False,
        error_messages={"invalid_choice": f"Choose from {', '.join(EXAMPLES)}."},
    )


class PreviewSerializer(serializers.Serializer):
    sensors = serializers.ListField(child=serializers.DictField(), help_text="What each would give.")
    warnings = NoticeSerializer(many=True)
    figures = serializers.ListField(child=serializers.DictField(), help_text="Plotly's data and layout.")

"""A whole scenario as one JSON document: what is exported, imported and simulated."""

import json
from collections import Counter
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from estimation.files.declaration import Declaration
from estimation.files.limits import MAX_SENSORS, announce
from estimation.files.messages import InputError, quoted
from estimation.files.sensors import Origin
from estimation.simulation.cloud_spec import CloudSpec
from estimation.simulation.declared import SimulatedSensor, TargetSpec

FORMAT_VERSION = 1
MOST_BYTES = 16 * 2**20
MOST_TARGETS = 2000
HEADING: dict[str, Any] = {"format": "crossfix-scenario", "format_version": FORMAT_VERSION}


class ScenarioDocument(Declaration):
    """A scenario's origin, sensors, targets and cloud. It holds no observations."""

    format: Literal["crossfix-scenario"] = "crossfix-scenario"
    format_version: int = Field(FORMAT_VERSION, ge=1)
    name: str = Field("Imported scenario", min_length=1, max_length=200)
    description: str = Field("", max_length=10_000)
    origin: Origin | None = None
    sensors: list[SimulatedSensor] = Field([], max_length=MAX_SENSORS)
    targets: list[TargetSpec] = Field([], max_length=MOST_TARGETS)
    cloud: CloudSpec | None = None

    @field_validator("format_version")
    @classmethod
    def _known(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"{version} comes from a later Crossfix; this one reads {FORMAT_VERSION}")
        return version

    @field_validator("sensors", "targets")
    @classmethod
    def _distinct(cls, things: list[Any]) -> list[Any]:
        for name, count in Counter(each.name for each in things).most_common(1):
            if count > 1:
                raise ValueError(f"{count} are named {quoted(name)}")
        return things

    @model_validator(mode="before")
    @classmethod
    def _is_a_scenario(cls, values: Any) -> Any:
        if isinstance(values, dict) and not values.keys() & {"format", "sensors", "targets", "cloud"}:
            raise ValueError("a scenario needs sensors, targets or a cloud")
        return values

    def as_json(self) -> dict[str, Any]:
        """Without the values that are at their defaults, and with each name first."""
        return HEADING | {"name": self.name} | self.model_dump(mode="json", exclude_defaults=True)

    def with_sensor(self, name: str, **changes: Any) -> Self:
        sensors = [each.model_copy(update=changes) if each.name == name else each for each in self.sensors]
        return self.model_copy(update={"sensors": sensors})


class NotJsonError(InputError):
    pass


def document_values(content: bytes) -> dict[str, Any]:
    """What a file holds, yet to be checked."""
    if len(content) > MOST_BYTES:
        raise InputError(f"a scenario file can be at most {MOST_BYTES // 2**20} MiB")
    announce(len(content))
    try:
        values = json.loads(content)
    except json.JSONDecodeError as error:
        raise NotJsonError(
            f"line {error.lineno}: this is no scenario in JSON ({error.msg.lower()}); export one to "
            "see the form"
        ) from None
    except (ValueError, RecursionError):
        raise NotJsonError("this is no scenario in JSON; export one to see the form") from None
    if not isinstance(values, dict):
        raise InputError("a scenario is a JSON object with sensors and targets")
    return values


def read_document(content: bytes) -> ScenarioDocument:
    return ScenarioDocument.checked(document_values(content))

"""Carrying a scenario in and out as a document."""

import json
from collections.abc import Iterator
from typing import Any

from django.db import transaction

from estimation.files.declaration import Declaration
from estimation.files.limits import MAX_SENSORS, announce
from estimation.files.messages import InputError
from estimation.files.sensors import SensorSpec
from estimation.simulation.declared import SimulatedSensor, TargetSpec
from estimation.simulation.document import HEADING, ScenarioDocument, read_document
from webapp.common.offloading import bounded
from webapp.scenarios import services
from webapp.scenarios.models import Scenario, Sensor, Target
from webapp.teams.models import Team

# A document as JSON holds it, once it has been checked.
Document = dict[str, Any]

# What each costs to load and check, in cells of a file. A target may have many legs.
_SENSOR_CELLS, _TARGET_CELLS = 50, 2000


def _in_order(values: dict[str, Any], declared: type[Declaration]) -> dict[str, Any]:
    return {name: values[name] for name in declared.model_fields if name in values}


def stored_document(scenario: Scenario) -> Document:
    """Nothing is checked again, so whatever was stored can be taken out."""
    announce(_SENSOR_CELLS * scenario.sensors.count() + _TARGET_CELLS * scenario.targets.count())
    origin = scenario.origin
    parts = {
        "description": scenario.description,
        "origin": origin and origin.model_dump(exclude_defaults=True),
        "sensors": [_in_order(each.declared, SimulatedSensor) for each in scenario.sensors.iterator()],
        "targets": [_in_order(each.declared, TargetSpec) for each in scenario.targets.iterator()],
        "cloud": scenario.cloud,
    }
    return HEADING | {"name": scenario.name} | {name: part for name, part in parts.items() if part}


def document_of(scenario: Scenario) -> ScenarioDocument:
    return ScenarioDocument.checked(stored_document(scenario))


def exported(scenario: Scenario) -> Iterator[bytes]:
    yield json.dumps(stored_document(scenario), indent=2, ensure_ascii=False).encode()


def checked_file(content: bytes) -> Document:
    return read_document(content).as_json()


def import_document(team: Team, document: Document, name: str = "") -> Scenario:
    def split(values: dict[str, Any]) -> Sensor:
        stated = {key: values.pop(key) for key in SensorSpec.model_fields if key in values}
        return Sensor(name=stated.pop("name"), values=stated, scanning=values)

    sensors = [split(dict(each)) for each in document.get("sensors", [])]
    targets = [Target(name=each.pop("name"), values=each) for each in map(dict, document.get("targets", []))]
    origin = {"height": 0.0} | document["origin"] if "origin" in document else {}
    with transaction.atomic():
        scenario = services.create_scenario(
            team,
            name=name or document["name"],
            description=document.get("description", ""),
            cloud=document.get("cloud"),
            **{f"origin_{axis}": value for axis, value in origin.items()},
        )
        members: list[Sensor | Target] = [*sensors, *targets]
        for member in members:
            member.scenario_id = scenario.pk
        Sensor.objects.bulk_create(sensors, 2000)
        Target.objects.bulk_create(targets, 2000)
    return scenario


def copy(scenario: Scenario, name: str = "") -> Scenario:
    """Its origin, sensors and targets, but no observations or analyses."""
    if (count := scenario.sensors.count()) > MAX_SENSORS:
        raise InputError(f"it has {count:,} sensors, and a new scenario can have at most {MAX_SENSORS:,}")
    document = bounded(stored_document, scenario)
    return import_document(scenario.team, document, name or f"Copy of {scenario.name}"[:200])

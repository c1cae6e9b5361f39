"""The services that simulate a scenario, and that carry one in and out as a document."""

import json
from dataclasses import asdict
from typing import Any

from django.core.files.base import ContentFile
from django.db import IntegrityError, transaction

from webapp.kinds.biasing import with_bias
from webapp.kinds.preview import cloud_preview, expected_rows, preview_figures
from webapp.scenarios import services
from webapp.scenarios.models import ObservationSet, Scenario, Sensor, Target
from webapp.simulation.clouds import CloudSimulator
from webapp.simulation.declared import AddedBias, Generation, TargetSpec
from webapp.simulation.document import MOST_TARGETS, ScenarioDocument
from webapp.simulation.simulator import simulator_for
from webapp.tables.export import to_csv
from webapp.tables.messages import InputError, quoted
from webapp.tables.truth import combined
from webapp.teams.models import Team, User


def save_target(target: Target, values: dict[str, Any]) -> Target:
    """Give a new or existing target exactly these values, its name among them."""
    spec = TargetSpec.checked(values)
    if target.scenario.targets.exclude(pk=target.pk).count() >= MOST_TARGETS:
        raise InputError(f"a scenario can have at most {MOST_TARGETS:,} targets")
    target.name, target.values = spec.name, spec.values
    try:
        with transaction.atomic():
            target.save()
    except IntegrityError:
        raise InputError(f"this scenario already has a target {quoted(spec.name)}", field="name") from None
    return target


def document_of(scenario: Scenario) -> ScenarioDocument:
    return ScenarioDocument.checked(
        {
            "name": scenario.name,
            "description": scenario.description,
            "origin": scenario.origin,
            "sensors": [sensor.declared for sensor in scenario.sensors.all()],
            "targets": [target.declared for target in scenario.targets.all()],
            "cloud": scenario.cloud,
        }
    )


def exported(scenario: Scenario) -> bytes:
    return json.dumps(document_of(scenario).as_json(), indent=2, ensure_ascii=False).encode()


@transaction.atomic
def import_document(team: Team, document: ScenarioDocument, name: str = "") -> Scenario:
    origin = {f"origin_{axis}": value for axis, value in document.origin or ()}
    scenario = services.save_scenario(
        Scenario(
            team=team,
            name=name or document.name,
            description=document.description,
            cloud=document.as_json().get("cloud"),
            **origin,
        )
    )
    for sensor in document.sensors:
        Sensor.objects.create(
            scenario=scenario, name=sensor.name, values=sensor.values, scanning=sensor.scanning
        )
    for target in document.targets:
        Target.objects.create(scenario=scenario, name=target.name, values=target.values)
    return scenario


def copy(scenario: Scenario, name: str = "") -> Scenario:
    """Its origin, sensors and targets, but no observations or analyses."""
    return import_document(scenario.team, document_of(scenario), name or f"Copy of {scenario.name}"[:200])


def preview(scenario: Scenario, of: str | None = None) -> dict[str, Any]:
    simulator = simulator_for(document_of(scenario), of)
    if isinstance(simulator, CloudSimulator):
        return {
            "sensors": [],
            "warnings": [],
            "figures": [asdict(figure) for figure in cloud_preview(simulator)],
        }
    return {
        "sensors": expected_rows(simulator),
        "warnings": [asdict(notice) for notice in simulator.notices],
        "figures": [asdict(figure) for figure in preview_figures(simulator)],
    }


def simulate(scenario: Scenario, user: User, given: Generation) -> ObservationSet:
    simulator = simulator_for(document_of(scenario), given.of)
    return services.add_observations(
        scenario,
        user,
        ContentFile(to_csv(simulator.rows(given.seed)), name=f"simulated_seed_{given.seed}.csv"),
        name=given.name,
        truth=ContentFile(to_csv(simulator.true_rows)),
        inherited=simulator.notices,
        seed=given.seed,
        known_biases=list(map(asdict, simulator.truth.biases)),
    )


def add_bias(stored: ObservationSet, user: User, added: AddedBias) -> ObservationSet:
    """A new observation set. The one that it copies stays as it was."""
    dataset = services.load_dataset(
        stored, [sensor.spec for sensor in stored.scenario.sensors.all()], stored.scenario.origin
    )
    rows, bias = with_bias(dataset, added)
    biases = combined(stored.biases, bias)
    stem = stored.filename.rpartition(".")[0] or stored.filename
    return services.add_observations(
        stored.scenario,
        user,
        ContentFile(to_csv(rows), name=f"{stem}_biased.csv"),
        name=added.name or f"{stored.name[:110]} + {bias}",
        truth=services.truth_file(stored),
        inherited=dataset.observations.notices,
        seed=stored.seed,
        known_biases=list(map(asdict, biases)),
        copied_from=stored,
    )

"""Simulating a scenario, and adding a known bias to observations."""

from dataclasses import asdict
from functools import partial
from typing import Any

from estimation.files.export.tabular import to_csv
from estimation.files.truth import combined
from estimation.kinds.tools.biasing import with_bias
from estimation.kinds.tools.preview import cloud_preview, expected_rows, preview_figures
from estimation.simulation.clouds import CloudSimulator
from estimation.simulation.declared import AddedBias, Generation
from estimation.simulation.simulator import simulator_for
from webapp.common.offloading import bounded
from webapp.scenarios import observation_sets
from webapp.scenarios.arrivals import Arrival
from webapp.scenarios.documents import document_of
from webapp.scenarios.models import ObservationSet, Scenario
from webapp.scenarios.observation_sets import Delivery
from webapp.teams.models import User


def _preview(scenario: Scenario, of: str | None) -> dict[str, Any]:
    simulator = simulator_for(document_of(scenario), of)
    if isinstance(simulator, CloudSimulator):
        return {
            "sensors": [],
            "warnings": [],
            "figures": [asdict(figure) for figure in cloud_preview(simulator)],
        }
    return {
        "sensors": expected_rows(simulator),
        "warnings": [asdict(warning) for warning in simulator.warnings],
        "figures": [asdict(figure) for figure in preview_figures(simulator)],
    }


def preview(scenario: Scenario, of: str | None = None) -> dict[str, Any]:
    return bounded(_preview, scenario, of)


def _simulated(scenario: Scenario, given: Generation) -> Delivery:
    simulator = simulator_for(document_of(scenario), given.of)
    return Delivery(
        Arrival(f"simulated_seed_{given.seed}.csv", to_csv(simulator.rows(given.seed))),
        truth=Arrival("truth.csv", to_csv(simulator.true_rows)),
        name=given.name,
        inherited=simulator.warnings,
        provenance={"seed": given.seed, "known_biases": list(map(asdict, simulator.truth.biases))},
    )


def simulate(scenario: Scenario, user: User, given: Generation) -> ObservationSet:
    return observation_sets.store(scenario, user, partial(_simulated, scenario, given))


def _biased(stored: ObservationSet, added: AddedBias) -> Delivery:
    dataset = observation_sets.load_dataset(
        stored, [sensor.spec for sensor in stored.scenario.sensors.all()], stored.scenario.origin
    )
    rows, bias = with_bias(dataset, added)
    stem = stored.filename.rpartition(".")[0] or stored.filename
    return Delivery(
        Arrival(f"{stem}_biased.csv"[-255:], to_csv(rows)),
        truth=observation_sets.truth_file(stored),
        name=added.name or f"{stored.name[:110]} + {bias}",
        inherited=dataset.observations.warnings,
        provenance={
            "seed": stored.seed,
            "known_biases": list(map(asdict, combined(stored.biases, bias))),
            "copied_from": stored,
            "recorded_sensors": stored.recorded_sensors,
        },
    )


def add_bias(stored: ObservationSet, user: User, added: AddedBias) -> ObservationSet:
    """A new observation set. The one that it copies stays as it was."""
    return observation_sets.store(stored.scenario, user, partial(_biased, stored, added))

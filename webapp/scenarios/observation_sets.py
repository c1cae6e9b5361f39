"""Storing observation sets, and reading them back."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import polars as pl
from django.core.files.base import File
from django.db import transaction

from estimation.files.columns import OBSERVATION_COLUMNS, SENSOR_COLUMNS
from estimation.files.mapping import Mapping
from estimation.files.messages import ConflictError, Notice
from estimation.files.observations import Observations, read_observations
from estimation.files.sensors import Origin, SensorSpec
from estimation.files.truth import Truth, read_truth
from estimation.kinds.shared.kind import Dataset
from webapp.common import files
from webapp.common.offloading import bounded
from webapp.scenarios import mappings
from webapp.scenarios.arrivals import Arrival, blaming
from webapp.scenarios.models import ObservationSet, Scenario
from webapp.scenarios.sensor_files import SensorsFile
from webapp.teams.models import User


@dataclass(frozen=True)
class Delivery:
    """A file and what comes with it. `provenance` has the fields that say where we got it, if we wrote it."""

    file: Arrival
    sensors: Arrival | None = None
    truth: Arrival | None = None
    name: str = ""
    inherited: Sequence[Notice] = ()
    provenance: dict[str, Any] = field(default_factory=dict)


def _write_files(
    stored: ObservationSet, deliver: Callable[[], Delivery]
) -> tuple[ObservationSet, SensorsFile | None, Mapping | None]:
    """The row to save, the sensors to save with it, and any mapping to remember."""
    delivery, true_rows = deliver(), None
    given = delivery.file
    with blaming("file"):
        content = given.read()
        observations = read_observations(content, given.mapping, progress=given.progress)
    if delivery.truth:
        with blaming("truth"):
            true_rows = read_truth(delivery.truth.read(), observations.clock)
    sensors = SensorsFile.read(delivery.sensors) if delivery.sensors else None
    files.write_bytes(f"{stored.folder}/original", content)
    files.write_table(f"{stored.folder}/rows.parquet", observations.rows)
    files.write_table(f"{stored.folder}/left_out.parquet", observations.left_out)
    if delivery.truth and true_rows is not None:
        delivery.truth.keep(f"{stored.folder}/truth")
        files.write_table(f"{stored.folder}/truth.parquet", true_rows)
    # What we wrote ourselves needs no plausibility warnings.
    warnings = [*delivery.inherited, *given.warnings, *([] if delivery.provenance else observations.warnings)]
    filled = {
        "name": delivery.name or given.filename,
        "filename": given.filename,
        "sha256": hashlib.sha256(content).hexdigest(),
        "row_count": observations.rows.height,
        "left_out_count": observations.left_out.height,
        "epoch": observations.clock.epoch,
        "first_time": observations.rows["time"].min(),
        "last_time": observations.rows["time"].max(),
        "headers": observations.headers,
        "mapping": given.mapping.given,
        "files": observations.files,
        "file_format": observations.format[:255],
        "recorded_sensors": [each.declared for each in observations.sensors],
        "has_truth": true_rows is not None,
        "warnings": list(map(asdict, warnings)),
    }
    for name, value in (filled | delivery.provenance).items():
        setattr(stored, name, value)
    return stored, sensors, given.mapping if given.remembers else None


def store(
    scenario: Scenario,
    user: User,
    deliver: Callable[[], Delivery],
    on_save: Callable[[ObservationSet], None] = lambda _: None,
) -> ObservationSet:
    """Store all of a delivery, or on any fault none. `on_save` runs in the same transaction.

    A large one is made and read in a child process, so `deliver` must pickle.
    """
    stored = ObservationSet(scenario=scenario, created_by=user)
    with files.removed_on_failure(stored.folder):
        stored, sensors, mapping = bounded(_write_files, stored, deliver)
        with transaction.atomic():
            (stored.copied_from or scenario).locked()
            stored.warnings += map(asdict, sensors.save(scenario) if sensors else [])
            stored.save()
            if mapping is not None:
                headers = (header for header, _ in stored.headers)
                mappings.remember(scenario, headers, OBSERVATION_COLUMNS, mapping)
            on_save(stored)
    return stored


def add_observations(
    scenario: Scenario,
    user: User,
    file: "File[Any] | Sequence[File[Any]]",
    sensors: "File[Any] | None" = None,
    *,
    truth: "File[Any] | Sequence[File[Any]] | None" = None,
    name: str = "",
    mapping: Mapping | None = None,
    sensors_mapping: Mapping | None = None,
) -> ObservationSet:
    """Store what a user sent, while they wait."""
    main = Arrival.of(file, "file").as_mapped(scenario, OBSERVATION_COLUMNS, mapping)
    listed = (
        Arrival.of(sensors, "sensors").as_mapped(scenario, SENSOR_COLUMNS, sensors_mapping)
        if sensors
        else None
    )
    true = Arrival.of(truth, "truth") if truth else None
    return store(scenario, user, partial(Delivery, main, listed, true, name))


@transaction.atomic
def delete_observations(stored: ObservationSet, *, cascade: bool) -> None:
    """No analysis is left without its data."""
    stored.locked()
    if not cascade and (count := stored.analyses.count()):
        raise ConflictError(
            f"It has {count} {'analysis' if count == 1 else 'analyses'}. Add ?cascade=true to delete "
            "those too."
        )
    stored.analyses.all().delete()
    stored.delete()


def load_observations(stored: ObservationSet, *only: str) -> Observations:
    """With every column, or those of `only` that it has."""
    files.check_format(stored.format_version)
    warnings = [
        Notice(**warning)
        for warning in stored.warnings
        if warning["code"] not in ("sensors_changed", mappings.REMEMBERED)
    ]
    rows = columns(stored, *only) if only else files.read_table(f"{stored.folder}/rows.parquet")
    sensors = stored.recorded
    return Observations(
        rows,
        stored.clock,
        stored.headers,
        left_out_rows(stored),
        warnings,
        stored.files,
        stored.file_format,
        sensors,
    )


def load_dataset(stored: ObservationSet, sensors: list[SensorSpec], origin: Origin | None) -> Dataset:
    rows = files.read_table(f"{stored.folder}/truth.parquet") if stored.has_truth else None
    known = stored.has_truth or stored.known_biases
    truth = Truth(rows, stored.biases, biases_complete=stored.seed is not None) if known else None
    return Dataset(load_observations(stored), sensors, origin, truth)


def truth_file(stored: ObservationSet) -> Arrival | None:
    return Arrival("truth.csv", files.path_of(f"{stored.folder}/truth")) if stored.has_truth else None


def left_out_rows(stored: ObservationSet) -> pl.DataFrame:
    return files.read_table(f"{stored.folder}/left_out.parquet")


def columns(stored: ObservationSet, *names: str) -> pl.DataFrame:
    """Those of these that it has."""
    return files.read_table(f"{stored.folder}/rows.parquet", names)

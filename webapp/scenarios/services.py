import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import polars as pl
import polars.selectors as cs
from django.core.files.base import ContentFile, File
from django.db import IntegrityError, transaction

from webapp.common import files
from webapp.kinds.base import Dataset
from webapp.scenarios import mappings
from webapp.scenarios.arrivals import Arrival, blaming
from webapp.scenarios.models import ObservationSet, Scenario, Sensor
from webapp.simulation.declared import SimulatedSensor
from webapp.simulation.document import ScenarioDocument
from webapp.tables.columns import OBSERVATION_COLUMNS, POSITION_ERRORS, SENSOR_COLUMNS, SITE_ERRORS
from webapp.tables.grid import Reading
from webapp.tables.messages import ConflictError, InputError, Notice, listing, quoted
from webapp.tables.observations import Observations, read_observations
from webapp.tables.sensors import Origin, SensorSpec, read_sensors
from webapp.tables.table import only_grid
from webapp.tables.truth import Truth, read_truth
from webapp.teams.models import Role, Team, User
from webapp.teams.services import default_team

# Values that make sense only together: a file that gives any of a group replaces all of it.
_SENSOR_GROUPS = [{"east", "north", "up", "lat", "lon", "height"}, set(POSITION_ERRORS), set(SITE_ERRORS)]


def only_team(user: User) -> Team:
    if Team.objects.held_by(user, Role.EDITOR).count() > 1:
        raise InputError("you are in several teams, so say which one owns this", field="team")
    return default_team(user)


def save_scenario(scenario: Scenario) -> Scenario:
    try:
        _ = scenario.origin
    except InputError as error:
        name, messages = next(iter(error.fields.items()))
        message = (
            "an origin needs both a latitude and a longitude"
            if messages == ["Field required"]
            else messages[0]
        )
        raise InputError(message, field=f"origin_{name}") from None
    if scenario.cloud is not None:
        scenario.cloud = ScenarioDocument.checked({"cloud": scenario.cloud}).as_json()["cloud"]
    scenario.save()
    return scenario


def save_sensor(sensor: Sensor, values: dict[str, Any]) -> Sensor:
    """Give a new or existing sensor exactly these values, its name among them."""
    spec = SimulatedSensor.checked({name: value for name, value in values.items() if value is not None})
    sensor.name, sensor.values, sensor.scanning = spec.name, spec.values, spec.scanning
    try:
        with transaction.atomic():
            sensor.save()
    except IntegrityError:
        raise InputError(f"this scenario already has a sensor {quoted(spec.name)}", field="name") from None
    return sensor


@transaction.atomic
def merge_sensors(scenario: Scenario, specs: list[SensorSpec]) -> list[Notice]:
    """Add new sensors and update known ones, keeping what the file is silent on. Say what was overwritten."""
    existing, changes = {sensor.name: sensor for sensor in scenario.sensors.all()}, []
    for spec in specs:
        sensor = existing.get(spec.name) or Sensor(scenario=scenario)
        replaced = set().union(*(group for group in _SENSOR_GROUPS if group & set(spec.values)))
        values = {name: value for name, value in sensor.values.items() if name not in replaced} | spec.values
        changes += [
            f"{name} of {quoted(spec.name)} (was {value:.12g})"
            for name, value in sensor.values.items()
            if values.get(name) != value
        ]
        save_sensor(sensor, {"name": spec.name, **values, **sensor.scanning})
    return (
        [Notice("sensors_changed", f"The sensors file replaced {listing(changes, 20)}.")] if changes else []
    )


def _arrived(file: "File[Any] | Arrival", field: str) -> Arrival:
    return file if isinstance(file, Arrival) else Arrival.of(file, field)


@transaction.atomic
def import_sensors(scenario: Scenario, file: "File[Any] | Arrival") -> list[Notice]:
    given = _arrived(file, "sensors")
    with blaming("sensors"):
        specs, notices = read_sensors(given.content, given.mapping)
    if given.remembers:
        headers = only_grid(given.content, Reading(SENSOR_COLUMNS, given.mapping, most_rows=1)).headers
        mappings.remember(scenario, headers, SENSOR_COLUMNS, given.mapping)
    return [*given.notices, *notices, *merge_sensors(scenario, specs)]


def add_observations(
    scenario: Scenario,
    user: User,
    file: "File[Any] | Arrival",
    sensors: "File[Any] | Arrival | None" = None,
    name: str = "",
    *,
    truth: "File[Any] | Arrival | None" = None,
    inherited: Sequence[Notice] = (),
    on_save: Callable[[ObservationSet], None] = lambda _: None,
    **provenance: Any,
) -> ObservationSet:
    """Store a file and perhaps its sensors and truth: all, or on any fault none.

    `provenance` sets the fields that say where it came from. `on_save` runs in the same transaction.
    """
    given, true = _arrived(file, "file"), None
    with blaming("file"):
        observations = read_observations(given.content, given.mapping, progress=given.progress)
    if truth is not None:
        text = _arrived(truth, "truth").content
        with blaming("truth"):
            true = text, read_truth(text, observations.clock)
    content, filename, times = given.content, given.filename, observations.rows["time"].to_numpy()
    stored = ObservationSet(
        scenario=scenario,
        created_by=user,
        name=name or filename,
        filename=filename,
        sha256=hashlib.sha256(content).hexdigest(),
        row_count=observations.rows.height,
        left_out_count=observations.left_out.height,
        epoch=observations.clock.epoch,
        first_time=times.min(),
        last_time=times.max(),
        headers=observations.headers,
        mapping=given.mapping.given,
        files=observations.files,
        has_truth=true is not None,
        **provenance,
    )
    with files.removed_on_failure(stored.folder):
        files.write_bytes(f"{stored.folder}/original", content)
        files.write_table(f"{stored.folder}/rows.parquet", observations.rows)
        files.write_table(f"{stored.folder}/left_out.parquet", observations.left_out)
        if true:
            files.write_bytes(f"{stored.folder}/truth", true[0])
            files.write_table(f"{stored.folder}/truth.parquet", true[1])
        with transaction.atomic():
            # What we wrote ourselves has no slips of its own.
            own = [] if provenance else observations.notices
            notices = [
                *inherited,
                *given.notices,
                *own,
                *(import_sensors(scenario, sensors) if sensors else []),
            ]
            stored.warnings = [asdict(notice) for notice in notices]
            stored.save()
            if given.remembers:
                mappings.remember(
                    scenario,
                    (header for header, _ in observations.headers),
                    OBSERVATION_COLUMNS,
                    given.mapping,
                )
            on_save(stored)
    return stored


@transaction.atomic
def delete_observations(stored: ObservationSet, *, cascade: bool) -> None:
    """No analysis is left without its data."""
    if not cascade and (count := stored.analyses.count()):
        raise ConflictError(
            f"It has {count} {'analysis' if count == 1 else 'analyses'}. Add ?cascade=true to delete "
            "those too."
        )
    stored.analyses.all().delete()
    stored.delete()


def load_observations(stored: ObservationSet) -> Observations:
    files.check_format(stored.format_version)
    notices = [
        Notice(**warning)
        for warning in stored.warnings
        if warning["code"] not in ("sensors_changed", mappings.REMEMBERED)
    ]
    with files.scan_table(f"{stored.folder}/rows.parquet") as rows:
        return Observations(
            rows.collect(), stored.clock, stored.headers, left_out_rows(stored), notices, stored.files
        )


def load_dataset(stored: ObservationSet, sensors: list[SensorSpec], origin: Origin | None) -> Dataset:
    rows = None
    if stored.has_truth:
        with files.scan_table(f"{stored.folder}/truth.parquet") as scan:
            rows = scan.collect()
    known = stored.has_truth or stored.known_biases
    truth = Truth(rows, stored.biases, biases_complete=stored.seed is not None) if known else None
    return Dataset(load_observations(stored), sensors, origin, truth)


def truth_file(stored: ObservationSet) -> File | None:
    return ContentFile(files.read_bytes(f"{stored.folder}/truth"), "truth.csv") if stored.has_truth else None


def left_out_rows(stored: ObservationSet) -> pl.DataFrame:
    with files.scan_table(f"{stored.folder}/left_out.parquet") as rows:
        return rows.collect()


def times_and_labels(stored: ObservationSet) -> pl.DataFrame:
    with files.scan_table(f"{stored.folder}/rows.parquet") as rows:
        return rows.select(cs.by_name("time", "sensor", "target", require_all=False)).collect()


def labels(stored: ObservationSet) -> dict[str, list[str]]:
    """The file's sensors and targets, where it has those columns."""
    rows = times_and_labels(stored).drop("time")
    return {column.name: column.drop_nulls().unique().sort().to_list() for column in rows.iter_columns()}


def original_bytes(stored: ObservationSet) -> bytes:
    return files.read_bytes(f"{stored.folder}/original")

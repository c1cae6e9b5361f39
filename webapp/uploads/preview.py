"""What importing an upload would give. Nothing is stored."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

import polars as pl

from estimation.figures.quicklook import quicklook
from estimation.files.formats import Part, parts_of
from estimation.files.grid import Reading
from estimation.files.joining import with_files
from estimation.files.messages import InputError, Notice
from estimation.files.observations import Observations, formats_of, observations_of
from estimation.files.outline import OutlinedColumn, files_with_no_sensor, outline
from estimation.files.plausibility.sensors import implausible_for_sensors
from estimation.files.recorded import sited
from estimation.files.sensors import UNNAMED_SENSOR, read_sensors, sensors_of
from estimation.files.table import only_grid
from estimation.files.times.clock import Clock
from estimation.files.truth import read_truth
from webapp.common.job_limits import LimitError
from webapp.common.offloading import bounded
from webapp.scenarios.arrivals import plain_text
from webapp.uploads.jobs import companion, main_file
from webapp.uploads.models import Holds, Upload

ROWS_OF_A_LARGE_FILE = 20_000
_MOST_LISTED = 20


@dataclass
class Preview:
    """`asks` names the part of the mapping, or the companion file, that `error` is about."""

    whole: bool
    warnings: list[Notice]
    file_format: str = ""
    recorded_sensors: list[dict[str, Any]] = field(default_factory=list)
    columns: list[OutlinedColumn] = field(default_factory=list)
    files_with_no_sensor: list[str] = field(default_factory=list)
    error: str = ""
    asks: str = ""
    row_count: int = 0
    left_out_count: int = 0
    left_out: list[dict[str, Any]] = field(default_factory=list)
    start: float | str | None = None
    end: float | str | None = None
    target_count: int = 0
    sensors: list[str] = field(default_factory=list)
    new_sensors: list[str] = field(default_factory=list)
    figures: list[dict[str, Any]] = field(default_factory=list)


def preview(upload: Upload) -> Preview:
    try:
        return bounded(_preview, upload)
    except LimitError as error:
        return Preview(upload.small, [], error=str(error))


def _preview(upload: Upload) -> Preview:
    file, of_sensors = main_file(upload), upload.holds == Holds.SENSORS
    found = Preview(upload.small or of_sensors, list(file.warnings))
    reading = Reading(upload.known, file.mapping, None if found.whole else ROWS_OF_A_LARGE_FILE)
    try:
        parts = list(parts_of(file.read(), reading))
        found.columns, found.file_format = outline(parts), formats_of(part.grid.format for part in parts)
        (_of_sensors if of_sensors else _of_observations)(found, upload, parts)
    except InputError as error:
        found.error, found.asks = plain_text(error), next(iter(error.fields), "")
        if found.asks == "header" and not file.mapping.header:
            _with_unnamed_columns(found, file.read(), reading)
    return found


def _with_unnamed_columns(found: Preview, content: bytes, reading: Reading) -> None:
    """Show the columns of a file with no header, so that each can be given its role."""
    with suppress(InputError):
        found.columns = outline(list(parts_of(content, reading.implying({"header": [None]}))))


def _of_sensors(found: Preview, upload: Upload, parts: list[Part]) -> None:
    specs, warnings = sensors_of(only_grid(parts), parts[0].reading)
    found.row_count = len(specs)
    found.sensors = [each.name for each in specs]
    found.warnings = found.warnings + warnings
    sites = pl.DataFrame([{"sensor": each.name, **each.values} for each in specs], infer_schema_length=None)
    found.figures = list(map(asdict, quicklook(sites.lazy(), Clock(None), _declared(upload))))


def _declared(upload: Upload) -> list[str]:
    return list(upload.scenario.sensors.values_list("name", flat=True))


def _of_observations(found: Preview, upload: Upload, parts: list[Part]) -> None:
    found.files_with_no_sensor = files_with_no_sensor(parts)
    observations = observations_of(parts)
    rows, clock, times = observations.rows, observations.clock, observations.rows["time"].to_numpy()
    labels = {
        name: rows[name].drop_nulls().unique().sort().to_list()
        for name in {"sensor", "target"} & set(rows.columns)
    }
    found.row_count, found.left_out_count = rows.height, observations.left_out.height
    found.left_out = with_files(observations.left_out.head(_MOST_LISTED), observations.files).to_dicts()
    found.start, found.end = clock.show(times.min()), clock.show(times.max())
    found.sensors, found.target_count = labels.get("sensor", []), len(labels.get("target", []))
    found.figures = list(map(asdict, quicklook(rows.lazy(), clock, _declared(upload))))
    found.warnings += observations.warnings
    found.recorded_sensors = [each.declared for each in observations.sensors]
    _with_companions(found, upload, observations)


def _with_companions(found: Preview, upload: Upload, observations: Observations) -> None:
    sensors, role = {each.name: each.spec for each in upload.scenario.sensors.all()}, "sensors"
    try:
        if given := companion(upload, role):
            specs, warnings = read_sensors(given.read(), given.mapping)
            sensors |= {each.name: each for each in specs}
            found.warnings += [*given.warnings, *warnings]
        if upload.small and (given := companion(upload, role := "truth")):
            read_truth(given.read(), observations.clock)
    except InputError as error:
        raise InputError(f"the {role} file cannot be read: {error}", field=role) from None
    found.warnings += implausible_for_sensors(observations, list(sensors.values()), upload.scenario.origin)
    named = found.sensors or [UNNAMED_SENSOR] * (not sensors)
    found.new_sensors = [name for name in named if name not in sensors.keys() | sited(observations.sensors)][
        :_MOST_LISTED
    ]

"""Which rows the parameters ask for. It needs only times and labels, so it can run before a job is queued."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl

from estimation.files.columns import UNNAMED_TARGET
from estimation.files.messages import InputError, listing, quoted
from estimation.files.observations import Observations, sensor_of
from estimation.files.sensors import UNNAMED_SENSOR, SensorSpec
from estimation.files.times.clock import Clock
from estimation.kinds.shared.params import DataParams


def with_labels(rows: pl.DataFrame, sensors: list[SensorSpec]) -> pl.DataFrame:
    only = sensors[0].name if len(sensors) == 1 else UNNAMED_SENSOR
    for column, label in (("sensor", only), ("target", UNNAMED_TARGET)):
        if column not in rows.columns or (column == "sensor" and not rows[column].count()):
            rows = rows.with_columns(pl.lit(label).alias(column))
    return rows


def as_declared(observations: Observations, sensors: list[SensorSpec]) -> Observations:
    """A file that names its own sensor goes by the file's name, if a declared sensor has that one."""
    rows, declared = observations.rows, {each.name for each in sensors}
    if not (recorded := {each.name for each in observations.sensors} - declared):
        return observations
    names: dict[str, str] = {}
    for (file, start), (_, end) in itertools.pairwise([*observations.files, ("", np.inf)]):
        if sensor_of(file) in declared:
            own = rows.filter(pl.col("line").is_between(start, end, closed="right"))["sensor"].unique()
            names |= {own[0]: sensor_of(file)} if len(own) == 1 and own[0] in recorded else {}
    renamed = [
        each.model_copy(update={"name": names.get(each.name, each.name)}) for each in observations.sensors
    ]
    return (
        replace(observations, rows=rows.with_columns(pl.col("sensor").replace(names)), sensors=renamed)
        if names
        else observations
    )


def choose(rows: pl.DataFrame, clock: Clock, params: DataParams) -> pl.DataFrame:
    for column, wanted in (("sensor", params.sensors), ("target", params.targets)):
        known = set(rows[column].drop_nulls().unique()) if wanted else set()
        if absent := [quoted(label) for label in wanted or [] if label not in known]:
            has = listing(map(quoted, sorted(known)), 8) or "none"
            raise InputError(f"the file has no {column} {listing(absent)}; it has {has}", field=f"{column}s")
    for field, time in params.named_times():
        clock.seconds(time, field)
    start = -np.inf if params.start is None else clock.seconds(params.start, "start")
    end = np.inf if params.end is None else clock.seconds(params.end, "end")
    if start > end:
        raise InputError("is before start", field="end")
    # Pages show calendar times to the microsecond, so a limit copied from one must still hold its row.
    slack = 0.0 if clock.epoch is None else 5e-7
    chosen = rows.filter(pl.col("time").is_between(start - slack, end + slack))
    if chosen.is_empty():
        times = rows["time"].to_numpy()
        span = f"{clock.show(times.min())} to {clock.show(times.max())}"
        field = "end" if params.start is None else "start"
        raise InputError(f"no row lies between start and end; the file runs from {span}", field=field)
    for column, wanted in (("sensor", params.sensors), ("target", params.targets)):
        if wanted:
            chosen = chosen.filter(pl.col(column).is_in(wanted))
            if chosen.is_empty():
                raise InputError("no row of these is left by the other choices", field=f"{column}s")
    for field, name in params.named_sensors():
        if name not in (present := chosen["sensor"].drop_nulls().unique().sort().to_list()):
            raise InputError(
                f"the chosen rows have no sensor {quoted(name)}; they have "
                f"{listing(map(quoted, present), 8)}",
                field=field,
            )
    return chosen

"""Where the targets really were, and which biases the sensors really had."""

from dataclasses import dataclass, field

import polars as pl

from estimation.files.columns import OBSERVATION_COLUMNS, TRUTH_COLUMNS, UNNAMED_TARGET
from estimation.files.formats import parts_of
from estimation.files.grid import Grid, Reading
from estimation.files.mapping import AS_IT_COMES, Mapping
from estimation.files.messages import InputError, naming, quoted
from estimation.files.table import check_mapping, read_table, role_names, roles_of, the_header
from estimation.files.times.clock import Clock

TERM_UNITS = {"azimuth": "°", "elevation": "°", "range": "m", "range_gain": "", "time": "s"}


@dataclass(frozen=True)
class KnownBias:
    sensor: str
    term: str
    value: float

    def __str__(self) -> str:
        size = f"{self.value:g} {TERM_UNITS[self.term]}".replace(" °", "°").strip()
        return f"{size} in the {self.term.replace('_', ' ')} of {self.sensor}"


def combined(biases: list[KnownBias], added: KnownBias) -> list[KnownBias]:
    """The biases of rows that had `biases`, and were then given one more."""
    sizes = {(each.sensor, each.term): each.value for each in biases}
    if added.term == "range_gain":
        # A gain stretches the earlier errors of range too.
        for key in sizes.keys() & {(added.sensor, "range"), (added.sensor, "range_gain")}:
            sizes[key] *= 1 + added.value
    sizes[added.sensor, added.term] = sizes.get((added.sensor, added.term), 0.0) + added.value
    return [KnownBias(*key, value) for key, value in sizes.items()]


@dataclass(frozen=True)
class Truth:
    """`rows` has time on the observations' clock, target, a place and perhaps a velocity.

    Unless `biases_complete`, the `biases` were added to whatever the sensors had already.
    """

    rows: pl.DataFrame | None = None
    biases: list[KnownBias] = field(default_factory=list)
    biases_complete: bool = False


def read_truth(content: bytes, clock: Clock, mapping: Mapping = AS_IT_COMES) -> pl.DataFrame:
    """A file of true positions, or an archive of several, for observations on `clock`.

    Rows with no time or place are passed over.
    """
    reading = Reading(TRUTH_COLUMNS | {"height_assumed": OBSERVATION_COLUMNS["height_assumed"]}, mapping)
    parts = []
    for part in parts_of(content, reading):
        with naming(part.name):
            check_mapping(set(part.grid.headers), reading)
            parts.append(_true_rows(part.grid, part.reading, clock))
    return parts[0] if len(parts) == 1 else joined_truth(parts)


def _true_rows(grid: Grid, reading: Reading, clock: Clock) -> pl.DataFrame:
    roles = roles_of(grid, reading)
    names = role_names(roles)
    place = ["lat", "lon"] if {"lat", "lon"} <= names else ["east", "north"]
    if any(name.startswith("scm_") for name in names) and "lat" not in names:
        # A cloud may have any of its axes.
        place = [name for name in ("east", "north", "up", "range") if name in names] or place
    if not {"time", *place} <= names:
        raise InputError(f"the truth needs a time, and east and north or lat and lon. {the_header(grid)}")
    table = read_table(grid, roles, reading)
    assert table.times is not None
    rows, time, own = table.rows, pl.col("time"), table.times.clock
    if (own.epoch is None) != (clock.epoch is None):
        sorts = ["plain seconds" if each.epoch is None else "calendar times" for each in (own, clock)]
        raise InputError(f"the truth has {sorts[0]}, but the observations have {sorts[1]}")
    rows = rows.with_columns(time + ((own.epoch or 0) - (clock.epoch or 0)))
    place = ["lat", "lon"] if {"lat", "lon"} <= set(rows.columns) else place
    rows = rows.drop("epsg", strict=False)
    if "target" not in rows.columns:
        rows = rows.with_columns(target=pl.lit(UNNAMED_TARGET))
    rows = rows.drop_nulls(["time", "target", *place])
    rows = rows.unique([name for name in rows.columns if name != "line"], keep="first", maintain_order=True)
    if rows.is_empty():
        raise InputError("no row of the truth has a time, a target and a whole position")
    repeats = rows.filter(~pl.struct("target", "time").is_first_distinct())
    if repeats.height:
        line, target = repeats.select("line", "target").row(0)
        raise InputError(f"line {line}: {quoted(target)} is in two places at one time")
    return rows.drop("line", *(["lat", "lon"] if place[0] != "lat" else ["east", "north"]), strict=False)


def joined_truth(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Join what `read_truth` gave for several files."""
    if len({"lat" in part.columns for part in parts}) > 1:
        raise InputError("some files have lat and lon, and others east and north")
    rows = pl.concat(parts, how="diagonal").unique(keep="first", maintain_order=True)
    if len(repeated := rows.filter(~pl.struct("target", "time").is_first_distinct())["target"]):
        raise InputError(f"two files put {quoted(repeated[0])} in different places at one time")
    return rows

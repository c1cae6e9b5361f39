"""A file of observations, or an archive of one for each sensor, as one canonical table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath

import numpy as np
import polars as pl
import polars.selectors as cs

from estimation.files.columns import CHECKS, MEASURED, OBSERVATION_COLUMNS
from estimation.files.covariances import covariance_faults
from estimation.files.formats import Part, asterix, parts_of
from estimation.files.formats.decoding import doubting
from estimation.files.grid import Grid, Reading
from estimation.files.headers import Role
from estimation.files.joining import Files
from estimation.files.limits import MAX_LABEL
from estimation.files.mapping import AS_IT_COMES, Mapping
from estimation.files.messages import InputError, Notice, listing, naming, quoted
from estimation.files.plausibility.physics import checked, read_by_values
from estimation.files.plausibility.source import Source
from estimation.files.plausibility.unread import from_a_result
from estimation.files.recorded import lone_name, recorded_sensors
from estimation.files.sensors import SensorSpec
from estimation.files.table import check_mapping, role_names, roles_of, the_header
from estimation.files.times.ambiguity import DAY
from estimation.files.times.candidates import is_of_the_position
from estimation.files.times.clock import Clock


@dataclass(frozen=True)
class Observations:
    """Rows under canonical names, in metres and degrees, with `time` in seconds on `clock`.

    `line` is each row's line in its file. `headers` pairs each header with the name it was read as, or None.
    `left_out` has the `line` and `reason` of each row that is not in `rows`. Several `files` are numbered as
    if joined: each has its name, and what is added to its lines. `format` names what was recognised, and
    `sensors` holds what the file itself says of them.
    """

    rows: pl.DataFrame
    clock: Clock
    headers: list[tuple[str, str | None]]
    left_out: pl.DataFrame
    warnings: list[Notice]
    files: Files = field(default_factory=list)
    format: str = ""
    sensors: list[SensorSpec] = field(default_factory=list)


def read_observations(
    content: bytes,
    mapping: Mapping = AS_IT_COMES,
    *,
    most_rows: int | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Observations:
    return observations_of(parts_of(content, Reading(OBSERVATION_COLUMNS, mapping, most_rows, progress)))


def observations_of(parts: Iterable[Part]) -> Observations:
    found, headers, clues = [], set(), []
    for part in parts:
        clues.append(part.grid.clues)
        headers |= set(part.grid.headers)
        with naming(part.name), doubting(part.grid.warnings):
            if not part.name:
                check_mapping(headers, part.reading)
            found.append((part.name, *_read_part(part)))
    check_mapping(headers, part.reading)
    mapping = part.reading.mapping
    if len(found) == 1:
        only = found[0][1]
        return _of_sensor(only, next(iter(mapping.sensors.values()), None) or lone_name(only.sensors))
    return _joined(found, mapping, clues)


def sensor_of(filename: str) -> str:
    """A file's name, without its folder or extension."""
    return (PurePosixPath(filename).stem.strip() or filename)[:MAX_LABEL]


def formats_of(titles: Iterable[str]) -> str:
    return listing(dict.fromkeys(filter(None, titles)))


def _check_roles(names: set[str], grid: Grid) -> None:
    if "time" not in names:
        raise InputError(f"there is no time column; name one time, or map one to it. {the_header(grid)}")
    if not names & {*MEASURED, "zenith"}:
        raise InputError(
            "there is no measurement: name or map columns east and north, lat and lon, or range and azimuth. "
            f"{the_header(grid)}"
        )
    for one, other in [("lat", "lon"), ("sensor_lat", "sensor_lon"), ("sensor_east", "sensor_north")]:
        if len(names & {one, other}) == 1:
            raise InputError(f"columns {one} and {other} go together, and one is missing. {the_header(grid)}")
    if "relative_azimuth" in names and not names & {"sensor_heading", "azimuth"}:
        raise InputError(f"relative_azimuth needs a sensor_heading column. {the_header(grid)}")


def _repeats(grid: Grid, time: pl.Series) -> pl.Series:
    """A repeat is judged on every cell: rows that differ in a column we do not read are different reports."""
    repeated = pl.repeat(False, len(time), eager=True)
    if not time.has_nulls() and (np.diff(time.to_numpy()) > 0).all():
        return repeated
    cells = grid.cells.drop("line")
    # Numbers are quicker to hash, and seldom alike in rows that differ.
    numbers = cells.select(cs.numeric())
    hashes = (numbers if numbers.width > 2 else cells).hash_rows()
    ordered = hashes.sort().to_numpy()
    if not len(shared := ordered[1:][ordered[1:] == ordered[:-1]]):
        return repeated
    rows = hashes.is_in(pl.Series(np.unique(shared)).implode()).arg_true()
    return repeated.scatter(rows, cells[rows].select(~pl.struct(pl.all()).is_first_distinct()).to_series())


def _stale(grid: Grid, roles: dict[int, Role], rows: pl.DataFrame) -> pl.Expr:
    """A feed that gives its position's own time repeats both until it has a new one."""
    if not any(role.name == "time" and is_of_the_position(grid.headers[at]) for at, role in roles.items()):
        return pl.lit(False)
    keys = {"time", "sensor", "target", "lat", "lon", "east", "north"} & set(rows.columns)
    return ~pl.struct(sorted(keys)).is_first_distinct()


def _read_part(part: Part) -> tuple[Observations, bool]:
    """Read one file, and say whether its times are times of day with no date."""
    grid, roles = part.grid, roles_of(part.grid, part.reading)
    _check_roles(role_names(roles), grid)
    table = read_by_values(grid, roles, part.reading)
    rows, times = table.rows, table.times
    assert times is not None
    for faulty, problem in covariance_faults(rows):
        if faulty.any():
            raise InputError(f"line {rows['line'].filter(faulty)[0]}: {problem}")
    absent = [
        pl.col(name).is_null()
        for name in MEASURED & set(rows.columns) - ({"lat", "lon"} if "lat" in rows.columns else set())
    ]
    if "lat" in rows.columns:
        absent.append(pl.col("lat").is_null() | pl.col("lon").is_null())
    causes = rows.select(
        pl.col("time").is_null().alias("no time"),
        _repeats(grid, rows["time"]).alias("the same cells as an earlier row"),
        pl.all_horizontal(absent).alias("no measurement"),
        _stale(grid, roles, rows).alias("a stale position, whose own time is an earlier row's"),
    )
    unusable = causes.select(pl.any_horizontal(pl.all())).to_series()
    reason = pl.coalesce(pl.when(name).then(pl.lit(name)) for name in causes.columns)
    left_out = causes.with_columns(rows["line"]).filter(unusable).select("line", reason=reason)
    if unusable.all():
        raise InputError(
            f"no row can be used: line {left_out['line'][0]} and any others have "
            f"{listing(left_out['reason'].unique(maintain_order=True))}"
        )
    sound = checked(
        rows.filter(~unusable) if left_out.height else rows, times.clock, Source(grid, table.roles)
    )
    rows, left_out = sound.rows, pl.concat([left_out, *sound.left_out]).sort("line")
    if grid.above:
        above = pl.DataFrame({"line": grid.above}).with_columns(reason=pl.lit("values above the header"))
        left_out = pl.concat([above, left_out])
    if grid.left_out is not None:
        left_out = pl.concat([grid.left_out, left_out], how="vertical_relaxed").sort("line")
    headers = [(header, _name(table.roles.get(index))) for index, header in enumerate(grid.headers)]
    return Observations(
        rows.drop(*CHECKS, strict=False),
        sound.clock,
        headers,
        left_out,
        [*table.warnings, *from_a_result(grid.headers), *sound.warnings],
        format=grid.format,
        sensors=recorded_sensors(grid.sensors, rows),
    ), times.undated


def _name(role: Role | None) -> str | None:
    return role.name if role else None


def _of_sensor(observations: Observations, name: str | None) -> Observations:
    rows = observations.rows
    if name is None or ("sensor" in rows.columns and rows["sensor"].count()):
        return observations
    sensors = [each.model_copy(update={"name": name}) for each in observations.sensors[:1]]
    return replace(observations, rows=rows.with_columns(sensor=pl.lit(name)), sensors=sensors)


def _days_to_meet(times: pl.Series, others: pl.Series) -> int:
    """The days to add to times of day, to bring them nearest to another file's. Of equals, the fewest."""
    own, other = times.to_numpy(), others.to_numpy()

    def gap(days: int) -> float:
        return float(max(own.min() + days * DAY - other.max(), other.min() - own.max() - days * DAY, 0))

    return min((0, 1, -1), key=gap)


def _joined(
    found: list[tuple[str, Observations, bool]], mapping: Mapping, clues: list[pl.DataFrame | None]
) -> Observations:
    names = [name for name, *_ in found]
    if unknown := [quoted(name) for name in mapping.sensors if name not in names]:
        raise InputError(
            f"there is no file {listing(unknown)}; there are {listing(map(quoted, names), 8)}",
            field="mapping",
        )
    (first_name, first, _), stems = found[0], list(map(sensor_of, names))
    parts, files, added = [], [], 0
    all_undated = all(undated for *_, undated in found)
    recorded = [lone_name(own.sensors) for _, own, _ in found]
    for (name, own, _), stem, label in zip(found, stems, recorded, strict=True):
        if (own.clock.epoch is None) != (first.clock.epoch is None):
            plain, dated = (name, first_name) if own.clock.epoch is None else (first_name, name)
            raise InputError(
                f"{quoted(dated)} has calendar times, but {quoted(plain)} has no dates, so they "
                "cannot be joined"
            )
        shift = (own.clock.epoch or 0) - (first.clock.epoch or 0)
        if all_undated:
            shift = DAY * _days_to_meet(own.rows["time"], first.rows["time"])
        # Two files may give one name to sensors at different sites.
        if label is None or any(
            other == label and each.sensors != own.sensors
            for other, (_, each, _) in zip(recorded, found, strict=True)
        ):
            label = stem if stems.count(stem) == 1 else name[-MAX_LABEL:]
        own = _of_sensor(own, mapping.sensors.get(name) or label)
        line = pl.col("line") + added
        parts.append(
            replace(
                own,
                rows=own.rows.with_columns(line, pl.col("time") + shift),
                left_out=own.left_out.with_columns(line),
            )
        )
        files.append((name, added))
        added = max([parts[-1].rows["line"][-1], *parts[-1].left_out["line"].tail(1)])
    rows = pl.concat([each.rows for each in parts], how="diagonal")
    if all_undated:
        rows = rows.with_columns(pl.col("time") - DAY * (pl.col("time").min() // DAY))
    rows = asterix.relabelled(rows, [(own, added) for own, (_, added) in zip(clues, files, strict=True)])
    # Files that overlap hold the same reports twice.
    twice = rows.select(~pl.struct(pl.exclude("line")).is_first_distinct()).to_series()
    origin = np.searchsorted([added for _, added in files], rows["line"].to_numpy())
    twice &= (
        rows.with_columns(file=origin)
        .select(pl.col("file") > pl.col("file").min().over(pl.struct(pl.exclude("line", "file"))))
        .to_series()
        if twice.any()
        else twice
    )
    again = rows.filter(twice).select("line", reason=pl.lit("the same values as a row of an earlier file"))
    warnings = [
        Notice(each.code, f"{quoted(name)}: {each.message}")
        for name, part in zip(names, parts, strict=True)
        for each in part.warnings
    ]
    headers = list(dict.fromkeys(pair for each in parts for pair in each.headers))
    return Observations(
        rows.filter(~twice),
        first.clock,
        headers,
        pl.concat([*(each.left_out for each in parts), again]).sort("line"),
        warnings,
        files,
        formats_of(each.format for each in parts),
        # Of several files of one sensor, perhaps only one gives its site.
        list(
            {
                each.name: each
                for each in sorted((s for part in parts for s in part.sensors), key=lambda s: len(s.values))
            }.values()
        ),
    )

"""A time that is spread over several columns: a year to a second, a GPS week and its seconds, an offset."""

import re
from dataclasses import replace

import polars as pl

from estimation.files.grid import Grid
from estimation.files.headers import Rank, Role, key_of, words_of
from estimation.files.numbers import present
from estimation.files.times.ambiguity import DAY
from estimation.files.times.calendar import CENTURY_TURNS
from estimation.files.times.scales import WEEK
from estimation.files.units import GPS_SECONDS, UNITS

_DAY, _CLOCK = ("year", "month", "day"), ("hour", "minute")
_WEEK = ("gps_week", "time_of_week")
_PARTS = {*_DAY, *_CLOCK, "second", *_WEEK}
_OFFSET = (
    r"^(?i:utc|gmt)?\s*(?<sign>[-+−])?"
    r"(?:(?<hours>\d\d?)(?::?(?<minutes>\d\d)(?::00)?)?|(?<decimal>\d\d?\.\d+))$"
)
_LARGEST_OFFSET, _DRIFT = 14 * 3600, 61
_ZONED = r"(?i)\d:\d\d(:[\d.,]+)?\s*(z|utc|gmt|[-+−]\d\d?(:?\d\d)?)$"


def _in_context(role: Role, header: str, claims: dict[int, Role], headers: list[str]) -> Role | None:
    if role.rank == Rank.MAPPED:
        return role
    names = [each.name for each in claims.values()]
    if role.name == "time" and key_of(header) == "seconds" and "minute" in names:
        return replace(role, name="second")
    if role.name == "date" and is_local(header) and names.count("date") > 1:
        return None
    if role.name == "utc_offset":
        stamps = [headers[index] for index, each in claims.items() if each.name == "time"]
        # A zone beside a time that is not said to be local may only say where it was taken.
        if any({"utc", "gmt", "zulu", "gps"} & set(words_of(each)) for each in stamps):
            return None
        if not any(map(is_local, stamps)):
            return replace(role, rank=Rank.GUESSED) if role.rank == Rank.NAMED else None
    return role


def is_local(header: str) -> bool:
    return bool({"local", "lcl"} & set(words_of(header)))


def names_its_zone(cell: str) -> bool:
    return re.search(_ZONED, cell) is not None


def _shows(grid: Grid, roles: dict[int, Role], name: str, pattern: str) -> bool:
    return any(
        grid.column(index).head(100).cast(pl.String).str.contains(pattern).any()
        for index, role in roles.items()
        if role.name == name
    )


def needed_parts(grid: Grid, claims: dict[int, Role]) -> dict[int, Role]:
    """Drop the parts of a time that are not needed, or do not make a whole."""
    headers = grid.headers
    roles = {
        at: own for at, role in claims.items() if (own := _in_context(role, headers[at], claims, headers))
    }
    if not (names := {role.name for role in roles.values()}) & _PARTS:
        return roles
    for at, role in roles.items() if "gps_week" in names and "time_of_week" not in names else ():
        if (
            role.name == "time"
            and "gps" in words_of(headers[at])
            and not _shows(grid, {at: role}, "time", r"[-:/]|^\d{10}")
        ):
            roles[at], names = replace(role, name="time_of_week"), names - {"time"} | {"time_of_week"}
    mapped = {role.name for role in roles.values() if role.rank == Rank.MAPPED}
    timed = "time" in names or _shows(
        grid, roles, "date", r"\d:\d\d.*[1-9]|[1-9]\d?:|^\d{9}|^\d{5}\.\d*[1-9]"
    )
    timed &= "time" in mapped or not mapped & {"hour", "gps_week"}
    dated = "date" in names or names >= set(_DAY)
    used: set[str] = set()
    if not timed and "hour" in names and (dated or "minute" in names):
        used |= {*_CLOCK, "second"}
    elif not timed and "time_of_week" in names:
        used |= set(_WEEK)
    dropped = {"time"} if used else set()
    if names >= set(_DAY) and "date" not in names and not used & set(_WEEK):
        used |= set(_DAY) if not timed or _shows(grid, roles, "time", r"^\d\d?:\d\d") else set()
    return {index: role for index, role in roles.items() if role.name not in dropped | (_PARTS - used)}


def makes_a_time(names: set[str]) -> bool:
    return bool(names & _PARTS)


def _numbers(grid: Grid, index: int, most: float, *, whole: bool = True) -> pl.Series:
    cells = present(grid.text(index))
    values = cells.str.replace(",", ".").cast(pl.Float64, strict=False)
    sound = values.is_between(0, most) & ((values % 1 == 0) | (not whole))
    grid.refuse_first(
        index,
        cells.is_not_null() & ~sound.fill_null(False),
        f"is no {'whole ' * whole}number from 0 to {most:.0f}",
    )
    return values.cast(pl.Int64) if whole else values


def _padded(values: pl.Series, width: int = 2) -> pl.Series:
    return values.cast(pl.String).str.zfill(width)


def _dates(grid: Grid, at: dict[str, int]) -> pl.Series:
    year, month, day = (
        _numbers(grid, at[name], most) for name, most in zip(_DAY, (9999, 12, 31), strict=True)
    )
    year += (year < 100).cast(pl.Int64) * (1900 + 100 * (year < CENTURY_TURNS).cast(pl.Int64))
    return _padded(year, 4) + "-" + _padded(month) + "-" + _padded(day)


def _clocks(grid: Grid, at: dict[str, int]) -> pl.Series:
    hour = _numbers(grid, at["hour"], 24)
    minute = _numbers(grid, at["minute"], 59) if "minute" in at else hour * 0
    second = _numbers(grid, at["second"], 61, whole=False) if "second" in at else hour * 0
    micro = (second * 10**6).round().cast(pl.Int64)
    return (
        _padded(hour)
        + ":"
        + _padded(minute)
        + ":"
        + _padded(micro // 10**6)
        + "."
        + _padded(micro % 10**6, 6)
    )


def _of_weeks(grid: Grid, at: dict[str, int], unit: str | None) -> tuple[pl.Series, str]:
    index = at["time_of_week"]
    values = _numbers(grid, index, 1e15, whole=False)
    seconds = values * UNITS["duration"][unit or ("ms" if (values > WEEK + DAY).any() else "s")]
    grid.refuse_first(index, seconds > WEEK + DAY, "is longer than a week; name or map its unit")
    if "gps_week" in at:
        return _numbers(grid, at["gps_week"], 9999) * WEEK + seconds, GPS_SECONDS
    return seconds + WEEK * (seconds.forward_fill().diff() < -WEEK / 2).fill_null(False).cum_sum(), "s"


def with_whole_time(grid: Grid, roles: dict[int, Role]) -> tuple[Grid, dict[int, Role]]:
    """Join the parts that `needed_parts` left, as a `time` and a `date` in the place of the first of each."""
    at = {role.name: index for index, role in roles.items()}
    whole = {index: role for index, role in roles.items() if role.name not in _PARTS}
    joined: list[tuple[int, pl.Series, str, str | None]] = []
    if "year" in at:
        joined.append(
            (at["year"], _dates(grid, at), "date" if at.keys() & {"time", "hour"} else "time", None)
        )
    if "hour" in at:
        joined.append((at["hour"], _clocks(grid, at), "time", None))
    if (index := at.get("time_of_week")) is not None:
        seconds, unit = _of_weeks(grid, at, roles[index].unit)
        joined.append((index, seconds, "time", unit))
    for index, cells, name, own in joined:
        grid, whole[index] = grid.with_column(index, cells), replace(roles[index], name=name, unit=own)
    return grid, whole


def refined(grid: Grid, index: int, seconds: pl.Series, uptime: pl.Series) -> pl.Series:
    """Times that were cut to whole seconds, with the fractions that a running clock beside them gives."""
    ahead = seconds - uptime
    # The clock starts again when its device does.
    restarts = (ahead.forward_fill().diff().abs() > _DRIFT).fill_null(False)
    runs, own = pl.DataFrame({"ahead": ahead, "run": restarts.cum_sum()}), pl.col("ahead")
    astray = runs.select((own - own.median().over("run")).abs() > _DRIFT).to_series()
    if restarts.sum() > len(ahead) / 10:
        astray = restarts
    grid.refuse_first(index, astray, "does not keep step with the time; name its unit, or map it to nothing")
    # Each stamp is at or before its moment, so the latest is the nearest.
    start = runs.select(own.quantile(0.99, "higher").over("run")).to_series()
    return (uptime + start).fill_null(seconds).alias("time")


def _zone_offsets(grid: Grid, index: int, zones: pl.Series, local: pl.Series) -> pl.Series:
    offsets, moments = pl.repeat(None, len(zones), dtype=pl.Float64, eager=True), local.cast(pl.Int64) * 1000
    for zone in zones.drop_nulls().unique().head(600):
        own = (zones == zone).fill_null(False)
        try:
            utc = (
                moments.filter(own)
                .cast(pl.Datetime("ms"))
                .dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
            )
        except pl.exceptions.PolarsError:
            continue
        offsets = offsets.scatter(own.arg_true(), (moments.filter(own) - utc.cast(pl.Int64)) / 1000)
    return offsets


def utc_offsets(grid: Grid, index: int, role: Role, time: int, local: pl.Series) -> pl.Series:
    """Seconds ahead of UTC, from cells such as -07:00, 5.5 or Europe/Oslo. `local` are the times, as Unix's.

    Where the cell of column `time` names its own zone, or is a Unix time, it is 0.
    """
    cells, stamps = present(grid.text(index)), grid.text(time)
    if role.unit:
        offsets = cells.cast(pl.Float64, strict=False) * UNITS["duration"][role.unit]
    else:
        parts = cells.str.replace(r"^(?i:z|utc|gmt)$", "0").str.extract_groups(_OFFSET).struct.unnest()
        hours, minutes = (
            pl.coalesce("hours", "decimal").cast(pl.Float64),
            pl.col("minutes").cast(pl.Float64).fill_null(0),
        )
        way = pl.when(pl.col("sign").is_in(["-", "−"])).then(-1).otherwise(1)
        offsets = parts.select(
            pl.when(minutes.is_in([0.0, 30.0, 45.0])).then(way * (hours * 3600 + minutes * 60))
        ).to_series()
        # 330 is as likely to be minutes as half past three.
        offsets = offsets.set(cells.str.contains(r"^[-+−]?[1-9]\d\d$").fill_null(False), None)
        offsets = offsets.fill_null(_zone_offsets(grid, index, cells.set(offsets.is_not_null(), None), local))
    absolute = (stamps.str.contains(_ZONED) | stamps.str.contains(r"^1\d{9}(\d{3})*(\.\d*)?$")).fill_null(
        True
    )
    grid.refuse_first(
        index,
        cells.is_not_null()
        & local.is_not_null()
        & ~absolute
        & ~(offsets.abs() <= _LARGEST_OFFSET).fill_null(False),
        "is no offset such as -07:00, or zone such as Europe/Oslo in which the time came just once; "
        "map a number of minutes to utc_offset_min",
    )
    return offsets.forward_fill().backward_fill().fill_null(0).set(absolute, 0)

"""Which of a file's times is that of its measurements, and whether another contradicts it."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.files.grid import Grid, Reading
from estimation.files.headers import Rank, Role, key_of, mapped_role, words_of
from estimation.files.messages import InputError, Notice, quoted
from estimation.files.times.ambiguity import DAY
from estimation.files.times.columns import TimeReader
from estimation.files.times.parts import is_local, names_its_zone
from estimation.files.units import GPS_SECONDS, UNITS

_ROWS, _MOST = 1000, 8
_A_TIME = re.compile(
    r"time|stamp|date|(^|_)(utc|gmt|gpst|epoch|ts|millis|micros|zeit|heure|fecha|tid)(_|$)|ed_at$"
)
_OF_THE_POSITION = re.compile(
    r"(^|_)(last_?pos(ition)?(_?update)?|(pos|position|fix)_(time|timestamp|datetime)|"
    r"(time|timestamp)_(of_)?(pos|position|fix))(_|$)"
)
_OF_SOMETHING_ELSE = re.compile(
    r"(^|_)(eta|etd|ata|atd|start|end|first|ref|arriv\w*|depart\w*|sched\w*|expir\w*|birth\w*|deploy\w*|zone|"
    r"timezone|offset|delta|diff|since_last|duration|remaining|interval|age|lag|delay|error|accuracy|sigma|"
    r"uncertainty|used|to|travel|exposure|valid|removed|correlation)(_|$)"
)
_OF_ARRIVAL = re.compile(
    r"network|server|system|creat|insert|receiv(ed|e_)|recv|upload|updat|modif|ingest|log"
)
_IN_UTC = re.compile(r"(^|_)(utc|gmt|zulu|unix|epoch)(_|$)")
_WRITTEN = re.compile(r"\d:\d\d|^1\d{9}(\d{3})*(\.\d*)?$")
_FRACTION_WORDS = {"time", "stamp", "timestamp", "fraction", "frac", "part", "sub", "header"}
_FINER = {1e3: "ms", 1e6: "us", 1e9: "ns"}


@dataclass(frozen=True)
class _Candidate:
    """A column's first times. If `dated`, they are Unix times."""

    index: int
    role: Role
    key: str
    seconds: FloatArray
    dated: bool
    of_day: bool

    @property
    def distinct(self) -> FloatArray:
        return np.unique(self.seconds[~np.isnan(self.seconds)])

    @property
    def resolution(self) -> float:
        """The step to which the times may have been rounded."""
        values = self.distinct
        return next(
            (
                step
                for step in (DAY, 60.0, 1.0, 0.1, 0.01)
                if np.abs((values + step / 2) % step - step / 2).max() < 1e-5
            ),
            1e-3,
        )


def is_of_the_position(header: str) -> bool:
    return _OF_THE_POSITION.search(key_of(header)) is not None


def _candidate(grid: Grid, index: int, role: Role, date: int | None, reading: Reading) -> _Candidate | None:
    start = replace(grid, cells=grid.cells.head(_ROWS))
    for order in (reading.mapping.date_order, "dmy"):
        mapping = reading.mapping.model_copy(update={"date_order": order})
        try:
            times = TimeReader(start, index, role, (".", False), mapping).read(date, None)
        except InputError:
            continue
        if not times.seconds.count():
            return None
        seconds = times.seconds.to_numpy() + (times.clock.epoch or 0)
        key = "_".join(words_of(grid.headers[index]))
        return _Candidate(
            index, role, key, seconds, times.clock.epoch is not None, times.undated or times.used_date
        )
    return None


def _unclaimed(grid: Grid, roles: dict[int, Role], reading: Reading) -> dict[int, Role]:
    """The columns with no role that a header or a first cell shows to be times."""
    found = {}
    for index, header in enumerate(grid.headers):
        if (
            index in roles
            or header in reading.mapping.columns
            or _OF_SOMETHING_ELSE.search(key := key_of(header))
        ):
            continue
        first = str(next(iter(grid.column(index).head(_ROWS).drop_nulls()), ""))
        if re.search(r"\d", first) and (
            _A_TIME.search(key) or is_of_the_position(header) or (_WRITTEN.search(first) and ":" in first)
        ):
            found[index] = replace(mapped_role(header, "time", reading.known), rank=Rank.GUESSED)
    return found


def _candidates(
    grid: Grid, claims: dict[int, Role], roles: dict[int, Role], reading: Reading
) -> list[_Candidate]:
    date = next((index for index, role in roles.items() if role.name == "date"), None)
    found = (_candidate(grid, index, claims[index], date, reading) for index in _ranked(grid, claims)[:_MOST])
    return [each for each in found if each]


def _ranked(grid: Grid, roles: dict[int, Role]) -> list[int]:
    return sorted(roles, key=lambda index: (roles[index].rank, is_local(grid.headers[index])))


def _difference(one: _Candidate, other: _Candidate) -> tuple[float, float]:
    """How far `other` is ahead, and how much that varies beyond their rounding."""
    gaps = (other.seconds - one.seconds)[~np.isnan(other.seconds + one.seconds)]
    if not len(gaps):
        return 0.0, 0.0
    if one.of_day != other.of_day and not (one.dated and other.dated):
        gaps = (gaps - gaps[0] + DAY / 2) % DAY - DAY / 2 + gaps[0]
    low, middle, high = np.quantile(gaps, [0.02, 0.5, 0.98])
    return float(middle), max(float(high - low) - one.resolution - other.resolution, 0.0)


def _ticks(plain: _Candidate, dated: _Candidate) -> str | None:
    """The unit of plain numbers, if a calendar time beside them shows that it is no second."""
    both = ~np.isnan(plain.seconds + dated.seconds)
    if both.sum() < 2 or not (span := np.ptp(dated.seconds[both])):
        return None
    ratio = np.ptp(plain.seconds[both]) / span
    return next((unit for ticks, unit in _FINER.items() if ticks / 3 < ratio < ticks * 3), None)


def _is_local_to(one: _Candidate, utc: _Candidate) -> bool:
    """Whether they differ as two zones do, and the headers tell which is UTC."""
    ahead, varies = _difference(one, utc)
    zoned = 890 < abs(ahead) < DAY and abs((ahead + 450) % 900 - 450) < 2 and varies < 2
    return zoned and bool(_IN_UTC.search(utc.key)) and not _IN_UTC.search(one.key)


def _better(chosen: _Candidate, others: list[_Candidate]) -> _Candidate:
    """Another column outranks the named time if that is in the wrong unit, local, or not the position's."""
    for other in (each for each in others if each.dated):
        ahead, varies = _difference(chosen, other)
        if not chosen.role.unit and (unit := _ticks(chosen, other)):
            finer = len(chosen.distinct) > len(other.distinct)
            return (
                replace(chosen, role=Role("time", unit, Rank.GUESSED))
                if finer
                else replace(other, role=replace(other.role, rank=Rank.GUESSED))
            )
        if not chosen.dated or np.isnan(other.seconds).mean() > 0.5 + np.isnan(chosen.seconds).mean():
            continue
        if _is_local_to(chosen, other) or (
            _OF_THE_POSITION.search(other.key) and abs(ahead) < 600 and varies > 0 and len(other.distinct) > 1
        ):
            return replace(other, role=replace(other.role, rank=Rank.GUESSED))
    return chosen


def _fraction(grid: Grid, time: int, roles: dict[int, Role], reading: Reading) -> dict[int, Role]:
    """A column such as nsecs, beside times in whole seconds."""
    own = set(words_of(grid.headers[time])) | _FRACTION_WORDS
    for index, header in enumerate(grid.headers):
        *stem, unit = words_of(header) or [""]
        factor = UNITS["duration"].get(unit, 1.0)
        free = index not in roles or (roles[index].name == "time" and index != time)
        if factor < 1 and free and set(stem) <= own and header not in reading.mapping.columns:
            values = grid.column(index).head(_ROWS).cast(pl.Float64, strict=False)
            stamps = grid.text(time).head(_ROWS)
            within = values.count() and ((values % 1 == 0) & (values.abs() * factor < 1)).all()
            if within and not stamps.str.contains(r"(:\d\d|^\d+)[.,]\d*[1-9]|^\d{11}").any():
                return {index: Role("subsecond", unit, Rank.LIKELY)}
    return {}


def _unnamed(found: list[_Candidate], names: set[str]) -> _Candidate | None:
    """The likeliest time of a file that names none. A date or the parts of a time may serve without it."""
    found = [each for each in found if len(each.distinct) > 1 or each.dated]
    if "date" in names:
        found = [each for each in found if each.of_day and _A_TIME.search(each.key)]
    elif names & {"hour", "time_of_week"}:
        found = [each for each in found if each.dated and each.resolution < DAY]
    return max(
        found,
        key=lambda each: (
            bool(_OF_THE_POSITION.search(each.key)),
            each.dated and each.resolution < DAY,
            not _OF_ARRIVAL.search(each.key),
            not is_local(each.key),
            len(each.distinct),
        ),
        default=None,
    )


def _named(found: list[_Candidate]) -> _Candidate | None:
    """None if two of one rank disagree, which `assign_roles` then refuses."""
    equals = [each for each in found if each.role.rank == found[0].role.rank < Rank.LIKELY]
    chosen = max(equals or found[:1], key=lambda each: (len(each.distinct), each.dated))
    chosen = _better(chosen, [each for each in found if each is not chosen])
    disputed = chosen.role.rank < Rank.GUESSED and any(_contradicts(chosen, each) for each in equals)
    return None if disputed else chosen


def _uptime(chosen: _Candidate, found: list[_Candidate]) -> dict[int, Role]:
    """A running clock that tells apart the rows of one second."""
    for other in (each for each in found if chosen.dated and not each.dated and not each.of_day):
        unit = other.role.unit or _ticks(other, chosen) or "s"
        scaled = _in_seconds(other, chosen)
        if unit in UNITS["duration"] and _is_finer(chosen, scaled) and not _difference(chosen, scaled)[1]:
            return {other.index: Role("uptime", unit, Rank.GUESSED)}
    return {}


def with_one_time(grid: Grid, roles: dict[int, Role], reading: Reading) -> dict[int, Role]:
    """Settle the claims on `time`."""
    if "time" not in reading.known:
        return roles
    roles = {
        index: role for index, role in roles.items() if role.name != "uptime" or role.rank == Rank.MAPPED
    }
    names = {role.name for role in roles.values()}
    whole = [
        index for name in ("time", "second") for index in _ranked(grid, roles) if roles[index].name == name
    ]
    if whole and not names & {"subsecond", "uptime"}:
        roles = roles | _fraction(grid, whole[0], roles, reading)
    claims = {index: role for index, role in roles.items() if role.name == "time"}
    if any(role.rank == Rank.MAPPED for role in claims.values()):
        return roles
    offered = claims | _unclaimed(grid, roles, reading)
    if len(offered) == len(claims) < 2 or not (found := _candidates(grid, offered, roles, reading)):
        return roles
    # A named time that cannot be read is refused for what it is.
    if claims and found[0].index != _ranked(grid, claims)[0]:
        return roles
    if (chosen := _named(found) if claims else _unnamed(found, names)) is None:
        return roles
    others = {index: role for index, role in roles.items() if role.name != "time"}
    finer = (
        {} if {"subsecond", "uptime"} & {role.name for role in others.values()} else _uptime(chosen, found)
    )
    return others | finer | {chosen.index: chosen.role}


def _in_seconds(other: _Candidate, chosen: _Candidate) -> _Candidate:
    unit = None if other.dated or other.role.unit else _ticks(other, chosen)
    return replace(other, seconds=other.seconds * UNITS["duration"][unit]) if unit else other


def _is_finer(chosen: _Candidate, other: _Candidate) -> bool:
    return (
        chosen.resolution >= 1
        and other.resolution < chosen.resolution
        and len(other.distinct) > 1.5 * len(chosen.distinct)
    )


def _contradicts(chosen: _Candidate, other: _Candidate) -> str:
    """How `other` differs, in words; or nothing if it would give the same answer."""
    if other is chosen or len(other.distinct) < 2:
        return ""
    other = _in_seconds(other, chosen)
    ahead, varies = _difference(chosen, other)
    step = float(np.median(np.diff(chosen.distinct))) if len(chosen.distinct) > 1 else 0.0
    if varies > max(0.05 * min(step, 60), 0.002):
        return f"whose difference from those read varies by {varies:.2g} s"
    if _is_finer(chosen, other):
        return "which are finer than those read"
    if (
        chosen.dated
        and other.dated
        and abs(ahead) > 1 + chosen.resolution + other.resolution
        and not is_local(other.key)
        and not _is_local_to(other, chosen)
    ):
        return f"which are {abs(ahead):,.0f} s {'after' if ahead > 0 else 'before'} those read"
    return ""


def other_times(grid: Grid, roles: dict[int, Role], reading: Reading) -> list[str]:
    """A sentence for each unread time that could change the answer."""
    time = next((index for index, role in roles.items() if role.name == "time"), None)
    if time is None or roles[time].rank == Rank.MAPPED or is_of_the_position(grid.headers[time]):
        return []
    if not (unread := _unclaimed(grid, roles, reading)):
        return []
    found = _candidates(grid, {time: roles[time]} | unread, roles, reading)
    if not found or found[0].index != time:
        return []
    return [
        f"{quoted(header := grid.headers[each.index])} has other times, {how}. If they are the right ones, "
        f"map {quoted(header)} to time."
        for each in found[1:]
        if (each.dated or each.of_day or each.role.unit or found[0].dated)
        and (how := _contradicts(found[0], each))
    ][:3]


def doubtful_scale(grid: Grid, index: int, role: Role) -> list[Notice]:
    """Warn of a header that says local or GPS time, whose cells were read as UTC."""
    header, first = grid.headers[index], str(next(iter(grid.column(index).head(_ROWS).drop_nulls()), ""))
    if names_its_zone(first) or _IN_UTC.search("_".join(words_of(header))):
        return []
    if is_local(header) and ":" in first:
        message = f"{quoted(header)} was read as UTC. If it is local time, give the mapping's time_zone."
        return [Notice("no_zone", message)]
    if "gps" in words_of(header) and role.unit != GPS_SECONDS:
        message = (
            f"{quoted(header)} was read as UTC. If it is GPS time, which is 18 s ahead and counts from 1980, "
            f"map it to time_{GPS_SECONDS}; mapping it to time ends this warning."
        )
        return [Notice("maybe_gps_time", message)]
    return []

"""The columns that could be a file's time, and how two of them differ."""

import re
from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.files.grid import Grid, Reading
from estimation.files.headers import Rank, Role, key_of, mapped_role, words_of
from estimation.files.messages import InputError
from estimation.files.times.ambiguity import DAY
from estimation.files.times.columns import TimeReader
from estimation.files.times.parts import is_local
from estimation.files.units import GPS_SECONDS, UNITS

ROWS, _MOST = 1000, 8
A_TIME = re.compile(
    r"time|stamp|date|(^|_)(utc|gmt|gpst|epoch|ts|millis|micros|zeit|uhrzeit|heure|hora|fecha|tid)(_|$)|ed_at$"
)
OF_THE_POSITION = re.compile(
    r"(^|_)(last_?pos(ition)?(_?update)?|(pos|position|fix)_(time|timestamp|datetime)|"
    r"(time|timestamp)_(of_)?(pos|position|fix)|header_stamp)(_|$)"
)
_OF_SOMETHING_ELSE = re.compile(
    r"(^|_)(eta|etd|ata|atd|start|end|first|ref|arriv\w*|depart\w*|sched\w*|expir\w*|birth\w*|deploy\w*|zone|"
    r"timezone|offset|delta|diff|since_last|duration|remaining|interval|age|lag|delay|error|accuracy|sigma|"
    r"uncertainty|used|to|travel|exposure|valid|removed|correlation)(_|$)"
)
IN_UTC = re.compile(r"(^|_)(utc|gmt|zulu|unix|epoch)(_|$)")
_CLOCK, _UNIX = re.compile(r"\d:\d\d"), re.compile(r"1[3-9]\d{8}(\d{3})*(\.\d*)?")
_FINER = {1e3: "ms", 1e6: "us", 1e9: "ns"}


@dataclass(frozen=True)
class Candidate:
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


def first_cell(grid: Grid, index: int) -> str:
    return str(next(iter(grid.column(index).head(ROWS).drop_nulls()), ""))


def is_of_the_position(header: str) -> bool:
    return OF_THE_POSITION.search(key_of(header)) is not None


def _candidate(grid: Grid, index: int, role: Role, date: int | None, reading: Reading) -> Candidate | None:
    start = replace(grid, cells=grid.cells.head(ROWS))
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
        return Candidate(
            index, role, key, seconds, times.clock.epoch is not None, times.undated or times.used_date
        )
    return None


def unclaimed_times(grid: Grid, roles: dict[int, Role], reading: Reading) -> dict[int, Role]:
    """The columns with no role that a header or a first cell shows to be times."""
    found, untimed = {}, not any(role.name in ("time", "date") for role in roles.values())
    for index, header in enumerate(grid.headers):
        if (
            index in roles
            or header in reading.mapping.columns
            or _OF_SOMETHING_ELSE.search(key := key_of(header))
        ):
            continue
        first = first_cell(grid, index)
        named = re.search(r"\d", first) and (A_TIME.search(key) or is_of_the_position(header))
        if (
            named
            or _CLOCK.search(first)
            or (untimed and _UNIX.fullmatch(first) and "id" not in key.split("_"))
        ):
            unit = mapped_role(header, "time", reading.known).unit
            found[index] = Role("time", GPS_SECONDS if "gps_epoch" in key else unit, Rank.GUESSED)
    return found


def candidates(
    grid: Grid, claims: dict[int, Role], roles: dict[int, Role], reading: Reading
) -> list[Candidate]:
    date = next((index for index, role in roles.items() if role.name == "date"), None)
    found = (_candidate(grid, index, claims[index], date, reading) for index in ranked(grid, claims)[:_MOST])
    return [each for each in found if each]


def ranked(grid: Grid, roles: dict[int, Role]) -> list[int]:
    return sorted(roles, key=lambda index: (roles[index].rank, is_local(grid.headers[index])))


def difference(one: Candidate, other: Candidate) -> tuple[float, float]:
    """How far `other` is ahead, and how much that varies beyond their rounding."""
    gaps = (other.seconds - one.seconds)[~np.isnan(other.seconds + one.seconds)]
    if not len(gaps):
        return 0.0, 0.0
    if one.of_day != other.of_day and not (one.dated and other.dated):
        gaps = (gaps - gaps[0] + DAY / 2) % DAY - DAY / 2 + gaps[0]
    low, middle, high = np.quantile(gaps, [0.02, 0.5, 0.98])
    return float(middle), max(float(high - low) - one.resolution - other.resolution, 0.0)


def unit_beside(plain: Candidate, dated: Candidate) -> str | None:
    """The unit of plain numbers, if a calendar time beside them shows that it is no second."""
    both = ~np.isnan(plain.seconds + dated.seconds)
    if both.sum() < 2 or not (span := np.ptp(dated.seconds[both])):
        return None
    ratio = np.ptp(plain.seconds[both]) / span
    return next((unit for ticks, unit in _FINER.items() if ticks / 3 < ratio < ticks * 3), None)


def is_local_to(one: Candidate, utc: Candidate) -> bool:
    """Whether they differ as two zones do, and the headers tell which is UTC."""
    ahead, varies = difference(one, utc)
    zoned = 890 < abs(ahead) < DAY and abs((ahead + 450) % 900 - 450) < 2 and varies < 2
    return zoned and bool(IN_UTC.search(utc.key)) and not IN_UTC.search(one.key)


def in_seconds(other: Candidate, chosen: Candidate) -> Candidate:
    unit = None if other.dated or other.role.unit else unit_beside(other, chosen)
    return replace(other, seconds=other.seconds * UNITS["duration"][unit]) if unit else other


def is_finer(chosen: Candidate, other: Candidate) -> bool:
    return (
        chosen.resolution >= 1
        and other.resolution < chosen.resolution
        and len(other.distinct) > 1.5 * len(chosen.distinct)
    )


def contradiction(chosen: Candidate, other: Candidate) -> str:
    """How `other` differs, in words; or nothing if it would give the same answer."""
    if other is chosen or len(other.distinct) < 2:
        return ""
    other = in_seconds(other, chosen)
    ahead, varies = difference(chosen, other)
    step = float(np.median(np.diff(chosen.distinct))) if len(chosen.distinct) > 1 else 0.0
    if varies > max(0.05 * min(step, 60), 0.002):
        return f"whose difference from those read varies by {varies:.2g} s"
    if is_finer(chosen, other):
        return "which are finer than those read"
    if (
        chosen.dated
        and other.dated
        and abs(ahead) > 1 + chosen.resolution + other.resolution
        and not is_local(other.key)
        and not is_local_to(other, chosen)
    ):
        return f"which are {abs(ahead):,.0f} s {'after' if ahead > 0 else 'before'} those read"
    return ""

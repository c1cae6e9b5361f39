"""Which of a file's times is that of its measurements."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from estimation.files.grid import Grid, Reading
from estimation.files.headers import Rank, Role, words_of
from estimation.files.times.ambiguity import DAY
from estimation.files.times.candidates import (
    A_TIME,
    OF_THE_POSITION,
    ROWS,
    Candidate,
    candidates,
    contradiction,
    difference,
    in_seconds,
    is_finer,
    is_local_to,
    ranked,
    unclaimed_times,
    unit_beside,
)
from estimation.files.times.parts import is_local
from estimation.files.units import UNITS

_OF_ARRIVAL = re.compile(
    r"network|server|system|creat|insert|receiv(ed|e_)|recv|upload|updat|modif|ingest|log"
)
_FRACTION_WORDS = {"time", "stamp", "timestamp", "fraction", "frac", "part", "sub", "header"}


def _better(grid: Grid, chosen: Candidate, others: list[Candidate]) -> Candidate:
    """Another column outranks the named time if that is in the wrong unit, local, or not the position's."""
    for other in (each for each in others if each.dated):
        if not chosen.role.unit and (unit := unit_beside(chosen, other)):
            finer = len(chosen.distinct) > len(other.distinct)
            return (
                replace(chosen, role=Role("time", unit, Rank.GUESSED))
                if finer
                else replace(other, role=replace(other.role, rank=Rank.GUESSED))
            )
        if not chosen.dated or np.isnan(other.seconds).mean() > 0.5 + np.isnan(chosen.seconds).mean():
            continue
        own = (
            OF_THE_POSITION.search(other.key)
            and abs(difference(chosen, other)[0]) < 600
            and len(other.distinct) > 1
        )
        if is_local_to(chosen, other) or (own and not grid.text(other.index).equals(grid.text(chosen.index))):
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
            values = grid.column(index).head(ROWS).cast(pl.Float64, strict=False)
            stamps = grid.text(time).head(ROWS)
            within = values.count() and ((values % 1 == 0) & (values.abs() * factor < 1)).all()
            if within and not stamps.str.contains(r"(:\d\d|^\d+)[.,]\d*[1-9]|^\d{11}").any():
                return {index: Role("subsecond", unit, Rank.GUESSED)}
    return {}


def _unnamed(found: list[Candidate], names: set[str]) -> Candidate | None:
    """The likeliest time of a file that names none. A date or the parts of a time may serve without it."""
    found = [each for each in found if len(each.distinct) > 1 or each.dated]
    if "date" in names:
        found = [each for each in found if each.of_day and A_TIME.search(each.key)]
    elif names & {"hour", "time_of_week"}:
        found = [each for each in found if each.dated and each.resolution < DAY]
    return max(
        found,
        key=lambda each: (
            bool(OF_THE_POSITION.search(each.key)),
            each.dated and each.resolution < DAY,
            not _OF_ARRIVAL.search(each.key),
            not is_local(each.key),
            len(each.distinct),
        ),
        default=None,
    )


def _named(grid: Grid, found: list[Candidate]) -> Candidate | None:
    """None if two of one rank disagree, which `assign_roles` then refuses."""
    equals = [each for each in found if each.role.rank == found[0].role.rank < Rank.LIKELY]
    chosen = max(equals or found[:1], key=lambda each: (len(each.distinct), each.dated))
    chosen = _better(grid, chosen, [each for each in found if each is not chosen])
    disputed = chosen.role.rank < Rank.GUESSED and any(contradiction(chosen, each) for each in equals)
    return None if disputed else chosen


def _uptime(chosen: Candidate, found: list[Candidate]) -> dict[int, Role]:
    """A running clock that tells apart the rows of one second."""
    for other in (each for each in found if chosen.dated and not each.dated and not each.of_day):
        unit = other.role.unit or unit_beside(other, chosen) or "s"
        scaled = in_seconds(other, chosen)
        if unit in UNITS["duration"] and is_finer(chosen, scaled) and not difference(chosen, scaled)[1]:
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
        index for name in ("time", "second") for index in ranked(grid, roles) if roles[index].name == name
    ]
    if whole and not names & {"subsecond", "uptime"}:
        roles = roles | _fraction(grid, whole[0], roles, reading)
    claims = {index: role for index, role in roles.items() if role.name == "time"}
    if any(role.rank == Rank.MAPPED for role in claims.values()):
        return roles
    offered = claims | unclaimed_times(grid, roles, reading)
    if len(offered) == len(claims) < 2 or not (found := candidates(grid, offered, roles, reading)):
        return roles
    # A named time that cannot be read is refused for what it is.
    if claims and found[0].index != ranked(grid, claims)[0]:
        return roles
    if (chosen := _named(grid, found) if claims else _unnamed(found, names)) is None:
        return roles
    others = {index: role for index, role in roles.items() if role.name != "time"}
    others[chosen.index] = chosen.role
    if {"subsecond", "uptime"} & {role.name for role in others.values()}:
        return others
    return others | (_fraction(grid, chosen.index, others, reading) or _uptime(chosen, found))

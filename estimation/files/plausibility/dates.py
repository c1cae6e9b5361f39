"""Rows that a receiver misdated: 1,024 weeks out, or stamped before its clock was set."""

import time as system

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray
from estimation.files.messages import Notice, counted
from estimation.files.plausibility.source import Source, lines_text
from estimation.files.times.ambiguity import DAY
from estimation.files.times.clock import Clock
from estimation.files.times.scales import GPS_EPOCH, WEEK

ROLLOVER, _YEAR = 1024 * WEEK, 365.25 * DAY
# Where clocks start: Unix, FAT, GPS and its rollovers, clock chips, and GPS with a two-digit year.
_STARTS = np.array(
    [
        "1970-01-01",
        "1980-01-01",
        "1980-01-06",
        "1999-08-22",
        "2019-04-07",
        "2000-01-01",
        "2001-01-01",
        "2080-01-06",
    ],
    "datetime64[s]",
).astype(float)
# No such sensor wrote a file before these years.
_FIRST_YEARS = {"gnss": 1985, "ais": 2000, "adsb": 2000}


def with_sound_dates(rows: pl.DataFrame, clock: Clock) -> tuple[pl.DataFrame, Clock, BoolArray, list[Notice]]:
    """Correct any rollover, and mark the rows that were stamped before the clock was set."""
    time, unset = rows["time"].to_numpy(), np.zeros(rows.height, bool)
    if clock.epoch is None or np.ptp(time) < _YEAR:
        return rows, clock, unset, []
    distinct = np.unique(time)
    spells = np.split(distinct, np.flatnonzero(np.diff(distinct) > _YEAR) + 1)
    at_start = [_at_a_start(each + clock.epoch) for each in spells]
    running = [each for each, fresh in zip(spells, at_start, strict=True) if not fresh]
    # The latest is right, unless it is yet to come.
    main = ([each for each in running if each[0] + clock.epoch < system.time() + _YEAR] or running or spells)[
        -1
    ]
    shift = np.zeros(rows.height)
    for spell, fresh in zip(spells, at_start, strict=True):
        own, turns = (time >= spell[0]) & (time <= spell[-1]), round((main[0] - spell[0]) / ROLLOVER)
        moved = spell + turns * ROLLOVER
        if turns and max(moved[0] - main[-1], main[0] - moved[-1]) < 2 * DAY:
            shift[own] = turns * ROLLOVER
        elif fresh and spell is not main and len(main) > 2 and np.median(np.diff(main)) < DAY:
            unset |= own
    if not shift.any() and not unset.any():
        return rows, clock, unset, []
    middle = int(main[len(main) // 2])
    mended, clock = rows.with_columns(time=time + (shift - middle)), Clock(clock.epoch + middle)
    if not shift.any():
        return mended, clock, unset, []
    message = (
        f"{counted(int((shift != 0).sum()), 'row')} dated a multiple of 1,024 weeks from the others, as "
        f"after a GPS week rollover, had the date corrected to about {str(clock.show(0.0))[:10]}: "
        f"{lines_text(rows['line'].filter(shift != 0))}."
    )
    return mended, clock, unset, [Notice("week_rollover", message)]


def _at_a_start(unix: FloatArray) -> bool:
    """A day's margin allows for a time zone."""
    return bool(((unix[0] > _STARTS - DAY) & (unix[-1] < _STARTS + 2 * DAY)).any())


def impossible_date(rows: pl.DataFrame, clock: Clock, source: Source) -> list[Notice]:
    """A whole file's rollover shows only where its sensor did not yet exist, or the day is yet to come."""
    years = [_FIRST_YEARS[each] for each in source.types & _FIRST_YEARS.keys()]
    if clock.epoch is None or not years:
        return []
    first = float(rows["time"][0])
    unix = first + clock.epoch
    early = unix < (min(years) - 1970) * _YEAR
    if not early and unix < system.time() + 10 * _YEAR:
        return []
    if _at_a_start(np.array([unix])) or unix < GPS_EPOCH:
        cause = "Its clock may never have been set"
    else:
        other = clock.show(first + (ROLLOVER if early else -ROLLOVER))
        cause = f"After a GPS week rollover, the true date would be {str(other)[:10]}"
    message = (
        f"The rows are dated {str(clock.show(first))[:10]}, when no such sensor can have written them. "
        f"{cause}. Speeds and positions are not affected; to join other files, correct the dates."
    )
    return [Notice("impossible_date", message)]

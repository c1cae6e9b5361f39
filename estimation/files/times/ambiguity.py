"""Times that are plain numbers, but may not be seconds: day numbers, or a clock with no colons."""

from enum import Enum, auto

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.files.units import DAY_NUMBERS, SPREADSHEET

DAY = 86_400
# From 1970 to 2100; but modified Julian dates since 2000 take over from a spreadsheet's at 2041.
_SPANS = {
    SPREADSHEET: (25_569, 51_544),
    "mjd": (51_544, 73_051),
    "datenum": (DAY_NUMBERS["datenum"], DAY_NUMBERS["datenum"] + 47_482),
    "jd": (DAY_NUMBERS["jd"], DAY_NUMBERS["jd"] + 47_482),
    "days": (0, 1),
}
_FASTEST_CAMERA, _MONTH = 240, 31


class Odds(Enum):
    """That numbers count days."""

    SLIGHT, EVEN, SURE = auto(), auto(), auto()


def day_unit(least: float, most: float) -> str | None:
    """The way to number days that would give times of this size."""
    return next((unit for unit, (low, high) in _SPANS.items() if low <= least and most < high), None)


def _multiples(values: FloatArray, parts: int, slack: float) -> bool:
    return bool(np.abs((values * parts + 0.5) % 1 - 0.5).max() < slack)


def odds_of_days(distinct: FloatArray, span: float, unit: str) -> Odds | None:
    """`distinct` is a sorted sample of the times, and `span` the extent of them all."""
    if len(distinct) < 2 or _multiples(distinct, 1, 1e-9):
        return None
    # Whole seconds make endless decimals of a day, except at multiples of 27 s.
    on_seconds = _multiples(distinct, DAY, 0.005) and not _multiples(distinct, 3200, 1e-5)
    # So do the frames of a camera, of a second: 24 frames a second look just like 24 hours a day.
    step = np.gcd.reduce(np.round(np.diff(distinct) * DAY).astype(np.int64))
    if on_seconds and 0 < step < DAY / _FASTEST_CAMERA:
        return Odds.SURE if unit == SPREADSHEET else Odds.EVEN
    if unit == "days":
        return None
    fine = len(distinct) > 2 and np.median(np.diff(distinct)) < 9e-4
    # Few logs last under a second, but many last under a day.
    rounded = span < 1 and not _multiples(distinct, 3200, 1e-5) and not _multiples(distinct, 1000, 1e-5)
    if (fine and span < _MONTH) or rounded:
        return Odds.EVEN
    return Odds.SLIGHT if fine or on_seconds or span < _MONTH else None


def could_be_packed(values: FloatArray) -> bool:
    """Whether each could be a time of day, as 93558 is 09:35:58."""
    return bool(((values >= 0) & (values < 240_000) & (values % 100 < 60) & (values % 10_000 < 6000)).all())


def skips_like_a_clock(distinct: FloatArray) -> bool:
    """Whether sorted times that could be packed leap from 59 to 100 as if no time had passed."""
    seconds = distinct // 10_000 * 3600 + distinct // 100 % 100 * 60 + distinct % 100
    steps, new_minute = np.diff(seconds), np.diff(distinct // 100) > 0
    if new_minute.all() or not new_minute.any():
        return False
    return bool(np.median(steps[new_minute]) <= 1.5 * np.median(steps[~new_minute]) < 60)

"""Calendar times, Unix times and plain seconds, all as seconds on one clock."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.files.messages import InputError, quoted
from estimation.files.times.calendar import COMPACT, Written

# 10⁸ s is in 1973. Smaller numbers are plain seconds; each thousandfold above is a finer Unix unit.
UNIX_FROM = 1e8
# In 2286. A later one is some other kind of number.
LAST_UNIX_SECOND = 10**10
FORMS = "a time such as 2021-05-05T09:35:00Z, a Unix time, or seconds"


@dataclass(frozen=True)
class Clock:
    """Seconds since the Unix time `epoch`, or plain seconds when it is None.

    Counting from an epoch near the data keeps the digits that a float loses at 1.6 × 10⁹.
    """

    epoch: int | None

    def seconds(self, value: float | str, field: str) -> float:
        """A time from a parameter, on this clock."""
        number = _decimal(str(value))
        if self.epoch is None:
            if number is None:
                raise InputError(f"{quoted(value)} is not in seconds, as this file's times are", field=field)
            return float(number)
        if number is None or re.match(COMPACT, str(value)):
            whole, fraction = _calendar_time(value)
            if whole is None:
                raise InputError(f"{quoted(value)} is not {FORMS}", field=field)
            return whole - self.epoch + fraction
        if number < UNIX_FROM or number / unix_ticks(float(number)) > LAST_UNIX_SECOND:
            example = self.show(0.0)
            raise InputError(f"{quoted(value)} is no calendar time; write one like {example}", field=field)
        return float(number / unix_ticks(float(number)) - self.epoch)

    def series(self, seconds: FloatArray, name: str = "time") -> pl.Series:
        """A result column: UTC times to the microsecond, or seconds."""
        values = pl.Series(name, seconds, dtype=pl.Float64, nan_to_null=True)
        if self.epoch is None:
            return values
        return ((values * 1e6).round().cast(pl.Int64) + self.epoch * 10**6).cast(pl.Datetime("us", "UTC"))

    def show(self, seconds: float) -> float | str:
        """One time as results give it."""
        value = self.series(np.array([seconds]))[0]
        return iso_text(value) if isinstance(value, datetime) else value


def iso_text(moment: datetime) -> str:
    micro = moment.microsecond
    digits = "microseconds" if micro % 1000 else "milliseconds" if micro else "seconds"
    return moment.astimezone(UTC).isoformat(timespec=digits).replace("+00:00", "Z")


def check_time(value: object) -> float | str:
    """Check a parameter's form, before the clock that it is meant for is known."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"must be {FORMS}")
    number = _decimal(str(value))
    if number is not None:
        return value if isinstance(value, int) else float(number)
    if _calendar_time(value)[0] is None:
        raise ValueError(f"{quoted(value)} is not {FORMS}")
    return str(value).strip()


def _decimal(text: str) -> Decimal | None:
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    return number if number.is_finite() and math.isfinite(number) and abs(number) < 1e19 else None


def unix_ticks(value: float) -> int:
    """Ticks in a second, for a Unix time of this size."""
    return next((10**power for power in (0, 3, 6) if value < UNIX_FROM * 10 ** (power + 3)), 10**9)


def _calendar_time(value: object) -> tuple[int | None, float]:
    """Whole Unix seconds and their fraction. None where it is no date, or one whose order is in doubt."""
    written = Written(pl.Series([str(value).strip()]))
    return written.whole(None)[0], written.fraction[0]

"""Calendar times, Unix times and plain seconds, all as seconds on one clock."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation

import numpy as np
import polars as pl

from estimation.arrays import FloatArray
from webapp.tables.columns import Role
from webapp.tables.messages import InputError, quoted
from webapp.tables.text import Grid
from webapp.tables.values import number_text, present, refuse_first

# 10⁸ s is in 1973. Smaller numbers are plain seconds; each thousandfold above is a finer Unix unit.
_UNIX_FROM = 1e8
# In 2286. A later one is some other kind of number.
_LAST_UNIX_SECOND = 10**10
_CALENDAR = (
    r"^(?<year>\d{4})[-/](?<month>\d\d?)[-/](?<day>\d\d?)"
    r"(?:[Tt ]+(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?"
    r" ?(?:[Zz]|UTC|GMT|(?<sign>[-+])(?<zone_hour>[01]\d)(?::?(?<zone_minute>[0-5]\d))?)?)?$"
)
# A date with no separators looks like a number, but no Unix time in use falls on these digits.
_COMPACT = (
    r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    r"(?:T?([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d+)?)?Z?)?(?:\.0)?$"
)
_FORMS = "a time such as 2021-05-05T09:35:00Z, a Unix time, or seconds"
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_799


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
        if number is None or re.match(_COMPACT, str(value)):
            whole, fraction = _calendar_parts(pl.Series([str(value).strip()]))
            if whole[0] is None:
                raise InputError(f"{quoted(value)} is not {_FORMS}", field=field)
            return whole[0] - self.epoch + fraction[0]
        if number < _UNIX_FROM or number / _unix_ticks(float(number)) > _LAST_UNIX_SECOND:
            example = self.show(0.0)
            raise InputError(f"{quoted(value)} is no calendar time; write one like {example}", field=field)
        return float(number / _unix_ticks(float(number)) - self.epoch)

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
        raise ValueError(f"must be {_FORMS}")
    number = _decimal(str(value))
    if number is not None:
        return value if isinstance(value, int) else float(number)
    if _calendar_parts(pl.Series([str(value).strip()]))[0][0] is None:
        raise ValueError(f"{quoted(value)} is not {_FORMS}")
    return str(value).strip()


def read_times(grid: Grid, index: int, role: Role, decimal_comma: bool) -> tuple[pl.Series, Clock]:
    cells = present(grid.cells[str(index)])
    text = number_text(cells, decimal_comma)
    numbers = text.cast(pl.Float64, strict=False)
    compact = role.factor is None and cells.count() and cells.str.contains(_COMPACT).all()
    if compact or numbers.count() * 2 < cells.count():
        whole, fraction = _calendar_parts(cells)
        refuse_first(grid, index, cells.is_not_null() & whole.is_null(), f"is not {_FORMS}")
        return _on_clock(whole, fraction)
    faulty = cells.is_not_null() & ~(numbers.abs() < 9e18).fill_null(False)
    refuse_first(grid, index, faulty, "is not a number, as the other times are")
    typical = float(np.median(numbers.drop_nulls().to_numpy())) if numbers.count() else 0.0
    if typical * (role.factor or 1) < _UNIX_FROM:
        return (numbers * (role.factor or 1.0)).alias("time"), Clock(None)
    if role.factor and role.factor > 1:
        text = (numbers * role.factor).cast(pl.String)
    ticks = max(round(1 / role.factor), 1) if role.factor else _unix_ticks(typical)
    whole, fraction = _unix_parts(text, ticks)
    stray = cells.is_not_null() & ~whole.is_between(0, _LAST_UNIX_SECOND).fill_null(False)
    refuse_first(grid, index, stray, "is not a Unix time before 2286, in the unit of the others")
    return _on_clock(whole, fraction)


def _decimal(text: str) -> Decimal | None:
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    return number if number.is_finite() and math.isfinite(number) and abs(number) < 1e19 else None


def _unix_ticks(value: float) -> int:
    """Ticks in a second, for a Unix time of this size."""
    return next((10**power for power in (0, 3, 6) if value < _UNIX_FROM * 10 ** (power + 3)), 10**9)


def _unix_parts(text: pl.Series, ticks: int) -> tuple[pl.Series, pl.Series]:
    """Whole seconds and their fractions, split as text so that no digit is lost."""
    parts = text.str.extract_groups(r"^\+?(?<whole>\d+)(?<fraction>\.\d*)?$").struct.unnest()
    rounded = text.cast(pl.Float64)
    whole = (
        parts["whole"].cast(pl.Int64, strict=False).fill_null(rounded.floor().cast(pl.Int64, strict=False))
    )
    fraction = ("0" + parts["fraction"].fill_null("")).cast(pl.Float64)
    fraction = fraction.zip_with(parts["whole"].is_not_null(), rounded - rounded.floor())
    return whole // ticks, (whole % ticks + fraction) / ticks


def _calendar_parts(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Whole Unix seconds, null where the text is no calendar time, and their fractions."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

    if text.str.contains(_COMPACT).any():
        spelt = text.str.replace(_COMPACT, "${1}-${2}-${3}T${4}:${5}:${6}")
        text = spelt.str.replace(r"(T::|:)$", "")
    day = pl.concat_str("year", "month", "day", separator="-").str.to_date("%Y-%m-%d", strict=False)
    zone = (number("zone_hour") * 3600 + number("zone_minute") * 60) * (
        pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    )
    whole = (
        day.cast(pl.Int64) * 86400 + number("hour") * 3600 + number("minute") * 60 + number("second") - zone
    )
    sound = (number("hour") < 24) & (number("minute") < 60) & (number("second") <= 60)
    parsed = (
        text.str.extract_groups(_CALENDAR)
        .struct.unnest()
        .select(
            whole=pl.when(sound & whole.is_between(_FIRST_SECOND, _LAST_SECOND - 1)).then(whole),
            fraction=("0." + pl.col("fraction").fill_null("0")).cast(pl.Float64, strict=False),
        )
    )
    return parsed["whole"], parsed["fraction"]


def _on_clock(whole: pl.Series, fraction: pl.Series) -> tuple[pl.Series, Clock]:
    epoch = int(np.median(whole.drop_nulls().to_numpy()))
    return ((whole - epoch) + fraction).alias("time"), Clock(epoch)

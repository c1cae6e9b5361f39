"""A file's time, from one column or from a date and a time, as seconds on one clock."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from estimation.files.messages import Notice, quoted
from estimation.files.numbers import number_text, present
from estimation.files.times.ambiguity import (
    DAY,
    Odds,
    could_be_packed,
    day_unit,
    odds_of_days,
    skips_like_a_clock,
)
from estimation.files.times.calendar import COMPACT, TIME_OF_DAY
from estimation.files.times.clock import LAST_UNIX_SECOND, UNIX_FROM, Clock, unix_ticks
from estimation.files.times.scales import GPS_EPOCH
from estimation.files.times.written import NO_DAY, SAMPLE, Times, WrittenTimeReader, on_clock, typical_of
from estimation.files.units import DAY_NUMBERS, GPS_SECONDS, PACKED_CLOCK, PACKED_MINUTES, SPREADSHEET, UNITS

# Before 1990, a large number is more likely a count of milliseconds, or a date such as 210505093500.
_UNIX_DOUBTED_BEFORE = 631_152_000
_DAYS = {
    SPREADSHEET: "a spreadsheet's day number",
    "datenum": "MATLAB's day number",
    "mjd": "a modified Julian date",
    "jd": "a Julian date",
    "days": "a fraction of a day",
}


def exact_type(sample: list[str]) -> pl.DataType:
    """The quickest type that keeps every digit of times like these."""
    if not sample or any(re.match(COMPACT, cell) for cell in sample[:3]):
        return pl.String()
    if all(re.fullmatch(r"\d{11,19}", cell) for cell in sample):
        return pl.Int64()
    return (
        pl.Float64()
        if all(re.fullmatch(r"-?(\d{1,7}(\.\d*)?|\d{1,10}(\.\d{0,6})?)", cell) for cell in sample)
        else pl.String()
    )


class TimeReader(WrittenTimeReader):
    """Adds the times that are numbers."""

    def read(self, date: int | None, labels: pl.Series | None) -> Times:
        """`date` is the index of a column of dates, and `labels` tells whose each row is."""
        cells = self._grid.column(self._index)
        if date is not None and cells.dtype == pl.String and cells.str.contains(NO_DAY).all():
            cells = cells.str.replace(NO_DAY, "")
        if cells.dtype == pl.String and (quick := self._iso(cells)):
            return quick
        cells = present(cells)
        sample = cells.drop_nulls().head(SAMPLE).cast(pl.String)
        if self._unit in (PACKED_CLOCK, PACKED_MINUTES):
            return self._packed(cells, date, labels)
        if sample.str.to_lowercase().str.contains(TIME_OF_DAY).sum() * 2 > len(sample):
            return self._of_day(cells, date, labels)
        if len(sample) and self._unit is None and sample.str.contains(COMPACT).all():
            return self._calendar(cells.cast(pl.String), self._index)
        if len(sample) and sample.str.contains(r"^\d+:\d\d[.,]\d+$").all():
            self._refuse(
                cells.is_not_null(),
                "has no hour or date, as when a spreadsheet saves a time; format the column as "
                "yyyy-mm-dd hh:mm:ss.000 and save it again",
            )
        if len(sample) > sample.n_unique() and sample.str.contains(r"^\d[.,]\d{1,5}E\+1\d$").all():
            self._refuse(
                cells.is_not_null(),
                "has lost its last digits, as when a spreadsheet saves a long number; format the column "
                "as a number and save it again",
            )
        text = number_text(cells, self._style) if cells.dtype == pl.String else cells
        values = text.cast(pl.Float64, strict=False)
        if values.count() * 2 < cells.count():
            return self._calendar(cells, self._index)
        if values.count() < cells.count() or not values.is_between(-9e18, 9e18).all():
            self._refuse(
                cells.is_not_null() & ~(values.abs() < 9e18).fill_null(False),
                "is not a number, as the other times are",
            )
        return self._numeric(text, values, date, labels)

    def _packed(self, cells: pl.Series, date: int | None, labels: pl.Series | None) -> Times:
        text = cells.cast(pl.String)
        if self._unit == PACKED_MINUTES:
            text = text.str.replace(r"^(\d+)(\.0)?$", "${1}00")
        padded = text.str.replace(r"^(\d+)", "00000$1").str.replace(
            r"^0*(\d\d)(\d\d)(\d\d)([.,]\d*)?$", "$1:$2:$3$4"
        )
        return self._of_day(padded, date, labels)

    def _runs_on(self, values: pl.Series, date: int) -> bool:
        """Whether the values could be seconds that run on as the dates pass."""
        if (dates := self._dates(date)) is None:
            return True
        ahead = (values - self._calendar(dates, date).seconds).drop_nulls().to_numpy()
        return bool(not len(ahead) or np.ptp(ahead) < DAY) and dates.drop_nulls().n_unique() > 1

    def _ask_unit(self, values: pl.Series, other: str, unit: str) -> None:
        self._refuse(
            values.is_not_null(), f"could be seconds or {other}; name or map the column time_s or time_{unit}"
        )

    def _day_numbers(self, values: pl.Series, unit: str) -> Times:
        days = values - DAY_NUMBERS[unit]
        self._refuse(~days.is_between(1 - DAY_NUMBERS[SPREADSHEET], 10**6), f"is no date as {_DAYS[unit]}")
        seconds = days * DAY
        # A day number is good to a microsecond at best, and a spreadsheet shows milliseconds at most.
        seconds = seconds.round(0 if ((seconds - seconds.round()).abs() < 0.005).all() else 3)
        return on_clock(seconds.floor().cast(pl.Int64), (seconds - seconds.floor()).round(3))

    def _of_no_unit(self, values: pl.Series, date: int | None, labels: pl.Series | None) -> Times:
        """Plain seconds, unless they look like days or a clock."""
        known = values.drop_nulls().to_numpy()
        if not len(known):
            return Times(values, Clock(None))
        distinct, least, most = np.unique(known[:SAMPLE]), float(known.min()), float(known.max())
        unit = day_unit(least, most)
        odds = odds_of_days(distinct, most - least, unit) if unit else None
        is_date = re.match(r"(?i)\W*date", self._grid.headers[self._index])
        if odds == Odds.SURE or (is_date and unit == SPREADSHEET):
            warning = Notice("spreadsheet_dates", "The times were read as a spreadsheet's day numbers.")
            return replace(self._day_numbers(values, SPREADSHEET), warnings=[warning])
        # Seconds of the day are as common as the day numbers of their size.
        if (unit and odds == Odds.EVEN and least > DAY) or (unit == "days" and odds == Odds.EVEN):
            self._ask_unit(values, _DAYS[unit], unit)
        # A clock that passes midnight is the only one to have both large and small numbers.
        wraps = most > 230_000 and least < 10_000 and np.diff(known).min() < -200_000
        packable = (least >= 10_000 or date is not None or wraps) and could_be_packed(distinct)
        packed = PACKED_MINUTES if most <= 2400 else PACKED_CLOCK
        if packable and date is not None and most > DAY and not self._runs_on(values, date):
            times = self._packed(values, date, labels)
            message = "The times were read as hours, minutes and seconds run together, as 93500 is 09:35:00."
            return replace(times, warnings=[*times.warnings, Notice("column_guessed", message)])
        if packable and (wraps or skips_like_a_clock(distinct)):
            self._ask_unit(values, "a time of day with no colons", packed)
        times = self._plain(values, date, labels)
        # Within one minute, a clock gives the same steps as seconds do.
        differs = packed == PACKED_MINUTES or least // 100 != most // 100
        if (
            packable
            and differs
            and least >= 100
            and len(distinct) > 2
            and not (packed == PACKED_MINUTES and (distinct % 1).any())
        ):
            message = (
                "The times were read as seconds, but each could be a time of day with no colons. If so, "
                f"name or map the column time_{packed}; time_s ends this warning."
            )
            times.warnings.append(Notice("maybe_clock", message))
        if unit and odds is not None and not times.used_date:
            message = (
                f"The times were read as seconds, but each could be {_DAYS[unit]}. If so, name or map the "
                f"column time_{unit}; time_s ends this warning."
            )
            times.warnings.append(Notice("maybe_days", message))
        return times

    def _plain(self, seconds: pl.Series, date: int | None, labels: pl.Series | None) -> Times:
        """Seconds of the day start again at midnight."""
        times = self._with_dates(seconds, date)
        least, most = seconds.min(), seconds.max()
        if times.used_date or not isinstance(least, float) or not isinstance(most, float):
            return times
        if 0 <= least < 600 and DAY - 600 < most < DAY:
            known = seconds.drop_nulls().to_numpy()
            if np.diff(known).min() < -DAY / 2 and np.diff(np.unique(known)).max() > DAY / 2:
                return self._undated(seconds, labels)
        return times

    def _of_gps(self, text: pl.Series, values: pl.Series) -> Times:
        """Since the GPS epoch, in a unit that their size tells; or seconds of a week that is not given."""
        if (typical := typical_of(values)) < UNIX_FROM:
            return Times(values.alias("time"), Clock(None))
        whole, fraction = _unix_parts(text, unix_ticks(typical))
        self._refuse(
            values.is_not_null() & ~whole.is_between(0, LAST_UNIX_SECOND).fill_null(False), "is no GPS time"
        )
        return on_clock(whole + GPS_EPOCH, fraction)

    def _numeric(
        self, text: pl.Series, values: pl.Series, date: int | None, labels: pl.Series | None
    ) -> Times:
        if self._unit in DAY_NUMBERS:
            return self._day_numbers(values, self._unit)
        if self._unit == GPS_SECONDS:
            return self._of_gps(text, values)
        # A receiver writes zero until it knows the time.
        if (unset := values == 0).any() and typical_of(values.filter(~unset)) >= 10 * UNIX_FROM:
            text, values = (each.set(unset.fill_null(False), None) for each in (text, values))
        factor, typical = UNITS["time"].get(self._unit or "", 1.0), typical_of(values)
        if typical * factor < UNIX_FROM:
            seconds = (values * factor if factor != 1 else values).alias("time")
            self._refuse(
                seconds > 10 * UNIX_FROM, "looks like a Unix time, while the other times are plain seconds"
            )
            if self._unit:
                return self._plain(seconds, date, labels)
            return self._of_no_unit(seconds, date, labels)
        if factor > 1:
            text = values * factor
        ticks = max(round(1 / factor), 1) if self._unit else unix_ticks(typical)
        whole, fraction = _unix_parts(text, ticks)
        if (
            whole.count() < values.count()
            or not whole.is_between(0, LAST_UNIX_SECOND).all()
            or (not self._unit and not (whole >= UNIX_FROM / 10).all())
        ):
            stray = values.is_not_null() & ~whole.is_between(
                0 if self._unit else UNIX_FROM / 10, LAST_UNIX_SECOND
            ).fill_null(False)
            # A clock that is not yet set counts from 1970.
            unset = values.is_between(0, min(DAY * ticks, UNIX_FROM)).fill_null(False)
            excused = unset if values.filter(unset).n_unique() > 2 else values == 0
            self._refuse(stray & ~excused, "is not a Unix time before 2286, in the unit of the others")
            whole = whole.set(stray, None)
        times = on_clock(whole, fraction)
        like_hours = re.fullmatch(r"20\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d", f"{typical:.0f}")
        if not self._unit and (typical / ticks < _UNIX_DOUBTED_BEFORE or like_hours):
            message = (
                f"The times were read as Unix times, about {str(times.clock.show(0.0))[:10]}. If that is "
                "wrong, name or map their unit, as in time_ms, or write them as 2021-05-05T09:35:00."
            )
            times.warnings.append(Notice("maybe_not_unix", message))
        return times

    def _with_dates(self, seconds: pl.Series, date: int | None) -> Times:
        """Plain seconds; but seconds of the day, if they start again with each date."""
        dates, plain = self._dates(date), Times(seconds, Clock(None))
        if date is None or dates is None:
            return plain
        if self._unit == "days" and seconds.is_between(0, DAY).all():
            return self._on_dates(seconds.round(3), dates, date)
        if dates.drop_nulls().n_unique() < 2:
            return plain
        if not seconds.is_between(0, DAY).all():
            return plain
        spans = (
            pl.DataFrame([seconds, dates.alias("date")])
            .drop_nulls()
            .group_by("date", maintain_order=True)
            .agg(low=pl.col("time").min(), high=pl.col("time").max())
        )
        if not (spans["low"] < spans["high"].shift(1)).any():
            message = (
                f"The times were read as seconds that run on, and the dates in "
                f"{quoted(self._grid.headers[date])} went unread. If they are seconds of each day, write "
                "them as 09:35:00."
            )
            return replace(plain, warnings=[Notice("dates_unread", message)])
        known = seconds.drop_nulls().to_numpy()
        if not self._unit and known.max() <= 2400 and (known % 100 < 60).all() and (known % 1 == 0).all():
            self._refuse(
                seconds >= 100,
                "could be seconds or hours and minutes; map it to time_s or time_hhmm",
            )
        return self._on_dates(seconds, dates, date)

    def _on_dates(self, seconds: pl.Series, dates: pl.Series, date: int) -> Times:
        days = self._calendar(dates, date)
        return replace(days, seconds=(days.seconds + seconds).alias("time"), used_date=True)


def _unix_parts(text: pl.Series, ticks: int) -> tuple[pl.Series, pl.Series]:
    """Whole seconds and their fractions. Text is split as text, so that no digit is lost."""
    if text.dtype.is_integer():
        return text // ticks, text % ticks / ticks
    rounded = text.cast(pl.Float64)
    whole = rounded.floor().cast(pl.Int64, strict=False)
    if text.dtype != pl.String:
        # A float this large is good to a quarter of a microsecond.
        return whole // ticks, ((whole % ticks + (rounded - whole)) / ticks).round(6)
    parts = text.str.extract_groups(r"^\+?(?<whole>\d+)(?<fraction>\.\d*)?$").struct.unnest()
    fraction = (
        ("0" + parts["fraction"].fill_null(""))
        .cast(pl.Float64, strict=False)
        .zip_with(parts["whole"].is_not_null(), rounded - whole)
    )
    whole = parts["whole"].cast(pl.Int64, strict=False).fill_null(whole)
    return whole // ticks, (whole % ticks + fraction) / ticks

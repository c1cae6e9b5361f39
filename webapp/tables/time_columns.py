"""A file's time, from one column or from a date and a time, as seconds on one clock."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from webapp.tables.calendar import COMPACT, ORDERS, TIME_OF_DAY, Written, clock_columns
from webapp.tables.grid import Grid
from webapp.tables.headers import Role
from webapp.tables.mapping import Mapping
from webapp.tables.messages import InputError, Notice, quoted
from webapp.tables.numbers import number_text, present
from webapp.tables.time_doubts import DAY, Odds, could_be_packed, day_unit, odds_of_days, skips_like_a_clock
from webapp.tables.times import FORMS, LAST_UNIX_SECOND, UNIX_FROM, Clock, unix_ticks
from webapp.tables.units import DAY_NUMBERS, PACKED_CLOCK, SPREADSHEET, UNITS

_SAMPLE = 2000
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d{1,9})?(Z?)")
# Before 1990, a large number is more likely a count of milliseconds, or a date such as 210505093500.
_UNIX_DOUBTED_BEFORE = 631_152_000
# A time of day that was kept as a moment is on the first day of its program's calendar.
_NO_DAY = r"^(1899-12-3[01]|19(00|04|70)-01-01)[T ]"
_DAYS = {
    SPREADSHEET: "a spreadsheet's day number",
    "datenum": "MATLAB's day number",
    "mjd": "a modified Julian date",
    "jd": "a Julian date",
    "days": "a fraction of a day",
}
_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Times:
    """`undated` ones are times of day, in seconds from the first midnight.

    `used_date` says a date column served.
    """

    seconds: pl.Series
    clock: Clock
    undated: bool = False
    used_date: bool = False
    notices: list[Notice] = field(default_factory=list)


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


def _typical(values: pl.Series) -> float:
    known = values.drop_nulls()
    return float(np.median(known.gather_every(len(known) // _SAMPLE + 1).to_numpy())) if len(known) else 0.0


def _on_clock(whole: pl.Series, fraction: pl.Series) -> Times:
    epoch = int(_typical(whole))
    return Times(((whole - epoch) + fraction).alias("time"), Clock(epoch))


class TimeReader:
    def __init__(self, grid: Grid, index: int, role: Role, style: tuple[str, bool], mapping: Mapping) -> None:
        self._grid, self._index, self._unit, self._style, self._mapping = (
            grid,
            index,
            role.unit,
            style,
            mapping,
        )

    def _refuse(self, faulty: pl.Series, problem: str) -> None:
        self._grid.refuse_first(self._index, faulty, problem)

    def read(self, date: int | None, labels: pl.Series | None) -> Times:
        """`date` is the index of a column of dates, and `labels` tells whose each row is."""
        cells = self._grid.column(self._index)
        if date is not None and cells.dtype == pl.String and cells.str.contains(_NO_DAY).all():
            cells = cells.str.replace(_NO_DAY, "")
        if cells.dtype == pl.String and (quick := self._iso(cells)):
            return quick
        cells = present(cells)
        sample = cells.drop_nulls().head(_SAMPLE).cast(pl.String)
        if self._unit == PACKED_CLOCK:
            padded = (
                cells.cast(pl.String)
                .str.replace(r"^(\d+)", "00000$1")
                .str.replace(r"^0*(\d\d)(\d\d)(\d\d)([.,]\d*)?$", "$1:$2:$3$4")
            )
            return self._of_day(padded, date, labels)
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

    def _iso(self, cells: pl.Series) -> Times | None:
        """The usual form, many times faster than the general way."""
        first = cells[0] if len(cells) else None
        found = _ISO.fullmatch(first or "")
        if not found or self._mapping.time_zone or not 1700 < int(found[0][:4]) < 2200:
            return None
        moments = cells.str.to_datetime(
            f"%Y-%m-%d{found[1]}%H:%M:%S%.f{found[3]}", time_unit="ns", strict=False, cache=False
        )
        ticks = moments.dt.replace_time_zone(None).cast(pl.Int64)
        if ticks.null_count() != cells.null_count() or not cells.str.starts_with(found[0][:2]).all():
            return None
        epoch = int(_typical(ticks) / 1e9)
        return Times(((ticks - epoch * 10**9) / 1e9).alias("time"), Clock(epoch))

    def _calendar(self, cells: pl.Series, index: int) -> Times:
        written, given = Written(cells), cells.is_not_null()
        order = self._order(written, given, index) if written.in_doubt.any() else None
        whole = written.whole(order)
        self._grid.refuse_first(
            index,
            given & whole.is_null(),
            f"is not {FORMS}" if order is None else f"is no date with the {_NAMES[order]}",
        )
        if zone := self._mapping.time_zone:
            local = (
                (whole * 1000)
                .cast(pl.Datetime("ms"))
                .dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
            )
            whole = whole.zip_with(written.zoned, local.cast(pl.Int64) // 1000)
            self._refuse(
                given & whole.is_null(),
                f"came twice or never in {zone}, as the clocks changed; give it an offset",
            )
        times = _on_clock(whole, written.fraction)
        if not zone and written.zoned.any() and (bare := given & ~written.zoned).any():
            message = (
                f"Some times name a zone, but line {self._grid.cells['line'].filter(bare)[0]} and any like "
                "it do not, and were read as UTC. If that is wrong, give the time zone."
            )
            times.notices.append(Notice("no_zone", message))
        return times

    def _order(self, written: Written, given: pl.Series, index: int) -> str:
        """One for the whole column, from the mapping, from a pattern in the header, or as the only
        one that fits."""
        pattern = re.search(r"dd\W?mm|mm\W?dd\W?yy|yy\W?mm", self._grid.headers[index].lower())
        if chosen := self._mapping.date_order or (
            pattern and {"d": "dmy", "m": "mdy", "y": "ymd"}[pattern[0][0]]
        ):
            return chosen
        readings = {order: written.whole(order) for order in ORDERS}
        fitting = [order for order, whole in readings.items() if whole.count() == given.sum()]
        if not fitting:
            return max(readings, key=lambda order: readings[order].count())
        differing = readings[fitting[0]] != readings[fitting[-1]]
        for other in fitting[1:-1]:
            differing |= readings[fitting[0]] != readings[other]
        try:
            self._grid.refuse_first(
                index,
                differing,
                f"could be {' or '.join(_NAMES[order] for order in fitting)}; give the order of "
                f"dates, {' or '.join(fitting)}",
            )
        except InputError as error:
            raise InputError(str(error), field="date_order") from None
        return fitting[0]

    def _dates(self, date: int | None) -> pl.Series | None:
        """As text that a time of day can follow."""
        if date is None or not (cells := present(self._grid.text(date))).count():
            return None
        serial = cells.str.extract(r"^(\d{5})(?:[.,]0+)?$").cast(pl.Int32, strict=False)
        spelt = (serial - int(DAY_NUMBERS[SPREADSHEET])).cast(pl.Date).cast(pl.String).fill_null(cells)
        spelt = spelt.str.replace(r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3").str.replace(
            r"^(\d\d)(\d\d)(\d\d)$", "$1/$2/$3"
        )
        return spelt.str.replace(r"[T ]00:00(:00(\.0+)?)?Z?$", "")

    def _of_day(self, cells: pl.Series, date: int | None, labels: pl.Series | None) -> Times:
        parts = cells.str.to_lowercase().str.extract_groups(TIME_OF_DAY).struct.unnest()
        clock = parts.select(**clock_columns())
        self._refuse(
            cells.is_not_null() & (parts["hour"].is_null() | clock["of_day"].is_null()),
            "is not a time of day, as the other times are",
        )
        if date is not None and (dates := self._dates(date)) is not None:
            return replace(self._calendar(dates + " " + cells, date), used_date=True)
        seconds = (clock["of_day"] + clock["part"]).set(cells.is_null(), None).alias("time")
        short = bool(parts["second"].is_null().all() and parts["half"].is_null().all())
        return self._undated(seconds, labels, " They were read as hours and minutes." * short)

    def _undated(self, seconds: pl.Series, labels: pl.Series | None, remark: str = "") -> Times:
        days = self._days_passed(seconds, labels)
        passed = ", and they pass midnight" * bool(days.any())
        notice = Notice(
            "no_date",
            f"The times have no date, so they are given in seconds from the first midnight{passed}.{remark}",
        )
        return Times(seconds + DAY * days, Clock(None), undated=True, notices=[notice])

    def _days_passed(self, seconds: pl.Series, labels: pl.Series | None) -> np.ndarray:
        values = seconds.forward_fill().backward_fill().to_numpy()
        steps, ordered = np.diff(values), np.unique(values)
        if not len(steps) or steps.min() >= 0 or ordered[-1] >= DAY:
            return np.zeros(len(values))
        # Under twelve hours of data can be put in order round the clock, whatever the order of the rows.
        gaps = np.diff(ordered, append=ordered[0] + DAY)
        if gaps.max() > DAY / 2:
            return 1.0 * (values <= ordered[np.argmax(gaps)]) * (np.argmax(gaps) < len(gaps) - 1)
        back = steps < -DAY / 2
        if labels is None:
            own = back
        else:
            rows = pl.DataFrame({"time": values, "label": labels})
            own = (
                rows.select(pl.col("time").diff().over("label").fill_null(0) < -DAY / 2)
                .to_series()
                .to_numpy()
            )
        if not own.any():
            return np.zeros(len(values))
        muddled = (steps > DAY / 2) | ((steps < -600) & ~back)
        self._refuse(
            pl.Series(np.append(False, muddled)),
            "is out of order among times that pass midnight, so its day is unknown; add a date column",
        )
        return np.append(0, np.cumsum(back)).astype(float)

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
        return _on_clock(seconds.floor().cast(pl.Int64), (seconds - seconds.floor()).round(3))

    def _of_no_unit(self, values: pl.Series, date: int | None, labels: pl.Series | None) -> Times:
        """Plain seconds, unless they look like days or a clock."""
        known = values.drop_nulls().to_numpy()
        if not len(known):
            return Times(values, Clock(None))
        distinct, least, most = np.unique(known[:_SAMPLE]), float(known.min()), float(known.max())
        unit = day_unit(least, most)
        odds = odds_of_days(distinct, most - least, unit) if unit else None
        is_date = re.match(r"(?i)\W*date", self._grid.headers[self._index])
        if odds == Odds.SURE or (is_date and unit == SPREADSHEET):
            notice = Notice("spreadsheet_dates", "The times were read as a spreadsheet's day numbers.")
            return replace(self._day_numbers(values, SPREADSHEET), notices=[notice])
        if unit and odds == Odds.EVEN:
            self._ask_unit(values, _DAYS[unit], unit)
        packable = (least >= 10_000 or date is not None) and could_be_packed(distinct)
        if packable and (skips_like_a_clock(distinct) or (date is not None and least > DAY)):
            self._ask_unit(values, "hours, minutes and seconds run together", PACKED_CLOCK)
        times = self._plain(values, date, labels)
        if unit and odds == Odds.SLIGHT and not times.used_date:
            message = (
                f"The times were read as seconds, but each could be {_DAYS[unit]}. If so, name or map the "
                f"column time_{unit}; time_s ends this warning."
            )
            times.notices.append(Notice("maybe_days", message))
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

    def _numeric(
        self, text: pl.Series, values: pl.Series, date: int | None, labels: pl.Series | None
    ) -> Times:
        if self._unit in DAY_NUMBERS:
            return self._day_numbers(values, self._unit)
        factor, typical = UNITS["time"].get(self._unit or "", 1.0), _typical(values)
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
            self._refuse(stray & (values != 0), "is not a Unix time before 2286, in the unit of the others")
            whole = whole.set(stray, None)
        times = _on_clock(whole, fraction)
        like_hours = re.fullmatch(r"20\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d", f"{typical:.0f}")
        if not self._unit and (typical / ticks < _UNIX_DOUBTED_BEFORE or like_hours):
            message = (
                f"The times were read as Unix times, about {str(times.clock.show(0.0))[:10]}. If that is "
                "wrong, name or map their unit, as in time_ms, or write them as 2021-05-05T09:35:00."
            )
            times.notices.append(Notice("maybe_not_unix", message))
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
            return replace(plain, notices=[Notice("dates_unread", message)])
        known = seconds.drop_nulls().to_numpy()
        if not self._unit and known.max() <= 2400 and (known % 100 < 60).all() and (known % 1 == 0).all():
            self._refuse(
                seconds >= 100,
                "could be seconds or hours and minutes; map it to time_s, or write it as 09:35",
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

"""Times that are written out, as dates or times of day."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from estimation.files.grid import Grid
from estimation.files.headers import Role
from estimation.files.mapping import GPS_TIME, Mapping
from estimation.files.messages import InputError, Notice
from estimation.files.numbers import present
from estimation.files.times.ambiguity import DAY
from estimation.files.times.calendar import ORDERS, TIME_OF_DAY, Written, clock_columns
from estimation.files.times.clock import FORMS, Clock
from estimation.files.units import DAY_NUMBERS, SPREADSHEET

SAMPLE = 2000
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d{1,9})?(Z?)")
# A time of day that was kept as a moment is on the first day of its program's calendar.
NO_DAY = r"^(1899-12-3[01]|19(00|04|70)-01-01)[T ]"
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
    warnings: list[Notice] = field(default_factory=list)


def typical_of(values: pl.Series) -> float:
    known = values.drop_nulls()
    return float(np.median(known.gather_every(len(known) // SAMPLE + 1).to_numpy())) if len(known) else 0.0


def on_clock(whole: pl.Series, fraction: pl.Series) -> Times:
    epoch = int(typical_of(whole))
    return Times(((whole - epoch) + fraction).alias("time"), Clock(epoch))


def no_date(ending: str = ".") -> Notice:
    message = f"The times have no date, so they are given in seconds from the first midnight{ending}"
    return Notice("no_date", f"{message} A mapping's date gives them one.")


class WrittenTimeReader:
    def __init__(self, grid: Grid, index: int, role: Role, style: tuple[str, bool], mapping: Mapping) -> None:
        self._grid = grid
        self._index = index
        self._unit = role.unit
        self._style = style
        self._mapping = mapping
        self._zone = None if mapping.time_zone == GPS_TIME else mapping.time_zone

    def _refuse(self, faulty: pl.Series, problem: str) -> None:
        self._grid.refuse_first(self._index, faulty, problem)

    def _iso(self, cells: pl.Series) -> Times | None:
        """Fast path for ISO 8601; None if the cells are in another form."""
        first = cells[0] if len(cells) else None
        found = _ISO.fullmatch(first or "")
        if not found or self._zone or not 1700 < int(found[0][:4]) < 2200:
            return None
        moments = cells.str.to_datetime(
            f"%Y-%m-%d{found[1]}%H:%M:%S%.f{found[3]}", time_unit="ns", strict=False, cache=False
        )
        ticks = moments.dt.replace_time_zone(None).cast(pl.Int64)
        if ticks.null_count() != cells.null_count() or not cells.str.starts_with(found[0][:2]).all():
            return None
        epoch = int(typical_of(ticks) / 1e9)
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
        if zone := self._zone:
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
        times = on_clock(whole, written.fraction)
        if not zone and written.zoned.any() and (bare := given & ~written.zoned).any():
            message = (
                f"Some times name a zone, but line {self._grid.cells['line'].filter(bare)[0]} and any like "
                "it do not, and were read as UTC. If that is wrong, give the time zone."
            )
            times.warnings.append(Notice("no_zone", message))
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
        """The date column as text, ready to have a time of day appended."""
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
        return self._undated(seconds, labels, " They were read as hours and minutes." if short else "")

    def _undated(self, seconds: pl.Series, labels: pl.Series | None, remark: str = "") -> Times:
        days = self._days_passed(seconds, labels)
        passed = ", and they pass midnight" if days.any() else ""
        warning = no_date(f"{passed}.{remark}")
        return Times(seconds + DAY * days, Clock(None), undated=True, warnings=[warning])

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

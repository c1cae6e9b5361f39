"""What the readers of line-by-line recordings share."""

import datetime
import io
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.files.formats.native import damaged, grid_of
from estimation.files.grid import ROWS_AT_ONCE, Grid, Reading
from estimation.files.limits import MAX_LINE, check_size
from estimation.files.messages import InputError, Notice, listing
from estimation.files.times.ambiguity import DAY

NO_FIX = "no fix"


class Rows:
    """Rows that come one at a time, each starting with its line. They are kept as columns, to save memory."""

    def __init__(self, **columns: type) -> None:
        self.count = 0
        self._schema = pl.Schema({"line": int, **columns})
        self._batch: list[tuple[Any, ...]] = []
        self._frames: list[pl.DataFrame] = []

    def add(self, *row: Any) -> None:
        self._batch.append(row)
        self.count += 1
        if len(self._batch) == ROWS_AT_ONCE:
            self._pack()

    def _pack(self) -> None:
        check_size(self.count, len(self._schema))
        self._frames.append(pl.DataFrame(self._batch, self._schema, orient="row"))
        self._batch = []

    def frame(self) -> pl.DataFrame:
        self._pack()
        return pl.concat(self._frames)


class Faults:
    """The records of a file that give no row."""

    def __init__(self, noun: str = "line", place: str = "line") -> None:
        self._noun, self._place = noun, place
        self._damaged = array("q")
        self.warnings: list[Notice] = []

    def damage(self, line: int) -> None:
        self._damaged.append(line)
        check_size(len(self._damaged), 1)

    def grid(self, rows: pl.DataFrame, nothing: str, spare: Sequence[str] = (), **notes: Any) -> Grid:
        """Rows that have a `reason` are left out, and `nothing` is the refusal of a file with no others.

        `spare` columns are read only if the user maps them.
        """
        if "reason" not in rows.columns:
            rows = rows.with_columns(reason=pl.lit(None, pl.String))
        left_out = rows.select("line", "reason").drop_nulls()
        if left_out.height == rows.height:
            causes = [
                f"{count:,} with {reason}" for reason, count in left_out["reason"].value_counts().rows()
            ]
            if self._damaged:
                causes.append(
                    f"{len(self._damaged):,} damaged, the first at {self._place} {min(self._damaged):,}"
                )
            raise InputError(
                f"{nothing} (of its {self._noun}s, {listing(sorted(causes))})" if causes else nothing
            )
        warnings = [*self.warnings, *damaged(sorted(self._damaged), self._noun, self._place)]
        kept = rows.filter(pl.col("reason").is_null()).drop("reason")
        if unread := {name: None for name in spare if kept[name].count()}:
            notes["implied"] = {"columns": unread}
        return grid_of(kept, left_out=left_out, warnings=warnings, **notes)


def lines_of(content: bytes, reading: Reading, rows: Rows) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, until a preview has enough `rows`."""
    stream = io.BytesIO(content)
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE + 1), b""), 1):
        if len(line) > MAX_LINE:
            raise InputError(f"line {number} is longer than the limit of {MAX_LINE // 2**20} MiB")
        if number % ROWS_AT_ONCE == 0:
            reading.progress(stream.tell() / len(content))
        if reading.most_rows and rows.count >= reading.most_rows:
            return
        if line := line.strip():
            yield number, line.decode(errors="replace")


def number(value: Any, least: float = -1e9, most: float = 1e9) -> float:
    """Raises ValueError for anything but a number within the limits."""
    if not isinstance(value, str | int | float) or not least <= (found := float(value)) <= most:
        raise ValueError
    return found


def optional(value: Any, least: float = -1e9, most: float = 1e9) -> float | None:
    """For a field that a record can do without."""
    try:
        return None if value is None or value == "" else number(value, least, most)
    except ValueError:
        return None


def time_of_day(text: str) -> float:
    """From hhmmss, perhaps with a fraction."""
    if not text[:6].isdigit() or len(text) < 6 or text[6:7] not in ("", "."):
        raise ValueError
    return 3600 * number(text[:2], 0, 23) + 60 * number(text[2:4], 0, 59) + number(text[4:], 0, 61)


def midnight(year: int, month: int, day: int) -> float:
    """As a Unix time. A year of two digits is from 1980, when GPS began."""
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    if not (1980 <= year <= 2200 and 0 < month <= 12 and 0 < day <= 31):
        raise ValueError
    return datetime.datetime(year, month, day, tzinfo=datetime.UTC).timestamp()


def from_minutes(text: str, letter: str, letters: str) -> float:
    """Degrees, from dddmm.mmm and one of two `letters`, of which the second is negative."""
    degrees, minutes = divmod(number(text, 0, 9000 if letters == "NS" else 18_000), 100)
    if minutes > 60 or len(letter) != 1:
        raise ValueError
    return (degrees + minutes / 60) * (1, -1)[letters.index(letter)]


def past_midnights(seconds: FloatArray) -> FloatArray:
    """Times of day in the order of a log, counted from its first midnight."""
    steps = np.diff(seconds, prepend=seconds[:1])
    # A late record may still have the day before's time.
    days = np.cumsum((steps < -DAY / 2) * 1.0 - (steps > DAY - 3600))
    return seconds + DAY * (days - days.min(initial=0))

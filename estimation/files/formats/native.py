"""What a recording's own format gives the reader: rows under our column names, sensors and notes."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl
import polars.selectors as cs

from estimation.files.grid import Grid, Reading
from estimation.files.limits import check_size
from estimation.files.messages import Notice, counted


@dataclass(frozen=True)
class Format:
    """`recognises` is given the whole file, and must be quick to say no. A `binary` format gets the bytes as
    they are, and any other gets UTF-8 whose lines end in a line feed."""

    title: str
    recognises: Callable[[bytes], bool]
    read: Callable[[bytes, Reading], Grid]
    binary: bool = False


def grid_of(rows: pl.DataFrame, always: Sequence[str] = (), **notes: Any) -> Grid:
    """`rows` has a `line` that grows, and columns named as a file's would be, such as `time_s` or `range_nm`.

    Columns with no value are dropped, but for those in `always`. `notes` are further fields of the Grid.
    """
    check_size(rows.height, rows.width)
    rows = rows.with_columns(cs.float().fill_nan(None))
    headers = [
        each.name for each in rows.drop("line") if each.count() or each.name in always or rows.is_empty()
    ]
    cells = rows.select(
        pl.col("line").cast(pl.Int64), *(pl.col(name).alias(str(at)) for at, name in enumerate(headers))
    )
    return Grid(headers, cells, **notes)


def damaged(places: Sequence[int], noun: str = "line", place: str = "line") -> list[Notice]:
    """Count what could not be decoded. `places` are in order, and `place` says what they count."""
    if not len(places):
        return []
    message = (
        f"{counted(len(places), f'damaged or incomplete {noun}')} could not be read, the first at {place} "
        f"{places[0]:,}. The rest of the file was read."
    )
    return [Notice("damaged_records", message)]


def cut_short() -> Notice:
    return Notice("damaged_records", "The file is cut short. It was read as far as its last whole record.")


def track_labels(names: dict[Any, str]) -> list[str]:
    """A label for each numbered track: its name, made distinct."""
    named = {number: name.strip()[:80] or f"Track {number}" for number, name in names.items()}
    uses = Counter(named.values())
    return [name if uses[name] == 1 else f"{name} ({number})" for number, name in named.items()]

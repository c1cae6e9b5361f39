"""A file's cells, whatever its format, and finding the header among rows of them."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import polars as pl
import polars.selectors as cs

from webapp.tables.columns import OBSERVATION_COLUMNS, Column
from webapp.tables.headers import names_a_column, role_of
from webapp.tables.limits import check_size
from webapp.tables.mapping import AS_IT_COMES, Mapping
from webapp.tables.messages import InputError, Notice, quoted

HEADER_WITHIN = 200
ROWS_AT_ONCE = 50_000
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Reading:
    """What is being read, and how. With `most_rows`, only the start of each file is."""

    known: dict[str, Column]
    mapping: Mapping = AS_IT_COMES
    most_rows: int | None = None
    progress: Callable[[float], None] = lambda _: None

    def score(self, cells: Sequence[str]) -> int:
        """How many of these cells name a column."""
        return sum(
            cell in self.mapping.columns or (0 < len(cell) <= 80 and names_a_column(cell, self.known))
            for cell in cells
        )

    def within(self, start: float, end: float) -> "Reading":
        return replace(self, progress=lambda done: self.progress(start + done * (end - start)))


@dataclass(frozen=True)
class Grid:
    """`cells` has a `line` column, then "0", "1", … for the headers: trimmed text or numbers, and
    null if blank.

    Where a format has no lines, `line` counts its records. `comma_may_group` says that 1,234 could be either.
    """

    headers: list[str]
    cells: pl.DataFrame
    comma_may_group: bool = True
    notices: list[Notice] = field(default_factory=list)

    def column(self, index: int) -> pl.Series:
        return self.cells[str(index)]

    def text(self, index: int) -> pl.Series:
        return self.column(index).cast(pl.String)

    def refuse_first(self, index: int, faulty: pl.Series, problem: str) -> None:
        """Raise for the first faulty cell of a column, if there is one."""
        if faulty.any():
            rows = faulty.fill_null(False).arg_true()
            cell, others = self.column(index)[rows[0]], f" ({len(rows) - 1:,} more like it)" * (len(rows) > 1)
            shown = f"{cell:.15g}" if isinstance(cell, float) else cell
            raise InputError(
                f"line {self.cells['line'][rows[0]]}, column {quoted(self.headers[index])}: "
                f"{quoted(shown)} {problem}{others}"
            )


def could_be_headers(cells: Sequence[str]) -> bool:
    named = [cell for cell in cells if cell]
    return len(named) >= 2 and not any(_NUMERIC.match(cell) for cell in named)


def no_header(start: str, known: dict[str, Column]) -> InputError:
    names = ", ".join(itertools.islice((name for name in known if name != "date"), 5))
    return InputError(
        f"no header found: the file starts {quoted(start, 60)}. It needs a line that names its "
        f"columns ({names}, …)"
    )


def header_among(rows: Sequence[Sequence[str]], reading: Reading) -> int | None:
    """The first row that names the most known columns; or else the first of words that is as wide as any."""
    scores = [reading.score(row) for row in rows]
    if any(scores):
        return scores.index(max(scores))
    widths = [sum(map(bool, row)) for row in rows]
    return next(
        (
            index
            for index, row in enumerate(rows[:-1])
            if could_be_headers(row) and widths[index] == max(widths)
        ),
        None,
    )


def with_units(headers: list[str], below: Sequence[str], reading: Reading) -> list[str] | None:
    """The headers with the units that the next row gives, or None if that row is no row of units."""
    cells = [cell.lstrip("#").strip().strip("()[]") for cell in below[: len(headers)]]
    if any(_NUMERIC.match(cell) and cell != "1" for cell in cells):
        return None
    units = [
        "" if cell.lower() in ("-", "–", "1", "n/a", "none", "text", "string", "id") else cell
        for cell in cells
    ]
    joined = [
        f"{header} ({unit})" if unit else header for header, unit in itertools.zip_longest(headers, units)
    ]

    def is_unit(unit: str) -> bool:
        for name in ("range", "lat", "time"):
            with contextlib.suppress(InputError):
                if unit and role_of(f"{name} ({unit})", OBSERVATION_COLUMNS):
                    return True
        return False

    # A sensor may be named m, but a unit stands under something that is measured.
    measured = [unit for header, unit in zip(headers, units, strict=False) if not _is_label(header, reading)]
    return joined if any(map(is_unit, measured)) else None


def _is_label(header: str, reading: Reading) -> bool:
    try:
        role = role_of(header, reading.known)
    except InputError:
        return False
    return role is not None and reading.known[role.name].dimension == "label"


def text_frame(rows: Iterable[tuple[int, Sequence[str | None]]], width: int) -> pl.DataFrame:
    """Numbered rows of `width` cells."""
    chunks, count, rows = [], 0, iter(rows)
    schema = pl.Schema({"line": pl.Int64(), **{str(index): pl.String() for index in range(width)}})
    while batch := list(itertools.islice(rows, min(ROWS_AT_ONCE, _CELLS_AT_ONCE // width))):
        check_size(count := count + len(batch), width)
        lines, cells = zip(*batch, strict=True)
        chunks.append(pl.DataFrame([lines, *zip(*cells, strict=True)], schema, orient="col"))
    return pl.concat([pl.DataFrame(schema=schema), *chunks])


def trimmed(cells: pl.DataFrame) -> pl.DataFrame:
    text = cs.string().str.strip_chars()
    return cells.with_columns(pl.when(text != "").then(text))


def without_furniture(cells: pl.DataFrame, repeats: Iterable[Sequence[str]]) -> pl.DataFrame:
    """Without blank rows, and without the header and the rows about it where files were joined."""
    width = cells.width - 1
    drop = [pl.all_horizontal(pl.exclude("line").is_null())]
    for row in repeats:
        filled = [(index, cell) for index, cell in enumerate(row[:width]) if cell]
        if filled and all(cells.schema[str(index)] == pl.String for index, _ in filled):
            same = [
                pl.col(str(index)).str.strip_chars_start("# ").eq_missing(cell.lstrip("# "))
                for index, cell in filled
            ]
            if cells.select(same[0].any()).item():
                blank = (pl.col(str(index)).is_null() for index in set(range(width)) - dict(filled).keys())
                drop.append(pl.all_horizontal(*same, *blank))
    dropped = cells.select(pl.any_horizontal(drop)).to_series()
    return cells.filter(~dropped) if dropped.any() else cells


def grid_of_rows(rows: Iterable[tuple[int, list[str]]], reading: Reading) -> Grid | None:
    """From numbered rows of text, which may be ragged. None if there is no header."""
    rows = (row for row in rows if any(row[1]))
    head = list(itertools.islice(rows, HEADER_WITHIN))
    place = header_among([cells for _, cells in head], reading)
    if place is None:
        return None
    headers = [cell.lstrip("# ") if not index else cell for index, cell in enumerate(head[place][1])]
    while not headers[-1]:
        headers.pop()
    width = len(headers)
    united = with_units(headers, head[place + 1][1], reading) if place + 1 < len(head) else None
    start = place + 1 + bool(united)
    body = itertools.islice(itertools.chain(head[start:], rows), reading.most_rows)
    cells = text_frame(((line, (row + [""] * width)[:width]) for line, row in body), width)
    return Grid(united or headers, without_furniture(trimmed(cells), (row for _, row in head[:start])))

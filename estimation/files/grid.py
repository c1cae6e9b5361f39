"""A file's cells, whatever its format."""

import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl
import polars.selectors as cs

from estimation.files.columns import Column
from estimation.files.headers import mapped_role, names_a_column, role_of
from estimation.files.limits import check_size
from estimation.files.mapping import AS_IT_COMES, Mapping
from estimation.files.messages import InputError, Notice, quoted

ROWS_AT_ONCE = 50_000
_CELLS_AT_ONCE = 1_000_000


def unwatched(done: float) -> None:
    """The progress of work that nobody follows."""


@dataclass(frozen=True)
class Reading:
    """What is being read, and how. With `most_rows`, only the start of each file is."""

    known: dict[str, Column]
    mapping: Mapping = AS_IT_COMES
    most_rows: int | None = None
    progress: Callable[[float], None] = unwatched

    def score(self, cells: Sequence[str]) -> int:
        """How many of these cells name a column."""
        return sum(
            cell in self.mapping.columns or (0 < len(cell) <= 80 and names_a_column(cell, self.known))
            for cell in cells
        )

    def implying(self, implied: dict[str, Any], headers: Collection[str] = ()) -> "Reading":
        """Fill in the mapping with what a format implies, where the user has said nothing of `headers`."""
        if not implied:
            return self
        given = self.mapping.columns
        taken = {
            mapped_role(header, role, self.known).name
            for header, role in given.items()
            if role and header in headers
        }
        columns = {}
        for header, text in implied.get("columns", {}).items():
            role = role_of(text, self.known) if text else None
            columns[header] = text if role and role.name not in taken else None
        parts = implied | self.mapping.given | {"columns": columns | given}
        return replace(self, mapping=self.mapping.model_copy(update=parts))

    def within(self, start: float, end: float) -> "Reading":
        return replace(self, progress=lambda done: self.progress(start + done * (end - start)))


@dataclass(frozen=True)
class Grid:
    """`cells` has a `line` column, then "0", "1", … for the headers: trimmed text or numbers, and
    null if blank.

    Where a format has no lines, `line` counts its records. `comma_may_group` says that 1,234 could be either.
    `above` has the lines over the header that look like data. `distinct` has, for some columns, every value
    that they hold, and perhaps more.

    The rest is what a known `format` says beside its cells. `implied` holds parts of a mapping, which the
    user's outrank. `sensors` holds fields of SensorSpec; one with no name stands for all the others, and a
    lone one's name labels a file with no sensor column. `left_out` has the `line` and `reason` of records
    that are not in `cells`. `undated` times are seconds from the first midnight.
    """

    headers: list[str]
    cells: pl.DataFrame
    comma_may_group: bool = True
    warnings: list[Notice] = field(default_factory=list)
    above: list[int] = field(default_factory=list)
    distinct: dict[int, pl.Series] = field(default_factory=dict)
    format: str = ""
    implied: dict[str, Any] = field(default_factory=dict)
    sensors: list[dict[str, Any]] = field(default_factory=list)
    left_out: pl.DataFrame | None = None
    undated: bool = False
    # What an ASTERIX recording's labels rest on, so that those of several files can be made to agree.
    clues: pl.DataFrame | None = None

    def column(self, index: int) -> pl.Series:
        return self.cells[str(index)]

    def text(self, index: int) -> pl.Series:
        return self.column(index).cast(pl.String)

    def with_column(self, index: int, cells: pl.Series) -> "Grid":
        return replace(self, cells=self.cells.with_columns(cells.alias(str(index))))

    def without(self, rows: pl.Series, reason: str) -> "Grid":
        gone = self.cells.filter(rows).select("line", reason=pl.lit(reason))
        left_out = gone if self.left_out is None else pl.concat([self.left_out, gone])
        return replace(self, cells=self.cells.filter(~rows), left_out=left_out)

    def refuse_first(self, index: int, faulty: pl.Series, problem: str) -> None:
        """Raise for the first faulty cell of a column, if there is one."""
        if faulty.any():
            rows = faulty.fill_null(False).arg_true()
            cell = self.column(index)[rows[0]]
            others = f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
            shown = f"{cell:.15g}" if isinstance(cell, float) else cell
            raise InputError(
                f"line {self.cells['line'][rows[0]]}, column {quoted(self.headers[index])}: "
                f"{quoted(shown)} {problem}{others}"
            )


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

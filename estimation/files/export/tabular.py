"""Tables as JSON rows, CSV, xlsx and Parquet, at full precision."""

import io
from collections.abc import Iterator
from typing import Any

import polars as pl
import polars.selectors as cs

from estimation.files.export import xlsx
from estimation.files.limits import announce

# A spreadsheet runs a cell that starts with one of these.
FORMULA_START = "[=+@\t\r-]"
_ROWS_AT_ONCE = 20_000


def _with_text_times(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(cs.datetime().dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"))


def to_rows(table: pl.DataFrame) -> list[dict[str, Any]]:
    return _with_text_times(table).to_dicts()


def csv_pieces(table: pl.DataFrame) -> Iterator[bytes]:
    """UTF-8 CSV, with an apostrophe before any label that a spreadsheet would take for a formula."""
    announce(table.height * table.width)
    for start in range(0, max(table.height, 1), _ROWS_AT_ONCE):
        rows = table.slice(start, _ROWS_AT_ONCE)
        guarded = rows.with_columns(cs.string().str.replace(f"^({FORMULA_START})", "'$1"))
        yield _with_text_times(guarded).write_csv(include_header=not start).encode()


def to_csv(table: pl.DataFrame) -> bytes:
    return b"".join(csv_pieces(table))


def xlsx_pieces(table: pl.DataFrame, title: str) -> Iterator[bytes]:
    """Times are text, since a spreadsheet's dates stop at the millisecond."""
    return xlsx.workbook(_with_text_times(table), title)


def to_parquet(table: pl.DataFrame, **options: Any) -> bytes:
    content = io.BytesIO()
    table.write_parquet(content, **options)
    return content.getvalue()

"""Tables as JSON rows, CSV, xlsx and Parquet, at full precision."""

import io
from typing import Any

import polars as pl
import polars.selectors as cs

from webapp.tables import xlsx

# A spreadsheet runs a cell that starts with one of these.
FORMULA_START = "[=+@\t\r-]"


def _with_text_times(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(cs.datetime().dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"))


def to_rows(table: pl.DataFrame) -> list[dict[str, Any]]:
    return _with_text_times(table).to_dicts()


def to_csv(table: pl.DataFrame) -> bytes:
    """UTF-8 CSV, with an apostrophe before any label that a spreadsheet would take for a formula."""
    guarded = table.with_columns(cs.string().str.replace(f"^({FORMULA_START})", "'$1"))
    return _with_text_times(guarded).write_csv().encode()


def to_xlsx(table: pl.DataFrame, title: str) -> bytes:
    """Times are text, since a spreadsheet's dates stop at the millisecond."""
    return xlsx.workbook(_with_text_times(table), title)


def to_parquet(table: pl.DataFrame) -> bytes:
    content = io.BytesIO()
    table.write_parquet(content)
    return content.getvalue()

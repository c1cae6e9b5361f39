"""Tables as JSON rows and as CSV, at full precision."""

from typing import Any

import polars as pl
import polars.selectors as cs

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

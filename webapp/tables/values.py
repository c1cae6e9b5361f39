"""Cells to numbers and labels. A blank is missing; anything else that does not parse is refused."""

import polars as pl

from webapp.tables.columns import DECIBELS, Column, Role
from webapp.tables.export import FORMULA_START
from webapp.tables.messages import InputError, quoted
from webapp.tables.text import Grid

MAX_LABEL = 100
UNNAMED_TARGET = "target"
_MISSING = ["", "nan", "na", "n/a", "#n/a", "null", "none", "-"]
# What AIS sends for "not available". Longitude 181 is a real place where longitudes run to 360.
_NO_LATITUDE = 91.0


def refuse_first(grid: Grid, index: int, faulty: pl.Series, problem: str) -> None:
    """Raise for the first faulty cell of a column, if there is one."""
    rows = faulty.fill_null(False).arg_true()
    if len(rows):
        line, cell = grid.cells["line"][rows[0]], grid.cells[str(index)][rows[0]]
        others = f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
        raise InputError(
            f"line {line}, column {quoted(grid.headers[index])}: {quoted(cell)} {problem}{others}"
        )


def present(cells: pl.Series) -> pl.Series:
    """The cells, with null for each that marks a missing value."""
    short = cells.str.len_bytes() <= 4
    if not short.any():
        return cells
    return cells.set(short & cells.str.to_lowercase().is_in(_MISSING), None)


def uses_decimal_comma(grid: Grid, numeric: list[int]) -> bool:
    """Decide for the whole file. `1,234` alone could be either, unless semicolons separate the cells."""
    commas = {
        index: grid.cells[str(index)].str.contains(r"^[-+−]?\d*,\d+([eE][-+]?\d+)?$") for index in numeric
    }
    commas = {index: found for index, found in commas.items() if found.any()}
    if not commas:
        return False
    index, found = next(iter(commas.items()))
    if any(grid.cells[str(each)].str.contains(r"^[-+−]?\d*\.\d+").any() for each in numeric):
        refuse_first(
            grid, index, found, "has a comma, while other numbers have a decimal point; use one style"
        )
    grouped = r"^[-+−]?[1-9]\d{0,2},\d{3}$"
    if grid.separator != ";" and all(
        grid.cells[str(each)].filter(mask).str.contains(grouped).all() for each, mask in commas.items()
    ):
        refuse_first(
            grid, index, found, "could hold a decimal comma or a thousands separator; remove the doubt"
        )
    return True


def number_text(cells: pl.Series, decimal_comma: bool) -> pl.Series:
    text = present(cells).str.replace("−", "-", literal=True)
    return text.str.replace(",", ".", literal=True) if decimal_comma else text


def read_numbers(grid: Grid, index: int, role: Role, column: Column, decimal_comma: bool) -> pl.Series:
    text = number_text(grid.cells[str(index)], decimal_comma)
    values = text.cast(pl.Float64, strict=False).alias(role.name)
    faulty = text.is_not_null() & ~values.is_finite().fill_null(False)
    if column.lenient:
        values = 10 ** (values / 10) if role.factor == DECIBELS else values * (role.factor or 1.0)
        return values.set(faulty | (values.abs() > 1e100).fill_null(False), float("nan")).alias(role.name)
    refuse_first(grid, index, faulty, "is not a number")
    values = values * (role.factor or 1.0)
    if role.name.endswith("lat"):
        values = values.set((values == _NO_LATITUDE).fill_null(False), None)
    unit = {"angle": "°", "length": " m", "area": " m²"}.get(column.dimension, "")
    if column.positive:
        refuse_first(grid, index, values < 1e-30, "must be above zero; leave it blank to have it estimated")
    # A right angle given in radians can round to just over 90°.
    slack = 1e-9 if role.factor not in (None, 1.0) else 0.0
    refuse_first(grid, index, values < column.least - slack, f"is below {column.least:g}{unit}")
    refuse_first(grid, index, values > column.most + slack, f"is above {column.most:g}{unit}")
    return values.clip(column.least, column.most)


def read_labels(grid: Grid, index: int, role: Role) -> pl.Series:
    cells = grid.cells[str(index)].alias(role.name)
    refuse_first(grid, index, cells.str.len_chars() > MAX_LABEL, f"is longer than {MAX_LABEL} characters")
    # Undo the guard that our own CSV export puts before a label that a spreadsheet would run.
    return cells.str.replace(f"^'({FORMULA_START})", "$1").set(cells == "", None)


def read_columns(grid: Grid, roles: dict[int, Role], known: dict[str, Column]) -> tuple[pl.DataFrame, bool]:
    """All columns but the time, in metres and degrees, and whether the file uses decimal commas."""
    dimensions = {index: known[role.name].dimension for index, role in roles.items()}
    decimal_comma = uses_decimal_comma(grid, [index for index in roles if dimensions[index] != "label"])
    columns = [
        read_labels(grid, index, role)
        if dimensions[index] == "label"
        else read_numbers(grid, index, role, known[role.name], decimal_comma)
        for index, role in roles.items()
        if dimensions[index] != "time"
    ]
    return pl.DataFrame([grid.cells["line"], *columns]), decimal_comma

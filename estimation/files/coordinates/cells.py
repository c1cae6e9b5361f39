"""Cells that say more than a number: hours of right ascension, a declination's side, an azimuth's north."""

from dataclasses import replace

import polars as pl

from estimation.files.angles import sexagesimal
from estimation.files.coordinates.directions import NORTH_OF
from estimation.files.grid import Grid
from estimation.files.headers import Role, header_words
from estimation.files.numbers import present
from estimation.files.units import HOURS

_SEXAGESIMAL = r"\d\s*[hHdD°º:\s]\s*\d|[hH]$"
_WITH_NORTH = r"(?i)^([\d.,]+)\s*[°º]?\s*\(?(m|t|mag|magnetic|true|grid)\)?$"


def with_plain_angles(grid: Grid, roles: dict[int, Role]) -> tuple[Grid, dict[int, Role]]:
    roles = dict(roles)
    for index, role in list(roles.items()):
        if role.name == "declination":
            grid = grid.with_column(index, _with_side(grid, index, taken=index + 1 in roles))
        if role.name not in ("ra", *NORTH_OF) or grid.column(index).dtype != pl.String:
            continue
        cells = present(grid.column(index))
        if role.name == "ra" and cells.str.contains(_SEXAGESIMAL).any():
            degrees = _right_ascensions(cells, role.unit)
            grid.refuse_first(index, cells.is_not_null() & degrees.is_null(), "is no right ascension")
            grid, roles[index] = grid.with_column(index, degrees), replace(role, unit="deg")
        elif role.name != "ra" and (north := cells.str.extract(_WITH_NORTH, 2)).count():
            roles = {at: each for at, each in roles.items() if each.name != NORTH_OF[role.name]}
            roles[len(grid.headers)] = Role(NORTH_OF[role.name], None, role.rank)
            grid = grid.with_column(index, cells.str.replace(_WITH_NORTH, "$1"))
            grid = replace(
                grid.with_column(len(grid.headers), north), headers=[*grid.headers, grid.headers[index]]
            )
    return grid, roles


def _with_side(grid: Grid, index: int, *, taken: bool) -> pl.Series:
    """East or west may stand in the cell, in the next column, or in the header."""
    cells, words = grid.column(index), set(header_words(grid.headers[index]))
    if cells.dtype == pl.String:
        cells = present(cells).str.replace(r"(?i)(e)ast$|(w)est$", "$1$2")
    text = present(cells.cast(pl.String))
    if index + 1 < len(grid.headers) and not taken:
        letters = present(grid.text(index + 1)).str.to_uppercase()
        if letters.count() and letters.is_in(["E", "W"]).all():
            return text + letters.fill_null("")
    if words & {"w", "west"} and not words & {"e", "east"}:
        westward = (text + "W").zip_with(~text.str.starts_with("-"), text.str.strip_prefix("-"))
        return text.zip_with(text.str.contains("(?i)^[EW]|[EW]$"), westward)
    return cells


def _right_ascensions(cells: pl.Series, unit: str | None) -> pl.Series:
    """In hours, unless the header or a cell says degrees, or a value is too large."""
    values = sexagesimal(cells.str.replace(r"(?i)h", "d"), "ra")
    in_degrees = (unit is not None and unit not in HOURS) or (unit is None and (values > 24).any())
    hours = cells.str.contains("[hH]") | (~cells.str.contains("[dD°º]") & (not in_degrees))
    return values * (1 + 14 * hours.cast(pl.Float64))

"""Numbers that have their unit beside them in the cell, as in 80.2 m."""

from dataclasses import replace

import polars as pl

from estimation.files.columns import Column
from estimation.files.grid import Grid
from estimation.files.headers import Role, unit_named
from estimation.files.messages import Notice, counted, quoted
from estimation.files.numbers import present
from estimation.files.units import UNITS

_DIMENSIONS = ("length", "angle", "speed", "duration", "time")
_NUMBER_THEN_UNIT = r"^(?<number>[-+−]?[\d.,' ]*\d(?:[eE][-+]?\d+)?)\s*(?<unit>[\p{L}/ ]{1,20})$"
_STARRED = r"^([-+]?[\d.,]+)\*$"
_SAMPLE = 200


def _stripped(grid: Grid, index: int, role: Role, dimension: str) -> tuple[pl.Series, Role] | None:
    cells = present(grid.column(index))
    parts = (
        cells.str.replace(r"^(?i:FL) ?(\d+)$", "$1 fl").str.extract_groups(_NUMBER_THEN_UNIT).struct.unnest()
    )
    factors, written = UNITS[dimension], parts["unit"].drop_nulls().unique(maintain_order=True).head(20)
    units = {each: unit for each in written if factors.get(unit := unit_named(each, dimension), 0) > 0}
    if not units:
        return None
    unit = role.unit or next(iter(units.values()))
    own = parts["unit"].replace_strict(
        {each: factors[name] for each, name in units.items()}, default=None, return_dtype=pl.Float64
    )
    numbers = parts["number"].zip_with(own.is_not_null(), cells)
    if not role.unit and factors[unit] != 1:
        bare = cells.str.contains(r"^[-+−]?[\d.,]*[1-9][\d.,]*$")
        grid.refuse_first(index, bare, f"has no unit, while others are in {unit}; name it in the header")
    if (other := (own != factors.get(unit)).fill_null(False)).any():
        if role.unit:
            grid.refuse_first(index, other, f"is not in {unit}, as its header or mapping says")
        values = numbers.cast(pl.Float64, strict=False)
        grid.refuse_first(index, other & values.is_null(), f"is not in {unit}, as the first cell is")
        numbers = (values * own / factors[unit]).cast(pl.String).zip_with(other, numbers)
    return numbers, replace(role, unit=unit)


def without_cell_units(
    grid: Grid, roles: dict[int, Role], known: dict[str, Column]
) -> tuple[Grid, dict[int, Role]]:
    """Move each such column's unit into its role. A star that flags a number is dropped too."""
    roles = dict(roles)
    for index, role in roles.items():
        cells, column = grid.column(index), known[role.name]
        if cells.dtype != pl.String or column.dimension not in _DIMENSIONS:
            continue
        if column.dimension == "time" and not cells.head(_SAMPLE).str.contains(r"^[\d.,]+\D*$").any():
            continue
        if not cells.str.contains(r"[\p{L}*]$|^(?i:FL)").any():
            continue
        if count := (starred := cells.str.contains(_STARRED)).sum():
            message = (
                f"A star after {counted(int(count), 'number')} in {quoted(grid.headers[index])}, from line "
                f"{grid.cells['line'].filter(starred)[0]}, was passed over. Remove any that it marks as bad."
            )
            grid = replace(
                grid.with_column(index, cells.str.replace(_STARRED, "$1")),
                warnings=[*grid.warnings, Notice("flagged_values", message)],
            )
        if found := _stripped(grid, index, role, column.dimension):
            grid, roles[index] = grid.with_column(index, found[0]), found[1]
    return grid, roles

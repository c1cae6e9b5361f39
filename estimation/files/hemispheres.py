"""A latitude's or longitude's hemisphere, where a column of its own gives it."""

import re
from dataclasses import replace

import polars as pl

from estimation.files.grid import Grid
from estimation.files.headers import Role
from estimation.files.numbers import present

_LETTERS = {"lat": {"N", "S"}, "lon": {"E", "W"}}
_WORDS = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W"}
_HEADERS = {
    "lat": re.compile(r"(?i)(^|[\W_])n[\W_]?s($|[\W_])|lat.*(hem|dir|ref|ind)|hem.*lat|^hem[a-z]*$"),
    "lon": re.compile(r"(?i)(^|[\W_])e[\W_]?w($|[\W_])|lon.*(hem|dir|ref|ind)|hem.*lon"),
}


def _letters(grid: Grid, index: int) -> pl.Series:
    return present(grid.column(index)).str.to_uppercase().replace(_WORDS)


def _holds_letters(grid: Grid, index: int, axis: str) -> bool:
    """Under a header that says so, a wrong letter is left for the reading of the angle to refuse."""
    cells = grid.column(index)
    if cells.dtype != pl.String:
        return False
    start = present(cells.drop_nulls().head(1000)).str.to_uppercase().replace(_WORDS).drop_nulls()
    if _HEADERS[axis].search(grid.headers[index]):
        return bool(len(start) and start.str.contains(r"^\p{L}$").any())
    allowed = _LETTERS[axis]
    return bool(len(start)) and set(start) <= allowed and set(_letters(grid, index).drop_nulls()) <= allowed


def _columns_of(grid: Grid, places: dict[str, int], free: list[int]) -> dict[int, int]:
    """Map each latitude or longitude column to the column of its hemisphere letters."""
    named, beside = {}, {}
    for axis, index in places.items():
        nearest = sorted(free, key=lambda other: abs(other - index - 0.25))
        for other in nearest:
            if _HEADERS[axis].search(grid.headers[other]) and _holds_letters(grid, other, axis):
                named[index] = other
                break
        if index + 1 in free and _holds_letters(grid, index + 1, axis):
            beside[index] = index + 1
    # One column of S alone may be a mode or a status.
    both = beside | named
    return both if len(both) == 2 else named


def with_hemispheres(grid: Grid, roles: dict[int, Role], ignored: set[str]) -> Grid:
    """Append each hemisphere letter to its angle. `ignored` has the headers that a mapping sets aside."""
    indices = {role.name: index for index, role in roles.items()}
    prefixes = [each for each in ("", "sensor_") if {f"{each}lat", f"{each}lon"} <= indices.keys()]
    cells = grid.cells
    for prefix in prefixes:
        places = {axis: indices[prefix + axis] for axis in _LETTERS}
        # With two places in a row, only its neighbours can be told to be one's own.
        reach = len(grid.headers) if len(prefixes) == 1 else 1
        free = [
            index
            for index, header in enumerate(grid.headers)
            if index not in roles
            and header not in ignored
            and min(abs(index - each) for each in places.values()) <= reach
        ]
        for index, other in _columns_of(grid, places, free).items():
            angles, letters = present(grid.text(index)), _letters(grid, other).fill_null("")
            # A minus sign may say the same again, and a letter in the cell outranks it.
            signed = angles.str.starts_with("-") & letters.is_in(["S", "W", ""])
            said = signed | angles.str.contains("(?i)^[NSEW]|[NSEW]$")
            joined = angles.zip_with(said.fill_null(True), angles.str.strip_suffix(".0") + letters)
            cells = cells.with_columns(joined.alias(str(index)))
    return replace(grid, cells=cells)

"""A column of EPSG codes or UTM zones, as a code for each row."""

import re

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.core.geometry.projections import code_of, coordinate_system
from estimation.files.covariances import first_given, numbers
from estimation.files.grid import Grid
from estimation.files.messages import Notice, quoted
from estimation.files.numbers import present

ZONE = re.compile(
    r"(?i)(?P<datum>wgs[\s_-]?84\W*)?(?:utm[\s_-]*)?(?:zone[\s_-]*)?(?P<zone>0?[1-9]|[1-5][0-9]|60)(?:\.0)?"
    r"\s*(?P<letter>north|south|[c-hj-np-x])?"
)
ZONE_HEADER = re.compile(r"(utm_?|grid_)?zone(_(number|no|num))?|utm")
LETTER_HEADER = re.compile(r"(?i)(utm|zone|lat(itude)?)?[\W_]*(zone[\W_]*letter|letter|band|hemi(sphere)?)")
_BANDS = "CDEFGHJKLMNPQRSTUVWX"
_NORTH, _SOUTH = 32_600, 32_700
# Metres of northing in a degree, and in how many degrees a band may be missed by that.
_DEGREE, _SLACK = 110_950.0, 0.4
_MOST_SYSTEMS = 200


def _zone_code(found: re.Match[str], northings: FloatArray) -> int | None:
    """S is the southern hemisphere, or the band from 32° to 40° N. Only a northing can tell."""
    zone, letter = int(found["zone"]), (found["letter"] or "").upper()
    if letter in ("N", "NORTH", "SOUTH") or (letter == "S" and found["datum"]):
        return zone + (_NORTH if letter[0] == "N" else _SOUTH)
    if not letter or not len(northings):
        return None
    south = -80 + 8 * _BANDS.index(letter)
    lat = (np.median(northings) - 1e7 * (south < 0)) / _DEGREE
    in_band = south - _SLACK < lat < south + (12 if letter == "X" else 8) + _SLACK
    if letter == "S":
        return None if in_band else zone + _SOUTH
    return zone + (_SOUTH if south < 0 else _NORTH) if in_band else None


def _with_letters(grid: Grid, cells: pl.Series) -> pl.Series:
    """A zone's band or hemisphere may have a column of its own."""
    for index, header in enumerate(grid.headers):
        if LETTER_HEADER.fullmatch(header):
            letters = grid.text(index).fill_null("").str.to_uppercase()
            letters = letters.replace({"S": "SOUTH"}) if "hemi" in header.lower() else letters
            return (cells + letters).zip_with(cells.str.contains(r"^\d\d?$").fill_null(False), cells)
    return cells


def read_codes(rows: pl.DataFrame, grid: Grid, index: int) -> tuple[pl.Series | None, list[Notice]]:
    """None if the zones leave it open."""
    cells, header = _with_letters(grid, present(rows["epsg"])), quoted(grid.headers[index])
    northings = first_given(numbers(rows, "north"), numbers(rows, "sensor_north"))
    distinct = cells.drop_nulls().unique(maintain_order=True)
    grid.refuse_first(
        index, cells.is_in(distinct[_MOST_SYSTEMS:].implode()), "is one coordinate system too many"
    )
    codes = {}
    notes: list[Notice] = []
    for cell in distinct:
        code = 4326 if re.fullmatch(r"(?i)wgs[\s_-]?(19)?84", cell) else code_of(cell)
        if zone := ZONE.fullmatch(cell):
            own = northings[(cells == cell).fill_null(False).to_numpy()]
            if (code := _zone_code(zone, own[~np.isnan(own)])) is None:
                number = int(zone["zone"])
                message = (
                    f"{header} has {quoted(cell)}, which does not settle the hemisphere, so east and north "
                    "were read as flat coordinates. Give the mapping a crs: for UTM on WGS 84, "
                    f"{_NORTH + number} in the north or {_SOUTH + number} in the south."
                )
                return None, [Notice("unread_column", message)]
            if not zone["datum"] and not notes:
                message = (
                    f"By a guess, {header} was read as UTM zones on WGS 84, so {quoted(cell)} is "
                    f"EPSG:{code}. For another datum, give the mapping a crs."
                )
                notes.append(Notice("column_guessed", message))
        try:
            codes[cell] = coordinate_system(code).code if code else None
        except ValueError as error:
            grid.refuse_first(index, cells == cell, f"cannot be used: {error}")
        if not code:
            grid.refuse_first(index, cells == cell, "is no EPSG code; write one like 32633 or EPSG:32633")
    if not codes:
        return None, []
    found = cells.replace_strict(codes, default=None, return_dtype=pl.Int64)
    return found.fill_null(found.max()) if len(set(codes.values())) == 1 else found, notes

"""The rows of a table that are no data: its header, titles, units and comments."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from estimation.files.columns import OBSERVATION_COLUMNS
from estimation.files.formats.headerless import given_headers, usual_width
from estimation.files.grid import Grid, Reading, text_frame, trimmed
from estimation.files.headers import claims, role_of
from estimation.files.messages import InputError, Notice, counted
from estimation.files.vocabulary import UNASSUMING

HEADER_WITHIN = 200
_NUMERIC = re.compile(r"[-+−]?[.,]?\d")
COMMENT_MARKS = ("#", "%")
_WITH_UNITS = ("length", "area", "angle", "time", "speed")
_NO_UNIT = ("", "-", "–", "1", "n/a", "none", "text", "string", "id")
_SPREADSHEET_ERROR = r"^(#{3,}|#\p{Lu}[\p{Lu}/0!?]+)$"


def could_be_headers(cells: Sequence[str]) -> bool:
    named = [cell for cell in cells if cell]
    return len(named) >= 2 and not any(_NUMERIC.match(cell) for cell in named)


def count_numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMERIC.match(cell)) for cell in cells)


def has_a_number(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[-+−]?[\d.,]+", cell) for cell in cells)


def is_data(cells: Sequence[str]) -> bool:
    """Whether a row above the header looks like one of a table, and not like a title or a comment."""
    return count_numbers(cells) >= 2 and not cells[0].startswith(COMMENT_MARKS)


def is_row(cells: Sequence[str], width: int) -> bool:
    """Whether it could be the first row of a table with no header."""
    return (
        len(cells) >= width
        and not any(cells[width:])
        and count_numbers(cells) > 0
        and not cells[0].startswith(COMMENT_MARKS)
    )


def header_among(rows: Sequence[Sequence[str]], reading: Reading) -> int | None:
    """The first row that names the most known columns; or else the first of words that is as wide as any."""
    widths = [sum(map(bool, row)) for row in rows]
    widest = max(widths, default=0)
    wordy = next(
        (index for index, row in enumerate(rows[:-1]) if could_be_headers(row) and widths[index] == widest),
        None,
    )
    # Under a row of words, one with numbers is data, even if it has a sensor named north.
    scores = [
        0 if wordy is not None and index > wordy and has_a_number(row) else reading.score(row)
        for index, row in enumerate(rows)
    ]
    return scores.index(max(scores)) if any(scores) else wordy


def dimension_of(header: str, reading: Reading) -> str | None:
    """By the header alone, since a mapping's keys depend on whether there is a row of units."""
    try:
        role = role_of(header, reading.known)
    except InputError:
        return None
    return reading.known[role.name].dimension if role and role.name not in UNASSUMING else None


def is_unit(text: str) -> bool:
    for name in ("range", "lat", "time"):
        with contextlib.suppress(InputError):
            if text and role_of(f"{name} ({text})", OBSERVATION_COLUMNS):
                return True
    return False


def with_units(headers: list[str], row: Sequence[str], reading: Reading) -> list[str] | None:
    """The headers with the units that a row beside them gives, or None if it is no row of units."""
    cells = [cell.lstrip("#%").strip().strip("()[]") for cell in row[: len(headers)]]
    cells += [""] * (len(headers) - len(cells))
    if any(cells) and not any(cell.strip("-–=") for cell in cells):
        return headers
    dimensions = [dimension_of(header, reading) for header in headers]
    commented = bool(row) and row[0].startswith(COMMENT_MARKS)
    for cell, dimension in zip(cells, dimensions, strict=True):
        if dimension in _WITH_UNITS:
            if _NUMERIC.match(cell) or cell.lower() in ("nan", "na", "nat", "null"):
                return None
        elif _NUMERIC.match(cell) and not commented and not re.fullmatch(r"1(/\D+)?", cell):
            return None
    units = ["" if cell.lower() in _NO_UNIT else cell for cell in cells]
    # A sensor or a status may be m, so a unit must stand under something that is measured, if any is known.
    telling = {*_WITH_UNITS, "ratio", "text"} | (set() if {"length", "angle"} & set(dimensions) else {None})
    if not any(is_unit(unit) for unit, each in zip(units, dimensions, strict=True) if each in telling):
        return None
    return [f"{header} ({unit})" if unit else header for header, unit in zip(headers, units, strict=True)]


def with_units_above(headers: list[str], row: Sequence[str], reading: Reading) -> list[str] | None:
    """Take units from the row above the header. It may be a title, so most measured columns need one."""
    cells = [cell.lstrip("#% ").strip("()[]") for cell in row]
    if len(cells) != len(headers):
        return None
    measured = [
        cell
        for header, cell in zip(headers, cells, strict=True)
        if dimension_of(header, reading) in _WITH_UNITS
    ]
    units, blanks = sum(map(is_unit, measured)), sum(cell.lower() in _NO_UNIT for cell in measured)
    fits = units + blanks >= len(measured) or units > max(len(measured) / 2, 1)
    return with_units(headers, row, reading) if fits else None


def dimensions_of(headers: list[str], reading: Reading) -> dict[int, str]:
    """Each column's dimension, as far as it is known yet."""
    with contextlib.suppress(InputError):
        found = claims(headers, reading.known, reading.mapping)
        return {index: reading.known[role.name].dimension for index, role in found.items()}
    return {}


def without_comments(grid: Grid, reading: Reading) -> Grid:
    """Drop comment rows. A label may start with #, so a row with values beside one is kept."""
    cells = grid.cells
    if cells.schema["0"] != pl.String:
        return grid
    first = grid.column(0)
    marked = (first.str.starts_with("#") | first.str.starts_with("%")).fill_null(False)
    if not marked.any():
        return grid
    dimensions = dimensions_of(grid.headers, reading)
    measured = [str(index) for index, dimension in dimensions.items() if dimension != "label"]
    values = [pl.col(name).cast(pl.String).str.contains(r"^\W?\s?\W?\d") for name in measured if name != "0"]
    kept = pl.any_horizontal(pl.lit(False), *values).fill_null(False)
    if "0" in measured:
        kept &= pl.col("0").str.contains(_SPREADSHEET_ERROR)
    cells = cells.filter(~marked | kept)
    odd = cells["line"].filter(cells["0"].str.starts_with("#"))
    warnings = list(grid.warnings)
    if "0" not in measured and 0 < len(odd) < cells.height:
        message = (
            f"{counted(len(odd), 'row')} with # in front, from line {odd[0]}, had values and went in as "
            "data. Remove any that is a comment."
        )
        warnings.append(Notice("maybe_comment", message))
    return replace(grid, cells=cells, warnings=warnings)


def without_header_rows(cells: pl.DataFrame, repeats: Iterable[Sequence[str]]) -> pl.DataFrame:
    """Drop blank rows, and the header rows that repeat where files were concatenated."""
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
    if reading.mapping.header:
        width = usual_width(cells for _, cells in head)
        first = next((at for at, (_, cells) in enumerate(head) if is_row(cells, width)), 0)
        head.insert(first, (0, given_headers(reading.mapping.header, width)))
    place = first if reading.mapping.header else header_among([cells for _, cells in head], reading)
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
    cells = without_header_rows(
        trimmed(cells),
        (row for index, (_, row) in enumerate(head[:start]) if index >= place or not is_data(row)),
    )
    if place and not united:
        united = with_units_above(headers, (head[place - 1][1] + [""] * width)[:width], reading)
    above = [line for line, row in head[:place] if is_data(row)]
    return without_comments(Grid(united or headers, cells, above=above), reading)

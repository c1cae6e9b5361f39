"""Any file that people have, as grids of cells. A format is told by its content, never by its name."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from estimation.files.formats import (
    aircraft,
    archives,
    asterix,
    decoding,
    delimited,
    ecsv,
    foreign,
    gpx,
    igc,
    kml,
    nmea,
    parquet,
    records,
    rtklib,
    workbook,
)
from estimation.files.formats.native import Format, cut_short
from estimation.files.grid import Grid, Reading
from estimation.files.layouts import with_known_layout
from estimation.files.limits import check_bytes, check_size
from estimation.files.messages import InputError, Notice, listing, naming, quoted

# The first that recognises a file reads it.
NATIVE: list[Format] = [
    asterix.FORMAT,
    nmea.FORMAT,
    kml.FORMAT,
    gpx.FORMAT,
    ecsv.FORMAT,
    rtklib.FORMAT,
    igc.FORMAT,
    *aircraft.FORMATS,
]


@dataclass(frozen=True)
class Part:
    """One table of an upload. `name` is empty where it is the only one."""

    name: str
    grid: Grid
    reading: Reading


def parts_of(content: bytes, reading: Reading) -> Iterator[Part]:
    check_bytes(len(content))
    files, passed_over, cut = archives.unpacked(content)
    total, done, rows = sum(len(each) for _, each in files) or 1, 0, 0
    for name, each in files:
        start, done, shown = done / total, done + len(each), name if len(files) > 1 else ""
        middle = (start + done / total) / 2
        with naming(shown):
            grid = _grid(each, reading.within(start, middle))
            grid = grid if grid.format else with_known_layout(grid, reading)
        check_size(rows := rows + grid.cells.height, len(grid.headers))
        if name in cut and cut_short() not in grid.warnings:
            grid.warnings.append(cut_short())
        if passed_over and not start:
            grid.warnings.append(
                Notice(
                    "files_passed_over",
                    f"These hold no table, and were not read: {listing(map(quoted, passed_over))}.",
                )
            )
        yield Part(shown, grid, reading.implying(grid.implied, grid.headers).within(middle, done / total))


def _grid(content: bytes, reading: Reading) -> Grid:
    foreign.refuse_by_signature(content)
    if content.startswith(archives.ZIP):
        return workbook.read(content, reading)
    if content.startswith(b"PAR1"):
        return parquet.read(content, reading)
    if grid := _native(content, reading, binary=True):
        return grid
    foreign.refuse_by_frames(content)
    text, warnings = decoding.as_utf8(content, reading.mapping.encoding)
    with decoding.doubting(warnings):
        grid = _native(text, reading, binary=False) or _table(text, reading)
    # A mapping may be of a recording's own headers, which it has when it is read as a plain table.
    if grid.format and (absent := reading.mapping.columns.keys() - set(grid.headers)):
        with suppress(InputError):
            grid = plain if absent <= set((plain := _table(text, reading)).headers) else grid
    if grid.format and not _has_letters_beyond_ascii(grid):
        warnings = [each for each in warnings if each.code != "encoding_guessed"]
    grid.warnings.extend([each for each in warnings if each not in grid.warnings])
    return grid


def _table(text: bytes, reading: Reading) -> Grid:
    read = records.read if records.is_json(text[:4096].lstrip()) else delimited.read
    return read(text, reading)


def _has_letters_beyond_ascii(grid: Grid) -> bool:
    """A recording's encoding may touch only what is not read, such as a pilot's name."""
    texts = (each for each in grid.cells.iter_columns() if each.dtype == pl.String)
    return not f"{grid.headers}{grid.sensors}".isascii() or any(
        each.str.contains(r"[^\x00-\x7f]").any() for each in texts
    )


def _native(content: bytes, reading: Reading, *, binary: bool) -> Grid | None:
    # Names for a file's columns say that it is a table.
    for each in () if reading.mapping.header else NATIVE:
        if each.binary == binary and each.recognises(content):
            grid = each.read(content, reading)
            return replace(grid, format=grid.format or each.title)
    return None

"""An xlsx workbook's one table, streamed a row at a time."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from estimation.files.columns import OBSERVATION_COLUMNS
from estimation.files.formats.archives import chunks, open_zip
from estimation.files.formats.header_rows import grid_of_rows
from estimation.files.grid import Grid, Reading
from estimation.files.headers import claims
from estimation.files.limits import MAX_LINE, check_bytes, check_size
from estimation.files.messages import InputError, StoppedError, listing, quoted

_LAST_ROW, _MOST_SHEETS = 2**20, 200
# openpyxl holds every part but the sheets in memory, at some twenty times its size.
_LARGEST_OTHER_PART = 2**26
_PIECE = 2**18
_ROW, _END_OF_ROWS = re.compile(rb"row[ >/]"), re.compile(rb"</(\w+:)?sheetData>")
_DECLARATION = [
    text.encode(encoding) for text in ("<!DOCTYPE", "<!ENTITY") for encoding in ("ascii", "utf-16-le")
]


def _check(content: bytes) -> None:
    archive = open_zip(content)
    if not any(name.startswith("xl/") and name.endswith("workbook.xml") for name in archive.namelist()):
        raise InputError("this is an office document, but no xlsx workbook; save the table as xlsx or CSV")
    for entry in archive.infolist():
        if not entry.filename.endswith((".xml", ".rels")):
            continue
        if "worksheets/" not in entry.filename and entry.file_size > _LARGEST_OTHER_PART:
            raise InputError(
                f"the workbook's text or styles exceed the limit of {_LARGEST_OTHER_PART // 2**20} "
                "MiB; save it as CSV"
            )
        carried, rowless, most = b"", 0, MAX_LINE if entry.filename.endswith(".xml") else _LARGEST_OTHER_PART
        for chunk in chunks(partial(archive.open, entry)):
            if any(mark in carried + chunk for mark in _DECLARATION):
                raise InputError(
                    "the workbook declares XML entities, which are never read; save it again, or as CSV"
                )
            # openpyxl builds a whole row before its width can be checked.
            for at in range(0, len(chunk) if "worksheets/" in entry.filename else 0, _PIECE):
                piece = (carried if at == 0 else b"") + chunk[max(at - 32, 0) : at + _PIECE]
                rowless = 0 if _ROW.search(piece) else rowless + _PIECE
                most = _LARGEST_OTHER_PART if _END_OF_ROWS.search(piece) else most
                if rowless > most:
                    raise InputError(f"a row of the workbook is longer than the limit of {most // 2**20} MiB")
            carried = chunk[-32:]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 2, 28):
        # A time of day that has passed midnight is day 1, which a spreadsheet puts in 1900.
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if (
        isinstance(value, datetime.datetime)
        and not re.search("[hH]", cell.number_format)
        and value.time() == datetime.time()
    ):
        value = value.date()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        value = int(value)
    # The format 000 is how a label such as 007 survives as a number.
    padded = isinstance(value, int) and re.fullmatch("00+", cell.number_format or "")
    return str(value).zfill(len(cell.number_format)) if padded else str(value)


def _rows(sheet: Any, reading: Reading, stated: int) -> Iterator[tuple[int, list[str]]]:
    letters = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        if line > _LAST_ROW:
            raise InputError(f"the sheet has more than a workbook's limit of {_LAST_ROW:,} rows")
        if line % 2000 == 0:
            reading.progress(min(line / stated, 1))
        cells = list(map(_text, row))
        while cells and not cells[-1]:
            cells.pop()
        check_size(line, len(cells))
        # A workbook holds a text once, however many cells repeat it.
        check_bytes(letters := letters + sum(map(len, cells)), "unpacked, the workbook is")
        yield line, cells


def _sheet_grid(sheet: Any, reading: Reading) -> Grid | None:
    stated = sheet.max_row or _LAST_ROW
    # Some writers state the size wrongly, and rows beyond it would be lost.
    sheet.reset_dimensions()
    return grid_of_rows(_rows(sheet, reading, stated), reading)


def _suits(grid: Grid | None, reading: Reading) -> int:
    """2 for a table of the sort wanted, 1 for another table and 0 for none. Only observations have times."""
    if grid is None:
        return 0
    try:
        names = {role.name for role in claims(grid.headers, OBSERVATION_COLUMNS, reading.mapping).values()}
    except InputError:
        return 2
    return 1 + (len(names) > 1 and bool(names & {"time", "date"}) == ("time" in reading.known))


def _chosen(book: Any, reading: Reading) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets[:_MOST_SHEETS]}
    if (wanted := reading.mapping.sheet) is not None:
        if wanted not in sheets:
            raise InputError(
                f"there is no sheet {quoted(wanted)}; choose from {listing(map(quoted, sheets), 8)}",
                field="sheet",
            )
        return sheets[wanted]
    if len(sheets) == 1:
        return book.worksheets[0]
    peek = replace(reading, most_rows=1)
    suited = {
        name: _suits(_sheet_grid(sheet, peek), reading)
        for name, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    best = [name for name, score in suited.items() if score == max(suited.values())]
    if len(best) > 1 and max(suited.values()):
        raise InputError(
            f"the sheets {listing(map(quoted, best), 8)} each hold a table; say which to read", field="sheet"
        )
    return sheets[best[0]]


def read(content: bytes, reading: Reading) -> Grid:
    # It takes a fifth of a second to import, which most commands need not pay.
    import openpyxl

    _check(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            grid = _sheet_grid(_chosen(book, reading), reading)
    except (InputError, StoppedError, MemoryError):
        raise
    except Exception as error:
        # openpyxl has no error class of its own for a damaged file.
        raise InputError(f"the workbook is damaged ({quoted(error, 80)}); save it again, or as CSV") from None
    if grid is None:
        raise InputError("no header found: no sheet has a row that names its columns")
    return grid

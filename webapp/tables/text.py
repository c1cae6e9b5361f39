"""Delimited text to a grid of cells that remembers its line numbers."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from webapp.tables.columns import Column, role_of
from webapp.tables.messages import InputError, Notice, quoted

MAX_BYTES = 512 * 2**20
_MAX_COLUMNS = 2000
_HEADER_WITHIN = 50
_SEPARATORS = ",;\t|"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"<?xml": "an XML file",
    b"%PDF": "a PDF document",
}


@dataclass(frozen=True)
class Grid:
    """A file's cells as trimmed text. `cells` has a `line` column, then "0", "1", … for the headers."""

    headers: list[str]
    cells: pl.DataFrame
    separator: str
    notices: list[Notice]


def read_grid(content: bytes, known: dict[str, Column]) -> Grid:
    """Split a file whose header, within its first lines, names some of the `known` columns."""
    text, notices = _decode(content)
    header_line, separator, headers = _find_header(text, known)
    split = _split_quoted if '"' in text else _split_plain
    rows = split(text, header_line, separator)
    width = len(headers)
    filled = pl.col("cells").list.eval(pl.element() != "")
    rows = rows.filter(filled.list.any())
    # A row with a cell too many or too few has its values under the wrong headers.
    count = pl.col("cells").list.len()
    ragged = rows.filter(count != width).filter((count < width) | filled.list.slice(width).list.any())
    ragged = ragged.filter(~pl.col("cells").list.first().str.starts_with("#"))
    if ragged.height:
        line, cells = ragged.row(0)
        raise InputError(
            f"line {line} has {len(cells)} of the header's {width} cells"
            if len(cells) < width
            else f"line {line} has {len(cells)} cells, but the header has {width}; "
            f"put quotes around text that holds {quoted(separator)}"
        )
    rows = rows.filter((count >= width) & ((count == width) | ~filled.list.slice(width).list.any()))
    cells = rows.select("line", *(pl.col("cells").list.get(i).alias(str(i)) for i in range(width)))
    repeated_header = pl.all_horizontal(pl.col(str(i)) == header for i, header in enumerate(headers))
    return Grid(headers, cells.filter(~repeated_header), separator, notices)


def _decode(content: bytes) -> tuple[str, list[Notice]]:
    if len(content) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES // 2**20} MiB")
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"this is {description}; save the table as CSV")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    notices = []
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"byte {error.start} is not valid {encoding}; save the file as UTF-8") from None
        text = content.decode("cp1252", errors="replace")
        line = content.count(b"\n", 0, error.start) + 1
        message = f"Line {line} is not UTF-8, so the file was read as Windows-1252. Check accented labels."
        notices.append(Notice("encoding_guessed", message))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds a zero byte, so this is not a text file; save the table as CSV")
    if "\r" in text:
        text = re.sub(r"\r\r?\n|\r", "\n", text)
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text, notices


def _find_header(text: str, known: dict[str, Column]) -> tuple[int, str, list[str]]:
    """The first line that names the most known columns: its number, separator and cells."""
    best: tuple[int, int, str, list[str]] = (0, 0, "", [])
    for number, line in enumerate(text[: 2**16].split("\n")[:_HEADER_WITHIN], start=1):
        for separator in _SEPARATORS:
            cells = [cell.strip() for cell in next(_reader(iter([line.lstrip("# ")]), separator), [])]
            score = sum(_names_a_column(cell, known) for cell in cells[:_MAX_COLUMNS])
            if (score, score and number == best[1] and len(cells) > len(best[3])) > (best[0], False):
                best = (score, number, separator, cells)
    score, number, separator, headers = best
    if not score:
        first = quoted(text[: 2**16].strip().split("\n")[0], 60)
        raise InputError(
            f"no header found: the file starts {first}. It needs a line that names its columns "
            f"({', '.join(itertools.islice(known, 5))}, …), separated by commas, semicolons or tabs"
        )
    while not headers[-1]:
        headers.pop()
    if len(headers) > _MAX_COLUMNS:
        raise InputError(f"line {number} has more than {_MAX_COLUMNS} columns")
    return number, separator, headers


def _names_a_column(cell: str, known: dict[str, Column]) -> bool:
    if len(cell) > 60 or any(separator in re.split(r"[(\[]", cell)[0] for separator in _SEPARATORS):
        return False
    try:
        return role_of(cell, known) is not None
    except InputError:
        return not any(separator in cell for separator in _SEPARATORS)


def _reader(lines: Iterator[str], separator: str, strict: bool = False) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split_plain(text: str, header_line: int, separator: str) -> pl.DataFrame:
    lines = pl.Series("cells", [text]).str.split("\n").explode().to_frame().with_row_index("line", offset=1)
    return lines.slice(header_line).with_columns(
        pl.col("line").cast(pl.Int64),
        pl.col("cells").str.split(separator).list.eval(pl.element().str.strip_chars()),
    )


def _split_quoted(text: str, header_line: int, separator: str) -> pl.DataFrame:
    """Split by the standard library, which can say on which line a quote goes wrong."""
    spaces_after_quote = re.compile(f'" +(?=[{separator}\n]|$)')
    lines = (
        spaces_after_quote.sub('"', line) for line in itertools.islice(io.StringIO(text), header_line, None)
    )
    reader = _reader(lines, separator, strict=True)
    schema = pl.Schema({"line": pl.Int64(), "cells": pl.List(pl.String)})
    chunks, rows, line = [], [], header_line + 1
    try:
        for cells in reader:
            rows.append((line, [cell.strip() for cell in cells]))
            line = header_line + reader.line_num + 1
            if len(rows) == 50_000:
                chunks.append(pl.DataFrame(rows, schema, orient="row"))
                rows = []
    except csv.Error as error:
        raise InputError(
            f"line {line} has an unmatched quotation mark or an overlong cell ({error})"
        ) from None
    return pl.concat([*chunks, pl.DataFrame(rows, schema, orient="row")])

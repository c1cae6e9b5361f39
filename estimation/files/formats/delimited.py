"""Text whose cells are separated by commas, semicolons, tabs, bars or spaces.

A regular file is read by polars, with its numbers typed where they all are plain. Any other is split here
line by line, which is slower but can say where it goes wrong.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl
import polars.selectors as cs

from estimation.files.formats.header_rows import (
    COMMENT_MARKS,
    dimensions_of,
    without_comments,
    without_header_rows,
)
from estimation.files.formats.layout import SPACES, Layout, cells_of, check_joins, find_layout, words_of
from estimation.files.formats.native import damaged
from estimation.files.grid import ROWS_AT_ONCE, Grid, Reading, text_frame, trimmed
from estimation.files.limits import MAX_LINE, check_size
from estimation.files.messages import InputError, quoted
from estimation.files.times.columns import exact_type

_CHUNK, _HEAD_BYTES = 2**22, 2**15
_FEWEST_BEFORE_A_CUT = 8


def read(content: bytes, reading: Reading) -> Grid:
    content = _of_one_sort(content, reading)
    layout = find_layout(content, reading)
    content, cut = _whole_lines(content, layout)
    if reading.most_rows:
        content = _start_of(content, layout.skipped + reading.most_rows)
    ending = content[-4096:]
    count = _count(content, "\n") - ending[len(ending.rstrip()) :].count(b"\n") + 1 - layout.skipped
    check_size(count, len(layout.headers))
    _check_lines(content)
    check_joins(content, layout, reading)
    misfits: list[int] = []
    cells = _regular(content, layout, count, reading) if count > 0 and layout.separator != SPACES else None
    if cells is None:
        cells = text_frame(_rows(content, layout, reading, count, misfits), len(layout.headers))
    labels = [str(at) for at, each in dimensions_of(layout.headers, reading).items() if each == "label"]
    cells, distinct = _trimmed(cells, labels)
    cells = without_header_rows(cells, layout.header_rows)
    grid = Grid(
        layout.headers, cells, comma_may_group=layout.separator != ";", above=layout.above, distinct=distinct
    )
    if misfits:
        grid = replace(grid, left_out=pl.DataFrame({"line": misfits, "reason": "another number of cells"}))
    grid.warnings.extend(damaged(cut))
    return without_comments(grid, reading)


def _trimmed(cells: pl.DataFrame, labels: list[str]) -> tuple[pl.DataFrame, dict[int, pl.Series]]:
    """Labels repeat, so it is quicker to look at the distinct ones. Those that are trim are given too."""
    found = cells.select(pl.col(labels).unique().implode())
    distinct = {each.name: each[0] for each in found.iter_columns()}
    trim = {
        name: each for name, each in distinct.items() if trimmed(each.to_frame()).to_series().equals(each)
    }
    return cells.with_columns(trimmed(cells.drop(trim))), {int(name): each for name, each in trim.items()}


def _of_one_sort(content: bytes, reading: Reading) -> bytes:
    """A log may start each line with its sort, and give each sort's header in a comment. Keep the lines of
    the sort that names the most columns, and blank the others."""
    declared = dict(re.findall(rb"(?m)^# ?([A-Za-z]\w*),(.*)$", content[:_HEAD_BYTES]))
    if len(declared) < 2 or not (present := [sort for sort in declared if b"\n%b," % sort in content]):
        return content
    best = max(
        declared, key=lambda sort: reading.score(cells_of(declared[sort].decode(errors="ignore"), ","))
    )
    if best not in present:
        raise InputError(f"the log has no {quoted(best.decode())} lines, which would hold its measurements")
    return re.sub(rb"(?m)^(?!(?:# ?)?%b,).+$" % best, b"", content)


def _whole_lines(content: bytes, layout: Layout) -> tuple[bytes, list[int]]:
    """A logger that loses power stops within a line. Give the others, and that line's number."""
    start = content.rfind(b"\n") + 1
    last = content[start : start + MAX_LINE].decode(errors="ignore")
    if not last.strip() or last.startswith(COMMENT_MARKS) or len(layout.sample) < _FEWEST_BEFORE_A_CUT:
        return content, []
    cells = (
        words_of(last, len(layout.headers))
        if layout.separator == SPACES
        else cells_of(last, layout.separator)
    )
    # An odd quotation mark may also close a cell of several lines.
    whole = content.count(b'"') % 2 == 0 if last.count('"') % 2 else len(cells) >= _named_width(layout)
    if whole:
        return content, []
    return content[:start], [content.count(b"\n") + 1]


def _named_width(layout: Layout) -> int:
    return max((at for at, header in enumerate(layout.headers, 1) if header), default=0)


def _start_of(content: bytes, lines: int) -> bytes:
    stream = io.BytesIO(content)
    start = b"".join(itertools.islice(iter(lambda: stream.readline(MAX_LINE + 1), b""), lines))
    # A quoted cell may run over the last line.
    return (
        start
        if start.count(b'"') % 2 == 0 or len(start) == len(content)
        else start[: start.rfind(b"\n", 0, start.rfind(b'"')) + 1]
    )


def _count(content: bytes, letter: str) -> int:
    codes = np.frombuffer(content, np.uint8)
    return sum(
        int(np.count_nonzero(codes[at : at + _CHUNK] == ord(letter))) for at in range(0, len(codes), _CHUNK)
    )


def _well_quoted(content: bytes, separator: str) -> bool:
    """Whether quotation marks only ever enclose whole cells. polars misreads any other, or panics."""
    codes, beside, seen = np.frombuffer(content, np.uint8), list(f'{separator}\n"'.encode()), 0
    for at in range(0, len(codes), _CHUNK):
        marks = at + np.flatnonzero(codes[at : at + _CHUNK] == ord('"'))
        outside = np.concatenate([marks[seen % 2 :: 2] - 1, marks[1 - seen % 2 :: 2] + 1])
        if not np.isin(codes[outside[(outside >= 0) & (outside < len(codes))]], beside).all():
            return False
        seen += len(marks)
    return seen % 2 == 0


def _check_lines(content: bytes) -> None:
    for at in range(0, len(content) - MAX_LINE, MAX_LINE // 2):
        if content.find(b"\n", at, at + MAX_LINE) < 0:
            line = content.count(b"\n", 0, at) + 1
            raise InputError(f"line {line} is longer than the limit of {MAX_LINE // 2**20} MiB")


def _zero_padded(layout: Layout, index: int) -> bool:
    """Whether leading zeros matter, as in 0030.5 for 0°30.5′."""
    return any(re.match(r"0\d{3}", cell) for row in layout.sample for cell in row[index : index + 1])


def _regular(content: bytes, layout: Layout, count: int, reading: Reading) -> pl.DataFrame | None:
    """The cells, if each of the `count` lines is one row of the same width."""
    separator, width = layout.separator, len(layout.headers)
    wide, quotes = len(layout.sample[0]) if layout.sample else 0, b'"' in content
    if not width <= wide <= width + 8 or (quotes and not _well_quoted(content, separator)):
        return None
    plain: dict[str, pl.DataType] = {str(index): pl.String() for index in range(wide)}
    typed = dict(plain)
    # With decimal commas about, 1.200 may be twelve hundred, which only its text can show.
    commas = reading.mapping.decimal == "," or any(
        re.fullmatch(r"-?\d+,\d+", cell) for row in layout.sample for cell in row if separator != ","
    )
    for index, dimension in () if commas else dimensions_of(layout.headers, reading).items():
        if dimension == "time":
            typed[str(index)] = exact_type(
                [row[index] for row in layout.sample if len(row) > index and row[index]]
            )
        elif dimension not in ("label", "text") and not (
            dimension == "angle" and _zero_padded(layout, index)
        ):
            typed[str(index)] = pl.Float64()
    for schema in (typed, plain):
        try:
            cells = pl.read_csv(
                content,
                has_header=False,
                separator=separator,
                schema=schema,
                skip_lines=layout.skipped,
                raise_if_empty=False,
            )
        except pl.exceptions.PolarsError:
            continue
        rest, cells = cells.slice(count), cells.head(count)
        if cells.height < count or any(
            each.count() for each in [*rest.iter_columns(), *cells.get_columns()[width:]]
        ):
            return None
        if (
            quotes
            and cells.select(
                pl.any_horizontal(pl.lit(False), cs.string().str.contains("\n", literal=True).any())
            ).item()
        ):
            return None
        # polars fills a short row with nulls, so where there are some the separators must add up.
        if cells[str(wide - 1)].has_nulls():
            head = _start_of(content, layout.skipped).count(separator.encode())
            if quotes or _count(content, separator) - head != count * (wide - 1):
                return None
        return cells.select(
            pl.int_range(layout.skipped + 1, layout.skipped + 1 + count).alias("line"),
            *map(str, range(width)),
        )
    return None


def _split(content: bytes, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    separator, first, width = layout.separator, layout.skipped + 1, len(layout.headers)
    lines = itertools.islice(
        io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n"), layout.skipped, None
    )
    if separator == SPACES:
        uncommented = ("" if line.startswith("# ") else line for line in lines)
        yield from enumerate((words_of(line, width) for line in uncommented), first)
        return
    after_quote = re.compile(f'" +(?=[{separator}\n]|$)')

    def tidy(line: str) -> str:
        if '"' not in line:
            return line
        # A quotation mark in a comment opens no cell.
        if line.startswith("# ") and (line.count('"') % 2 or len(cells_of(line, separator)) != width):
            return "\n"
        return after_quote.sub('"', line)

    reader = csv.reader(map(tidy, lines), delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"line {line} has an unmatched quotation mark or an overlong cell ({error})"
        ) from None


def _rows(
    content: bytes, layout: Layout, reading: Reading, count: int, misfits: list[int]
) -> Iterator[tuple[int, list[str]]]:
    """Split rows, checking their width: a ragged one would put values under the wrong headers.

    A file with no header may mix sorts of record, so there such lines go into `misfits`.
    """
    width = len(layout.headers)
    for line, cells in _split(content, layout):
        if line % ROWS_AT_ONCE == 0:
            reading.progress(line / (count + layout.skipped))
        if len(cells) == width:
            yield line, cells
            continue
        cells = [cell.strip() for cell in cells]
        if len(cells) > width and not any(cells[width:]):
            yield line, cells[:width]
        elif _named_width(layout) <= len(cells) < width:
            yield line, cells + [""] * (width - len(cells))
        elif any(cells) and not cells[0].startswith(COMMENT_MARKS) and cells not in layout.header_rows:
            if not reading.mapping.header:
                raise _ragged(line, len(cells), layout, first=line <= layout.skipped + 10)
            misfits.append(line)


def _ragged(line: int, count: int, layout: Layout, *, first: bool) -> InputError:
    width = len(layout.headers)
    problem = (
        f"has {count} of the header's {width} cells"
        if count < width
        else f"has {count} cells, but the header has {width}; put quotes around text that holds "
        f"{quoted(layout.separator)}"
    )
    other = ". If that is no header, name the columns in the mapping's header" if first else ""
    return InputError(f"line {line} {problem}{other}")

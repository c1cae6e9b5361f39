"""Where delimited text has its header, and what separates its cells."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from estimation.files.formats.header_rows import (
    COMMENT_MARKS,
    HEADER_WITHIN,
    could_be_headers,
    count_numbers,
    has_a_number,
    is_data,
    is_row,
    is_unit,
    with_units,
    with_units_above,
)
from estimation.files.formats.headerless import given_headers, no_header, usual_width
from estimation.files.grid import Reading
from estimation.files.headers import claims
from estimation.files.limits import MAX_COLUMNS, check_size
from estimation.files.mapping import AS_IT_COMES
from estimation.files.messages import InputError, quoted

SPACES = " "
_SEPARATORS = ",;\t|"
_HEAD_BYTES, _SAMPLE_ROWS, _COMMENTS_CHECKED = 2**17, 50, 5000
_WORD = re.compile(r'"((?:[^"]|"")*)"|([(\[][^)\]]*[)\]]|[^\s]+)')
_WORD_THEN_UNIT = re.compile(r'"[^"]*"|(?<![^\s])([^\s"(\[]+) ([(\[][^)\]"]*[)\]])')
_DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d\d?[-/.]\d+) (?=\d\d?:\d\d)")


@dataclass(frozen=True)
class Layout:
    """The rows start after `skipped` lines. `header_rows` has those lines' cells, and `sample` some rows'.

    `above` has the lines over the header that look like data.
    """

    separator: str
    headers: list[str]
    skipped: int
    header_rows: list[list[str]]
    sample: list[list[str]]
    above: list[int]


class _Candidate(NamedTuple):
    """A line that could be the header. The greatest `merit` wins."""

    merit: tuple[int, ...]
    number: int
    separator: str
    headers: list[str]


def words_of(line: str, width: int | None = None) -> list[str]:
    """Cells that spaces separate. One too many for `width` may be a date and its time of day."""
    cells = (
        [plain or inside.replace('""', '"') for inside, plain in _WORD.findall(line)]
        if '"' in line or width is None
        else line.split()
    )
    if width is not None and len(cells) > width and (joined := _DATE_THEN_CLOCK.sub(r"\1T", line)) != line:
        return words_of(joined, width)
    return cells


def cells_of(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return words_of(line)
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []


def _header_cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"^ *[#%]+ *", "", line)
    if separator == SPACES:
        # A unit in brackets belongs to the word before it.
        line = _WORD_THEN_UNIT.sub(lambda found: f'"{found[1]} {found[2]}"' if found[1] else found[0], line)
    cells = [
        re.sub(r"^# *", "", cell) if not index else cell
        for index, cell in enumerate(cells_of(line, separator))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_whole(cell: str, separator: str) -> bool:
    """Whether it is one header, and not several that another separator divides."""
    return (
        re.fullmatch(r"(?i)la\w+, ?lo\w+|lo\w+, ?la\w+", cell) is not None and separator != ","
    ) or not any(each in re.split(r"[(\[]", cell)[0] for each in _SEPARATORS)


def _has_row_names(line: str, width: int, below: list[str], separator: str) -> bool:
    """R's write.table puts a quoted name before each row, and no header over it."""
    rows = [words_of(each, width + 1) if separator == SPACES else cells_of(each, separator) for each in below]
    # R prints them too, with no quotes, under a header that starts with spaces.
    printed = (
        separator == SPACES
        and line.startswith(" ")
        and [row[:1] for row in rows] == [[str(at + 1)] for at in range(len(rows))]
    )
    return (
        bool(rows)
        and (printed or all(each.startswith('"') for each in (line, *below)))
        and all(len(row) == width + 1 and row[0].isdigit() and row[-1] for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def _candidates(lines: list[str], reading: Reading) -> Iterator[_Candidate]:
    headed: set[tuple[str, int]] = set()
    for number, line in enumerate(lines[:HEADER_WITHIN]):
        if not any(letter.isalpha() for letter in line[:500]):
            continue
        # A plain row of a table that has its header is not worth splitting in other ways.
        if (
            any(
                separator != SPACES
                and line.count(separator) + 1 == width
                and has_a_number(line.split(separator))
                for separator, width in headed
            )
            and '"' not in line
            and not line.startswith(COMMENT_MARKS)
        ):
            continue
        below = [
            each
            for each in lines[number + 1 : number + 8]
            if each.strip() and not each.startswith(COMMENT_MARKS)
        ]
        for separator in (*(each for each in _SEPARATORS if each in line or each == ","), SPACES):
            cells, spaced = _header_cells(line, separator), separator == SPACES
            # Under a row of words, one with numbers is data, even if it has a sensor named north.
            if (separator, len(cells)) in headed and has_a_number(cells):
                continue
            if _has_row_names(line, len(cells), below, separator):
                cells = ["", *cells]
            width = len(cells)
            rows = (words_of(each, width) if spaced else cells_of(each, separator) for each in below)
            room = (
                width
                if spaced
                else max(width, line.count(separator) + 1 if line.rstrip().endswith(separator) else 0)
            )
            fits = 2 * sum(len(row) >= width and not any(row[room:]) for row in rows) > len(below)
            whole = [
                cell for cell in cells[:MAX_COLUMNS] if _is_whole(cell, separator) or f'"{cell}"' in line
            ]
            score = reading.score(whole)
            # A sentence in a title has known words too, but others as well, and no rows of its width.
            if spaced and below and not fits and (score < max(width, 2) or line.startswith(COMMENT_MARKS)):
                score = 0
            if wordy := fits and could_be_headers(cells) and len(whole) == width:
                headed.add((separator, width))
            if score or wordy:
                merit = (score, fits, not spaced, -number if score else 0, width, -number)
                yield _Candidate(merit, number, separator, cells)


def _header(found: list[_Candidate], lines: list[str]) -> _Candidate:
    """Choose the header, preferring a real one to a comment just above it that lists the columns."""
    best = max(found)
    for other in found:
        between = [line for line in lines[best.number : other.number] if line.strip()]
        if (
            between
            and all(line.startswith(COMMENT_MARKS) for line in between)
            and other.merit[:2] >= best.merit[:2]
            and other.merit[0] > 0
            and (other.separator == best.separator or not lines[other.number].startswith(COMMENT_MARKS))
        ):
            best = other
    return best


def _units_below(header: _Candidate, lines: list[str], reading: Reading) -> tuple[list[str], int] | None:
    """The headers with their units, and the number of lines up to those. Comments may come between."""
    _, number, separator, headers = header
    for index in range(number + 1, min(len(lines), number + HEADER_WITHIN)):
        if not (line := lines[index]).strip():
            continue
        commented = line.startswith(COMMENT_MARKS)
        cells = cells_of(line.lstrip("#% ") if separator == SPACES else line, separator)
        lined_up = len(cells) >= len(headers) or (separator != SPACES and not commented)
        if (
            lined_up
            and (united := with_units(headers, cells, reading))
            and not (commented and united == headers)
        ):
            return united, index + 1
        if not commented:
            break
        units = [cell.strip("#%()[] ").lower() for cell in cells]
        if not lined_up and all(map(is_unit, units)) and set(units) - {"s", "m", "deg"}:
            if separator != SPACES and (united := with_units(headers, cells, reading)):
                return united, index + 1
            raise InputError(
                f"line {index + 1} has units for {len(units)} of the {len(headers)} columns; "
                "put a dash for each that has none"
            )
    return None


def _shape(lines: list[str], *, joins_dates: bool = False) -> tuple[str, int]:
    """The separator and the width of rows that have no header."""
    rows = [line for line in lines[:HEADER_WITHIN] if line.strip() and not line.startswith(COMMENT_MARKS)]
    # A comma beside another separator is a decimal mark.
    separator = next((each for each in ";\t|," if 2 * sum(each in line for line in rows) > len(rows)), SPACES)
    if separator == SPACES and joins_dates:
        rows = [_DATE_THEN_CLOCK.sub(r"\1T", line) for line in rows]
    return separator, usual_width(cells_of(line, separator) for line in rows)


def _as_named(lines: list[str], reading: Reading) -> Layout:
    names = reading.mapping.header
    separator, width = _shape(lines, joins_dates="date" not in names and len(names) != _shape(lines)[1])
    rows = [
        words_of(line, width) if separator == SPACES else cells_of(line, separator)
        for line in lines[:HEADER_WITHIN]
    ]
    # The last columns may be blank in most rows.
    widths = [len(row) for row in rows if separator != SPACES and count_numbers(row) and len(row) >= width]
    width = max(set(widths), key=widths.count, default=width)
    check_size(0, width)
    headers = given_headers(names, width)
    first = next((at for at, row in enumerate(rows) if is_row(row, width)), 0)
    above = [at + 1 for at, row in enumerate(rows[:first]) if is_data(row)]
    return Layout(
        separator, headers, first, [headers, *rows[:first]], rows[first : first + _SAMPLE_ROWS], above
    )


def _unnamed(line: str, separator: str, named: int, sample: list[list[str]]) -> int:
    """How many of the blank headers that end the line stand over values."""
    if separator == SPACES or not any(any(row[named:]) for row in sample):
        return 0
    return max(len(cells_of(line, separator)) - named, 0)


def find_layout(content: bytes, reading: Reading) -> Layout:
    """The header is the first line that names the most known columns."""
    lines = content[:_HEAD_BYTES].decode(errors="ignore").split("\n")
    whole = lines if len(content) <= _HEAD_BYTES or len(lines) == 1 else lines[:-1]
    if reading.mapping.header:
        return _as_named(whole, reading)
    # One label that happens to name a column makes no header of a row of numbers.
    found = [
        each
        for each in _candidates(whole, reading)
        if each.merit[0] > 1 or 2 * count_numbers(each.headers) <= len(each.headers)
    ]
    if not found:
        check_size(0, max(lines[0].count(each) for each in _SEPARATORS))
        raise no_header(
            next((line.strip() for line in lines if line.strip()), ""), reading.known, _shape(whole)[1]
        )
    _, number, separator, headers = header = _header(found, whole)
    check_size(0, len(headers))
    united, skipped = _units_below(header, whole, reading) or (headers, number + 1)
    if number and skipped == number + 1:
        over = cells_of(whole[number - 1].lstrip("#% "), separator)
        united = with_units_above(headers, over, reading) or headers
    head = {
        index + 1: cells_of(line, separator) for index, line in enumerate(whole[:skipped]) if line.strip()
    }
    above = [
        line
        for line, cells in head.items()
        if line <= number
        and is_data(cells)
        and (separator != SPACES or 2 * count_numbers(cells) > len(cells))
    ]
    header_rows = [headers, *(cells for line, cells in head.items() if line not in above)]
    sample = [cells_of(line, separator) for line in whole[skipped : skipped + _SAMPLE_ROWS]]
    united = united + [""] * _unnamed(whole[number], separator, len(united), sample)
    return Layout(separator, united, skipped, header_rows, sample, above)


def _meaning(headers: list[str], reading: Reading) -> dict[int, tuple[str, str | None]]:
    with contextlib.suppress(InputError):
        found = claims(headers, reading.known, AS_IT_COMES)
        return {index: (role.name, role.unit) for index, role in found.items()}
    return {}


def _headers_in_comment(text: str, layout: Layout, reading: Reading) -> list[str] | None:
    """The headers that a comment gives, by itself or as a row of units."""
    bare, cells = layout.header_rows[0], _header_cells(text, layout.separator)
    if not could_be_headers(cells):
        return None
    score = reading.score(cells)
    if score == len(cells) or score >= max(2, reading.score(bare)):
        is_sentence = layout.separator == SPACES and score < len(cells) != len(bare)
        return None if is_sentence else cells
    return with_units_above(bare, cells_of(text.lstrip("#% "), layout.separator), reading)


def check_joins(content: bytes, layout: Layout, reading: Reading) -> None:
    """Refuse concatenated files whose later headers or units differ and would pass for comments."""
    if b"#" not in content and b"%" not in content:
        return
    meaning = _meaning(layout.headers, reading)
    seen = set(content[:_HEAD_BYTES].split(b"\n")[: layout.skipped])
    for found in itertools.islice(re.finditer(rb"\n([#%][^\n]{0,4000})", content), _COMMENTS_CHECKED):
        if found[1] in seen:
            continue
        seen.add(found[1])
        text = found[1].decode(errors="ignore")
        other = _headers_in_comment(text, layout, reading)
        if other and other != layout.header_rows[0] and _meaning(other, reading) != meaning:
            line = content.count(b"\n", 0, found.end()) + 1
            raise InputError(
                f"line {line}, {quoted(text)}, gives other columns or units than the header; "
                "if files were joined, give them separately"
            )

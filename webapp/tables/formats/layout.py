"""Where delimited text has its header, and what separates its cells."""

import csv
import re
from dataclasses import dataclass

from webapp.tables.grid import HEADER_WITHIN, Reading, could_be_headers, no_header, with_units
from webapp.tables.limits import MAX_COLUMNS, check_size

SPACES = " "
_SEPARATORS = ",;\t|"
_HEAD_BYTES, _SAMPLE_ROWS = 2**17, 50
_WORD = re.compile(r'"((?:[^"]|"")*)"|([(\[][^)\]]*[)\]]|[^\s]+)')
_WORD_THEN_UNIT = re.compile(r'"[^"]*"|(?<![^\s])([^\s"(\[]+) ([(\[][^)\]"]*[)\]])')
_DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d\d?[-/.]\d+) (?=\d\d?:\d\d)")


@dataclass(frozen=True)
class Layout:
    """The rows start after `skipped` lines. `furniture` has those lines' cells, and `sample` some rows'."""

    separator: str
    headers: list[str]
    skipped: int
    furniture: list[list[str]]
    sample: list[list[str]]


def words_of(line: str, width: int | None = None) -> list[str]:
    """Cells that spaces separate. One too many for `width` may be a date and its time of day."""
    cells = (
        [plain or quoted.replace('""', '"') for quoted, plain in _WORD.findall(line)]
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


def _candidates(lines: list[str], reading: Reading) -> list[tuple[tuple[int, ...], int, str]]:
    found: list[tuple[tuple[int, ...], int, str]] = []
    for number, line in enumerate(lines[:HEADER_WITHIN]):
        if not any(letter.isalpha() for letter in line[:500]):
            continue
        below = [each for each in lines[number + 1 : number + 8] if each.strip() and not each.startswith("#")]
        for separator in (*(each for each in _SEPARATORS if each in line or each == ","), SPACES):
            cells = _header_cells(line, separator)
            split = (
                words_of(each, len(cells)) if separator == SPACES else cells_of(each, separator)
                for each in below
            )
            fits = sum(len(row) >= len(cells) and not any(row[len(cells) :]) for row in split) * 2 > len(
                below
            )
            whole = [
                cell for cell in cells[:MAX_COLUMNS] if _is_whole(cell, separator) or f'"{cell}"' in line
            ]
            # A sentence in a title has known words too, but no rows of its width under it.
            score = reading.score(whole) * (separator != SPACES or fits or not below)
            if score or (fits and could_be_headers(cells) and len(whole) == len(cells)):
                found.append(
                    (
                        (score, fits, separator != SPACES, -number * bool(score), len(cells), -number),
                        number,
                        separator,
                    )
                )
    return found


def find_layout(content: bytes, reading: Reading) -> Layout:
    """The header is the first line that names the most known columns."""
    lines = content[:_HEAD_BYTES].decode(errors="ignore").split("\n")
    whole = lines if len(content) <= _HEAD_BYTES or len(lines) == 1 else lines[:-1]
    if not (found := _candidates(whole, reading)):
        check_size(0, max(lines[0].count(each) for each in _SEPARATORS))
        raise no_header(next((line.strip() for line in lines if line.strip()), ""), reading.known)
    _, number, separator = max(found)
    headers = _header_cells(lines[number], separator)
    check_size(0, len(headers))
    skipped = number + 1
    after = next((index for index in range(skipped, len(whole)) if whole[index].strip()), skipped)
    below = cells_of(whole[after].lstrip("# "), separator) if after < len(whole) else []
    united = (
        with_units(headers, below, reading) if len(below) >= len(headers) or separator != SPACES else None
    )
    skipped = after + 1 if united else skipped
    furniture = [headers, *(cells_of(line, separator) for line in whole[:skipped] if line.strip())]
    return Layout(
        separator,
        united or headers,
        skipped,
        furniture,
        [cells_of(line, separator) for line in whole[skipped : skipped + _SAMPLE_ROWS]],
    )

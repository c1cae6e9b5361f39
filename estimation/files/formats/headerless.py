"""Rows with no header, whose columns a mapping names."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

from estimation.files.columns import Column
from estimation.files.messages import InputError, counted, quoted


def no_header(start: str, known: dict[str, Column], width: int = 0) -> InputError:
    names = ", ".join(itertools.islice((name for name in known if name != "date"), 5))
    example = (
        '{"header": ["time", "", "azimuth"]}' if "time" in known else '{"header": ["sensor", "", "lat"]}'
    )
    error = InputError(
        f"no header found: the file starts {quoted(start, 60)}. It needs a line that names its columns "
        f"({names}, …); or name {f'its {width} columns' if width > 1 else 'them'} in order in the mapping, "
        f"with a blank for each to pass over, as in {example}"
    )
    error.fields = {"header": [str(error)]}
    return error


def usual_width(rows: Iterable[Sequence[str]]) -> int:
    """Of the rows that have a digit, leaving aside blank cells at their ends."""
    widths = Counter(
        max(at for at, cell in enumerate(row, 1) if cell)
        for row in rows
        if any(letter.isdigit() for cell in row for letter in cell[:30])
    )
    return max(widths, key=lambda width: (widths[width], width), default=0)


def given_headers(names: Sequence[str | None], width: int) -> list[str]:
    if len(names) > width and any(names[width:]):
        raise InputError(
            f"it has {counted(len(names), 'name')}, but the rows have {counted(width, 'cell')}",
            field="header",
        )
    padded = itertools.islice(itertools.chain(names, itertools.repeat(None)), width)
    return [name or f"column {at}" for at, name in enumerate(padded, 1)]

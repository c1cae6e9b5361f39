"""JSON and JSON Lines.

Numbers are kept as the text that they were written in, so no digit or label changes.
"""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from estimation.files.formats.header_rows import dimension_of, grid_of_rows
from estimation.files.formats.headerless import no_header
from estimation.files.grid import ROWS_AT_ONCE, Grid, Reading, trimmed
from estimation.files.limits import MAX_LINE, MAX_ROWS, MAX_WRAPPED_JSON, check_nesting, check_size
from estimation.files.messages import InputError, Notice, listing, quoted

_START = re.compile(rb'\{\s*("|\}|$)|\[\s*([\[{\]]|"[^"\n]*"\s*[,\]]|[-\d.]+\s*[,\]]\s*([-\d\s.,\]]|$)|$)')
_BLANK = re.compile(r"\s*")
_WINDOW = 4 * MAX_LINE
_WRAPPERS = ("data", "rows", "records", "results", "observations", "features", "items")
_OF_SOMETHING_ELSE = re.compile(
    r"vel|speed|twist|rate$|^acc|gyro|^mag|wind|err|sigma|std|varian|^cov|uncert|orient|attitude|rotat|quat"
    r"|size|extent|dimension|radar|camera|station|site|receiver|observer|^own|origin|home|destin",
    re.IGNORECASE,
)
_UNITS_KEY = re.compile(rb'"[Uu]nits?"\s*:')
_BETWEEN_RECORDS = [b"},{", b"}, {", b"}\n{", b"},\n{", b"],[", b"], [", b"]\n["]

Numbered = tuple[int, Any]


def is_json(start: bytes) -> bool:
    return _START.match(start) is not None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs) and (twice := [key for key, value in pairs if found[key] != value]):
        raise InputError(f"an object has {quoted(twice[0])} twice, with different values")
    return found


class _Values:
    """Decodes one value after another, never from more than a window of the text, which bounds its memory."""

    def __init__(self, text: str, reading: Reading) -> None:
        self.text, self.at, self._reading = text, 0, reading
        self._decoder = json.JSONDecoder(
            parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object
        )
        self._start, self._window, self._line, self._counted = 0, "", 1, 0

    def next_letter(self) -> str:
        self.at = _BLANK.match(self.text, self.at).end()  # type: ignore[union-attr]
        return self.text[self.at : self.at + 1]

    @property
    def line(self) -> int:
        self._line, self._counted = self._line + self.text.count("\n", self._counted, self.at), self.at
        return self._line

    def fault(self, problem: str) -> InputError:
        return InputError(f"line {self.line}: this is not valid JSON ({problem})")

    def take(self, window: int = _WINDOW) -> Any:
        self.next_letter()
        for fresh in (False, True):
            if fresh:
                self._start, self._window = self.at, self.text[self.at : self.at + window]
                self._reading.progress(self.at / len(self.text))
            try:
                value, end = self._decoder.raw_decode(self._window, self.at - self._start)
            except RecursionError:
                check_nesting(10**6)
            except json.JSONDecodeError as error:
                if (
                    fresh
                    and len(self._window) == window
                    and (error.pos > window - 50 or "Unterminated" in error.msg)
                ):
                    raise InputError(
                        f"line {self.line}: one JSON value is larger than the limit of "
                        f"{window // 2**20} MiB; use JSON Lines"
                    ) from None
                if fresh:
                    self.at += error.pos
                    raise self.fault(error.msg.lower()) from None
            else:
                self.at = self._start + end
                return value
        return None

    def of_array(self) -> Iterator[Numbered]:
        self.at += 1
        for number in itertools.count(1):
            if self.next_letter() == "]" and number == 1:
                break
            yield number, self.take()
            if self.next_letter() != ",":
                break
            self.at += 1
        if self.next_letter() != "]":
            raise self.fault("a comma or ] is missing")
        self.at += 1
        if self.next_letter():
            raise self.fault("there is more after the closing ]")

    def of_lines(self) -> Iterator[Numbered]:
        last = 0
        while self.next_letter():
            yield (last := max(self.line, last + 1)), self.take()


def _unwrapped(value: Any, depth: int = 0) -> list[Any] | None:
    """The records that one object holds, or None if it is a record itself."""
    check_nesting(depth)
    if not isinstance(value, dict):
        return None
    if isinstance(value.get("columns"), list) and isinstance(
        rows := value.get("data", value.get("rows")), list
    ):
        return [value["columns"], *rows]
    tables = [
        key
        for key, item in value.items()
        if isinstance(item, list) and item and isinstance(item[0], dict | list)
    ]
    if len(tables) > 1 and len(tables := [key for key in tables if key in _WRAPPERS] or tables) > 1:
        raise InputError(f"the JSON holds several tables, {listing(map(quoted, tables))}; keep one")
    if tables:
        return value[tables[0]]
    columns = list(value.values())
    if columns and all(isinstance(each, list) for each in columns):
        if len(set(map(len, columns))) > 1:
            raise InputError(
                "the JSON's columns differ in length: "
                f"{listing(f'{quoted(key)} has {len(each)}' for key, each in value.items())}"
            )
        return [list(value), *map(list, zip(*columns, strict=True))]
    if columns and all(isinstance(each, dict) for each in columns):
        if all(key.isdigit() for key in value):
            return columns
        if all(key.isdigit() for each in columns for key in each):
            index = dict.fromkeys(key for each in columns for key in each)
            check_size(len(index), len(columns))
            return [list(value), *([each.get(key) for each in columns] for key in index)]
    inner = {key: found for key, each in value.items() if (found := _unwrapped(each, depth + 1))}
    if len(inner) > 1:
        inner = {key: found for key, found in inner.items() if key in _WRAPPERS} or inner
    if len(inner) > 1:
        raise InputError(f"the JSON holds several tables, {listing(map(quoted, inner))}; keep one")
    return next(iter(inner.values()), None)


def _records(text: str, reading: Reading) -> Iterable[Numbered]:
    values, first_line = _Values(text, reading), text[:MAX_LINE].strip().partition("\n")
    if values.next_letter() == "[" and not (
        first_line[0].rstrip().endswith("]") and first_line[2].lstrip().startswith("[")
    ):
        return values.of_array()
    line, first = values.line, values.take(MAX_WRAPPED_JSON)
    if values.next_letter():
        return itertools.chain(
            [(line, first)], ((max(number, line + 1), each) for number, each in values.of_lines())
        )
    return enumerate(_unwrapped(first) or [first], 1)


def _cell(value: Any) -> str:
    if isinstance(value, list):
        # The brackets keep [1, 5] from passing for a number with a decimal comma.
        items = [each for each in value[:3] if isinstance(each, str)]
        return _cell(items[0] if len(items) == len(value) == 1 else f"[{', '.join(items)}]" if items else "")
    if value is None or isinstance(value, dict):
        return ""
    # JSON may hold half a surrogate pair, which is no text.
    text = str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _flattened(record: dict[str, Any], prefix: str = "", depth: int = 1) -> Iterator[tuple[str, str]]:
    check_nesting(depth)
    for key, value in record.items():
        if key == "coordinates" and isinstance(value, list) and len(value) == 2:
            # As in GeoJSON, the longitude comes first.
            yield prefix + key, f"POINT{_cell(value)}"
        elif not isinstance(value, dict):
            yield prefix + key, _cell(value)
        elif value.get("type") == "Point" and isinstance(value.get("coordinates"), list):
            yield from zip(("lon", "lat", "height"), map(_cell, value["coordinates"]), strict=False)
        else:
            yield from _flattened(value, f"{prefix}{key}.", depth + 1)


def _leaf(path: str, reading: Reading) -> str:
    *parents, leaf = path.split(".")
    if reading.score([path]) or path.lower().startswith("sensor"):
        return path
    measured = dimension_of(leaf, reading) in ("length", "angle", "area")
    return path if measured and any(map(_OF_SOMETHING_ELSE.search, parents)) else leaf


def shortened(paths: list[str], reading: Reading) -> list[str]:
    """A nested value goes by its own name, unless its path says more, as sensor.lat and velocity.x do."""
    leaves = [_leaf(path, reading) for path in paths]
    return [
        leaf if leaves.count(leaf) == 1 and reading.score([leaf]) else path
        for path, leaf in zip(paths, leaves, strict=True)
    ]


def _of_objects(records: Iterator[Numbered], reading: Reading) -> Grid:
    keys: dict[str, list[str | None]] = {}
    chunks, count = [], 0
    while batch := list(
        itertools.islice(records, max(min(ROWS_AT_ONCE, 10**6 // max(len(keys), 1)), 1) if count else 100)
    ):
        keys = {key: [None] * len(batch) for key in keys}
        for place, (line, record) in enumerate(batch):
            if not isinstance(record, dict):
                raise InputError(
                    f"line {line}: {quoted(_cell(record))} is not an object, as the other records are"
                )
            for key, cell in _flattened(record):
                if key not in keys:
                    check_size(count, len(keys) + 1)
                    keys[key] = [None] * len(batch)
                keys[key][place] = cell
        check_size(count := count + len(batch), len(keys))
        columns = (pl.Series(str(index), cells, pl.String) for index, cells in enumerate(keys.values()))
        chunks.append(pl.DataFrame([pl.Series("line", [line for line, _ in batch]), *columns]))
    if not keys:
        raise InputError("the JSON holds no values")
    return Grid(
        shortened([_cell(key).strip() for key in keys], reading), trimmed(pl.concat(chunks, how="diagonal"))
    )


def _of_arrays(records: Iterator[Numbered]) -> Iterator[tuple[int, list[str]]]:
    width = 0
    for line, record in records:
        if not isinstance(record, list) or len(record) != (width := width or len(record)):
            raise InputError(f"line {line} is not a list of {width} values, as the first is")
        check_size(0, width)
        yield line, [_cell(each).strip() for each in record]


def read(content: bytes, reading: Reading) -> Grid:
    grid = _grid(content, reading)
    in_records = any("unit" in header.lower() for header in grid.headers)
    if not in_records and any(map(_UNITS_KEY.search, (content[:MAX_LINE], content[-MAX_LINE:]))):
        message = "The JSON names units apart from its records, and they went unread. Map each column's unit."
        grid.warnings.append(Notice("unread_column", message))
    return grid


def _grid(content: bytes, reading: Reading) -> Grid:
    # Decoding as far as the limit would take minutes.
    for mark in _BETWEEN_RECORDS if len(content) > 3 * MAX_ROWS else ():
        check_size(content.count(mark), 1)
    records = iter(_records(content.decode(), reading))
    if (first := next(records, None)) is None:
        raise InputError("the JSON holds no records")
    records = itertools.islice(itertools.chain([first], records), reading.most_rows)
    if isinstance(first[1], dict):
        return _of_objects(records, reading)
    if not isinstance(first[1], list) or (grid := grid_of_rows(_of_arrays(records), reading)) is None:
        raise no_header(content[:80].decode(errors="ignore").strip(), reading.known)
    return grid

"""JSON and JSON Lines."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from estimation.files.formats.header_rows import dimension_of, grid_of_rows
from estimation.files.formats.json_values import Numbered, Values
from estimation.files.formats.nested import exploded, measures, points_of_lines, tables_within
from estimation.files.grid import ROWS_AT_ONCE, Grid, Reading, trimmed
from estimation.files.headers import role_of
from estimation.files.limits import MAX_LINE, MAX_ROWS, MAX_WRAPPED_JSON, check_nesting, check_size
from estimation.files.messages import InputError, Notice, listing, quoted
from estimation.files.units import UNITS

_START = re.compile(rb'\{\s*("|\}|$)|\[\s*([\[{\]]|"[^"\n]*"\s*[,\]]|[-\d.]+\s*[,\]]\s*([-\d\s.,\]]|$)|$)')
_NO_TABLE = re.compile(
    rb'\[\s*(true|false|null|-?\d[-+.\deE]*)\s*(\]\s*$|,\s*(["\[{]|true|false|null|-?\d))'
    rb'|(true|false|null|-?\d+(\.\d+)?([eE][-+]?\d+)?|"([^"\\\n]|\\.)*")\s*$'
)
_WRAPPERS = ("data", "rows", "records", "results", "observations", "features", "items")
_OF_SOMETHING_ELSE = re.compile(
    r"vel|speed|twist|rate$|^acc|gyro|^mag|wind|err|sigma|std|varian|^cov|uncert|orient|attitude|rotat|quat"
    r"|size|extent|dimension|radar|camera|station|site|receiver|observer|^own|origin|home|destin",
    re.IGNORECASE,
)
_LOOKED_AT = 20
_UNITS_KEY = re.compile(rb'"[Uu]nits?"\s*:')
_BETWEEN_RECORDS = [b"},{", b"}, {", b"}\n{", b"},\n{", b"],[", b"], [", b"]\n["]


def is_json(start: bytes) -> bool:
    # A comment or a code fence above it is then named as the fault.
    start = re.sub(rb"^(?:(?://|```)[^\n]*\n\s*)+(?=[\[{])", b"", start)
    return bool(_START.match(start) or _NO_TABLE.match(start))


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


def _table_in(value: Any, reading: Reading) -> list[Any]:
    """The records of a file that is one value. Beside other lists, one of measurements is the table."""
    if points := points_of_lines(value):
        return points
    try:
        found = _unwrapped(value)
    except InputError:
        if len(tables := tables_within(value, reading)) != 1:
            raise
        return tables[0]
    if found and not measures(found[0], reading) and len(tables := tables_within(value, reading)) == 1:
        return tables[0]
    return found or [value]


def _records(values: Values, reading: Reading) -> Iterable[Numbered]:
    first_line = values.text[:MAX_LINE].strip().partition("\n")
    if values.next_letter() == "[" and not (
        first_line[0].rstrip().endswith("]") and first_line[2].lstrip().startswith("[")
    ):
        return values.of_array()
    line, first = values.line, values.first(MAX_WRAPPED_JSON)
    if values.next_letter():
        return itertools.chain(
            [(line, first)], ((max(number, line + 1), each) for number, each in values.of_lines())
        )
    return enumerate(_table_in(first, reading), 1)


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


def _factor(header: str, reading: Reading) -> tuple[str, float] | None:
    """The column that a header names in a stated unit, and the size of that unit."""
    try:
        role = role_of(header, reading.known)
    except InputError:
        return None
    size = role and UNITS[reading.known[role.name].dimension].get(role.unit or "", 0)
    return (role.name, size) if role and size and size > 0 else None


def _said_twice(grid: Grid, reading: Reading) -> list[str]:
    """Of columns that give one quantity in several units, all but that in the finest, which is least
    rounded."""
    found = [
        (factor, index)
        for index, header in enumerate(grid.headers)
        if header not in reading.mapping.columns and (factor := _factor(header, reading))
    ]
    finest: dict[str, tuple[float, pl.Series]] = {}
    repeats = []
    for (name, size), index in sorted(found):
        values = grid.column(index).cast(pl.Float64, strict=False) * size
        least, kept = finest.setdefault(name, (size, values))
        agree = ((values - kept).abs() <= size + 1e-3 * kept.abs()).all()
        if size != least and agree and not (kept.is_null() & values.is_not_null()).any():
            repeats.append(grid.headers[index])
    # A unit's key under something that is not read, as in verticalSpeed.ms, qualifies nothing else.
    paths = [header.rpartition(".") for header in grid.headers]
    in_units = {parent for parent, _, leaf in paths if parent and leaf in ("fpm", "kts", "kmh", "mph")}
    return repeats + [
        header
        for header, (parent, _, _) in zip(grid.headers, paths, strict=True)
        if parent in in_units and not reading.score([header])
    ]


def read(content: bytes, reading: Reading) -> Grid:
    # Decoding as far as the limit would take minutes.
    for mark in _BETWEEN_RECORDS if len(content) > 3 * MAX_ROWS else ():
        check_size(content.count(mark), 1)
    values = Values(content.decode(), reading)
    grid = _grid(iter(_records(values, reading)), reading)
    grid.warnings.extend(values.warnings)
    if repeats := _said_twice(grid, reading):
        grid.implied["columns"] = grid.implied.get("columns", {}) | dict.fromkeys(repeats)
    in_records = any("unit" in header.lower() for header in grid.headers)
    if not in_records and any(map(_UNITS_KEY.search, (content[:MAX_LINE], content[-MAX_LINE:]))):
        message = "The JSON names units apart from its records, and they went unread. Map each column's unit."
        grid.warnings.append(Notice("unread_column", message))
    return grid


def _grid(records: Iterator[Numbered], reading: Reading) -> Grid:
    if not (head := list(itertools.islice(records, _LOOKED_AT))):
        raise InputError("the JSON holds no records")
    first, records = head[0][1], itertools.chain(head, records)
    if isinstance(first, dict):
        records = exploded(records, [record for _, record in head], reading)
        return _of_objects(itertools.islice(records, reading.most_rows), reading)
    if not isinstance(first, list):
        raise InputError(
            f"the JSON holds single values, such as {quoted(_cell(first) or 'null')}, and no table. Write a "
            'list of records, as in [{"time": 0, "east": 1.5, "north": 2}]'
        )
    if (grid := grid_of_rows(_of_arrays(itertools.islice(records, reading.most_rows)), reading)) is None:
        raise InputError(
            f"the JSON's records are lists, such as {quoted(_cell(first) or '[…]')}, and nothing names their "
            'values. Name them in a mapping\'s header, or in a first list, as in ["time", "lat", "lon"]'
        )
    return grid

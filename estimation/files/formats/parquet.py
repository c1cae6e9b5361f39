"""Parquet. Its footer is checked first, since a small file can claim, or unpack to, a great deal."""

import io
from collections.abc import Iterator
from typing import Any

import polars as pl
import polars.selectors as cs

from estimation.files.formats.records import shortened
from estimation.files.grid import Grid, Reading, trimmed
from estimation.files.limits import check_bytes, check_nesting, check_size
from estimation.files.messages import InputError, quoted

_LARGEST_FOOTER = 2**24
# Thrift's compact types, and the numbers of the footer's fields.
_TRUE, _FALSE, _BYTE, _SHORT, _LONG, _DOUBLE, _BINARY, _LIST, _SET, _STRUCT = 1, 2, 3, 4, 6, 7, 8, 9, 10, 12
_SCHEMA, _ROW_GROUPS, _CHILDREN, _GROUP_BYTES, _GROUP_ROWS = 2, 4, 5, 2, 3


class _Footer:
    """Just enough of Thrift's compact protocol, since polars does not give the unpacked size."""

    def __init__(self, content: bytes) -> None:
        self._stream = io.BytesIO(content)

    def _byte(self) -> int:
        return self._stream.read(1)[0]

    def _unsigned(self) -> int:
        total = 0
        for shift in range(0, 70, 7):
            total |= ((byte := self._byte()) & 127) << shift
            if byte < 128:
                break
        return total

    def value(self, sort: int, depth: int = 0) -> Any:
        check_nesting(depth)
        if _SHORT <= sort <= _LONG:
            return (number := self._unsigned()) >> 1 ^ -(number & 1)
        if sort in (_LIST, _SET):
            count, inner = divmod(self._byte(), 16)
            return [
                self.value(max(inner, _BYTE), depth + 1)
                for _ in range(self._unsigned() if count == 15 else count)
            ]
        if sort == _STRUCT:
            fields, number = {}, 0
            while heading := self._byte():
                number = number + heading // 16 if heading >= 16 else self.value(_SHORT)
                fields[number] = heading % 16 in (_TRUE, _FALSE) or self.value(heading % 16, depth + 1)
            return fields
        if sort == _BYTE:
            return self._byte()
        return self._stream.read({_DOUBLE: lambda: 8, _BINARY: self._unsigned}[sort]())


def _check(content: bytes) -> None:
    length = int.from_bytes(content[-8:-4], "little")
    try:
        if not content.endswith(b"PAR1") or length > min(len(content) - 12, _LARGEST_FOOTER):
            raise ValueError
        footer = _Footer(content[-8 - length : -8]).value(_STRUCT)
        groups, open_children = footer.get(_ROW_GROUPS, []), []
        check_size(sum(abs(group[_GROUP_ROWS]) for group in groups), len(footer[_SCHEMA]) - 1)
        check_bytes(sum(abs(group[_GROUP_BYTES]) for group in groups), "unpacked, the file is")
        for element in footer[_SCHEMA]:
            open_children.append(element.get(_CHILDREN, 0))
            check_nesting(len(open_children))
            while len(open_children) > 1 and not open_children[-1]:
                open_children.pop()
                open_children[-1] -= 1
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise InputError("the Parquet file is damaged or cut short") from None


def _leaves(column: pl.Expr, path: str, sort: Any) -> Iterator[tuple[str, pl.Expr]]:
    """Flatten a column to named columns of text or numbers. Lists and bytes are skipped."""
    if isinstance(sort, pl.Struct):
        for index, field in enumerate(sort.fields):
            yield from _leaves(column.struct[index], f"{path}.{field.name}", field.dtype)
    elif sort in (pl.Float64, pl.Int64, pl.String, pl.Categorical, pl.Enum):
        yield path, column
    elif isinstance(sort, pl.Datetime):
        zoned = column.dt.convert_time_zone("UTC") if sort.time_zone else column
        yield path, zoned.dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + ("Z" if sort.time_zone else ""))
    elif isinstance(sort, pl.Duration):
        yield path, column.dt.total_nanoseconds() / 1e9
    elif sort == pl.Time:
        yield path, column.dt.to_string("%H:%M:%S%.f")
    elif not sort.is_nested() and sort != pl.Binary:
        # Through text, a single-precision 0.1 stays 0.1.
        yield path, column.cast(pl.String)


def _text_bytes(column: pl.Series) -> int:
    """The size once dictionary-encoded text is expanded, which the footer does not give."""
    if column.dtype.is_numeric():
        return 0
    sizes = column.str.len_bytes() if column.dtype == pl.String else column.cat.len_bytes()
    return int(sizes.cast(pl.Int64).sum())


def read(content: bytes, reading: Reading) -> Grid:
    _check(content)
    try:
        scan = pl.scan_parquet(io.BytesIO(content))
        leaves = [
            leaf
            for index, (name, sort) in enumerate(scan.collect_schema().items())
            for leaf in _leaves(pl.nth(index), name, sort)
        ]
        scan = scan.head(reading.most_rows) if reading.most_rows else scan
        cells = scan.select(column.alias(str(index)) for index, (_, column) in enumerate(leaves)).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as error:
        raise InputError(f"the Parquet file cannot be read ({quoted(error, 80)})") from None
    if not leaves:
        raise InputError("the Parquet file has no columns of numbers or text")
    check_bytes(sum(map(_text_bytes, cells)), "unpacked, the file is")
    cells = cells.with_columns((cs.categorical() | cs.enum()).cast(pl.String))
    cells = cells.select(pl.int_range(1, pl.len() + 1).alias("line"), pl.all())
    return Grid(shortened([path.strip() for path, _ in leaves], reading), trimmed(cells))

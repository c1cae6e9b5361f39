"""A polars or pandas frame as Parquet, so that it goes through the same reader as a file.

pandas is never imported here, and its frames are converted without pyarrow.
"""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from estimation.files.columns import OBSERVATION_COLUMNS
from estimation.files.export.tabular import to_parquet
from estimation.files.headers import role_of
from estimation.files.limits import check_size
from estimation.files.messages import InputError, quoted


def is_frame(given: object) -> bool:
    pandas = sys.modules.get("pandas")
    return isinstance(given, pl.DataFrame | pl.LazyFrame) or bool(
        pandas and isinstance(given, pandas.DataFrame)
    )


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, UnicodeError, OSError) as error:
        raise InputError(f"the frame cannot be read ({quoted(error, 120)})") from None


def as_polars(frame: Any) -> pl.DataFrame:
    with _readable():
        if isinstance(frame, pl.LazyFrame):
            frame = frame.collect()
        check_size(*frame.shape)
        if isinstance(frame, pl.DataFrame):
            return frame.with_columns(
                _as_text(column).alias(column.name) for column in frame if column.dtype == pl.Object
            )
        columns = [_converted(column).alias(name) for name, column in _pandas_columns(frame)]
    for name, count in Counter(column.name for column in columns).most_common(1):
        if count > 1:
            raise InputError(f"{count} columns are named {quoted(name)}; remove or rename all but one")
    return pl.DataFrame(columns)


def frame_bytes(frame: pl.DataFrame) -> bytes:
    if frame.is_empty():
        raise InputError("the frame has no rows")
    with _readable():
        return to_parquet(frame, compression="uncompressed", statistics=False)


def by_row(message: str) -> str:
    """Reword a message about a line, which counts from 1, to name the frame's row, which counts from 0."""
    return re.sub(r"\bline ([1-9]\d*)", lambda line: f"row {int(line[1]) - 1} (from 0)", message, count=1)


def _header(label: object) -> str:
    """Columns on two levels, such as ("range", "km"), give a name and its unit."""
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def _pandas_columns(frame: Any) -> Iterator[tuple[str, Any]]:
    """The columns, and each level of the index that is named or is the only time."""
    headers = [_header(label) for label in frame.columns]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).to_series()
        dated = values.dtype.kind in "Mm" or values.dtype.name.startswith("period")
        if name is not None and _header(name) not in headers:
            yield _header(name), values
        elif name is None and dated and not any(map(_is_time, headers)):
            yield "time", values
    yield from zip(headers, (column for _, column in frame.items()), strict=True)


def _is_time(header: str) -> bool:
    role = role_of(header, OBSERVATION_COLUMNS)
    return role is not None and role.name == "time"


def _converted(column: Any) -> pl.Series:
    """One pandas column, with null for whatever pandas takes as missing."""
    column = column.infer_objects()
    dtype, missing = column.dtype, np.flatnonzero(column.isna())
    if dtype.name == "category":
        codes = pl.Series(column.cat.codes.to_numpy()).cast(pl.Int64).scatter(missing, None)
        return _converted(dtype.categories.to_series()).gather(codes)
    if dtype.kind in "Mm" and not hasattr(dtype, "pyarrow_dtype"):
        zoned = getattr(dtype, "tz", None) is not None
        column = column.dt.tz_convert(None) if zoned else column
        # polars has no unit as coarse as a second.
        times = pl.Series((column.dt.as_unit("ms") if column.dt.unit == "s" else column).to_numpy())
        return times.dt.replace_time_zone("UTC") if zoned else times
    if dtype.kind in "iufb" and (plain := np.dtype(getattr(dtype, "numpy_dtype", dtype.type))).itemsize <= 8:
        return pl.Series(column.to_numpy(plain, na_value=plain.type(0), copy=True)).scatter(missing, None)
    return _as_text(column.tolist()).scatter(missing, None)


def _as_text(values: Any) -> pl.Series:
    """Python writes every digit of a number or a time."""
    texts = [
        None if each is None else each.decode() if isinstance(each, bytes) else str(each) for each in values
    ]
    return pl.Series(texts, dtype=pl.String)

"""How much a file may hold. Each is checked before the memory that it bounds is spent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO

from estimation.files.messages import InputError, StoppedError

MAX_BYTES = 2**30
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 20_000_000, 2000, 200_000_000
MAX_SENSORS = 20_000
MAX_LINE, MAX_LABEL = 2**20, 100
MAX_FILES, MAX_ARCHIVE_DEPTH, MAX_NESTING = 200, 3, 32
# A JSON object that wraps the whole table cannot be read a record at a time.
MAX_WRAPPED_JSON = 2**26
# Work is small if it costs no more than reading a file of this size.
SMALL_BYTES, SMALL_CELLS = 2**22, 2**20

_only_small = ContextVar("only_small", default=False)


class LargeWorkError(StoppedError):
    """Work that had to be small has turned out large."""


@contextmanager
def only_if_small() -> Iterator[None]:
    token = _only_small.set(True)
    try:
        yield
    finally:
        _only_small.reset(token)


def announce(cells: float) -> None:
    """Call this before a step that costs about as much as reading so many cells."""
    if cells > SMALL_CELLS and _only_small.get():
        raise LargeWorkError


def check_bytes(count: int, what: str = "the file is") -> None:
    if count > MAX_BYTES:
        raise InputError(f"{what} larger than the limit of {MAX_BYTES // 2**20:,} MiB; split it")
    announce(count * SMALL_CELLS / SMALL_BYTES)


def check_size(rows: int, columns: int) -> None:
    for count, limit, noun in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"the table has more than the limit of {limit:,} {noun}")
    announce(rows * columns)


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"the file is nested deeper than the limit of {MAX_NESTING} levels")


def read_bounded(file: IO[bytes]) -> bytes:
    """A file that is too large is refused unread, unless it is a pipe, whose size nobody knows."""
    if not file.seekable():
        check_bytes(len(content := file.read(MAX_BYTES + 1)))
        return content
    check_bytes(file.seek(0, os.SEEK_END))
    file.seek(0)
    return file.read()

"""Tables and other bytes in the data folder."""

import contextlib
import errno
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

import polars as pl
import polars.selectors as cs
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from estimation.files.export.tabular import to_parquet
from estimation.files.limits import announce
from estimation.files.messages import ConflictError
from webapp.common.database import OUTAGES

FORMAT_VERSION = 1
DISK_FULL = "The server's disk is full, so nothing was stored. Ask whoever runs it to make room."
# Small groups let a page of a large table be read without the rest.
_ROWS_IN_A_GROUP = 20_000
# So many stored values cost as much to load as one cell of a file does to read.
VALUES_FOR_A_CELL = 8


def path_of(name: str) -> Path:
    return Path(default_storage.path(name))


@contextlib.contextmanager
def writing(name: str) -> Iterator[IO[bytes]]:
    # Storage makes the folders and sets the permissions. It would pick another name sooner than overwrite.
    default_storage.delete(name)
    default_storage.save(name, ContentFile(b""))
    with path_of(name).open("wb") as target:
        yield target
        # A row is about to refer to it, and must not outlive it in a power cut.
        target.flush()
        os.fsync(target.fileno())


def write_bytes(name: str, content: bytes) -> None:
    with writing(name) as target:
        target.write(content)


def is_gone(error: BaseException) -> bool:
    """Whether a stored file was not there, as when its row has just been deleted."""
    return isinstance(error, FileNotFoundError) and Path(error.filename or "").is_relative_to(path_of(""))


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def removed_on_failure(folder: str) -> Iterator[None]:
    """For files whose row is saved inside. If the database was lost it may have been saved, so they stay."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, OUTAGES):
            delete_folder(folder)
        raise


def check_format(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ConflictError(f"A later release stored this, in format {version}. Upgrade Crossfix to open it.")


def read_bytes(name: str) -> bytes:
    return path_of(name).read_bytes()


def as_parquet(table: pl.DataFrame) -> bytes:
    return to_parquet(
        table, row_group_size=_ROWS_IN_A_GROUP, metadata={"crossfix_format": str(FORMAT_VERSION)}
    )


def write_table(name: str, table: pl.DataFrame) -> None:
    write_bytes(name, as_parquet(table))


@contextlib.contextmanager
def scan_table(name: str) -> Iterator[pl.LazyFrame]:
    with path_of(name).open("rb") as stored:
        yield pl.scan_parquet(stored)


def read_table(name: str, columns: Collection[str] | None = None) -> pl.DataFrame:
    """All of it, or those of `columns` that it has."""
    with scan_table(name) as rows:
        count = rows.select(pl.len()).collect().item()
        chosen = rows if columns is None else rows.select(cs.by_name(*columns, require_all=False))
        announce(count * len(chosen.collect_schema()) / VALUES_FOR_A_CELL)
        return chosen.collect()


def delete_folder(name: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        folders, files = default_storage.listdir(name)
        for folder in folders:
            delete_folder(f"{name}/{folder}")
        for file in files:
            default_storage.delete(f"{name}/{file}")
        default_storage.delete(name)

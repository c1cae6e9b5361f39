"""Tables and other bytes behind Django's storage API."""

import contextlib
import errno
import io
import os
import re
from collections.abc import Iterator
from typing import IO, cast

import polars as pl
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.http import HttpResponse
from django.utils.http import content_disposition_header

from webapp.common.database import OUTAGES
from webapp.tables.messages import ConflictError

FORMAT_VERSION = 1
DISK_FULL = "The server's disk is full, so nothing was stored. Ask whoever runs it to make room."
# Small groups let a page of a large table be read without the rest.
_ROWS_IN_A_GROUP = 20_000


def write_bytes(name: str, content: bytes) -> None:
    # Storage would pick another name sooner than overwrite.
    default_storage.delete(name)
    default_storage.save(name, ContentFile(content))
    # A row is about to refer to it, and must not outlive it in a power cut.
    with default_storage.open(name) as stored:
        os.fsync(stored.fileno())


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
    with default_storage.open(name) as stored:
        return stored.read()


def write_table(name: str, table: pl.DataFrame) -> None:
    buffer = io.BytesIO()
    table.write_parquet(
        buffer, row_group_size=_ROWS_IN_A_GROUP, metadata={"crossfix_format": str(FORMAT_VERSION)}
    )
    write_bytes(name, buffer.getvalue())


@contextlib.contextmanager
def scan_table(name: str) -> Iterator[pl.LazyFrame]:
    with default_storage.open(name) as stored:
        yield pl.scan_parquet(cast(IO[bytes], stored.file))


def delete_folder(name: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        folders, files = default_storage.listdir(name)
        for folder in folders:
            delete_folder(f"{name}/{folder}")
        for file in files:
            default_storage.delete(f"{name}/{file}")
        default_storage.delete(name)


def download(content: bytes, filename: str, content_type: str = "text/csv; charset=utf-8") -> HttpResponse:
    disposition = content_disposition_header(True, re.sub(r"[\x00-\x1f/\\]", "_", filename))
    return HttpResponse(content, content_type=content_type, headers={"Content-Disposition": disposition})

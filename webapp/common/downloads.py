"""Files as answers. A large one is never held in memory."""

import re
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from typing import IO, Any

from django.http import FileResponse, HttpResponse, HttpResponseBase, StreamingHttpResponse
from django.utils.http import content_disposition_header

from estimation.files.limits import SMALL_BYTES, LargeWorkError
from webapp.common import files
from webapp.common.offloading import from_a_child, if_small

CSV = "text/csv; charset=utf-8"


def download(
    content: bytes | IO[bytes] | Iterator[bytes], filename: str, content_type: str = CSV
) -> HttpResponseBase:
    sort: Any = (
        HttpResponse
        if isinstance(content, bytes)
        else FileResponse
        if hasattr(content, "read")
        else StreamingHttpResponse
    )
    response = sort(content, content_type=content_type)
    response["Content-Disposition"] = content_disposition_header(
        True, re.sub(r"[\x00-\x1f/\\]", "_", filename)
    )
    return response


def stored_download(name: str, filename: str) -> HttpResponseBase:
    path = files.path_of(name)
    content = path.read_bytes() if path.stat().st_size <= SMALL_BYTES else path.open("rb")
    return download(content, filename, "application/octet-stream")


def _after(first: bytes, rest: Generator[bytes, None, None]) -> Iterator[bytes]:
    with closing(rest):
        yield first
        yield from rest


def written_download(
    write: Callable[[], Iterable[bytes]], filename: str, content_type: str = CSV, *, streamed: bool = False
) -> HttpResponseBase:
    """A large one is written by a child process. A `streamed` one is sent before it is whole.

    That suits only a format which shows when it is cut short, since a proxy may hide a broken connection.
    """
    with suppress(LargeWorkError):
        return download(if_small(lambda: b"".join(write())), filename, content_type)
    pieces = from_a_child(write)
    if streamed:
        # A refusal comes before the first piece, while it can still have its own status.
        return download(_after(next(pieces), pieces), filename, content_type)
    with closing(pieces), ExitStack() as on_failure:
        whole = on_failure.enter_context(tempfile.TemporaryFile())
        whole.writelines(pieces)
        whole.seek(0)
        on_failure.pop_all()
    return download(whole, filename, content_type)

"""waitress keeps large bodies in temporary files, and by itself drops the connection if it cannot."""

import io
import os
import tempfile
from contextlib import suppress
from typing import IO, Any

from waitress.buffers import OverflowableBuffer, ReadOnlyFileBasedBuffer
from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser

from webapp.common.middleware import LostBody

_LARGE_BYTES = 2**20


class _RequestBody(OverflowableBuffer):
    """After a failed write the rest is received and dropped, since a client listens only once it has sent."""

    lost: LostBody | None = None

    def append(self, piece: bytes) -> None:
        if self.lost is None:
            try:
                super().append(piece)
            except OSError as error:
                self.lost = LostBody(error)
                with suppress(OSError):
                    self.close()

    def getfile(self) -> IO[bytes]:
        return self.lost or super().getfile()


class _Parser(HTTPRequestParser):
    def parse_header(self, header: bytes) -> None:
        super().parse_header(header)
        if self.body_rcv is not None:
            self.body_rcv.buf = _RequestBody(self.adj.inbuf_overflow)


def _spooled(content: bytes) -> IO[bytes]:
    """On disk, so that a slow client holds no memory, unless there is no room."""
    with suppress(OSError), tempfile.TemporaryFile() as file:
        file.write(content)
        file.seek(0)
        return open(os.dup(file.fileno()), "rb")
    return io.BytesIO(content)


class Channel(HTTPChannel):
    """For a server whose `outbuf_overflow` is never reached. Its high watermark bounds the small pieces."""

    parser_class = _Parser

    def write_soon(self, piece: Any) -> int:
        if isinstance(piece, bytes) and len(piece) > _LARGE_BYTES:
            piece = ReadOnlyFileBasedBuffer(_spooled(piece))
            piece.prepare()
        return super().write_soon(piece)

"""The files inside gzip and zip archives. Nothing is written to disk, so their names are only labels."""

import gzip
import io
import lzma
import re
import shutil
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from estimation.files.formats.decoding import whole_lines
from estimation.files.formats.foreign import SHAPEFILE
from estimation.files.limits import MAX_ARCHIVE_DEPTH, MAX_FILES, check_bytes
from estimation.files.messages import InputError, quoted

ZIP, GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_CHUNK = 2**22
_MOST_ENTRIES = 10_000
_HIDDEN = re.compile(r"(^|/)($|__MACOSX/|\.[^./]|Thumbs\.db$|desktop\.ini$)")
_NO_TABLE = re.compile(
    r"(^|/)(readme|licen[cs]e|copying)[^/]*$|\.(md|pdf|docx?|png|jpe?g|gif|dae|html?)$", re.IGNORECASE
)

Files = list[tuple[str, bytes]]


@contextmanager
def intact() -> Iterator[None]:
    try:
        yield
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        OSError,
        ValueError,
        NotImplementedError,
        OverflowError,
    ) as error:
        raise InputError(f"the archive is damaged or cut short ({quoted(error, 80)})") from None


def open_zip(content: bytes) -> zipfile.ZipFile:
    """With its entries' number, stated sizes and compression checked.

    zipfile never reads past a stated size.
    """
    if content.count(b"PK\x01\x02") > _MOST_ENTRIES:
        raise InputError(f"the archive has more than the limit of {MAX_FILES} files")
    with intact():
        archive = zipfile.ZipFile(io.BytesIO(content))
    check_bytes(sum(entry.file_size for entry in archive.infolist()), "unpacked, the archive is")
    for entry in archive.infolist():
        if entry.flag_bits & 1:
            raise InputError("the archive needs a password; save it without one")
        # zipfile cannot bound the memory that the others take.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("the archive uses an unusual compression; zip it with the default, deflate")
    return archive


def chunks(open_stream: Callable[[], IO[bytes] | gzip.GzipFile]) -> Iterator[bytes]:
    with intact(), open_stream() as stream:
        yield from iter(partial(stream.read, _CHUNK), b"")


class _Gzip(gzip.GzipFile):
    """Gives what there is of a stream that is cut short."""

    is_cut = False

    def read(self, size: int | None = -1) -> bytes:
        try:
            return self.read1(size or -1)
        except EOFError:
            self.is_cut = True
            return b""


class _Unpacker:
    def __init__(self) -> None:
        self.files: Files = []
        self.passed_over: list[str] = []
        self.cut: set[str] = set()
        self._spent = 0

    def _read(self, open_stream: Callable[[], IO[bytes] | gzip.GzipFile]) -> bytes:
        """Measured before it is kept, so that a bomb costs no memory."""
        for chunk in chunks(open_stream):
            self._spent += len(chunk)
            check_bytes(self._spent, "unpacked, the archive is")
        whole = io.BytesIO()
        whole.writelines(chunks(open_stream))
        return whole.getvalue()

    def add(self, name: str, content: bytes, depth: int) -> None:
        archive = open_zip(content) if content.startswith(ZIP) else None
        if archive and {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            self._spent += sum(entry.file_size for entry in archive.infolist())
            check_bytes(self._spent, "unpacked, the archive is")
        elif archive or content.startswith(GZIP):
            if depth == MAX_ARCHIVE_DEPTH:
                raise InputError(f"archives are nested deeper than the limit of {MAX_ARCHIVE_DEPTH}")
            return self._open(name, content, archive, depth + 1)
        self.files.append((name, content))
        if len(self.files) > MAX_FILES:
            raise InputError(f"the archive has more than the limit of {MAX_FILES} files")
        return None

    def _open(self, name: str, content: bytes, archive: zipfile.ZipFile | None, depth: int) -> None:
        if archive is None:
            streams = [_Gzip(fileobj=io.BytesIO(content)) for _ in range(2)]
            name, held = name.removesuffix(".gz"), self._read(iter(streams).__next__)
            if streams[0].is_cut:
                self.cut.add(name)
                whole, held = held, whole_lines(held)
                if not held or (held != whole and len(held[: 2**20].splitlines()) < 2):
                    raise InputError("the archive is damaged or cut short before its first record")
            self.add(name, held, depth)
            return
        entries = [entry for entry in archive.infolist() if not _HIDDEN.search(entry.filename)]
        if any(entry.filename.lower().endswith(".shp") for entry in entries):
            raise InputError(f"the archive holds {SHAPEFILE}")
        # The rest of a KMZ file is icons and models.
        if any(entry.filename == "doc.kml" for entry in entries):
            entries = [entry for entry in entries if entry.filename.lower().endswith(".kml")]
        tables = [entry for entry in entries if not _NO_TABLE.search(entry.filename)]
        self.passed_over += [entry.filename for entry in entries if _NO_TABLE.search(entry.filename)]
        for entry in tables:
            inner = entry.filename if not name else name if len(tables) == 1 else f"{name}/{entry.filename}"
            self.add(inner, self._read(partial(archive.open, entry)), depth)


def unpacked(content: bytes) -> tuple[Files, list[str], set[str]]:
    """Each file with its name, the names of those that plainly hold no table, and of those that are cut
    short."""
    unpacker = _Unpacker()
    unpacker.add("", content, 0)
    if not unpacker.files:
        raise InputError("the archive holds no table")
    return unpacker.files, unpacker.passed_over, unpacker.cut


def check_packable(names: list[str], size: int) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"two files are named {quoted(name)}; name each after its sensor")
    check_bytes(size, "together, the files are")


def pack(files: Iterable[tuple[str, IO[bytes]]], target: IO[bytes]) -> None:
    """Several files as one zip, which is how they are read and kept. The same files give the same bytes."""
    with zipfile.ZipFile(target, "w") as archive:
        for name, stream in files:
            with stream, archive.open(zipfile.ZipInfo(name), "w") as entry:
                shutil.copyfileobj(stream, entry)


def packed(files: Iterable[tuple[str, bytes]]) -> bytes:
    content, found = io.BytesIO(), list[tuple[str, bytes]]()
    for each in files:
        found.append(each)
        check_packable([name for name, _ in found], sum(len(held) for _, held in found))
    pack(((name, io.BytesIO(held)) for name, held in found), content)
    return content.getvalue()

"""Text in any encoding and with any line ends, as UTF-8 whose lines end in a line feed."""

import codecs
import re

from estimation.files.messages import InputError, Notice

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECLARED = re.compile(
    rb"""\s*<\?xml[^>]*encoding=["']((?:iso-8859-\d\d?|windows-125\d))["']""", re.IGNORECASE
)
_CHUNK = 2**24
_ESCAPED_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def _marked(content: bytes) -> str | None:
    if found := next((name for mark, name in _MARKS if content.startswith(mark)), None):
        return found
    if content[:2].count(0) == 1:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return None


def _fault_in_utf8(content: bytes) -> int | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    for start in range(0, 0 if content.isascii() else len(content), _CHUNK):
        try:
            decoder.decode(content[start : start + _CHUNK], final=start + _CHUNK >= len(content))
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def _as_windows(content: bytes) -> str:
    """Decode as a Windows code page, but keep valid UTF-8, since joined files may mix the two."""
    if content.decode(errors="ignore").isascii():
        return content.decode("cp1252", errors="replace")
    return content.decode(errors="surrogateescape").translate(_ESCAPED_BYTES)


def as_utf8(content: bytes, chosen: str | None) -> tuple[bytes, list[Notice]]:
    """A byte-order mark outranks the `chosen` encoding."""
    declared, warnings = _DECLARED.match(content[:200]), []
    encoding = _marked(content) or chosen or (declared[1].decode() if declared else None)
    if encoding is None and (fault := _fault_in_utf8(content)) is not None:
        line = content.count(b"\n", 0, fault) + 1
        message = (
            f"Line {line} is not UTF-8, so the file was read as Windows-1252. If labels look wrong, give "
            "its encoding."
        )
        warnings.append(Notice("encoding_guessed", message))
        content = _as_windows(content).encode()
    elif encoding:
        try:
            content = content.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            place = f"byte {error.start}" if isinstance(error, UnicodeDecodeError) else "it"
            raise InputError(f"{place} is not valid {encoding}; save the file as UTF-8") from None
    if (zero := content.find(0)) >= 0:
        line = content.count(b"\n", 0, zero) + 1
        raise InputError(f"line {line} holds a zero byte, so this is not a text file; save the table as CSV")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if codecs.BOM_UTF8[:1] in content:
        content = content.replace(codecs.BOM_UTF8, b"")
    content = content.removesuffix(b"\x1a")
    if not content or content.isspace():
        raise InputError("the file is empty")
    return content, warnings

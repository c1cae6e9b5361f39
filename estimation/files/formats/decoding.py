"""Text in any encoding and with any line ends, as UTF-8 whose lines end in a line feed."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager

from estimation.files.formats.code_pages import likely
from estimation.files.formats.native import cut_short
from estimation.files.messages import InputError, Notice, quoted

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
_OFFER = "It looks like "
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


def _guessed(content: bytes, fault: int) -> Notice:
    line, advice = content.count(b"\n", 0, fault) + 1, "If labels look wrong, give its encoding."
    if pages := likely(content, fault):
        readings = ", or ".join(f"{page}, in which it has {quoted(word)}" for page, word in pages)
        advice = f'{_OFFER}{readings}. If so, give the mapping {{"encoding": "{pages[0][0]}"}}.'
    return Notice(
        "encoding_guessed", f"Line {line} is not UTF-8, so the file was read as Windows-1252. {advice}"
    )


@contextmanager
def doubting(warnings: list[Notice]) -> Iterator[None]:
    """Add to any refusal that the file seems to be in another encoding, which may be the cause."""
    try:
        yield
    except InputError as error:
        for each in warnings:
            if each.code == "encoding_guessed" and _OFFER in each.message and _OFFER not in str(error):
                error.args = (f"{str(error).removesuffix('.')}. {each.message}",)
                for messages in error.fields.values():
                    messages[-1] += f". {each.message}"
        raise


def whole_lines(content: bytes) -> bytes:
    """Text that is cut short, less its last line, whose last number may have lost digits.

    XML, JSON and binary formats show by themselves where a record ends.
    """
    head = content[:4096].removeprefix(codecs.BOM_UTF8).lstrip()
    if (
        (encoding := _marked(content))
        and encoding != "utf-8"
        and head.count(0) > len(head) / 3
        and not re.search(rb"[\x01-\x08]", head[:100])
    ):
        return whole_lines(content.decode(encoding, errors="ignore").encode())
    if re.match(rb'<|\{\s*"|\[\s*[\[{]', head) or re.search(rb"[\0-\x08]", head):
        return content
    return content[: max(content.rfind(b"\n"), content.rfind(b"\r")) + 1]


def as_utf8(content: bytes, chosen: str | None) -> tuple[bytes, list[Notice]]:
    """A byte-order mark outranks the `chosen` encoding."""
    declared, warnings = _DECLARED.match(content[:200]), []
    encoding = _marked(content) or chosen or (declared[1].decode() if declared else None)
    if encoding is None and (fault := _fault_in_utf8(content)) is not None:
        warnings.append(_guessed(content, fault))
        content = _as_windows(content).encode()
    elif encoding:
        try:
            content = content.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            place = f"byte {error.start}" if isinstance(error, UnicodeDecodeError) else "it"
            raise InputError(f"{place} is not valid {encoding}; save the file as UTF-8") from None
    # A logger that loses power leaves zeros where it had not yet written.
    if content.endswith(bytes(8)) and 0 not in (written := content.rstrip(b"\0")) and len(written) > 20:
        content = whole_lines(written)
        warnings.append(cut_short())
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

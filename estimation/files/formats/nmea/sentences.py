"""The sentences in a log of NMEA 0183, whatever stands between them, and the time stamps beside them."""

import operator
import re
from collections import Counter
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from estimation.files.formats.collecting import Faults
from estimation.files.grid import ROWS_AT_ONCE, Reading

_HEAD, _BESIDE = 2**16, 200
_SENTENCE = re.compile(
    rb"[$!](([A-Z-][A-Z0-9-]{3,15})(?=[,*])[^$!*\x00-\x1f]{0,1000})(?:\*([0-9A-Fa-f]{2}))?"
)
_USUAL = re.compile(
    rb"[$!][A-Z-][A-Z0-9-](GGA|RMC|GLL|GNS|ZDA|GS[AVT]|VTG|VD[MO]|TTM|TLL|HD[TG]|OSD),|\$PUBX,"
)
_TABLE_HEADER = re.compile(
    rb"(?i)^(?=.*[,;\t|].*[,;\t|])(?=.*lat.*(lon|lng)|.*lon.*lat|.*east.*north"
    rb"|.*range.*(az|bearing)|.*\bx\b.*\by\b)[ -~\t]*$"
)
_ORPHAN = re.compile(rb"\*[0-9A-F]{2}\n")
_TAG = re.compile(rb"\\([^\\*]*)\*([0-9A-Fa-f]{2})\\")
_UNIX = re.compile(rb"(?<![\w.])([12]\d{9})(\.\d{1,9}|\d{3}|\d{6}|\d{9})?(?![\w.])")
_CLOCK = rb"\d\d?:\d\d:\d\d(?:[.,]\d{1,9})?(?: ?[AP]M)?"
_ZONE = rb"(?: ?(?:Z|UTC|[-+]\d\d:?\d\d)(?!\w))?"
_WRITTEN = re.compile(
    rb"(?<![\d:])(?:\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}[T ,;_\t]+)?" + _CLOCK + _ZONE
)
_COMPACT = re.compile(
    rb"(?<![\d.])((?:19|20)?\d\d)([01]\d)([0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d{1,9})?Z?)(?!\d)"
)


class Sentence(NamedTuple):
    """`fields` follow the address. `stamp` is a Unix time, or a time as the log wrote it."""

    line: int
    talker: str
    sort: str
    fields: list[str]
    stamp: float | str | None


def _plain(content: bytes) -> bytes:
    """Dropping zero bytes also makes ASCII of UTF-16."""
    return content.replace(b"\0", b"").replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _adds_up(body: bytes, checksum: bytes) -> bool:
    return reduce(operator.xor, body, 0) == int(checksum, 16)


def recognises(content: bytes) -> bool:
    if b"$" not in (head := content[:_HEAD]) and b"!" not in head:
        return False
    head = _plain(head).lstrip(b"\xef\xbb\xbf\xff\xfe \n")
    if not (first := _USUAL.search(head)):
        return False
    # A table or JSON may keep the sentences that its positions came from.
    above = head[: first.start()]
    if any(_TABLE_HEADER.match(line[:2000]) for line in above.split(b"\n")[:-1][:200]):
        return False
    if re.match(rb'[\[\s]*\{\s*"', head):
        return not re.search(rb'(?i)"(lat\w*|x|east\w*|range\w*)"\s*:', head)
    if b"\n" not in above and len(above) < _BESIDE:
        return True
    return len(_USUAL.findall(head)) >= 2 and not head[head.rfind(b"\n", 0, first.start()) + 1 :].startswith(
        (b"# ", b"% ")
    )


def _stamp(text: bytes, *, tags_add_up: bool) -> float | str | None:
    if tags := _TAG.findall(text):
        if tags_add_up and not all(_adds_up(*tag) for tag in tags):
            return None
        own = re.search(rb"(?:^|,)c:([^,]*)", b",".join(body for body, _ in tags))
        text = own[1] if own else text.partition(b"\\")[0]
    if found := _UNIX.findall(text):
        whole, fraction = found[-1]
        return float(whole + b"." + fraction.lstrip(b"."))
    if written := _WRITTEN.search(text):
        return re.sub(r"[,;_\t ]+(?=\d\d?:)", " ", written[0].decode())
    if compact := _COMPACT.search(text):
        year, month, day, hour, minute, second = (part.decode() for part in compact.groups())
        century = "" if len(year) == 4 else "19" if year >= "70" else "20"
        return f"{century}{year}-{month}-{day} {hour}:{minute}:{second}"
    return None


def sentences_of(content: bytes, reading: Reading, faults: Faults) -> Iterator[Sentence]:
    """Those whose checksum is right. One that has none is cut short, unless its sort mostly has none."""
    content = _plain(content)
    summed: Counter[bytes] = Counter()
    for found in _SENTENCE.finditer(content, 0, _HEAD):
        summed[found[2]] += 1 if found[3] else -1
    usually = sum(summed.values()) > 0
    # Some feeds get the checksum of every tag block wrong.
    tags_add_up = sum(_adds_up(*tag) - 0.5 for tag in _TAG.findall(content, 0, _HEAD)) >= 0
    line, last, end = 1, 0, 0
    for count, found in enumerate(_SENTENCE.finditer(content)):
        if count % ROWS_AT_ONCE == 0:
            reading.progress(found.start() / len(content))
        gap, end = content[end : found.start()], found.end()
        if len(gap) > 4 and _ORPHAN.search(gap):
            faults.damage(line + 1)
        line += gap.count(b"\n")
        # Sentences that share a line still need a number each.
        last = max(line, last + 1)
        body, address, checksum = found.groups()
        if not (_adds_up(body, checksum) if checksum else summed.get(address, usually - 0.5) < 0):
            faults.damage(last)
            continue
        stamp, after = None, b""
        if content[end : end + 1] != b"\n":
            after, ended, _ = content[end : end + _BESIDE].partition(b"\n")
            if b"$" in after or b"!" in after or not (ended or end + _BESIDE >= len(content)):
                after = b""
        if before := gap[gap.rfind(b"\n") + 1 :][-_BESIDE:]:
            stamp = _stamp(before, tags_add_up=tags_add_up)
        if after and not isinstance(stamp, float):
            stamp = _stamp(after, tags_add_up=tags_add_up) or stamp
        name, *fields = body.decode(errors="replace").split(",")
        talker, sort = ("P", name) if name[0] == "P" else (name[:2], name[2:])
        yield Sentence(last, talker, sort, fields, stamp)

"""Where a recording's data blocks lie: one after another in a stream, or in the payloads of frames."""

import math
import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import FloatArray, IntArray
from estimation.files.formats.asterix.categories import EDITIONS, IN_USE, TICK
from estimation.files.formats.asterix.decoder import Octets
from estimation.files.grid import unwatched
from estimation.files.limits import check_size

# So many blocks in a row show that a stream is in step.
RUN = 4
_USUAL_LENGTH, _STRIDE = 512, 2**14
_HEADER = re.compile(b"(?s)[%s](?=..[\x80-\xff])" % re.escape(bytes(EDITIONS)))
_SENDER = re.compile(b"(?s)(.)..[%s]{0,8}+.(..)" % re.escape(bytes(range(1, 256, 2))))
# The bytes before a payload's first block, before each block, after each, and after the last.
_WRAPPINGS = [(0, 0, 0, 0), (0, 6, 0, 0), (0, 0, 0, 8), (6, 0, 0, 0), (0, 0, 8, 0), (6, 0, 0, 8)]


class Blocks(NamedTuple):
    """Each block's start in `data`, and its frame's time in seconds or NaN."""

    data: Octets
    starts: IntArray
    stamps: FloatArray


@dataclass
class Scan:
    """One pass over a file. `damaged` has the places where its framing was lost.

    It is `stopped` soon after it has found `most` frames or blocks, and has so many `tries` to find its way.
    """

    content: bytes
    most: float = math.inf
    progress: Callable[[float], None] = unwatched
    damaged: list[int] = field(default_factory=list)
    tries: int = 500_000
    stopped: bool = False
    _due: int = 0

    def stride(self, at: int, found: int) -> int:
        """How far to go before asking again; 0 at the end."""
        size = len(self.content)
        if self._due <= at < size:
            self._due, self.stopped = min(at + _STRIDE, size), found >= self.most
            check_size(found + len(self.damaged), 1)
            self.progress(at / size)
        return 0 if at >= size or self.stopped else self._due

    def search(self, pattern: re.Pattern[bytes], start: int, good: Callable[[int], object]) -> int:
        """The first good match, or else the file's end."""
        for match in pattern.finditer(self.content, start):
            self.tries -= 1
            if self.tries < 0:
                break
            if good(match.start()):
                return match.start()
        return len(self.content)


def in_payloads(data: Octets, starts: IntArray, ends: IntArray) -> tuple[IntArray, IntArray]:
    """The blocks of the payloads that they fill exactly, in order: each one's payload, and its start."""
    left, found = np.ones(len(starts), dtype=bool), [(np.arange(0), np.arange(0))]
    for header, before, after, trailer in _WRAPPINGS:
        going, steps = np.flatnonzero(left), []
        at = starts[going] + header + before
        while len(going):
            length, last = data.bits(at, 8, 16), ends[going] - trailer
            sound = (length > 3) & (at + length + after <= last) & (data.at(at) > 0)
            steps.append((going[sound], at[sound]))
            at = at + length + after
            left[going[sound & (at == last)]] = False
            going, at = going[sound & (at < last)], at[sound & (at < last)] + before
        found += [(own[~left[own]], place[~left[own]]) for own, place in steps]
    payloads, places = map(np.concatenate, zip(*found, strict=True))
    check_size(len(places), 1)
    order = np.argsort(payloads, kind="stable")
    return payloads[order], places[order]


def _run_from(content: bytes, at: int, trailer: int) -> list[int]:
    """The starts of a few blocks in a row, or of those to the file's end; none if they do not follow on."""
    size, own, run = len(content), content[at], list[int]()
    while len(run) < RUN and at + 3 < size:
        length = content[at + 1] << 8 | content[at + 2]
        # A block's first record nearly always names its source.
        if length < 4 or content[at + 3] < 128 or (content[at] not in IN_USE and content[at] != own):
            return []
        if at + length > size:
            return run if len(run) > 1 or length <= _USUAL_LENGTH else []
        run.append(at)
        at += length + trailer
    return run if len(run) == RUN or at >= size or content[at] in IN_USE else []


def sender(content: bytes, start: int) -> bytes:
    """A block's category, and the SAC and SIC of its first record."""
    found = _SENDER.match(content, start)
    return found[1] + found[2] if found else b""


def in_stream(scan: Scan, at: int, trailer: int) -> Blocks:
    """Blocks that follow one another, each perhaps with the trailer of a .gps file.

    A wrong length would swallow sound blocks, so an unusual block is believed only if others follow it.
    """
    content, size, starts = scan.content, len(scan.content), array("q")
    usual, longest, searched = set(EDITIONS), _USUAL_LENGTH, at
    senders, noted = set[bytes](), 0

    def resumes(place: int) -> bool:
        """Bytes inside a record can pass for a header, but not for one of a source that is known."""
        if content[place + 1] << 8 > 2 * longest or not (run := _run_from(content, place, trailer)):
            return False
        own, *others = (sender(content, start) for start in run)
        return own in senders or own in others or (not senders and len(run) == RUN)

    while stop := scan.stride(at, len(starts)):
        while at < stop:
            length = content[at + 1] << 8 | content[at + 2] if at + 3 < size else 0
            if not (3 < length <= longest and content[at] in usual and at + length <= size):
                break
            starts.append(at)
            at += length + trailer
        else:
            continue
        if content[at] and _run_from(content, at, trailer):
            usual.add(content[at])
            longest = max(longest, length)
            continue
        # The fault may be in the length of the block before.
        senders.update(sender(content, start) for start in starts[max(noted, len(starts) - 1000) : -1])
        noted = max(len(starts) - 1, 0)
        searched = scan.search(_HEADER, max(searched, starts[-1] if starts else 0) + 1, resumes)
        if starts and starts[-1] < searched < at:
            at = starts.pop()
        if searched < size or content.count(0, at) < size - at:
            scan.damaged.append(at)
        at = searched
    data, found = Octets(content), np.array(starts)
    ends = found + data.bits(found, 8, 16)
    stamped = (ends + trailer <= size) & (trailer > 0)
    return Blocks(data, found, np.where(stamped, data.bits(ends, 48, 24) * TICK, np.nan))

"""Which framing a file has, if it is ASTERIX at all. Bare blocks have no signature, so they must prove it."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from estimation.files.formats.asterix import captures
from estimation.files.formats.asterix.blocks import RUN, Blocks, Scan, in_stream, sender
from estimation.files.formats.asterix.categories import EDITIONS, IN_USE
from estimation.files.formats.asterix.decoder import decode

_HEAD, _ENOUGH_BLOCKS, _TRIES = 2**18, 64, 500
_GPS_HEADER, _GPS_TRAILER = 2200, 10
_NO_TEXT = re.compile(b"[\0-\x08]")


class Framing(NamedTuple):
    """`dated` frames have Unix times, and any others times of day."""

    name: str
    find: Callable[[Scan], Blocks]
    dated: bool = False


def _evidence(head: bytes, first: int, trailer: int) -> float:
    """How many blocks a stream has, times the share of its bytes that they hold; 0 unless plainly ASTERIX."""
    scan = Scan(head, _ENOUGH_BLOCKS, tries=_TRIES)
    data, starts, _ = in_stream(scan, first, trailer)
    if not len(starts):
        return 0.0
    lengths, categories = data.bits(starts, 8, 16) + trailer, data.at(starts)
    end = int(starts[-1] + lengths[-1])
    share, rest = float(lengths.sum() / (end - first)), head[end:]
    few, senders = len(starts) < RUN, [sender(head, start) for start in (*starts.tolist(), end)]
    cut = not any(rest) or (rest[0] in IN_USE and (len(rest) < 3 or int.from_bytes(rest[1:3]) > len(rest)))
    # A block or two might be chance, unless the file ends with them, or with the start of another like them.
    ends_well = not rest or (cut and senders[-1] in senders[:-1]) or (len(rest) < 9 and rest[0] in categories)
    if share < (0.5 if len(starts) >= 2 * RUN else 1) or (few and not first and (trailer or not ends_well)):
        return 0.0
    sourced = (data.at(starts + 3) > 127).all() and set(categories.tolist()) <= IN_USE
    if few or not (share == 1 and sourced and (cut or scan.stopped)):
        records = decode(data, starts).records.filter(pl.col("source") >= 0)
        placed = pl.any_horizontal(pl.col("range", "x", "lat", "message").is_not_null())
        if 2 * records.filter(placed)["block"].n_unique() < max(np.isin(categories, list(EDITIONS)).sum(), 1):
            return 0.0
    return share * min(len(starts), _ENOUGH_BLOCKS)


def _is_final(head: bytes) -> bool:
    """The first frame may be damaged, or cut."""
    if captures.FINAL_END not in head:
        return False
    data, starts, _ = captures.in_final_frames(Scan(head, _ENOUGH_BLOCKS, tries=_TRIES))
    return len(starts) > 0 and (starts[0] == 8 or data.bits(starts, 8, 16).sum() > min(len(head), 2**14) / 4)


def framing_of(content: bytes) -> Framing | None:
    if content[:4] in captures.PCAP or captures.is_pcapng(content):
        return Framing("pcap" if content[:4] in captures.PCAP else "pcapng", captures.in_capture, dated=True)
    if not _NO_TEXT.search(content, 0, 4096):
        return None
    head = content[:_HEAD]
    if _is_final(head):
        return Framing("IOSS final", captures.in_final_frames)
    best, found = 0.0, None
    for first, trailer in ((0, 0), (_GPS_HEADER, _GPS_TRAILER), (0, _GPS_TRAILER)):
        if best < _ENOUGH_BLOCKS and (own := _evidence(head, first, trailer)) > best:
            best, found = (
                own,
                Framing(".gps" if trailer else "bare", partial(in_stream, at=first, trailer=trailer)),
            )
    return found

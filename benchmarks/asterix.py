"""Simulated ASTERIX, through the whole reader, against libasterix's parsing alone of the first of it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from asterix import generated
from asterix.base import Bits

from benchmarks.measure import Measured, best_time
from estimation.files.observations import read_observations
from tests import asterix as written

AIRCRAFT, SCANS, PEER_BLOCKS, TURNS = 200, 1000, 1000, 3

Timed = list[tuple[float, bytes]]


def _mode_s() -> Timed:
    """With the items that a Mode S radar usually sends. One aircraft in ten has no address."""
    more = {
        7: b"\xe0\x10\x03\xc3",
        9: bytes(6),
        10: b"\1" + bytes(8),
        13: b"\x07\0\0\0",
        14: b"\x40",
        21: bytes(2),
    }
    blocks = []
    for time, east, north, each in written.flights(AIRCRAFT, SCANS):
        labels = {"code": 8 * each + 1, "address": 0x400000 + each if each % 10 else None, "track": each}
        blocks.append((time, written.block(48, written.cat048(time, east, north, more=more, **labels))))
    return blocks


def _adsb() -> Timed:
    """With the times, qualities, velocity, identity and ages that a ground station usually adds."""
    sizes = {3: 2, 4: 1, 6: 6, 12: 3, 14: 3, 18: 1, 23: 1, 24: 2, 26: 4, 28: 3, 29: 6, 30: 1, 35: 1, 38: 1}
    more = {frn: bytes(size) for frn, size in sizes.items()}
    more |= {2: b"\x01\x00", 17: b"\x31\xf3\x13\xa0", 19: b"\x02\x01", 42: b"\x55\x40" + bytes(4)}
    blocks = []
    for time, east, north, each in written.flights(AIRCRAFT, SCANS):
        place = (50 + north / 111e3, east / 71e3)
        record = written.cat021(time, *place, 0x400000 + each, feet=30_500, more=more)
        blocks.append((written.MIDNIGHT + time, written.block(21, record)))
    return blocks


def _parse(blocks: Timed, edition: Any) -> None:
    for _, block in blocks:
        assert len(edition.cv_uap.parse(Bits.from_bytes(block[3:]))) == 1


def run() -> Iterator[Measured]:
    for what, make, framed, edition in (
        ("CAT048 in a .gps file", _mode_s, written.gps, generated.Cat_048_1_32),
        ("CAT021 in a pcap file", _adsb, written.pcap, generated.Cat_021_2_6),
    ):
        blocks = make()
        content = framed(blocks)
        assert read_observations(content).rows.height == len(blocks)
        own = len(blocks) / best_time(partial(read_observations, content), TURNS)
        peer = PEER_BLOCKS / best_time(partial(_parse, blocks[:PEER_BLOCKS], edition), TURNS)
        yield Measured(
            f"records a second of {what}, against libasterix",
            own / peer,
            "×",
            at_least=50,
            detail=f"{own:,.0f} against {peer:,.0f}",
        )

"""Blocks in frames with a time stamp: IOSS final format, pcap and pcapng."""

import math
import re
import struct
from array import array

import numpy as np

from estimation.files.formats.asterix.blocks import Blocks, Scan, in_payloads
from estimation.files.formats.asterix.categories import IN_USE
from estimation.files.formats.asterix.decoder import Octets
from estimation.files.formats.asterix.packets import Packets, udp_payloads

# For each magic number, the byte order and the ticks in a second.
PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1e6),
    b"\xa1\xb2\xc3\xd4": (">", 1e6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e9),
    b"\xa1\xb2\x3c\x4d": (">", 1e9),
}
_SECTION, _ORDERS = b"\n\r\r\n", {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14
_LONGEST_PACKET = 2**18
FINAL_END = b"\xa5" * 4
_AFTER_FINAL_END = re.compile(b"(?<=%s)" % FINAL_END)


def in_final_frames(scan: Scan) -> Blocks:
    """A frame has its length, three bytes that hold no date, and the time of day in hundredths."""
    content, at, frames = scan.content, 0, array("q")

    def end_of(place: int) -> int:
        end = place + int.from_bytes(content[place : place + 2])
        return end if end >= place + 12 and content[end - 4 : end] == FINAL_END else 0

    while stop := scan.stride(at, len(frames)):
        while at < stop and (end := end_of(at)):
            frames.append(at)
            at = end
        if at < stop:
            scan.damaged.append(at)
            at = scan.search(_AFTER_FINAL_END, at + 1, end_of)
    data, starts = Octets(content), np.array(frames)
    lengths = data.bits(starts, 0, 16)
    own, blocks = in_payloads(data, starts + 8, starts + lengths - 4)
    scan.damaged += starts[(np.bincount(own, minlength=len(starts)) == 0) & (lengths > 12)].tolist()
    return Blocks(data, blocks, data.bits(starts[own], 40, 24) / 100)


def is_pcapng(content: bytes, at: int = 0) -> bool:
    return content.startswith(_SECTION, at) and content[at + 8 : at + 12] in _ORDERS


def _pcap_packets(scan: Scan) -> Packets:
    content, size, at, found = scan.content, len(scan.content), 24, array("q")
    order, ticks = PCAP[content[:4]]
    lengths = struct.Struct(f"{order}8xII").unpack_from
    # The high bytes of a packet's two lengths are zero.
    likely = re.compile(b"(?s)(?=.{%d}\0\0..\0\0)" % (10 if order == "<" else 8))

    def is_packet(place: int) -> bool:
        if place + 16 > size:
            return False
        fraction, kept, sent = struct.unpack_from(f"{order}4x3I", content, place)
        return fraction <= ticks and 20 < kept == sent <= size - place - 16

    while stop := scan.stride(at, len(found)):
        while at < stop:
            kept, sent = lengths(content, at) if at + 16 <= size else (0, 0)
            if not (0 < kept <= sent <= _LONGEST_PACKET and at + 16 + kept <= size):
                scan.damaged.append(at)
                at = scan.search(likely, at + 1, is_packet)
                break
            found.append(at)
            at += 16 + kept
    words, starts = np.ndarray((size - 3,), f"{order}u4", content, strides=(1,)), np.array(found)
    links = np.full(len(starts), words[20] & 0xFFFF if len(starts) else 0)
    return Packets(
        links, starts + 16, starts + 16 + words[starts + 8], words[starts] + words[starts + 4] / ticks
    )


def _interface(content: bytes, order: str, start: int, end: int) -> tuple[int, float, int]:
    """Its link type, the ticks in a second, and the seconds to add."""
    ticks, offset, at = 1e6, 0, start + 8
    while at + 8 <= end:
        code, length = struct.unpack_from(f"{order}HH", content, at)
        if code == _RESOLUTION:
            ticks = (2.0 if content[at + 4] > 127 else 10.0) ** (content[at + 4] & 127)
        elif code == _OFFSET and at + 12 <= end:
            offset = struct.unpack_from(f"{order}q", content, at + 4)[0]
        at += 4 + length + -length % 4
    return struct.unpack_from(f"{order}H", content, start)[0], ticks, offset


def _pcapng_packets(scan: Scan) -> Packets:
    content, size, at, order = scan.content, len(scan.content), 0, "<"
    interfaces, found, stamps = list[tuple[int, float, int]](), array("q"), array("d")

    def block_at(place: int) -> tuple[int, int]:
        """Its type and end, which is 0 unless its length is repeated there."""
        kind, length = struct.unpack_from(order + "II", content, place) if place + 12 <= size else (0, 0)
        end = place + length
        return kind, end if length >= 12 and content[end - 4 : end] == content[place + 4 : place + 8] else 0

    stop = 0
    while at < stop or (stop := scan.stride(at, len(stamps))):
        if content[at] == _SECTION[0] and is_pcapng(content, at):
            order, interfaces = _ORDERS[content[at + 8 : at + 12]], []
        kind, end = block_at(at)
        if not end:
            scan.damaged.append(at)
            likely = re.compile(re.escape(struct.pack(f"{order}I", _PACKET)))
            end = scan.search(likely, at + 1, lambda place: block_at(place)[1])
        elif kind in (_PACKET, _OLD_PACKET) and end - at >= 32:
            layout = "4I" if kind == _PACKET else "H2x3I"
            index, high, low, kept = struct.unpack_from(order + layout, content, at + 8)
            if index < len(interfaces):
                link, ticks, offset = interfaces[index]
                found.extend((link, at + 28, min(at + 28 + kept, end - 4)))
                stamps.append((high << 32 | low) / ticks + offset)
            else:
                scan.damaged.append(at)
        elif kind == _INTERFACE and end - at >= 20:
            interfaces.append(_interface(content, order, at + 8, end - 4))
        elif kind == _SIMPLE_PACKET and interfaces:
            found.extend((interfaces[0][0], at + 12, end - 4))
            stamps.append(math.nan)
        at = end
    links, starts, ends = np.array(found).reshape(-1, 3).T
    return Packets(links, starts, ends, np.array(stamps))


def in_capture(scan: Scan) -> Blocks:
    """Other traffic is passed over. What holds no blocks is damaged only on a port that often has them."""
    packets = _pcapng_packets(scan) if is_pcapng(scan.content) else _pcap_packets(scan)
    data, packet, ports, starts, ends = udp_payloads(scan.content, packets)
    own, blocks = in_payloads(data, starts, ends)
    sound = np.bincount(own, np.isin(data.at(blocks), list(IN_USE)), len(ports)) > 0
    carries = (10 * np.bincount(ports, sound) > np.bincount(ports))[ports]
    failed = carries & (np.bincount(own, minlength=len(ports)) == 0)
    scan.damaged += packets.starts[packet[failed]].tolist()
    kept = (sound | carries)[own]
    return Blocks(data, blocks[kept], packets.stamps[packet[own[kept]]])

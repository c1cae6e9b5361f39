"""From captured packets to the payloads of their UDP datagrams."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import FloatArray, IntArray
from estimation.files.formats.asterix.decoder import Octets

# For each link type, where it names the next protocol, if it does, and the length of its header: Ethernet,
# Linux cooked captures, loopback and raw IP.
_LINKS = {
    1: (12, 14),
    113: (14, 16),
    276: (0, 20),
    **dict.fromkeys([0, 108], (None, 4)),
    **dict.fromkeys([12, 14, 101, 228, 229], (None, 0)),
}
_VLAN, _IP = (0x8100, 0x88A8, 0x9100), (0x0800, 0x86DD)
_UDP, _FRAGMENT, _IPV6_OPTIONS = 17, 44, (0, 43, 60)
_MOST_HEADERS, _MOST_FRAGMENTS = 4, 128


class Packets(NamedTuple):
    links: IntArray
    starts: IntArray
    ends: IntArray
    stamps: FloatArray


class Payloads(NamedTuple):
    """In `data`, what was put together from fragments follows the file. One that is not whole is empty."""

    data: Octets
    packets: IntArray
    ports: IntArray
    starts: IntArray
    ends: IntArray


@dataclass
class _Fragments:
    """The packet, start and end of each part of a datagram, by its offset."""

    parts: dict[int, tuple[int, int, int]] = field(default_factory=dict)
    last: int = -1

    def whole(self) -> list[slice]:
        reached, spans = 0, []
        while reached <= self.last and reached in self.parts:
            _, start, end = self.parts[reached]
            spans.append(slice(start, end))
            if reached == self.last:
                return spans
            reached += end - start
        return []


def _reassembled(content: bytes, fragments: list[list[int]]) -> tuple[bytearray, list[tuple[int, int, int]]]:
    """The whole datagrams' bytes; and the packet, start and end of those and of any first part alone."""
    extra, found, waiting = bytearray(), [], dict[bytes, _Fragments]()
    for packet, header, start, end, offset, more in fragments:
        if content[header] >> 4 == 4:
            key = content[header + 4 : header + 6] + content[header + 12 : header + 20]
        else:
            key = content[header + 8 : header + 40] + content[start - 4 : start]
        own = waiting.setdefault(key, _Fragments())
        # An identifier comes round again, so what is left of a lost datagram must not join a later one.
        if len(own.parts) >= _MOST_FRAGMENTS or (
            offset in own.parts and content[slice(*own.parts[offset][1:])] != content[start:end]
        ):
            found += [own.parts[0]] if 0 in own.parts else []
            own = waiting[key] = _Fragments()
        own.parts[offset], own.last = (packet, start, end), own.last if more else offset
        if spans := own.whole():
            first = len(content) + len(extra)
            extra += b"".join(content[span] for span in spans)
            found.append((packet, first, len(content) + len(extra)))
            del waiting[key]
    return extra, found + [own.parts[0] for own in waiting.values() if 0 in own.parts]


def _ip_headers(data: Octets, packets: Packets) -> IntArray:
    """Where each packet's is; or else its end."""
    headers = packets.ends.copy()
    for link in _LINKS.keys() & set(np.unique(packets.links).tolist()):
        own, (named, length) = np.flatnonzero(packets.links == link), _LINKS[link]
        at = packets.starts[own] + length
        protocol = np.full(len(own), _IP[0]) if named is None else data.bits(at - length + named, 0, 16)
        for _ in range(_MOST_HEADERS):
            tagged = np.flatnonzero(np.isin(protocol, _VLAN))
            protocol[tagged] = data.bits(at[tagged], 16, 16)
            at[tagged] += 4
        headers[own] = np.where(np.isin(protocol, _IP), at, headers[own])
    return headers


def udp_payloads(content: bytes, packets: Packets) -> Payloads:
    data = Octets(content)
    header = _ip_headers(data, packets)
    version, inner = data.at(header) >> 4, data.at(header + 9)
    start, end = header + 4 * data.bits(header, 4, 4), header + data.bits(header, 16, 16)
    offset, more = 8 * data.bits(header, 51, 13), data.bits(header, 50, 1)
    six = np.flatnonzero(version == 6)
    inner[six], start[six], offset[six], more[six] = data.at(header[six] + 6), header[six] + 40, 0, 0
    end[six] = start[six] + data.bits(header[six], 32, 16)
    for _ in range(_MOST_HEADERS):
        own = six[np.isin(inner[six], _IPV6_OPTIONS)]
        inner[own], start[own] = data.at(start[own]), start[own] + 8 + 8 * data.bits(start[own], 8, 8)
    own = six[inner[six] == _FRAGMENT]
    offset[own], more[own] = 8 * data.bits(start[own], 16, 13), data.bits(start[own], 31, 1)
    inner[own], start[own] = data.at(start[own]), start[own] + 8

    # A sender that leaves the length to its network card writes none.
    end = np.where(end > header, np.minimum(end, packets.ends), packets.ends)
    is_udp, is_part = np.isin(version, (4, 6)) & (inner == _UDP) & (start < end), (offset > 0) | (more > 0)
    table = np.column_stack([np.arange(len(start)), header, start, end, offset, more])
    found = table[is_udp & ~is_part][:, [0, 2, 3]]
    extra, joined = _reassembled(content, table[is_udp & is_part].tolist())
    if joined:
        data, found = Octets(content, extra), np.vstack([found, joined])
        found = found[np.argsort(found[:, 0], kind="stable")]
    packet, start, end = found.T
    stated = start + data.bits(start, 32, 16)
    return Payloads(data, packet, data.bits(start, 16, 16), start + 8, np.where(stated <= end, stated, start))

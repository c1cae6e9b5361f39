"""Simulated ASTERIX: records, blocks and the framings around them, written byte by byte."""

import math
import struct

from estimation.files.observations import read_observations

NM, DAY = 1852, 86_400
# 14 March 2026.
MIDNIGHT = 1_773_446_400


def number(value, size, scale=1.0):
    return (round(value / scale) % 256**size).to_bytes(size)


def record(items):
    """From the bytes of each field reference number. None is left out."""
    present = sorted(frn for frn, item in items.items() if item is not None)
    fspec = bytearray([1] * ((present[-1] - 1) // 7) + [0])
    for frn in present:
        fspec[(frn - 1) // 7] |= 128 >> (frn - 1) % 7
    return bytes(fspec) + b"".join(items[frn] for frn in present)


def block(category, *records):
    body = b"".join(records)
    return bytes([category]) + (len(body) + 3).to_bytes(2) + body


def _of_day(time):
    return None if time is None else number(time % DAY, 3, 1 / 128)


def _whole(value, size):
    return None if value is None else value.to_bytes(size)


def _level(level):
    return None if level is None else (round(4 * level) % 2**14).to_bytes(2)


def _polar(east, north, step):
    return number(math.hypot(east, north), 2, step) + number(math.atan2(east, north), 2, math.tau / 2**16)


def cat048(
    time, east, north, *, sic=1, level=300, code=None, address=None, track=None, kind=b"\xa0", more=()
):
    """East and north are along the slant range."""
    place = None if east is None else _polar(east, north, NM / 256)
    items = {1: bytes([20, sic]), 2: _of_day(time), 3: kind, 4: place, 5: _whole(code, 2), 6: _level(level)}
    return record(items | {8: _whole(address, 3), 11: _whole(track, 2)} | dict(more))


def cat001(time, east, north, *, sic=2, level=300, code=None):
    truncated = None if time is None else number(time % DAY % 512, 2, 1 / 128)
    place = _polar(east, north, NM / 128)
    return record(
        {1: bytes([20, sic]), 2: b"\x20", 3: place, 4: _whole(code, 2), 5: _level(level), 7: truncated}
    )


def cat002(time, *, sic=2, sector=None):
    """A north message, or that of a sector in degrees."""
    kind, at = (b"\1", None) if sector is None else (b"\2", number(sector, 1, 360 / 256))
    return record({1: bytes([20, sic]), 2: kind, 3: at, 4: _of_day(time)})


def cat034(time, lat, lon, height, *, sic=1):
    site = number(height, 2) + number(lat, 3, 180 / 2**23) + number(lon, 3, 180 / 2**23)
    return record({1: bytes([20, sic]), 2: b"\1", 3: _of_day(time), 11: site})


def cat021(time, lat, lon, address, *, sic=3, level=300, feet=None, more=()):
    """Of edition 2."""
    place = number(lat, 4, 180 / 2**30) + number(lon, 4, 180 / 2**30)
    items = {1: bytes([20, sic]), 2: b"\0", 5: _of_day(time), 7: place, 11: address.to_bytes(3)}
    return record(items | {16: feet and number(feet, 2, 6.25), 21: number(level, 2, 0.25)} | dict(more))


# Each framing takes pairs of a Unix time and a block.


def bare(timed):
    return b"".join(each for _, each in timed)


def gps(timed):
    return b"\xcd" * 2200 + b"".join(each + bytes(6) + _of_day(time) + b"\0" for time, each in timed)


def final(timed):
    return b"".join(
        (len(each) + 12).to_bytes(2) + bytes(3) + number(time % DAY, 3, 0.01) + each + b"\xa5" * 4
        for time, each in timed
    )


def ip_packets(payload, *, version=4, most=2**16, port=8600, identifier=1):
    """A UDP datagram, in fragments of at `most` so many bytes."""
    datagram = struct.pack(">4H", 5000, port, len(payload) + 8, 0) + payload
    for at in range(0, len(datagram), most):
        part, more = datagram[at : at + most], at + most < len(datagram)
        if version == 4:
            fields = (0x45, len(part) + 20, identifier % 2**16, more << 13 | at // 8, 17)
            yield struct.pack(">BxHHHxB10x", *fields) + part
        else:
            fragment = struct.pack(">BxHI", 17, at | more, identifier) if at or more else b""
            yield (
                struct.pack(">B3xHB33x", 0x60, len(fragment + part), 44 if fragment else 17) + fragment + part
            )


# The type and header of each link, with %b for the protocol.
LINKS = {
    "Ethernet": (1, bytes(12) + b"%b"),
    "VLAN": (1, bytes(12) + b"\x88\xa8\0\1\x81\0\0\2%b"),
    "cooked": (113, bytes(14) + b"%b"),
    "cooked 2": (276, b"%b" + bytes(18)),
    "raw": (101, b"%.0b"),
    "loopback": (0, b"\2\0\0\0%.0b"),
}


def _frames(timed, link, **options):
    header = LINKS[link][1] % (b"\x86\xdd" if options.get("version") == 6 else b"\x08\0")
    for count, (time, payload) in enumerate(timed):
        for packet in ip_packets(payload, identifier=count, **options):
            yield time, (header + packet).ljust(60, b"\0")


def pcap(timed, *, order="<", ticks=10**6, link="Ethernet", **options):
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    return struct.pack(f"{order}IHH8xII", magic, 2, 4, 2**16, LINKS[link][0]) + b"".join(
        struct.pack(f"{order}4I", int(time), int(time % 1 * ticks), len(frame), len(frame)) + frame
        for time, frame in _frames(timed, link, **options)
    )


def pcapng(timed, *, order="<", digits=6, link="Ethernet", **options):
    def wrapped(kind, body):
        body += bytes(-len(body) % 4)
        return (
            struct.pack(f"{order}II", kind, len(body) + 12) + body + struct.pack(f"{order}I", len(body) + 12)
        )

    parts = [
        wrapped(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1)),
        wrapped(1, struct.pack(f"{order}H2xI", 147, 0)),
        wrapped(1, struct.pack(f"{order}H2xIHHB7x", LINKS[link][0], 0, 9, 1, digits)),
    ]
    for time, frame in _frames(timed, link, **options):
        stamp = divmod(int(time * 10**digits), 2**32)
        parts.append(wrapped(6, struct.pack(f"{order}5I", 1, *stamp, len(frame), len(frame)) + frame))
    return b"".join(parts)


FRAMINGS = {"bare": bare, ".gps": gps, "IOSS final": final, "pcap": pcap, "pcapng": pcapng}


def flights(count, scans, start=36_000.0):
    """The time, east, north and number of each plot of aircraft that circle a radar at 200 m/s."""
    for scan in range(scans):
        for each in range(count):
            radius, time = 60_000 + 500 * each, start + 4 * (scan + each / count)
            angle = math.tau * each / count + 800 * scan / radius
            yield time, radius * math.sin(angle), radius * math.cos(angle), each


def read(*blocks):
    return read_observations(b"".join(blocks))


def radar(*records):
    return read(block(48, *records))

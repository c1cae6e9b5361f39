"""The categories' layouts, as tables. Values come out in metres, degrees and seconds."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from estimation.files.units import FOOT
from estimation.files.units import NAUTICAL_MILE as NM

TICK, QUARTER_LEVEL = 1 / 128, 25 * FOOT


class Field(NamedTuple):
    """`size` bits of an item, from `bit`, within its first 64. `380/1` is a compound's first part.

    It is missing if any of the item's first `unless` bits is set. Of fields with one name, the first that a
    record has is taken.
    """

    name: str
    item: str
    bit: int
    size: int
    scale: float = 1.0
    signed: bool = False
    unless: int = 0


class Flag(NamedTuple):
    """True if any of the bits is set, or with `clear`, if none is. Flags with one name are or-ed."""

    name: str
    item: str
    bit: int
    size: int = 1
    clear: bool = False


@dataclass(frozen=True)
class Edition:
    """`items` is the user application profile: each item's name and shape, or - for a spare.

    A shape is a number of bytes; xN, parts of N bytes that run on while their last bit is set; y, one byte
    and perhaps a last one; rN, a count and so many parts; e, a length that counts itself; or a compound's
    shapes with commas. `tracks` is the profile of records whose descriptor starts with a 1.
    """

    name: str
    items: str
    fields: tuple[Field | Flag, ...]
    tracks: str = ""


def _pair(
    names: str, item: str, size: int, scale: float, *, signed: bool = True, bit: int = 0
) -> list[Field]:
    return [Field(name, item, bit + at * size, size, scale, signed) for at, name in enumerate(names.split())]


def _polar(scale: float) -> list[Field]:
    return [Field("range", "040", 0, 16, scale), Field("azimuth", "040", 16, 16, 360 / 2**16)]


def _time(item: str) -> Field:
    return Field("time", item, 0, 24, TICK)


def _code(item: str) -> Field:
    """Unless it is marked as not validated, or garbled."""
    return Field("code", item, 4, 12, unless=2)


def _geometric(item: str) -> Field:
    return Field("geometric", item, 0, 16, 6.25 * FOOT, signed=True)


def _ones(count: int) -> str:
    return ",".join("1" * count)


_LEVEL = Field("level", "090", 2, 14, QUARTER_LEVEL, signed=True, unless=2)
_SPEED = Field("speed", "200", 0, 16, NM / 2**14)
_ADDRESS, _TRACK = Field("address", "220", 0, 24), Field("track", "161", 4, 12)
_SOURCE = Field("source", "010", 0, 16)
_SERVICE = (_SOURCE, _time("030"), Field("message", "000", 0, 8), Field("sector", "020", 0, 8, 360 / 256))

_CAT001 = Edition(
    "1.x",
    "010:2 020:x1 040:4 070:2 090:2 130:x1 141:2 050:2 120:1 131:1 080:2 100:4 060:2 030:x1 150:1 "
    "- - - - SP:e",
    (
        _SOURCE,
        Field("truncated", "141", 0, 16, TICK),
        *_polar(NM / 128),
        *_pair("x y", "042", 16, NM / 64),
        _code("070"),
        _LEVEL,
        Field("track", "161", 0, 16),
        _SPEED,
        Flag("undetected", "020", 2, 2, clear=True),
        Flag("test", "020", 1),
        Flag("test", "020", 8),
        Flag("ghost", "170", 6),
        Flag("last", "170", 8),
    ),
    tracks="010:2 020:x1 161:2 040:4 042:4 200:4 070:2 090:2 141:2 130:x1 131:1 120:1 170:x1 210:x1 050:2 "
    "080:2 100:4 060:2 030:x1 SP:e - 150:1",
)
_CAT002 = Edition(
    "1.x", "010:2 000:1 020:1 030:3 041:2 050:x1 060:x1 070:r2 100:8 090:2 080:x1 - SP:e", _SERVICE
)
_CAT010 = Edition(
    "1.1",
    "010:2 000:1 020:x1 140:3 041:8 040:4 042:4 200:4 202:4 161:2 170:x1 060:2 220:3 245:7 250:r8 300:1 "
    "090:2 091:2 270:x1 550:1 310:1 500:4 280:r2 131:1 210:2 - SP:e RE:e",
    (
        _SOURCE,
        _time("140"),
        Field("message", "000", 0, 8),
        Field("technique", "020", 0, 3),
        *_pair("lat lon", "041", 32, 180 / 2**31),
        *_polar(1),
        *_pair("x y", "042", 16, 1),
        _code("060"),
        _LEVEL,
        _ADDRESS,
        _TRACK,
        _SPEED,
        # Some transcriptions give a sixteenth, but recordings agree with a quarter.
        *_pair("vx vy", "202", 16, 0.25),
        *_pair("sigma_x sigma_y", "500", 8, 0.25, signed=False),
        Field("covariance", "500", 16, 16, 0.25, signed=True),
        Flag("undetected", "170", 2, 2),
        Flag("test", "020", 8, 2),
        Flag("ghost", "170", 16),
        Flag("last", "170", 1),
    ),
)
_CAT020 = Edition(
    "1.x",
    "010:2 020:x1 140:3 041:8 042:6 161:2 170:x1 070:2 202:4 090:2 100:4 220:3 245:7 110:2 105:2 210:2 300:1 "
    "310:1 500:6,6,2 400:r1 250:r8 230:2 260:7 030:x1 055:1 050:2 RE:e SP:e",
    (
        _SOURCE,
        _time("140"),
        *_pair("lat lon", "041", 32, 180 / 2**25),
        *_pair("x y", "042", 24, 0.5),
        _code("070"),
        _LEVEL,
        _geometric("105"),
        _ADDRESS,
        _TRACK,
        *_pair("vx vy", "202", 16, 0.25),
        *_pair("sigma_x sigma_y", "500/2", 16, 0.25, signed=False),
        Flag("undetected", "170", 2),
        Flag("test", "020", 13, 2),
        Flag("ghost", "170", 8),
        Flag("last", "170", 1),
    ),
)
_ADSB = (
    _SOURCE,
    Field("address", "080", 0, 24),
    Field("level", "145", 0, 16, QUARTER_LEVEL, signed=True),
    _geometric("140"),
    Field("speed", "160", 1, 15, NM / 2**14, unless=1),
)
_CAT021 = Edition(
    "2.x",
    "010:2 040:x1 161:2 015:1 071:3 130:6 131:8 072:3 150:2 151:2 080:3 073:3 074:4 075:3 076:4 140:2 090:x1 "
    "210:1 070:2 230:2 145:2 152:2 200:1 155:2 157:2 160:4 165:2 077:3 170:6 020:1 220:2,2,2,1 146:2 148:2 "
    f"110:x1,r15 016:1 008:1 271:x1 132:1 250:r8 260:7 400:1 295:{_ones(23)} - - - - - RE:e SP:e",
    (
        *_ADSB,
        # When the position held; or else when it was received; or else when it was sent on.
        _time("071"),
        _time("073"),
        _time("077"),
        *_pair("lat lon", "131", 32, 180 / 2**30),
        *_pair("lat lon", "130", 24, 180 / 2**23),
        Field("code", "070", 4, 12),
        _TRACK,
        Field("nacp", "090", 11, 4),
        Flag("test", "040", 10, 2),
        # The ground station's checks of the position: against another sensor, by decoding, and of range.
        Flag("doubted", "040", 18),
        Flag("doubted", "040", 20, 3),
    ),
)
_EARLY_ITEMS = (
    "010:2 040:2 030:3 130:{} 080:3 140:2 090:2 210:1 230:2 145:2 150:2 151:2 152:2 155:2 157:2 160:4 165:x1 "
    "170:6 095:1 032:1 200:1 020:1 220:2,2,2,1 146:2 148:2 110:x1,r15 {} - - - - - RE:e SP:e"
)
_EARLY = (*_ADSB, _time("030"), Field("nucp", "090", 12, 4), Flag("test", "040", 2, 2))
_CAT034 = Edition(
    "1.x",
    "010:2 000:1 030:3 020:1 041:2 050:1,-,-,1,1,2 060:1,-,-,1,1,1 070:r2 100:8 110:1 120:8 090:2 RE:e SP:e",
    (
        *_SERVICE,
        Field("geometric", "120", 0, 16, signed=True),
        *_pair("lat lon", "120", 24, 180 / 2**23, bit=16),
    ),
)
_CAT048 = Edition(
    "1.x",
    f"010:2 140:3 020:x1 040:4 070:2 090:2 130:{_ones(7)} 220:3 240:6 250:r8 161:2 042:4 200:4 170:x1 210:4 "
    "030:x1 080:2 100:4 110:2 120:2,r6 230:2 260:7 055:1 050:2 065:1 060:2 SP:e RE:e",
    (
        _SOURCE,
        _time("140"),
        *_polar(NM / 256),
        *_pair("x y", "042", 16, NM / 128),
        _code("070"),
        _LEVEL,
        Field("geometric", "110", 2, 14, 25 * FOOT, signed=True),
        _ADDRESS,
        _TRACK,
        _SPEED,
        Flag("undetected", "020", 0, 3, clear=True),
        Flag("test", "020", 3),
        Flag("test", "020", 8),
        Flag("beyond", "020", 9),
        Flag("ghost", "170", 9),
        Flag("last", "170", 8),
    ),
)
_CAT062 = Edition(
    "1.x",
    "010:2 - 015:1 070:3 105:8 100:6 185:4 210:2 060:2 245:7 "
    "380:3,6,2,2,2,2,2,x1,r15,2,2,7,2,2,2,2,2,2,1,8,1,6,2,1,r8,2,2,2 040:2 080:x1 290:1,1,1,1,2,1,1,1,1,1 "
    f"200:1 295:{_ones(31)} 136:2 130:2 135:2 220:2 390:2,7,4,1,4,1,4,4,3,2,2,r4,6,1,7,7,2,7 270:x1 300:1 "
    "110:1,4,6,2,2,1,1 120:2 510:x3 500:4,2,4,1,1,2,2,1 340:2,4,2,2,2,1 - - - - - RE:e SP:e",
    (
        _SOURCE,
        _time("070"),
        *_pair("lat lon", "105", 32, 180 / 2**25),
        *_pair("x y", "100", 24, 0.5),
        _code("060"),
        Field("level", "136", 0, 16, QUARTER_LEVEL, signed=True),
        Field("level", "135", 1, 15, QUARTER_LEVEL, signed=True),
        _geometric("130"),
        Field("address", "380/1", 0, 24),
        Field("track", "040", 0, 16),
        *_pair("vx vy", "185", 16, 0.25),
        *_pair("sigma_x sigma_y", "500/1", 16, 0.5, signed=False),
        Field("root_covariance", "500/2", 0, 16, 0.5, signed=True),
        *_pair("sigma_lat sigma_lon", "500/3", 16, 180 / 2**25, signed=False),
        Flag("undetected", "080", 24),
        Flag("test", "080", 8),
        Flag("last", "080", 9),
    ),
)

# Of editions that fit a source equally well, the first is taken.
EDITIONS: dict[int, list[Edition]] = {
    1: [_CAT001],
    2: [_CAT002],
    10: [_CAT010],
    20: [_CAT020],
    21: [
        _CAT021,
        replace(_CAT021, name="2.1", items=_CAT021.items.replace("271:x1", "271:y")),
        Edition(
            "0.26",
            _EARLY_ITEMS.format(8, "070:2 131:1"),
            (*_EARLY, *_pair("lat lon", "130", 32, 180 / 2**25), _code("070")),
        ),
        Edition("0.23", _EARLY_ITEMS.format(6, "- -"), (*_EARLY, *_pair("lat lon", "130", 24, 180 / 2**23))),
    ],
    34: [_CAT034],
    48: [_CAT048],
    62: [_CAT062],
}
# These tell of a radar itself, and the others of targets.
SERVICES = (2, 34)
RADARS = (48, 1)
# A day may have a leap second.
RANGES = {
    "time": (0.0, 86_401.0),
    "lat": (-90.0, 90.0),
    "lon": (-180.0, 180.0),
    "level": (-2_000 * FOOT, 150_000 * FOOT),
    "geometric": (-2_000 * FOOT, 150_000 * FOOT),
}
# The categories that are in use, those left to private agreement among them.
IN_USE = frozenset(
    {*range(1, 5), *range(7, 12), *range(15, 22), 23, 25, 30, 31, 32, 34, 48, *range(61, 66)}
    | {150, 151, 152, 205, *range(237, 255)}
)

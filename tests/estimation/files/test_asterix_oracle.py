"""The ASTERIX decoder against libasterix, whose layouts, names and scales are its own.

CROSSFIX_ASTERIX_BLOCKS asks for more of each real recording than its first blocks.
"""

import os
import random

import numpy as np
import pytest
from asterix import base, generated

from estimation.files.formats.asterix.blocks import Scan
from estimation.files.formats.asterix.categories import EDITIONS, RANGES
from estimation.files.formats.asterix.decoder import Octets, decode
from estimation.files.formats.asterix.framing import framing_of
from tests.asterix import block

BLOCKS = int(os.environ.get("CROSSFIX_ASTERIX_BLOCKS", 60))
SI = {"NM": 1852, "NM/s": 1852, "FL": 30.48, "ft": 0.3048}
# For each of our values, libasterix's names for it, best first. After ! come the bits that void it.
RADAR = "range=040/RHO azimuth=040/THETA x=042/X y=042/Y speed=200/GSP code=070/MODE3A!V!G "
GROUND = "time=140 lat=041/LAT lon=041/LON x=042/X y=042/Y level=090/FL!V!G address=220 vx=202/VX vy=202/VY "
ADSB = "address=080 level=145 geometric=140 speed=160/GS!RE code=070/MODE3A!V!G "
VALUES = {
    1: RADAR + "truncated=141 level=090/HGT!V!G track=161",
    2: "time=030 message=000 sector=020",
    10: GROUND
    + "message=000 technique=020/TYP range=040/RHO azimuth=040/TH code=060/MODE3A!V!G track=161/TRK "
    "speed=200/GSP sigma_x=500/DEVX sigma_y=500/DEVY covariance=500/COVXY",
    20: GROUND + "code=070/MODE3A!V!G geometric=105 track=161/TRN sigma_x=500/SDP/X sigma_y=500/SDP/Y",
    (21, 0): ADSB + "time=030 lat=130/LAT lon=130/LON",
    (21, 2): ADSB + "time=071,073,077 lat=131/LAT,130/LAT lon=131/LON,130/LON track=161/TRNUM nacp=090/NACP",
    34: "time=030 message=000 sector=020 lat=120/LAT lon=120/LON geometric=120/HGT",
    48: RADAR + "time=140 level=090/FL!V!G geometric=110/3DH address=220 track=161/TRN",
    62: "time=070 lat=105/LAT lon=105/LON x=100/X y=100/Y code=060/MODE3A!V!G level=136,135/CTB "
    "geometric=130 address=380/ADR track=040 vx=185/VX vy=185/VY sigma_x=500/APC/X sigma_y=500/APC/Y "
    "root_covariance=500/COV sigma_lat=500/APW/LAT sigma_lon=500/APW/LON",
}
# Ours is set if any of theirs is, or with ~, if theirs is zero.
FLAGS = {
    1: "undetected=~020/SSRPSR test=020/SIM,020/TST ghost=170/GHO last=170/TRE",
    10: "undetected=170/CST test=020/SIM,020/TST ghost=170/GHO last=170/TRE",
    20: "undetected=170/CST test=020/SIM,020/TST ghost=170/GHO last=170/TRE",
    21: "test=040/SIM,040/TST doubted=040/IPC,040/CPR,040/LDPJ,040/RCF",
    48: "undetected=~020/TYP test=020/SIM,020/TST beyond=020/ERR ghost=170/GHO last=170/TRE",
    62: "undetected=080/CST test=080/SIM last=080/TSE",
}


def flat(item, path=""):
    """Every number in an item, by its path, in our units."""
    if isinstance(item, base.Item):
        return flat(item.arg, path)
    if not isinstance(item, base.NonSpare) or not isinstance(item.arg, base.RuleVariationContextFree):
        return {}
    path, own = f"{path}/{item.cv_name}".lstrip("/"), item.variation
    if isinstance(own, base.Element):
        content = getattr(own.cv_rule, "cv_content", base.ContentRaw)
        if issubclass(content, base.ContentQuantity):
            return {path: own.content.as_quantity() * SI.get(content.cv_unit, 1)}
        return {path: own.as_uint()}
    parts = own.arg if isinstance(own, base.Group) else []
    if isinstance(own, base.Extended):
        parts = [each for extent in own.arg for each in extent]
    elif isinstance(own, base.Compound):
        parts = own.arg.values()
    return {name: value for part in parts for name, value in flat(part, path).items()}


def expected(record, edition):
    theirs = {name: value for item in record.items_regular.values() for name, value in flat(item).items()}
    category, found = edition.cv_category, {}
    if "010/SAC" in theirs:
        found["source"] = 256 * theirs["010/SAC"] + theirs["010/SIC"]
    for each in (VALUES.get(category) or VALUES[category, edition.cv_edition[0]]).split():
        name, rest = each.split("=")
        paths, *voids = rest.split("!")
        value = next((theirs[path] for path in paths.split(",") if path in theirs), None)
        least, most = (RANGES | {"speed": (0, np.inf)}).get(name, (-np.inf, np.inf))
        void = value is None or any(theirs.get(f"{paths[:3]}/{bit}") for bit in voids)
        found[name] = None if void or not least <= value <= most else value
        if category == 10 and name in ("vx", "vy") and found[name]:
            # Recordings show that libasterix has this scale wrong: see the test of the surface radar.
            found[name] *= 4
    for each in FLAGS.get(category, "").split():
        name, paths = each.split("=")
        found[name] = (
            theirs.get(paths[1:]) == 0 if paths[0] == "~" else any(map(theirs.get, paths.split(",")))
        )
    return found


def assert_agree(ours, theirs):
    assert len(ours) == len(theirs)
    for row, wanted in zip(ours.to_dicts(), theirs, strict=True):
        own = {
            name: bool(row[name]) if isinstance(value, bool) else row[name] for name, value in wanted.items()
        }
        assert own == {name: value and pytest.approx(value, rel=1e-12) for name, value in wanted.items()}


def any_value(chance, spec):
    """What libasterix builds an item from."""
    if spec is None:
        return None
    if isinstance(spec, tuple):
        return 0 if issubclass(spec[0], base.Spare) else any_value(chance, spec[0].cv_non_spare)
    if issubclass(spec, base.NonSpare):
        own = getattr(spec.cv_rule, "cv_variation", None) or spec.cv_rule.cv_default_variation
        content = getattr(getattr(own, "cv_rule", None), "cv_content", None)
        most = {"LAT": 90, "LON": 180}.get(spec.cv_name) or {"s": 86_400}.get(getattr(content, "cv_unit", ""))
        if most and own.cv_bit_size >= 24:
            return chance.uniform(-most * (most < 360), most)
        return any_value(chance, own)
    if issubclass(spec, base.Element):
        # Small values and zeros, as well as any.
        return chance.getrandbits(chance.choice([spec.cv_bit_size, spec.cv_bit_size * 3 // 4]))
    if issubclass(spec, base.Group):
        return tuple(any_value(chance, each) for each in spec.cv_items_list)
    if issubclass(spec, base.Extended):
        extents = spec.cv_items_list[: chance.randint(1, len(spec.cv_items_list))]
        return tuple(tuple(any_value(chance, each) for each in extent) for extent in extents)
    if issubclass(spec, base.Repetitive):
        return [any_value(chance, spec.cv_variation) for _ in range(chance.randint(1, 3))]
    if issubclass(spec, base.Explicit):
        return chance.randbytes(chance.randrange(5))
    parts = list(spec.cv_items_dict.items())
    return {
        name: any_value(chance, each) for name, each in chance.sample(parts, chance.randint(1, len(parts)))
    }


def any_record(chance, edition):
    profile = chance.choice(["plot", "track"])
    spec = edition.cv_uap.cv_uaps[profile] if edition.cv_category == 1 else edition.cv_record
    items = {
        name: any_value(chance, each) for name, each in spec.cv_items_dict.items() if chance.random() < 0.6
    }
    if edition.cv_category == 1:
        first, *rest = any_value(chance, spec.cv_items_dict["020"])
        items["020"] = ((int(profile == "track"), *first[1:]), *rest)
    return spec.create(items | {"010": (("SAC", 7), ("SIC", 9))})


@pytest.mark.parametrize(
    "edition",
    [edition for category in EDITIONS for edition in generated.manifest["CATS"][category]],
    ids=lambda edition: f"{edition.cv_category} {edition.cv_edition}",
)
def test_records_that_libasterix_builds_are_read_in_every_edition(edition):
    chance = random.Random(edition.cv_category)
    records = [any_record(chance, edition) for _ in range(max(24, BLOCKS // 100))]
    written = [each.unparse().to_bytes() for each in records]
    blocks = [block(edition.cv_category, *written[at : at + 3]) for at in range(0, len(written), 3)]
    decoded = decode(Octets(*blocks), np.cumsum([0, *map(len, blocks[:-1])]))
    assert_agree(decoded.records, [expected(each, edition) for each in records])


def parsed(category, body):
    edition = generated.manifest["CATS"][category][-1]
    if category != 1:
        return [expected(each, edition) for each in edition.cv_uap.parse(base.Bits.from_bytes(body))]
    rest, found = base.Bits.from_bytes(body), []
    while len(rest):
        tries = {
            name: spec.parse(base.ParsingMode.StrictParsing, rest)
            for name, spec in edition.cv_uap.cv_uaps.items()
        }
        record, rest = next(
            result
            for name, result in tries.items()
            if isinstance(result, tuple) and flat(result[0].get_item("020"))["020/TYP"] == (name == "track")
        )
        found.append(expected(record, edition))
    return found


def test_real_recordings_are_read_as_libasterix_reads_them(real_data):
    paths = [path for path in sorted(real_data.glob("asterix_*/*.*")) if path.name != "asterix.pcap"]
    assert len(paths) == 12
    for path in paths:
        content = path.read_bytes()
        data, starts, _ = framing_of(content).find(Scan(content, BLOCKS))
        starts = [start for start in starts[:BLOCKS] if content[start] in EDITIONS]
        theirs = [
            each
            for start in starts
            for each in parsed(
                content[start], content[start + 3 : start + int.from_bytes(content[start + 1 : start + 3])]
            )
        ]
        assert_agree(decode(data, np.array(starts)).records, theirs)

"""Simulated ASTERIX recordings: framings, damage, times and sites."""

import gzip
import math
import os
import random
import struct
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

import crossfix
from estimation.files.formats.asterix.framing import framing_of
from estimation.files.mapping import Mapping
from estimation.files.messages import InputError
from estimation.files.observations import read_observations
from estimation.files.sensors import read_sensors
from estimation.files.times.clock import Clock
from estimation.files.truth import read_truth
from tests import asterix as written
from tests.asterix import (
    DAY,
    FRAMINGS,
    MIDNIGHT,
    bare,
    block,
    cat001,
    cat002,
    cat021,
    cat034,
    cat048,
    flights,
    radar,
    read,
)
from tests.writing import in_some_form, reports, zipped

CASES = int(os.environ.get("CROSSFIX_FUZZ_CASES", 400)) // 5
TRAFFIC = [
    (MIDNIGHT + time, block(48, cat048(time, east, north, address=0xA00000 + each, code=0o1201 + 8 * each)))
    for time, east, north, each in flights(4, 10)
]


def codes(found):
    return [each.code for each in found.warnings]


def reasons(found):
    return dict(found.left_out.rows())


def assert_is_traffic(found, lost=()):
    wanted = [each for at, each in enumerate(flights(4, 10)) if at not in lost]
    assert (found.rows["time"] + (found.clock.epoch or MIDNIGHT) - MIDNIGHT).to_list() == [
        each[0] for each in wanted
    ]
    assert found.rows["target"].to_list() == [f"A0000{each[3]}" for each in wanted]
    assert found.rows["range"].to_list() == pytest.approx([math.hypot(*each[1:3]) for each in wanted], abs=4)


@pytest.mark.parametrize("name", FRAMINGS)
def test_each_framing_gives_the_same_rows(name):
    found = read(gzip.compress(FRAMINGS[name](TRAFFIC)))
    assert_is_traffic(found)
    assert found.format == f"ASTERIX CAT048 ({name})"
    assert codes(found) == ([] if "pcap" in name else ["no_date"])
    assert [(each.name, each.type) for each in found.sensors] == [("20/1", "radar")]


@pytest.mark.parametrize(
    ("framed", "options"),
    [
        *((written.pcap, {"link": link}) for link in written.LINKS),
        (written.pcap, {"order": ">", "ticks": 10**9}),
        (written.pcap, {"version": 6, "link": "VLAN"}),
        (written.pcap, {"most": 16}),
        (written.pcap, {"most": 16, "version": 6}),
        (written.pcapng, {"order": ">", "digits": 9, "link": "cooked"}),
    ],
)
def test_captures_of_every_sort(framed, options):
    found = read(framed(TRAFFIC, **options))
    assert_is_traffic(found)
    assert not found.warnings


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda one, other: one + other,
        lambda one, other: one + other + bytes(range(8)),
        lambda *blocks: b"".join((len(each) + 6).to_bytes(2) + b"\2\xbb\x40\x35" + each for each in blocks),
    ],
)
def test_payloads_may_have_headers_or_a_trailer(wrapped):
    pairs = [
        (time, wrapped(one, other))
        for (time, one), (_, other) in zip(TRAFFIC[::2], TRAFFIC[1::2], strict=True)
    ]
    assert_is_traffic(read(written.pcap(pairs)))


def test_other_traffic_is_no_damage_and_alone_is_refused():
    chance = random.Random(0)
    others = written.pcap([(MIDNIGHT, chance.randbytes(48)) for _ in range(50)], port=123)
    assert not read(written.pcap(TRAFFIC), others[24:]).warnings
    with pytest.raises(InputError, match="packet capture with no ASTERIX in UDP"):
        read(others)


def test_other_categories_are_counted():
    video = [(MIDNIGHT, block(240, b"\xe7" + bytes(3000)))] * 5
    found = read(bare([*video, *TRAFFIC[:20], (0, block(199, b"\x80abc")), *TRAFFIC[20:]]))
    assert_is_traffic(found)
    assert "1 of CAT199 and 5 of CAT240" in found.warnings[0].message
    with pytest.raises(InputError, match=r"no target report .* 5 of CAT240"):
        read(bare(video))


@pytest.mark.parametrize("name", FRAMINGS)
def test_a_cut_or_damaged_recording_gives_its_other_blocks(name):
    whole = FRAMINGS[name](TRAFFIC)
    cut = read(whole[: whole.index(TRAFFIC[-1][1]) + 9])
    assert_is_traffic(cut, lost=[39])
    # Over the block's length, and that of its frame.
    at = whole.index(TRAFFIC[20][1])
    start = at - {"IOSS final": 8, "pcap": 58, "pcapng": 70}.get(name, 0)
    damaged = read(whole[:start], b"\xfe" * (at + 5 - start), whole[at + 5 :])
    assert_is_traffic(damaged, lost=[20])
    for found in (cut, damaged):
        assert found.warnings[0].message.startswith("1 damaged or incomplete block")


@pytest.mark.parametrize("length", [5, 30, 300, 30_000])
def test_a_wrong_length_swallows_no_sound_block(length):
    blocks = [each for _, each in TRAFFIC]
    blocks[10] = b"\x30" + length.to_bytes(2) + blocks[10][3:]
    assert_is_traffic(read(*blocks), lost=[10])


def test_a_recording_may_begin_in_the_middle_of_a_block():
    assert_is_traffic(read(bare(TRAFFIC)[7:]), lost=[0])


def test_nothing_else_is_taken_for_asterix():
    chance = random.Random(1)
    others = [first + chance.randbytes(size) for first in (b"", b"0\0", b"\1\0") for size in (9, 300, 9000)]
    others += [in_some_form(chance, reports(chance)) for _ in range(10)]
    others += [
        (first + "0,1.5,é\n" * count).encode(encoding)
        for first in ('"time",', "0", ">", "\n", "")
        for count in (1, 3, 2000)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le")
    ]
    others += [
        np.arange(size).astype(kind).tobytes() for size in (4, 3000) for kind in ("<i2", ">i4", "<f4", ">f8")
    ]
    assert not any(map(framing_of, [*others, b"", bytes(5000), b"\1" * 5000, b"\0\xa5\xa5\xa5\xa5" * 99]))


def test_each_source_has_its_own_edition():
    def early(time, sic, size, step):
        place = written.number(-33.9, size, step) + written.number(151.2, size, step)
        items = {
            1: bytes([20, sic]),
            2: b"\0\x28",
            3: written.number(time, 3, 1 / 128),
            4: place,
            5: b"\x7c\0\1",
        }
        return written.record(items | {7: b"\0\x08", 10: written.number(300, 2, 0.25)})

    found = read(
        *(
            block(21, record)
            for time in range(100, 105)
            for record in (
                early(time, 1, 3, 180 / 2**23),
                early(time, 2, 4, 180 / 2**25),
                cat021(time, -33.9, 151.2, 0x7C0001),
            )
        )
    )
    assert found.format == "ASTERIX CAT021 edition 2.x and 0.26 and 0.23 (bare)"
    assert found.rows.select("lat", "lon", "height").to_numpy() == pytest.approx(
        np.tile([-33.9, 151.2, 9144], (15, 1))
    )
    assert {each.type for each in found.sensors} == {"adsb"}
    assert found.rows["sigma_east"][0] == pytest.approx(10 / 2.4477, rel=1e-4)


def test_what_is_no_measurement_is_listed():
    sound = cat048(1, 5e4, 0, address=1)
    found = radar(
        sound,
        sound,
        cat048(2, 5e4, 0, address=1, kind=b"\0"),
        cat048(3, 5e4, 0, address=1, kind=b"\xb0"),
        cat048(4, 5e4, 0, address=1, kind=b"\xa1\x80"),
        cat048(5, None, None, address=1),
        cat048(None, 5e4, 0, address=1),
        cat048(6, 5e4, 0, address=1, kind=b"\xa1\x40"),
    )
    assert found.rows["line"].to_list() == [1]
    assert list(reasons(found).values()) == [
        "the same values as an earlier record",
        "no detection",
        *["a test or simulated target"] * 2,
        "no position",
        "no time",
        "a range too long for its field",
    ]
    assert "test_targets" in codes(radar(cat048(3, 5e4, 0, address=1, kind=b"\xb0")))


def test_garbled_codes_and_levels_are_missing_and_levels_are_signed():
    found = radar(
        cat048(1, 5e4, 0, code=0o1234, level=-3.25),
        cat048(5, 5e4, 0, code=0x4000 | 0o1234, more={6: b"\x44\xb0"}),
        cat048(9, 5e4, 0, code=0x8000 | 0o1234, more={6: b"\x84\xb0"}),
    )
    assert found.rows["target"].to_list() == ["1234", None, None]
    assert found.rows["height"].to_list() == [pytest.approx(-99.06), None, None]


def test_adsb_states_its_accuracy_and_one_sort_of_height():
    adsb = [
        cat021(time, 50, 8, 1, feet=31_000 if time else None, more={17: b"\x31\xf2"}) for time in range(3)
    ]
    rows = read(block(21, *adsb)).rows
    assert rows["height"].to_list() == pytest.approx([None, 9448.8, 9448.8])
    assert rows["sigma_north"].to_list() == pytest.approx([30 / 2.4477] * 3, rel=1e-4)
    files = {"a.ast": block(21, *adsb), "b.ast": block(48, cat048(1, 5e4, 0, address=1))}
    for content in (b"".join(files.values()), zipped(files)):
        assert set(read(content).rows["height"].drop_nulls()) == {9144}


@pytest.mark.parametrize("start", [1000.0, DAY - 900.0])
def test_truncated_times_are_completed_from_one_north_message(start):
    times = start + 4.0 * np.arange(450)
    blocks = [block(1, cat001(time, 5e4, at * 100, code=0o1234)) for at, time in enumerate(times)]
    for place in (1, 300):
        found = read(*blocks[:place], block(2, cat002(times[place] - 1)), *blocks[place:])
        assert found.rows["time"].to_list() == times.tolist()
        assert codes(found) == ["no_date"]


def test_truncated_times_with_no_north_message():
    times = 36_000 + 4.0 * np.arange(300)
    timed = [(time + 0.4, block(1, cat001(time, 5e4, 0, code=0o1234))) for time in times]
    framed, alone = read(written.gps(timed)), read(bare(timed))
    assert framed.rows["time"].to_list() == times.tolist()
    assert alone.rows["time"].to_list() == (times - 35_840).tolist()
    assert codes(alone) == ["times_estimated"] == codes(framed)[:1]


@pytest.mark.parametrize("sectors", [1, 32])
def test_missing_times_come_from_the_antenna(sectors):
    """Plots are sent 0.3 s late, so some follow a later message."""
    plots = [(100 + 5 * (scan + azimuth / 360), azimuth) for scan in range(4) for azimuth in (20, 200, 355)]
    sent = [
        (time + 0.3, block(1, cat001(None, 5e4 * np.sin(angle), 5e4 * np.cos(angle), level=time)))
        for time, angle in ((time, math.radians(azimuth)) for time, azimuth in plots)
    ]
    for at in range(4 * sectors):
        time = 100 + 5 * at / sectors
        sent.append((time, block(2, cat002(time, sector=at % sectors * 360 / sectors or None))))
    found = read(bare(sorted(sent)))
    assert found.rows["time"].to_list() == pytest.approx([time for time, _ in plots], abs=0.02)
    assert "times_estimated" in codes(found)


def test_missing_times_come_from_frames_set_by_the_other_records():
    untimed = [(MIDNIGHT + 36_010.5 + step, block(1, cat001(None, 5e4, 0))) for step in (0, 0.01, 4)]
    found = read(written.final(sorted((time + 7200, each) for time, each in TRAFFIC + untimed)))
    assert found.rows.filter(sensor="20/2")["time"].to_list() == pytest.approx([36_010.5, 36_014.5])


@pytest.mark.parametrize("ahead", [0, 2 * 3600, -5 * 3600])
def test_a_capture_dates_records_over_midnight_and_long_gaps(ahead):
    times = [DAY - 1, DAY + 0.5, DAY - 0.5, DAY + 3, 2.75 * DAY, 2.75 * DAY + 4]
    timed = [
        (MIDNIGHT + time + ahead + 1, block(48, cat048(time, 5e4, 0, address=at + 1)))
        for at, time in enumerate(times)
    ]
    found = read(written.pcap(timed))
    assert (found.rows["time"] + found.clock.epoch - MIDNIGHT).to_list() == times
    assert ("date_assumed" in codes(found)) == bool(ahead)


def test_a_clock_that_was_never_set_gives_no_date_and_the_users_outranks_any(tmp_path):
    assert codes(read(written.pcap([(time - MIDNIGHT, each) for time, each in TRAFFIC]))) == ["no_date"]
    (path := tmp_path / "replay.pcap").write_bytes(written.pcap(TRAFFIC))
    assert crossfix.read(path, {"date": "2020-01-02"}).rows["time"][0] == datetime(2020, 1, 2, 10, tzinfo=UTC)


def test_a_recording_serves_as_sensors_and_as_a_truth():
    sites = [block(34, cat034(time, lat, 8, 100)) for time, lat in enumerate([50, 50, 50, 51, 51])]
    [sensor], [warning] = read_sensors(b"".join(sites))
    assert (sensor.name, sensor.lat, warning.code) == ("20/1", pytest.approx(50), "site_moves")
    truth = read_truth(block(21, cat021(5, 50, 8, 0xABCDEF)), Clock(None))
    assert truth.select("time", "target", "lat").row(0) == (5, "ABCDEF", pytest.approx(50))


def test_radars_with_no_site_are_left_out_only_beside_others_that_have_one(tmp_path):
    plots = [
        cat048(4 * scan + sic, 5e4, 800 * scan, sic=sic, address=1) for scan in range(8) for sic in (1, 2, 3)
    ]
    (path := tmp_path / "three.ast").write_bytes(block(48, *plots) + block(34, cat034(1, 50, 8, 0)))
    second = pl.DataFrame({"sensor": ["20/2"], "lat": [50.0], "lon": [8.0]})
    assert "site_missing" in codes(crossfix.analyse("track", path, sensors=second))
    with pytest.raises(InputError, match=r"“20/2” and “20/3” have no site.* parameter sensors"):
        crossfix.analyse("track", path)
    with pytest.raises(InputError, match="“20/3” has no site"):
        crossfix.analyse("bias", path, {"reference": "20/3"}, sensors=second)
    alone = crossfix.analyse("track", path, {"sensors": ["20/3"]})
    assert "site_assumed" in codes(alone)
    # The plots step 200 m a second along the slant range, at a height of 9,144 m.
    assert alone.tables["tracks"]["speed"][0] == pytest.approx(200 * math.sqrt(1 - (9144 / 5e4) ** 2), abs=1)


def test_recordings_that_overlap_give_each_report_once():
    found = read(zipped({"a.gps": written.gps(TRAFFIC[:25]), "b.ff": written.final(TRAFFIC[15:])}))
    assert_is_traffic(found)
    assert found.left_out.height == 10


def test_a_preview_reads_on_until_it_has_a_plot():
    content = block(2, cat002(1)) * 14_000 + bare(TRAFFIC)
    assert read_observations(content, most_rows=5).rows["line"].to_list() == [1, 2, 3, 4, 5]


def test_a_block_of_endless_records_is_damage(monkeypatch):
    monkeypatch.setattr("estimation.files.formats.asterix.decoder.MOST_RECORDS", 20)
    found = read(bare(TRAFFIC), block(48, *[cat048(1, 5e4, 0)] * 21))
    assert_is_traffic(found)
    assert "damaged_records" in codes(found)


def _mixed(chance):
    timed = []
    for time, east, north, each in flights(3, 4, chance.choice([36_000, DAY - 8])):
        records = {
            48: cat048(time, east, north, code=0o1201 + 8 * each, address=each or None, track=each),
            1: cat001(chance.choice([time, None]), east, north, code=0o1201 + 8 * each),
            2: cat002(time, sector=each * 120 or None),
            21: cat021(time, 50 + north / 1e5, east / 1e5, each, feet=31_000, more={17: b"\x31\xf2"}),
            34: cat034(time, 50, 0, 100),
            10: written.record(
                {
                    1: b"\0\7",
                    2: b"\1",
                    3: b"\x20",
                    4: written.number(time % DAY, 3, 1 / 128),
                    7: chance.randbytes(4),
                    10: bytes([0, each]),
                    22: chance.randbytes(4),
                }
            ),
        }
        timed += [(MIDNIGHT + time, block(category, record)) for category, record in records.items()]
    kept = chance.sample(list(records), chance.randint(1, len(records)))
    return [(time, each) for time, each in timed if each[0] in kept]


def _damaged(chance, content):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 3, 20])):
        at, other = (chance.randrange(2200 * (content[0] == 0xCD), len(content) + 1) for _ in range(2))
        new = chance.choice(
            [chance.randbytes(1)] * 4
            + [b"\0\0", b"\xff" * 4, struct.pack("<I", 12), content[other : other + 40]]
        )
        content[at : at + (len(new) if chance.random() < 0.8 else chance.randrange(9))] = new
    return bytes(content[: chance.randrange(len(content) + 1)] if chance.random() < 0.15 else content)


def test_damaged_recordings_give_rows_or_a_refusal():
    sound = 0
    for seed in range(CASES):
        chance = random.Random(seed)
        name = chance.choice(list(FRAMINGS))
        options = (
            {"most": chance.choice([16, 999]), "version": chance.choice([4, 6])} if "pcap" in name else {}
        )
        contents = [
            _damaged(chance, FRAMINGS[name](_mixed(chance), **options)) for _ in range(1 + (seed % 7 == 0))
        ]
        content = zipped({str(at): each for at, each in enumerate(contents)})
        try:
            found = read_observations(content, Mapping(date="2026-03-14" if seed % 5 == 0 else None))
        except InputError:
            continue
        assert np.isfinite(found.rows["time"].to_numpy()).all(), seed
        sound += 1
    assert sound > 0.6 * CASES

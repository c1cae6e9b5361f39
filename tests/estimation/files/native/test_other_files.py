"""JSON of many shapes, formats that are only named, files that are cut short, and code pages."""

import gzip
import json
import os
import random
import struct

import pytest

from estimation.files.messages import InputError
from tests.estimation.files.test_fuzz import damaged, is_read, observations
from tests.recordings import NOON, codes, read, samples, seconds, stamp, summed
from tests.writing import GPX, zipped

CASES = int(os.environ.get("CROSSFIX_FUZZ_CASES", 400)) // 20
FIX = {"latitude": 46, "longitude": -20, "timestamp": NOON}


def test_one_quantity_in_two_units_is_read_once_if_they_agree():
    point = FIX | {"altitude": {"meters": 9152, "feet": 30025}, "verticalSpeed": {"fpm": 0, "ms": 0}}
    pictures = {"small": [{"src": "a"}], "large": [{"src": "b"}]}
    found = read(
        json.dumps({"result": {"flight": {"images": pictures, "track": [point], "notes": [{"a": 1}]}}})
    )
    assert (found.rows["height"][0], found.warnings) == (pytest.approx(9151.62), [])
    assert read(json.dumps([point]), columns={"altitude.feet": None}).rows["height"][0] == 9152
    with pytest.raises(InputError, match="both mean height"):
        read(json.dumps([FIX | {"altitude": {"meters": 500, "feet": 30000}}]))


def test_measurements_that_are_listed_in_each_record_are_its_rows():
    found = read(
        json.dumps([{"target": name, "fixes": [FIX, FIX | {"timestamp": NOON + 9}]} for name in "AB"])
    )
    assert (seconds(found), found.rows["target"].to_list()) == ([0, 9, 0, 9], list("AABB"))


def test_geojson_lines_need_times():
    def feature(**properties):
        geometry = {"type": "LineString", "coordinates": [[-20, 46, 5], [-20, 46.0001, 6]]}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    lines = [
        feature(name="A", coordTimes=[stamp(0), stamp(1)]),
        feature(coordinateProperties={"times": [stamp(2), stamp(3)]}),
    ]
    found = read(json.dumps({"type": "FeatureCollection", "features": lines}))
    assert (seconds(found), found.rows.select("target", "lat", "height").row(3)) == (
        [0, 1, 2, 3],
        ("Track 2", 46.0001, 6),
    )
    with pytest.raises(InputError, match="lines have no times"):
        read(json.dumps(feature(name="A")))


@pytest.mark.parametrize(
    "text",
    [
        "42",
        '"a"',
        "null",
        "[]",
        "{}",
        "[true]",
        "[null, 1]",
        "[1e5, 2]",
        '[1, "a"]',
        "[[1, 2], [3, 4]]",
        "[[]]",
        '["a", "b"]',
        '{"a": [[1, 2]]}',
        '{"a": 1}',
    ],
)
def test_valid_json_is_never_told_that_it_has_no_header(text):
    with pytest.raises(InputError, match=r"JSON|no time column"):
        read(text)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\x0e\x10\x43\x08\x78\x06\x09\x00.FIT\x96\x85", "FIT file"),
        (b"ULog\x01\x12\x35\x01" + bytes(8), "ULog"),
        (b'<?xml version="1.0"?><TrainingCenterDatabase><Activities/></TrainingCenterDatabase>', "TCX"),
        ((b"\xb5\x62\x01\x07\x5c\x00" + bytes(94)) * 9, "UBX"),
        (b"     3.04           OBSERVATION DATA    M".ljust(60) + b"RINEX VERSION / TYPE\n", "RINEX"),
        (b"\xa3\x95\x80\x80\x59FMT\0", "ArduPilot"),
        ((struct.pack(">Q", NOON * 10**6) + b"\xfd\x09" + bytes(19)) * 30, "MAVLink"),
        (b"#ROSBAG V2.0\n", "ROS bag"),
        ((b"\x1a\x33" + bytes(7) + b"\x8d" * 14) * 30, "Beast"),
        (b"*8D4840D6202CC371C32CE0576098;\n" * 3, "AVR"),
        (b"\x89HDF\r\n\x1a\n", "HDF"),
        (b"MATLAB 5.0 MAT-file, Platform", "MAT-file"),
        (zipped({"a.dbf": b"\x03", "a.shp": b"\0"}), "shapefile"),
        (b"<!DOCTYPE html><html></html>", "web page"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(content, name):
    with pytest.raises(InputError, match=f"{name}.*; "):
        read(content)


TABLE = b"time,east\n" + b"".join(b"%d,%d.125\n" % (time, 1000 + 7 * time) for time in range(40))
LINES = b"".join(b'{"time": %d, "east": %d.125, "ok": true}\n' % (time, 1000 + time) for time in range(9))
WHOLE = {
    "gpx": GPX.replace(b"<trk><name>back &amp; home</name><trkseg>", b"").replace(b"</trkseg></trk>", b"", 1),
    "kml": samples()["kml"],
    "lines": LINES,
    "array": b"[" + LINES.replace(b"}\n{", b"},{") + b"]",
    "gzip": gzip.compress(TABLE, mtime=0),
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_file_that_is_cut_short_gives_only_its_whole_records(name):
    content = WHOLE[name]
    whole = read(content).rows.drop("time")
    for size in range(len(content) * 4 // 5, len(content) - 2, 7):
        found = read(content[:size])
        assert found.rows.drop("time").equals(whole.head(found.rows.height))
        assert "damaged_records" in codes(found) or content[:size].rstrip().endswith(b"true}")


def test_zeros_where_a_logger_lost_power_end_the_file():
    found = read(TABLE[:-4] + bytes(512))
    assert (found.rows.height, codes(found)) == (39, {"damaged_records"})


def labelled(names, encoding):
    return "\n".join(
        ["time,east,sensor", *(f"{at},1,{name}" for at, name in enumerate(names.split(",")))]
    ).encode(encoding)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("Радар Север,Маяк", "cp1251"),
        ("Łódź,Gdańsk", "cp1250"),
        ("Plzeň,Třebíč,Děčín,Šťáhlavy", "cp1250"),
        ("Αθήνα,Πειραιάς", "cp1253"),
        ("東京レーダー,横浜", "cp932"),
        ("北京雷达,上海", "gbk"),
        ("서울,부산 레이더", "euc-kr"),
        ("Tromsø,Ålesund,Bodø", None),
        ("Zürich,Genève,Besançon,São Tomé,A Coruña,20°C", None),
    ],
)
def test_the_likely_encoding_is_offered(names, encoding):
    (warning,) = read(labelled(names, encoding or "cp1252")).warnings
    assert (f'{{"encoding": "{encoding}"}}' if encoding else "If labels look wrong") in warning.message
    assert read(labelled(names, encoding or "cp1252"), encoding=encoding).rows[
        "sensor"
    ].to_list() == names.split(",")


def test_a_refusal_offers_the_encoding_too():
    for mapping in ({}, {"columns": {"Время": "time", "Дальность": "range"}}):
        with pytest.raises(InputError, match="cp1251, in which it has “Дальность”"):
            read("Время;Дальность\n0;100\n1;110\n".encode("cp1251"), **mapping)


def with_right_checksums(content):
    """So that damage gets past them, to the fields."""
    lines = [line.partition("*")[0] for line in content.decode(errors="replace").split("\n")]
    return "\n".join(
        summed(line[1:], line[0]) if line[1:] and line[0] in "$!" else line for line in lines
    ).encode()


@pytest.mark.parametrize("name", samples())
def test_a_damaged_recording_gives_rows_or_a_refusal(name):
    content, survivors = samples()[name], 0
    assert len(observations(content)) >= 8
    for seed in range(CASES):
        broken = damaged(random.Random(f"{name} {seed}"), content)
        try:
            survivors += is_read(
                observations, with_right_checksums(broken) if content[0] in b"$!" and seed % 2 else broken
            )
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise
    assert survivors or name == "geojson"

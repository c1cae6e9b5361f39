import datetime
import gzip
import io
import json
import tracemalloc

import openpyxl
import polars as pl
import pytest

from estimation.files import limits
from estimation.files.joining import with_files
from estimation.files.mapping import Mapping
from estimation.files.messages import InputError
from estimation.files.observations import read_observations
from estimation.files.sensors import read_sensors
from tests.writing import GPX, parquet, workbook, zipped

TABLE = [["time", "east"], [0, 1.5]]


def test_gpx_tracks_are_targets_and_points_with_no_time_are_counted():
    found = read_observations(GPX)
    assert found.rows.select("target", "lat", "lon", "height").rows() == [
        ("out", 63.43, 10.39, 2.5),
        ("back & home", 63.45, 10.37, None),
    ]
    assert found.clock.show(found.rows["time"][1]) == "2021-05-05T09:35:10.500Z"
    assert found.left_out["reason"].to_list() == ["no time"]


def test_xml_entities_are_never_read(tmp_path):
    (secret := tmp_path / "secret").write_text("hidden")
    declaration = f'<!DOCTYPE gpx [<!ENTITY e SYSTEM "{secret.as_uri()}">]>'.encode()
    for content in (
        GPX.replace(b"<gpx", declaration + b"<gpx").replace(b"out", b"&e;"),
        zipped({"[Content_Types].xml": declaration, "xl/workbook.xml": b""}),
    ):
        with pytest.raises(InputError, match="entities, which are never read"):
            read_observations(content)


def test_a_workbook_keeps_padded_labels_and_joins_dates_to_times():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["date", "time", "target", "east"], [datetime.date(2021, 5, 6), datetime.time(9, 35), 7, 1]):
        book.active.append(row)
    book.active["C2"].number_format = "000"
    book.save(content)
    found = read_observations(content.getvalue())
    assert (found.clock.show(found.rows["time"][0]), found.rows["target"][0]) == (
        "2021-05-06T09:35:00Z",
        "007",
    )


def test_the_sheet_is_chosen_by_what_is_wanted_or_asked_for():
    content = workbook({"Sites": [["sensor", "east", "north"], ["a", 1, 2]], "Monday": TABLE})
    assert (read_sensors(content)[0][0].name, read_observations(content).rows["east"][0]) == ("a", 1.5)
    content = workbook({"Monday": TABLE, "Tuesday": [TABLE[0], [0, 7]]})
    with pytest.raises(InputError, match="“Monday” and “Tuesday” each hold a table"):
        read_observations(content)
    assert read_observations(content, Mapping(sheet="Tuesday")).rows["east"][0] == 7


def test_nested_json_and_geojson():
    point = {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [10.4, 63.4]},
        "properties": {"time": 5, "mmsi": 2570},
    }
    nested = {"time": 5, "mmsi": 2570, "position": {"lat": 63.4, "lon": 10.4}}
    for whole in ({"type": "FeatureCollection", "features": [point]}, [nested], nested):
        found = read_observations(json.dumps(whole).encode())
        assert found.rows.select("time", "target", "lat", "lon").rows() == [(5, "2570", 63.4, 10.4)]


def test_parquet_keeps_zones_and_whole_number_labels():
    time = pl.Series([datetime.datetime(2021, 5, 5, 11, 35)]).dt.replace_time_zone("Europe/Oslo")
    found = read_observations(
        parquet(
            pl.DataFrame({"time": time, "mmsi": [257000000.0], "east": pl.Series([0.1], dtype=pl.Float32)})
        )
    )
    assert (found.clock.show(found.rows["time"][0]), *found.rows.select("target", "east").row(0)) == (
        "2021-05-05T09:35:00Z",
        "257000000",
        0.1,
    )


def test_each_of_several_files_is_one_sensors_on_one_clock():
    files = {
        "day/north.csv": b"time,range_km\n2021-05-05T09:35:00Z,1\n,2\n",
        "day/south.json.gz": gzip.compress(b'[{"time": 1620207305, "range": 7}]'),
        "README.md": b"Two radars",
        "__MACOSX/._north.csv": b"\0",
    }
    found = read_observations(zipped(files), Mapping(sensors={"day/south.json": "pier"}))
    rows = with_files(found.rows, found.files)
    assert rows.select("sensor", "range", "file", "file_line").rows() == [
        ("north", 1000, "day/north.csv", 2),
        ("pier", 7, "day/south.json", 1),
    ]
    assert rows["time"][1] - rows["time"][0] == 5
    assert with_files(found.left_out, found.files).select("file", "file_line").rows() == [
        ("day/north.csv", 3)
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": b"time,east\n0,1", "b.csv": b"time,east\n0,x"}), "“b.csv”: line 2, column “east”"),
        (zipped({"a.csv": b"time,east\n0,1", "b.csv": b"time,east\n1620207305,1"}), "“a.csv” has no dates"),
        (zipped({"a.csv": b"time,east\n0,1"})[:-30], "damaged or cut short"),
        (gzip.compress(b"time,east\n0,1", mtime=0)[:-5], "damaged or cut short"),
        (parquet(pl.DataFrame({"time": [1]}))[:-5], "damaged or cut short"),
        (b'[{"time": 0, "east": 1},\n{"time": 1 "east": 1}]', "line 2: this is not valid JSON"),
        (GPX.replace(b"</time></trkpt>\n</trkseg>", b"</trkpt>"), "line 10: this is not valid XML"),
        (b"<?xml version='1.0'?><osm/>", "only GPX"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), "save it as xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        read_observations(content)


def nested_archives():
    content = b"time,east\n0,1"
    for _ in range(limits.MAX_ARCHIVE_DEPTH + 1):
        content = gzip.compress(content)
    return content


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(bytes(2**24)) * 65, "unpacked, .* limit of 1,024 MiB"),
        (nested_archives, "nested deeper"),
        (lambda: zipped({f"{index}.csv": b"" for index in range(201)}), "limit of 200 files"),
        (lambda: b"time,east" + b",a" * 2000 + b"\n0,1", "limit of 2,000 columns"),
        (lambda: b"time,east\n" + b"0\n" * 20_000_001, "limit of 20,000,000 rows"),
        (lambda: b"time,east\n0," + b"1" * 2**22, "line 2 is longer"),
        (lambda: b"[" * 10**6, "nested deeper"),
        (lambda: b'{"a":' * 40 + b"1" + b"}" * 40, "nested deeper"),
        (lambda: b"<gpx>" + b"<a>" * 10**5, "nested deeper"),
        (
            lambda: parquet(pl.select(time=pl.repeat(0, 20_000_001, dtype=pl.Int8))),
            "limit of 20,000,000 rows",
        ),
    ],
)
def test_past_a_limit_a_file_is_refused_in_little_memory(make, message):
    content = make()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_observations(content)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()

"""Files that are easy to read wrongly. Each gives the right value, a warning or a question."""

import datetime
import json

import polars as pl
import pytest

from estimation.files import limits
from estimation.files.formats import records
from estimation.files.messages import InputError
from estimation.files.sensors import read_sensors
from tests.estimation.files.test_forms import codes, read, times
from tests.writing import parquet, workbook, zipped


@pytest.mark.parametrize(
    ("text", "kept", "left_out"),
    [
        ("time,east,north,mode\n1,1,1,S\n2,3,4,S", [2, 3], []),
        ("time,east,mode\nNaN,NaN,S\n2,3,S", [3], [2]),
        ("time,east,mode\n,,S\n2,3,S", [3], [2]),
        ('target,time,east\n# 1,0,1\n"# 2",1,2\n# a pause,,\n#3,2,3', [2, 3, 5], []),
        ("time,east\n#N/A,1\n#2,2\n3,4", [4], [2]),
        ("east,time,north\n#N/A,1,5\n3,4,5", [2, 3], []),
        ("% time east north\n0 1 2\n% end run\n1 2 3", [2, 4], []),
        ("time east north\n0 1 2\n# time and east drift here\n1 2 3", [2, 4], []),
        ("time,east\n0,1\ntime,east,north\n2,3,4", [4], [2]),
        ("time,east,a,b,c\n0,1,x,y,z\n1,2,x,y,z", [2, 3], []),
    ],
)
def test_every_row_is_kept_or_counted(text, kept, left_out):
    found = read(text)
    assert (found.rows["line"].to_list(), found.left_out["line"].to_list()) == (kept, left_out)


def test_a_sheets_comment_and_a_row_of_dashes_are_no_data():
    assert read(workbook({"Log": [["time", "east"], [0, 1], ["# note"], [1, 2]]})).rows.height == 2
    assert [each.name for each in read_sensors(b"sensor,east,north\n,-,-\na,1,2")[0]] == ["a"]


@pytest.mark.parametrize(
    "text",
    [
        "time,range,rate\ns,km,1/s\n1,3,5",
        "time,range,rate\n# s,km,10 Hz\n1,3,5",
        "time,range\n# by the pier\n# s,km\n1,3",
        "s,km\ntime,range\n1,3",
        "s,km,dB\ntime,range,ra\n1,3,5",
        "s,km,kt,%\ntime,range,speed,accuracy\n1,3,5,90",
        "# time, range\n# time,range_km\n1,3",
        "# time, range\ntime,range_km\n1,3",
        '"time" "range_km"\n"7" 1 3',
    ],
)
def test_units_are_found_wherever_they_stand(text):
    assert read(text).rows.select("time", "range").rows() == [(1, 3000)]


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("time,ns,lat,ew,lon\n0,S,50.5,W,1.25", (-50.5, -1.25)),
        ("time,lat,lon,N/S,E/W\n0,50.5,1.25,S,W", (-50.5, -1.25)),
        ("time,lat,a,lon,b\n0,50.5,South,1.25,West", (-50.5, -1.25)),
        ("time,lat,ns,lon,ew\n0,,-,,-\n1,-50.5,S,1.25,W", (-50.5, -1.25)),
        ("time,lon,lat,mode\n0,1.25,50.5,S", (50.5, 1.25)),
        ("time,LATITUDE N/S,LONGITUDE E/W\n0,50.5N,001.25W", (50.5, -1.25)),
        ('[{"time": 0, "coordinates": [1.25, 50.5]}]', (50.5, 1.25)),
        ('[{"time": 0, "fix": {"lat": 50.5, "lon": 1.25}, "radar": {"lat": 9, "lon": 9}}]', (50.5, 1.25)),
    ],
)
def test_a_position_keeps_its_hemispheres(text, place):
    assert read(text).rows.select("lat", "lon").rows() == [place]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("time,lat,lon,elevation,bearing\n0,50,1,45,120", {"lat", "lon", "height", "azimuth"}),
        ("time,lat,lon,elevation,bearing\n0,50,1,,\n1,,,45,120", {"lat", "lon", "elevation", "azimuth"}),
        ("time,azi,ele,rng\n0,10,5,1000", {"azimuth", "elevation", "range"}),
        ('time,east,north,position\n0,1,2,"1,2"', {"east", "north"}),
        ('[{"time": 0, "range": 5, "velocity": {"x": 1, "y": 2}}]', {"range"}),
    ],
)
def test_a_role_depends_on_its_neighbours(text, columns):
    assert set(read(text).rows.columns) - {"line", "time"} == columns


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time_datenum", "738281.399305556"),
        ("time (MJD)", "59339.399305556"),
        ("time_jd", "2459339.899305556"),
        ("time", "2021-05-05 11:35:00 CEST+0200"),
        ("time", "5.5.2021 9.35.00"),
        ("UTC Date;UTC Time", "2021/05/05;09:35:00"),
        ("date;time", "2021-05-05;1899-12-30 09:35:00"),
        ("date;time_days", "44321;0.399305556"),
    ],
)
def test_one_moment_as_other_programs_write_it(header, cell):
    assert times([cell], header) == ["2021-05-05T09:35:00Z"]


def test_times_of_day_stay_on_their_day():
    assert times([86398, 86399, 0, 1]) == [86398, 86399, 86400, 86401]
    sheet = [["time", "east"], [datetime.time(23, 59, 59), 0], [datetime.datetime(1900, 1, 1, 0, 0, 2), 1]]
    assert read(workbook({"Log": sheet})).rows["time"].to_list() == [86399, 86402]
    files = {"a.csv": "time,east\n01:00,1\n02:00,1\n03:00,1\n23:00,1", "b.csv": "time,east\n22:00,1"}
    assert (read(zipped(files)).rows["time"] / 3600).to_list() == [1, 2, 3, 23, 22]
    files = {"a.csv": "time,east\n23:00,1", "b.csv": "time,east\n01:00,1"}
    assert (read(zipped(files)).rows["time"] / 3600).to_list() == [23, 25]


def test_a_cameras_frames_are_seconds():
    frames = [44321 + frame / 30 for frame in range(60)]
    assert times(frames) == frames


def test_joined_files_in_two_encodings_share_their_labels():
    content = "time,target,east\n0,Tromsø,1\n".encode() + "1,Tromsø,2\n".encode("cp1252")
    assert read(content).rows["target"].to_list() == ["Tromsø"] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# time,range_km\n0,1\n# time,range_m\n1,2000", "line 3, .* other columns or units"),
        ("# time east north\n0 1 2\n# time north east\n1 2 1", "line 3, .* other columns or units"),
        ("time,range\n# s,km\n0,1\ntime,range\n# s,m\n1,2000", "line 5, .* other columns or units"),
        ("time range sensor\n# s km\n1 3 a", "units for 2 of the 3 columns"),
        ("time east north\n0 1 2\n1   3", "line 3 has 2 of"),
        ("time,east\n########,1\n3,4", "line 2, column “time”"),
        ("time,east\n738281.399305556,0\n738281.399317130,1", "time_datenum"),
        ("time,east\n0.399305556,0\n0.399317130,1", "time_days"),
        ("utc,east\n093558,0\n093559,1\n093600,2", "time_hhmmss"),
        ("date,time,east\n20210523,1800,0\n20210524,0000,1", "hours and minutes"),
        ("date,hour,east\n2021-05-05,10:00,0", "“hour” has times of day"),
        ("minute,seconds,east\n0,58,0\n1,2,1", "no time column"),
        ("time,east\n1.62021E+12,0\n1.62021E+12,1", "lost its last digits"),
        ("time,east\n35:00.1,0", "no hour or date"),
        ("time (CET),east\n2021-05-05 11:35,0", "give the time zone"),
        ("time,azimuth (dms)\n0,45.3030", "decimal degrees or hold minutes"),
        ("time,lat,ns,lon,ew\n1,50.5,S,1.25,O", "column “lon”"),
        ("time;range;sog\n0;1.200;4,5", "give the decimal mark"),
        ("time;range;sog\n0;1,200;4.5", "give the decimal mark"),
        ('[{"time": 0, "east": [1, 5]}]', "is not a number"),
        (json.dumps({name: {"rows": [{"time": 0, "east": 1}]} for name in "ab"}), "several tables"),
    ],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("time,east\n59339.399305556,0\n59339.399317130,1", "maybe_days"),
        ("time,east\n44321.39931,0\n44321.40625,1", "maybe_days"),
        ("time,east\n44321.25,0\n44321.5,1", "maybe_days"),
        ("time,east\n210505093500,0", "maybe_not_unix"),
        ("time,east\n2021-05-05 11:35+02:00,0\n2021-05-05 11:36,1", "no_zone"),
        ("date,time,east\n2021-05-05,10,0\n2021-05-06,20,1", "dates_unread"),
        ("time,mmsi,east\n0,2.57E+08,1", "maybe_rounded"),
        ("target,time,east\n#A,0,1\nA,2,3", "maybe_comment"),
        ("time,lat,lon,altitude\n0,50,1,35000", "maybe_feet"),
        ("time,X,Y\n" + "".join(f"{row},10.39{row},63.43\n" for row in range(9)), "maybe_degrees"),
        ("time,range,unit\n0,5,km", "unread_column"),
        ("time,range_mi,azimuth\n0,5,90", "unread_column"),
        ('{"units": {"range": "km"}, "data": [{"time": 0, "range": 1}]}', "unread_column"),
    ],
)
def test_what_may_be_misread_is_warned_of(text, code):
    assert codes(read(text)) == [code]


def test_small_files_that_expand_are_refused_before_they_do(monkeypatch):
    sheet = "<worksheet><sheetData><row>" + "<c/>" * 2**19
    book = {"[Content_Types].xml": "", "xl/workbook.xml": "", "xl/worksheets/sheet1.xml": sheet}
    with pytest.raises(InputError, match="row of the workbook is longer"):
        read(zipped(book))
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    for sort in (pl.String, pl.Categorical):
        with pytest.raises(InputError, match="unpacked, the file is larger"):
            read(parquet(pl.select(time=pl.int_range(2000), east=1, note=pl.lit("x" * 1000, sort))))
    for module in (limits, records):
        monkeypatch.setattr(module, "MAX_ROWS", 10)
    # The first record is faulty, so decoding would give another message.
    with pytest.raises(InputError, match="limit of 10 rows"):
        read("[{?}" + ",{}" * 20 + "]")

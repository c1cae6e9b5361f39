"""Columns in no known layout: each is read rightly, or named with the mapping that would read it."""

import re

import numpy as np
import pytest

from estimation.files.messages import InputError
from estimation.files.sensors import read_sensors
from estimation.files.truth import read_truth
from tests.analysing import analyse
from tests.estimation.files.test_forms import codes, read, times
from tests.estimation.files.test_layouts import log
from tests.writing import workbook


def placed(header, row, **options):
    return log(f"{header},lat,lon", row + ",{lat},{lon}", **options)


@pytest.mark.parametrize(
    ("header", "row", "step"),
    [
        ("ais_pos_timestamp", "{t:%d/%m/%Y %H:%M:%S}", 1),
        ("When", "{t:%Y-%m-%d %H:%M:%S}", 1),
        ("created_at,obs_time", "{late},{unix}", 1),
        ("now", "{unix}", 1),
        ('"Date Time, GMT-07:00"', "{local:%Y-%m-%d %H:%M:%S}", 1),
        ("GPSWeek,GPSTime", "2409,{tow}", 1),
        ("Time,header.stamp.secs,header.stamp.nsecs", "{late},{unix:.0f},0", 1),
        ("datetime(local),datetime(utc)", "{local:%Y-%m-%d %H:%M:%S},{t:%H:%M:%S %m/%d/%Y}", 1),
        ("timestamp,time_utc_usec", "{boot},{unix_us}", 0.25),
        ("timestamp,datetime", "{unix},{t:%Y-%m-%d %H:%M:%S}", 0.25),
        ("time,utc", "{local:%Y-%m-%d %H:%M:%S},{t:%Y-%m-%d %H:%M:%S}", 1),
        ("local_time,utc", "{local:%Y-%m-%d %H:%M:%S},{t:%Y-%m-%d %H:%M:%S}", 1),
        ("datetime,time_boot_ms", "{t:%Y-%m-%d %H:%M:%S},{ms}", 0.25),
        ("time,time_usec", "{t:%Y-%m-%d %H:%M:%S},{t.microsecond}", 0.25),
        ("Year,Month,Day,Hour,Minute,Seconds", "26,3,14,{t.hour},{t.minute},{s}", 0.25),
        ("year,month,day,time", "2026,03,14,{t:%H:%M:%S}", 1),
        ("year,month,day,obs_time", "2026,03,14,{t:%H:%M:%S}", 1),
        ("date,hr,min,sec,msec", "2026-03-14,12,0,{t.second},0", 1),
        ("date,hour,minute", "{t:%Y-%m-%d %H:%M:%S},12,0", 1),
        ("obs_date,obs_time", "2026-03-14,{t:%H:%M:%S}", 1),
        ("GWk,GMS", "2409,{tow}", 0.25),
        ("GPST", "2026/03/14 12:00:{i}", None),
        ("Local Time,Time Zone", "{local:%Y-%m-%d %H:%M:%S},America/Los_Angeles", 1),
        ("date,time,UTC Offset", "{local:%Y-%m-%d,%H:%M:%S},-7", 1),
        ("time,utc_offset_min", "{local:%Y-%m-%d %H:%M:%S},-420", 1),
        ("time,utc_offset", "{t:%Y-%m-%dT%H:%M:%SZ},-07:00", 1),
        ("time,utc_offset", "{unix},-07:00", 1),
    ],
)
def test_the_time_of_the_measurement_is_found(header, row, step):
    text = placed(header, row, step=step or 1)
    if step is None:
        text = re.sub(r"12:00:(\d+)", lambda found: f"12:00:{int(found[1]) + 18}", text)
    found = read(text)
    assert found.clock.show(found.rows["time"][0]) == "2026-03-14T12:00:00Z"
    assert np.diff(found.rows["time"]) == pytest.approx(step or 1)
    assert set(codes(found)) - {"column_guessed"} == ({"unread_column"} if "created" in header else set())


def test_a_counter_takes_its_unit_from_a_coarser_calendar_time():
    found = read(placed("time,gps_datetime", "{boot},{t:%Y-%m-%d %H:%M:%S}", step=0.25))
    assert np.diff(found.rows["time"]) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("utc", "ahead"),
    [("1981-06-30 12:00", 0), ("1999-01-01 12:00", 13), ("2016-12-31 23:59", 17), ("2017-01-01 00:01", 18)],
)
def test_gps_time_is_ahead_by_the_leap_seconds_of_its_day(utc, ahead):
    assert times([f"{utc}:{ahead:02}"], time_zone="GPS") == [f"{utc.replace(' ', 'T')}:00Z"]


def test_seconds_since_the_gps_epoch():
    seconds = 2409 * 604_800 + 561_618
    assert times([seconds], "time_gpst") == times([seconds * 1000], "time_gpst") == ["2026-03-14T12:00:00Z"]


def test_a_mappings_date_places_times_of_day():
    assert times(["23:59:59", "00:00:01"], date="2021-05-05") == [
        "2021-05-05T23:59:59Z",
        "2021-05-06T00:00:01Z",
    ]
    assert times([34_500], date="2021-05-05", time_zone="Europe/Oslo") == ["2021-05-05T07:35:00Z"]
    with pytest.raises(InputError, match="is no date"):
        times([1], date="5 May")


def test_a_clock_with_no_colons_beside_dates():
    cells = ["2024-06-01;51000", "2024-06-02;51000", "2024-06-03;143000"]
    assert times(cells, "date;time") == [
        "2024-06-01T05:10:00Z",
        "2024-06-02T05:10:00Z",
        "2024-06-03T14:30:00Z",
    ]
    assert times(["2024-06-01;510"], "date;time_hhmm") == ["2024-06-01T05:10:00Z"]
    assert times(["2024-06-01;10000", "2024-06-02;100000"], "date;time") == [10_000, 100_000]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("location-lat,location-long,gps_alt", "{lat},{lon},50"),
        ("HOME.latitude,OSD.latitude,OSD.longitude,OSD.altitude [ft]", "1,{lat},{lon},{ft}"),
        ("decimalLatitude,decimalLongitude,height", "{lat},{lon},50"),
        ("lat (N),lon (W),H-Ell (m)", "46,20,50"),
        ("Breite,Länge,Höhe", "{lat},{lon},50"),
        ("lat,lon,hMSL (m),wave_height", "{lat},{lon},50,2"),
        ("GPS,Alt (HAE)", "{lat} {lon},50"),
        ("latitudeE7,longitudeE7,altitude", "{lat7},{lon7},50"),
        ("lat,lon,alt", "{lat7},{lon7},50000"),
        ("lat,lon,alt", "460 000 000,−200 000 000,50000"),
        ("position_lat,position_long,altitude", "548801377,-238609294,50"),
        ("lat (ddmm),lon (ddmm),alt", "4600.0,-2000.0,50"),
        ("lat,lon,height", "{lat},{lon},50.0 m"),
        ("lat,lon,height", "{lat} deg,{lon}deg,{ft} ft"),
        ("lat,lon,height,Y(m) for graph", "{lat},{lon},50,1"),
    ],
)
def test_the_position_is_found(header, row):
    found = read(log(f"time,{header}", "{s}," + row))
    assert found.rows.select("lat", "lon", "height").row(0) == pytest.approx((46, -20, 50), abs=1e-5)


@pytest.mark.parametrize("header", ["north,east,down", "x_ned,y_ned,z_ned", "pos_n,pos_e,pos_d"])
def test_down_is_the_opposite_of_up(header):
    text = f"time,{header}\n0,1,2,-3\n"
    assert read(text).rows.select("north", "east", "up").rows() == [(1, 2, 3)]
    assert read_truth(text.encode(), read(text).clock)["up"].to_list() == [3]


def test_units_may_change_from_cell_to_cell():
    assert read("time,range\n0,500 m\n1,1.5 km\n2,FL10").rows["range"].to_list() == pytest.approx(
        [500, 1500, 304.8]
    )
    assert read("time;range\n0 s;1,5 km").rows["range"].to_list() == [1500]
    assert read_sensors(b"sensor,sigma\na,30 ft")[0][0].sigma == pytest.approx(9.144)


def test_a_lone_failed_formula_is_missing():
    table = [["time", "east", "north"], [0, 1, 2], [1, "#DIV/0!", 3], [2, 3, 4]]
    for content in (workbook({"Log": table}), "\n".join(",".join(map(str, row)) for row in table)):
        found = read(content)
        assert (found.rows["east"].to_list(), codes(found)) == ([1, None, 3], ["not_available"])


def test_accuracies_become_sigmas_unless_they_are_flags_or_errors_are_stated():
    found = read("time,lat,lon,horizontalAccuracy,verticalAccuracy\n0,50,1,15.096,4\n1,50,1,-1,-1")
    assert found.rows.select("sigma_north", "sigma_up").rows() == [(10, 4), (None, None)]
    for text in ("time,lat,lon,accuracy\n0,50,1,1\n1,50,1,0", "time,lat,lon,accuracy,sigma\n0,50,1,5,2"):
        assert "sigma_east" not in read(text).rows.columns


@pytest.mark.parametrize(
    ("header", "row", "advice"),
    [
        ("time,lat,lon,server_time", "{unix},{lat},{lon},{late}", "map “server_time” to time"),
        ("time,lat,lon,tz", "{t:%Y-%m-%d %H:%M:%S},{lat},{lon},Europe/Oslo", "utc_offset"),
        ("time,lat,lon,alt_baro", "{s},{lat},{lon},{ft}", "“alt_baro” to height"),
        ("time,lat,lon,SDx", "{s},{lat},{lon},3", "to sigma"),
        ("time,lat,lon,CEP95", "{s},{lat},{lon},3", "to accuracy"),
        ("time,lat,lon,datum", "{s},{lat},{lon},ED50", "crs"),
        ("time,east,north,projection", "{s},{east},{north},Lambert 93", "crs"),
        ("time,bearing,distance_km", "{s},100,1.{i}", "“distance_km” to range_km"),
        ("time,range,azimuth,radial_velocity", "{s},10{i},100,1", "to range_rate"),
        ("time,range,azimuth,observer_lat,observer_lon", "{s},10{i},100,50,1", "to sensor_lat"),
        ("time,range,azimuth,tilt", "{s},10{i},100,20", "elevation or zenith"),
        ("time,range,azimuth,sensor_east,sensor_north,yaw", "{s},10{i},100,0,0,20", "sensor_heading"),
        ("time,east,north,device serial", "{s},{east},{north},{s:.0e}", "to target or sensor"),
        ("time,east,north,Y(m) for graph", "{s},{east},{north},1", "words after it"),
    ],
)
def test_a_column_that_could_change_the_answer_is_named(header, row, advice):
    last = header.rpartition(",")[2]
    text = log(header, row, count=40)
    (message,) = [each.message for each in read(text).warnings if each.code == "unread_column"]
    assert advice in message
    assert last in message
    assert "unread_column" not in codes(
        read(text, columns={last: None, "observer_lat": None} if "observer" in last else {last: None})
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,timestamp,lat,lon", "{t:%Y-%m-%d %H:%M:%S},{s},{lat},{lon}"),
        ("time,local_time,lat,lon", "{t:%Y-%m-%d %H:%M:%S},{local:%Y-%m-%d %H:%M:%S},{lat},{lon}"),
        ("time,lat,lon,year,month,day,hour,week", "{unix},{lat},{lon},2026,3,14,12,11"),
        ("time,lat,lon,ETA,travel_time,event_id", "{unix},{lat},{lon},2026-03-15 10:00,12,{i}"),
        ("time,lat,lon,heading,distance,down,datum", "{s},{lat},{lon},0,{north},no,WGS 84"),
        ("time,target,name,lat,lon,speed (furlongs)", "{s},A,Anna,{lat},{lon},1"),
        ("time,east,north,ax,ay,az", "{s},{east},{north},0,0,0.{i}"),
    ],
)
def test_a_column_that_could_not_is_passed_over_in_silence(header, row):
    found = read(log(header, row))
    assert codes(found) == []
    assert set(found.rows.columns) <= {"line", "time", "target", "lat", "lon", "east", "north"}


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Local Time,east\n2021-05-05 11:35,0", "no_zone"),
        ("gps_time,east\n1400000000,0\n1400000001,1", "maybe_gps_time"),
        ("date,time,east\n2024-06-01,510,0\n2024-06-01,935,1\n2024-06-01,1430,2", "maybe_clock"),
        ("utc,east\n120007,0\n120107,1\n120207,2", "maybe_clock"),
        ("date,time,east\n2024-06-01,1200,0\n2024-06-01,1201,1\n2024-06-01,1202,2", "maybe_clock"),
        ("time,east\n25,1\n30*,2", "flagged_values"),
    ],
)
def test_a_doubtful_time_is_warned_of(text, code):
    assert code in codes(read(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,lat,lon\n0,4630.5,1215.2", "lat_ddmm"),
        ("time,lat,lon\n0,46000000,20000000", "lat_e6"),
        ("time,lat,lon\n0,6650000.5,350000.5", "crs"),
        ("time,range (m)\n0,100 ft", "is not in m"),
        ("time,range\n0,1 km\n1,900", "has no unit"),
        ("time,east\n235959,0\n0,1\n1,2", "time_hhmmss"),
        ("time_jst,east\n2021-05-05 18:35,0", "give the time zone"),
        ("time,range\n0,1 league", "is not a number"),
        ("time,east,north\n0,#REF!,1\n1,#REF!,2\n2,3,3", "formula that failed"),
        (
            "timestamp,datetime,east\n1620207300,2021-05-05 11:35,0\n1620207360,2021-05-05 11:46,1",
            "both mean time",
        ),
        ("time,utc_offset,east\n2021-05-05 11:35,330,0", "utc_offset_min"),
        ("year,month,day,hour,minute,east\n2021,13,5,9,35,0", "line 2, column “month”"),
    ],
)
def test_a_refusal_names_the_way_on(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_analysis_that_lacks_a_column_names_the_one_that_went_unread():
    with pytest.raises(InputError, match=r"no whole position.*map “distance” to range"):
        analyse("track", log("time,bearing,distance", "{s},100,10{i}"))


@pytest.mark.parametrize(
    ("content", "header"),
    [
        ("0, 57, x, 1\n20, 53, x, 2\n", ["time", "azimuth"]),
        ("0;57,0;;\n20;53,0;;7\n", ["time", "azimuth", None, ""]),
        ("S 24/05/03 10:00:00\nD 0 57 8\nD 20 53 9\n", ["", "time", "azimuth", "elevation"]),
        ("title\n0,1,2,3,4,5\n7\n0,57\n20,53\n9,9,9\n", ["time", "azimuth"]),
        ("a,b\n0,57\n20,53\n", ["time", "azimuth"]),
        ("[[0, 57], [20, 53]]", ["time", "azimuth"]),
        (workbook({"Log": [[0, 57], [20, 53]]}), ["time", "azimuth"]),
    ],
    ids=range(7),
)
def test_a_mapping_names_the_columns_of_a_file_with_no_header(content, header):
    assert read(content, header=header).rows.select("time", "azimuth").rows() == [(0, 57), (20, 53)]


@pytest.mark.parametrize("header", [["date", "time", "east"], ["time", "east"]])
def test_a_date_and_its_time_may_be_named_apart_or_together(header):
    found = read("2021-05-05 09:35:00 7\n2021-05-05 09:35:01 8\n", header=header)
    assert (found.clock.show(found.rows["time"][0]), found.rows["east"][0]) == ("2021-05-05T09:35:00Z", 7)


def test_a_file_with_no_header_is_told_how_to_name_its_columns():
    with pytest.raises(InputError, match=r'name its 3 columns.*"header"') as refusal:
        read("0,57,1\n20,53,2\n")
    assert list(refusal.value.fields) == ["header"]
    with pytest.raises(InputError, match="3 names, but the rows have 2 cells"):
        read("0,57\n", header=["time", "azimuth", "range"])


def test_a_log_that_stops_within_a_line_gives_the_others():
    found = read(log("time,east,north", "{s},{east},{north}") + "20,0.0")
    assert (found.rows.height, codes(found)) == (20, ["damaged_records"])


def test_row_numbers_as_r_prints_them():
    assert read("  time east\n1 5 7\n2 6 8\n").rows.select("time", "east").rows() == [(5, 7), (6, 8)]


def test_a_positions_age_is_taken_from_its_time_or_named_and_is_never_a_target():
    ages = np.random.default_rng(0).integers(1, 5, 40)
    body = "".join(f"{5 * row},{20 * (5 * row - age)},0,{age}\n" for row, age in enumerate(ages))
    found = read(f"time,east,north,fix_age\n{body}")
    assert (found.rows["east"] == 20 * found.rows["time"]).all()
    (warning,) = read(f"time,east,north,age\n{body}").warnings
    assert "position_age" in warning.message


def test_a_snapshot_of_a_fleet_has_a_target_in_each_row():
    found = read(log("time,vehicle.trip.id,vehicle.vehicle.id,lat,lon", "0,9{i},bus{i},{lat},{lon}"))
    assert found.rows["target"].to_list() == [f"bus{index}" for index in range(20)]


def test_tracks_that_follow_each_other_after_a_pause_may_be_several_targets():
    body = "".join(
        f"{3600 * leg + 30 * row},{'PQR'[leg]},{240 * row},{leg}\n" for leg in range(3) for row in range(20)
    )
    assert codes(read(f"time,who,east,north\n{body}")) == ["maybe_several_targets"]


def test_speeds_that_nothing_has_show_in_short_tracks_and_with_no_height():
    ship = "time,mmsi,lat,lon\n0,111111111,55,10\n7,111111111,46,10\n"
    hours = "time,lat,lon\n" + "".join(f"{12 + row / 360},{46 + row * 9e-4},20\n" for row in range(20))
    assert codes(read(ship)) == codes(read(hours)) == ["impossible_speed"]


def test_a_basestation_log_under_a_header_is_still_in_feet():
    header = "MT,TT,SID,AID,Hex,FID,DMG,TMG,DML,TML,CS,Alt,GS,Trk,Lat,Lng,VR,Sq,Alrt,Emer,SPI,Gnd"
    text = log(header, "MSG,3,1,1,AAA007,1,{t:%Y/%m/%d,%H:%M:%S},,,,{ft},,,{lat},{lon},,,,,,0")
    for columns in ({}, {"DMG": "date", "TMG": "time", "Alt": "height_ft"}):
        found = read(text, columns=columns)
        assert (found.rows["height"][0], codes(found)) == (pytest.approx(50), [])


def test_a_declination_is_not_added_to_an_azimuth_that_has_it_already():
    text = "time,range,{},declination,{}\n0,900,22.9,14,36.9\n1,910,350,14,4\n"
    for headers, columns in (
        ("raw azimuth", {}),
        ("bearing fixed", {"bearing": None, "fixed": "azimuth"}),
        ("bearing x2", {}),
    ):
        assert read(text.format(*headers.split()), columns=columns).rows[
            "azimuth"
        ].to_list() == pytest.approx([36.9, 4])


def test_a_log_that_stops_within_a_quoted_cell_gives_the_others():
    found = read(log("time,position", '{s},"{lat},{lon}"') + '20,"46.0')
    assert (found.rows.height, "damaged_records" in codes(found)) == (20, True)


def test_a_running_clock_may_start_again():
    body = "".join(f"{1_700_000_000 + row // 4},{row % 1600 * 250},{row}\n" for row in range(2000))
    assert np.diff(read(f"time,time_boot_ms,east\n{body}").rows["time"]) == pytest.approx(0.25)

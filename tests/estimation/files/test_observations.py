import gzip

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation.files.export.tabular import to_csv
from estimation.files.messages import InputError
from estimation.files.observations import read_observations
from estimation.files.sensors import read_sensors

CLEAN = "time,target,east,north\n0,007,1.5,2\n1,Sjø,-3.25,4\n"
EXPECTED = [(0.0, "007", 1.5, 2.0), (1.0, "Sjø", -3.25, 4.0)]


def read(text):
    return read_observations(text.encode() if isinstance(text, str) else text)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", ",\n\n"),
        "Trial 4, north basin\n\n# " + CLEAN + "# the end\n,,,\n",
        CLEAN.replace("\n1,", "\ntime,target,east,north\n1,"),
        'Time (s),"Target",X [km],Northing_m,note\n"0","007",0.0015,2,"a, ""b""\nc"\n1,Sjø,−3.25e-3,4,\n',
    ],
)
def test_forms_of_one_table_read_alike(content):
    assert read(content).rows.select("time", "target", "east", "north").rows() == EXPECTED


@pytest.mark.parametrize(
    ("header", "name", "value"),
    [
        ("range_m", "range", 2),
        ("range_nm", "range", 3704),
        ("Range (km)", "range", 2000),
        ("bearing_deg", "azimuth", 2),
        ("azimuth [mrad]", "azimuth", 0.11459156),
        ("Azimuth (°)", "azimuth", 2),
        ("altitude (ft)", "height", 0.6096),
        ("elevation (m)", "height", 2),
        ("sigma_bearing_rad", "sigma_azimuth", 114.591559),
        ("cov_ee (km²)", "cov_ee", 2e6),
        ("sensorHeading", "sensor_heading", 2),
    ],
)
def test_headers_name_a_column_and_its_unit(header, name, value):
    assert read(f"time,east,{header}\n0,0,2\n").rows[name][0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time", "2021-05-05T09:35:00.25Z"),
        ("time", "2021-05-05 09:35:00.250"),
        ("time", "2021-05-05T11:05:00.25+01:30"),
        ("time", "2021-05-04T23:35:00.25-1000"),
        ("time", "1620207300.25"),
        ("time", "1620207300250"),
        ("time", "1620207300250000"),
        ("time", "1620207300250000000"),
        ("time", "1.62020730025e9"),
        ("time", "20210505093500.25"),
        ("time", "20210505T093500.25Z"),
        ("time_ms", "1620207300250"),
    ],
)
def test_calendar_and_unix_times_agree_in_files_and_parameters(header, cell):
    observations = read(f"{header},east\n{cell},0\n")
    seconds = observations.rows["time"][0]
    assert observations.clock.show(seconds) == "2021-05-05T09:35:00.250Z"
    assert observations.clock.seconds(cell, "start") == seconds


def test_unix_times_keep_their_nanoseconds():
    times = read("time,east\n1620207300.000000001,0\n1620207300.000000004,1\n").rows["time"]
    assert times[1] - times[0] == pytest.approx(3e-9, rel=1e-9)


def test_small_numbers_are_plain_seconds():
    observations = read("time (ms),east\n-500,0\n1500,1\n")
    assert (observations.clock.epoch, observations.rows["time"].to_list()) == (None, [-0.5, 1.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,east,north\n", "no rows"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("east,north\n1,2\n", "no time column"),
        ("time,speed\n1,2\n", "no measurement"),
        ("time,lat\n1,2\n", "lat and lon go together"),
        ("time,range,relative_azimuth\n1,2,3\n", "needs a sensor_heading"),
        ("time,range (furlongs)\n1,2\n", "“furlongs” is not a unit of range"),
        ("time,azimuth_km\n1,2\n", "“km” is not a unit of azimuth"),
        ("time,range_m,range_km\n1,2,3\n", "“range_m” and “range_km” both mean range"),
        ("time,east\n1,2\n\n2,abc\n", "line 4, column “east”: “abc” is not a number"),
        ('time,note,east\n1,"a\nb",2\n2,,inf\n', "line 4, column “east”"),
        ("time,range\n1,-2\n", "line 2, column “range”: “-2” is below 0"),
        ("time,lat,lon\n1,95,0\n", "line 2, column “lat”"),
        ("time,east,sigma\n1,2,0\n", "line 2, column “sigma”: “0” must be above zero"),
        ("time,east,cov_ee,cov_en,cov_nn\n1,2,1,0,1\n2,2,1,2,1\n", "line 3: .* not positive definite"),
        ("time,east,cov_en\n1,2,1\n", "line 2: cov_en needs"),
        ("time,east,north\n1,2,3\n2,3\n", "line 3 has 2 of the header's 3 cells"),
        ("time,east,north\n1,2,5,3\n", "line 2 has 4 cells"),
        ('time,east\n1,2\n2,"3\n3,4\n', "line 3 has an unmatched quotation mark"),
        ("time,east\n05/06/2021 10:00,2\n", "line 2, column “time”"),
        ("time,east\n2021-02-30T10:00:00,2\n", "line 2, column “time”"),
        ("time,east\n1,2\n2,2\nnoon,2\n", "line 4, column “time”"),
        ("time,east\n1620207300,1\n1620207301,1\n1620207302000,1\n", "line 4, .* unit of the others"),
        ("time\teast\n1\t1,234\n", "decimal comma or a thousands separator"),
        ("time;east\n1;1.234\n2;3,5\n", "line 3, .* use one style"),
        ('time,target,east\n1,",2\n', "line 2 has an unmatched quotation mark"),
    ],
)
def test_bad_input_is_refused_with_its_cause_and_place(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_rows_left_out_are_listed_by_line():
    observations = read("time,east,north\n0,1,2\n,1,2\n0,1,2\n1,NaN,2\n")
    assert observations.left_out.rows() == [(3, "no time"), (4, "the same cells as an earlier row")]
    assert observations.rows.select("line", "east").rows() == [(2, 1.0), (5, None)]


def test_an_error_column_that_goes_unread_is_warned_of():
    observations = read("time,range,azimuth,sigma_rng,range_cell\n0,1,2,3,4\n")
    assert [warning.code for warning in observations.warnings] == ["unread_column"]
    assert "“sigma_rng”." in observations.warnings[0].message
    assert observations.headers[3:] == [("sigma_rng", None), ("range_cell", None)]


def test_exported_labels_stay_text_in_a_spreadsheet_and_read_back_whole():
    labels = ["=1+1", "@x", "-a", "+b", 'c,"d"', "4068e1"]
    content = to_csv(pl.DataFrame({"time": range(6), "target": labels, "east": -1 / 3}))
    assert content.decode().splitlines()[1] == "0,'=1+1,-0.3333333333333333"
    assert read(content).rows["target"].to_list() == labels


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*',;\t\n\r"#-.:e1 ', "\0", "é", "٣", "time", "east", "2021-01-01", "9" * 20]))
)
def test_any_text_gives_rows_or_a_refusal(pieces):
    for prefix in ("", "time,east\n", "time,east\n1,", "time;east\n1620207300;1\n"):
        try:
            observations = read(prefix + "".join(pieces))
        except InputError as error:
            outcome = str(error)
        else:
            outcome = observations.rows["time"].is_finite().all()
        assert outcome


def test_sensors_are_read_with_units():
    sensors, _ = read_sensors(
        b"Sensor,lat_deg,lon_deg,sigma_range_km,sigma_site,site\n01,50,-3,0.03,,Cardiff\n"
    )
    assert (sensors[0].name, sensors[0].values) == ("01", {"lat": 50, "lon": -3, "sigma_range": 30})


def test_site_errors_make_a_covariance():
    sensors, _ = read_sensors(b"sensor,sigma_site,sigma_site_north,corr_site\na,2,3,0.5\n")
    assert sensors[0].site_covariance.tolist() == [[4, 3], [3, 9]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sensor,sigma\na,1\na,2\n", "line 3: sensor “a” is listed twice"),
        ("sensor,lat,lon\na,1,\n", "line 2: lat and lon go together"),
        ("sensor,sigma\n,1\n", "line 2: the sensor has no name"),
        ("sensor,sigma_range\na,-1\n", "line 2, column “sigma_range”"),
        ("colour,sigma\na,1\nb,2\n", "no sensor column"),
    ],
)
def test_bad_sensors_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_sensors(content.encode())

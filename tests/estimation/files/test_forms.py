"""Each form that a cell or a header may take, with the value that it must give."""

import pytest

from estimation.files.mapping import Mapping
from estimation.files.messages import InputError
from estimation.files.observations import read_observations


def read(text, **mapping):
    return read_observations(text.encode() if isinstance(text, str) else text, Mapping.parsed(mapping))


def times(cells, header="time", **mapping):
    found = read(
        "\n".join([f"{header};east", *(f"{cell};{index}" for index, cell in enumerate(cells))]), **mapping
    )
    return [found.clock.show(time) for time in found.rows["time"]]


def codes(found):
    return [warning.code for warning in found.warnings]


@pytest.mark.parametrize(
    ("lat", "lon", "expected"),
    [
        ("50°30'36\"N", "1°15'00\"W", (50.51, -1.25)),
        ("S 0 30 36", "E 001 15", (-0.51, 1.25)),
        ("-0:30:36", "-0:15", (-0.51, -0.25)),
        ("50d30m36s", "1d15m0s", (50.51, 1.25)),
        ("5030.6N", "00115.0W", (50.51, -1.25)),
        ("503036S", "0011500E", (-50.51, 1.25)),
        ("50.51 S", "358.75", (-50.51, -1.25)),
    ],
)
def test_angles_in_degrees_minutes_and_seconds(lat, lon, expected):
    assert read(f"time;lat;lon\n0;{lat};{lon}\n").rows.select("lat", "lon").row(0) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        'time,"lat,lon"\n0,"50.5,-1.25"',
        "time;position\n0;(50.5, -1.25)",
        "time,geometry\n0,POINT(-1.25 50.5)",
        "time;lon_lat\n0;-1,25 50,5",
        "time;lat_lon\n0;1°15'W 50°30'N",
        "time,lat,ns,lon,ew\n0,5030.0,N,00115.0,W",
        "time,lat,ns,lon,ew\n0,50.5,N,1.25,W",
    ],
)
def test_a_position_in_one_cell_or_in_four(text):
    assert read(text).rows.select("lat", "lon").row(0) == pytest.approx((50.5, -1.25))


def test_a_receivers_degrees_and_minutes_near_zero():
    found = read("time,lat,ns,lon,ew\n0,0030.0,S,00015.0,W\n")
    assert found.rows.select("lat", "lon").row(0) == (-0.5, -0.25)
    assert read("time,lat,ns,lon,ew\n0,5030,N,15,W\n").rows.select("lat", "lon").row(0) == (50.5, -0.25)


@pytest.mark.parametrize("lat", ["50°61'N", "50°30'E", "-50°30'N", "50.5°30'", "N50S"])
def test_an_impossible_angle_is_refused(lat):
    with pytest.raises(InputError, match="line 2, column “lat”"):
        read(f"time;lat;lon\n0;{lat};1\n")


def test_the_order_of_dates_is_decided_for_the_whole_column():
    assert times(["05/06/2021 10:00", "13/06/2021 10:00"])[0] == "2021-06-05T10:00:00Z"
    assert times(["05/06/2021 10:00", "05/13/2021 10:00"])[0] == "2021-05-06T10:00:00Z"
    assert times(["05/06/2021 10:00"], date_order="mdy") == ["2021-05-06T10:00:00Z"]
    assert times(["05/06/2021 10:00"], header="time (dd/mm/yyyy hh:mm)") == ["2021-06-05T10:00:00Z"]
    assert times(["05/05/2021 10:00"]) == ["2021-05-05T10:00:00Z"]
    with pytest.raises(InputError, match=r"line 2, .* day first or month first") as refusal:
        times(["05/06/2021 10:00", "06/06/2021 10:00"])
    assert list(refusal.value.fields) == ["date_order"]
    with pytest.raises(InputError, match=r"line 4, .* no date with the day first"):
        times(["13/06/2021", "14/06/2021", "06/15/2021"])


def test_a_time_zone_serves_the_times_that_name_none():
    cells = ["2021-01-05 12:00", "2021-07-05 12:00", "2021-07-05 12:00Z"]
    assert [time[11:13] for time in times(cells, time_zone="Europe/Oslo")] == ["11", "10", "12"]
    with pytest.raises(InputError, match=r"line 2, .* twice or never"):
        times(["2021-10-31 02:30"], time_zone="Europe/Oslo")


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["23:59:58", "23:59:59.5", "00:00:01"], [86398, 86399.5, 86401]),
        (["00:00:01", "23:59:58", "00:00:03", "23:59:59"], [86401, 86398, 86403, 86399]),
        (["11:59 PM", "12:01 AM"], [86340, 86460]),
        (
            ["08:00", "16:00", "23:00", "06:00", "14:00", "22:00", "05:00"],
            [3600 * hour for hour in (8, 16, 23, 30, 38, 46, 53)],
        ),
        (["10:00", "09:00"], [36000, 32400]),
    ],
)
def test_clock_times_may_pass_midnight(cells, seconds):
    assert times(cells) == seconds


def test_spreadsheet_day_numbers_are_told_from_seconds_or_warned_of():
    days = [44321 + seconds / 86400 for seconds in (34500, 34501, 34502)]
    assert times(days) == [f"2021-05-05T09:35:0{second}Z" for second in "012"]
    assert times([44321.5, 44322.5, 44323.5]) == [44321.5, 44322.5, 44323.5]
    assert times([44321.5], header="time_excel") == ["2021-05-05T12:00:00Z"]
    found = read("time,east\n44321.39931,0\n44321.39932,1\n44321.39933,2")
    assert found.rows["time"].to_list() == [44321.39931, 44321.39932, 44321.39933]
    assert "time_excel" in found.warnings[0].message


def test_a_date_column_completes_clock_times_and_seconds_of_the_day():
    for late, early in [("23:59:59", "00:00:01"), ("86399", "1")]:
        found = read(f"date,time,east\n2021-05-05,{late},0\n2021-05-06,{early},1\n")
        assert list(map(found.clock.show, found.rows["time"])) == [
            "2021-05-05T23:59:59Z",
            "2021-05-06T00:00:01Z",
        ]


@pytest.mark.parametrize(
    ("cells", "mapping", "values"),
    [
        (["1.234,5", "2,25"], {}, [1234.5, 2.25]),
        (["1,234.5", "2,000"], {}, [1234.5, 2000]),
        (["1 234,5", "7"], {}, [1234.5, 7]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"decimal": ","}, [1234]),
    ],
)
def test_grouped_thousands(cells, mapping, values):
    text = "\n".join(["time\teast", *(f"{index}\t{cell}" for index, cell in enumerate(cells))])
    assert read(text, **mapping).rows["east"].to_list() == values


def test_marks_for_not_available_are_missing_and_their_rows_counted():
    found = read("time,lat,lon,height\n0,50,1,-9999\n1,91,181,\n2,,,\n3,50,1.1,9999\n")
    assert found.rows.select("line", "height").rows() == [(2, None), (5, 9999)]
    assert found.left_out.rows() == [(3, "no measurement"), (4, "no measurement")]
    assert codes(found) == ["not_available"]
    assert read("time,lat,lon\n0,50,181\n1,50,182\n").rows["lon"].to_list() == [-179, -178]


def test_a_mapping_gives_roles_and_units_and_ignores_columns():
    text = "When,Dist (km),Brg,range,Noise\n0,2,100,9,16\n"
    columns = {
        "When": "time",
        "Dist (km)": "range",
        "Brg": "azimuth_gon",
        "range": None,
        "Noise": "sigma_range_m2",
    }
    found = read(text, columns=columns)
    assert found.rows.select("range", "azimuth", "sigma_range").row(0) == (2000, 90, 4)
    assert found.headers[3] == ("range", None)


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"columns": {"Eats": "east"}}, "no column “Eats”; it has"),
        ({"columns": {"east": "eastwards"}}, "“eastwards” is no column"),
        ({"columns": {"east": "east_rad"}}, "“rad” is not a unit of east"),
        ({"columns": {"east": "up", "north": "up"}}, "both mean up"),
        ({"colums": {}}, "unknown name"),
        ({"encoding": "zlib"}, "no character encoding"),
        ({"time_zone": "Mars/Olympus"}, "no time zone"),
    ],
)
def test_a_faulty_mapping_is_refused(mapping, message):
    with pytest.raises(InputError, match=message):
        read("time,east,north\n0,1,2\n", **mapping)


def test_another_code_page_is_guessed_aloud_or_named():
    content = "time,target,east\n0,Łódź,1\n".encode("cp1250")
    assert codes(read(content)) == ["encoding_guessed"]
    assert read(content, encoding="cp1250").rows["target"][0] == "Łódź"


def test_a_vague_header_is_a_label_only_if_its_cells_repeat():
    def found(label):
        return read("id,time,east\n" + "".join(f"{label(row)},{row},0\n" for row in range(12)))

    assert "target" not in found(lambda row: row).rows.columns
    assert found(lambda row: row % 2).rows["target"].n_unique() == 2
    assert codes(found(lambda row: row % 2)) == ["column_guessed"]

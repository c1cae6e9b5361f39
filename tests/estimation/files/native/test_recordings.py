import json
import zipfile

import numpy as np
import pymap3d
import pytest

import crossfix
from estimation.files.covariances import position_covariances
from estimation.files.messages import InputError
from estimation.files.sensors import read_sensors
from estimation.files.times.clock import Clock
from estimation.files.truth import read_truth
from tests.recordings import (
    CAMERA,
    NOON,
    codes,
    ecsv,
    gx_track,
    kml,
    pos,
    read,
    reasons,
    samples,
    sbs,
    seconds,
    stamp,
    trace,
    types,
)
from tests.writing import zipped


def test_basestation_gives_positions_with_one_sort_of_altitude():
    speed = "MSG,4,1,1,4CA123,1,2026/03/14,12:00:00.100,2026/03/14,12:00:00.100,,,430,0,,,0,,,,,"
    log = [
        "AIR,,1,1,4CA123,1",
        speed,
        sbs(0, 46),
        sbs(1, 46.002, "30400H"),
        sbs(2, 46.004),
        sbs(3, 46.006)[:-22],
    ]
    found = read(log)
    assert (seconds(found), found.rows["height"].to_list()) == ([0.25, 1.25, 2.25], [9144, None, 9144])
    assert (types(found), codes(found)) == (["adsb"], {"damaged_records"})
    assert seconds(read(log, time_zone="Europe/Oslo"))[0] == 0.25 - 3600
    assert types(read([sbs(0, 46), sbs(1, 46.002, start="MLAT,3")])) == ["adsb", "mlat"]


def test_a_readsb_trace_never_mixes_its_altitudes():
    points = [
        [0, 46.0, -20, "ground", 20, 0, 0, None, None, "adsb_icao", None],
        [30, 46.01, -20, 1000, 150, 0, 1, 0, None, "adsb_icao", 1400],
        [35, 46.013, -20, 1500, 150, 0, 8, 0, None, "adsb_icao", 1500],
        [40, 46.016, -20, 1200, 150, 0, 0, 0],
        [70, 46.016, -20, 1200, 150, 0, 1, 0],
    ]
    found = read(trace(points))
    assert found.rows["height"].to_list() == [None, 304.8, None, pytest.approx(365.76)]
    assert (seconds(found), reasons(found)) == ([0, 30, 35, 40], ["a stale position"])
    geometric = read(trace(points), columns={"geometric_altitude_m": "height"})
    assert geometric.rows["height"].to_list() == [None, pytest.approx(426.72), pytest.approx(457.2), None]
    cut = read(trace(points)[:-20])
    assert (seconds(cut), "damaged_records" in codes(cut)) == ([0, 30, 35, 40], True)


def test_snapshots_are_timed_by_their_positions():
    assert seconds(read(samples()["snapshots"]))[:2] == [-0.5, 0.5]
    state = [
        "4ca123",
        "X",
        "Y",
        NOON - 7,
        NOON,
        -20.0,
        46.0,
        9144,
        False,
        230,
        0,
        0,
        None,
        9300,
        None,
        False,
        0,
    ]
    found = read(json.dumps({"time": NOON, "states": [state, ["4ca124", "", "", None, NOON, *[None] * 12]]}))
    assert (seconds(found), found.rows.select("lat", "lon", "height").rows()) == ([-7], [(46, -20, 9144)])


@pytest.mark.parametrize(
    ("scale", "time"),
    [
        ("GPST", "2026/03/14 12:00:18.500"),
        ("GPST", "2409 561618.5"),
        ("UTC", "2026/03/14 12:00:00.5"),
        ("JST", "2026/03/14 21:00:00.50"),
    ],
)
def test_rtklib_times_become_utc(scale, time):
    lines = pos([f"{time} 46 -20 50 1 9 0.01 0.02 0.03 0 0 0"], scale)
    for content in (
        "\n".join(lines),
        "\n".join(line.replace(" ", ", ").replace("%, , ", "% ") for line in lines),
    ):
        assert (seconds(read(content)), types(read(content))) == ([0.5], ["rtk"])
        assert read_truth(content.encode(), Clock(NOON))["time"].to_list() == [0.5]


def test_each_form_of_rtklib_position_gives_the_same_place_and_covariance():
    lat, lon, covariance = -0.51, 139.755, np.array([[4, -1, 0.5], [-1, 2, 0.3], [0.5, 0.3, 9]])
    axes = np.array([pymap3d.enu2uvw(*each, lat, lon) for each in np.eye(3)]).T

    def row(place, matrix, order):
        roots = np.sign(matrix) * np.sqrt(np.abs(matrix))
        return [f"2409 0 {place} 2 9 " + " ".join(f"{roots[int(a), int(b)]:.5f}" for a, b in order.split())]

    plain, north_first = "00 11 22 01 12 20", "11 00 22 10 02 21"
    ecef = " ".join(map(str, pymap3d.geodetic2ecef(lat, lon, 50)))
    for lines in (
        pos(row(f"{lat} {lon} 50", covariance, north_first)),
        pos(
            row("-0 30 36.0 139 45 18.0 50", covariance, north_first),
            form="latitude(d'\") longitude(d'\") height(m)",
        ),
        pos(
            row(ecef, axes @ covariance @ axes.T, plain),
            form="x-ecef(m) y-ecef(m) z-ecef(m)",
            errors="x y z xy yz zx",
        ),
    ):
        found = read(lines)
        assert found.rows.select("lat", "lon", "height").row(0) == pytest.approx((lat, lon, 50), abs=1e-5)
        assert np.allclose(position_covariances(found.rows)[0], covariance, atol=1e-3)
    local = read(
        pos(
            row("1 2 3", covariance, plain),
            form="e-baseline(m) n-baseline(m) u-baseline(m)",
            errors="e n u en nu ue",
        )
    )
    assert local.rows.select("east", "north", "up").row(0) == (1, 2, 3)
    assert np.allclose(position_covariances(local.rows)[0], covariance, atol=1e-3)


@pytest.mark.parametrize("date", ["HFDTE140326", "HFDTEDATE:140326,01"])
def test_igc_passes_midnight_and_reads_its_extensions(date):
    fixes = [
        "B2359594600000S02000000WA-00120155001055",
        "B0000014600060S02000000WV015000000099900",
        "B0000034600120S02000000WA015000156000800",
    ]
    found = read(["AXXX001", date, "I033638FXA3939LAD4040TDS", *fixes, "B00000546"])
    assert (seconds(found), reasons(found), codes(found)) == (
        [43_199.5, 43_203],
        ["no fix"],
        {"damaged_records"},
    )
    first = found.rows.select("lat", "lon", "height", "sigma_east").row(0)
    assert first == pytest.approx((-46 - 0.0005 / 60, -20, 1550, 5), abs=1e-9)


def test_igc_with_no_gnss_heights_has_its_pressure_altitudes():
    found = read(["AXXX001", "HFDTE140326", "B1200004600000N02000000WA0150000000"])
    assert (found.rows["height"][0], codes(found)) == (1500, {"height_barometric"})


def test_each_kml_placemark_with_tracks_is_a_target():
    content = kml(
        "<Placemark><name>start</name><Point><coordinates>1,2</coordinates></Point></Placemark>"
        "<Placemark><name>A</name>"
        f"<gx:MultiTrack>{gx_track([0, 1])}{gx_track([5])}</gx:MultiTrack></Placemark>"
        f"<Placemark><name>B</name>{gx_track([2], 'clampToGround')}</Placemark>"
    )
    found = read(zipped({"doc.kml": content.encode(), "files/icon.png": b"\x89PNG"}))
    assert (seconds(found), found.rows["target"].to_list()) == ([0, 1, 5, 2], list("AAAB"))
    assert found.rows["height"].to_list() == [120, 120, 120, None]
    assert codes(found) == {"waypoints_passed_over", "unread_column"}
    assert [(each.name, each.lat, each.lon) for each in read_sensors(content.encode())[0]] == [
        ("start", 2, 1)
    ]


def test_kml_points_need_times_and_a_path_has_none():
    point = "<Placemark><name>{0}</name><TimeStamp><when>{1}</when></TimeStamp>"
    point += "<Point><coordinates>\n-20,46.000{0},0 </coordinates></Point></Placemark>"
    found = read(kml("".join(point.format(time, stamp(time)) for time in range(3))))
    assert (seconds(found), sorted(found.rows.columns)) == ([0, 1, 2], ["lat", "line", "lon", "time"])
    with pytest.raises(InputError, match="no times for their points"):
        read(kml("<Placemark><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>"))
    with pytest.raises(InputError, match="2 times but 1 position"):
        read(
            kml(f"<Placemark>{gx_track([0, 1])}</Placemark>").replace("<gx:coord>-20 46.0 120</gx:coord>", "")
        )


def test_gpx_points_with_no_fix_are_left_out():
    point = '<trkpt lat="46.000{0}" lon="-20"><time>{1}</time><fix>{2}</fix><speed>11.1</speed></trkpt>'
    points = "".join(point.format(time, stamp(time), fix) for time, fix in enumerate(["none", "3d", "2d"]))
    found = read(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")
    assert (seconds(found), reasons(found), types(found)) == ([1, 2], ["no fix"], ["gnss"])
    assert ("speed_m_s", "speed") in found.headers


@pytest.mark.parametrize("delimiter", [",", " ", "\t", "|"])
def test_ecsv_has_its_units_in_its_header(delimiter):
    columns = {
        "time": "min",
        "range": "km",
        "azimuth": "rad",
        "altitude": "deg",
        "range_rate": "km / s",
        "far": "km",
    }
    content = ecsv(
        columns, [(1, 2.5, np.pi, 30, 0.1, 4)], {f"key{each}": each for each in range(300)}, delimiter
    )
    row = read(content).rows.select("line", "time", "range", "azimuth", "elevation", "range_rate").row(0)
    assert row == pytest.approx((content.count("\n"), 60, 2500, 180, 30, 100))
    for given in ("range", "range_km"):
        assert read(content, columns={"far": given}).rows["range"][0] == 4000


def test_a_fireball_file_gives_its_angles_and_site_and_not_an_earlier_solution():
    columns = dict.fromkeys(
        [
            "datetime",
            "altitude",
            "azimuth",
            "err_minus_azimuth",
            "err_plus_azimuth",
            "latitude",
            "longitude",
            "range",
        ],
        "",
    )
    found = read(
        ecsv(
            columns | {"ra": "deg2", "dec": "deg2"},
            [(stamp(0), 66, 53, 0.01, 0.03, 47, 8, 9e4, 10, 20)],
            CAMERA,
        )
    )
    assert found.rows.drop("line", "time").to_dicts() == [
        {"sensor": "0123", "azimuth": 53, "elevation": 66, "sigma_azimuth": pytest.approx(0.02)}
    ]
    assert [(each.lat, each.lon, each.height) for each in found.sensors] == [(47.1, 8.2, 450)]
    assert codes(found) == {"solution_passed_over"}


@pytest.mark.parametrize(
    ("folder", "name"), [("fireball_winchcombe", "gfe_original.zip"), ("fireball_dfn", "original/*.ecsv")]
)
def test_cameras_own_files_give_what_their_tidy_tables_hold(real_data, folder, name):
    found, tidy = (
        crossfix.read(sorted((real_data / folder).glob(name))),
        crossfix.read(real_data / folder / "observations.csv"),
    )
    own, other = (each.rows.sort("sensor", "time", "azimuth") for each in (found, tidy))
    for column in set(other.columns) - {"line", "time", "sensor"}:
        assert np.allclose(own[column], other[column], atol=1e-5)
    sites = read_sensors((real_data / folder / "sensors.csv").read_bytes())[0]
    assert {(each.name, each.lat, each.lon, each.height) for each in found.observations.sensors} == {
        (each.name, each.lat, each.lon, each.height) for each in sites
    }


def test_ecsv_may_have_been_through_a_spreadsheet_but_not_joined_to_another_cameras():
    content = samples()["ecsv"].decode()
    for separator in ",;":
        saved = read(content.replace("\n", ",,\n").replace(",", separator))
        assert (saved.rows.equals(read(content).rows), saved.sensors) == (True, read(content).sensors)
    invalid = content.replace("47.1", "  47.1").replace(": 0123}", ": '0123'}\n# - {observer: 'O'Brien'}")
    assert read(invalid).sensors == read(content).sensors
    with pytest.raises(InputError, match="give them separately"):
        read(content + content.replace("47.1", "47.6"))


def test_an_rtklib_solution_with_no_header_is_taken_as_gps_time():
    row = (
        "2026/03/14 12:00:18.000   46.000000000  -20.000000000    50.0000   1  10"
        + "   0.0100" * 3
        + "   0.0000" * 3
        + "   0.00    0.0"
    )
    assert (seconds(read([row])), codes(read([row]))) == ([0], {"no_zone"})
    assert (seconds(read([row], time_zone="UTC")), codes(read([row], time_zone="UTC"))) == ([18], set())


def test_a_cameras_two_pairs_of_angles_check_each_other(real_data):
    with zipfile.ZipFile(real_data / "fireball_winchcombe/gfe_original.zip") as archive:
        files = [archive.read(name) for name in archive.namelist()]
    assert [codes(read(content)) for content in files] == [set()] * 5
    # A minute turns the sky by a quarter of a degree.
    assert codes(read(files[0].replace(b"T21:54:", b"T21:55:"))) == {"angles_disagree"}
    by_stars = read(files[0], columns={"ra": "ra", "dec": "dec"})
    assert ("ra", "ra") in by_stars.headers
    assert (("altitude", None) in by_stars.headers, by_stars.warnings) == (True, [])

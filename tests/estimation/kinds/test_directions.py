"""Magnetic north, zenith angles, RA and Dec, whose position a row gives, and sites with no height."""

import io
import re
import zipfile

import erfa
import numpy as np
import polars as pl
import pytest

import crossfix
from crossfix import InputError
from estimation.core.geometry.angles import direction
from estimation.files.mapping import Mapping
from estimation.files.observations import read_observations
from estimation.files.sensors import SensorSpec
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.shared.kind import Dataset
from estimation.kinds.shared.params import DataParams
from tests.analysing import analyse, as_csv, codes, columns, rows


def read(table, **mapping):
    return read_observations(as_csv(table), Mapping.checked(mapping))


def selected(table, site=None, **mapping):
    sensors = [SensorSpec(name="A", **site)] if site else []
    return Selection(Dataset(read(table, **mapping), sensors), DataParams())


@pytest.mark.parametrize(
    ("text", "mapping", "azimuth"),
    [
        ("bearing,declination\n350,14", {}, 4),
        ("bearing,mag_var\n20,14 E", {}, 34),
        ("Azimuth (magnetic),Declination (deg)\n20,3°W", {}, 17),
        ("bearing,magvar,magvar_dir\n20,3.5,W", {}, 16.5),
        ("bearing,Declination (deg W)\n20,3", {}, 17),
        ("bearing,declination\n20°M,14 east", {}, 34),
        ("bearing,declination\n20T,14", {}, 20),
        ("bearing,north_ref,declination\n20,true,14", {}, 20),
        ("bearing,dec\n20,-3", {}, 17),
        ("bearing_mag\n20", {"declination": -2}, 18),
        ("Azimuth (true),declination\n20,14", {"north": "magnetic"}, 20),
        ("true_bearing,declination\n20,14", {}, 20),
        ("bearing_mag,bearing_true,declination\n5,20,14", {}, 20),
        ("bearing,declination\n20,14", {"north": True}, 20),
        ("bearing,azimuth_reference,declination\n20,T,14", {}, 20),
        ("Compass,declination\n20,14", {"columns": {"Compass": "azimuth"}}, 34),
        ("lat,lon,bearing,magvar\n50,5,20,14", {}, 20),
    ],
)
def test_a_declination_is_added_once_and_only_to_a_magnetic_azimuth(text, mapping, azimuth):
    found = read("time," + text.replace("\n", "\n0,"), **mapping).rows
    assert found["azimuth"][0] == pytest.approx(azimuth)
    assert read(found.drop("line")).rows["azimuth"][0] == pytest.approx(azimuth)


def test_minutes_are_never_cut_out_of_the_degrees():
    with pytest.raises(InputError, match="is not a number"):
        read("time,azimuth\n0,12'")


def test_an_observers_elevation_goes_with_its_neighbour():
    ground = read("time,Easting,Northing,Elevation,Azimuth\n0,5,5,30,40", position_of="sensor").rows
    sky = read("time,lat,lon,az,alt\n0,5,5,40,30", position_of="sensor").rows
    assert (ground["sensor_height"][0], sky["elevation"][0]) == (30, 30)


def test_a_heading_has_its_own_north():
    found = read("time,relative_azimuth,sensor_heading_mag,declination\n0,10,100,5").rows
    assert found.select("relative_azimuth", "sensor_heading").row(0) == (10, 105)


@pytest.mark.parametrize(("lat", "lon", "declination"), [(80, 0, 1.28), (0, 120, -0.16), (-80, -120, 68.78)])
def test_the_model_gives_the_test_values_of_wmm2025(lat, lon, declination):
    table = {"time": ["2025-01-01T06:00:00Z"], "bearing_mag": 100}
    selection = selected(table, {"lat": lat, "lon": lon})
    assert selection.rows["azimuth"][0] == pytest.approx(100 + declination, abs=0.01)
    assert "WMM2025" in selection.warnings()[0].message
    assert 0.26 < np.degrees(selection.shared_errors()["azimuth"][0]) < 1


@pytest.mark.parametrize(
    ("time", "site", "said"),
    [
        (0, {"lat": 50, "lon": 5}, "no date"),
        ("1998-05-05T12:00:00Z", {"lat": 50, "lon": 5}, "2010 to 2029, and not 1998"),
        ("2021-05-05T12:00:00Z", {"east": 0, "north": 0}, "place on the Earth"),
    ],
)
def test_magnetic_north_asks_for_what_it_lacks(time, site, said):
    with pytest.raises(InputError, match=said):
        selected({"time": [time], "azimuth": 100}, site, north="magnetic")


def test_grid_north_on_the_earth_needs_a_projection():
    with pytest.raises(InputError, match=r"grid north.*crs"):
        selected({"time": [0], "grid_bearing": 100}, {"lat": 60, "lon": 12})


@pytest.mark.parametrize(
    "text",
    [
        "azimuth,zenith\n45,81",
        "azimuth_gon,zenith_gon\n50,90",
        "azimuth,Zenith Angle\n225,279",
        "Hz [gon],V [gon],SD [m]\n250,310,100",
        "HA,ZA,SD\n45°00'00\",81°00'00\",100",
        "Horizontal Angle,Vertical Angle,Slope Distance\n45,81,100",
        "Hz Angle (gon),V Angle (gon),Slope Dist (m)\n50,90,100",
        "Horizontal Angle,Vertical Angle\n45,9",
        "azimuth,elevation,zenith\n45,9,80",
    ],
)
def test_zenith_angles_on_either_face(text):
    found = read("time," + text.replace("\n", "\n0,")).rows
    assert found.select("azimuth", "elevation").row(0) == pytest.approx((45, 9))


def test_what_only_looks_like_a_zenith_angle_is_left():
    assert read("time,azimuth,range,V\n0,45,100,80").rows.columns == ["line", "azimuth", "range", "time"]
    assert "elevation" not in read("time,lat,lon,zenith,RA (ft)\n0,45,10,80,500").rows.columns
    assert read("time,azimuth,zenith\n0,45,81\n1,45.01,279").rows["azimuth"].to_list() == [45, 45.01]
    assert codes(read("time,azimuth,zenith\n0,50,90\n1,250,310")) == {"maybe_gon"}
    assert read("time,azimuth,zenith,sigma_zenith_gon\n0,45,81,1").rows["sigma_elevation"][0] == 0.9


@pytest.mark.parametrize(
    ("names", "ra", "dec", "mapping"),
    [
        (("RA", "Dec"), "23h09m16.641s", "-6°43'11.61\"", {"equinox": "date"}),
        (("RA (of date)", "Declination"), "23:09:16.641", "-06:43:11.61", {}),
        (("RA (h:m:s)", "Dec (dd:mm:ss)"), "23 09 16.641", "-06:43:11.61", {"equinox": "date"}),
        (("ra_hours", "dec"), 23.1546225, "-6 43 11.61", {"equinox": "of date"}),
        (("ra_apparent", "dec_apparent"), 347.3193375, -6.7198917, {}),
    ],
)
def test_venus_from_washington(names, ra, dec, mapping):
    """Example 13.b of Meeus, Astronomical Algorithms, as other libraries' tests quote it."""
    table = {"time": ["1987-04-10T19:21:00Z"], names[0]: ra, names[1]: dec}
    site = {"lat": 38 + 55 / 60 + 17 / 3600, "lon": -(77 + 3 / 60 + 56 / 3600)}
    found = selected(table, site, **mapping).rows
    assert found.select("azimuth", "elevation").row(0) == pytest.approx((248.0337, 15.1249), abs=2e-4)


def degrees_apart(one, other):
    one, other = (direction(*np.radians(each)) for each in (one, other))
    return np.degrees(np.linalg.norm(one - other, axis=1))


def test_j2000_agrees_with_the_whole_chain_of_erfa():
    rng = np.random.default_rng(1)
    time = np.sort(rng.uniform(1e9, 1.7e9, 200))
    ra, lon = rng.uniform(0, 360, (2, 200))
    dec, lat = rng.uniform(-89, 89, (2, 200))
    table = {"time": time, "RAJ2000": ra, "DEJ2000": dec, "sensor_lat": lat, "sensor_lon": lon}
    found = selected(table).rows.select("azimuth", "elevation").to_numpy().T
    star, site = (*np.radians([ra, dec]), 0, 0, 0, 0), (*np.radians([lon, lat]), 0, 0, 0)
    azimuth, zenith = erfa.atco13(*star, 2440587.5, time / 86400, 0, *site, 0, 0, 0, 1)[:2]
    assert degrees_apart(found, np.degrees([azimuth, np.pi / 2 - zenith])).max() < 1 / 3600


def test_real_cameras_agree_with_their_own_azimuths(real_data):
    """Each network's own software made both pairs of angles."""
    misses = {}
    with zipfile.ZipFile(real_data / "fireball_winchcombe" / "gfe_original.zip") as archive:
        for name in archive.namelist():
            text = archive.read(name).decode()
            site = {
                key: float(re.search(rf"obs_{word}: ([-\d.]+)", text)[1])
                for key, word in (("lat", "latitude"), ("lon", "longitude"))
            }
            table = pl.read_csv(io.StringIO(text), comment_prefix="#").sort("datetime")
            found = selected(table.select("datetime", ra_deg="ra", dec="dec"), site, equinox="J2000").rows
            given = table.select("azimuth", "altitude").to_numpy().T
            misses[name] = np.median(degrees_apart(found.select("azimuth", "elevation").to_numpy().T, given))
    assert max(misses.values()) < 0.02


def test_errors_on_the_sky_are_turned_onto_the_horizon():
    rng = np.random.default_rng(2)
    dec = 40 + 0.03 * rng.normal(size=4000)
    ra = 200 + 0.01 * rng.normal(size=4000) / np.cos(np.radians(40))
    table = {
        "time": ["2021-02-28T23:54:16Z"] * 4000,
        "ra": ra,
        "dec": dec,
        "sigma_ra": 0.01,
        "sigma_dec": 0.03,
    }
    found = selected(table, {"lat": 51, "lon": -3}, equinox="J2000").rows
    stated = found.select("sigma_azimuth", "sigma_elevation", "corr_azimuth_elevation").mean().row(0)
    scatter = (
        found["azimuth"].std(),
        found["elevation"].std(),
        found.select(pl.corr("azimuth", "elevation")).item(),
    )
    assert stated == pytest.approx(scatter, rel=0.04)


def test_the_sky_asks_only_where_it_is_needed():
    sky = {"time": ["2021-02-28T21:54:16Z"], "ra": 153.0, "dec": 77.0}
    both = read(sky | {"azimuth": 13.7, "elevation": 62.0})
    assert (both.rows.columns, both.warnings) == (["line", "azimuth", "elevation", "time"], [])
    for table, mapping, said in (
        (sky, {}, "J2000 or of date"),
        (sky | {"ra": 10.2}, {"equinox": "date"}, "hours or degrees"),
        (sky | {"time": [3]}, {"equinox": "date"}, "no date"),
        (sky, {"equinox": "date"}, "place on the Earth"),
    ):
        with pytest.raises(InputError, match=said):
            selected(table, **mapping)
    assert "below_horizon" in {
        each.code for each in selected(sky, {"lat": -60, "lon": 0}, equinox="date").warnings()
    }


def test_an_observers_bearings_are_not_dropped_in_silence():
    east, north = np.array([[0, 900, 950, -100], [500, 600, -300, -400]])
    table = {"time": 0, "sensor": list("ABCD"), "east": east, "north": north}
    table["azimuth"] = np.degrees(np.arctan2(400 - east, 300 - north))
    walk = analyse("track", table | {"time": [0, 600, 1200, 1800], "sensor": "A"})
    assert '"position_of": "sensor"' in next(
        each.message for each in walk.warnings if each.code == "bearings_unused"
    )
    with pytest.raises(InputError, match="position_of"):
        analyse("triangulation", table)
    result = crossfix.analyse("triangulation", pl.DataFrame(table), mapping={"position_of": "sensor"})
    assert columns(result, "positions", "east", "north")[0] == pytest.approx([400, 300])
    assert read('time,position,azimuth\n0,"50.1, 5.2",30', position_of="sensor").rows["sensor_lat"][0] == 50.1


@pytest.mark.parametrize(("speed", "noise"), [(10, 1), (1.4, 3), (0, 2)])
def test_a_loggers_course_raises_no_warning(speed, noise):
    rng = np.random.default_rng(3)
    course = np.cumsum(rng.normal(0, 4, 300)) if speed else rng.uniform(0, 360, 300)
    east, north = np.cumsum(speed * direction(np.radians(course), 0 * course), axis=0)[:, :2].T + rng.normal(
        0, noise, (2, 300)
    )
    table = {"time": np.arange(300), "east": east, "north": north, "bearing": course % 360}
    assert not selected(table).warnings()


PLOTS = {"time": 4 * np.arange(6), "range": 10_000 + 400 * np.arange(6), "azimuth": 45}
RADAR = {"sensor": ["R"], "sigma_range": 20, "sigma_azimuth": 0.1}


@pytest.mark.parametrize(
    ("third", "site", "said"),
    [
        ({"height": 3000}, {"lat": 47, "lon": 15}, "At 500 m, its plots would move by up to 143 m"),
        ({"elevation": 10}, {"lat": 47, "lon": 15}, "raises the heights"),
        ({"height": 3000}, {"lat": 47, "lon": 15, "height": 0}, None),
        ({}, {"lat": 47, "lon": 15}, None),
        ({"elevation": 10}, {"east": 0, "north": 0}, None),
        ({"height": 250}, {"lat": 47, "lon": 15}, None),
    ],
)
def test_a_blank_site_height_is_told_of_only_where_it_matters(third, site, said):
    result = analyse("track", PLOTS | third, RADAR | site, draw=False)
    messages = [each.message for each in result.warnings if each.code == "site_assumed"]
    assert [said in each for each in messages] == ([True] if said else [])


def sighted(mix, count, rng):
    """For each epoch, a target and stations that measure its range, azimuth, elevation or height."""
    targets, table = np.c_[rng.uniform(-400, 400, (count, 2)), rng.uniform(150, 500, count)], []
    for number, measures in enumerate(mix.split()):
        sites = np.c_[rng.uniform(-800, 800, (count, 2)), rng.uniform(0, 40, count)]
        east, north, up = (targets - sites).T
        exact = {
            "r": ("range", np.sqrt(east**2 + north**2 + up**2), 0.1),
            "a": ("azimuth", np.degrees(np.arctan2(east, north)), 0.01),
            "e": ("elevation", np.degrees(np.arctan2(up, np.hypot(east, north))), 0.01),
            "h": ("up", targets[:, 2], 0.1),
        }
        own = {"time": np.arange(count), "sensor": f"s{number}"}
        own |= dict(zip(("sensor_east", "sensor_north", "sensor_up"), sites.T, strict=True))
        for name, values, sigma in map(exact.get, measures):
            own |= {name + "_deg" * (name == "elevation"): rng.normal(values, sigma), f"sigma_{name}": sigma}
        table.append(pl.DataFrame(own))
    return targets, pl.concat(table, how="diagonal")


@pytest.mark.parametrize(
    "mix", ["re re re", "ae r r", "ae e e", "a a e", "e e e e e", "r r e e", "r r r r a", "aeh", "eh r r"]
)
def test_any_mix_that_fixes_a_point_is_solved_within_its_limits(mix):
    targets, table = sighted(mix, 100, np.random.default_rng(4))
    result = analyse("triangulation", table, max_gap=0, correlation="none", outliers="keep", draw=False)
    found = rows(result, "positions")
    assert len(found) == 100
    errors = columns(result, "positions", "east", "north", "up") - targets
    assert np.mean(np.abs(errors[:, 2]) < columns(result, "positions", "up_margin")[:, 0]) > 0.88
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.5


@pytest.mark.parametrize("mix", ["ae r", "ae e", "r r e"])
def test_a_mix_with_two_solutions_gives_both(mix):
    targets, table = sighted(mix, 40, np.random.default_rng(5))
    result = analyse("triangulation", table, max_gap=0, correlation="none")
    misses = [
        np.linalg.norm(columns(result, "positions", f"{each}east", f"{each}north") - targets[:, :2], axis=1)
        for each in ("", "mirror_")
    ]
    assert np.mean(np.fmin(*misses) < 10) > 0.9


def test_one_theodolite_with_no_site_places_a_balloon_of_known_height():
    balloon = {"time": [10, 20], "height": [24, 48], "elevation": 30, "azimuth": 90}
    result = analyse("triangulation", balloon, draw=False)
    assert columns(result, "positions", "east", "up") == pytest.approx(np.outer([24, 48], [3**0.5, 1]))
    with pytest.raises(InputError, match="use triangulation"):
        analyse("track", balloon)

"""Projected coordinates, in and out. Expected values come from pyproj's own geodesics and transformers."""

import numpy as np
import polars as pl
import pytest
from pyproj import Geod, Transformer

import crossfix
from crossfix import InputError
from estimation.kinds.registry import KINDS
from tests.analysing import analyse, codes, columns, covariance_of, rows

GEOD = Geod(ellps="WGS84")
# A code, and a longitude and latitude where its grid is well turned from true north.
PLACES = {
    "UTM": (32633, 12.3, 60.0),
    "UTM south": (32756, 150.4, -34.0),
    "another datum": (27700, 1.5, 52.6),
    "US feet": (2229, -120.5, 35.0),
    "northing first": (31467, 10.2, 52.0),
    "Web Mercator": (3857, 10.0, 60.0),
    "polar": (3031, 120.0, -75.0),
    "equal area": (3035, -8.0, 40.0),
}


def projected(code, lon, lat):
    return np.array(Transformer.from_crs(4326, code, always_xy=True).transform(lon, lat))


def voyage(lon, lat, count=12):
    """At 10 m/s on a true course of 70°."""
    time = 5.0 * np.arange(count)
    return time, *GEOD.fwd(np.full(count, lon), np.full(count, lat), np.full(count, 70.0), 10 * time)[:2]


def run(kind, table, params=None, **given):
    given = {
        name: pl.DataFrame(each) if name in ("sensors", "truth") else each for name, each in given.items()
    }
    return crossfix.analyse(kind, pl.DataFrame(table), params, **given)


def sights(code, lon, lat):
    """Two sites, with the true azimuth and the distance of the place from each."""
    site_lon, site_lat, back = GEOD.fwd([lon] * 2, [lat] * 2, [200.0, 130.0], [3000.0, 4000.0])
    return projected(code, site_lon, site_lat), np.mod(back, 360), [3000.0, 4000.0]


@pytest.mark.parametrize(("code", "lon", "lat"), PLACES.values(), ids=PLACES)
def test_true_and_grid_azimuths_and_ranges_meet_at_the_place(code, lon, lat):
    (east, north), azimuth, distance = sights(code, lon, lat)
    expected = projected(code, lon, lat)
    table = {"time": 0, "sensor": ["A", "B"], "sigma_azimuth": 0.1, "sigma_range_m": 1.0}
    sites = {"sensor_east": east, "sensor_north": north}
    on_grid = np.degrees(np.arctan2(expected[0] - east, expected[1] - north))
    named = {"sensor": ["A", "B"], "easting": east, "northing": north}
    for result, within in (
        (run("triangulation", table | sites | {"azimuth": azimuth, "epsg": f"EPSG:{code}"}), 0.02),
        (run("triangulation", table | {"azimuth": azimuth}, sensors=named | {"epsg": code}), 0.02),
        (
            run(
                "triangulation",
                table | {"azimuth": azimuth, "range_m": distance},
                sensors=named,
                mapping={"crs": code},
            ),
            0.02,
        ),
        # A straight line on the map is not quite a geodesic.
        (run("triangulation", table | sites | {"grid_bearing": on_grid}, mapping={"crs": code}), 3.0),
    ):
        (fix,) = rows(result, "positions")
        assert GEOD.inv(lon, lat, fix["lon"], fix["lat"])[2] < within
        assert [fix["east"], fix["north"]] == pytest.approx(expected, abs=4 * within)
        assert result.summary["crs"] == f"EPSG:{code}"
        assert codes(result) <= {"untested"}


def test_the_ordnance_survey_grid_and_its_own_latitudes_agree():
    """Whatever the shift of datum, both must come to one place."""
    lon, lat = Transformer.from_crs(27700, 4277, always_xy=True).transform(651409.903, 313177.270)
    grid = crossfix.read(
        pl.DataFrame({"time": 0, "east": 651409.903, "north": 313177.270}), {"crs": 27700}
    ).rows
    own = crossfix.read(pl.DataFrame({"time": 0, "lat": lat, "lon": lon, "epsg": 4277})).rows
    assert own.select("lat", "lon").row(0) == pytest.approx(grid.select("lat", "lon").row(0), abs=1e-8)
    assert 100 < GEOD.inv(lon, lat, own["lon"][0], own["lat"][0])[2] < 200
    assert crossfix.read(own).rows.equals(own)


def test_a_track_has_ground_speed_and_true_heading_and_chains():
    time, lon, lat = voyage(10.0, 60.0)
    east, north = projected(3857, lon, lat)
    table = {"time": time, "x": east, "y": north, "sigma": 1.0}
    result = run(
        "track", table, mapping={"crs": "EPSG:3857"}, truth={"time": time, "east": east, "north": north}
    )
    assert columns(result, "tracks", "speed", "heading")[0] == pytest.approx([10, 70], abs=0.01)
    assert columns(result, "accuracy", "peak_error") < 0.01
    assert columns(result, "positions", "true_east")[0] == pytest.approx(east[0], abs=0.01)
    assert "EPSG:3857" in dict(result.summary["facts"])["Coordinates"]
    shown = KINDS["track"].layouts["positions"].show(result.tables["positions"])
    assert {"east", "lat"} <= set(shown.names)
    for again in (result.tables["positions"], result.tables["positions"].clone()):
        assert columns(crossfix.analyse("track", again), "positions", "east")[0] == pytest.approx(
            east[0], abs=0.01
        )


@pytest.mark.parametrize(
    "kind", ["track", "trajectory", "triangulation", "bias", "fusion", "association", "assessment"]
)
def test_every_kind_gives_the_same_answer_in_a_projection(kind):
    """Its example, moved onto a map, against the same in latitude and longitude."""
    example = KINDS[kind].example()
    dataset = example.dataset
    origin = dataset.origin or crossfix.arguments.origin_of((60.0, 12.3))
    table, sensors = pl.read_csv(example.observations), pl.read_csv(example.sensors)
    table = table.filter(pl.col("time").rank("dense") <= 40)
    params = {name: value for name, value in example.params.items() if name != "predict"}

    def moved(own, onto_map):
        for prefix in ("", "sensor_"):
            east, north, lat, lon = (prefix + name for name in ("east", "north", "lat", "lon"))
            if east in own.columns:
                x, y = (own[name].cast(pl.Float64).to_numpy() for name in (east, north))
                start = np.full((2, len(x)), [[origin.lon], [origin.lat]])
                found = GEOD.fwd(*start, np.degrees(np.arctan2(x, y)), np.hypot(x, y))[:2]
                own = own.drop(east, north).with_columns(
                    pl.DataFrame(dict(zip((lon, lat), found, strict=True)), nan_to_null=True)
                )
            if onto_map and lat in own.columns:
                found = np.nan_to_num(
                    projected(3857, own[lon].to_numpy(), own[lat].to_numpy()), nan=np.nan, posinf=np.nan
                )
                own = own.drop(lat, lon).with_columns(
                    pl.DataFrame(dict(zip((east, north), found, strict=True)), nan_to_null=True)
                )
        return own

    truth = (
        dataset.truth.rows.drop("v_east", "v_north", "v_up", strict=False) if kind == "assessment" else None
    )
    results = []
    for onto_map in (False, True):
        given = {"sensors": moved(sensors, onto_map), "mapping": {"crs": 3857} if onto_map else None}
        if truth is not None:
            clock = dataset.observations.clock
            given["truth"] = moved(truth.with_columns(clock.series(truth["time"].to_numpy())), onto_map)
        results.append(crossfix.analyse(kind, moved(table, onto_map), params, **given))
    plain, mapped = results
    assert mapped.summary["headline"] == plain.summary["headline"]
    assert codes(mapped) == codes(plain)
    assert list(mapped.figures) == list(plain.figures)
    placed = [each for name, each in mapped.tables.items() if "lat" in each.columns and name != "sensors"]
    assert placed
    for each in (own.drop_nulls("lat") for own in placed):
        assert each["east"].to_numpy() == pytest.approx(
            projected(3857, each["lon"].to_numpy(), each["lat"].to_numpy())[0]
        )


def test_a_cloud_is_placed_in_the_projection_and_drawn_on_its_own_axes():
    rng, time = np.random.default_rng(1), np.repeat(np.arange(1.0, 9), 12)
    course, speed = np.tile(rng.uniform([60, 8], [80, 12], (12, 2)), (8, 1)).T
    lon, lat, _ = GEOD.fwd(np.full(96, -118.2), np.full(96, 34.0), course, speed * time)
    east, north = projected(2229, lon, lat)
    table = {"time": time, "member": np.tile(np.arange(12), 8), "sigma": 0.1}
    plain = run("cloud", table | {"lat": lat, "lon": lon})
    mapped = run("cloud", table | {"east": east, "north": north, "epsg": 2229})
    assert columns(mapped, "observed", "east")[-1] == pytest.approx(east[-12:].mean(), abs=0.01)
    drawn = [np.array(each.figures["centroid"].data[-1].y, dtype=float) for each in (plain, mapped)]
    assert drawn[1] == pytest.approx(drawn[0], abs=0.01)


def test_results_of_latitudes_can_be_asked_for_in_a_projection():
    time, lon, lat = voyage(12.3, 60.0)
    table = {"time": time, "lat": lat, "lon": lon, "sigma": 1.0}
    result = analyse("track", table, crs=32633)
    assert columns(result, "positions", "east", "north")[0] == pytest.approx(
        projected(32633, 12.3, 60.0), abs=0.01
    )
    assert "outside_projection" in codes(analyse("track", table, crs=32630))
    assert "crs_unused" in codes(analyse("track", {"time": time, "east": time, "north": time}, crs=32633))
    for bad, said in ((4326, "no projection"), (99999, "no known"), ("+init=/etc/hosts", "no EPSG code")):
        with pytest.raises(InputError, match=said):
            analyse("track", table, crs=bad)


@pytest.mark.parametrize("stated_by", ["rows", "sensor", "ellipse"])
def test_errors_on_the_grid_are_turned_to_true_north(stated_by):
    time, lon, lat = voyage(120.0, -75.0)
    east, north = projected(3031, lon, lat)
    errors = {"sigma_east": 1.0, "sigma_north": 10.0}
    if stated_by == "ellipse":
        errors = {"semi_major": 10.0, "semi_minor": 1.0, "orientation": 0.0}
    table, sensor = (
        {"time": time, "east": east, "north": north, "epsg": 3031},
        {"sensor": ["A"], "type": ["x"]},
    )
    result = analyse(
        "track",
        *((table, sensor | errors) if stated_by == "sensor" else (table | errors,)),
        correlation="none",
    )
    along = np.linalg.eigh(covariance_of(rows(result, "positions")[5]))[1][:, 1]
    # On this polar map, grid north is turned from true north by the longitude.
    assert np.degrees(np.arctan2(*along)) % 180 == pytest.approx(60, abs=0.05)


def test_earth_centred_and_geographic_codes():
    time, lon, lat = voyage(90.0, 0.0)
    x, y, z = Transformer.from_crs(4979, 4978, always_xy=True).transform(lon, lat, np.full(len(lon), 250.0))
    errors = {"sigma_x": 1.0, "sigma_y": 2.0, "sigma_z": 3.0}
    table = {"time": time, "x": x, "y": y, "z": z}
    first = crossfix.read(pl.DataFrame(table | errors), {"crs": 4978}).rows.row(0, named=True)
    assert [first[name] for name in ("lon", "height", "cov_ee", "cov_uu", "cov_nn")] == pytest.approx(
        [90, 250, 1, 4, 9]
    )
    result = run("track", table | errors, mapping={"crs": 4978}, truth=table)
    assert columns(result, "accuracy", "peak_error") < 0.01
    with pytest.raises(InputError, match="Earth's centre"):
        crossfix.read(pl.DataFrame({"time": time, "x": x / 1e3, "y": y / 1e3, "z": z / 1e3}), {"crs": 4978})
    result = run(
        "track", {"time": time, "X": lon, "Y": lat, "epsg": 4326, "sigma": 1.0}, {"correlation": "none"}
    )
    assert columns(result, "tracks", "speed")[0] == pytest.approx(10, abs=0.01)
    assert not codes(result)


def place_read(table, mapping=None):
    found = crossfix.read(pl.DataFrame({"time": [0]} | table), mapping)
    return found.rows.select("lon", "lat").row(0) if "lat" in found.rows.columns else None, codes(found)


def test_zeros_are_no_fix_and_short_headers_are_read():
    found = crossfix.read(
        pl.DataFrame({"time": [0, 1], "E": [0, 334_000], "N": [0, 6_250_000]}), {"crs": 32756}
    )
    assert (found.left_out.height, round(found.rows["lat"][0])) == (1, -34)
    centred = {"x-ecef(m)": 0, "y-ecef(m)": 6_378_137, "z-ecef(m)": 0}
    assert place_read(centred)[0] == pytest.approx((90, 0))


def test_feet_and_axis_order():
    east, north = projected(2229, -118.2, 34.0)
    for table in (
        {"east": east, "north": north},
        {"east_ft": east, "north_ft": north},
        {"east_m": east * 1200 / 3937, "north_m": north * 1200 / 3937},
    ):
        assert place_read(table, {"crs": 2229}) == (pytest.approx((-118.2, 34.0), abs=1e-7), set())
    assert place_read({"east": east, "north": north, "z": 100}, {"crs": 2229})[1] == {"maybe_feet"}
    east, north = projected(31467, 9.0, 50.0)
    assert place_read({"X": east, "Y": north}, {"crs": 31467}) == (pytest.approx((9, 50)), set())
    assert place_read({"X": north, "Y": east}, {"crs": 31467}) == (pytest.approx((9, 50)), {"column_guessed"})
    assert place_read({"X": 500_000, "Y": 400_000}, {"crs": 2180})[1] == {"maybe_swapped"}


@pytest.mark.parametrize(
    ("zone", "northing", "lat"),
    [
        ("33V", 6_653_000, 60),
        ("33N", 6_653_000, 60),
        ("33H", 6_200_000, -34.3),
        ("33 S", 6_200_000, -34.3),
        ("33S", 4_000_000, None),
        ("33", 6_653_000, None),
    ],
)
def test_a_zone_is_read_only_where_it_settles_the_hemisphere(zone, northing, lat):
    place, found = place_read({"easting": 500_000, "northing": northing, "utm_zone": zone})
    assert (place, found) == (
        (pytest.approx((15, lat), abs=0.1), {"column_guessed"}) if lat else (None, {"unread_column"})
    )


def test_a_track_may_cross_into_the_next_zone():
    time, lon, lat = voyage(11.995, 60.0)
    code = np.where(lon < 12, 32632, 32633)
    east, north = np.transpose([projected(*each) for each in zip(code.tolist(), lon, lat, strict=True)])
    result = analyse("track", {"time": time, "east": east, "north": north, "epsg": code, "sigma": 1.0})
    assert len(set(code)) == 2
    assert columns(result, "tracks", "speed", "heading")[0] == pytest.approx([10, 70], abs=0.01)


def test_coordinates_outside_the_area_are_refused_or_warned_of():
    with pytest.raises(InputError, match=r"far outside the area of EPSG:32633.*swapped"):
        place_read({"east": 6_653_000, "north": 352_000, "epsg": 32633})
    assert place_read({"east": -30_000, "north": 6_730_000, "epsg": 32633})[1] == {"outside_projection"}
    for cell, said in (("UTM", "is no EPSG code"), ("5703", "cannot be turned")):
        with pytest.raises(InputError, match=said):
            place_read({"east": 1, "north": 1, "epsg": cell})


def test_a_local_site_beside_projected_rows_stays_about_the_origin():
    time, lon, lat = voyage(12.3, 60.0)
    east, north = projected(32633, lon, lat)
    table = {"time": time, "east": east, "north": north, "epsg": 32633, "sigma": 1.0}
    result = run("track", table, sensors={"east": [0], "north": [0]}, origin=(60.01, 12.3))
    assert columns(result, "residuals", "sensor_lat")[0] == pytest.approx(60.01)


def test_unnamed_utm_is_flat_with_a_note_where_the_north_matters():
    (east, north), azimuth, _ = sights(32633, 12.3, 60.0)
    table = {"time": 0, "sensor": ["A", "B"], "sensor_east": east, "sensor_north": north, "azimuth": azimuth}
    plain, said = run("triangulation", table), run("triangulation", table, mapping={"north": "grid"})
    assert codes(plain) - codes(said) == {"north_assumed"}
    assert plain.tables["positions"].equals(said.tables["positions"])
    assert "lat" not in plain.tables["positions"].columns

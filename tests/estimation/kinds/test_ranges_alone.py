"""Fixes from stations that measure only distance."""

import re

import numpy as np
import polars as pl
import pytest
from scipy.optimize import least_squares

import crossfix
from estimation.core.geometry import geodesy
from estimation.kinds.triangulation.figures import figures
from estimation.kinds.triangulation.wording import LAYOUTS
from estimation.simulation.simulator import Simulator
from tests.analysing import analyse, codes, columns, covariance_of, rows
from tests.scenarios import document

SPREAD = np.array([[0, 0, 0], [400, 20, 150], [180, 420, -40], [-80, 300, 260], [220, -150, 420.0]])
LEVEL = SPREAD * [1, 1, 0]
AXES = ("east", "north", "up")


def ranged(sites, targets, sigma=0.05, seed=0, *, stated=True):
    true = np.linalg.norm(targets[:, None] - sites, axis=2)
    table = {
        "time": np.repeat(np.arange(len(targets)), len(sites)),
        "sensor": [f"S{index}" for index in range(len(sites))] * len(targets),
        **{f"sensor_{axis}": np.tile(own, len(targets)) for axis, own in zip(AXES, sites.T, strict=False)},
        "range": (true + sigma * np.random.default_rng(seed).normal(size=true.shape)).ravel(),
    }
    return pl.DataFrame(table).with_columns(sigma_range=sigma) if stated else pl.DataFrame(table)


def scattered(count):
    return np.random.default_rng(1).uniform([-100, -100, 50], [400, 400, 350], size=(count, 3))


def nees(result, targets, axes="enu"):
    errors = columns(result, "positions", *AXES[: len(axes)]) - targets
    covariances = np.array([covariance_of(row, axes) for row in rows(result, "positions")])
    return np.einsum("ni,ni->n", errors, np.linalg.solve(covariances, errors[..., None])[..., 0])


def test_a_fix_is_the_textbook_least_squares_solution():
    table = ranged(SPREAD, scattered(1))
    solved = least_squares(
        lambda point: (np.linalg.norm(point - SPREAD, axis=1) - table["range"].to_numpy()) / 0.05,
        scattered(1)[0],
        jac="3-point",
    )
    result = analyse("triangulation", table)
    np.testing.assert_allclose(columns(result, "positions", *AXES)[0], solved.x, atol=1e-5)
    np.testing.assert_allclose(
        covariance_of(rows(result, "positions")[0], "enu"),
        np.linalg.inv(solved.jac.T @ solved.jac),
        rtol=1e-4,
    )
    assert not codes(result)


@pytest.mark.parametrize("stated", [True, False])
def test_fixes_from_five_ranges_are_as_good_as_they_claim(stated):
    targets = scattered(3000)
    result = analyse("triangulation", ranged(SPREAD, targets, stated=stated), draw=False)
    assert 2.7 < nees(result, targets).mean() < 3.3
    assert not codes(result) & {"poor_fit", "mirror_solution"}


def test_ranges_in_the_plane_give_fixes_in_the_plane():
    targets = scattered(2000)[:, :2]
    result = analyse("triangulation", ranged(SPREAD[:3, :2], targets), draw=False)
    assert "up" not in result.tables["positions"].columns
    assert 1.8 < nees(result, targets, "en").mean() < 2.2


@pytest.mark.parametrize("sites", [LEVEL, LEVEL[:3]], ids=["five", "three"])
def test_stations_in_a_plane_leave_a_mirror_image_which_is_named(sites):
    targets = scattered(20) * [1, 1, -1]
    result = analyse("triangulation", ranged(sites, targets, sigma=0.001))
    assert "mirror_solution" in codes(result)
    assert "mirror image" in result.summary["headline"]
    np.testing.assert_allclose(columns(result, "positions", *AXES), targets * [1, 1, -1], atol=0.05)
    np.testing.assert_allclose(
        columns(result, "positions", *(f"mirror_{a}" for a in AXES)), targets, atol=0.05
    )


def test_two_ranges_in_the_plane_leave_a_mirror_image():
    result = analyse("triangulation", ranged(np.array([[0, 0], [100.0, 0]]), np.array([[30, -40.0]]), 1e-4))
    found = columns(result, "positions", "east", "north", "mirror_east", "mirror_north")
    np.testing.assert_allclose(found, [[30, 40, 30, -40]], atol=1e-2)


def test_a_fix_on_the_wrong_side_of_nearly_level_stations_is_never_silent():
    targets = scattered(2000)
    result = analyse("triangulation", ranged(SPREAD * [1, 1, 5e-4], targets), draw=False)
    up, mirror = columns(result, "positions", "up", "mirror_up").T
    assert (up < 0).sum() > 20
    assert (np.isnan(mirror) & (up < 0)).mean() < 0.005


@pytest.mark.parametrize("unevenness", [0, 5e-4])
def test_a_stated_side_settles_the_mirror_and_its_ellipses_hold(unevenness):
    targets = scattered(2000) * [1, 1, -1]
    result = analyse("triangulation", ranged(SPREAD * [1, 1, unevenness], targets), draw=False, side="below")
    assert "mirror_solution" not in codes(result)
    assert np.mean(nees(result, targets) < 7.815) == pytest.approx(0.95, abs=0.02)


def test_a_side_along_the_stations_settles_nothing():
    assert "mirror_solution" in codes(analyse("triangulation", ranged(LEVEL, scattered(5)), side="south"))


def test_elevations_settle_the_side():
    targets = scattered(20) * [1, 1, -1]
    table = ranged(LEVEL, targets, sigma=0.001)
    rise = np.repeat(targets[:, 2], 5) / table["range"].to_numpy()
    result = analyse(
        "triangulation", table.with_columns(elevation=np.degrees(np.arcsin(rise)), sigma_elevation=0.01)
    )
    assert "mirror_solution" not in codes(result)
    np.testing.assert_allclose(columns(result, "positions", *AXES), targets, atol=0.01)


def test_a_wild_range_is_rejected_and_named():
    targets, sites = scattered(10), np.vstack([SPREAD, [[500, 400, 0], [-200, 0, 100]]])
    table = ranged(sites, targets).with_columns(pl.col("range") + 5 * (pl.int_range(pl.len()) == 17))
    assert analyse("triangulation", table).tables["rejected"]["line"].to_list() == [19]


def test_too_few_ranges_are_explained():
    result = analyse("triangulation", ranged(SPREAD[:2], scattered(3)))
    assert "three stations" in result.tables["unsolved"]["reason"][0]


def test_beacons_on_the_earth_give_the_same_fixes():
    origin, targets = np.array([*np.radians([61.0, 179.99]), 0]), 100 * scattered(5)
    lat, lon, height = np.tile(geodesy.from_local(100 * SPREAD, origin), (5, 1)).T
    table = ranged(100 * SPREAD, targets, sigma=0.001).drop(f"sensor_{axis}" for axis in AXES)
    table = table.with_columns(
        sensor_lat=np.degrees(lat), sensor_lon=(np.degrees(lon) + 180) % 360 - 180, sensor_height=height
    )
    lat, lon, height = columns(analyse("triangulation", table), "positions", "lat", "lon", "height").T
    found = geodesy.to_local(np.column_stack([np.radians(lat), np.radians(lon), height]), origin)
    np.testing.assert_allclose(found, targets, atol=0.02)


def test_simulated_beacons_measure_the_ranges_that_an_analysis_takes():
    beacons = [
        dict(zip(AXES, site, strict=True), sigma_range=0.05, scan_period=0.1) for site in SPREAD.tolist()
    ]
    flight = {"east": 0, "north": 100, "up": 200, "speed": 2, "heading": 70, "legs": [{"duration": 150}]}
    simulator = Simulator(document(*beacons, targets=[flight]))
    sensors = pl.DataFrame(beacons).drop("scan_period").with_columns(sensor=pl.Series(list("ABCDE")))
    result = analyse("triangulation", simulator.rows(0), sensors, draw=False)
    truth = simulator.paths[0].at(columns(result, "positions", "time")[:, 0])[0]
    assert 2.7 < nees(result, truth).mean() < 3.3


def walk(count):
    return np.array([100, 120, 200]) + np.outer(np.linspace(0, 1, count), [150, 100, 0])


@pytest.mark.parametrize("stations", [4, 5])
def test_unstated_errors_of_a_few_beacons_still_give_ellipses(stations):
    for seed in range(4):
        result = analyse(
            "triangulation", ranged(SPREAD[:stations], walk(30), seed=seed, stated=False), draw=False
        )
        assert "no_uncertainty" not in codes(result)
        assert 1.2 < nees(result, walk(30)).mean() < 7


def test_a_mirror_image_in_a_small_room_is_named_though_no_error_is_known():
    result = analyse(
        "triangulation", ranged(LEVEL[:3] / 20, walk(5) * [0.05, 0.05, -0.01], 1e-3, stated=False)
    )
    assert "mirror_solution" in codes(result)
    np.testing.assert_allclose(columns(result, "positions", "mirror_up"), -2, atol=0.05)


def test_a_rough_height_in_one_stations_rows_chooses_the_side():
    rough = pl.when(pl.col("sensor") == "S0").then(-180.0)
    table = ranged(LEVEL, walk(5) * [1, 1, -1]).with_columns(up=rough, sigma_up=90)
    result = analyse("triangulation", table)
    assert not codes(result)
    np.testing.assert_allclose(columns(result, "positions", "up"), -200, atol=0.3)


def test_a_copy_of_the_positions_passes_on_their_mirror_images():
    positions = crossfix.analyse("triangulation", ranged(LEVEL, walk(9))).tables["positions"]
    assert "source_mirror_solution" in codes(crossfix.analyse("track", positions.head(6)))
    settled = positions.with_columns(mirror_east=np.nan)
    assert "source_mirror_solution" not in codes(crossfix.analyse("track", settled))


def test_a_beacon_that_alone_has_no_height_is_named():
    table = ranged(SPREAD, walk(3)).with_columns(pl.when(pl.col("sensor") != "S0").then("sensor_up"))
    (warning,) = analyse("triangulation", table).warnings
    assert warning.code == "site_assumed"
    assert "“S0”" in warning.message


def test_mirror_images_are_drawn_and_no_angles_are_spoken_of():
    table = ranged(LEVEL, walk(12), stated=False).with_columns(sigma_site=0.1)
    result = crossfix.analyse("triangulation", table)
    for name in ("space", "plan", "height"):
        assert "Mirror images" in [trace.name for trace in result.figures[name].data]
    words = [each.message for each in result.warnings]
    words += [f"{each.title} {each.caption}" for each in figures(analyse("triangulation", table))]
    assert {"errors_estimated", "shared_errors"} <= codes(result)
    assert not re.search(r"\brays\b|\bangles\b|azimuth", " ".join(words), re.IGNORECASE)


def test_a_trajectory_of_ranges_alone_points_to_triangulation():
    with pytest.raises(crossfix.InputError, match="run a triangulation"):
        analyse("trajectory", ranged(SPREAD, walk(12)))


def test_the_camera_stands_back_from_a_tall_scene():
    low, tall = (
        crossfix.analyse("triangulation", ranged(LEVEL, walk(3) * [1, 1, scale])).figures["space"]
        for scale in (0.2, 2)
    )
    assert tall.layout.scene.camera.eye.y < 1.5 * low.layout.scene.camera.eye.y < 0


def test_mirror_images_on_the_earth_are_shown_by_latitude():
    table = ranged(LEVEL, walk(3)).with_columns(
        sensor_lat=pl.col("sensor_north") / 110_574,
        sensor_lon=pl.col("sensor_east") / 111_320,
        sensor_height=0,
    )
    result = analyse("triangulation", table.drop(f"sensor_{axis}" for axis in AXES))
    shown = repr(LAYOUTS["positions"].show(result.tables["positions"]))
    assert "Mirror lat" in shown
    assert "Mirror east" not in shown

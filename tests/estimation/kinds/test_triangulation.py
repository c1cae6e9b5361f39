import numpy as np
import polars as pl
import pymap3d
import pytest

from estimation.files.export.tabular import to_csv
from estimation.files.messages import InputError
from estimation.files.observations import read_observations
from estimation.kinds.registry import KINDS
from tests.analysing import analyse, codes, columns, covariance_of, rows
from tests.simulate import STATIONS, angles, nees, noisy_angles

SIGMA = 0.02
ERRORS = {"sigma_azimuth": SIGMA, "sigma_elevation": SIGMA}
SENSORS = [
    {"sensor": str(i), "east": e, "north": n, "up": u, **ERRORS} for i, (e, n, u) in enumerate(STATIONS)
]


def circuit(time):
    """It crosses north of station 0 and passes almost over it."""
    return np.column_stack(
        [1500 * np.sin(time / 9), 1503 - 1500 * np.cos(time / 9), 2500 + 300 * np.sin(time / 5)]
    )


def frames(rng, times, motion=circuit, sigma=SIGMA):
    parts = []
    for index, time in enumerate(times):
        azimuth, elevation = np.degrees(noisy_angles(rng, motion(time), STATIONS[index], np.radians(sigma)))
        parts.append(
            pl.DataFrame(
                {"time": time, "sensor": str(index), "azimuth": azimuth % 360, "elevation": elevation}
            )
        )
    return pl.concat(parts)


def mean_nees(result, motion=circuit):
    found = rows(result, "positions")
    errors = columns(result, "positions", "east", "north", "up") - motion(
        columns(result, "positions", "time")[:, 0]
    )
    return nees(errors, np.array([covariance_of(row, "enu") for row in found])).mean()


def test_two_perpendicular_rays_give_the_answer_worked_by_hand():
    observations = "time,sensor,azimuth,elevation\n0,a,90,0\n0,b,0,0\n"
    sensors = "sensor,east,north,sigma_azimuth_mrad,sigma_elevation_mrad\na,-1000,0,1,1\nb,0,-2000,1,1\n"
    (row,) = rows(analyse("triangulation", observations, sensors), "positions")
    np.testing.assert_allclose([row["east"], row["north"], row["up"]], 0, atol=1e-9)
    np.testing.assert_allclose(covariance_of(row, "enu"), np.diag([4, 1, 0.8]), atol=1e-5)
    assert (row["stations"], row["dof"], row["crossing_angle"], row["orientation"]) == pytest.approx(
        (2, 1, 90, 90)
    )


def test_distant_and_moving_geodetic_sites_are_covered(rng):
    count = 3000
    truth = rng.uniform([64, 178.5, 3e4], [66, 181.5, 9e4], (count, 3))
    sites = {"a": (62.5, 176, 100), "b": (67, -177, 900), "plane": (np.linspace(63, 64, count), -176, 11_000)}
    parts = []
    for name, site in sites.items():
        azimuth, elevation, _ = pymap3d.geodetic2aer(*truth.T, *np.broadcast_arrays(*site, truth[:, 0])[:3])
        moving = (
            dict(zip(("sensor_lat", "sensor_lon", "sensor_height"), site, strict=True))
            if name == "plane"
            else {}
        )
        seen = {"azimuth": rng.normal(azimuth, SIGMA), "elevation": rng.normal(elevation, SIGMA)}
        parts.append(pl.DataFrame({"time": range(count), "sensor": name, **seen, **ERRORS, **moving}))
    sensors = "sensor,lat,lon,height\na,62.5,176,100\nb,67,-177,900\nplane,,,\n"
    result = analyse("triangulation", pl.concat(parts, how="diagonal"), sensors)
    errors = np.column_stack(
        pymap3d.geodetic2enu(*truth.T, *columns(result, "positions", "lat", "lon", "height").T)
    )
    assert (
        2.8
        <= nees(errors, np.array([covariance_of(row, "enu") for row in rows(result, "positions")])).mean()
        <= 3.2
    )
    assert result.warnings == []


def test_geodetic_bearings_cross_in_the_plane():
    sites = {"a": (50, -4, 0), "b": (49, 1, 0)}
    bearings = [
        {"time": 0, "sensor": name, "bearing": pymap3d.geodetic2aer(52, 0, 0, *site)[0]}
        for name, site in sites.items()
    ]
    result = analyse("triangulation", bearings, "sensor,lat,lon,sigma_azimuth\na,50,-4,1\nb,49,1,1\n")
    (row,) = rows(result, "positions")
    assert (row["lat"], row["lon"], row["dof"]) == pytest.approx((52, 0, 0), abs=1e-8)
    assert "cov_uu" not in row
    assert codes(result) == {"untested"}
    assert read_observations(to_csv(result.tables["positions"])).rows.select("height", "up").row(0) == (
        None,
        None,
    )


def test_a_range_sharpens_a_fix_and_lets_one_station_suffice():
    truth = np.array([2000.0, 3000, 1000])
    azimuth, elevation = np.degrees(angles(truth, STATIONS[:2]))
    both = [
        {"time": t, "sensor": str(i), "azimuth": azimuth[i], "elevation": elevation[i]}
        for t, i in ((0, 0), (0, 1), (1, 0), (1, 1), (5, 0))
    ]
    for row in both[2::2]:
        row |= {"range": np.linalg.norm(truth), "sigma_range": 0.1}
    result = analyse("triangulation", both, SENSORS)
    np.testing.assert_allclose(columns(result, "positions", "east", "north", "up"), [truth] * 3)
    plain, ranged, alone = rows(result, "positions")
    assert ranged["semi_major"] < 0.8 * plain["semi_major"]
    assert [(row["dof"], row["stations"]) for row in (plain, ranged, alone)] == [(1, 2), (2, 2), (0, 1)]


@pytest.mark.parametrize("intervals", [(0.1, 0.1, 0.1), (0.1, 0.13, 0.5), (0.2, 1.0)])
def test_frames_that_are_not_simultaneous_are_interpolated_honestly(intervals, rng):
    times = [np.arange(0.03 * index, 900, interval) for index, interval in enumerate(intervals)]
    result = analyse("triangulation", frames(rng, times), SENSORS)
    assert result.summary["unsolved"] <= 2 * max(intervals) / intervals[0]
    assert result.summary["solved"] > 0.95 * len(times[0])
    assert 2.8 <= mean_nees(result) <= 3.2
    assert codes(result) - {"unsolved"} == {"interpolated", "shared_errors"}


def test_frames_too_sparse_for_the_motion_get_wider_errors(rng):
    result = analyse("triangulation", frames(rng, [np.arange(0, 900.0), np.arange(0.5, 900, 5)]), SENSORS)
    assert mean_nees(result) <= 3.2


def test_a_wild_frame_is_named_though_it_is_only_interpolated(rng):
    observations = frames(rng, [np.arange(0, 60, 0.5), np.arange(0.2, 60, 0.5), np.arange(0.35, 59, 0.5)])
    wild = (pl.col("sensor") == "2") & (pl.int_range(pl.len()).over("sensor") == 40)
    result = analyse(
        "triangulation", observations.with_columns(pl.col("azimuth", "elevation") + 2 * wild), SENSORS
    )
    assert set(result.tables["rejected"]["sensor"]) == {"2"}
    assert 282 in result.tables["rejected"]["line"]
    assert mean_nees(result) < 4


def test_an_isolated_pair_of_frames_is_not_bridged(rng):
    result = analyse(
        "triangulation", frames(rng, [np.arange(30.0), np.array([*np.arange(0.5, 20), 22.5, 23.5])]), SENSORS
    )
    assert result.tables["positions"]["time"].to_list()[-3:] == [19, 22.5, 23.5]


def test_only_gaps_within_the_limit_are_bridged(rng):
    time = np.arange(10.0)
    observations = frames(rng, [time, np.delete(time, 5)])
    assert rows(analyse("triangulation", observations, SENSORS), "unsolved") == [
        {"target": "target", "time": 5, "reason": "seen by one station only"}
    ]
    result = analyse("triangulation", observations, SENSORS, max_gap=2, predict=[2.5, 99])
    assert result.tables["positions"].filter("interpolated")["time"].to_list() == [2.5, 5]
    assert (result.tables["unsolved"]["time"].to_list(), result.summary["max_gap"]) == (
        [99],
        {"0": 2, "1": 2},
    )


def test_targets_are_never_interpolated_into_each_other(rng):
    observations = frames(rng, [np.array([1.0]), np.array([0.0, 2])]).with_columns(
        target=pl.Series(["A", "A", "B"])
    )
    result = analyse("triangulation", observations, SENSORS, max_gap=10)
    assert result.summary["solved"] == 0
    assert "one station only" in result.summary["headline"]


def test_the_example_names_its_bad_sighting():
    files = KINDS["triangulation"].example()
    result = analyse("triangulation", files.observations, files.sensors)
    assert result.tables["rejected"].select("sensor", "time", "line").rows() == [
        ("South", 4, 16),
        ("South", 35, 109),
    ]
    assert rows(result, "positions")[35]["stations"] == 2
    assert codes(result) == {"outliers_rejected"}
    assert "“South”" in result.warnings[0].message
    assert "poor_fit" in codes(analyse("triangulation", files.observations, files.sensors, outliers="keep"))


@pytest.mark.parametrize("fault", ["misaligned", "noisier", "late"])
def test_a_fault_too_small_for_one_epoch_is_a_poor_fit(fault, rng):
    time = np.arange(0, 100, 0.5)
    observations, sensors = (
        frames(rng, [time] * 2, sigma=1.4 * SIGMA if fault == "noisier" else SIGMA),
        SENSORS,
    )
    second = pl.col("sensor") == "1"
    if fault == "misaligned":
        observations = observations.with_columns(pl.col("elevation") + 2 * SIGMA * second)
    if fault == "late":
        observations = observations.with_columns(pl.col("time") + 0.5 * second)
        sensors = [{name: row[name] for name in ("sensor", "east", "north", "up")} for row in SENSORS]
    assert "poor_fit" in codes(analyse("triangulation", observations, sensors))


def test_exact_and_unmeasurable_errors_are_said_to_be_so(rng):
    sites = [{name: row[name] for name in ("sensor", "east", "north", "up")} for row in SENSORS]
    exact = frames(rng, [np.arange(1.0, 9)] * 2, sigma=0)
    assert codes(analyse("triangulation", exact, sites)) == {"errors_estimated", "no_scatter"}
    result = analyse("triangulation", exact.drop("elevation"), sites)
    assert (codes(result), result.tables["positions"]["semi_major"].count()) == ({"no_uncertainty"}, 0)


@pytest.mark.parametrize(
    ("observations", "params", "message"),
    [
        ("time,east,north\n0,1,2\n", {}, "no azimuth or range"),
        ("time,sensor,azimuth\n0,0,5\n0,x,6\n", {}, "sensor “x” has no site"),
        ("time,sensor,azimuth,corr_azimuth_elevation\n0,0,5,1\n", {}, "line 2: corr_azimuth_elevation"),
        ("time,sensor,azimuth\n0,0,5\n", {"max_gap": -1}, "max_gap: "),
    ],
)
def test_bad_input_is_refused(observations, params, message):
    with pytest.raises(InputError, match=message):
        analyse("triangulation", observations, SENSORS, **params)


def test_a_real_fireball_lies_on_its_observers_line(real_data):
    folder = real_data / "fireball_dfn"
    result = analyse("triangulation", folder / "observations.csv", folder / "sensors.csv")
    line = pl.read_csv(folder / "reference_slls.csv").select("x_ecef", "y_ecef", "z_ecef").to_numpy()
    along = (line[-1] - line[0]) / np.linalg.norm(line[-1] - line[0])
    points = np.column_stack(pymap3d.geodetic2ecef(*columns(result, "positions", "lat", "lon", "height").T))
    assert len(points) >= 160
    assert np.median(np.linalg.norm(np.cross(points - line[0], along), axis=1)) < 250

import re

import numpy as np
import polars as pl
import pymap3d
import pytest

from estimation.files.messages import InputError
from estimation.files.sensors import Origin
from estimation.kinds.registry import KINDS
from tests.analysing import analyse, codes, columns, covariance_of, rows
from tests.simulate import STATIONS, nees, noisy_angles

ERRORS = {"sigma_azimuth": 0.02, "sigma_elevation": 0.02}
SENSORS = [
    {"sensor": str(i), "east": e, "north": n, "up": u, **ERRORS} for i, (e, n, u) in enumerate(STATIONS)
]


def weave(time):
    return np.column_stack([1000 + 3 * time, 2000 + 200 * np.sin(time / 20), 1500 + 80 * np.cos(time / 31)])


def filmed(rng, motion, times, corrections, target="A"):
    parts = []
    for index, (time, correction) in enumerate(zip(times, corrections, strict=True)):
        azimuth, elevation = np.degrees(noisy_angles(rng, motion(time), STATIONS[index], np.radians(0.02)))
        labels = {"time": time - correction, "sensor": str(index), "target": target}
        parts.append(pl.DataFrame(labels | {"azimuth": azimuth, "elevation": elevation}))
    return pl.concat(parts)


def mean_nees(result, motion):
    errors = columns(result, "positions", "east", "north", "up") - motion(
        columns(result, "positions", "time")[:, 0]
    )
    return nees(errors, np.array([covariance_of(row, "enu") for row in rows(result, "positions")])).mean()


@pytest.mark.parametrize(
    ("name", "degree"), [("Norris", 1), ("Pontius", 2), ("Filip", 10), ("Wampler1", 5), ("Wampler4", 5)]
)
def test_nist_certified_values_to_seven_digits(name, degree, real_data):
    text = (real_data / "nist_regression" / f"{name}.dat").read_text()
    certified = np.array(re.findall(r"B\d+ +(\S+) +(\S+)", text)[-degree - 1 :], dtype=float)
    pairs = [line.split() for line in text[text.rindex("Data:") :].splitlines()[1:] if line.strip()]
    content = "east,time\n" + "\n".join(",".join(pair) for pair in pairs)
    found = columns(
        analyse("trajectory", content, degree=degree, reference_time=0, correlation="none"),
        "coefficients",
        "value",
        "sigma",
    )
    assert (np.abs(found - certified) <= 1e-7 * np.where(certified == 0, 1, np.abs(certified))).all()


def test_a_parabola_gives_its_coefficients_motion_and_marked_extrapolation():
    time = np.arange(11.0)
    observations = {"time": time, "x": 30 * time, "z": 40 * time - 5 * time**2, "sigma": 1.0}
    result = analyse(
        "trajectory", observations, degree="1, 2", reference_time=2, predict=[-1, 4.5, 12], correlation="none"
    )
    expected = [("east", 0, 60), ("east", 1, 30), ("up", 0, 60), ("up", 1, 20), ("up", 2, -5)]
    assert result.tables["coefficients"].select("axis", "power", pl.col("value").round(9)).rows() == expected
    assert result.tables["positions"].filter("extrapolated")["time"].to_list() == [-1, 12]
    first = rows(result, "positions")[1]
    assert [first[name] for name in ("v_east", "v_up", "a_up", "speed")] == pytest.approx([30, 40, -10, 50])
    assert first["v_east_margin"] == pytest.approx(1.959964 / np.sqrt(110))
    assert "north" not in first
    assert codes(result) == {"extrapolated"}


def test_geodetic_positions_give_motion_on_their_own_axes():
    time, origin = np.arange(0, 600.0, 20), (60.0, 10.0, 0.0)
    local = np.array([2e5, 1e5, 4e3]) + np.outer(time, [200, 50, 0])
    lat, lon, height = pymap3d.enu2geodetic(*local.T, *origin)
    observations = {"time": time, "lat": lat, "lon": lon, "height": height, "sigma": 5.0}
    result = analyse("trajectory", observations, origin=Origin(lat=60, lon=10), degree=1, reference_time=0)
    np.testing.assert_allclose(result.tables["coefficients"]["value"], [2e5, 200, 1e5, 50, 4e3, 0], atol=1e-4)
    step = pymap3d.geodetic2enu(lat[1], lon[1], height[1], lat[0], lon[0], height[0])
    np.testing.assert_allclose(
        columns(result, "positions", "v_east", "v_north", "v_up")[0], np.array(step) / 20, atol=1e-5
    )


def test_a_ship_with_no_height_stays_on_the_ellipsoid():
    time = np.arange(0, 3000.0, 100)
    observations = {"time": time, "lat": 0.0, "lon": 179.9 + np.degrees(8 * time / 6_378_137), "sigma": 1e-3}
    result = analyse("trajectory", observations, origin=Origin(lat=0, lon=175), degree=3, correlation="none")
    found = columns(result, "positions", "height", "speed", "v_north", "a_east")
    np.testing.assert_allclose(found, np.tile([0, 8, 0, 0], (30, 1)), atol=2e-7)
    assert result.warnings == []


def test_radar_plots_and_positions_are_fitted_together(rng):
    time = np.arange(0, 40.0)
    truth = weave(time)
    plots = {"range": rng.normal(np.linalg.norm(truth, axis=1), 5), "height": rng.normal(truth[:, 2], 8)}
    plots |= {"azimuth": rng.normal(np.degrees(np.arctan2(truth[:, 0], truth[:, 1])), 0.1), "sensor": "radar"}
    fixes = dict(zip(("east", "north", "height"), rng.normal(truth, 3).T, strict=True)) | {"sensor": "gps"}
    observations = pl.concat(
        [pl.DataFrame({"time": time + late, **part}) for late, part in ((7, plots), (0, fixes))],
        how="diagonal",
    )
    sensors = (
        "sensor,east,north,up,sigma_range,sigma_azimuth,sigma_up,sigma\nradar,0,0,0,5,0.1,8,\ngps,,,,,,,3\n"
    )
    result = analyse("trajectory", observations, sensors, clock_reference="gps")
    radar, gps = rows(result, "clocks")
    assert abs(radar["correction"] + 7) < 3 * radar["sigma"] < 1
    assert (gps["correction"], result.tables["fits"]["n"][0], result.warnings) == (0, 80, [])


@pytest.mark.parametrize("window", [60, "auto"])
def test_a_sliding_window_serves_a_path_that_no_polynomial_fits(window, rng):
    time = np.arange(3000.0)
    observations = dict(zip(("east", "north", "up"), rng.normal(weave(time), 2).T, strict=True)) | {
        "time": time,
        "sigma": 2.0,
    }
    observations["east"][700] += 100
    assert "poor_fit" in codes(analyse("trajectory", observations, draw=False))
    result = analyse("trajectory", observations, window=window, predict=[-5, 1234.5])
    assert codes(result) == {"outliers_rejected", "extrapolated"}
    assert result.tables["rejected"]["time"].to_list() == [700]
    assert result.tables["positions"]["time"].to_list() == sorted([*time, -5, 1234.5])
    assert result.tables["residuals"].height == 3000
    # Neighbours share their errors, so this is a mean of a few hundred independent values.
    assert 2.5 <= mean_nees(result, weave) <= 3.5


@pytest.mark.parametrize("window", [60, None])
def test_times_in_a_long_gap_are_marked(window, rng):
    time = np.delete(np.arange(260.0), range(100, 160))
    observations = {"time": time, "east": rng.normal(weave(time)[:, 1], 2), "sigma": 2.0}
    result = analyse("trajectory", observations, window=window, predict=[50.5, 130])
    assert result.tables["positions"].filter("extrapolated")["time"].to_list() == [130]
    assert "extrapolated" in codes(result)


def test_clocks_are_found_under_a_sliding_window(rng):
    times = [np.arange(offset, 600, 1.5) for offset in (0, 0.4, 0.9)]
    result = analyse(
        "trajectory",
        filmed(rng, weave, times, [0, 5000, -2.5]),
        SENSORS,
        clock_reference="0",
        window=60,
        degree=5,
    )
    for row, correction in zip(rows(result, "clocks")[1:], [5000, -2.5], strict=True):
        assert abs(row["correction"] - correction) < 3 * row["sigma"] < 0.1
    assert 2.0 <= mean_nees(result, weave) <= 4.0
    assert result.warnings == []


def test_targets_share_their_clocks_as_in_one_joint_fit(rng):
    def flight(velocity):
        return lambda time: np.array([1500, 1500, 2000]) + np.outer(time, velocity)

    times = [np.arange(0, 20.0), np.arange(0.5, 20)]
    parts = [
        filmed(rng, flight(v), times, [0, 3], name) for name, v in (("A", [20, 60, 0]), ("B", [0, -30, 40]))
    ]
    alone = [analyse("trajectory", part, SENSORS, clock_reference="0", degree=1) for part in parts]
    (first, second), joint = (
        (rows(each, "clocks")[1] for each in alone),
        analyse("trajectory", pl.concat(parts), SENSORS, clock_reference="0", degree=1),
    )
    weights = np.array([first["sigma"], second["sigma"]]) ** -2
    clock = rows(joint, "clocks")[1]
    assert clock["sigma"] == pytest.approx(weights.sum() ** -0.5)
    assert clock["correction"] == pytest.approx(
        np.average([first["correction"], second["correction"]], weights=weights)
    )
    # Sharing helps, but the clock's error must still reach the positions.
    known = analyse(
        "trajectory", parts[0].with_columns(pl.col("time") + 3 * (pl.col("sensor") == "1")), SENSORS, degree=1
    )
    variances = [rows(each, "positions")[0]["cov_nn"] for each in (known, joint, alone[0])]
    assert 1.01 * variances[0] < variances[1] < variances[2]


def test_a_sensor_that_shares_no_target_with_the_reference_is_set_aside(rng):
    time = np.arange(20.0)
    apart = filmed(rng, weave, [time] * 3, [0] * 3, "B").filter(sensor="2")
    result = analyse(
        "trajectory", pl.concat([filmed(rng, weave, [time] * 2, [0, 1]), apart]), SENSORS, clock_reference="0"
    )
    assert (rows(result, "clocks")[2]["correction"], result.tables["left_out"].height) == (None, 20)


def test_one_unfit_target_spares_the_others():
    result = analyse("trajectory", "time,target,east,sigma\n0,A,0,1\n1,A,1,1\n2,A,2,1\n0,B,5,1\n", degree=1)
    assert result.tables["fits"]["target"].to_list() == ["A"]
    assert "needs 2 different times" in rows(result, "unsolved")[0]["reason"]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"degree": -1}, "degree: must be auto"),
        ({"degree": 1.5}, "degree: must be auto"),
        ({"degree": True}, "degree: must be auto"),
        ({"degree": [1, 2]}, "degree: has 2 entries, but the data's axes are east, north and up"),
        ({"window": 0}, "window: must be auto"),
        ({"clock_reference": "West"}, "clock_reference: the chosen rows have no sensor “West”"),
        ({"clock_reference": "North", "sensors": ["North"]}, "clock_reference: no target .* both"),
        ({"sensors": ["North"]}, "only one station"),
        ({"reference_time": "2026-03-01"}, "reference_time: .* not in seconds"),
    ],
)
def test_bad_parameters_are_refused_by_name(params, message):
    files = KINDS["trajectory"].example()
    with pytest.raises(InputError, match=message):
        analyse("trajectory", files.observations, files.sensors, **params)


def test_a_real_fireballs_clock_matches_the_published_correction_every_time(real_data):
    folder = real_data / "fireball_winchcombe"
    observations = pl.read_csv(folder / "observations.csv", infer_schema=False)
    first, again, shuffled = (
        analyse("trajectory", table, folder / "sensors.csv", clock_reference="GBWL01")
        for table in (observations, observations, observations.sample(fraction=1, shuffle=True, seed=1))
    )
    assert first.tables["clocks"].filter(sensor="UK000X")["correction"][0] == pytest.approx(-3.45, abs=0.2)
    assert first.as_json(first.tables) == again.as_json(again.tables)
    np.testing.assert_allclose(
        *(each.tables["clocks"]["correction"] for each in (first, shuffled)), rtol=1e-9
    )
    end, last = pl.read_csv(folder / "reference_endpoints.csv").row(1)[1:], rows(first, "positions")[-1]
    assert np.linalg.norm(pymap3d.geodetic2enu(last["lat"], last["lon"], last["height"], *end)) < 500


def test_a_real_radar_lags_the_lidar_as_gnss_shows(real_data):
    """Against GNSS, the radar trails by about 2 s and the lidar by about 0.45 s."""
    folder = real_data / "ferry_radar_lidar"
    files = folder / "s22_detections.csv", folder / "sensors.csv"
    radar, sharper = (
        rows(analyse("trajectory", *files, clock_reference="lidar", correlation=each), "clocks")[0]
        for each in ("auto", "none")
    )
    assert sharper["low"] < -1.55 < sharper["high"] < sharper["low"] + 1
    assert radar["low"] < -1.55 < radar["high"] < 0

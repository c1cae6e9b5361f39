from dataclasses import replace

import numpy as np
import polars as pl
import pymap3d
import pytest

from estimation import Moments, UniformField, fit_cloud
from estimation.files.export.tabular import to_csv
from estimation.files.messages import InputError
from estimation.files.observations import read_observations
from estimation.files.truth import Truth, read_truth
from estimation.kinds.cloud import KIND
from estimation.kinds.shared.kind import Dataset, Example
from estimation.methods.cloud.cells import scan_echo
from estimation.simulation.clouds import CloudSimulator
from estimation.simulation.document import ScenarioDocument
from tests.analysing import analyse, codes, columns, rows
from tests.clouds import PULSES, member_rows, orbit_members, thesis_pulse, true_moments

ELEMENTS = ("ee", "en", "eu", "nn", "nu", "uu")


def scenario(size=3, **more):
    cloud = {
        "position": [3e4, 4e4, 2e4][:size],
        "velocity": [10, -20, 30][:size],
        "spread": [3, 2, 1][:size],
        "looks": 12,
        "period": 25,
    }
    return ScenarioDocument(cloud=cloud | more)


def thesis_rows(rng):
    return pl.concat(
        pl.DataFrame(dict(zip(("range", "power"), thesis_pulse(rng, time), strict=True)) | {"time": time})
        for time in PULSES
    )


def test_the_example_shows_the_thesis_figures():
    example = KIND.example()
    result = KIND.analyse(example.dataset, example.params)
    assert result.warnings == []
    assert [figure.name for figure in KIND.figures(result)][-3:] == ["steps", "wrong_time", "release_time"]
    late = (
        result.tables["steps"]
        .filter(pl.col("time") > 320)
        .group_by("series")
        .agg(rms=pl.col("scm_error").pow(2).mean().sqrt(), mean=pl.col("scm_error").mean())
    )
    rms, mean = (dict(late.select("series", name).rows()) for name in ("rms", "mean"))
    assert rms["released"] < rms["general"] < rms["observed"] == pytest.approx(0.035, abs=0.015)
    assert (
        mean["released_late"] - mean["released"],
        mean["released_early"] - mean["released"],
    ) == pytest.approx((0.026, -0.025), abs=0.006)
    widths = (
        result.tables["release_history"]
        .select(pl.col("release_time_high") - pl.col("release_time_low"))
        .drop_nulls()
        .to_series()
    )
    assert widths[-1] < widths[0] / 10
    assert rows(result, "release_history")[-1]["release_time"] == pytest.approx(
        result.summary["release_time"], abs=0.01
    )
    assert list(rows(result, "predicted")[0])[:3] == ["time", "range", "scm_rr"]


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("seen_as", ["members", "moments", "scan", "monopulse"])
def test_each_simulated_input_is_told_apart_and_predicted_within_its_limits(seen_as, size):
    more = (
        {"members": 15, "staggered": True}
        if seen_as == "members"
        else {"members": 1500, "gate": 30, "beam": 0.3}
    )
    example, held, warned = Example({}, scenario(size, seen_as=seen_as, sigma=5, **more)), [], 0
    dataset = example.dataset
    for seed in range(12):
        observations = read_observations(to_csv(example._simulator.rows(seed)))
        result = KIND.analyse(
            replace(dataset, observations=observations), {"model": "general", "predict": [450]}
        )
        (row,), axes = rows(result, "predicted"), result.summary["axes"]
        names = [*axes, *(f"scm_{name[0] * 2}" for name in axes)]
        held += [abs(row[name] - row[f"true_{name}"]) / row[f"{name}_margin"] for name in names]
        warned += "poor_fit" in codes(result)
    assert (result.summary["input"], len(axes)) == (seen_as, size)
    assert warned <= 1
    # An honest 95% margin is 1.96 sigmas, so these have an RMS of 0.51.
    assert 0.25 < np.sqrt(np.mean(np.square(held))) < 0.72
    assert len(KIND.figures(result)) == 4 + (size > 1)


@pytest.mark.parametrize("seen_as", ["scan", "monopulse"])
def test_noisy_echoes_need_their_noise_power(seen_as):
    noise = 2e-5 if seen_as == "scan" else 1e-7
    dataset = Example(
        {}, scenario(2, seen_as=seen_as, members=3000, gate=30, beam=0.3, noise_power=noise)
    ).dataset
    raw, cleaned = (
        rows(KIND.analyse(dataset, {"model": "released", "noise_power": told}), "predicted")[0]
        for told in (0, noise)
    )
    assert cleaned["scm_error"] < 0.1 < raw["scm_error"]


def test_raw_powers_and_decibels_give_what_calibrated_ones_do(rng):
    table, params = thesis_rows(rng), {"acceleration": -10, "predict": 400}
    results = [
        analyse("cloud", table, **params),
        analyse(
            "cloud",
            table.with_columns(pl.col("power") / pl.col("range") ** 4),
            calibrate_range=True,
            **params,
        ),
        analyse(
            "cloud",
            table.filter(pl.col("power") > 0).select("time", "range", power_db=10 * pl.col("power").log10()),
            **params,
        ),
    ]
    for result in results[1:]:
        np.testing.assert_allclose(
            *(columns(each, "predicted", "range", "scm_rr") for each in (result, results[0])), rtol=1e-7
        )


def test_staggered_weighted_members_under_gravity_give_their_true_moments(rng):
    velocity, weight, time = (
        rng.normal([50, 0, 400], 4, (9, 3)),
        rng.uniform(1, 3, 9),
        20 + 5 * np.arange(10)[:, None] + rng.uniform(0, 5, 9),
    )

    def at(when):
        return [100, 200, 0] + when[..., None] * velocity + when[..., None] ** 2 / 2 * [0, 0, -9.8]

    params = {
        "acceleration": [0, 0, -9.8],
        "predict": [90],
        "model": "released",
        "dispenser_velocity": [50, 0, 400],
    }
    result = analyse(
        "cloud", member_rows(time, at(time), ("x", "y", "z"), weight=np.tile(weight, 10)), **params
    )
    centroid, scm = true_moments(at(np.full((1, 9), 90.0)), weight)
    np.testing.assert_allclose(
        columns(result, "predicted", "x", "y", "z", "scm_xx", "scm_yz"),
        [[*centroid[0], scm[0, 0, 0], scm[0, 1, 2]]],
        rtol=1e-6,
    )
    assert result.summary["release_time"] == pytest.approx(0, abs=1e-4)
    np.testing.assert_allclose(
        result.summary["release_velocity"],
        np.average(velocity, axis=0, weights=weight) - [50, 0, 400],
        atol=1e-3,
    )
    np.testing.assert_allclose(result.summary["release_position"], [100, 200, 0], atol=0.05)
    assert "poor_fit" not in codes(result)


def test_unnamed_members_are_a_fresh_sample_whose_limits_hold(rng):
    time, held = np.linspace(10, 100, 10), []
    for _ in range(60):
        table = member_rows(time, time[:, None, None] * rng.normal([3, 1], [2, 1], (10, 80, 2))).drop(
            "member"
        )
        row = rows(
            analyse("cloud", table, model="released", release_time=0, predict=[150], draw=False), "predicted"
        )[0]
        held += [
            abs(row[name] - true) < row[f"{name}_margin"]
            for name, true in (
                ("east", 450),
                ("north", 150),
                ("scm_ee", 300**2),
                ("scm_nn", 150**2),
                ("scm_en", 0),
            )
        ]
    assert 0.91 <= np.mean(held) <= 0.985


def test_a_member_with_a_gap_makes_no_jump(rng):
    time = np.arange(1.0, 41)
    table = member_rows(time, time[:, None, None] * rng.normal(size=(5, 2))).filter(
        ~((pl.col("member") == 2) & pl.col("time").is_between(10, 20))
    )
    result = analyse("cloud", table)
    assert (result.summary["epochs"], codes(result)) == (29, {"epochs_skipped", "errors_estimated"})
    assert analyse("cloud", table, max_gap=20).summary["epochs"] == 40


@pytest.mark.parametrize(("speed", "warns"), [(1, False), (25, True)])
def test_a_cloud_too_long_for_linear_orbits_is_warned_of(speed, warns, rng):
    time = np.linspace(300, 5000, 25)
    result = analyse(
        "cloud",
        member_rows(time, orbit_members(rng, time, 20, speed)[0], "xyz"),
        dynamics="kepler",
        predict=[7000],
    )
    assert codes(result) - {"errors_estimated", "made_psd"} == ({"cloud_too_long"} if warns else set())
    assert result.tables["looks"].is_empty()


def test_a_ground_radars_view_of_an_orbit_allows_for_the_earths_turning(rng):
    time = np.linspace(300, 900, 21)
    positions = orbit_members(rng, time, 12)[0]
    angle = -7.2921151467e-5 * time[:, None]
    x, y, z = np.moveaxis(positions, -1, 0)
    azimuth, elevation, distance = pymap3d.ecef2aer(
        x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle), z, 20, 25, 100
    )
    table = member_rows(
        time, np.stack([distance, azimuth, elevation], axis=-1), ("range", "azimuth", "elevation")
    ).filter(pl.col("time") < 890)
    result = analyse(
        "cloud",
        table,
        "sensor,lat,lon,height\nr,20,25,100\n",
        dynamics="kepler",
        model="released",
        predict=[900],
    )
    np.testing.assert_allclose(
        columns(result, "predicted", "x", "y", "z"), [positions[-1].mean(axis=0)], atol=0.5
    )
    (look,) = rows(result, "looks")
    assert (look["azimuth"], look["elevation"]) == pytest.approx(
        (azimuth[-1].mean(), elevation[-1].mean()), abs=1e-3
    )
    assert look["range_near"] < distance[-1].mean() - 2 * distance[-1].std() < look["range_far"]


def test_the_next_look_holds_an_even_cloud_despite_the_predictions_error(rng):
    ball = rng.normal(size=(4000, 3))
    ball *= (rng.uniform(size=4000) ** (1 / 3) / np.linalg.norm(ball, axis=1))[:, None] * [4, 2, 1]
    time, held, spare = np.linspace(20, 100, 6), [], []
    true = [2e4, 3e4, 8e3] + 200 * ball
    azimuth, elevation, distance = pymap3d.enu2aer(*true.T)
    for _ in range(20):
        samples = [2e4, 3e4, 8e3] + time[:, None, None] * ball[rng.integers(0, 4000, (6, 60))]
        (look,) = rows(
            analyse(
                "cloud",
                member_rows(time, samples).drop("member"),
                model="released",
                release_time=0,
                predict=[200],
                draw=False,
            ),
            "looks",
        )
        across = np.abs(azimuth - look["azimuth"]) * np.cos(np.radians(elevation))
        inside = (across < look["traverse_width"] / 2) & (
            np.abs(elevation - look["elevation"]) < look["elevation_width"] / 2
        )
        held.append(np.mean(inside & (distance > look["range_near"]) & (distance < look["range_far"])))
        spare.append((look["range_far"] - look["range_near"]) / np.ptp(distance))
    assert min(held) > 0.999
    assert 1.05 < np.mean(spare) < 1.6


def test_calendar_times_and_latitudes_come_back_as_such(rng):
    time, velocity = np.arange(600, 4000, 300.0), rng.normal([0.5, 0.2], 0.05, (8, 2))
    east, north = np.moveaxis(time[:, None, None] * velocity, -1, 0)
    lat, lon, _ = pymap3d.enu2geodetic(east, north, 0, 54, 179.99, 0)
    result = analyse(
        "cloud",
        member_rows(time + 1_700_000_000, np.stack([lat, lon], axis=-1), ("lat", "lon"), sigma=0.5),
        model="released",
    )
    assert result.summary["release_time_low"] < "2023-11-14T22:13:20" < result.summary["release_time_high"]
    (row,) = rows(result, "predicted")
    assert (row["lat"], row["lon"]) == pytest.approx(
        pymap3d.enu2geodetic(*(4200 * velocity.mean(axis=0)), 0, 54, 179.99, 0)[:2], abs=1e-6
    )


def test_a_truth_of_members_is_compared_too(rng):
    time = np.arange(1.0, 13)
    table = member_rows(time, time[:, None, None] * rng.normal(size=(6, 2)))
    read = read_observations(to_csv(table.filter(pl.col("time") < 10)))
    (row,) = rows(
        KIND.analyse(Dataset(read, truth=Truth(read_truth(to_csv(table), read.clock))), {"predict": [11.5]}),
        "predicted",
    )
    assert row["scm_error"] < 1e-9


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"model": "released"},
        {"model": "released", "release_time": "2023-04-24T08:00:00Z"},
        {"weighting": "equal", "algorithm": "kalman"},
    ],
    ids=str,
)
def test_real_drifters_get_a_poor_fit(params, real_data):
    result = analyse("cloud", real_data / "baltic_drifters" / "cloud_fixes.csv", **params)
    assert "poor_fit" in codes(result)
    assert "very roughly" in result.summary["headline"]
    radius = result.tables["observed"].select("time", radius=(pl.col("scm_ee") + pl.col("scm_nn")).sqrt())
    at_12_hours = radius.sort((pl.col("time") - pl.datetime(2023, 4, 24, 20, time_zone="UTC")).abs())[
        "radius"
    ][0]
    assert at_12_hours == pytest.approx(295, rel=0.1)


MOMENTS = "time,east,scm_ee\n0,0,1\n1,1,2\n2,2,5\n3,3,10\n"


@pytest.mark.parametrize(
    ("table", "params", "message"),
    [
        (MOMENTS, {"acceleration": [0, -9.8]}, "acceleration: has 2 entries, but this cloud's axes are east"),
        (MOMENTS, {"dynamics": "kepler"}, "dynamics: orbits need three axes"),
        (MOMENTS, {"end": 1}, "needs at least 3 epochs here, and there are 2"),
        (MOMENTS, {"model": "released", "release_time": 9}, "release_time: is after every observation"),
        (MOMENTS + "4,4,-1\n", {}, "line 6: scm_ee is negative"),
        ("time,east,north,scm_ee,scm_nn\n0,0,0,1,1\n", {}, "need scm_en too"),
        ("time,range,power\n0,100,1\n0,200,loud\n", {}, "line 3: power is not a number"),
        ("time,range,power\n0,100,-30\n", {}, "line 2: power is negative; for decibels"),
        ("time,range,sum_i\n0,100,1\n", {}, "need a sum_q column"),
        ("time,target,range,power\n0,a,100,1\n0,b,200,1\n", {}, "targets: these rows are of 2 targets"),
        ("time,east\n0,1\n1,2\n2,3\n", {}, "no other member at the same time"),
        (
            "time,member,x,y,z\n0,a,7000,0,0\n0,b,7000,1,0\n1,a,7000,7,0\n1,b,7000,8,0\n",
            {"dynamics": "kepler"},
            "x_km",
        ),
    ],
)
def test_bad_input_is_refused_with_the_cause(table, params, message):
    with pytest.raises(InputError, match=message):
        analyse("cloud", table, **params)


def test_columns_that_only_a_cloud_reads_never_stop_another_kind():
    table = "time,east,north,sigma,weight,Power (kW)\n0,0,0,1,heavy,-3\n1,1,1,1,light,x\n2,2,2,1,,\n"
    assert rows(analyse("track", table), "tracks")[0]["n"] == 3


def test_what_does_not_apply_is_named():
    result = analyse("cloud", MOMENTS, release_time=0, noise_power=2)
    assert "release_time and noise_power were not" in next(
        each.message for each in result.warnings if each.code == "parameter_unused"
    )
    assert "no_uncertainty" in codes(analyse("cloud", MOMENTS, end=2))
    assert "before_release" in codes(
        analyse("cloud", MOMENTS, model="released", release_time=-1, predict=[-5, 5])
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"spread": [1, 2]}, "spread has 2 entries"),
        ({"dynamics": "kepler"}, "outside the Earth"),
        ({"members": 200_000}, "too many"),
        ({"seen_as": "monopulse", "gate": 0.001}, "widen the gate"),
    ],
)
def test_an_impossible_cloud_is_refused(more, message):
    with pytest.raises((InputError, ValueError), match=message):
        CloudSimulator(scenario(**more)).rows(1)


def test_the_methods_alone_give_the_kinds_numbers(rng):
    table = thesis_rows(rng)
    sensors = [{"sensor": "radar", "east": 0, "north": 0, "sigma_site": 30}]
    result = analyse(
        "cloud", table.with_columns(sensor=pl.lit("radar")), sensors, acceleration=[-10], predict=[400]
    )
    looks = [
        scan_echo(look[:, :1], look[:, 1], np.ones(len(look)), 0, 1, look, None).moment
        for look in map(pl.DataFrame.to_numpy, table.partition_by("time"))
    ]
    fit = fit_cloud(Moments.from_epochs(PULSES, looks), UniformField([-10]))
    found = fit.predict(400).with_site_error(np.array([30.0]))
    expected = np.ravel([found.centroid[0], found.scm[0, 0], found.centroid_covariance[0, 0]])
    np.testing.assert_allclose(columns(result, "predicted", "range", "scm_rr", "cov_rr")[0], expected)


def test_epochs_that_no_orbit_joins_get_a_poor_fit(rng):
    time = np.linspace(300, 9000, 30)
    shuffled = rng.permutation(orbit_members(rng, time, count=8)[0])
    result = analyse("cloud", member_rows(time, shuffled, "xyz", sigma=10), dynamics="kepler")
    assert "poor_fit" in codes(result)

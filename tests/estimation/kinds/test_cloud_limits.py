"""Awkward inputs, for which a cloud's limits must hold or else its result must warn."""

import numpy as np
import polars as pl
import pymap3d
import pytest

from estimation.files.messages import InputError
from estimation.methods.cloud.symmetric import unpacked
from estimation.simulation.clouds import CloudSimulator
from estimation.simulation.document import ScenarioDocument
from tests.analysing import analyse, codes, columns, rows
from tests.clouds import member_rows, orbit_members, true_moments

TIME = np.linspace(100, 290, 20)
ELEMENTS = ("scm_xx", "scm_xy", "scm_xz", "scm_yy", "scm_yz", "scm_zz")


def cloud(table, **params):
    return analyse("cloud", table, draw=False, **params)


def message(result, code):
    return next(each.message for each in result.warnings if each.code == code)


def moment_rows(time, positions):
    centroid, scm = true_moments(positions)
    values = np.column_stack([time, centroid, scm[:, *np.triu_indices(3)]])
    return pl.DataFrame(values, ["time", *"xyz", *ELEMENTS], orient="row")


def drifting(rng, time=TIME, count=20, size=3):
    """Positions (times, members, d) after a release at time 0."""
    return 1000 + time[:, None, None] * rng.normal([10, 5, 2][:size], 1, (count, size))


def radar_rows(rng, positions, sigma):
    """With errors of 1 m in range and `sigma` degrees in each angle."""
    size = positions.shape[2]
    true = pymap3d.enu2aer(*np.moveaxis(np.pad(positions, ((0, 0), (0, 0), (0, 3 - size))), -1, 0))
    one, other, third = rng.normal(size=(3, *positions.shape[:2]))
    seen = np.stack([true[2] + third, (true[0] + sigma * one) % 360, true[1] + sigma * other], axis=-1)
    return member_rows(TIME, seen[..., :size], ("range", "azimuth", "elevation"))


@pytest.mark.parametrize("centre", [[0, 1e5], [0, 7e4, 7e4]], ids=str)
def test_errors_in_angle_bias_neither_the_centroid_nor_the_scm(centre, rng):
    size, line = len(centre), np.array(centre) / np.linalg.norm(centre)
    positions = centre + TIME[:, None, None] * rng.normal(0, 0.05, (1000, size))
    table = radar_rows(rng, positions, 1.0).with_columns(sigma_range=1, sigma_azimuth=1, sigma_elevation=1)
    result = cloud(table)
    centroid, scm = true_moments(positions)
    axes = result.summary["axes"]
    names = [f"scm_{axes[i][0]}{axes[j][0]}" for i, j in zip(*np.triu_indices(size), strict=True)]
    # Left in, the biases along the line of sight are over 15 m and 400 m².
    assert abs(np.mean((columns(result, "observed", *axes) - centroid) @ line)) < 0.6
    found = unpacked(columns(result, "observed", *names))
    assert abs(np.mean(line @ (found - scm) @ line)) < 100
    assert not codes(result) & {"poor_fit", "angle_bias"}


def test_errors_in_angle_that_are_not_stated_are_warned_of_when_they_matter(rng):
    positions = [0, 1e5] + TIME[:, None, None] * rng.normal(size=(100, 2))
    assert "sigma_azimuth" in message(cloud(radar_rows(rng, positions, 0.4)), "angle_bias")
    assert "angle_bias" not in codes(cloud(radar_rows(rng, positions, 0.005)))


def scan_rows(rng, shape, noise, gate=20.0, reach=6):
    cells = 1e5 + gate * np.arange(-round(reach * 290 / gate), round(reach * 290 / gate) + 1)
    power = rng.exponential(shape((cells - 1e5) / TIME[:, None]) + noise)
    return pl.DataFrame(
        {"time": np.repeat(TIME, len(cells)), "range": np.tile(cells, len(TIME)), "power": power.ravel()}
    )


def bell(offsets):
    return np.exp(-(offsets**2) / 2)


def test_a_scans_noise_floor_is_warned_of_until_it_is_given_rightly(rng):
    table = scan_rows(rng, bell, 0.02)
    result = cloud(table)
    assert float(message(result, "noise_floor").split("about ")[1].split(",")[0]) == pytest.approx(
        0.02, rel=0.15
    )
    assert "±" not in result.summary["headline"]
    warned = ["noise_floor" in codes(cloud(table, noise_power=told)) for told in (0.01, 0.02, 0.03)]
    assert warned == [True, False, True]


@pytest.mark.parametrize(
    ("shape", "reach"),
    [(bell, 3), (np.ones_like, 1), (lambda x: 1.0 * (abs(x) < 1), 2), (lambda x: np.maximum(1 - x**2, 0), 1)],
    ids=["bell", "even", "even with empty cells", "ball"],
)
def test_a_clouds_own_edge_is_no_noise_floor(shape, reach, rng):
    table = scan_rows(rng, shape, 0, reach=reach)
    assert "noise_floor" not in codes(cloud(table)) | codes(cloud(table.filter(pl.col("power") > 0)))


def test_a_floor_one_cell_wide_is_found_by_its_share_of_the_scm(rng):
    level = [0.3, 0.7, 3, 3, 0.7, 0.3]
    cells = {"time": np.repeat(np.arange(100.0), 6), "range": np.tile(1e5 + 20 * np.arange(6), 100)}
    table = pl.DataFrame(cells | {"power": rng.exponential(np.tile(level, 100))})
    assert "noise_floor" in codes(cloud(table))


def simulated(seed=0, **cloud):
    plain = {"position": [3e4, 4e4], "velocity": [10, -20], "spread": [3, 2], "looks": 12, "period": 25}
    return CloudSimulator(ScenarioDocument(cloud=plain | cloud)).rows(seed)


def test_monopulse_has_a_noise_floor_too():
    quiet, noisy = (
        simulated(seen_as="monopulse", members=3000, gate=30, noise_power=noise) for noise in (0, 1e-6)
    )
    assert "noise_floor" in codes(cloud(noisy))
    assert "noise_floor" not in codes(cloud(noisy, noise_power=1e-6)) | codes(cloud(quiet))


def test_a_cloud_within_one_cell_is_not_measured(rng):
    warned = ["unresolved" in codes(cloud(scan_rows(rng, bell, 0, gate))) for gate in (150, 600)]
    assert warned == [False, True]


def test_very_small_samples_are_warned_of(rng):
    tables = (member_rows(TIME, rng.normal(size=(20, count, 1))).drop("member") for count in (3, 5))
    assert ["few_members" in codes(cloud(table)) for table in tables] == [True, False]


def test_a_member_lost_early_is_named_and_left_out(rng):
    positions = drifting(rng, size=1)
    table = member_rows(TIME, positions).filter((pl.col("member") != 7) | (pl.col("time") < 130))
    result = cloud(table, model="released", predict=[290])
    assert "“7”" in message(result, "members_left_out")
    assert result.tables["left_out"].height == 3
    assert result.summary["release_time"] == pytest.approx(0, abs=1e-4)
    assert rows(result, "predicted")[0]["scm_ee"] == pytest.approx(np.delete(positions[-1], 7).var())


def test_members_missed_at_random_or_mostly_lost_are_kept(rng):
    table = member_rows(TIME, drifting(rng, size=1))
    by_chance = cloud(table.filter(rng.random(table.height) > 0.3), max_gap=1)
    assert "long absence" not in message(by_chance, "members_missing")
    mostly = cloud(table.filter((pl.col("member") < 5) | (pl.col("time") < 130)))
    assert "long absence of “" in message(mostly, "members_missing")


def test_two_sensors_fixes_of_one_member_are_combined(rng):
    positions = drifting(rng, size=1)
    seen = {sigma: rng.normal(positions, sigma) for sigma in (1.0, 2.0)}
    table = pl.concat(member_rows(TIME, seen[sigma], sigma=sigma, sensor=f"s{sigma}") for sigma in seen)
    both, mean = cloud(table), cloud(member_rows(TIME, 0.8 * seen[1] + 0.2 * seen[2], sigma=0.8**0.5))
    names = ("east", "east_margin", "scm_ee", "scm_ee_margin")
    np.testing.assert_allclose(
        columns(both, "predicted", *names), columns(mean, "predicted", *names), rtol=1e-6
    )
    assert both.tables["left_out"].is_empty()
    assert cloud(pl.concat([table, table.head(1)])).tables["left_out"].height == 1


def test_several_wild_fixes_are_rejected(rng):
    seen = rng.normal(drifting(rng, size=1), 2)
    seen[[4, 11], 3] += 3000
    result = cloud(member_rows(TIME, seen, sigma=2.0))
    assert result.tables["observed"]["rejected"].arg_true().to_list() == [4, 11]


@pytest.mark.parametrize("figures", [3, 4])
def test_rounded_moments_fit_and_their_limits_hold(figures, rng):
    time = np.append(np.arange(10, 900, 13.7), 1000)
    table = moment_rows(time, drifting(rng, time))
    written = table.head(-1).with_columns(pl.exclude("time").round_sig_figs(figures))
    result = cloud(written, predict=[1000])
    (row,), true = rows(result, "predicted"), table.row(-1, named=True)
    assert codes(result) == {"errors_estimated"}
    assert all(abs(row[name] - true[name]) < row[f"{name}_margin"] for name in (*"xyz", *ELEMENTS))
    assert row["scm_xx_margin"] < 10 ** (1 - figures) * true["scm_xx"]
    assert "poor_fit" in codes(cloud(written, acceleration=[0.002, 0, 0]))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"scm_xy": 1e9}, "scm_xy is larger than scm_xx and scm_yy allow"),
        ({"scm_zz": -500.0}, "scm_zz is negative"),
        (dict(zip(ELEMENTS, [1e4, 9e3, 9e3, 1e4, -9e3, 1e4], strict=True)), "its correlations cannot all"),
        ({"scm_xx": 1e204}, "scm_xx is not a number, or is too large"),
        ({"scm_xx": 1e60}, "scm_xx is too large"),
    ],
)
@pytest.mark.parametrize("until", [5, 20])
def test_an_impossible_scm_is_refused_with_its_line_and_cause(changes, cause, until, rng):
    wrong = pl.int_range(pl.len()).is_between(4, until - 1)
    table = moment_rows(TIME, drifting(rng)).with_columns(
        pl.when(wrong).then(value).otherwise(name).alias(name) for name, value in changes.items()
    )
    with pytest.raises(InputError, match=f"line 6: {cause}"):
        cloud(table)


def test_rounding_and_the_removal_of_noise_may_leave_an_scm_indefinite(rng):
    line = moment_rows(TIME[:6], drifting(rng, TIME[:6], 2)).with_columns(
        pl.exclude("time").round_sig_figs(3)
    )
    assert cloud(line).summary["epochs"] == 6
    for looks, dropped in ((5, []), (30, []), (30, ["sigma"])):
        table = simulated(seen_as="moments", spread=[3, 0], sigma=50, members=2000, looks=looks)
        assert table["scm_nn"].min() < 0
        assert cloud(table.drop(dropped)).summary["epochs"] == looks


def test_limits_hold_for_an_scm_that_was_made_valid(rng):
    time = np.append(np.linspace(1000, 1200, 20), 3000)
    positions, held = orbit_members(rng, time, 20)[0], []
    true = moment_rows(time, positions).row(-1, named=True)
    for _ in range(15):
        table = member_rows(time[:-1], rng.normal(positions[:-1], 30), "xyz", sigma=30.0)
        result = cloud(table, dynamics="kepler", predict=[3000])
        (row,) = rows(result, "predicted")
        held.append([abs(row[name] - true[name]) < row[f"{name}_margin"] for name in ELEMENTS])
    assert "far too large" in message(result, "made_psd")
    assert np.mean(held, axis=0).min() > 0.85


@pytest.mark.parametrize("seed", [5, 8])
def test_an_exact_eccentric_orbit_has_no_wild_epoch(seed):
    time = np.linspace(200, 9000, 20)
    positions = orbit_members(np.random.default_rng(seed), time, 30, eccentricity=0.7)[0]
    assert cloud(member_rows(time, positions, "xyz"), dynamics="kepler").summary["rejected"] == 0
    positions[10, 0, 0] += 1e5
    assert cloud(member_rows(time, positions, "xyz"), dynamics="kepler").summary["rejected"] == 1


def test_a_release_time_at_either_end_of_its_search_says_so(rng):
    def released(time):
        return cloud(member_rows(TIME, drifting(rng, time, size=1)), model="released")

    assert "latest" in message(released(np.maximum(TIME - 150, 0)), "release_at_edge")
    assert "earliest" in message(released(TIME - 400), "release_at_edge")
    assert "release_at_edge" not in codes(released(TIME))

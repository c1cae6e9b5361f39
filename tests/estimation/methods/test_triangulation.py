import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from scipy.stats import kstest

from estimation import EarthFrame, Failure, Sightings, triangulate
from estimation.core.fitting.stacked import iterate_stack, solve_stack
from tests.simulate import STATIONS, angles, nees, noisy_angles

SIGMA = 2e-4


def airspace(rng, count):
    return rng.uniform([-2000, -2000, 500], [7000, 7000, 4000], (count, 3))


def solve(azimuth, elevation, sites, sigma=SIGMA, reject=True, time=None, **more):
    """Angles are (epochs, stations)."""
    count, size = np.shape(azimuth)
    sightings = Sightings.from_angles(
        np.tile(sites, (count, 1)),
        np.ravel(azimuth),
        None if elevation is None else np.ravel(elevation),
        sensor=np.tile(np.arange(size), count),
        sigma_azimuth=sigma,
        sigma_elevation=sigma,
        **more,
    )
    return triangulate(sightings, np.repeat(np.arange(count), size), time=time, reject_outliers=reject)


def coverage(result, truth):
    return np.mean(nees((result.position - truth)[:, :2], result.region(0.95)) <= 1)


def test_the_stacked_solver_matches_lapack_and_fails_only_the_deficient(rng):
    design, observed = rng.normal(size=(20, 7, 3)), rng.normal(size=(20, 7))
    design[4, :, 2] = design[4, :, 0]
    solutions = solve_stack(design, observed)
    assert np.flatnonzero(~solutions.solved).tolist() == [4]
    estimate, chi2, *_ = np.linalg.lstsq(design[9], observed[9])
    np.testing.assert_allclose([*solutions.estimate[9], solutions.chi2[9]], [*estimate, *chi2])
    np.testing.assert_allclose(
        solutions.root[9] @ solutions.root[9].T, np.linalg.inv(design[9].T @ design[9])
    )


def test_each_problem_converges_or_fails_by_itself():
    slopes = np.array([1.0, -1.0, 1.0])  # The second Jacobian points the wrong way.
    solutions = iterate_stack(lambda x, chosen: (5 - x, slopes[chosen, None, None]), np.zeros((3, 1)))
    assert solutions.solved.tolist() == [True, False, True]


def test_correlated_angles_and_a_range_match_the_textbook_solution(rng):
    sites, truth = STATIONS[:3], np.array([[2500.0, 1200, 1800]])
    azimuth, elevation = noisy_angles(rng, truth[:, None], sites, 1e-5, 0.8)
    distance = np.linalg.norm(truth - sites[1]) + 0.03
    whitener = np.linalg.inv(
        np.linalg.cholesky(block_diag(*[1e-10 * np.array([[1, 0.8], [0.8, 1]])] * 3, 0.05**2))
    )

    def misses(point):
        angular = np.column_stack(angles(point, sites)) - np.column_stack([azimuth[0], elevation[0]])
        return whitener @ np.append(angular, np.linalg.norm(point - sites[1]) - distance)

    peer = least_squares(misses, truth[0], jac="3-point", xtol=1e-15, ftol=1e-15)
    ranges = {"distance": [np.nan, distance, np.nan], "sigma_range": 0.05}
    result = solve(azimuth, elevation, sites, 1e-5, correlation=0.8, **ranges)
    # The two forms of residual differ in second order, by about one part in 10⁵ at this noise.
    np.testing.assert_allclose(result.position[0], peer.x, rtol=0, atol=1e-5)
    np.testing.assert_allclose(result.covariance[0], np.linalg.inv(peer.jac.T @ peer.jac), rtol=1e-3)
    assert (result.chi2[0], result.dof[0]) == (pytest.approx(2 * peer.cost, rel=1e-3), 4)


@pytest.mark.parametrize("earth", [False, True])
def test_jacobians_match_finite_differences_for_every_sort_of_row(earth, rng):
    site = np.tile([0.9, 0.2, 300.0] if earth else [10.0, 20, 300], (6, 1))
    options = {"frame": EarthFrame(site[0])} if earth else {}
    nan = np.nan
    sightings = Sightings.from_angles(
        site,
        [1, 1, 1, 1, nan, 1],
        [0.3, 0.3, nan, nan, nan, nan],
        distance=[nan, 2e5, 2e5, 2e5, 2e5, nan],
        height=[nan, nan, nan, 9e3, nan, nan],
        sensor=0,
        **options,
    )
    points = sightings.anchor + 2e5 * sightings.pointing + rng.normal(0, 5e3, (6, 3))
    slopes = [
        (sightings.compare(points - step)[0] - sightings.compare(points + step)[0]) / 20
        for step in 10 * np.eye(3)
    ]
    np.testing.assert_allclose(sightings.compare(points)[1], np.stack(slopes, axis=-1), rtol=1e-5, atol=1e-13)


@given(st.integers(0, 2**32), st.floats(0, 6.28))
def test_turning_moving_and_reordering_the_stations_changes_nothing(seed, angle):
    rng = np.random.default_rng(seed)
    azimuth, elevation = noisy_angles(rng, airspace(rng, 5)[:, None], STATIONS, SIGMA)
    turn, order = np.eye(3), rng.permutation(4)
    turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    first = solve(azimuth, elevation, STATIONS, correlation=0.3)
    second = solve(
        azimuth[:, order] + angle, elevation[:, order], STATIONS[order] @ turn.T + 1e5, correlation=0.3
    )
    np.testing.assert_allclose(second.position - 1e5, first.position @ turn.T, rtol=0, atol=1e-6)
    np.testing.assert_allclose(second.covariance, turn @ first.covariance @ turn.T, atol=1e-6)


@pytest.mark.parametrize("stations", [2, 3])
@pytest.mark.parametrize("miss", [0.0, 1.0, 20.0])
def test_passes_near_the_zenith_with_correlated_angles_have_an_honest_covariance(miss, stations, rng):
    """The pass spans ±2° of the zenith. The mean of 10,000 χ²₃ values has a standard error of 0.025."""
    truth = np.column_stack([rng.uniform(-100, 100, 10_000), np.full(10_000, miss), np.full(10_000, 3000)])
    sites = STATIONS[:stations]
    result = solve(*noisy_angles(rng, truth[:, None], sites, SIGMA, 0.8), sites, correlation=0.8)
    assert not result.failure.any()
    assert 2.8 <= nees(result.position - truth, result.covariance).mean() <= 3.2
    assert 0.93 <= coverage(result, truth) <= 0.97


def test_a_target_exactly_overhead_is_solved_and_covered(rng):
    truth = np.tile([0.0, 0, 3000], (4000, 1))
    result = solve(
        *noisy_angles(rng, truth[:, None], STATIONS[:3], SIGMA, 0.8), STATIONS[:3], correlation=0.8
    )
    assert not result.failure.any()
    assert coverage(result, truth) >= 0.94


def test_p_values_are_uniform_and_sound_data_lose_nothing(rng):
    result = solve(*noisy_angles(rng, airspace(rng, 5000)[:, None], STATIONS, SIGMA), STATIONS)
    assert kstest(result.p_value, "uniform").pvalue > 0.01
    assert not result.rejected.any()


def test_azimuths_alone_give_a_fix_in_the_plane(rng):
    truth = rng.uniform([1000, 1000, 0], [4000, 3000, 0], (3000, 3))
    result = solve(noisy_angles(rng, truth[:, None], STATIONS[:3], 0.01)[0], None, STATIONS[:3], 0.01)
    assert 0.93 <= coverage(result, truth) <= 0.97
    assert (result.dof == 1).all()
    assert np.isnan(result.covariance[:, 2]).all()


@pytest.mark.parametrize("sigmas", [[3e-4, 3e-4], [1e-4, 3e-4, 1e-3]])
def test_unstated_errors_are_estimated(sigmas, rng):
    truth, sites = airspace(rng, 3000) * [1, 1, 0.2], STATIONS[: len(sigmas)]
    result = solve(*noisy_angles(rng, truth[:, None], sites, sigmas), sites, None)
    np.testing.assert_allclose(result.sigmas()[: len(sigmas), 1], sigmas, rtol=0.15)
    assert 0.93 <= coverage(result, truth) <= 0.97


@pytest.mark.parametrize("ratio", [0.2, 3, 10])
def test_a_third_station_tells_unstated_azimuth_errors_from_elevation_errors(ratio, rng):
    truth = airspace(rng, 3000) * [1, 1, 0.2]
    azimuth, elevation = angles(truth[:, None], STATIONS[:3])
    result = solve(rng.normal(azimuth, ratio * SIGMA), rng.normal(elevation, SIGMA), STATIONS[:3], None)
    assert 0.93 <= coverage(result, truth) <= 0.97


def test_site_errors_enter_each_epochs_covariance(rng):
    truth, errors = airspace(rng, 3000), np.array([np.diag([25.0, 4]), np.zeros((2, 2)), 9 * np.eye(2)])
    actual = STATIONS[:3] + np.pad(
        rng.normal(size=(3000, 3, 2)) * [[5, 2], [0, 0], [3, 3]], [(0, 0), (0, 0), (0, 1)]
    )
    result = solve(*noisy_angles(rng, truth[:, None], actual, SIGMA), STATIONS[:3], site_covariance=errors)
    assert 2.8 <= nees(result.position - truth, result.covariance).mean() <= 3.2


@pytest.mark.parametrize(
    ("azimuths", "failure"),
    [
        ([45], "ONE_STATION"),
        ([10, 10], "PARALLEL"),
        ([10, 10.01], "PARALLEL"),
        ([90, 270], "PARALLEL"),
        ([315, 45], "BEHIND"),
        ([45, 135], "BEHIND"),
    ],
)
def test_an_epoch_with_no_crossing_says_why(azimuths, failure):
    sites = STATIONS[: len(azimuths)] * [1, 1, 0]
    for elevation in (None, np.zeros((1, len(azimuths)))):
        result = solve(np.radians([azimuths]), elevation, sites)
        assert Failure(result.failure[0]).name == failure
        assert np.isnan(result.position).all()


@pytest.mark.parametrize(("distance", "weak"), [(5e5, False), (2.5e6, True)])
def test_a_narrow_crossing_is_covered_or_marked(distance, weak, rng):
    truth = np.tile([2500, distance, distance / 10], (3000, 1))
    result = solve(*noisy_angles(rng, truth[:, None], STATIONS[:2], 3e-4), STATIONS[:2], 3e-4)
    assert (result.nonlinear[result.failure == 0] == weak).all()
    assert weak or 0.93 <= coverage(result, truth) <= 0.97


@pytest.mark.parametrize("on_a_path", [True, False])
@pytest.mark.parametrize("sigma", [SIGMA, None])
@pytest.mark.parametrize("size", [0.01, 2.0])
def test_a_bad_sighting_is_named_or_its_epoch_fails_its_test(size, sigma, on_a_path, rng):
    """Among unrelated points, an error that lies in the plane of two rays cannot be pinned on either."""
    time, bad = np.arange(1000.0), np.zeros((1000, 3), dtype=bool)
    truth = (
        np.column_stack([6 * time, 2000 + 1500 * np.sin(time / 200), 500 + time])
        if on_a_path
        else airspace(rng, 1000)
    )
    bad[np.arange(5, 1000, 10), rng.integers(0, 3, 100)] = True
    azimuth, elevation = noisy_angles(rng, truth[:, None], STATIONS[:3], SIGMA)
    result = solve(azimuth + size * bad, elevation + size / 4 * bad, STATIONS[:3], sigma, time=time)
    rejected = result.rejected.reshape(-1, 3)
    assert rejected[bad].mean() >= (0.95 if on_a_path else 0.7)
    assert rejected[~bad].sum() <= 2
    unnamed = bad.any(axis=1) & ~rejected.any(axis=1)
    assert not (result.p_value[unnamed] > 1e-4).any()
    assert not solve(azimuth + size * bad, elevation, STATIONS[:3], sigma, reject=False).rejected.any()


def test_two_bad_sightings_among_six_are_both_named(rng):
    sites = np.vstack([STATIONS, [[6000, 5000, 0], [1000, -3000, 0]]])
    azimuth, elevation = noisy_angles(rng, np.array([[[2000, 2000, 2500.0]]]), sites, SIGMA)
    elevation[0, [1, 4]] += [0.05, -0.02]
    assert np.flatnonzero(solve(azimuth, elevation, sites).rejected).tolist() == [1, 4]


def test_three_bearings_that_disagree_blame_nobody():
    azimuth = angles(np.array([[[2000, 2000, 0.0]]]), STATIONS[:3])[0] + [0.05, 0, 0]
    result = solve(azimuth, None, STATIONS[:3])
    assert (result.rejected.any(), result.p_value[0] < 1e-6) == (False, True)


def test_a_station_that_is_always_wrong_is_named_but_understated_errors_blame_nobody(rng):
    truth = airspace(rng, 500)[:, None]
    azimuth, elevation = noisy_angles(rng, truth, STATIONS[:3], SIGMA)
    rejected = (
        solve(azimuth, elevation + np.array([0, 0.01, 0]), STATIONS[:3]).rejected.reshape(-1, 3).mean(axis=0)
    )
    assert rejected == pytest.approx([0, 1, 0], abs=0.1)
    assert not solve(*noisy_angles(rng, truth, STATIONS[:3], 3 * SIGMA), STATIONS[:3]).rejected.any()

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import polynomial
from scipy.linalg import block_diag

from estimation import EstimationError, Sightings, fit_trajectory
from tests.simulate import STATIONS, draw, inside, nees, noisy_angles, random_covariances

# Powers of time for east, north and up: degrees 1, 2 and 3.
POWERS = np.array([[500, 800, 1500], [60, 20, 90], [0, 1.5, -4], [0, 0, 0.05]])


def path(time, order=0):
    return polynomial.polyval(time, polynomial.polyder(POWERS, order)).T


def positions(rng, count=40, stated=True, covariances=None):
    time = np.sort(rng.uniform(0, 30, count))
    covariances = (
        random_covariances(rng, count, 3) if covariances is None else np.tile(covariances, (count, 1, 1))
    )
    points = path(time) + draw(rng, covariances)
    return Sightings.from_positions(points, covariances if stated else None), time, points, covariances


def cameras(rng, spans=((0, 30), (0.3, 30), (0.7, 30)), corrections=(0, 0, 0), stated=True, motion=path):
    sensor = np.repeat(np.arange(len(spans)), 25)
    time = np.concatenate([np.linspace(*span, 25) for span in spans])
    sigma = {"sigma_azimuth": 3e-4, "sigma_elevation": 3e-4} if stated else {}
    seen = noisy_angles(rng, motion(time), STATIONS[sensor], 3e-4)
    return Sightings.from_angles(STATIONS[sensor], *seen, sensor=sensor, **sigma), time - np.array(
        corrections
    )[sensor]


def held(fit, time, order=0):
    return inside(
        fit.curve.at(time, order)[0] - path(time, order), fit.curve.uncertainty(time, order).region(0.95)[0]
    )


def test_coupled_axes_and_site_errors_equal_the_dense_solution(rng):
    _, time, points, covariances = positions(rng)
    sensor, common = np.arange(40) % 2, random_covariances(rng, 2)
    sightings = Sightings.from_positions(points, covariances, sensor=sensor, site_covariance=common)
    fit = fit_trajectory(sightings, time, [1, 2, 3], reject_outliers=False)
    design = np.vstack(
        [block_diag(*((t - 10) ** np.arange(degree + 1) for degree in (1, 2, 3))) for t in time]
    )
    total = block_diag(*covariances) + sum(
        np.kron(np.outer(sensor == s, sensor == s), block_diag(common[s], 0)) for s in (0, 1)
    )
    weight = np.linalg.inv(total)
    covariance = np.linalg.inv(design.T @ weight @ design)
    expected = covariance @ design.T @ weight @ points.ravel()
    values, uncertainty = fit.curve.powers(10)
    np.testing.assert_allclose(values, expected, rtol=1e-8)
    np.testing.assert_allclose(uncertainty.covariance, covariance, rtol=1e-7)
    residual = points.ravel() - design @ expected
    assert (fit.goodness.chi2, fit.goodness.dof) == (pytest.approx(residual @ weight @ residual), 111)
    assert fit.curve.at(10, 2)[0] == pytest.approx([0, 2 * expected[4], 2 * expected[7]])
    assert fit.curve.uncertainty(10, 1).covariance[0, 0, 1] == pytest.approx(covariance[1, 3])


@given(st.integers(0, 2**32), st.integers(-(10**9), 10**9), st.integers(-12, 12), st.booleans())
def test_the_unit_and_origin_of_time_and_the_order_of_rows_change_nothing(seed, shift, power, stated):
    rng = np.random.default_rng(seed)
    sightings, time, *_ = positions(rng, stated=stated)
    time, scale, order = np.round(time * 64) / 64, 2.0**power, rng.permutation(40)
    first = fit_trajectory(sightings, time).curve
    second = fit_trajectory(sightings.take(order), (time[order] + shift) * scale).curve
    later = (33 + shift) * scale
    assert second.degrees == first.degrees
    np.testing.assert_allclose(second.at(later, 1) * scale, first.at(33, 1), rtol=1e-8)
    np.testing.assert_allclose(
        second.uncertainty(later).covariance, first.uncertainty(33).covariance, rtol=1e-6
    )


TILTED = np.array([[9, 8, 0], [8, 9, 0], [0, 0, 1.0]])
CASES = {
    "positions": lambda rng: fit_trajectory(*positions(rng)[:2], [1, 2, 3]),
    "correlated, unstated": lambda rng: fit_trajectory(*positions(rng, 20, False, TILTED)[:2], 3),
    "angles": lambda rng: fit_trajectory(*cameras(rng), [1, 2, 3]),
}


@pytest.mark.parametrize("case", CASES)
def test_position_velocity_and_acceleration_are_covered(case, rng):
    """1,000 runs: a 95% rate has a standard error of 0.7%."""
    fits = [CASES[case](rng) for _ in range(1000)]
    for time, order in ((15.0, 0), (36.0, 0), (25.0, 1)):
        assert 0.93 <= np.mean([held(fit, time, order) for fit in fits]) <= 0.97
    climbs = [
        abs(f.curve.at(5, 2)[0, 2] - path(5, 2)[2]) <= f.curve.uncertainty(5, 2).margin(0.95)[0, 2]
        for f in fits
    ]
    assert 0.93 <= np.mean(climbs) <= 0.97
    assert np.mean([fit.misfit_p_value < 0.01 for fit in fits]) <= 0.02
    assert np.mean([fit.rejected.any() for fit in fits]) <= 0.006
    assert not any(fit.nonlinear for fit in fits)


def test_auto_finds_the_degrees_of_a_polynomial_and_errs_on_the_wide_side(rng):
    fits = [fit_trajectory(*positions(rng)[:2]) for _ in range(500)]
    assert np.mean([fit.curve.degrees == (1, 2, 3) for fit in fits]) >= 0.95
    assert np.mean([held(fit, 15.0) for fit in fits]) >= 0.94


def test_auto_covers_smooth_paths_that_are_no_polynomial(rng):
    time, covered = np.linspace(0, 30, 40), []
    for _ in range(600):
        truth = 10 ** rng.uniform(1, 2.5, 3) * np.sin(
            np.outer(time, rng.uniform(0.02, 0.2, 3)) + rng.uniform(0, 7, 3)
        )
        curve = fit_trajectory(Sightings.from_positions(rng.normal(truth), np.eye(3)), time).curve
        covered.append(nees(curve.at(time) - truth, curve.uncertainty(time).region(0.95)) <= 1)
    assert 0.93 <= np.mean(covered) <= 0.97


def test_auto_finds_an_even_function_and_exact_degrees(rng):
    time = np.linspace(-1, 1, 41)
    exact = np.column_stack([7 + 0 * time, 5 * time**4, 3 * time])
    assert fit_trajectory(Sightings.from_positions(exact), time).curve.degrees == (0, 4, 1)
    assert fit_trajectory(Sightings.from_positions(rng.normal(exact, 0.01)), time).curve.degrees == (0, 4, 1)


def test_an_undetected_acceleration_is_not_claimed_to_be_zero(rng):
    time = np.linspace(0, 10, 30)
    sightings = Sightings.from_positions(rng.normal(3 * time)[:, None], [[1.0]])
    chosen, parabola = fit_trajectory(sightings, time).curve, fit_trajectory(sightings, time, 2).curve
    assert chosen.degrees == (1,)
    assert chosen.uncertainty(5, 2).covariance >= parabola.uncertainty(5, 2).covariance * (1 - 1e-9)


@pytest.mark.parametrize("stated", [True, False])
def test_too_low_a_degree_is_a_poor_fit_and_is_not_trimmed_away(stated, rng):
    fit = fit_trajectory(*positions(rng, stated=stated)[:2], 2)
    assert fit.misfit_p_value < 1e-6
    assert fit.rejected.sum() <= 2


@pytest.mark.parametrize("degree", [None, 3])
@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(("wild", "size"), [([20], 40), ([0], 1e4), ([5, 17, 18, 33], 300)])
def test_wild_positions_are_rejected_and_no_others(wild, size, stated, degree, rng):
    _, time, points, covariances = positions(rng, covariances=np.eye(3))
    points[wild, 1] += size
    fit = fit_trajectory(Sightings.from_positions(points, covariances if stated else None), time, degree)
    assert np.flatnonzero(fit.rejected).tolist() == wild
    assert fit.misfit_p_value > 0.01


def test_a_wrong_clock_that_is_not_estimated_is_a_poor_fit(rng):
    assert fit_trajectory(*cameras(rng, corrections=(0, 0.2, 0), stated=False)).misfit_p_value < 0.01


@pytest.mark.parametrize("stated", [True, False])
def test_clock_corrections_are_covered(stated, rng):
    """1,000 runs: a 95% rate has a standard error of 0.7% at most."""
    inside_interval = []
    for _ in range(1000):
        corrections = np.array([0, *rng.uniform(-100, 100, 2)])
        sightings, time = cameras(rng, ((0, 24), (4, 30), (8, 27)), corrections, stated)
        clocks = fit_trajectory(sightings, time, [1, 2, 3], clock_reference=0).clocks
        inside_interval += list(
            np.abs(clocks.corrections - corrections[1:]) <= clocks.uncertainty.margin(0.95)
        )
    assert 0.93 <= np.mean(inside_interval) <= 0.97


def spiral(time):
    return np.column_stack([2000 + 900 * np.cos(time / 6), 1800 + 900 * np.sin(time / 6), 900 + 40 * time])


@pytest.mark.parametrize(
    ("spans", "motion"),
    [
        (((0, 30), (2, 28)), path),
        (((0, 30), (20, 26), (1, 9)), path),
        (((0, 16), (0, 16), (18, 30)), path),
        (((0, 12), (0, 30), (16, 30)), path),
        (((0, 30), (5, 30), (0, 22)), spiral),
    ],
    ids=["two stations", "short sights", "one sees a later part", "linked through another", "curved"],
)
@pytest.mark.parametrize("error", [0.0, -41.5, 86_400.0])
def test_a_clock_is_found_however_wrong_it_is(spans, motion, error, rng):
    corrections = np.array([0, 0.3, error][-len(spans) :]) * (np.arange(len(spans)) > 0)
    sightings, time = cameras(rng, spans, corrections, motion=motion)
    fit, again = (fit_trajectory(sightings, time, clock_reference=0) for _ in range(2))
    sigmas = np.sqrt(np.diag(fit.clocks.uncertainty.covariance))
    assert (np.abs(fit.clocks.corrections - corrections[1:]) < 4 * sigmas).all()
    assert sigmas.max() < 0.3
    assert np.array_equal(fit.curve.at(time), again.curve.at(time))


def test_a_long_climb_straight_above_a_station_is_covered(rng):
    sensor, time = np.tile([0, 1], 100), np.repeat(np.linspace(0, 30, 100), 2)
    fits = []
    for _ in range(200):
        azimuth, elevation = noisy_angles(
            rng, np.outer(500 + 80 * time, [0, 0, 1]), STATIONS[sensor], 3e-4, 0.8
        )
        over = elevation > np.pi / 2
        seen = azimuth + np.pi * over, np.where(over, np.pi - elevation, elevation)
        errors = {"sigma_azimuth": 3e-4, "sigma_elevation": 3e-4, "correlation": 0.8}
        fits.append(
            fit_trajectory(Sightings.from_angles(STATIONS[sensor], *seen, sensor=sensor, **errors), time, 1)
        )
    assert (
        np.mean(
            [inside(f.curve.at(15)[0] - [0, 0, 1700], f.curve.uncertainty(15).region(0.95)[0]) for f in fits]
        )
        >= 0.93
    )
    assert np.mean([fit.misfit_p_value < 0.01 for fit in fits]) <= 0.03


def test_what_cannot_be_fitted_says_why(rng):
    with pytest.raises(EstimationError, match="only one station"):
        fit_trajectory(*cameras(rng, ((0, 30),), (0,)))
    with pytest.raises(EstimationError, match="degree 5 needs 6 different times, and there are 4"):
        fit_trajectory(*positions(rng, 4)[:2], 5)
    with pytest.raises(ValueError, match="one for each of 3 axes"):
        fit_trajectory(*positions(rng)[:2], [1, 2])

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from estimation import EstimationError, Fixes, fit_track
from tests.simulate import START, VELOCITY, dense_track, draw, line, random_covariances


def noisy(rng, count=25, sensors=2):
    time, sensor = rng.uniform(0, 100, count).round(), np.arange(count) % sensors
    covariances, common = random_covariances(rng, count), 9 * random_covariances(rng, sensors)
    return time, line(time) + draw(rng, covariances) + draw(rng, common)[sensor], covariances, sensor, common


def assert_close(actual, expected, tolerance=1e-8):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("sensors", [1, 2, 5])
def test_estimate_and_covariance_equal_the_dense_solution(sensors, rng):
    *rows, common = noisy(rng, sensors=sensors)
    track = fit_track(Fixes.from_positions(*rows), common)
    state, covariance, chi2 = dense_track(rows[0] - track.reference_time, *rows[1:], common)
    np.testing.assert_allclose(track.state, state, rtol=1e-8)
    np.testing.assert_allclose(track.covariance, covariance, rtol=1e-8)
    assert (track.goodness.chi2, track.goodness.dof) == (pytest.approx(chi2, rel=1e-8), 46)


def test_a_singular_site_error_and_a_sensor_with_none_equal_the_dense_solution(rng):
    *rows, _ = noisy(rng)
    common = np.array([[[25.0, 25.0], [25.0, 25.0]], np.zeros((2, 2))])
    track = fit_track(Fixes.from_positions(*rows), common, reject_outliers=False)
    state, covariance, _ = dense_track(rows[0] - track.reference_time, *rows[1:], common)
    assert_close(track.state, state)
    assert_close(track.covariance, covariance)


def test_equal_errors_give_the_papers_closed_form(rng):
    time, (error, common) = np.linspace(-40, 40, 9), random_covariances(rng, 2)
    track = fit_track(Fixes.from_positions(time, line(time), error), common)
    expected = (1 + 70**2 / np.mean(time**2)) * error / 9 + common
    assert_close(track.position_uncertainty(70).covariance, expected, 1e-12)


@given(st.integers(0, 2**32), st.integers(-(10**9), 10**9), st.integers(-20, 20), st.booleans())
def test_shifting_and_scaling_time_changes_nothing(seed, shift, power, stated):
    time, position, covariances, sensor, common = noisy(np.random.default_rng(seed))
    errors, scale = covariances if stated else None, 3 * 2.0**power  # exact, so the inputs lose no digit
    first = fit_track(Fixes.from_positions(time, position, errors, sensor), common)
    second = fit_track(Fixes.from_positions((time + shift) * scale, position, errors, sensor), common)
    later = (130 + shift) * scale
    assert_close(second.position(later), first.position(130))
    assert_close(second.position_uncertainty(later).covariance, first.position_uncertainty(130).covariance)
    assert_close(second.velocity * scale, first.velocity)


@given(st.integers(0, 2**32), st.floats(0, 6.28))
def test_row_order_rotation_and_translation_change_nothing(seed, angle):
    rng = np.random.default_rng(seed)
    time, position, covariances, sensor, common = noisy(rng)
    turn, order = (
        np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]),
        rng.permutation(25),
    )
    first = fit_track(Fixes.from_positions(time, position, covariances, sensor), common)
    moved = Fixes.from_positions(time, position @ turn.T + 5e6, turn @ covariances @ turn.T, sensor)
    second = fit_track(moved.take(order), turn @ common @ turn.T)
    assert_close(second.position(130) - 5e6, turn @ first.position(130))
    assert_close(
        second.velocity_uncertainty.covariance, turn @ first.velocity_uncertainty.covariance @ turn.T
    )


def test_slant_range_and_azimuth_match_a_general_optimiser(rng):
    time = np.linspace(0, 100, 15)
    site = np.column_stack([-4000 + 100 * time, np.full(15, 1000)])

    def measure(state):
        offset = state[:2] + np.outer(time - 50, state[2:]) - site
        return np.sqrt(np.sum(offset**2, axis=1) + 1500**2), np.arctan2(*offset.T)

    truth = np.concatenate([line(50.0), VELOCITY])
    slant, azimuth = measure(truth) + rng.normal(size=(2, 15)) * [[10], [0.03]]
    peer = least_squares(
        lambda state: ((np.array(measure(state)) - [slant, azimuth]) / [[10], [0.03]]).ravel(),
        truth,
        jac="3-point",
        xtol=1e-15,
        ftol=1e-15,
    )
    track = fit_track(Fixes.from_polar(time, site, slant, azimuth % (2 * np.pi), 10, 0.03, rise=1500))
    np.testing.assert_allclose(track.state, peer.x, rtol=1e-6)
    assert_close(track.covariance, np.linalg.inv(peer.jac.T @ peer.jac), 1e-5)


def test_unstated_errors_give_the_textbook_multivariate_regression(rng):
    time = np.linspace(-1, 1, 12)
    position = line(time) + rng.normal(size=(12, 2)) @ [[3, 1], [0, 1]]
    track = fit_track(Fixes.from_positions(time, position))
    design = np.column_stack([np.ones(12), time])
    coefficients = np.linalg.lstsq(design, position)[0]
    residual = position - design @ coefficients
    assert track.errors_estimated
    assert np.isnan(track.goodness.p_value)
    assert_close(track.state, coefficients.ravel())
    assert_close(track.covariance, np.kron(np.linalg.inv(design.T @ design), residual.T @ residual / 10))


def test_stated_errors_are_never_rescaled(rng):
    time = np.arange(40.0)
    quiet, loud = (
        fit_track(Fixes.from_positions(time, line(time) + noise * rng.normal(size=(40, 2)), np.eye(2)))
        for noise in (0.01, 4)
    )
    assert_close(loud.covariance, quiet.covariance)
    assert loud.misfit_p_value < 1e-20 < 0.5 < quiet.misfit_p_value


@pytest.mark.parametrize("covariance", [None, np.eye(2)])
@pytest.mark.parametrize("velocity", [VELOCITY, np.zeros(2), np.array([0, 7.0])])
@pytest.mark.parametrize("count", [3, 4, 5, 30])
def test_noise_free_data_are_fitted_exactly_and_raise_no_alarm(count, velocity, covariance):
    time = np.arange(count) * 0.7
    track = fit_track(Fixes.from_positions(time, START + np.outer(time, velocity), covariance))
    np.testing.assert_allclose(track.velocity, velocity, atol=1e-10)
    assert np.isfinite(track.position_uncertainty(5).region(0.95)).all()
    assert not track.rejected.any()
    assert not track.misfit_p_value < 0.5


def test_two_observations_with_errors_give_a_track_but_no_test():
    track = fit_track(Fixes.from_positions([0, 10], [[0, 0], [30, 40]], 4 * np.eye(2)))
    assert_close(track.velocity, [3, 4])
    assert_close(track.velocity_uncertainty.covariance, 0.08 * np.eye(2))
    assert track.goodness.dof == 0
    assert np.isnan(track.misfit_p_value)


def test_two_observations_without_errors_claim_no_uncertainty():
    track = fit_track(Fixes.from_positions([0, 10], [[0, 0], [30, 40]]))
    assert track.speed_heading().speed == pytest.approx(5)
    assert np.isnan(track.covariance).all()
    assert np.isnan(track.speed_heading().speed_low)


def test_a_lone_row_of_unknown_error_is_set_aside_among_stated_ones():
    time, covariances = np.arange(8.0), np.tile(np.eye(2), (8, 1, 1))
    covariances[3] = np.nan
    track = fit_track(Fixes.from_positions(time, line(time), covariances))
    assert np.flatnonzero(track.unweighable).tolist() == [3]
    assert (track.goodness.dof, track.errors_estimated) == (10, False)


@pytest.mark.parametrize(("time", "reason"), [([1.0], "at least two"), ([4.0, 4.0, 4.0], "same time")])
def test_no_track_is_refused_with_the_reason(time, reason):
    with pytest.raises(EstimationError, match=reason):
        fit_track(Fixes.from_positions(time, line(np.array(time)), np.eye(2)))

from fractions import Fraction

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from estimation import Fixes, filter_track
from estimation.core.filtering import KalmanFilter as OurFilter
from estimation.core.filtering.alpha_beta import alpha_beta, steady_gains
from estimation.core.filtering.streams import Linear, Stream
from estimation.core.measurements.ranges import Range
from estimation.core.measurements.rows import Viewpoint
from estimation.methods.fusion.checks import consistency, differences, manoeuvring, pulled_apart
from estimation.methods.fusion.trackers import Fusion
from tests.simulate import draw, nees, random_covariances
from tests.traffic import traffic

SOUND = np.zeros((2, 4))


def transition(step):
    return np.kron([[1, step], [0, 1]], np.eye(2))


def disturbance(step, noise):
    return noise * np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], np.eye(2))


def wander(rng, time, noise):
    states = [np.array([0, 0, 100, 50.0])]
    for step in np.diff(time):
        states.append(rng.multivariate_normal(transition(step) @ states[-1], disturbance(step, noise)))
    return np.array(states)


def fusion(fixes, target, noise=None, smooth=False):
    return Fusion(
        fixes,
        target,
        np.zeros((3, 2, 2)),
        np.zeros(0),
        process_noise=noise,
        reject_outliers=True,
        smooth=smooth,
    )


def test_filter_and_smoother_match_filterpy_to_a_millionth_of_a_sigma(rng):
    time = np.cumsum(rng.choice([0, 0.3, 4, 60], 200))
    errors, steps = 100 * random_covariances(rng, 200), np.diff(time, prepend=time[0])
    points = wander(rng, time, 2.0)[:, :2] + draw(rng, errors)
    peer = KalmanFilter(dim_x=4, dim_z=2)
    peer.x, peer.P, peer.H = np.array([5.0, -5, 80, 0]), 1e4 * random_covariances(rng, 1, 4)[0], np.eye(4)[:2]
    prior = {"prior_state": peer.x.copy(), "prior_covariance": peer.P.copy()}
    model = {"Fs": [transition(step) for step in steps], "Qs": [disturbance(step, 2.0) for step in steps]}
    filtered = peer.batch_filter(points, Rs=list(errors), **model)[:2]
    for smooth, (states, covariances) in (
        (False, filtered),
        (True, peer.rts_smoother(*filtered, **model)[:2]),
    ):
        ours = filter_track(Fixes.from_positions(time, points, errors), 2.0, smooth=smooth, **prior)
        sigmas = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        assert np.abs((ours.state - states) / sigmas).max() < 1e-6
        assert np.abs((ours.covariance - covariances) / sigmas[:, :, None] / sigmas[:, None, :]).max() < 1e-6


@pytest.mark.parametrize(("size", "channels"), [(1, 1), (3, 4), (7, 3)])
def test_the_public_steps_match_filterpy_for_any_model(size, channels, rng):
    peer = KalmanFilter(dim_x=size, dim_z=channels)
    peer.x, peer.P = rng.normal(size=size), random_covariances(rng, 1, size)[0]
    ours = OurFilter(peer.x, peer.P)
    for _ in range(20):
        matrix, kick = rng.normal(0, 0.5, (size, size)), rng.normal(size=size)
        peer.predict(F=matrix, Q=np.outer(kick, kick))
        ours.predict(matrix, np.outer(kick, kick))
        measured, jacobian = rng.normal(size=channels), rng.normal(size=(channels, size))
        errors = random_covariances(rng, 1, channels)[0]
        peer.update(measured, errors, jacobian)
        innovation = ours.update(measured, jacobian, errors)
        np.testing.assert_allclose(ours.state, peer.x, atol=1e-9)
        np.testing.assert_allclose(ours.covariance, peer.P, atol=1e-9)
        assert innovation @ innovation == pytest.approx(peer.mahalanobis**2)


def test_the_public_update_skips_what_was_not_measured_and_takes_a_nonlinear_prediction():
    kalman = OurFilter([3, 4], np.eye(2))
    prior = kalman.state
    assert np.isnan(kalman.update([np.nan], [[1, 0]], [[1]])).all()
    innovation = kalman.update([np.nan, 27], [[1, 0], [6, 8]], [[1, 3], [3, 100]], predicted=[3, 25])
    np.testing.assert_allclose(innovation, [np.nan, 2 / 200**0.5])
    np.testing.assert_allclose([prior, kalman.state], [[3, 4], [3.06, 4.08]])
    with pytest.raises(ValueError, match="process_noise is not positive semi-definite"):
        kalman.predict(np.eye(2), -np.eye(2))
    with pytest.raises(ValueError, match="jacobian must have shape"):
        kalman.update([1], [[1, 0, 0]], [[1]])


@pytest.mark.parametrize(
    ("axes", "time_constants", "reach"), [(1, (3.0, 40.0), 4), (3, (), 6), (2, (7.0,), 2)]
)
def test_a_state_of_any_size_matches_dense_generalised_least_squares(axes, time_constants, reach, rng):
    count, size, noise = 25, 2 * axes + len(time_constants), 0.5
    time = np.cumsum(rng.choice([0, 0.5, 2], count))
    measured, used = rng.random((count, 3)) < 0.7, rng.random(count) < 0.9
    jacobian = rng.normal(size=(count, 3, reach)) * measured[:, :, None]
    observed = rng.normal(size=(count, 3, 2)) * measured[:, :, None]
    # The covariance of all states at once, from each process's own covariance function.
    early, late = np.minimum.outer(time, time) - time[0], np.maximum.outer(time, time) - time[0]
    prior = np.zeros((count, size, count, size))
    cross = early**2 / 2 + early * np.maximum(np.subtract.outer(time, time), 0)
    for axis in range(axes):
        since = time - time[0]
        prior[:, axis, :, axis] = 1 + np.outer(since, since) + noise * early**2 * (3 * late - early) / 6
        prior[:, axis, :, axes + axis] = since[:, None] + noise * cross
        prior[:, axes + axis, :, axis] = prior[:, axis, :, axes + axis].T
        prior[:, axes + axis, :, axes + axis] = 1 + noise * early
    for index, time_constant in enumerate(time_constants, 2 * axes):
        prior[:, index, :, index] = np.exp((early - late) / time_constant)
    prior = prior.reshape(count * size, -1)
    design = block_diag(*np.pad(jacobian * used[:, None, None], [(0, 0), (0, 0), (0, size - reach)]))
    gain = np.linalg.solve(design @ prior @ design.T + np.eye(3 * count), design @ prior).T
    covariance = np.einsum("ninj->nij", (prior - gain @ design @ prior).reshape(count, size, count, size))

    found = Stream.of(time, np.zeros(count, dtype=int)).filter(
        Linear(observed, jacobian, axes, time_constants),
        used,
        np.full(count, noise),
        smooth=True,
        prior=(0.0, np.eye(size)),
    )
    expected = (gain @ observed.reshape(-1, 2)).reshape(count, size, 2)
    np.testing.assert_allclose(found.state.swapaxes(1, 2), expected, atol=1e-8)
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-8)


def test_a_huge_prior_and_tiny_noise_match_exact_arithmetic():
    """Here the usual form of the filter loses every digit."""
    time, variance = [0, 0, 1, 2, 2, 100_000, 100_001], Fraction(1, 10**8)
    position, cross, velocity, expected = Fraction(10**16), Fraction(0), Fraction(10**10), []
    for step in np.diff(time, prepend=0).tolist():
        position, cross = position + 2 * step * cross + step**2 * velocity, cross + step * velocity
        total = position + variance
        position, cross, velocity = (
            position * variance / total,
            cross * variance / total,
            velocity - cross**2 / total,
        )
        expected.append([float(position), float(velocity)])
    result = filter_track(Fixes.from_positions(time, np.zeros((7, 2)), 1e-8 * np.eye(2)), 0.0)
    np.testing.assert_allclose(result.covariance[:, [0, 2], [0, 2]], expected, rtol=1e-6)


@given(
    st.integers(0, 2**32), st.sampled_from([0, 1e-12, 1, 1e6]), st.sampled_from([1e-5, 1, 1e4]), st.booleans()
)
def test_covariances_stay_symmetric_and_positive_under_abuse(seed, noise, sigma, smooth):
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.choice([0, 1e-3, 1, 1e6], 60))
    result = filter_track(
        Fixes.from_positions(time, rng.normal(0, sigma, (60, 2)), sigma**2 * random_covariances(rng, 60)),
        noise,
        smooth=smooth,
    )
    assert np.isfinite(result.state).all()
    assert np.array_equal(result.covariance, result.covariance.transpose(0, 2, 1))
    # A triangular root with a positive diagonal is what it means to be positive definite.
    assert np.array_equal(result.root, np.tril(result.root))
    assert (np.diagonal(result.root, axis1=1, axis2=2) > 0).all()


@given(st.integers(0, 2**32), st.floats(0, 6.28))
def test_bearings_across_north_filter_like_any_others(seed, turn):
    rng, time = np.random.default_rng(seed), np.arange(0.0, 100, 2)
    east, north = 100 * (time - 50), np.full(50, 2e4)
    distance, azimuth = rng.normal(np.hypot(east, north), 20), rng.normal(np.arctan2(east, north), 2e-3)
    across, turned = (
        filter_track(Fixes.from_polar(time, [0, 0], distance, (azimuth + each) % (2 * np.pi), 20, 2e-3), 1.0)
        for each in (0, turn)
    )
    np.testing.assert_allclose(
        np.hypot(*across.state[2:, 2:].T), np.hypot(*turned.state[2:, 2:].T), rtol=1e-6
    )
    assert np.hypot(*across.state[-1, 2:]) == pytest.approx(100, abs=15)


@pytest.mark.parametrize("noise", [0.01, 5.0])
def test_process_noise_is_recovered_and_the_tuned_filter_is_consistent(noise, rng):
    time = np.arange(0.0, 800, 4)
    truth = np.concatenate([wander(rng, time, noise) for _ in range(60)])
    fixes = Fixes.from_positions(np.tile(time, 60), rng.normal(truth[:, :2], 30), 900 * np.eye(2))
    for smooth in (False, True):
        result = fusion(fixes, np.repeat(np.arange(60), 200), smooth=smooth)
        assert noise / 2 < np.median(result.noise) < 2.5 * noise
        assert (
            0.93
            <= np.mean(
                nees((result.fused.state - truth)[:, :2], result.fused.covariance[:, :2, :2]) <= 5.9915
            )
            <= 0.97
        )
    assert np.nanmean(result.fused.innovation**2) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("variance", [9.0, np.nan])
def test_a_third_channel_in_some_rows_is_used_and_counted(variance, rng):
    time, count = np.arange(0.0, 400, 2), 200 * 40
    truth = np.concatenate([wander(rng, time, 0.1) for _ in range(40)])
    distance = rng.normal(np.hypot(truth[:, 0], truth[:, 1] + 5e4), 3)
    distance[rng.random(count) < 0.4] = np.nan
    beacon = Viewpoint(
        np.tile([0, 5e4, 0], (count, 1)), np.tile(np.eye(3, 2), (count, 1, 1)), np.zeros((count, 3))
    )
    plain = Fixes.from_positions(np.tile(time, 40), rng.normal(truth[:, :2], 30), 900 * np.eye(2))
    fixes, target = (
        plain.with_extra({Range: (distance, np.full(count, variance))}, beacon),
        np.arange(count) // 200,
    )
    result = fusion(fixes, target, noise=0.1)
    errors = (result.fused.state - truth)[:, :2]
    assert 0.93 <= np.mean(nees(errors, result.fused.covariance[:, :2, :2]) <= 5.9915) <= 0.97
    assert errors.std() < 0.85 * (fusion(plain, target, noise=0.1).fused.state - truth)[:, :2].std()
    test = consistency(result, [result.fused], 0.95)
    assert (test["nis"].mean(), test["dof"].mean()) == pytest.approx((2.6, 2.6), abs=0.1)
    assert not test["poor_fit"].any()


@pytest.mark.parametrize("turn_rate", [0, 1, 3])
def test_tuned_trackers_are_honest_in_turns_and_no_turn_passes_for_a_bias(turn_rate, rng):
    fixes, target, truth = traffic(rng, SOUND, targets=200, duration=180, turn_rate=turn_rate)
    result = fusion(fixes, target)
    for tracker in (*result.trackers.values(), result.fused):
        errors = (tracker.state - truth[tracker.stream.rows])[tracker.updated, :2]
        assert np.mean(nees(errors, tracker.covariance[tracker.updated, :2, :2]) <= 5.9915) >= 0.94
    rows, statistic = differences(result)[0, 1]
    assert len(rows) > 0.85 * len(fixes)
    rate = np.mean(statistic > 5.9915)
    assert rate <= 0.06
    assert turn_rate or rate >= 0.03
    assert not pulled_apart(result, ~manoeuvring(result))
    assert result.tuning.kept.all()


def test_a_turn_beyond_the_given_noise_is_marked(rng):
    fixes, target, _ = traffic(rng, SOUND, targets=100, duration=240, turn_rate=2)
    result = fusion(fixes, target, noise=1.0)
    (rows, statistic), marked = differences(result)[0, 1], manoeuvring(result)
    assert np.mean(statistic[marked[rows]] > 5.9915) > 0.4
    assert np.mean(statistic[~marked[rows]] > 5.9915) <= 0.05
    assert not pulled_apart(result, ~marked)
    assert np.mean(~result.tuning.kept) < 0.01
    assert manoeuvring(fusion(*traffic(rng, SOUND, targets=100)[:2], noise=1.0)).mean() < 0.01


def test_a_bias_is_neither_tuned_away_nor_taken_for_a_turn(rng):
    fixes, target, _ = traffic(rng, [[0, 0, 0, 0], [np.radians(0.3), 0, 0, 0]], targets=3)
    result = fusion(fixes, target)
    assert np.mean(differences(result)[0, 1][1] > 5.9915) > 0.8
    assert not manoeuvring(result).any()
    assert pulled_apart(result, ~manoeuvring(result))


def test_alpha_beta_settles_to_the_kalman_filter_that_its_gains_come_from(rng):
    points, ones = rng.normal(size=(300, 2)), np.ones(300)
    peer = KalmanFilter(dim_x=2, dim_z=1)
    # Kalata's gains are for an acceleration that is constant over each step, here of variance q/Δt.
    peer.F, peer.H, peer.Q, peer.R = (
        np.array([[1, 2.0], [0, 1]]),
        np.array([[1.0, 0]]),
        0.05 * np.full((2, 2), 4.0),
        np.array([[9.0]]),
    )
    expected = peer.batch_filter(points[:, 0])[0][-1].ravel()
    gains = steady_gains(0.1 * ones, 9 * ones, 2 * ones)
    states = alpha_beta(2 * np.arange(300.0), np.arange(300) == 0, points, *gains, 2 * ones)
    np.testing.assert_allclose(states[-1, [0, 2]], expected, rtol=1e-9)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from estimation import (
    EstimationError,
    Kepler,
    Moments,
    NumericalDynamics,
    UniformField,
    fit_cloud,
    member_moment,
)
from estimation.methods.cloud.backtest import Backtest
from estimation.methods.cloud.linear import observable
from estimation.methods.cloud.members import aligned
from tests.clouds import GM, PULSES, RADIUS, orbit_members, thesis_moments, thesis_truth, true_moments

FALLING, GRAVITY = UniformField([-10]), np.array([0.3, -0.2, -9.8])
ORBIT_TIMES = np.append(np.linspace(300, 5000, 48), 7000)
ALGORITHMS = ("batch", "bayes", "kalman")


def thrown(rng, time, count=40, size=30.0):
    """Positions (times, members, 3) in a uniform field, with position and velocity correlated."""
    start = size * rng.normal(size=(count, 3))
    velocity = [100, 20, 900] + rng.normal(size=(count, 3)) * [5, 3, 1] + start @ rng.normal(size=(3, 3)) / 20
    return [2e4, 3e5, 1e5] + start + time[:, None, None] * velocity + time[:, None, None] ** 2 / 2 * GRAVITY


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_the_thesis_table():
    rng, following, errors, times = np.random.default_rng(1), PULSES[-1] + 3, [], []
    models = [{}, *({"model": "released", "release_time": time} for time in (0, 25, -25))]
    for _ in range(400):
        moments = thesis_moments(rng)
        predicted = [
            fit_cloud(moments, FALLING, weighting="equal", **model).predict(following).scm.item()
            for model in models
        ]
        errors.append(
            np.array(
                [
                    moments.scm[-1].item() / thesis_truth(PULSES[-1])[1],
                    *(predicted / thesis_truth(following)[1]),
                ]
            )
            - 1
        )
        fit = fit_cloud(moments, FALLING, model="released", weighting="equal")
        low, high = fit.release_interval()
        times.append(
            [
                fit.release.time,
                low < 0 < high,
                fit.p_value < 0.01,
                (moments.scm.ravel() / thesis_truth(PULSES)[1] - 1).var(),
            ]
        )
    (time, held, warned, variance), rms = np.transpose(times), np.sqrt(np.mean(np.square(errors), axis=0))
    # Two RMS figures of 400 runs differ by 5% at one sigma.
    assert [np.sqrt(variance.mean()), *rms[1:3], np.sqrt(np.mean(time**2))] == pytest.approx(
        [0.037, 0.012, 0.0057, 4.5], rel=0.13
    )
    assert np.mean(errors, axis=0)[3:] == pytest.approx([0.027, -0.028], abs=0.002)
    assert 0.92 <= held.mean() <= 0.98
    assert warned.mean() <= 0.02


@pytest.mark.parametrize(
    "model",
    [{}, {"model": "released"}, {"model": "released", "release_position": [2e5]}, {"memory": 60}],
    ids=str,
)
def test_minimum_variance_limits_hold_on_the_thesis_example(model):
    rng, held = np.random.default_rng(2), []
    for _ in range(400):
        fit = fit_cloud(thesis_moments(rng, PULSES[::2]), FALLING, **model)
        found, (centroid, scm), (low, high) = fit.predict(420), thesis_truth(420), fit.release_interval()
        held.append(
            [
                abs(found.centroid - centroid).item() < found.centroid_margin(0.95).item(),
                abs(found.scm - scm).item() < found.scm_margin(0.95).item(),
                low < 0 < high,
            ]
        )
    share = np.mean(held, axis=0)[: 2 + ("model" in model)]
    assert ((share >= 0.92) & (share <= 0.98)).all(), share


@pytest.mark.parametrize(("stated", "epochs"), [(True, 12), (False, 7), (False, 40)])
def test_limits_hold_for_members_with_noise(stated, epochs):
    rng, time, held, warned = np.random.default_rng(3), np.append(np.linspace(10, 100, epochs), 130), [], []
    positions, sigmas = thrown(rng, time, 12), np.array([2, 2, 5.0])
    centroid, scm = (each[-1] for each in true_moments(positions))
    for _ in range(300):
        seen = [
            member_moment(rng.normal(each, sigmas), covariance=np.diag(sigmas**2) if stated else None)
            for each in positions[:-1]
        ]
        fit = fit_cloud(Moments.from_epochs(time[:-1], seen), UniformField(GRAVITY))
        found, sizes = fit.predict(130), np.sqrt(np.linalg.eigvalsh(scm))[::-1]
        _, low, high = found.sizes(0.95)
        held.append(
            [
                np.mean(abs(found.centroid - centroid) < found.centroid_margin(0.95)),
                np.mean(abs(found.scm - scm) < found.scm_margin(0.95)),
                np.mean((low < sizes) & (sizes < high)),
            ]
        )
        warned.append(fit.p_value < 0.01 or fit.rejected.any())
    assert np.mean(held, axis=0) == pytest.approx(0.95, abs=0.025)
    assert np.mean(warned) <= 0.02


@pytest.mark.parametrize("weighting", ["equal", "variance"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_exact_members_in_a_uniform_field_give_their_true_moments(algorithm, weighting, rng):
    time = np.append(np.sort(rng.uniform(0, 100, 12)), 170)
    for size, model in ((30, "general"), (0, "released")):
        centroid, scm = true_moments(thrown(rng, time, size=size), rng.uniform(size=40))
        fit = fit_cloud(
            Moments.of(time[:-1], centroid[:-1], scm[:-1]),
            UniformField(GRAVITY),
            model=model,
            algorithm=algorithm,
            weighting=weighting,
        )
        found = fit.predict(170)
        np.testing.assert_allclose(found.centroid[0], centroid[-1], rtol=0, atol=1e-6)
        np.testing.assert_allclose(found.scm[0], scm[-1], rtol=1e-6)
        assert not fit.p_value < 0.01
    assert fit.release.time == pytest.approx(0, abs=1e-5)
    np.testing.assert_allclose(fit.release.velocity_scm, scm[-1] / 170**2, rtol=1e-6)


@pytest.mark.parametrize("memory", [None, 40])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_equal_weights_give_the_textbook_polynomial_fit(algorithm, memory, rng):
    moments = thesis_moments(rng)
    found = fit_cloud(moments, FALLING, weighting="equal", algorithm=algorithm, memory=memory).predict(400)
    weights = np.exp((PULSES - PULSES[-1]) / (memory or np.inf) / 2)
    line = np.polyfit(PULSES, moments.centroid[:, 0] + 5 * PULSES**2, 1, w=weights)
    assert found.centroid.item() == pytest.approx(np.polyval(line, 400) - 5 * 400**2, rel=1e-10)
    assert found.scm.item() == pytest.approx(
        np.polyval(np.polyfit(PULSES, moments.scm.ravel(), 2, w=weights), 400), rel=1e-9
    )


def test_one_step_predictions_are_fits_to_the_epochs_before(rng):
    moments = thesis_moments(rng)
    backtest = Backtest(fit_cloud(moments, FALLING, weighting="equal", memory=50), 50)
    for time in (None, 25.0):
        steps, model = (
            backtest.steps(time),
            {} if time is None else {"model": "released", "release_time": time},
        )
        for index in (8, -1):
            epoch = steps.epochs[index]
            alone = fit_cloud(
                moments.take(np.arange(60) < epoch), FALLING, weighting="equal", memory=50, **model
            ).predict(PULSES[epoch])
            assert (steps.centroid[index].item(), steps.scm[index].item()) == pytest.approx(
                (alone.centroid.item(), alone.scm.item()), rel=1e-8
            )


def test_a_uniform_field_hides_three_states_and_an_orbit_none(rng):
    time = ORBIT_TIMES[:-1]
    for dynamics, positions, rank in (
        (UniformField(GRAVITY), thrown(rng, time), 18),
        (Kepler(), orbit_members(rng, time)[0], 21),
    ):
        factor = fit_cloud(Moments.of(time, *true_moments(positions)), dynamics)._problem.factor
        assert observable(factor[:, :-1]).shape[1] == 6 + rank


def newton(_, position, __):
    return -GM * position / np.linalg.norm(position) ** 3


@pytest.mark.parametrize("speed", [0.6, 1, 2**0.5, 1.8])
def test_the_closed_form_orbit_and_its_transition_match_integration(speed):
    state, time = (
        np.array([RADIUS, 2e5, -1e5, 300, *(speed * np.sqrt(GM / RADIUS) * np.array([0.8, 0.6]))]),
        np.array([-4000, -1, 0, 50, 9000.0]),
    )
    (states, transitions), (expected, differenced) = (
        each.flow(0, state)(time) for each in (Kepler(), NumericalDynamics(newton))
    )
    np.testing.assert_allclose(states, expected, rtol=1e-7, atol=0.05)
    for one, other in zip(transitions, differenced, strict=True):
        assert relative_error(one, other) < 1e-4


@pytest.mark.parametrize("weighting", ["equal", "variance"])
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"algorithm": "kalman"},
        {"model": "released"},
        {"model": "released", "release_position": [RADIUS, 0, 0]},
    ],
    ids=str,
)
def test_a_release_in_low_orbit(model, weighting, rng):
    positions, velocities = orbit_members(rng, ORBIT_TIMES)
    centroid, scm = true_moments(positions)
    fit = fit_cloud(
        Moments.of(ORBIT_TIMES[:-1], centroid[:-1], scm[:-1]), Kepler(), weighting=weighting, **model
    )
    found = fit.predict(7000)
    assert relative_error(found.scm[0], scm[-1]) < 0.02
    assert (abs(found.centroid - centroid[-1]) < found.centroid_margin(0.95)).all()
    assert (abs(found.scm - scm[-1]) < found.scm_margin(0.95)).all()
    assert fit.p_value > 0.01
    if fit.release:
        low, high = fit.release_interval()
        assert abs(fit.release.time) < 10
        assert low < 0 < high
        assert relative_error(fit.release.velocity_scm, np.cov(velocities.T, bias=True)) < 0.02
        assert (
            abs(fit.release.velocity - velocities.mean(axis=0))
            < 3 * np.sqrt(np.diag(fit.release.state_covariance))[3:]
        ).all()


@pytest.mark.parametrize(
    "time", [np.arange(1, 9) * 2500.0, 9000 + np.arange(30) * 120.0], ids=["sparse", "late"]
)
def test_an_orbit_is_found_from_sparse_or_late_epochs(time, rng):
    fit = fit_cloud(Moments.of(time, *true_moments(orbit_members(rng, time)[0])), Kepler(), model="released")
    low, high = fit.release_interval()
    assert -100 < low < 0 < high < 100


def test_any_dynamics_will_do_through_a_numerical_transition(rng):
    time, velocities = np.append(np.linspace(2, 12, 15), 20), [50, 80] + 4 * rng.normal(size=(30, 2))
    # Under gravity and linear drag.
    slowed, terminal = 8 * -np.expm1(-time / 8)[:, None, None], np.array([0, -9.8 * 8])
    centroid, scm = true_moments(terminal * time[:, None, None] + (velocities - terminal) * slowed)
    drag = NumericalDynamics(lambda _, __, velocity: [0, -9.8] - velocity / 8)
    for model in ("general", "released"):
        fit = fit_cloud(Moments.of(time[:-1], centroid[:-1], scm[:-1]), drag, model=model)
        assert relative_error(fit.predict(20).scm[0], scm[-1]) < 1e-5
        assert not fit.p_value < 0.01
    assert fit.release.time == pytest.approx(0, abs=1e-3)


def test_staggered_members_are_placed_on_their_own_orbits(rng):
    fine = np.arange(200, 4000, 20.0)
    positions = orbit_members(rng, fine, count=6)[0]
    member, step = np.nonzero((np.arange(len(fine)) + 2 * np.arange(6)[:, None]) % 12 == 0)
    grid = aligned(fine[step], member, positions[step, member], Kepler(), None)
    whole = grid.present.all(axis=1)
    assert whole.sum() >= 14
    # A straight line between fixes 240 s apart would be 60 km off, and the cloud is 10 km long.
    np.testing.assert_allclose(
        grid.points[whole], positions[np.searchsorted(fine, grid.time[whole])], atol=10
    )


@given(
    st.integers(0, 1000), st.floats(-1e6, 1e6), st.floats(0.01, 100), st.sampled_from(["general", "released"])
)
def test_turning_shifting_and_scaling_the_data_do_the_same_to_the_prediction(seed, delay, scale, model):
    rng, time = np.random.default_rng(seed), np.linspace(20, 100, 9)
    turn, seen = scale * Rotation.random(rng=rng).as_matrix(), rng.normal(thrown(rng, time, 15, size=0), 1)

    def predicted(points, lag, field, sigma):
        moments = Moments.from_epochs(
            time + lag, [member_moment(each, covariance=sigma**2 * np.eye(3)) for each in points]
        )
        return fit_cloud(moments, UniformField(field), model=model).predict(130 + lag)

    plain, moved = (
        predicted(seen, 0, GRAVITY, 1),
        predicted(seen @ turn.T + 5e6, delay, turn @ GRAVITY, scale),
    )
    np.testing.assert_allclose(moved.centroid, plain.centroid @ turn.T + 5e6, atol=1e-3 * scale)
    assert relative_error(moved.scm, turn @ plain.scm @ turn.T) < 1e-5
    assert relative_error(moved.centroid_covariance, turn @ plain.centroid_covariance @ turn.T) < 1e-3


def test_an_indefinite_prediction_is_made_valid_and_says_so():
    time = np.arange(6.0)
    found = fit_cloud(
        Moments.of(time, np.zeros((6, 2)), [np.diag([50 - each**2, 9]) for each in time])
    ).predict([5, 9])
    assert found.made_psd.tolist() == [False, True]
    np.testing.assert_allclose(found.scm, [np.diag([25, 9]), np.diag([0, 9])], atol=1e-6)
    assert np.linalg.eigvalsh(found.scm).min() >= 0


def test_a_wild_epoch_is_rejected_and_wrong_dynamics_are_not_passed_off_as_that(rng):
    moments = thesis_moments(rng)
    moments.centroid[20] += 2e4
    assert np.flatnonzero(fit_cloud(moments, FALLING).rejected).tolist() == [20]
    assert fit_cloud(moments, FALLING, reject_outliers=False).p_value < 0.01
    wrong = fit_cloud(thesis_moments(rng), UniformField([-9]))
    assert (wrong.p_value < 0.01, wrong.rejected.any()) == (True, False)
    assert fit_cloud(thesis_moments(rng), FALLING, model="released", release_time=40).p_value < 0.01


def test_a_cloud_that_does_not_grow_bounds_no_release(rng):
    time = np.arange(20.0)
    fit = fit_cloud(Moments.of(time, rng.normal(size=20), rng.normal(100, 1, 20)), model="released")
    assert fit.release_interval()[0] == -np.inf


@pytest.mark.parametrize(
    ("model", "needed"), [({}, 3), ({"model": "released"}, 2), ({"model": "released", "release_time": 0}, 2)]
)
def test_too_few_epochs_are_refused_with_the_number_needed(model, needed, rng):
    with pytest.raises(EstimationError, match=f"at least {needed} epochs"):
        fit_cloud(thesis_moments(rng, PULSES[: needed - 1]), FALLING, **model)
    assert np.isfinite(
        fit_cloud(thesis_moments(rng, PULSES[::20][:needed]), FALLING, **model).predict(400).scm_covariance
    ).all()


def test_one_epoch_is_enough_when_the_time_and_place_are_known(rng):
    fit = fit_cloud(
        thesis_moments(rng, PULSES[:1]), FALLING, model="released", release_time=0, release_position=[2e5]
    )
    assert fit.release.velocity.item() == pytest.approx(
        3e3, abs=4 * np.sqrt(fit.release.state_covariance[1, 1])
    )

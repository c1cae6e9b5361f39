from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from estimation import TERMS, EstimationError, Fixes, ProcessNoise, estimate_biases, recursive_biases
from tests.traffic import SIGMA_AZIMUTH, SIGMA_RANGE, SITES, traffic

BOTH = ["azimuth", "range"]
# The first radar is sound, which shows the test's false-alarm rate.
BIASES = np.array([[0, 0, 0, 0], [-5e-3, 60, 0, 0]])


def straight_flights(fixes, target):
    """Whitened residuals for azimuth and range biases of two radars, then a straight line for each target."""
    elapsed = fixes.time - (np.bincount(target, fixes.time) / np.bincount(target))[target]

    def misses(parameters):
        bias, state = parameters[:4].reshape(2, 2)[fixes.sensor], parameters[4:].reshape(-1, 4)[target]
        east, north = (state[:, :2] + elapsed[:, None] * state[:, 2:] - fixes.site).T
        turn = np.angle(np.exp(1j * (np.arctan2(east, north) + bias[:, 0] - fixes.value[:, 1])))
        return np.concatenate(
            [turn / SIGMA_AZIMUTH, (np.hypot(east, north) + bias[:, 1] - fixes.value[:, 0]) / SIGMA_RANGE]
        )

    lines = [
        np.polyfit(elapsed[target == each], fixes.points[target == each], 1)[::-1].ravel()
        for each in np.unique(target)
    ]
    peer = least_squares(
        misses, np.concatenate([np.zeros(4), *lines]), x_scale="jac", jac="3-point", xtol=1e-14, ftol=1e-14
    )
    return peer.x[:4], np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)))[:4]


def test_with_no_process_noise_it_is_the_dense_maximum_likelihood_fit(rng):
    fixes, target, _ = traffic(rng, BIASES)
    (estimate, sigma), found = (
        straight_flights(fixes, target),
        estimate_biases(fixes, target, BOTH, process_noise=0),
    )
    assert np.abs((found.estimate[:, :2].ravel() - estimate) / sigma).max() < 1e-3
    np.testing.assert_allclose(found.bound[:, :2].ravel(), sigma, rtol=1e-4)


def test_with_process_noise_and_a_site_error_it_is_dense_generalised_least_squares(rng):
    time, sensor = np.sort(rng.uniform(0, 100, 40)), np.arange(40) % 2
    points = rng.normal(np.outer(time - 0.4 * sensor, [200, 50]), 3)
    common = np.array([np.zeros((2, 2)), [[900, 0], [0, 400]]])
    found = estimate_biases(
        Fixes.from_positions(time, points, 9 * np.eye(2), sensor),
        0,
        ["time"],
        reference=0,
        process_noise=1e-3,
        site_covariance=common,
    )
    early, late = np.minimum.outer(time, time), np.maximum.outer(time, time)
    total = (
        np.kron(1e-3 * early**2 * (late / 2 - early / 6), np.eye(2))
        + block_diag(*[9 * np.eye(2)] * 40)
        + np.kron(np.outer(sensor, sensor), common[1])
    )
    design = np.column_stack([np.outer(-sensor, [200, 50]).ravel(), np.kron(np.vander(time, 2), np.eye(2))])
    covariance = np.linalg.inv(design.T @ np.linalg.solve(total, design))
    expected, sigma = (
        (covariance @ design.T @ np.linalg.solve(total, points.ravel()))[0],
        np.sqrt(covariance[0, 0]),
    )
    # The peer linearises at the true velocity, and the product at the smoothed one.
    assert found.estimate[1, 3] == pytest.approx(expected, abs=0.05 * sigma)
    assert found.sigma[1, 3] == pytest.approx(sigma, rel=0.01)


def scores(rng, runs, biases=BIASES, terms=BOTH, reference=None, **flights):
    """Errors in sigmas, batch and recursive, for each run and term."""
    batch, recursive = [], []
    for _ in range(runs):
        found = estimate_biases(*traffic(rng, biases, **flights)[:2], terms, reference=reference)
        history = recursive_biases(found, reference=reference)
        batch.append(((found.estimate - biases) / found.sigma)[found.asked])
        recursive.append(((history.estimate[-1] - biases) / history.sigma[-1])[found.asked])
    return np.abs(batch), np.abs(recursive)


def test_straight_flights_are_covered_at_the_cramer_rao_bound(rng):
    """One geometry with fresh noise 1,000 times, so that a single dense bound serves."""
    fixes, target, truth = traffic(rng, BIASES, targets=4, duration=100)
    offset = truth[:, :2] - fixes.site
    exact = np.column_stack([np.hypot(*offset.T), np.arctan2(*offset.T)]) + BIASES[fixes.sensor][:, [1, 0]]
    bound = straight_flights(replace(fixes, value=exact), target)[1]
    runs = [
        estimate_biases(replace(fixes, value=rng.normal(exact, [SIGMA_RANGE, SIGMA_AZIMUTH])), target, BOTH)
        for _ in range(1000)
    ]
    errors, sigmas = np.array(
        [[(run.estimate - BIASES)[:, :2].ravel(), run.sigma[:, :2].ravel()] for run in runs]
    ).transpose(1, 0, 2)
    held = np.abs(errors) < 1.96 * sigmas
    assert 0.93 <= held.mean() <= 0.97
    assert 1 - held[:, :2].mean() == pytest.approx(0.05, abs=0.015)
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=0)), bound, rtol=0.1)
    assert np.mean([run.rejected.any() or min(run.omitted.values()) < 0.002 for run in runs]) <= 0.015


@pytest.mark.parametrize(
    "case",
    [
        {"turn_rate": 3},
        {"targets": 40, "duration": 11, "turn_rate": 3},
        {"turn_rate": 2, "stated": False},
        {
            "biases": np.array([[0, 0, 0, 0], [0.1, 300, 1e-3, 6.5]]),
            "terms": TERMS,
            "reference": 0,
            "turn_rate": 2,
        },
    ],
    ids=["turns", "few plots each, turning", "no stated errors", "all terms, and large"],
)
def test_turning_flights_are_covered_by_both_methods(case, rng):
    for errors in scores(rng, 300, **case):
        assert np.mean(errors < 1.96) >= 0.93
        assert np.sqrt(np.mean(errors**2)) > 0.85


def test_unstated_errors_are_not_absorbed_by_the_turns(rng):
    def sigmas():
        fit = estimate_biases(*traffic(rng, BIASES, turn_rate=2, stated=False)[:2], BOTH)._fit
        return np.sqrt(np.diagonal(fit.tuning.errors.covariance.mean(axis=0)))

    found = np.mean([sigmas() for _ in range(60)], axis=0)
    np.testing.assert_allclose(found, [SIGMA_RANGE, SIGMA_AZIMUTH], rtol=0.04)


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.floats(-0.2, 0.2), st.floats(0, 6.28))
def test_an_added_bias_is_added_to_the_estimate_whatever_the_order_and_bearing(seed, added, turn):
    rng = np.random.default_rng(seed)
    fixes, target, _ = traffic(rng, BIASES, targets=3, turn_rate=1)
    rotation, order = (
        np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]),
        rng.permutation(len(fixes)),
    )
    moved = replace(
        fixes,
        time=fixes.time + 1e6,
        site=fixes.site @ rotation.T,
        value=fixes.value + np.outer(turn + added * fixes.sensor, [0, 1]),
    )
    first, second = (
        estimate_biases(fixes, target, BOTH),
        estimate_biases(moved.take(order), target[order], BOTH),
    )
    assert (
        np.abs((second.estimate - first.estimate - [[0, 0, 0, 0], [added, 0, 0, 0]]) / first.sigma)[
            :, :2
        ].max()
        < 0.05
    )


@pytest.mark.parametrize(
    ("sites", "terms", "lost"),
    [(SITES, TERMS, ["time"]), (0 * SITES, BOTH, BOTH), (0 * SITES, TERMS, TERMS)],
    ids=["a common clock", "radars at one site", "everything at one site"],
)
def test_what_cannot_be_separated_gets_no_number_until_there_is_a_reference(sites, terms, lost, rng):
    fixes, target, _ = traffic(rng, BIASES, targets=20, turn_rate=2, sites=sites)
    free, tied = estimate_biases(fixes, target, terms), estimate_biases(fixes, target, terms, reference=0)
    assert (np.isnan(free.estimate) & free.asked).tolist() == [[term in lost for term in TERMS]] * 2
    assert np.isnan(recursive_biases(free).estimate[-1]).tolist() == np.isnan(free.estimate).tolist()
    assert (np.abs(tied.estimate - BIASES)[tied.asked] < 4 * tied.sigma[tied.asked]).all()
    assert free.applied[1, 0] - free.applied[0, 0] == pytest.approx(-5e-3, abs=4 * tied.sigma[1, 0])


def test_one_target_at_rest_separates_nothing(rng):
    sensor = np.arange(400) % 2
    east, north = (np.array([40e3, 50e3]) - SITES[sensor]).T
    fixes = Fixes.from_polar(
        2.0 * np.arange(400),
        SITES[sensor],
        rng.normal(np.hypot(east, north), 30),
        rng.normal(np.arctan2(east, north), 1e-3),
        30,
        1e-3,
        sensor,
    )
    assert np.isnan(estimate_biases(fixes, 0, BOTH).estimate).all()


@pytest.mark.parametrize("stated", [True, False])
def test_wild_plots_are_rejected_and_leave_the_estimate_alone(stated, rng):
    fixes, target, _ = traffic(rng, BIASES, targets=12, turn_rate=2, stated=stated)
    wild, value = np.sort(rng.choice(len(fixes), 24, replace=False)), fixes.value.copy()
    value[wild] += rng.choice([-1, 1], (24, 2)) * np.where(np.arange(24)[:, None] % 2, [2000, 0], [0, 0.3])
    found, clean = (
        estimate_biases(replace(fixes, value=value), target, BOTH),
        estimate_biases(fixes, target, BOTH),
    )
    assert np.flatnonzero(found.rejected).tolist() == wild.tolist()
    assert np.abs((found.estimate - clean.estimate) / clean.sigma)[:, :2].max() < 0.7


def test_a_term_that_was_not_asked_for_is_noticed(rng):
    found = estimate_biases(*traffic(rng, BIASES, targets=12)[:2])
    assert found.omitted["range"] < 1e-6


def test_targets_that_disagree_widen_the_limits(rng):
    held = []
    for _ in range(100):
        fixes, target, _ = traffic(rng, BIASES, targets=30, duration=60)
        value = fixes.value + np.outer(rng.normal(0, 1e-3, 30)[target] * fixes.sensor, [0, 1])
        found = estimate_biases(replace(fixes, value=value), target, BOTH, reference=0)
        held.append(
            np.abs(found.estimate - BIASES)[1, 0] < 1.96 * np.array([found.sigma[1, 0], found.bound[1, 0]])
        )
    widened, bare = np.mean(held, axis=0)
    assert widened >= 0.88 > 0.8 > bare


def test_the_recursive_filter_on_the_same_model_ends_at_the_batch_estimate(rng):
    found = estimate_biases(*traffic(rng, BIASES, turn_rate=1)[:2], BOTH, process_noise=40)
    history = recursive_biases(found, ProcessNoise((40, 40), adaptive=False))
    assert np.abs((history.estimate[-1] - found.estimate) / found.sigma)[:, :2].max() < 0.1
    np.testing.assert_allclose(history.sigma[-1], found.sigma, rtol=2e-3)
    assert (np.diff(history.sigma[:, :, :2], axis=0) <= 0).all()
    assert not history.collapsed.any()


def test_noise_across_the_path_or_adaptation_carries_the_filter_through_a_turn(rng):
    def error(noise):
        return np.sqrt(
            np.mean(
                [
                    ((recursive_biases(each, noise).estimate[-1] - BIASES) / each.sigma)[:, :2] ** 2
                    for each in found
                ]
            )
        )

    found = [estimate_biases(*traffic(rng, BIASES, targets=3, turn_rate=5)[:2], BOTH) for _ in range(30)]
    along = error(ProcessNoise((400, 0.01), adaptive=False))
    assert error(ProcessNoise((0.01, 400), adaptive=False)) < 1.5 < along / 2
    assert error(ProcessNoise((2, 2))) < error(ProcessNoise((2, 2), adaptive=False)) / 1.5
    jittery = recursive_biases(found[0], ProcessNoise(position=(1e4, 1e4)))
    assert (jittery.sigma[-1] > 1.1 * found[0].sigma)[:, :2].all()


def test_a_drifting_bias_collapses_the_covariance_unless_it_may_wander(rng):
    fixes, target, _ = traffic(rng, np.zeros((2, 4)), targets=20)
    drift = 4e-3 * fixes.time / fixes.time.max()
    found = estimate_biases(
        replace(fixes, value=fixes.value + np.outer(drift * fixes.sensor, [0, 1])), target, reference=0
    )
    assert recursive_biases(found, reference=0).collapsed[1, 0]
    free = recursive_biases(found, ProcessNoise(azimuth=3e-9), reference=0)
    assert not free.collapsed.any()
    assert abs(free.estimate[-1, 1, 0] - 4e-3) < 3 * free.sigma[-1, 1, 0] < 1.5e-3


def test_sensors_that_share_no_target_are_refused(rng):
    fixes, _, _ = traffic(rng, BIASES, targets=1)
    with pytest.raises(EstimationError, match="no target was seen by two"):
        estimate_biases(fixes, fixes.sensor)

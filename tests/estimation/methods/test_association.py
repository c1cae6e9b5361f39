import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import mahalanobis

from estimation import (
    Gaussians,
    SensorPair,
    agreement,
    decision_threshold,
    equal_error_threshold,
    fuse,
    match_reports,
    type_two_bound,
)
from estimation.methods.association import matching
from estimation.methods.association.density import estimate_density
from tests.simulate import draw, nees, random_covariances

FIRST, SECOND = np.array([[4.0, 2.5], [2.5, 2]]), np.array([[1.0, -1.2], [-1.2, 9]])
SPREAD = np.sqrt(np.linalg.det(FIRST + SECOND))
THRESHOLD = decision_threshold(0.05)
RUNS = 20_000  # A rate has a standard error of 0.0035 at most.


def reported(rng, objects, covariance):
    covariances = np.broadcast_to(covariance, (len(objects), 2, 2))
    return Gaussians.of(objects + draw(rng, covariances), covariances)


def seas(rng, crowding, count=80):
    """For each run, the other objects of a Poisson sea about one at the origin."""
    side = np.sqrt(count * SPREAD / crowding)
    objects = rng.uniform(-side / 2, side / 2, (RUNS, 2 * count, 2))
    objects[np.arange(2 * count) >= rng.poisson(count, (RUNS, 1))] = 1e6
    return objects


def test_the_papers_example_and_its_reverse():
    density = 40 / (1e5 * 1852**2)
    sensors = SensorPair.required(0.05, 0.05, density, 3)
    assert sensors.sigma == pytest.approx(2437.92, abs=0.005)
    assert SensorPair(2437.92, 3).beta_bound(0.05, density) == pytest.approx(0.05, abs=1e-6)
    assert sensors.greatest_density(0.05, 0.05) == pytest.approx(density)
    assert equal_error_threshold(sensors.crowding(density)) == pytest.approx(THRESHOLD)


def test_the_statistic_and_fusion_equal_the_textbook_forms(rng):
    first, second = (Gaussians.of(rng.normal(size=(5, 2)), random_covariances(rng, 5)) for _ in range(2))
    tested, fused = agreement(first, second), fuse(first, second)
    for row in range(5):
        one, other = np.linalg.inv(first.covariance[row]), np.linalg.inv(second.covariance[row])
        distance = mahalanobis(
            first.mean[row], second.mean[row], np.linalg.inv(first.covariance[row] + second.covariance[row])
        )
        assert (tested.statistic[row], tested.p_value[row]) == pytest.approx(
            (distance, np.exp(-(distance**2) / 2))
        )
        np.testing.assert_allclose(fused.covariance[row], np.linalg.inv(one + other))
        np.testing.assert_allclose(
            fused.mean[row], np.linalg.solve(one + other, one @ first.mean[row] + other @ second.mean[row])
        )


def test_one_object_is_split_at_rate_alpha_and_fused_ellipses_are_honest(rng):
    first, second = (reported(rng, np.zeros((RUNS, 2)), each) for each in (FIRST, SECOND))
    same = agreement(first, second).statistic <= THRESHOLD
    assert np.mean(~same) == pytest.approx(0.05, abs=0.005)
    fused = fuse(first, second).take(same)
    assert np.mean(nees(fused.mean, fused.covariance) <= 5.9915) == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize("crowding", [0.01, 0.05])
def test_the_bound_is_met_by_nearest_neighbours_and_not_exceeded_by_others(crowding, rng):
    others, runs = seas(rng, crowding), np.arange(RUNS)
    order = np.argsort(np.einsum("rki,ij,rkj->rk", others, np.linalg.inv(FIRST + SECOND), others), axis=1)

    def merged(chosen):
        tested = agreement(
            reported(rng, np.zeros((RUNS, 2)), FIRST), reported(rng, others[runs, chosen], SECOND)
        )
        return np.mean(tested.statistic <= THRESHOLD)

    bound = type_two_bound(THRESHOLD, crowding)
    assert merged(order[:, 0]) == pytest.approx(bound, abs=0.011)
    assert merged(order[:, 1]) < bound - 0.1
    assert merged(np.argmin(np.linalg.norm(others, axis=2), axis=1)) < bound + 0.004


def test_the_best_match_keeps_to_its_own_larger_bound(rng):
    others = seas(rng, 0.05, 30)
    time, others = np.repeat(np.arange(RUNS), others.shape[1]), others.reshape(-1, 2)
    real = others[:, 0] < 1e6
    found = match_reports(
        reported(rng, np.zeros((RUNS, 2)), FIRST),
        reported(rng, others[real], SECOND),
        first_time=np.arange(RUNS),
        second_time=time[real],
    )
    bounds = [type_two_bound(THRESHOLD, 0.05, closest=closest) for closest in (False, True)]
    assert bounds == pytest.approx([0.51, 0.61], abs=0.005)
    assert len(found.first) / RUNS == pytest.approx(bounds[1], abs=0.011)


def dense_pairs(first, second, gaps, tolerance, speed):
    offset = first.mean[:, None] - second.mean
    total = (
        first.covariance[:, None] + second.covariance + ((speed * gaps) ** 2 / 2)[..., None, None] * np.eye(2)
    )
    cost = np.einsum("abi,abij,abj->ab", offset, np.linalg.inv(total), offset)
    cost = np.where(np.abs(gaps) <= tolerance, np.minimum(cost, THRESHOLD**2), THRESHOLD**2)
    return [
        (row, column)
        for row, column in zip(*linear_sum_assignment(cost), strict=True)
        if cost[row, column] < THRESHOLD**2
    ]


@pytest.mark.parametrize("largest_dense", [10**6, 0], ids=["dense groups", "sparse groups"])
@given(seed=st.integers(0, 2**32), side=st.sampled_from([8, 40, 300]), tolerance=st.sampled_from([0, 0.4]))
def test_matching_equals_a_dense_assignment_and_survives_a_linear_map(seed, side, tolerance, largest_dense):
    rng = np.random.default_rng(seed)
    first, second = (
        Gaussians.of(
            rng.uniform(0, side, (count, 2)),
            random_covariances(rng, count) * 10 ** rng.uniform(-2, 2, (count, 1, 1)),
        )
        for count in (90, 120)
    )
    times = [
        rng.integers(0, 2, len(each)) + tolerance * rng.uniform(-1, 1, len(each)) for each in (first, second)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matching, "_LARGEST_DENSE", largest_dense)
        found = match_reports(
            first, second, first_time=times[0], second_time=times[1], tolerance=tolerance, speed=5
        )
    expected = dense_pairs(first, second, np.subtract.outer(*times), tolerance, 5)
    assert list(zip(found.first, found.second, strict=True)) == expected
    if not tolerance:
        shear = np.array([[3.0, 1], [0, 0.5]])
        first, second = (
            Gaussians.of(each.mean @ shear.T + 1e6, shear @ each.covariance @ shear.T)
            for each in (first, second)
        )
        swapped = match_reports(second, first, first_time=times[1], second_time=times[0])
        assert sorted(zip(swapped.second, swapped.first, strict=True)) == expected


def test_the_assignment_is_optimal_where_greed_is_not_and_flags_the_rivals():
    first, second = (
        Gaussians.of([[x, 0] for x in xs], np.eye(2) / 2) for xs in ([0, 1.5, 50], [1, 2.6, 50, 99])
    )
    found = match_reports(first, second)
    assert (found.first.tolist(), found.second.tolist()) == ([0, 1, 2], [0, 1, 2])
    assert found.close_rival.tolist() == [True, True, False]
    assert found.rival[:2] == pytest.approx([0.5, 0.5])


def test_density_is_estimated_for_an_even_sea_and_for_a_lane(rng):
    time = np.repeat(np.arange(20.0), 50)
    assert estimate_density(rng.uniform(0, 100, (1000, 2)), time, 0.5) == pytest.approx(50 / 100**2, rel=0.05)
    lane = np.vstack([rng.uniform(0, [1000, 20], (2000, 2)), rng.uniform(0, 1000, (20, 2))])
    assert estimate_density(lane, np.zeros(len(lane)), 0) == pytest.approx(0.1, rel=0.2)
    assert np.isnan(estimate_density(np.outer(np.arange(9.0), [1, 1]), np.zeros(9), 0))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"covariance\[1\] is not positive definite"):
        Gaussians.of(np.zeros((2, 2)), [np.eye(2), [[1, 2], [2, 1]]])
    with pytest.raises(ValueError, match="alpha must lie"):
        decision_threshold(1)
    with pytest.raises(ValueError, match="sum to 1 or more"):
        SensorPair.required(0.5, 0.5, 1)

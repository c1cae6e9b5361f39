import numpy as np
import pytest
import statsmodels.api as sm
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from estimation import (
    NotConvergedError,
    RankDeficientError,
    iterated_least_squares,
    linear_least_squares,
    propagate,
)
from tests.simulate import random_covariances


@pytest.mark.parametrize("form", ["unit", "variances", "blocks", "full"])
def test_every_form_of_covariance_matches_statsmodels(form, rng):
    design, observed = rng.normal(size=(30, 4)), rng.normal(size=30)
    variances, blocks = rng.uniform(1, 9, 30), random_covariances(rng, 10, 3)
    full = random_covariances(rng, 1, 30)[0]
    given, dense = {
        "unit": (None, np.eye(30)),
        "variances": (variances, np.diag(variances)),
        "blocks": (blocks, block_diag(*blocks)),
        "full": (full, full),
    }[form]
    peer = sm.GLS(observed, design, sigma=dense).fit()
    solution = linear_least_squares(design, observed, given)
    np.testing.assert_allclose(solution.estimate, peer.params, rtol=1e-10)
    np.testing.assert_allclose(solution.covariance, peer.normalized_cov_params, rtol=1e-9)
    assert solution.chi2 == pytest.approx(peer.ssr, rel=1e-10)
    assert solution.dof == 26


def test_rank_deficiency_names_the_parameters_involved(rng):
    design = rng.normal(size=(12, 4))
    design[:, 3] = 1e6 * design[:, 1]
    with pytest.raises(RankDeficientError) as caught:
        linear_least_squares(design, rng.normal(size=12))
    assert (caught.value.rank, caught.value.undetermined) == (3, (1, 3))


def test_fewer_measurements_than_parameters_is_rank_deficient(rng):
    with pytest.raises(RankDeficientError):
        linear_least_squares(rng.normal(size=(2, 3)), [1, 2])


def test_rank_does_not_depend_on_the_units_of_the_parameters(rng):
    design, truth = rng.normal(size=(12, 3)) * [1e-14, 1, 1e14], np.array([1e14, 2, 3e-14])
    np.testing.assert_allclose(linear_least_squares(design, design @ truth).estimate, truth, rtol=1e-10)


@pytest.mark.parametrize(
    ("observed", "covariance", "message"),
    [
        ([1, 2, np.nan, 4], None, r"observed\[2\] is nan"),
        ([1, 2, 3], None, r"observed must have shape \(4\)"),
        ([1, 2, 3, 4], [1, 1, -1, 1], r"covariance\[2\] is not positive definite"),
        ([1, 2, 3, 4], [np.eye(2), [[1, 2], [2, 1]]], r"covariance\[1\] is not positive definite"),
        ([1, 2, 3, 4], [np.eye(2), [[1, 0.5], [0, 1]]], "not symmetric"),
        ([1, 2, 3, 4], np.ones((4, 4)), "not positive definite"),
        ([1, 2, 3, 4], [1, 1], "does not fit 4 measurements"),
    ],
)
def test_bad_arguments_are_named(observed, covariance, message):
    with pytest.raises(ValueError, match=message):
        linear_least_squares(np.vander([1, 2, 3, 4], 2), observed, covariance)


def test_iteration_from_a_poor_start_matches_scipy(rng):
    time = np.linspace(0, 4, 25)
    observed = 3 * np.exp(-0.7 * time) + rng.normal(0, 0.05, 25)

    def linearise(parameters):
        decay = np.exp(-parameters[1] * time)
        return observed - parameters[0] * decay, np.column_stack([decay, -parameters[0] * time * decay])

    solution = iterated_least_squares(linearise, [1, 3], np.full(25, 0.05**2))
    peer = least_squares(lambda p: linearise(p)[0] / 0.05, [3, 0.7], jac="3-point", xtol=1e-14, ftol=1e-14)
    np.testing.assert_allclose(solution.estimate, peer.x, rtol=1e-7)
    np.testing.assert_allclose(solution.covariance, np.linalg.inv(peer.jac.T @ peer.jac), rtol=1e-5)


def test_an_iteration_that_goes_nowhere_says_so():
    with pytest.raises(NotConvergedError):
        iterated_least_squares(lambda p: (np.array([5.0 - p[0]]), np.array([[-1.0]])), [0.0])


def test_propagation_matches_the_sample_covariance_of_mapped_draws(rng):
    covariance, mapping = random_covariances(rng, 1, 3)[0], rng.normal(size=(2, 3))
    draws = rng.multivariate_normal(np.zeros(3), covariance, 200_000) @ mapping.T
    mapped = propagate(mapping, covariance)
    # Sampling error is 0.3% of the largest entry.
    np.testing.assert_allclose(mapped, np.cov(draws.T), atol=0.015 * mapped.max())

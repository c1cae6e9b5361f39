"""The corners of the allowed ranges, against each distribution's definition summed term by term."""

import itertools

import numpy as np
import pytest
from scipy import special

from estimation.methods.thresholds import ChiSquare, FisherF, StudentT, threshold_test

DOFS = (1, 10, 1e6)
CORNERS = [
    *itertools.starmap(StudentT, itertools.product(DOFS, (-100, 100))),
    *itertools.starmap(ChiSquare, itertools.product(DOFS, (1e5,))),
    *itertools.starmap(FisherF, itertools.product(DOFS, DOFS, (1e5,))),
]


def mean(values, log_weights):
    weights = np.exp(log_weights - log_weights.max())
    return np.sum(values * weights) / weights.sum()


def tail(of, x, upper):
    if isinstance(of, StudentT):
        # Over u = ln S, where T = (Z + δ)/S.
        u = np.linspace(-120 / of.dof - 15 / of.dof**0.5, min(15 / of.dof**0.5, 4), 400_001)
        z = x * np.exp(u) - of.noncentrality
        return mean(special.ndtr(-z if upper else z), of.dof * (u - np.expm1(2 * u) / 2))
    # Over the Poisson count of extra pairs of degrees of freedom.
    count = np.arange(max(round(of.noncentrality / 2) - 5000, 0), round(of.noncentrality / 2) + 5000)
    weights, half = (
        special.xlogy(count, of.noncentrality / 2) - special.gammaln(count + 1),
        of.dof / 2 + count,
    )
    if isinstance(of, ChiSquare):
        return mean((special.gammaincc if upper else special.gammainc)(half, x / 2), weights)
    rest = of.denominator_dof / (of.denominator_dof + of.dof * x)
    return mean((special.betainc if upper else special.betaincc)(of.denominator_dof / 2, half, rest), weights)


@pytest.mark.parametrize("null", CORNERS, ids=str)
@pytest.mark.parametrize("alpha", [0.05, 1e-9, 1e-39])
def test_critical_values_and_power_keep_six_digits_at_the_limits(null, alpha):
    test = threshold_test(null, alpha, "two-sided", alternative=0.98 * null.noncentrality)
    sides = (test.lower, False), (test.upper, True)
    assert [tail(null, *side) for side in sides] == pytest.approx([alpha / 2] * 2, rel=1e-6, abs=0)
    assert test.power == pytest.approx(sum(tail(test.alternative, *side) for side in sides), rel=1e-6, abs=0)

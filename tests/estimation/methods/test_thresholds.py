import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation.methods.thresholds import (
    Binomial,
    ChiSquare,
    FisherF,
    Normal,
    StudentT,
    ThresholdError,
    threshold_test,
)

TAILS = ["upper", "lower", "two-sided"]


def close(value):
    """Six digits, however small the value is."""
    return pytest.approx(value, rel=1e-6, abs=0)


def phi(z):
    return math.erfc(-z / math.sqrt(2)) / 2


@pytest.mark.parametrize(
    ("null", "alpha", "tail", "lower", "upper"),
    [
        (Normal(), 0.05, "two-sided", -1.960, 1.960),
        (Normal(), 0.001, "lower", -3.090, None),
        (ChiSquare(1), 0.05, "upper", None, 3.841),
        (ChiSquare(10), 0.05, "two-sided", 3.247, 20.483),
        (ChiSquare(100), 0.01, "upper", None, 135.807),
        (StudentT(1), 0.05, "two-sided", -12.706, 12.706),
        (StudentT(10), 0.01, "upper", None, 2.764),
        (FisherF(3, 10), 0.05, "upper", None, 3.708),
        (FisherF(5, 20), 0.01, "upper", None, 4.103),
    ],
)
def test_critical_values_match_the_printed_tables(null, alpha, tail, lower, upper):
    test = threshold_test(null, alpha, tail)
    assert (test.lower, test.upper) == pytest.approx((lower, upper), abs=5e-4)  # Tables give three places.


@pytest.mark.parametrize(("dof", "noncentrality"), [(1, 7.849), (2, 9.635), (5, 12.828)])
def test_the_tabled_noncentrality_gives_a_power_of_80_percent(dof, noncentrality):
    # Half a unit in λ's last place moves the power by under 3e-5.
    assert threshold_test(ChiSquare(dof), alternative=noncentrality).power == pytest.approx(0.8, abs=3e-5)


@pytest.mark.parametrize("alpha", [0.999999, 0.3, 1e-6, 1e-17, 1e-60, 1e-140])
def test_tiny_alphas_match_closed_forms(alpha):
    assert phi(-(threshold_test(Normal(3, 2), alpha).upper - 3) / 2) == close(alpha)
    assert threshold_test(ChiSquare(2), alpha).upper == close(-2 * math.log(alpha))
    assert threshold_test(ChiSquare(2), alpha, "lower").lower == close(-2 * math.log1p(-alpha))
    assert threshold_test(StudentT(1), alpha).upper == close(1 / math.tan(math.pi * alpha))
    assert threshold_test(FisherF(2, 10), alpha).upper == close(5 * (alpha**-0.2 - 1))


def test_far_p_values_and_misses_keep_their_digits():
    test = threshold_test(Normal(), 0.05, "two-sided", statistic=-25, alternative=20)
    assert test.p_value == close(2 * phi(-25))
    assert test.beta == close(phi(test.upper - 20) - phi(test.lower - 20))
    assert threshold_test(ChiSquare(2), statistic=800).p_value == close(math.exp(-400))
    assert threshold_test(Binomial(500, 0.5), statistic=500).p_value == close(0.5**500)


def test_a_probability_under_the_floor_is_zero_and_still_rejects():
    test = threshold_test(ChiSquare(2), statistic=5000)
    assert (test.p_value, test.rejected) == (0, True)


@pytest.mark.parametrize("alpha", [0.05, 1e-12, 1e-35])
def test_noncentral_nulls_match_closed_forms(alpha):
    root = math.sqrt(threshold_test(ChiSquare(1, 9), alpha).upper)
    assert phi(3 - root) + phi(-3 - root) == close(alpha)
    # With two degrees of freedom on each side, P(F ≤ x) = (1 − q)·exp(−λq/2), where q = 1/(1 + x).
    q = 1 / (1 + threshold_test(FisherF(2, 2, 6), alpha).upper)
    assert -math.expm1(math.log1p(-q) - 3 * q) == close(alpha)


@pytest.mark.parametrize(("t", "delta"), [(3, 1), (0, 2), (-0.5, 1), (-1, 8), (-3, 11)])
def test_the_noncentral_t_matches_its_closed_form_on_both_sides_of_zero(t, delta):
    r = t / math.sqrt(2 + t**2)
    expected = phi(-delta) + r * math.exp(-(delta**2) / (2 + t**2)) * phi(delta * r)
    assert threshold_test(StudentT(2, delta), tail="lower", statistic=t).p_value == close(expected)
    assert threshold_test(StudentT(2, -delta), statistic=-t).p_value == close(expected)


@pytest.mark.parametrize(("dof", "delta"), [(3, 0.5), (30, 3), (5000, 9)])
def test_a_two_sided_t_test_is_an_f_test(dof, delta):
    t = threshold_test(StudentT(dof), 0.01, "two-sided", alternative=delta)
    f = threshold_test(FisherF(1, dof), 0.01, alternative=delta**2)
    assert (t.upper**2, t.power, t.beta) == close((f.upper, f.power, f.beta))


@pytest.mark.parametrize("null", [StudentT(16), ChiSquare(3), FisherF(3, 10)])
@pytest.mark.parametrize("alternative", [0, 1e-300, 1e-20, 1e-8])
def test_the_power_next_to_the_null_is_the_size(null, alternative):
    assert threshold_test(null, 1e-20, alternative=alternative).power == close(1e-20)


@settings(max_examples=60, deadline=None)
@given(st.integers(1, 40), st.integers(1, 19), st.sampled_from([2, 8, 20, 32, 1000]), st.sampled_from(TAILS))
def test_the_binomial_matches_exact_fractions(trials, twentieths, one_in, tail):
    def masses(p):
        return [math.comb(trials, k) * p**k * (1 - p) ** (trials - k) for k in range(trials + 1)]

    null, other = masses(Fraction(twentieths, 20)), masses(Fraction(3, 10))
    tails = [(sum(null[k:]), sum(null[: k + 1])) for k in range(trials + 1)]
    p_values = [{"upper": up, "lower": down}.get(tail, 2 * min(up, down)) for up, down in tails]
    counts = [k for k, p_value in enumerate(p_values) if p_value <= Fraction(1, one_in)]
    test = threshold_test(
        Binomial(trials, twentieths / 20), 1 / one_in, tail, statistic=trials // 3, alternative=0.3
    )
    power = sum(other[k] for k in counts)
    assert [k for k in range(trials + 1) if test.rejects(k)] == counts
    assert test.size == close(float(sum(null[k] for k in counts)))
    assert test.p_value == close(float(min(p_values[trials // 3], 1)))
    assert (test.power, test.beta) == close((float(power), float(1 - power)))


def test_a_count_whose_tail_is_exactly_alpha_rejects():
    assert threshold_test(Binomial(3, 0.1), 0.001).upper == 3
    assert threshold_test(Binomial(3, 0.1), 0.000999).upper is None


def _squares(rng, count, dof, noncentrality=0):
    normals = rng.normal(size=(count, dof))
    normals[:, 0] += math.sqrt(noncentrality)
    return (normals**2).sum(axis=1)


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize(
    ("null", "alternative", "draw"),
    [
        (Normal(1, 2), 2.5, lambda rng, n, at: at + 2 * rng.normal(size=n)),
        (ChiSquare(3, 2), 5, lambda rng, n, at: _squares(rng, n, 3, at)),
        (FisherF(3, 8, 1), 6, lambda rng, n, at: _squares(rng, n, 3, at) / 3 / (_squares(rng, n, 8) / 8)),
        (StudentT(5, 1), -0.5, lambda rng, n, at: rng.normal(at, size=n) / np.sqrt(_squares(rng, n, 5) / 5)),
        (Binomial(25, 0.3), 0.4, lambda rng, n, at: (rng.random((n, 25)) < at).sum(axis=1)),
    ],
    ids=["normal", "chi2", "f", "t", "binomial"],
)
def test_size_and_power_match_statistics_built_from_their_definitions(null, alternative, draw, tail):
    rng, count = np.random.default_rng(4), 50_000
    test = threshold_test(null, 0.1, tail, alternative=alternative)
    for parameter, expected in ((null.parameter, test.size), (alternative, test.power)):
        seen = np.mean([test.rejects(x) for x in draw(rng, count, parameter).tolist()])
        assert seen == pytest.approx(expected, abs=4 * math.sqrt(expected * (1 - expected) / count))


DOF = st.floats(1, 1e4)
CONTINUOUS = st.one_of(
    st.builds(Normal, st.floats(-100, 100), st.floats(0.01, 100)),
    st.builds(ChiSquare, DOF, st.floats(0, 500)),
    st.builds(FisherF, DOF, DOF, st.floats(0, 500)),
    st.builds(StudentT, DOF, st.floats(-20, 20)),
)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(CONTINUOUS, st.floats(-12, -0.1), st.sampled_from(TAILS))
def test_a_critical_value_has_alpha_for_its_p_value(null, exponent, tail):
    test = threshold_test(null, 10**exponent, tail)
    at = test.lower if test.upper is None else test.upper
    again = threshold_test(null, 10**exponent, tail, statistic=at, alternative=null.parameter)
    assert again.rejected
    assert (again.p_value, again.power, again.beta) == close((test.alpha, test.alpha, 1 - test.alpha))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(CONTINUOUS, st.floats(0.01, 5))
def test_an_upper_test_gains_power_as_the_alternative_moves_up(null, step):
    test = threshold_test(null)
    assert test.size < test.power_at(null.parameter + step) <= test.power_at(null.parameter + 2 * step)


@pytest.mark.parametrize(
    ("ask", "argument", "cause"),
    [
        (lambda: Normal(0, 0), "sigma", "not 0"),
        (lambda: ChiSquare(math.nan), "dof", "not nan"),
        (lambda: FisherF(2, 3, -1), "noncentrality", "not -1"),
        (lambda: Binomial(2.5, 0.5), "trials", "whole number"),
        (lambda: threshold_test(Normal(), 1), "alpha", "between 0 and 1"),
        (lambda: threshold_test(Normal(), tail="both"), "tail", "'both'"),
        (lambda: threshold_test(ChiSquare(2), statistic=-1), "statistic", "not -1"),
        (lambda: threshold_test(Binomial(5, 0.5), statistic=6), "statistic", "from 0 to 5"),
        (lambda: threshold_test(StudentT(5), alternative=500), "alternative", "to 100"),
        (lambda: threshold_test(ChiSquare(2, 300), 1e-60, "lower"), "alpha", "lose their digits"),
        (lambda: threshold_test(FisherF(1, 1), 1e-190), "alpha", "double precision"),
        (lambda: threshold_test(Normal(1e15, 1e-3)), "alpha", "double precision"),
    ],
)
def test_a_refusal_names_the_argument_and_the_cause(ask, argument, cause):
    with pytest.raises(ThresholdError, match=cause) as refusal:
        ask()
    assert refusal.value.argument == argument


def test_a_tail_that_scipy_cannot_give_is_refused(monkeypatch):
    monkeypatch.setattr("scipy.stats.ncx2.sf", lambda *_: math.nan)
    with pytest.raises(ThresholdError, match="alternative needs a tail"):
        threshold_test(ChiSquare(2), 1e-30, alternative=1)

"""Threshold tests: the critical value, p-value and power of a statistic whose distribution is known."""

import math
import threading
import warnings
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
from scipy import optimize, special, stats

from estimation.core.arrays import FloatArray
from estimation.core.errors import EstimationError

Tail = Literal["upper", "lower", "two-sided"]

# Within these limits, and above these floors, SciPy's tails keep six digits.
MOST_DOF, MOST_TRIALS, MOST_NONCENTRALITY, MOST_T_NONCENTRALITY = 1e6, 10**8, 1e5, 100.0
CENTRAL_FLOOR, NONCENTRAL_FLOOR = 1e-200, 1e-40
LARGEST = 1e100
# Rounding must not cost a count whose tail is exactly α, such as 1/32 for five heads in five tosses.
_TIE = 1 + 1e-12
# The filters belong to the process, and two threads would restore each other's.
_WARNING_FILTERS = threading.Lock()


class ThresholdError(EstimationError):
    """An argument is out of range, or asks for a number that cannot be computed accurately.

    Attributes
    ----------
    argument : str
        Its name.
    problem : str
        The rest of the message.
    """

    def __init__(self, argument: str, problem: str) -> None:
        super().__init__(f"{argument} {problem}")
        self.argument = argument
        self.problem = problem


def _require(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise ThresholdError(name, f"must be from {least:.10g} to {most:.10g}, not {value:.10g}")


def _require_count(name: str, value: float, least: int, most: int) -> None:
    if not (least <= value <= most and value == int(value)):
        raise ThresholdError(name, f"must be a whole number from {least} to {most}, not {value:.15g}")


def _unless_it_fails(function: Callable[..., Any], *arguments: Any) -> Any:
    """NaN where SciPy overflows, or where a series does not converge, of which it only warns."""
    with _WARNING_FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("error", "Error in function", RuntimeWarning)
        try:
            return function(*arguments)
        except (OverflowError, RuntimeWarning, SystemError):  # The last is two warnings in one call.
            return math.nan


class Distribution(ABC):
    """The base of the distributions that a statistic may have.

    Attributes
    ----------
    tested : str
        The name of the field in which an alternative differs from the null.
    tested_limits : tuple of float
        That field's range.
    least_value : float
        The least that the statistic can be.
    """

    tested: ClassVar[str] = "noncentrality"
    tested_limits: ClassVar[tuple[float, float]] = (0.0, MOST_NONCENTRALITY)
    least_value: ClassVar[float] = 0.0

    @abstractmethod
    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        """SciPy's distribution and its arguments. Freezing one costs ten times as much as a call."""

    @property
    def parameter(self) -> float:
        """The value of the tested field."""
        return float(getattr(self, self.tested))

    @property
    def central(self) -> bool:
        """Whether it has no non-centrality."""
        # SciPy's non-central routines fail next to zero, where the central ones are right to six digits.
        return self.tested != "noncentrality" or abs(self.parameter) < 1e-9

    @property
    def floor(self) -> float:
        """The least tail probability that can be trusted."""
        return CENTRAL_FLOOR if self.central else NONCENTRAL_FLOOR

    def moved_to(self, parameter: float) -> Self:
        """The same, with another value of the tested field."""
        return replace(self, **{self.tested: parameter})  # type: ignore[type-var]

    def _call(self, method: str, x: float) -> float:
        family, arguments = self._scipy()
        return float(_unless_it_fails(getattr(family, method), x, *arguments))

    def density(self, x: FloatArray) -> FloatArray:
        """The probability density, or NaN where SciPy has no value."""
        family, arguments = self._scipy()
        together = _unless_it_fails(family.pdf, x, *arguments)
        return together if np.ndim(together) else np.array([self._call("pdf", each) for each in x])

    def tail(self, x: float, upper: bool) -> float:
        """P(X ≥ x) or P(X ≤ x), or NaN."""
        direct = self._call("sf" if upper else "cdf", x)
        if 0 <= direct <= 1:
            return direct
        other = self._call("cdf" if upper else "sf", x)
        return 1 - other if 0 <= other <= 0.999 else math.nan

    def critical(self, probability: float, upper: bool) -> float | None:
        """Where the tail holds `probability`, or NaN. Each answer is checked against the tail itself."""
        if probability > 0.5:
            probability, upper = 1 - probability, not upper

        def holds(x: float) -> bool:
            return abs(self.tail(x, upper) / probability - 1) < 1e-7

        x = self._call("isf" if upper else "ppf", probability)
        if not holds(x):
            # SciPy inverts F through 1 − α, which leaves nothing of an α under 1e-16.
            x = self._search(probability, upper)
        return x if holds(x) else math.nan

    def _search(self, probability: float, upper: bool) -> float:
        """Invert the tail on a logarithmic scale, stepping out from the median."""
        squeeze, stretch = (np.log, np.exp) if self.least_value == 0 else (np.arcsinh, np.sinh)

        def excess(u: float) -> float:
            return math.log(np.fmax(self.tail(stretch(u), upper), 1e-300) / probability)

        inner = squeeze(self._call("ppf", 0.5))
        for step in 2.0 ** np.arange(-6, 10):
            outer = np.clip(inner + (step if upper else -step), -700, 700)
            if excess(outer) <= 0 <= excess(inner):
                return float(stretch(optimize.brentq(excess, inner, outer, xtol=1e-15, disp=False)))
            inner = outer
        return math.nan

    def between(self, lower: float | None, upper: float | None) -> float:
        """P(lower < X < upper), from the smaller tails so that a small answer keeps its digits."""
        below = 0.0 if lower is None else self.tail(lower, False)
        above = 0.0 if upper is None else self.tail(upper, True)
        if upper is not None and above > 0.5:
            return self._short_of(upper, True) - below
        if lower is not None and below > 0.5:
            return self._short_of(lower, False) - above
        return 1 - below - above

    def _short_of(self, x: float, upper: bool) -> float:
        return self.tail(x, not upper)

    def check_statistic(self, statistic: float) -> None:
        """Raise ThresholdError for a value that the statistic cannot have."""
        _require("statistic", statistic, max(self.least_value, -LARGEST), LARGEST)


@dataclass(frozen=True)
class Normal(Distribution):
    """The normal distribution.

    Attributes
    ----------
    mean : float
        The tested parameter.
    sigma : float
    """

    mean: float = 0.0
    sigma: float = 1.0

    tested = "mean"
    tested_limits = (-LARGEST, LARGEST)
    least_value = -math.inf

    def __post_init__(self) -> None:
        _require("mean", self.mean, *self.tested_limits)
        _require("sigma", self.sigma, 1 / LARGEST, LARGEST)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.norm, (self.mean, self.sigma)


@dataclass(frozen=True)
class ChiSquare(Distribution):
    """A sum of squared normals of unit variance.

    Attributes
    ----------
    dof : float
        How many.
    noncentrality : float
        λ = Σμ², the tested parameter.
    """

    dof: float
    noncentrality: float = 0.0

    def __post_init__(self) -> None:
        _require("dof", self.dof, 1, MOST_DOF)
        _require("noncentrality", self.noncentrality, *self.tested_limits)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return (stats.chi2, (self.dof,)) if self.central else (stats.ncx2, (self.dof, self.noncentrality))


@dataclass(frozen=True)
class FisherF(Distribution):
    """The ratio (χ²₁/ν₁) / (χ²₂/ν₂).

    Attributes
    ----------
    dof, denominator_dof : float
        ν₁ and ν₂.
    noncentrality : float
        The numerator's λ, the tested parameter.
    """

    dof: float
    denominator_dof: float
    noncentrality: float = 0.0

    def __post_init__(self) -> None:
        _require("dof", self.dof, 1, MOST_DOF)
        _require("denominator_dof", self.denominator_dof, 1, MOST_DOF)
        _require("noncentrality", self.noncentrality, *self.tested_limits)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        both = self.dof, self.denominator_dof
        return (stats.f, both) if self.central else (stats.ncf, (*both, self.noncentrality))


@dataclass(frozen=True)
class StudentT(Distribution):
    """The ratio (Z + δ) / √(χ²/ν).

    Attributes
    ----------
    dof : float
        ν.
    noncentrality : float
        δ with its sign, the tested parameter.
    """

    dof: float
    noncentrality: float = 0.0

    tested_limits = (-MOST_T_NONCENTRALITY, MOST_T_NONCENTRALITY)
    least_value = -math.inf

    def __post_init__(self) -> None:
        _require("dof", self.dof, 1, MOST_DOF)
        _require("noncentrality", self.noncentrality, *self.tested_limits)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return (stats.t, (self.dof,)) if self.central else (stats.nct, (self.dof, self.noncentrality))

    def tail(self, x: float, upper: bool) -> float:
        """P(X ≥ x) or P(X ≤ x), or NaN."""
        if self.central or not math.isfinite(x) or x * self.noncentrality >= 0:
            return super().tail(x, upper)
        far = self._across_zero(abs(x))
        return far if upper == (x > 0) else 1 - far

    def _across_zero(self, x: float) -> float:
        """The tail on the other side of zero from δ, which SciPy loses to cancellation under about 1e-10.

        It is the mean of Φ(−|δ| − xS) over S = √(χ²/ν). In u = ln S that has one smooth peak, so the grid
        closes in on the peak and sums it.
        """
        half, low, high = self.dof / 2, -800.0, 8.0
        for _ in range(5):
            u, step = np.linspace(low, high, 401, retstep=True)
            with np.errstate(over="ignore"):
                logs = special.log_ndtr(-abs(self.noncentrality) - x * np.exp(u))
            logs += half * (2 * u - np.expm1(2 * u))
            peak = u[logs >= logs.max() - 40]
            low, high = peak[0] - step, peak[-1] + step
        scale = math.log(2 * step) + half * (math.log(half) - 1) - special.gammaln(half)
        return math.exp(logs.max() + scale) * float(np.exp(logs - logs.max()).sum())


@dataclass(frozen=True)
class Binomial(Distribution):
    """The count of successes in independent trials.

    Attributes
    ----------
    trials : int
    probability : float
        Of each success, the tested parameter.
    """

    trials: int
    probability: float

    tested = "probability"
    tested_limits = (0.0, 1.0)

    def __post_init__(self) -> None:
        _require_count("trials", self.trials, 1, MOST_TRIALS)
        _require("probability", self.probability, *self.tested_limits)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.binom, (self.trials, self.probability)

    def density(self, x: FloatArray) -> FloatArray:
        """The probability of each count."""
        return np.exp(stats.binom.logpmf(x, self.trials, self.probability))

    def tail(self, x: float, upper: bool) -> float:
        """P(X ≥ x) or P(X ≤ x), or NaN."""
        return super().tail(x - 1 if upper else x, upper)

    def critical(self, probability: float, upper: bool) -> int | None:
        """The innermost count whose tail holds at most `probability`, if there is one."""
        counts = range(self.trials + 1)[:: 1 if upper else -1]
        first = bisect_left(counts, True, key=lambda count: self.tail(count, upper) <= probability * _TIE)
        return counts[first] if first < len(counts) else None

    def _short_of(self, x: float, upper: bool) -> float:
        return self.tail(x - 1 if upper else x + 1, not upper)

    def check_statistic(self, statistic: float) -> None:
        """Raise ThresholdError for anything but a possible count."""
        _require_count("statistic", statistic, 0, self.trials)


@dataclass(frozen=True)
class ThresholdTest:
    """A test, with its p-value and power if they were asked for.

    A probability that is under its distribution's `floor` is given as 0.

    Attributes
    ----------
    null : Distribution
        Of the statistic, under the null hypothesis.
    alpha : float
    tail : {"upper", "lower", "two-sided"}
    lower, upper : float or None
        The null is rejected at or beyond these. A side that never rejects is None.
    size : float
        The chance of rejecting under the null. For counts it may be under `alpha`.
    statistic, p_value : float or None
    alternative : Distribution or None
    power, beta : float or None
        The chances of rejecting, and of not rejecting, under the alternative.
    """

    null: Distribution
    alpha: float
    tail: Tail
    lower: float | None
    upper: float | None
    size: float
    statistic: float | None = None
    p_value: float | None = None
    alternative: Distribution | None = None
    power: float | None = None
    beta: float | None = None

    def rejects(self, x: float) -> bool:
        """Whether this value of the statistic rejects the null."""
        return (self.lower is not None and x <= self.lower) or (self.upper is not None and x >= self.upper)

    @property
    def rejected(self) -> bool | None:
        """Whether its own statistic does, or None without one."""
        return None if self.statistic is None else self.rejects(self.statistic)

    def power_at(self, parameter: float) -> float:
        """The chance of rejecting when the tested parameter has this value, or NaN."""
        return _beyond(self.null.moved_to(parameter), self.lower, self.upper)


def threshold_test(
    null: Distribution,
    alpha: float = 0.05,
    tail: Tail = "upper",
    *,
    statistic: float | None = None,
    alternative: float | None = None,
) -> ThresholdTest:
    """The critical values, p-value and power of a test.

    Parameters
    ----------
    null : Distribution
        Of the statistic, under the null hypothesis.
    alpha : float, optional
        The level.
    tail : {"upper", "lower", "two-sided"}, optional
        A two-sided test gives each tail α/2, and its p-value is twice the smaller tail.
    statistic : float, optional
        The value observed, for its p-value.
    alternative : float, optional
        Another mean, non-centrality or probability, for the power against it.

    Returns
    -------
    ThresholdTest

    Raises
    ------
    ThresholdError
    """
    if tail not in get_args(Tail):
        raise ThresholdError("tail", f"must be upper, lower or two-sided, not {tail!r}")
    if not 0 < alpha < 1:
        raise ThresholdError("alpha", f"must be between 0 and 1, not {alpha:.10g}")
    if alpha < null.floor:
        raise ThresholdError(
            "alpha", f"must be at least {null.floor:g}: this distribution's tails lose their digits beyond it"
        )
    sides = [False, True] if tail == "two-sided" else [tail == "upper"]
    limits = {side: null.critical(alpha / len(sides), side) for side in sides}
    if any(limit is not None and math.isnan(limit) for limit in limits.values()):
        raise ThresholdError(
            "alpha", f"of {alpha:.10g} has a critical value that SciPy cannot resolve in double precision"
        )
    lower, upper = limits.get(False), limits.get(True)
    size = _trusted(_beyond(null, lower, upper), null, "alpha") if isinstance(null, Binomial) else alpha
    test = ThresholdTest(null, alpha, tail, lower, upper, size)
    if statistic is not None:
        null.check_statistic(statistic)
        smaller = float(np.min([null.tail(statistic, side) for side in sides]))
        test = replace(test, statistic=statistic, p_value=_trusted(len(sides) * smaller, null, "statistic"))
    if alternative is not None:
        _require("alternative", alternative, *null.tested_limits)
        other = null.moved_to(alternative)
        power = _trusted(_beyond(other, lower, upper), other, "alternative")
        beta = _trusted(other.between(lower, upper), other, "alternative")
        test = replace(test, alternative=other, power=power, beta=beta)
    return test


def _beyond(distribution: Distribution, lower: float | None, upper: float | None) -> float:
    return math.fsum(
        distribution.tail(x, side) for x, side in ((lower, False), (upper, True)) if x is not None
    )


def _trusted(probability: float, distribution: Distribution, blamed: str) -> float:
    if math.isnan(probability):
        raise ThresholdError(blamed, "needs a tail so extreme that SciPy's series for it fails")
    return 0.0 if probability < distribution.floor else min(probability, 1.0)

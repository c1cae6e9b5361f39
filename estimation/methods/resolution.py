"""The risk of taking two objects for one, among objects scattered at random (Owens and Kullback 1970).

`crowding` is ρ′ = ρ√det S: the density of objects in units of the two reports' summed covariance S.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from estimation.core.arrays import FloatArray, check_probability


def decision_threshold(alpha: float) -> float:
    """The R above which two reports are called different.

    Parameters
    ----------
    alpha : float
        The chance of calling one object two.

    Returns
    -------
    float
        √(−2 ln α).
    """
    check_probability("alpha", alpha)
    return float(np.sqrt(-2 * np.log(alpha)))


def type_one_error(threshold: ArrayLike) -> FloatArray:
    """The chance α of calling one object two: the inverse of `decision_threshold`."""
    return np.exp(-np.square(threshold) / 2)


def type_two_bound(threshold: ArrayLike, crowding: ArrayLike, *, closest: bool = False) -> FloatArray:
    """The least upper bound β on the chance of accepting reports of different objects.

    Parameters
    ----------
    threshold : array_like
        On R.
    crowding : array_like
        ρ′ = ρ√det S, for ρ objects per unit area and the two reports' summed covariance S.
    closest : bool, optional
        Whether the closest report is taken, and not a pair chosen before its errors are drawn.

    Returns
    -------
    array

    Notes
    -----
    For a pair chosen beforehand, β = 1 − α^(1/σ²) with σ² = 1 + 1/(2πρ′). It is attained when the other
    object is always the nearest neighbour. Taking the closest report gives 1 − α^(2πρ′).

    References
    ----------
    Owens and Kullback (1970), Two-dimensional point resolution, NRL report 7122.
    """
    rate = 2 * np.pi * np.asarray(crowding, dtype=float)
    if (rate < 0).any():
        raise ValueError(f"crowding must not be negative, as {np.min(rate) / (2 * np.pi)} is")
    return -np.expm1(-np.square(threshold) / 2 * (rate if closest else rate / (1 + rate)))


def greatest_crowding(alpha: float, beta: float) -> float:
    """The ρ′ at which the bound reaches β."""
    check_probability("alpha", alpha)
    check_probability("beta", beta)
    if alpha + beta >= 1:
        raise ValueError(f"alpha {alpha} and beta {beta} sum to 1 or more, which any sensors achieve")
    return float(np.log1p(-beta) / (np.log(alpha) - np.log1p(-beta)) / (2 * np.pi))


def equal_error_threshold(crowding: float) -> float:
    """The threshold on R at which α and the bound on β are equal.

    Parameters
    ----------
    crowding : float
        As for `type_two_bound`.

    Returns
    -------
    float
    """
    if not crowding > 0:
        raise ValueError(f"crowding must be above zero, not {crowding}")
    return brentq(lambda r: type_one_error(r) - type_two_bound(r, crowding), 0, 40, xtol=1e-13)


@dataclass(frozen=True)
class SensorPair:
    """Two sensors with circular errors. Densities are objects per square metre.

    Attributes
    ----------
    sigma : float
        The first one's standard deviation on each axis.
    variance_ratio : float
        The second one's variance over the first's.

    References
    ----------
    Owens and Kullback (1970), Two-dimensional point resolution, NRL report 7122.
    """

    sigma: float
    variance_ratio: float = 1.0

    def __post_init__(self) -> None:
        if not (self.sigma > 0 and self.variance_ratio > 0):
            raise ValueError(
                f"sigma and variance_ratio must be above zero, not {self.sigma} and {self.variance_ratio}"
            )

    @classmethod
    def required(cls, alpha: float, beta: float, density: float, variance_ratio: float = 1.0) -> "SensorPair":
        """The coarsest pair that keeps both errors within α and β."""
        if not density > 0:
            raise ValueError(f"density must be above zero, not {density}")
        variance = greatest_crowding(alpha, beta) / cls(1.0, variance_ratio).crowding(density)
        return cls(float(np.sqrt(variance)), variance_ratio)

    def crowding(self, density: float) -> float:
        """The density in units of the two reports' summed covariance."""
        return density * (1 + self.variance_ratio) * self.sigma**2

    def beta_bound(self, alpha: float, density: float, *, closest: bool = False) -> float:
        """`type_two_bound` for these sensors, at the threshold of `alpha`."""
        return float(type_two_bound(decision_threshold(alpha), self.crowding(density), closest=closest))

    def greatest_density(self, alpha: float, beta: float) -> float:
        """The density up to which both errors stay within α and β."""
        return greatest_crowding(alpha, beta) / self.crowding(1.0)

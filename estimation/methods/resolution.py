"""The risk of taking two objects for one, among objects scattered at random (Owens and Kullback 1970).

`crowding` is ρ′ = ρ√det S: the density of objects in units of the two reports' summed covariance S.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from estimation.core.arrays import FloatArray, check_probability


def decision_threshold(alpha: float) -> float:
    """The R above which reports are called different, so that one object is split with probability α."""
    check_probability("alpha", alpha)
    return float(np.sqrt(-2 * np.log(alpha)))


def type_two_bound(threshold: ArrayLike, crowding: ArrayLike, *, closest: bool = False) -> FloatArray:
    """The least upper bound β on the chance of accepting reports of different objects.

    For a pair chosen before its errors are drawn, β = 1 − α^(1/σ²) with σ² = 1 + 1/(2πρ′). It is attained
    when the other object is always the nearest neighbour. Taking the `closest` report gives 1 − α^(2πρ′).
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
    """The threshold at which α and the bound on β are equal."""
    if not crowding > 0:
        raise ValueError(f"crowding must be above zero, not {crowding}")
    return brentq(lambda r: np.exp(-(r**2) / 2) - type_two_bound(r, crowding), 0, 40, xtol=1e-13)


@dataclass(frozen=True)
class SensorPair:
    """Two sensors with circular errors: `sigma` on each axis for the first, and `variance_ratio` Σ₂/Σ₁.

    Densities are objects per square metre.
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
        return cls(
            float(np.sqrt(greatest_crowding(alpha, beta) / cls(1.0, variance_ratio).crowding(density))),
            variance_ratio,
        )

    def crowding(self, density: float) -> float:
        return density * (1 + self.variance_ratio) * self.sigma**2

    def beta_bound(self, alpha: float, density: float, *, closest: bool = False) -> float:
        return float(type_two_bound(decision_threshold(alpha), self.crowding(density), closest=closest))

    def greatest_density(self, alpha: float, beta: float) -> float:
        return greatest_crowding(alpha, beta) / self.crowding(1.0)

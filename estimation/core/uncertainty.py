"""Covariances that rest partly on estimated errors, and the confidence regions that allow for it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, fdtri

from estimation.core.arrays import FloatArray, check_probability, transposed

# With under about one degree of freedom, an estimated variance is no more than its first guess.
LEAST_DOF = 0.9


def propagate(jacobian: ArrayLike, covariance: ArrayLike) -> FloatArray:
    """The covariance DSDᵀ of a linear map D of quantities with covariance S. Stacks broadcast.

    Parameters
    ----------
    jacobian : (…, m, n) array_like
        Of the new quantities by the old.
    covariance : (…, n, n) array_like
        Of the old.

    Returns
    -------
    (…, m, m) array
    """
    mapping = np.asarray(jacobian, dtype=float)
    mapped = mapping @ np.asarray(covariance, dtype=float) @ transposed(mapping)
    return (mapped + transposed(mapped)) / 2


def squared_radius(tail: float, dimension: int, dof: float = np.inf, free_shape: bool = False) -> float:
    """The squared Mahalanobis distance that a normal vector exceeds with probability `tail`.

    It is χ² for a known covariance, F when its scale was estimated with `dof` degrees of freedom, and
    Hotelling's T² when its whole shape was. NaN when `dof` is too small to say.
    """
    if np.isinf(dof):
        return float(chdtri(dimension, tail))
    left = dof - dimension + 1 if free_shape else dof
    if left <= 0 or dof < LEAST_DOF:
        return np.nan
    return float(dimension * dof / left * fdtri(dimension, left, 1 - tail))


@dataclass(frozen=True)
class Share:
    """The part root @ rootᵀ of a covariance that comes from one source of error."""

    root: FloatArray
    dof: float = np.inf
    free_shape: bool = False

    @property
    def covariance(self) -> FloatArray:
        return self.root @ transposed(self.root)


@dataclass(frozen=True)
class Uncertainty:
    """A covariance, or a stack of them, kept as the shares of its independent sources.

    Attributes
    ----------
    shares : tuple
        Each has a square `root` of its covariance, and the `dof` with which that was estimated.
    """

    shares: tuple[Share, ...]

    @property
    def covariance(self) -> FloatArray:
        """The sum of the shares."""
        return np.sum([share.covariance for share in self.shares], axis=0)

    @property
    def root(self) -> FloatArray:
        """A matrix L, not always square, with LLᵀ equal to the covariance."""
        return np.concatenate([share.root for share in self.shares], axis=-1)

    @property
    def dof(self) -> float:
        """The fewest degrees of freedom behind any share."""
        return min(share.dof for share in self.shares)

    def margin(self, confidence: float) -> FloatArray:
        """The half-width of each quantity's own interval."""
        check_probability("confidence", confidence)
        squares = [
            squared_radius(1 - confidence, 1, share.dof) * np.sum(share.root**2, axis=-1)
            for share in self.shares
        ]
        return np.sqrt(np.sum(squares, axis=0))

    def mapped(self, jacobian: FloatArray) -> "Uncertainty":
        """The uncertainty of a linear map, or of a stack of them."""
        return Uncertainty(tuple(replace(share, root=jacobian @ share.root) for share in self.shares))

    def region(self, confidence: float) -> FloatArray:
        """M such that the error d obeys dᵀM⁻¹d ≤ 1 with probability `confidence`.

        Each share is widened by its own quantile, as in Cochran and Cox's interval for two means, so a
        well-known error is not inflated along with a poorly known one.
        """
        check_probability("confidence", confidence)
        dimension = self.shares[0].root.shape[-2]
        return np.sum(
            [
                squared_radius(1 - confidence, dimension, share.dof, share.free_shape) * share.covariance
                for share in self.shares
            ],
            axis=0,
        )

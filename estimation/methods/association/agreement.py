"""Testing and fusing position reports, pair by pair."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr

from estimation.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    apply,
    broadcast_array,
    finite_array,
    transposed,
)
from estimation.core.uncertainty import propagate
from estimation.core.whitening import check_symmetric, inverse_roots

_LEVEL = 0.004
# With many pairs even a harmless departure is significant, so it must also be this large.
_EXCESS, _OFFSET = 1.1, 0.3


@dataclass(frozen=True)
class Gaussians:
    """Position reports: means (n, k) and covariances (n, k, k)."""

    mean: FloatArray
    covariance: FloatArray

    @classmethod
    def of(cls, mean: ArrayLike, covariance: ArrayLike) -> "Gaussians":
        """Check the values. One covariance may serve for all."""
        means = finite_array("mean", mean, (None, None))
        shape = (*means.shape, means.shape[1])
        if np.shape(covariance)[-2:] != shape[1:]:
            raise ValueError(f"covariance must end in shape {shape[1:]}, not {np.shape(covariance)}")
        covariances = finite_array("covariance", broadcast_array("covariance", covariance, shape), shape)
        check_symmetric("covariance", covariances)
        inverse_roots(covariances)
        return cls(means, covariances)

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, rows: IntArray | BoolArray) -> "Gaussians":
        return Gaussians(self.mean[rows], self.covariance[rows])

    def widened(self, variance: FloatArray) -> "Gaussians":
        """With more variance on every axis."""
        return Gaussians(self.mean, self.covariance + variance[:, None, None] * np.eye(self.mean.shape[1]))


@dataclass(frozen=True)
class Agreement:
    """Whether pairs of reports can be of one object. `spread` is √det(Σ₁ + Σ₂), which sets the risk."""

    statistic: FloatArray
    p_value: FloatArray
    spread: FloatArray
    whitened: FloatArray


def agreement(first: Gaussians, second: Gaussians) -> Agreement:
    """Test reports pair by pair: R² = dᵀ(Σ₁ + Σ₂)⁻¹d is χ² when both see one object."""
    if first.mean.shape != second.mean.shape:
        raise ValueError(
            f"the reports must pair up, but their shapes are {first.mean.shape} and {second.mean.shape}"
        )
    whiteners = inverse_roots(first.covariance + second.covariance)
    whitened = apply(whiteners, first.mean - second.mean)
    squared = np.sum(whitened**2, axis=1)
    spread = 1 / np.prod(np.diagonal(whiteners, axis1=1, axis2=2), axis=1)
    return Agreement(np.sqrt(squared), chdtrc(first.mean.shape[1], squared), spread, whitened)


def fuse(first: Gaussians, second: Gaussians) -> Gaussians:
    """The mean weighted by the inverse covariances, with covariance (Σ₁⁻¹ + Σ₂⁻¹)⁻¹."""
    whiteners = inverse_roots(first.covariance + second.covariance)
    inverse = transposed(whiteners) @ whiteners
    gain, rest = first.covariance @ inverse, second.covariance @ inverse
    # A sum of two positive terms stays positive, even when one report is far sharper than the other.
    covariance = propagate(rest, first.covariance) + propagate(gain, second.covariance)
    return Gaussians(first.mean + apply(gain, second.mean - first.mean), covariance)


def scatter_too_wide(squared: FloatArray, threshold: float, moved: FloatArray | float = 0.0) -> bool:
    """Whether accepted pairs' R² is larger than that of χ²₂ cut off at the threshold.

    `moved` is the share of each pair's variance that is motion, which may have no tail to cut off.
    """
    cut, kept = threshold**2, -np.expm1(-(threshold**2) / 2)
    tail = np.exp(-cut / 2)
    mean, variance = 2 - cut * tail / kept, 4 - cut**2 * tail / kept**2
    if len(squared) < 10 or not variance > 0:
        return False
    squared = squared * (1 - moved * (1 - mean / 2))
    return bool(
        squared.mean() > _EXCESS * mean
        and ndtr((mean - squared.mean()) / np.sqrt(variance / len(squared))) < _LEVEL
    )


def steady_offset(whitened: FloatArray) -> bool:
    """Whether one sensor's reports keep to one side of the other's."""
    square = np.sum(whitened.mean(axis=0) ** 2) if len(whitened) else 0.0
    return bool(square > _OFFSET**2 and chdtrc(2, len(whitened) * square) < _LEVEL)


def without_common_offset(first: Gaussians, second: Gaussians, common: FloatArray) -> tuple[FloatArray, bool]:
    """Each pair's R² once an offset that all share is taken out, and whether that offset is too large.

    The offset's covariance, `common`, is included in every pair's.
    """
    total = first.covariance + second.covariance
    weights, gaps = np.linalg.inv((1 + 1e-9) * total - common), first.mean - second.mean
    spread = np.linalg.inv(weights.sum(axis=0))
    offset = spread @ apply(weights, gaps).sum(axis=0)
    large = offset @ weights.mean(axis=0) @ offset > _OFFSET**2
    unlikely = chdtrc(2, offset @ np.linalg.solve(spread + common, offset)) < _LEVEL
    return np.sum((gaps - offset) * apply(weights, gaps - offset), axis=1), bool(large and unlikely)

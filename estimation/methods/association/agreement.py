"""Testing and fusing position reports, pair by pair."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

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


@dataclass(frozen=True)
class Gaussians:
    """Position reports with normal errors. Build them with `of`.

    Attributes
    ----------
    mean : (n, k) array
    covariance : (n, k, k) array
    """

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
        """The reports at these indices, or under this mask."""
        return Gaussians(self.mean[rows], self.covariance[rows])

    def widened(self, variance: FloatArray) -> "Gaussians":
        """With more variance on every axis."""
        return Gaussians(self.mean, self.covariance + variance[:, None, None] * np.eye(self.mean.shape[1]))


@dataclass(frozen=True)
class Agreement:
    """Whether each pair of reports can be of one object.

    Attributes
    ----------
    statistic : (n,) array
        R, their distance in standard deviations.
    p_value : (n,) array
    spread : (n,) array
        √det(Σ₁ + Σ₂), which times the density of objects gives the crowding.
    whitened : (n, k) array
        The first less the second, whitened.
    """

    statistic: FloatArray
    p_value: FloatArray
    spread: FloatArray
    whitened: FloatArray


def agreement(first: Gaussians, second: Gaussians) -> Agreement:
    """Test reports pair by pair: R² = dᵀ(Σ₁ + Σ₂)⁻¹d is χ² when both see one object.

    Parameters
    ----------
    first, second : Gaussians
        Equally many, in pairs.

    Returns
    -------
    Agreement

    References
    ----------
    Owens and Kullback (1970), Two-dimensional point resolution, NRL report 7122.
    """
    if first.mean.shape != second.mean.shape:
        shapes = f"{first.mean.shape} and {second.mean.shape}"
        raise ValueError(f"the reports must pair up, but their shapes are {shapes}")
    whiteners = inverse_roots(first.covariance + second.covariance)
    whitened = apply(whiteners, first.mean - second.mean)
    squared = np.sum(whitened**2, axis=1)
    spread = 1 / np.prod(np.diagonal(whiteners, axis1=1, axis2=2), axis=1)
    return Agreement(np.sqrt(squared), chdtrc(first.mean.shape[1], squared), spread, whitened)


def fuse(first: Gaussians, second: Gaussians) -> Gaussians:
    """Combine reports of one object, pair by pair.

    Parameters
    ----------
    first, second : Gaussians
        Equally many, with independent errors.

    Returns
    -------
    Gaussians
        The means weighted by the inverse covariances, with covariance (Σ₁⁻¹ + Σ₂⁻¹)⁻¹.
    """
    whiteners = inverse_roots(first.covariance + second.covariance)
    inverse = transposed(whiteners) @ whiteners
    gain = first.covariance @ inverse
    rest = second.covariance @ inverse
    # A sum of two positive terms stays positive, even when one report is far sharper than the other.
    covariance = propagate(rest, first.covariance) + propagate(gain, second.covariance)
    return Gaussians(first.mean + apply(gain, second.mean - first.mean), covariance)

"""Confidence ellipses in the (east, north) plane."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import FloatArray, check_probability
from estimation.core.geometry.angles import TURN, along_and_across, wrap_positive
from estimation.core.uncertainty import squared_radius


@dataclass(frozen=True)
class Ellipse:
    """One ellipse, or a stack of them.

    Attributes
    ----------
    semi_major, semi_minor : array
    orientation : array
        Of the major axis, clockwise from north, in [0, π).
    """

    semi_major: FloatArray
    semi_minor: FloatArray
    orientation: FloatArray

    def outline(self, points: int = 49) -> FloatArray:
        """Closed outlines about the origin, of shape (…, points, 2)."""
        phase = np.linspace(0, TURN, points)
        along = np.multiply.outer(self.semi_major, np.cos(phase))
        across = np.multiply.outer(self.semi_minor, np.sin(phase))
        return np.stack([along, across], axis=-1) @ along_and_across(self.orientation)


def region_ellipse(region: ArrayLike) -> Ellipse:
    """The ellipse dᵀM⁻¹d = 1 of each matrix M.

    Parameters
    ----------
    region : (…, 2, 2) array_like
        M on east and north, as `Uncertainty.region` gives it.

    Returns
    -------
    Ellipse
    """
    matrix = np.asarray(region, dtype=float)
    if matrix.shape[-2:] != (2, 2):
        raise ValueError(f"an ellipse needs 2×2 matrices, not shape {matrix.shape}")
    east, north, cross = matrix[..., 0, 0], matrix[..., 1, 1], matrix[..., 0, 1]
    mean, half_gap = (east + north) / 2, np.hypot((north - east) / 2, cross)
    orientation = wrap_positive(np.arctan2(2 * cross, north - east) / 2, np.pi)
    return Ellipse(np.sqrt(mean + half_gap), np.sqrt(np.maximum(mean - half_gap, 0)), orientation)


def confidence_ellipse(covariance: ArrayLike, confidence: float = 0.95) -> Ellipse:
    """The ellipse that holds a normal error of known covariance.

    Parameters
    ----------
    covariance : (…, 2, 2) array_like
        On east and north.
    confidence : float, optional
        The probability that it holds the error.

    Returns
    -------
    Ellipse
    """
    check_probability("confidence", confidence)
    return region_ellipse(squared_radius(1 - confidence, 2) * np.asarray(covariance, dtype=float))

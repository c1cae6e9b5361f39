"""Angles in radians, clockwise from north, and vectors on (east, north, up) axes."""

import numpy as np

from estimation.core.arrays import FloatArray

TURN = 2 * np.pi


def wrap_signed(angle: FloatArray) -> FloatArray:
    """Bring an angle into [−π, π], leaving small ones exact."""
    return angle - TURN * np.round(angle / TURN)


def wrap_positive(angle: FloatArray, period: float = TURN) -> FloatArray:
    """Bring an angle into [0, period)."""
    wrapped = np.mod(angle, period)
    # The remainder of a tiny negative angle rounds up to the period itself.
    return np.where(period - wrapped < 1e-14, 0.0, wrapped)


def azimuth_of(vector: FloatArray) -> FloatArray:
    return wrap_positive(np.arctan2(vector[..., 0], vector[..., 1]))


def horizontal_direction(azimuth: FloatArray) -> FloatArray:
    return np.stack([np.sin(azimuth), np.cos(azimuth)], axis=-1)


def direction(azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=-1)


def along_and_across(azimuth: FloatArray) -> FloatArray:
    """Matrices whose rows are the unit vectors along an azimuth and to its right."""
    sine, cosine = np.sin(azimuth), np.cos(azimuth)
    return np.stack([sine, cosine, cosine, -sine], axis=-1).reshape(*np.shape(azimuth), 2, 2)


def sight_basis(azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
    """Matrices whose rows point to the right of, above, and along each line of sight."""
    sin_a, cos_a, sin_e, cos_e = np.sin(azimuth), np.cos(azimuth), np.sin(elevation), np.cos(elevation)
    right = [cos_a, -sin_a, np.zeros_like(sin_a)]
    above = [-sin_e * sin_a, -sin_e * cos_a, cos_e]
    along = [cos_e * sin_a, cos_e * cos_a, sin_e]
    return np.stack([*right, *above, *along], axis=-1).reshape(-1, 3, 3)

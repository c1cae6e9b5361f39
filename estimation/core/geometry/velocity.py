"""Speed and heading from a velocity and its uncertainty (Olkin and Saunders 1978, §6)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import FloatArray, apply
from estimation.core.geometry.angles import along_and_across, azimuth_of, horizontal_direction, wrap_positive
from estimation.core.geometry.ellipses import region_ellipse
from estimation.core.uncertainty import propagate


@dataclass(frozen=True)
class SpeedHeading:
    """The smallest box in (speed, heading) that holds a velocity's confidence ellipse.

    Attributes
    ----------
    speed, speed_low, speed_high : array
    heading : array
        Clockwise from north, in [0, 2π).
    heading_low, heading_high : array
        Headings run clockwise from one to the other, so across north the low limit is the larger number.
        Both are NaN when the ellipse holds zero velocity.
    """

    speed: FloatArray
    speed_low: FloatArray
    speed_high: FloatArray
    heading: FloatArray
    heading_low: FloatArray
    heading_high: FloatArray


def speed_heading(velocity: ArrayLike, region: ArrayLike) -> SpeedHeading:
    """Speed and heading, with their joint limits.

    Parameters
    ----------
    velocity : (…, 2) array_like
        East and north.
    region : (…, 2, 2) array_like
        M of each confidence ellipse dᵀM⁻¹d ≤ 1.

    Returns
    -------
    SpeedHeading

    References
    ----------
    Olkin and Saunders (1978), §6.
    """
    vector, matrix = np.asarray(velocity, dtype=float), np.asarray(region, dtype=float)
    if vector.shape[-1:] != (2,):
        raise ValueError(f"velocity must have shape (…, 2), not {vector.shape}")
    speed, heading = np.linalg.norm(vector, axis=-1), azimuth_of(vector)
    nearest, farthest = _extreme_distances(vector, matrix)

    # A tangent from the origin at angle δ to the velocity solves a quadratic in cot δ.
    turned = propagate(along_and_across(heading), matrix)
    along, across, cross = turned[..., 0, 0], turned[..., 1, 1], turned[..., 0, 1]
    discriminant = cross**2 + across * (speed**2 - along)
    holds_zero = (discriminant <= 0) & (speed**2 <= along)
    root = np.where(holds_zero, np.nan, np.sqrt(np.maximum(discriminant, 0)))
    return SpeedHeading(
        speed=speed,
        speed_low=np.where(holds_zero, 0.0, nearest),
        speed_high=farthest,
        heading=np.where(speed > 0, heading, np.nan),
        heading_low=wrap_positive(heading - np.arctan2(across, root - cross)),
        heading_high=wrap_positive(heading + np.arctan2(across, root + cross)),
    )


def _extreme_distances(centre: FloatArray, region: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least and greatest distance from the origin to an ellipse's outline."""
    ellipse = region_ellipse(region)
    major, minor = ellipse.semi_major, ellipse.semi_minor
    x, y = np.moveaxis(np.abs(apply(along_and_across(ellipse.orientation), centre)), -1, 0)
    gap = major**2 - minor**2
    # On the quarter facing the origin, and on the opposite one, the distance has one stationary point.
    near = _bisect_quarter(lambda sin, cos: major * x * sin - minor * y * cos - gap * sin * cos)
    far = _bisect_quarter(lambda sin, cos: major * x * sin - minor * y * cos + gap * sin * cos)
    return (
        np.hypot(x - major * np.cos(near), y - minor * np.sin(near)),
        np.hypot(x + major * np.cos(far), y + minor * np.sin(far)),
    )


def _bisect_quarter(rising: Callable[[FloatArray, FloatArray], FloatArray]) -> FloatArray:
    """The angle in [0, π/2] at which a function of its sine and cosine turns positive."""
    angle = np.asarray(np.pi / 4)
    for halving in range(3, 55):
        angle = angle + np.where(rising(np.sin(angle), np.cos(angle)) > 0, -1, 1) * np.pi / 2**halving
    return angle


def speed_heading_density(
    speed: ArrayLike, heading: ArrayLike, velocity: ArrayLike, covariance: ArrayLike
) -> FloatArray:
    """The joint density of an estimated speed V and heading φ.

    Parameters
    ----------
    speed, heading : array_like
        Where to evaluate it.
    velocity : (2,) array_like
        The mean, on east and north.
    covariance : (2, 2) array_like
        Its covariance Q.

    Returns
    -------
    array
        V·exp(−ζᵀQ⁻¹ζ/2) / (2π√det Q) per m/s and radian, where ζ = V(sin φ, cos φ) − velocity.
    """
    speeds, matrix = np.asarray(speed, dtype=float), np.asarray(covariance, dtype=float)
    error = speeds[..., None] * horizontal_direction(np.asarray(heading, dtype=float)) - np.asarray(velocity)
    squared = np.sum(error * apply(np.linalg.inv(matrix), error), axis=-1)
    return speeds * np.exp(-squared / 2) / (2 * np.pi * np.sqrt(np.linalg.det(matrix)))

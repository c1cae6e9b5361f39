"""Estimating the errors that a track's observations do not state."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray
from estimation.core.fitting.pooling import pooled_by_sensor
from estimation.core.measurements.fixes import Fixes

# With fewer rows than this, an error's shape cannot be told from chance, and it is taken as circular.
# Sensors with fewer share one estimate.
ROWS_FOR_SHAPE = 5
# With fewer, one of the two variances can take all the residual and leave the other at zero.
ROWS_FOR_RANGE_AND_AZIMUTH = 4


@dataclass(frozen=True)
class NoiseGroup:
    """Rows that share one unknown error, on the `axes` that they leave unstated."""

    rows: BoolArray
    axes: BoolArray
    polar: bool

    @property
    def free_shape(self) -> bool:
        """Whether a whole 2×2 covariance is estimated, not a variance."""
        # Beside other rows, a chance narrowness would win this group all the weight in that direction.
        needed = ROWS_FOR_SHAPE if self.rows.all() else 2 * ROWS_FOR_SHAPE
        return not self.polar and bool(self.rows.sum() >= needed)

    @property
    def channels(self) -> BoolArray:
        return self.rows[:, None] & self.axes

    def dof(self, redundancy: FloatArray) -> float:
        """The degrees of freedom behind each estimated variance."""
        totals = redundancy[self.rows].sum(axis=0)[self.axes]
        if self.polar:
            return float(totals.min())
        return float(totals.mean() if self.free_shape else totals.sum())

    def estimate(self, residual: FloatArray, redundancy: FloatArray, floor: FloatArray) -> FloatArray:
        """One step towards the restricted maximum-likelihood covariance: squares over redundancy.

        `residual` is zero in rows that the fit left out. `floor` is the least variance on each axis.
        """
        errors = residual[self.rows]
        scatter = errors.T @ errors
        if self.polar:
            totals = np.maximum(redundancy[self.rows].sum(axis=0), 1e-9)
            return np.diag(np.maximum(np.diag(scatter) / totals, floor))
        if not self.free_shape:
            return np.eye(2) * max(np.trace(scatter) / self.dof(redundancy), floor[0])
        values, vectors = np.linalg.eigh(scatter / self.dof(redundancy))
        return (vectors * np.maximum(values, max(floor[0], 1e-10 * values[1]))) @ vectors.T

    def assign(self, covariances: FloatArray, estimate: FloatArray) -> None:
        if self.axes.all():
            covariances[self.rows] = estimate
        else:
            axis = int(np.argmax(self.axes))
            covariances[self.rows, axis, axis] = estimate[axis, axis]
            covariances[self.rows, 0, 1] = covariances[self.rows, 1, 0] = 0


def noise_groups(fixes: Fixes) -> list[NoiseGroup]:
    """Group the rows with unstated errors: by what they measure and, where rows suffice, by sensor."""
    unstated, polar = fixes.unstated, fixes.polar
    if not unstated.any():
        return []
    unstated = unstated | (unstated.any(axis=1) & ~polar)[:, None]
    pattern = unstated @ np.array([1, 2]) + 4 * polar
    groups = []
    for code in np.unique(pattern[unstated.any(axis=1)]):
        alike = pattern == code
        members = pooled_by_sensor(alike, fixes.sensor, ROWS_FOR_SHAPE)
        groups += [NoiseGroup(rows, unstated[alike][0], bool(code >= 4)) for rows in members]
    return groups


def unweighable_rows(fixes: Fixes) -> BoolArray:
    """Rows of unknown error that are too few to estimate it, when the others fix the track without them.

    One that lay near the line by luck would otherwise take all the weight.
    """
    few = np.zeros(len(fixes), dtype=bool)
    for group in noise_groups(fixes):
        if group.rows.sum() < ROWS_FOR_SHAPE:
            few |= group.rows
    return few if few.any() and len(np.unique(fixes.time[~few])) >= 2 else np.zeros_like(few)

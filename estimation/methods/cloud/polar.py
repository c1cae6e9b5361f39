"""The covariance and the bias of points that are placed by a range and noisy angles.

An error in angle moves a point along an arc, which on average is nearer the sensor by rσ²/2. One fix hides
that, but the mean of a cloud's fixes does not.
"""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray, apply, diagonal_matrices, transposed
from estimation.core.uncertainty import propagate
from estimation.methods.cloud.symmetric import outer


@dataclass(frozen=True)
class PolarErrors:
    """Each row's sigmas, and the correlation of its two angles. NaN is not stated."""

    range: FloatArray
    azimuth: FloatArray
    elevation: FloatArray
    correlation: FloatArray

    def covariance(self, beams: FloatArray, distance: FloatArray, elevation: FloatArray) -> FloatArray:
        """On the cloud's axes. The `beams` (n, 3, d) point along, above and right of each line of sight."""
        above = distance * self.elevation
        right = distance * self.azimuth * np.cos(elevation)
        spread = diagonal_matrices(np.column_stack([self.range, above, right]) ** 2)
        spread[:, 1, 2] = spread[:, 2, 1] = np.nan_to_num(self.correlation) * above * right
        return propagate(transposed(beams), spread)

    def unbiased(
        self, offsets: FloatArray, covariance: FloatArray, up: FloatArray, right: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Unbiased polar-to-Cartesian conversion: scale the `offsets` from the sensor by exp(σ²/2).

        Gives the offsets, their covariance, and how much that overstates the swelling of an SCM.
        """
        azimuth, elevation, correlation = np.nan_to_num([self.azimuth, self.elevation, self.correlation])[
            :, :, None
        ]
        height = np.sum(offsets * up, axis=1, keepdims=True)
        level = np.exp(azimuth**2 / 2)[:, None] * (np.eye(up.shape[1]) - outer(up))
        stretch = np.exp(elevation**2 / 2)[:, None] * (level + outer(up))
        aside = azimuth * elevation * height * right
        # A covariance that is turned to the measured direction counts the arc's own variance twice.
        arcs = (outer(azimuth**2 * (offsets - height * up)) + outer(elevation**2 * offsets)) / 2
        return (
            apply(stretch, offsets) + correlation * aside,
            propagate(stretch, covariance),
            arcs + outer(aside),
        )

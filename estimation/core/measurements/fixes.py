"""One target's observations in a plane: positions, range and azimuth, or a mixture."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    broadcast_array,
    diagonal_matrices,
    finite_array,
    index_array,
    transposed,
)
from estimation.core.geometry.angles import along_and_across, horizontal_direction, wrap_signed
from estimation.core.uncertainty import propagate
from estimation.core.whitening import check_symmetric

# Azimuth has no gradient at the sensor itself.
_LEAST_RANGE = 1e-6


@dataclass(frozen=True)
class Fixes:
    """Observations of one target. Build them with `from_positions` or `from_polar`.

    A row's `value` is (east, north), or (range, azimuth) where it has a `site`. Its `covariance` is on the
    same axes, with NaN for a variance that is not stated. `rise` is the height between sensor and target,
    which makes a range slant.
    """

    time: FloatArray
    value: FloatArray
    covariance: FloatArray
    sensor: IntArray
    site: FloatArray
    rise: FloatArray

    @classmethod
    def from_positions(
        cls, time: ArrayLike, position: ArrayLike, covariance: ArrayLike | None = None, sensor: ArrayLike = 0
    ) -> "Fixes":
        """Positions (n, 2), with one 2×2 covariance, one for each, or None to have it estimated."""
        times = finite_array("time", time, (None,))
        count = len(times)
        if covariance is not None and np.shape(covariance)[-2:] != (2, 2):
            raise ValueError(f"covariance must have shape (2, 2) or (n, 2, 2), not {np.shape(covariance)}")
        errors = broadcast_array("covariance", covariance, (count, 2, 2))
        check_symmetric("covariance", errors)
        values = finite_array("position", position, (count, 2))
        return cls(
            times, values, errors, index_array(sensor, count), np.full((count, 2), np.nan), np.zeros(count)
        )

    @classmethod
    def from_polar(
        cls,
        time: ArrayLike,
        site: ArrayLike,
        distance: ArrayLike,
        azimuth: ArrayLike,
        sigma_range: ArrayLike | None = None,
        sigma_azimuth: ArrayLike | None = None,
        sensor: ArrayLike = 0,
        rise: ArrayLike = 0.0,
    ) -> "Fixes":
        """Ranges and azimuths from one site (2,) or a moving one (n, 2). A sigma of None is estimated."""
        times = finite_array("time", time, (None,))
        count = len(times)
        values = [finite_array("distance", distance, (count,)), finite_array("azimuth", azimuth, (count,))]
        sigmas = []
        for name, sigma in (("sigma_range", sigma_range), ("sigma_azimuth", sigma_azimuth)):
            sigmas.append(broadcast_array(name, sigma, (count,)))
            if (sigmas[-1] <= 0).any():
                raise ValueError(f"{name} must be positive, not {np.nanmin(sigmas[-1])}")
        return cls(
            times,
            np.column_stack(values),
            diagonal_matrices(np.column_stack(sigmas) ** 2),
            index_array(sensor, count),
            finite_array("site", broadcast_array("site", site, (count, 2)), (count, 2)),
            finite_array("rise", broadcast_array("rise", rise, (count,)), (count,)),
        )

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: IntArray | BoolArray | slice) -> "Fixes":
        return Fixes(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def polar(self) -> BoolArray:
        return ~np.isnan(self.site[:, 0])

    @property
    def unstated(self) -> BoolArray:
        """For each row and axis, whether its variance has to be estimated."""
        return np.isnan(np.diagonal(self.covariance, axis1=1, axis2=2))

    @property
    def ground_range(self) -> FloatArray:
        return np.sqrt(np.maximum(self.value[:, 0] ** 2 - self.rise**2, 0))

    @property
    def points(self) -> FloatArray:
        """Where each observation puts the target."""
        polar = self.polar
        if not polar.any():
            return self.value
        seen = self.site + self.ground_range[:, None] * horizontal_direction(self.value[:, 1])
        return np.where(polar[:, None], seen, self.value)

    def compare(self, predicted: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """Measured − predicted for a target at `predicted`, and its Jacobians (None when all are I)."""
        polar = self.polar
        if not polar.any():
            return self.value - predicted, None
        offset = np.where(polar[:, None], predicted - self.site, 1.0)
        ground = np.maximum(np.hypot(offset[:, 0], offset[:, 1]), _LEAST_RANGE)
        slant, azimuth = np.hypot(ground, self.rise), np.arctan2(offset[:, 0], offset[:, 1])
        residual = np.column_stack([self.value[:, 0] - slant, wrap_signed(self.value[:, 1] - azimuth)])
        jacobian = along_and_across(azimuth) * np.column_stack([ground / slant, 1 / ground])[:, :, None]
        residual[~polar], jacobian[~polar] = (self.value - predicted)[~polar], np.eye(2)
        return residual, jacobian

    def as_positions(self, rows: BoolArray) -> "Fixes":
        """Turn some polar rows into positions, with errors taken at the measured range and azimuth.

        Such weights bias a fit slightly, but they make it linear.
        """
        if not rows.any():
            return self
        sigma = np.sqrt(self.covariance[rows, 0, 0])
        ground = np.hypot(self.ground_range[rows], np.fmax(sigma, _LEAST_RANGE))
        stretch = np.column_stack([np.hypot(ground, self.rise[rows]) / ground, ground])
        jacobian = transposed(along_and_across(self.value[rows, 1])) * stretch[:, None, :]
        value, covariance, site = self.value.copy(), self.covariance.copy(), self.site.copy()
        value[rows], site[rows] = self.points[rows], np.nan
        covariance[rows] = propagate(jacobian, covariance[rows])
        return replace(self, value=value, covariance=covariance, site=site)

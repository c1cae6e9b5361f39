"""One target through the Kalman filter, with its process noise given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import FloatArray, broadcast_array, finite_array, transposed
from estimation.core.filtering import kernels
from estimation.core.filtering.streams import VAGUE_ROOT, Linear
from estimation.core.measurements.fixes import Fixes


@dataclass(frozen=True)
class Filtered:
    """For each row: `state` (east, north, v_east, v_north), a triangular `root` of its covariance, and the
    whitened `innovation`, whose square is χ²₂ when the filter is consistent."""

    state: FloatArray
    root: FloatArray
    innovation: FloatArray

    @property
    def covariance(self) -> FloatArray:
        return self.root @ transposed(self.root)


def filter_track(
    fixes: Fixes,
    process_noise: ArrayLike,
    *,
    smooth: bool = False,
    prior_state: ArrayLike = (0.0, 0.0, 0.0, 0.0),
    prior_covariance: ArrayLike | None = None,
) -> Filtered:
    """Filter rows that are in order of time, under white-noise acceleration of density
    `process_noise` (m²/s³).

    That may be one value, or one for the interval before each row. The prior is at the first row's time, and
    says nothing by default. Ranges and azimuths are linearised about the smoothed track.
    """
    time, count = np.ascontiguousarray(fixes.time), len(fixes)
    noise = np.array(
        finite_array("process_noise", broadcast_array("process_noise", process_noise, (count,)), (count,))
    )
    if not count or (noise < 0).any() or (np.diff(time) < 0).any() or np.isnan(fixes.covariance).any():
        raise ValueError(
            "the rows must be in order of time with stated errors, and process_noise must not be negative"
        )
    prior = finite_array("prior_state", prior_state, (4,)), VAGUE_ROOT
    if prior_covariance is not None:
        prior = prior[0], np.linalg.cholesky(finite_array("prior_covariance", prior_covariance, (4, 4)))
    first, used = np.arange(count) == 0, np.ones(count, dtype=bool)

    def run(linear: Linear, smoothing: bool) -> Filtered:
        states, roots, innovations = kernels.forward(
            time, first, linear.observed, linear.gains, used, noise, *prior
        )
        if smoothing:
            kernels.backward(time, first, noise, states, roots)
        return Filtered(states, roots, innovations)

    linear = Linear.about(fixes, fixes.covariance, fixes.points)
    for _ in range(2 if fixes.polar.any() else 0):
        linear = Linear.about(fixes, fixes.covariance, run(linear, True).state[:, :2])
    return run(linear, smooth)

"""Observations in the order and form that the compiled filter takes."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply
from estimation.core.filtering import kernels
from estimation.core.measurements.fixes import Fixes
from estimation.core.whitening import inverse_roots

# So wide that it says nothing: 100,000 km, and 100 km/s.
VAGUE_ROOT = np.diag([1e8, 1e8, 1e5, 1e5])
# A velocity this vague (m/s) is still the prior's.
UNKNOWN_SPEED = 3e4


@dataclass(frozen=True)
class Linear:
    """Each row as `observed` = `gains` @ position + unit errors. `whiteners` act on the row's own axes."""

    observed: FloatArray
    gains: FloatArray
    whiteners: FloatArray

    @classmethod
    def about(cls, fixes: Fixes, covariance: FloatArray, points: FloatArray) -> "Linear":
        """Linearise at `points`. Azimuths are compared the short way round, so north is no edge."""
        whiteners, (residual, jacobians) = inverse_roots(covariance), fixes.compare(points)
        gains = whiteners if jacobians is None else whiteners @ jacobians
        return cls(apply(whiteners, residual) + apply(gains, points), gains, whiteners)


@dataclass(frozen=True)
class Stream:
    """Some `rows`, track after track and in order of time. `first` marks where each track starts."""

    rows: IntArray
    first: BoolArray
    time: FloatArray

    @classmethod
    def of(cls, time: FloatArray, track: IntArray, chosen: BoolArray | None = None) -> "Stream":
        rows = np.arange(len(time)) if chosen is None else np.flatnonzero(chosen)
        rows = rows[np.lexsort((time[rows], track[rows]))]
        return cls(rows, np.diff(track[rows], prepend=-1) != 0, time[rows])

    @property
    def track(self) -> IntArray:
        return np.cumsum(self.first) - 1

    @property
    def place(self) -> IntArray:
        """Each row's place in its track, from 0."""
        return np.arange(len(self.rows)) - np.flatnonzero(self.first)[self.track]

    def running(self, values: np.ndarray) -> np.ndarray:
        """Cumulative sums that start again with each track."""
        totals = np.cumsum(values, axis=0)
        return totals - (totals - values)[self.first][self.track]

    def in_order(
        self, linear: Linear, used: BoolArray
    ) -> tuple[FloatArray, BoolArray, FloatArray, FloatArray, BoolArray]:
        return self.time, self.first, linear.observed[self.rows], linear.gains[self.rows], used[self.rows]

    def filter(
        self, linear: Linear, used: BoolArray, noise: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """States, roots of their covariances, and whitened innovations, in this order."""
        return kernels.forward(*self.in_order(linear, used), noise[self.rows], np.zeros(4), VAGUE_ROOT)

    def smooth(self, states: FloatArray, roots: FloatArray, noise: FloatArray) -> None:
        """Smooth what `filter` gave, in place."""
        kernels.backward(self.time, self.first, noise[self.rows], states, roots)


def watchers_of(target: IntArray, sensor: IntArray) -> IntArray:
    """How many sensors saw each target."""
    span = int(sensor.max()) + 1
    return np.bincount(np.unique(target * span + sensor) // span)

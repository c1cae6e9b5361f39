"""Every plot that could be made in a run, without its noise, and the noise for many runs at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.filtering.streams import Linear, Stream
from estimation.core.fitting.outliers import WILD
from estimation.core.measurements.fixes import Fixes
from estimation.core.whitening import square_root

FUSED = -1
# A tracker is judged once its sensor has had this many scans of a target, so its start does not dominate.
SETTLING_SCANS = 5


@dataclass(frozen=True)
class Draws:
    """(runs, n, 2): each plot as measured, and as a point, which is NaN where it was missed."""

    value: FloatArray
    point: FloatArray


@dataclass(frozen=True)
class Course:
    """`fixes` carry any bias. `truth` is each row's true state. The chances are for each sensor."""

    fixes: Fixes
    target: IntArray
    truth: FloatArray
    detection: FloatArray
    wild: FloatArray
    site_covariances: FloatArray

    @cached_property
    def streams(self) -> dict[int, Stream]:
        """Each sensor's rows, and all of them under FUSED."""
        time, sensor = self.fixes.time, self.fixes.sensor
        own = {int(each): Stream.of(time, self.target, sensor == each) for each in np.unique(sensor)}
        return own | {FUSED: Stream.of(time, self.target)}

    @cached_property
    def scored(self) -> dict[int, BoolArray]:
        """Which rows of each stream are judged. The fused one is, from when any other is."""
        found = {key: stream.place >= SETTLING_SCANS for key, stream in self.streams.items() if key != FUSED}
        fused, settled = self.streams[FUSED], np.zeros(len(self.target), dtype=bool)
        for key, mask in found.items():
            settled[self.streams[key].rows[mask]] = True
        return found | {FUSED: (fused.running(settled[fused.rows]) > 0) & self._last_of_instant}

    @cached_property
    def _last_of_instant(self) -> BoolArray:
        fused = self.streams[FUSED]
        return np.append(fused.first[1:] | (np.diff(fused.time) > 0), True)

    def fused_beside(self, sensor: int) -> IntArray:
        """The places in the fused stream at the instants when a sensor's own tracker is judged."""
        place = np.argsort(self.streams[FUSED].rows)[self.streams[sensor].rows[self.scored[sensor]]]
        lasts = np.flatnonzero(self._last_of_instant)
        return lasts[np.searchsorted(lasts, place)]

    @cached_property
    def linear(self) -> Linear:
        return Linear.about(self.fixes, self.fixes.covariance, self.truth[:, :2])

    @cached_property
    def error_roots(self) -> FloatArray:
        return np.linalg.cholesky(self.fixes.covariance)

    @cached_property
    def site_roots(self) -> FloatArray:
        return square_root(self.site_covariances)

    @cached_property
    def site_shifts(self) -> FloatArray:
        """(n, 2, 2): how each row's measurements move with its site's standardised error."""
        return self.error_roots @ self.linear.gains @ self.site_roots[self.fixes.sensor]

    def exact(self) -> Draws:
        return Draws(
            np.ascontiguousarray(self.fixes.value[None]), np.ascontiguousarray(self.fixes.points[None])
        )

    def drawn(self, rng: np.random.Generator, runs: int) -> Draws:
        fixes, shape = self.fixes, (runs, len(self.fixes))
        units = rng.standard_normal((2, *shape))
        if self.wild.any():
            units *= np.where(rng.random(shape) < self.wild[fixes.sensor], WILD, 1.0)
        one, two = _combined(self.error_roots, units) + fixes.value.T[:, None]
        if self.site_roots.any():
            shift = _combined(
                self.site_shifts, rng.standard_normal((2, runs, len(self.site_roots)))[:, :, fixes.sensor]
            )
            one, two = one + shift[0], two + shift[1]
        value, ground = np.stack([one, two], axis=-1), np.sqrt(np.maximum(one**2 - fixes.rise**2, 0))
        point = np.stack(
            [fixes.site[:, 0] + ground * np.sin(two), fixes.site[:, 1] + ground * np.cos(two)], axis=-1
        )
        point[:, ~fixes.polar] = value[:, ~fixes.polar]
        point[(one <= 0) & fixes.polar] = np.nan
        if (self.detection < 1).any():
            point[rng.random(shape) >= self.detection[fixes.sensor]] = np.nan
        return Draws(value, point)


def _combined(matrices: FloatArray, units: FloatArray) -> FloatArray:
    """Each row's 2×2 matrix times its vectors, which are (2, runs, n)."""
    return np.array([matrices[:, axis, 0] * units[0] + matrices[:, axis, 1] * units[1] for axis in range(2)])

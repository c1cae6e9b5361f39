"""Sampled paths of many targets, read off at any time between their samples."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray, IntArray

# A gap of this many usual intervals is not bridged.
_LONGEST_GAP, _UNLIKE = 5.0, 4.0
# Results give calendar times to the microsecond.
_SLACK = 1e-6


@dataclass(frozen=True)
class SampledPaths:
    """Cartesian samples in order of `target` and `time`. `reach` is the longest gap to bridge after each."""

    target: IntArray
    time: FloatArray
    points: FloatArray
    velocities: FloatArray
    reach: FloatArray

    @classmethod
    def of(
        cls, target: IntArray, time: FloatArray, points: FloatArray, velocities: FloatArray
    ) -> "SampledPaths":
        """A velocity that is NaN is taken from the parabola through the samples on either side."""
        steps = np.where(np.diff(target) == 0, np.diff(time), np.nan)
        order, counts = np.lexsort((np.append(steps, np.nan), target)), np.bincount(target)
        usual = np.append(steps, np.nan)[order][np.cumsum(counts) - counts + 3 * (counts - 1) // 4]
        reach = _LONGEST_GAP * np.nan_to_num(usual)[target]
        steps = np.where(steps <= reach[:-1], steps, np.nan)
        slopes = np.pad(np.diff(points, axis=0) / steps[:, None], ((1, 1), (0, 0)), constant_values=np.nan)
        before, after = (np.nan_to_num(np.pad(steps, pad))[:, None] for pad in ((1, 0), (0, 1)))
        # Over a far shorter interval the slope is mostly noise, so the chord across both is taken.
        alike = np.maximum(before, after) <= _UNLIKE * np.minimum(before, after)
        weights = np.where(alike, [after, before], [before, after])
        weighed = weights[0] * np.nan_to_num(slopes[:-1]) + weights[1] * np.nan_to_num(slopes[1:])
        differenced = weighed / np.maximum(before + after, 1e-300)
        return cls(target, time, points, np.where(np.isnan(velocities), differenced, velocities), reach)

    def at(self, target: IntArray, time: FloatArray) -> FloatArray:
        """Points on Hermite's cubic. NaN for an unknown target, beyond the samples, or in a long gap."""
        # Complex numbers sort by their real part first.
        found = np.searchsorted(self.target + 1j * self.time, target + 1j * (time + _SLACK), side="right")
        before, after = np.maximum(found - 1, 0), np.minimum(found, len(self.time) - 1)
        elapsed, step = time - self.time[before], self.time[after] - self.time[before]
        own = (self.target[before] == target) & (found > 0)
        bridged = own & (self.target[after] == target) & (step > 0) & (step <= self.reach[before])
        s = np.where(bridged, elapsed / np.where(bridged, step, 1), 0)[:, None]
        bend = step[:, None] * s * (1 - s) * ((1 - s) * self.velocities[before] - s * self.velocities[after])
        points = self.points[before] + s**2 * (3 - 2 * s) * (self.points[after] - self.points[before]) + bend
        return np.where((bridged | (own & (elapsed <= _SLACK)))[:, None], points, np.nan)


def velocities_along(path: IntArray, time: FloatArray, points: FloatArray) -> FloatArray:
    """The velocity at each sample of some paths. Samples may be in any order, and repeat."""
    keys, first, sample = np.unique(path + 1j * time, return_index=True, return_inverse=True)
    numbers = np.unique(keys.real, return_inverse=True)[1]
    return SampledPaths.of(numbers, time[first], points[first], np.full((len(first), 3), np.nan)).velocities[
        sample
    ]

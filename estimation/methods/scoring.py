"""Estimates set beside the truth. An error is estimate − truth."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from estimation.core.arrays import FloatArray, IntArray, apply, transposed
from estimation.core.geometry import geodesy
from estimation.core.geometry.angles import along_and_across
from estimation.core.geometry.ellipses import Ellipse
from estimation.core.geometry.frames import Frame
from estimation.core.geometry.sampled_paths import SampledPaths

_MOST_CANDIDATES = 5_000_000
# Further than any two places, so that a search among instants and places keeps to one instant.
_APART = 1e14


@dataclass(frozen=True)
class TrueMotion:
    """The paths of targets that are numbered from 0."""

    frame: Frame
    paths: SampledPaths

    @classmethod
    def of(
        cls, frame: Frame, target: IntArray, time: FloatArray, places: FloatArray, velocities: FloatArray
    ) -> "TrueMotion":
        """Samples in order of target and time, with velocities on each place's own axes, or NaN."""
        velocities = apply(transposed(frame.axes(places)), velocities)
        return cls(frame, SampledPaths.of(target, time, frame.cartesian(places), velocities))

    def at(self, target: IntArray, time: FloatArray) -> FloatArray:
        return self.frame.places(self.paths.at(target, time))

    def mean_velocity(
        self, target: IntArray, start: FloatArray, time: FloatArray, end: FloatArray
    ) -> FloatArray:
        """From `start` to `end`, on the east and north of the target's place at `time`."""
        first = self.at(target, start)
        last = self.at(target, end)
        if self.frame.curvature:
            first, last = map(geodesy.Chart(self.at(target, time)).project, (first, last))
        return (last - first)[:, :2] / np.maximum(end - start, 1e-300)[:, None]

    def nearest(self, places: FloatArray, time: FloatArray) -> IntArray:
        """The target nearest to each place at its time, or −1."""
        instants, instant = np.unique(time, return_inverse=True)
        found = np.full(len(time), -1)
        targets = int(self.paths.target[-1]) + 1
        per_block = max(_MOST_CANDIDATES // targets, 1)
        for start in range(0, len(instants), per_block):
            block = instants[start : start + per_block]
            number, target = np.divmod(np.arange(len(block) * targets), targets)
            true = self.at(target, block[number])
            known = np.isfinite(true[:, 0])
            own = np.flatnonzero((instant >= start) & (instant < start + per_block))
            if known.any():
                tree = KDTree(self._searchable(true[known], number[known]))
                sought = self._searchable(places[own], instant[own] - start)
                found[own] = np.append(target[known], -1)[
                    tree.query(sought, distance_upper_bound=_APART / 2)[1]
                ]
        return found

    def _searchable(self, places: FloatArray, instant: IntArray) -> FloatArray:
        return np.column_stack([self.frame.cartesian(places * [1, 1, 0]), _APART * instant])


def horizontal_errors(frame: Frame, places: FloatArray, true: FloatArray) -> FloatArray:
    """On each estimate's own east and north, and at its height."""
    beside = np.column_stack([true[:, :2], places[:, 2]])
    return apply(frame.axes(places), frame.cartesian(places) - frame.cartesian(beside))[:, :2]


def nees(error: FloatArray, ee: FloatArray, en: FloatArray, nn: FloatArray) -> FloatArray:
    """The normalised estimation error squared, from a covariance's elements. It may be singular or NaN."""
    east, north = error.T
    return (nn * east**2 - 2 * en * east * north + ee * north**2) / np.maximum(ee * nn - en**2, 1e-200)


def over_limit(error: FloatArray, ellipse: Ellipse) -> FloatArray:
    """Each error's squared distance in units of its ellipse, which holds it if that is at most 1."""
    sizes = np.maximum(np.column_stack([ellipse.semi_major, ellipse.semi_minor]), 1e-100)
    return np.sum((apply(along_and_across(ellipse.orientation), error) / sizes) ** 2, axis=1)

"""The pairs of reports that could be of one object, found without looking at every pair."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from estimation.core.arrays import FloatArray, IntArray
from estimation.core.errors import EstimationError
from estimation.core.geometry.ellipses import region_ellipse
from estimation.methods.association.agreement import Gaussians

SAME_INSTANT = 1e-6
_MOST_CANDIDATES = 20_000_000
_AT_ONCE = 500_000


@dataclass(frozen=True)
class Timing:
    """When each sensor's reports were made, how far apart a pair may be, and the objects' RMS speed."""

    first: FloatArray
    second: FloatArray
    tolerance: float
    speed: float


def drift(speed: float, gap: FloatArray | float) -> FloatArray:
    """The variance on each axis that motion in an unknown direction adds over `gap` seconds."""
    return np.square(speed * gap) / 2


@dataclass(frozen=True)
class Candidates:
    first: IntArray
    second: IntArray
    squared: FloatArray


def _by_size(reports: Gaussians) -> list[tuple[IntArray, float]]:
    """Rows whose largest variances are alike, with the largest.

    One coarse report must not widen every search.
    """
    largest = region_ellipse(reports.covariance).semi_major ** 2
    band = np.floor(np.log(largest / largest.max()) / np.log(16) + 1 - 1e-9).clip(-12)
    return [(np.flatnonzero(band == each), float(largest[band == each].max())) for each in np.unique(band)]


def gate(first: Gaussians, second: Gaussians, timing: Timing, threshold: float) -> Candidates:
    """All pairs within the time tolerance whose R is at most `threshold`."""
    none: IntArray = np.zeros(0, dtype=np.int64)
    found: list[tuple[IntArray, IntArray, FloatArray]] = [(none, none, np.zeros(0))]
    if not len(first) or not len(second):
        return Candidates(*found[0])
    widest = drift(timing.speed, widest_gap(timing))
    total = 0

    def tree(points: FloatArray, time: FloatArray, radius: float) -> KDTree:
        scaled = (time - timing.first.min()) * (radius / (timing.tolerance + SAME_INSTANT))
        return KDTree(np.column_stack([points, scaled]), balanced_tree=False)

    for (rows, variance), (others, other_variance) in product(_by_size(first), _by_size(second)):
        # A box in space and time, which holds every gate of these two sizes.
        radius = threshold * np.sqrt(variance + other_variance + widest) * (1 + 1e-9)
        one = tree(first.mean[rows], timing.first[rows], radius)
        other = tree(second.mean[others], timing.second[others], radius)
        if len(rows) * len(others) > 2 * _MOST_CANDIDATES:
            total += one.count_neighbors(other, radius, p=np.inf)
        if total > _MOST_CANDIDATES:
            raise EstimationError(
                f"over {_MOST_CANDIDATES:,} pairs are near enough to test, so the reports cannot be told "
                "apart. Check their errors, and the tolerance in time"
            )
        near = one.sparse_distance_matrix(other, radius, p=np.inf, output_type="ndarray")
        for part in np.array_split(near, len(near) // _AT_ONCE + 1):
            left, right = rows[part["i"]], others[part["j"]]
            motion = drift(timing.speed, timing.first[left] - timing.second[right])
            squared = _squared(first.take(left), second.take(right), motion)
            inside = squared <= threshold**2
            found.append((left[inside], right[inside], squared[inside]))
    return Candidates(*map(np.concatenate, zip(*found, strict=True)))


def within_tolerance(ascending: FloatArray, time: FloatArray, tolerance: float) -> tuple[IntArray, IntArray]:
    """For each time, the start and stop of the `ascending` times that are within `tolerance` of it."""
    reach = tolerance + SAME_INSTANT
    return np.searchsorted(ascending, time - reach), np.searchsorted(ascending, time + reach, side="right")


def widest_gap(timing: Timing) -> float:
    """The longest time between two reports that are within the tolerance."""
    mine = np.unique(timing.first)
    theirs = np.unique(timing.second)
    low, high = within_tolerance(theirs, mine, timing.tolerance)
    some = high > low
    gaps = np.maximum(mine[some] - theirs[low[some]], theirs[high[some] - 1] - mine[some])
    return float(np.max(gaps, initial=0))


def _squared(first: Gaussians, second: Gaussians, motion: FloatArray) -> FloatArray:
    total = first.covariance + second.covariance
    east, north = (first.mean - second.mean).T
    across = total[:, 0, 0] + motion
    along = total[:, 1, 1] + motion
    cross = total[:, 0, 1]
    return (along * east**2 - 2 * cross * east * north + across * north**2) / (across * along - cross**2)

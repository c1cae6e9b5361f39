"""The density of objects, from one sensor's reports."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from estimation.core.arrays import FloatArray
from estimation.methods.association.gating import SAME_INSTANT, within_tolerance

_LEAST_INSIDE = 3
_LEAST_NEIGHBOURS = 20
# Neighbours must show this many times the overall density before the objects count as clustered.
_CLUSTERED = 1.5
# In an even scatter, one report in 300 has its eighth neighbour near enough to show three times the density.
_NEIGHBOUR, _LOCAL_CLUSTER = 8, 3.0


def seen_at_once(time: FloatArray, tolerance: float) -> float:
    """The mean number of reports within `tolerance` of a report's time."""
    low, high = within_tolerance(np.sort(time), time, tolerance)
    return float(np.mean(high - low))


def _neighbour_distance(points: FloatArray, time: FloatArray, tolerance: float, rank: int) -> FloatArray:
    """From each report to its neighbour of that rank at the same instant; infinite where there is none."""
    extent = 2 * float(np.ptp(points, axis=0).max())
    reach = tolerance + SAME_INSTANT
    instant = np.unique(np.floor((time - time.min()) / (2 * reach) + 0.25), return_inverse=True)[1]
    spaced = np.column_stack([points, 2 * extent * instant])
    return KDTree(spaced).query(spaced, k=[rank + 1], distance_upper_bound=extent)[0][:, 0]


def local_density(points: FloatArray, time: FloatArray, tolerance: float, usual: float) -> FloatArray:
    """The density about each report: `usual`, unless its neighbours show a cluster, as in a harbour."""
    distance = _neighbour_distance(points, time, tolerance, _NEIGHBOUR)
    local = (_NEIGHBOUR - 1) / (np.pi * np.maximum(distance, 1e-6) ** 2)
    return np.where(local > _LOCAL_CLUSTER * usual, local, usual)


def estimate_density(points: FloatArray, time: FloatArray, tolerance: float) -> float:
    """Objects per unit area at one instant. NaN when the reports outline no area.

    It is the mean number within `tolerance` of each other in time, over the area of the convex hull. Where
    objects cluster, as in a shipping lane, the higher density that their nearest neighbours show is taken.
    """
    try:
        hull = ConvexHull(points - points.mean(axis=0))
    except (QhullError, ValueError):
        return np.nan
    # The hull falls short of the true region by about the share of the points that lie on it.
    inside = len(points) - len(hull.vertices)
    if inside < _LEAST_INSIDE:
        return np.nan
    overall = float(seen_at_once(time, tolerance) * inside / len(points) / hull.volume)
    nearest = _neighbour_distance(points, time, tolerance, 1)
    if len(nearest) < _LEAST_NEIGHBOURS or not np.median(nearest) > 0:
        return overall
    local = float(np.log(2) / (np.pi * np.median(nearest) ** 2))
    return local if local > _CLUSTERED * overall else overall

"""The density of objects, from one sensor's reports."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from estimation.arrays import FloatArray
from estimation.association.gating import SAME_INSTANT

_LEAST_INSIDE = 3
_LEAST_NEIGHBOURS = 20
# Neighbours must show this many times the overall density before the objects count as clustered.
_CLUSTERED = 1.5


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
    ordered, reach = np.sort(time), tolerance + SAME_INSTANT
    at_once = np.mean(
        np.searchsorted(ordered, time + reach, side="right") - np.searchsorted(ordered, time - reach)
    )
    overall = float(at_once * inside / len(points) / hull.volume)

    extent = 2 * float(np.ptp(points, axis=0).max())
    instant = np.unique(np.floor((time - ordered[0]) / (2 * reach) + 0.25), return_inverse=True)[1]
    spaced = np.column_stack([points, 2 * extent * instant])
    nearest = KDTree(spaced).query(spaced, k=2, distance_upper_bound=extent)[0][:, 1]
    if len(nearest) < _LEAST_NEIGHBOURS or not np.median(nearest) > 0:
        return overall
    local = float(np.log(2) / (np.pi * np.median(nearest) ** 2))
    return local if local > _CLUSTERED * overall else overall

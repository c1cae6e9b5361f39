"""Covariances that each epoch estimated from its own data, smoothed so that they can serve as weights.

Such an estimate has long tails, and is small when the SCM happens to come out small. So no epoch may have
more say in its own weight than in the others'.
"""

import numpy as np
from scipy.ndimage import correlate1d

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.methods.cloud.symmetric import trace, with_eigenvalues

_NEIGHBOURS, _ROUNDS, _FEWEST_ALONE = 21, 4, 10
# How far a size counts, beside the usual one.
_SMALLEST, _LARGEST = 1e-3, 30.0


def among_neighbours(values: FloatArray, sensor: IntArray) -> FloatArray:
    """Each epoch's mean with the nearest of the same sensor's."""
    found = np.empty_like(values)
    for group in _groups(sensor):
        found[group] = _running_mean(values[group])
    return found


def _groups(sensor: IntArray) -> list[BoolArray]:
    """Sensors with too few epochs to tell their quality from their luck go together."""
    pooled = np.where(np.bincount(sensor)[sensor] < _FEWEST_ALONE, -1, sensor)
    return [pooled == each for each in np.unique(pooled)]


def _running_mean(values: FloatArray) -> FloatArray:
    window = np.ones(_NEIGHBOURS)
    window[_NEIGHBOURS // 2] = min(_NEIGHBOURS / len(values), 1)
    sums = correlate1d(values, window, axis=0, mode="constant")
    counts = correlate1d(np.ones(len(values)), window, mode="constant")
    return (sums.T / counts).T


def smoothed(relative: FloatArray, sensor: IntArray) -> FloatArray:
    """Of covariances that are `relative` to what is expected of each epoch, so that they change slowly."""
    found = np.empty_like(relative)
    for group in _groups(sensor):
        own = relative[group]
        size = _sizes(own)
        level = np.exp(_running_mean(np.log(size)))
        level *= np.mean(np.minimum(size / level, _LARGEST))
        found[group] = level[:, None, None] * _running_mean(own / size[:, None, None])
    return _floored(found)


def _sizes(matrices: FloatArray) -> FloatArray:
    """Each one's size beside their common shape, which no wild one can set (Tyler's iteration)."""
    size: FloatArray = np.ones(len(matrices))
    for _ in range(_ROUNDS):
        shape = _floored(np.mean(matrices / size[:, None, None], axis=0))
        size = trace(np.linalg.inv(shape) @ matrices)
        usual = np.median(size[size > 0]) if (size > 0).any() else 1.0
        size = np.maximum(size / usual, _SMALLEST)
    return size


def _floored(matrices: FloatArray) -> FloatArray:
    values, vectors = np.linalg.eigh(matrices)
    return with_eigenvalues(vectors, np.maximum(values, 1e-9 * np.abs(values[..., -1:]) + 1e-100))

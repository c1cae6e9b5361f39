"""Rules that tell a wild observation from chance, and from a manoeuvre."""

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray

# The chance that a track of sound observations loses any.
FALSE_REJECTION = 1e-3
# A simulated wild report has its errors multiplied by this.
WILD = 20.0
# Successive misses within about 37° of each other point the same way.
_SAME_WAY = 0.8
# An excursion whose first and last misses are under this share of its largest grew and faded gradually.
_GRADUAL = 0.6


def most_outliers(count: int) -> int:
    """A fifth at most: beyond that it is the model that is wrong."""
    return count // 5


def manoeuvres(time: FloatArray, sensor: IntArray, misses: FloatArray, suspect: BoolArray) -> BoolArray:
    """The suspect rows that look like the target leaving its path, not like faulty measurements.

    Those are runs of successive suspects, overall or of one sensor, whose `misses` (observed − fitted)
    point the same way, and which either reach an end of the track or grow and fade gradually.
    """
    found = np.zeros(len(time), dtype=bool)
    if suspect.sum() < 2:
        return found
    order = np.argsort(time, kind="stable")
    size = np.linalg.norm(misses, axis=1)
    for rows in [order, *(order[sensor[order] == each] for each in np.unique(sensor[suspect]))]:
        earlier, later = rows[:-1], rows[1:]
        aligned = np.sum(misses[earlier] * misses[later], axis=1) > _SAME_WAY * size[earlier] * size[later]
        linked = suspect[earlier] & suspect[later] & aligned
        edges = np.flatnonzero(np.diff(linked, prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            run = rows[first : last + 1]
            at_an_end = first == 0 or last == len(rows) - 1
            if at_an_end or max(size[run[0]], size[run[-1]]) < _GRADUAL * size[run].max():
                found[run] = True
    return found

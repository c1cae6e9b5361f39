"""The outlier screen for a series: telling a wild observation from chance, and from a manoeuvre."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.special import chdtri

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply
from estimation.core.whitening import cholesky_blocks, inverse_triangles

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


def deletion_distances(whitened: FloatArray, influence: FloatArray, kept: BoolArray) -> FloatArray:
    """Each row's squared Mahalanobis distance from the fit made without it: χ² for a sound row.

    A row's block of the hat matrix is its `influence` (n, k, p) times the transpose.
    """
    sign, size = np.where(kept, -1.0, 1.0), whitened.shape[1]
    spread = np.empty((size, size, len(kept)))
    for row in range(size):
        for column in range(row + 1):
            spread[row, column] = sign * np.einsum("np,np->n", influence[:, row], influence[:, column])
        # The small excess keeps a row that alone fixes the fit from dividing zero by zero.
        spread[row, row] += 1 + 1e-9
    standardised = apply(inverse_triangles(cholesky_blocks(spread.transpose(2, 0, 1))), whitened)
    return np.nan_to_num(np.einsum("nk,nk->n", standardised, standardised))


def excess_scatter(squared: FloatArray, size: IntArray | int) -> float:
    """How far rows of `size` channels scatter beyond their errors, by a median that wild ones barely move."""
    if not len(squared):
        return 1.0
    medians = chdtri(np.arange(np.max(size) + 1), 0.5)
    return max(1.0, float(np.median(squared / medians[size])))


class Judged(Protocol):
    """A fit to its `kept` rows. A row's `wildness` is above 1 if it is too far off to be chance."""

    @property
    def kept(self) -> BoolArray: ...

    @property
    def wildness(self) -> FloatArray: ...


Fit = TypeVar("Fit", bound=Judged)


def _overall(wildness: FloatArray) -> FloatArray | float:
    return float(wildness.max()) / 2


def screen(
    fit: Fit,
    refit: Callable[[Fit, BoolArray], Fit],
    turning: Callable[[Fit, BoolArray], BoolArray],
    *,
    rival: Callable[[FloatArray], FloatArray | float] = _overall,
    rounds: int = 30,
) -> tuple[Fit, bool]:
    """The fit without its wild rows, and whether others leave the path in a way that is no accident.

    Rows that agree with the fit come back. A wild row drags the fit from its neighbours, so one goes only if
    it is as wild as its `rival`. `turning` picks the suspects that are a manoeuvre; it is asked once the
    choice has settled, since the best rows alone understate the scatter.
    """
    protected = np.zeros(len(fit.kept), dtype=bool)
    for _ in range(rounds):
        wildness = fit.wildness * ~protected
        suspect = wildness > 1
        kept = ~(suspect & (~fit.kept | (wildness >= rival(wildness * fit.kept))))
        if np.array_equal(kept, fit.kept):
            if not (found := turning(fit, suspect)).any():
                break
            protected |= found
        fit = refit(fit, kept | protected)
    return fit, bool(protected.any())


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

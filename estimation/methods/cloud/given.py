"""What can be told of moments that were measured elsewhere: their rounding, and whether they can be true."""

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray
from estimation.methods.cloud.symmetric import packed, trace

_FEWEST_FIGURES, _MOST_FIGURES = 2, 11
# Removing noise can leave a negative variance of a few sigmas. This many median deviations are about 20.
_DEVIATIONS, _TO_SHOW_SCATTER, _TO_TRUST_SCATTER = 30.0, 8, 20
# The most that is left by removing the noise of 100,000 members, over the variance of their centroid.
_CENTROID_VARIANCES = 3000.0


def rounding_steps(values: FloatArray) -> FloatArray:
    """The step of each number, if all were written to so many decimals or significant figures; else 0."""
    given = values != 0
    if not given.any():
        return np.zeros_like(values)
    leading = np.floor(np.log10(np.abs(values[given])) + 1e-13)
    for figures in range(_FEWEST_FIGURES, _MOST_FIGURES + 1):
        if _are_multiples(values[given], own := 10 ** (leading + 1 - figures)):
            break
    else:
        return np.zeros_like(values)
    decimals = np.unique(own)[::-1]
    finest = next((step for step in decimals if _are_multiples(values[given], step)), decimals[-1])
    steps = np.full(values.shape, finest)
    steps[given] = np.maximum(own, finest)
    return steps


def _are_multiples(values: FloatArray, step: FloatArray | float) -> bool:
    multiples = values / step
    return bool((np.abs(multiples - multiples.round()) <= 1e-14 * np.abs(multiples)).all())


def impossible(
    time: FloatArray, scm: FloatArray, steps: FloatArray, centroid_covariance: FloatArray | None
) -> BoolArray:
    """SCMs, in order of time, with a variance more negative than rounding to `steps` or noise can make it."""
    values, vectors = np.linalg.eigh(scm)
    thinnest = vectors[:, :, 0]

    def along(direction: FloatArray, matrices: FloatArray) -> FloatArray:
        return np.einsum("ni,nij,nj->n", direction, matrices, direction)

    allowed = 1e-9 * np.abs(values).max(axis=1) + along(np.abs(thinnest), steps) / 2
    if len(time) >= _TO_SHOW_SCATTER:
        allowed += _DEVIATIONS * along(np.abs(thinnest), np.broadcast_to(_scatter(time, scm), scm.shape))
    if len(time) < _TO_TRUST_SCATTER and centroid_covariance is not None:
        allowed += _CENTROID_VARIANCES * trace(centroid_covariance) / scm.shape[1]
    return values[:, 0] < -allowed


def _scatter(time: FloatArray, scm: FloatArray) -> FloatArray:
    """Each element's median deviation from a steady bend between its neighbours."""
    before, after = (each[:, None, None] for each in (np.diff(time)[:-1], np.diff(time)[1:]))
    share = before / np.maximum(before + after, 1e-300)
    miss = scm[1:-1] - scm[:-2] - share * (scm[2:] - scm[:-2])
    span = before * after
    bend = np.median(miss / np.where(span > 0, span, np.inf), axis=0)
    return np.median(np.abs(miss - bend * span), axis=0)


def worst_element(scm: FloatArray) -> int | None:
    """In the packed SCM, the most negative variance or most excessive covariance. None if it has neither."""
    variances = np.diag(scm)
    excess = packed(np.abs(scm) - np.sqrt(np.abs(np.outer(variances, variances))) - np.diag(2 * variances))
    return int(np.argmax(excess)) if excess.max() > 0 else None

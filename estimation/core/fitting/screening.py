"""Choosing the rows that a polynomial is fitted to. Wild rows mask each other, so the start is robust."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray
from estimation.core.errors import EstimationError
from estimation.core.fitting.motion import Motion
from estimation.core.fitting.outliers import manoeuvres, most_outliers, screen
from estimation.core.fitting.pooling import least_error
from estimation.core.fitting.series import GROSS_MISFIT, SeriesFit

# In median absolute deviations, about four standard ones.
_DOUBTFUL = 6.0
# Coordinates written to five decimals of a degree move in steps of about a metre.
_COARSEST_STEP = 2.0

# From the rows to keep, and the least error in metres that an estimate may have.
FitRows = Callable[[BoolArray, float], SeriesFit]
Refit = Callable[[SeriesFit, BoolArray], SeriesFit]


def fit_screened(motion: Motion, fit_rows: FitRows, refit: Refit | None = None) -> tuple[SeriesFit, bool]:
    """The fit without its wild rows, and whether others leave the path in a way that is no accident.

    `refit` fits other rows from an earlier fit; by default they are fitted afresh.
    """
    everything = np.ones(len(motion.time), dtype=bool)
    if not most_outliers(len(everything)):
        return fit_rows(everything, 0.0), False
    from_median, unstated = motion.has_median_line, motion.rows.unstated.any()
    step, whole = _coordinate_step(motion) if unstated and motion.rows.placed.all() else 0.0, None
    refit = refit or (lambda _, kept: fit_rows(kept, step))
    if not from_median:
        whole = fit_rows(everything, step)
    elif not unstated:
        with suppress(EstimationError):
            whole = fit_rows(everything, 0.0)
    masked = whole and from_median and whole.size_test()[2] < GROSS_MISFIT
    if whole and not unstated and not masked and whole.wildness.max() <= 1:
        return whole, False
    try:
        if whole is None or from_median:
            fit = fit_rows(_best_rows(_median_distances(motion)), step)
            fit = refit(fit, _best_rows(np.sum(fit.whitened**2, axis=1)))
        else:
            fit = _unmasked(whole, refit)
        fit, departs = screen(fit, refit, _turning)
    except EstimationError:
        # The best rows alone do not fix a path, as when nearly all share one time.
        return whole if whole and not step else fit_rows(everything, 0.0), not from_median
    if (~fit.kept).sum() > most_outliers(len(everything)):
        return fit_rows(everything, 0.0), True
    return fit_rows(fit.kept, 0.0) if step else fit, departs


def _turning(fit: SeriesFit, suspect: BoolArray) -> BoolArray:
    rows = fit.motion.rows
    seen = fit.motion.states(fit.degrees, fit.parameters)[:, : rows.dimension]
    return manoeuvres(fit.motion.time, rows.sensor, rows.misses(seen), suspect)


def _best_rows(distances: FloatArray) -> BoolArray:
    kept = np.ones(len(distances), dtype=bool)
    kept[np.argsort(distances, kind="stable")[-most_outliers(len(distances)) :]] = False
    return kept


def _median_distances(motion: Motion) -> FloatArray:
    """Distances from the median line, each sensor's in units of its own typical miss."""
    misses = motion.rows.misses(motion.basis.values(motion.time, 2) @ motion.median_line)
    distances, least = np.empty(len(misses)), least_error(motion)
    for sensor in np.unique(motion.rows.sensor):
        rows = motion.rows.sensor == sensor
        enough = rows.sum() >= 5
        own = misses[rows] - (np.median(misses[rows], axis=0) if enough and sensor in motion.sited else 0)
        size = np.linalg.norm(own, axis=1)
        typical = np.median(size if enough else np.linalg.norm(misses, axis=1))
        distances[rows] = size / max(float(typical), least)
    return distances


def _unmasked(fit: SeriesFit, refit: Refit) -> SeriesFit:
    """Set doubtful rows aside for now. Several wild ones can inflate an estimated error and hide in it."""
    for _ in range(2):
        doubt = np.zeros(fit.residual.shape)
        for component, floor in enumerate(fit.noise.floors):
            own = fit.noise.component == component
            off = np.abs(fit.residual[own] - np.median(fit.residual[own]))
            doubt[own] = off / max(np.median(off), np.sqrt(floor))
        worst = doubt.max(axis=1)
        kept = (worst <= _DOUBTFUL) | _best_rows(worst)
        if np.array_equal(kept, fit.kept):
            break
        with suppress(EstimationError):
            fit = refit(fit, kept)
    return fit


def _coordinate_step(motion: Motion) -> float:
    """The resolution of positions that repeat exactly, so that a change in the last digit is not wild."""
    moves = np.linalg.norm(
        np.diff(motion.rows.points[np.argsort(motion.time, kind="stable")], axis=0), axis=1
    )
    return float(np.min(moves[moves > 0], initial=_COARSEST_STEP)) if (moves == 0).any() else 0.0

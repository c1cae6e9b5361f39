"""Rejecting wild rows from a polynomial fit, worst first."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from estimation.core.arrays import BoolArray, FloatArray, squared_lengths, transposed
from estimation.core.errors import EstimationError
from estimation.core.fitting.outliers import FALSE_REJECTION, manoeuvres, most_outliers
from estimation.core.uncertainty import squared_radius
from estimation.methods.trajectory.solver import CurveFit

_ROUNDS = 25
_GROSS_MISFIT = 1e-3
# In median absolute deviations, about four standard ones.
_DOUBTFUL = 6.0


def squared_distances(fit: CurveFit) -> FloatArray:
    """Each row's squared Mahalanobis distance from the fit made without it."""
    sign = np.where(fit.kept, -1.0, 1.0)[:, None, None]
    spread = (1 + 1e-9) * np.eye(3) + sign * (fit.influence @ transposed(fit.influence))
    return np.abs(squared_lengths(fit.whitened, spread))


def _wildness(fit: CurveFit) -> FloatArray:
    """Above 1 for a row too far from the curve to be chance."""
    sightings, tail = fit.problem.sightings, FALSE_REJECTION / len(fit.kept)
    squared, size = squared_distances(fit), np.maximum(sightings.measured.sum(axis=1), 1)
    stated, excess = ~sightings.unstated.any(axis=1), 1.0
    if fit.size_test()[2] < _GROSS_MISFIT and stated.any():
        excess = max(1.0, float(np.median((squared / chdtri(size, 0.5))[stated])))
    wildness = squared / chdtri(size, tail) / excess
    each = fit.whitened**2 / np.maximum(np.where(fit.kept[:, None], 1 - fit.leverage, 1 + fit.leverage), 1e-9)
    # Unstated errors may be correlated, so their channels are judged one by one.
    wildness[~stated] = (each * ~sightings.unstated).max(axis=1)[~stated] / chdtri(1, tail / 3) / excess
    for group in fit.problem.groups:
        dofs = fit.scatter(group)[2]
        for channel in np.flatnonzero(dofs >= 3):
            own, dof = each[group, channel], dofs[channel]
            # Against the variance of the other rows.
            others = np.where(fit.kept[group], np.maximum(dof - own, 0) / (dof - 1), 1.0)
            variance = np.maximum(others, (fit.floors / fit.variances)[group, channel])
            wildness[group] = np.maximum(
                wildness[group], own / variance / squared_radius(tail / 3, 1, dof - 1)
            )
    behind = sightings.behind(fit.problem.points(fit.degrees, fit.parameters))
    return np.where(behind, np.maximum(wildness.max(), 2), wildness)


def _unmasked(fit: CurveFit, settle: Callable[[CurveFit], CurveFit]) -> CurveFit:
    """Set doubtful rows aside for now.

    Several wild ones can inflate an estimated error enough to hide in it.
    """
    for _ in range(2):
        doubt = np.zeros(len(fit.kept))
        for group in fit.problem.groups:
            for channel in range(3):
                rows = group & fit.problem.sightings.unstated[:, channel]
                if rows.any():
                    off = np.abs(fit.residual[rows, channel] - np.median(fit.residual[rows, channel]))
                    typical = np.maximum(np.median(off), np.sqrt(fit.floors[rows, channel]))
                    doubt[rows] = np.maximum(doubt[rows], off / typical)
        kept = doubt <= max(_DOUBTFUL, np.sort(doubt)[-1 - most_outliers(len(doubt))])
        if np.array_equal(kept, fit.kept):
            break
        with contextlib.suppress(EstimationError):
            fit = settle(fit.refit(kept=kept))
    return fit


def screen(whole: CurveFit, settle: Callable[[CurveFit], CurveFit]) -> tuple[CurveFit, bool]:
    """The fit without its wild rows, and whether others leave the curve in a way that is no accident.

    `settle` chooses the degrees anew for each set of rows, where that is wanted.
    """
    fit, problem = whole, whole.problem
    protected: BoolArray = np.zeros(len(fit.kept), dtype=bool)
    if not most_outliers(len(protected)):
        return fit, False
    fit = _unmasked(fit, settle)
    for _ in range(_ROUNDS):
        wildness = _wildness(fit)
        # A wild row drags the curve from its neighbours, so only the worst go in each round.
        worst = np.max(wildness, where=fit.kept & ~protected, initial=0)
        suspect = (wildness > 1) & ~protected & (~fit.kept | (wildness >= worst / 2))
        protected |= manoeuvres(problem.time, problem.sightings.sensor, fit.whitened, suspect)
        kept = ~suspect | protected
        if (~kept).sum() > most_outliers(len(kept)):
            return whole, True
        if np.array_equal(kept, fit.kept):
            if not (suspect & protected).any():
                break
            continue
        try:
            fit = settle(fit.refit(kept=kept))
        except EstimationError:
            return whole, True
    return fit, bool((protected & (wildness > 1)).any())

"""Choosing the observations that a track is fitted to."""

import contextlib

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray
from estimation.core.errors import EstimationError
from estimation.core.fitting.outliers import FALSE_REJECTION, manoeuvres, most_outliers
from estimation.core.uncertainty import squared_radius
from estimation.methods.track.solver import LineFit, LineModel, fit_line

_ROUNDS = 20
_GROSS_MISFIT = 1e-3
# Coordinates written to five decimals of a degree move in steps of about a metre.
_COARSEST_STEP = 2.0


def screen(model: LineModel) -> tuple[LineFit, bool]:
    """Fit without the wild rows, and say whether other rows left the line in a way that is no accident.

    Wild rows mask each other, so the search starts from the best four fifths and takes back every row
    that agrees with them.
    """
    fixes = model.fixes
    everything = np.ones(len(fixes), dtype=bool)
    if not most_outliers(len(fixes)):
        return fit_line(model, everything), False
    if not model.groups:
        with contextlib.suppress(EstimationError):
            whole = fit_line(model, everything)
            if not (whole.squared_distances > _limits(whole)).any():
                return whole, False
    try:
        kept, departs = _search(model)
    except EstimationError:
        # The best rows alone do not fix a line, as when nearly all share one time.
        kept, departs = everything, False
    return fit_line(model, kept), departs


def _search(model: LineModel) -> tuple[BoolArray, bool]:
    fixes, step = model.fixes, _coordinate_step(model)
    fit = fit_line(model, _best_rows(_median_distances(model)), step)
    fit = fit_line(model, _best_rows(np.sum(fit.rows.whitened**2, axis=1)), step)
    protected = np.zeros(len(fixes), dtype=bool)
    for _ in range(_ROUNDS):
        suspect = (fit.squared_distances > _limits(fit) * _excess_scatter(fit)) & ~protected
        misses = fixes.points - model.predict(fit.solution.estimate)
        if np.array_equal(~suspect, fit.kept):
            # Runs are judged only once the fit has settled: the best rows alone understate the scatter.
            turning = manoeuvres(fixes.time, fixes.sensor, misses, suspect)
            if not turning.any():
                break
            protected |= turning
        fit = fit_line(model, ~suspect | protected, step)
    if (~fit.kept).sum() > most_outliers(len(fixes)):
        return np.ones(len(fixes), dtype=bool), True
    return fit.kept, bool(protected.any())


def _best_rows(distances: FloatArray) -> BoolArray:
    kept = np.ones(len(distances), dtype=bool)
    kept[np.argsort(distances, kind="stable")[-most_outliers(len(distances)) :]] = False
    return kept


def _median_distances(model: LineModel) -> FloatArray:
    """Distances from the median line, each sensor's in units of its own typical miss."""
    fixes = model.fixes
    misses = fixes.points - model.predict(model.median_line)
    distances = np.empty(len(fixes))
    for sensor in np.unique(fixes.sensor):
        rows = fixes.sensor == sensor
        enough = rows.sum() >= 5
        own = misses[rows] - (np.median(misses[rows], axis=0) if enough and sensor in model.site_roots else 0)
        size = np.linalg.norm(own, axis=1)
        typical = np.median(size if enough else np.linalg.norm(misses, axis=1))
        distances[rows] = size / max(float(typical), model.least_error)
    return distances


def _limits(fit: LineFit) -> FloatArray:
    """The squared distance beyond which each row is suspect."""
    tail = FALSE_REJECTION / len(fit.kept)
    limits = np.full(len(fit.kept), squared_radius(tail, 2))
    for group in fit.model.groups:
        limits[group.rows] = squared_radius(tail, 2, group.dof(fit.redundancy), group.free_shape)
    return limits


def _excess_scatter(fit: LineFit) -> float:
    """How far the kept rows scatter beyond their stated errors. Trimming the tails would hide that."""
    chi2, dof, p_value = fit.size_test()
    return chi2 / dof if p_value < _GROSS_MISFIT else 1.0


def _coordinate_step(model: LineModel) -> float:
    """The resolution of positions that repeat exactly, so that a change in the last digit is not wild."""
    if not model.groups:
        return 0.0
    order = np.argsort(model.fixes.time, kind="stable")
    moves = np.linalg.norm(np.diff(model.fixes.points[order], axis=0), axis=1)
    return float(np.min(moves[moves > 0], initial=_COARSEST_STEP)) if (moves == 0).any() else 0.0

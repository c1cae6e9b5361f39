"""What would have been predicted, and estimated of the release, as the epochs came in.

The weights and the reference path are those of the whole fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray, IntArray, apply
from estimation.methods.cloud import linear
from estimation.methods.cloud.fit import CloudFit, epochs_spent
from estimation.methods.cloud.moments import Moments
from estimation.methods.cloud.problem import Model
from estimation.methods.cloud.symmetric import trace, unpacked
from estimation.methods.cloud.truth import TrueCloud

_MOST_STEPS, _MOST_ESTIMATES, _ZOOMS = 150, 30, 5
# The width of an even cloud, over its RMS size.
_WIDTH = 12**0.5


@dataclass(frozen=True)
class Steps:
    """For some `epochs`, the prediction from those before. Neither is made positive semi-definite."""

    epochs: IntArray
    centroid: FloatArray
    scm: FloatArray


@dataclass(frozen=True)
class StepErrors:
    """The centroid's errors as shares of the cloud's width, and the SCM's as shares of its trace."""

    time: FloatArray
    centroid_error: FloatArray
    scm_error: FloatArray


def _relative_errors(steps: Steps, time: FloatArray, centroid: FloatArray, scm: FloatArray) -> StepErrors:
    """Against these moments of every epoch."""
    values, vectors = np.linalg.eigh(np.nan_to_num(scm))
    # The longest axis keeps its direction from one epoch to the next.
    longest = vectors[:, :, -1]
    turned = np.append(longest[0].sum(), np.sum(longest[1:] * longest[:-1], axis=1)) < 0
    longest = longest * np.cumprod(1 - 2 * turned)[:, None]
    width = _WIDTH * np.sqrt(np.where(values[:, -1] > 0, values[:, -1], np.nan))
    total = np.where(trace(scm) > 0, trace(scm), np.nan)
    rows = steps.epochs
    along = np.sum((steps.centroid - centroid[rows]) * longest[rows], axis=1)
    return StepErrors(time[rows], along / width[rows], trace(steps.scm) / total[rows] - 1)


def _spaced(first: int, last: int, most: int) -> IntArray:
    return np.unique(np.linspace(first, last, max(min(last - first + 1, most), 0)).round().astype(np.int64))


class Backtest:
    def __init__(
        self, fit: CloudFit, memory: float | None, check_cancelled: Callable[[], None] = lambda: None
    ) -> None:
        self._fit = fit
        self._problem = problem = fit._problem
        self._check_cancelled = check_cancelled
        self._stepped = _spaced(1, len(problem.moments) - 1, _MOST_STEPS)
        self._estimated = _spaced(3, len(problem.moments), _MOST_ESTIMATES)
        equations = problem.whiteners @ np.dstack([problem.design, problem.observed])
        time = problem.moments.time / (2 * (memory or np.inf))
        done = 0
        factor = np.zeros((equations.shape[2],) * 2)
        # The problem of the first so many epochs, compressed.
        self._factors: dict[int, FloatArray] = {}
        for end in np.union1d(self._stepped, self._estimated).tolist():
            fade = np.exp(time[done:end] - time[end - 1])[:, None, None]
            fresh = (equations[done:end] * fade).reshape(-1, len(factor))
            rows = np.vstack([factor * np.exp(time[max(done - 1, 0)] - time[end - 1]), fresh])
            self._factors[end] = factor = linear.compressed(rows[:, :-1], rows[:, -1])
            done = end

    def steps(self, release_time: float | None) -> Steps:
        """Under the general model, or else released at that time from an unknown place."""
        self._check_cancelled()
        problem, size = self._problem, self._problem.moments.size
        spent = epochs_spent(problem.reference.dynamics, size, Model(release_time is not None, release_time))
        epochs = self._stepped[self._stepped >= max(spent)]
        basis: FloatArray = np.eye(problem.design.shape[2])
        if release_time is not None:
            basis = problem.releases(None).subspaces(np.array([release_time]))[1][0]
        factors = (self._factors[each] for each in epochs.tolist())
        states = [basis @ linear.least_squares(factor[:, :-1] @ basis, factor[:, -1]) for factor in factors]
        outputs = apply(problem.design[epochs], np.reshape(states, (len(epochs), len(basis))))
        centroid = problem.moments.centroid[epochs] - problem.observed[epochs, :size] + outputs[:, :size]
        return Steps(epochs, centroid, unpacked(outputs[:, size:]))

    def one_step_errors(
        self, observed: Moments, truth: TrueCloud | None, given: float | None, wrong_by: float | None
    ) -> tuple[dict[str, StepErrors], float | None]:
        """Each series' errors against the truth, or else the next of the `observed` epochs that were fitted.

        A released fit is also tried too early and too late, by the time that is given second.
        """
        time = observed.time
        release = self._fit._solved.release_time if given is None else given
        if truth and truth.release_time is not None:
            release = truth.release_time
        if release is None:
            release = self._problem.releases(None).minima(self._problem.factor, _ZOOMS)[0]
        release = min(float(release), float(time[0]))
        series = {"general": self.steps(None)}
        released = self.steps(release)
        if truth:
            shown = np.union1d(0, released.epochs)
            series["observed"] = Steps(shown, observed.centroid[shown], observed.scm[shown])
        series["released"] = released
        wrong_by = float(wrong_by or (time[0] - release) / 8 or np.ptp(time) / 20)
        if self._fit._model.released and wrong_by:
            series["released_early"] = self.steps(release - wrong_by)
            series["released_late"] = self.steps(release + wrong_by)
        reference = truth.at(time) if truth else (observed.centroid, observed.scm)
        errors = {name: _relative_errors(steps, time, *reference) for name, steps in series.items()}
        return errors, wrong_by if self._fit._model.released else None

    def release_times(self, confidence: float) -> FloatArray:
        """Rows of the last epoch's time, the estimate and its limits. Empty unless the fit estimated it."""
        if self._fit._solved.minima is None:
            return np.zeros((0, 4))
        releases = self._problem.releases(self._fit._model.place)
        allowance = self._fit._allowance(confidence)
        found = np.full((len(self._estimated), 4), np.nan)
        for row, count in zip(found, self._estimated.tolist(), strict=True):
            self._check_cancelled()
            minima = releases.minima(self._factors[count], _ZOOMS if releases.place is None else _ZOOMS + 3)
            row[:2] = self._problem.moments.time[count - 1], minima[0]
            if np.isfinite(allowance):
                row[2:] = releases.interval(self._factors[count], minima, allowance)
        return found

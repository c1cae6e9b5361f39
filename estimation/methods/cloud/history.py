"""What would have been predicted, and estimated of the release, as the epochs came in.

The weights and the reference path are those of the whole fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray, IntArray, apply
from estimation.methods.cloud import linear
from estimation.methods.cloud.fit import CloudFit, epochs_spent
from estimation.methods.cloud.problem import Model
from estimation.methods.cloud.symmetric import unpacked

_MOST_STEPS, _MOST_ESTIMATES, _ZOOMS = 150, 30, 5


@dataclass(frozen=True)
class Steps:
    """For some `epochs`, the prediction from those before. Neither is made positive semi-definite."""

    epochs: IntArray
    centroid: FloatArray
    scm: FloatArray


def _spaced(first: int, last: int, most: int) -> IntArray:
    return np.unique(np.linspace(first, last, max(min(last - first + 1, most), 0)).round().astype(np.int64))


class CloudHistory:
    def __init__(self, fit: CloudFit, memory: float | None, pulse: Callable[[], None] = lambda: None) -> None:
        self._fit, self._problem, self._pulse = fit, fit._problem, pulse
        problem, count = self._problem, len(self._problem.moments)
        self._stepped, self._estimated = (
            _spaced(1, count - 1, _MOST_STEPS),
            _spaced(3, count, _MOST_ESTIMATES),
        )
        design, observed = problem.whiteners @ problem.design, apply(problem.whiteners, problem.observed)
        time, done = problem.moments.time / (2 * (memory or np.inf)), 0
        factor = np.zeros((design.shape[2] + 1,) * 2)
        # The problem of the first so many epochs, compressed.
        self._factors: dict[int, FloatArray] = {}
        for end in np.union1d(self._stepped, self._estimated).tolist():
            fade = np.exp(time[done:end] - time[end - 1])[:, None]
            fresh = np.column_stack(
                [
                    (design[done:end] * fade[:, :, None]).reshape(-1, len(factor) - 1),
                    (observed[done:end] * fade).ravel(),
                ]
            )
            rows = np.vstack([factor * np.exp(time[max(done - 1, 0)] - time[end - 1]), fresh])
            self._factors[end] = factor = linear.compressed(rows[:, :-1], rows[:, -1])
            done = end

    def best_release_time(self) -> float:
        return float(self._problem.releases(None).minima(self._problem.factor, _ZOOMS)[0])

    def steps(self, release_time: float | None) -> Steps:
        """Under the general model, or else released at that time from an unknown place."""
        self._pulse()
        problem, size = self._problem, self._problem.moments.size
        spent = epochs_spent(problem.reference.dynamics, size, Model(release_time is not None, release_time))
        epochs = self._stepped[self._stepped >= max(spent)]
        basis = (
            np.eye(problem.design.shape[2])
            if release_time is None
            else problem.releases(None).subspaces(np.array([release_time]))[1][0]
        )
        factors = (self._factors[each] for each in epochs.tolist())
        states = [basis @ linear.least_squares(factor[:, :-1] @ basis, factor[:, -1]) for factor in factors]
        outputs = apply(problem.design[epochs], np.reshape(states, (len(epochs), len(basis))))
        centroid = problem.moments.centroid[epochs] - problem.observed[epochs, :size] + outputs[:, :size]
        return Steps(epochs, centroid, unpacked(outputs[:, size:]))

    def release_times(self, confidence: float) -> FloatArray:
        """Rows of the last epoch's time, the estimate and its limits."""
        releases, found = self._problem.releases(self._fit._model.place), []
        allowance = self._fit._allowance(confidence) if self._fit._solved.minima is not None else np.nan
        for count in self._estimated.tolist():
            self._pulse()
            minima = releases.minima(self._factors[count], _ZOOMS + 3 * (self._fit._model.place is not None))
            limits = (
                releases.interval(self._factors[count], minima, allowance)
                if np.isfinite(allowance)
                else (np.nan, np.nan)
            )
            found.append([self._problem.moments.time[count - 1], minima[0], *limits])
        return np.reshape(found, (-1, 4))

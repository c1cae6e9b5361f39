"""Each sensor's tracker and the fused one, Kalman and alpha-beta, over many runs of a course."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import FloatArray, transposed
from estimation.ensemble import tally
from estimation.ensemble.course import Course, Draws
from estimation.filtering import kernels
from estimation.filtering.alpha_beta import alpha_beta, track_gains
from estimation.filtering.streams import VAGUE_ROOT
from estimation.whitening import inverse_roots

FILTERS = ("kalman", "alpha_beta")
# A prediction is a better place to linearise than the plot while its variance is under this many of the
# plot's.
_TRUSTED = 4.0
# Noise alone fills about three quarters of a filter's χ²₂, which leaves this much for lagging in a turn.
_LAG_ALLOWED = 0.5
_LEAST_NOISE, _MOST_NOISE, _HALVINGS = 1e-12, 1e12, 10


class Tracker:
    """One of a course's streams, filtered with the process noise that each call gives."""

    def __init__(self, course: Course, key: int) -> None:
        self.course, self.stream, self.scored = course, course.streams[key], course.scored[key]
        fixes, self.truth = course.fixes, course.truth[self.stream.rows]
        self.whiteners, present = (
            course.linear.whiteners,
            course.site_covariances[np.unique(fixes.sensor[self.stream.rows])],
        )
        self.common = present[0]
        # As in the fusion kind, site errors pull a fused track about like noise, and some stays in it.
        self.blurred = len(present) > 1 and bool(present.any())
        if self.blurred:
            self.whiteners = inverse_roots(
                fixes.covariance + course.site_shifts @ transposed(course.site_shifts)
            )
            self.common = np.linalg.eigvalsh(present).max() * np.eye(2)
        self._trusted = _TRUSTED * (
            fixes.covariance[:, 0, 0] + fixes.value[:, 0] ** 2 * fixes.covariance[:, 1, 1]
        )

    def kalman(
        self, draws: Draws, noise: float, design: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """See `extended`.

        A `design` has the site errors as its own columns, so they do not blur the plots.
        """
        fixes, stream = self.course.fixes, self.stream
        whiteners = self.whiteners if design is None else self.course.linear.whiteners
        return kernels.extended(
            stream.rows,
            stream.first,
            fixes.time,
            draws.value,
            draws.point,
            fixes.site,
            fixes.rise,
            whiteners,
            self._trusted,
            noise,
            VAGUE_ROOT,
            np.zeros((len(fixes), 2, 0)) if design is None else design,
        )

    def alpha_beta(self, draws: Draws, noise: float) -> FloatArray:
        course, stream, runs = self.course, self.stream, len(draws.point)
        chance = course.detection[course.fixes.sensor[stream.rows]]
        gains = track_gains(stream, np.full(len(chance), noise), course.linear.gains[stream.rows], chance)
        time, alpha, beta, step = (np.tile(each, runs) for each in (stream.time, *gains))
        points = np.take(draws.point, stream.rows, axis=1).reshape(-1, 2)
        return alpha_beta(time, np.tile(stream.first, runs), points, alpha, beta, step).reshape(runs, -1, 4)

    def worst_lag(self, noise: float) -> float:
        """The largest squared Mahalanobis error on plots with no noise."""
        found, sums = self.kalman(self.course.exact(), noise)[0], np.zeros((len(self.truth), tally.WIDTH))
        tally.add_errors(found, found, self.truth, self.scored, np.zeros((2, 2)), 1.0, sums)
        return float(sums[:, tally.NEES].max())


def least_honest_noise(course: Course) -> float:
    """The least process noise, to two digits, at which no tracker of an unbiased course lags beyond
    its ellipse."""
    trackers = [Tracker(course, key) for key in course.streams]

    def honest(noise: float) -> bool:
        return all(tracker.worst_lag(noise) <= _LAG_ALLOWED for tracker in trackers)

    if honest(0.0):
        return 0.0
    low, high = _LEAST_NOISE, _MOST_NOISE
    for _ in range(_HALVINGS):
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if honest(middle) else (middle, high)
    return float(f"{high:.2g}")


@dataclass(frozen=True)
class Tallies:
    """For one tracker and both filters: `sums` (2, rows, WIDTH), the largest error, and the sum and count of
    each run's largest."""

    sums: FloatArray
    largest: FloatArray
    peaks: FloatArray

    @classmethod
    def empty(cls, tracker: Tracker) -> "Tallies":
        return cls(np.zeros((len(FILTERS), len(tracker.truth), tally.WIDTH)), np.zeros(2), np.zeros((2, 2)))

    def add(self, tracker: Tracker, kalman: FloatArray, fixed_gain: FloatArray, gate: float) -> None:
        for index, (states, own_gate) in enumerate([(kalman, gate), (fixed_gain, 0.0)]):
            peaks = tally.add_errors(
                states, kalman, tracker.truth, tracker.scored, tracker.common, own_gate, self.sums[index]
            )
            self.largest[index] = max(self.largest[index], peaks.max())
            self.peaks[index] += peaks.sum(), np.count_nonzero(peaks)

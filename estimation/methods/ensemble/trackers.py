"""Each sensor's tracker and the fused one, Kalman and alpha-beta, over many runs of a course."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import FloatArray, transposed
from estimation.core.filtering import kernels
from estimation.core.filtering.alpha_beta import alpha_beta, track_gains
from estimation.core.filtering.sites import site_error_in_track
from estimation.core.filtering.streams import VAGUE_ROOT
from estimation.core.whitening import inverse_roots
from estimation.methods.ensemble import tally
from estimation.methods.ensemble.course import Course, Draws

FILTERS = ("kalman", "alpha_beta")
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
        self._own_site = present[0]
        # As in the fusion kind, site errors pull a fused track about like noise, and some stays in it.
        self.blurred = len(present) > 1 and bool(present.any())
        if self.blurred:
            self.whiteners = inverse_roots(
                fixes.covariance + course.site_shifts @ transposed(course.site_shifts)
            )
        self._variances = np.diagonal(fixes.covariance, axis1=1, axis2=2).copy()

    def site_error(self, noise: float) -> FloatArray:
        """What the sites' errors add to the covariance of each position."""
        course, count = self.course, len(self.course.fixes)
        if not self.blurred:
            return np.tile(self._own_site, (len(self.truth), 1, 1))
        linear = replace(course.linear, gains=self.whiteners @ course.error_roots @ course.linear.gains)
        return site_error_in_track(
            self.stream,
            linear,
            np.ones(count, dtype=bool),
            np.full(count, noise),
            course.fixes.sensor,
            course.site_covariances,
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
            self._variances,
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
        tally.add_errors(found, found, self.truth, self.scored, np.zeros((len(sums), 2, 2)), 1.0, sums)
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
    site_error: FloatArray

    @classmethod
    def empty(cls, tracker: Tracker, noise: float) -> "Tallies":
        return cls(
            np.zeros((len(FILTERS), len(tracker.truth), tally.WIDTH)),
            np.zeros(2),
            np.zeros((2, 2)),
            tracker.site_error(noise),
        )

    def add(self, tracker: Tracker, kalman: FloatArray, fixed_gain: FloatArray, gate: float) -> None:
        for index, (states, own_gate) in enumerate([(kalman, gate), (fixed_gain, 0.0)]):
            peaks = tally.add_errors(
                states, kalman, tracker.truth, tracker.scored, self.site_error, own_gate, self.sums[index]
            )
            self.largest[index] = max(self.largest[index], peaks.max())
            self.peaks[index] += peaks.sum(), np.count_nonzero(peaks)

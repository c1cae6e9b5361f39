"""The trackers and the bias test on one course: their runs, and the sums that those leave."""

from collections.abc import Callable, Iterable

import numpy as np

from estimation.core.arrays import IntArray
from estimation.core.uncertainty import squared_radius
from estimation.methods.ensemble.course import FUSED, Course
from estimation.methods.ensemble.detection import bias_design, bias_statistics
from estimation.methods.ensemble.tally import WIDTH
from estimation.methods.ensemble.trackers import Tracker

FILTERS = ("kalman", "alpha_beta")
MOST_SHOWN = 500


def shown_places(course: Course, key: int) -> IntArray:
    """The places in a tracker's stream that are reported one by one."""
    places = np.flatnonzero(course.scored[key])
    return places[np.linspace(0, len(places) - 1, min(len(places), MOST_SHOWN)).round().astype(int)]


class Trial:
    """`tested` is the sensor and the term of the bias test."""

    def __init__(
        self, course: Course, noise: float, tested: tuple[int, str] | None, confidence: float
    ) -> None:
        self.course, self.noise, self.confidence = course, noise, confidence
        self.trackers = {key: Tracker(course, key, noise) for key in course.streams}
        self.design = bias_design(course, *tested) if tested else None

    def run(
        self, batches: Iterable[tuple[np.random.Generator, int]], check_cancelled: Callable[[], None]
    ) -> dict[str, np.ndarray]:
        """Each batch is a source of errors and a number of runs.

        For each tracker and filter, `largest` is the largest error, and `peaks` the sum and count of each
        run's largest. `test` has the runs, the detections, and the sum of the information.
        """
        course, shape = self.course, (len(self.trackers), len(FILTERS))
        sums = {key: np.zeros((len(FILTERS), len(each.truth), WIDTH)) for key, each in self.trackers.items()}
        largest, peaks, test = np.zeros(shape), np.zeros((*shape, 2)), np.zeros(3)
        threshold, gate = (squared_radius(1 - self.confidence, axes) for axes in (1, 2))
        for rng, runs in batches:
            check_cancelled()
            draws = course.drawn(rng, runs, self.noise)
            points = draws.fixes.points.copy()
            points[~draws.seen] = np.nan
            for number, (key, tracker) in enumerate(self.trackers.items()):
                if key == FUSED and self.design is not None:
                    kalman, innovations = tracker.kalman_with(draws, self.design)
                    statistic, information = bias_statistics(innovations, self.design)
                    test += runs, int(np.sum(statistic**2 > threshold)), information.sum()
                else:
                    kalman = tracker.kalman(draws)
                for index, states in enumerate([kalman.state, tracker.alpha_beta(points, runs)]):
                    own_gate = gate if FILTERS[index] == "kalman" else 0.0
                    worst = tracker.add_errors(states, kalman.root, own_gate, sums[key][index])
                    largest[number, index] = max(largest[number, index], worst.max())
                    peaks[number, index] += worst.sum(), np.count_nonzero(worst)
        beside = [sums[FUSED][:, course.fused_beside(key)].sum(axis=1) for key in sums if key != FUSED]
        return {
            "overall": np.array([each.sum(axis=1) for each in sums.values()]),
            "fused_beside": np.array(beside),
            "along": np.concatenate(
                [each[:, shown_places(course, key)] for key, each in sums.items()], axis=1
            ),
            "largest": largest,
            "peaks": peaks,
            "test": test,
        }

    def noise_free_estimate(self) -> float:
        """What the bias test would estimate from plots with no noise, none of them missed."""
        if self.design is None:
            return np.nan
        _, innovations = self.trackers[FUSED].kalman_with(self.course.exact(self.noise), self.design)
        (statistic,), (information,) = bias_statistics(innovations, self.design)
        return float(statistic / np.sqrt(information)) if information > 0 else np.nan

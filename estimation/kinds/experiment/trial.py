"""The trackers and the bias test at one value of the sweep: their runs, and the sums that those leave."""

from collections.abc import Callable, Iterable

import numpy as np

from estimation.core.arrays import FloatArray, IntArray
from estimation.core.uncertainty import squared_radius
from estimation.kinds.experiment.charted import ChartedCourse
from estimation.kinds.shared.kind import Totals
from estimation.methods.ensemble.course import FUSED, Course
from estimation.methods.ensemble.detection import bias_design, bias_statistics
from estimation.methods.ensemble.trackers import Tallies, Tracker

MOST_SHOWN = 500


def shown_places(course: Course, key: int) -> IntArray:
    """The places in a tracker's stream that are reported one by one."""
    places = np.flatnonzero(course.scored[key])
    return places[np.linspace(0, len(places) - 1, min(len(places), MOST_SHOWN)).round().astype(int)]


class Trial:
    def __init__(
        self, charted: ChartedCourse, noise: float, tested: tuple[str, str] | None, confidence: float
    ) -> None:
        self.charted, self.course, self.noise, self.confidence = charted, charted.course, noise, confidence
        self.trackers = {key: Tracker(self.course, key) for key in self.course.streams}
        self.design: FloatArray | None = None
        if tested and tested[0] in charted.sensors:
            self.design = bias_design(self.course, charted.sensors.index(tested[0]), tested[1])

    def run(
        self, batches: Iterable[tuple[np.random.Generator, int]], check_cancelled: Callable[[], None]
    ) -> Totals:
        """Each batch is a source of errors and a number of runs."""
        tallies = {key: Tallies.empty(tracker, self.noise) for key, tracker in self.trackers.items()}
        gate, test = squared_radius(1 - self.confidence, 2), np.zeros(3)
        for rng, runs in batches:
            check_cancelled()
            draws = self.course.drawn(rng, runs)
            for key, tracker in self.trackers.items():
                design = self.design if key == FUSED else None
                kalman, normal = tracker.kalman(draws, self.noise, design)
                if design is not None:
                    statistic, information = bias_statistics(normal, design)
                    detections = int(np.sum(statistic**2 > squared_radius(1 - self.confidence, 1)))
                    test += (
                        runs,
                        detections,
                        information.sum(),
                    )
                    if tracker.blurred:
                        kalman = tracker.kalman(draws, self.noise)[0]
                tallies[key].add(tracker, kalman, tracker.alpha_beta(draws, self.noise), gate)
        fused = tallies[FUSED].sums
        return {
            "overall": np.array([each.sums.sum(axis=1) for each in tallies.values()]),
            "fused_beside": np.array(
                [fused[:, self.course.fused_beside(key)].sum(axis=1) for key in tallies if key != FUSED]
            ),
            "along": np.concatenate(
                [each.sums[:, shown_places(self.course, key)] for key, each in tallies.items()], axis=1
            ),
            "largest": np.array([each.largest for each in tallies.values()]),
            "peaks": np.array([each.peaks for each in tallies.values()]),
            "test": test,
        }

    def noise_free_estimate(self) -> float:
        """What the bias test would estimate from plots with no noise, none of them missed."""
        if self.design is None:
            return np.nan
        normal = self.trackers[FUSED].kalman(self.course.exact(), self.noise, self.design)[1]
        (statistic,), (information,) = bias_statistics(normal, self.design)
        return float(statistic / np.sqrt(information)) if information > 0 else np.nan

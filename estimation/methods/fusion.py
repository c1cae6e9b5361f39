"""A tracker for each sensor and a fused one, and whether the sensors agree (Beard 2006)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import chdtrc, fdtrc

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply, squared_lengths, transposed
from estimation.core.filtering import kernels
from estimation.core.filtering.alpha_beta import alpha_beta, track_gains
from estimation.core.filtering.sites import site_error_in_track
from estimation.core.filtering.streams import UNKNOWN_SPEED, VAGUE_ROOT, Linear, Stream
from estimation.core.filtering.tuning import Tuning
from estimation.core.measurements.fixes import Fixes
from estimation.core.whitening import square_root

_ROUNDS = 12
# Trackers are compared only while neither has coasted for more than this many of its usual intervals.
_LONGEST_COAST = 3.0
_WINDOW, _TURNING, _SETTLING = 5, 18.0, 11
_STRETCH, _OFFSET, _LEVEL = 24, 0.25, 0.003


@dataclass(frozen=True)
class Tracker:
    """A tracker's state at each of its `stream`'s rows, which include other sensors' and asked-for times.

    `innovation` is NaN where it made no update, or had no velocity yet to predict with.
    """

    stream: Stream
    state: FloatArray
    covariance: FloatArray
    innovation: FloatArray
    updated: BoolArray

    @property
    def final(self) -> BoolArray:
        """The last row of each instant, which has seen all its plots."""
        return np.append(self.stream.first[1:] | (np.diff(self.stream.time) > 0), True)

    @property
    def instant(self) -> IntArray:
        """A number for each instant of each target."""
        return np.cumsum(self.final) - self.final

    @property
    def moving(self) -> BoolArray:
        """Where the velocity is known."""
        return self.covariance[:, 2, 2] + self.covariance[:, 3, 3] < UNKNOWN_SPEED**2

    @property
    def fresh(self) -> BoolArray:
        """Where the track is established and has not been coasting for long."""
        time, last = (
            self.stream.time,
            np.maximum.accumulate(np.where(self.updated, np.arange(len(self.updated)), 0)),
        )
        steps = np.diff(time[self.updated])[np.diff(self.stream.track[self.updated]) == 0]
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
        return (
            self.moving
            & (self.stream.running(self.updated) >= 3)
            & (time - time[last] <= _LONGEST_COAST * usual)
        )


class Fusion:
    """Tunes on each sensor's own tracks, so that a bias stays visible, then runs the trackers.

    Rows are the plots, followed by one for each of the `asked` times of each target.
    """

    def __init__(
        self,
        fixes: Fixes,
        target: IntArray,
        site_covariances: FloatArray,
        asked: FloatArray,
        *,
        process_noise: float | None,
        reject_outliers: bool,
        smooth: bool,
        check_cancelled: Callable[[], None] = lambda: None,
    ) -> None:
        self.fixes, self.site_covariances, self._smooth = fixes, site_covariances, smooth
        self.tuning = tuning = Tuning(fixes, target, process_noise, reject_outliers)
        own = tuning.own_tracks(fixes)
        for number in range(_ROUNDS):
            check_cancelled()
            if tuning.refine(fixes, own, as_measured=not number) and number:
                break
        targets = np.unique(target)
        extra = len(targets) * len(asked)
        self.time = np.concatenate([fixes.time, np.tile(asked, len(targets))])
        self.target = np.concatenate([target, np.repeat(targets, len(asked))])
        self.sensor, self.used = (
            np.pad(fixes.sensor, (0, extra), constant_values=-1),
            np.pad(tuning.kept, (0, extra)),
        )
        self.timeline = Stream.of(self.time, self.target)
        # An asked-for time takes the process noise of the plot before it.
        order = self.timeline.rows
        latest = np.maximum.accumulate(
            np.where((order < len(fixes)) | self.timeline.first, np.arange(len(order)), 0)
        )
        self.noise = np.pad(tuning.noise, (0, extra), constant_values=np.median(tuning.noise))
        self.noise[order] = self.noise[order[latest]]
        self._linear = self._padded(tuning.linear(fixes))
        self.trackers = {int(sensor): self._tracker(int(sensor)) for sensor in np.unique(fixes.sensor)}
        self.fused = self._fused()

    def _padded(self, linear: Linear) -> Linear:
        extra = len(self.time) - len(linear.observed)
        return Linear(
            *(
                np.concatenate([each, np.zeros((extra, *each.shape[1:]))])
                for each in (linear.observed, linear.gains, linear.whiteners)
            )
        )

    def _run(self, stream: Stream, linear: Linear, used: BoolArray, common: FloatArray) -> Tracker:
        states, roots, innovations = stream.filter(linear, used, self.noise)
        vague = np.sum(roots[:, 2:] ** 2, axis=(1, 2)) >= UNKNOWN_SPEED**2
        # A second plot at the same instant can be predicted with no velocity.
        repeat = np.roll(used[stream.rows], 1) & (np.diff(stream.time, prepend=np.nan) == 0)
        innovations[stream.first | (np.roll(vague, 1) & ~repeat)] = np.nan
        if self._smooth:
            stream.smooth(states, roots, self.noise)
        covariance = roots @ transposed(roots)
        covariance[:, :2, :2] += common
        return Tracker(stream, states, covariance, innovations, used[stream.rows])

    def _tracker(self, sensor: int) -> Tracker:
        own, size = self.sensor == sensor, self.target.max() + 1
        start, end = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(start, self.target[own], self.time[own])
        np.maximum.at(end, self.target[own], self.time[own])
        within = (self.time >= start[self.target]) & (self.time <= end[self.target])
        asked = (self.sensor < 0) & np.isfinite(start[self.target])
        return self._run(
            Stream.of(self.time, self.target, within | asked),
            self._linear,
            own & self.used,
            self.site_covariances[sensor],
        )

    def _fused(self) -> Tracker:
        linear, present = self._linear, self.site_covariances[list(self.trackers)]
        common = present[0]
        if len(present) > 1 and present.any():
            # Site errors pull the track this way and that like noise, and some of them stays in it.
            points = self.tuning.state[:, :2]
            jacobians = self.fixes.compare(points)[1]
            shift = self.site_covariances[self.fixes.sensor]
            shift = shift if jacobians is None else jacobians @ shift @ transposed(jacobians)
            linear = self._padded(
                Linear.about(self.fixes, self.tuning.covariance(self.fixes) + shift, points)
            )
            common = site_error_in_track(
                self.timeline,
                linear,
                self.used,
                self.noise,
                self.sensor,
                self.site_covariances,
                smooth=self._smooth,
            )
        return self._run(self.timeline, linear, self.used, common)

    def manoeuvring(self) -> BoolArray:
        """For each row, whether a sensor's own tracker is lagging there, or has only just caught up.

        Its innovations then keep to one side, which no steady bias can make them do.
        """
        flagged = np.zeros(len(self.time), dtype=bool)
        for tracker in self.trackers.values():
            updates = np.flatnonzero(np.isfinite(tracker.innovation[:, 0]))
            if not len(updates):
                continue
            track = tracker.stream.track
            apart = np.arange(len(updates)) + _SETTLING * track[updates]
            spaced = np.zeros((apart[-1] + 1, 2))
            spaced[apart] = tracker.innovation[updates]
            drift = _WINDOW * np.sum(uniform_filter1d(spaced, _WINDOW, axis=0, mode="constant") ** 2, axis=1)
            lagging = maximum_filter1d(drift > _TURNING, _SETTLING, mode="constant", origin=1)[apart]
            previous = np.maximum(np.searchsorted(updates, np.arange(len(track)), side="right") - 1, 0)
            flagged[tracker.stream.rows] |= lagging[previous] & (track[updates[previous]] == track)
        return flagged

    def differences(self) -> list[tuple[int, int, IntArray, FloatArray]]:
        """For each pair of sensors: the rows of their common instants, and J = dᵀ(P₁ + P₂)⁻¹d there."""
        instant = np.empty(len(self.time), dtype=np.int64)
        instant[self.timeline.rows] = np.cumsum(
            self.timeline.first | (np.diff(self.timeline.time, prepend=0) > 0)
        )
        ready = {sensor: np.flatnonzero(each.final & each.fresh) for sensor, each in self.trackers.items()}
        found = []
        for (one, first), (other, second) in combinations(self.trackers.items(), 2):
            common, *places = np.intersect1d(
                instant[first.stream.rows[ready[one]]],
                instant[second.stream.rows[ready[other]]],
                return_indices=True,
            )
            observed = np.isin(common, instant[self.used & np.isin(self.sensor, [one, other])])
            left, right = ready[one][places[0][observed]], ready[other][places[1][observed]]
            gap = first.state[left, :2] - second.state[right, :2]
            total = first.covariance[left, :2, :2] + second.covariance[right, :2, :2]
            found.append((one, other, first.stream.rows[left], squared_lengths(gap, total)))
        return found

    def _without_site_offsets(self) -> tuple[FloatArray, float]:
        """The fused innovations once the likeliest site errors are taken out, and those errors' p-value."""
        linear, timeline, sensor = self._linear, self.timeline, np.maximum(self.sensor, 0)
        roots = square_root(self.site_covariances, "site_covariances")
        design, rows = linear.gains @ roots[sensor], timeline.rows
        normal, _ = kernels.shared_information(
            *timeline.in_order(linear, self.used),
            self.noise[rows],
            VAGUE_ROOT,
            sensor[rows],
            design[rows],
            len(roots),
        )
        offsets = np.linalg.solve(normal[:-1, :-1] + np.eye(2 * len(roots)), normal[:-1, -1])
        moved = replace(linear, observed=linear.observed - apply(design, offsets.reshape(-1, 2)[sensor]))
        innovations = timeline.filter(moved, self.used, self.noise)[2]
        return innovations, float(chdtrc(2 * roots.any(axis=(1, 2)).sum(), offsets @ offsets))

    @property
    def error_dof(self) -> float:
        """The degrees of freedom behind the errors, in the range that an F distribution takes."""
        return float(np.clip(self.tuning.error_dof, 1, 1e9))

    def pulled_apart(self, steady: BoolArray, axes: int = 2) -> bool:
        """Whether the fused tracker's innovations keep a side for each sensor, as a bias makes them.

        Successive values of J are strongly correlated. Innovations are not, so they make the overall test.
        """
        fused = self.fused
        chosen = np.flatnonzero(np.isfinite(fused.innovation[:, 0]) & steady[fused.stream.rows])
        if len(self.trackers) < 2 or not len(chosen):
            return False
        innovation = fused.innovation
        if self.site_covariances.any():
            innovation, p_value = self._without_site_offsets()
            if p_value < _LEVEL:
                return True
        rows = fused.stream.rows[chosen]
        own = Stream.of(self.time[rows], self.target[rows] * (self.sensor.max() + 1) + self.sensor[rows])
        opens = np.flatnonzero(own.place % _STRETCH == 0)
        sums, sizes = (
            np.add.reduceat(innovation[chosen, :axes][own.rows], opens),
            np.diff(opens, append=len(rows)),
        )
        chi2, dof = float(np.sum(sums**2 / sizes[:, None])), axes * len(opens)
        return bool(chi2 - dof > _OFFSET**2 * len(rows) and fdtrc(dof, self.error_dof, chi2 / dof) < _LEVEL)

    def alpha_beta(self, tracker: Tracker) -> tuple[IntArray, FloatArray]:
        """The rows that a Kalman tracker used, and an alpha-beta tracker's states there."""
        stream = Stream.of(
            self.time, self.target, np.isin(np.arange(len(self.time)), tracker.stream.rows[tracker.updated])
        )
        rows = stream.rows
        gains = track_gains(stream, self.noise[rows], self._linear.gains[rows])
        return rows, alpha_beta(stream.time, stream.first, self.fixes.points[rows], *gains)

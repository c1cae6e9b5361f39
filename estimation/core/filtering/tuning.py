"""What a filter must know and a file may not say: process noise, unstated errors, and the wild plots."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import chdtri

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply, diagonal_matrices, transposed
from estimation.core.filtering.process_noise import blocks_of, tuned_noise
from estimation.core.filtering.streams import Linear, Stream
from estimation.core.fitting.outliers import FALSE_REJECTION, manoeuvres
from estimation.core.measurements.fixes import Fixes

_SCREENINGS = 6
_NEARBY = 6
_VARIANCE_TOLERANCE = 0.02
# In metres, or radians for an azimuth.
_FIRST_GUESS, _FLOOR = np.array([[100.0, 100.0], [100.0, 2e-3]]), np.array([[1e-4, 1e-4], [1e-4, 1e-8]])


class Tuning:
    """Estimates that improve with each `refine`. All arrays follow the rows of the fixes.

    `state` is the smoothed track, `residual` is measured − smoothed on each row's own axes, and `redundancy`
    is each measurement's share of the degrees of freedom.
    """

    def __init__(
        self, fixes: Fixes, target: IntArray, given_noise: float | None, reject_outliers: bool
    ) -> None:
        self.target, self.given_noise, self._reject = target, given_noise, reject_outliers
        self.kept: BoolArray = np.ones(len(fixes), dtype=bool)
        self.noise: FloatArray = np.full(len(fixes), given_noise or 0.0)
        self.state: FloatArray = np.column_stack([fixes.points, np.zeros((len(fixes), 2))])
        self.unstated = fixes.unstated
        # One unknown variance for each sensor, sort of row and axis.
        self._component = (4 * fixes.sensor + 2 * fixes.polar)[:, None] + np.arange(2)
        self._floors = np.resize(_FLOOR**2, 4 * (int(fixes.sensor.max()) + 1))
        self._variances = self._first_variances(fixes)
        self.error_dof = np.inf

    def own_tracks(self, fixes: Fixes) -> Stream:
        """Each sensor's rows of each target apart, where no bias can pass for a manoeuvre or a wild plot."""
        return Stream.of(fixes.time, self.target * (int(fixes.sensor.max()) + 1) + fixes.sensor)

    def _first_variances(self, fixes: Fixes) -> FloatArray:
        """From how far each row lies off the line between its neighbours."""
        variances = np.resize(_FIRST_GUESS**2, len(self._floors))
        if not self.unstated.any():
            return variances
        stream, points = self.own_tracks(fixes), fixes.points
        inner = (
            np.flatnonzero(~stream.first[1:-1] & ~stream.first[2:] & (stream.time[2:] > stream.time[:-2])) + 1
        )
        before, rows, after = (stream.rows[inner + shift] for shift in (-1, 0, 1))
        share = (fixes.time[rows] - fixes.time[before]) / (fixes.time[after] - fixes.time[before])
        off = fixes.take(rows).compare(points[before] + share[:, None] * (points[after] - points[before]))[0]
        for component in np.unique(self._component[rows]):
            variances[component] = (1.2 * np.median(np.abs(off[self._component[rows] == component]))) ** 2
        return np.maximum(variances, self._floors)

    def covariance(self, fixes: Fixes) -> FloatArray:
        if not self.unstated.any():
            return fixes.covariance
        guessed = diagonal_matrices(self._variances[self._component])
        return np.where(np.isnan(fixes.covariance), guessed, fixes.covariance)

    @property
    def no_scatter(self) -> bool:
        return bool((self._variances <= self._floors)[self._component[self.unstated]].any())

    def linear(self, fixes: Fixes, *, as_measured: bool = False) -> Linear:
        return Linear.about(fixes, self.covariance(fixes), fixes.points if as_measured else self.state[:, :2])

    def tuned_noise(self, fixes: Fixes, stream: Stream, linear: Linear) -> FloatArray:
        return tuned_noise(
            stream, linear, self.kept, *blocks_of(Stream.of(fixes.time, self.target), fixes.sensor)
        )

    def refine(self, fixes: Fixes, stream: Stream, *, as_measured: bool, retune: bool = True) -> bool:
        """One round of all three. Returns whether the errors and the choice of rows have settled."""
        linear, before = self.linear(fixes, as_measured=as_measured), self.kept
        if retune and self.given_noise is None:
            self.noise = self.tuned_noise(fixes, stream, linear)
        for _ in range(_SCREENINGS):
            self._smooth(fixes, stream, linear)
            kept = self._screened(fixes, stream) if self._reject else self.kept
            if np.array_equal(kept, self.kept):
                break
            self.kept = kept
        else:
            self._smooth(fixes, stream, linear)
        return self._estimate_errors(stream) & bool(np.mean(before != self.kept) < 1e-3)

    def _smooth(self, fixes: Fixes, stream: Stream, linear: Linear) -> None:
        states, roots, _ = stream.filter(linear, self.kept, self.noise)
        stream.smooth(states, roots, self.noise)
        self.state, spread = np.empty_like(states), np.empty((len(states), 2, 2))
        self.state[stream.rows], spread[stream.rows] = states, roots[:, :2, :2]
        self.residual = fixes.compare(self.state[:, :2])[0]
        self.whitened = linear.observed - apply(linear.gains, self.state[:, :2])
        influence = linear.gains @ spread
        leverage = influence @ transposed(influence)
        self.redundancy = np.maximum(1 - np.diagonal(leverage, axis1=1, axis2=2), 0) * self.kept[:, None]
        sign = np.where(self.kept, -1.0, 1.0)
        one, two, cross = (
            1 + 1e-6 + sign * leverage[:, 0, 0],
            1 + 1e-6 + sign * leverage[:, 1, 1],
            sign * leverage[:, 0, 1],
        )
        x, y = self.whitened.T
        # From the track smoothed without that row: χ²₂ for a sound one.
        self.squared_distances = np.abs(two * x**2 - 2 * cross * x * y + one * y**2) / np.maximum(
            one * two - cross**2, 1e-12
        )

    def _screened(self, fixes: Fixes, stream: Stream) -> BoolArray:
        tested = self.squared_distances[self.redundancy.sum(axis=1) > 0.5]
        excess = max(1.0, float(np.median(tested)) / chdtri(2, 0.5)) if len(tested) else 1.0
        squared, out = self.squared_distances[stream.rows], ~self.kept[stream.rows]
        suspect = squared > chdtri(2, FALSE_REJECTION / len(squared)) * excess
        # With too little process noise given, a turn makes a run of suspects.
        starts, track = np.append(np.flatnonzero(stream.first), len(squared)), stream.track
        for each in np.flatnonzero(np.bincount(track, suspect) > 2) if self.given_noise is not None else []:
            part = slice(starts[each], starts[each + 1])
            rows = stream.rows[part]
            suspect[part] &= ~manoeuvres(
                fixes.time[rows], fixes.sensor[rows], self.whitened[rows], suspect[part]
            )
        # A wild plot drags the track from its neighbours, so only the worst nearby goes in each round.
        apart = np.arange(len(squared)) + _NEARBY * track
        spaced = np.zeros(apart[-1] + 1)
        spaced[apart] = squared * ~out
        worst = squared >= maximum_filter1d(spaced, 2 * _NEARBY + 1)[apart]
        kept = np.empty_like(self.kept)
        kept[stream.rows] = ~(suspect & (out | worst))
        return kept

    def _residual_share(self, stream: Stream) -> FloatArray:
        """The share of each measurement's error variance that is left in its residual.

        Tuned noise errs on the high side, so the track absorbs more of the errors than its model says. A
        smoother H then leaves tr (I − H)² of them, and tr H² is ¾ tr H for a cubic spline beyond its line.
        """
        if self.given_noise is not None:
            return self.redundancy
        line = np.empty(len(self.kept))
        line[stream.rows] = 2 / np.bincount(stream.track)[stream.track]
        bending = np.maximum(1 - self.redundancy - line[:, None], 0)
        return np.maximum(self.redundancy - bending / 4, self.redundancy**2)

    def _estimate_errors(self, stream: Stream) -> bool:
        used = self.unstated & self.kept[:, None]
        if not used.any():
            return True
        component, size = self._component[used], len(self._variances)
        dof, squares = (
            np.bincount(component, values[used], size)
            for values in (self._residual_share(stream), self.whitened**2)
        )
        updated = np.maximum(
            self._variances * np.where(dof > 0.5, squares / np.maximum(dof, 0.5), 1), self._floors
        )
        settled = np.allclose(updated, self._variances, rtol=_VARIANCE_TOLERANCE, atol=0)
        self._variances, self.error_dof = updated, float(dof[component].min())
        return settled

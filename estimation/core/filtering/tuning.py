"""What a filter must know and a file may not say: process noise, unstated errors, and the wild plots."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import chdtri

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply
from estimation.core.filtering.process_noise import blocks_of, tuned_noise
from estimation.core.filtering.streams import Linear, Stream
from estimation.core.fitting.noise import NoiseModel, numbered
from estimation.core.fitting.outliers import (
    FALSE_REJECTION,
    deletion_distances,
    excess_scatter,
    manoeuvres,
    screen,
)
from estimation.core.measurements.fixes import Fixes
from estimation.core.measurements.heights import Heights
from estimation.core.measurements.registry import TYPES

_SCREENINGS = 6
_NEARBY = 6
_VARIANCE_TOLERANCE = 0.02
# Sigmas, for a measurement in its own unit and for an angle.
_FIRST_GUESS, _FLOOR = np.array([100.0, 2e-3]), np.array([1e-4, 1e-8])

Timed = Fixes | Heights


@dataclass(frozen=True)
class Smoothed:
    """The tracks through the `kept` rows, with each row's `whitened` residual and its `influence`.

    Where the process noise was given, it may be too `stiff` for a turn, which then makes a run of suspects.
    """

    rows: Timed
    stream: Stream
    stiff: bool
    kept: BoolArray
    state: FloatArray
    whitened: FloatArray
    influence: FloatArray

    @cached_property
    def redundancy(self) -> FloatArray:
        """Each measurement's share of the degrees of freedom."""
        leverage = np.einsum("nkp,nkp->nk", self.influence, self.influence)
        return np.maximum(1 - leverage, 0) * (self.rows.measured & self.kept[:, None])

    @cached_property
    def squared_distances(self) -> FloatArray:
        return deletion_distances(self.whitened, self.influence, self.kept)

    @property
    def wildness(self) -> FloatArray:
        size, tested = self.rows.measured.sum(axis=1), self.redundancy.sum(axis=1) > 0.5
        limits = chdtri(np.arange(size.max() + 1), FALSE_REJECTION / len(size))
        wildness = (
            self.squared_distances
            / limits[size]
            / excess_scatter(self.squared_distances[tested], size[tested])
        )
        # Among many tracks the screen seldom settles, so turns are looked for in every round.
        for own in np.split(self.stream.rows, np.flatnonzero(self.stream.first)[1:]) if self.stiff else []:
            if (suspect := wildness[own] > 1).sum() > 2:
                turning = manoeuvres(self.rows.time[own], self.rows.sensor[own], self.whitened[own], suspect)
                wildness[own[turning]] = 1.0
        return wildness


def _worst_nearby(stream: Stream, wildness: FloatArray) -> FloatArray:
    apart = np.arange(len(wildness)) + _NEARBY * stream.track
    spaced = np.zeros(apart[-1] + 1)
    spaced[apart] = wildness[stream.rows]
    return stream.unsorted(maximum_filter1d(spaced, 2 * _NEARBY + 1)[apart])


def _first_errors(rows: Timed, target: IntArray) -> NoiseModel:
    """A variance for each sensor and type, from how far rows lie off the line between their neighbours."""
    if not rows.unstated.any():
        return NoiseModel.known(rows.covariance)
    component = numbered(rows.sensor[:, None] * len(TYPES) + rows.types, rows.unstated)
    angular = np.zeros(component.max() + 1, dtype=int)
    angular[component[rows.unstated]] = rows.angular[rows.unstated]
    stream, points = Stream.by_sensor(rows.time, target, rows.sensor, rows.placed), rows.points
    inner = np.flatnonzero(~stream.first[1:-1] & ~stream.first[2:] & (stream.time[2:] > stream.time[:-2]))
    before, middle, after = (stream.rows[inner + shift] for shift in range(3))
    velocity = (points[after] - points[before]) / (rows.time[after] - rows.time[before])[:, None]
    position = points[before] + velocity * (rows.time[middle] - rows.time[before])[:, None]
    off = rows.take(middle).compare(np.hstack([position, velocity]))[0]
    sigmas, floors = _FIRST_GUESS[angular], _FLOOR[angular]
    for each in np.unique(component[middle][rows.unstated[middle]]):
        sigmas[each] = 1.2 * np.median(np.abs(off[component[middle] == each]))
    return NoiseModel(rows.covariance, component, np.maximum(sigmas, floors) ** 2, floors**2)


class Tuning:
    """Estimates that improve with each `refine`. All arrays follow the rows.

    `noise` is the process noise, `errors` the measurements', and `fit` has the smoothed tracks.
    """

    fit: Smoothed

    def __init__(
        self, rows: Timed, target: IntArray, given_noise: float | None, reject_outliers: bool
    ) -> None:
        self.target, self.given_noise, self._reject = target, given_noise, reject_outliers
        self.kept: BoolArray = rows.placed
        self.noise: FloatArray = np.full(len(rows), float(given_noise or 0))
        self.errors = _first_errors(rows, target)
        self.error_dof = np.inf

    @property
    def no_scatter(self) -> bool:
        return bool(self.errors.at_floor.any())

    def linear(self, rows: Timed, *, as_measured: bool = False) -> Linear:
        # Correcting a plot changes its stated errors a little.
        if rows.covariance is not self.errors.stated:
            self.errors = replace(self.errors, stated=rows.covariance)
        return Linear.about(rows, self.errors, rows.points if as_measured else self.fit.state)

    def refine(self, rows: Timed, stream: Stream, *, as_measured: bool, retune: bool = True) -> bool:
        """Re-estimate the process noise, the outliers and the variances (REML) once.

        Returns whether the last two have settled.
        """
        linear, before = self.linear(rows, as_measured=as_measured), self.kept
        if retune and self.given_noise is None:
            blocks = blocks_of(Stream.of(rows.time, self.target), rows.sensor)
            self.noise = tuned_noise(stream, linear, self.kept, *blocks)

        def smoothed(kept: BoolArray) -> Smoothed:
            found, reach = stream.filter(linear, kept, self.noise, smooth=True), linear.jacobian.shape[2]
            state = stream.unsorted(found.state)
            whitened = linear.observed - apply(linear.jacobian, state[:, :reach])
            influence = linear.jacobian @ stream.unsorted(found.root[:, :reach, :reach])
            return Smoothed(rows, stream, self.given_noise is not None, kept, state, whitened, influence)

        self.fit = smoothed(self.kept)
        if self._reject:
            self.fit, _ = screen(
                self.fit,
                lambda _, kept: smoothed(kept),
                lambda _, suspect: np.zeros_like(suspect),
                rival=partial(_worst_nearby, stream),
                rounds=_SCREENINGS,
            )
        self.kept = self.fit.kept
        return self._estimate_errors(stream) and bool(np.mean(before != self.kept) < 1e-3)

    def _residual_share(self, stream: Stream) -> FloatArray:
        """The share of each measurement's error variance that is left in its residual.

        Tuned noise errs on the high side, so the track absorbs more of the errors than its model says. A
        smoother H then leaves tr (I − H)² of them, and tr H² is ¾ tr H for a cubic spline beyond its line.
        """
        redundancy = self.fit.redundancy
        if self.given_noise is not None:
            return redundancy
        line = stream.unsorted(2 / np.bincount(stream.track)[stream.track])
        bending = np.maximum(1 - redundancy - line[:, None], 0)
        return np.maximum(redundancy - bending / 4, redundancy**2)

    def _estimate_errors(self, stream: Stream) -> bool:
        before, used = self.errors, self.errors.unstated & self.kept[:, None]
        if not used.any():
            return True
        share = self._residual_share(stream)
        self.errors = before.reestimated(self.fit.whitened, share, used, least_dof=0.5)
        self.error_dof = float(before.totals(share, used)[before.component[used]].min())
        return self.errors.is_close_to(before, _VARIANCE_TOLERANCE)

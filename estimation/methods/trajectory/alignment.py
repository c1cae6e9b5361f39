"""First guesses at clock corrections, for clocks that may be wrong by any amount."""

import contextlib
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray, diagonal_matrices
from estimation.core.errors import EstimationError
from estimation.core.fitting.motion import Degrees
from estimation.core.fitting.noise import NoiseModel
from estimation.core.fitting.series import solve_series
from estimation.core.measurements.sightings import Sightings
from estimation.methods.trajectory.problem import Problem
from estimation.methods.trajectory.space import Space

_SAMPLES = 40
_LEAST_OVERLAP = 0.25
_GRID = 100
_LARGEST_GRID = 4000
_RIVALS = 3
# A match this much better than the typical shift needs no trial fit.
_DECISIVE = 0.02
_TRIAL_DEGREE = 3
# For errors that are not stated: in radians, and as a share of the rows' spread.
_TRIAL_ANGLE, _TRIAL_SHARE = 1e-3, 0.01
# A less likely guess must fit this many times better to be believed.
_CONVINCING = 4.0


@dataclass(frozen=True)
class _Path:
    """One sensor's rays over time. Where it measures whole positions, there are no directions."""

    time: FloatArray
    anchor: FloatArray
    direction: FloatArray | None

    @classmethod
    def of(cls, sightings: Sightings, time: FloatArray, rows: BoolArray) -> "_Path | None":
        whole = rows & sightings.placed
        rays = rows & sightings.elevated
        chosen = np.flatnonzero(whole if 2 * whole.sum() >= rays.sum() else rays)
        if len(chosen) < 2 or np.ptp(time[chosen]) == 0:
            return None
        chosen = chosen[np.argsort(time[chosen], kind="stable")]
        own = sightings.take(chosen)
        if not whole[chosen].all():
            return cls(time[chosen], own.anchor, own.pointing)
        return cls(time[chosen], own.points, None)

    def at(self, time: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """Interpolated, and NaN outside its span."""

        def between(values: FloatArray) -> FloatArray:
            return np.stack([np.interp(time, self.time, axis, np.nan, np.nan) for axis in values.T], axis=-1)

        return between(self.anchor), None if self.direction is None else between(self.direction)


def _misses(fixed: _Path, moved: _Path, shifts: FloatArray) -> FloatArray:
    """For each shift and sample, how badly two sensors disagree, as an angle. NaN without enough overlap."""
    shorter = min(fixed, moved, key=lambda path: np.ptp(path.time))
    samples = np.linspace(shorter.time[0], shorter.time[-1], _SAMPLES + 2)[1:-1]
    time = samples + shifts[:, None] * (shorter is moved)
    (one, along), (other, across) = fixed.at(time), moved.at(time - shifts[:, None])
    if along is None:
        one, along, other, across = other, across, one, along
    gap = other - one
    if along is None:
        miss = np.linalg.norm(gap, axis=-1) / max(np.ptp(fixed.anchor, axis=0).max(), 1e-9)
    elif across is None:
        miss = np.arctan2(np.linalg.norm(np.cross(along, gap), axis=-1), np.sum(along * gap, axis=-1))
    else:
        normal = np.cross(along, across)
        # Each ray's distance to the crossing, times |normal|².
        first, second = (np.sum(np.cross(gap, ray) * normal, axis=-1) for ray in (across, along))
        apart = np.abs(np.sum(gap * normal, axis=-1)) * np.linalg.norm(normal, axis=-1)
        miss = np.where((first <= 0) | (second <= 0), 1.0, apart / np.maximum(first + second, 1e-30))
    return np.where(np.isfinite(miss).mean(axis=1, keepdims=True) >= _LEAST_OVERLAP, miss, np.nan)


def _scores(aligned: list[_Path], moved: _Path, shifts: FloatArray) -> FloatArray:
    """The median miss against each aligned sensor, averaged over those that overlap."""
    total, count = np.zeros(len(shifts)), np.zeros(len(shifts))
    for fixed in aligned:
        misses = _misses(fixed, moved, shifts)
        overlap = np.isfinite(misses).any(axis=1)
        total[overlap] += np.nanmedian(misses[overlap], axis=1)
        count += overlap
    return np.where(count > 0, total / np.maximum(count, 1), np.inf)


def _matches(aligned: list[_Path], moved: _Path | None) -> list[tuple[float, float]]:
    """The score and shift of the best few matches. Among equally good ones, the least shift is first.

    A match that is beyond doubt comes alone, with a score of zero.
    """
    if moved is None or not aligned:
        return []
    low = min(path.time[0] for path in aligned) - moved.time[-1]
    high = max(path.time[-1] for path in aligned) - moved.time[0]
    step = max(min(np.ptp(path.time) for path in [*aligned, moved]) / _GRID, (high - low) / _LARGEST_GRID)
    shifts = np.arange(low, high, step)
    scores = np.pad(_scores(aligned, moved, shifts), 1, constant_values=np.inf)
    dips = np.flatnonzero((scores[1:-1] < scores[:-2]) & (scores[1:-1] <= scores[2:]))
    deepest, nearest = (dips[np.argsort(key[dips], kind="stable")] for key in (scores[1:-1], np.abs(shifts)))
    found = []
    for shift in shifts[np.union1d(deepest[:_RIVALS], nearest[:1])]:
        for width in (step, step / 10):
            near = shift + np.linspace(-width, width, 21)
            nearby = _scores(aligned, moved, near)
            shift = near[np.argmin(nearby)]
        found.append((float(nearby.min()), float(shift)))
    best = min((score for score, _ in found), default=0.0)
    if found and best < _DECISIVE * np.median(scores[np.isfinite(scores)]):
        found = [match for match in found if match[0] <= 5 * best]
        if len(found) == 1:
            return [(0.0, found[0][1])]
    return sorted(found, key=lambda match: (match[0] if match[0] > 1.5 * best else 0.0, abs(match[1])))


def align(
    sightings: Sightings,
    time: FloatArray,
    known: dict[int, float],
    degrees: Degrees | None,
    *,
    one_curve: bool,
) -> dict[int, float]:
    """Add a guess for each sensor that is not `known`, taking next whichever matches the others best.

    Rays of one instant meet, so the search needs no model of the motion. When `one_curve` describes the whole
    path, trial fits decide between matches, and also place a sensor that saw a different part of it.
    """
    corrections = dict(known)
    present = np.unique(sightings.sensor).tolist()
    while waiting := [sensor for sensor in present if sensor not in corrections]:
        corrected = (
            time
            + np.array([corrections.get(sensor, 0.0) for sensor in range(max(present) + 1)])[sightings.sensor]
        )
        paths = {sensor: _Path.of(sightings, corrected, sightings.sensor == sensor) for sensor in present}
        aligned = [path for sensor, path in paths.items() if path and sensor in corrections]
        matches = {sensor: _matches(aligned, paths[sensor]) for sensor in waiting}
        sensor = min(waiting, key=lambda each: matches[each][0][0] if matches[each] else np.inf)
        placed, own = np.isin(sightings.sensor, list(corrections)), sightings.sensor == sensor
        first = corrected[placed].min()
        last = corrected[placed].max()
        start = time[own].min()
        end = time[own].max()
        plausible = start - last < last - first and first - end < last - first
        guesses = [shift for _, shift in matches[sensor]] + [0.0] * bool(plausible)
        guesses += [(first + last - start - end) / 2, first - start, last - end, last - start, first - end]
        if one_curve and not (matches[sensor] and matches[sensor][0][0] == 0):
            guesses = [_best_guess(sightings, corrected, placed, sensor, guesses, degrees)]
        corrections[sensor] = guesses[0]
    return corrections


def _thinned(rows: BoolArray, time: FloatArray, most: int) -> IntArray:
    order = np.flatnonzero(rows)[np.argsort(time[rows], kind="stable")]
    return order[np.unique(np.linspace(0, len(order) - 1, most).astype(int))]


def _best_guess(
    sightings: Sightings,
    time: FloatArray,
    placed: BoolArray,
    sensor: int,
    guesses: list[float],
    degrees: Degrees | None,
) -> float:
    rows = np.concatenate(
        [_thinned(placed, time, 3 * _SAMPLES), _thinned(sightings.sensor == sensor, time, _SAMPLES)]
    )
    chosen, space, tried = sightings.take(rows), Space.of(sightings), []
    degrees = degrees or (min(_TRIAL_DEGREE, max(len(rows) // 6, 1)),) * len(space.axes)
    # Unstated errors stay at one guess, so that the rivals can be compared.
    spread = np.median(np.abs(chosen.points - np.median(chosen.points, axis=0)), axis=0).max()
    sigmas = np.where(chosen.angular, _TRIAL_ANGLE, _TRIAL_SHARE * (spread or 1.0))
    noise = NoiseModel.known(
        np.where(np.isnan(chosen.covariance), diagonal_matrices(sigmas**2), chosen.covariance)
    )
    everything = np.ones(len(rows), dtype=bool)
    for guess in guesses:
        shifted = time[rows] + guess * (chosen.sensor == sensor)
        problem = Problem.of(chosen, shifted, space, np.array([sensor]), degrees)
        with contextlib.suppress(EstimationError):
            start = problem.start(degrees, everything)[1]
            fit = solve_series(problem, degrees, everything, noise, start)
            if chosen.behind(fit.points).mean() < 0.1:
                tried.append((fit.solution.chi2, guess + float(fit.parameters[-1])))
    least = min((chi2 for chi2, _ in tried), default=0.0)
    return next((shift for chi2, shift in tried if chi2 <= _CONVINCING * least + 1e-9), guesses[0])

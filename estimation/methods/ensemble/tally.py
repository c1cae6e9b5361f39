"""Sums of errors over runs. They add up across batches and workers, so no run need be kept."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import betaincinv, chdtri

from estimation.core.arrays import BoolArray, FloatArray
from estimation.core.compiled import compiled
from estimation.core.filtering.streams import UNKNOWN_SPEED
from estimation.core.geometry.angles import wrap_signed

COUNT, X, Y, XX, XY, YY, VELOCITY, HEADINGS, HEADING, NEES, HELD, OWN_XX, OWN_XY, OWN_YY = range(14)
WIDTH = 14


def heading_errors(states: FloatArray, truth: FloatArray) -> FloatArray:
    """(runs, rows). NumPy's arctangent takes many at once, and is far faster than a compiled loop's."""
    headings = np.arctan2(states[:, 2], states[:, 3]).reshape(-1, len(truth))
    return wrap_signed(headings - np.arctan2(truth[:, 2], truth[:, 3]))


@compiled
def add_errors(
    states: FloatArray,
    headings: FloatArray,
    roots: FloatArray,
    truth: FloatArray,
    scored: BoolArray,
    common: FloatArray,
    gate: float,
    sums: FloatArray,
) -> FloatArray:
    """Add the errors of `states`, run after run, to `sums` (rows, WIDTH). Returns each run's largest.

    The Kalman filter's `roots` say where a track has begun. Their covariance, with the `common` one added,
    counts if `gate`, the χ² of an ellipse, is above zero.
    """
    peaks = np.zeros(len(headings))
    for run in range(len(peaks)):
        for row in range(len(truth)):
            state, root = states[run * len(truth) + row], roots[run * len(truth) + row]
            vagueness = 0.0
            for i in range(4):
                vagueness += root[2, i] ** 2 + root[3, i] ** 2
            if not scored[row] or vagueness >= UNKNOWN_SPEED**2:
                continue
            x, y = state[0] - truth[row, 0], state[1] - truth[row, 1]
            peaks[run] = max(peaks[run], x * x + y * y)
            sums[row, COUNT] += 1
            sums[row, X] += x
            sums[row, Y] += y
            sums[row, XX] += x * x
            sums[row, XY] += x * y
            sums[row, YY] += y * y
            sums[row, VELOCITY] += (state[2] - truth[row, 2]) ** 2 + (state[3] - truth[row, 3]) ** 2
            if truth[row, 2] != 0 or truth[row, 3] != 0:
                sums[row, HEADINGS] += 1
                sums[row, HEADING] += headings[run, row] ** 2
            if gate > 0:
                ee = root[0, 0] ** 2 + common[row, 0, 0]
                en = root[0, 0] * root[1, 0] + common[row, 0, 1]
                nn = root[1, 0] ** 2 + root[1, 1] ** 2 + common[row, 1, 1]
                squared = (nn * x * x - 2 * en * x * y + ee * y * y) / (ee * nn - en * en)
                sums[row, NEES] += squared
                sums[row, HELD] += squared <= gate
                sums[row, OWN_XX] += ee
                sums[row, OWN_XY] += en
                sums[row, OWN_YY] += nn
    return np.sqrt(peaks)


@dataclass(frozen=True)
class Errors:
    """What `sums` (…, WIDTH) say. NaN where nothing was counted."""

    sums: FloatArray

    def mean(self, field: int, count: int = COUNT) -> FloatArray:
        return self.sums[..., field] / np.where(self.sums[..., count] > 0, self.sums[..., count], np.nan)

    @property
    def position_rms(self) -> FloatArray:
        return np.sqrt(self.mean(XX) + self.mean(YY))

    @property
    def velocity_rms(self) -> FloatArray:
        return np.sqrt(self.mean(VELOCITY))

    @property
    def heading_rms(self) -> FloatArray:
        return np.sqrt(self.mean(HEADING, HEADINGS))

    @property
    def offset(self) -> FloatArray:
        return np.stack([self.mean(X), self.mean(Y)], axis=-1)

    def _matrix(self, xx: int, xy: int, yy: int) -> FloatArray:
        return np.stack([self.mean(each) for each in (xx, xy, xy, yy)], axis=-1).reshape(
            *self.sums.shape[:-1], 2, 2
        )

    @property
    def covariance(self) -> FloatArray:
        """The ensemble's, about its own mean."""
        count = np.where(self.sums[..., COUNT] > 1, self.sums[..., COUNT], np.nan)
        spread = self._matrix(XX, XY, YY) - self.offset[..., :, None] * self.offset[..., None, :]
        return spread * (count / (count - 1))[..., None, None]

    @property
    def claimed(self) -> FloatArray:
        """The filter's own covariance."""
        return self._matrix(OWN_XX, OWN_XY, OWN_YY)


def nees_band(runs: FloatArray, confidence: float) -> tuple[FloatArray, FloatArray]:
    """Where the mean of so many independent χ²₂ falls."""
    count, tail = np.where(runs > 0, runs, np.nan), (1 - confidence) / 2
    return chdtri(2 * count, 1 - tail) / count, chdtri(2 * count, tail) / count


def binomial_interval(successes: float, trials: float, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's exact interval. The counts need not be whole."""
    tail, failures = (1 - confidence) / 2, trials - successes
    low = betaincinv(successes, failures + 1, tail) if successes > 0 else 0.0
    return float(low), float(betaincinv(successes + 1, failures, 1 - tail) if failures > 0 else 1.0)


def share_interval(runs: float, total: float, squares: float, confidence: float) -> tuple[float, float]:
    """For the mean of shares, one from each run, given their sum and the sum of their squares.

    A run's positions err together, so they count for as many trials as the scatter between runs shows.
    """
    mean = total / runs
    variance = (squares / runs - mean**2) * runs / max(runs - 1, 1)
    # A few runs can miss the rare one in which every position is out, so one such is allowed for.
    trials = runs * max(mean * (1 - mean) / (variance + max(mean, 1 - mean) ** 2 / runs), 1)
    return binomial_interval(mean * trials, trials, confidence)


def break_even(excess: dict[float, float]) -> list[float]:
    """On each side of zero, where the excess first turns positive. It grows with the square of the bias."""
    found = []
    for sign in (1, -1):
        sizes = sorted(sign * value for value in excess if sign * value >= 0)
        for near, far in pairwise(sizes):
            before, after = excess[sign * near], excess[sign * far]
            if not before < 0:
                break
            if after >= 0:
                found.append(sign * float(np.sqrt(near**2 + (far**2 - near**2) * before / (before - after))))
    return found

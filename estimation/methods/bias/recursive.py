"""The extended Kalman filter on position, velocity and bias of Beard's notes, for many targets at once.

With every target in one state, a plot would cost the cube of their number. Each target is therefore kept as
x = x₀ + Sb given the biases b (Friedland 1969). While the biases are steady, that is the same filter.
"""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.compiled import compiled, inlined
from estimation.core.filtering.streams import Stream
from estimation.core.geometry.angles import wrap_signed
from estimation.methods.bias.batch import Biases
from estimation.methods.bias.terms import AZIMUTH, GAIN, RANGE, TIME, WIDTH

# The start is a small batch fit: these first plots of each target, and of the whole run for each term.
_START_OF_TARGET, _START_FOR_TERM = 4, 10
_PRIOR = np.array([0.1, 1e4, 0.1, 100.0, 1.0, 1.0])
_VAGUE = 1e4
# The weight of the latest squared range innovation in the factor on the process noise.
_ADAPTATION = 0.3
_MOST_RECORDS = 400
# In σ², for the largest move between any two records.
_COLLAPSE = 16.0


@dataclass(frozen=True)
class ProcessNoise:
    """Pairs are along and across the flight path.

    `velocity` (m²/s³) is tuned when None, `position` is in m²/s, and `azimuth` (rad²/s) lets that bias
    wander. `adaptive` scales `velocity` by the range innovations.
    """

    velocity: tuple[float, float] | None = None
    position: tuple[float, float] = (0.0, 0.0)
    azimuth: float = 0.0
    adaptive: bool = True


@dataclass(frozen=True)
class History:
    """The estimates and their sigmas (times, sensors, 4) as the plots came in.

    `collapsed` (sensors, 4) marks a term whose variance shrank until the filter could no longer follow it.
    `drift` (times, sensors) is the smoothed azimuth bias less its last value, and 0 unless it may wander.
    """

    time: FloatArray
    estimate: FloatArray
    sigma: FloatArray
    collapsed: BoolArray
    drift: FloatArray

    def drift_at(self, time: FloatArray, sensor: IntArray) -> FloatArray:
        """The drift for each plot; 0 where its `sensor` is negative."""
        drift = np.zeros(len(time))
        for index, own in enumerate(self.drift.T):
            drift[sensor == index] = np.interp(time[sensor == index], self.time, own)
        return drift


def recursive_biases(
    batch: Biases, noise: ProcessNoise = ProcessNoise(), reference: int | None = None
) -> History:
    """Run the filter over the plots that `batch` kept, in order of time.

    It takes from the batch fit what a filter is always given: errors, process noise, the terms that can be
    separated, and a place to linearise at the start. Its estimate comes from the plots alone.
    """
    fit = batch._fit
    fixes, tuning, shape = fit.fixes, fit.tuning, fit.free.shape
    own = Stream.of(fixes.time, tuning.target, tuning.kept)
    rows = own.rows[np.argsort(own.time, kind="stable")]
    young = np.zeros(len(fixes), dtype=bool)
    young[own.rows] = own.place < _START_OF_TARGET
    start = min(_START_FOR_TERM * int(fit.free.sum()), len(rows) // 2)
    young[rows[:start]] = True

    basis = np.linalg.qr(fit.geometry.separable(fit.free.ravel())[0] / np.tile(_PRIOR, shape[0])[:, None])[0]
    basis *= np.tile(_PRIOR, shape[0])[:, None]
    # The plots are already corrected, so no bias at all lies at minus that correction.
    prior = np.linalg.lstsq(basis, -fit.parameters.ravel())[0]
    wander = np.linalg.pinv(basis) * np.sqrt(noise.azimuth * (np.arange(fit.free.size) % WIDTH == AZIMUTH))
    covariance = tuning.covariance(fixes)
    radars = [sensor for sensor in np.unique(fixes.sensor) if fixes.polar[fixes.sensor == sensor].all()]
    sharpest = min(radars, key=lambda sensor: np.median(covariance[fixes.sensor == sensor, 0, 0]), default=-1)
    pacer = reference if reference in radars else sharpest
    velocity = (
        np.outer(tuning.noise, [1, 1]) if noise.velocity is None else np.tile(noise.velocity, (len(fixes), 1))
    )
    recorded = np.zeros(len(rows), dtype=bool)
    recorded[np.linspace(start, len(rows) - 1, _MOST_RECORDS).astype(int)] = True
    estimates, variances = _run(
        rows,
        recorded,
        fixes.time,
        tuning.target,
        fixes.sensor,
        fixes.value,
        covariance,
        fixes.site,
        fixes.rise,
        young,
        tuning.state,
        velocity.astype(float),
        np.array(noise.position, dtype=float),
        int(pacer) if noise.adaptive and pacer is not None else -1,
        fit.site_roots,
        basis,
        prior,
        wander @ wander.T,
    )
    blank = np.where(np.isnan(batch.estimate), np.nan, 1.0)
    estimate = (estimates.reshape(-1, *shape) + fit.parameters)[:, :, :4] * blank
    variance = variances.reshape(-1, *shape)[:, :, :4] * blank
    collapsed = np.any(variance <= 0, axis=0) | (_outrun(estimate, variance) & (noise.azimuth == 0))
    # The batch fit widens its limits where targets disagree. A wander is already in the variance, and
    # would be counted twice if scaled up too.
    sigma = np.sqrt(np.abs(variance)) * batch.sigma / batch.bound
    if noise.azimuth > 0:
        sigma[..., AZIMUTH] = np.sqrt(np.abs(variance) + batch.sigma**2 - batch.bound**2)[..., AZIMUTH]
    time = fixes.time[rows[recorded]]
    drift = _drift(time, estimate[..., AZIMUTH], variance[..., AZIMUTH], noise.azimuth)
    estimate[..., AZIMUTH] = wrap_signed(estimate[..., AZIMUTH])
    return History(time, estimate, sigma, collapsed, drift)


def _drift(time: FloatArray, estimate: FloatArray, variance: FloatArray, wander: float) -> FloatArray:
    """Smooth each sensor's history backwards as a random walk of its own."""
    smoothed = estimate.copy()
    for step in range(len(time) - 2, -1, -1):
        growth = wander * (time[step + 1] - time[step])
        share = growth / (np.abs(variance[step]) + growth + 1e-300)
        smoothed[step] = smoothed[step + 1] + share * (estimate[step] - smoothed[step + 1])
    return np.nan_to_num(smoothed - smoothed[-1])


def _outrun(estimate: FloatArray, variance: FloatArray) -> BoolArray:
    """Whether the estimate has moved since step k by more than √(Pₖ − Pₙ) allows."""
    earlier = np.unique((len(estimate) * np.array([0.1, 0.25, 0.5, 0.75])).astype(int))
    room = np.maximum(variance[earlier] - variance[-1], 0.05 * variance[-1])
    return np.any((estimate[earlier] - estimate[-1]) ** 2 > _COLLAPSE * room, axis=0)


@inlined
def _advance(
    state: FloatArray,
    pull: FloatArray,
    covariance: FloatArray,
    step: float,
    heading: FloatArray,
    noise: FloatArray,
) -> None:
    """P ← ΦPΦᵀ + GQGᵀΔt, with Q integrated over the step.

    `noise` is velocity, then position: along, across.
    """
    for axis in range(2):
        state[axis] += step * state[axis + 2]
        pull[axis] += step * pull[axis + 2]
        covariance[axis] += step * covariance[axis + 2]
    for axis in range(2):
        covariance[:, axis] += step * covariance[:, axis + 2]
    speed = np.hypot(heading[0], heading[1])
    for i in range(2):
        for j in range(2):
            along = heading[i] * heading[j] / speed**2 if speed > 0 else 0.5 * (i == j)
            across = (i == j) - along
            velocity, position = noise[0] * along + noise[1] * across, noise[2] * along + noise[3] * across
            covariance[i, j] += velocity * step**3 / 3 + position * step
            covariance[i, j + 2] += velocity * step**2 / 2
            covariance[i + 2, j] += velocity * step**2 / 2
            covariance[i + 2, j + 2] += velocity * step


@compiled
def _joseph(covariance: FloatArray, row: FloatArray, variance: float) -> tuple[FloatArray, float]:
    """P ← (I − KH)P(I − KH)ᵀ + KRKᵀ for one scalar measurement. Returns K and the innovation's variance."""
    size = len(row)
    gain, total = np.zeros(size), variance
    for i in range(size):
        for j in range(size):
            gain[i] += covariance[i, j] * row[j]
        total += row[i] * gain[i]
    for i in range(size):
        for j in range(size):
            covariance[i, j] -= gain[i] * gain[j] / total
    gain /= total
    for i in range(size):
        left = -variance * gain[i]
        for j in range(size):
            left += covariance[i, j] * row[j]
        for j in range(size):
            covariance[i, j] -= left * gain[j]
    for i in range(size):
        for j in range(i):
            covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2
    return gain, total


@compiled
def _measure(
    value: FloatArray, site: FloatArray, rise: float, at: FloatArray, bias: FloatArray, root: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, float]:
    """Measured − predicted log-range and bearing, or position; the Jacobians for the state and the sensor's
    parameters; and the factor from the first measurement's own unit."""
    miss, by_state, by_bias, scale = np.zeros(2), np.zeros((2, 4)), np.zeros((2, WIDTH)), 1.0
    east = at[0] - at[2] * bias[TIME] + root[0, 0] * bias[4] + root[0, 1] * bias[5]
    north = at[1] - at[3] * bias[TIME] + root[1, 0] * bias[4] + root[1, 1] * bias[5]
    if np.isnan(site[0]):
        miss[0], miss[1], by_state[0, 0], by_state[1, 1] = value[0] - east, value[1] - north, 1.0, 1.0
    else:
        east, north = east - site[0], north - site[1]
        ground = max(east**2 + north**2, 1e-12)
        slant = np.sqrt(ground + rise**2)
        scale = 1 / max((1 + bias[GAIN]) * slant + bias[RANGE], 1e-6)
        turn = value[1] - np.arctan2(east, north) - bias[AZIMUTH]
        # The log of a noisy range is low on average, by half its variance; _run adds that back.
        miss[0], miss[1] = np.log(value[0] * scale), np.arctan2(np.sin(turn), np.cos(turn))
        by_state[0, 0], by_state[0, 1] = (
            scale * (1 + bias[GAIN]) * east / slant,
            scale * (1 + bias[GAIN]) * north / slant,
        )
        by_state[1, 0], by_state[1, 1] = north / ground, -east / ground
        by_bias[0, RANGE], by_bias[0, GAIN], by_bias[1, AZIMUTH] = scale, scale * slant, 1.0
    for k in range(2):
        by_bias[k, TIME] = -by_state[k, 0] * at[2] - by_state[k, 1] * at[3]
        for j in range(2):
            by_state[k, 2 + j] = -bias[TIME] * by_state[k, j]
            by_bias[k, 4 + j] = by_state[k, 0] * root[0, j] + by_state[k, 1] * root[1, j]
    return miss, by_state, by_bias, scale


@compiled
def _times(matrix: FloatArray, vector: FloatArray) -> FloatArray:
    product = np.zeros(len(matrix))
    for i in range(len(matrix)):
        for j in range(len(vector)):
            product[i] += matrix[i, j] * vector[j]
    return product


@compiled
def _run(
    rows: IntArray,
    recorded: BoolArray,
    time: FloatArray,
    target: IntArray,
    sensor: IntArray,
    value: FloatArray,
    errors: FloatArray,
    site: FloatArray,
    rise: FloatArray,
    young: BoolArray,
    smoothed: FloatArray,
    velocity_noise: FloatArray,
    position_noise: FloatArray,
    pacer: int,
    site_roots: FloatArray,
    basis: FloatArray,
    prior: FloatArray,
    wander: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The biases are `basis` @ b, where b starts at `prior` with unit covariance."""
    targets, size = target.max() + 1, len(prior)
    states, pulls, covariances = (
        np.zeros((targets, 4)),
        np.zeros((targets, 4, size)),
        np.zeros((targets, 4, 4)),
    )
    latest, factor, noise = np.full(targets, np.nan), np.ones(targets), np.zeros(4)
    bias, bias_covariance, now, record = prior.copy(), np.eye(size), time[rows[0]], 0
    estimates, variances = np.zeros((recorded.sum(), len(basis))), np.zeros((recorded.sum(), len(basis)))
    noise[2:] = position_noise
    for index, row in enumerate(rows):
        who, own = target[row], basis[WIDTH * sensor[row] : WIDTH * (sensor[row] + 1)]
        state, pull, covariance = states[who], pulls[who], covariances[who]
        bias_covariance += wander * (time[row] - now)
        now = time[row]
        if np.isnan(latest[who]):
            state[:] = smoothed[row]
            width = errors[row, 0, 0] + errors[row, 1, 1] * (
                1 if np.isnan(site[row, 0]) else value[row, 0] ** 2
            )
            for i in range(4):
                covariance[i, i] = _VAGUE**2 * width
        else:
            noise[:2] = velocity_noise[row] * max(factor[who], 1.0)
            heading = smoothed[row] if young[row] else state + _times(pull, bias)
            _advance(state, pull, covariance, now - latest[who], heading[2:], noise)
        latest[who] = now

        about = np.zeros(size) if young[row] else bias.copy()
        at = smoothed[row].copy() if young[row] else state + _times(pull, bias)
        miss, by_state, by_own, scale = _measure(
            value[row], site[row], rise[row], at, _times(own, about), site_roots[sensor[row]]
        )
        first, cross = errors[row, 0, 0] * scale**2, errors[row, 0, 1] * scale
        miss[0] += 0.0 if np.isnan(site[row, 0]) else first / 2
        # Take the first measurement's error out of the second, so that each can be used alone.
        miss[1] -= cross / first * miss[0]
        by_state[1] -= cross / first * by_state[0]
        by_own[1] -= cross / first * by_own[0]
        for k in range(2):
            by_bias = _times(own.T, by_own[k])
            unbiased = miss[k] + np.sum(by_state[k] * (at - state)) + np.sum(by_bias * about)
            sensitivity = by_bias + _times(pull.T, by_state[k])
            gain, variance = _joseph(
                covariance, by_state[k], errors[row, 1, 1] - cross**2 / first if k else first
            )
            for i in range(4):
                state[i] += gain[i] * unbiased
                pull[i] -= gain[i] * sensitivity
            innovation = unbiased - np.sum(sensitivity * bias)
            gain, variance = _joseph(bias_covariance, sensitivity, variance)
            bias += gain * innovation
            if k == 0 and sensor[row] == pacer and not young[row]:
                factor[who] += _ADAPTATION * (innovation**2 / variance - factor[who])
        if recorded[index]:
            estimates[record] = _times(basis, bias)
            for i in range(len(basis)):
                variances[record, i] = np.sum(basis[i] * _times(bias_covariance, basis[i]))
            record += 1
    return estimates, variances

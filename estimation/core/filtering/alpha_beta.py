"""The alpha-beta tracker: fixed gains, and no covariance."""

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray
from estimation.core.compiled import compiled
from estimation.core.filtering.streams import Stream


def steady_gains(noise: FloatArray, variance: FloatArray, step: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Kalata's α and β, which a Kalman filter would settle to for this process noise, error and interval."""
    index = np.sqrt(noise * step**3 / variance)
    root = 4 / (4 + index + np.sqrt(8 * index + index**2))
    return 1 - root**2, 2 * (1 - root) ** 2


def track_gains(
    stream: Stream, noise: FloatArray, jacobian: FloatArray, chance: FloatArray | None = None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each row, its track's α, β and usual interval.

    `jacobian` is whitened, and `chance` is that of each row being detected.
    """
    track = stream.track
    counts = np.bincount(track)
    step = np.bincount(track, np.diff(stream.time, prepend=0) * ~stream.first) / np.maximum(counts - 1, 1)
    step[step == 0] = 1.0
    step *= counts / np.bincount(track, chance)
    variance = 1 / np.maximum(np.abs(np.linalg.det(jacobian[:, :2, :2])), 1e-30)
    alpha, beta = steady_gains(
        np.bincount(track, noise) / counts, np.bincount(track, variance) / counts, step
    )
    return alpha[track], beta[track], step[track]


@compiled
def alpha_beta(
    time: FloatArray,
    first: BoolArray,
    point: FloatArray,
    alpha: FloatArray,
    beta: FloatArray,
    usual_step: FloatArray,
) -> FloatArray:
    """States for rows in order of track and time. It coasts over a point that is NaN.

    The gains start as those of a straight line fitted to the plots so far, however they are spaced.
    """
    states, seen, updated, mean_time, spread = np.zeros((len(time), 4)), 0, 0.0, 0.0, 0.0
    for row in range(len(time)):
        detected = not np.isnan(point[row, 0])
        seen = (0 if first[row] else seen) + detected
        if seen == detected:
            states[row, 0], states[row, 1] = point[row, 0], point[row, 1]
            updated, mean_time, spread = time[row], time[row], 0.0
            continue
        position_gain = velocity_gain = 0.0
        if detected:
            step = time[row] - mean_time
            mean_time += step / seen
            lead = time[row] - mean_time
            spread += step * lead
            slope = lead / spread if spread > 0 else 0.0
            position_gain = max(alpha[row] * (seen > 2), 1 / seen + lead * slope)
            # Two sensors' plots can be a moment apart, and dividing by that would fling the velocity away.
            velocity_gain = max(beta[row] * (spread > 0) / max(time[row] - updated, usual_step[row]), slope)
            updated = time[row]
        for axis in range(2):
            predicted = states[row - 1, axis] + (time[row] - time[row - 1]) * states[row - 1, axis + 2]
            miss = point[row, axis] - predicted if detected else 0.0
            states[row, axis] = predicted + position_gain * miss
            states[row, axis + 2] = states[row - 1, axis + 2] + velocity_gain * miss
    return states

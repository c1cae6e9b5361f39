"""The alpha-beta tracker: fixed gains, and no covariance."""

import numpy as np

from estimation.arrays import BoolArray, FloatArray
from estimation.compiled import compiled


def steady_gains(noise: FloatArray, variance: FloatArray, step: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Kalata's α and β, which a Kalman filter would settle to for this process noise, error and interval."""
    index = np.sqrt(noise * step**3 / variance)
    root = 4 / (4 + index + np.sqrt(8 * index + index**2))
    return 1 - root**2, 2 * (1 - root) ** 2


@compiled
def alpha_beta(
    time: FloatArray,
    first: BoolArray,
    point: FloatArray,
    alpha: FloatArray,
    beta: FloatArray,
    usual_step: FloatArray,
) -> FloatArray:
    """States for rows in order of track and time. The gains start as those of a growing straight-line fit."""
    states, seen = np.zeros((len(time), 4)), 0
    for row in range(len(time)):
        seen = 1 if first[row] else seen + 1
        if first[row]:
            states[row, :2] = point[row]
            continue
        step = time[row] - time[row - 1]
        position_gain = max(alpha[row], 2 * (2 * seen - 1) / (seen * (seen + 1)))
        # Two sensors' plots can be a moment apart, and dividing by that would fling the velocity away.
        velocity_gain = max(beta[row], 6 / (seen * (seen + 1))) / max(step, usual_step[row])
        for axis in range(2):
            predicted = states[row - 1, axis] + step * states[row - 1, axis + 2]
            miss = point[row, axis] - predicted
            states[row, axis] = predicted + position_gain * miss
            states[row, axis + 2] = states[row - 1, axis + 2] + velocity_gain * miss
    return states

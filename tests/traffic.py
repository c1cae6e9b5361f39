"""Simulated air traffic and radars that do not scan in step."""

import numpy as np

from estimation import Fixes

SITES = np.array([[0.0, 0], [90e3, 10e3], [40e3, 80e3]])
PERIODS = (4.0, 5.0, 4.6)
SIGMA_RANGE, SIGMA_AZIMUTH = 30.0, np.radians(0.06)


def flight(rng, duration, turn_rate=0.0):
    """A function of time giving position and velocity. With a turn rate (°/s), its middle third is a turn."""
    start, speed, heading = (
        rng.uniform([-10e3, 25e3], [100e3, 60e3]),
        rng.uniform(150, 250),
        rng.uniform(0, 7),
    )
    rate = np.radians(turn_rate) * rng.choice([-1, 1]) + 1e-12
    begin, end = (duration / 3, 2 * duration / 3) if duration > 30 else (0, duration)

    def state(time):
        turned = np.clip(time, begin, end) - begin
        course, middle = heading + rate * turned, heading + rate * turned / 2
        chord = speed * turned * np.sinc(rate * turned / 2 / np.pi)
        legs = [
            (speed * np.minimum(time, begin), heading + 0 * time),
            (chord, middle),
            (speed * np.maximum(time - end, 0), course),
        ]
        position = start + sum(
            length[:, None] * np.column_stack([np.sin(way), np.cos(way)]) for length, way in legs
        )
        return np.column_stack([position, speed * np.sin(course), speed * np.cos(course)])

    return state


def traffic(rng, biases, targets=6, duration=150.0, turn_rate=0.0, sites=SITES, stated=True):
    """Fixes, target numbers and true states. `biases` has azimuth, range, gain and time for each radar."""
    parts = []
    for target in range(targets):
        state, entry = flight(rng, duration, turn_rate), rng.uniform(0, 600)
        for sensor in range(len(biases)):
            time = np.arange(rng.uniform(0, PERIODS[sensor]), duration, PERIODS[sensor])
            parts.append(np.column_stack([time + entry, 0 * time + target, 0 * time + sensor, state(time)]))
    time, target, sensor, *truth = np.concatenate(parts).T
    sensor, truth = sensor.astype(int), np.column_stack(truth)
    offset, (azimuth, distance, gain, late) = (
        truth[:, :2] - sites[sensor],
        np.array(biases, dtype=float)[sensor].T,
    )
    measured = (
        rng.normal((1 + gain) * np.hypot(*offset.T) + distance, SIGMA_RANGE),
        rng.normal(np.arctan2(*offset.T) + azimuth, SIGMA_AZIMUTH) % (2 * np.pi),
    )
    sigmas = (SIGMA_RANGE, SIGMA_AZIMUTH) if stated else (None, None)
    return (
        Fixes.from_polar(time + late, sites[sensor], *measured, *sigmas, sensor=sensor),
        target.astype(int),
        truth,
    )

"""Simulated clouds, written apart from the product's own simulator."""

import numpy as np
import polars as pl
from scipy.integrate import solve_ivp

from estimation import Moments, scan_moment

GM, RADIUS = 3.986004418e14, 6.9e6
PULSES = 200 + 3 * np.arange(60.0)


def thesis_truth(time):
    return 2e5 + 3e3 * time - 5 * time**2, (100 * time) ** 2 / 3


def thesis_pulse(rng, time, gate=100.0):
    """Gate centres and their exponential powers, for the example of §6.4."""
    centre, reach = thesis_truth(time)[0], 100 * time
    edges = gate * np.arange(np.floor((centre - reach) / gate), np.ceil((centre + reach) / gate) + 1)
    return edges[1:] - gate / 2, rng.exponential(np.diff(np.clip(edges, centre - reach, centre + reach)))


def thesis_moments(rng, time=PULSES, gate=100.0):
    return Moments.from_epochs(time, [scan_moment(*thesis_pulse(rng, each, gate)) for each in time])


def orbit_members(rng, time, count=60, speed=1.0, eccentricity=0.0):
    """Positions (times, members, 3) after a release at time 0, integrated one by one, and their
    velocities then."""
    mean = np.sqrt(GM * (1 + eccentricity) / RADIUS)
    velocities = [30, 0.8 * mean, 0.6 * mean] + speed * rng.normal(size=(count, 3)) * [1, 0.7, 0.5]

    def rates(_, flat):
        position, velocity = flat.reshape(2, -1, 3)
        return np.append(velocity, -GM * position / np.linalg.norm(position, axis=1, keepdims=True) ** 3)

    start = np.append(np.tile([RADIUS, 0, 0], count), velocities)
    solved = solve_ivp(rates, (0, time[-1]), start, "DOP853", time, rtol=1e-13, atol=1e-8)
    return solved.y.T.reshape(len(time), 2, count, 3)[:, 0], velocities


def member_rows(time, positions, names=("east", "north", "up"), **more):
    """`time` is for each epoch, or for each epoch and member."""
    epochs, count, size = positions.shape
    stamps = np.broadcast_to(np.reshape(time, (epochs, -1)), (epochs, count)).ravel()
    return pl.DataFrame(
        {
            "time": stamps,
            "member": np.tile(np.arange(count), epochs),
            **dict(zip(names, positions.reshape(-1, size).T, strict=False)),
            **more,
        }
    )


def true_moments(positions, weights=None):
    """Of positions (times, members, d)."""
    scms = [np.atleast_2d(np.cov(each.T, aweights=weights, bias=True)) for each in positions]
    return np.average(positions, axis=1, weights=weights), np.array(scms)

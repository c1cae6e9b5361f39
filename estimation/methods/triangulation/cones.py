"""Elevations with no azimuth or range are cones, which meet in no closed form. So many starts are tried."""

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, apply, transposed
from estimation.core.fitting.stacked import Solutions, solve_stack
from estimation.core.geometry.angles import TURN, direction
from estimation.core.measurements.sightings import Sightings

_AZIMUTHS = np.arange(12) * TURN / 12 + 0.1
# Distances along a cone, as multiples of the stations' spread.
_REACHES = np.array([0.3, 1.0, 4.0])
STARTS = len(_AZIMUTHS) * len(_REACHES)


def starts_on_cones(sightings: Sightings, size: int) -> FloatArray:
    """Points (epochs, STARTS, 3) on the first cone of each epoch of `size` consecutive sightings."""
    anchors = sightings.anchor.reshape(-1, size, 3)
    first = size * np.arange(len(anchors)) + sightings.on_cone.reshape(-1, size).argmax(axis=1)
    apex = sightings.anchor[first]
    spread = np.linalg.norm(anchors - apex[:, None], axis=2).max(axis=1)
    azimuth, elevation = np.broadcast_arrays(_AZIMUTHS, sightings.value[first, 1:2])
    rays = apply(transposed(sightings.basis[first])[:, None], direction(azimuth, elevation))
    steps = spread[:, None, None, None] * _REACHES[:, None, None] * rays[:, None]
    return apex[:, None] + steps.reshape(len(apex), STARTS, 3)


def two_best(tried: Solutions, cost: FloatArray, apart: float) -> tuple[Solutions, Solutions]:
    """Of each epoch's STARTS solutions, the best, and the best over `apart` in χ² from that.

    `cost` is infinite for those that failed.
    """

    def taken(index: np.ndarray) -> Solutions:
        return Solutions(*(each[index] for each in vars(tried).values()))

    def best(among: BoolArray) -> np.ndarray:
        costs = np.where(among, cost, np.inf).reshape(-1, STARTS)
        return STARTS * np.arange(len(costs)) + costs.argmin(axis=1)

    first = best(tried.solved)
    beside = taken(np.repeat(first, STARTS))
    distinct = (
        np.sum(solve_stack(beside.root, tried.estimate - beside.estimate).estimate ** 2, axis=1) > apart
    )
    second = best(distinct)
    return taken(first), taken(np.where(distinct[second] & np.isfinite(cost[second]), second, first))

"""The reference path, and the moments as linear functions of their values at one instant.

The general state is the centroid's departure from the reference, then the packed moments of position and
velocity. An output is the centroid's departure, then the packed SCM.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.errors import NotConvergedError, RankDeficientError
from estimation.core.fitting.least_squares import iterated_least_squares
from estimation.methods.cloud.dynamics import Dynamics, Flow
from estimation.methods.cloud.symmetric import congruence, side_by_side

_GROWTH, _MOST_POINTS, _TOLERANCE = 3.0, 2000, 1e-4


@dataclass(frozen=True)
class Reference:
    dynamics: Dynamics
    time: float
    state: FloatArray

    @cached_property
    def flow(self) -> Flow:
        return self.dynamics.flow(self.time, self.state)

    @property
    def size(self) -> int:
        return len(self.state) // 2

    def linearised(self, time: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Its positions, and the matrices that take the general state to the outputs."""
        states, transitions = self.flow(time)
        to_position = transitions[:, : self.size]
        return states[:, : self.size], side_by_side(to_position, congruence(to_position))

    def shifted(self, change: FloatArray) -> "Reference":
        return Reference(self.dynamics, self.time, self.state + change)

    def about(self, time: float) -> "Reference":
        return Reference(self.dynamics, time, self.flow(np.array([time]))[0][0])


def fit_reference(dynamics: Dynamics, time: FloatArray, points: FloatArray) -> Reference:
    """The path nearest to points at two or more times, fitted to a short arc and then to longer ones."""
    chosen = np.linspace(0, len(time) - 1, min(len(time), _MOST_POINTS)).round().astype(int)
    time, points = time[chosen], points[chosen]
    arc = dynamics.first_arc(points[0])
    # It starts where the epochs cover most of one such arc, or else at the closest two.
    ends = np.searchsorted(time, time + arc, side="right") - 1
    first = int(np.argmax(time[ends] - time))
    last = int(ends[first])
    if time[last] == time[first]:
        first = int(np.argmin(np.where(np.diff(time) > 0, np.diff(time), np.inf)))
        last = first + 1
    reach = float(time[last] - time[first])
    velocity = dynamics.velocity_between(points[first], points[last], reach)
    reference = Reference(dynamics, float(time[first]), np.concatenate([points[first], velocity]))
    while True:
        near = np.abs(time - time[first]) <= reach
        reference = _refined(reference, time[near], points[near])
        if near.all():
            return reference.about(float(time[0] + time[-1]) / 2)
        reach = max(reach * _GROWTH, float(np.abs(time - time[first])[~near].min()))


def _refined(reference: Reference, time: FloatArray, points: FloatArray) -> Reference:
    dynamics, size = reference.dynamics, reference.size
    # In this unit, the iteration also ends at a step that is lost in the dynamics' own rounding.
    unit = dynamics.precision * (np.abs(points).max() or 1.0) / _TOLERANCE

    def linearise(state: FloatArray) -> tuple[FloatArray, FloatArray]:
        states, transitions = dynamics.flow(reference.time, state)(time)
        return (points - states[:, :size]).ravel() / unit, transitions[:, :size].reshape(-1, 2 * size) / unit

    try:
        found = iterated_least_squares(linearise, reference.state, tolerance=_TOLERANCE * points.size**0.5)
    except NotConvergedError:
        # No path is near the points, which the fit's own tests will say.
        return reference
    except RankDeficientError:
        raise NotConvergedError("the epochs do not determine a path under these dynamics") from None
    return Reference(dynamics, reference.time, found.estimate)

"""The reference path, and the moments as linear functions of their values at one instant.

The general state is the centroid's departure from the reference, then the packed moments of position and
velocity. An output is the centroid's departure, then the packed SCM.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.errors import EstimationError, NotConvergedError
from estimation.core.fitting.least_squares import solve_whitened
from estimation.methods.cloud.dynamics import Dynamics, Flow
from estimation.methods.cloud.symmetric import congruence

_STEPS, _HALVINGS, _GROWTH, _MOST_POINTS = 25, 12, 3.0, 2000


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
        size, to_position = self.size, transitions[:, : self.size]
        to_scm = congruence(to_position)
        design = np.zeros((len(time), size + to_scm.shape[1], 2 * size + to_scm.shape[2]))
        design[:, :size, : 2 * size], design[:, size:, 2 * size :] = to_position, to_scm
        return states[:, :size], design

    def shifted(self, change: FloatArray) -> "Reference":
        return Reference(self.dynamics, self.time, self.state + change)

    def about(self, time: float) -> "Reference":
        return Reference(self.dynamics, time, self.flow(np.array([time]))[0][0])


def fit_reference(dynamics: Dynamics, time: FloatArray, points: FloatArray) -> Reference:
    """The path nearest to points at two or more times, fitted to a short arc first and then to
    longer ones."""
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
    """Gauss–Newton, halving any step that makes it worse."""

    def compared(path: Reference) -> tuple[float, FloatArray, FloatArray]:
        states, transitions = path.flow(time)
        miss = (points - states[:, : path.size]).ravel()
        return float(miss @ miss), miss, transitions[:, : path.size].reshape(len(miss), -1)

    cost, miss, design = compared(reference)
    for _ in range(_STEPS):
        try:
            step = solve_whitened(design, miss).estimate
        except EstimationError:
            raise NotConvergedError("the epochs do not determine a path under these dynamics") from None
        gain = np.sum((design @ step) ** 2)
        if gain <= 1e-8 * cost + len(miss) * (reference.dynamics.precision * np.abs(points).max()) ** 2:
            break
        for _ in range(_HALVINGS):
            trial = reference.shifted(step)
            if (found := compared(trial))[0] < cost:
                reference, (cost, miss, design) = trial, found
                break
            step = step / 2
        else:
            break
    return reference

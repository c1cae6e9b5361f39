"""How one member moves. A state is its position and then its velocity."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import OdeSolution, solve_ivp

from estimation.core.arrays import FloatArray, finite_array
from estimation.core.errors import EstimationError

# Times to states (n, 2d), and to transition matrices (n, 2d, 2d) from the start.
Flow = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


class Dynamics(ABC):
    """The base of the ways in which a member may move. A state is its position and then its velocity.

    Attributes
    ----------
    precision : float
        The relative error of its states.
    """

    precision = 1e-13

    @abstractmethod
    def flow(self, start: float, state: FloatArray) -> Flow:
        """The path through `state` at time `start`, as a function from times to states and transitions."""

    @abstractmethod
    def accelerations(self, time: FloatArray, states: FloatArray) -> FloatArray:
        """The accelerations (n, d) of states (n, 2d) at these times."""

    def length_scale(self, position: FloatArray) -> FloatArray:
        """A cloud of size s strays from linear motion by about s² over twice this."""
        return np.full(position.shape[:-1], np.inf)

    def first_arc(self, position: FloatArray) -> float:
        """A time over which the motion is nearly a parabola."""
        return np.inf

    def velocity_between(self, start: FloatArray, end: FloatArray, elapsed: float) -> FloatArray:
        """A first guess of the velocity at `start`."""
        return (end - start) / elapsed

    def lookbacks(self, position: FloatArray, span: float) -> FloatArray:
        """How long before the first epoch to try a release, in ascending order, for data that last `span`."""
        return span * np.append(0, np.geomspace(1e-4, 1e4, 160))


class UniformField(Dynamics):
    """One acceleration everywhere.

    Parameters
    ----------
    acceleration : (d,) array_like
    """

    def __init__(self, acceleration: ArrayLike) -> None:
        self.acceleration = finite_array("acceleration", np.atleast_1d(acceleration), (None,))

    def flow(self, start: float, state: FloatArray) -> Flow:
        """The path through `state` at time `start`, as a function from times to states and transitions."""
        size = len(self.acceleration)
        if len(state) != 2 * size:
            raise ValueError(f"acceleration has {size} entries, for a cloud on {len(state) // 2} axes")

        def at(time: FloatArray) -> tuple[FloatArray, FloatArray]:
            elapsed = (time - start)[:, None]
            transitions = np.eye(2 * size) + elapsed[:, :, None] * np.eye(2 * size, k=size)
            gained = np.hstack([elapsed**2 / 2 * self.acceleration, elapsed * self.acceleration])
            return transitions @ state + gained, transitions

        return at

    def accelerations(self, time: FloatArray, states: FloatArray) -> FloatArray:
        """The accelerations (n, d) of states (n, 2d) at these times."""
        return np.tile(self.acceleration, (len(time), 1))


@dataclass(frozen=True)
class NumericalDynamics(Dynamics):
    """Any motion, integrated numerically with a transition matrix by differences.

    Attributes
    ----------
    acceleration : callable
        Takes a time, a position and a velocity.
    bends_over : float
        The length over which the field changes. Give it to have the linearisation's error allowed for.
    straight_for : float
        A time over which a path is nearly a parabola. Give it if the data last much longer.
    longest_lookback : float or None
        How long before the data to seek a release. None is three times as long as they last.
    """

    acceleration: Callable[[float, FloatArray, FloatArray], ArrayLike]
    bends_over: float = np.inf
    straight_for: float = np.inf
    longest_lookback: float | None = None
    precision = 1e-9

    def flow(self, start: float, state: FloatArray) -> Flow:
        """The path through `state` at time `start`, as a function from times to states and transitions."""
        return _Integration(self, start, state)

    def accelerations(self, time: FloatArray, states: FloatArray) -> FloatArray:
        """The accelerations (n, d) of states (n, 2d) at these times."""
        size = states.shape[1] // 2
        found = list(map(self.acceleration, time, states[:, :size], states[:, size:]))
        return finite_array("acceleration", np.array(found).reshape(len(time), -1), (len(time), size))

    def length_scale(self, position: FloatArray) -> FloatArray:
        """`bends_over`, at every position."""
        return np.full(position.shape[:-1], self.bends_over)

    def first_arc(self, position: FloatArray) -> float:
        """`straight_for`, at any position."""
        return self.straight_for

    def lookbacks(self, position: FloatArray, span: float) -> FloatArray:
        """Times up to `longest_lookback`, closest together near the data."""
        return (self.longest_lookback or 3 * span) * np.linspace(0, 1, 400) ** 2


class _Integration:
    """Nudged copies are integrated in the same steps as the path, so their differences are smooth."""

    def __init__(self, dynamics: Dynamics, start: float, state: FloatArray) -> None:
        self._dynamics = dynamics
        self._start = start
        self._width = len(state)
        lengths = np.maximum(np.linalg.norm(state.reshape(2, -1), axis=1), 1.0)
        self._nudges = 1e-5 * np.repeat(lengths, self._width // 2)
        self._copies = state + np.vstack([0 * state, np.diag(self._nudges), -np.diag(self._nudges)])
        self._solved: dict[int, OdeSolution] = {}

    def _rates(self, time: float, flat: FloatArray) -> FloatArray:
        states = flat.reshape(self._copies.shape)
        accelerations = self._dynamics.accelerations(np.full(len(states), time), states)
        return np.hstack([states[:, self._width // 2 :], accelerations]).ravel()

    def _reaching(self, end: float, way: int) -> OdeSolution:
        known = self._solved.get(way)
        if known is None or not known.t_min <= end <= known.t_max:
            tolerance = 1e-7 * np.tile(self._nudges, len(self._copies))
            span = self._start, end + 1e-3 * (end - self._start)
            start = self._copies.ravel()
            solved = solve_ivp(
                self._rates, span, start, "DOP853", dense_output=True, rtol=1e-12, atol=tolerance
            )
            if not solved.success:
                raise EstimationError(f"the dynamics could not be integrated to time {end:g}")
            known = self._solved[way] = solved.sol
        return known

    def __call__(self, time: FloatArray) -> tuple[FloatArray, FloatArray]:
        copies = np.tile(self._copies, (len(time), 1, 1))
        for way in (1, -1):
            if (chosen := way * (time - self._start) > 0).any():
                solution = self._reaching(way * float(np.max(way * time)), way)
                copies[chosen] = solution(time[chosen]).T.reshape(-1, *self._copies.shape)
        ahead = copies[:, 1 : self._width + 1]
        behind = copies[:, self._width + 1 :]
        return copies[:, 0], np.swapaxes(ahead - behind, 1, 2) / (2 * self._nudges)

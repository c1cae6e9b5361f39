"""Motion made of legs, each with a steady turn rate and accelerations, in closed form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import FloatArray, apply
from estimation.core.geometry import geodesy
from estimation.core.geometry.angles import horizontal_direction
from estimation.core.geometry.frames import FLAT, Frame

# Under this angle, the closed form of a turn loses more digits than its series does.
_SLIGHT_TURN = 1e-2


@dataclass(frozen=True)
class Leg:
    """A stretch of a path, with a steady rate of turn and steady accelerations.

    Attributes
    ----------
    duration : float
    turn_rate : float
        Clockwise, in radians a second.
    acceleration : float
        Along the heading.
    climb_rate : float or None
        At its start. None carries on from the leg before.
    climb_acceleration : float
    """

    duration: float
    turn_rate: float = 0.0
    acceleration: float = 0.0
    climb_rate: float | None = None
    climb_acceleration: float = 0.0


def _advanced(state: FloatArray, rates: FloatArray, elapsed: FloatArray) -> FloatArray:
    """Rows of (east, north, height, speed, heading, climb), after `elapsed` under (turn, along, up) rates.

    As north + i·east, the step is e^{ih} ∫(s + aτ)e^{iωτ}dτ.
    """
    east, north, height, speed, heading, climb = state.T
    turn, along, up = rates.T
    z = 1j * turn * elapsed
    slight = np.abs(z) < _SLIGHT_TURN
    safe = np.where(slight, 1, z)
    steady = np.where(slight, np.polyval(1 / np.array([720, 120, 24, 6, 2, 1]), z), np.expm1(safe) / safe)
    gained = np.where(
        slight, np.polyval(1 / np.array([840, 144, 30, 8, 3, 2]), z), (np.exp(safe) - steady) / safe
    )
    step = np.exp(1j * heading) * elapsed * (speed * steady + along * elapsed * gained)
    moved = [east + step.imag, north + step.real, height + elapsed * (climb + up * elapsed / 2)]
    return np.array([*moved, speed + along * elapsed, heading + turn * elapsed, climb + up * elapsed]).T


@dataclass(frozen=True)
class Path:
    """Motion along legs, after which it goes straight on.

    Attributes
    ----------
    start : (3,) array
        The place at `start_time`.
    speed, heading : float
        On the level, at the start. The heading is clockwise from north.
    legs : tuple of Leg
    start_time : float
    frame : FlatFrame or EarthFrame

    Notes
    -----
    On the Earth it is drawn on the map centred at its start, where a first straight leg is a geodesic.
    """

    start: FloatArray
    speed: float = 0.0
    heading: float = 0.0
    legs: tuple[Leg, ...] = ()
    start_time: float = 0.0
    frame: Frame = FLAT

    @cached_property
    def corners(self) -> FloatArray:
        """When each leg starts, and the last one ends."""
        return self.start_time + np.cumsum([0.0, *(leg.duration for leg in self.legs)])

    @property
    def moves(self) -> bool:
        """Whether it has a speed or any leg."""
        return bool(self.speed or self.legs)

    @cached_property
    def _stages(self) -> tuple[FloatArray, FloatArray]:
        """The state at each corner, and the rates that follow it."""
        states = np.zeros((len(self.legs) + 1, 6))
        states[0, 2:5] = self.start[2], self.speed, self.heading
        rates = np.zeros((len(states), 3))
        for index, leg in enumerate(self.legs):
            if leg.climb_rate is not None:
                states[index, 5] = leg.climb_rate
            rates[index] = leg.turn_rate, leg.acceleration, leg.climb_acceleration
            states[index + 1] = _advanced(states[index], rates[index], np.array(leg.duration))
        return states, rates

    @property
    def length(self) -> float:
        """The distance covered on the level, to the end of the last leg."""
        return float(np.trapezoid(self._stages[0][:, 3], self.corners))

    @property
    def lowest(self) -> float:
        """Its least height at a corner."""
        return float(self._stages[0][:, 2].min())

    def at(self, time: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Places (n, 3), and velocities on each place's own east, north and up."""
        states, rates = self._stages
        # A corner belongs to the leg that it ends.
        stage = np.maximum(np.searchsorted(self.corners, time) - 1, 0)
        east, north, height, speed, heading, climb = _advanced(
            states[stage], rates[stage], time - self.corners[stage]
        ).T
        points = np.column_stack([east, north])
        level = speed[:, None] * horizontal_direction(heading)
        if not self.frame.curvature:
            return np.column_stack([points + self.start[:2], height]), np.column_stack([level, climb])
        chart = geodesy.Chart(self.start)
        places = np.column_stack([chart.unproject(points)[:, :2], height])
        stretch = (geodesy.MEAN_RADIUS + height) / (geodesy.MEAN_RADIUS + self.start[2])
        level = apply(np.linalg.inv(chart.jacobians(places)), level) * stretch[:, None]
        return places, np.column_stack([level, climb])

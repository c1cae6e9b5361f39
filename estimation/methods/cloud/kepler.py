"""Two-body motion in closed form, by the universal variable, for ellipses and hyperbolas alike."""

import math
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.errors import NotConvergedError
from estimation.core.geometry.angles import TURN
from estimation.methods.cloud.dynamics import Dynamics, Flow

EARTH_GRAVITY = 3.986004418e14
_SERIES = [
    np.array([(-1) ** k / math.factorial(2 * k + first) for k in reversed(range(9))]) for first in (2, 3)
]
_IMAGINARY_STEP = 1e-30
_ORBITS_BACK, _TRIES_IN_AN_ORBIT = 10, 60


def _stumpff(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """c₂ and c₃. Each branch is analytic, so a complex step passes through."""
    small, closed = np.abs(z.real) < 1, z.real > 0
    size = np.sqrt(np.where(small, 1, np.where(closed, z, -z)))
    open_size = np.where(closed, 1, size)
    c2 = np.where(closed, 1 - np.cos(size), np.cosh(open_size) - 1) / size**2
    c3 = np.where(closed, size - np.sin(size), np.sinh(open_size) - size) / size**3
    return np.where(small, np.polyval(_SERIES[0], z), c2), np.where(small, np.polyval(_SERIES[1], z), c3)


class _Orbit:
    """States (…, 6), which may be complex, in units that make the gravitational parameter 1."""

    def __init__(self, states: np.ndarray) -> None:
        self.position = states[..., :3]
        self.velocity = states[..., 3:]
        self.radius = np.sqrt(np.sum(self.position**2, axis=-1))
        self.rising = np.sum(self.position * self.velocity, axis=-1)
        self.binding = 2 / self.radius - np.sum(self.velocity**2, axis=-1)

    def at(self, anomaly: np.ndarray) -> tuple[np.ndarray, ...]:
        """The time, its two derivatives (the first is the radius), and the functions U₁ and U₂."""
        c2, c3 = _stumpff(self.binding * anomaly**2)
        u2, u3 = anomaly**2 * c2, anomaly**3 * c3
        u0 = 1 - self.binding * u2
        u1 = anomaly - self.binding * u3
        radius = self.radius * u0 + self.rising * u1 + u2
        bend = self.rising * u0 + (1 - self.binding * self.radius) * u1
        return self.radius * u1 + self.rising * u2 + u3, radius, bend, u1, u2

    def anomaly(self, elapsed: FloatArray) -> FloatArray:
        """By Laguerre's iteration, which converges from almost anywhere."""
        pace = np.sqrt(np.maximum(-self.binding, 1e-30))
        unbound = np.arcsinh(pace * elapsed / self.radius) / pace
        anomaly = np.where(self.binding * self.radius > 1e-3, self.binding * elapsed, unbound)
        for _ in range(60):
            time, rate, bend = self.at(anomaly)[:3]
            late = time - elapsed
            step = 5 * late / (rate + np.sqrt(np.abs(16 * rate**2 - 20 * late * bend)))
            anomaly = anomaly - step
            if (np.abs(step) <= 1e-9 * (np.abs(anomaly) + np.sqrt(self.radius))).all():
                return anomaly
        raise NotConvergedError("no orbit passes through that position and velocity")

    def moved(self, anomaly: np.ndarray, elapsed: FloatArray) -> np.ndarray:
        # One more step polishes the anomaly, and carries any imaginary part into it.
        time, radius = self.at(anomaly)[:2]
        _, radius, _, u1, u2 = self.at(anomaly - (time - elapsed) / radius)
        f = 1 - u2 / self.radius
        g = self.radius * u1 + self.rising * u2
        f_rate = -u1 / (radius * self.radius)
        g_rate = 1 - u2 / radius
        position = f[..., None] * self.position + g[..., None] * self.velocity
        velocity = f_rate[..., None] * self.position + g_rate[..., None] * self.velocity
        return np.concatenate([position, velocity], axis=-1)


@dataclass(frozen=True)
class Kepler(Dynamics):
    """Orbits about a point mass at the origin of three inertial axes.

    Attributes
    ----------
    gravity : float
        Its GM, in m³/s². The Earth's by default.
    """

    gravity: float = EARTH_GRAVITY
    precision = 1e-12

    @property
    def _units(self) -> FloatArray:
        return np.repeat([1, np.sqrt(self.gravity)], 3)

    def moved(self, states: FloatArray, elapsed: FloatArray | float) -> FloatArray:
        """States (…, 6) after times that broadcast with them."""
        orbit = _Orbit(states / self._units)
        scaled = np.asarray(elapsed) * self._units[3]
        return orbit.moved(orbit.anomaly(scaled), scaled) * self._units

    def flow(self, start: float, state: FloatArray) -> Flow:
        """The path through `state` at time `start`, as a function from times to states and transitions."""
        if len(state) != 6:
            raise ValueError(f"Kepler dynamics need three axes, not {len(state) // 2}")
        orbit = _Orbit(state / self._units)
        nudged = _Orbit((state + 1j * _IMAGINARY_STEP * np.eye(6)) / self._units)

        def at(time: FloatArray) -> tuple[FloatArray, FloatArray]:
            elapsed = (time - start) * self._units[3]
            states = nudged.moved(orbit.anomaly(elapsed)[:, None], elapsed[:, None]) * self._units
            return states[:, 0].real, np.swapaxes(states.imag, 1, 2) / _IMAGINARY_STEP

        return at

    def accelerations(self, time: FloatArray, states: FloatArray) -> FloatArray:
        """The accelerations (n, d) of states (n, 2d) at these times."""
        return -self.gravity * states[:, :3] / self.length_scale(states[:, :3])[:, None] ** 3

    def length_scale(self, position: FloatArray) -> FloatArray:
        """The distance from the mass."""
        return np.linalg.norm(position, axis=-1)

    def _period(self, position: FloatArray) -> float:
        return float(TURN * np.sqrt(np.linalg.norm(position) ** 3 / self.gravity))

    def first_arc(self, position: FloatArray) -> float:
        """A twelfth of a circular orbit there."""
        return self._period(position) / 12

    def velocity_between(self, start: FloatArray, end: FloatArray, elapsed: float) -> FloatArray:
        """A first guess: along the arc, either way round, that best suits a circular orbit."""
        near, far = np.linalg.norm([start, end], axis=1)
        outward = start / near
        sideways = end - (end @ outward) * outward
        angle = np.arctan2(np.linalg.norm(sideways), end @ outward)
        circular = TURN * elapsed / self._period((near + far) / 2 * outward)
        if circular > 1:
            arcs = [angle + TURN * np.round((way * circular - angle) / TURN) for way in (1, -1)]
            angle = min(arcs, key=lambda arc: abs(abs(arc) - circular))
        along = near * angle * sideways / max(np.linalg.norm(sideways), 1e-300)
        return ((far - near) * outward + along) / elapsed

    def lookbacks(self, position: FloatArray, span: float) -> FloatArray:
        """Times up to ten circular orbits."""
        period = self._period(position)
        even = np.arange(_ORBITS_BACK * _TRIES_IN_AN_ORBIT + 1) * period / _TRIES_IN_AN_ORBIT
        return np.union1d(even, period * np.geomspace(1e-5, 0.1, 40))

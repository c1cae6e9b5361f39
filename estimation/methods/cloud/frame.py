"""The axes that a cloud is described on, and how places and directions get onto them."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray, apply, transposed
from estimation.core.geometry import geodesy
from estimation.core.geometry.angles import TURN
from estimation.core.geometry.frames import FLAT, EarthFrame, Frame
from estimation.core.uncertainty import propagate

_SIDEREAL_DAY = 86_400 / 1.00273781191135448
# The Earth's rotation angle, in turns, at the Unix time of J2000.
_J2000, _TURNS_AT_J2000 = 946_728_000, 0.7790572732640


@dataclass(frozen=True)
class CloudFrame:
    """`axes` index east, north and up, and are empty for range alone. `epoch` is the Unix time of time 0.

    On the Earth, three axes are Cartesian about the origin, or `inertial`; two are the map about it.
    """

    axes: tuple[int, ...] = ()
    frame: Frame = FLAT
    inertial: bool = False
    epoch: float | None = None

    @property
    def size(self) -> int:
        return len(self.axes) or 1

    def _earth_rotation(self, time: FloatArray) -> FloatArray:
        """Matrices from Earth-fixed to inertial axes. With no epoch, the two agree at time 0."""
        start = 0.0 if self.epoch is None else _TURNS_AT_J2000 + (self.epoch - _J2000) / _SIDEREAL_DAY % 1
        angle = TURN * (start + time / _SIDEREAL_DAY)
        rotation = np.tile(np.eye(3), (len(time), 1, 1))
        rotation[:, 0, 0] = rotation[:, 1, 1] = np.cos(angle)
        rotation[:, 0, 1] = -np.sin(angle)
        rotation[:, 1, 0] = np.sin(angle)
        return rotation

    def points(self, places: FloatArray, time: FloatArray) -> FloatArray:
        if not isinstance(self.frame, EarthFrame):
            return places[:, list(self.axes) or [0]]
        if self.inertial:
            return apply(self._earth_rotation(time), self.frame.cartesian(places))
        if self.size == 3:
            return self.frame.local(places)
        return geodesy.Chart(self.frame.origin).project(places)

    def geodetic(self, points: FloatArray, time: FloatArray) -> FloatArray:
        """The inverse of `points`, for a cloud on the Earth."""
        assert isinstance(self.frame, EarthFrame)
        if self.inertial:
            return self.frame.places(apply(transposed(self._earth_rotation(time)), points))
        if self.size == 3:
            return geodesy.from_local(points, self.frame.origin)
        return geodesy.Chart(self.frame.origin).unproject(points)

    def local_axes(self, places: FloatArray, time: FloatArray) -> FloatArray:
        """(n, 3, d): each place's east, north and up on these axes."""
        if not isinstance(self.frame, EarthFrame):
            return np.broadcast_to(np.eye(3)[:, list(self.axes) or [1]], (len(places), 3, self.size))
        if self.size == 2:
            level = transposed(geodesy.Chart(self.frame.origin).jacobians(places))
            return np.pad(level, ((0, 0), (0, 1), (0, 0)))
        own = self._earth_rotation(time) if self.inertial else self.frame.axes(self.frame.origin)
        return self.frame.axes(places) @ transposed(own)

    def rotated(self, matrices: FloatArray, places: FloatArray, time: FloatArray) -> FloatArray:
        """Take covariances or SCMs (n, d, d) from each place's own east, north and up onto these axes."""
        return propagate(transposed(self.local_axes(places, time)[:, list(self.axes) or [1]]), matrices)

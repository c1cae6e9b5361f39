"""The axes that a cloud is described on, and how places and directions get onto them."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, apply, transposed
from estimation.core.geometry import geodesy
from estimation.core.geometry.angles import TURN
from estimation.core.geometry.frames import FLAT, EarthFrame, Frame
from estimation.figures.positions import AXES, Columns
from estimation.files.times.clock import Clock
from estimation.methods.cloud.symmetric import pairs

_SIDEREAL_DAY = 86_400 / 1.00273781191135448
# The Earth's rotation angle, in turns, at the Unix time of J2000.
_J2000, _TURNS_AT_J2000 = 946_728_000, 0.7790572732640
_PLAIN_SECONDS = Clock(None)


@dataclass(frozen=True)
class Space:
    """`axes` index east, north and up, and are empty for range alone.

    On the Earth, three axes are Cartesian about the origin, or `inertial`; two are the map about it.
    """

    axes: tuple[int, ...]
    frame: Frame = FLAT
    inertial: bool = False
    lettered: bool = False
    clock: Clock = _PLAIN_SECONDS

    @property
    def size(self) -> int:
        return len(self.axes) or 1

    @property
    def names(self) -> list[str]:
        return [("xyz" if self.lettered else AXES)[axis] for axis in self.axes] or ["range"]

    def elements(self, prefix: str = "scm_", *, as_read: bool = False) -> list[str]:
        """The columns of a packed symmetric matrix. The reader gives x, y and z the other names."""
        letters = [name[0] for name in (Space(self.axes).names if as_read else self.names)]
        return [
            prefix + letters[row] + letters[column] for row, column in zip(*pairs(self.size), strict=True)
        ]

    def _spin(self, time: FloatArray) -> FloatArray:
        """Matrices from Earth-fixed to inertial axes. With plain seconds, the two agree at time 0."""
        start = (
            0.0
            if self.clock.epoch is None
            else _TURNS_AT_J2000 + (self.clock.epoch - _J2000) / _SIDEREAL_DAY % 1
        )
        angle, spin = TURN * (start + time / _SIDEREAL_DAY), np.tile(np.eye(3), (len(time), 1, 1))
        spin[:, 0, 0] = spin[:, 1, 1] = np.cos(angle)
        spin[:, 0, 1], spin[:, 1, 0] = -np.sin(angle), np.sin(angle)
        return spin

    def points(self, places: FloatArray, time: FloatArray) -> FloatArray:
        if not isinstance(self.frame, EarthFrame):
            return places[:, list(self.axes) or [0]]
        if self.inertial:
            return apply(self._spin(time), self.frame.cartesian(places))
        return (
            self.frame.local(places) if self.size == 3 else geodesy.Chart(self.frame.origin).project(places)
        )

    def local_axes(self, places: FloatArray, time: FloatArray) -> FloatArray:
        """(n, 3, d): each place's east, north and up on these axes."""
        if not isinstance(self.frame, EarthFrame):
            return np.broadcast_to(np.eye(3)[:, list(self.axes) or [1]], (len(places), 3, self.size))
        if self.size == 2:
            return np.pad(
                transposed(geodesy.Chart(self.frame.origin).jacobians(places)), ((0, 0), (0, 1), (0, 0))
            )
        return self.frame.axes(places) @ transposed(
            self._spin(time) if self.inertial else self.frame.axes(self.frame.origin)
        )

    def columns(self, points: FloatArray, time: FloatArray) -> Columns:
        """A centroid's, with its latitude and longitude on the Earth."""
        columns = dict(zip(self.names, points.T, strict=True))
        if not isinstance(self.frame, EarthFrame):
            return columns
        if self.inertial:
            places = self.frame.places(apply(transposed(self._spin(time)), points))
        else:
            places = (
                geodesy.from_local(points, self.frame.origin)
                if self.size == 3
                else geodesy.Chart(self.frame.origin).unproject(points)
            )
        geodetic = {"lat": np.degrees(places[:, 0]), "lon": np.degrees(places[:, 1]), "height": places[:, 2]}
        return columns | dict(list(geodetic.items())[: self.size])


def is_lettered(headers: list[tuple[str, str | None]], *, inertial: bool) -> bool:
    """Whether the file calls its axes x, y and z. Inertial ones are, unless it says otherwise."""
    named = [header for header, name in headers if name and name.removeprefix("sensor_") in AXES]
    lettered = any(re.search(r"(?<![a-z])[xyz](?![a-z])", header.lower()) for header in named)
    return lettered or (inertial and not any(name in AXES for _, name in headers))


def has(rows: pl.DataFrame, name: str) -> bool:
    return name in rows.columns and rows[name].count() > 0

"""The axes on which a trajectory is a polynomial."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.errors import EstimationError
from estimation.core.geometry.frames import EarthFrame, Frame
from estimation.core.measurements.sightings import Sightings


@dataclass(frozen=True)
class Space:
    """Some of the local frame's east, north and up (0, 1, 2).

    On the Earth, a trajectory with no up axis follows the ellipsoid at height `level`.
    """

    frame: Frame
    axes: tuple[int, ...]
    level: float

    @classmethod
    def of(cls, sightings: Sightings) -> "Space":
        """The axes that these rows say something about."""
        sighted = (~sightings.direct).any()
        known = [sighted or sightings.measured[:, axis].any() for axis in range(2)] + [
            sightings.vertical.any()
        ]
        level = 0.0 if known[2] else float(np.median(sightings.frame.places(sightings.anchor)[:, 2]))
        return cls(sightings.frame, tuple(np.flatnonzero(known).tolist()), level)

    @property
    def draped(self) -> bool:
        return isinstance(self.frame, EarthFrame) and 2 not in self.axes

    def tangent(self) -> tuple[FloatArray, FloatArray]:
        """The Cartesian position of the origin, and the directions of the axes as columns."""
        if isinstance(self.frame, EarthFrame):
            return self.frame.cartesian(self.frame.origin), self.frame.axes(self.frame.origin).T[:, self.axes]
        return np.array([0, 0, self.level]), np.eye(3)[:, self.axes]

    def embed(self, coordinates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Cartesian points, and their Jacobians with respect to the coordinates."""
        origin, directions = self.tangent()
        points = origin + coordinates @ directions.T
        if not self.draped:
            return points, np.broadcast_to(directions, (len(points), *directions.shape))
        plumb = np.cross(*directions.T)
        for _ in range(5):
            places = self.frame.places(points)
            up = self.frame.axes(places)[:, 2]
            upright = np.maximum(up @ plumb, 0.1)
            points = points - np.outer((places[:, 2] - self.level) / upright, plumb)
        return points, directions - plumb[:, None] * (up @ directions / upright[:, None])[:, None, :]

    def check_reach(self, points: FloatArray) -> None:
        """Beyond about 45° of arc, the flat east and north of the origin no longer name one place well."""
        if (
            self.draped
            and np.median(np.linalg.norm(points - self.tangent()[0], axis=1)) * self.frame.curvature > 0.77
        ):
            raise EstimationError(
                "it is too far from the origin for east and north to describe it; analyse it alone"
            )

    def sag(self, points: FloatArray, velocity: FloatArray) -> FloatArray:
        """The Cartesian acceleration that following the ellipsoid adds to the polynomial's own."""
        if not self.draped:
            return np.zeros_like(points)
        plumb = np.cross(*self.tangent()[1].T)
        upright = self.frame.axes(self.frame.places(points))[:, 2] @ plumb
        return -np.outer(self.frame.curvature * np.sum(velocity**2, axis=1) / upright, plumb)

"""The contract of a measurement type, and the geometry that it is given."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, apply
from estimation.core.geometry.frames import FLAT, Frame

# Directions have no gradient at the sensor itself.
LEAST_DISTANCE = 1e-9

Gradient = tuple[Any, ...]


@dataclass(frozen=True)
class View:
    """Targets as their sensors see them: offsets, and velocities (n, 3) if known, on each row's own axes.

    Those are the site's east, north and up, or the same turned to face along a measured direction. `axes`
    holds them in `frame`, and `points` the targets' Cartesian positions there.
    """

    east: FloatArray
    north: FloatArray
    up: FloatArray
    velocity: FloatArray | None = None
    points: FloatArray | None = None
    axes: FloatArray | None = None
    frame: Frame = FLAT

    def take(self, rows: BoolArray | slice) -> "View":
        if isinstance(rows, slice):
            return self
        arrays = {each.name: getattr(self, each.name) for each in fields(self)[:-1]}
        return replace(self, **{name: array[rows] for name, array in arrays.items() if array is not None})

    @cached_property
    def ground(self) -> FloatArray:
        return np.maximum(np.sqrt(self.east**2 + self.north**2), LEAST_DISTANCE)

    @cached_property
    def distance(self) -> FloatArray:
        return np.maximum(np.sqrt(self.east**2 + self.north**2 + self.up**2), LEAST_DISTANCE)

    @cached_property
    def places(self) -> FloatArray:
        assert self.points is not None
        return self.frame.places(self.points)

    @property
    def vertical(self) -> FloatArray:
        """Each target's own up, on its row's axes."""
        assert self.axes is not None
        return apply(self.axes, self.frame.axes(self.places)[:, 2])


@dataclass(frozen=True)
class Beside:
    """What the rest of a row says, for a first guess.

    `distance` is its range and `rise` its height over the site, each 0 if not measured. `directed` marks
    the rows whose axes face the target.
    """

    distance: FloatArray
    rise: FloatArray
    directed: BoolArray
    curvature: float

    @property
    def ground(self) -> FloatArray:
        return np.sqrt(np.maximum(self.distance**2 - self.rise**2, 0))


@dataclass(frozen=True)
class Locus:
    """Offsets x on a row's axes, with `weight`·x[`axis`] + `bend`·|x|² = `offset`: a plane or a sphere."""

    axis: int
    offset: Any
    weight: Any = 1.0
    bend: Any = 0.0


class Measurement:
    """One thing that a sensor measures. A type is never instantiated, and works on all rows at once.

    `name` is its column, and `sigma_` before that is its error's. Types of one `family` may have
    correlated errors. The methods that use only a view's offsets and lengths also compile for one row.
    """

    name: ClassVar[str]
    family: ClassVar[str] = ""
    angular: ClassVar[bool] = False

    @staticmethod
    def predict(view: View) -> FloatArray:
        raise NotImplementedError

    @staticmethod
    def jacobian(view: View) -> Gradient:
        """The derivatives by the three offsets, then by the three velocities if it needs them."""
        raise NotImplementedError

    @staticmethod
    def first_guess(value: FloatArray, row: Beside) -> Locus | None:
        """Where this value alone puts the target. None if that is no plane or sphere."""
        return None

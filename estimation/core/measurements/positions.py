"""A position's coordinates, and a height."""

from estimation.core.arrays import FloatArray
from estimation.core.measurements.measurement import Beside, Gradient, Locus, Measurement, View


class _Coordinate(Measurement):
    family = "position"
    axis: int

    @classmethod
    def predict(cls, view: View) -> FloatArray:
        return (view.east, view.north, view.up)[cls.axis]

    @classmethod
    def jacobian(cls, view: View) -> Gradient:
        return tuple(float(axis == cls.axis) for axis in range(3))

    @classmethod
    def first_guess(cls, value: FloatArray, row: Beside) -> Locus:
        return Locus(cls.axis, value)


class East(_Coordinate):
    name, axis = "east", 0


class North(_Coordinate):
    name, axis = "north", 1


class Up(_Coordinate):
    name, axis = "up", 2


class Height(Measurement):
    """Above the ellipsoid, or in a flat frame above its zero, as an aircraft reports it to a radar."""

    name = "up"

    @staticmethod
    def predict(view: View) -> FloatArray:
        return view.places[:, 2]

    @staticmethod
    def jacobian(view: View) -> Gradient:
        return tuple(view.vertical.T)

    @staticmethod
    def first_guess(value: FloatArray, row: Beside) -> Locus:
        return Locus(2, row.rise - row.curvature * row.ground**2 / 2)

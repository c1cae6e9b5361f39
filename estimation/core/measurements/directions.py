"""Angles. Azimuth is singular at the zenith, so with an elevation both are taken across the line of sight."""

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.measurements.measurement import Beside, Gradient, Locus, Measurement, View


class Azimuth(Measurement):
    """atan2(east, north), in the site's horizontal plane."""

    name, angular = "azimuth", True

    @staticmethod
    def predict(view: View) -> FloatArray:
        return np.arctan2(view.east, view.north)

    @staticmethod
    def jacobian(view: View) -> Gradient:
        return view.north / view.ground**2, -view.east / view.ground**2, 0.0

    @staticmethod
    def first_guess(value: FloatArray, row: Beside) -> Locus:
        return Locus(0, 0.0)


class Elevation(Measurement):
    """atan2(up, ground), from a sensor that gives no azimuth."""

    name, angular = "elevation", True

    @staticmethod
    def predict(view: View) -> FloatArray:
        return np.arctan2(view.up, view.ground)

    @staticmethod
    def jacobian(view: View) -> Gradient:
        lowering = -view.up / (view.ground * view.distance**2)
        return view.east * lowering, view.north * lowering, view.ground / view.distance**2

    @staticmethod
    def first_guess(value: FloatArray, row: Beside) -> Locus:
        return Locus(2, row.distance * np.sin(value), weight=row.distance > 0)


class _AcrossSight(Measurement):
    """The sine of the angle from a measured line of sight, along which the row's north axis lies."""

    family, angular = "line of sight", True
    axis: int

    @classmethod
    def predict(cls, view: View) -> FloatArray:
        return (view.east, view.north, view.up)[cls.axis] / view.distance

    @classmethod
    def jacobian(cls, view: View) -> Gradient:
        shrink = -cls.predict(view) / view.distance**2
        gradient = [view.east * shrink, view.north * shrink, view.up * shrink]
        gradient[cls.axis] += 1 / view.distance
        return tuple(gradient)

    @classmethod
    def first_guess(cls, value: FloatArray, row: Beside) -> Locus:
        return Locus(cls.axis, 0.0)


class RightOfSight(_AcrossSight):
    name, axis = "azimuth", 0


class AboveSight(_AcrossSight):
    name, axis = "elevation", 2

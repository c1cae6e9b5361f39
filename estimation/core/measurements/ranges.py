"""Distances from a site."""

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.measurements.measurement import (
    LEAST_DISTANCE,
    Beside,
    Gradient,
    Locus,
    Measurement,
    View,
)


class Range(Measurement):
    """The slant range."""

    name = "range"

    @staticmethod
    def predict(view: View) -> FloatArray:
        return view.distance

    @staticmethod
    def jacobian(view: View) -> Gradient:
        return view.east / view.distance, view.north / view.distance, view.up / view.distance

    @staticmethod
    def first_guess(value: FloatArray, row: Beside) -> Locus:
        """With a direction, a plane across it. With none, the sphere |x|²/2r = r/2."""
        offset = np.where(row.directed, row.ground, value / 2)
        return Locus(
            1, offset, weight=row.directed, bend=~row.directed / (2 * np.maximum(value, LEAST_DISTANCE))
        )


class GroundRange(Range):
    """The distance along the ground at the site's height, where nothing is known of the target's."""

    @staticmethod
    def predict(view: View) -> FloatArray:
        bend = view.frame.curvature
        return np.arctan2(bend * view.ground, 1 + bend * view.up) / bend if bend else view.ground

    @staticmethod
    def jacobian(view: View) -> Gradient:
        across, outward = view.frame.curvature * view.ground, 1 + view.frame.curvature * view.up
        spread = across**2 + outward**2
        by_ground = outward / (spread * view.ground)
        return view.east * by_ground, view.north * by_ground, -across / spread

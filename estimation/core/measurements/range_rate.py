"""How fast a range grows, as a Doppler radar or sonar measures it."""

from estimation.core.arrays import FloatArray
from estimation.core.measurements.measurement import Gradient, Measurement, View
from estimation.core.measurements.ranges import Range


class RangeRate(Measurement):
    """u·v, for the unit vector u towards the target and its velocity v relative to the sensor."""

    name = "range_rate"

    @staticmethod
    def predict(view: View) -> FloatArray:
        assert view.velocity is not None
        v_east, v_north, v_up = view.velocity.T
        return (view.east * v_east + view.north * v_north + view.up * v_up) / view.distance

    @staticmethod
    def jacobian(view: View) -> Gradient:
        """(v − (u·v)u)/r by position, and u by velocity."""
        assert view.velocity is not None
        towards, rate = Range.jacobian(view), RangeRate.predict(view)
        turning = (
            (speed - rate * part) / view.distance
            for speed, part in zip(view.velocity.T, towards, strict=True)
        )
        return *turning, *towards

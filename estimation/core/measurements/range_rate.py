"""How fast a range grows, as a Doppler radar or sonar measures it."""

import numpy as np
from scipy.special import bdtrc

from estimation.core.arrays import FloatArray, IntArray
from estimation.core.measurements.measurement import Gradient, Measurement, View
from estimation.core.measurements.ranges import Range

# Turning between two rows can part the rate from the range's change by nearly this factor.
_TOLERATED = 1.3
_LEVEL = 0.005
# A rate is compared only where it is this many times its change from row to row.
_CLEAR = 5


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


def wrong_scale(time: FloatArray, distance: FloatArray, rate: FloatArray, target: IntArray) -> float | None:
    """One sensor's rates over the change of its ranges, if a sign test shows that it is not 1.

    That means another sign or unit, which a filter would take for a manoeuvre. Each target's rows are
    together, in order of time.
    """
    steps, mean = np.diff(time), (rate[1:] + rate[:-1]) / 2
    pairs = (np.diff(target) == 0) & (steps > 0) & np.isfinite(np.diff(distance))
    if not pairs.any():
        return None
    pairs &= (steps < 2 * np.median(steps[pairs])) & (
        np.abs(mean) >= _CLEAR * np.median(np.abs(np.diff(rate)[pairs]))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.diff(distance)[pairs] / (mean * steps)[pairs]
    # Rates that are all zero give infinite ratios, of one sign if the target moves.
    most = max(np.sum(ratios > _TOLERATED), np.sum(ratios < 1 / _TOLERATED))
    if not most or bdtrc(most - 1, len(ratios), 0.5) >= _LEVEL:
        return None
    with np.errstate(divide="ignore"):
        return float(np.nanmedian(1 / ratios)) + 0.0

"""Crossfix's mathematics: arrays in, frozen dataclasses out, in SI units and radians.

The names exported here are public. The modules behind them may change.
"""

from estimation.ellipses import Ellipse, confidence_ellipse, region_ellipse
from estimation.errors import EstimationError, NotConvergedError, RankDeficientError
from estimation.lack_of_fit import GoodnessOfFit
from estimation.least_squares import Solution, iterated_least_squares, linear_least_squares, propagate
from estimation.track import Fixes, Track, fit_track
from estimation.uncertainty import Uncertainty
from estimation.velocity import SpeedHeading, speed_heading, speed_heading_density

__all__ = [
    "Ellipse",
    "EstimationError",
    "Fixes",
    "GoodnessOfFit",
    "NotConvergedError",
    "RankDeficientError",
    "Solution",
    "SpeedHeading",
    "Track",
    "Uncertainty",
    "confidence_ellipse",
    "fit_track",
    "iterated_least_squares",
    "linear_least_squares",
    "propagate",
    "region_ellipse",
    "speed_heading",
    "speed_heading_density",
]

"""Crossfix's mathematics: arrays in, frozen dataclasses out, in SI units and radians.

The names exported here are public. The modules behind them may change.
"""

from estimation.association import Agreement, Gaussians, Matching, agreement, fuse, match_reports
from estimation.bias import TERMS, Biases, estimate_biases
from estimation.bias.recursive import History, ProcessNoise, recursive_biases
from estimation.cloud import (
    CloudFit,
    CloudPrediction,
    Dynamics,
    Kepler,
    Moment,
    Moments,
    NumericalDynamics,
    UniformField,
    fit_cloud,
    member_moment,
    monopulse_moment,
    scan_moment,
)
from estimation.ellipses import Ellipse, confidence_ellipse, region_ellipse
from estimation.errors import EstimationError, NotConvergedError, RankDeficientError
from estimation.filtering import Filtered, filter_track
from estimation.frames import EarthFrame, FlatFrame
from estimation.lack_of_fit import GoodnessOfFit
from estimation.least_squares import Solution, iterated_least_squares, linear_least_squares, propagate
from estimation.resolution import SensorPair, decision_threshold, equal_error_threshold, type_two_bound
from estimation.sightings import Sightings
from estimation.simulation import Leg, Path
from estimation.thresholds import (
    Binomial,
    ChiSquare,
    Distribution,
    FisherF,
    Normal,
    StudentT,
    ThresholdError,
    ThresholdTest,
    threshold_test,
)
from estimation.track import Fixes, Track, fit_track
from estimation.trajectory import Clocks, Curve, Trajectory, fit_trajectory
from estimation.triangulation import Failure, Triangulation, triangulate
from estimation.uncertainty import Uncertainty
from estimation.velocity import SpeedHeading, speed_heading, speed_heading_density

__all__ = [
    "TERMS",
    "Agreement",
    "Biases",
    "Binomial",
    "ChiSquare",
    "Clocks",
    "CloudFit",
    "CloudPrediction",
    "Curve",
    "Distribution",
    "Dynamics",
    "EarthFrame",
    "Ellipse",
    "EstimationError",
    "Failure",
    "Filtered",
    "FisherF",
    "Fixes",
    "FlatFrame",
    "Gaussians",
    "GoodnessOfFit",
    "History",
    "Kepler",
    "Leg",
    "Matching",
    "Moment",
    "Moments",
    "Normal",
    "NotConvergedError",
    "NumericalDynamics",
    "Path",
    "ProcessNoise",
    "RankDeficientError",
    "SensorPair",
    "Sightings",
    "Solution",
    "SpeedHeading",
    "StudentT",
    "ThresholdError",
    "ThresholdTest",
    "Track",
    "Trajectory",
    "Triangulation",
    "Uncertainty",
    "UniformField",
    "agreement",
    "confidence_ellipse",
    "decision_threshold",
    "equal_error_threshold",
    "estimate_biases",
    "filter_track",
    "fit_cloud",
    "fit_track",
    "fit_trajectory",
    "fuse",
    "iterated_least_squares",
    "linear_least_squares",
    "match_reports",
    "member_moment",
    "monopulse_moment",
    "propagate",
    "recursive_biases",
    "region_ellipse",
    "scan_moment",
    "speed_heading",
    "speed_heading_density",
    "threshold_test",
    "triangulate",
    "type_two_bound",
]

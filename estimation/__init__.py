"""Crossfix's mathematics: arrays in, frozen dataclasses out, in SI units and radians.

The names exported here are public. The modules behind them may change.
"""

import ast
import importlib
import inspect
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from estimation.core.errors import EstimationError, NotConvergedError, RankDeficientError
    from estimation.core.filtering import Filtered, KalmanFilter, filter_track
    from estimation.core.fitting.lack_of_fit import GoodnessOfFit
    from estimation.core.fitting.least_squares import Solution, iterated_least_squares, linear_least_squares
    from estimation.core.geometry.ellipses import Ellipse, confidence_ellipse, region_ellipse
    from estimation.core.geometry.frames import EarthFrame, FlatFrame
    from estimation.core.geometry.velocity import SpeedHeading, speed_heading, speed_heading_density
    from estimation.core.measurements.fixes import Fixes
    from estimation.core.measurements.sightings import Sightings
    from estimation.core.uncertainty import Uncertainty, propagate
    from estimation.methods.association import Agreement, Gaussians, Matching, agreement, fuse, match_reports
    from estimation.methods.bias import TERMS, Biases, estimate_biases
    from estimation.methods.bias.recursive import History, ProcessNoise, recursive_biases
    from estimation.methods.cloud import (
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
    from estimation.methods.resolution import (
        SensorPair,
        decision_threshold,
        equal_error_threshold,
        type_two_bound,
    )
    from estimation.methods.thresholds import (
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
    from estimation.methods.track import Track, fit_track
    from estimation.methods.trajectory import Clocks, Curve, Trajectory, fit_trajectory
    from estimation.methods.triangulation import Failure, Triangulation, triangulate
    from estimation.simulation.paths import Leg, Path
else:

    def __getattr__(name: str) -> object:
        """Run the import above that gives `name`, so that SciPy and numba load only when needed."""
        if name in __all__:
            for node in ast.walk(ast.parse(inspect.getsource(sys.modules[__name__]))):
                if isinstance(node, ast.ImportFrom) and any(each.name == name for each in node.names):
                    globals()[name] = getattr(importlib.import_module(node.module), name)
                    return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)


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
    "KalmanFilter",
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

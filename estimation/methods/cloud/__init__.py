"""A cloud's centroid and second central moment matrix (SCM): measured, fitted and predicted (Gordon 1971)."""

from estimation.methods.cloud.dynamics import Dynamics, NumericalDynamics, UniformField
from estimation.methods.cloud.echoes import monopulse_moment, scan_moment
from estimation.methods.cloud.fit import CloudFit, fit_cloud
from estimation.methods.cloud.kepler import Kepler
from estimation.methods.cloud.moments import Moment, Moments, member_moment
from estimation.methods.cloud.prediction import CloudPrediction

__all__ = [
    "CloudFit",
    "CloudPrediction",
    "Dynamics",
    "Kepler",
    "Moment",
    "Moments",
    "NumericalDynamics",
    "UniformField",
    "fit_cloud",
    "member_moment",
    "monopulse_moment",
    "scan_moment",
]

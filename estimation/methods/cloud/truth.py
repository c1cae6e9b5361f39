"""A cloud's true moments, at any time between those given, and a prediction's errors against them."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from estimation.core.arrays import FloatArray, squared_lengths
from estimation.core.uncertainty import squared_radius
from estimation.methods.cloud.fit import CloudFit
from estimation.methods.cloud.prediction import CloudPrediction
from estimation.methods.cloud.symmetric import packed, trace, unpacked


@dataclass(frozen=True)
class Score:
    """The centroid's `error`, its squared size over the confidence limit's, and the SCM's relative error."""

    error: FloatArray
    over_limit: FloatArray
    scm_error: FloatArray


class TrueCloud:
    """`release_time` is known where the first true SCM is zero."""

    def __init__(self, time: FloatArray, centroid: FloatArray, scm: FloatArray, fit: CloudFit) -> None:
        self.release_time = float(time[0]) if trace(scm[0]) == 0 else None
        self._fit = fit
        # What the fit misses is far smoother than the motion itself.
        fitted = fit.predict(time)
        departures = np.hstack([centroid - fitted.centroid, packed(scm - fitted.scm)])
        self._departures = CubicSpline(time, departures, extrapolate=False)

    def at(self, time: FloatArray) -> tuple[FloatArray, FloatArray]:
        fitted = self._fit.predict(time)
        centroid, scm = np.split(self._departures(time), [fitted.centroid.shape[1]], axis=1)
        return fitted.centroid + centroid, fitted.scm + unpacked(scm)

    def score(self, found: CloudPrediction, confidence: float) -> Score:
        centroid, scm = self.at(found.time)
        error = found.centroid - centroid
        limit = squared_radius(1 - confidence, error.shape[1], found.centroid_dof, free_shape=True)
        size = np.where(trace(scm) > 0, np.linalg.norm(scm, axis=(1, 2)), np.nan)
        scm_error = np.linalg.norm(found.scm - scm, axis=(1, 2)) / size
        squared = squared_lengths(error, found.centroid_covariance)
        return Score(np.linalg.norm(error, axis=1), squared / limit, scm_error)

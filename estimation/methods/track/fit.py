"""A target in steady motion, seen by sensors whose own positions are in error (Olkin and Saunders 1978)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import BoolArray, FloatArray, finite_array
from estimation.core.errors import EstimationError, NotConvergedError, RankDeficientError
from estimation.core.fitting.diagnostics import Diagnostics
from estimation.core.fitting.lack_of_fit import GoodnessOfFit, line_shape_p_value, smallest_p_value
from estimation.core.fitting.pooling import any_pooled
from estimation.core.geometry.velocity import SpeedHeading, speed_heading
from estimation.core.measurements.fixes import Fixes
from estimation.core.uncertainty import Uncertainty
from estimation.core.whitening import check_symmetric, square_root
from estimation.methods.track.noise import ROWS_FOR_RANGE_AND_AZIMUTH, unweighable_rows
from estimation.methods.track.screening import screen
from estimation.methods.track.solver import LineFit, LineModel, fit_line

# Beyond this, 95% ellipses fall below 93% in simulation, even with their second-order term.
_STRONG_BEND = 0.7


@dataclass(frozen=True)
class Line:
    """Steady motion on one or more axes. `state` is the position at `reference_time`, then the velocity."""

    reference_time: float
    state: FloatArray
    uncertainty: Uncertainty

    @property
    def covariance(self) -> FloatArray:
        return self.uncertainty.covariance

    @property
    def velocity(self) -> FloatArray:
        return self.state[len(self.state) // 2 :]

    @property
    def velocity_uncertainty(self) -> Uncertainty:
        return self.uncertainty.mapped(np.eye(len(self.state))[len(self.state) // 2 :])

    def _transition(self, time: ArrayLike) -> FloatArray:
        size = len(self.state)
        elapsed = np.asarray(time, dtype=float) - self.reference_time
        return np.eye(size)[: size // 2] + np.multiply.outer(elapsed, np.eye(size)[size // 2 :])

    def position(self, time: ArrayLike) -> FloatArray:
        return self._transition(time) @ self.state

    def position_uncertainty(self, time: ArrayLike) -> Uncertainty:
        """Its covariance is Q₁₁ + t(Q₁₂ + Q₂₁) + t²Q₂₂, with t counted from `reference_time`."""
        return self.uncertainty.mapped(self._transition(time))


@dataclass(frozen=True)
class Track(Line, Diagnostics):
    """A fitted track. With two rows and no stated errors, its uncertainty is NaN.

    `fitted` is the track plus the sensor's offset. `residuals` are taken from it, on each row's own axes.
    """

    fitted: FloatArray

    def speed_heading(self, confidence: float = 0.95) -> SpeedHeading:
        return speed_heading(self.velocity, self.velocity_uncertainty.region(confidence))


def fit_track(
    fixes: Fixes, site_covariance: ArrayLike | None = None, *, reject_outliers: bool = True
) -> Track:
    """The maximum-likelihood steady motion α + βt, in time linear in the number of observations.

    `site_covariance` is the error that all of a sensor's observations share: one 2×2 matrix that holds for
    each sensor, or a stack indexed by `fixes.sensor`. Raises EstimationError when there is no track to fit.
    """
    if len(fixes) < 2:
        raise EstimationError("a track needs at least two observations")
    if fixes.time.min() == fixes.time.max():
        raise EstimationError("all observations have the same time, so they give no velocity")
    unweighable = unweighable_rows(fixes)
    used = fixes.take(~unweighable) if unweighable.any() else fixes
    if len(used) < ROWS_FOR_RANGE_AND_AZIMUTH:
        used = used.as_positions(used.polar & used.unstated.all(axis=1))
    roots = _site_roots(used, site_covariance)
    try:
        fit, departs = _fit(LineModel(used, roots), reject_outliers)
    except (NotConvergedError, RankDeficientError):
        # Azimuths that no line explains, as from a boat that circles the radar: a poor fit, but a fit.
        fit, departs = _fit(LineModel(used.as_positions(used.polar), roots), reject_outliers)[0], True
    return _describe(fit, fixes, unweighable, departs)


def _fit(model: LineModel, reject_outliers: bool) -> tuple[LineFit, bool]:
    return screen(model) if reject_outliers else (fit_line(model, np.ones(len(model.fixes), bool)), False)


def _site_roots(fixes: Fixes, site_covariance: ArrayLike | None) -> dict[int, FloatArray]:
    if site_covariance is None:
        return {}
    sensors = np.flatnonzero(np.bincount(fixes.sensor))
    given = np.asarray(site_covariance, dtype=float)
    if given.ndim == 2:
        given = np.broadcast_to(given, (sensors[-1] + 1, *given.shape))
    check_symmetric("site_covariance", finite_array("site_covariance", given, (None, 2, 2)))
    if sensors[-1] >= len(given):
        raise ValueError(f"site_covariance has no entry for sensor {sensors[-1]}")
    return {
        int(sensor): square_root(given[sensor], "site_covariance")
        for sensor in sensors
        if given[sensor].any()
    }


def _describe(fit: LineFit, fixes: Fixes, unweighable: BoolArray, departs: bool) -> Track:
    model, parameters = fit.model, fit.solution.estimate
    residual, design = fit.rows.system(fit.kept)
    shape = line_shape_p_value(
        model.fixes.time[fit.kept], fit.rows.gains[fit.kept], design, residual, errors_known=not model.groups
    )
    to_state = np.eye(model.size)[:4] / np.array([1, 1, model.half_span, model.half_span])[:, None]
    line = Line(model.centre, to_state @ parameters, fit.uncertainty().mapped(to_state))

    predicted = line.state[:2] + np.outer(fixes.time - line.reference_time, line.velocity)
    predicted[~unweighable] = model.predict(parameters)
    distances, rejected = np.full(len(fixes), np.nan), np.zeros(len(fixes), dtype=bool)
    distances[~unweighable], rejected[~unweighable] = np.sqrt(fit.squared_distances), ~fit.kept
    return Track(
        line.reference_time,
        line.state,
        line.uncertainty,
        goodness=GoodnessOfFit(*fit.size_test(), smallest_p_value([shape, fit.sites_p_value()])),
        fitted=predicted,
        residuals=fixes.compare(predicted)[0],
        distances=distances,
        rejected=rejected,
        unweighable=unweighable,
        departs=departs,
        errors_estimated=bool(model.groups),
        errors_pooled=any_pooled([group.rows for group in model.groups], model.fixes.sensor),
        no_scatter=fit.no_scatter,
        nonlinear=fit.bend > _STRONG_BEND,
    )

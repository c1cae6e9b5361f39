"""One target's track and height, taken off its map again, as named columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.core.arrays import FloatArray, apply
from estimation.core.measurements.projection import Charted
from estimation.core.measurements.registry import Type
from estimation.core.measurements.reports import Reports
from estimation.core.uncertainty import propagate
from estimation.methods.track.fit import Track, fit_track
from estimation.methods.track.height import HeightLine, fit_height

Columns = dict[str, Any]


@dataclass(frozen=True)
class FittedTarget:
    """Arrays with a first axis to join along: one entry for the track, each output time, each row."""

    track: Columns
    positions: Columns
    residuals: Columns


def fit_target(
    on_chart: Charted, reports: Reports, predict: FloatArray, confidence: float, *, reject_outliers: bool
) -> FittedTarget:
    fixes = on_chart.fixes
    track = fit_track(fixes, on_chart.site_covariances, reject_outliers=reject_outliers)
    used = track.used
    levelled = used & reports.has_height
    height = None
    if len(np.unique(fixes.time[levelled])) > 1:
        height = fit_height(
            fixes.time[levelled], reports.places[levelled, 2], on_chart.height_variance[levelled]
        )
    span = fixes.time[used][[0, -1]]
    return FittedTarget(
        _track_columns(track, height, on_chart, confidence)
        | {"n": used.sum(), "start": span[0], "end": span[1]},
        _position_columns(track, height, on_chart, np.union1d(fixes.time, predict), span, confidence),
        _residual_columns(track, on_chart, reports.extra),
    )


def _track_columns(track: Track, height: HeightLine | None, on_chart: Charted, confidence: float) -> Columns:
    chart = on_chart.chart
    off_chart = np.linalg.inv(chart.jacobians(chart.unproject(track.state[None, :2])))
    uncertainty = track.velocity_uncertainty.mapped(off_chart)
    goodness = track.goodness
    return {
        "time": track.reference_time,
        "velocity": off_chart @ track.velocity,
        "covariance": uncertainty.covariance,
        "region": uncertainty.region(confidence),
        "v_up": height.velocity[0] if height else np.nan,
        "sigma_v_up": np.sqrt(height.covariance[1, 1]) if height else np.nan,
        "chi2": goodness.chi2,
        "dof": goodness.dof,
        "p_value": goodness.p_value,
        "shape_p_value": goodness.shape_p_value,
        "misfit_p_value": track.misfit_p_value,
        "height_p_value": height.goodness.overall_p_value if height else np.nan,
        "height_errors_estimated": bool(height and height.errors_estimated),
        "rejected": track.rejected.sum(),
        "rejected_last": track.rejected[-1],
        "errors_pooled": track.errors_pooled,
        "nonlinear": track.nonlinear,
        "no_scatter": track.no_scatter,
        "errors_estimated": track.errors_estimated,
    }


def _position_columns(
    track: Track,
    height: HeightLine | None,
    on_chart: Charted,
    time: FloatArray,
    span: FloatArray,
    confidence: float,
) -> Columns:
    places = on_chart.chart.unproject(track.position(time))
    off_chart = np.linalg.inv(on_chart.chart.jacobians(places))
    uncertainty = track.position_uncertainty(time)
    if height:
        places[:, 2] = height.position(time)[:, 0]
    return {
        "time": time,
        "places": places,
        "covariance": propagate(off_chart, uncertainty.covariance),
        "region": propagate(off_chart, uncertainty.region(confidence)),
        "cov_uu": height.position_uncertainty(time).covariance[:, 0, 0]
        if height
        else np.full(len(time), np.nan),
        "extrapolated": (time < span[0]) | (time > span[1]),
    }


def _residual_columns(track: Track, on_chart: Charted, extra: Iterable[Type]) -> Columns:
    fixes = on_chart.fixes
    misses = apply(np.linalg.inv(on_chart.jacobians), fixes.points - track.fitted)
    polar = np.where(fixes.polar[:, None], track.residuals[:, :2], np.nan)
    return {
        "residual_east": misses[:, 0],
        "residual_north": misses[:, 1],
        "residual_range": polar[:, 0],
        "residual_azimuth": np.degrees(polar[:, 1]),
        **{f"residual_{sort.name}": track.residuals[:, channel] for channel, sort in enumerate(extra, 2)},
        "distance": track.distances,
        "rejected": track.rejected,
        "unweighable": track.unweighable,
    }

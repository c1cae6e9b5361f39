"""Reports carried onto a map centred among them, on which steady motion is a straight line."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray, IntArray, apply, diagonal_matrices
from estimation.core.geometry.angles import azimuth_of, horizontal_direction
from estimation.core.geometry.frames import Chart
from estimation.core.measurements.fixes import Fixes
from estimation.core.uncertainty import propagate
from estimation.kinds.adapter.reports import Reports
from estimation.methods.track.height import roughness

_OVERHEAD = 10


@dataclass(frozen=True)
class Charted:
    """`jacobians` take each row's own east and north onto the chart."""

    chart: Chart
    fixes: Fixes
    jacobians: FloatArray
    site_covariances: FloatArray
    height_variance: FloatArray


def charted(
    reports: Reports,
    rows: slice,
    time: FloatArray,
    sensor: IntArray,
    site_covariances: FloatArray,
    *,
    target: IntArray | None,
    chart: Chart | None = None,
) -> Charted:
    """With each row's `target` known, an unstated height error is taken from the heights' own scatter."""
    places, has_height = reports.places[rows], reports.has_height[rows]
    chart = chart or reports.frame.chart(
        places, float(np.median(places[has_height if has_height.any() else slice(None), 2]))
    )
    points, jacobians = chart.project(places), chart.jacobians(places)
    covariance = propagate(jacobians, reports.covariance[rows, :2, :2])
    height_variance = reports.covariance[rows, 2, 2]
    sites, rise = np.full((len(time), 2), np.nan), np.zeros(len(time))

    polar, overhead = reports.polar_errors[rows], np.zeros(len(time), dtype=bool)
    site_jacobians = jacobians
    if polar.any():
        chosen = np.arange(rows.start, rows.stop)[polar]
        sites[polar] = chart.part(polar).project(reports.sites[chosen])
        plots = has_height & polar & np.isnan(reports.elevation[rows])
        scatter = 0.0 if target is None else roughness(time[plots], places[plots, 2], target[plots])
        site_jacobians = jacobians.copy()
        site_jacobians[polar] = chart.part(polar).jacobians(reports.sites[chosen])
        points, height_variance = points.copy(), height_variance.copy()
        points[polar], covariance[polar], rise[polar], height_variance[polar] = _polar_rows(
            reports,
            chosen,
            points[polar] - sites[polar],
            site_jacobians[polar],
            scatter,
        )
        # Almost over the sensor, the horizontal range is no larger than its error and azimuth loses its
        # meaning.
        overhead = ~np.isnan(reports.elevation[rows]) & (
            points[:, 0] ** 2 < _OVERHEAD**2 * covariance[:, 0, 0]
        )
        overhead &= polar & np.isfinite(covariance[:, 1, 1])
    used, first, numbers = np.unique(sensor, return_index=True, return_inverse=True)
    common = propagate(site_jacobians[first], site_covariances[used])
    return Charted(
        chart,
        Fixes(time, points, covariance, numbers, sites, rise).as_positions(overhead),
        jacobians,
        common,
        height_variance,
    )


def _polar_rows(
    reports: Reports, rows: IntArray, offset: FloatArray, site_jacobians: FloatArray, scatter: float
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Range and azimuth on the chart, their covariance, the rise, and the height's variance."""
    ground, measured = np.linalg.norm(offset, axis=1), reports.polar[rows]
    elevation, distance = reports.elevation[rows], reports.distance[rows]
    sighted = ~np.isnan(elevation)
    rise = np.where(
        reports.has_height[rows] & ~sighted, reports.places[rows, 2] - reports.sites[rows, 2], 0.0
    )
    slant, azimuth = np.hypot(ground, rise), azimuth_of(offset)
    # Noise can make a range shorter than the rise. The plot was put over the site; fit what was measured.
    overhead = measured & ~sighted & ((distance <= np.abs(rise)) | (ground < 1e-6))
    slant[overhead] = distance[overhead]
    azimuth[overhead] = azimuth_of(apply(site_jacobians, horizontal_direction(reports.azimuth[rows])))[
        overhead
    ]

    sigma_range, sigma_azimuth = reports.sigma_range[rows], reports.sigma_azimuth[rows]
    height_variance = reports.covariance[rows, 2, 2]
    from_height = (
        np.nan_to_num(height_variance, nan=scatter)
        * (rise / np.maximum(np.hypot(slant, 1e-9), np.abs(rise))) ** 2
    )
    covariance = diagonal_matrices(np.column_stack([sigma_range**2 + from_height, sigma_azimuth**2]))
    if sighted.any():
        # The line of sight climbs more steeply over the target's horizon than over the sensor's.
        steepness = elevation + ground * reports.frame.curvature
        sweep = distance * reports.sigma_elevation[rows]
        sine, cosine = np.sin(steepness), np.cos(steepness)
        cross = np.nan_to_num(-sweep * sine * sigma_azimuth * reports.corr_azimuth_elevation[rows])
        unknown = np.isnan(sweep)
        level_variance = (sigma_range * cosine) ** 2 + np.where(
            unknown & (elevation == 0), 0, sweep * sine
        ) ** 2
        covariance[sighted, 0, 0] = level_variance[sighted]
        covariance[sighted, 0, 1] = covariance[sighted, 1, 0] = cross[sighted]
        height_variance = np.where(
            sighted, (sigma_range * sine) ** 2 + (sweep * cosine) ** 2, height_variance
        )
    return np.column_stack([slant, azimuth]), covariance, rise, height_variance

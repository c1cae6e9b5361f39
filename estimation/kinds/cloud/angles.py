"""The bias of points that are placed by noisy angles.

An error in angle moves a point along an arc, which on average is nearer the sensor by rσ²/2. One fix hides
that, but the mean of a cloud's fixes does not.
"""

from dataclasses import replace

import numpy as np

from estimation.core.arrays import FloatArray, apply
from estimation.core.uncertainty import LEAST_DOF, propagate
from estimation.figures.display import rounded
from estimation.kinds.adapter.coordinates import azimuths
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.cloud.observed import Observed
from estimation.kinds.cloud.placing import Placed
from estimation.kinds.cloud.space import has
from estimation.methods.cloud import CloudFit

# A bias of this many sigmas leaves 95% limits holding 92% of the time.
_HARMLESS = 0.5


def _outer(vectors: FloatArray) -> FloatArray:
    return vectors[:, :, None] * vectors[:, None, :]


def without_angle_bias(selection: Selection, placed: Placed) -> Placed:
    """For the errors in angle that are stated."""
    space, time = placed.space, selection.column("time")
    if space.size == 1 or placed.sites is None or placed.beams is None:
        return placed
    raised = space.size == 3 and has(selection.rows, "elevation")
    of_azimuth, of_elevation, correlation = np.nan_to_num(
        [
            np.radians(selection.error("sigma_azimuth")) ** 2,
            np.radians(selection.error("sigma_elevation")) ** 2 * raised,
            selection.error("corr_azimuth_elevation"),
        ]
    )
    if not (of_azimuth.any() or of_elevation.any()):
        return placed
    sites, up = space.points(placed.sites, time), space.local_axes(placed.sites, time)[:, 2]
    offsets, right = placed.points - sites, placed.beams[:, 2]
    height = np.sum(offsets * up, axis=1)
    level = offsets - height[:, None] * up
    # The mean cosine of a normal error is exp(−σ²/2).
    by_azimuth, by_elevation = (np.exp(each / 2)[:, None, None] for each in (of_azimuth, of_elevation))
    stretch = by_elevation * (by_azimuth * (np.eye(space.size) - _outer(up)) + _outer(up))
    aside = height * correlation * np.sqrt(of_azimuth * of_elevation)
    # A covariance that is turned to the measured direction counts the arc's own variance twice.
    arcs = (
        _outer(of_azimuth[:, None] * level) / 2
        + _outer(of_elevation[:, None] * offsets) / 2
        + _outer((np.sqrt(of_azimuth * of_elevation) * height)[:, None] * right)
    )
    return replace(
        placed,
        points=sites + apply(stretch, offsets) + aside[:, None] * right,
        covariance=propagate(stretch, placed.covariance),
        excess=arcs,
    )


def lacks_angle_errors(selection: Selection) -> bool:
    angles = {"azimuth": azimuths(selection), "elevation": selection.column("elevation")}
    return any(
        np.any(np.isfinite(angle) & np.isnan(selection.error(f"sigma_{name}")))
        for name, angle in angles.items()
    )


def warn_of_angle_bias(selection: Selection, observed: Observed, fit: CloudFit) -> None:
    """Where the errors are not stated, the centroid's scatter across the line of sight shows their size."""
    if not observed.unstated_range or fit.dof < LEAST_DOF:
        return
    # The most precise direction stands for the line of sight.
    across = np.linalg.eigvalsh(fit._errors[0].own)[:, 1:].sum(axis=1)
    bias = float(np.median(observed.counts) * np.median(across) / (2 * observed.unstated_range))
    along = np.linalg.eigvalsh(fit.predict(observed.moments.time).centroid_covariance)[:, 0]
    if bias > _HARMLESS * np.sqrt(max(float(np.median(along)), 0)):
        selection.warn(
            "angle_bias",
            f"Errors in angle draw the centroid about {rounded(bias, bias)} m towards the sensor, which its "
            "limits do not allow for. State sigma_range, sigma_azimuth and any sigma_elevation to remove "
            "that.",
        )

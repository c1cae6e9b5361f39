"""Where the chosen rows are, on the cloud's axes."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.geometry.angles import sight_basis
from estimation.core.measurements.reports import polar_places
from estimation.files.covariances import first_given
from estimation.files.messages import InputError
from estimation.kinds.adapter.coordinates import (
    azimuths,
    choose_frame,
    require_sites,
    site_coordinates,
    target_coordinates,
)
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.adapter.site_heights import warn_of_blank_heights
from estimation.kinds.cloud.space import Space, has
from estimation.methods.cloud.polar import PolarErrors


@dataclass(frozen=True)
class Placed:
    """Each row's place in the frame, and its point on the cloud's axes. NaN is an error not stated.

    `sites` are places, and `beams` (n, 3, d) point along, above and right of the line of sight. Both are None
    for positions. `excess` is how much the `covariance` overstates the swelling of an SCM.
    """

    space: Space
    places: FloatArray
    points: FloatArray
    covariance: FloatArray
    sites: FloatArray | None = None
    beams: FloatArray | None = None
    excess: FloatArray | None = None


def place(selection: Selection, naming: Space, *, echoes: bool = False) -> Placed:
    """By positions, or else by ranges and angles. `naming` is the space, but for its axes and frame.

    Unless the rows are `echoes`, a height may stand for the elevation, and the angles' bias is removed.
    """
    rows = selection.rows
    if any(has(rows, name) for name in ("lat", "east", "north")) or not has(rows, "range"):
        return _by_positions(selection, naming)
    raised = has(rows, "elevation")
    heights = not echoes and not raised and bool(np.isfinite(target_coordinates(selection).level).any())
    size = 3 if raised or heights else 2 if np.isfinite(azimuths(selection)).any() else 1
    placed = by_polar(selection, naming, size, heights=heights)
    return placed if echoes or size == 1 else _unbiased(selection, placed)


def _at_places(selection: Selection, space: Space, places: FloatArray) -> Placed:
    time, used = selection.column("time"), list(space.axes)
    stated = selection.position_covariances()[:, used][:, :, used]
    return Placed(space, places, space.points(places, time), space.rotated(stated, places, time))


def _by_positions(selection: Selection, naming: Space) -> Placed:
    where = target_coordinates(selection)
    geodetic = where.is_geodetic.any()
    given = np.isfinite(np.column_stack([where.local, where.level]))
    given[:, :2] |= where.is_geodetic[:, None]
    axes = tuple(np.flatnonzero(given.any(axis=0)).tolist())
    if not axes:
        raise InputError("no row has a position or a range")
    selection.leave_out(~given[:, list(axes)].all(axis=1), "no whole position")
    where = target_coordinates(selection)
    frame = choose_frame(selection, (where, np.full(selection.rows.height, geodetic)))
    return _at_places(selection, replace(naming, axes=axes, frame=frame), where.places(frame))


def _by_range(selection: Selection) -> Placed:
    if selection.rows["sensor"].n_unique() > 1:
        raise InputError("ranges alone cannot be combined among sensors; choose one", field="sensors")
    variance = first_given(selection.error("sigma_range"), selection.error("sigma")) ** 2
    origins = np.zeros((len(variance), 3))
    beams = np.broadcast_to([[1.0], [0], [0]], (len(variance), 3, 1))
    return Placed(
        Space(), origins, selection.column("range")[:, None], variance[:, None, None], origins, beams
    )


def by_polar(selection: Selection, naming: Space, size: int, *, heights: bool = False) -> Placed:
    """From ranges, with an azimuth for two axes, and an elevation or else `heights` for three.

    An angle that no row gives is 0.
    """
    third = target_coordinates(selection).level if heights else selection.column("elevation")
    needed = [each for each in (azimuths(selection), third)[: size - 1] if np.isfinite(each).any()]
    lacking = np.isnan(sum(needed, selection.column("range")))
    selection.leave_out(lacking, "no range or direction")
    if size == 1:
        return _by_range(selection)
    if naming.inertial and not site_coordinates(selection).given.any():
        raise InputError(
            "under Kepler dynamics the sensor needs a site: lat and lon, or sensor_x, sensor_y and sensor_z"
        )
    require_sites(selection, np.ones(selection.rows.height, dtype=bool), lone_at_origin=True)
    stations = site_coordinates(selection)
    distance = selection.column("range")
    frame = choose_frame(selection, (stations, np.ones(len(distance), dtype=bool)))
    space = replace(naming, axes=tuple(range(size)), frame=frame)
    sites = stations.places(frame)
    absent = np.full(len(distance), np.nan)
    azimuth = np.nan_to_num(azimuths(selection))
    elevation = np.radians(np.nan_to_num(selection.column("elevation"))) if size == 3 else absent
    level = target_coordinates(selection).level if heights else absent
    placed = _at_places(selection, space, polar_places(frame, sites, distance, azimuth, elevation, level))
    if size == 3:
        warn_of_blank_heights(selection, np.ones(len(distance), dtype=bool), elevation)
    elevation = np.nan_to_num(elevation)
    beams = sight_basis(azimuth, elevation)[:, ::-1] @ space.local_axes(sites, selection.column("time"))
    covariance = _polar_errors(selection, size).covariance(beams, distance, elevation)
    unusable = heights | np.isnan(covariance).any(axis=(1, 2), keepdims=True)
    return replace(
        placed, covariance=np.where(unusable, placed.covariance, covariance), sites=sites, beams=beams
    )


def _polar_errors(selection: Selection, size: int) -> PolarErrors:
    raised = size == 3 and has(selection.rows, "elevation")
    azimuth = np.radians(selection.error("sigma_azimuth"))
    elevation = np.radians(np.where(raised, selection.error("sigma_elevation"), 0))
    correlation = selection.error("corr_azimuth_elevation")
    return PolarErrors(selection.error("sigma_range"), azimuth, elevation, correlation)


def _unbiased(selection: Selection, placed: Placed) -> Placed:
    """Remove the bias of those errors in angle that are stated."""
    errors = _polar_errors(selection, placed.space.size)
    if (
        placed.sites is None
        or placed.beams is None
        or not np.any((errors.azimuth > 0) | (errors.elevation > 0))
    ):
        return placed
    time = selection.column("time")
    sites = placed.space.points(placed.sites, time)
    up = placed.space.local_axes(placed.sites, time)[:, 2]
    offsets, covariance, excess = errors.unbiased(
        placed.points - sites, placed.covariance, up, placed.beams[:, 2]
    )
    return replace(placed, points=sites + offsets, covariance=covariance, excess=excess)


def stated_errors(selection: Selection, placed: Placed) -> FloatArray | None:
    known = np.isfinite(placed.covariance).all()
    if not known and np.isfinite(placed.covariance).any():
        selection.warn("errors_unused", "Errors are stated for only some rows or axes, so none were used.")
    return placed.covariance if known else None

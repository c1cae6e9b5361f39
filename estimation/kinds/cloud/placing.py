"""Where the chosen rows are, on the cloud's axes."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray, diagonal_matrices, transposed
from estimation.core.geometry.angles import sight_basis
from estimation.core.measurements.reports import polar_places
from estimation.core.uncertainty import propagate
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
from estimation.kinds.cloud.space import Space, has


@dataclass(frozen=True)
class Placed:
    """For each row. `sites` are places in the frame, and `beams` (n, 3, d) point along, above and
    to the right
    of the line of sight; both are None for positions. `covariance` has NaN where none is stated.
    `excess` is how much that overstates the swelling of an SCM."""

    space: Space
    points: FloatArray
    local_axes: FloatArray
    covariance: FloatArray
    sites: FloatArray | None = None
    beams: FloatArray | None = None
    excess: FloatArray | None = None


def _on_axes(selection: Selection, space: Space, local_axes: FloatArray) -> FloatArray:
    """The stated position errors."""
    stated, used = selection.position_covariances(), list(space.axes) or [1]
    return propagate(transposed(local_axes[:, used]), stated[:, used][:, :, used])


def gives_positions(selection: Selection) -> bool:
    rows = selection.rows
    return any(has(rows, name) for name in ("lat", "east", "north")) or not has(rows, "range")


def positions(selection: Selection, *, inertial: bool, lettered: bool) -> Placed:
    where = target_coordinates(selection)
    geodetic, given = where.is_geodetic.any(), np.isfinite(np.column_stack([where.local, where.level]))
    given[:, :2] |= where.is_geodetic[:, None]
    axes = tuple(np.flatnonzero(given.any(axis=0)).tolist())
    if not axes:
        raise InputError("no row has a position or a range")
    selection.leave_out(~given[:, list(axes)].all(axis=1), "no whole position")
    where, time = target_coordinates(selection), selection.column("time")
    frame = choose_frame(selection, (where, np.full(len(time), geodetic)))
    space, places = Space(axes, frame, inertial, lettered, selection.clock), where.places(frame)
    local_axes = space.local_axes(places, time)
    return Placed(space, space.points(places, time), local_axes, _on_axes(selection, space, local_axes))


def polar(
    selection: Selection, size: int, *, inertial: bool, lettered: bool, heights: bool = False
) -> Placed:
    """From ranges, with an azimuth for two axes, and an elevation or a height for three.

    An angle that no row gives is 0.
    """
    rows = selection.rows
    angles = [azimuths(selection), selection.column("elevation"), target_coordinates(selection).level]
    needed = [each for each in angles[: size - 1] if np.isfinite(each).any()]
    if heights := heights and not has(rows, "elevation") and size == 3:
        needed.append(angles[2])
    selection.leave_out(
        np.isnan(np.sum([selection.column("range"), *needed], axis=0)), "no range or direction"
    )
    count = selection.rows.height
    if size == 1:
        if selection.rows["sensor"].n_unique() > 1:
            raise InputError("ranges alone cannot be combined among sensors; choose one", field="sensors")
        space, variance = (
            Space(()),
            first_given(selection.error("sigma_range"), selection.error("sigma")) ** 2,
        )
        along = space.local_axes(np.zeros((count, 3)), selection.column("time"))
        beams = np.broadcast_to([[1.0], [0], [0]], (count, 3, 1))
        return Placed(
            space,
            selection.column("range")[:, None],
            along,
            variance[:, None, None],
            np.zeros((count, 3)),
            beams,
        )
    if inertial and not site_coordinates(selection).given.any():
        raise InputError(
            "under Kepler dynamics the sensor needs a site: lat and lon, or sensor_x, sensor_y and sensor_z"
        )
    require_sites(selection, np.ones(count, dtype=bool), lone_at_origin=True)
    stations, time, distance = (
        site_coordinates(selection),
        selection.column("time"),
        selection.column("range"),
    )
    frame = choose_frame(selection, (stations, np.ones(len(time), dtype=bool)))
    space, sites = (
        Space(tuple(range(size)), frame, inertial, lettered, selection.clock),
        stations.places(frame),
    )
    azimuth, elevation = (
        np.nan_to_num(azimuths(selection)),
        np.radians(np.nan_to_num(selection.column("elevation"))) * (size == 3),
    )
    level = target_coordinates(selection).level if heights else np.full(len(time), np.nan)
    places = polar_places(
        frame, sites, distance, azimuth, elevation if size == 3 else np.nan * elevation, level
    )
    beams, local_axes = (
        sight_basis(azimuth, elevation)[:, ::-1] @ space.local_axes(sites, time),
        space.local_axes(places, time),
    )
    angular = np.radians(
        [
            selection.error("sigma_elevation") if size == 3 else 0 * time,
            selection.error("sigma_azimuth") * np.cos(elevation),
        ]
    )
    spread = diagonal_matrices(np.column_stack([selection.error("sigma_range"), *(distance * angular)]) ** 2)
    spread[:, 1, 2] = spread[:, 2, 1] = (
        np.nan_to_num(selection.error("corr_azimuth_elevation")) * distance**2 * angular.prod(axis=0)
    )
    covariance = propagate(transposed(beams), spread) * (np.nan if heights else 1)
    covariance = np.where(
        np.isnan(covariance).any(axis=(1, 2), keepdims=True),
        _on_axes(selection, space, local_axes),
        covariance,
    )
    return Placed(space, space.points(places, time), local_axes, covariance, sites, beams)


def polar_size(selection: Selection, *, heights: bool = False) -> int:
    raised = has(selection.rows, "elevation") or (
        heights and np.isfinite(target_coordinates(selection).level).any()
    )
    return 3 if raised else 2 if np.isfinite(azimuths(selection)).any() else 1

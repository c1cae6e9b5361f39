"""The one way from a file's rows to measurements."""

from enum import Enum

import numpy as np
import polars as pl
import polars.selectors as cs

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.geometry.frames import Frame
from estimation.core.geometry.sampled_paths import velocities_along
from estimation.core.measurements.range_rate import RangeRate, wrong_scale
from estimation.core.measurements.registry import EXTRA_TYPES, Type
from estimation.core.measurements.reports import Reports, polar_places
from estimation.files.covariances import first_given
from estimation.files.messages import listing, quoted
from estimation.kinds.adapter.coordinates import (
    azimuths,
    choose_frame,
    require_sites,
    site_coordinates,
    target_coordinates,
)
from estimation.kinds.adapter.recording import with_recording_errors
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.adapter.site_heights import warn_of_blank_heights
from estimation.kinds.adapter.typical import assumed


class Takes(Enum):
    """The rows that a kind can use, and what it says of the others."""

    PLACES = "no whole position (east and north, lat and lon, or range and azimuth)"
    SIGHTINGS = "no azimuth or range"
    ANYTHING = "no position, azimuth or range"


def _sorted(selection: Selection, takes: Takes) -> tuple[BoolArray, BoolArray]:
    """Which rows are read as positions, and which as seen from a site. A whole position comes first."""
    where = target_coordinates(selection)
    distance = selection.column("range")
    directed = ~np.isnan(azimuths(selection))
    if takes is Takes.PLACES:
        return where.given, directed & ~np.isnan(distance) & ~where.given
    seen = directed | (distance > 0)
    if takes is Takes.SIGHTINGS:
        # An elevation or a height alone is a surface too, but a position's height is no sighting.
        sited = site_coordinates(selection).given
        seen |= (sited | (seen.any() and not sited.any())) & ~where.given & _is_vertical(selection, seen)
        return np.zeros_like(seen), seen
    # Part of a position serves only where there is nothing geodetic.
    flat = not where.is_geodetic.any() and not site_coordinates(selection).is_geodetic.any()
    partial = ~np.isnan(where.local).all(axis=1) | ~np.isnan(where.level)
    positions = where.given | (flat & partial & ~seen)
    for sort in EXTRA_TYPES:
        seen |= ~np.isnan(selection.column(sort.name))
    return positions, seen & ~positions


def _is_vertical(selection: Selection, seen: BoolArray) -> BoolArray:
    """The rows with an elevation, and the heights that serve one. In a lost plot, they are what is left."""
    sensor, raised = selection.sensor_index, ~np.isnan(selection.column("elevation"))
    plotting = (np.bincount(sensor, seen & ~raised) > 0)[sensor]
    returned = selection.column("range") != 0
    return (raised | (~np.isnan(target_coordinates(selection).level) & ~plotting)) & returned


def _part_heights_from_elevations(selection: Selection) -> None:
    """A sighting holds one of the two. Where a point takes both, the height gets a row of its own."""
    rows, where = selection.rows, target_coordinates(selection)
    both = ~np.isnan(selection.column("elevation") + where.level) & np.isnan(selection.column("range"))
    if not (both := both & ~where.given).any():
        return
    alone = rows.select(pl.col("sensor").n_unique().over("target") == 1).to_series().to_numpy()
    both &= alone | np.isnan(azimuths(selection))
    heights, angles = (
        cs.by_name(names, require_all=False)
        for names in (("height", "up"), ("azimuth", "relative_azimuth", "elevation"))
    )
    parts = (
        rows.with_columns(pl.when(pl.Series(~both)).then(heights)),
        rows.filter(both).with_columns(pl.when(False).then(angles)),
    )
    selection.rows = pl.concat(parts).sort("target", "time", "sensor", "line", maintain_order=True)


def locate(selection: Selection, takes: Takes = Takes.PLACES) -> Reports:
    """What every row measures and where, leaving out of `selection` those that are of no use."""
    if takes is Takes.SIGHTINGS:
        _part_heights_from_elevations(selection)
    unusable = ~np.logical_or(*_sorted(selection, takes))
    angles = unusable.all() and not np.isnan(azimuths(selection)).all()
    selection.leave_out(
        unusable, takes.value + ". For angles with no range, use triangulation" * bool(angles)
    )
    if takes is Takes.PLACES:
        selection.leave_out(
            _sorted(selection, takes)[1] & (selection.column("range") == 0), "a range of zero"
        )
    require_sites(selection, _sorted(selection, takes)[1], lone_at_origin=True)
    where, stations = target_coordinates(selection), site_coordinates(selection)
    positions, seen = _sorted(selection, takes)
    frame = choose_frame(selection, (where, positions), (stations, seen))
    sites = stations.usable_places(frame, selection)

    azimuth, level = azimuths(selection), where.level
    distance = np.where(selection.column("range") > 0, selection.column("range"), np.nan)
    # With a range, a height outranks an elevation.
    elevation = np.where(seen & np.isnan(distance + level), np.radians(selection.column("elevation")), np.nan)
    elevation = np.where(np.isnan(azimuth) & (elevation > np.pi / 2), np.pi - elevation, elevation)
    polar, has_height = seen & ~np.isnan(azimuth + distance), ~np.isnan(level) | ~np.isnan(elevation)
    places = where.places(frame)
    places[seen, :2] = np.nan
    places[polar] = polar_places(
        frame, sites[polar], distance[polar], azimuth[polar], elevation[polar], level[polar]
    )

    covariance = selection.position_covariances()
    sited = ~np.isnan(sites[:, 0])
    polar_errors = seen & ~polar
    if takes is not Takes.SIGHTINGS:
        polar_errors |= _takes_polar_errors(selection, seen, sited, covariance) & (where.given | seen)
    if takes is Takes.PLACES:
        _warn_of_mixed_ranges(selection, polar & ~has_height, polar & has_height)
        lopsided = np.isnan(covariance[:, 0, 0]) != np.isnan(covariance[:, 1, 1])
        selection.refuse(
            lopsided & ~polar, "an error is given for only one of east and north; give both or neither"
        )
    else:
        polar_errors |= takes is Takes.SIGHTINGS
        _warn_of_sigma(selection, polar_errors & (where.given | ~np.isnan(azimuth)))
    # A station with no azimuth measures along its line of sight, once anything says how high that goes.
    in_space = seen.all() and np.isnan(azimuth).all() and not np.isnan(stations.level).all()
    slant = seen & np.isnan(azimuth)
    if slant.any() and not in_space:
        target = selection.target_index
        slant &= (np.bincount(target, has_height) > 0)[target] & ~np.isnan(distance)
    warn_of_blank_heights(selection, seen, elevation, slant=slant)
    extra = {} if takes is Takes.SIGHTINGS else _extra(selection, sited)
    if RangeRate in extra:
        away = np.linalg.norm(frame.cartesian(places) - frame.cartesian(sites), axis=1)
        _drop_contrary_rates(selection, extra, np.where(seen, distance, away))
    selection.assumed = assumed(selection, positions, has_height)
    reports = Reports(
        frame=frame,
        places=places,
        sites=sites,
        polar=polar,
        polar_errors=polar_errors,
        has_height=has_height,
        distance=distance,
        azimuth=azimuth,
        elevation=elevation,
        covariance=covariance,
        sigma_range=selection.error("sigma_range"),
        sigma_azimuth=np.radians(selection.error("sigma_azimuth")),
        sigma_elevation=np.radians(selection.error("sigma_elevation")),
        corr_azimuth_elevation=np.nan_to_num(selection.error("corr_azimuth_elevation")),
        slant=slant,
        extra=extra,
        site_velocities=_site_velocities(selection, frame, sites) if extra else None,
        shared=selection.shared_errors(),
    )
    if selection.allows_for_slow_errors and takes is not Takes.SIGHTINGS:
        return with_recording_errors(selection, reports)
    return reports


def _extra(selection: Selection, sited: BoolArray) -> dict[Type, FloatArray]:
    """For each further type that any row has: its values and sigmas, side by side."""
    found = {}
    for sort in EXTRA_TYPES:
        values = np.column_stack([selection.column(sort.name), selection.error(f"sigma_{sort.name}")])
        given = ~np.isnan(values[:, 0])
        if (given & ~sited).any():
            names = _sensors_of(selection, given & ~sited)
            selection.warn("measurement_unused", f"The {sort.name} of {names} was not used: it has no site.")
        if (given & sited).any():
            found[sort] = np.where(sited[:, None], np.radians(values) if sort.angular else values, np.nan)
    return found


def _drop_contrary_rates(selection: Selection, extra: dict[Type, FloatArray], distance: FloatArray) -> None:
    rates, time, sensor = extra[RangeRate], selection.column("time"), selection.sensor_index
    target = selection.target_index
    for index in np.unique(sensor[~np.isnan(rates[:, 0])]):
        own = (sensor == index) & ~np.isnan(rates[:, 0])
        if (scale := wrong_scale(time[own], distance[own], rates[own, 0], target[own])) is not None:
            rates[own] = np.nan
            selection.warn(
                "measurement_unused",
                f"The range_rate of {_sensors_of(selection, own)} was not used: it is {scale:.2g} times the "
                "rate at which the ranges change. A rate is positive away from the sensor, and in m/s unless "
                "its header names a unit.",
            )
    if np.isnan(rates[:, 0]).all():
        del extra[RangeRate]


def _site_velocities(selection: Selection, frame: Frame, sites: FloatArray) -> FloatArray:
    velocities, sited = np.zeros_like(sites), ~np.isnan(sites[:, 0])
    if any(
        name in selection.rows.columns for name in ("sensor_east", "sensor_lat", "sensor_up", "sensor_height")
    ):
        sensor, time = selection.sensor_index[sited], selection.column("time")[sited]
        velocities[sited] = velocities_along(sensor, time, frame.cartesian(sites[sited]))
    return velocities


def _sensors_of(selection: Selection, rows: BoolArray) -> str:
    return listing(map(quoted, selection.rows["sensor"].filter(rows).unique().sort()))


def _warn_of_sigma(selection: Selection, directed: BoolArray) -> None:
    if (directed & ~np.isnan(selection.error("sigma")) & np.isnan(selection.error("sigma_azimuth"))).any():
        selection.warn(
            "errors_unused",
            "sigma is the error of a position, so it was not used for angles. Give sigma_azimuth and "
            "sigma_elevation.",
        )


def _takes_polar_errors(
    selection: Selection, polar: BoolArray, sited: BoolArray, covariance: FloatArray
) -> BoolArray:
    """Whether each row's error is its polar one or its position's. A row's own outranks its sensor's."""

    def rank(own: list[str], stated: BoolArray) -> IntArray:
        return stated + 2 * np.any([~np.isnan(selection.column(name)) for name in own], axis=0)

    stated = ~np.isnan(first_given(selection.error("sigma_range"), selection.error("sigma_azimuth")))
    of_polar = rank(["sigma_range", "sigma_azimuth"], stated)
    of_position = rank(["sigma", "sigma_east", "cov_ee"], ~np.isnan(covariance[:, 0, 0]))
    wanted = np.where(polar, of_polar >= of_position, of_polar > of_position)
    if (unusable := wanted & ~sited).any():
        names = _sensors_of(selection, unusable)
        selection.warn(
            "errors_unused", f"The range and azimuth errors of {names} were not used, because it has no site."
        )
    return wanted & sited


def _warn_of_mixed_ranges(selection: Selection, flat: BoolArray, slant: BoolArray) -> None:
    labels = selection.rows["sensor"]
    if both := sorted(set(labels.filter(flat).unique()) & set(labels.filter(slant).unique())):
        selection.warn(
            "mixed_ranges",
            f"Some rows of {listing(map(quoted, both))} have no height or elevation, so their ranges are "
            "taken as horizontal, while the others are slant.",
        )

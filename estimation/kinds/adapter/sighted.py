"""The chosen rows as Sightings, for the kinds that work in three dimensions."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply
from estimation.core.geometry.angles import azimuth_of
from estimation.core.geometry.frames import FlatFrame, Frame
from estimation.core.measurements.sightings import Sightings
from estimation.figures.positions import Columns
from estimation.kinds.adapter.reports import (
    azimuths,
    choose_frame,
    polar_places,
    require_sites,
    site_coordinates,
    takes_polar_errors,
    target_coordinates,
)
from estimation.kinds.adapter.selection import Selection


@dataclass(frozen=True)
class Observed:
    """A row of `sightings` for each row of the selection. `places` and `sites` are NaN where not known."""

    sightings: Sightings
    places: FloatArray
    sites: FloatArray


def _has_angles(selection: Selection) -> BoolArray:
    return ~np.isnan(azimuths(selection)) | (selection.column("range") > 0)


def _is_position(selection: Selection) -> BoolArray:
    """A whole position outranks angles. Part of one serves only where there is nothing geodetic."""
    where = target_coordinates(selection)
    flat = not where.is_geodetic.any() and not site_coordinates(selection).is_geodetic.any()
    partial = ~np.isnan(where.local).all(axis=1) | ~np.isnan(where.level)
    return where.given | (flat & partial & ~_has_angles(selection))


def angles_of(selection: Selection) -> Observed:
    """Every row as a sighting from its station, leaving out of `selection` those that are none."""
    selection.leave_out(~_has_angles(selection), "no azimuth or range")
    require_sites(selection, np.ones(selection.rows.height, dtype=bool), lone_at_origin=True)
    everyone, where = np.ones(selection.rows.height, dtype=bool), site_coordinates(selection)
    frame = choose_frame(selection, (where, everyone))
    sites = where.places(frame)
    sightings = _sightings(selection, frame, sites, _measured(selection), everyone)
    return Observed(sightings, np.full_like(sites, np.nan), sites)


def angles_and_positions(selection: Selection) -> Observed:
    """Every row as a sighting or a position, whichever its errors are stated for."""
    selection.leave_out(~(_is_position(selection) | _has_angles(selection)), "no position, azimuth or range")
    require_sites(selection, ~_is_position(selection), lone_at_origin=True)
    where, stations, given = (
        target_coordinates(selection),
        site_coordinates(selection),
        _is_position(selection),
    )
    frame = choose_frame(selection, (where, given), (stations, ~given))
    sites, places, measured = (
        stations.usable_places(frame, selection),
        where.places(frame),
        _measured(selection),
    )
    places[~given] = np.nan
    azimuth, elevation, distance, level = measured
    polar = ~given & ~np.isnan(azimuth + distance)
    places[polar] = polar_places(
        frame, sites[polar], distance[polar], azimuth[polar], elevation[polar], level[polar]
    )
    covariance = selection.position_covariances()
    sighted = takes_polar_errors(selection, ~given, ~np.isnan(sites[:, 0]), covariance) & (
        where.given | ~given
    )
    sighted |= ~given & ~polar
    if (turned := sighted & given).any():
        offset = apply(
            frame.axes(sites[turned]), frame.cartesian(places[turned]) - frame.cartesian(sites[turned])
        )
        slant = ~np.isnan(where.level[turned])
        azimuth[turned], elevation[turned] = azimuth_of(offset), np.nan
        distance[turned] = np.where(
            slant, np.linalg.norm(offset, axis=1), np.hypot(offset[:, 0], offset[:, 1])
        )
        level[turned] = np.where(slant, places[turned, 2], np.nan)

    levelled = ~np.isnan(where.level) | (polar & ~np.isnan(elevation))
    shown = np.column_stack([places[:, :2], np.where(levelled, places[:, 2], np.nan)])
    positions = Sightings.from_positions(
        shown[~sighted],
        covariance[~sighted],
        sensor=selection.sensor_index[~sighted],
        site_covariance=selection.site_covariances,
        frame=frame,
    )
    both = _sightings(selection, frame, sites, measured, sighted).joined(positions)
    order = np.argsort(np.concatenate([np.flatnonzero(sighted), np.flatnonzero(~sighted)]))
    return Observed(both.take(order), shown if isinstance(frame, FlatFrame) else places, sites)


def _measured(selection: Selection) -> FloatArray:
    """Rows of azimuth, elevation, range and height. With a range, a height outranks an elevation."""
    distance, level = selection.column("range"), target_coordinates(selection).level
    distance = np.where(distance > 0, distance, np.nan)
    elevation = np.where(np.isnan(distance + level), np.radians(selection.column("elevation")), np.nan)
    return np.array([azimuths(selection), elevation, distance, np.where(np.isnan(elevation), level, np.nan)])


def _sightings(
    selection: Selection, frame: Frame, sites: FloatArray, measured: FloatArray, rows: BoolArray
) -> Sightings:
    azimuth, elevation, distance, level = measured[:, rows]
    sigma_azimuth = np.radians(selection.error("sigma_azimuth")[rows])
    if (~np.isnan(selection.error("sigma")[rows]) & np.isnan(sigma_azimuth) & ~np.isnan(azimuth)).any():
        selection.warn(
            "errors_unused",
            "sigma is the error of a position, so it was not used for angles. Give sigma_azimuth and "
            "sigma_elevation.",
        )
    return Sightings.from_angles(
        sites[rows],
        azimuth,
        elevation,
        sensor=selection.sensor_index[rows],
        sigma_azimuth=sigma_azimuth,
        sigma_elevation=np.radians(selection.error("sigma_elevation")[rows]),
        correlation=np.nan_to_num(selection.error("corr_azimuth_elevation")[rows]),
        distance=distance,
        sigma_range=selection.error("sigma_range")[rows],
        height=level,
        sigma_height=None if np.isnan(level).all() else np.sqrt(selection.position_covariances()[rows, 2, 2]),
        site_covariance=selection.site_covariances,
        frame=frame,
    )


def channel_columns(sightings: Sightings, values: FloatArray, prefix: str) -> Columns:
    """Values on the three channels as columns in metres and degrees, for whatever any row measures."""
    direct, angular = sightings.direct, sightings.angular
    channels: dict[str, tuple[int | IntArray, BoolArray]] = {
        "azimuth": (0, angular[:, 0]),
        "elevation": (1, angular[:, 1]),
        "range": (2, ~direct & sightings.measured[:, 2]),
        "east": (0, direct & sightings.measured[:, 0]),
        "north": (1, direct & sightings.measured[:, 1]),
        "up": (np.where(direct, 2, 1), sightings.has_height | (direct & sightings.measured[:, 2])),
    }
    scaled, rows = np.where(angular, np.degrees(values), values), np.arange(len(values))
    return {
        prefix + name: np.where(present, scaled[rows, channel], np.nan)
        for name, (channel, present) in channels.items()
        if present.any()
    }

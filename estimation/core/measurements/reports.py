"""What a file's rows report, before a method takes them in space or on a map."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply, transposed
from estimation.core.geometry.angles import azimuth_of, direction
from estimation.core.geometry.frames import Frame, displaced
from estimation.core.measurements.offsets import offset_errors
from estimation.core.measurements.registry import Type
from estimation.core.measurements.rows import Rows, Viewpoint
from estimation.core.measurements.sightings import Sightings
from estimation.core.uncertainty import propagate


def polar_places(
    frame: Frame,
    sites: FloatArray,
    distance: FloatArray,
    azimuth: FloatArray,
    elevation: FloatArray,
    level: FloatArray,
) -> FloatArray:
    """Where ranges and azimuths lead: with a height, else with an elevation, else along the ground."""
    plots = ~np.isnan(level)
    sighted, places = ~plots & ~np.isnan(elevation), np.empty_like(sites)
    flat = ~plots & ~sighted
    places[plots] = frame.place_of_plot(sites[plots], distance[plots], azimuth[plots], level[plots])
    steps = distance[sighted, None] * direction(azimuth[sighted], elevation[sighted])
    places[sighted] = displaced(frame, sites[sighted], steps)
    places[flat] = frame.travel(sites[flat], azimuth[flat], distance[flat])
    return places


@dataclass(frozen=True)
class Reports:
    """Arrays with an entry for each row, in metres and radians. NaN is "not given".

    `places` come from a position, or in `polar` rows from range and azimuth. `polar_errors` marks the rows
    to be weighted by their polar errors, however they give their place. `covariance` is the position error on
    the place's own axes. In `slant` rows, even a range with no height or elevation beside it is slant.
    `extra` has the values and sigmas (n, 2) of further types, which need the sites' Cartesian velocities.
    `shared` has the sigmas, by term, of errors that all of a sensor's rows share. `added` (n, 3, 3) is an
    error of the place, on its own axes, beyond any that is stated or estimated. `jitter` is the stamps'
    part of it.
    """

    frame: Frame
    places: FloatArray
    sites: FloatArray
    polar: BoolArray
    polar_errors: BoolArray
    has_height: BoolArray
    distance: FloatArray
    azimuth: FloatArray
    elevation: FloatArray
    covariance: FloatArray
    sigma_range: FloatArray
    sigma_azimuth: FloatArray
    sigma_elevation: FloatArray
    corr_azimuth_elevation: FloatArray
    slant: BoolArray
    extra: dict[Type, FloatArray]
    site_velocities: FloatArray | None
    shared: dict[str, FloatArray] = field(default_factory=dict)
    added: FloatArray | None = None
    jitter: FloatArray | None = None

    def take(self, rows: Rows) -> Self:
        arrays: dict[str, Any] = {
            name: part[rows] for name, part in vars(self).items() if isinstance(part, np.ndarray)
        }
        for name in ("extra", "shared"):
            arrays[name] = {key: values[rows] for key, values in getattr(self, name).items()}
        return replace(self, **arrays)

    def offset_errors(self, axes: FloatArray, sites: FloatArray, vertical: FloatArray) -> np.ndarray | None:
        """With the places' axes, and the sites and their verticals, in some method's coordinates."""
        tilted = ~np.isnan(self.elevation) | self.slant
        if "elevation" in self.shared:
            tilted |= (
                self.has_height & ~self.polar & ~np.isnan(self.places[:, 0]) & (self.shared["elevation"] > 0)
            )
        return offset_errors(self.shared, axes, sites, vertical, ~tilted)

    @property
    def level(self) -> FloatArray:
        """The height that a row reports, if it is not from an elevation."""
        return np.where(self.has_height & np.isnan(self.elevation), self.places[:, 2], np.nan)

    def with_polar(self, distance: FloatArray, azimuth: FloatArray) -> Self:
        """As if these had been measured."""
        rows, places = self.polar, self.places.copy()
        places[rows] = polar_places(
            self.frame,
            self.sites[rows],
            distance[rows],
            azimuth[rows],
            self.elevation[rows],
            self.level[rows],
        )
        return replace(self, places=places, distance=distance, azimuth=azimuth)

    def as_measured(self) -> Self:
        """With a plot's position error restated as errors of range and azimuth."""
        rows = self.polar & ~self.polar_errors
        sigma = np.sqrt((self.covariance[:, 0, 0] + self.covariance[:, 1, 1]) / 2)
        return replace(
            self,
            polar_errors=self.polar_errors | rows,
            sigma_range=np.where(rows, sigma, self.sigma_range),
            sigma_azimuth=np.where(rows, sigma / self.distance, self.sigma_azimuth),
            sigma_elevation=np.where(rows, sigma / self.distance, self.sigma_elevation),
        )

    @property
    def known_places(self) -> FloatArray:
        """With no height where none was measured."""
        return np.column_stack([self.places[:, :2], np.where(self.has_height, self.places[:, 2], np.nan)])

    def viewpoint(self) -> Viewpoint:
        """The sensors' view of Cartesian coordinates. It is level where their ranges are horizontal."""
        assert self.site_velocities is not None
        sites = np.nan_to_num(self.sites)
        level = ~(self.has_height | self.slant) & ~(np.isnan(self.distance) & np.isnan(self.places[:, 0]))
        axes = self.frame.axes(sites) * np.where(level[:, None], [1, 1, 0], 1)[:, :, None]
        return Viewpoint(-apply(axes, self.frame.cartesian(sites)), axes, -apply(axes, self.site_velocities))

    def sightings(self, sensor: IntArray, site_covariances: FloatArray) -> Sightings:
        """Each row as a sighting or a position, whichever its errors are stated for."""
        seen = self.polar_errors
        if seen.all():
            found = self._from_sites(sensor, site_covariances)
        else:
            found = self.take(seen)._from_sites(sensor[seen], site_covariances)
            positions = Sightings.from_positions(
                self.known_places[~seen],
                self.covariance[~seen],
                sensor=sensor[~seen],
                site_covariance=site_covariances,
                frame=self.frame,
            )
            found = found.joined(positions).take(np.argsort(np.argsort(~seen, kind="stable")))
        if self.added is not None:
            places = np.nan_to_num(self.places)
            added = propagate(transposed(self.frame.axes(places)), self.added)
            # Of a row with no whole place, only a height or a coordinate can have one.
            points = np.where(np.isnan(self.places[:, :1]), found.points, self.frame.cartesian(places))
            found = found.with_added(added, points)
        if self.shared:
            axes, sites = self.frame.axes(self.places), self.frame.cartesian(self.sites)
            errors = self.offset_errors(axes, sites, self.frame.axes(self.sites)[:, 2])
            found = replace(found, offset_errors=errors)
        measured = {sort: (values[:, 0], values[:, 1] ** 2) for sort, values in self.extra.items()}
        return found.with_extra(measured, self.viewpoint()) if measured else found

    def _from_sites(self, sensor: IntArray, site_covariances: FloatArray) -> Sightings:
        azimuth, distance, frame = self.azimuth.copy(), self.distance.copy(), self.frame
        if (rows := ~self.polar & ~np.isnan(self.places[:, 0])).any():
            offset = apply(
                frame.axes(self.sites[rows]),
                frame.cartesian(self.places[rows]) - frame.cartesian(self.sites[rows]),
            )
            offset[:, 2] *= self.has_height[rows]
            azimuth[rows], distance[rows] = azimuth_of(offset), np.linalg.norm(offset, axis=1)
        return Sightings.from_angles(
            self.sites,
            azimuth,
            self.elevation,
            sensor=sensor,
            sigma_azimuth=self.sigma_azimuth,
            sigma_elevation=self.sigma_elevation,
            correlation=self.corr_azimuth_elevation,
            distance=distance,
            sigma_range=self.sigma_range,
            height=self.level,
            sigma_height=np.sqrt(self.covariance[:, 2, 2]),
            site_covariance=site_covariances,
            frame=frame,
            slant=self.slant,
        )

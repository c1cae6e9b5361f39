"""WGS 84 places. A geodetic array holds (latitude, longitude, height) in radians and metres."""

from dataclasses import dataclass

import numpy as np
from pyproj import Geod, Transformer

from estimation.core.arrays import FloatArray, apply, transposed
from estimation.core.geometry.angles import along_and_across, azimuth_of, direction, horizontal_direction

MEAN_RADIUS = 6_371_008.8
_ELLIPSOID = Geod(ellps="WGS84")
_CARTESIAN = Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def _flat(*arrays: FloatArray | float) -> list[FloatArray]:
    return [np.ravel(array) for array in np.broadcast_arrays(*arrays)]


def _stacked(parts: tuple[FloatArray, ...], shape: tuple[int, ...]) -> FloatArray:
    """Join pyproj's outputs, in which a missing value has become infinite."""
    joined = np.stack([np.reshape(part, shape) for part in parts], axis=-1)
    return np.where(np.isfinite(joined), joined, np.nan)


def to_ecef(geodetic: FloatArray) -> FloatArray:
    """Earth-centred, Earth-fixed coordinates."""
    lat, lon, height = _flat(*np.moveaxis(geodetic, -1, 0))
    return _stacked(_CARTESIAN.transform(lon, lat, height, radians=True), geodetic.shape[:-1])


def to_geodetic(ecef: FloatArray) -> FloatArray:
    x, y, z = _flat(*np.moveaxis(ecef, -1, 0))
    lon, lat, height = _CARTESIAN.transform(x, y, z, radians=True, direction="INVERSE")
    return _stacked((lat, lon, height), ecef.shape[:-1])


def local_axes(geodetic: FloatArray) -> FloatArray:
    """Matrices whose rows are a place's east, north and up, on Earth-centred axes."""
    sin_lat, cos_lat = np.sin(geodetic[..., 0]), np.cos(geodetic[..., 0])
    sin_lon, cos_lon = np.sin(geodetic[..., 1]), np.cos(geodetic[..., 1])
    east = [-sin_lon, cos_lon, np.zeros_like(sin_lon)]
    north = [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
    up = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    return np.stack([*east, *north, *up], axis=-1).reshape(*sin_lat.shape, 3, 3)


def to_local(geodetic: FloatArray, origin: FloatArray) -> FloatArray:
    """East, north and up in the Cartesian frame that touches `origin`."""
    return apply(local_axes(origin), to_ecef(geodetic) - to_ecef(origin))


def from_local(local: FloatArray, origin: FloatArray) -> FloatArray:
    return to_geodetic(to_ecef(origin) + apply(transposed(local_axes(origin)), local))


def central_place(geodetic: FloatArray) -> FloatArray:
    """The one of these places nearest their median: a wild one, or the date line, does not move it."""
    ecef = to_ecef(geodetic)
    return geodetic[np.argmin(np.linalg.norm(ecef - np.median(ecef, axis=0), axis=1))]


def travel(start: FloatArray, azimuth: FloatArray, distance: FloatArray) -> FloatArray:
    """Where a geodesic ends after `distance`, measured at the start's own height."""
    lat, lon, height = np.moveaxis(start, -1, 0)
    lat, lon, height, course, length = _flat(lat, lon, height, azimuth, distance)
    lon, lat, _ = _ELLIPSOID.fwd(lon, lat, course, length / (1 + height / MEAN_RADIUS), radians=True)
    return _stacked((lat, lon, height), np.shape(distance))


def place_of_plot(site: FloatArray, slant: FloatArray, azimuth: FloatArray, height: FloatArray) -> FloatArray:
    """Where a radar plot lies. One whose range is short of the height difference is put over the site."""
    site_radius, aim = MEAN_RADIUS + site[..., 2], height
    for _ in range(4):
        # The elevation on a sphere, aimed at a height that is corrected for what the ellipsoid gave.
        lift = (aim - site[..., 2]) * (MEAN_RADIUS + aim + site_radius) - slant**2
        elevation = np.arcsin(np.clip(lift / (2 * np.maximum(slant, 1e-9) * site_radius), -1, 1))
        place = from_local(slant[..., None] * direction(azimuth, elevation), site)
        aim = aim + height - place[..., 2]
    place[..., 2] = height
    return place


@dataclass(frozen=True)
class Chart:
    """The azimuthal equidistant map about a geodetic `centre`, in metres at the centre's height.

    A geodesic through the centre is a straight line at true scale, so steady motion stays steady.
    """

    centre: FloatArray

    def part(self, rows: np.ndarray) -> "Chart":
        """With a centre for each row, the map of some rows."""
        return Chart(self.centre[rows]) if self.centre.ndim > 1 else self

    def _geodesics(self, geodetic: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From the centre to each place: the azimuth at either end, and the length on the ellipsoid."""
        from_lon, from_lat, lon, lat = _flat(
            self.centre[..., 1], self.centre[..., 0], geodetic[..., 1], geodetic[..., 0]
        )
        solved = _ELLIPSOID.inv(from_lon, from_lat, lon, lat, radians=True, return_back_azimuth=False)
        departure, arrival, length = np.moveaxis(_stacked(solved, geodetic.shape[:-1]), -1, 0)
        return departure, arrival, length

    def project(self, geodetic: FloatArray) -> FloatArray:
        departure, _, length = self._geodesics(geodetic)
        return (length * (1 + self.centre[..., 2] / MEAN_RADIUS))[..., None] * horizontal_direction(departure)

    def unproject(self, points: FloatArray) -> FloatArray:
        return travel(self.centre, azimuth_of(points), np.linalg.norm(points, axis=-1))

    def jacobians(self, geodetic: FloatArray) -> FloatArray:
        """Matrices that take a small step on each place's own east and north onto the map."""
        departure, arrival, length = self._geodesics(geodetic)
        onto_map = along_and_across(departure)
        # Away from the centre the map stretches sideways, without limit at the antipode.
        onto_map[..., 1, :] /= np.maximum(np.sinc(length / MEAN_RADIUS / np.pi), 1e-2)[..., None]
        return transposed(onto_map) @ along_and_across(arrival)

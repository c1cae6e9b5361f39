"""The two worlds that data can live in, behind one interface.

A place is (east, north, up) in a flat frame, and (latitude, longitude, height) on the Earth.
"""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray, apply, transposed
from estimation.core.geometry import geodesy
from estimation.core.geometry.angles import horizontal_direction


@dataclass(frozen=True)
class FlatChart:
    """The map of a flat frame, which is the frame itself."""

    centre: FloatArray

    def part(self, rows: np.ndarray) -> "FlatChart":
        return self

    def project(self, places: FloatArray) -> FloatArray:
        return places[..., :2]

    def unproject(self, points: FloatArray) -> FloatArray:
        return np.concatenate([points, np.full((*points.shape[:-1], 1), self.centre[2])], axis=-1)

    def jacobians(self, places: FloatArray) -> FloatArray:
        return np.broadcast_to(np.eye(2), (*places.shape[:-1], 2, 2))


Chart = FlatChart | geodesy.Chart


@dataclass(frozen=True)
class FlatFrame:
    """A Cartesian frame with one north and one up. A place is (east, north, up), in metres.

    Attributes
    ----------
    curvature : float
        Zero.
    """

    curvature = 0.0

    def cartesian(self, places: FloatArray) -> FloatArray:
        """Cartesian coordinates of places."""
        return places

    def places(self, cartesian: FloatArray) -> FloatArray:
        """The inverse of `cartesian`."""
        return cartesian

    def local(self, places: FloatArray) -> FloatArray:
        """East, north and up about the origin."""
        return places

    def axes(self, places: FloatArray) -> FloatArray:
        """Matrices whose rows are each place's east, north and up, in Cartesian coordinates."""
        return np.broadcast_to(np.eye(3), (*places.shape[:-1], 3, 3))

    def travel(self, start: FloatArray, azimuth: FloatArray, distance: FloatArray) -> FloatArray:
        """The places a `distance` from `start` along an `azimuth`, at the start's height."""
        step = distance[..., None] * horizontal_direction(azimuth)
        return np.concatenate([start[..., :2] + step, start[..., 2:]], axis=-1)

    def place_of_plot(
        self, site: FloatArray, slant: FloatArray, azimuth: FloatArray, height: FloatArray
    ) -> FloatArray:
        """The places at a `slant` range and `azimuth` from a `site`, and at a `height`."""
        place = self.travel(site, azimuth, np.sqrt(np.maximum(slant**2 - (height - site[..., 2]) ** 2, 0)))
        place[..., 2] = height
        return place

    def chart(self, places: FloatArray, height: float) -> Chart:
        """The map of this frame, which is its level plane at `height`."""
        return FlatChart(np.array([0.0, 0.0, height]))


@dataclass(frozen=True)
class EarthFrame:
    """WGS 84, where each place has its own north and up.

    A place is (latitude, longitude, height), in radians and metres.

    Attributes
    ----------
    origin : (3,) array
        The place that local coordinates are about.
    curvature : float
        One over the Earth's mean radius.
    """

    origin: FloatArray
    curvature = 1 / geodesy.MEAN_RADIUS

    def cartesian(self, places: FloatArray) -> FloatArray:
        """Earth-centred coordinates of places."""
        return geodesy.to_ecef(places)

    def places(self, cartesian: FloatArray) -> FloatArray:
        """The inverse of `cartesian`."""
        return geodesy.to_geodetic(cartesian)

    def local(self, places: FloatArray) -> FloatArray:
        """East, north and up about the origin."""
        return geodesy.to_local(places, self.origin)

    def axes(self, places: FloatArray) -> FloatArray:
        """Matrices whose rows are each place's east, north and up, in Cartesian coordinates."""
        return geodesy.local_axes(places)

    def travel(self, start: FloatArray, azimuth: FloatArray, distance: FloatArray) -> FloatArray:
        """The places a `distance` from `start` along an `azimuth`, at the start's height."""
        return geodesy.travel(start, azimuth, distance)

    def place_of_plot(
        self, site: FloatArray, slant: FloatArray, azimuth: FloatArray, height: FloatArray
    ) -> FloatArray:
        """The places at a `slant` range and `azimuth` from a `site`, and at a `height`."""
        return geodesy.place_of_plot(site, slant, azimuth, height)

    def chart(self, places: FloatArray, height: float) -> Chart:
        """A map centred among `places`, true to scale at `height`."""
        return geodesy.Chart(np.array([*geodesy.central_place(places)[:2], height]))


Frame = FlatFrame | EarthFrame
FLAT = FlatFrame()


def displaced(frame: Frame, places: FloatArray, steps: FloatArray) -> FloatArray:
    """The places reached by straight steps, each given on its own start's east, north and up."""
    return frame.places(frame.cartesian(places) + apply(transposed(frame.axes(places)), steps))

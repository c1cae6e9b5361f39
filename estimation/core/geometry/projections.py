"""Coordinate systems by EPSG code: map projections, other datums, and Earth-centred axes."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from pyproj import CRS, Transformer, network
from pyproj.exceptions import ProjError

from estimation.core.arrays import FloatArray
from estimation.core.geometry import geodesy

_CODE = re.compile(r"(?i)(?:(?:urn:ogc:def:crs:)?epsg[\s:_/-]*)?([1-9][0-9]{3,5})(?:\.0*)?")
# In metres. A projection's formulas give some place for any numbers, but far outside it they do not return.
_ROUND_TRIP = 50.0


@dataclass(frozen=True)
class CoordinateSystem:
    """Points are (east, north, up) in the system's own units, whatever order its definition has.

    `scale` is the metres, or degrees, in one `unit`, and `up_scale` the metres in a unit of height if the
    system has one. `bounds` are the west, south, east and north of its area. With `x_is_north`, its own name
    for the northing is X.
    """

    code: int
    name: str
    sort: Literal["projected", "geographic", "geocentric"]
    unit: str
    scale: float
    up_scale: float | None
    bounds: tuple[float, float, float, float]
    x_is_north: bool
    _order: slice
    _to_wgs84: Transformer

    def __str__(self) -> str:
        return f"EPSG:{self.code} ({self.name})"

    def places(self, points: FloatArray) -> FloatArray:
        """WGS 84 places, or NaN for points that are nowhere. Only a geocentric system changes heights."""
        if self.sort == "geocentric":
            lon, lat, height = self._to_wgs84.transform(points[:, 0], points[:, 1], points[:, 2])
        else:
            (lon, lat), height = (
                self._to_wgs84.transform(*points[:, :2][:, self._order].T.copy()),
                points[:, 2],
            )
        somewhere = np.isfinite(lon) & (np.abs(lat) <= 90)
        places = np.column_stack([np.radians(lat), np.radians(lon), height])
        places[~somewhere] = np.nan
        if self.sort == "projected":
            places[~(np.hypot(*(self.project(places) - points[:, :2]).T) * self.scale < _ROUND_TRIP)] = np.nan
        return places

    def project(self, places: FloatArray) -> FloatArray:
        """East and north of WGS 84 places."""
        lat, lon = np.degrees(places[:, :2]).T.copy()
        points = np.column_stack(self._to_wgs84.transform(lon, lat, direction="INVERSE"))[:, self._order]
        return np.where(np.isfinite(points), points, np.nan)

    def steps(self, places: FloatArray) -> FloatArray:
        """Matrices (n, 2, 2) that take a step on the map to one on each place's own east and north."""
        ground, metre = np.column_stack([places[:, :2], np.zeros(len(places))]), np.ones(len(places))
        start = self.project(ground)
        (a, c), (b, d) = (
            (self.project(geodesy.travel(ground, azimuth * metre, metre)) - start).T
            for azimuth in (np.pi / 2, 0)
        )
        return np.stack([d, -b, -c, a], axis=1).reshape(-1, 2, 2) / (a * d - b * c)[:, None, None]

    def axes(self, places: FloatArray) -> FloatArray:
        """Matrices (n, 3, 3) whose columns are the system's axes, on each place's own east, north and up."""
        if self.sort == "geocentric":
            return geodesy.local_axes(places)
        axes = np.tile(np.eye(3), (len(places), 1, 1))
        if self.sort == "projected":
            steps = self.steps(places)
            axes[:, :2, :2] = steps / np.linalg.norm(steps, axis=1, keepdims=True)
        return axes

    def outside(self, places: FloatArray) -> FloatArray:
        """How many degrees of arc each place lies beyond the system's area; infinite for NaN."""
        west, south, east, north = self.bounds
        lat, lon = np.degrees(places[:, :2]).T
        half = (east - west if east > west else east - west + 360) / 2
        sideways = (np.abs((lon - west - half + 180) % 360 - 180) - half) * np.cos(places[:, 0])
        return np.where(np.isnan(lat), np.inf, np.max([sideways, south - lat, lat - north, 0 * lat], axis=0))

    def datum_error(self, place: FloatArray) -> float:
        """In metres, as EPSG states it for the shift to WGS 84 here. Infinite if no shift is known."""
        self.project(place[None])
        try:
            used = self._to_wgs84.get_last_used_operation()
        except ProjError:
            used = self._to_wgs84
        return np.inf if "ballpark" in used.description.lower() else max(used.accuracy, 0.0)


def code_of(text: object) -> int | None:
    """From 32633 or EPSG:32633. Nothing else reaches PROJ, whose strings can name files."""
    found = _CODE.fullmatch(str(text).strip())
    return int(found[1]) if found else None


@lru_cache(maxsize=256)
def coordinate_system(code: int) -> CoordinateSystem:
    """Raises ValueError for a code that gives no places on the Earth."""
    network.set_network_enabled(False)
    try:
        whole = CRS.from_epsg(code)
    except ProjError:
        raise ValueError(f"EPSG:{code} is no known coordinate system") from None
    crs = whole if whole.is_geocentric else (whole.sub_crs_list or [whole])[0].to_2d()
    try:
        if not (crs.is_projected or crs.is_geographic or crs.is_geocentric):
            raise ProjError("no horizontal axes")
        to_wgs84 = Transformer.from_crs(crs, 4979 if crs.is_geocentric else 4326, always_xy=True)
    except ProjError:
        raise ValueError(f"EPSG:{code} ({whole.name}) cannot be turned into latitude and longitude") from None
    first, second, *third = whole.axis_info
    # PROJ puts a northing second, but leaves a southing first.
    southing_first = (first.direction, second.direction) == ("south", "west")
    factor = first.unit_conversion_factor
    return CoordinateSystem(
        code,
        whole.name,
        "geocentric" if crs.is_geocentric else "geographic" if crs.is_geographic else "projected",
        first.unit_name,
        round(float(np.degrees(factor)), 12) if crs.is_geographic else factor,
        third[0].unit_conversion_factor if third else None,
        whole.area_of_use.bounds if whole.area_of_use else (-180.0, -90.0, 180.0, 90.0),
        any(each.abbrev.upper() == "X" and each.name in ("Northing", "Southing") for each in (first, second)),
        slice(None, None, -1 if southing_first else 1),
        to_wgs84,
    )

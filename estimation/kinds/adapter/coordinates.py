"""Where the chosen rows put their sensors and targets."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray
from estimation.core.geometry import geodesy
from estimation.core.geometry.frames import EarthFrame, FlatFrame, Frame
from estimation.files.covariances import first_given
from estimation.files.messages import InputError, listing, quoted

if TYPE_CHECKING:
    from estimation.kinds.adapter.selection import Selection


@dataclass(frozen=True)
class Coordinates:
    """Positions as a file gives them: geodetic in radians, local, or both. NaN is missing."""

    geodetic: FloatArray
    local: FloatArray
    height: FloatArray
    up: FloatArray

    @cached_property
    def is_geodetic(self) -> BoolArray:
        return ~np.isnan(self.geodetic[:, 0] + self.geodetic[:, 1])

    @cached_property
    def is_local(self) -> BoolArray:
        return ~np.isnan(self.local[:, 0] + self.local[:, 1]) & ~self.is_geodetic

    @cached_property
    def given(self) -> BoolArray:
        return self.is_geodetic | self.is_local

    @cached_property
    def level(self) -> FloatArray:
        """The third coordinate, under whichever name it came."""
        return np.where(self.is_local, first_given(self.up, self.height), first_given(self.height, self.up))

    def places(self, frame: Frame) -> FloatArray:
        """Places in `frame`, at level 0 where none is given."""
        level, local = np.nan_to_num(self.level), self.is_local
        if isinstance(frame, FlatFrame):
            return np.column_stack([self.local, level])
        places = np.column_stack([self.geodetic, level])
        if local.any():
            places[local] = geodesy.from_local(np.column_stack([self.local, level])[local], frame.origin)
            places[local, 2] = first_given(self.height[local], places[local, 2])
        return places

    def usable_places(self, frame: Frame, selection: "Selection") -> FloatArray:
        """The same, but NaN where none is given, or where it is in another frame that no
        measurement needs."""
        foreign = (
            self.is_geodetic if isinstance(frame, FlatFrame) else self.is_local & (selection.origin is None)
        )
        return np.where((foreign | ~self.given)[:, None], np.nan, self.places(frame))


_NAMES = ("lat", "lon", "east", "north", "height", "up")


def _coordinates(lat: FloatArray, lon: FloatArray, *others: FloatArray) -> Coordinates:
    east, north, height, up = others
    return Coordinates(np.radians(np.column_stack([lat, lon])), np.column_stack([east, north]), height, up)


def target_coordinates(selection: "Selection") -> Coordinates:
    return _coordinates(*map(selection.column, _NAMES))


def site_coordinates(selection: "Selection") -> Coordinates:
    """Each row's own sensor position, or else its sensor's site.

    A site's height serves a row that has none.
    """
    own = [selection.column(f"sensor_{name}") for name in _NAMES]
    moving = _coordinates(*own)
    levelled = ~np.isnan(moving.level)
    return _coordinates(
        *(
            np.where(
                levelled if name in ("height", "up") else moving.given, values, selection.sensor_value(name)
            )
            for name, values in zip(_NAMES, own, strict=True)
        )
    )


def azimuths(selection: "Selection") -> FloatArray:
    """True azimuths in radians, also from those measured from the bow."""
    from_bow = selection.column("relative_azimuth") + selection.column("sensor_heading")
    return np.radians(first_given(selection.column("azimuth"), from_bow))


def require_sites(selection: "Selection", needed: BoolArray, *, lone_at_origin: bool) -> None:
    """See that the `needed` rows have a sensor position, leaving out those where a moving one's is blank."""
    lacking = needed & ~site_coordinates(selection).given
    if not lacking.any():
        return
    labels = selection.rows["sensor"]
    siteless = sorted(set(labels.filter(lacking).unique()) - set(labels.filter(~lacking & needed).unique()))
    if not siteless:
        selection.leave_out(lacking, "no sensor position")
        return
    names, known = listing(map(quoted, siteless), 8), [each.name for each in selection.sensors]
    subject = f"sensor {names} has" if len(siteless) == 1 else f"sensors {names} have"
    # Any other sensor that the user has named may be this one, misspelt.
    alone = labels.n_unique() == 1 and (len(known) == 1 or selection.recorded.issuperset(known))
    if lone_at_origin and alone and needed.all():
        at = known.index(siteless[0])
        selection.sensors[at] = selection.sensors[at].model_copy(update={"east": 0.0, "north": 0.0})
        selection.site_is_assumed = True
        selection.warn(
            "site_assumed",
            f"Sensor {quoted(siteless[0])} has no site, so it is taken to stand still at east 0, north 0.",
        )
    # A recording holds whatever was on the network, and its user may know only some of the sites.
    elif (
        set(siteless) <= selection.recorded - selection.chosen
        and labels.filter(needed & ~lacking).n_unique() > 1
    ):
        selection.leave_out(lacking, "no sensor position")
        selection.warn(
            "site_missing",
            f"The {subject} no site, so the analysis is of the others. To use them all, give each one's "
            "lat, lon and height with the sensors.",
        )
    else:
        if target_coordinates(selection).given[lacking].all():
            raise InputError(
                f"{subject} no site. If the position in each row is the observer's, give the mapping "
                '"position_of": "sensor"; or else give the sites with the sensors'
            )
        choice = "; or name only those to use in the parameter sensors" if labels.n_unique() > 1 else ""
        raise InputError(
            f"{subject} no site. Give east and north, or lat and lon, with the sensors; or add sensor_east "
            f"and sensor_north columns for one that moves{choice}"
        )


def choose_frame(selection: "Selection", *used: tuple[Coordinates, BoolArray]) -> Frame:
    """The Earth if any coordinates in use are geodetic, and otherwise a flat frame."""
    geodetic = np.concatenate([where.geodetic[rows & where.is_geodetic] for where, rows in used])
    if not len(geodetic):
        return FlatFrame()
    if origin := selection.origin:
        return EarthFrame(np.array([np.radians(origin.lat), np.radians(origin.lon), origin.height]))
    for where, rows in used:
        selection.refuse(
            rows & where.is_local,
            "east and north are mixed with latitude and longitude, so the scenario needs an origin "
            "(--origin on the command line)",
        )
    centre = geodesy.central_place(np.column_stack([geodetic, np.zeros(len(geodetic))]))
    return EarthFrame(centre)

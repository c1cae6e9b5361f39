"""Where the chosen rows put their sensors and targets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.geometry import geodesy
from estimation.core.geometry.angles import direction
from estimation.core.geometry.frames import EarthFrame, FlatFrame, Frame, displaced
from estimation.files.covariances import first_given
from estimation.files.messages import InputError, listing, quoted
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

    def usable_places(self, frame: Frame, selection: Selection) -> FloatArray:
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


def target_coordinates(selection: Selection) -> Coordinates:
    return _coordinates(*map(selection.column, _NAMES))


def site_coordinates(selection: Selection) -> Coordinates:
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


def azimuths(selection: Selection) -> FloatArray:
    """True azimuths in radians, also from those measured from the bow."""
    from_bow = selection.column("relative_azimuth") + selection.column("sensor_heading")
    return np.radians(first_given(selection.column("azimuth"), from_bow))


def require_sites(selection: Selection, needed: BoolArray, *, lone_at_origin: bool) -> None:
    """See that the `needed` rows have a sensor position, leaving out those where a moving one's is blank."""
    lacking = needed & ~site_coordinates(selection).given
    if not lacking.any():
        return
    labels = selection.rows["sensor"]
    siteless = sorted(set(labels.filter(lacking).unique()) - set(labels.filter(~lacking & needed).unique()))
    if not siteless:
        selection.leave_out(lacking, "no sensor position")
    elif lone_at_origin and labels.n_unique() == 1 and needed.all() and len(selection.sensors) == 1:
        selection.sensors[0] = selection.sensors[0].model_copy(update={"east": 0.0, "north": 0.0})
        selection.warn(
            "site_assumed",
            f"Sensor {quoted(siteless[0])} has no site, so it is taken to stand still at east 0, north 0.",
        )
    else:
        raise InputError(
            f"sensor {listing(map(quoted, siteless))} has no site. Give its east and north, or lat and lon, "
            "with the sensors; or add sensor_east and sensor_north columns if it moves"
        )


def choose_frame(selection: Selection, *used: tuple[Coordinates, BoolArray]) -> Frame:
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


@dataclass(frozen=True)
class Reports:
    """The place that each chosen row reports, by a position or by range and azimuth.

    `polar_errors` marks the rows to be weighted by their polar errors, however they give their place.
    Polar errors are in metres and radians. `covariance` is the position error on the place's own axes.
    NaN is "not given", in `sites`, `elevation` and all errors.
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


def takes_polar_errors(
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
        names = listing(map(quoted, selection.rows["sensor"].filter(unusable).unique().sort()))
        selection.warn(
            "errors_unused", f"The range and azimuth errors of {names} were not used, because it has no site."
        )
    return wanted & sited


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


def _is_polar(selection: Selection) -> BoolArray:
    """A row with both a position and a range and azimuth is read as a position."""
    return ~np.isnan(selection.column("range") + azimuths(selection)) & ~target_coordinates(selection).given


def locate(selection: Selection) -> Reports:
    """Place every row, leaving out of `selection` those that cannot be placed."""
    selection.leave_out(
        ~(_is_polar(selection) | target_coordinates(selection).given),
        "no whole position (east and north, lat and lon, or range and azimuth)",
    )
    selection.leave_out(_is_polar(selection) & (selection.column("range") == 0), "a range of zero")
    require_sites(selection, _is_polar(selection), lone_at_origin=True)
    where, sites, polar = target_coordinates(selection), site_coordinates(selection), _is_polar(selection)
    frame = choose_frame(selection, (where, ~polar), (sites, polar))
    site_places = sites.usable_places(frame, selection)

    distance, azimuth, level = selection.column("range"), azimuths(selection), where.level
    elevation = np.where(polar & np.isnan(level), np.radians(selection.column("elevation")), np.nan)
    places, has_height = where.places(frame), ~np.isnan(level) | ~np.isnan(elevation)
    places[polar] = polar_places(
        frame, site_places[polar], distance[polar], azimuth[polar], elevation[polar], level[polar]
    )
    _warn_of_mixed_ranges(selection, polar & ~has_height, polar & has_height)

    covariance = selection.position_covariances()
    lopsided = np.isnan(covariance[:, 0, 0]) != np.isnan(covariance[:, 1, 1])
    selection.refuse(
        lopsided & ~polar, "an error is given for only one of east and north; give both or neither"
    )
    return Reports(
        frame=frame,
        places=places,
        sites=site_places,
        polar=polar,
        polar_errors=takes_polar_errors(selection, polar, ~np.isnan(site_places[:, 0]), covariance),
        has_height=has_height,
        distance=distance,
        azimuth=azimuth,
        elevation=elevation,
        covariance=covariance,
        sigma_range=selection.error("sigma_range"),
        sigma_azimuth=np.radians(selection.error("sigma_azimuth")),
        sigma_elevation=np.radians(selection.error("sigma_elevation")),
        corr_azimuth_elevation=np.nan_to_num(selection.error("corr_azimuth_elevation")),
    )


def _warn_of_mixed_ranges(selection: Selection, flat: BoolArray, slant: BoolArray) -> None:
    labels = selection.rows["sensor"]
    if both := sorted(set(labels.filter(flat).unique()) & set(labels.filter(slant).unique())):
        selection.warn(
            "mixed_ranges",
            f"Some rows of {listing(map(quoted, both))} have no height or elevation, so their ranges are "
            "taken as horizontal, while the others are slant.",
        )

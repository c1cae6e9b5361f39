"""Directions that need their site to become true azimuths: magnetic, grid, and RA and Dec."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray, apply, diagonal_matrices, transposed
from estimation.core.geometry import geodesy
from estimation.core.geometry.angles import azimuth_of, horizontal_direction, sight_basis, wrap_positive
from estimation.core.geometry.frames import EarthFrame
from estimation.core.geometry.magnetic import declinations, edition_of, years_of
from estimation.core.geometry.projections import CoordinateSystem
from estimation.core.geometry.sky import sky_axes
from estimation.core.uncertainty import propagate
from estimation.files.coordinates.directions import NORTH_OF, undated
from estimation.files.coordinates.projected import put, systems_in
from estimation.files.covariances import first_given
from estimation.files.messages import InputError, counted, listing, quoted
from estimation.kinds.adapter.coordinates import site_coordinates, target_coordinates

if TYPE_CHECKING:
    from estimation.kinds.adapter.selection import Selection

_SKY = ("ra", "dec", "equinox", "sigma_ra", "sigma_dec")
# A sight this far under the horizon is into the ground, unless the sensor is high.
_BELOW, _HIGH = np.radians(-5), 2e4
_NO_PLACE = "Give its site by lat and lon, or the mapping a crs, or the scenario an origin"


def to_true_north(selection: "Selection", system: CoordinateSystem | None) -> None:
    """Afterwards, every direction in the rows is an azimuth from true north, and perhaps an elevation."""
    _note_unnamed_grid(selection)
    for name, column in NORTH_OF.items():
        if column in selection.rows.columns:
            needed = ~np.isnan(selection.column(name))
            if name == "sensor_heading":
                needed &= np.isnan(selection.column("azimuth"))
            magnetic, grid = (
                needed & selection.rows[column].eq_missing(north).to_numpy() for north in ("magnetic", "grid")
            )
            _from_magnetic(selection, name, magnetic)
            _from_grid(selection, name, grid, system)
    if "ra" in selection.rows.columns:
        _from_the_sky(selection)
    selection.rows = selection.rows.drop(*NORTH_OF.values(), *_SKY, strict=False)


def _is_flat(selection: "Selection") -> bool:
    return not (site_coordinates(selection).is_geodetic | target_coordinates(selection).is_geodetic).any()


def _sites(selection: "Selection") -> FloatArray:
    """The place on the Earth whose north and up each row's sensor has, or NaN."""
    where, origin = site_coordinates(selection), selection.origin
    if origin is None:
        return np.column_stack([where.geodetic, np.nan_to_num(where.level)])
    about = np.array([*np.radians([origin.lat, origin.lon]), origin.height])
    if _is_flat(selection):
        return np.tile(about, (selection.rows.height, 1))
    return where.usable_places(EarthFrame(about), selection)


def _possible(
    selection: "Selection", name: str, wanted: BoolArray, able: BoolArray, problem: str
) -> BoolArray:
    """The `wanted` rows that can be turned. Another loses its angle if it can do without, and else we ask."""
    if not (lacking := wanted & ~able).any():
        return wanted
    labels = selection.rows["sensor"]
    # A moving sensor may lack its position in a few rows, which are left out for that.
    stuck = (
        lacking
        & ~target_coordinates(selection).given
        & ~labels.is_in(labels.filter(able).implode()).to_numpy()
    )
    if stuck.any():
        raise InputError(f"the {name} of {quoted(labels.filter(stuck)[0])} {problem}")
    if (unused := lacking & site_coordinates(selection).given).any():
        selection.warn("measurement_unused", f"The {name} of {quoted(labels.filter(unused)[0])} {problem}.")
    selection.rows = put(selection.rows, lacking, {name: np.full(lacking.sum(), np.nan)})
    return wanted & able


def _from_magnetic(selection: "Selection", name: str, chosen: BoolArray) -> None:
    if not chosen.any():
        return
    sites, time, epoch = _sites(selection), selection.column("time"), selection.clock.epoch
    if problem := undated(time[chosen], epoch):
        _possible(selection, name, chosen, np.zeros_like(chosen), f"is from magnetic north, but {problem}")
        return
    problem = (
        f"is from magnetic north, and the declination depends on its place on the Earth. {_NO_PLACE}; or "
        "give the declination, in a column or in the mapping"
    )
    if not (
        chosen := _possible(selection, name, chosen, ~np.isnan(sites[:, 0] + sites[:, 1]), problem)
    ).any():
        return
    years = years_of(time[chosen] + (epoch or 0))
    declination, sigma = declinations(sites[chosen], years)
    angle = wrap_positive(selection.column(name)[chosen] + np.degrees(declination), 360)
    selection.rows = put(selection.rows, chosen, {name: angle})
    np.maximum.at(selection.declination_errors, selection.sensor_index[chosen], sigma)
    ends = dict.fromkeys(
        f"{each:+.2f}°".replace("-", "−") for each in np.degrees(np.sort(declination)[[0, -1]])
    )
    editions = listing(dict.fromkeys(f"WMM{edition_of(each)}" for each in np.sort(years)[[0, -1]]))
    selection.warn(
        "declination_added",
        f"The {name} is from magnetic north, so a declination of {' to '.join(ends)} was added, by the World "
        f"Magnetic Model ({editions}) at each site and date. The limits allow for its error of "
        f"{np.degrees(sigma.max()):.2g}°, but not for iron or ore nearby.",
    )


def _from_grid(selection: "Selection", name: str, chosen: BoolArray, system: CoordinateSystem | None) -> None:
    """A flat frame is its own grid."""
    if not chosen.any() or _is_flat(selection):
        return
    sites, steps = _sites(selection), np.full((len(chosen), 2, 2), np.nan)
    for each, own in [
        *([(system, chosen)] if system else []),
        *systems_in(selection.rows),
        *_own_grids(selection),
    ]:
        if each.sort == "projected" and (own := own & chosen & ~np.isnan(sites[:, 0])).any():
            steps[own] = each.steps(sites[own])
    problem = "is from grid north, which needs its site and a projection. Give the mapping a crs"
    chosen = _possible(selection, name, chosen, ~np.isnan(steps[:, 0, 0]), problem)
    along = apply(steps[chosen], horizontal_direction(np.radians(selection.column(name)[chosen])))
    selection.rows = put(selection.rows, chosen, {name: np.degrees(azimuth_of(along))})


def _own_grids(selection: "Selection") -> list[tuple[CoordinateSystem, BoolArray]]:
    """Where the rows name no projection, each sensor's is that of its site."""
    if "epsg" in selection.rows.columns:
        return []
    return list(systems_in(pl.DataFrame({"epsg": selection.sensor_value("epsg")}, nan_to_null=True)))


def _note_unnamed_grid(selection: "Selection") -> None:
    if "azimuth" not in selection.rows.columns or not _is_flat(selection):
        return
    north = selection.rows.get_column(NORTH_OF["azimuth"], default=None)
    east, northing = site_coordinates(selection).local.T
    like_utm = (east > 1.6e5) & (east < 8.4e5) & (northing > 1e6) & (northing < 1e7)
    used = ~np.isnan(selection.column("azimuth")) & ~target_coordinates(selection).given
    if used.any() and like_utm[used].all() and (north is None or not (north == "grid").any()):
        selection.warn(
            "north_assumed",
            "The sites look like UTM, whose north is up to 3° from true north, and azimuths were taken along "
            'that grid. If they are not, give the mapping a crs; "north": "grid" ends this note.',
        )


def _from_the_sky(selection: "Selection") -> None:
    """A row's own azimuth and elevation come first."""
    chosen = ~np.isnan(selection.column("ra") + selection.column("dec"))
    chosen &= np.isnan(selection.column("azimuth") + selection.column("elevation"))
    sites = _sites(selection)
    problem = f"is on the sky, and its azimuth depends on its place on the Earth. {_NO_PLACE}"
    if not (
        chosen := _possible(selection, "ra", chosen, ~np.isnan(sites[:, 0] + sites[:, 1]), problem)
    ).any():
        return
    ra, dec = (np.radians(selection.column(name)[chosen]) for name in ("ra", "dec"))
    time = selection.column("time")[chosen] + (selection.clock.epoch or 0)
    of_date = (selection.rows["equinox"] == "date").filter(chosen).to_numpy()
    axes = sky_axes(ra, dec, time, of_date) @ transposed(geodesy.local_axes(sites[chosen]))
    pointing = axes[:, 2]
    azimuth, elevation = azimuth_of(pointing), np.arctan2(pointing[:, 2], np.hypot(*pointing[:, :2].T))
    columns = {"azimuth": np.degrees(azimuth), "elevation": np.degrees(elevation)}
    selection.rows = put(selection.rows, chosen, columns)
    _sky_errors(
        selection, chosen, sight_basis(azimuth, elevation)[:, :2] @ transposed(axes[:, :2]), elevation
    )
    if below := int(((elevation < _BELOW) & (sites[chosen, 2] < _HIGH)).sum()):
        selection.warn(
            "below_horizon",
            f"RA and Dec point under the horizon in {counted(below, 'row')}. Check the time zone, the sign "
            "of each site's longitude, and whether RA is in hours or degrees.",
        )


def _sky_errors(selection: "Selection", chosen: BoolArray, turn: FloatArray, elevation: FloatArray) -> None:
    """Both sigmas are arcs on the sky, so either one alone stands for the other too."""
    east, north = (selection.error(f"sigma_{name}")[chosen] for name in ("ra", "dec"))
    sigmas = np.column_stack([first_given(east, north), first_given(north, east)])
    if not (stated := ~np.isnan(sigmas[:, 0])).any():
        return
    covariance = propagate(turn[stated], diagonal_matrices(sigmas[stated] ** 2))
    sideways, upward = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)).T
    columns = {
        "sigma_azimuth": sideways / np.maximum(np.cos(elevation[stated]), np.radians(upward)),
        "sigma_elevation": upward,
        "corr_azimuth_elevation": covariance[:, 0, 1] / (sideways * upward),
    }
    rows = chosen.copy()
    rows[chosen] = stated
    selection.rows = put(selection.rows, rows, columns)

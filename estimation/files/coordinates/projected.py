"""Coordinates under an EPSG code, as WGS 84 latitudes and longitudes with errors on true axes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray, apply
from estimation.core.geometry.projections import CoordinateSystem, coordinate_system
from estimation.core.uncertainty import propagate
from estimation.files.covariances import first_given, numbers, position_covariances
from estimation.files.messages import InputError, Notice, counted, quoted
from estimation.files.units import FOOT, UNITS

_AXES = ("east", "north", "up")
# Degrees beyond a system's area. A whole country may keep to one zone, so only far beyond it is refused.
NEAR, _FAR = 1.0, 12.0
# Metres above the ellipsoid, under which Earth-centred coordinates are in some other unit or frame.
_DEEPEST = -2e4


@dataclass(frozen=True)
class Written:
    """How the file gave its coordinates: each column's stated unit, and whether they are called x and y.

    A sensor's errors are those of its rows' positions, and are turned with each of them.
    """

    units: dict[str, str] = field(default_factory=dict)
    lettered: bool = False
    of_sensors: bool = False


def systems_in(rows: pl.DataFrame) -> Iterator[tuple[CoordinateSystem, BoolArray]]:
    if "epsg" in rows.columns:
        for code in rows["epsg"].drop_nulls().unique().sort():
            yield coordinate_system(int(code)), (rows["epsg"] == code).fill_null(False).to_numpy()


def put(rows: pl.DataFrame, chosen: BoolArray, columns: dict[str, FloatArray]) -> pl.DataFrame:
    """With these values in the `chosen` rows."""
    changed = []
    for name, values in columns.items():
        whole = numbers(rows, name).copy()
        whole[chosen] = values
        changed.append(pl.Series(name, whole, nan_to_null=True))
    return rows.with_columns(changed)


def turned(covariance: FloatArray, axes: FloatArray) -> FloatArray:
    """Covariances on a system's `axes`, onto east, north and up. What is not stated stays NaN."""
    unstated = np.isnan(np.diagonal(covariance, axis1=1, axis2=2))
    # A variance that is turned together with a missing one would lose a part of itself.
    whole = ~((np.abs(axes) > 1e-12) & unstated[:, None, :] & ~unstated[:, :, None]).any(axis=(1, 2))
    found = propagate(axes, np.nan_to_num(covariance))
    found[unstated[:, :, None] & np.eye(3, dtype=bool)] = np.nan
    return np.where(np.reshape(whole, (-1, 1, 1)), found, covariance)


def _on_true_axes(
    rows: pl.DataFrame, chosen: BoolArray, system: CoordinateSystem, places: FloatArray
) -> pl.DataFrame:
    names = set(rows.columns)
    if system.sort == "geographic" or not names & {"sigma_east", "cov_ee", "orientation", "v_east"}:
        return rows
    axes, own, columns = system.axes(places), rows.filter(chosen), {}
    if names & {"sigma_east", "cov_ee"}:
        matrices = turned(position_covariances(own), axes)
        size = 2 if np.isnan(matrices[:, 2, 2]).all() else 3
        for row, column in zip(*np.triu_indices(size), strict=True):
            stated = ~np.isnan(matrices[:, row, row] + matrices[:, column, column])
            columns[f"cov_{'enu'[row]}{'enu'[column]}"] = np.where(stated, matrices[:, row, column], np.nan)
    if "orientation" in names and system.sort == "projected":
        angle = np.radians(numbers(own, "orientation"))
        along = apply(axes[:, :2, :2], np.column_stack([np.sin(angle), np.cos(angle)]))
        columns["orientation"] = np.degrees(np.arctan2(*along.T)) % 180
    if "v_east" in names:
        size = 3 if system.sort == "geocentric" else 2
        moving = [f"v_{axis}" for axis in _AXES[:size]]
        velocity = apply(axes[:, :size, :size], np.column_stack([numbers(own, name) for name in moving]))
        columns |= dict(zip(moving, velocity.T, strict=True))
    return put(rows, chosen, columns)


def _in_own_units(values: FloatArray, unit: str | None, system: CoordinateSystem) -> FloatArray:
    """The reader has brought a stated unit to metres. "ft" is the system's own foot, if it has one."""
    if unit is None or system.sort == "geographic":
        return values
    stated = UNITS["length"][unit]
    return values / (stated if abs(stated / system.scale - 1) < 1e-4 else system.scale)


def checked_places(
    system: CoordinateSystem, points: FloatArray, whose: pl.Series
) -> tuple[FloatArray, list[Notice]]:
    """Refuse points that cannot be in this system, and warn of those outside its area.

    `whose` has each one's line, or its name.
    """
    places = system.places(points)
    outside = system.outside(places)
    if system.sort == "geocentric":
        outside[~(places[:, 2] > _DEEPEST)] = np.inf
    if outside.max() <= NEAR:
        return places, []
    first = int(np.argmax(outside > (_FAR if outside.max() > _FAR else NEAR)))
    shown = ", ".join(f"{each:.10g}" for each in points[first, : 2 + (system.sort == "geocentric")])
    subject = f"{f'line {whose[first]}' if whose.dtype.is_integer() else whose[first]}: ({shown})"
    advice = "Check the code and the unit"
    if system.sort == "geocentric":
        advice = "It takes x, y and z from the Earth's centre, in metres unless the headers name a unit"
    elif system.outside(system.places(points[[first]][:, [1, 0, 2]]))[0] <= NEAR:
        advice = "It would lie inside with east and north swapped; if they are, rename or map their columns"
    if outside.max() > _FAR:
        raise InputError(f"{subject} lies far outside the area of {system}. {advice}")
    lat, lon = np.degrees(places[first, :2])
    message = (
        f"{counted(int((outside > NEAR).sum()), 'position')} outside the area of {system}, the first at "
        f"{subject}, which is latitude {lat:.2f}, longitude {lon:.2f}. {advice}."
    )
    return places, [Notice("outside_projection", message)]


def _x_and_y(system: CoordinateSystem, points: FloatArray) -> tuple[bool, list[Notice]]:
    """Whether x is the northing. It is to this system's surveyors, and is not to mapping programs."""
    middle = np.median(np.nan_to_num(points), axis=0)
    as_east, as_north = system.outside(system.places(np.array([middle, middle[[1, 0, 2]]])))
    if as_north > NEAR or (as_east == 0 and as_north > 0):
        return False, []
    if as_east > as_north:
        message = f"X was read as the northing and Y as the easting, as {system} defines them."
        return True, [Notice("column_guessed", message)]
    message = (
        f"X was read as the easting, as mapping programs write it, but {system} calls the northing X, and "
        "either fits its area. Name or map the columns east and north."
    )
    return False, [Notice("maybe_swapped", message)]


def with_places(
    rows: pl.DataFrame, written: Written, whose: pl.Series, prefixes: Sequence[str] = ("", "sensor_")
) -> tuple[pl.DataFrame, list[Notice]]:
    """Give `lat` and `lon` to each position, or sensor's position, that has only an `epsg`, east and north.

    A row that has them already is left as it is, so a table may be read again.
    """
    notes: list[Notice] = []
    for prefix in prefixes:
        names = [prefix + axis for axis in _AXES]
        if names[0] not in rows.columns or names[1] not in rows.columns:
            continue
        lacking = ~np.isnan(numbers(rows, names[0]) + numbers(rows, names[1]))
        lacking &= np.isnan(numbers(rows, f"{prefix}lat"))
        if (bare := lacking & rows["epsg"].is_null().to_numpy()).any():
            raise InputError(f"line {whose.filter(bare)[0]}: it has no epsg, and other rows have several")
        zero = lacking & (numbers(rows, names[0]) == 0) & (numbers(rows, names[1]) == 0)
        for system, own in systems_in(rows):
            if (
                (own & zero).any()
                and (lacking & ~zero).any()
                and not written.of_sensors
                and _zero_is_nowhere(system)
            ):
                rows = put(
                    rows,
                    own & zero,
                    {name: np.nan * own[own & zero] for name in names if name in rows.columns},
                )
                own = own & ~zero
            if (chosen := own & lacking).any():
                rows, found = _placed(rows, chosen, prefix, system, written, whose.filter(chosen))
                notes += [each for each in found if each.code not in {note.code for note in notes}]
    return rows, notes


def _zero_is_nowhere(system: CoordinateSystem) -> bool:
    """Receivers write zeros for no fix."""
    return system.sort == "geocentric" or bool(system.outside(system.places(np.zeros((1, 3))))[0] > 0)


def _placed(
    rows: pl.DataFrame,
    chosen: BoolArray,
    prefix: str,
    system: CoordinateSystem,
    written: Written,
    whose: pl.Series,
) -> tuple[pl.DataFrame, list[Notice]]:
    east, north, up, height = (prefix + name for name in (*_AXES, "height"))
    points = np.column_stack(
        [
            _in_own_units(numbers(rows, name)[chosen], written.units.get(name), system)
            for name in (east, north)
        ]
        + [first_given(numbers(rows, up), numbers(rows, height))[chosen]]
    )
    notes: list[Notice] = []
    if written.lettered and system.x_is_north:
        swapped, notes = _x_and_y(system, points)
        if swapped:
            points = points[:, [1, 0, 2]]
            others = {} if prefix else {"sigma_east": "sigma_north", "cov_ee": "cov_nn", "cov_eu": "cov_nu"}
            others |= {} if prefix else {"v_east": "v_north"}
            others |= {other: one for one, other in others.items()}
            rows = put(
                rows, chosen, {a: numbers(rows, b)[chosen] for a, b in others.items() if b in rows.columns}
            )
    places, outside = checked_places(system, points, whose)
    columns = {f"{prefix}lat": np.degrees(places[:, 0]), f"{prefix}lon": np.degrees(places[:, 1])}
    if system.sort == "projected":
        columns |= {east: points[:, 0], north: points[:, 1]}
    else:
        columns |= dict.fromkeys([east, north], np.full(len(points), np.nan))
    unitless = [name for name in (up, height) if name in rows.columns and name not in written.units]
    if system.sort == "geocentric":
        columns |= {height: places[:, 2], up: np.full(len(points), np.nan)}
    elif system.up_scale:
        columns |= {name: numbers(rows, name)[chosen] * system.up_scale for name in unitless}
    rows = put(rows, chosen, columns)
    rows = rows.drop(name for name in (east, north, up) if name in rows.columns and not rows[name].count())
    return rows if prefix or written.of_sensors else _on_true_axes(
        rows, chosen, system, places
    ), notes + outside


def on_wgs84(rows: pl.DataFrame) -> tuple[pl.DataFrame, list[Notice]]:
    """Shift latitudes and longitudes that are on another datum."""
    notes: list[Notice] = []
    for system, own in systems_in(rows):
        for prefix in ("", "sensor_") if system.sort == "geographic" and system.code != 4326 else ():
            lat, lon = numbers(rows, f"{prefix}lat"), numbers(rows, f"{prefix}lon")
            if (chosen := own & ~np.isnan(lat + lon)).any():
                points = np.column_stack([lon, lat, 0 * lat])[chosen] / system.scale
                places, outside = checked_places(system, points, rows["line"].filter(chosen))
                shifted = dict(zip((f"{prefix}lat", f"{prefix}lon"), np.degrees(places.T), strict=False))
                rows, notes = put(rows, chosen, shifted), outside or notes
    return rows, notes


def lengths_beside_feet(rows: pl.DataFrame, written: Written) -> list[Notice]:
    """Beside coordinates in feet, a height or range with no unit is likely to be in feet too."""
    for system, _ in systems_in(rows):
        names = ["range", *([] if system.up_scale else ["up", "height", "sensor_up", "sensor_height"])]
        names = [name for name in names if name in rows.columns and name not in written.units]
        if names and system.sort == "projected" and abs(system.scale / FOOT - 1) < 1e-4:
            message = (
                f"{system} is in feet, but {quoted(names[0])} names no unit and was read in metres. Name or "
                f"map the unit, as in {names[0]}_ft; {names[0]}_m ends this warning."
            )
            return [Notice("maybe_feet", message)]
    return []

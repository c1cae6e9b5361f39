"""A table's coordinates and angles, once its cells are numbers."""

import polars as pl

from estimation.core.geometry.projections import code_of
from estimation.files.coordinates.directions import with_equinox, with_norths, without_zenith
from estimation.files.coordinates.projected import (
    Written,
    lengths_beside_feet,
    on_wgs84,
    systems_in,
    with_places,
)
from estimation.files.coordinates.zones import read_codes
from estimation.files.grid import Grid, Reading
from estimation.files.headers import Role, header_words
from estimation.files.messages import Notice

_EARTH_CENTRED = 4978


def settled(
    rows: pl.DataFrame, grid: Grid, roles: dict[int, Role], reading: Reading, epoch: int | None
) -> tuple[pl.DataFrame, list[Notice]]:
    at = {role.name: index for index, role in roles.items()}
    units = {role.name: role.unit for role in roles.values() if role.unit}
    if reading.mapping.position_of == "sensor" and "sensor_lat" in reading.known and "lat" in at:
        # These came as pairs in one column.
        rows = rows.rename({"lat": "sensor_lat", "lon": "sensor_lon"})
    rows, zenith = without_zenith(rows, units.get("zenith"))
    rows, north = with_norths(rows, grid, at, reading, epoch)
    rows = with_equinox(rows, grid, at, reading, units.get("ra"), epoch)
    rows, system = _in_system(rows, grid, at, units, reading)
    return rows, [*zenith, *north, *system]


def _in_system(
    rows: pl.DataFrame, grid: Grid, at: dict[str, int], units: dict[str, str], reading: Reading
) -> tuple[pl.DataFrame, list[Notice]]:
    notes: list[Notice] = []
    if reading.mapping.crs:
        rows = rows.with_columns(epsg=pl.lit(code_of(reading.mapping.crs), pl.Int64))
    elif "epsg" in at:
        codes, notes = read_codes(rows, grid, at["epsg"])
        rows = rows.drop("epsg") if codes is None else rows.with_columns(codes)
    elif (
        {"east", "up"} <= at.keys()
        and all("ecef" in grid.headers[at[name]].lower() for name in ("east", "up"))
        and grid.headers[at["east"]] not in reading.mapping.columns
    ):
        rows = rows.with_columns(epsg=pl.lit(_EARTH_CENTRED, pl.Int64))
    if "epsg" not in rows.columns:
        return rows, notes
    headers = [grid.headers[at[name]] for name in ("east", "sensor_east") if name in at]
    words = [header_words(reading.mapping.columns.get(header) or header) for header in headers]
    written = Written(units, any("x" in each for each in words), "time" not in reading.known)
    geodetic = bool({"lat", "sensor_lat"} & set(rows.columns))
    rows, shifted = on_wgs84(rows)
    rows, placed = with_places(rows, written, rows["line"])
    notes += [*shifted, *placed, *([] if geodetic else lengths_beside_feet(rows, written))]
    if written.of_sensors:
        return _as_sites(rows), notes
    # Latitudes are on WGS 84 by now, and must not be shifted again if these rows are read again.
    for system, _ in systems_in(rows):
        placed_now = {"lat", "sensor_lat"} & set(rows.columns) and system.code != 4326
        if system.sort == "geographic" and (geodetic or placed_now):
            rows = rows.with_columns(pl.col("epsg").replace(system.code, None))
    return rows if rows["epsg"].count() else rows.drop("epsg"), notes


def _as_sites(rows: pl.DataFrame) -> pl.DataFrame:
    """A site keeps its projected east and north, and any other becomes a plain lat and lon."""
    codes = [system.code for system, _ in systems_in(rows) if system.sort == "projected"]
    rows = rows.with_columns(pl.when(pl.col("epsg").is_in(codes)).then("epsg"))
    if {"lat", "lon", "east"} <= set(rows.columns):
        return rows.with_columns(
            pl.when(pl.col("east").is_null() | pl.col("epsg").is_null()).then(pl.col("lat", "lon"))
        )
    return rows

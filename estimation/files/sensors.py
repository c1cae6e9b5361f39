"""What is known of a sensor, declared once for files, forms and REST."""

from typing import Annotated, Any, Self

import numpy as np
import polars as pl
from pydantic import Field, StringConstraints, field_validator, model_validator

from estimation.core.arrays import FloatArray
from estimation.core.geometry.projections import coordinate_system
from estimation.files.columns import OBSERVATION_COLUMNS, SENSOR_COLUMNS, UNIT_SYMBOLS
from estimation.files.covariances import covariance_faults
from estimation.files.declaration import Declaration
from estimation.files.formats import parts_of
from estimation.files.grid import Grid, Reading
from estimation.files.limits import MAX_LABEL, MAX_SENSORS
from estimation.files.mapping import AS_IT_COMES, Mapping, epsg_code
from estimation.files.messages import InputError, Notice, quoted
from estimation.files.table import only_grid, read_table, roles_of, the_header


def check_place(thing: Any, what: str) -> None:
    for one, other in [("east", "north"), ("lat", "lon")]:
        if (getattr(thing, one) is None) != (getattr(thing, other) is None):
            raise ValueError(f"{one} and {other} go together, and one is missing")
    if thing.east is not None and thing.lat is not None:
        raise ValueError(f"give {what} as east and north or as lat and lon, not both")


def number_field(name: str, title: str, description: str, group: str = "") -> Any:
    """An optional number with the unit and limits of the column `name`."""
    column = SENSOR_COLUMNS.get(name) or OBSERVATION_COLUMNS[name]
    least: dict[str, Any] = {"gt": 0} if column.positive else {"ge": column.least}
    extra: dict[str, Any] = {"unit": UNIT_SYMBOLS[column.dimension], "group": group}
    return Field(None, title=title, description=description, le=column.most, json_schema_extra=extra, **least)


class Origin(Declaration):
    """The place where a scenario's east, north and up are zero."""

    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=360)
    height: float = Field(0.0, ge=-1e5, le=1e8)


_SITE, _POLAR, _POSITION = "Site", "Range and angle errors", "Position errors"
_COMMON, _MATRIX = "Error of the sensor's own position", "Position errors as a covariance"
_WANDER, _OFFSETS = "Errors that wander", "Known biases, as measured − true"


def _offset(name: str, title: str, description: str) -> Any:
    return number_field(f"offset_{name}", title, description, _OFFSETS)


def _offset_error(name: str, title: str) -> Any:
    return number_field(f"sigma_offset_{name}", f"Error of the {title}", "One standard deviation.", _OFFSETS)


class SensorSpec(Declaration):
    """A sensor's site and default errors, in metres and degrees."""

    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_LABEL)] = (
        Field(title="Name", description="Exactly as in the sensor column of your observations.")
    )
    type: Annotated[str, StringConstraints(strip_whitespace=True, max_length=MAX_LABEL)] | None = Field(
        None,
        title="Type",
        description="Such as gnss, ais or adsb. It supplies a typical slow error where none is stated.",
    )
    east: float | None = number_field("east", "East", "Of the origin. Blank if each row says.", _SITE)
    north: float | None = number_field("north", "North", "Of the origin.", _SITE)
    up: float | None = number_field("up", "Up", "Above the origin; 0 if blank.", _SITE)
    lat: float | None = number_field("lat", "Latitude", "WGS 84, in place of east and north.", _SITE)
    lon: float | None = number_field("lon", "Longitude", "WGS 84, east positive.", _SITE)
    height: float | None = number_field("height", "Height", "Above the ellipsoid; 0 if blank.", _SITE)
    epsg: int | None = Field(
        None,
        title="EPSG code",
        description="If east and north are in a projection, such as 32633.",
        json_schema_extra={"group": _SITE},
    )
    sigma_range: float | None = number_field("sigma_range", "Range", "One standard deviation.", _POLAR)
    sigma_azimuth: float | None = number_field("sigma_azimuth", "Azimuth", "One standard deviation.", _POLAR)
    sigma_elevation: float | None = number_field(
        "sigma_elevation", "Elevation", "One standard deviation.", _POLAR
    )
    corr_azimuth_elevation: float | None = number_field(
        "corr_azimuth_elevation", "Correlation", "Of azimuth with elevation, between −1 and 1.", _POLAR
    )
    sigma_range_rate: float | None = number_field(
        "sigma_range_rate", "Range rate", "One standard deviation.", _POLAR
    )
    sigma_ra: float | None = number_field("sigma_ra", "Right ascension", "As an arc on the sky.", _POLAR)
    sigma_dec: float | None = number_field("sigma_dec", "Dec", "One standard deviation.", _POLAR)
    sigma: float | None = number_field("sigma", "Each axis", "One standard deviation.", _POSITION)
    sigma_east: float | None = number_field("sigma_east", "East", "Where the axes differ.", _POSITION)
    sigma_north: float | None = number_field("sigma_north", "North", "Where the axes differ.", _POSITION)
    sigma_up: float | None = number_field("sigma_up", "Up", "Also the error of a reported height.", _POSITION)
    sigma_site: float | None = number_field(
        "sigma_site", "Each axis", "Shared by all its observations.", _COMMON
    )
    sigma_site_east: float | None = number_field("sigma_site_east", "East", "Where the axes differ.", _COMMON)
    sigma_site_north: float | None = number_field(
        "sigma_site_north", "North", "Where the axes differ.", _COMMON
    )
    corr_site: float | None = number_field("corr_site", "Correlation", "Of east with north.", _COMMON)
    cov_ee: float | None = number_field("cov_ee", "East", "Variance.", _MATRIX)
    cov_nn: float | None = number_field("cov_nn", "North", "Variance.", _MATRIX)
    cov_uu: float | None = number_field("cov_uu", "Up", "Variance.", _MATRIX)
    cov_en: float | None = number_field("cov_en", "East with north", "Covariance; 0 if blank.", _MATRIX)
    cov_eu: float | None = number_field("cov_eu", "East with up", "Covariance; 0 if blank.", _MATRIX)
    cov_nu: float | None = number_field("cov_nu", "North with up", "Covariance; 0 if blank.", _MATRIX)
    correlated_share: float | None = number_field(
        "correlated_share", "Share", "Of the errors' variance, from 0 to 1. Blank to learn it.", _WANDER
    )
    correlation_time: float | None = number_field(
        "correlation_time", "Time", "Over which the correlation falls to 37%. Blank to learn it.", _WANDER
    )
    offset_time: float | None = _offset("time", "Delay", "How late its time stamps are.")
    sigma_offset_time: float | None = _offset_error("time", "delay")
    offset_range: float | None = _offset("range", "Range", "Every analysis removes these.")
    sigma_offset_range: float | None = _offset_error("range", "range")
    offset_azimuth: float | None = _offset("azimuth", "Azimuth", "Clockwise.")
    sigma_offset_azimuth: float | None = _offset_error("azimuth", "azimuth")
    offset_elevation: float | None = _offset("elevation", "Elevation", "Upwards.")
    sigma_offset_elevation: float | None = _offset_error("elevation", "elevation")
    offset_range_gain: float | None = _offset("range_gain", "Range gain", "0.001 is 1 m in each km.")
    sigma_offset_range_gain: float | None = _offset_error("range_gain", "range gain")

    @field_validator("epsg", mode="before")
    @classmethod
    def _projection(cls, given: Any) -> int | None:
        system = None if given is None else coordinate_system(epsg_code(given))
        if system and system.sort != "projected":
            raise ValueError(f"{system} is no projection; give the site by lat and lon")
        return system.code if system else None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        check_place(self, "the site")
        # A table for each sensor is slow, so only those that could fail get one.
        if self.cov_en or self.cov_eu or self.cov_nu or abs(self.corr_azimuth_elevation or 0) > 0.99:
            for faulty, problem in covariance_faults(pl.DataFrame([self.values])):
                if faulty.any():
                    raise ValueError(problem)
        return self

    @property
    def values(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, include=_VALUES)

    @property
    def declared(self) -> dict[str, Any]:
        return {"name": self.name, **self.values}

    @property
    def site_covariance(self) -> FloatArray:
        """The horizontal error that all of this sensor's observations share."""
        east, north = (
            (self.sigma_site or 0.0) if sigma is None else sigma
            for sigma in (self.sigma_site_east, self.sigma_site_north)
        )
        cross = (self.corr_site or 0.0) * east * north
        return np.array([[east**2, cross], [cross, north**2]])


_VALUES = set(SensorSpec.model_fields) - {"name"}
UNNAMED_SENSOR = "sensor"


def sensors_table(sensors: list[SensorSpec]) -> pl.DataFrame:
    """As a sensors file, with the columns that any of them has."""
    rows = [{"sensor": each.name, **each.values} for each in sensors]
    given = {name for row in rows for name in row}
    names = ["sensor", *filter(given.__contains__, SensorSpec.model_fields)]
    others = {"sensor": pl.String, "type": pl.String, "epsg": pl.Int64}
    return pl.DataFrame(rows, {name: others.get(name, pl.Float64) for name in names})


def read_sensors(content: bytes, mapping: Mapping = AS_IT_COMES) -> tuple[list[SensorSpec], list[Notice]]:
    reading = Reading(SENSOR_COLUMNS, mapping)
    return sensors_of(only_grid(parts_of(content, reading)), reading)


def sensors_of(grid: Grid, reading: Reading) -> tuple[list[SensorSpec], list[Notice]]:
    roles = roles_of(grid, reading)
    if not roles:
        raise InputError(
            f"no column is one that a sensor has, such as sensor, lat or sigma. {the_header(grid)}"
        )
    if grid.cells.height > MAX_SENSORS:
        raise InputError(
            f"the file has more than the limit of {MAX_SENSORS:,} sensors; are these observations?"
        )
    table = read_table(grid, roles, reading)
    rows = table.rows
    if "sensor" not in rows.columns and rows.height > 1:
        raise InputError(f"there is no sensor column. {the_header(grid)}")
    sensors: dict[str, SensorSpec] = {}
    for row in rows.iter_rows(named=True):
        line, name = row.pop("line"), row.pop("sensor", UNNAMED_SENSOR)
        if name is None:
            raise InputError(f"line {line}: the sensor has no name")
        try:
            sensor = SensorSpec.checked({"name": name, **row})
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        if sensors.setdefault(sensor.name, sensor) != sensor:
            raise InputError(f"line {line}: sensor {quoted(name)} is listed twice, with different values")
    return list(sensors.values()), table.warnings

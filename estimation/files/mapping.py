"""What a user says of a file where its reader would have to guess."""

import codecs
import datetime
import hashlib
import json
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import polars as pl
from pydantic import BeforeValidator, Field, StringConstraints, field_validator

from estimation.core.geometry.projections import code_of, coordinate_system
from estimation.files.columns import Column
from estimation.files.coordinates.names import EQUINOXES
from estimation.files.declaration import Declaration
from estimation.files.limits import MAX_COLUMNS, MAX_FILES, MAX_LABEL
from estimation.files.messages import InputError, quoted

# As a time zone, the scale that has no leap seconds.
GPS_TIME = "GPS"


def epsg_code(given: Any) -> int:
    if (code := code_of(given)) is None:
        raise ValueError(f"{quoted(given)} is no EPSG code; write one like 32633 or EPSG:32633")
    return coordinate_system(code).code


Crs = Annotated[
    str | None, BeforeValidator(lambda given: None if given in (None, "") else f"EPSG:{epsg_code(given)}")
]


class Mapping(Declaration):
    """Every part is optional."""

    columns: dict[str, str | None] = Field(
        {},
        max_length=MAX_COLUMNS,
        title="Columns",
        description="For a header, the column that it is, as in range or range_km; or null to ignore it.",
        json_schema_extra={"hidden": True},
    )
    header: list[Annotated[str, StringConstraints(strip_whitespace=True, max_length=200)] | None] = Field(
        [],
        max_length=MAX_COLUMNS,
        title="Column names",
        description="Of a file with no header, in order. A blank passes one over: time, , azimuth.",
    )
    sensors: dict[str, str] = Field(
        {},
        max_length=MAX_FILES,
        title="Sensors",
        description="For a file with no sensor column, by its name: whose it is.",
        json_schema_extra={"hidden": True},
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, title="Order of dates", description="Day, month and year, for dates such as 05/06/2021."
    )
    time_zone: str | None = Field(
        None,
        max_length=60,
        title="Time zone",
        description="Of times that name none, as in Europe/Oslo; or GPS, for GPS time. Blank is UTC.",
    )
    date: str | None = Field(
        None,
        title="Date",
        description="Of times that have none, as in 2021-05-05. They count from its midnight.",
    )
    decimal: Literal[".", ","] | None = Field(
        None, title="Decimal mark", description="The other one may then group thousands."
    )
    encoding: str | None = Field(
        None, max_length=40, title="Encoding", description="Such as cp1250, if labels come out wrong."
    )
    sheet: str | None = Field(
        None, max_length=200, title="Sheet", description="Of a workbook with several tables."
    )
    crs: Crs = Field(
        None, title="Coordinate system", description="The EPSG code of east and north, such as 32633."
    )
    north: Literal["true", "grid", "magnetic"] | None = Field(
        None, title="North", description="Which one azimuths and a sensor's heading are measured from."
    )
    declination: float | None = Field(
        None,
        ge=-180,
        le=180,
        title="Declination",
        description="Degrees east, to add to magnetic azimuths. Blank takes a column, or the magnetic model.",
    )
    equinox: Literal["J2000", "date"] | None = Field(None, title="Equinox", description="Of RA and Dec.")
    position_of: Literal["target", "sensor"] | None = Field(
        None, title="Position of", description="Whose place the position columns give."
    )

    @field_validator("north", "equinox", mode="before")
    @classmethod
    def _spelling(cls, given: Any) -> Any:
        """JSON's own true will do for true north, and ICRS for J2000."""
        word = str(given).lower().replace("of", "").strip(" _-").removesuffix(".0")
        return None if given is None else EQUINOXES.get(word, word)

    @field_validator("encoding")
    @classmethod
    def _text_encoding(cls, name: str | None) -> str | None:
        try:
            # Some codecs are no character sets, and expand their input or take very long over it.
            known = name is None or codecs.lookup(name).name.startswith(
                ("utf", "cp", "iso", "mac", "koi", "gb", "big5", "euc", "shift", "ascii")
            )
        except (LookupError, ValueError):
            known = False
        if not known:
            raise ValueError(f"{quoted(name)} is no character encoding; try utf-8, cp1250, cp1251 or cp1252")
        return name

    @field_validator("date")
    @classmethod
    def _day(cls, text: str | None) -> str | None:
        try:
            return text and datetime.date.fromisoformat(text.strip()).isoformat()
        except ValueError:
            raise ValueError(f"{quoted(text)} is no date; write one like 2021-05-05") from None

    @field_validator("time_zone")
    @classmethod
    def _zone(cls, name: str | None) -> str | None:
        try:
            pl.Series([0], dtype=pl.Datetime).dt.replace_time_zone(None if name == GPS_TIME else name)
        except pl.exceptions.PolarsError:
            raise ValueError(
                f"{quoted(name)} is no time zone; write one like Europe/Oslo or America/New_York"
            ) from None
        return name

    @field_validator("sensors")
    @classmethod
    def _labels(cls, names: dict[str, str]) -> dict[str, str]:
        if any(not 0 < len(name.strip()) <= MAX_LABEL for name in names.values()):
            raise ValueError(f"a sensor's name needs 1 to {MAX_LABEL} characters")
        return {file: name.strip() for file, name in names.items()}

    @classmethod
    def parsed(cls, given: Any, field: str = "mapping") -> Self:
        """Validate a mapping that is given as a dict or as JSON text."""
        try:
            values = json.loads(given) if isinstance(given, str | bytes) else given
        except (ValueError, RecursionError):
            values = None
        if not isinstance(values, dict):
            raise InputError('must be a JSON object, such as {"columns": {"Dist": "range_km"}}', field=field)
        try:
            return cls.checked(values)
        except InputError as error:
            raise InputError(str(error), field=field) from None

    @property
    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True)


AS_IT_COMES = Mapping()


def signature(headers: Iterable[str], known: dict[str, Column]) -> str:
    """Hash the set of headers, to recognise a file whose mapping is remembered."""
    return hashlib.sha256(json.dumps(["time" in known, sorted(set(headers))]).encode()).hexdigest()

"""The parameters that all kinds with data share.

A field's `json_schema_extra` guides the form: `unit`, `group` (a folded section), `choices_from`
(a column whose labels are offered) with any `more_choices`, `long` (a text of several lines), and `hidden`.
"""

from abc import abstractmethod
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, TypeAdapter, WithJsonSchema, field_validator

from estimation.core.geometry.projections import coordinate_system
from estimation.files.declaration import Declaration, as_label, as_list
from estimation.files.mapping import Crs, epsg_code
from estimation.files.times.clock import check_time

MORE = "More options"


Time = Annotated[
    int | float | str,
    BeforeValidator(check_time),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"type": "string"}]}),
]
Times = Annotated[list[Time], BeforeValidator(lambda value: as_list(value) or [])]
Label = Annotated[str, BeforeValidator(as_label)]
Labels = Annotated[list[Label] | None, BeforeValidator(as_list)]


def _along_and_across(value: Any) -> Any:
    listed = as_list(value)
    return listed * 2 if listed and len(listed) == 1 else listed


Density = Annotated[float, Field(ge=0, le=1e12)]
_Two = Annotated[list[Density], Field(min_length=2, max_length=2)]
Pair = Annotated[_Two | None, BeforeValidator(_along_and_across)]
# The same, but given back as one number where the two are alike.
OneOrPair = Annotated[
    Pair,
    PlainSerializer(lambda pair: pair[0] if pair and pair[0] == pair[1] else pair),
    WithJsonSchema(TypeAdapter(Density | _Two | None).json_schema()),
]


def unused_predict() -> Any:
    """For a kind that gives no positions over time. Selection warns if it is given all the same."""
    return Field(
        [], title="Predict at", description="Not used by this kind.", json_schema_extra={"hidden": True}
    )


def chance_field(default: float, title: str, description: str) -> Any:
    return Field(default, gt=0, lt=1, title=title, description=description, json_schema_extra={"group": MORE})


def process_noise_field(description: str) -> Any:
    extra: dict[str, Any] = {"unit": "m²/s³", "group": MORE}
    return Field(None, ge=0, le=1e12, title="Process noise", description=description, json_schema_extra=extra)


def pair_of_noises_field() -> Any:
    description = "How freely targets accelerate: one value, or along and across the path. Blank to tune it."
    extra: dict[str, Any] = {"unit": "m²/s³", "group": MORE}
    return Field(None, title="Process noise", description=description, json_schema_extra=extra)


class Params(Declaration):
    @property
    def needs_file(self) -> bool:
        return False

    @property
    def needs_scenario(self) -> bool:
        """Whether it reads a scenario's sensors and targets."""
        return False


class TypedIn(Declaration):
    """A form that stands in for a file, in the terms that suit a person."""

    @abstractmethod
    def to_params(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def from_params(cls, params: dict[str, Any] | None) -> dict[str, Any]:
        """The form's values for an earlier analysis, or for a first visit."""


class DataParams(Params):
    targets: Labels = Field(
        None,
        title="Targets",
        description="Choose none to use them all.",
        json_schema_extra={"choices_from": "target"},
    )
    sensors: Labels = Field(
        None,
        title="Sensors",
        description="Choose none to use them all.",
        json_schema_extra={"choices_from": "sensor"},
    )
    start: Time | None = Field(
        None,
        title="Start",
        description="The first time to use; blank for the file's first.",
        json_schema_extra={"unit": "time"},
    )
    end: Time | None = Field(
        None,
        title="End",
        description="The last time to use; blank for the file's last.",
        json_schema_extra={"unit": "time"},
    )
    predict: Times = Field(
        [],
        max_length=10_000,
        title="Predict at",
        description="More times, inside or beyond the data, separated by commas.",
        json_schema_extra={"unit": "time"},
    )
    confidence: float = chance_field(
        0.95, "Confidence", "The chance that an ellipse or interval holds the truth, between 0 and 1."
    )
    outliers: Literal["reject", "keep"] = Field(
        "reject",
        title="Outliers",
        description="Rejected rows are listed in the result.",
        json_schema_extra={"group": MORE},
    )
    crs: Crs = Field(
        None,
        title="Projection of the results",
        description="An EPSG code, such as 32633, for their east and north. Blank for the input's, if any.",
        json_schema_extra={"group": MORE},
    )

    @field_validator("crs")
    @classmethod
    def _projection(cls, crs: str | None) -> str | None:
        if crs and (system := coordinate_system(epsg_code(crs))).sort != "projected":
            raise ValueError(
                f"{system} is no projection; leave it blank, since results have lat and lon anyway"
            )
        return crs

    @property
    def needs_file(self) -> bool:
        return True

    def named_times(self) -> list[tuple[str, float | str]]:
        """Each time that must suit the file's clock, with its field. A kind adds its own."""
        return [("predict", time) for time in self.predict]

    def named_sensors(self) -> list[tuple[str, str]]:
        """Each sensor that a kind's own fields name, and that must be among the chosen rows."""
        return []


class SeriesParams(DataParams):
    correlation: Literal["auto", "none"] = Field(
        "auto",
        title="Correlation in time",
        description="auto allows for errors that wander, as a sensor states or its rows show. none takes "
        "every row's error as independent.",
        json_schema_extra={"group": MORE},
    )

from typing import Any, Literal, Self

from pydantic import Field, create_model, model_validator

from estimation.figures.risk import alpha_field
from estimation.files.sensors import number_field
from estimation.kinds.shared.params import MORE, DataParams, Times, TypedIn, unused_predict

_HIDDEN: dict[str, Any] = {"hidden": True}


def _density_field(description: str) -> Any:
    return Field(
        None,
        ge=0,
        le=1e30,
        title="Density",
        description=description,
        json_schema_extra={"unit": "objects per km²"},
    )


class AssociationParams(DataParams):
    """Test or find pairs among the reports of two sensors."""

    match: Literal["best", "labels"] = Field(
        "best",
        title="Matching",
        description="best finds the pairs. labels tests the reports that share a target.",
    )
    alpha: float = alpha_field()
    density: float | None = _density_field(
        "It sets the risk of merging two objects. Blank to estimate it from the reports."
    )
    tolerance: float | None = Field(
        None,
        ge=0,
        le=1e9,
        title="Tolerance in time",
        description="Reports up to this far apart may pair. Blank is half the faster sensor's usual "
        "interval.",
        json_schema_extra={"unit": "s", "group": MORE},
    )
    speed: float = Field(
        10.0,
        ge=0,
        le=1e6,
        title="Typical speed",
        description="Widens the error of reports that are apart in time. About 10 for ships, 250 for "
        "airliners.",
        json_schema_extra={"unit": "m/s", "group": MORE},
    )
    reports: list[dict[str, float | str | None]] | None = Field(
        None,
        min_length=2,
        max_length=1000,
        title="Reports",
        description="In place of a file: rows with observation columns. Two need no time or sensor.",
        json_schema_extra=_HIDDEN,
    )
    predict: Times = unused_predict()
    outliers: Literal["reject", "keep"] = Field(
        "reject", title="Outliers", description="Not used by this kind.", json_schema_extra=_HIDDEN
    )

    @property
    def needs_file(self) -> bool:
        return self.reports is None

    @model_validator(mode="before")
    @classmethod
    def _two_reports_are_a_pair(cls, values: Any) -> Any:
        """Two typed reports are tested as a given pair, unless the user says otherwise."""
        reports = values.get("reports") if isinstance(values, dict) else None
        if isinstance(reports, list) and len(reports) == 2:
            return {"match": "labels", **values}
        return values


_SIDES = {"a": "First report", "b": "Second report"}
_COLUMNS = {
    "east": ("East", "Or give latitude and longitude."),
    "north": ("North", "From the same origin as the other report."),
    "sigma": ("Error on each axis", "One standard deviation. Or give an ellipse."),
    "semi_major": ("Semi-major axis", "Of the 95% ellipse."),
    "semi_minor": ("Semi-minor axis", "Of the 95% ellipse."),
    "orientation": ("Orientation", "Of the major axis, clockwise from north."),
    "lat": ("Latitude", "WGS 84, north positive."),
    "lon": ("Longitude", "WGS 84, east positive."),
}


class _TwoReports(TypedIn):
    density: float | None = _density_field(
        "How crowded the area is. Without it, the risk of merging two objects is unknown."
    )
    alpha: float = alpha_field()

    def _report(self, side: str) -> dict[str, float]:
        return {name: value for name in _COLUMNS if (value := getattr(self, f"{side}_{name}")) is not None}

    @model_validator(mode="after")
    def _whole(self) -> Self:
        places = [set(self._report(side)) & {"east", "north", "lat", "lon"} for side in _SIDES]
        if places[0] != places[1] or places[0] not in ({"east", "north"}, {"lat", "lon"}):
            raise ValueError("give both reports as east and north, or both as latitude and longitude")
        for side, title in _SIDES.items():
            if ("sigma" in self._report(side)) == ("semi_major" in self._report(side)):
                raise ValueError(f"{title}: give either its error on each axis or its ellipse")
        return self

    def to_params(self) -> dict[str, Any]:
        reports = [self._report(side) for side in _SIDES]
        return {"alpha": self.alpha, "density": self.density, "reports": reports}

    @classmethod
    def from_params(cls, params: dict[str, Any] | None) -> dict[str, Any]:
        reports = zip(_SIDES, (params or {}).get("reports") or [], strict=False)
        return (params or {}) | {
            f"{side}_{name}": value for side, report in reports for name, value in report.items()
        }


_FIELDS: dict[str, Any] = {
    f"{side}_{name}": (float | None, number_field(name, title, description, group))
    for side, group in _SIDES.items()
    for name, (title, description) in _COLUMNS.items()
}
TwoReports = create_model("TwoReports", __base__=_TwoReports, **_FIELDS)

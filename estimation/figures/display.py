"""Numbers for people: with their units, and with the digits that their uncertainty supports."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from estimation.core.geometry.projections import coordinate_system
from estimation.core.measurements.registry import EXTRA_NAMES
from estimation.files.columns import MEASURED, OBSERVATION_COLUMNS, UNIT_SYMBOLS, UNNAMED_TARGET
from estimation.files.declaration import Declaration
from estimation.files.export.tabular import to_rows
from estimation.files.plausibility.values import METRES_IN_A_DEGREE

Row = Mapping[str, Any]


def rounded(value: float, uncertainty: float | None = None) -> str:
    """Down to the second digit of `uncertainty`, or to four significant digits without one."""
    if not uncertainty or not math.isfinite(uncertainty):
        if value and not 1e-4 <= abs(value) < 1e9:
            return f"{value:.3g}".replace("-", "−")
        uncertainty = abs(value) / 100 or 10.0
    places = max(1 - math.floor(math.log10(abs(uncertainty))), 0)
    if places > 9:
        digits = math.floor(math.log10(max(abs(value), uncertainty))) + places + 1
        return f"{value:.{min(digits, 10)}g}".replace("-", "−")
    return f"{round(value, places) + 0.0:,.{places}f}".replace("-", "−").replace(",", "\u202f")


def subject(target: str) -> str:
    """A target at the start of a sentence."""
    return "The target" if target == UNNAMED_TARGET else target


def percent(fraction: float) -> str:
    return f"{100 * fraction:.10g}%"


def p_value_text(p_value: float) -> str:
    return "< 0.0001" if p_value < 1e-4 else f"{p_value:.2g}"


@dataclass(frozen=True)
class Shown:
    """How a page shows a column. `uncertainty` reads from a row what limits the digits."""

    title: str
    unit: str = ""
    uncertainty: Callable[[Row], float | None] = lambda row: None
    is_p_value: bool = False
    is_time: bool = False
    as_given: bool = False

    def text(self, value: Any, row: Row) -> str:
        if value is None:
            return "–"
        if isinstance(value, bool):
            return "yes" if value else "no"
        if not isinstance(value, float):
            return str(value)
        if self.is_p_value:
            return p_value_text(value)
        return f"{value:.12g}" if self.is_time or self.as_given else rounded(value, self.uncertainty(row))


def sigma_of(variance: str, unit: float = 1.0) -> Callable[[Row], float | None]:
    """The root of a variance column, in `unit` metres; a decimetre where the row has none."""
    return lambda row: (math.sqrt(row[variance]) if row.get(variance) else 0.1) / unit


def two_digits_of(name: str) -> Callable[[Row], float | None]:
    """For a figure that is itself an error, where two digits are all that mean anything."""
    return lambda row: row.get(name)


COMMON_COLUMNS = {
    **{
        name: Shown(name.capitalize().replace("_", " "), is_time=True)
        for name in ("time", "start", "end", "reference_time")
    },
    "line": Shown("Line"),
    "file": Shown("File"),
    "file_line": Shown("Line"),
    "target": Shown("Target"),
    "sensor": Shown("Sensor"),
    "reason": Shown("Reason"),
    "n": Shown("Rows"),
    "east": Shown("East", "m", sigma_of("cov_ee")),
    "north": Shown("North", "m", sigma_of("cov_nn")),
    "up": Shown("Up", "m", sigma_of("cov_uu")),
    "lat": Shown("Latitude", "°", sigma_of("cov_nn", METRES_IN_A_DEGREE)),
    "lon": Shown("Longitude", "°", sigma_of("cov_ee", METRES_IN_A_DEGREE)),
    "height": Shown("Height", "m", sigma_of("cov_uu")),
    "semi_major": Shown("Semi-major", "m", two_digits_of("semi_major")),
    "semi_minor": Shown("Semi-minor", "m", two_digits_of("semi_minor")),
    "supported_semi_major": Shown("Semi-major by the scatter", "m", two_digits_of("supported_semi_major")),
    "reach": Shown("With unseen acceleration", "m", two_digits_of("reach")),
    "up_margin": Shown("Height ±", "m", two_digits_of("up_margin")),
    "orientation": Shown("Orientation", "°", lambda row: 10),
    "extrapolated": Shown("Extrapolated"),
    "chi2": Shown("χ²", "", lambda row: 1),
    "dof": Shown("d.o.f."),
    "p_value": Shown("p of χ²", is_p_value=True),
    "shape_p_value": Shown("p of shape", is_p_value=True),
    "poor_fit": Shown("Poor fit"),
    "rejected": Shown("Rejected"),
    "distance": Shown("Distance", "σ", lambda row: 1),
    **{
        f"residual_{name}": Shown(
            f"{name.replace('_', ' ').capitalize()} residual",
            UNIT_SYMBOLS[OBSERVATION_COLUMNS[name].dimension],
            two_digits_of(f"residual_{name}"),
        )
        for name in MEASURED
    },
}


@dataclass(frozen=True)
class ShownTable:
    """Headers and cells, each with whether it is a number."""

    headers: list[tuple[Shown, bool]]
    rows: list[list[tuple[str, bool]]]
    names: list[str]

    @property
    def columns(self) -> list[tuple[str, Shown, bool]]:
        return [(name, *header) for name, header in zip(self.names, self.headers, strict=True)]


@dataclass(frozen=True)
class TableLayout:
    """The columns of a result table that a page shows. Downloads have them all.

    East, north and up give way to latitude and longitude, unless it `keeps_local`.
    """

    title: str
    description: str
    columns: str
    own: Mapping[str, Shown] = field(default_factory=dict)
    preview_rows: int = 10
    keeps_local: bool = False

    def show(self, table: pl.DataFrame) -> ShownTable:
        names = [name for name in self.columns.split() if name in table.columns]
        if "line" in names and "file_line" in table.columns:
            names[names.index("line") : names.index("line") + 1] = ["file", "file_line"]
        if table.height:
            names = [name for name in names if table[name].count()]
        projected = "epsg" in table.columns and table["epsg"].count() > 0
        if "lat" in names and not self.keeps_local and not projected:
            names = [name for name in names if name.removeprefix("mirror_") not in ("east", "north", "up")]
        known = {**COMMON_COLUMNS, **self.own}
        if projected:
            names = [name for name in names if not (name.endswith("up") and f"{name[:-2]}height" in names)]
            if (system := coordinate_system(int(table["epsg"].drop_nulls()[0]))).scale != 1:
                gridded = (
                    name for name in names if re.fullmatch(r"((mirror|true|sensor)_)?(east|north)", name)
                )
                known |= {name: replace(known[name], unit=system.unit) for name in gridded}
        headers = [
            replace(known[name], unit="s")
            if known[name].is_time and table.schema[name].is_float()
            else known[name]
            for name in names
        ]
        numeric = [table.schema[name].is_numeric() for name in names]
        rows = [
            [
                (shown.text(row[name], row), right)
                for name, shown, right in zip(names, headers, numeric, strict=True)
            ]
            for row in to_rows(table)
        ]
        return ShownTable(list(zip(headers, numeric, strict=True)), rows, names)


EXTRA_RESIDUALS = " ".join(f"residual_{name}" for name in EXTRA_NAMES)
LEFT_OUT = TableLayout("Rows left out", "Rows of the file that could not be used.", "line reason")


def parameter_text(value: Any) -> str:
    """A parameter as a person would type it."""
    if isinstance(value, dict):
        return f"({', '.join(f'{name} {parameter_text(item)}' for name, item in value.items())})"
    if isinstance(value, list):
        return ", ".join(parameter_text(item) for item in value)
    return f"{value:.15g}" if isinstance(value, float) and value.is_integer() else str(value)


def shown_parameters(declared: type[Declaration], params: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The title and value of each parameter that was set."""
    shown = []
    for name, schema in declared.model_json_schema()["properties"].items():
        value, unit = params.get(name), schema.get("unit", "time")
        if value not in (None, [], "") and not (schema.get("hidden") and value == schema.get("default")):
            with_unit = unit != "time" and not isinstance(value, str)
            text = ("yes" if value else "no") if isinstance(value, bool) else parameter_text(value)
            text = f"{value:.8g}" if schema.get("type") == "number" else text
            shown.append((schema["title"], text + f" {unit}" * with_unit))
    return shown

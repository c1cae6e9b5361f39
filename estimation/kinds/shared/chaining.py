"""A result's positions or corrected plots as the observations of the next analysis."""

import weakref
from collections.abc import Iterable

import polars as pl
import polars.selectors as cs

from estimation.files.columns import WANDER
from estimation.files.export.tabular import to_csv
from estimation.files.messages import Notice

# What a later fit to these positions cannot see for itself.
_INHERITED = {
    "poor_fit": "its model did not fit, so their errors may be larger than stated",
    "weak_geometry": "some have curved errors, which their covariances describe only roughly",
    "mirror_solution": "some may be the mirror images of the true positions",
    "shared_errors": "they share errors, so a fit that takes them as independent claims too much. Fit the "
    "angles themselves, if there are any, to avoid that",
    "correlated_errors": "their errors wander in time, so correlation=none would claim too much",
    "clocks_in_doubt": "its stations' clocks may differ, so they may share an error",
    "errors_estimated": "it had to estimate errors that were not stated",
    "not_separable": "it could not separate some biases, so they may share an error",
    "no_scatter": "their errors show only rounding",
}
# The warnings of each chainable table that this process has made and still holds, by its id.
_warnings_of: dict[int, list[Notice]] = {}


def _observed(positions: pl.DataFrame) -> pl.DataFrame:
    if "sensor" in positions.columns:
        # Corrected plots are observations already, and keep every column that they came with.
        return positions.drop("line", "rejected", strict=False)
    place = (
        ["lat", "lon", "height", "height_assumed", "epsg"]
        if "lat" in positions.columns
        else ["east", "north", "up"]
    )
    wander = cs.by_name(WANDER, require_all=False)
    return positions.select(
        "time", "target", cs.by_name(place, require_all=False), cs.starts_with("cov_"), wander
    )


def as_observations(positions: pl.DataFrame) -> bytes:
    return to_csv(_observed(positions))


def inherited(warnings: list[Notice]) -> list[Notice]:
    return [
        Notice(f"source_{code}", f"These rows come from an analysis, and {_INHERITED[code]}.")
        for code in dict.fromkeys(warning.code for warning in warnings)
        if code in _INHERITED
    ]


def remember(tables: Iterable[pl.DataFrame], warnings: list[Notice]) -> None:
    """Note where these tables came from, since a polars frame cannot carry that itself."""
    for table in tables:
        _warnings_of[id(table)] = warnings
        weakref.finalize(table, _warnings_of.pop, id(table), None)


def passed_on(table: pl.DataFrame, original: object) -> tuple[pl.DataFrame, list[Notice]]:
    """A frame's columns to read, and the warnings that it inherits. `original` is what the user gave.

    A filtered or converted copy of a result's table has only its flag columns to go by.
    """
    if id(original) in _warnings_of:
        return _observed(table), inherited(_warnings_of[id(original)])
    flags = table.select(cs.by_name(_INHERITED, require_all=False) & cs.boolean())
    codes = [flag.name for flag in flags if flag.any()]
    if (
        "mirror_east" in table.columns
        and table["mirror_east"].cast(pl.Float64, strict=False).is_finite().any()
    ):
        codes.append("mirror_solution")
    return table, inherited([Notice(code, "") for code in codes])

"""A result's positions or corrected plots as a file of observations, which is how one analysis
feeds another."""

import polars as pl
import polars.selectors as cs

from estimation.files.export.tabular import to_csv
from estimation.files.messages import Notice

# What a later fit to these positions cannot see for itself.
_INHERITED = {
    "poor_fit": "its model did not fit, so their errors may be larger than stated",
    "weak_geometry": "some have curved errors, which their covariances describe only roughly",
    "mirror_solution": "some may be the mirror images of the true positions",
    "shared_errors": "they share errors, so a fit that takes them as independent claims too much. Fit the "
    "angles themselves to avoid that",
    "errors_estimated": "it had to estimate errors that were not stated",
    "not_separable": "it could not separate some biases, so they may share an error",
    "no_scatter": "their errors show only rounding",
}


def as_observations(positions: pl.DataFrame) -> bytes:
    if "sensor" in positions.columns:
        # Corrected plots are observations already, and keep every column that they came with.
        return to_csv(positions.drop("line", "rejected"))
    place = (
        ["lat", "lon", "height", "height_assumed"] if "lat" in positions.columns else ["east", "north", "up"]
    )
    return to_csv(
        positions.select("time", "target", cs.by_name(place, require_all=False), cs.starts_with("cov_"))
    )


def inherited(warnings: list[Notice]) -> list[Notice]:
    return [
        Notice(f"source_{code}", f"These rows come from an analysis, and {_INHERITED[code]}.")
        for code in dict.fromkeys(warning.code for warning in warnings)
        if code in _INHERITED
    ]

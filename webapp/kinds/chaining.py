"""A result's positions as a file of observations, which is how one analysis feeds another."""

import polars as pl
import polars.selectors as cs

from webapp.tables.export import to_csv
from webapp.tables.messages import Notice

# What a later fit to these positions cannot see for itself.
_INHERITED = {
    "poor_fit": "some sightings did not fit, so their errors may be larger than stated",
    "weak_geometry": "some have curved errors, which their covariances describe only roughly",
    "shared_errors": "they share errors, so a fit that takes them as independent claims too much. Fit the "
    "angles themselves to avoid that",
    "errors_estimated": "their errors were estimated, though they are taken here as known",
    "no_scatter": "their errors show only rounding",
}


def as_observations(positions: pl.DataFrame) -> bytes:
    geodetic = "lat" in positions.columns
    place = ["lat", "lon", "height"] if geodetic else ["east", "north", "up"]
    rows = positions.select("time", "target", cs.by_name(place, require_all=False), cs.starts_with("cov_"))
    if geodetic:
        # A fix in the plane lies at an assumed height, which is no measurement.
        measured = pl.col("cov_uu").is_not_null() | pl.col("cov_ee").is_null()
        rows = (
            rows.with_columns(pl.when(measured).then("height"))
            if "cov_uu" in rows.columns
            else rows.drop("height")
        )
    return to_csv(rows)


def inherited(warnings: list[Notice]) -> list[Notice]:
    return [
        Notice(f"source_{code}", f"These positions come from an analysis, and {_INHERITED[code]}.")
        for code in dict.fromkeys(warning.code for warning in warnings)
        if code in _INHERITED
    ]

"""What a track result says in words, and how its tables are shown."""

from typing import Any

import polars as pl

from estimation.core.fitting.lack_of_fit import poor_fits
from estimation.core.fitting.pooling import ROWS_FOR_A_LINE
from estimation.figures.display import (
    EXTRA_RESIDUALS,
    LEFT_OUT,
    Row,
    Shown,
    TableLayout,
    percent,
    rounded,
    subject,
)
from estimation.figures.positions import Columns
from estimation.files.messages import Notice
from estimation.kinds.shared.warnings import Warnings

_MOST_IN_HEADLINE = 2
# With fewer rows and no stated errors, even a right-angle turn is taken for noise.
_ROWS_TO_SEE_A_TURN = 10


def _speed_margin(row: Row) -> float | None:
    return None if row["speed_high"] is None else (row["speed_high"] - row["speed_low"]) / 2


def _heading_margin(row: Row) -> float:
    return 10.0 if row["heading_low"] is None else (row["heading_high"] - row["heading_low"]) % 360 / 2


def _clause(row: Row) -> str:
    speed, low, high = (
        rounded(row[name] or 0.0, _speed_margin(row)) for name in ("speed", "speed_low", "speed_high")
    )
    heading, first, last = (
        rounded(row[name] or 0.0, _heading_margin(row)) for name in ("heading", "heading_low", "heading_high")
    )
    name = subject(row["target"])
    if row["poor_fit"]:
        rough = f"{rounded(row['speed'], row['speed'])} m/s towards {rounded(row['heading'] or 0.0, 10)}°"
        return f"{name} does not fit a steady course; on average it made about {rough}"
    if row["speed_high"] is None:
        towards = "" if row["heading"] is None else f" on heading {heading}°"
        return f"{name} moved at {speed} m/s{towards}, with unknown uncertainty"
    if row["heading_low"] is None:
        return f"{name} may be at rest: its speed is under {high} m/s and its heading is undetermined"
    return f"{name} moved at {speed} m/s ({low} to {high}) on heading {heading}° ({first}° to {last}°)"


def leading(tracks: pl.DataFrame) -> pl.DataFrame:
    """Tracks in the order of a reader's interest: sound fits first, and the best observed among them."""
    return tracks.sort("poor_fit", "n", descending=[False, True], maintain_order=True)


def headline(tracks: pl.DataFrame, confidence: float) -> str:
    sound, opening = tracks.filter(~pl.col("poor_fit")), ""
    if tracks.height > _MOST_IN_HEADLINE:
        if sound.is_empty():
            return f"None of the {tracks.height:,} targets fits a steady course."
        share = "All" if sound.height == tracks.height else f"{sound.height:,} of"
        opening = f"{share} {tracks.height:,} targets fit a steady course. Of those, the best observed: "
        tracks = sound = leading(sound).head(1)
    limits = f" Limits are at {percent(confidence)} confidence." if sound["speed_high"].count() else ""
    return opening + ". ".join(_clause(row) for row in tracks.iter_rows(named=True)) + "." + limits


def warnings(tables: dict[str, pl.DataFrame], per_track: Columns) -> list[Notice]:
    """`per_track` holds what the fits found beyond the columns of the tracks table."""
    tracks, found = tables["tracks"], Warnings()

    def where(*conditions: Any) -> pl.Series:
        return tracks.filter(*conditions)["target"]

    found.about(
        "poor_fit",
        where("poor_fit"),
        "A steady course does not describe TARGETS, so the ellipses and limits there cannot be trusted. "
        "A turn or a change of speed, errors larger than stated, or sensors that disagree beyond their site "
        "errors can each cause this. Look at the residuals, and try a shorter span or one sensor.",
    )
    found.about(
        "poor_height_fit",
        where(poor_fits(per_track["height_p_value"])),
        "A steady climb or descent does not describe TARGETS, so do not trust the heights there.",
    )
    found.about("unsolved", tables["unsolved"]["target"])
    known, estimated = pl.col("speed_high").is_not_null(), pl.col("errors_estimated")
    found.about("no_uncertainty", where(~known))
    blind = pl.col("shape_p_value").is_null() | (pl.col("n") < _ROWS_TO_SEE_A_TURN)
    found.about(
        "untested",
        where(known, pl.col("p_value").is_null(), blind),
        "There are too few rows of TARGETS to test whether the course was steady: a turn would pass unseen.",
    )
    circular = len(where(estimated, known, pl.col("n") < ROWS_FOR_A_LINE))
    assumption = f"With under {ROWS_FOR_A_LINE} rows, errors are taken to be circular." if circular else ""
    found.about("errors_estimated", where(estimated, known), also=assumption)
    found.about(
        "height_errors_estimated",
        where(per_track["height_errors_estimated"] & ~per_track["errors_estimated"]),
        "No height error was stated for TARGETS, so it was estimated from the residuals, where there "
        "are any.",
    )
    found.about("errors_pooled", where(per_track["errors_pooled"]))
    found.about("weak_geometry", where(per_track["nonlinear"]))
    found.about("no_scatter", where(per_track["no_scatter"]))
    found.of_outliers(tables["rejected"]["target"].to_list())
    found.about(
        "last_row_rejected",
        where(per_track["rejected_last"]),
        "The latest observation of TARGETS was rejected. If it was the start of a turn, predictions "
        "are wrong.",
    )
    return found


_RESIDUALS = (
    "target time sensor line residual_east residual_north residual_range residual_azimuth "
    f"{EXTRA_RESIDUALS} distance"
)
LAYOUTS = {
    "tracks": TableLayout(
        "Tracks",
        "The speed and heading limits hold together. Headings run clockwise from true north.",
        "target n speed speed_low speed_high heading heading_low heading_high v_up chi2 dof p_value "
        "shape_p_value poor_fit",
        {
            "speed": Shown("Speed", "m/s", _speed_margin),
            "speed_low": Shown("from", "m/s", _speed_margin),
            "speed_high": Shown("to", "m/s", _speed_margin),
            "heading": Shown("Heading", "°", _heading_margin),
            "heading_low": Shown("from", "°", _heading_margin),
            "heading_high": Shown("to", "°", _heading_margin),
            "v_up": Shown("Climb", "m/s", lambda row: row["sigma_v_up"] or 1),
        },
    ),
    "unsolved": TableLayout("Unsolved targets", "Targets that could not be fitted.", "target n reason"),
    "rejected": TableLayout("Rejected rows", "Outliers that the fit did not use.", _RESIDUALS),
    "positions": TableLayout(
        "Positions",
        "The fitted position and its ellipse, at each observed and requested time.",
        "target time east north up lat lon height semi_major semi_minor orientation extrapolated",
    ),
    "residuals": TableLayout(
        "Residuals",
        "Observed less fitted. The distance is in standard deviations, from the fit made without that row.",
        f"{_RESIDUALS} rejected",
    ),
    "left_out": LEFT_OUT,
}

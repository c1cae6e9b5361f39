"""What a track result says in words, and how its tables are shown."""

import polars as pl

from estimation.lack_of_fit import poor_fits
from estimation.track.noise import ROWS_FOR_SHAPE
from webapp.kinds.display import LEFT_OUT, Row, Shown, TableLayout, percent, rounded, subject
from webapp.kinds.positions import Columns
from webapp.tables.messages import Notice, counted, listing, quoted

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
    tracks, found = tables["tracks"], []

    def warn(code: str, concerned: pl.DataFrame, message: str) -> None:
        if concerned.height:
            found.append(Notice(code, message.replace("TARGETS", listing(map(quoted, concerned["target"])))))

    warn(
        "poor_fit",
        tracks.filter("poor_fit"),
        "A steady course does not describe TARGETS, so the ellipses and limits there cannot be trusted. "
        "A turn or a change of speed, errors larger than stated, or sensors that disagree can each cause "
        "this. Look at the residuals, and try a shorter span or one sensor.",
    )
    warn(
        "poor_height_fit",
        tracks.filter(poor_fits(per_track["height_p_value"])),
        "A steady climb or descent does not describe TARGETS, so do not trust the heights there.",
    )
    warn("unsolved", tables["unsolved"], "No track could be fitted to TARGETS. The unsolved table says why.")
    unknown, estimated = pl.col("speed_high").is_null(), pl.col("errors_estimated")
    warn(
        "no_uncertainty",
        tracks.filter(unknown),
        "There are too few rows of TARGETS to estimate their errors, and none are stated, so there are no "
        "ellipses or limits. State the sensor's errors to get them.",
    )
    warn(
        "untested",
        tracks.filter(
            ~unknown,
            pl.col("p_value").is_null(),
            pl.col("shape_p_value").is_null() | (pl.col("n") < _ROWS_TO_SEE_A_TURN),
        ),
        "There are too few rows of TARGETS to test whether the course was steady: a turn would pass unseen.",
    )
    circular = tracks.filter(estimated, ~unknown, pl.col("n") < ROWS_FOR_SHAPE).height
    warn(
        "errors_estimated",
        tracks.filter(estimated, ~unknown),
        "Errors were not stated for TARGETS, so they were estimated from the residuals. The ellipses and "
        "limits allow for that, but not for an error that all rows share."
        + (f" With under {ROWS_FOR_SHAPE} rows, errors are taken to be circular." if circular else ""),
    )
    warn(
        "height_errors_estimated",
        tracks.filter(per_track["height_errors_estimated"] & ~per_track["errors_estimated"]),
        "No height error was stated for TARGETS, so it was estimated from the residuals, where there "
        "are any.",
    )
    warn(
        "errors_pooled",
        tracks.filter(per_track["errors_pooled"]),
        "Some sensors have too few rows of TARGETS for an error estimate of their own, so they were "
        "taken as equally accurate.",
    )
    warn(
        "weak_geometry",
        tracks.filter(per_track["nonlinear"]),
        "The error of TARGETS is curved, as when ranges are far sharper than azimuths, so ellipses "
        "and limits describe it only roughly.",
    )
    warn(
        "no_scatter",
        tracks.filter(per_track["no_scatter"]),
        "The rows of TARGETS show no scatter on some axis, as exact or coarsely rounded values do. The "
        "ellipses there are too small for real measurements; state the sensor's errors.",
    )
    warn(
        "outliers_rejected",
        tracks.filter(pl.col("rejected") > 0),
        f"{counted(tables['rejected'].height, 'outlier')} rejected from TARGETS, and listed in the "
        "rejected table.",
    )
    warn(
        "last_row_rejected",
        tracks.filter(per_track["rejected_last"]),
        "The latest observation of TARGETS was rejected. If it was the start of a turn, predictions "
        "are wrong.",
    )
    return found


_RESIDUALS = "target time sensor line residual_east residual_north residual_range residual_azimuth distance"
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

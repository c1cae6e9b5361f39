"""What a triangulation says in words, and how its tables are shown."""

from dataclasses import replace

import numpy as np
import polars as pl

from estimation.figures.display import (
    COMMON_COLUMNS,
    LEFT_OUT,
    Shown,
    TableLayout,
    percent,
    rounded,
    two_digits_of,
)
from estimation.figures.positions import AXES
from estimation.files.messages import Notice, counted, listing, quoted
from estimation.kinds.shared.correlation import CORRELATION
from estimation.kinds.shared.warnings import Warnings
from estimation.methods.triangulation import Failure
from estimation.methods.triangulation.misfit import Diagnosis

REASONS = {
    Failure.ONE_STATION: "seen by one station only",
    Failure.PARALLEL: "the rays are parallel, to within their errors",
    Failure.BEHIND: "the rays cross behind a station",
    Failure.NOT_CONVERGED: "the fit did not converge",
    Failure.TOO_FEW_DIRECTIONS: "it takes two azimuths, an azimuth and a range, or ranges from three "
    "stations not in a line (two in the plane); with an elevation, three measurements in all",
}
UNSEEN = "no station has frames near enough to this time"
_WEAK_RANGES = (
    "The geometry is weak for TARGETS, as when the stations are nearly in a line, or a target is near their "
    "plane or far outside them. The error may be much larger than its ellipse."
)


def has_angles(residuals: pl.DataFrame) -> bool:
    return bool(residuals["azimuth"].count() or residuals["elevation"].count())


def _sizes(positions: pl.DataFrame, prefix: str = "") -> str:
    sizes = []
    for name, where in (("semi_major", "horizontally"), ("up_margin", "in height")):
        if name in positions.columns and positions[name].count():
            typical = float(np.median(positions[prefix + name].drop_nulls().to_numpy()))
            sizes.append(f"{rounded(typical, typical)} m {where}")
    return " and ".join(sizes)


def headline(tables: dict[str, pl.DataFrame], confidence: float, *, trusted: bool) -> str:
    positions, unsolved = tables["positions"], tables["unsolved"]
    if positions.is_empty():
        return f"No epoch could be solved. The commonest reason: {unsolved['reason'].mode().sort()[0]}."
    total = positions.height + unsolved.height
    share = f"{positions.height:,} of {total:,} epochs" if unsolved.height else counted(total, "epoch")
    opening = f"Solved {share} from {counted(tables['residuals']['sensor'].n_unique(), 'station')}"
    if not positions["semi_major"].count():
        return f"{opening}, with unknown uncertainty."
    level = f"at {percent(confidence)} confidence"
    claim = f"good to {_sizes(positions)}, {level}"
    if positions["errors_estimated"].any():
        claim = f"precise to {_sizes(positions)}, {level}; that is precision, not accuracy"
    if trusted and "mirror_east" in positions.columns:
        return f"{opening}, but a mirror image fits too. If the side is right, a typical position is {claim}."
    if trusted and "supported_semi_major" in positions.columns:
        return (
            f"{opening}. A typical position is {claim}, if the clocks agree. The misses hint that they do "
            f"not, and then support only {_sizes(positions, 'supported_')}."
        )
    if trusted:
        return f"{opening}. A typical position is {claim}."
    opening += ", but some sightings do not fit."
    if "supported_semi_major" not in positions.columns:
        return f"{opening} By their misses, a typical position is {claim}."
    widened = positions.filter(pl.col("supported_semi_major") > pl.col("semi_major"))
    if 2 * widened.height > positions.height:
        return (
            f"{opening} The data support {_sizes(positions, 'supported_')} for a typical position, {level}, "
            f"where the errors alone give {_sizes(positions)}."
        )
    return (
        f"{opening} In {counted(widened.height, 'epoch')} the data support only "
        f"{_sizes(widened, 'supported_')}. A typical position is {claim}."
    )


def warnings(
    tables: dict[str, pl.DataFrame], diagnosis: Diagnosis, sensors: list[str], gaps: dict[str, float]
) -> list[Notice]:
    positions = tables["positions"]
    unsolved = tables["unsolved"]
    rejected = tables["rejected"]
    angled = has_angles(tables["residuals"])
    found = Warnings()

    def targets(*conditions: pl.Expr | str) -> list[str]:
        return positions.filter(*conditions)["target"].unique(maintain_order=True).to_list()

    signs = []
    if poor := int(positions["poor_fit"].sum()):
        signs.append(
            f"In {counted(poor, 'epoch')}, marked in the table, the sightings miss by more than their "
            "errors allow."
        )
    if diagnosis.excessive:
        signs.append("Over all epochs, the scatter is larger than stated.")
    if diagnosis.drifting:
        drifting = listing(quoted(sensors[each]) for each in diagnosis.drifting)
        signs.append(f"The residuals of {drifting} keep to one side.")
    if diagnosis.displaced:
        signs.append(
            "The sightings agree best from sites, or known biases, that lie beyond their stated errors."
        )
    if signs:
        widened = "supported_semi_major" in positions.columns
        advice = "The ellipses there cannot be trusted"
        advice += "; the supported limits are scaled to the misses. " if widened else ". "
        advice += (
            "Check the sites and alignments; a trajectory analysis can find wrong clocks."
            if angled
            else "Check the sites and their heights, and whether the ranges have an offset."
        )
        found.append(Notice("poor_fit", " ".join([*signs, advice])))
    if clocks := diagnosis.clocks:
        distance = float(np.median(np.linalg.norm(clocks.shift[clocks.shift.any(axis=1)], axis=1)))
        message = (
            f"The rays keep missing as if the stations' clocks were {rounded(clocks.apart, clocks.apart)} s "
            f"apart. That would move a typical position by {rounded(distance, distance)} m or more, "
            "which only the supported limits allow for. Slow errors look the same; state their correlation "
            "if the clocks are right, or else fit a trajectory with a clock_reference."
        )
        found.append(Notice("clocks_in_doubt", message))
    if rejected.height:
        blame = rejected["sensor"].value_counts().sort("count", "sensor", descending=[True, False])
        named = listing(f"{count:,} of {quoted(sensor)}" for sensor, count in blame.iter_rows())
        message = (
            f"{counted(rejected.height, 'bad sighting')} rejected: {named}. The rejected table has the lines."
        )
        found.append(Notice("outliers_rejected", message))
    if unsolved.height:
        reasons = "; ".join(
            f"{count:,}: {reason}" for reason, count in sorted(unsolved["reason"].value_counts().rows())
        )
        found.append(
            Notice("unsolved", f"{counted(unsolved.height, 'epoch')} could not be solved ({reasons}).")
        )
    found.about(
        "weak_geometry",
        targets("weak_geometry"),
        "" if angled else _WEAK_RANGES,
        also="The positions table marks those epochs.",
    )
    if "mirror_east" in positions.columns:
        message = (
            f"In {counted(positions['mirror_east'].count(), 'epoch')} a second position, the mirror image in "
            "the stations' plane or line, fits about as well. The likelier is given, or of equals the higher "
            "or more northerly, and the mirror columns have the other. No ellipse allows for that. To choose "
            "between them, set side, such as below for anchors on a ceiling; or add a station away from the "
            "others' plane or line. For a target in their plane, leave out the stations' heights."
        )
        found.append(Notice("mirror_solution", message))
    known = pl.col("semi_major").is_not_null()
    found.about("no_uncertainty", targets(~known))
    found.about(
        "errors_estimated",
        targets("errors_estimated", known),
        also="Where only two stations see, their errors, and those of azimuth and elevation, cannot be told "
        "apart and are taken as equal. State them if they are not."
        if angled
        else "Stations whose errors cannot be told apart are taken as equally accurate.",
    )
    if targets(known, pl.col("dof") > 0, pl.col("p_value").is_null()):
        alone = (
            "An epoch that alone gives the errors cannot be tested: a bad sighting only widens its ellipse."
        )
        found[-1] = replace(found[-1], message=f"{found[-1].message} {alone}")
    found.about("no_scatter", targets("errors_estimated", known) if diagnosis.no_scatter else [])
    found.about(
        "untested",
        targets(known, pl.col("dof") == 0),
        "Some epochs of TARGETS have no measurement to spare, so a bad sighting there would pass unseen.",
    )
    if gaps and positions["interpolated"].any():
        bridged = listing(f"{quoted(name)} (up to {gap:.3g} s)" for name, gap in gaps.items())
        found.append(
            Notice("interpolated", f"Frames were not simultaneous, so gaps were bridged for {bridged}.")
        )
    shared = {
        "their stations' errors of site or known bias": diagnosis.site_errors,
        "frames": positions["interpolated"].any(),
    }
    causes = [cause for cause, found in shared.items() if found]
    if causes and positions.height > 1:
        message = (
            f"Epochs share {' and '.join(causes)}. Each ellipse holds, but a fit to these positions "
            "would claim too much"
        ) + ("; a trajectory fitted to the angles does not." if angled else ".")
        found.append(Notice("shared_errors", message))
    return found


_ERRORS = {"azimuth": "°", "elevation": "°", "range": "m", "up": "m"}
_RESIDUALS = "target time sensor line residual_azimuth residual_elevation residual_range residual_up distance"
_OWN = {
    "stations": Shown("Stations"),
    "crossing_angle": Shown("Crossing", "°", lambda row: 1),
    "weak_geometry": Shown("Weak"),
    "interpolated": Shown("Interpolated"),
    **{
        f"supported_{name}": Shown(f"{title} by the scatter", "m", two_digits_of(f"supported_{name}"))
        for name, title in (("semi_minor", "Semi-minor"), ("up_margin", "± up"))
    },
    **{
        f"mirror_{axis}": Shown(f"Mirror {axis}", "m", two_digits_of("semi_major"))
        for axis in (*AXES, "height")
    },
    **{f"mirror_{axis}": replace(COMMON_COLUMNS[axis], title=f"Mirror {axis}") for axis in ("lat", "lon")},
    **{
        f"sigma_{name}": Shown(f"σ {name}", unit, two_digits_of(f"sigma_{name}"))
        for name, unit in _ERRORS.items()
    },
}
LAYOUTS = {
    "positions": TableLayout(
        "Positions",
        "Each epoch's position with its ellipse, its test of fit, and the angle at which its lines of "
        "sight cross best.",
        "target time east north up lat lon height semi_major semi_minor orientation up_margin "
        "supported_semi_major supported_semi_minor supported_up_margin stations "
        "crossing_angle p_value poor_fit weak_geometry mirror_east mirror_north mirror_up "
        "mirror_lat mirror_lon mirror_height",
        _OWN,
    ),
    "stations": TableLayout(
        "Stations",
        "Median errors, stated or estimated, and median residuals. Any azimuths are measured across the "
        "line of sight.",
        "sensor n rejected sigma_azimuth sigma_elevation sigma_range sigma_up residual_azimuth "
        "residual_elevation residual_range",
        _OWN,
    ),
    "correlation": CORRELATION,
    "rejected": TableLayout(
        "Rejected sightings", "Each disagreed with the other stations of its epoch.", _RESIDUALS
    ),
    "unsolved": TableLayout("Unsolved epochs", "Epochs that have no position.", "target time reason"),
    "residuals": TableLayout(
        "Residuals",
        "Observed less fitted, with any angles taken across the line of sight. The distance is the "
        "largest, in standard deviations.",
        f"{_RESIDUALS} rejected interpolated",
        _OWN,
    ),
    "left_out": LEFT_OUT,
}

"""What a fusion says in words, and how its tables are shown."""

import numpy as np
import polars as pl

from estimation.figures.display import LEFT_OUT, Shown, TableLayout, percent, rounded, sigma_of
from estimation.figures.positions import FUSED
from estimation.files.messages import Notice, counted
from estimation.kinds.adapter.traffic import RESIDUAL_COLUMNS
from estimation.kinds.shared.warnings import Warnings, estimated_error_warnings
from estimation.methods.fusion.trackers import Fusion


def headline(tables: dict[str, pl.DataFrame], confidence: float, alpha: float, *, pulled_apart: bool) -> str:
    positions, steady = tables["positions"], tables["agreement"].filter(~pl.col("manoeuvre"))
    sizes = dict(
        positions.drop_nulls("semi_major").group_by("tracker").agg(pl.col("semi_major").median()).iter_rows()
    )
    fused = sizes.pop(FUSED, None)
    sentences = [f"Tracked {counted(positions['target'].n_unique(), 'target')}."]
    if steady.height:
        rate = float(np.mean(steady["disagree"].to_numpy()))
        verdict = "The sensors disagree" if pulled_apart else "No steady bias shows between the sensors"
        sentences.append(
            f"{verdict}: J is over its threshold at {rate:.0%} of instants, where chance averages up "
            f"to {percent(alpha)}."
        )
    elif pulled_apart:
        sentences.append("The sensors disagree.")
    tested = tables["consistency"]["n"].sum() > 0
    if fused and tested and not pulled_apart and not tables["consistency"]["poor_fit"].any():
        best = min(sizes.values(), default=fused)
        beside = f", against {rounded(best, best)} m for the best sensor alone" if len(sizes) > 1 else ""
        sentences.append(
            f"A typical fused position is good to {rounded(fused, fused)} m at {percent(confidence)} "
            f"confidence{beside}."
        )
    return " ".join(sentences)


def warnings(
    tables: dict[str, pl.DataFrame], fusion: Fusion, *, pulled_apart: bool, asked: pl.Series
) -> list[Notice]:
    consistency = tables["consistency"]
    agreement = tables["agreement"]
    positions = tables["positions"]
    found = Warnings()
    if pulled_apart:
        message = (
            "The sensors pull the fused track to different sides, as a bias does, so its ellipses, speed "
            "and heading cannot be trusted. Run a bias analysis, and fuse its corrected plots."
        )
        found.append(Notice("poor_fit", message))
    poor = consistency.filter("poor_fit", (pl.col("tracker") != FUSED) | pl.lit(not pulled_apart))
    cause = (
        "Errors may be larger than stated"
        if fusion.tuning.given_noise is None
        else "The process noise or the errors may be too small"
    )
    found.about(
        "poor_fit",
        poor["target"],
        "Some trackers of TARGETS miss the next plot by more than they claim, so their ellipses "
        f"cannot be trusted. {cause}.",
    )
    found.about(
        "manoeuvre",
        positions.filter("manoeuvre")["target"].unique(maintain_order=True),
        "TARGETS manoeuvred beyond the process noise. Those instants are marked: a large J there is "
        "no sign of a bias, and the ellipses may be too small.",
    )
    found.about(
        "untested",
        consistency.filter(tracker=FUSED, n=0)["target"],
        "There are too few plots of TARGETS to tune or test a filter.",
    )
    if agreement.is_empty():
        found.append(
            Notice(
                "no_overlap",
                "No two sensors each had three plots of one target in one span, so J could not be "
                "worked out.",
            )
        )
    answered = positions.filter(pl.col("time").is_in(asked.implode()), tracker=FUSED)["target"].value_counts()
    found.about(
        "not_predicted",
        sorted(set(consistency["target"]) - set(answered.filter(count=len(asked))["target"]))
        if len(asked)
        else [],
        "Some times asked for come before the velocity of TARGETS is known. Set smooth to reach back "
        "before the first plots.",
    )
    found += estimated_error_warnings(fusion.tuning.error_dof, no_scatter=fusion.tuning.no_scatter)
    found.of_outliers(tables["rejected"]["target"].to_list())
    return found


def _two_places(title: str) -> Shown:
    return Shown(title, "", lambda row: 0.1)


_OWN = {
    "tracker": Shown("Tracker"),
    "speed": Shown("Speed", "m/s", sigma_of("v_cov_ee")),
    "heading": Shown("Heading", "°", lambda row: 1),
    "manoeuvre": Shown("Manoeuvre"),
    "disagree": Shown("Disagree"),
    "sensor_a": Shown("Sensor A"),
    "sensor_b": Shown("Sensor B"),
    "p_value": Shown("p", is_p_value=True),
    **{
        name: _two_places(title)
        for name, title in {
            "statistic": "J",
            "threshold": "Threshold",
            "nis": "Mean NIS",
            "low": "Band from",
            "high": "to",
        }.items()
    },
}
_RESIDUALS = f"target time sensor line {RESIDUAL_COLUMNS} distance"
LAYOUTS = {
    "consistency": TableLayout(
        "Consistency",
        "In a consistent filter the mean squared innovation (NIS) is the number of things that a plot "
        "measures. Above its band the filter claims too much; below, it is cautious.",
        "tracker target n nis low high p_value poor_fit",
        _OWN,
    ),
    "agreement": TableLayout(
        "Agreement",
        "Two sensors' trackers, brought to each instant at which either has a plot.",
        "target time sensor_a sensor_b statistic dof threshold p_value manoeuvre disagree",
        _OWN,
    ),
    "positions": TableLayout(
        "Positions",
        "The Kalman trackers.",
        "tracker target time east north up lat lon height semi_major semi_minor orientation speed "
        "heading manoeuvre",
        _OWN,
    ),
    "alpha_beta": TableLayout(
        "Alpha-beta trackers",
        "Fixed gains, for comparison. They claim no uncertainty.",
        "tracker target time east north lat lon speed heading",
        _OWN
        | {"lat": Shown("Latitude", "°", lambda row: 1e-5), "lon": Shown("Longitude", "°", lambda row: 1e-5)},
    ),
    "rejected": TableLayout("Rejected plots", "Wild plots that no tracker used.", _RESIDUALS),
    "residuals": TableLayout(
        "Residuals", "Each plot against its own sensor's smoothed track.", f"{_RESIDUALS} rejected"
    ),
    "left_out": LEFT_OUT,
}

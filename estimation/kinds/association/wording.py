"""What an association says in words, and how its tables are shown."""

from typing import Any

import numpy as np
import polars as pl

from estimation.figures.display import LEFT_OUT, Shown, TableLayout, p_value_text, rounded
from estimation.figures.risk import chance
from estimation.files.messages import Notice, counted
from estimation.kinds.association.checks import Checks
from estimation.kinds.association.pairing import NOT_AT_THAT_TIME
from estimation.kinds.association.params import AssociationParams
from estimation.methods.association.gating import SAME_INSTANT

# Beyond this bound, agreement says little.
_CROWDED = 0.5


def headline(tables: dict[str, pl.DataFrame], summary: dict[str, Any], params: AssociationParams) -> str:
    pairs, names = tables["pairs"], f"{summary['sensor_a']} and {summary['sensor_b']}"
    left = f" {counted(summary['unmatched'], 'report')} found no partner." if summary["unmatched"] else ""
    if pairs.is_empty():
        return f"No reports of {names} could be paired.{left}"
    bounds = pairs["beta_bound"].drop_nulls().to_numpy()
    typically = "" if pairs.height == 1 else ", for a typical pair"
    risk = (
        f" Two different objects would pass at most {chance(float(np.median(bounds)))} of the "
        f"time{typically}."
        if len(bounds)
        else ""
    )
    if params.match == "best":
        return f"Found {counted(pairs.height, 'pair')} among the reports of {names}.{left}{risk}"
    if pairs.height > 1:
        return f"{summary['same']:,} of {pairs.height:,} pairs from {names} can be one object.{left}{risk}"
    pair = pairs.row(0, named=True)
    test = (
        f"R = {pair['statistic']:.2f} against a threshold of {pair['threshold']:.2f}, p "
        f"{'= ' * (pair['p_value'] >= 1e-4)}{p_value_text(pair['p_value'])}"
    )
    if pair["same"]:
        return f"The two reports can be of one object ({test}).{risk}{left}"
    return (
        f"The two reports are of different objects ({test}). One object would be split "
        f"{chance(params.alpha)} of the time.{left}"
    )


def warnings(
    tables: dict[str, pl.DataFrame],
    summary: dict[str, Any],
    params: AssociationParams,
    checks: Checks,
) -> list[Notice]:
    pairs, found = tables["pairs"], []
    signs = ["lie further apart than their errors allow"] * checks.too_wide
    signs += ["show a steady offset between the sensors"] * checks.offset
    if signs:
        message = (
            f"The accepted pairs {' and '.join(signs)}, so α and the fused ellipses cannot be "
            "trusted. Errors "
            "may be understated, a sensor biased or late, or many pairs mere neighbours."
        )
        found.append(Notice("poor_fit", message))
    if checks.few_agree:
        message = (
            "Under half as many reports agree as should if the sensors see the same objects. One may be "
            "biased or late, errors may be understated, or the objects faster than speed "
            f"({params.speed:g} m/s)."
        )
        found.append(Notice("few_agree", message))
    if checks.curved:
        message = (
            f"For {counted(checks.curved, 'pair')}, the azimuth error bends the ellipse into an arc, so one "
            "object is split more often than α says."
        )
        found.append(Notice("weak_geometry", message))
    if np.isnan(summary["density"]):
        found.append(
            Notice(
                "no_density",
                "Too few reports share an instant to estimate the density of objects. To learn the risk of "
                "merging two, give density, or a tolerance of half a scan if each plot has its own time.",
            )
        )
    elif summary["density_estimated"]:
        message = (
            "No density was given, so it was estimated from the reports: "
            f"{rounded(summary['density'], summary['density'])} "
            "objects per km². Objects that the sensors miss are not counted."
        )
        found.append(Notice("density_estimated", message))
    if crowded := int((pairs["beta_bound"] > _CROWDED).sum()):
        found.append(
            Notice(
                "crowded",
                f"For {counted(crowded, 'pair')}, a different object could pass more often than not, "
                "so agreement proves little.",
            )
        )
    if close := int(pairs["close_rival"].sum()) if "close_rival" in pairs.columns else 0:
        message = (
            f"For {counted(close, 'pair')}, another report fits almost as well. Their fused ellipses hold "
            "only if the choice was right."
        )
        found.append(Notice("close_rivals", message))
    gaps = np.abs(pairs["time_gap"].to_numpy())
    if apart := int(np.sum(gaps > SAME_INSTANT)):
        message = (
            f"In {counted(apart, 'pair')} the reports are up to {gaps.max():.3g} s apart in time. "
            "Their errors were "
            f"widened for motion at {params.speed:g} m/s; set speed if the objects are faster."
        )
        found.append(Notice("time_widened", message))
    if alone := int((tables["unmatched"]["reason"] == NOT_AT_THAT_TIME).sum()):
        message = (
            f"For {counted(alone, 'report')}, the other sensor has none within {summary['tolerance']:.3g} "
            "s. Raise tolerance to pair them."
        )
        found.append(Notice("not_simultaneous", message))
    if checks.site_errors and pairs.height > 1:
        found.append(
            Notice(
                "shared_errors",
                "All pairs share the sensors' site errors, so their decisions tend to be wrong together.",
            )
        )
    return found


_TWO_PLACES = Shown("R", "", lambda row: 0.1)
_POSITION = "east north lat lon semi_major semi_minor orientation"
LAYOUTS = {
    "pairs": TableLayout(
        "Pairs",
        "R is the distance between the reports in standard deviations. An accepted pair has its "
        "fused position.",
        f"time target_a target_b line_a line_b statistic p_value same beta_bound close_rival {_POSITION}",
        {
            **{
                f"{name}_{side}": Shown(f"{name.capitalize()} {side.upper()}")
                for name in ("target", "line")
                for side in "ab"
            },
            "statistic": _TWO_PLACES,
            "p_value": Shown("p", is_p_value=True),
            "same": Shown("Same"),
            "beta_bound": Shown("β bound", is_p_value=True),
            "close_rival": Shown("Close rival"),
        },
    ),
    "unmatched": TableLayout(
        "Unmatched reports",
        "Reports that are in no pair.",
        "time sensor target line east north lat lon reason",
    ),
    "reports": TableLayout(
        "Reports",
        "Every report as a position with its ellipse, and what was decided.",
        f"time sensor target line decision partner_line {_POSITION}",
        {"decision": Shown("Decision"), "partner_line": Shown("Partner's line")},
    ),
    "left_out": LEFT_OUT,
}

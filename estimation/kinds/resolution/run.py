"""A plan's figures of merit and its two tables."""

import numpy as np
import polars as pl

from estimation.figures.display import Shown, TableLayout, rounded
from estimation.figures.risk import ASSUMPTIONS, CHOSEN_BEFOREHAND, SQUARE_KILOMETRE, chance
from estimation.files.messages import Notice
from estimation.kinds.resolution.params import METRES, ResolutionParams
from estimation.kinds.shared.kind import Findings, Progress
from estimation.methods.resolution import (
    SensorPair,
    decision_threshold,
    equal_error_threshold,
    type_one_error,
    type_two_bound,
)

_USUAL_LEVELS = (0.01, 0.05, 0.1, 0.2)


def run(_: None, params: ResolutionParams, progress: Progress) -> Findings:
    alpha = params.alpha
    density = params.density / SQUARE_KILOMETRE
    ratio = params.variance_ratio
    needed = None if params.beta is None else SensorPair.required(alpha, params.beta, density, ratio)
    sensors = SensorPair(params.sigma or (needed.sigma if needed else 0), ratio)
    crowding = sensors.crowding(density)
    balanced = equal_error_threshold(crowding)
    goal = params.beta or (alpha if alpha < 0.5 else None)
    summary = {
        "required_sigma": needed.sigma if needed else None,
        "beta_bound": sensors.beta_bound(alpha, density),
        "beta_bound_closest": sensors.beta_bound(alpha, density, closest=True),
        "sigma": sensors.sigma,
        "threshold": decision_threshold(alpha),
        "equal_error_threshold": balanced,
        "equal_error_rate": float(type_one_error(balanced)),
        "max_density": goal and sensors.greatest_density(alpha, goal) * SQUARE_KILOMETRE,
        "max_density_beta": goal,
        "assumptions": [*ASSUMPTIONS, CHOSEN_BEFOREHAND],
    }
    thresholds = np.arange(1, 121) / 20
    curves = {
        "threshold": thresholds,
        "alpha": type_one_error(thresholds),
        "beta_bound": type_two_bound(thresholds, crowding),
    }
    required = []
    for level in sorted({*_USUAL_LEVELS, alpha if alpha < 0.5 else _USUAL_LEVELS[0]}):
        for each in (params.density * 10 ** (np.arange(-8, 9) / 4)).tolist():
            sigma = SensorPair.required(level, level, each / SQUARE_KILOMETRE, ratio).sigma
            required.append({"density": each, "alpha": level, "sigma": sigma})
    swapped = Notice("sensors_swapped", "With a variance ratio under 1, sigma is that of the worse sensor.")
    words = {"headline": _headline(params, summary), "facts": _facts(params, summary)}
    tables = {"curves": pl.DataFrame(curves), "required": pl.DataFrame(required)}
    return Findings(words | summary, tables, [swapped] if ratio < 1 else [])


def _length(metres: float, params: ResolutionParams) -> str:
    if params.display_unit == "km":
        return f"{rounded(metres)} m" if metres < 1000 else f"{rounded(metres / 1000)} km"
    return f"{rounded(metres / METRES[params.display_unit])} nautical miles ({rounded(metres)} m)"


def _headline(params: ResolutionParams, summary: dict) -> str:
    risk = f"These sensors merge two objects at most {chance(summary['beta_bound'])} of the time"
    if params.beta is None:
        return f"{risk}, while splitting one {chance(params.alpha)} of the time."
    need = f"a standard deviation of at most {_length(summary['required_sigma'], params)} on each axis"
    if params.sigma is None:
        which = "worse" if params.variance_ratio < 1 else "better"
        goals = f"α to {chance(params.alpha)} and β to {chance(params.beta)}"
        return f"To keep {goals}, the {which} sensor needs {need}."
    verdict = "meets" if summary["beta_bound"] <= params.beta * (1 + 1e-9) else "misses"
    return f"{risk}, which {verdict} the goal of {chance(params.beta)}. The goal needs {need}."


def _facts(params: ResolutionParams, summary: dict) -> list[list[str]]:
    threshold = summary["equal_error_threshold"]
    rate = summary["equal_error_rate"]
    facts = [
        ["Call reports different when", f"R is above {summary['threshold']:.3f}"],
        ["The two errors are equal", f"at a threshold of {threshold:.3f}, where each is {chance(rate)}"],
        ["If the closest report is taken", f"β is at most {chance(summary['beta_bound_closest'])}"],
    ]
    if params.sigma and summary["max_density"]:
        density = rounded(summary["max_density"] * (METRES[params.display_unit] / 1000) ** 2)
        area = "km²" if params.display_unit == "km" else "square nautical mile"
        beta = chance(summary["max_density_beta"])
        facts.append(["Greatest density they can serve", f"{density} per {area}, for a β of {beta}"])
    return facts


_ALPHA = Shown("α")
LAYOUTS = {
    "curves": TableLayout(
        "Errors against the threshold",
        "For this plan's sensors and density.",
        "threshold alpha beta_bound",
        {
            "threshold": Shown("Threshold", "", lambda row: 0.1),
            "alpha": _ALPHA,
            "beta_bound": Shown("β bound"),
        },
    ),
    "required": TableLayout(
        "Accuracy against density",
        "The standard deviation that the better sensor needs, for α = β.",
        "density alpha sigma",
        {"density": Shown("Density", "per km²"), "alpha": _ALPHA, "sigma": Shown("σ", "m")},
    ),
}

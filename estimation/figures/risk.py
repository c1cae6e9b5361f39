"""What `association` and `resolution` both say and draw about the two errors."""

from typing import Any

import numpy as np
from pydantic import Field

from estimation.figures import plots
from estimation.figures.display import rounded
from estimation.figures.plots import INK, Trace, axis, scatter
from estimation.methods.resolution import decision_threshold, type_one_error, type_two_bound

SQUARE_KILOMETRE = 1e6
ASSUMPTIONS = [
    "Objects are scattered independently and evenly (a Poisson process) at the density used. Convoys, lanes "
    "and harbours are denser than the sea around them.",
    "Errors are normal, unbiased, independent between the sensors, and as large as stated.",
]
CHOSEN_BEFOREHAND = (
    "Each pair was chosen without regard to its errors. Choosing the closest report carries a larger risk."
)
CHOSEN_CLOSEST = (
    "The bound is for taking the closest report when the true partner is absent, among reports with "
    "errors like this pair's."
)


def alpha_field() -> Any:
    return Field(
        0.05, gt=0, lt=1, title="α", description="The chance of calling one object two. Between 0 and 1."
    )


def chance(probability: float) -> str:
    """A probability as a percentage with two or three digits, which never rounds to 0% or 100%."""
    if probability < 1e-6:
        return "0.0001%"
    return f"{rounded(100 * probability, 100 * min(probability, max(1 - probability, 1e-6), 0.099))}%"


def threshold_line(threshold: float, **options: Any) -> Trace:
    line = {"color": plots.ALERT, "width": 1, "dash": "dot"}
    return {"type": "line", "x0": threshold, "x1": threshold, "y0": 0, "y1": 1, "line": line, **options}


def error_curves(alpha: float, crowding: float, *, closest: bool = False) -> tuple[list[Trace], Trace]:
    """α and the bound on β against the threshold, with the chosen threshold marked."""
    chosen = decision_threshold(alpha)
    grid = np.linspace(0, max(5, 1.3 * chosen), 101)
    traces = [scatter(grid, type_one_error(grid), "α: one object split", "lines", line={"color": INK})]
    marked = [alpha]
    if np.isfinite(crowding):
        bound = type_two_bound(grid, crowding, closest=closest)
        line = {"color": plots.PREDICTED, "width": 3}
        traces.append(scatter(grid, bound, "β bound: two merged", "lines", line=line))
        marked.append(float(type_two_bound(chosen, crowding, closest=closest)))
    marker = {"color": plots.ALERT, "size": 10}
    traces.append(scatter(np.full(len(marked), chosen), np.array(marked), "Chosen", "markers", marker=marker))
    probability = axis("Probability", range=[-0.02, 1.02])
    shapes = [threshold_line(chosen)]
    return traces, plots.layout(xaxis=axis("Threshold on R"), yaxis=probability, shapes=shapes)

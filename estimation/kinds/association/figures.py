"""The reports with their ellipses, the two errors, and the statistics against their null distribution."""

import numpy as np
import polars as pl

from estimation.figures import plots
from estimation.figures.display import percent
from estimation.figures.plots import ALERT, INK, Figure, Plan, axis, label, scatter, thinned
from estimation.figures.risk import error_curves
from estimation.kinds.shared.kind import Result

_MOST_REPORTS = 300
_DECISIONS = {
    "same": ("Same object", "#12805C", "rgba(18,128,92,0.10)"),
    "close rival": ("Same, with a close rival", plots.PREDICTED, plots.PREDICTED_WASH),
    "different": ("Different objects", ALERT, "rgba(179,38,30,0.10)"),
    "unmatched": ("Unmatched", "#8794A1", "rgba(135,148,161,0.10)"),
}


def figures(result: Result) -> list[Figure]:
    crowding, closest = result.summary["crowding"], result.params["match"] == "best"
    traces, layout = error_curves(
        result.params["alpha"], np.nan if crowding is None else crowding, closest=closest
    )
    caption = "A higher threshold splits fewer objects and merges more. "
    caption += (
        "β needs a density and a pair."
        if crowding is None
        else "β is for a typical pair and this way of matching."
    )
    found = [_plan(result), Figure("errors", "The two errors", caption, traces, layout)]
    return [*found, _histogram(result, closest)] if result.tables["pairs"].height else found


def _plan(result: Result) -> Figure:
    reports, pairs, level = (
        result.tables["reports"],
        result.tables["pairs"],
        percent(result.params["confidence"]),
    )
    plan, shown = Plan(reports), reports
    if reports.height > _MOST_REPORTS:
        # One patch of the busiest time, since ellipses spread over everything would be too small to see.
        busiest = reports.filter(pl.col("time") == pl.col("time").mode().min())
        patch = busiest if busiest.height > _MOST_REPORTS / 10 else thinned(reports, _MOST_REPORTS)
        points = plan.points(patch)
        patch = patch[
            np.argsort(np.linalg.norm(points - np.median(points, axis=0), axis=1))[: _MOST_REPORTS * 2 // 3]
        ]
        shown = reports.filter(pl.col("line").is_in([*patch["line"], *patch["partner_line"].drop_nulls()]))
    fused = pairs.filter("same", pl.col("line_a").is_in(shown["line"].to_list()))
    traces = []
    for decision, (name, colour, wash) in _DECISIONS.items():
        traces += plan.ellipses(shown.filter(decision=decision), name, colour, wash)
    links = shown.filter(pl.col("line") < pl.col("partner_line")).join(
        shown, left_on="partner_line", right_on="line", suffix="_"
    )
    if links.height:
        ends = links.select(pl.col("^.*_$").name.map(lambda name: name.removesuffix("_")))
        x, y = plots.strokes(np.stack([plan.points(links), plan.points(ends)], axis=1))
        traces.append(
            scatter(
                x, y, "", "lines", line={"color": plots.MUTED, "width": 1}, showlegend=False, hoverinfo="skip"
            )
        )
    traces += plan.ellipses(fused, "Fused", INK, "rgba(27,39,51,0.25)")
    for index, name, rows in plots.by_sensor(shown, result.summary["sensors"]):
        hover = plots.hover(rows, "time", "line", "decision")
        traces.append(
            plan.trace(
                rows, f"Reported by {label(name)}", "markers", marker=plots.sensor_marker(index), **hover
            )
        )
    caption = f"Ellipses are at {level} confidence, coloured by decision. Drag to zoom."
    caption += plots.choice_note(shown.height, reports.height, "reports")
    return Figure("plan", "Reports and decisions", caption, traces, plan.layout(), wide=True)


def _histogram(result: Result, closest: bool) -> Figure:
    statistic, threshold = result.tables["pairs"]["statistic"].to_numpy(), result.summary["threshold"]
    inside = int(np.clip(np.sqrt(len(statistic)), 5, 20))
    edges = np.arange(0, 2 * inside + 1) * threshold / inside
    counts, width = np.histogram(np.minimum(statistic, edges[-1]), edges)[0], edges[1]
    grid = np.linspace(0, threshold if closest else edges[-1], 101)
    expected = len(statistic) * width * grid * np.exp(-(grid**2) / 2) / (1 - result.params["alpha"] * closest)
    colours = ["#7FB9A5" if edge < threshold - width / 2 else "#DB9591" for edge in edges[:-1]]
    traces = [
        {
            "type": "bar",
            "x": plots.values(edges[:-1] + width / 2),
            "y": counts.tolist(),
            "name": "Pairs",
            "marker": {"color": colours},
        },
        scatter(grid, expected, "If each pair were one object", "lines", line={"color": INK}),
    ]
    line = {
        "type": "line",
        "x0": threshold,
        "x1": threshold,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"color": ALERT, "width": 1, "dash": "dot"},
    }
    reach = [0, 1.2 * threshold if closest else edges[-1]]
    layout = plots.layout(xaxis=axis("R", range=reach), yaxis=axis("Pairs"), shapes=[line], bargap=0.05)
    caption = "The dotted line is the threshold. " + (
        "No pair is made beyond it." if closest else "The last bar holds all that lie further out."
    )
    return Figure("histogram", "The statistics against chance", caption, traces, layout)

"""The reports with their ellipses, the two errors, and the statistics against their null distribution."""

import numpy as np
import polars as pl

from estimation.figures import plots
from estimation.figures.display import percent
from estimation.figures.plots import ALERT, INK, Figure, Plan, axis, label, scatter, thinned
from estimation.figures.risk import error_curves, threshold_line
from estimation.kinds.shared.kind import Result
from estimation.methods.resolution import type_one_error

_MOST_REPORTS = 300
_DECISIONS = {
    "same": ("Same object", "#12805C", "rgba(18,128,92,0.10)"),
    "close rival": ("Same, with a close rival", plots.PREDICTED, plots.PREDICTED_WASH),
    "different": ("Different objects", ALERT, "rgba(179,38,30,0.10)"),
    "unmatched": ("Unmatched", "#8794A1", "rgba(135,148,161,0.10)"),
}


def figures(result: Result) -> list[Figure]:
    crowding = result.summary["crowding"]
    closest = result.params["match"] == "best"
    alpha = result.params["alpha"]
    traces, layout = error_curves(alpha, np.nan if crowding is None else crowding, closest=closest)
    note = (
        "needs a density and a pair" if crowding is None else "is for a typical pair and this way of matching"
    )
    caption = f"A higher threshold splits fewer objects and merges more. β {note}."
    found = [_plan(result), Figure("errors", "The two errors", caption, traces, layout)]
    return [*found, _histogram(result, closest)] if result.tables["pairs"].height else found


def _plan(result: Result) -> Figure:
    reports = result.tables["reports"]
    pairs = result.tables["pairs"]
    level = percent(result.params["confidence"])
    plan, shown = Plan(reports), reports
    if reports.height > _MOST_REPORTS:
        # One patch of the busiest time, since ellipses spread over everything would be too small to see.
        busiest = reports.filter(pl.col("time") == pl.col("time").mode().min())
        patch = busiest if busiest.height > _MOST_REPORTS / 10 else thinned(reports, _MOST_REPORTS)
        points = plan.points(patch)
        nearest = np.argsort(np.hypot(*(points - np.median(points, axis=0)).T))
        patch = patch[nearest[: _MOST_REPORTS * 2 // 3]]
        shown = reports.filter(pl.col("line").is_in([*patch["line"], *patch["partner_line"].drop_nulls()]))
    fused = pairs.filter("same", pl.col("line_a").is_in(shown["line"].to_list()))
    traces = []
    for decision, (name, colour, wash) in _DECISIONS.items():
        traces += plan.ellipses(shown.filter(decision=decision), name, colour, wash)
    earlier = shown.filter(pl.col("line") < pl.col("partner_line"))
    links = earlier.join(shown, left_on="partner_line", right_on="line", suffix="_")
    if links.height:
        ends = links.select(pl.col("^.*_$").name.map(lambda name: name.removesuffix("_")))
        x, y = plots.strokes(np.stack([plan.points(links), plan.points(ends)], axis=1))
        line = {"color": plots.MUTED, "width": 1}
        traces.append(scatter(x, y, "", "lines", line=line, showlegend=False, hoverinfo="skip"))
    traces += plan.ellipses(fused, "Fused", INK, "rgba(27,39,51,0.25)")
    for index, name, rows in plots.by_sensor(shown, result.summary["sensors"]):
        hover = plots.hover(rows, "time", "line", "decision")
        marker = plots.sensor_marker(index)
        traces.append(plan.trace(rows, f"Reported by {label(name)}", "markers", marker=marker, **hover))
    caption = f"Ellipses are at {level} confidence, coloured by decision. Drag to zoom."
    caption += plots.choice_note(shown.height, reports.height, "reports")
    return Figure("plan", "Reports and decisions", caption, traces, plan.layout(), wide=True)


def _histogram(result: Result, closest: bool) -> Figure:
    statistic = result.tables["pairs"]["statistic"].to_numpy()
    threshold = result.summary["threshold"]
    inside = int(np.clip(np.sqrt(len(statistic)), 5, 20))
    edges = np.arange(0, 2 * inside + 1) * threshold / inside
    counts = np.histogram(np.minimum(statistic, edges[-1]), edges)[0]
    width = edges[1]
    grid = np.linspace(0, threshold if closest else edges[-1], 101)
    kept = 1 - result.params["alpha"] if closest else 1
    expected = len(statistic) * width * grid * type_one_error(grid) / kept
    colours = ["#7FB9A5" if edge < threshold - width / 2 else "#DB9591" for edge in edges[:-1]]
    bars = {"type": "bar", "x": plots.values(edges[:-1] + width / 2), "y": counts.tolist(), "name": "Pairs"}
    curve = scatter(grid, expected, "If each pair were one object", "lines", line={"color": INK})
    traces = [bars | {"marker": {"color": colours}}, curve]
    line = threshold_line(threshold, yref="paper")
    reach = [0, 1.2 * threshold if closest else edges[-1]]
    layout = plots.layout(xaxis=axis("R", range=reach), yaxis=axis("Pairs"), shapes=[line], bargap=0.05)
    beyond = "No pair is made beyond it." if closest else "The last bar holds all that lie further out."
    caption = f"The dotted line is the threshold. {beyond}"
    return Figure("histogram", "The statistics against chance", caption, traces, layout)

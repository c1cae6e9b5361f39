"""The truth, drawn into a kind's own figures, and the actual errors beside the claimed ones."""

from dataclasses import replace

import polars as pl

from estimation.core.uncertainty import squared_radius
from estimation.figures import plots
from estimation.figures.display import percent
from estimation.figures.plots import TRUE, Figure, Plan, Trace, label, scatter, thinned
from estimation.figures.positions import FUSED
from estimation.kinds.shared.kind import Result

_LIMIT: Trace = {
    "line": {"color": plots.INK, "width": 1.5},
    "marker": {"color": plots.INK, "size": 3},
    "legendgroup": "claimed",
}


def with_truth_drawn(figures: list[Figure], result: Result) -> list[Figure]:
    truth = result.tables.get("truth")
    positions = result.tables.get("positions")
    if truth is None or truth.is_empty():
        return figures
    drawn = [
        replace(each, data=[*each.data, *true_paths(Plan.of_layout(each.layout), truth)])
        if each.name == "plan"
        else each
        for each in figures
    ]
    if positions is not None and positions["error"].count():
        drawn.append(_errors(positions.drop_nulls("error"), result.params["confidence"]))
    return drawn


def true_paths(plan: Plan, truth: pl.DataFrame, name: str = "Truth") -> list[Trace]:
    """A line for each target that moves, and a cross for each that stands."""
    truth = thinned(truth).unique(["target", "east", "north"], maintain_order=True)
    parts, traces = truth.partition_by("target"), []
    style: Trace = {"legendgroup": "truth", "hoverinfo": "text"}
    if moving := [part for part in parts if part.height > 1]:
        x, y = plots.strokes([plan.points(part) for part in moving])
        names = [label(part["target"][0]) for part in moving for _ in range(part.height + 1)]
        line = {"color": TRUE, "width": 1.5, "dash": "dash"}
        traces.append(scatter(x, y, name, "lines", line=line, hovertext=names, **style))
    if still := [part for part in parts if part.height == 1]:
        rows = pl.concat(still)
        marker = {"symbol": "cross-thin", "size": 8, "line": {"color": TRUE, "width": 1.5}}
        names = [label(each) for each in rows["target"]]
        style |= {"marker": marker, "hovertext": names, "showlegend": not moving}
        traces.append(plan.trace(rows, name, "markers", **style))
    return traces


def _errors(positions: pl.DataFrame, confidence: float) -> Figure:
    tracked = "tracker" in positions.columns
    positions = positions.filter(tracker=FUSED) if tracked else positions
    rows, level = thinned(positions), percent(confidence)
    margin = (pl.col("cov_uu") * squared_radius(1 - confidence, 1)).sqrt()
    panels = {"Horizontal (m)": (pl.col("error"), pl.col("semi_major"))}
    if "error_up" in rows.columns and rows["error_up"].count():
        margin = pl.col("up_margin") if "up_margin" in rows.columns else margin
        panels["Height (m)"] = pl.col("error_up").abs(), margin
    traces = []
    mode = "lines" if rows["target"].n_unique() == 1 else "markers"
    for index, (actual, claimed) in enumerate(panels.values()):
        own = rows.select("time", actual=actual, claimed=claimed).fill_nan(None)
        held = (own["actual"] <= own["claimed"] if index else rows["held"]).fill_null(True)
        style: Trace = {"yaxis": plots.panel(index), "showlegend": not index}
        traces.append(scatter(own["time"], own["claimed"], f"Claimed {level} limit", mode, **_LIMIT, **style))
        for name, chosen, colour in (("Actual error", held, TRUE), ("Beyond the limit", ~held, plots.ALERT)):
            part = own.filter(chosen)
            style |= {"marker": {"color": colour, "size": 6}, "legendgroup": name}
            traces.append(scatter(part["time"], part["actual"], name, "markers", **style))
    caption = (
        f"How far each {'fused position' if tracked else 'position'} is from the truth. The horizontal limit "
        "is the long half-axis of its ellipse, so a smaller error across the ellipse can still lie beyond it."
    ) + plots.thinning_note(rows.height, positions.height, "positions")
    layout = plots.layout(140 + 170 * len(panels), **plots.stacked_axes(rows["time"], list(panels)))
    return Figure("truth", "Actual and claimed errors", caption, traces, layout, wide=True)

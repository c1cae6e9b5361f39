"""The plan view of all paths, and one path's position, velocity and acceleration with their bands."""

import numpy as np
import polars as pl

from estimation.figures import plots
from estimation.figures.display import percent
from estimation.figures.plots import INK, PREDICTED, Figure, Plan, Trace, label, scatter, thinned
from estimation.figures.positions import AXES
from estimation.kinds.shared.kind import Result
from estimation.kinds.trajectory.wording import leading_target

_MOST_PATHS = 50
_POINTS = 300

# A panel's title, and its value, lower and upper limit.
Panel = tuple[str, pl.Expr, pl.Expr, pl.Expr]


def figures(result: Result) -> list[Figure]:
    positions = result.tables["positions"]
    residuals = result.tables["residuals"]
    order = result.summary["sensors"]
    name, level = leading_target(result.tables["fits"]), percent(result.params["confidence"])
    own = positions.filter(target=name)
    axes = [axis for axis in AXES if f"v_{axis}" in own.columns and own[f"v_{axis}"].count()]
    note = f"Bands are at {level} confidence" + (", but the fit is poor." if own["poor_fit"].any() else ".")

    def panels(prefix: str, unit: str) -> list[Panel]:
        pairs = [(axis, pl.col(prefix + axis), pl.col(f"{prefix}{axis}_margin")) for axis in axes]
        return [
            (f"{axis.capitalize()} ({unit})", value, value - margin, value + margin)
            for axis, value, margin in pairs
        ]

    errors = [
        (f"{axis.capitalize()} (m)", pl.col(axis) * 0, -pl.col(f"{axis}_margin"), pl.col(f"{axis}_margin"))
        for axis in axes
    ]
    speed = ("Speed (m/s)", pl.col("speed"), pl.col("speed_low"), pl.col("speed_high"))
    found = [
        _banded("position", f"Position of {name}", own, panels("", "m"), note),
        _banded(
            "position_error",
            f"Position error of {name}",
            own,
            errors,
            f"The same {level} bands, less the fit.",
        ),
        _banded("velocity", f"Velocity of {name}", own, panels("v_", "m/s"), note),
        _banded("acceleration", f"Acceleration of {name}", own, panels("a_", "m/s²"), note),
        _banded("speed", f"Speed of {name}", own, [speed], note, wide=True),
        plots.residual_figure(residuals.filter(target=name), order, f"Residuals of {name}"),
    ]
    if "semi_major" not in positions.columns:
        return found
    return [_plan(positions.drop_nulls(["east", "north"]), residuals, order, level), *found]


def _stretches(rows: pl.DataFrame) -> list[tuple[bool, pl.DataFrame]]:
    """Runs within the data, and extrapolated runs together with the rows that they join."""
    runs = rows["extrapolated"].rle().struct.unnest()
    return [
        (
            beyond,
            thinned(rows[max(end - size - beyond, 0) : end + beyond], max(_POINTS * size // rows.height, 20)),
        )
        for (size, beyond), end in zip(runs.iter_rows(), runs["len"].cum_sum(), strict=True)
    ]


def _style(beyond: bool) -> tuple[str, Trace]:
    line = {"color": PREDICTED if beyond else INK, "width": 2, "dash": "dash" if beyond else "solid"}
    return "Extrapolated" if beyond else "Fit", {"line": line, "legendgroup": str(beyond)}


def _banded(
    name: str, title: str, rows: pl.DataFrame, panels: list[Panel], caption: str, wide: bool = False
) -> Figure:
    traces, listed = [], set()
    for beyond, part in _stretches(rows):
        legend, style = _style(beyond)
        for index, (_, *curves) in enumerate(panels):
            value, low, high = (part.select(curve).to_series() for curve in curves)
            wash = "rgba(106,63,181,0.2)" if beyond else "rgba(27,39,51,0.16)"
            on_panel = [
                *plots.band(part["time"], low, high, wash, legendgroup=str(beyond)),
                scatter(part["time"], value, legend, "lines", showlegend=beyond not in listed, **style),
            ]
            traces += [trace | {"yaxis": plots.panel(index)} for trace in on_panel]
            listed.add(beyond)
    axes = plots.stacked_axes(rows["time"], [panel[0] for panel in panels], zero_line=False)
    return Figure(name, title, caption, traces, plots.layout(170 + 100 * len(panels), **axes), wide)


def _plan(positions: pl.DataFrame, residuals: pl.DataFrame, order: list[str], level: str) -> Figure:
    names = positions["target"].unique(maintain_order=True)
    drawn = pl.col("target").is_in(names.head(_MOST_PATHS).to_list())
    positions, residuals = positions.filter(drawn), residuals.filter(drawn)
    plan, paths = Plan(positions), positions.partition_by("target")
    traces = plots.sensor_traces(plan, residuals, order)
    if {"east", "north"} <= set(residuals.columns):
        seen = thinned(residuals.drop_nulls(["east", "north"]).filter(~pl.col("rejected")))
        traces += plots.seen_traces(plan, seen, order)
    marked = pl.concat([thinned(path, max(2, min(12, 200 // len(paths)))) for path in paths])
    traces += plan.ellipses(marked, f"{level} ellipses", INK, plots.INK_WASH)
    stretches = [stretch for path in paths for stretch in _stretches(path)]
    for wanted in (False, True):
        if lines := [
            plan.points(thinned(part, 3000 // len(paths))) for beyond, part in stretches if beyond == wanted
        ]:
            (x, y), (legend, style) = plots.strokes(lines), _style(wanted)
            traces.append(scatter(x, y, legend, "lines", hoverinfo="skip", **style))
    starts = pl.concat([path.head(1) for path in paths])
    labels = [f"{label(name)} starts" for name in starts["target"]]
    text: Trace = {"text": labels, "textposition": "top center", "hoverinfo": "text", "showlegend": False}
    traces.append(
        plan.trace(
            starts, "Start", "markers+text" if len(paths) <= 12 else "markers", marker={"color": INK}, **text
        )
    )
    caption = "Triangles are sensors. Drag to zoom in on the ellipses, which are to scale."
    caption += plots.choice_note(np.minimum(len(names), _MOST_PATHS), len(names), "paths")
    return Figure("plan", "Plan view", caption, traces, plan.layout(500), wide=True)

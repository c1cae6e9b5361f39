"""The biases, their history, the residuals before and after, and the sites and traffic in plan."""

import numpy as np
import polars as pl

from estimation.figures import plots
from estimation.figures.display import percent
from estimation.figures.plots import Figure, Plan, Trace, axis, label, scatter, thinned, values
from estimation.kinds.bias.tables import UNITS
from estimation.kinds.shared.kind import Result

_RESIDUAL_POINTS = 900
_AGAINST = {"azimuth": "Azimuth (°)", "range": "Range (m)", "time": ""}
_MEASURES = {"azimuth": "Azimuth (°)", "range": "Range (m)", "east": "East (m)", "north": "North (m)"}


def _title(term: str) -> str:
    return term.replace("_", " ").capitalize() + (f" ({UNITS[term]})" if UNITS[term] else "")


def figures(result: Result) -> list[Figure]:
    order, level = result.summary["sensors"], percent(result.params["confidence"])
    known, residuals = result.tables["biases"].drop_nulls("low"), result.tables["residuals"]
    found = [_intervals(known, order, level)] if known.height else []
    if "history" in result.tables and result.tables["history"].height:
        found.append(_history(result.tables["history"], order, level))
    kept = residuals.filter(~pl.col("rejected"))
    shown = pl.concat(
        [thinned(rows, _RESIDUAL_POINTS // kept["sensor"].n_unique()) for rows in kept.partition_by("sensor")]
    )
    found += [_residuals(shown, kept.height, order, prefix) for prefix in ("before", "residual")]
    return [*found, _plan(residuals, order)]


def _columns(count: int, index: int) -> list[float]:
    return [index / count + 0.02 * (index > 0), (index + 1) / count - 0.02 * (index < count - 1)]


def _intervals(biases: pl.DataFrame, order: list[str], level: str) -> Figure:
    terms, traces, axes = biases["term"].unique(maintain_order=True), [], {}
    ticks = ""
    for place, term in enumerate(terms):
        suffix = plots.panel(place)[1:]
        zero = {
            "zeroline": True,
            "zerolinecolor": plots.INK,
            "rangemode": "tozero",
            "exponentformat": "none",
            "nticks": 6,
        }
        axes[f"xaxis{suffix}"] = axis(_title(term), domain=_columns(len(terms), place), anchor="y", **zero)
        for index, name, row in plots.by_sensor(biases.filter(term=term), order, most=None):
            bars = {
                "type": "data",
                "array": values(row["high"] - row["estimate"]),
                "color": plots.sensor_colour(index),
            }
            point: Trace = {
                "x": values(row["estimate"]),
                "y": [label(name)],
                "error_x": bars,
                "xaxis": f"x{suffix}",
            }
            traces.append(
                {
                    "type": "scatter",
                    "mode": "markers",
                    "name": "",
                    "marker": plots.sensor_marker(index, 10),
                    **point,
                }
            )
        for column in {"true", "added"} & set(biases.columns):
            known = biases.filter(term=term)
            tick = {"symbol": "line-ns", "size": 16, "line": {"color": plots.TRUE, "width": 2}}
            point = {
                "x": values(known[column]),
                "y": list(map(label, known["sensor"])),
                "xaxis": f"x{suffix}",
            }
            traces.append({"type": "scatter", "mode": "markers", "name": column, "marker": tick, **point})
            ticks = f" The upright ticks are the {column} biases."
    height = 130 + 34 * biases["sensor"].n_unique()
    layout = plots.layout(
        height, showlegend=False, yaxis=axis("", type="category", autorange="reversed"), **axes
    )
    return Figure(
        "biases",
        "Biases",
        f"Measured less true, with {level} intervals. A bar clear of zero is a detected bias.{ticks}",
        traces,
        layout,
        wide=True,
    )


def _history(history: pl.DataFrame, order: list[str], level: str) -> Figure:
    terms, traces = history["term"].unique(maintain_order=True), []
    axes = plots.stacked_axes(history["time"], [_title(term) for term in terms])
    for place, term in enumerate(terms):
        own = history.filter(term=term)
        for index, name, rows in plots.by_sensor(own, order, most=None):
            rows, colour = thinned(rows, 150), plots.sensor_colour(index)
            style: Trace = {"yaxis": plots.panel(place), "legendgroup": str(index)}
            traces += plots.band(rows["time"], rows["low"], rows["high"], f"{colour}33", **style)
            traces.append(
                scatter(
                    rows["time"],
                    rows["estimate"],
                    label(name),
                    "lines",
                    line={"color": colour},
                    showlegend=not place,
                    **style,
                )
            )
        # The first bands are so wide that they would flatten the rest.
        later = own.filter(pl.int_range(pl.len()).over("sensor") >= pl.len().over("sensor") // 10)
        limits = np.concatenate([later["low"], later["high"], [0]])
        if np.isfinite(limits).all():
            axes["yaxis" + plots.panel(place)[1:]]["range"] = [
                limits.min() - 0.1 * np.ptp(limits),
                limits.max() + 0.1 * np.ptp(limits),
            ]
    caption = f"The recursive estimate with its {level} band, from the end of its start-up."
    return Figure(
        "history", "History", caption, traces, plots.layout(130 + 190 * len(terms), **axes), wide=True
    )


def _residuals(rows: pl.DataFrame, total: int, order: list[str], prefix: str) -> Figure:
    measures = [name for name in _MEASURES if f"before_{name}" in rows.columns][:2]
    against = [name for name in _AGAINST if rows[name].count()]
    traces, axes, listed = [], {}, set()
    for line, measure in enumerate(measures):
        both = np.concatenate([rows[f"{each}_{measure}"].drop_nulls() for each in ("before", "residual")])
        reach = 1.05 * max(float(np.abs(both).max(initial=0)), 1e-9)
        domain = [0.53, 1] if line == 0 else [0, 0.47]
        axes["yaxis" + plots.panel(line)[1:]] = axis(
            _MEASURES[measure], domain=domain, range=[-reach, reach], zeroline=True, zerolinecolor="#9AA8B5"
        )
        for place, name in enumerate(against):
            suffix, where = plots.panel(place)[1:], {"domain": _columns(len(against), place), "anchor": "y2"}
            axes[f"xaxis{suffix}"] = (
                plots.time_axis(rows["time"], **where)
                if name == "time"
                else axis(_AGAINST[name], nticks=6, **where)
            )
            for index, sensor, own in plots.by_sensor(rows.drop_nulls([name, f"{prefix}_{measure}"]), order):
                style: Trace = {
                    "xaxis": f"x{suffix}",
                    "yaxis": plots.panel(line),
                    "legendgroup": str(index),
                    "showlegend": index not in listed,
                }
                traces.append(
                    scatter(
                        own[name],
                        own[f"{prefix}_{measure}"],
                        label(sensor),
                        "markers",
                        marker=plots.sensor_marker(index, 4),
                        **style,
                    )
                )
                listed.add(index)
    title, caption = {
        "before": (
            "Residuals before correction",
            "Raw plots less the corrected tracks. A bias sets a sensor's band off zero.",
        ),
        "residual": (
            "Residuals after correction",
            "On the same scales. A wave or slope that remains is a bias that the terms miss.",
        ),
    }[prefix]
    return Figure(
        f"{prefix}_residuals",
        title,
        caption + plots.thinning_note(rows.height, total, "plots"),
        traces,
        plots.layout(420, **axes),
        wide=True,
    )


def _plan(residuals: pl.DataFrame, order: list[str]) -> Figure:
    plan = Plan(residuals)
    kept = thinned(residuals.filter(~pl.col("rejected")))
    rejected = thinned(residuals.filter("rejected"), 300)
    traces = plots.seen_traces(plan, kept, order, size=3) + plots.sensor_traces(plan, residuals, order)
    if rejected.height:
        traces.append(plots.rejected_trace(plan, rejected))
    caption = "Triangles are sensors. Traffic on all sides of them separates the terms best."
    caption += plots.thinning_note(kept.height + rejected.height, residuals.height, "plots")
    return Figure("plan", "Sites and traffic", caption, traces, plan.layout(), wide=True)

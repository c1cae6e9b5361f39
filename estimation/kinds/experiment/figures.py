"""An experiment's figures."""

from typing import Any

import numpy as np
import polars as pl

from estimation.figures import plots
from estimation.figures.display import percent
from estimation.figures.plots import Figure, Plan, Trace, axis, label, scatter, thinned, values
from estimation.figures.positions import FUSED
from estimation.files.truth import TERM_UNITS
from estimation.kinds.experiment.wording import baseline, bias_title, with_unit
from estimation.kinds.shared.kind import Result
from estimation.methods.ensemble.detection import predicted_power

_ELLIPSES = 14
_FILTERS = {"kalman": ("Kalman", "solid"), "alpha_beta": ("alpha-beta", "dot")}
_QUANTITIES = {
    "position_rms": "Position (m)",
    "velocity_rms": "Velocity (m/s)",
    "heading_rms": "Heading (°)",
}


def figures(result: Result) -> list[Figure]:
    tables, summary, confidence = result.tables, result.summary, result.params["confidence"]
    found, along = [], tables["along"]
    if tables["ensemble"]["value"].n_unique() > 1:
        found.append(_against_bias(tables["ensemble"], summary))
    if along.height:
        along = along.filter(target=along["target"].mode().sort()[0])
        found += [
            _ellipses(along.filter(tracker=FUSED, filter="kalman"), summary, confidence),
            _over_time(along, summary, confidence),
        ]
    if tables["power"].height:
        found.append(_power(tables["power"], summary, confidence))
    if tables["coverage"]["held"].count():
        found.append(_coverage(tables["coverage"].drop_nulls("held"), summary, confidence))
    return found


def _bias_axis(summary: dict[str, Any], **options: Any) -> dict[str, Any]:
    unit, title = TERM_UNITS[summary["term"]], bias_title(summary)
    return axis(
        label(title[0].upper() + title[1:]) + f" ({unit})" * bool(unit), exponentformat="none", **options
    )


def _lines(
    table: pl.DataFrame, x: str, column: str, index: int, summary: dict[str, Any], mode: str
) -> list[Trace]:
    """One for each tracker and filter, in the panel `index`."""
    traces = []
    for (tracker, name), rows in (
        table.drop_nulls(column).sort(x).partition_by("tracker", "filter", as_dict=True).items()
    ):
        colour = plots.INK if tracker == FUSED else plots.sensor_colour(summary["sensors"].index(tracker))
        title, dash = _FILTERS[name]
        style: Trace = {
            "line": {"color": colour, "dash": dash, "width": 2 if name == "kalman" else 1.5},
            "marker": {"size": 5},
        }
        listed: Trace = {
            "legendgroup": f"{label(tracker)} {name}",
            "showlegend": not index,
            "legendrank": 1 + (name != "kalman"),
        }
        traces.append(
            scatter(
                rows[x],
                rows[column],
                f"{label(tracker)}, {title}",
                mode,
                yaxis=plots.panel(index),
                **style,
                **listed,
            )
        )
    return traces


def _against_bias(ensemble: pl.DataFrame, summary: dict[str, Any]) -> Figure:
    panels = {name: title for name, title in _QUANTITIES.items() if ensemble[name].count()}
    traces = [
        trace
        for index, name in enumerate(panels)
        for trace in _lines(ensemble, "value", name, index, summary, "lines+markers")
    ]
    axes = plots.stacked_axes(ensemble["value"], list(panels.values()))
    axes["xaxis"] = _bias_axis(summary, anchor=axes["xaxis"]["anchor"])
    caption = "RMS errors over all runs. Fusion pays while the fused line lies under an unbiased sensor's."
    return Figure(
        "sweep",
        "What the bias costs",
        caption,
        traces,
        plots.layout(130 + 170 * len(panels), **axes),
        wide=True,
    )


def _setting(value: float, summary: dict[str, Any]) -> str:
    return with_unit(f"{value:g}", summary["term"])


def _ellipse_traces(plan: Plan, rows: pl.DataFrame, scale: float) -> list[Trace]:
    rows = thinned(rows, _ELLIPSES)
    sizes = ("semi_major", "semi_minor")
    own = rows.with_columns(
        *(pl.col(f"claimed_{name}").alias(name) * scale for name in sizes), orientation="claimed_orientation"
    )
    actual = rows.with_columns(pl.col(sizes) * scale)
    shift = scale * rows.drop_nulls("semi_major").select("mean_error_east", "mean_error_north").to_numpy()
    return [
        *plan.ellipses(own, "The filter's own", plots.INK, plots.INK_WASH),
        *plan.ellipses(actual, "The ensemble's", plots.PREDICTED, plots.PREDICTED_WASH, shift),
    ]


def _ellipses(fused: pl.DataFrame, summary: dict[str, Any], confidence: float) -> Figure:
    plan, first = Plan(fused), fused.filter(value=baseline(fused))
    extent = float(np.ptp(plan.points(first), axis=0).max()) / (2.5 * _ELLIPSES)
    scale = float(f"{max(extent / float(np.median(first['claimed_semi_major'].to_numpy())), 1):.1g}")
    path = plan.trace(
        first,
        "True path",
        "lines",
        line={"color": plots.TRUE, "width": 1.5, "dash": "dash"},
        hoverinfo="skip",
    )
    sets = {
        value: _ellipse_traces(plan, fused.filter(value=value), scale)
        for value in sorted(fused["value"].unique())
    }
    owners = [value for value, traces in sets.items() for _ in traces]
    traces = [
        path,
        *(
            trace | {"visible": value == baseline(fused)}
            for value, traces in sets.items()
            for trace in traces
        ),
    ]
    layout = plan.layout(520)
    if len(sets) > 1:
        steps = [
            {
                "label": f"{value:g}",
                "method": "restyle",
                "args": [{"visible": [True, *(each == value for each in owners)]}],
            }
            for value in sets
        ]
        prefix = _bias_axis(summary)["title"]["text"] + ": "
        layout["sliders"] = [
            {
                "steps": steps,
                "active": list(sets).index(baseline(fused)),
                "currentvalue": {"prefix": prefix},
                "pad": {"t": 50},
            }
        ]
        layout["height"] += 90
    caption = (
        f"{percent(confidence)} ellipses of the fused Kalman tracker on {first['target'][0]}"
        + f", enlarged {scale:,.0f} times" * (scale > 1)
        + ". The ensemble's is centred on the mean error. An honest filter's ellipse holds it."
    )
    return Figure("ellipses", "Claimed and actual ellipses", caption, traces, layout, wide=True)


def _over_time(along: pl.DataFrame, summary: dict[str, Any], confidence: float) -> Figure:
    value = baseline(along)
    rows = along.filter(value=value)
    panels = {name: title for name, title in (_QUANTITIES | {"nees": "NEES"}).items() if rows[name].count()}
    fused, last = rows.filter(tracker=FUSED, filter="kalman"), len(panels) - 1
    traces = plots.band(
        fused["time"], fused["nees_low"], fused["nees_high"], "rgba(27,39,51,0.15)", yaxis=plots.panel(last)
    )
    traces += [
        trace
        for index, name in enumerate(panels)
        for trace in _lines(rows, "time", name, index, summary, "lines")
    ]
    caption = (
        f"RMS errors for {rows['target'][0]}"
        + f", with the {bias_title(summary)} at {_setting(value, summary)}"
        * bool(value or along["value"].n_unique() > 1)
        + f". A consistent filter keeps the NEES of its position in the grey {percent(confidence)} χ² band. "
        "Above it the ellipses are too small. Below it they are cautious, as on a straight leg that is "
        "tracked ready for a turn."
    )
    axes = plots.stacked_axes(rows["time"], list(panels.values()))
    return Figure(
        "along",
        "Errors along the track",
        caption,
        traces,
        plots.layout(130 + 150 * len(panels), **axes),
        wide=True,
    )


def _bars(rows: pl.DataFrame, column: str, colour: str) -> Trace:
    above, below = values(rows["high"] - rows[column]), values(rows[column] - rows["low"])
    return {
        "marker": {"color": colour, "size": 8},
        "error_y": {"type": "data", "array": above, "arrayminus": below, "color": colour},
    }


def _power(power: pl.DataFrame, summary: dict[str, Any], confidence: float) -> Figure:
    power = power.sort("value")
    sigma, least, most = power["sigma"][0], power["value"][0], power["value"][-1]
    line = {"color": plots.PREDICTED, "width": 2}
    if summary["other_biases"]:
        curve = scatter(power["value"], power["predicted"], "Predicted", "lines+markers", line=line)
    else:
        grid = np.union1d(
            np.linspace(-5 * sigma * (least < 0), 5 * sigma * (most >= 0), 101), power["value"].to_numpy()
        )
        predicted = np.array([predicted_power((value / sigma) ** 2, 1 - confidence) for value in grid])
        curve = scatter(grid, predicted, "Predicted", "lines", line=line)
    measured = scatter(
        power["value"],
        power["detection_rate"],
        "Measured",
        "markers",
        **_bars(power, "detection_rate", plots.INK),
    )
    layout = plots.layout(
        380, xaxis=_bias_axis(summary), yaxis=axis("Runs that detect it", tickformat=".0%", range=[0, 1.04])
    )
    caption = (
        f"With {percent(confidence)} binomial intervals, beside the non-central χ². With no bias, the rate "
        f"is that of false alarms, which should be {percent(round(1 - confidence, 12))}."
    )
    return Figure("power", "Power of the bias test", caption, [curve, measured], layout, wide=True)


def _coverage(coverage: pl.DataFrame, summary: dict[str, Any], confidence: float) -> Figure:
    swept, traces = coverage["value"].n_unique() > 1, []
    for index, ((kind, quantity), rows) in enumerate(
        coverage.sort("value").partition_by("kind", "quantity", as_dict=True).items()
    ):
        name = kind if kind == quantity else f"{kind}: {quantity}"
        trace = scatter(
            rows["value"],
            rows["held"],
            name,
            "lines+markers",
            **_bars(rows, "held", plots.sensor_colour(index)),
        )
        traces.append(trace if swept else trace | {"x": [name]})
    nominal = {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": confidence,
        "y1": confidence,
        "line": {"dash": "dash", "width": 1},
    }
    layout = plots.layout(
        360,
        xaxis=_bias_axis(summary) if swept else axis("", type="category"),
        yaxis=axis("Held the truth", tickformat=".1~%"),
        shapes=[nominal],
        showlegend=swept,
    )
    caption = (
        f"Each kind should reach the dashed {percent(confidence)}, or else warn. The bars allow for the "
        "number of runs."
    )
    return Figure("coverage", "Coverage", caption, traces, layout, wide=True)

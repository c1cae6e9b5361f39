"""The two figures of Owens and Kullback's report, drawn for this plan."""

import numpy as np

from estimation.figures import plots
from estimation.figures.display import percent
from estimation.figures.plots import Figure, axis, scatter
from estimation.figures.risk import SQUARE_KILOMETRE, error_curves
from estimation.kinds.resolution.params import METRES
from estimation.kinds.shared.kind import Result
from estimation.methods.resolution import SensorPair, type_two_bound

_OTHER_ACCURACIES = {0.5: "dot", 2: "dash", 4: "longdash"}
_SHADES = ["#08306B", "#2171B5", "#4FA0D0", "#8DB9D9", "#A9B4BE"]


def figures(result: Result) -> list[Figure]:
    return [_errors(result), _required(result)]


def _errors(result: Result) -> Figure:
    params, summary = result.params, result.summary
    sensors = SensorPair(summary["sigma"], params["variance_ratio"])
    crowding = sensors.crowding(params["density"] / SQUARE_KILOMETRE)
    traces, layout = error_curves(params["alpha"], crowding)
    thresholds = np.array(traces[0]["x"])
    for factor, dash in _OTHER_ACCURACIES.items():
        line = {"color": plots.PREDICTED, "width": 1, "dash": dash}
        bound = type_two_bound(thresholds, crowding * factor**2)
        traces.append(scatter(thresholds, bound, f"β with σ × {factor}", "lines", line=line))
    threshold, rate = np.array([[summary["equal_error_threshold"]], [summary["equal_error_rate"]]])
    marker = {"color": plots.INK, "size": 9, "symbol": "diamond-open"}
    traces.append(scatter(threshold, rate, "Equal errors", "markers", marker=marker))
    caption = (
        "A higher threshold splits fewer objects and merges more. Thin lines are for sharper and coarser "
        "sensors."
    )
    return Figure("errors", "The two errors", caption, traces, layout | {"height": 460})


def _required(result: Result) -> Figure:
    params = result.params
    metres = METRES[result.params["display_unit"]]
    per_unit = (metres / 1000) ** 2
    unit = "km" if metres == 1000 else "NM"
    traces = []
    for rows, shade in zip(result.tables["required"].partition_by("alpha"), _SHADES, strict=False):
        name = f"α = β = {percent(rows['alpha'][0])}"
        x, y = rows["density"] * per_unit, rows["sigma"] / metres
        traces.append(scatter(x, y, name, "lines", line={"color": shade}))
    here = np.array([params["density"] * per_unit])
    for sigma, name, symbol in (
        (result.summary["required_sigma"], "Needed", "circle"),
        (params["sigma"], "Your sensors", "x"),
    ):
        if sigma:
            marker = {"color": plots.ALERT, "size": 10, "symbol": symbol}
            traces.append(scatter(here, np.array([sigma / metres]), name, "markers", marker=marker))
    layout = plots.layout(
        460,
        xaxis=axis(f"Density (objects per {unit}²)", type="log", exponentformat="power", dtick=1),
        yaxis=axis(f"σ of the better sensor ({unit})", type="log", dtick="D2", minorloglabels="complete"),
    )
    caption = (
        "Sensors on or below a line keep both errors within it. Four times the density needs half the σ."
    )
    return Figure("required", "The accuracy needed", caption, traces, layout)

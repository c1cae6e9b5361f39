"""A cloud's figures against time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from estimation.figures import plots
from estimation.figures.display import percent, rounded
from estimation.figures.plots import Figure, Trace, panel, scatter, thinned
from estimation.kinds.cloud.bounds import bounds_figure
from estimation.kinds.cloud.wording import axis_title
from estimation.kinds.shared.kind import Result

_OBSERVED, _MOST = {"color": plots.sensor_colour(0), "size": 5}, 1000
_TRUE = {"color": plots.TRUE, "width": 1.5, "dash": "dash"}
_FITTED = {"color": plots.INK, "width": 1.5}
_PREDICTED = {"color": plots.PREDICTED, "width": 2}
_SERIES = {
    "observed": ("Observation", plots.sensor_colour(0)),
    "general": ("General model", plots.sensor_colour(1)),
    "released": ("Released model", plots.INK),
    "released_early": ("Too early", plots.sensor_colour(3)),
    "released_late": ("Too late", plots.sensor_colour(5)),
}
_AGAINST = {"truth": "the truth", "observed": "the next observation, whose own noise is in the error"}


def figures(result: Result) -> list[Figure]:
    # In a projection, the moments and margins are still on the cloud's own axes.
    local = cs.starts_with("local_").name.map(lambda name: name.removeprefix("local_"))
    tables = {name: table.with_columns(local) for name, table in result.tables.items()}
    summary = result.summary
    level = percent(result.params["confidence"])
    fitted = thinned(tables["fitted"], _MOST)
    observed = tables["observed"]
    axes = summary["axes"]
    found = [bounds_figure(fitted, observed, axes, result.params["bound_factor"])] if len(axes) > 1 else []
    kept = thinned(observed.filter(~pl.col("rejected")), _MOST)
    shown = pl.concat([kept, thinned(observed.filter("rejected"), 200)])
    note = plots.thinning_note(shown.height, observed.height, "epochs")
    centroid, errors, sizes = [], [], []
    for number, name in enumerate(axes, 1):
        value = pl.col(name)
        true = pl.col(f"true_{name}")
        margin = pl.col(f"{name}_margin")
        reach = result.params["bound_factor"] * pl.col(f"scm_{name[0] * 2}").sqrt()
        centroid.append(_Panel(name, name, value, value - reach, value + reach, true))
        errors.append(_Panel(name, f"residual_{name}", 0 * value, -margin, margin, true - value))
        size = f"size_{number}"
        columns = map(pl.col, (size, f"{size}_low", f"{size}_high", f"true_{size}"))
        sizes.append(_Panel(f"Size {number}", size, *columns))
    for name, title, caption, panels in (
        ("centroid", "Centroid", "The band is the cloud's own bounds.", centroid),
        ("centroid_error", "Centroid, less the fit", f"The band is the fit's {level} interval.", errors),
        ("sizes", "Principal sizes", f"The roots of the SCM's eigenvalues, with {level} bands.", sizes),
    ):
        traces, layout = _against_time(panels, fitted, shown)
        found.append(Figure(name, title, caption + note, traces, layout, wide=name == "sizes"))
    steps = tables["steps"].drop_nulls("scm_error")
    against = _AGAINST[summary["steps_against"]]
    if steps.height:
        found.append(_steps(steps, against))
    if steps.filter(series="released_late").height:
        found.append(_wrong_time(steps, summary["wrong_by"], against))
    if tables["release_history"].height:
        found.append(_release_history(tables["release_history"], summary, level))
    return found


@dataclass(frozen=True)
class _Panel:
    title: str
    observed: str
    fit: pl.Expr
    low: pl.Expr
    high: pl.Expr
    true: pl.Expr


def _against_time(
    panels: list[_Panel], fitted: pl.DataFrame, observed: pl.DataFrame
) -> tuple[list[Trace], Trace]:
    traces: list[Trace] = []
    last = observed["time"].max()

    def add(index: int, part: pl.DataFrame, column: str, text: str, **style: Any) -> None:
        if part.height:
            style |= {"yaxis": panel(index), "legendgroup": text, "showlegend": not index}
            mode = "lines" if "line" in style else "markers"
            traces.append(scatter(part["time"], part[column], text, mode, **style))

    for index, each in enumerate(panels):
        true = {"true": each.true} if "error" in fitted.columns else {}
        rows = fitted.select("time", fit=each.fit, low=each.low, high=each.high, **true)
        traces += plots.band(
            rows["time"], rows["low"], rows["high"], plots.PREDICTED_WASH, yaxis=panel(index)
        )
        add(index, observed.filter(~pl.col("rejected")), each.observed, "Observed", marker=_OBSERVED)
        add(index, observed.filter("rejected"), each.observed, "Rejected", marker=plots.REJECTED)
        add(index, rows.filter(pl.col("time") <= last), "fit", "Fitted", line=_FITTED)
        add(index, rows.filter(pl.col("time") >= last), "fit", "Predicted", line=_PREDICTED)
        if true:
            add(index, rows, "true", "Truth", line=_TRUE)
    titles = [f"{axis_title(each.title)} (m)" for each in panels]
    axes = plots.stacked_axes(fitted["time"], titles, zero_line=False)
    return traces, plots.layout(230 + 110 * len(panels), **axes)


def _series(steps: pl.DataFrame, names: list[str], column: str, index: int = 0) -> list[Trace]:
    traces = []
    for name in names:
        if (rows := steps.filter(series=name)).height:
            text, colour = _SERIES[name]
            mode = "markers" if name == "observed" else "lines"
            style: Trace = {"line": {"color": colour, "width": 2}, "marker": {"color": colour, "size": 4}}
            style |= {"yaxis": panel(index), "legendgroup": name, "showlegend": not index}
            traces.append(scatter(rows["time"], rows[column], text, mode, **style))
    return traces


def _as_shares(errors: pl.Series) -> dict[str, Any]:
    """The first few predictions can be wild, and would flatten the rest."""
    sizes = errors.drop_nulls().abs().to_numpy()
    reach = max(min(2 * np.quantile(sizes, 0.9), 1.1 * sizes.max()), 1e-9) if len(sizes) else 1.0
    return {"tickformat": ".2~p", "range": [-float(reach), float(reach)]}


def _steps(steps: pl.DataFrame, against: str) -> Figure:
    names = ["observed", "general", "released"]
    rows = steps.filter(pl.col("series").is_in(names))
    axes = plots.stacked_axes(rows["time"], ["SCM", "Centroid, of the width"])
    axes["yaxis"] |= _as_shares(rows["scm_error"])
    axes["yaxis2"] |= _as_shares(rows["centroid_error"])
    traces = _series(rows, names, "scm_error") + _series(rows, names[:2], "centroid_error", 1)
    caption = (
        f"Each epoch as predicted from those before it, against {against}. Both models predict "
        "the centroid alike."
    )
    return Figure(
        "steps", "One-step prediction errors", caption, traces, plots.layout(520, **axes), wide=True
    )


def _wrong_time(steps: pl.DataFrame, wrong_by: float, against: str) -> Figure:
    names = ["released_late", "released", "released_early"]
    rows = steps.filter(pl.col("series").is_in(names))
    axes = plots.stacked_axes(rows["time"], ["One-step error of the SCM"])
    axes["yaxis"] |= _as_shares(rows["scm_error"])
    caption = (
        f"With the release put {rounded(wrong_by, wrong_by)} s too late or too "
        f"early, against {against}. A later release makes the cloud seem to grow faster."
    )
    traces = _series(rows, names, "scm_error")
    return Figure("wrong_time", "A wrong release time", caption, traces, plots.layout(380, **axes))


def _release_history(history: pl.DataFrame, summary: dict[str, Any], level: str) -> Figure:
    time, bounded = history["time"], history.drop_nulls()
    low = bounded["release_time_low"]
    high = bounded["release_time_high"]
    traces = plots.band(bounded["time"], low, high, plots.PREDICTED_WASH)
    estimate = history["release_time"]
    traces.append(scatter(time, estimate, "Estimate", "lines+markers", line=_FITTED, marker={"size": 4}))
    if (true := summary["true_release_time"]) is not None:
        traces.append(scatter(time, time, "Truth", "lines", line=_TRUE) | {"y": [true] * len(time)})
    unit = "s" if time.dtype.is_float() else "UTC"
    axes = plots.stacked_axes(time, [f"Release time ({unit})"], zero_line=False)
    if (later := bounded.height * 5 // 6) > 1:
        ends = pl.concat([low.tail(later).bottom_k(1), high.tail(later).top_k(1)])
        axes["yaxis"]["range"] = plots.values(ends)
    title = "The release time, as epochs come in"
    caption = f"From the epochs up to each time, with its {level} interval."
    return Figure("release_time", title, caption, traces, plots.layout(380, **axes))

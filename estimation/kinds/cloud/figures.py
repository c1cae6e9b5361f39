"""A cloud's figures against time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.figures import plots
from estimation.figures.display import percent, rounded
from estimation.figures.plots import Figure, Trace, panel, scatter, thinned
from estimation.kinds.cloud.bounds import bounds_figure
from estimation.kinds.shared.kind import Result

_OBSERVED, _MOST = {"color": plots.sensor_colour(0), "size": 5}, 1000
_TRUE = {"color": plots.TRUE, "width": 1.5, "dash": "dash"}
_SERIES = {
    "observed": ("Observation", plots.sensor_colour(0)),
    "general": ("General model", plots.sensor_colour(1)),
    "released": ("Released model", plots.INK),
    "released_early": ("Too early", plots.sensor_colour(3)),
    "released_late": ("Too late", plots.sensor_colour(5)),
}


def figures(result: Result) -> list[Figure]:
    tables, summary, level = result.tables, result.summary, percent(result.params["confidence"])
    fitted, observed, axes = thinned(tables["fitted"], _MOST), tables["observed"], summary["axes"]
    found = [bounds_figure(fitted, observed, axes, result.params["bound_factor"])] if len(axes) > 1 else []
    shown = pl.concat(
        [thinned(observed.filter(~pl.col("rejected")), _MOST), thinned(observed.filter("rejected"), 200)]
    )
    note = plots.thinning_note(shown.height, observed.height, "epochs")
    reach = [result.params["bound_factor"] * pl.col(f"scm_{name[0] * 2}").sqrt() for name in axes]
    centroid = [
        _Panel(name, pl.col(name), pl.col(name) - each, pl.col(name) + each, name, pl.col(f"true_{name}"))
        for name, each in zip(axes, reach, strict=True)
    ]
    margins = [
        _Panel(
            name,
            0 * pl.col(name),
            -pl.col(f"{name}_margin"),
            pl.col(f"{name}_margin"),
            f"residual_{name}",
            pl.col(f"true_{name}") - pl.col(name),
        )
        for name in axes
    ]
    sizes = [
        _Panel(
            f"Size {n}",
            pl.col(f"size_{n}"),
            pl.col(f"size_{n}_low"),
            pl.col(f"size_{n}_high"),
            f"size_{n}",
            pl.col(f"true_size_{n}"),
        )
        for n in range(1, len(axes) + 1)
    ]
    found += [
        _against_time(
            "centroid", "Centroid", f"The band is the cloud's own bounds.{note}", centroid, fitted, shown
        ),
        _against_time(
            "centroid_error",
            "Centroid, less the fit",
            f"The band is the fit's {level} interval.{note}",
            margins,
            fitted,
            shown,
        ),
        _against_time(
            "sizes",
            "Principal sizes",
            f"The roots of the SCM's eigenvalues, with {level} bands.{note}",
            sizes,
            fitted,
            shown,
            wide=True,
        ),
    ]
    steps = tables["steps"].drop_nulls("scm_error")
    if steps.height:
        found.append(_steps(steps, summary))
    if steps.filter(series="released_late").height:
        found.append(_wrong_time(steps, summary))
    if tables["release_history"].height:
        found.append(_release_history(tables["release_history"], summary, level))
    return found


@dataclass(frozen=True)
class _Panel:
    title: str
    fit: pl.Expr
    low: pl.Expr
    high: pl.Expr
    observed: str
    true: pl.Expr


def _against_time(
    name: str,
    title: str,
    caption: str,
    panels: list[_Panel],
    fitted: pl.DataFrame,
    observed: pl.DataFrame,
    wide: bool = False,
) -> Figure:
    traces: list[Trace] = []
    last = observed["time"].max()

    def add(index: int, part: pl.DataFrame, column: str, text: str, mode: str, **style: Any) -> None:
        if part.height:
            listed: Trace = {"yaxis": panel(index), "legendgroup": text, "showlegend": not index}
            traces.append(scatter(part["time"], part[column], text, mode, **listed, **style))

    for index, each in enumerate(panels):
        true = {"true": each.true} if "error" in fitted.columns else {}
        rows = fitted.select("time", fit=each.fit, low=each.low, high=each.high, **true)

        traces += plots.band(
            rows["time"], rows["low"], rows["high"], plots.PREDICTED_WASH, yaxis=panel(index)
        )
        add(
            index,
            observed.filter(~pl.col("rejected")),
            each.observed,
            "Observed",
            "markers",
            marker=_OBSERVED,
        )
        add(index, observed.filter("rejected"), each.observed, "Rejected", "markers", marker=plots.REJECTED)
        add(
            index,
            rows.filter(pl.col("time") <= last),
            "fit",
            "Fitted",
            "lines",
            line={"color": plots.INK, "width": 1.5},
        )
        add(
            index,
            rows.filter(pl.col("time") >= last),
            "fit",
            "Predicted",
            "lines",
            line={"color": plots.PREDICTED, "width": 2},
        )
        if true:
            add(index, rows, "true", "Truth", "lines", line=_TRUE)
    axes = plots.stacked_axes(
        fitted["time"],
        [f"{each.title.capitalize() if len(each.title) > 1 else each.title} (m)" for each in panels],
        zero_line=False,
    )
    return Figure(name, title, caption, traces, plots.layout(230 + 110 * len(panels), **axes), wide=wide)


def _series(steps: pl.DataFrame, names: list[str], column: str, index: int = 0) -> list[Trace]:
    traces = []
    for name in names:
        if (rows := steps.filter(series=name)).height:
            (text, colour), mode = _SERIES[name], "markers" if name == "observed" else "lines"
            style: Trace = {"line": {"color": colour, "width": 2}, "marker": {"color": colour, "size": 4}}
            traces.append(
                scatter(
                    rows["time"],
                    rows[column],
                    text,
                    mode,
                    yaxis=panel(index),
                    legendgroup=name,
                    showlegend=not index,
                    **style,
                )
            )
    return traces


def _as_shares(errors: pl.Series) -> dict[str, Any]:
    """The first few predictions can be wild, and would flatten the rest."""
    sizes = errors.drop_nulls().abs().to_numpy()
    reach = max(min(2 * np.quantile(sizes, 0.9), 1.1 * sizes.max()), 1e-9) if len(sizes) else 1.0
    return {"tickformat": ".2~p", "range": [-float(reach), float(reach)]}


def _against(summary: dict[str, Any]) -> str:
    return (
        "the truth"
        if summary["steps_against"] == "truth"
        else "the next observation, whose own noise is in the error"
    )


def _steps(steps: pl.DataFrame, summary: dict[str, Any]) -> Figure:
    names = ["observed", "general", "released"]
    rows = steps.filter(pl.col("series").is_in(names))
    axes = plots.stacked_axes(rows["time"], ["SCM", "Centroid, of the width"])
    axes["yaxis"] |= _as_shares(rows["scm_error"])
    axes["yaxis2"] |= _as_shares(rows["centroid_error"])
    traces = _series(rows, names, "scm_error") + _series(rows, names[:2], "centroid_error", 1)
    caption = (
        f"Each epoch as predicted from those before it, against {_against(summary)}. Both models predict "
        "the centroid alike."
    )
    return Figure(
        "steps", "One-step prediction errors", caption, traces, plots.layout(520, **axes), wide=True
    )


def _wrong_time(steps: pl.DataFrame, summary: dict[str, Any]) -> Figure:
    names = ["released_late", "released", "released_early"]
    rows = steps.filter(pl.col("series").is_in(names))
    axes = plots.stacked_axes(rows["time"], ["One-step error of the SCM"])
    axes["yaxis"] |= _as_shares(rows["scm_error"])
    caption = (
        f"With the release put {rounded(summary['wrong_by'], summary['wrong_by'])} s too late or too "
        f"early, against {_against(summary)}. A later release makes the cloud seem to grow faster."
    )
    return Figure(
        "wrong_time",
        "A wrong release time",
        caption,
        _series(rows, names, "scm_error"),
        plots.layout(380, **axes),
    )


def _release_history(history: pl.DataFrame, summary: dict[str, Any], level: str) -> Figure:
    time, bounded = history["time"], history.drop_nulls()
    traces = plots.band(
        bounded["time"], bounded["release_time_low"], bounded["release_time_high"], plots.PREDICTED_WASH
    )
    traces.append(
        scatter(
            time,
            history["release_time"],
            "Estimate",
            "lines+markers",
            line={"color": plots.INK, "width": 1.5},
            marker={"size": 4},
        )
    )
    if (true := summary["true_release_time"]) is not None:
        traces.append(scatter(time, time, "Truth", "lines", line=_TRUE) | {"y": [true] * len(time)})
    axes = plots.stacked_axes(
        time, [f"Release time ({'s' if time.dtype.is_float() else 'UTC'})"], zero_line=False
    )
    if (later := bounded.tail(bounded.height * 5 // 6)).height > 1:
        ends = later.select(
            pl.concat([pl.col("release_time_low").min(), pl.col("release_time_high").max()])
        ).to_series()
        axes["yaxis"]["range"] = plots.values(ends)
    return Figure(
        "release_time",
        "The release time, as epochs come in",
        f"From the epochs up to each time, with its {level} interval.",
        traces,
        plots.layout(380, **axes),
    )

"""The figure of the centroid's path, with the cloud's bounds along a time slider."""

from itertools import combinations, product

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.figures import plots
from estimation.figures.plots import Figure, Trace, thinned, values
from estimation.files.export.tabular import to_rows
from estimation.kinds.cloud.wording import axis_title
from estimation.methods.cloud.symmetric import pairs, principal_axes, unpacked

_STEPS, _OBSERVED = 24, plots.sensor_colour(0)
# The largest cloud is drawn at least this share of the path's extent.
_VISIBLE = 0.12


def _unit_outlines(size: int) -> tuple[FloatArray, FloatArray]:
    """Rows of coordinates for a ball's great circles, and for a cube's edges."""
    phase = np.linspace(0, 2 * np.pi, 37)[:, None]
    rings = [np.cos(phase) * one + np.sin(phase) * other for one, other in combinations(np.eye(size), 2)]
    corners = np.array(list(product((-1.0, 1.0), repeat=size)))
    edges = [np.array(pair) for pair in combinations(corners, 2) if np.sum(pair[0] != pair[1]) == 1]
    return plots.strokes(rings), plots.strokes(edges)


def _outline(rows: pl.DataFrame, axes: list[str], unit: FloatArray, reach: float) -> FloatArray:
    if rows.is_empty():
        return np.zeros((len(axes), 0))
    names = [f"scm_{axes[i][0]}{axes[j][0]}" for i, j in zip(*pairs(len(axes)), strict=True)]
    semi_axes = reach * principal_axes(unpacked(np.array(rows.select(names).row(0))))
    return np.array(rows.select(axes).row(0))[:, None] + semi_axes @ unit


def _trace(points: FloatArray, name: str, mode: str, **style: object) -> Trace:
    sort = "scatter3d" if len(points) == 3 else "scatter"
    coordinates = dict(zip("xyz", map(values, points), strict=False))
    return {"type": sort, **coordinates, "name": name, "mode": mode, **style}


def _line(points: FloatArray, name: str, colour: str, width: float, **style: object) -> Trace:
    return _trace(points, name, "lines", line={"color": colour, "width": width}, **style)


def _slider(times: pl.DataFrame, frames: list[list[FloatArray]], active: int) -> Trace:
    """Each step restyles the first three traces with one of the `frames`."""
    steps, letters = [], "xyz"[: len(frames[0][0])]
    for row, frame in zip(to_rows(times), frames, strict=True):
        time = row["time"]
        label = f"{time:.5g}" if isinstance(time, float) else time[5:19].replace("T", " ")
        outlines = {letter: [values(each[index]) for each in frame] for index, letter in enumerate(letters)}
        steps.append({"label": label, "method": "restyle", "args": [outlines, [0, 1, 2]]})
    prefix = "Time (s): " if times["time"].dtype.is_float() else "Time (UTC): "
    pad = {"t": 45 if len(letters) == 2 else 0}
    return {"steps": steps, "active": active, "currentvalue": {"prefix": prefix}, "pad": pad}


def _fixed_view(points: FloatArray, axes: list[str]) -> Trace:
    """Limits that hold all the `points`, and so keep the view still while the slider moves."""
    low = np.nanmin(points, axis=1)
    high = np.nanmax(points, axis=1)
    spans = np.maximum(high - low, max(np.max(high - low) / 4, 1e-9)) * 1.05
    ranges = np.column_stack([low + high - spans, low + high + spans]) / 2
    limits = {
        f"{letter}axis": plots.axis(f"{axis_title(name)} (m)", range=ends)
        for letter, name, ends in zip("xyz", axes, ranges.tolist(), strict=False)
    }
    if len(axes) == 2:
        return limits | {"yaxis": limits["yaxis"] | {"scaleanchor": "x"}}
    scene = {
        key: {"title": each["title"], "range": each["range"], "nticks": 5} for key, each in limits.items()
    }
    ratio = dict(zip("xyz", (1.3 * spans / spans.max()).tolist(), strict=True))
    camera = {"eye": {"x": 1.45, "y": -1.7, "z": 0.7}}
    return {"scene": scene | {"aspectmode": "manual", "aspectratio": ratio, "camera": camera}}


def bounds_figure(fitted: pl.DataFrame, observed: pl.DataFrame, axes: list[str], factor: float) -> Figure:
    path = fitted.select(axes).to_numpy()
    largest = factor * float(fitted["size_1"].to_numpy().max())
    needed = _VISIBLE * np.ptp(path, axis=0).max() / largest if largest else 1.0
    scale = float(f"{max(needed, 1):.1g}")
    within = fitted.filter(~pl.col("extrapolated"))
    beyond = fitted.filter(pl.col("time") >= observed["time"].max())
    parts = [thinned(within, _STEPS * 2 // 3), thinned(fitted.filter("extrapolated"), _STEPS // 3)]
    marked = pl.concat(parts).sort("time")
    ball, cube = _unit_outlines(len(axes))
    frames = []
    for row in marked.iter_slices(1):
        shapes = (row, ball), (row, cube), (observed.filter(time=row["time"][0]), ball)
        frames.append([_outline(rows, axes, unit, factor * scale) for rows, unit in shapes])
    active = max(parts[0].height - 1, 0)
    ellipsoid, box, seen = frames[active]
    centroids, fit, forecast = (
        rows.select(axes).to_numpy().T for rows in (thinned(observed, 500), thinned(within, 500), beyond)
    )
    traces = [
        _line(ellipsoid, "Fitted or predicted ellipsoid", plots.PREDICTED, 3, hoverinfo="skip"),
        _line(box, "Its box", plots.PREDICTED, 1, visible="legendonly", hoverinfo="skip"),
        _line(seen, "Observed ellipsoid", _OBSERVED, 2, hoverinfo="skip"),
        _trace(centroids, "Observed centroids", "markers", marker={"color": _OBSERVED, "size": 3}),
        _line(fit, "Fitted", plots.INK, 2),
        _trace(forecast, "Predicted", "lines", line={"color": plots.PREDICTED, "width": 2, "dash": "dash"}),
    ]
    view = _fixed_view(np.hstack([path.T, *(outline for frame in frames for outline in frame)]), axes)
    layout = plots.layout(620, sliders=[_slider(marked.select("time"), frames, active)], **view)
    enlarged = f", and are drawn {scale:,.0f} times too large" if scale > 1 else ""
    caption = (
        f"The bounds reach {factor:.3g} principal sizes{enlarged}. Whatever the cloud's shape, the box "
        f"misses at most {min(len(axes) / factor**2, 1):.0%} of it; click its name to show it."
    )
    return Figure("bounds", "Path and bounds", caption, traces, layout, wide=True)

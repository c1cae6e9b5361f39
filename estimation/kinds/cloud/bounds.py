"""The figure of the centroid's path, with the cloud's bounds along a time slider."""

from itertools import combinations, product

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.figures import plots
from estimation.figures.plots import Figure, Trace, thinned, values
from estimation.files.export.tabular import to_rows
from estimation.methods.cloud.symmetric import pairs, unpacked

_STEPS, _OBSERVED = 24, plots.sensor_colour(0)
# The largest cloud is drawn at least this share of the path's extent.
_VISIBLE = 0.12


def _unit_outlines(size: int) -> tuple[FloatArray, FloatArray]:
    """Rows of coordinates for a ball's great circles, and for a cube's edges."""
    phase = np.linspace(0, 2 * np.pi, 37)[:, None]
    rings = [np.cos(phase) * one + np.sin(phase) * other for one, other in combinations(np.eye(size), 2)]
    corners = np.array(list(product((-1.0, 1.0), repeat=size)))
    return plots.strokes(rings), plots.strokes(
        [np.array(pair) for pair in combinations(corners, 2) if np.sum(pair[0] != pair[1]) == 1]
    )


def _outline(rows: pl.DataFrame, axes: list[str], unit: FloatArray, reach: float) -> FloatArray:
    if rows.is_empty():
        return np.zeros((len(axes), 0))
    names = [f"scm_{axes[i][0]}{axes[j][0]}" for i, j in zip(*pairs(len(axes)), strict=True)]
    sizes, vectors = np.linalg.eigh(unpacked(np.array(rows.select(names).row(0))))
    return (
        np.array(rows.select(axes).row(0))[:, None] + (vectors * reach * np.sqrt(np.maximum(sizes, 0))) @ unit
    )


def _trace(points: FloatArray, name: str, mode: str, **style: object) -> Trace:
    return {
        "type": "scatter3d" if len(points) == 3 else "scatter",
        **dict(zip("xyz", map(values, points), strict=False)),
        "name": name,
        "mode": mode,
        **style,
    }


def _title(name: str) -> str:
    return f"{name.capitalize() if len(name) > 1 else name} (m)"


def bounds_figure(fitted: pl.DataFrame, observed: pl.DataFrame, axes: list[str], factor: float) -> Figure:
    path, largest = fitted.select(axes).to_numpy(), factor * float(fitted["size_1"].to_numpy().max())
    scale = (
        float(f"{max(_VISIBLE * np.ptp(path, axis=0).max() / max(largest, 1e-300), 1):.1g}")
        if largest
        else 1.0
    )
    within, beyond = (
        fitted.filter(~pl.col("extrapolated")),
        fitted.filter(pl.col("time") >= observed["time"].max()),
    )
    marked = pl.concat(
        [thinned(within, _STEPS * 2 // 3), thinned(fitted.filter("extrapolated"), _STEPS // 3)]
    ).sort("time")
    ball, cube = _unit_outlines(len(axes))
    frames = [
        [
            _outline(rows, axes, unit, factor * scale)
            for rows, unit in ((row, ball), (row, cube), (observed.filter(time=row["time"][0]), ball))
        ]
        for row in marked.iter_slices(1)
    ]
    active, skip = max(int(np.sum(~marked["extrapolated"].to_numpy())) - 1, 0), {"hoverinfo": "skip"}
    traces = [
        _trace(
            frames[active][0],
            "Fitted or predicted ellipsoid",
            "lines",
            line={"color": plots.PREDICTED, "width": 3},
            **skip,
        ),
        _trace(
            frames[active][1],
            "Its box",
            "lines",
            line={"color": plots.PREDICTED, "width": 1},
            visible="legendonly",
            **skip,
        ),
        _trace(
            frames[active][2], "Observed ellipsoid", "lines", line={"color": _OBSERVED, "width": 2}, **skip
        ),
        _trace(
            thinned(observed, 500).select(axes).to_numpy().T,
            "Observed centroids",
            "markers",
            marker={"color": _OBSERVED, "size": 3},
        ),
        _trace(
            thinned(within, 500).select(axes).to_numpy().T,
            "Fitted",
            "lines",
            line={"color": plots.INK, "width": 2},
        ),
        _trace(
            beyond.select(axes).to_numpy().T,
            "Predicted",
            "lines",
            line={"color": plots.PREDICTED, "width": 2, "dash": "dash"},
        ),
    ]
    steps = [
        {
            "label": f"{row['time']:.5g}"
            if isinstance(row["time"], float)
            else row["time"][5:19].replace("T", " "),
            "method": "restyle",
            "args": [
                {
                    letter: [values(outline[index]) for outline in frame]
                    for index, letter in enumerate("xyz"[: len(axes)])
                },
                [0, 1, 2],
            ],
        }
        for row, frame in zip(to_rows(marked.select("time")), frames, strict=True)
    ]
    # Fixed limits keep the view still while the slider moves.
    everything = np.hstack([path.T, *(outline for frame in frames for outline in frame)])
    low, high = np.nanmin(everything, axis=1), np.nanmax(everything, axis=1)
    spans = np.maximum(high - low, max(np.max(high - low) / 4, 1e-9)) * 1.05
    limits = {
        f"{letter}axis": plots.axis(_title(name), range=[float(middle - span / 2), float(middle + span / 2)])
        for letter, name, middle, span in zip("xyz", axes, (low + high) / 2, spans, strict=False)
    }
    if len(axes) == 3:
        titles = {
            key: {"title": each["title"], "range": each["range"], "nticks": 5} for key, each in limits.items()
        }
        ratio = dict(zip("xyz", (1.3 * spans / spans.max()).tolist(), strict=True))
        parts: Trace = {
            "scene": titles
            | {
                "aspectmode": "manual",
                "aspectratio": ratio,
                "camera": {"eye": {"x": 1.45, "y": -1.7, "z": 0.7}},
            }
        }
    else:
        parts = limits | {"yaxis": limits["yaxis"] | {"scaleanchor": "x"}}
    prefix = "Time (s): " if fitted["time"].dtype.is_float() else "Time (UTC): "
    slider = {
        "steps": steps,
        "active": active,
        "currentvalue": {"prefix": prefix},
        "pad": {"t": 45 if len(axes) == 2 else 0},
    }
    caption = (
        f"The bounds reach {factor:.3g} principal sizes"
        + f", and are drawn {scale:,.0f} times too large" * (scale > 1)
        + f". Whatever the cloud's shape, the box misses at most {min(len(axes) / factor**2, 1):.0%} of "
        "it; click its name to show it."
    )
    return Figure(
        "bounds", "Path and bounds", caption, traces, plots.layout(620, sliders=[slider], **parts), wide=True
    )

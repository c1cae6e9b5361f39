"""The stations and rays in space, plan and height views, residuals, and a map of accuracy."""

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, apply, transposed
from estimation.core.geometry.angles import azimuth_of, direction
from estimation.core.geometry.frames import Frame, displaced
from estimation.core.measurements.sightings import Sightings
from estimation.core.uncertainty import squared_radius
from estimation.core.whitening import square_root
from estimation.figures import plots
from estimation.figures.display import percent, rounded
from estimation.figures.plots import ALERT, INK, Figure, Plan, Trace, axis, label, scatter, thinned, values
from estimation.figures.positions import frame_of, places_in
from estimation.files.covariances import numbers, position_covariances
from estimation.kinds.shared.kind import Result
from estimation.kinds.triangulation.wording import has_angles
from estimation.methods.triangulation import triangulate

_ELLIPSOIDS = 9
_MAP_CELLS = 61
# Ellipsoids are drawn larger when they would be under this share of the view.
_VISIBLE = 0.035
_MIRROR = {"color": ALERT, "size": 7, "symbol": "circle-open"}


def figures(result: Result) -> list[Figure]:
    positions, residuals, stations = (result.tables[name] for name in ("positions", "residuals", "stations"))
    if positions.is_empty():
        return []
    order = result.summary["sensors"]
    confidence = result.params["confidence"]
    frame = frame_of(result.summary)
    found = [_plan(positions, residuals, order, confidence)]
    if "cov_uu" in positions.columns:
        levelled = positions.drop_nulls("up")
        found = [_space(frame, levelled, residuals, order, confidence), *found, _height(levelled, confidence)]
    found.append(plots.residual_figure(residuals, order, "Residuals by station"))
    rated = stations.drop_nulls("sigma_azimuth") if "sigma_azimuth" in stations.columns else stations.clear()
    return [*found, _accuracy_map(frame, positions, rated, order)] if rated.height > 1 else found


def _mirrored(positions: pl.DataFrame) -> pl.DataFrame:
    if "mirror_east" not in positions.columns:
        return positions.clear()
    return thinned(positions.drop_nulls("mirror_east"), 500)


def _plan(positions: pl.DataFrame, residuals: pl.DataFrame, order: list[str], confidence: float) -> Figure:
    plan, shown = Plan(positions), thinned(positions.filter(~pl.col("poor_fit")))
    poor = thinned(positions.filter("poor_fit"), 500)
    traces = plots.sensor_traces(plan, residuals, order)
    traces += plan.ellipses(thinned(positions, 100), f"{percent(confidence)} ellipses", INK, plots.INK_WASH)
    if (mirrors := _mirrored(positions)).height:
        traces.append(plan.trace(mirrors, "Mirror images", "markers", "mirror_", marker=_MIRROR))
    for rows, name, colour in ((shown, "Positions", INK), (poor, "Poor fit", ALERT)):
        if rows.height:
            marker = {"color": colour, "size": 4}
            traces.append(
                plan.trace(rows, name, "markers", marker=marker, **plots.hover(rows, "target", "time"))
            )
    caption = "Triangles are stations. Drag to zoom in on the ellipses, which are to scale."
    caption += plots.thinning_note(shown.height + poor.height, positions.height, "epochs")
    return Figure(
        "plan", "Plan view", caption, traces, plan.layout(460), wide="cov_uu" not in positions.columns
    )


def _height(positions: pl.DataFrame, confidence: float) -> Figure:
    rows, column = thinned(positions, 1000), "height" if "height" in positions.columns else "up"
    bars = {
        "type": "data",
        "array": values(rows["up_margin"]),
        "thickness": 1,
        "width": 0,
        "color": plots.MUTED,
    }
    marker, name = {"color": INK, "size": 4}, f"Height with its {percent(confidence)} interval"
    trace = scatter(
        rows["time"],
        rows[column],
        name,
        "markers",
        marker=marker,
        error_y=bars,
        **plots.hover(rows, "target", "time"),
    )
    layout = plots.layout(460, xaxis=plots.time_axis(rows["time"]), yaxis=axis(f"{column.capitalize()} (m)"))
    caption = "Each epoch is solved alone." + plots.thinning_note(rows.height, positions.height, "epochs")
    traces = [trace]
    if (mirrors := _mirrored(positions)).height:
        traces.append(
            scatter(mirrors["time"], mirrors[f"mirror_{column}"], "Mirror images", "markers", marker=_MIRROR)
        )
    return Figure("height", "Height", caption, traces, layout)


def _trace_3d(points: FloatArray, name: str, mode: str, **style: object) -> Trace:
    x, y, z = map(values, points)
    return {"type": "scatter3d", "x": x, "y": y, "z": z, "name": name, "mode": mode, **style}


def _space(
    frame: Frame, positions: pl.DataFrame, residuals: pl.DataFrame, order: list[str], confidence: float
) -> Figure:
    marked = thinned(positions, _ELLIPSOIDS)
    local = pl.DataFrame(frame.local(places_in(marked, frame)), ["east", "north", "up"], orient="row")
    rays = residuals.join(marked.select("target", "time").hstack(local), on=["target", "time"], suffix="_fix")
    points = frame.local(places_in(thinned(positions, 1000), frame))
    traces = [_trace_3d(points.T, "Positions", "markers", marker={"color": INK, "size": 2})]
    corners = [points]
    if (mirrors := _mirrored(positions)).height:
        images = frame.local(places_in(mirrors, frame, "mirror_"))
        traces.append(_trace_3d(images.T, "Mirror images", "markers", marker=_MIRROR | {"size": 3}))
        corners.append(images)
    for index, name, own in plots.by_sensor(rays, order):
        sites, colour = places_in(own, frame, "sensor_"), plots.sensor_colour(index)
        starts, fixes = frame.local(sites), own.select("east", "north", "up").to_numpy()
        # Each ray is drawn as measured, so a bad one is seen to miss.
        pointing = direction(*(np.radians(numbers(own, angle)) for angle in ("azimuth", "elevation")))
        ends = frame.local(
            displaced(frame, sites, np.linalg.norm(fixes - starts, axis=1)[:, None] * pointing)
        )
        lines = plots.strokes(np.stack([starts, np.where(np.isnan(ends), fixes, ends)], axis=1))
        group = {"legendgroup": str(index), "hoverinfo": "name"}
        traces.append(_trace_3d(lines, label(name), "lines", line={"color": colour, "width": 2}, **group))
        marker = {"color": colour, "size": 5, "symbol": "diamond"}
        traces.append(_trace_3d(starts.T, label(name), "markers", marker=marker, showlegend=False, **group))
        corners.append(starts)
    drawn = "rays" if has_angles(residuals) else "ranges"
    caption = f"Drag to turn. {drawn.capitalize()} and ellipsoids are shown for a few epochs."
    if (marked := marked.drop_nulls("cov_uu")).height:
        outlines, scale = _ellipsoids(
            frame, marked, confidence, np.ptp(np.concatenate(corners), axis=0).max()
        )
        name = f"{percent(confidence)} ellipsoids" + (f" ×{scale:,.0f}" if scale > 1 else "")
        traces.append(
            _trace_3d(outlines, name, "lines", line={"color": plots.PREDICTED, "width": 3}, hoverinfo="skip")
        )
        caption += (
            f" The ellipsoids are drawn {scale:,.0f} times too large, to be visible." if scale > 1 else ""
        )
    titles = {
        f"{letter}axis": {"title": {"text": f"{name} (m)"}, "nticks": 6}
        for letter, name in zip("xyz", ("East", "North", "Up"), strict=True)
    }
    # Plotly gives the box a volume of 1, so the camera must stand back from a tall one.
    sides = np.maximum(np.ptp(np.concatenate(corners), axis=0), 1e-6)
    back = float(np.clip(1.3 * sides[2] / np.cbrt(sides.prod()), 1, 4))
    eye = {"x": 0.45 * back, "y": -1.6 * back, "z": 0.45 * back}
    scene = titles | {
        "aspectmode": "data",
        "camera": {"eye": eye, "center": {"x": 0, "y": 0, "z": -0.15}},
    }
    layout = plots.layout(560, scene=scene, margin={"l": 0, "r": 0, "t": 16, "b": 0})
    return Figure("space", f"Stations, {drawn} and ellipsoids", caption, traces, layout, wide=True)


def _ellipsoids(
    frame: Frame, rows: pl.DataFrame, confidence: float, extent: float
) -> tuple[FloatArray, float]:
    """Wire frames in the local frame, and the round factor by which they are enlarged."""
    places = places_in(rows, frame)
    roots = square_root(position_covariances(rows) * squared_radius(1 - confidence, 3))
    wanted = _VISIBLE * extent / max(float(np.median(np.linalg.norm(roots[:, :, 2], axis=1))), 1e-12)
    scale = max(float(f"{wanted:.0e}"), 1.0)
    phase = np.linspace(0, 2 * np.pi, 25)
    ring = np.column_stack([np.cos(phase), np.sin(phase), 0 * phase])
    wires = [
        frame.local(displaced(frame, place, scale * np.roll(ring, turn, axis=1) @ transposed(root)))
        for place, root in zip(places, roots, strict=True)
        for turn in range(3)
    ]
    return plots.strokes(wires), scale


def _accuracy_map(frame: Frame, positions: pl.DataFrame, stations: pl.DataFrame, order: list[str]) -> Figure:
    plan, shown, sites = Plan(positions), thinned(positions, 300), places_in(stations, frame)
    corners = np.concatenate([plan.points(shown), plan.points(stations)])
    centre, reach = (corners.min(axis=0) + corners.max(axis=0)) / 2, 0.7 * np.ptp(corners, axis=0).max()
    east, north = centre[:, None] + np.array([[1.8], [1]]) * np.linspace(-reach, reach, _MAP_CELLS)
    cells = plan.places(np.stack(np.meshgrid(east, north), axis=-1).reshape(-1, 2))
    cells[:, 2] = level = float(np.nanmedian(places_in(shown, frame)[:, 2]))
    error = np.log10(_expected_error(frame, cells, sites, stations))
    low, high = np.nanpercentile(error, [0, 95]) if np.isfinite(error).any() else (0, 1)
    ticks = [
        step * 10.0**power
        for power in range(int(np.floor(low)), int(np.ceil(high)) + 1)
        for step in ((1, 1.5, 2, 3, 4, 5, 7) if high - low < 1 else (1, 2, 5))
    ]
    traces: list[Trace] = [
        {
            "type": "contour",
            "x": values(east),
            "y": values(north),
            "z": [values(row) for row in error.reshape(_MAP_CELLS, -1).round(3)],
            "zmin": low,
            "zmax": high,
            "colorscale": [[0, "#FFFFE5"], [0.5, "#B9D9C8"], [1, "#6F8FB5"]],
            "line": {"width": 0.3},
            "colorbar": {
                "title": {"text": "RMS error (m)"},
                "tickvals": values(np.log10(ticks)),
                "ticktext": [f"{tick:g}" for tick in ticks],
            },
            "hoverinfo": "skip",
        },
        # Not INK, which turns pale on a dark page while the map under it stays pale.
        plan.trace(shown, "Positions", "markers", marker={"color": "#000000", "size": 3}, hoverinfo="skip"),
    ]
    for index, name, own in plots.by_sensor(stations, order):
        marker = {
            "color": plots.sensor_colour(index),
            "symbol": "triangle-up",
            "size": 14,
            "line": {"width": 1},
        }
        traces.append(plan.trace(own, label(name), "markers", marker=marker, hoverinfo="name"))
    layout = plan.layout(520)
    for name in ("xaxis", "yaxis"):
        layout[name] |= {"constrain": "domain", "showgrid": False}
    height = (
        f" at a height of {rounded(level, max(abs(level), 10))} m" if "cov_uu" in positions.columns else ""
    )
    caption = (
        f"The error of a fix{height}, if all stations saw it with their usual errors. Site errors and the "
        "horizon are left out, and a moving station is put midway. Blank areas have no fix."
    )
    return Figure("accuracy", "Accuracy that the geometry gives", caption, traces, layout, wide=True)


def _expected_error(frame: Frame, cells: FloatArray, sites: FloatArray, stations: pl.DataFrame) -> FloatArray:
    """Triangulate exact sightings of each cell, and take the size of its covariance."""
    sensor = np.tile(np.arange(len(sites)), len(cells))
    offset = apply(frame.axes(sites), frame.cartesian(cells)[:, None] - frame.cartesian(sites)).reshape(-1, 3)
    across, rising, ranging = (
        numbers(stations, f"sigma_{name}")[sensor] for name in ("azimuth", "elevation", "range")
    )
    ground = np.hypot(offset[:, 0], offset[:, 1])
    elevation = np.where(np.isnan(rising), np.nan, np.arctan2(offset[:, 2], ground))
    sightings = Sightings.from_angles(
        sites[sensor],
        azimuth_of(offset),
        elevation,
        sensor=sensor,
        sigma_azimuth=np.radians(across) / np.maximum(np.cos(np.nan_to_num(elevation)), 1e-3),
        sigma_elevation=np.radians(rising),
        distance=np.where(
            np.isnan(ranging), np.nan, np.where(np.isnan(rising), ground, np.linalg.norm(offset, axis=1))
        ),
        sigma_range=ranging,
        frame=frame,
    )
    covariance = triangulate(
        sightings, np.repeat(np.arange(len(cells)), len(sites)), reject_outliers=False
    ).covariance
    return np.sqrt(covariance[:, 0, 0] + covariance[:, 1, 1] + np.nan_to_num(covariance[:, 2, 2]))

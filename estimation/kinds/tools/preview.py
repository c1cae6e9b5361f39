"""Figures that preview a scenario before its observations are generated."""

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.figures import plots
from estimation.figures.plots import Figure, Plan, Trace, label, thinned
from estimation.figures.positions import place_columns, places_in
from estimation.kinds.shared.truth.figures import true_paths
from estimation.simulation.clouds import CloudSimulator
from estimation.simulation.declared import MEASURES
from estimation.simulation.sensing import Scans
from estimation.simulation.simulator import Simulator

_MOST_POINTS, _MOST_HEIGHTS = 1500, 14


def _table(simulator: Simulator, places: FloatArray) -> pl.DataFrame:
    return pl.DataFrame(place_columns(simulator.frame, places, with_up=True))


def _paths(simulator: Simulator) -> pl.DataFrame:
    count = max(plots.MOST_POINTS // len(simulator.paths), 2)
    shown = pl.concat(thinned(own, count) for own in simulator.true_rows.partition_by("target"))
    return shown.with_columns(_table(simulator, places_in(shown, simulator.frame)))


def _limit(simulator: Simulator, plan: Plan, scans: Scans) -> FloatArray | None:
    """The edge of a sensor's sector and range on the ground, from where it starts."""
    coverage, path = scans.scanner.coverage, scans.scanner.path
    if np.isinf(coverage.ranges[1]):
        return None
    azimuth = coverage.sector_start + np.linspace(0, coverage.sector_width, 73)
    far, near = (
        plan.points(
            _table(
                simulator, simulator.frame.travel(np.tile(path.start, (73, 1)), azimuth, np.full(73, reach))
            )
        )
        for reach in coverage.ranges[::-1]
    )
    return plots.strokes(
        [far, near] if coverage.sector_width > 6.283 else [np.vstack([far, near[::-1], far[:1]])]
    )


def _sensor_traces(simulator: Simulator, plan: Plan, index: int) -> list[Trace]:
    sensor = simulator.document.sensors[index]
    scans = simulator.scans[index]
    colour = plots.sensor_colour(index)
    name, path = label(sensor.name), scans.scanner.path
    style: Trace = {"legendgroup": str(index), "hoverinfo": "text", "hovertext": name}
    seen = thinned(_table(simulator, scans.places), _MOST_POINTS // len(simulator.scans) + 2)
    traces = [plan.trace(seen, f"Seen by {name}", "markers", marker=plots.sensor_marker(index, 5), **style)]
    style |= {"showlegend": False, "line": {"color": colour, "width": 1, "dash": "dot"}}
    if sensor.east is not None or sensor.lat is not None:
        end = scans.time.max(initial=0.0) if path.moves else 0.0
        sites = _table(simulator, path.at(np.linspace(0, end, 200 if path.moves else 1))[0])
        marker = {
            "color": colour,
            "symbol": "triangle-up",
            "size": [13] + [0] * (sites.height - 1),
            "opacity": 1,
        }
        traces.append(
            plan.trace(
                sites,
                name,
                "lines+markers+text",
                marker=marker,
                text=[name],
                textposition="bottom center",
                **style,
            )
        )
    if (edge := _limit(simulator, plan, scans)) is not None:
        traces.append(plots.scatter(edge[0], edge[1], name, "lines", **style))
    return traces


def preview_figures(simulator: Simulator) -> list[Figure]:
    paths = _paths(simulator)
    plan = Plan(paths)
    traces = true_paths(plan, paths, "Targets")
    for index in range(len(simulator.scans)):
        traces += _sensor_traces(simulator, plan, index)
    starts = paths.unique("target", keep="first", maintain_order=True)
    names: Trace = {
        "text": list(map(label, starts["target"])),
        "textposition": "top center",
        "hoverinfo": "text",
    }
    mode = "markers+text" if starts.height <= 12 else "markers"
    marker = {"color": plots.TRUE, "size": 9, "symbol": "circle-open"}
    traces.append(plan.trace(starts, "Start", mode, marker=marker, **names))
    caption = (
        "Dots are the true places at which each sensor looks. Triangles are sites, and dotted lines "
        "their paths or limits."
    )
    found = [Figure("plan", "Preview", caption, traces, plan.layout(520), wide=True)]
    level = "height" if simulator.frame.curvature else "up"
    if paths["v_up"].abs().sum():
        traces = [
            plots.scatter(
                own["time"],
                own[level],
                label(own["target"][0]),
                "lines",
                line={"color": plots.sensor_colour(index)},
            )
            for index, own in enumerate(paths.partition_by("target")[:_MOST_HEIGHTS])
        ]
        caption = "Each target's height." + plots.choice_note(len(traces), starts.height, "targets")
        found.append(
            Figure(
                "height",
                "Heights",
                caption,
                traces,
                plots.layout(300, **plots.stacked_axes(paths["time"], ["Height (m)"])),
                wide=True,
            )
        )
    return found


def expected_rows(simulator: Simulator) -> list[dict[str, object]]:
    """The number of rows that each sensor would report."""
    return [
        {
            "sensor": sensor.name,
            "measures": [name for name in MEASURES if name in scans.scanner.measures],
            "scans": len(scans.time),
            "expected_rows": round(len(scans.time) * sensor.detection_probability),
            "targets": len(np.unique(scans.target)),
        }
        for sensor, scans in zip(simulator.document.sensors, simulator.scans, strict=True)
    ]


def cloud_preview(simulator: CloudSimulator) -> list[Figure]:
    """Some members on the first two axes, or against time for one."""
    traces, (first, *others) = [], simulator.axes
    for index, time in enumerate(np.unique(simulator.times[[0, len(simulator.times) // 2, -1]])):
        points = simulator.positions(time)[: _MOST_POINTS // 3]
        x, y = (
            (points - points.mean(axis=0))[:, :2].T if others else (np.full(len(points), time), points[:, 0])
        )
        traces.append(plots.scatter(x, y, f"At {time:g} s", "markers", marker=plots.sensor_marker(index, 4)))
    if others:
        axes = {"xaxis": plots.axis(f"{first} (m)"), "yaxis": plots.axis(f"{others[0]} (m)", scaleanchor="x")}
    else:
        axes = {"xaxis": plots.axis("Time (s)"), "yaxis": plots.axis("Position (m)")}
    caption = "Some of the members at the first, middle and last looks" + (
        ", about their centroid." if others else "."
    )
    return [
        Figure("cloud", "Preview of the cloud", caption, traces[::-1], plots.layout(420, **axes), wide=True)
    ]

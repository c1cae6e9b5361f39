"""The figures of several results, drawn over one another where their axes mean the same."""

import copy
import json
import re
from typing import Any

import numpy as np
import polars as pl

from webapp.kinds import plots

Drawn = dict[str, Any]

_DASHES = ["solid", "dot", "dash", "dashdot", "longdash"]
_SYMBOLS = ["circle", "square", "diamond", "cross", "triangle-down"]
_SHARED = "#8794A1"


def _axes(figure: Drawn) -> dict[str, Drawn]:
    return {name: axis for name, axis in figure["layout"].items() if name.startswith(("xaxis", "yaxis"))}


def _is_geodetic(figure: Drawn) -> bool:
    return "lat" in figure["layout"].get("meta", {})


def _meaning(figure: Drawn, origin: Any) -> str | None:
    """The same for figures that can share their axes, and None for one that cannot share."""
    if {"scene", "sliders"} & set(figure["layout"]) or any(
        trace["type"] != "scatter" for trace in figure["data"]
    ):
        return None
    named = {
        name: [axis.get(key) for key in ("title", "type", "ticktext")] for name, axis in _axes(figure).items()
    }
    if _is_geodetic(figure):
        return f"{figure['name']} on the Earth"
    axes = json.dumps(named, sort_keys=True)
    # East and north of two different origins are not the same axes.
    return f"{figure['name']} {axes} {origin if re.search('East|North|Up', axes) else ''}"


def _moved(figure: Drawn, onto: Drawn) -> list[plots.Trace]:
    """Each geodetic plan is drawn about its own centre."""
    if not _is_geodetic(figure) or figure["layout"]["meta"] == onto["layout"]["meta"]:
        return figure["data"]
    own, shared = (plots.Plan.of_layout(each["layout"]) for each in (figure, onto))
    moved = []
    for trace in figure["data"]:
        points = np.array([trace["x"], trace["y"]], dtype=float).T
        drawn = ~np.isnan(points).any(axis=1)
        lat, lon = np.degrees(own.places(points[drawn])[:, :2]).T
        points[drawn] = shared.points(pl.DataFrame({"lat": lat, "lon": lon}))
        moved.append(trace | {"x": plots.values(points[:, 0]), "y": plots.values(points[:, 1])})
    return moved


def _restyled(trace: plots.Trace, prefix: str, colour: str, styles: list[str]) -> plots.Trace:
    """Colour now says whose it is, so what colour said is said by dashes and symbols."""
    trace = copy.deepcopy(trace)
    line, marker = trace.setdefault("line", {}), trace.setdefault("marker", {})
    if (was := str(line.get("color") or marker.get("color"))) not in styles:
        styles.append(was)
    style = styles.index(was) % len(_DASHES)
    line |= {"color": colour, "dash": line.get("dash") or ("solid" if trace.get("fill") else _DASHES[style])}
    trace["marker"] = {
        "symbol": _SYMBOLS[style],
        **{key: marker[key] for key in ("size", "opacity") if key in marker},
        "color": colour,
    }
    if marker.get("symbol", "circle") != "circle":
        trace["marker"]["symbol"] = marker["symbol"]
    for bars in {"error_x", "error_y"} & set(trace):
        trace[bars]["color"] = colour
    if trace.get("fill"):
        trace["fillcolor"] = f"rgba({','.join(str(int(colour[at : at + 2], 16)) for at in (1, 3, 5))},0.12)"
    if "legendgroup" in trace:
        trace["legendgroup"] = f"{prefix} {trace['legendgroup']}"
    return trace | {"name": f"{prefix}: {trace.get('name', '')}"}


def _layout(figures: list[Drawn]) -> Drawn:
    layout = copy.deepcopy(figures[0]["layout"])
    for name in _axes(figures[0]):
        ranges = [each["layout"][name].get("range") for each in figures]
        layout[name].pop("range", None)
        if all(ranges) and not _is_geodetic(figures[0]):
            ends = [end for each in ranges for end in each]
            layout[name]["range"] = sorted([min(ends), max(ends)], reverse=ranges[0][0] > ranges[0][1])
    for part in {"shapes", "annotations"} & set(layout):
        layout[part] = [
            item for item in layout[part] if all(item in each["layout"].get(part, []) for each in figures)
        ]
    return layout


def _likeness(trace: plots.Trace) -> str | None:
    """The same for points that several results share.

    None for lines, since a band's edges must stay together.
    """
    if trace["mode"] != "markers":
        return None
    places = [f"{value:.7g}" if isinstance(value, float) else value for value in (*trace["x"], *trace["y"])]
    return json.dumps([places, *(trace.get(key) for key in ("name", "xaxis", "yaxis", "error_x", "error_y"))])


def _overlaid(group: list[tuple[int, str, Drawn]]) -> Drawn:
    figures = [figure for *_, figure in group]
    moved, traces = [_moved(figure, figures[0]) for figure in figures], []
    styles: list[str] = []

    keys = [list(map(_likeness, own)) for own in moved]
    common = set.intersection(*map(set, keys)) - {None}
    traces += [
        _restyled(trace, "All", _SHARED, styles)
        for trace, key in zip(moved[0], keys[0], strict=True)
        if key in common
    ]
    for (index, letter, _), own, own_keys in zip(group, moved, keys, strict=True):
        colour = plots.sensor_colour(index)
        traces += [
            _restyled(trace, letter, colour, styles)
            for trace, key in zip(own, own_keys, strict=True)
            if key not in common
        ]
    title = " and ".join(dict.fromkeys(figure["title"] for figure in figures))
    caption = (
        "Colour shows the analysis, and grey is common to all. Each one's own page says what is drawn, "
        "and how it is thinned."
    )
    return figures[0] | {
        "title": title,
        "data": traces,
        "layout": _layout(figures),
        "caption": caption,
        "wide": True,
    }


def overlay(results: dict[str, list[Drawn]], origins: list[Any]) -> list[Drawn]:
    """`results` has each one's figures under its letter. Those that cannot be overlaid stand side by side."""
    groups: dict[str, list[tuple[int, str, Drawn]]] = {}
    for index, (letter, figures) in enumerate(results.items()):
        for figure in figures:
            groups.setdefault(_meaning(figure, origins[index]) or letter + figure["name"], []).append(
                (index, letter, figure)
            )
    together = [_overlaid(group) for group in groups.values() if len(group) > 1]
    alone = sorted(
        (group[0] for group in groups.values() if len(group) == 1), key=lambda each: each[2]["name"]
    )
    apart = [figure | {"title": f"{letter}: {figure['title']}", "wide": False} for _, letter, figure in alone]
    return [
        figure | {"name": f"{figure['name']}-{index}"} for index, figure in enumerate([*together, *apart])
    ]

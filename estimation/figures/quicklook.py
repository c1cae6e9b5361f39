"""A first look at rows, before any analysis: how far they reach, and a small plot."""

import math
from typing import Any

import polars as pl

from estimation.figures import plots
from estimation.files.columns import MEASURED, OBSERVATION_COLUMNS, title_of
from estimation.files.thinning import spaced
from estimation.files.times.clock import Clock

_MOST_POINTS, _MOST_SENSORS = 2000, 12
_TITLES = {
    "lon": "Longitude (°)",
    "lat": "Latitude (°)",
    **{name: title_of(name) for name in OBSERVATION_COLUMNS if name in MEASURED - {"lat", "lon"}},
    "ra": "Right ascension (°)",
    "across": "East of its sensor (m)",
    "along": "North of its sensor (m)",
}
_PLANS = [("lon", "lat"), ("east", "north"), ("across", "along")]


def extent(rows: pl.LazyFrame) -> dict[str, list[float]]:
    """The least and greatest value of each measured column that has any."""
    present = MEASURED & set(rows.collect_schema())
    names = [name for name in OBSERVATION_COLUMNS if name in present]
    ends = rows.select(pl.concat([pl.col(name).min(), pl.col(name).max()]) for name in names).collect()
    return {column.name: column.to_list() for column in ends.iter_columns() if column.count()}


def extent_in_words(ends: dict[str, list[float]]) -> list[tuple[str, str]]:
    return [
        (_TITLES[name], f"{least:.7g} to {most:.7g}".replace("-", "−"))
        for name, (least, most) in ends.items()
    ]


def _axes(rows: pl.LazyFrame) -> tuple[str, str, int] | None:
    """The pair of columns that the most rows have, and how many have it."""
    pairs = [*_PLANS, ("azimuth", "elevation"), ("ra", "dec"), *(("time", name) for name in _TITLES)]
    pairs = [pair for pair in pairs if set(pair) <= set(rows.collect_schema())]
    counts = rows.select(
        (pl.col(x).is_not_null() & pl.col(y).is_not_null()).sum().alias(x + y) for x, y in pairs
    ).collect()
    found = [(x, y, counts[x + y][0]) for x, y in pairs if counts[x + y][0]]
    return max(found, key=lambda each: (each[0] != "time", each[:2] in _PLANS, each[2]), default=None)


def quicklook(rows: pl.LazyFrame, clock: Clock, order: list[str]) -> list[plots.Figure]:
    """A small scatter plot of the rows. Thinning keeps the extremes, since it is there to show outliers.

    `order` is of colours.
    """
    names = set(rows.collect_schema())
    if {"range", "azimuth"} <= names:
        turn = pl.col("azimuth").radians()
        rows = rows.with_columns(across=pl.col("range") * turn.sin(), along=pl.col("range") * turn.cos())
    if (axes := _axes(rows)) is None:
        return []
    x, y, count = axes
    outermost = (pl.col(name) == end for name in (x, y) for end in (pl.col(name).min(), pl.col(name).max()))
    sensor = pl.col("sensor").fill_null("") if "sensor" in names else pl.lit("")
    rows = rows.select(x, y, *names & {"target"}, sensor=sensor).drop_nulls([x, y])
    kept = pl.any_horizontal(
        spaced(rows, _MOST_POINTS), *(each & each.is_first_distinct() for each in outermost)
    )
    shown = rows.filter(kept).collect()
    if x == "time":
        shown = shown.with_columns(clock.series(shown["time"].to_numpy()))
    if shown["sensor"].n_unique() > _MOST_SENSORS:
        shown = shown.with_columns(sensor=pl.lit(""))
    order = [*order, *sorted(set(shown["sensor"]) - set(order))]
    traces = [
        plots.scatter(
            own[x],
            own[y],
            plots.label(name),
            "markers",
            marker=plots.sensor_marker(index if name else 0, 5 if count > 50 else 9),
            showlegend=bool(name),
        )
        for index, name, own in plots.by_sensor(shown, order)
    ]
    scale: dict[str, Any] = {"scaleanchor": "x"} if (x, y) in _PLANS else {}
    if y == "lat":
        scale["scaleratio"] = 1 / max(math.cos(math.radians(shown["lat"].sort()[shown.height // 2])), 0.05)
    drawn = plots.layout(
        380,
        xaxis=plots.time_axis(shown["time"])
        if x == "time"
        else plots.axis(_TITLES[x], exponentformat="none"),
        yaxis=plots.axis(_TITLES[y], exponentformat="none", **scale),
    )
    caption = "As they were read, with nothing fitted." + plots.thinning_note(shown.height, count, "rows")
    return [plots.Figure("points", "The points", caption, traces, drawn)]

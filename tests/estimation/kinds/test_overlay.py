from dataclasses import asdict

import numpy as np
import polars as pl
import pytest

from estimation.figures import plots
from estimation.figures.overlay import overlay


def figure(traces, caption="", **layout):
    axes = {"xaxis": plots.axis("x"), "yaxis": plots.axis("y")}
    return asdict(plots.Figure("one", "One", caption, traces, plots.layout(**axes | layout)))


def trace(y, name="Fit", mode="lines", **style):
    return plots.scatter(np.arange(2.0), np.full(2, float(y)), name, mode, **style)


def compared(*figures):
    return overlay({letter: [each] for letter, each in zip("AB", figures, strict=True)}, [None, None])


def test_arrows_keep_their_headings_and_ticks_their_outlines():
    tick = {"symbol": "line-ns", "line": {"color": plots.TRUE, "width": 2}}
    arrows = (trace(0, mode="markers", marker={"symbol": "arrow", "angle": [each]}) for each in (40, 220))
    (both,) = compared(*(figure([arrow, trace(1, "True", "markers", marker=tick)]) for arrow in arrows))
    common, *own = (each["marker"] for each in both["data"])
    assert ([each["angle"] for each in own], common["line"]["width"]) == ([[40], [220]], 2)


def test_each_ones_warnings_thinning_and_thresholds_are_kept():
    (both,) = compared(
        figure([trace(0)], "Drag. The fit is poor.", shapes=[{"type": "line", "x0": 2}]),
        figure([trace(1)], "Drag. Showing 9 of 99 rows.", shapes=[{"type": "line", "x0": 3}]),
    )
    assert both["caption"].endswith(" Drag. A: The fit is poor. B: Showing 9 of 99 rows.")
    assert [(each["x0"], each["line"]["color"]) for each in both["layout"]["shapes"]] == [
        (2, plots.sensor_colour(0)),
        (3, plots.sensor_colour(1)),
    ]


def lines(count, y):
    looks = ({"color": plots.sensor_colour(index), "dash": "solid"} for index in range(count))
    return figure([trace(y, line=look, fill="toself") for look in looks])


def test_lines_that_colour_told_apart_are_still_told_apart_or_else_not_overlaid():
    (both,) = compared(lines(6, 0), lines(6, 1))
    assert len({(each["line"]["color"], each["line"]["dash"]) for each in both["data"]}) == 12
    assert [each["title"] for each in compared(lines(7, 0), lines(7, 1))] == ["A: One", "B: One"]


def test_a_line_that_both_have_is_not_given_to_the_last():
    (both,) = compared(figure([trace(0), trace(1, "Own")]), figure([trace(0), trace(2, "Own")]))
    assert [each["name"] for each in both["data"]] == ["All: Fit", "A: Own", "B: Own"]


@pytest.mark.parametrize(("other", "count"), [("7", 1), ("10", 2)])
def test_ellipses_enlarged_by_different_factors_stand_apart(other, count):
    assert (
        len(compared(*(figure([trace(0)], f"Ellipses, enlarged {n} times.") for n in ("7", other)))) == count
    )


@pytest.mark.parametrize(("lat", "count"), [(52.0, 1), (-30.0, 2)])
def test_plans_of_distant_places_stand_apart(lat, count):
    layouts = (plots.Plan(pl.DataFrame({"lat": [each], "lon": [1.0]})).layout() for each in (50.0, lat))
    assert len(compared(*(figure([trace(0)], **layout) for layout in layouts))) == count

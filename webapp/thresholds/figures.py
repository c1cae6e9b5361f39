"""The two distributions with the rejection region, and the power curve."""

import math
from typing import Any

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.figures import plots
from estimation.figures.plots import ALERT, INK, MUTED, Figure, Trace, axis, scatter
from estimation.methods.thresholds import Binomial, ChiSquare, Distribution, FisherF, ThresholdTest
from webapp.thresholds.wording import number, symbol, tested_name

_ALTERNATIVE, _ALTERNATIVE_WASH = "#0072B2", "rgba(0,114,178,0.2)"
_NULL_WASH, _REGION_WASH = "rgba(179,38,30,0.55)", "rgba(179,38,30,0.07)"
_MOST_BARS = 80
Span = tuple[float, float]


def figures(test: ThresholdTest) -> list[Figure]:
    return [_distributions(test), _power(test)]


def _bulk(distribution: Distribution) -> Span:
    """Where the curve is worth drawing: all but 0.1% of each tail, and less of a heavy one."""
    if isinstance(distribution, Binomial):
        low, high = (distribution.critical(0.001, upper) for upper in (False, True))
        return low or 0, distribution.trials if high is None else high
    first, lower, upper, last = (
        distribution.critical(share, False) or 0.0 for share in (0.001, 0.25, 0.75, 0.999)
    )
    if not first < lower < upper < last:
        # Narrower than the spacing of floats at its mean.
        return distribution.parameter, distribution.parameter
    reach = 3 * (upper - lower)
    return max(first, lower - reach), min(last, upper + reach)


def _window(test: ThresholdTest, bulks: list[Span]) -> Span:
    """The bulks, and each mark that is near enough not to flatten them."""
    low, high = min(bulk[0] for bulk in bulks), max(bulk[1] for bulk in bulks)
    reach = 4 * (high - low)
    marks = [x for x in (test.lower, test.upper, test.statistic) if x is not None]
    near = [low, high, *(x for x in marks if low - reach <= x <= high + reach)]
    margin = 0.05 * (max(near) - min(near))
    low, high = max(min(near) - margin, test.null.least_value), max(near) + margin
    if isinstance(test.null, Binomial):
        return math.floor(low), min(math.ceil(high), test.null.trials)
    return low, high


def _grid(test: ThresholdTest, window: Span, bulk: Span) -> FloatArray:
    limits = [x for x in (test.lower, test.upper) if x is not None and window[0] <= x <= window[1]]
    x = np.concatenate([np.linspace(*window, 161), np.linspace(*bulk, 161), limits])
    return np.unique(x.round() if isinstance(test.null, Binomial) else x)


def _curve(test: ThresholdTest, x: FloatArray, y: FloatArray, is_null: bool, bars: bool) -> list[Trace]:
    """One distribution, with the part of it that rejects filled in."""
    name, area = ("Null", "Size") if is_null else ("Alternative", "Power")
    colour, wash = (INK, _NULL_WASH) if is_null else (_ALTERNATIVE, _ALTERNATIVE_WASH)
    if bars:
        rejects = np.array([test.rejects(count) for count in x])
        parts = (
            (name, ~rejects, "#9AA8B5" if is_null else "#A9D0E8"),
            (area, rejects, ALERT if is_null else colour),
        )
        return [
            {"type": "bar", "x": plots.values(x[part]), "y": plots.values(y[part]), "name": title}
            | {"marker": {"color": fill}, "offsetgroup": name}
            for title, part, fill in parts
            if part.any()
        ]
    traces = [scatter(x, y, name, "lines", line={"color": colour, "width": 2})]
    tails = [x <= test.lower] if test.lower is not None else []
    tails += [x >= test.upper] if test.upper is not None else []
    style: Trace = {"fill": "tozeroy", "fillcolor": wash, "hoverinfo": "skip", "legendgroup": area}
    for index, part in enumerate(part for part in tails if part.any()):
        traces.append(scatter(x[part], y[part], area, "none", showlegend=index == 0, **style))
    return traces


def _region(test: ThresholdTest, low: float, high: float) -> list[dict[str, Any]]:
    half = 0.5 if isinstance(test.null, Binomial) else 0
    spans = [(low, test.lower + half)] if test.lower is not None else []
    spans += [(test.upper - half, high)] if test.upper is not None else []
    style = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
    return [
        style
        | {"x0": start, "x1": end, "fillcolor": _REGION_WASH, "name": "Rejects", "showlegend": not index}
        for index, (start, end) in enumerate(span for span in spans if span[0] < span[1])
    ]


def _peak(distribution: Distribution, x: FloatArray, y: FloatArray) -> float:
    if isinstance(distribution, ChiSquare | FisherF) and distribution.dof < 2:
        # These rise without limit at zero, which would flatten everything else.
        y = y[x >= (distribution.critical(0.4, upper=False) or 0.0)]
    return float(y[np.isfinite(y)].max(initial=0))


def _distributions(test: ThresholdTest) -> Figure:
    drawn = [each for each in (test.null, test.alternative) if each]
    bulks = [_bulk(each) for each in drawn]
    window = low, high = _window(test, bulks)
    counts = isinstance(test.null, Binomial)
    bars = counts and high - low <= _MOST_BARS
    traces, top = [], 0.0
    for index, (each, bulk) in enumerate(zip(drawn, bulks, strict=True)):
        x = _grid(test, window, bulk)
        y = each.density(x)
        traces += _curve(test, x, y, index == 0, bars)
        top = max(top, 1.08 * _peak(each, x, y))
    caption = "The null's share of the rejection region is the size"
    caption += ", and the alternative's share is the power." if test.alternative else "."
    if test.statistic is not None and low <= test.statistic <= high:
        line = {"color": INK, "width": 1.5, "dash": "dash"}
        traces.append(scatter(np.full(2, test.statistic), np.array([0, top]), "Observed", "lines", line=line))
    marks = ("lower critical value", test.lower), ("upper critical value", test.upper)
    for name, mark in (*marks, ("observed statistic", test.statistic)):
        if mark is not None and not low <= mark <= high:
            caption += f" The {name}, {number(mark, 5)}, is off the {'left' if mark < low else 'right'} edge."
    edges = [low - 0.5, high + 0.5] if counts else [low, high]
    ticks = {"dtick": 1} if counts and high - low <= 12 else {}
    layout = plots.layout(
        360,
        xaxis=axis("Count" if counts else symbol(test.null), range=edges, exponentformat="power", **ticks),
        yaxis=axis("Probability" if counts else "Density", range=[0, top], exponentformat="power"),
        shapes=_region(test, *edges),
        barmode="group",
    )
    layout["legend"]["traceorder"] = "normal"
    return Figure("distributions", "Where the test rejects", caption, traces, layout, wide=True)


def _reach(test: ThresholdTest, step: float) -> float:
    """Go out from the null until the power is all but 1 or 0, or the parameter can go no further."""
    least, most = test.null.tested_limits
    for _ in range(60):
        end = min(max(test.null.parameter + step, least), most)
        if end in (least, most) or not test.size / 100 < test.power_at(end) <= 0.995:
            break
        step *= 1.5
    return end


def _power(test: ThresholdTest) -> Figure:
    null, (low, high) = test.null, _bulk(test.null)
    step = 1.0
    if null.tested != "noncentrality":
        step = (high - low) / 8 / (null.trials if isinstance(null, Binomial) else 1)
    ends = [null.parameter]
    ends += [_reach(test, -step)] if test.tail != "upper" else []
    ends += [_reach(test, step)] if test.tail != "lower" else []
    if min(ends) == max(ends):
        # A null at its limit, such as a central χ², can move only one way, whichever tail is tested.
        ends.append(_reach(test, step if test.tail == "lower" else -step))
    x = np.linspace(min(ends), max(ends), 61)
    if test.alternative:
        ends.append(test.alternative.parameter)
        x = np.union1d(x, np.linspace(min(ends), max(ends), 31))
    powers = np.array([test.power_at(each) for each in x])
    traces = [scatter(x, powers, "Power", "lines", line={"color": _ALTERNATIVE, "width": 2})]
    for name, each, value, marker in (
        ("Null", null, test.size, {"color": MUTED, "symbol": "square"}),
        ("Alternative", test.alternative, test.power, {"color": _ALTERNATIVE}),
    ):
        if each:
            place = np.array([each.parameter]), np.array([value])
            traces.append(scatter(*place, name, "markers", marker=marker | {"size": 10}))
    layout = plots.layout(
        320,
        xaxis=axis(f"True {tested_name(null)}", exponentformat="power"),
        yaxis=axis("Chance of rejecting", range=[-0.04, 1.04]),
    )
    caption = f"How often the test rejects at each true {tested_name(null)}. At the null's, that is the size."
    return Figure("power", "The power curve", caption, traces, layout, wide=True)

"""In an overlay colour says whose a trace is, so what colour said is said by dashes and symbols."""

import copy
from typing import Any

from estimation.figures.plots import Trace

_DASHES = ["solid", "dot", "dash", "dashdot", "longdash", "longdashdot"]
_SYMBOLS = ["circle", "square", "diamond", "cross", "star", "hexagram", "bowtie", "hourglass"]
_SHAPE_OF_A_MARKER = ("size", "opacity", "angle")


def _line_look(trace: Trace) -> tuple[str, str] | None:
    line = trace.get("line", {})
    if "lines" not in trace["mode"] or line.get("width") == 0:
        return None
    return str(line.get("color", trace.get("marker", {}).get("color"))), line.get("dash", "solid")


def _dot_look(trace: Trace) -> str | None:
    """None for a symbol that has a meaning of its own, and for a dot that no legend explains."""
    marker = trace.get("marker", {})
    plain = (
        trace["mode"] == "markers" and trace.get("name") and marker.get("symbol", "circle") in _SYMBOLS[:3]
    )
    return f"{marker.get('color')} {marker.get('symbol', 'circle')}" if plain else None


def _wash(colour: str, opacity: float) -> str:
    return f"rgba({','.join(str(int(colour[at : at + 2], 16)) for at in (1, 3, 5))},{opacity})"


class Styles:
    """A dash for each look of line among `traces`, and a symbol for each look of dot."""

    def __init__(self, traces: list[Trace]) -> None:
        lines, dots = (
            list(dict.fromkeys(filter(None, map(look, traces)))) for look in (_line_look, _dot_look)
        )
        self.suffice = len(lines) <= len(_DASHES) and len(dots) <= len(_SYMBOLS)
        self._symbols: dict[Any, str] = dict(zip(dots, _SYMBOLS, strict=False))
        # The first line with each dash keeps it.
        keepers = {look[1]: look for look in reversed(lines)}
        others = [look for look in lines if look not in keepers.values()]
        self._dashes: dict[Any, str] = {look: dash for dash, look in keepers.items()}
        self._dashes |= zip(others, (dash for dash in _DASHES if dash not in keepers), strict=False)

    def restyled(self, original: Trace, prefix: str, colour: str) -> Trace:
        trace, marker = copy.deepcopy(original), original.get("marker", {})
        dash = self._dashes.get(_line_look(original), "solid")
        trace["line"] = trace.get("line", {}) | {"color": colour, "dash": dash}
        trace["marker"] = {
            **{key: marker[key] for key in _SHAPE_OF_A_MARKER if key in marker},
            "symbol": self._symbols.get(_dot_look(original)) or marker.get("symbol", "circle"),
            "color": colour,
        }
        if "line" in marker:
            # Ticks and thin crosses are nothing but their outline.
            trace["marker"]["line"] = marker["line"] | {"color": colour}
        for bars in {"error_x", "error_y"} & set(trace):
            trace[bars]["color"] = colour
        if trace.get("fill"):
            trace["fillcolor"] = _wash(colour, 0.12)
        if "legendgroup" in trace:
            trace["legendgroup"] = f"{prefix} {trace['legendgroup']}"
        name = trace.get("name")
        return trace | {"name": f"{prefix}: {name}" if name else prefix}


def restyled_shape(shape: dict[str, Any], colour: str) -> dict[str, Any]:
    filled = {"fillcolor": _wash(colour, 0.06)} if "fillcolor" in shape else {}
    return shape | filled | {"line": shape.get("line", {}) | {"color": colour}}

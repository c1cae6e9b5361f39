"""A result as a Python user gets it: with Plotly figures, and able to show itself."""

import textwrap
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING

from estimation.figures import plots
from estimation.figures.display import ShownTable
from estimation.kinds.registry import KINDS
from estimation.kinds.shared import kind

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_ROWS_SHOWN = 10
_CAPTION_WIDTH, _LINE_HEIGHT = 100, 17


class Result(kind.Result):
    """What `analyse` returns. As the last value of a notebook's cell, it shows its answer and first table.

    Attributes
    ----------
    tables : dict of str to polars.DataFrame
        The tables that the kind's page lists, in metres, degrees and seconds, with calendar times in UTC.
    figures : dict of str to plotly.graph_objects.Figure
        Drawn when first asked for.
    summary : dict
        `summary["headline"]` is the answer in a sentence.
    warnings : list of Notice
        Each has a `code` for scripts to test, and a `message` for people.
    kind : str
        The kind that was run.
    params : dict
        Every parameter, with the defaults filled in.
    """

    @cached_property
    def figures(self) -> dict[str, "Figure"]:
        return {figure.name: _standalone(figure) for figure in KINDS[self.kind].figures(self)}

    @property
    def _contents(self) -> str:
        return ", ".join(f"{name} ({table.height:,})" for name, table in self.tables.items())

    def __repr__(self) -> str:
        lines = [f"<crossfix.Result of {self.kind}>", self.summary["headline"], *map(str, self.warnings)]
        return "\n".join([*lines, f"tables (rows): {self._contents}"])

    def _repr_html_(self) -> str:
        parts = [_tag("p", self.summary["headline"], "font-weight: bold")]
        parts += [
            _tag("p", str(each), "border-left: 4px solid #E69F00; padding-left: 8px")
            for each in self.warnings
        ]
        parts += [_tag("div", f"{title}: {text}") for title, text in self.summary.get("facts", [])]
        if section := next(KINDS[self.kind].sections(self.tables, _ROWS_SHOWN), None):
            note = plots.choice_note(len(section.table.rows), section.count, "rows")
            parts += [_tag("p", f"{section.layout.title}.{note}"), _table(section.table)]
        parts.append(_tag("p", f"Tables (rows): {self._contents}"))
        return f"<div>{''.join(parts)}</div>"


def _tag(name: str, text: str, style: str = "") -> str:
    """The classes keep a notebook from reading a label's dollar signs as mathematics."""
    return f'<{name} class="tex2jax_ignore mathjax_ignore" style="{style}">{escape(text)}</{name}>'


def _table(table: ShownTable) -> str:
    headers = [f"{each.title} ({each.unit})" if each.unit else each.title for each, _ in table.headers]
    rows = [
        [_tag("th", text) for text in headers],
        *([_tag("td", text) for text, _ in row] for row in table.rows),
    ]
    return f"<table>{''.join(f'<tr>{cells}</tr>' for cells in map(''.join, rows))}</table>"


def _standalone(figure: plots.Figure) -> "Figure":
    """Add the title and caption, which a page sets around the plot."""
    from plotly.graph_objects import Figure

    caption = [plots.label(line) for line in textwrap.wrap(figure.caption, _CAPTION_WIDTH)]
    room = _LINE_HEIGHT * (len(caption) + 2)
    height, margin = figure.layout["height"] + room, figure.layout["margin"]
    title = {
        "text": "<br>".join([f"<b>{plots.label(figure.title)}</b>", *caption]),
        "font": {"size": 13},
        "x": 0.01,
        "y": 1 - _LINE_HEIGHT / height,
        "yanchor": "top",
    }
    changes = {"title": title, "height": height, "margin": margin | {"t": margin["t"] + room}}
    # The legend goes to the side, since on top it would grow into the caption.
    return Figure(figure.data, figure.layout | changes | {"legend": {}, "template": "none"})

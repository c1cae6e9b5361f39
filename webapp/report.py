"""A result as one HTML file that opens offline."""

from dataclasses import asdict

from django.conf import settings
from django.template import Context, Engine

from webapp import __version__, paths
from webapp.kinds.base import Kind, Result
from webapp.kinds.display import shown_parameters

_ROWS_SHOWN = 50


def html_report(kind: Kind, result: Result, source: str) -> str:
    if not settings.configured:
        settings.configure(USE_I18N=False)
    sections = [
        {"name": name, "layout": layout, "count": table.height, "table": layout.show(table.head(_ROWS_SHOWN))}
        for name, layout in kind.layouts.items()
        if (table := result.tables.get(name)) is not None and table.height
    ]
    context = {
        "kind": kind,
        "source": source,
        "summary": result.summary,
        "warnings": result.warnings,
        "figures": [asdict(figure) for figure in kind.figures(result)],
        "sections": sections,
        "parameters": shown_parameters(kind.params, result.params),
        "version": __version__,
        "style": (paths.STATIC / "crossfix.css").read_text(encoding="utf-8"),
        "scripts": [
            path.read_text(encoding="utf-8") for path in (paths.plotly_script(), paths.STATIC / "figures.js")
        ],
    }
    return Engine(dirs=[str(paths.TEMPLATES)]).get_template("results/report.html").render(Context(context))

"""A result as one HTML file that opens offline."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from django.conf import settings
from django.template import Context, Engine

from estimation.figures.display import shown_parameters
from estimation.kinds.shared.kind import Kind, Result
from webapp import __version__, paths

ROWS_IN_A_REPORT = 50
_LIBRARIES = {"units": "webapp.scenarios.templatetags.units"}


@dataclass(frozen=True)
class Provenance:
    """What was run, on what. `files` has each one's name and SHA-256."""

    title: str
    params: dict[str, Any]
    files: list[tuple[str, str]] = field(default_factory=list)
    simulated: bool = False
    mapping: dict[str, Any] = field(default_factory=dict)
    sensors: list[dict[str, Any]] = field(default_factory=list)
    targets: list[dict[str, Any]] = field(default_factory=list)
    version: str = __version__
    when: str = ""
    who: str = ""
    notes: str = ""


def what_was_run(kind: Kind, summary: dict[str, Any], provenance: Provenance) -> dict[str, Any]:
    return {
        "provenance": provenance,
        "objective": provenance.params.get("objective") or kind.question,
        "parameters": shown_parameters(
            kind.params, {name: value for name, value in provenance.params.items() if name != "objective"}
        ),
        "mapping": json.dumps(provenance.mapping, ensure_ascii=False) if provenance.mapping else "",
        "origin": summary.get("origin"),
    }


def report_page(kind: Kind, shown: dict[str, Any], provenance: Provenance) -> str:
    """`shown` has the result's summary, warnings, figures and sections."""
    if not settings.configured:
        settings.configure(USE_I18N=False)
    scripts = (paths.plotly_script(), paths.STATIC / "plan.js", paths.STATIC / "figures.js")
    context = {
        **shown,
        **what_was_run(kind, shown["summary"], provenance),
        "style": (paths.STATIC / "crossfix.css").read_text(encoding="utf-8"),
        "scripts": [path.read_text(encoding="utf-8") for path in scripts],
    }
    engine = Engine(dirs=[str(paths.TEMPLATES)], libraries=_LIBRARIES)
    return engine.get_template("results/report.html").render(Context(context))


def report_beside_tables(kind: Kind, result: Result, provenance: Provenance) -> str:
    """For a folder that also has each table as CSV."""
    sections = list(kind.sections(result.tables, ROWS_IN_A_REPORT))
    figures = [asdict(figure) for figure in kind.figures(result)]
    shown = {"summary": result.summary, "warnings": result.warnings, "figures": figures, "sections": sections}
    return report_page(kind, shown | {"beside_tables": True}, provenance)

"""A result's tables and its report as files, for pages, share links and REST alike."""

from django.http import HttpResponse

from webapp.analyses import results
from webapp.analyses.models import Analysis
from webapp.analyses.results import StoredTable
from webapp.common.files import download
from webapp.kinds.display import percent
from webapp.report import Provenance, report_page
from webapp.tables import export, geographic, xlsx
from webapp.tables.messages import InputError

CONTENT_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": xlsx.CONTENT_TYPE,
    "parquet": "application/vnd.apache.parquet",
    "geojson": "application/geo+json",
    "kml": "application/vnd.google-earth.kml+xml",
}


def table_file(analysis: Analysis, table: StoredTable, wanted: str) -> HttpResponse:
    if wanted not in CONTENT_TYPES:
        raise InputError(f"must be one of json, {', '.join(CONTENT_TYPES)}", field="format")
    rows, level = table[:], percent(analysis.params.get("confidence", 0.95))
    description = f"The {table.name} of a Crossfix {analysis.kind} analysis. Ellipses are at {level}."
    description += "".join(f" Warning: {each['message']}" for each in analysis.warnings)
    writers = {
        "csv": lambda: export.to_csv(rows),
        "xlsx": lambda: export.to_xlsx(rows, table.name),
        "parquet": lambda: export.to_parquet(rows),
        "geojson": lambda: geographic.to_geojson(rows, table.name, description),
        "kml": lambda: geographic.to_kml(rows, table.name, description),
    }
    return download(writers[wanted](), f"{table.name}.{wanted}", CONTENT_TYPES[wanted])


def provenance(analysis: Analysis, *, for_team: bool) -> Provenance:
    """Notes and people's names are for the team alone."""
    stored, simulated = analysis.observation_set, analysis.scenario_copy or {}
    return Provenance(
        title=str(analysis),
        params=analysis.params,
        files=[(stored.filename, stored.sha256)] if stored else [],
        simulated=bool(simulated or analysis.declared.split or (stored and stored.seed is not None)),
        mapping=stored.mapping if stored else {},
        sensors=[*analysis.sensors, *simulated.get("sensors", [])],
        targets=simulated.get("targets", []),
        version=analysis.version,
        when=f"{analysis.created_at:%Y-%m-%d %H:%M} UTC",
        who=str(analysis.created_by or "") if for_team else "",
        notes=analysis.notes if for_team else "",
    )


def report_file(analysis: Analysis, *, for_team: bool) -> HttpResponse:
    page = report_page(
        analysis.declared, results.shown(analysis, in_report=True), provenance(analysis, for_team=for_team)
    )
    return download(page.encode(), f"{analysis.kind}_report.html", "text/html; charset=utf-8")

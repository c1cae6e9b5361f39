"""A result's tables and its report as files, for pages, share links and REST alike."""

from collections.abc import Iterator
from functools import partial

from django.http import HttpResponseBase

from estimation.figures.display import percent
from estimation.files.export import geographic, tabular, xlsx
from estimation.files.limits import announce
from estimation.files.messages import InputError
from webapp.analyses import results
from webapp.analyses.models import Analysis
from webapp.analyses.results import StoredTable
from webapp.common.downloads import CSV, download, written_download
from webapp.report import Provenance, report_page

CONTENT_TYPES = {
    "csv": CSV,
    "xlsx": xlsx.CONTENT_TYPE,
    "parquet": "application/vnd.apache.parquet",
    "geojson": "application/geo+json",
    "kml": "application/vnd.google-earth.kml+xml",
}
_CELLS_FOR_A_MAPPED_ROW = 200


def _pieces(analysis: Analysis, table: StoredTable, wanted: str) -> Iterator[bytes]:
    rows = table[:]
    if wanted == "csv":
        yield from tabular.csv_pieces(rows)
    elif wanted == "xlsx":
        yield from tabular.xlsx_pieces(rows, table.name)
    elif wanted == "parquet":
        yield tabular.to_parquet(rows)
    else:
        announce(_CELLS_FOR_A_MAPPED_ROW * rows.height)
        level = percent(analysis.params.get("confidence", 0.95))
        description = f"The {table.name} of a Crossfix {analysis.kind} analysis. Ellipses are at {level}."
        description += "".join(f" Warning: {each['message']}" for each in analysis.warnings)
        yield (geographic.to_kml if wanted == "kml" else geographic.to_geojson)(rows, table.name, description)


def table_file(analysis: Analysis, table: StoredTable, wanted: str) -> HttpResponseBase:
    if wanted not in CONTENT_TYPES:
        raise InputError(f"must be one of json, {', '.join(CONTENT_TYPES)}", field="format")
    # A workbook is so slow to write that a proxy would give up waiting for the whole.
    return written_download(
        partial(_pieces, analysis, table, wanted),
        f"{table.name}.{wanted}",
        CONTENT_TYPES[wanted],
        streamed=wanted == "xlsx",
    )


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


def report_file(analysis: Analysis, *, for_team: bool) -> HttpResponseBase:
    page = report_page(
        analysis.declared, results.shown(analysis, in_report=True), provenance(analysis, for_team=for_team)
    )
    return download(page.encode(), f"{analysis.kind}_report.html", "text/html; charset=utf-8")

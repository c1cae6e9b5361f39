"""A result's tables and figures in storage, under the name of the attempt that made them."""

import json
from dataclasses import asdict
from typing import Any

import polars as pl
from django.http import Http404

from estimation.files.limits import announce
from estimation.files.messages import ConflictError, InputError, Notice, listing, quoted
from estimation.kinds.shared.kind import Result, Section
from webapp.analyses.models import Analysis
from webapp.common import files
from webapp.common.offloading import bounded
from webapp.jobs.attempts import Outcome, stands
from webapp.jobs.models import Status
from webapp.report import ROWS_IN_A_REPORT

_TARGETS_OFFERED = 2000


def _require_done(analysis: Analysis) -> None:
    files.check_format(analysis.format_version)
    if analysis.status != Status.DONE:
        raise ConflictError(f"The analysis is {analysis.status}, so it has no tables or figures.")


def _write(analysis: Analysis, result: Result) -> None:
    for name, table in result.tables.items():
        files.write_table(f"{analysis.attempt_folder}/{name}.parquet", table)
    # Drawn once here, so that a page costs the same however large the result is.
    figures = json.dumps([asdict(figure) for figure in analysis.declared.figures(result)], allow_nan=False)
    files.write_bytes(f"{analysis.attempt_folder}/figures.json", figures.encode())


def stored_outcome(analysis: Analysis, result: Result) -> Outcome:
    try:
        _write(analysis, result)
    except OSError:
        # On a full disk, this makes the room that recording the failure needs.
        files.delete_folder(analysis.attempt_folder)
        raise
    return {
        "status": Status.DONE,
        "progress": 1.0,
        "summary": result.summary,
        "warnings": [asdict(warning) for warning in result.warnings],
        "row_counts": [[name, table.height] for name, table in result.tables.items()],
    }


def drop_unless_published(analysis: Analysis) -> None:
    if not stands(analysis, {"status": Status.DONE}):
        files.delete_folder(analysis.attempt_folder)


class StoredTable:
    """One table of a finished analysis, perhaps cut down to a target. Slices read only what they need.

    `sort` is a column, with a minus sign in front for its greatest first.
    """

    def __init__(self, analysis: Analysis, name: str, target: str | None = None, sort: str = "") -> None:
        _require_done(analysis)
        if name not in analysis.tables:
            raise Http404
        self.name, self._path = name, f"{analysis.attempt_folder}/{name}.parquet"
        self._target, self._sort, self._count = target, sort, dict(analysis.row_counts)[name]

    def _chosen(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        if self._target is None or "target" not in rows.collect_schema():
            return rows
        return rows.filter(pl.col("target") == self._target)

    def _sorted(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        if not self._sort:
            return rows
        if (column := self._sort.removeprefix("-")) not in (known := rows.collect_schema().names()):
            raise InputError(
                f"there is no column {quoted(column)}; there are {listing(known, 60)}", field="sort"
            )
        # Ties keep their order, or a row could appear on two pages.
        return rows.sort(column, descending=self._sort != column, nulls_last=True, maintain_order=True)

    def __len__(self) -> int:
        if self._target is None:
            return self._count
        with files.scan_table(self._path) as rows:
            return self._chosen(rows).select(pl.len()).collect().item()

    def __getitem__(self, part: slice) -> pl.DataFrame:
        return bounded(self._read, part.start or 0, part.stop)

    def _read(self, start: int, stop: int | None) -> pl.DataFrame:
        with files.scan_table(self._path) as rows:
            held = len(self) if self._sort or stop is None else stop - start
            announce(held * len(rows.collect_schema()) / files.VALUES_FOR_A_CELL)
            ordered = self._sorted(self._chosen(rows))
            return ordered.slice(start, None if stop is None else stop - start).collect()

    def targets(self, most: int) -> list[str]:
        with files.scan_table(self._path) as rows:
            return (
                rows.select(pl.col("target").unique(maintain_order=True))
                .head(most)
                .collect()["target"]
                .to_list()
            )


def figures(analysis: Analysis, target: str | None = None) -> list[dict[str, Any]]:
    _require_done(analysis)
    if target is None:
        return json.loads(files.read_bytes(f"{analysis.attempt_folder}/figures.json"))
    return bounded(_figures_of, analysis, target)


def _figures_of(analysis: Analysis, target: str) -> list[dict[str, Any]]:
    listed = analysis.declared.target_table
    if not (listed and len(StoredTable(analysis, listed, target))):
        raise Http404
    tables = {name: StoredTable(analysis, name, target)[:] for name in analysis.tables}
    warnings = [Notice(**warning) for warning in analysis.warnings]
    result = Result(analysis.summary, tables, warnings, analysis.kind, analysis.params)
    return [asdict(figure) for figure in analysis.declared.figures(result)]


def main_section(analysis: Analysis) -> Section | None:
    """The first table that has rows, in the result's own order."""
    for name, count in analysis.row_counts:
        if count:
            return next(analysis.declared.sections({name: StoredTable(analysis, name)}, 6), None)
    return None


def shown(analysis: Analysis, target: str | None = None, *, in_report: bool = False) -> dict[str, Any]:
    """All that a page or a report shows of a result."""
    kind = analysis.declared
    tables = {name: StoredTable(analysis, name, target) for name in analysis.tables}
    return {
        "summary": analysis.summary,
        "warnings": analysis.warnings,
        "figures": figures(analysis, target),
        "sections": list(kind.sections(tables, ROWS_IN_A_REPORT if in_report else None)),
        "target": target,
        "targets": StoredTable(analysis, kind.target_table).targets(_TARGETS_OFFERED)
        if kind.target_table
        else [],
    }

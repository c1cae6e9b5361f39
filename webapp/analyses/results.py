"""A result's tables and figures in storage, under the name of the attempt that made them."""

import json
from dataclasses import asdict
from typing import Any

import polars as pl
from django.http import Http404

from webapp.analyses.models import Analysis, Status
from webapp.common import files
from webapp.kinds.base import Result
from webapp.tables.messages import ConflictError, Notice


def store(analysis: Analysis, result: Result) -> None:
    for name, table in result.tables.items():
        files.write_table(f"{analysis.attempt_folder}/{name}.parquet", table)
    # Drawn once here, so that a page costs the same however large the result is.
    figures = json.dumps([asdict(figure) for figure in analysis.declared.figures(result)], allow_nan=False)
    files.write_bytes(f"{analysis.attempt_folder}/figures.json", figures.encode())


class StoredTable:
    """One table of a finished analysis, perhaps cut down to a target. Slices read only what they need."""

    def __init__(self, analysis: Analysis, name: str, target: str | None = None) -> None:
        if analysis.status != Status.DONE:
            raise ConflictError(f"The analysis is {analysis.status}, so it has no tables.")
        if name not in analysis.tables:
            raise Http404
        self._path, self._target = f"{analysis.attempt_folder}/{name}.parquet", target
        self._count = dict(analysis.row_counts)[name]

    def _chosen(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        if self._target is None or "target" not in rows.collect_schema():
            return rows
        return rows.filter(pl.col("target") == self._target)

    def __len__(self) -> int:
        if self._target is None:
            return self._count
        with files.scan_table(self._path) as rows:
            return self._chosen(rows).select(pl.len()).collect().item()

    def __getitem__(self, part: slice) -> pl.DataFrame:
        start = part.start or 0
        with files.scan_table(self._path) as rows:
            return self._chosen(rows).slice(start, None if part.stop is None else part.stop - start).collect()

    def targets(self, most: int) -> list[str]:
        with files.scan_table(self._path) as rows:
            return (
                rows.select(pl.col("target").unique(maintain_order=True))
                .head(most)
                .collect()["target"]
                .to_list()
            )


def figures(analysis: Analysis, target: str | None = None) -> list[dict[str, Any]]:
    if target is None:
        return json.loads(files.read_bytes(f"{analysis.attempt_folder}/figures.json"))
    tables = {name: StoredTable(analysis, name, target)[:] for name in analysis.tables}
    warnings = [Notice(**warning) for warning in analysis.warnings]
    result = Result(analysis.summary, tables, warnings, analysis.kind, analysis.params)
    return [asdict(figure) for figure in analysis.declared.figures(result)]

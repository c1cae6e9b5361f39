"""What an observation set holds, for its page and for REST."""

from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from webapp.common import files
from webapp.kinds.glance import extent, glance
from webapp.kinds.registry import KINDS
from webapp.scenarios import services
from webapp.scenarios.models import ObservationSet
from webapp.tables.joining import with_files


@dataclass(frozen=True)
class Contents:
    """`kinds` are those whose needs its columns and sensors meet."""

    extent: dict[str, list[float]]
    sensors: list[str]
    targets: list[str]
    kinds: list[str]


def of(stored: ObservationSet) -> Contents:
    labels = services.labels(stored)
    with files.scan_table(f"{stored.folder}/rows.parquet") as rows:
        ends = extent(rows)
    sensors = labels.get("sensor", [])
    kinds = [
        kind.name for kind in KINDS.values() if kind.needs and kind.needs.met_by(ends.keys(), len(sensors))
    ]
    return Contents(ends, sensors, labels.get("target", []), kinds)


def figures(stored: ObservationSet, order: list[str]) -> list[dict[str, Any]]:
    with files.scan_table(f"{stored.folder}/rows.parquet") as rows:
        return list(map(asdict, glance(rows, stored.clock, order)))


def left_out(stored: ObservationSet) -> pl.DataFrame:
    return with_files(services.left_out_rows(stored), stored.files)

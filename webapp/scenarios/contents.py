"""What an observation set holds, for its page, for forms and for REST."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from estimation.figures.quicklook import extent, extent_in_words, quicklook
from estimation.files.columns import MEASURED
from estimation.files.export.tabular import csv_pieces
from estimation.files.joining import with_files
from estimation.files.limits import announce
from estimation.files.messages import listing
from estimation.files.recorded import sited
from estimation.kinds.registry import KINDS
from webapp.common import files
from webapp.common.forms import MOST_CHOICES
from webapp.common.offloading import bounded
from webapp.scenarios import observation_sets
from webapp.scenarios.models import ObservationSet

_MOST_NAMED, _MOST_LEFT_OUT = 12, 20


@dataclass(frozen=True)
class Contents:
    """`kinds` are those whose needs its columns and sensors meet."""

    extent: dict[str, list[float]]
    sensors: list[str]
    targets: list[str]
    kinds: list[str]


def labels(stored: ObservationSet, most: int | None = None) -> dict[str, list[str]]:
    """The file's sensors and targets, where it has those columns."""
    rows = observation_sets.columns(stored, "sensor", "target")
    found = [column.drop_nulls().unique().sort()[:most] for column in rows.iter_columns()]
    announce(sum(map(len, found)))
    return {column.name: column.to_list() for column in found}


def choices(stored: ObservationSet) -> dict[str, list[str]]:
    """Enough of its labels to tell whether a form can offer them all."""
    return bounded(labels, stored, MOST_CHOICES + 1)


def _rows(stored: ObservationSet) -> pl.LazyFrame:
    return observation_sets.columns(stored, "time", "sensor", *MEASURED).lazy()


def of(stored: ObservationSet) -> Contents:
    named, ends = labels(stored), extent(_rows(stored))
    sensors = named.get("sensor", [])
    kinds = [
        kind.name for kind in KINDS.values() if kind.needs and kind.needs.met_by(ends.keys(), len(sensors))
    ]
    return Contents(ends, sensors, named.get("target", []), kinds)


def shown(stored: ObservationSet) -> dict[str, Any]:
    """What its page says of its rows."""
    found, declared = of(stored), list(stored.scenario.sensors.values_list("name", flat=True))
    states_sites = any(role in ("sensor_east", "sensor_lat") for _, role in stored.headers)
    with files.scan_table(f"{stored.folder}/left_out.parquet") as rows:
        left_out = with_files(rows.head(_MOST_LEFT_OUT).collect(), stored.files)
    return {
        "kinds": found.kinds,
        "sensors": listing(found.sensors, _MOST_NAMED),
        "targets": listing(found.targets, _MOST_NAMED),
        "extent": extent_in_words(found.extent),
        "figures": list(map(asdict, quicklook(_rows(stored), stored.clock, declared))),
        "undeclared": sorted(set(found.sensors) - set(declared) - sited(stored.recorded))[:_MOST_NAMED]
        * (not states_sites),
        "left_out": left_out,
    }


def left_out_file(stored: ObservationSet) -> Iterator[bytes]:
    return csv_pieces(with_files(observation_sets.left_out_rows(stored), stored.files))

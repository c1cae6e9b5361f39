"""A clean CSV of a million simulated reports, against polars' own typed read of it."""

import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import Measured, best_time, in_fresh_process
from estimation.files.observations import read_observations

ROWS, TURNS = 1_000_000, 7


def _reports(calendar: bool) -> pl.DataFrame:
    """Each time is shared by many rows, as in a radar's scans, so repeats must be looked for."""
    rng, row = np.random.default_rng(0), pl.int_range(ROWS)
    milliseconds = row // 20 * 250
    start = datetime(2026, 3, 1, tzinfo=UTC)
    return pl.select(
        time=start + pl.duration(milliseconds=milliseconds) if calendar else milliseconds / 1000,
        sensor=pl.format("radar {}", row % 4),
        target=pl.format("T{}", row % 500),
        range=rng.uniform(1e3, 2e5, ROWS).round(2),
        azimuth=rng.uniform(0, 360, ROWS).round(4),
        height=rng.uniform(0, 1e4, ROWS).round(1),
    )


def _import(path: Path) -> float:
    return read_observations(path.read_bytes()).rows.height


def run() -> Iterator[Measured]:
    for calendar, times in ((False, "seconds"), (True, "ISO times")):
        with tempfile.TemporaryDirectory() as folder:
            path, table = Path(folder, "reports.csv"), _reports(calendar)
            table.write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ")
            works = (
                lambda path=path: _import(path),
                lambda path=path, schema=table.schema: pl.read_csv(path, schema=schema),
            )
            own, peer = np.min([[best_time(work, 1) for work in works] for _ in range(TURNS)], axis=0)
            yield Measured(
                f"a million rows with {times}, against polars",
                own / peer,
                "×",
                at_most=3,
                detail=f"{own:.2f} s",
            )
            yield Measured(f"memory with {times}", in_fresh_process(_import, path)[1], " GB", at_most=1)

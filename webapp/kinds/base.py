"""What a kind is given, what it returns, and what it declares."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import polars as pl
import polars.selectors as cs

from webapp.kinds.display import TableLayout
from webapp.kinds.params import Params, TypedIn
from webapp.kinds.plots import Figure
from webapp.tables.export import to_rows
from webapp.tables.messages import InputError, Notice
from webapp.tables.observations import Observations
from webapp.tables.sensors import Origin, SensorSpec

# Takes the fraction done. It raises when the job has been cancelled, so call it often.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Dataset:
    observations: Observations
    sensors: list[SensorSpec] = field(default_factory=list)
    origin: Origin | None = None


@dataclass(frozen=True)
class Findings:
    """What a kind's `run` returns. `summary["headline"]` is the answer in a sentence."""

    summary: dict[str, Any]
    tables: dict[str, pl.DataFrame]
    warnings: list[Notice]


@dataclass(frozen=True)
class Result(Findings):
    kind: str
    params: dict[str, Any]

    def as_json(self, tables: Iterable[str]) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "params": self.params,
            "summary": self.summary,
            "tables": {name: to_rows(self.tables[name]) for name in tables},
            "warnings": [asdict(warning) for warning in self.warnings],
        }


@dataclass(frozen=True)
class Example:
    """Simulated files, as a user would upload them. They are empty for a kind that reads none."""

    observations: bytes
    sensors: bytes
    params: dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """A page on which a kind is typed in. A `live` one redraws its result as the values change."""

    title: str
    form: type[TypedIn]
    live: bool = False


@dataclass(frozen=True)
class Kind:
    """One kind of analysis. The form, REST, OpenAPI and the command line are all made from this.

    `run` takes a Dataset (None where the parameters need no file), the parameters and a Progress.
    `figures` is given either a whole result, or one cut down to a target listed in `target_table`.
    `chainable` names the tables of positions that can be saved as observations.
    """

    name: str
    title: str
    question: str
    params: type[Params]
    run: Callable[[Any, Any, Progress], Findings]
    figures: Callable[[Result], list[Figure]]
    layouts: Mapping[str, TableLayout]
    example_title: str
    example: Callable[[], Example]
    target_table: str | None = None
    chainable: tuple[str, ...] = ()
    entry: Entry | None = None
    reads_files: bool = True

    def check_source(self, params: Params, *, has_file: bool, field: str | None = None) -> None:
        if has_file and not params.needs_file:
            raise InputError(
                f"with these parameters, {self.name} reads no observations; leave them out", field=field
            )
        if params.needs_file and not has_file:
            raise InputError(f"{self.name} needs a file of observations", field=field)

    def analyse(
        self, dataset: Dataset | None, params: dict[str, Any], progress: Progress = lambda _: None
    ) -> Result:
        """The one path from data to result. Raises InputError when the input is at fault."""
        checked = self.params.checked(params)
        self.check_source(checked, has_file=dataset is not None)
        found = self.run(dataset, checked, progress)
        tables = {
            name: table.with_columns(pl.when(cs.float().is_finite()).then(cs.float()))
            for name, table in found.tables.items()
        }
        return Result(
            _plain(found.summary), tables, found.warnings, self.name, checked.model_dump(mode="json")
        )


def _plain(value: Any) -> Any:
    """Strict JSON: no NumPy types, and null for a number that could not be had."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

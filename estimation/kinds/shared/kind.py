"""What a kind is given, what it returns, and what it declares."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import polars as pl
import polars.selectors as cs

from estimation.figures.display import ShownTable, TableLayout
from estimation.figures.plots import Figure
from estimation.files.export.geographic import is_geographic
from estimation.files.export.tabular import to_csv, to_rows
from estimation.files.joining import in_own_file, with_files
from estimation.files.messages import InputError, Notice, listing, quoted
from estimation.files.observations import Observations, read_observations
from estimation.files.plausibility.unread import TO_END_IT
from estimation.files.sensors import Origin, SensorSpec
from estimation.files.truth import Truth, read_truth
from estimation.kinds.adapter.projected import in_projection, with_placed_truth
from estimation.kinds.shared.needs import Needs
from estimation.kinds.shared.params import Params, TypedIn
from estimation.simulation.document import ScenarioDocument

# The simulators load much of SciPy, which a process that only stores or reads a Dataset does not need.
if TYPE_CHECKING:
    from estimation.simulation.clouds import CloudSimulator
    from estimation.simulation.simulator import Simulator

# Takes the fraction done. It raises when the job has been cancelled, so call it often.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Dataset:
    observations: Observations
    sensors: list[SensorSpec] = field(default_factory=list)
    origin: Origin | None = None
    truth: Truth | None = None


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
    """Parameters to try, and the built-in scenario to simulate for a kind that reads observations."""

    params: dict[str, Any]
    scenario: ScenarioDocument | None = None
    seed: int = 1

    @cached_property
    def _simulator(self) -> "Simulator | CloudSimulator":
        from estimation.simulation.simulator import simulator_for

        if self.scenario is None:
            raise ValueError("this example has no observations")
        return simulator_for(self.scenario)

    @property
    def dataset(self) -> Dataset:
        simulator, observations = self._simulator, read_observations(self.observations)
        truth = replace(simulator.truth, rows=read_truth(to_csv(simulator.true_rows), observations.clock))
        return Dataset(
            observations, [each.spec for each in simulator.document.sensors], simulator.document.origin, truth
        )

    @property
    def observations(self) -> bytes:
        """As a user would upload them."""
        return to_csv(self._simulator.rows(self.seed))

    @property
    def sensors(self) -> bytes:
        rows = [{"sensor": each.name, **each.values} for each in self._simulator.document.sensors]
        return to_csv(pl.DataFrame(rows, infer_schema_length=None))


def simulated(simulator: "Simulator", rows: pl.DataFrame) -> Dataset:
    from estimation.simulation.simulator import as_observations

    document = simulator.document
    return Dataset(
        as_observations(rows), [each.spec for each in document.sensors], document.origin, simulator.truth
    )


Totals = dict[str, np.ndarray]


class Parts(Protocol):
    """A job in `count` pieces, which may run anywhere and in any order."""

    @property
    def count(self) -> int: ...

    def run(self, index: int, progress: Progress) -> Totals: ...

    def gather(self, outputs: Iterable[Totals]) -> Findings:
        """From every piece's output, in order."""


class Rows(Protocol):
    """A table, in memory or in storage."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> pl.DataFrame: ...


@dataclass(frozen=True)
class Section:
    """The first rows of a table of `count`, as a page or a report shows them."""

    name: str
    layout: TableLayout
    count: int
    table: ShownTable
    geographic: bool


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
    A kind that workers share has `split`, which takes a scenario and the parameters, and is quick.
    Its `scenario_form` is offered on a scenario's simulation page.
    One that reads files says what it `needs` of them. Its template file is of its example, or of `template`.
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
    needs: Needs | None = None
    template: Callable[[], ScenarioDocument] | None = None
    split: Callable[[Any, Any], Parts] | None = None
    scenario_form: type[TypedIn] | None = None
    other_examples: Mapping[str, Callable[[], Example]] = field(default_factory=dict)

    @property
    def reads_files(self) -> bool:
        return self.needs is not None

    def example_named(self, name: str | None) -> Example:
        """Its first by default."""
        if name and name not in self.other_examples:
            raise InputError(
                f"{self.name} has no other example {quoted(name)}; it has "
                f"{listing(self.other_examples) or 'none'}"
            )
        return self.other_examples[name]() if name else self.example()

    @property
    def other_example_titles(self) -> dict[str, str]:
        return {
            name: scenario.name
            for name, build in self.other_examples.items()
            if (scenario := build().scenario)
        }

    def check_source(self, params: Params, *, has_file: bool, field: str | None = None) -> None:
        if has_file and not params.needs_file:
            raise InputError(
                f"with these parameters, {self.name} reads no observations; leave them out", field=field
            )
        if params.needs_file and not has_file:
            raise InputError(f"{self.name} needs a file of observations", field=field)

    def analyse(
        self,
        source: Dataset | ScenarioDocument | None,
        params: dict[str, Any],
        progress: Progress = lambda _: None,
    ) -> Result:
        """The one path from data to result. Raises InputError when the input is at fault."""
        checked = self.params.checked(params)
        self.check_source(checked, has_file=isinstance(source, Dataset))
        files = source.observations.files if isinstance(source, Dataset) else []
        try:
            if isinstance(source, Dataset):
                found = self.run(with_placed_truth(source), checked, progress)
                found = in_projection(found, source, getattr(checked, "crs", None))
            else:
                found = self.run(source, checked, progress)
        except InputError as error:
            # What the rows lack may be in a column that went unread.
            warnings = (
                source.observations.warnings if isinstance(source, Dataset) and not error.fields else []
            )
            unread = [
                each.message.removesuffix(f" {TO_END_IT}")
                for each in warnings
                if each.code == "unread_column"
            ]
            error.args = (". ".join([in_own_file(str(error), files), *unread[:1]]),)
            raise
        tables = {name: with_files(table, files) for name, table in found.tables.items()}
        return self.result_of(replace(found, tables=tables), checked)

    def sections(self, tables: Mapping[str, Rows], most: int | None = None) -> Iterator[Section]:
        """A section for each table that has rows, with `most` of them or its layout's own number."""
        for name, layout in self.layouts.items():
            if name in tables and (count := len(tables[name])):
                rows = tables[name][: most or layout.preview_rows]
                yield Section(name, layout, count, layout.show(rows), is_geographic(rows))

    def parts(self, scenario: ScenarioDocument | None, checked: Params) -> Parts:
        if self.split is None:
            raise ValueError(f"{self.name} is not split into parts")
        return self.split(scenario, checked)

    def result_of(self, found: Findings, checked: Params) -> Result:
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

"""An experiment cut into parts. The cuts and every part's errors depend on the scenario and seed alone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from estimation.figures.positions import FUSED
from estimation.files.messages import InputError, Notice, listing, quoted
from estimation.kinds.experiment import checks
from estimation.kinds.experiment.charted import ChartedCourse, can_track, charted_course
from estimation.kinds.experiment.params import ExperimentParams
from estimation.kinds.experiment.tables import Gathered
from estimation.kinds.experiment.wording import findings
from estimation.kinds.shared.kind import Findings, Progress, Totals
from estimation.methods.bias import TERMS
from estimation.methods.ensemble.course import SETTLING_SCANS
from estimation.methods.ensemble.trackers import least_honest_noise
from estimation.methods.ensemble.trial import Trial
from estimation.simulation.document import ScenarioDocument
from estimation.simulation.examples import example_named
from estimation.simulation.scanners import bias_of, can_have
from estimation.simulation.sensing import Bias
from estimation.simulation.simulator import Simulator

MOST_PLOTS_IN_A_RUN, MOST_PARTS = 50_000, 2000
# A batch stays in the processor's cache. A part takes about a second, which is all that another job waits.
_PLOTS_IN_A_BATCH, _BATCHES_IN_A_PART, _SECONDS_IN_A_PART = 16_000, 120, 1.5
_USUAL_CHECK_RUNS = 200


@dataclass(frozen=True)
class Piece:
    """Some runs at one value: of a kind to check, or of the trackers."""

    value: float
    check: str | None
    runs: range


class Study:
    """Raises InputError at once for an experiment that cannot be run."""

    def __init__(self, scenario: ScenarioDocument | None, params: ExperimentParams) -> None:
        scenario = example_named(params.example) if params.example else scenario
        if scenario is None:
            raise InputError("an experiment needs a scenario, or the name of a built-in one in example")
        self.scenario, self.params, self.simulator = scenario, params, Simulator(scenario)
        self.names = [sensor.name for sensor in scenario.sensors]
        if self.simulator.row_count > MOST_PLOTS_IN_A_RUN:
            raise InputError(
                f"one run of this scenario has {self.simulator.row_count:,} plots, and the limit for an "
                f"experiment is {MOST_PLOTS_IN_A_RUN:,}"
            )
        self._placing = [
            index
            for index, scans in enumerate(self.simulator.scans)
            if can_track(scans.scanner) and len(scans.time)
        ]
        self.tracked = any(
            np.bincount(self.simulator.scans[index].target).max() > SETTLING_SCANS for index in self._placing
        )
        self._refuse_impossible()
        self.sensor, self.term = self._varied()
        self.values = (
            params.sweep.values
            if params.sweep
            else [scenario.sensors[self.names.index(self.sensor)].biases[self.term]]
        )
        self._batch = max(_PLOTS_IN_A_BATCH // self.simulator.row_count, 1)
        self.pieces = self._cut()
        self._last: tuple[float, ChartedCourse, Trial] | None = None

    def _refuse_impossible(self) -> None:
        for name in self.params.check:
            checks.refuse_impossible(name, self.simulator)
        if not self.tracked and not self.params.check:
            raise InputError(
                f"no sensor gives over {SETTLING_SCANS} positions, or ranges and azimuths, of one target, so "
                "there is nothing to track; choose a kind to check instead, such as triangulation",
                field="check",
            )
        if self.tracked and FUSED in self.names:
            raise InputError(
                f"a sensor is named “{FUSED}”, which is the name of the fused tracker; rename it"
            )
        if sweep := self.params.sweep:
            if sweep.sensor not in self.names:
                raise InputError(
                    f"there is no sensor {quoted(sweep.sensor)}; choose from "
                    f"{listing(map(quoted, self.names), 8)}",
                    field="sweep",
                )
            scans = self.simulator.scans[self.names.index(sweep.sensor)]
            if not can_have(sweep.term, scans.scanner.measures):
                raise InputError(
                    f"{quoted(sweep.sensor)} does not measure {sweep.term.removesuffix('_gain')}",
                    field="sweep",
                )
            if not len(scans.time):
                raise InputError(f"{quoted(sweep.sensor)} never has a target in its coverage", field="sweep")
            shortest = scans.exact(Bias()).polar[:, 0].min()
            if sweep.term == "range" and min(sweep.values) <= -shortest:
                raise InputError(
                    f"a range bias of {min(sweep.values):g} m makes a range of {shortest:,.0f} m negative",
                    field="sweep",
                )

    def _varied(self) -> tuple[str, str]:
        """The bias that is swept; or else the scenario's first, or else the last sensor's azimuth or time."""
        if self.params.sweep:
            return self.params.sweep.sensor, self.params.sweep.term
        for sensor in self.scenario.sensors:
            for term in TERMS:
                if sensor.biases[term]:
                    return sensor.name, term
        last = (self._placing or [0])[-1]
        measures = self.simulator.scans[last].scanner.measures
        return self.names[last], "azimuth" if "azimuth" in measures else "time"

    def _cut(self) -> list[Piece]:
        params = self.params
        work: list[tuple[str | None, int, int]] = []
        if self.tracked:
            work.append((None, params.runs, self._batch * _BATCHES_IN_A_PART))
        for name in dict.fromkeys(params.check):
            each = max(int(_SECONDS_IN_A_PART / checks.CHECKS[name].cost(self.simulator)), 1)
            work.append((name, params.check_runs or min(params.runs, _USUAL_CHECK_RUNS), each))
        counts = [len(self.values) * math.ceil(runs / each) for _, runs, each in work]
        if sum(counts) > MOST_PARTS:
            check, runs, _ = work[int(np.argmax(counts))]
            raise InputError(
                f"this is {sum(counts):,} parts of work, and the limit is {MOST_PARTS:,}; use about "
                f"{runs * MOST_PARTS // sum(counts):,} runs or fewer, or sweep fewer values",
                field="check_runs" if check else "runs",
            )
        return [
            Piece(value, name, range(start, min(start + each, runs)))
            for name, runs, each in work
            for value in self.values
            for start in range(0, runs, each)
        ]

    @property
    def count(self) -> int:
        return len(self.pieces)

    @cached_property
    def _unbiased(self) -> ChartedCourse:
        return charted_course(self.simulator, [Bias()] * len(self.names))

    @cached_property
    def process_noise(self) -> float:
        given = self.params.process_noise
        return least_honest_noise(self._unbiased.course) if given is None else given

    def _at(self, value: float) -> ScenarioDocument:
        return self.scenario.with_sensor(self.sensor, **{f"bias_{self.term}": value})

    @property
    def _testable(self) -> bool:
        own = self.names.index(self.sensor)
        shared = own in self._placing and any(
            checks.shares_a_target(self.simulator, [own, other]) for other in self._placing if other != own
        )
        return shared and self.term in TERMS

    def _trial(self, value: float) -> tuple[ChartedCourse, Trial]:
        if self._last is None or self._last[0] != value:
            biases = [bias_of(sensor.biases) for sensor in self._at(value).sensors]
            charted = self._unbiased if set(biases) == {Bias()} else charted_course(self.simulator, biases)
            tested = None
            if self._testable and self.sensor in charted.sensors:
                tested = charted.sensors.index(self.sensor), self.term
            self._last = (
                value,
                charted,
                Trial(charted.course, self.process_noise, tested, self.params.confidence),
            )
        return self._last[1:]

    def run(self, index: int, progress: Progress) -> Totals:
        """Every value of the sweep meets the same errors, so their differences are the bias's alone."""
        piece, params = self.pieces[index], self.params
        if piece.check is None:
            batches = (
                (np.random.default_rng([params.seed, 0, start]), min(self._batch, piece.runs.stop - start))
                for start in piece.runs[:: self._batch]
            )
            return self._trial(piece.value)[1].run(batches, lambda: progress(0))
        simulator = Simulator(self._at(piece.value))
        own = checks.params_for(
            piece.check, simulator, params.sweep.term if params.sweep else None, params.confidence
        )
        seeds = ([params.seed, 1, run] for run in piece.runs)
        return checks.run_check(checks.CHECKS[piece.check], simulator, own, seeds, lambda: progress(0))

    def gather(self, outputs: Iterable[Totals]) -> Findings:
        gathered = Gathered(self.simulator.frame, self.params, self.term)
        for (value, check), group in groupby(
            zip(self.pieces, outputs, strict=True), lambda pair: (pair[0].value, pair[0].check)
        ):
            totals = _summed(output for _, output in group)
            if check:
                gathered.add_coverage(checks.coverage_rows(check, value, totals, self.params.confidence))
            else:
                gathered.add_trial(value, *self._trial(value), totals)
        summary = {
            "scenario": self.scenario.name,
            "runs": self.params.runs if self.tracked else None,
            "seed": self.params.seed,
            "sensor": self.sensor,
            "term": self.term,
            "process_noise": self.process_noise if self.tracked else None,
            "sensors": self.names,
            "other_biases": [
                each.sensor
                for each in self.simulator.truth.biases
                if (each.sensor, each.term) != (self.sensor, self.term)
            ],
        }
        return findings(summary, gathered.tables(), self.params, self.simulator.warnings + self._untracked())

    def _untracked(self) -> list[Notice]:
        names = [
            name
            for name, scans in zip(self.names, self.simulator.scans, strict=True)
            if not can_track(scans.scanner)
        ]
        message = (
            f"The reports of {listing(map(quoted, names))} give no position by themselves, so no tracker "
            "uses them."
        )
        return [Notice("not_tracked", message)] if names and self.tracked else []


def _summed(outputs: Iterable[Totals]) -> Totals:
    total: Totals = {}
    for output in outputs:
        for name, values in output.items():
            if name not in total:
                total[name] = values
            elif name == "largest":
                total[name] = np.maximum(total[name], values)
            elif name == "reason":
                total[name] = total[name] if str(total[name]) else values
            else:
                total[name] = total[name] + values
    return total


def run(scenario: ScenarioDocument | None, params: ExperimentParams, progress: Progress) -> Findings:
    """The same parts as the workers run, one after another."""
    study = Study(scenario, params)
    return study.gather(study.run(index, lambda _: progress(0)) for index in range(study.count))

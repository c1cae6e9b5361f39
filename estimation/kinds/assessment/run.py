"""Assess each sensor, and make the tables."""

from dataclasses import replace

import numpy as np
import polars as pl

from estimation.core.arrays import IntArray
from estimation.core.errors import EstimationError
from estimation.core.geometry.angles import TURN
from estimation.core.measurements.reports import Reports
from estimation.figures.positions import origin_summary
from estimation.files.columns import UNNAMED_TARGET
from estimation.files.messages import InputError, listing, quoted
from estimation.files.recorded import sited
from estimation.files.sensors import SensorSpec
from estimation.kinds.adapter.choice import as_declared
from estimation.kinds.adapter.reports import Takes, locate
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.assessment import breakdown, wording
from estimation.kinds.assessment.assessed import Assessed
from estimation.kinds.assessment.params import AssessmentParams
from estimation.kinds.assessment.reference import of_sensor, of_truth
from estimation.kinds.assessment.tables import performance, sensors_file
from estimation.kinds.shared.correlation import Found, reported
from estimation.kinds.shared.kind import Dataset, Findings, Progress
from estimation.kinds.shared.truth.paths import TruePaths
from estimation.methods.assessment.fit import Settings
from estimation.methods.assessment.plots import Plots
from estimation.methods.assessment.reference import Reference
from estimation.methods.assessment.sensor import Sector, assess, coverage_of

# With no truth, a sensor of such a name is the reference.
_OWN_NAMES = ("reference", "truth")


def _untyped(sensors: list[SensorSpec], params: AssessmentParams) -> list[SensorSpec]:
    return [
        each if each.name == params.reference else each.model_copy(update={"type": None}) for each in sensors
    ]


def _given(dataset: Dataset) -> list[SensorSpec]:
    """The declared sensors, and those whose sites the file gives."""
    recorded = as_declared(dataset.observations, dataset.sensors).sensors
    undeclared = sited(recorded) - {each.name for each in dataset.sensors}
    return [*dataset.sensors, *(each for each in recorded if each.name in undeclared)]


def run(dataset: Dataset, params: AssessmentParams, progress: Progress) -> Findings:
    if params.reference is None and (dataset.truth is None or dataset.truth.rows is None):
        labels = dataset.observations.rows.get_column("sensor", default=pl.Series([], dtype=pl.String))
        params = params.model_copy(
            update={"reference": next((name for name in _OWN_NAMES if name in labels), None)}
        )
    # What is typical of a sensor's type is no statement of its own, and is what is to be found out.
    observations = replace(dataset.observations, sensors=_untyped(dataset.observations.sensors, params))
    untyped = replace(dataset, observations=observations, sensors=_untyped(dataset.sensors, params))
    selection = Selection(untyped, params, needs_targets=False)
    reports = locate(selection, Takes.ANYTHING)
    reference, paths = (
        of_truth(dataset, reports, params)
        if params.reference is None
        else of_sensor(selection, reports, params)
    )
    sensor = selection.sensor_index
    indices = [int(index) for index in np.unique(sensor) if selection.sensors[index].name != params.reference]
    if not indices:
        raise InputError("it is the only sensor, so there is none to assess", field="reference")
    assessed, failed = [], {}
    for count, index in enumerate(indices):
        progress(count / len(indices))
        try:
            assessed.append(_assessed(selection, reports, index, sensor == index, reference, paths, params))
        except EstimationError as error:
            failed[selection.sensors[index].name] = str(error)
    if not assessed:
        start, end = (
            selection.clock.show(float(extreme(reference.paths.time))) for extreme in (np.min, np.max)
        )
        name, reason = next(iter(failed.items()))
        raise InputError(
            f"no sensor could be assessed; for {quoted(name)}, {reason}. The "
            f"{'truth' if params.reference is None else 'reference'} has {listing(map(quoted, paths.names))} "
            f"from {start} to {end}. If a clock is far off, give its sensor a rough offset_time"
        )
    found = {each.index: Found(each.correlation) for each in assessed}
    unstated = {"correlated_share": None, "correlation_time": None}
    selection.sensors = [each.model_copy(update=unstated) for each in selection.sensors]
    correlation, of_wander = reported(selection, found)
    tables = {
        "performance": performance(assessed, params),
        "sensors": sensors_file(_given(dataset), assessed),
        **breakdown.tables(assessed, paths.names, selection.clock),
        "correlation": correlation,
        "left_out": selection.left_out,
    }
    outcomes = tables["performance"]["outcome"]
    summary = {
        "headline": wording.headline(tables["performance"], assessed, params),
        "facts": wording.facts(tables["performance"], assessed, params),
        "outcome": next((each for each in ("fail", "undecided", "pass") if (outcomes == each).any()), None),
        "assessed": [each.summary for each in assessed],
        "sensors": [each.name for each in selection.sensors],
        "origin": origin_summary(reports.frame),
    }
    warnings = wording.warnings(tables["performance"], assessed, failed, params)
    return Findings(summary, tables, [*warnings, *of_wander, *selection.warnings()])


def _targets(rows: pl.DataFrame, paths: TruePaths) -> IntArray:
    """A file of one target needs no label, on either side."""
    labels = rows["target"].fill_null(UNNAMED_TARGET) if not rows["target"].count() else rows["target"]
    lone = labels.drop_nulls().n_unique() == 1 == len(paths.names)
    if lone and UNNAMED_TARGET in (labels.drop_nulls()[0], paths.names[0]):
        crowded = rows["time"].filter(labels.is_not_null()).is_duplicated().mean()
        return np.where(labels.is_not_null().to_numpy() & (not crowded), 0, -1)
    return np.where(labels.is_null().to_numpy(), -1, paths.numbers_of(labels.fill_null("")))


def _assessed(
    selection: Selection,
    reports: Reports,
    index: int,
    own: np.ndarray,
    reference: Reference,
    paths: TruePaths,
    params: AssessmentParams,
) -> Assessed:
    rows, reports, sensor = selection.rows.filter(own), reports.take(own), selection.sensors[index]
    time, target = rows["time"].to_numpy(), _targets(rows, paths)
    plots = Plots.of(reports, time, target)
    if not plots.channels:
        raise EstimationError("it gives no position, range or angle")
    settings = Settings(
        params.confidence,
        wander=params.correlation == "auto",
        reject=params.outliers == "reject",
        gain=bool(sensor.offset_range_gain),
        site_covariance=None if "east" in plots.channels else sensor.site_covariance,
    )
    labelled = rows["target"].is_not_null().to_numpy() | (target >= 0)
    assessment = assess(plots, labelled, reference, settings)
    sector = Sector(params.min_range, params.max_range)
    if params.sector_start is not None and params.sector_end is not None:
        width = np.radians((params.sector_end - params.sector_start) % 360) or TURN
        sector = replace(sector, start=np.radians(params.sector_start), width=width)
    try:
        coverage, uncounted = coverage_of(assessment, time, reports.sites, params.update_interval, sector), ""
    except EstimationError as error:
        coverage, uncounted = None, str(error)
    return Assessed(index, sensor, rows, reports, assessment, coverage, uncounted, bool((target < 0).all()))

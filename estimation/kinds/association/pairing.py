"""Which rows are paired, by their labels or by the best match, and why the others are not."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from estimation.core.arrays import IntArray
from estimation.core.errors import EstimationError
from estimation.figures.positions import Columns
from estimation.files.messages import InputError
from estimation.kinds.association.params import AssociationParams
from estimation.kinds.association.reports import TwoSensors
from estimation.methods.association import match_reports
from estimation.methods.association.gating import SAME_INSTANT
from estimation.methods.association.scene import Scene

NOT_AT_THAT_TIME = "the other sensor has no report within the tolerance in time"
_LABEL_REASONS = [NOT_AT_THAT_TIME, "the other sensor has no report of this target to spare then"]
_MATCH_REASONS = [
    NOT_AT_THAT_TIME,
    "no report of the other sensor is near enough",
    "the reports near it fit others better",
]
_TOLERANCE_OF_ONE_LOOK = 1.0


@dataclass(frozen=True)
class Pairing:
    """`first` and `second` index the selection's rows.

    `reasons` has one for every row, should it be unpaired.
    """

    first: IntArray
    second: IntArray
    reasons: pl.Series
    rivals: Columns = field(default_factory=dict)


def usual_tolerance(data: TwoSensors, params: AssociationParams) -> float:
    """Half the faster sensor's median interval, so that a report meets one look of the other sensor."""
    by = ["sensor", "target"] if params.match == "labels" else ["sensor"]
    looks = data.selection.rows.select(*by, "time").unique().sort("time")
    steps = looks.select("sensor", step=pl.col("time").diff().over(by)).filter(pl.col("step") > SAME_INSTANT)
    intervals = steps.group_by("sensor").agg(pl.col("step").median())["step"].to_numpy()
    return float(intervals.min()) / 2 if len(intervals) else _TOLERANCE_OF_ONE_LOOK


def by_labels(data: TwoSensors, tolerance: float) -> Pairing:
    """Pair reports of one target that are each other's nearest in time.

    Repeats at one time pair in file order.
    """
    repeat = pl.int_range(pl.len()).over("sensor", "target", "time")
    rows = data.selection.rows.select("target", "time", repeat=repeat)
    first, second = (rows.with_row_index("row")[side].sort("time") for side in data.scene.sides)
    nearest = first.join_asof(
        second.with_columns(then="time"),
        on="time",
        by=["target", "repeat"],
        strategy="nearest",
        tolerance=tolerance + SAME_INSTANT,
        check_sortedness=False,
    ).drop_nulls("row_right")
    gap = (pl.col("time") - pl.col("then")).abs()
    pairs = nearest.sort(gap, "row").unique("row_right", keep="first").sort("row")
    first_rows, second_rows = (pairs[name].to_numpy().astype(np.int64) for name in ("row", "row_right"))
    reasons = pl.Series(_LABEL_REASONS).gather(data.scene.simultaneous(tolerance).astype(int))
    return Pairing(first_rows, second_rows, reasons)


def by_best_match(scene: Scene, tolerance: float, params: AssociationParams) -> Pairing:
    first, second = scene.sides
    try:
        found = match_reports(
            scene.reports.take(first),
            scene.reports.take(second),
            params.alpha,
            first_time=scene.time[first],
            second_time=scene.time[second],
            tolerance=tolerance,
            speed=params.speed,
        )
    except EstimationError as error:
        raise InputError(str(error)) from None
    code = scene.simultaneous(tolerance).astype(int)
    code[first[found.contested_first]] = code[second[found.contested_second]] = 2
    rivals = {"rival_statistic": found.rival, "close_rival": found.close_rival}
    return Pairing(first[found.first], second[found.second], pl.Series(_MATCH_REASONS).gather(code), rivals)

"""Which rows are paired, by their labels or by the best match, and why the others are not."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.errors import EstimationError
from estimation.files.messages import InputError
from estimation.kinds.association.params import AssociationParams
from estimation.kinds.association.reports import TwoSensors
from estimation.methods.association import match_reports
from estimation.methods.association.gating import SAME_INSTANT, within_tolerance

NOT_AT_THAT_TIME = "the other sensor has no report within the tolerance in time"
_TOLERANCE_OF_ONE_LOOK = 1.0


@dataclass(frozen=True)
class Pairing:
    """`first` and `second` index the selection's rows.

    `reasons` has one for every row, should it be unpaired.
    """

    first: IntArray
    second: IntArray
    rival: FloatArray
    close_rival: BoolArray
    reasons: pl.Series


def usual_tolerance(data: TwoSensors, params: AssociationParams) -> float:
    """Half the shorter of the sensors' median intervals, so that a report meets one look of the
    other sensor."""
    by = ["sensor", "target"] if params.match == "labels" else ["sensor"]
    looks = data.selection.rows.select(*by, "time").unique().sort("time")
    steps = looks.select("sensor", step=pl.col("time").diff().over(by)).filter(pl.col("step") > SAME_INSTANT)
    intervals = steps.group_by("sensor").agg(pl.col("step").median())["step"].to_numpy()
    return float(intervals.min()) / 2 if len(intervals) else _TOLERANCE_OF_ONE_LOOK


def _seen_then(data: TwoSensors, tolerance: float) -> BoolArray:
    """Whether the other sensor reported anything near each row's time."""
    seen = np.zeros(len(data.time), dtype=bool)
    for own, other in (data.sides, data.sides[::-1]):
        low, high = within_tolerance(np.sort(data.time[other]), data.time[own], tolerance)
        seen[own] = high > low
    return seen


def by_labels(data: TwoSensors, tolerance: float) -> Pairing:
    """Pair reports of one target that are each other's nearest in time.

    Repeats at one time pair in file order.
    """
    rows = data.selection.rows.select(
        "target", "time", repeat=pl.int_range(pl.len()).over("sensor", "target", "time")
    )
    first, second = (rows.with_row_index("row")[side].sort("time") for side in data.sides)
    nearest = first.join_asof(
        second.with_columns(then="time"),
        on="time",
        by=["target", "repeat"],
        strategy="nearest",
        tolerance=tolerance + SAME_INSTANT,
        check_sortedness=False,
    ).drop_nulls("row_right")
    pairs = (
        nearest.sort((pl.col("time") - pl.col("then")).abs(), "row")
        .unique("row_right", keep="first")
        .sort("row")
    )
    reasons = pl.Series([NOT_AT_THAT_TIME, "the other sensor has no report of this target to spare then"])
    first_rows, second_rows = (pairs[name].to_numpy().astype(np.int64) for name in ("row", "row_right"))
    none = np.full(pairs.height, np.nan)
    return Pairing(
        first_rows, second_rows, none, none > 0, reasons.gather(_seen_then(data, tolerance).astype(int))
    )


def by_best_match(data: TwoSensors, tolerance: float, params: AssociationParams) -> Pairing:
    first, second = data.sides
    try:
        matching = match_reports(
            data.reports.take(first),
            data.reports.take(second),
            params.alpha,
            first_time=data.time[first],
            second_time=data.time[second],
            tolerance=tolerance,
            speed=params.speed,
        )
    except EstimationError as error:
        raise InputError(str(error)) from None
    code = _seen_then(data, tolerance).astype(int)
    code[first[matching.contested_first]] = code[second[matching.contested_second]] = 2
    reasons = pl.Series(
        [
            NOT_AT_THAT_TIME,
            "no report of the other sensor is near enough",
            "the reports near it fit others better",
        ]
    )
    return Pairing(
        first[matching.first],
        second[matching.second],
        matching.rival,
        matching.close_rival,
        reasons.gather(code),
    )

"""Pair the reports, test and fuse each pair, and make the tables."""

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.figures.positions import origin_summary
from estimation.figures.risk import ASSUMPTIONS, CHOSEN_BEFOREHAND, CHOSEN_CLOSEST, SQUARE_KILOMETRE
from estimation.files.messages import InputError
from estimation.kinds.association.checks import check
from estimation.kinds.association.pairing import Pairing, by_best_match, by_labels, usual_tolerance
from estimation.kinds.association.params import AssociationParams
from estimation.kinds.association.reports import TwoSensors, about_reports, two_sensors, typed_observations
from estimation.kinds.association.wording import headline, warnings
from estimation.kinds.shared.kind import Dataset, Findings, Progress
from estimation.methods.association import Gaussians, agreement, fuse
from estimation.methods.association.density import estimate_density, local_density, seen_at_once
from estimation.methods.association.gating import Timing
from estimation.methods.resolution import decision_threshold, type_two_bound

# With fewer at an instant, the reports may be stamped one by one, and say nothing of the whole scene.
_SCENE = 3


def run(dataset: Dataset | None, params: AssociationParams, progress: Progress) -> Findings:
    try:
        data = two_sensors(dataset or Dataset(typed_observations(params.reports or [])), params)
    except InputError as error:
        raise error if dataset else about_reports(error) from None
    progress(0.3)
    closest, threshold = params.match == "best", decision_threshold(params.alpha)
    tolerance = usual_tolerance(data, params) if params.tolerance is None else params.tolerance
    pairing = by_best_match(data, tolerance, params) if closest else by_labels(data, tolerance)
    progress(0.7)
    density, nearby = _densities(data, tolerance, params)
    local = np.maximum(nearby[pairing.first], nearby[pairing.second])
    first, second, time = _at_one_time(data, pairing, params.speed)
    tested, fused = agreement(first, second), fuse(first, second)
    same = closest | (tested.statistic <= threshold)
    crowding = local / SQUARE_KILOMETRE * tested.spread / data.areas(first.mean)
    blank = np.where(same, 1.0, np.nan)
    rows, clock = data.selection.rows, data.selection.clock
    ends = {"a": rows[pairing.first], "b": rows[pairing.second]}
    pairs = (
        pl.DataFrame(
            {
                "time": clock.series(time),
                **{f"{name}_{side}": end[name] for name in ("target", "line") for side, end in ends.items()},
                "statistic": tested.statistic,
                "threshold": np.full(len(time), threshold),
                "p_value": tested.p_value,
                "same": same,
                "density": local,
                "beta_bound": type_two_bound(threshold, crowding, closest=closest),
                **data.columns(
                    Gaussians(fused.mean * blank[:, None], fused.covariance * blank[:, None, None]),
                    params.confidence,
                ),
                "time_gap": data.time[pairing.second] - data.time[pairing.first],
                **({"rival_statistic": pairing.rival, "close_rival": pairing.close_rival} if closest else {}),
            }
        )
        .sort("time", "line_a")
        .fill_nan(None)
    )
    reports = _reports(data, pairing, same, params.confidence)
    unmatched = reports.filter(pl.col("decision") == "unmatched").drop("decision", "partner_line")
    tables = {
        "pairs": pairs,
        "unmatched": unmatched,
        "reports": reports.drop("reason"),
        "left_out": data.selection.left_out,
    }
    summary = {
        "pairs": pairs.height,
        "same": int(same.sum()),
        "unmatched": unmatched.height,
        "sensor_a": data.names[0],
        "sensor_b": data.names[1],
        "threshold": threshold,
        "density": density,
        "density_estimated": params.density is None,
        "crowding": np.median(crowding) if len(crowding) else None,
        "tolerance": tolerance,
        "assumptions": [*ASSUMPTIONS, CHOSEN_CLOSEST if closest else CHOSEN_BEFOREHAND],
        "sensors": [each.name for each in data.selection.sensors],
        "origin": origin_summary(data.frame),
    }
    found = warnings(tables, summary, params, check(data, pairing, first, second, same, threshold))
    return Findings(
        {"headline": headline(tables, summary, params)} | summary, tables, found + data.selection.warnings()
    )


def _densities(data: TwoSensors, tolerance: float, params: AssociationParams) -> tuple[float, FloatArray]:
    """Per km², overall and about each report.

    Either sensor may miss objects, so the higher estimate is taken.
    """
    if params.density is not None:
        return params.density, np.full(len(data.time), params.density)
    nearby, points = np.full(len(data.time), np.nan), data.reports.mean
    if params.tolerance is None and all(
        seen_at_once(data.time[side], tolerance) < _SCENE for side in data.sides
    ):
        return np.nan, nearby
    usual = float(
        np.fmax.reduce([estimate_density(points[side], data.time[side], tolerance) for side in data.sides])
    )
    for side in data.sides if np.isfinite(usual) else []:
        nearby[side] = local_density(points[side], data.time[side], tolerance, usual)
    unit = float(np.median(data.areas(points[:: len(points) // 1000 + 1]))) * SQUARE_KILOMETRE
    return usual * unit, nearby * unit


def _at_one_time(data: TwoSensors, pairing: Pairing, speed: float) -> tuple[Gaussians, Gaussians, np.ndarray]:
    """Each pair at the time of its sharper report, with the other widened for the motion in between."""
    first, second = data.reports.take(pairing.first), data.reports.take(pairing.second)
    timing = Timing(data.time[pairing.first], data.time[pairing.second], 0.0, speed)
    drift = timing.drift(timing.second - timing.first)
    sharper = np.trace(first.covariance - second.covariance, axis1=1, axis2=2) <= 0
    return (
        first.widened(drift * ~sharper),
        second.widened(drift * sharper),
        np.where(sharper, timing.first, timing.second),
    )


def _reports(data: TwoSensors, pairing: Pairing, same: np.ndarray, confidence: float) -> pl.DataFrame:
    rows = data.selection.rows
    decision, partner = np.zeros(rows.height, dtype=int), np.full(rows.height, np.nan)
    for own, other in ((pairing.first, pairing.second), (pairing.second, pairing.first)):
        decision[own], partner[own] = 1 + same + pairing.close_rival, rows["line"].to_numpy()[other]
    return pl.DataFrame(
        {
            "time": data.selection.clock.series(data.time),
            **rows.select("sensor", "target", "line").to_dict(),
            "decision": pl.Series(["unmatched", "different", "same", "close rival"]).gather(decision),
            "partner_line": pl.Series(partner, nan_to_null=True).cast(pl.Int64),
            "reason": pairing.reasons,
            **data.columns(data.reports, confidence),
        }
    ).sort("time", "line")

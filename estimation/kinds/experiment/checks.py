"""Whole kinds, run on simulated observations to see how often their regions hold the truth."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.files.messages import InputError
from estimation.kinds import bias, track, triangulation
from estimation.kinds.experiment.charted import can_track
from estimation.kinds.shared.kind import Kind, Result, Totals, simulated
from estimation.methods.bias import TERMS
from estimation.methods.ensemble.tally import share_interval
from estimation.simulation.simulator import Simulator

# The warnings by which a result says that its regions are not to be trusted.
_DOUBTS = {"poor_fit", "weak_geometry", "confounded", "untested"}
# Several figures are judged at once, so a shortfall must be clear at this level.
_STRICT = 0.995


@dataclass(frozen=True)
class Check:
    """`quantities` gives the table that has each one's `held` column. `seconds` is a rough cost of one fit:
    fixed, for each target, and for each row."""

    kind: Kind
    quantities: dict[str, str]
    seconds: tuple[float, float, float]

    def cost(self, simulator: Simulator) -> float:
        return float(np.dot(self.seconds, [1, len(simulator.paths), simulator.row_count]))


CHECKS = {
    "track": Check(track.KIND, {"position": "positions", "velocity": "tracks"}, (0.03, 0.005, 1e-5)),
    "triangulation": Check(triangulation.KIND, {"position": "positions"}, (0.05, 0.0, 2e-5)),
    "bias": Check(bias.KIND, {"bias": "biases"}, (0.08, 0.0, 4e-5)),
}


def shares_a_target(simulator: Simulator, sensors: list[int]) -> bool:
    seen = [np.unique(simulator.scans[index].target) for index in sensors]
    return bool(seen) and bool((np.bincount(np.concatenate(seen)) > 1).any())


def refuse_impossible(name: str, simulator: Simulator) -> None:
    active = {index: scans.scanner for index, scans in enumerate(simulator.scans) if len(scans.time)}
    placing = [index for index, scanner in active.items() if can_track(scanner)]
    sighting = [index for index, scanner in active.items() if scanner.measures & {"azimuth", "range"}]
    needs = {
        "track": (bool(placing), "a sensor that measures position, or range and azimuth"),
        "triangulation": (
            shares_a_target(simulator, sighting),
            "two sensors that measure angles or ranges of one target",
        ),
        "bias": (shares_a_target(simulator, placing), "two sensors that each give a position of one target"),
    }
    if not needs[name][0]:
        raise InputError(f"{name} needs {needs[name][1]}", field="check")


def params_for(name: str, simulator: Simulator, swept: str | None, confidence: float) -> dict[str, Any]:
    """The defaults, but bias is asked for every term that the scenario has."""
    if name != "bias":
        return {"confidence": confidence}
    present = {swept, *(each.term for each in simulator.truth.biases)}
    present |= (
        {"azimuth"} if any("azimuth" in scans.scanner.measures for scans in simulator.scans) else {"time"}
    )
    return {"confidence": confidence, "terms": [term for term in TERMS if term in present]}


def run_check(
    check: Check,
    simulator: Simulator,
    params: dict[str, Any],
    seeds: Iterable[list[int]],
    check_cancelled: Callable[[], None],
) -> Totals:
    """`shares` has the count, sum and sum of squares of the runs' shares, unwarned and then warned."""
    shares, runs, reason = np.zeros((len(check.quantities), 2, 3)), 0, ""
    for seed in seeds:
        check_cancelled()
        runs += 1
        try:
            result = check.kind.analyse(
                simulated(simulator, simulator.rows(seed, labelled=True)), params, lambda _: check_cancelled()
            )
        except InputError as error:
            reason = reason or str(error)
            continue
        warned = any(warning.code in _DOUBTS for warning in result.warnings)
        for index, table in enumerate(check.quantities.values()):
            if (share := _share_held(result, table)) is not None:
                shares[index, int(warned)] += 1, share, share**2
    return {"shares": shares, "runs": np.array(runs), "reason": np.array(reason)}


def _share_held(result: Result, table: str) -> float | None:
    return result.tables[table].select(pl.col("held").mean()).item()


def coverage_rows(name: str, value: float, totals: Totals, confidence: float) -> list[dict[str, Any]]:
    rows = []
    for quantity, (unwarned, warned) in zip(CHECKS[name].quantities, totals["shares"], strict=True):
        count, total, squares = unwarned + warned
        low, high = share_interval(count, total, squares, confidence) if count else (np.nan, np.nan)
        row = {
            "kind": name,
            "quantity": quantity,
            "value": value,
            "runs": int(count),
            "failed": int(totals["runs"] - count),
        }
        rates = {
            "held": total / count if count else np.nan,
            "low": low,
            "high": high,
            "warned": warned[0] / count if count else np.nan,
            # The chance of a miss with no warning, which is what must stay under 1 − confidence.
            "missed_unwarned": (unwarned[0] - unwarned[1]) / count if count else np.nan,
        }
        misses = unwarned[0] - unwarned[1], unwarned[0] - 2 * unwarned[1] + unwarned[2]
        untrusted = bool(count) and share_interval(count, *misses, _STRICT)[0] > 1 - confidence
        rows.append(row | rates | {"too_low": untrusted, "reason": str(totals["reason"]) or None})
    return rows

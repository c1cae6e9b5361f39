from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.optimize import linear_sum_assignment

from benchmarks.measure import Measured, best_time, in_fresh_process
from estimation import Gaussians, decision_threshold, match_reports
from estimation.figures.positions import covariance_columns
from estimation.files.observations import read_observations
from estimation.kinds.registry import KINDS
from estimation.kinds.shared.kind import Dataset

_ALPHA = 0.05
# Objects per m². With these errors, about a sixth of the pairs have a rival inside their gate.
_DENSITY = 0.3e-6


def _sea(count: int) -> tuple[Gaussians, Gaussians]:
    """Simulated reports of the same objects by two sensors, with tilted and unequal ellipses."""
    rng = np.random.default_rng(4)
    objects, sensors = rng.uniform(0, np.sqrt(count / _DENSITY), (count, 2)), []
    for scale in (70, 120):
        roots = scale * (np.eye(2) + 0.3 * rng.uniform(-1, 1, (count, 2, 2)))
        reported = rng.permutation(objects) + (roots @ rng.normal(size=(count, 2, 1)))[..., 0]
        sensors.append(Gaussians.of(reported, roots @ roots.transpose(0, 2, 1)))
    return sensors[0], sensors[1]


def _dense(first: Gaussians, second: Gaussians) -> np.ndarray:
    gate = decision_threshold(_ALPHA) ** 2
    east, north = (np.subtract.outer(first.mean[:, axis], second.mean[:, axis]) for axis in range(2))
    ee, en, nn = (
        np.add.outer(first.covariance[:, i, j], second.covariance[:, i, j])
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    cost = np.minimum((nn * east**2 - 2 * en * east * north + ee * north**2) / (ee * nn - en**2), gate)
    pairs = np.array(linear_sum_assignment(cost))
    return pairs[:, cost[pairs[0], pairs[1]] < gate]


def _from_csv(count: int) -> float:
    tables = [
        pl.DataFrame(
            {"time": 0, "sensor": name, "east": each.mean[:, 0], "north": each.mean[:, 1]}
            | covariance_columns(each.covariance)
        )
        for name, each in zip("AB", _sea(count), strict=True)
    ]
    content = pl.concat(tables).write_csv().encode()
    return best_time(lambda: KINDS["association"].analyse(Dataset(read_observations(content)), {}), 1)


def run() -> Iterator[Measured]:
    first, second = _sea(5000)
    ours = match_reports(first, second, _ALPHA)
    np.testing.assert_array_equal([ours.first, ours.second], _dense(first, second))
    fast, slow = (
        best_time(lambda: match_reports(first, second, _ALPHA), 20),
        best_time(lambda: _dense(first, second), 3),
    )
    detail = (
        f"[{fast * 1e3:.0f} ms against {slow * 1e3:.0f} ms; the same {len(ours.first):,} pairs, "
        f"{np.isfinite(ours.rival).mean():.0%} with a rival]"
    )
    yield Measured(
        "5,000 against 5,000, beside a dense assignment", slow / fast, "× faster", 20, detail=detail
    )
    seconds, peak = in_fresh_process(_from_csv, 100_000)
    yield Measured(
        "peak memory for 100,000 against 100,000",
        peak,
        " GB",
        at_most=1,
        detail=f"[{seconds:.1f} s from CSV to result]",
    )

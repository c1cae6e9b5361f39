"""The best one-to-one pairing of two sensors' reports."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array, eye_array, hstack
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from estimation.core.arrays import BoolArray, FloatArray, IntArray, broadcast_array, finite_array
from estimation.methods.association.agreement import Gaussians
from estimation.methods.association.gating import Candidates, Timing, gate
from estimation.methods.resolution import decision_threshold

# A rival is close when it is at least a tenth as likely as the pair chosen.
_CLOSE = 2 * np.log(10)
# Small groups of rivals are solved together, about this many candidates at a time.
_BATCH = 150
_LARGEST_DENSE = 2_000_000


@dataclass(frozen=True)
class Matching:
    """The pairs found among two sets of reports.

    Attributes
    ----------
    first, second : (m,) array of int
        Each pair's indices into the two sets.
    statistic : (m,) array
        Its R.
    rival : (m,) array
        The least R of any other candidate for either report, or NaN.
    contested_first, contested_second : array of bool
        For every report, whether it had any candidate.
    """

    first: IntArray
    second: IntArray
    statistic: FloatArray
    rival: FloatArray
    contested_first: BoolArray
    contested_second: BoolArray

    @property
    def close_rival(self) -> BoolArray:
        """Which pairs have a rival that is at least a tenth as likely."""
        return self.rival**2 < self.statistic**2 + _CLOSE


def match_reports(
    first: Gaussians,
    second: Gaussians,
    alpha: float = 0.05,
    *,
    first_time: ArrayLike = 0.0,
    second_time: ArrayLike = 0.0,
    tolerance: float = 0.0,
    speed: float = 0.0,
) -> Matching:
    """Pair reports one to one so as to minimise ΣR². Each pair not made costs the threshold squared.

    Parameters
    ----------
    first, second : Gaussians
        On two axes.
    alpha : float, optional
        The chance of calling one object two, which sets the threshold.
    first_time, second_time : array_like, optional
        When each report was made.
    tolerance : float, optional
        Reports up to this many seconds apart may pair.
    speed : float, optional
        The objects' RMS speed. A gap in time adds (speed·gap)²/2 to the variance on each axis.

    Returns
    -------
    Matching
    """
    if first.mean.shape[1] != 2 or second.mean.shape[1] != 2:
        raise ValueError("reports must be on two axes")
    if not (tolerance >= 0 and speed >= 0):
        raise ValueError(f"tolerance and speed must not be negative, but are {tolerance} and {speed}")
    first_times, second_times = (
        finite_array(name, broadcast_array(name, time, (len(reports),)), (None,))
        for name, time, reports in (("first_time", first_time, first), ("second_time", second_time, second))
    )
    threshold = decision_threshold(alpha)
    candidates = gate(first, second, Timing(first_times, second_times, tolerance, speed), threshold)
    chosen = _assign(candidates, len(first), len(second), threshold**2)
    chosen = chosen[np.argsort(candidates.first[chosen])]
    losers = np.ones(len(candidates.squared), dtype=bool)
    losers[chosen] = False
    rival, contested = np.full(len(chosen), np.nan), []
    for ends, count in ((candidates.first, len(first)), (candidates.second, len(second))):
        least = np.full(count, np.nan)
        np.fmin.at(least, ends[losers], candidates.squared[losers])
        rival = np.fmin(rival, least[ends[chosen]])
        contested.append(np.bincount(ends, minlength=count) > 0)
    statistic = np.sqrt(np.maximum(candidates.squared[chosen], 0))
    rival = np.sqrt(np.abs(rival))
    return Matching(candidates.first[chosen], candidates.second[chosen], statistic, rival, *contested)


def _assign(candidates: Candidates, firsts: int, seconds: int, unpaired: float) -> IntArray:
    """The indices of the chosen candidates. Groups that share no report are independent problems."""
    left, right = candidates.first, candidates.second
    if not len(left):
        return left
    graph = csr_array((np.ones(len(left), dtype=bool), (left, right + firsts)), shape=(firsts + seconds,) * 2)
    group = connected_components(graph, directed=False)[1][left]
    sizes = np.bincount(group)
    rest = np.flatnonzero(sizes[group] > 1)
    rest = rest[np.argsort(group[rest], kind="stable")]
    batch = (np.cumsum(sizes * (sizes > 1)) // _BATCH)[group[rest]]
    chosen = [np.flatnonzero(sizes[group] == 1)]
    for part in np.split(rest, np.flatnonzero(np.diff(batch)) + 1) if len(rest) else []:
        rows, columns = (np.unique(ends[part], return_inverse=True)[1] for ends in (left, right))
        partner = _partners(rows, columns, unpaired - candidates.squared[part])
        chosen.append(part[partner[rows] == columns])
    return np.concatenate(chosen)


def _partners(rows: IntArray, columns: IntArray, gain: FloatArray) -> IntArray:
    """For each row, its column in the matching of greatest gain.

    One that is no candidate of it means none.
    """
    shape = (rows.max() + 1, columns.max() + 1)
    if shape[0] * shape[1] <= _LARGEST_DENSE:
        dense = np.zeros(shape)
        dense[rows, columns] = gain
        matched, partners = linear_sum_assignment(dense, maximize=True)
    else:
        # Each row gets a column of its own for staying unpaired. Weights must not be zero, and whole
        # numbers keep rounding from making the solver cycle.
        scale = 2**24 / gain.max()
        costs = csr_array((np.round((gain.max() - gain) * scale) + 1, (rows, columns)), shape=shape)
        unpaired = eye_array(shape[0]) * (2**24 + 1)
        matched, partners = min_weight_full_bipartite_matching(hstack([costs, unpaired], "csr"))
    partner = np.full(shape[0], -1)
    partner[matched] = partners
    return partner

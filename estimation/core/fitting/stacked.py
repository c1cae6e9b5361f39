"""Many small least-squares problems at once, each with its own rank and convergence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.fitting.least_squares import RANK_TOLERANCE

# Maps the parameters of some problems, and their indices, to whitened residuals and Jacobians.
StackLinearisation = Callable[[FloatArray, IntArray], tuple[FloatArray, FloatArray]]

_TOLERANCE = 1e-3
_MOST_ITERATIONS = 60


@dataclass(frozen=True)
class Solutions:
    """Estimates (m, p), square roots (m, p, p) of their covariances, and χ². NaN where `solved` is false."""

    estimate: FloatArray
    root: FloatArray
    chi2: FloatArray
    solved: BoolArray

    def but(self, chosen: BoolArray, other: "Solutions") -> "Solutions":
        """With the `chosen` problems' solutions taken from `other`."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Solutions(*(np.where(chosen, theirs.T, own.T).T for own, theirs in pairs))


def solve_stack(design: FloatArray, observed: FloatArray) -> Solutions:
    """Solve whitened problems (m, rows, p) by modified Gram–Schmidt, which is backward stable for this.

    The parameters must share one unit. Working across the stack is several times faster than LAPACK on each.
    """
    count, rows, size = design.shape
    columns = np.empty((size + 1, rows, count))
    columns[:size], columns[size] = design.transpose(2, 1, 0), observed.T
    least = RANK_TOLERANCE * np.sqrt(np.einsum("prm,prm->m", columns[:size], columns[:size]))
    upper = np.zeros((size, size + 1, count))
    for index in range(size):
        length = np.sqrt(np.einsum("rm,rm->m", columns[index], columns[index]))
        upper[index, index] = np.where(length > least, length, np.nan)
        unit = columns[index] / upper[index, index]
        upper[index, index + 1 :] = np.einsum("rm,prm->pm", unit, columns[index + 1 :])
        columns[index + 1 :] -= upper[index, index + 1 :, None] * unit
    # Back-substitution against the identity gives the root, and against the last column the estimate.
    solved = np.zeros_like(upper)
    solved[range(size), range(size)], solved[:, size] = 1, upper[:, size]
    for index in reversed(range(size)):
        solved[index] -= np.einsum("pm,pqm->qm", upper[index, index + 1 : size], solved[index + 1 :])
        solved[index] /= upper[index, index]
    chi2 = np.einsum("rm,rm->m", columns[size], columns[size])
    return Solutions(solved[:, size].T, solved[:, :size].transpose(2, 0, 1), chi2, np.isfinite(chi2))


def iterate_stack(linearise: StackLinearisation, start: FloatArray) -> Solutions:
    """Gauss–Newton on each problem until its own step is negligible, halving steps that make it worse."""
    count, size = start.shape
    estimate, root = np.full((count, size), np.nan), np.full((count, size, size), np.nan)
    chi2 = np.full(count, np.nan)
    active = np.flatnonzero(np.isfinite(start).all(axis=1))
    best, step, best_cost = start.copy(), np.zeros_like(start), np.full(count, np.inf)
    for iteration in range(_MOST_ITERATIONS):
        if not len(active):
            break
        trial = best[active] + step[active]
        residual, design = linearise(trial, active)
        linear, cost = solve_stack(design, residual), np.einsum("mr,mr->m", residual, residual)
        # A step is small beside the actual scatter. Late on, allow for rounding under very sharp weights.
        tolerance = _TOLERANCE if iteration < _MOST_ITERATIONS // 2 else 30 * _TOLERANCE
        settled = cost - linear.chi2 < tolerance**2 * np.maximum(cost, 1)
        done = active[settled]
        estimate[done] = (trial + linear.estimate)[settled]
        root[done], chi2[done] = linear.root[settled], linear.chi2[settled]
        # The weights may depend on the estimate, so a slight rise in the cost is no sign of a bad step.
        better = linear.solved & (cost < 1.05 * best_cost[active] + 1e-3)
        moved = active[better]
        step[active] /= 2
        best[moved], step[moved], best_cost[moved] = trial[better], linear.estimate[better], cost[better]
        active = active[~settled & np.isfinite(best_cost[active])]
    return Solutions(estimate, root, chi2, np.isfinite(chi2))

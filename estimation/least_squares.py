"""Generalised least squares by whitening and orthogonal factorisation (Strand 1963).

Minimising (v − Qu)ᵀM⁻¹(v − Qu) gives an estimate of covariance (QᵀM⁻¹Q)⁻¹. The normal equations are
never formed, because they square the condition number.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr
from scipy.special import chdtrc

from estimation.arrays import FloatArray, finite_array, transposed
from estimation.errors import NotConvergedError, RankDeficientError
from estimation.whitening import Whitener

# Maps parameters to (measured − predicted, the Jacobian of predicted).
Linearisation = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

RANK_TOLERANCE = 1e-12
_HALVINGS = 30
_COST_ROUNDING = 1e-11


@dataclass(frozen=True)
class Solution:
    """A least-squares estimate, with the errors taken as stated.

    `root` is a square root of the covariance. Mapping it, not the covariance, keeps twice the digits.
    """

    estimate: FloatArray
    root: FloatArray
    chi2: float
    dof: int

    @property
    def covariance(self) -> FloatArray:
        return self.root @ self.root.T

    @property
    def p_value(self) -> float:
        """The chance of so large a χ² when model and errors are right. NaN with no degree of freedom."""
        return float(chdtrc(self.dof, self.chi2)) if self.dof > 0 else np.nan


def propagate(jacobian: ArrayLike, covariance: ArrayLike) -> FloatArray:
    """The covariance DSDᵀ of a linear map D of quantities with covariance S. Stacks broadcast."""
    mapping = np.asarray(jacobian, dtype=float)
    mapped = mapping @ np.asarray(covariance, dtype=float) @ transposed(mapping)
    return (mapped + transposed(mapped)) / 2


def triangular_factor(*blocks: FloatArray) -> FloatArray:
    """R of the QR factorisation of matrices and vectors set side by side."""
    columns = [block.reshape(len(block), -1) for block in blocks]
    joined = np.empty((len(columns[0]), sum(block.shape[1] for block in columns)), order="F")
    np.concatenate(columns, axis=1, out=joined)
    return qr(joined, mode="raw", overwrite_a=True, check_finite=False)[1]


def solve_whitened(design: FloatArray, observed: FloatArray) -> Solution:
    """Least squares for measurements that are already independent and of unit variance."""
    rows, size = design.shape
    factor = np.zeros((size + 1, size + 1))
    factor[: min(rows, size + 1)] = triangular_factor(design, observed)
    # Unit columns make the rank independent of the parameters' units.
    lengths = np.linalg.norm(factor[:, :size], axis=0)
    lengths[lengths == 0] = 1
    left, singular, right = np.linalg.svd(factor[:size, :size] / lengths)
    lost = singular <= RANK_TOLERANCE * singular[0]
    if lost.any():
        involved = np.flatnonzero(np.linalg.norm(right[lost], axis=0) > 1e-6)
        raise RankDeficientError(int(size - lost.sum()), tuple(involved.tolist()))
    root = right.T / singular / lengths[:, None]
    return Solution(root @ (left.T @ factor[:size, size]), root, float(factor[size, size] ** 2), rows - size)


def linear_least_squares(
    design: ArrayLike, observed: ArrayLike, covariance: ArrayLike | None = None
) -> Solution:
    """Fit `observed` ≈ `design` @ estimate.

    `covariance` is None (unit variances), n variances, an n×n matrix, or an (m, k, k) stack of diagonal
    blocks with mk = n. Raises RankDeficientError, naming the parameters that the data do not determine.
    """
    matrix = finite_array("design", design, (None, None))
    if 0 in matrix.shape:
        raise ValueError(f"design is empty: its shape is {matrix.shape}")
    values = finite_array("observed", observed, (len(matrix),))
    whiten = Whitener(covariance, len(values))
    return solve_whitened(whiten(matrix), whiten(values))


def iterated_least_squares(
    linearise: Linearisation,
    start: ArrayLike,
    covariance: ArrayLike | None = None,
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
) -> Solution:
    """Gauss–Newton from `start`, halving any step that makes the fit worse.

    `linearise(parameters)` returns measured − predicted and the Jacobian of predicted. The iteration ends
    when a step is under `tolerance` standard deviations, and raises NotConvergedError otherwise.
    """
    estimate = finite_array("start", start, (None,))
    residual, jacobian = linearise(estimate)
    whiten = Whitener(covariance, len(finite_array("the residual at start", residual, (None,))))
    residual = whiten(residual)
    for _ in range(max_iterations):
        design = whiten(jacobian)
        if not np.isfinite(design).all():
            break
        linear = solve_whitened(design, residual)
        cost = float(residual @ residual)
        # A step is small beside the actual scatter, which may be far above the stated one.
        length = np.linalg.norm(design @ linear.estimate) / np.sqrt(max(1.0, cost / len(residual)))
        if length < tolerance:
            return replace(linear, estimate=estimate + linear.estimate)
        for halving in range(_HALVINGS):
            trial = estimate + linear.estimate / 2**halving
            trial_residual, jacobian = linearise(trial)
            trial_residual = whiten(trial_residual)
            # Near the optimum, rounding in the cost exceeds what a step can gain.
            if trial_residual @ trial_residual < cost * (1 + _COST_ROUNDING):
                estimate, residual = trial, trial_residual
                break
        else:
            # Rounding hides the gain of a step that is negligible anyway.
            if length < 1e-2:
                return replace(linear, estimate=estimate + linear.estimate)
            break
    raise NotConvergedError("the iteration did not converge")

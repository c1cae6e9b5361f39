"""Generalised least squares by whitening and orthogonal factorisation (Strand 1963).

Minimising (v − Qu)ᵀM⁻¹(v − Qu) gives an estimate of covariance (QᵀM⁻¹Q)⁻¹. The normal equations are
never formed, because they square the condition number.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import qr
from scipy.optimize import least_squares
from scipy.special import chdtrc

from estimation.core.arrays import FloatArray, finite_array
from estimation.core.errors import NotConvergedError, RankDeficientError
from estimation.core.whitening import Whitener

# Maps parameters to (measured − predicted, the Jacobian of predicted).
Linearisation = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

RANK_TOLERANCE = 1e-12
_PLAIN_ITERATIONS = 12
_NEGLIGIBLE_STEP = 0.05


@dataclass(frozen=True)
class Solution:
    """A least-squares estimate, with the errors taken as stated.

    Attributes
    ----------
    estimate : (p,) array
    root : (p, p) array
        A square root of the covariance. Mapping it, not the covariance, keeps twice the digits.
    chi2 : float
        The sum of the squared whitened residuals.
    dof : int
        The number of measurements, less p.
    """

    estimate: FloatArray
    root: FloatArray
    chi2: float
    dof: int

    @property
    def covariance(self) -> FloatArray:
        """The estimate's covariance."""
        return self.root @ self.root.T

    @property
    def p_value(self) -> float:
        """The chance of so large a χ² when model and errors are right. NaN with no degree of freedom."""
        return float(chdtrc(self.dof, self.chi2)) if self.dof > 0 else np.nan


def triangular_factor(*blocks: FloatArray) -> FloatArray:
    """R of the QR factorisation of matrices and vectors set side by side."""
    columns = [block.reshape(len(block), -1) for block in blocks]
    joined = np.empty((len(columns[0]), sum(block.shape[1] for block in columns)), order="F")
    np.concatenate(columns, axis=1, out=joined)
    return qr(joined, mode="raw", overwrite_a=True, check_finite=False)[1]


def solve_whitened(design: FloatArray, observed: FloatArray) -> Solution:
    """Least squares for measurements that are already independent and of unit variance."""
    rows, size = design.shape
    if not rows:
        raise RankDeficientError(0, tuple(range(size)))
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
    """Fit `observed` ≈ `design` @ estimate, by generalised least squares.

    Parameters
    ----------
    design : (n, p) array_like
        How each measurement depends on each parameter.
    observed : (n,) array_like
        The measurements.
    covariance : array_like, optional
        n variances, an n×n matrix, or an (m, k, k) stack of diagonal blocks with mk = n. None is unit
        variances.

    Returns
    -------
    Solution

    Raises
    ------
    RankDeficientError
        It names the parameters that the data do not determine.

    References
    ----------
    Strand (1963).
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
    """Gauss–Newton, handing over to Levenberg–Marquardt if a step makes the fit worse.

    Parameters
    ----------
    linearise : callable
        Takes the parameters, and returns measured − predicted (n,) and the Jacobian (n, p) of predicted.
    start : (p,) array_like
        The first guess.
    covariance : array_like, optional
        Of the measurements, as for `linear_least_squares`.
    tolerance : float, optional
        The iteration ends at a step under this many standard deviations.
    max_iterations : int, optional
        The most steps to take.

    Returns
    -------
    Solution

    Raises
    ------
    NotConvergedError, RankDeficientError
    """
    estimate = finite_array("start", start, (None,))
    residual, jacobian = linearise(estimate)
    whiten = Whitener(covariance, len(finite_array("the residual at start", residual, (None,))))

    @lru_cache(maxsize=1)
    def whitened(parameters: tuple[float, ...]) -> tuple[FloatArray, FloatArray]:
        residual, jacobian = linearise(np.array(parameters))
        return whiten(residual), whiten(jacobian)

    residual, design = whiten(residual), whiten(jacobian)
    for _ in range(min(max_iterations, _PLAIN_ITERATIONS)):
        solution, length = _step(estimate, residual, design)
        if length < tolerance:
            return solution
        next_residual, next_design = whitened(tuple(solution.estimate))
        if not next_residual @ next_residual < residual @ residual:
            # Near the optimum, rounding in the cost exceeds what a step can gain.
            if length < _NEGLIGIBLE_STEP / 10:
                return solution
            break
        estimate, residual, design = solution.estimate, next_residual, next_design

    # In units of the present uncertainty, so that the trust region is round.
    root = _step(estimate, residual, design)[0].root
    damped = least_squares(
        lambda z: whitened(tuple(estimate + root @ z))[0],
        np.zeros(len(estimate)),
        lambda z: -whitened(tuple(estimate + root @ z))[1] @ root,
        method="lm",
        x_scale=1.0,
        ftol=1e-13,
        xtol=1e-13,
        max_nfev=3 * max_iterations,
    )
    estimate = estimate + root @ damped.x
    solution, length = _step(estimate, *whitened(tuple(estimate)))
    if length < max(tolerance, _NEGLIGIBLE_STEP):
        return replace(solution, estimate=estimate)
    raise NotConvergedError("the iteration did not converge")


def _step(estimate: FloatArray, residual: FloatArray, design: FloatArray) -> tuple[Solution, float]:
    """One Gauss–Newton step, and its length beside the actual scatter, which may be far above the stated."""
    if not (np.isfinite(design).all() and np.isfinite(residual).all()):
        raise NotConvergedError("the iteration reached values that are not finite")
    linear = solve_whitened(design, residual)
    length = np.linalg.norm(design @ linear.estimate) / np.sqrt(max(1.0, float(np.mean(residual**2))))
    return replace(linear, estimate=estimate + linear.estimate), float(length)

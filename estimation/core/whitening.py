"""Turning correlated errors into independent ones of unit variance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from estimation.core.arrays import BoolArray, FloatArray, finite_array, transposed

# A pivot this small beside its variance is rounding error: a correlation of 1 to twelve digits.
_SINGULAR_PIVOT = 1e-13


def cholesky_blocks(blocks: FloatArray) -> FloatArray:
    """Lower factors of small matrices, NaN where there is none. LAPACK would stop at the first failure."""
    lower = np.zeros(blocks.shape, order="F")
    for column in range(blocks.shape[-1]):
        for row in range(column, blocks.shape[-1]):
            rest = blocks[..., row, column] - sum(
                lower[..., row, k] * lower[..., column, k] for k in range(column)
            )
            if row == column:
                sound = rest > _SINGULAR_PIVOT * np.abs(blocks[..., row, row])
                lower[..., row, row] = np.sqrt(np.where(sound, rest, np.nan))
            else:
                lower[..., row, column] = rest / lower[..., column, column]
    return lower


def positive_definite(blocks: FloatArray) -> BoolArray:
    """Which of a stack of symmetric matrices are positive definite."""
    return np.isfinite(cholesky_blocks(blocks)[..., -1, -1])


def inverse_roots(blocks: FloatArray, name: str = "covariance") -> FloatArray:
    """For each covariance M = LLᵀ of a stack, the whitening matrix L⁻¹."""
    lower = cholesky_blocks(blocks)
    failed = ~np.isfinite(lower[..., -1, -1])
    if failed.any():
        index = np.argwhere(failed)[0]
        raise ValueError(f"{name}{index.tolist()} is not positive definite: {blocks[tuple(index)].tolist()}")
    return inverse_triangles(lower)


def inverse_triangles(lower: FloatArray) -> FloatArray:
    inverse = np.zeros(lower.shape)
    for row in range(lower.shape[-1]):
        inverse[..., row, row] = 1 / lower[..., row, row]
        for column in range(row):
            total = sum(lower[..., row, k] * inverse[..., k, column] for k in range(column, row))
            inverse[..., row, column] = -total * inverse[..., row, row]
    return inverse


def square_root(covariance: FloatArray, name: str = "covariance") -> FloatArray:
    """A matrix L with LLᵀ equal to a covariance that may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    if values.min() < -1e-12 * np.abs(values).max():
        raise ValueError(f"{name} is not positive semi-definite: {covariance.tolist()}")
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def check_symmetric(name: str, matrices: FloatArray) -> None:
    if (matrices == transposed(matrices)).all():
        return
    spread = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    if (np.abs(matrices - transposed(matrices)) > 1e-8 * spread[..., :, None] * spread[..., None, :]).any():
        raise ValueError(f"{name} is not symmetric")


class Whitener:
    """Multiplies by L⁻¹, where LLᵀ is the covariance of `size` measurements.

    The covariance is None (the identity), `size` variances, a full matrix, or a stack of equal-sized
    diagonal blocks. Only the full matrix costs more than O(size).
    """

    def __init__(self, covariance: ArrayLike | None, size: int) -> None:
        self._blocks: FloatArray | None = None
        self._lower: FloatArray | None = None
        if covariance is None:
            return
        matrix = np.asarray(covariance, dtype=float)
        if matrix.ndim == 2:
            check_symmetric("covariance", finite_array("covariance", matrix, (size, size)))
            try:
                self._lower = cholesky(matrix, lower=True)
            except LinAlgError:
                raise ValueError("covariance is not positive definite") from None
            return
        if matrix.ndim == 1:
            matrix = matrix[:, None, None]
        if matrix.ndim != 3 or matrix.shape[0] * matrix.shape[1] != size:
            raise ValueError(f"covariance of shape {np.shape(covariance)} does not fit {size} measurements")
        width = matrix.shape[1]
        check_symmetric("covariance", finite_array("covariance", matrix, (None, width, width)))
        self._blocks = inverse_roots(matrix)

    def __call__(self, values: FloatArray) -> FloatArray:
        """Whiten a vector, or each column of a matrix."""
        if self._lower is not None:
            return solve_triangular(self._lower, values, lower=True, check_finite=False)
        if self._blocks is not None:
            return (self._blocks @ values.reshape(*self._blocks.shape[:2], -1)).reshape(values.shape)
        return values

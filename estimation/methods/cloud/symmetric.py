"""Symmetric matrices as vectors of their upper triangles, row by row."""

from functools import cache

import numpy as np

from estimation.core.arrays import FloatArray, IntArray, transposed


@cache
def pairs(size: int) -> tuple[IntArray, IntArray]:
    rows, columns = np.triu_indices(size)
    return rows, columns


def packed(matrices: FloatArray) -> FloatArray:
    rows, columns = pairs(matrices.shape[-1])
    return matrices[..., rows, columns]


def unpacked(vectors: FloatArray) -> FloatArray:
    size = int((2 * vectors.shape[-1]) ** 0.5)
    matrices, (rows, columns) = np.empty((*vectors.shape[:-1], size, size)), pairs(size)
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors
    return matrices


def _crossed(one: FloatArray, other: FloatArray) -> FloatArray:
    """[(ij), (kl)] = AᵢₖBⱼₗ + AᵢₗBⱼₖ."""
    (i, j), (k, m) = pairs(one.shape[-2]), pairs(one.shape[-1])
    i, j = i[:, None], j[:, None]
    return one[..., i, k] * other[..., j, m] + one[..., i, m] * other[..., j, k]


def congruence(mapping: FloatArray) -> FloatArray:
    """The matrix that takes a packed X to the packed AXAᵀ."""
    rows, columns = pairs(mapping.shape[-1])
    return _crossed(mapping, mapping) / (1 + (rows == columns))


def product_covariance(one: FloatArray, other: FloatArray) -> FloatArray:
    """Of the packed xyᵀ + yxᵀ, for independent x and y of mean zero with these covariances."""
    return _crossed(one, other) + _crossed(other, one)


def with_eigenvalues(vectors: FloatArray, values: FloatArray) -> FloatArray:
    matrices = (vectors * values[..., None, :]) @ transposed(vectors)
    return (matrices + transposed(matrices)) / 2


def trace(matrices: FloatArray) -> FloatArray:
    return np.trace(matrices, axis1=-2, axis2=-1)

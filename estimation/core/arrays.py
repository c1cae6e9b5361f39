"""Array types, and the checks that public functions make on their arguments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def finite_array(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> FloatArray:
    """Return `value` as floats, or say why it is not a finite array of `shape` (None is any length)."""
    array = np.asarray(value, dtype=float)
    if array.ndim != len(shape) or any(
        wanted not in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)
    ):
        wanted_text = ", ".join("n" if size is None else str(size) for size in shape)
        raise ValueError(f"{name} must have shape ({wanted_text}), not {array.shape}")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(f"{name}{index.tolist()} is {array[tuple(index)]}, not a finite number")
    return array


def broadcast_array(name: str, value: ArrayLike | None, shape: tuple[int, ...]) -> FloatArray:
    """Spread `value` over `shape`. None becomes NaN, which stands for "not stated"."""
    array = np.asarray(np.nan if value is None else value, dtype=float)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, which does not fit {shape}") from None


def index_array(value: ArrayLike, count: int, name: str = "sensor") -> IntArray:
    """An index for each of `count` rows."""
    numbers = broadcast_array(name, value, (count,))
    if not ((numbers >= 0) & (numbers < 2**31) & (numbers == np.round(numbers))).all():
        raise ValueError(f"{name} must hold whole numbers from 0 up")
    return numbers.astype(np.int64)


def check_probability(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}")


def transposed(matrices: FloatArray) -> FloatArray:
    return np.swapaxes(matrices, -1, -2)


def apply(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """Multiply each vector by its matrix."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def diagonal_matrices(diagonals: FloatArray) -> FloatArray:
    """Put each row on a diagonal. Unlike multiplying by the identity, a NaN stays where it is."""
    size = diagonals.shape[-1]
    matrices = np.zeros((*diagonals.shape, size))
    matrices[..., range(size), range(size)] = diagonals
    return matrices


def squared_lengths(vectors: FloatArray, covariances: FloatArray) -> FloatArray:
    """vᵀC⁻¹v for each vector and its matrix."""
    return np.sum(vectors * np.linalg.solve(covariances, vectors[:, :, None])[:, :, 0], axis=1)

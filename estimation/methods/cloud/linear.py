"""The appendix's three algorithms, for whitened epochs `design` (n, k, p) and `observed` (n, k).

With no process noise, the state may be kept at one instant, so the recursions need no time update.
"""

from typing import Literal

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.fitting.least_squares import triangular_factor

Algorithm = Literal["batch", "bayes", "kalman"]
# A combination of states that is seen this much more faintly than the best is not observable.
_FAINT = 1e-10
# A recursion starts once the epochs so far see everything this well, or its rounding errors would stay in it.
_READY = 1e-3


def compressed(design: FloatArray, observed: FloatArray) -> FloatArray:
    """A square triangle [R z; 0 r] with the same sum of squared residuals for every state."""
    width = design.shape[-1]
    factor = np.zeros((width + 1, width + 1))
    found = triangular_factor(design.reshape(-1, width), observed.ravel())
    factor[: len(found)] = found
    return factor


def observable(matrix: FloatArray) -> FloatArray:
    """A basis of the observable states, scaled so that `matrix` @ basis has orthonormal columns."""
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1
    _, singular, right = np.linalg.svd(matrix / lengths, full_matrices=False)
    seen = singular > _FAINT * singular[0]
    return right[seen].T / singular[seen] / lengths[:, None]


def least_squares(matrix: FloatArray, values: FloatArray) -> FloatArray:
    basis = observable(matrix)
    return basis @ ((matrix @ basis).T @ values)


def solve(design: FloatArray, observed: FloatArray, algorithm: Algorithm) -> FloatArray:
    factor = compressed(design, observed)
    if algorithm == "batch":
        return least_squares(factor[:, :-1], factor[:, -1])
    basis = observable(factor[:, :-1])
    design, start = design @ basis, 1
    while start < len(design) and not _ready(design[:start]):
        start += 1 + start // 4
    first = design[:start].reshape(-1, basis.shape[1])
    state = least_squares(first, observed[:start].ravel())
    information = first.T @ first
    covariance = np.linalg.inv(information)
    identity = np.eye(design.shape[1])
    for rows, values in zip(design[start:], observed[start:], strict=True):
        if algorithm == "bayes":
            # and.
            information += rows.T @ rows
            state += np.linalg.solve(information, rows.T @ (values - rows @ state))
        else:
            # in Joseph's form.
            gain = np.linalg.solve(rows @ covariance @ rows.T + identity, rows @ covariance).T
            kept = np.eye(len(state)) - gain @ rows
            covariance = kept @ covariance @ kept.T + gain @ gain.T
            state += gain @ (values - rows @ state)
    return basis @ state


def _ready(design: FloatArray) -> bool:
    singular = np.linalg.svd(design.reshape(-1, design.shape[-1]), compute_uv=False)
    return len(singular) == design.shape[-1] and bool(singular[-1] > _READY)

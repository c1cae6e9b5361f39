"""The errors of the observed centroids and SCMs, and weights that do not follow those errors.

An epoch's own covariance is noisy, and is small when its SCM happens to come out small. Weighting by it alone
would bias the fit, so it is averaged with its neighbours' relative to the fitted SCM. The result's
uncertainty then comes from each epoch's own covariance, which is right whatever the weights.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from estimation.arrays import FloatArray, apply, diagonal_matrices, transposed
from estimation.cloud.dynamics import Dynamics
from estimation.cloud.moments import Moments
from estimation.cloud.symmetric import congruence, product_covariance, trace, with_eigenvalues
from estimation.least_squares import propagate
from estimation.whitening import inverse_roots

_NEIGHBOURS, _UNLIKE = 21, 4.0
# As a share of the trace. No direction of a flat or newborn cloud is taken as thinner.
_THINNEST = 1e-6
_TO_CHOOSE_A_SHAPE, _TO_TELL_AXES_APART = 10, 20


@dataclass(frozen=True)
class Errors:
    """Of the centroids, or of the packed SCMs. Each is a covariance for every epoch.

    `own` is the noise, `smooth` that noise for weighting, and `model` what linearising and rounding may add.
    `dof` is infinite unless the noise was estimated from the residuals.
    """

    own: FloatArray
    smooth: FloatArray
    model: FloatArray
    dof: float

    @property
    def whiteners(self) -> FloatArray:
        return inverse_roots(_definite(self.smooth + self.model))

    @property
    def equal_whiteners(self) -> FloatArray:
        size = self.own.shape[-1]
        return np.broadcast_to(
            np.eye(size) / np.sqrt(trace(self.smooth + self.model).mean() / size), self.own.shape
        )


def _definite(matrices: FloatArray) -> FloatArray:
    return matrices + diagonal_matrices(1e-10 * np.diagonal(matrices, axis1=-2, axis2=-1))


def rounded_out(scm: FloatArray, usual_trace: float, power: float = 1.0) -> FloatArray:
    """A power of each SCM, once it is made positive definite."""
    values, vectors = np.linalg.eigh(scm)
    values = np.abs(values)
    return with_eigenvalues(
        vectors, (values + _THINNEST * (values.sum(axis=-1, keepdims=True) + usual_trace)) ** power
    )


def usual_trace(scm: FloatArray) -> float:
    return max(float(np.median(np.abs(trace(scm)))), 1e-12)


def model_errors(dynamics: Dynamics, centroid: FloatArray, scm: FloatArray) -> tuple[FloatArray, FloatArray]:
    """As if the whole cloud were displaced by its sag and by rounding. `scm` is positive definite."""
    sag = trace(scm) / (2 * dynamics.length_scale(centroid))
    rounding = dynamics.precision * np.linalg.norm(centroid, axis=-1) + 1e-10 * np.sqrt(trace(scm))
    shift = (sag**2 + rounding**2)[:, None, None] * np.eye(centroid.shape[1])
    return shift, product_covariance(scm + shift, shift)


def _smoothed(own: FloatArray, scale: FloatArray) -> FloatArray:
    relative = propagate(np.linalg.inv(scale), own)
    size = np.maximum(trace(relative), 1e-300)
    ratio = size / median_filter(size, min(_NEIGHBOURS, len(size)), mode="mirror")
    # An epoch far better or worse than its neighbours keeps that difference.
    factor = np.where(np.abs(np.log(ratio)) > np.log(_UNLIKE), ratio, 1.0)[:, None, None]
    mean = uniform_filter1d(relative / factor, min(_NEIGHBOURS, len(size)), axis=0, mode="mirror")
    values, vectors = np.linalg.eigh(mean)
    return factor * propagate(
        scale, with_eigenvalues(vectors, np.maximum(values, 1e-9 * np.abs(values[:, -1:])))
    )


def _estimated(
    shapes: list[FloatArray], model: FloatArray, residual: FloatArray | None, fade: FloatArray, fitted: float
) -> Errors:
    """The likeliest of the `shapes`, times a matrix that the residuals show.

    `fitted` epochs' worth are spent.
    """
    count = fade.sum() ** 2 / np.sum(fade**2)
    dof = float(count - fitted)
    if residual is None or dof < 0.5:
        return Errors(shapes[0], shapes[0], model, 0.0)
    share, found = fade / fade.sum(), []
    for shape in shapes if dof >= _TO_CHOOSE_A_SHAPE else shapes[:1]:
        root = np.linalg.cholesky(_definite(shape))
        units = apply(np.linalg.inv(root), residual)
        scatter = (units.T * share) @ units * count / dof
        variances = np.diag(scatter) + 1e-6 * np.trace(scatter) + 1e-100
        cost = 2 * share @ np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1) + np.log(variances).sum()
        found.append((cost, root, scatter, variances))
    _, root, scatter, variances = min(found, key=lambda each: each[0])
    spread = variances if dof >= _TO_TELL_AXES_APART else variances.mean()
    return Errors(propagate(root, scatter), (root * spread) @ transposed(root), model, dof)


def errors_of(
    moments: Moments,
    dynamics: Dynamics,
    fitted_scm: FloatArray,
    residuals: FloatArray | None,
    fade: FloatArray,
    fitted: tuple[float, float],
) -> tuple[Errors, Errors]:
    """For the centroids and the SCMs.

    Unstated errors may be constant, or grow with the cloud's size or SCM.
    """
    usual, size = usual_trace(moments.scm), moments.size
    scm, root = rounded_out(fitted_scm, usual), rounded_out(fitted_scm, usual, 0.5)
    constant = np.broadcast_to(np.eye(size), scm.shape)
    of_centroid, of_scm = model_errors(dynamics, moments.centroid, scm)
    first, second = (None, None) if residuals is None else (residuals[:, :size], residuals[:, size:])
    if (own := moments.centroid_covariance) is None:
        centroids = _estimated([constant, scm], of_centroid, first, fade, fitted[0])
    else:
        centroids = Errors(own, _smoothed(own, root) if moments.sampled else own, of_centroid, np.inf)
    if (own := moments.scm_covariance) is None:
        shapes = [product_covariance(*pair) for pair in ((scm, constant), (scm, scm), (constant, constant))]
        return centroids, _estimated(shapes, of_scm, second, fade, fitted[1])
    return centroids, Errors(own, _smoothed(own, congruence(root)), of_scm, np.inf)

"""The filter's two steps, for any linear model."""

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import FloatArray, finite_array
from estimation.core.filtering import kernels
from estimation.core.whitening import Whitener, check_symmetric, square_root


def _root(name: str, value: ArrayLike, size: int) -> FloatArray:
    """Of a covariance that may be singular. Scaling it first keeps small variances beside huge ones."""
    covariance = finite_array(name, value, (size, size))
    check_symmetric(name, covariance)
    sigma = np.sqrt(np.abs(np.diag(covariance)))
    unit = np.where(sigma > 0, sigma, 1.0)
    return np.ascontiguousarray(sigma[:, None] * square_root(covariance / np.outer(unit, unit), name))


class KalmanFilter:
    """A square-root Kalman filter of any size, stepped by hand.

    Parameters
    ----------
    state : (n,) array_like
        The prior mean.
    covariance : (n, n) array_like
        Its covariance, which may be singular.

    Attributes
    ----------
    state : (n,) array
    root : (n, n) array
        A lower-triangular square root of the covariance. Each step makes new arrays, so these may be kept.
    covariance : (n, n) array

    See Also
    --------
    filter_track : Filters and smooths a whole track at once, and far faster.

    Notes
    -----
    Only the root is carried, so the covariance stays symmetric and positive semi-definite.

    References
    ----------
    Carlson, "Fast triangular formulation of the square root filter", AIAA Journal 11(9), 1973.

    Examples
    --------
    >>> kalman = KalmanFilter([0, 1], [[3, 0], [0, 1]])
    >>> kalman.predict([[1, 1], [0, 1]], [[0, 0], [0, 0.1]])
    >>> innovation = kalman.update([3], [[1, 0]], [[4]])
    >>> kalman.state.round(2).tolist()
    [2.0, 1.25]
    """

    def __init__(self, state: ArrayLike, covariance: ArrayLike) -> None:
        self.state = finite_array("state", state, (None,)).copy()
        size = len(self.state)
        self.root = np.zeros((size, size))
        kernels.predict_root(self.root, np.eye(size), _root("covariance", covariance, size))

    @property
    def covariance(self) -> FloatArray:
        return self.root @ self.root.T

    def predict(self, transition: ArrayLike, process_noise: ArrayLike) -> None:
        """Move on one step: x ← Fx and P ← FPFᵀ + Q.

        Parameters
        ----------
        transition : (n, n) array_like
            F.
        process_noise : (n, n) array_like
            Q, which may be singular.
        """
        matrix = finite_array("transition", transition, self.root.shape).copy()
        noise_root = _root("process_noise", process_noise, len(matrix))
        self.state = matrix @ self.state
        self.root = self.root.copy()
        kernels.predict_root(self.root, matrix, noise_root)

    def update(
        self,
        measured: ArrayLike,
        jacobian: ArrayLike,
        covariance: ArrayLike,
        predicted: ArrayLike | None = None,
    ) -> FloatArray:
        """Take in a measurement z = Hx + an error of covariance R.

        Parameters
        ----------
        measured : (k,) array_like
            z, with NaN for a channel that was not measured.
        jacobian : (k, n) array_like
            H.
        covariance : (k, k) array_like
            R, which must be positive definite.
        predicted : (k,) array_like, optional
            h(x) at the present state, for an extended filter. It is Hx by default. An angle must lie within
            half a turn of the one measured.

        Returns
        -------
        (k,) array
            The whitened innovation, with NaN where nothing was measured. Its squares sum to the NIS.
        """
        values = np.asarray(measured, dtype=float)
        seen = ~np.isnan(values)
        count = len(finite_array("measured", np.where(seen, values, 0.0), (None,)))
        matrix = finite_array("jacobian", jacobian, (count, len(self.state)))
        if predicted is not None:
            values = values - finite_array("predicted", predicted, (count,)) + matrix @ self.state
        errors = finite_array("covariance", covariance, (count, count))[np.ix_(seen, seen)]
        whiten = Whitener(errors, len(errors))
        self.state, self.root = self.state.copy(), self.root.copy()
        innovation = np.full(count, np.nan)
        innovation[seen] = [
            kernels.update(self.state, self.root, value, line.copy(), np.empty(len(line)))[0]
            for value, line in zip(whiten(values[seen]), whiten(matrix[seen]), strict=True)
        ]
        return innovation

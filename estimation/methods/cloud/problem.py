"""One linearised, weighted problem, and its solution under either model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import FloatArray, apply
from estimation.methods.cloud import linear
from estimation.methods.cloud.moments import Moments
from estimation.methods.cloud.reference import Reference
from estimation.methods.cloud.release import Releases
from estimation.methods.cloud.symmetric import packed


def side_by_side(first: FloatArray, second: FloatArray) -> FloatArray:
    """Each epoch's two matrices as one block diagonal."""
    size, width = first.shape[-1], first.shape[-1] + second.shape[-1]
    joined = np.zeros((len(first), width, width))
    joined[:, :size, :size], joined[:, size:, size:] = first, second
    return joined


@dataclass(frozen=True)
class Model:
    released: bool
    time: float | None = None
    place: FloatArray | None = None


@dataclass(frozen=True)
class Solved:
    """The general `state`, which is offset + `basis` @ `parameters`.

    `minima` are an estimated time's rivals.
    """

    state: FloatArray
    basis: FloatArray
    parameters: FloatArray
    release_time: float | None
    minima: FloatArray | None


class Problem:
    """`whiteners` give each epoch's weight, and `fade` what is remembered of it."""

    def __init__(
        self, moments: Moments, reference: Reference, whiteners: FloatArray, fade: FloatArray
    ) -> None:
        self.moments, self.reference, self.whiteners, self.fade = moments, reference, whiteners, fade
        positions, self.design = reference.linearised(moments.time)
        self.observed = np.hstack([moments.centroid - positions, packed(moments.scm)])
        self.faded = whiteners * np.sqrt(fade)[:, None, None]

    @cached_property
    def whitened(self) -> tuple[FloatArray, FloatArray]:
        return self.faded @ self.design, apply(self.faded, self.observed)

    @cached_property
    def factor(self) -> FloatArray:
        return linear.compressed(*self.whitened)

    def releases(self, place: FloatArray | None) -> Releases:
        time = self.moments.time
        return Releases(self.reference, place, float(time[0]), float(np.ptp(time)) or 1.0)

    def solve(self, model: Model, algorithm: linear.Algorithm = "batch") -> Solved:
        width, time, minima = self.design.shape[2], model.time, None
        offset, basis = np.zeros(width), np.eye(width)
        if model.released:
            releases = self.releases(model.place)
            if time is None:
                minima = releases.minima(self.factor)
                time = float(minima[0])
            (offset,), (basis,) = releases.subspaces(np.array([time]))
        design, observed = (
            (self.factor[None, :, :-1], self.factor[None, :, -1]) if algorithm == "batch" else self.whitened
        )
        parameters = linear.solve(design @ basis, observed - design @ offset, algorithm)
        return Solved(offset + basis @ parameters, basis, parameters, time, minima)

    def residuals(self, solved: Solved) -> FloatArray:
        return self.observed - self.design @ solved.state

    def sensitivity(self, solved: Solved, place: FloatArray | None) -> FloatArray:
        """How the general state moves with the parameters, and then with the release time if that
        is estimated."""
        if solved.minima is None:
            return solved.basis
        step = 1e-5 * (self.reference.time - solved.minima[0]) + 1e-9
        offset, basis = self.releases(place).subspaces(solved.minima[0] + np.array([-step, step]))
        before, after = offset + basis @ solved.parameters
        return np.column_stack([solved.basis, (after - before) / (2 * step)])

    def error_root(
        self, sensitivity: FloatArray, covariance: FloatArray, bias: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """A root of the parameters' mean squared error, for epochs with this `covariance` and `bias` (n, k).

        Also the root that the weights alone would claim.
        """
        basis = linear.observable(self.factor[:, :-1] @ sensitivity)
        gains = (np.swapaxes(self.faded, 1, 2) @ (self.whitened[0] @ (sensitivity @ basis))).reshape(
            -1, basis.shape[1]
        )
        inner = gains.T @ (covariance @ gains.reshape(len(covariance), -1, basis.shape[1])).reshape(
            gains.shape
        )
        values, vectors = np.linalg.eigh(inner)
        return basis @ np.column_stack(
            [vectors * np.sqrt(np.maximum(values, 0)), gains.T @ bias.ravel()]
        ), basis

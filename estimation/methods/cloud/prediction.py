"""A cloud's moments at some times, with their uncertainty, and what follows from them."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, apply, check_probability, transposed
from estimation.core.geometry.angles import sight_basis
from estimation.core.uncertainty import propagate, squared_radius
from estimation.methods.cloud.symmetric import congruence, pairs, unpacked, with_eigenvalues

# The ellipsoid that a uniform cloud fills has these multiples of its principal sizes as semi-axes.
BOUND = 5**0.5


def positive_semidefinite(scm: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The nearest such matrices, and which were further from it than rounding."""
    values, vectors = np.linalg.eigh(scm)
    largest = np.abs(values).max(axis=-1, keepdims=True)
    raised = with_eigenvalues(vectors, np.maximum(values, 1e-14 * largest))
    return np.where((values[:, :1] < 1e-14 * largest)[:, :, None], raised, scm), (
        values < -1e-9 * largest
    ).any(axis=-1)


@dataclass(frozen=True)
class Look:
    """Where to point, the beam's full widths, and the range window. NaN on an axis that the cloud lacks."""

    azimuth: FloatArray
    elevation: FloatArray
    range: FloatArray
    traverse_width: FloatArray
    elevation_width: FloatArray
    beam_width: FloatArray
    near: FloatArray
    far: FloatArray


@dataclass(frozen=True)
class CloudPrediction:
    """`scm_covariance` is of the SCM's upper triangle, row by row. `made_psd` marks where least squares gave
    an indefinite SCM, and the nearest valid one is given. Each `dof` is infinite unless errors were
    estimated."""

    time: FloatArray
    centroid: FloatArray
    scm: FloatArray
    centroid_covariance: FloatArray
    scm_covariance: FloatArray
    made_psd: BoolArray
    centroid_dof: float
    scm_dof: float

    def centroid_margin(self, confidence: float) -> FloatArray:
        return _margins(self.centroid_covariance, confidence, self.centroid_dof)

    def scm_margin(self, confidence: float) -> FloatArray:
        """The half-width of each element's interval, as a matrix."""
        return unpacked(_margins(self.scm_covariance, confidence, self.scm_dof))

    def sizes(self, confidence: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The principal RMS sizes, largest first, and their limits."""
        values, vectors = (each[..., ::-1] for each in np.linalg.eigh(self.scm))
        turned = propagate(congruence(transposed(vectors)), self.scm_covariance)
        margin = unpacked(_margins(turned, confidence, self.scm_dof))
        # Errors push close eigenvalues apart, so the truth may lie nearer to the others than its own margin
        # allows.
        gap = values[:, :, None] - values[:, None, :]
        push = np.hypot(gap / 2, margin) - np.abs(gap) / 2
        own = np.diagonal(margin, axis1=1, axis2=2)
        low, high = values - own - np.triu(push, 1).sum(axis=2), values + own + np.tril(push, -1).sum(axis=2)
        return np.sqrt(np.maximum(values, 0)), np.sqrt(np.maximum(low, 0)), np.sqrt(np.maximum(high, 0))

    def look(self, site: FloatArray, axes: FloatArray, confidence: float, bound: float = BOUND) -> Look:
        """What holds the bounding ellipsoid, allowing for the errors of both its centre and its size.

        The rows of `axes` (n, 3, d) are the east, north and up of each `site` (n, d), on the cloud's own
        axes.
        """
        offset, size = apply(axes, self.centroid - site), self.centroid.shape[1]
        distance, azimuth = (
            np.linalg.norm(offset, axis=1),
            np.arctan2(offset[:, 0], offset[:, 1]) % (2 * np.pi),
        )
        elevation = np.arctan2(offset[:, 2], np.hypot(offset[:, 0], offset[:, 1]))
        beam = sight_basis(azimuth, elevation) @ axes
        turns = np.linspace(0, np.pi, 36, endpoint=False)[:, None]
        directions = np.concatenate(
            [np.cos(turns) * beam[:, None, 0] + np.sin(turns) * beam[:, None, 1], beam[:, None, 2]], axis=1
        )
        rows, columns = pairs(size)
        by_element = directions[..., rows] * directions[..., columns] * (2 - (rows == columns))

        def along(vectors: FloatArray, matrices: FloatArray) -> FloatArray:
            return np.maximum(np.einsum("nki,nij,nkj->nk", vectors, matrices, vectors), 0)

        shift, swell = (
            squared_radius(1 - confidence, size, dof, free_shape=True)
            for dof in (self.centroid_dof, self.scm_dof)
        )
        reach = bound * np.sqrt(
            along(directions, self.scm) + np.sqrt(swell * along(by_element, self.scm_covariance))
        )
        reach += np.sqrt(shift * along(directions, self.centroid_covariance))
        depth, aside = reach[:, -1], reach[:, :-1]
        # A cloud that may reach the sensor needs every direction.
        widths = np.where(
            (depth >= distance)[:, None], 2 * np.pi, 2 * np.arctan2(aside, (distance - depth)[:, None])
        )
        flat, line = (np.nan if size < least else 1.0 for least in (3, 2))
        return Look(
            azimuth * line,
            elevation * flat,
            distance,
            widths[:, 0] * line,
            widths[:, len(turns) // 2] * flat,
            widths.max(axis=1) * line,
            np.maximum(distance - depth, 0),
            np.hypot(distance + depth, aside.max(axis=1)),
        )


def _margins(covariance: FloatArray, confidence: float, dof: float) -> FloatArray:
    check_probability("confidence", confidence)
    return np.sqrt(
        squared_radius(1 - confidence, 1, dof) * np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0)
    )

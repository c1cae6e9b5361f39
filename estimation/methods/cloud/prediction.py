"""A cloud's moments at some times, with their uncertainty, and what follows from them."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, apply, check_probability, transposed
from estimation.core.fitting.nuisance import carried
from estimation.core.geometry.angles import TURN, sight_basis
from estimation.core.measurements.directions import Azimuth, Elevation
from estimation.core.measurements.measurement import View
from estimation.core.measurements.ranges import Range
from estimation.core.uncertainty import propagate, squared_radius
from estimation.methods.cloud.symmetric import (
    congruence,
    pairs,
    standard_deviations,
    unpacked,
    with_eigenvalues,
)

# The ellipsoid that a uniform cloud fills has these multiples of its principal sizes as semi-axes.
BOUND = 5**0.5


def positive_semidefinite(scm: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The nearest such matrices, and which were further from it than rounding."""
    values, vectors = np.linalg.eigh(scm)
    largest = np.abs(values).max(axis=-1, keepdims=True)
    raised = with_eigenvalues(vectors, np.maximum(values, 1e-14 * largest))
    valid = np.where((values[:, :1] < 1e-14 * largest)[:, :, None], raised, scm)
    return valid, (values < -1e-9 * largest).any(axis=-1)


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
    """A cloud's moments at some times, with their uncertainty.

    Attributes
    ----------
    time : (n,) array
    centroid : (n, d) array
    scm, centroid_covariance : (n, d, d) array
    scm_covariance : array
        Of each SCM's upper triangle, row by row.
    made_psd : (n,) array of bool
        Where least squares gave an indefinite SCM, and the nearest valid one is given.
    centroid_dof, scm_dof : float
        Infinite unless the errors were estimated.
    """

    time: FloatArray
    centroid: FloatArray
    scm: FloatArray
    centroid_covariance: FloatArray
    scm_covariance: FloatArray
    made_psd: BoolArray
    centroid_dof: float
    scm_dof: float

    def with_site_error(self, sigma: FloatArray) -> "CloudPrediction":
        """Carry the error of the sensor's own position, `sigma` on each axis, which no fit reduces."""
        return replace(self, centroid_covariance=carried(self.centroid_covariance, np.diag(sigma)))

    def centroid_margin(self, confidence: float) -> FloatArray:
        """The half-width of each coordinate's interval."""
        return margins(self.centroid_covariance, confidence, self.centroid_dof)

    def scm_margin(self, confidence: float) -> FloatArray:
        """The half-width of each element's interval, as a matrix."""
        return unpacked(margins(self.scm_covariance, confidence, self.scm_dof))

    def sizes(self, confidence: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The principal RMS sizes, largest first, and their limits."""
        values, vectors = (each[..., ::-1] for each in np.linalg.eigh(self.scm))
        turned = propagate(congruence(transposed(vectors)), self.scm_covariance)
        margin = unpacked(margins(turned, confidence, self.scm_dof))
        # Errors push close eigenvalues apart, so the truth may lie nearer the others than its margin says.
        gap = values[:, :, None] - values[:, None, :]
        push = np.hypot(gap / 2, margin) - np.abs(gap) / 2
        own = np.diagonal(margin, axis1=1, axis2=2)
        low = values - own - np.triu(push, 1).sum(axis=2)
        high = values + own + np.tril(push, -1).sum(axis=2)
        return np.sqrt(np.maximum(values, 0)), np.sqrt(np.maximum(low, 0)), np.sqrt(np.maximum(high, 0))

    def look(self, site: FloatArray, axes: FloatArray, confidence: float, bound: float = BOUND) -> Look:
        """The beam and range window that hold the bounding ellipsoid, allowing for the prediction's errors.

        The rows of `axes` (n, 3, d) are the east, north and up of each `site` (n, d), on the cloud's axes.
        """
        size = self.centroid.shape[1]
        view = View(*apply(axes, self.centroid - site).T)
        distance = Range.predict(view)
        azimuth = Azimuth.predict(view) % TURN
        elevation = Elevation.predict(view)
        beam = sight_basis(azimuth, elevation) @ axes
        turns = np.linspace(0, np.pi, 36, endpoint=False)[:, None]
        across = np.cos(turns) * beam[:, None, 0] + np.sin(turns) * beam[:, None, 1]
        directions = np.concatenate([across, beam[:, None, 2]], axis=1)
        rows, columns = pairs(size)
        by_element = directions[..., rows] * directions[..., columns] * (2 - (rows == columns))

        def along(vectors: FloatArray, matrices: FloatArray) -> FloatArray:
            return np.maximum(np.einsum("nki,nij,nkj->nk", vectors, matrices, vectors), 0)

        shift = squared_radius(1 - confidence, size, self.centroid_dof, free_shape=True)
        swell = squared_radius(1 - confidence, size, self.scm_dof, free_shape=True)
        variance = along(directions, self.scm) + np.sqrt(swell * along(by_element, self.scm_covariance))
        reach = bound * np.sqrt(variance)
        reach += np.sqrt(shift * along(directions, self.centroid_covariance))
        depth, aside = reach[:, -1], reach[:, :-1]
        # A cloud that may reach the sensor needs every direction.
        nearest = (distance - depth)[:, None]
        widths = np.where(nearest <= 0, TURN, 2 * np.arctan2(aside, nearest))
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


def margins(covariance: FloatArray, confidence: float, dof: float) -> FloatArray:
    """The half-width of each quantity's own interval."""
    check_probability("confidence", confidence)
    return np.sqrt(squared_radius(1 - confidence, 1, dof)) * standard_deviations(covariance)

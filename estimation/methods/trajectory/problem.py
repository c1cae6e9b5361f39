"""One polynomial's measurements, and how they depend on its parameters."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply
from estimation.core.errors import EstimationError, RankDeficientError
from estimation.core.fitting.lack_of_fit import scaled_time
from estimation.core.fitting.least_squares import solve_whitened
from estimation.core.fitting.pooling import pooled_by_sensor
from estimation.core.measurements.sightings import Sightings
from estimation.methods.trajectory.curve import Basis
from estimation.methods.trajectory.space import Space

Degrees = tuple[int, ...]

UNDETERMINED = (
    "the observations do not determine a polynomial of this degree; add a station or lower the degree"
)

# Sensors with fewer rows than this, if they measure alike, share one estimate of their errors.
ROWS_FOR_OWN_ESTIMATE = 8
# In half-spans from a clock's first guess. A curve that hardly moves lets a clock run off to where the
# polynomial overflows. Beyond this it changes nothing, so a fit that ends there counts as undetermined.
_CLOCK_REACH = 100


@dataclass(frozen=True)
class Problem:
    """Parameters are each axis's series, two for each sensor with a site error, and the `clocked` sensors'
    corrections. As in a track, a site's offset has a standard normal prior."""

    sightings: Sightings
    time: FloatArray
    space: Space
    clocked: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @cached_property
    def basis(self) -> Basis:
        return Basis(*scaled_time(self.time))

    @cached_property
    def sited(self) -> IntArray:
        return np.unique(self.sightings.sensor[self.sightings.site_root.any(axis=(1, 2))])

    @cached_property
    def groups(self) -> list[BoolArray]:
        """Sets of rows that share their unstated errors."""
        sightings, groups = self.sightings, []
        sort = np.where(sightings.unstated.any(axis=1), 1 + sightings.elevated + 2 * sightings.direct, 0)
        for code in np.unique(sort[sort > 0]):
            groups += pooled_by_sensor(sort == code, sightings.sensor, ROWS_FOR_OWN_ESTIMATE)
        return groups

    def padding(self, degrees: Degrees, width: int) -> FloatArray:
        """The matrix that takes parameters to every axis's series, each padded with zeros to `width`."""
        used = (np.arange(width) <= np.array(degrees)[:, None]).ravel()
        matrix = np.zeros((len(used), used.sum() + 2 * len(self.sited) + len(self.clocked)))
        matrix[used, np.arange(used.sum())] = 1
        return matrix

    def resized(self, parameters: FloatArray, old: Degrees, new: Degrees) -> FloatArray:
        width = max(*old, *new) + 1
        resized = self.padding(new, width).T @ self.padding(old, width) @ parameters
        resized[terms(new) :] = parameters[terms(old) :]
        return resized

    def priors(self, degrees: Degrees) -> slice:
        return slice(terms(degrees), terms(degrees) + 2 * len(self.sited))

    def _corrections(self, degrees: Degrees, parameters: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The clocks' corrections, held within reach of the curve, and which were so already."""
        asked, reach = parameters[self.priors(degrees).stop :], _CLOCK_REACH * self.basis.half_span
        return np.clip(asked, -reach, reach), np.abs(asked) <= reach

    def corrected_time(self, degrees: Degrees, parameters: FloatArray) -> FloatArray:
        return (
            self.time
            + (self.sightings.sensor[:, None] == self.clocked) @ self._corrections(degrees, parameters)[0]
        )

    def _series(self, degrees: Degrees, parameters: FloatArray) -> FloatArray:
        return (self.padding(degrees, max(degrees) + 1) @ parameters).reshape(len(degrees), -1)

    def points(self, degrees: Degrees, parameters: FloatArray) -> FloatArray:
        values = self.basis.values(self.corrected_time(degrees, parameters), max(degrees) + 1)
        return self.space.embed(values @ self._series(degrees, parameters).T)[0]

    def linearise(self, degrees: Degrees, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Measured − predicted (n, 3), and the Jacobians (n, 3, parameters)."""
        sightings, width, priors = self.sightings, max(degrees) + 1, self.priors(degrees)
        time, series = self.corrected_time(degrees, parameters), self._series(degrees, parameters)
        values = self.basis.values(time, width)
        points, tangents = self.space.embed(values @ series.T)
        at_site = sightings.sensor[:, None] == self.sited
        if len(self.sited):
            points = points + apply(sightings.site_root, at_site @ parameters[priors].reshape(-1, 2))
        residual, jacobian = sightings.compare(points)
        gains = jacobian @ tangents
        columns = [
            gains[:, :, axis, None] * values[:, None, : degree + 1] for axis, degree in enumerate(degrees)
        ]
        if len(self.sited):
            shifts = jacobian @ sightings.site_root
            columns += [shifts * own[:, None, None] for own in at_site.T]
        if len(self.clocked):
            rates = apply(gains, self.basis.values(time, width, 1) @ series.T)
            free = (sightings.sensor[:, None] == self.clocked) & self._corrections(degrees, parameters)[1]
            columns.append(rates[:, :, None] * free[:, None, :])
        return residual, np.concatenate(columns, axis=2)

    def start(self, degrees: Degrees, *, lowest: bool = False) -> tuple[Degrees, FloatArray]:
        """The curve nearest to all the rays, which is a linear problem.

        Where one station looks alone, a supple curve can shrink towards it, so stiffer ones are tried too.
        With `lowest`, the stiffest that does nearly as well as any is returned with its own degrees.
        """
        normals, offsets = self.sightings.planes()
        origin, directions = self.space.tangent()
        gains, offsets = normals @ directions, offsets + apply(normals, self.sightings.anchor - origin)
        values, tried = self.basis.values(self.time, max(degrees) + 1), []
        caps = (
            {max(degrees)}
            if self.sightings.direct.all()
            else {min(cap, max(degrees)) for cap in (1, 2, 4, 6, 99)}
        )
        for cap in sorted(caps):
            capped = tuple(min(degree, cap) for degree in degrees)
            design = np.concatenate(
                [gains[:, :, a, None] * values[:, None, : d + 1] for a, d in enumerate(capped)], axis=2
            )
            try:
                series = solve_whitened(
                    design[self.sightings.measured], offsets[self.sightings.measured]
                ).estimate
            except RankDeficientError:
                break
            parameters = np.concatenate([series, np.zeros(2 * len(self.sited) + len(self.clocked))])
            tried.append((self._typical_miss(self.points(capped, parameters)), capped, parameters))
        if not tried:
            raise EstimationError(UNDETERMINED)
        least = min(miss for miss, _, _ in tried)
        _, capped, parameters = next(each for each in tried if each[0] <= (3 if lowest else 1) * least)
        return (capped, parameters) if lowest else (degrees, self.resized(parameters, capped, degrees))

    def _typical_miss(self, points: FloatArray) -> float:
        """Roughly the mean angle by which the rows miss their points."""
        sightings = self.sightings
        reach = np.maximum(np.linalg.norm(points - sightings.anchor, axis=1), 1e-9)
        scale = np.where(sightings.angular, 1.0, max(float(np.median(reach)), np.ptp(points, axis=0).max()))
        miss = np.linalg.norm(sightings.compare(points)[0] / scale, axis=1)
        return float(np.mean(np.where(sightings.behind(points), 2.0, np.minimum(miss, 2))))


def terms(degrees: Degrees) -> int:
    return sum(degrees) + len(degrees)

"""The weighted crossing of each epoch's sightings, or the reason why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import IntEnum
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply, transposed
from estimation.core.fitting.nuisance import SiteError, carried
from estimation.core.fitting.stacked import Solutions, iterate_stack, solve_stack
from estimation.core.measurements.sightings import Sightings
from estimation.core.whitening import inverse_roots
from estimation.methods.triangulation.cones import STARTS, starts_on_cones, two_best
from estimation.methods.triangulation.ranging import Mirror

# Small enough for the work to stay in the processor's cache.
_ROWS_AT_ONCE = 12_000
# Rays whose crossing is uncertain by this share of its distance cannot be told from parallel ones.
_PARALLEL = 1 / 3
# Two sigmas from the estimate, the linear model may be wrong by this many sigmas before ellipses suffer.
_NONLINEAR = 0.45
# A solution that wins by this much in χ² is the wrong one under 0.14% of the time, whatever the geometry.
_DECISIVE, _TIE, _HOPELESS = 9.0, 1e-3, 1e300
# A side that runs nearly along the stations' plane does not tell its two sides apart.
_CLEAR_SIDE = 0.2


class Failure(IntEnum):
    """Why an epoch has no position: `NONE`, `ONE_STATION`, `PARALLEL`, `BEHIND`, `NOT_CONVERGED` or
    `TOO_FEW_DIRECTIONS`."""

    NONE = 0
    ONE_STATION = 1
    PARALLEL = 2
    BEHIND = 3
    NOT_CONVERGED = 4
    TOO_FEW_DIRECTIONS = 5


@dataclass(frozen=True)
class Crossings:
    """An entry for each epoch. Points and the roots of their covariances are Cartesian.

    `mirror` is a second point that fits about as well, or NaN.
    """

    point: FloatArray
    root: FloatArray
    chi2: FloatArray
    dof: IntArray
    stations: IntArray
    angle: FloatArray
    planar: BoolArray
    nonlinear: BoolArray
    failure: IntArray
    mirror: FloatArray

    @classmethod
    def unsolved(cls, count: int) -> "Crossings":
        return cls(
            point=np.full((count, 3), np.nan),
            root=np.full((count, 3, 3), np.nan),
            chi2=np.full(count, np.nan),
            dof=np.zeros(count, dtype=np.int64),
            stations=np.zeros(count, dtype=np.int64),
            angle=np.full(count, np.nan),
            planar=np.zeros(count, dtype=bool),
            nonlinear=np.zeros(count, dtype=bool),
            failure=np.full(count, Failure.ONE_STATION, dtype=np.int64),
            mirror=np.full((count, 3), np.nan),
        )

    def put(self, epochs: IntArray, other: "Crossings", chosen: IntArray | slice = slice(None)) -> None:
        for field in fields(self):
            getattr(self, field.name)[epochs] = getattr(other, field.name)[chosen]

    @property
    def solved(self) -> BoolArray:
        return self.failure == Failure.NONE

    def p_values(self, scale: float = 1.0) -> FloatArray:
        return np.where(self.dof > 0, chdtrc(np.maximum(self.dof, 1), self.chi2 / scale), np.nan)


def cross(
    sightings: Sightings,
    rows: IntArray,
    epoch: IntArray,
    count: int,
    progress: Callable[[float], None] | None = None,
    side: FloatArray | None = None,
) -> Crossings:
    """Solve `count` epochs from the `rows` of sightings whose errors are all known. `epoch` is ascending.

    Of two mirror solutions, the one that lies further towards `side` (east, north, up) is taken.
    """
    sizes = np.bincount(epoch, minlength=count)
    starts, crossings, done = np.cumsum(sizes) - sizes, Crossings.unsolved(count), 0
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        for part in np.array_split(alike, min(len(alike), -(-len(alike) * size // _ROWS_AT_ONCE))):
            members = rows[(starts[part, None] + np.arange(size)).ravel()]
            crossings.put(part, _Batch(sightings.take(members), int(size), side).solve())
            done += len(part)
            if progress:
                progress(done / count)
    return crossings


def whiteners_at(sightings: Sightings, jacobians: FloatArray) -> FloatArray:
    """Within one epoch, the error of a station's position is simply more error in what it measures."""
    if not sightings.site_root.any():
        return inverse_roots(sightings.covariance)
    return inverse_roots(
        carried(sightings.covariance, SiteError(sightings.site_root).through(np.nan_to_num(jacobians)))
    )


class _Batch:
    """Epochs that each have `size` consecutive sightings."""

    def __init__(self, sightings: Sightings, size: int, side: FloatArray | None) -> None:
        self.sightings, self.size, self.count = sightings, size, len(sightings) // size
        self.side = side
        self.channels = np.flatnonzero(sightings.measured.any(axis=0))
        self.planar = self._each(sightings.vertical).sum(axis=1) == 0
        self.whiteners = None if sightings.site_root.any() else inverse_roots(sightings.covariance)
        # A weak prior on where some epochs lie across a plane, as a whitened normal and a point on it.
        self.held: tuple[FloatArray, FloatArray] | None = None
        # Sightings that say nothing of height are crossed at the stations' mean height.
        self.level = np.zeros(self.count)
        if self.planar.any():
            self.level = self._each(sightings.frame.places(sightings.anchor)[:, 2]).mean(axis=1)

    def _each(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(-1, self.size, *array.shape[1:])

    def _system(
        self, residual: FloatArray, design: FloatArray, points: FloatArray, epochs: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each epoch's measurements in one row, followed by the level of a fix in the plane."""
        if len(self.channels) < 3:
            residual, design = residual[:, self.channels], design[:, self.channels]
        residual, design = residual.reshape(len(epochs), -1), design.reshape(len(epochs), -1, 3)
        if self.held:
            normal, foot = (each[epochs] for each in self.held)
            residual = np.column_stack([residual, np.sum(normal * (foot - points), axis=1)])
            design = np.concatenate([design, normal[:, None]], axis=1)
        if not self.planar.any():
            return residual, design
        frame, planar = self.sightings.frame, self.planar[epochs, None]
        places = frame.places(points)
        return (
            np.concatenate([residual, planar * (self.level[epochs] - places[:, 2])[:, None]], axis=1),
            np.concatenate([design, planar[:, None] * frame.axes(places)[:, 2:]], axis=1),
        )

    def linearise(self, points: FloatArray, epochs: IntArray) -> tuple[FloatArray, FloatArray]:
        rows = (
            slice(None)
            if len(epochs) == self.count
            else (self.size * epochs[:, None] + range(self.size)).ravel()
        )
        sightings = self.sightings.take(rows)
        residual, jacobian = sightings.linearise(np.repeat(points, self.size, axis=0))
        whiteners = whiteners_at(sightings, jacobian) if self.whiteners is None else self.whiteners[rows]
        return self._system(apply(whiteners, residual), whiteners @ jacobian, points, epochs)

    def _planes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each epoch's first anchor, and its planes normal·(x − that) = offset."""
        anchors = self._each(self.sightings.anchor)
        normals, offsets = self.sightings.planes()
        offsets = offsets + apply(normals, (anchors - anchors[:, :1]).reshape(-1, 3))
        return anchors[:, 0], *self._system(offsets, normals, anchors[:, 0], np.arange(self.count))

    def _cost(self, found: Solutions) -> FloatArray:
        behind = self._each(self.sightings.behind(np.repeat(found.estimate, self.size, axis=0))).any(axis=1)
        return np.where(found.solved & ~behind, found.chi2, _HOPELESS)

    def _from_cones(self, coned: BoolArray, *others: Solutions) -> list[Solutions]:
        """The two best solutions of the `coned` epochs, in place of the `others`."""
        rows = self._each(np.arange(len(self.sightings)))[coned]
        starts = starts_on_cones(self.sightings.take(rows.ravel()), self.size)
        many = _Batch(self.sightings.take(np.repeat(rows, STARTS, axis=0).ravel()), self.size, None)
        # Some starts run off to infinity, and fail.
        with np.errstate(over="ignore", invalid="ignore"):
            tried = iterate_stack(many.linearise, starts.reshape(-1, 3))
            cost = many._cost(tried)
            pair = two_best(tried, np.where(cost < _HOPELESS, cost, np.inf), 1.0)
        index = np.maximum(np.cumsum(coned) - 1, 0)
        return [
            other.but(coned, Solutions(*(each[index] for each in vars(found).values())))
            for other, found in zip(others, pair, strict=True)
        ]

    def _from_spheres(
        self, solution: Solutions, lacking: BoolArray
    ) -> tuple[Solutions, FloatArray, BoolArray]:
        """With the `lacking` epochs solved from both sides of their stations' plane, or from their cones.

        Also any mirror solution, and which epochs lie in that plane.
        """
        (origin, offsets, normals), (_, bends, sizes) = self._planes(), self.sightings.loci
        radii = self._each(
            np.sqrt(np.divide(sizes, bends, out=np.zeros_like(sizes), where=bends > 0)).max(axis=1)
        )
        frame, anchors = self.sightings.frame, self._each(self.sightings.anchor) - origin[:, None]
        upward = [1e-4, 1e-2, 1] @ frame.axes(frame.places(origin))
        coned = lacking & self._each(self.sightings.on_cone).any(axis=1)
        guesses = Mirror.of(anchors, radii * (lacking & ~coned)[:, None], normals, offsets, upward)
        first, second = (iterate_stack(self.linearise, origin + guesses.guess(side)) for side in (1, -1))
        if coned.any():
            first, second = self._from_cones(coned, first, second)
            lower = coned & (np.sum(upward * (first.estimate - second.estimate), axis=1) < 0)
            first, second = first.but(lower, second), second.but(lower, first)
        costs = [self._cost(each) for each in (first, second)]
        swapped = costs[1] < costs[0] - _TIE
        best, other = first.but(swapped, second), second.but(swapped, first)
        apart = np.sum(solve_stack(best.root, other.estimate - best.estimate).estimate ** 2, axis=1)
        # With nothing to spare, an unstated error is a mere guess, which must not hide the second solution.
        exact = self._each(self.sightings.measured).sum(axis=(1, 2)) + self.planar <= 3
        distinct = apart > np.where(exact, _TIE**2, _DECISIVE)
        rival = (np.abs(costs[0] - costs[1]) < _DECISIVE) & (np.maximum(*costs) < _HOPELESS) & distinct
        if self.side is not None:
            step = other.estimate - best.estimate
            lean = np.sum(self.side @ frame.axes(frame.places(origin)) * step, axis=1)
            settled = rival & (np.abs(lean) > _CLEAR_SIDE * np.linalg.norm(step, axis=1))
            best, rival = best.but(settled & (lean > 0), other), rival & ~settled
        # In the plane a range has no gradient across it. A step z adds z²/2r, which sets the scale.
        in_plane = ~best.solved & np.isfinite(guesses.foot[:, 0])
        if in_plane.any():
            sigma = np.sqrt(
                np.sum(self._each(self.sightings.covariance[:, 2, 2]) * (radii > 0), axis=1)
                / np.maximum(np.sum(radii > 0, axis=1), 1)
            )
            weight = in_plane / np.sqrt(2 * sigma * guesses.radius + ~in_plane)
            self.held = guesses.normal * weight[:, None], origin + np.nan_to_num(guesses.foot)
            best = best.but(
                in_plane, iterate_stack(self.linearise, np.where(in_plane[:, None], self.held[1], np.nan))
            )
        return solution.but(lacking, best), np.where(rival[:, None], other.estimate, np.nan), in_plane

    def solve(self) -> Crossings:
        sightings, (origin, offsets, normals) = self.sightings, self._planes()
        start = origin + solve_stack(normals, offsets).estimate
        ordered = np.sort(self._each(sightings.sensor), axis=1)
        stations = 1 + np.count_nonzero(np.diff(ordered, axis=1), axis=1)
        ranged = self._each(sightings.ranged | sightings.has_height).any(axis=1)
        start[(stations < 2) & ~ranged] = np.nan
        solution = iterate_stack(self.linearise, start)
        mirror: FloatArray = np.full_like(start, np.nan)
        in_plane = np.zeros(self.count, dtype=bool)
        coned = self._each(sightings.on_cone).any(axis=1) & (stations > 1)
        if (lacking := np.isnan(start[:, 0]) & (ranged | coned)).any():
            solution, mirror, in_plane = self._from_spheres(solution, lacking)
            start[lacking] = solution.estimate[lacking]
        nearest = np.repeat(np.where(solution.solved[:, None], solution.estimate, start), self.size, axis=0)
        offsets = self._each(nearest - sightings.anchor)
        distances = np.maximum(np.sqrt(np.einsum("mki,mki->mk", offsets, offsets)), 1e-9)
        spread = np.sqrt(np.maximum(np.einsum("mij,mij->m", solution.root, solution.root) - self.planar, 0))

        failure = np.where(solution.solved, Failure.NONE, Failure.NOT_CONVERGED)
        failure[self._each(sightings.behind(nearest)).any(axis=1)] = Failure.BEHIND
        parallel = np.isnan(start[:, 0]) | (~ranged & (spread > _PARALLEL * distances.max(axis=1)))
        if failure.any():
            noise = np.sqrt(
                self._each(sightings.covariance[:, [0, 1], [0, 1]] * sightings.angular[:, :2]).max(axis=2)
            )
            within_noise = _widest_angle(self._each(sightings.pointing)) < 3 * np.linalg.norm(noise, axis=1)
            parallel |= (failure > 0) & ~ranged & within_noise
        failure[parallel] = np.where(stations[parallel] < 2, Failure.ONE_STATION, Failure.PARALLEL)
        failure[(failure == Failure.PARALLEL) & (self._each(sightings.measured[:, 0]).sum(axis=1) < 2)] = (
            Failure.TOO_FEW_DIRECTIONS
        )

        blank = np.where(failure == Failure.NONE, 1.0, np.nan)
        point, root = solution.estimate * blank[:, None], solution.root * blank[:, None, None]
        dof = self._each(sightings.measured).sum(axis=(1, 2)) - 3 + self.planar + in_plane
        angle = _widest_angle(offsets / distances[:, :, None]) * np.where(stations > 1, blank, np.nan)
        doubtful = (failure == Failure.NONE) & (ranged | (spread > 0.03 * distances.min(axis=1)))
        nonlinear = self._nonlinear(point, root, np.flatnonzero(doubtful)) | in_plane
        chi2 = np.where(dof > 0, solution.chi2, 0.0) * blank
        return Crossings(
            point, root, chi2, dof, stations, angle, self.planar, nonlinear, failure, mirror * blank[:, None]
        )

    def _nonlinear(self, point: FloatArray, root: FloatArray, epochs: IntArray) -> BoolArray:
        """Whether the measurements bend within each ellipsoid, tried at both ends of its longest axis."""
        found = np.zeros(self.count, dtype=bool)
        if not len(epochs):
            return found
        residual, design = self.linearise(point[epochs], epochs)
        own = root[epochs]
        if self.planar.any():
            up = design[:, -1:]
            own = own - transposed(up) @ (up @ own)
        values, vectors = np.linalg.eigh(own @ transposed(own))
        for sigmas in (-2, 2):
            step = sigmas * np.sqrt(values[:, 2:]) * vectors[:, :, 2]
            bend = self.linearise(point[epochs] + step, epochs)[0] - residual + apply(design, step)
            found[epochs] |= np.linalg.norm(bend[:, : self.size * len(self.channels)], axis=1) > _NONLINEAR
        return found


def _widest_angle(directions: FloatArray) -> FloatArray:
    """The angle, up to 90°, between the two lines of each epoch that cross best."""
    cosine = np.ones(len(directions))
    for one, other in combinations(range(directions.shape[1]), 2):
        cosine = np.minimum(cosine, np.abs(np.einsum("mi,mi->m", directions[:, one], directions[:, other])))
    return np.arccos(cosine)

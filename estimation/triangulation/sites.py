"""The likeliest errors of the stations' sites over all epochs, and how the epochs fit without them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular

from estimation.arrays import BoolArray, FloatArray, IntArray, apply, transposed
from estimation.least_squares import triangular_factor
from estimation.sightings import Sightings
from estimation.triangulation.crossing import Crossings, Failure, cross
from estimation.triangulation.fit import Triangulation, triangulate
from estimation.triangulation.misfit import offsets_p_value
from estimation.triangulation.noise import estimate_noise
from estimation.triangulation.screening import typical_scatter
from estimation.whitening import inverse_roots

_EPOCHS_AT_ONCE = 2000
_STEPS, _HALVINGS, _NOISE_ROUNDS = 20, 6, 8
# A gain in χ² that no test would notice.
_SETTLED = 0.1
_WILD = 1e-6
# In metres: small beside any distance to a target, and large beside the rounding of a place on the Earth.
_NUDGE = 0.01


@dataclass(frozen=True)
class Resited:
    """The sightings `rows`, in order of epoch, `solved` again from the likeliest sites.

    `dof` is each epoch's, less its share in finding those sites. `p_value` tests them against their errors.
    """

    rows: IntArray
    solved: Triangulation
    dof: FloatArray
    p_value: float


def without_site_offsets(
    sightings: Sightings,
    epoch: IntArray,
    solved: Triangulation,
    independent: float = 1.0,
    pulse: Callable[[], None] = lambda: None,
) -> Resited | None:
    """None if no sighting in use has a site error.

    `independent` is the share of the epochs that count as independent. `pulse` is called between steps.
    """
    rows = np.argsort(epoch, kind="stable")
    rows = rows[(~solved.rejected & (solved.failure[epoch] == Failure.NONE))[rows]]
    if not sightings.site_root[rows].any():
        return None
    used, epoch, count = sightings.take(rows), epoch[rows], len(solved.failure)
    sited = np.unique(used.sensor[used.site_root.any(axis=(1, 2))])
    offsets: FloatArray = np.zeros(2 * len(sited))
    survey = _Survey(used, epoch, count, sited, independent, pulse)
    for _ in range(_NOISE_ROUNDS):
        # An error that is estimated takes in the offsets at first, so the two are found in turn.
        noise = estimate_noise(survey.moved(offsets), epoch, count)
        weighed = replace(survey, sightings=replace(used, covariance=noise.sightings.blunted().covariance))
        before, (offsets, upper, absorbed) = offsets, weighed.fit(offsets)
        if not used.unstated.any() or np.sum((upper @ (offsets - before)) ** 2) < 1:
            break
    again = triangulate(survey.moved(offsets), epoch, time=np.zeros(count), reject_outliers=False)
    # An error with no freedom behind it was never estimated, and its rows say nothing of the sites.
    error_dof = np.min(noise.dof, where=noise.dof > 1e-3, initial=np.inf) - absorbed.sum()
    p_value = offsets_p_value(offsets, np.linalg.inv(upper), float(error_dof))
    return Resited(rows, again, again.dof - absorbed, p_value)


@dataclass(frozen=True)
class _Survey:
    """Sightings in order of epoch. Each `sited` sensor has two offsets, with a standard normal prior."""

    sightings: Sightings
    epoch: IntArray
    count: int
    sited: IntArray
    independent: float
    pulse: Callable[[], None]

    def moved(self, offsets: FloatArray) -> Sightings:
        """The sightings as made from sites that are known to lie at these offsets."""
        return _shifted(self.sightings, self._shifts(offsets, slice(None)))

    def _shifts(self, offsets: FloatArray, rows: IntArray | slice) -> FloatArray:
        sensor = self.sightings.sensor[rows]
        by_sensor = np.zeros((max(sensor.max(), self.sited[-1]) + 1, 2))
        by_sensor[self.sited] = offsets.reshape(-1, 2)
        return apply(self.sightings.site_root[rows], by_sensor[sensor])

    def _crossed(self, offsets: FloatArray) -> tuple[Sightings, Crossings]:
        self.pulse()
        moved = self.moved(offsets)
        return moved, cross(moved, np.arange(len(moved)), self.epoch, self.count)

    def fit(self, offsets: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Gauss–Newton from `offsets`: their estimate, the triangular root of their information, and the
        degrees of freedom that they take from each epoch."""
        moved, crossings = self._crossed(offsets)
        for number in range(_STEPS + 1):
            sound, size = _sound(crossings), len(offsets)
            parts = [self._reduced(offsets, moved, crossings, rows) for rows in self._batches(sound)]
            prior = np.column_stack([np.eye(size), -offsets])
            factor = triangular_factor(np.concatenate([prior, *map(triangular_factor, parts)]))
            upper, pull = factor[:size, :size], factor[:size, size]
            if pull @ pull < _SETTLED or number == _STEPS:
                break
            step = solve_triangular(upper, pull)
            for trial in offsets + np.outer(0.5 ** np.arange(_HALVINGS), step):
                tried = self._crossed(trial)
                both = sound & tried[1].solved
                gain = self.independent * np.sum((crossings.chi2 - tried[1].chi2)[both])
                if 2 * both.sum() > sound.sum() and gain > trial @ trial - offsets @ offsets:
                    offsets, (moved, crossings) = trial, tried
                    break
            else:
                break
        absorbed, root = np.zeros(self.count), np.linalg.inv(upper)
        for rows, part in zip(self._batches(sound), parts, strict=True):
            np.add.at(absorbed, np.repeat(self.epoch[rows], 3), np.sum((part[:, :size] @ root) ** 2, axis=1))
        return offsets, upper, absorbed

    def _batches(self, chosen: BoolArray) -> list[IntArray]:
        """The rows of the chosen epochs, a few whole epochs at a time."""
        rows = np.flatnonzero(chosen[self.epoch])
        firsts = np.searchsorted(self.epoch[rows], np.flatnonzero(chosen)[::_EPOCHS_AT_ONCE])
        return [rows[start:stop] for start, stop in pairwise([*firsts, len(rows)])]

    def _reduced(
        self, offsets: FloatArray, moved: Sightings, crossings: Crossings, rows: IntArray
    ) -> FloatArray:
        """The whitened design of the offsets beside the residuals, less what moving each point absorbs."""
        own, epoch = moved.take(rows), self.epoch[rows]
        residual, jacobian = own.compare(crossings.point[epoch])
        whiteners = inverse_roots(own.covariance)
        gains, given = whiteners @ jacobian, self.sightings.take(rows)
        shift = (
            whiteners @ _site_jacobians(given, self._shifts(offsets, rows), crossings.point[epoch])
            if given.frame.curvature
            else -gains @ given.site_root
        )
        at_site = own.sensor[:, None] == self.sited
        design = (shift[:, :, None, :] * at_site[:, None, :, None]).reshape(len(rows), 3, -1)
        system = np.concatenate([design, apply(whiteners, residual)[:, :, None]], axis=2)
        influence, opens = gains @ crossings.root[epoch], np.diff(epoch, prepend=-1) > 0
        taken = np.add.reduceat(transposed(influence) @ system, np.flatnonzero(opens))
        system -= influence @ taken[np.cumsum(opens) - 1]
        return np.sqrt(self.independent) * system.reshape(3 * len(rows), -1)


def _shifted(given: Sightings, shifts: FloatArray) -> Sightings:
    """With each row's site moved by these Cartesian `shifts`, and exact."""
    anchor: FloatArray = given.anchor + shifts
    basis, frame = given.basis, given.frame
    if frame.curvature:
        # A station keeps its height, and measures from the north and vertical of where it really is.
        old, new = frame.places(given.anchor), frame.places(anchor)
        new[:, 2] = old[:, 2]
        anchor, basis = frame.cartesian(new), basis @ transposed(frame.axes(old)) @ frame.axes(new)
    return replace(given, anchor=anchor, basis=basis, site_root=np.zeros_like(given.site_root))


def _site_jacobians(given: Sightings, shifts: FloatArray, points: FloatArray) -> FloatArray:
    """How predictions change with each offset, by differences, since a station's axes turn as it moves."""
    columns = []
    for root in np.moveaxis(given.site_root, 2, 0):
        length = np.linalg.norm(root, axis=1, keepdims=True)
        nudge = _NUDGE * root / np.where(length > 0, length, 1)
        back, forth = (_shifted(given, shifts + sign * nudge).compare(points)[0] for sign in (-1, 1))
        columns.append((back - forth) * length / (2 * _NUDGE))
    return np.stack(columns, axis=2)


def _sound(crossings: Crossings) -> BoolArray:
    """The epochs that have a measurement to spare, without wild ones, which would drag the sites."""
    scatter = typical_scatter(crossings)
    scale = max(float(np.median(scatter)), 1.0) if len(scatter) else 1.0
    return crossings.solved & (crossings.p_values(scale) >= _WILD)

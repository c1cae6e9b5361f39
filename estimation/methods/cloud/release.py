"""A cloud released at one instant, as a subspace of the general state, and the search for that instant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import FloatArray, apply, transposed
from estimation.methods.cloud.reference import Reference
from estimation.methods.cloud.symmetric import congruence, side_by_side

# A known place makes each minimum so narrow that the grid says little of its depth.
_RIVALS, _RIVALS_WITH_A_PLACE, _ZOOM_POINTS = 4, 24, 17


@dataclass(frozen=True)
class Releases:
    """Releases before the `first` epoch, perhaps from a known `place`.

    A `factor` is the general problem, compressed, so trying an instant costs the same however many epochs
    there are.
    """

    reference: Reference
    place: FloatArray | None
    first: float
    span: float

    def subspaces(self, time: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each instant, the general state as offset + basis @ (the centroid's states, the packed Φ_w)."""
        size = self.reference.size
        states, transitions = self.reference.flow(time)
        onward = np.linalg.inv(transitions)
        by_velocity = onward[:, :, size:]
        free = np.broadcast_to(np.eye(2 * size), onward.shape) if self.place is None else by_velocity
        basis = side_by_side(free, congruence(by_velocity))
        offset = np.zeros(basis.shape[:2])
        if self.place is not None:
            offset[:, : 2 * size] = apply(onward[:, :, :size], self.place - states[:, :size])
        return offset, basis

    @cached_property
    def grid(self) -> FloatArray:
        position = self.reference.state[: self.reference.size]
        return self.first - self.reference.dynamics.lookbacks(position, self.span)[::-1]

    @cached_property
    def _on_grid(self) -> tuple[FloatArray, FloatArray]:
        return self.subspaces(self.grid)

    def misfits(self, factor: FloatArray, time: FloatArray | None = None) -> FloatArray:
        """The sum of squared residuals for each instant, or for the grid, less that of the general model."""
        offset, basis = self._on_grid if time is None else self.subspaces(time)
        matrix = factor[:-1, :-1] @ basis
        left = factor[:-1, -1] - offset @ factor[:-1, :-1].T
        spanned = np.linalg.qr(matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300))[0]
        return np.sum((left - apply(spanned, apply(transposed(spanned), left))) ** 2, axis=1)

    def minima(self, factor: FloatArray, zooms: int = 11) -> FloatArray:
        """The best few local minima, best first.

        The thesis's start can fall inside the data, so a grid is used.
        """
        misfit = self.misfits(factor)
        beside = np.pad(misfit, 1, constant_values=np.inf)
        dips = np.flatnonzero((misfit <= beside[:-2]) & (misfit <= beside[2:]))
        best = dips[np.argsort(misfit[dips])[: _RIVALS if self.place is None else _RIVALS_WITH_A_PLACE]]
        times = np.tile(self.grid, (len(best), 1))
        rows = np.arange(len(best))
        for _ in range(zooms):
            low = times[rows, np.maximum(best - 1, 0)]
            high = times[rows, np.minimum(best + 1, times.shape[1] - 1)]
            times = np.linspace(low, high, _ZOOM_POINTS, axis=1)
            misfit = self.misfits(factor, times.ravel()).reshape(times.shape)
            best = np.argmin(misfit, axis=1)
        return times[rows, best][np.argsort(misfit[rows, best])]

    def interval(self, factor: FloatArray, minima: FloatArray, allowance: float) -> tuple[float, float]:
        """The first and last instants whose misfit is within `allowance` of the least.

        −∞ if none is too early.
        """
        offsets = self.span * np.geomspace(1e-11, 1e2, 130)
        near = np.concatenate([minima, minima[0] - offsets, minima[0] + offsets])
        near = near[(near >= self.grid[0]) & (near <= self.first)]
        time = np.append(near, self.grid)
        misfit = np.append(self.misfits(factor, near), self.misfits(factor))
        order = np.argsort(time)
        # Its root is almost linear in time, so it can be interpolated.
        time = time[order]
        height = np.sqrt(np.maximum(misfit - misfit[0], 0))[order] - np.sqrt(allowance)
        first, last = np.flatnonzero(height <= 0)[[0, -1]]

        def crossing(inner: int, outer: int) -> float:
            return float(np.interp(0, height[[inner, outer]], time[[inner, outer]]))

        low = crossing(first, first - 1) if first else -np.inf
        high = crossing(last, last + 1) if last < len(time) - 1 else self.first
        return low, high

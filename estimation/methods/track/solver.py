"""The maximum-likelihood line through a chosen set of observations."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from estimation.core.arrays import BoolArray, FloatArray, apply, transposed
from estimation.core.errors import EstimationError
from estimation.core.fitting.lack_of_fit import scaled_time, standardised_offsets_p_value
from estimation.core.fitting.least_squares import (
    Solution,
    iterated_least_squares,
    solve_whitened,
    triangular_factor,
)
from estimation.core.fitting.pooling import weighting_loss
from estimation.core.measurements.fixes import Fixes
from estimation.core.uncertainty import LEAST_DOF, Share, Uncertainty
from estimation.core.whitening import inverse_roots
from estimation.methods.track.noise import NoiseGroup, noise_groups

_VARIANCE_ROUNDS = 50
_VARIANCE_TOLERANCE = 1e-3
# Scatter under this fraction of the track's length is rounding in the file, not measurement error.
_RELATIVE_FLOOR = 1e-6
_ABSOLUTE_FLOOR = 1e-8
_NEGLIGIBLE_BEND = 0.02


class LineModel:
    """Observation i sees the target at α + βτᵢ + Lₛuₛ, with τ the time scaled to [−1, 1].

    LₛLₛᵀ is the common position error of sensor s, and uₛ has a standard normal prior. That gives the same
    estimate as the dense covariance δᵢⱼVᵢ + E, in O(n). The parameters are (α, β, u…).
    """

    def __init__(self, fixes: Fixes, site_roots: dict[int, FloatArray]) -> None:
        self.fixes, self.site_roots = fixes, site_roots
        self.centre, self.half_span = scaled_time(fixes.time)
        self.tau = (fixes.time - self.centre) / self.half_span
        self.size = 4 + 2 * len(site_roots)
        self.design = np.zeros((len(fixes), 2, self.size))
        for axis in range(2):
            self.design[:, axis, axis], self.design[:, axis, 2 + axis] = 1, self.tau
        for slot, (sensor, root) in enumerate(site_roots.items()):
            self.design[fixes.sensor == sensor, :, 4 + 2 * slot : 6 + 2 * slot] = root
        self.groups: list[NoiseGroup] = noise_groups(fixes)

    def predict(self, parameters: FloatArray) -> FloatArray:
        return (self.design.reshape(-1, self.size) @ parameters).reshape(-1, 2)

    @cached_property
    def median_line(self) -> FloatArray:
        """Parameters that wild rows barely move: the median slope between rows half the track apart."""
        order = np.argsort(self.tau, kind="stable")
        tau, points = self.tau[order], self.fixes.points[order]
        lags = range(1, len(tau)) if len(tau) <= 12 else [len(tau) // 2]
        spans = np.concatenate([tau[lag:] - tau[:-lag] for lag in lags])
        moves = np.concatenate([points[lag:] - points[:-lag] for lag in lags])
        slope = np.median(moves[spans > 0] / spans[spans > 0, None], axis=0)
        offset = np.median(points - tau[:, None] * slope, axis=0)
        return np.concatenate([offset, slope, np.zeros(self.size - 4)])

    def variances(self, group: NoiseGroup, distance: float) -> FloatArray:
        """The variances, on a group's own axes, of an error of `distance` metres each way."""
        if not group.polar:
            return np.full(2, distance**2)
        reach = max(float(np.median(self.fixes.ground_range[group.rows])), distance)
        return np.array([distance, distance / reach]) ** 2

    @cached_property
    def least_error(self) -> float:
        length = 2 * np.linalg.norm(self.median_line[2:4])
        rounding = 1e-13 * np.abs(self.median_line[:2]).max()
        return float(max(_RELATIVE_FLOOR * length, rounding, _ABSOLUTE_FLOOR))


@dataclass(frozen=True)
class Linearised:
    """Every row, kept or not, at one set of parameters. All but `residual` are whitened."""

    residual: FloatArray
    whitened: FloatArray
    gains: FloatArray
    design: FloatArray
    parameters: FloatArray

    def system(self, kept: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The residual and design of the kept rows, followed by the priors' rows."""
        size = len(self.parameters)
        rows = slice(None) if kept.all() else kept
        return (
            np.concatenate([self.whitened[rows].ravel(), -self.parameters[4:]]),
            np.concatenate([self.design[rows].reshape(-1, size), np.eye(size)[4:]]),
        )


def linearise(model: LineModel, fixes: Fixes, whiteners: FloatArray, parameters: FloatArray) -> Linearised:
    residual, jacobians = fixes.compare(model.predict(parameters))
    gains = whiteners if jacobians is None else whiteners @ jacobians
    return Linearised(residual, apply(whiteners, residual), gains, gains @ model.design, parameters)


@dataclass(frozen=True)
class LineFit:
    """A line fitted to the `kept` rows, and how every row stands to it."""

    model: LineModel
    kept: BoolArray
    solution: Solution
    rows: Linearised

    @cached_property
    def _influence(self) -> FloatArray:
        return (self.rows.design.reshape(-1, self.model.size) @ self.solution.root).reshape(
            len(self.kept), 2, -1
        )

    @cached_property
    def _leverage(self) -> FloatArray:
        """The 2×2 diagonal blocks of the hat matrix."""
        return self._influence @ transposed(self._influence)

    @cached_property
    def redundancy(self) -> FloatArray:
        """Each measurement's share of the degrees of freedom."""
        return (1 - np.diagonal(self._leverage, axis1=1, axis2=2)) * self.kept[:, None]

    @cached_property
    def squared_distances(self) -> FloatArray:
        """Each row's squared Mahalanobis distance from the fit made without it: χ²₂ for a sound row."""
        sign = np.where(self.kept, -1.0, 1.0)
        # The small excess keeps a row that alone fixes the line from dividing zero by zero.
        first = 1 + 1e-9 + sign * self._leverage[:, 0, 0]
        second = 1 + 1e-9 + sign * self._leverage[:, 1, 1]
        cross = sign * self._leverage[:, 0, 1]
        x, y = self.rows.whitened.T
        squared = second * x**2 - 2 * cross * x * y + first * y**2
        return np.maximum(squared, 0) / np.maximum(first * second - cross**2, 1e-18)

    @cached_property
    def _stated(self) -> BoolArray:
        stated = np.repeat(self.kept[:, None], 2, axis=1)
        for group in self.model.groups:
            stated &= ~group.channels
        return stated

    @property
    def no_scatter(self) -> bool:
        """Whether an estimated variance is at its floor, which leaves the whitened residuals short."""
        return any(
            np.sum(self.rows.whitened[channels] ** 2) < 0.6 * self.redundancy[channels].sum() - 1e-6
            for channels in (group.channels & self.kept[:, None] for group in self.model.groups)
        )

    @cached_property
    def _arcs(self) -> tuple[BoolArray, FloatArray]:
        """The polar rows, and vectors c such that a standard normal error z adds (c·z)² sigmas to each range.

        An error d across the line of sight lengthens a range by d²/2R, which the linear model leaves out.
        """
        fixes, rows = self.model.fixes, self.kept & self.model.fixes.polar
        offset = self.model.predict(self.rows.parameters)[rows] - fixes.site[rows]
        ground = np.maximum(np.hypot(offset[:, 0], offset[:, 1]), 1e-6)
        across = (offset[:, ::-1] * [1, -1] / ground[:, None])[:, None, :] @ self.model.design[rows]
        weight = np.linalg.norm(self.rows.gains[rows, 0], axis=1) / (2 * ground)
        return rows, across[:, 0] @ self.solution.root * np.sqrt(weight)[:, None]

    @cached_property
    def bend(self) -> float:
        """The mean squared size of that term over all rows, in sigmas.

        It grows with sharp ranges and wide beams.
        """
        return (
            3 * float(np.sum(np.sum(self._arcs[1] ** 2, axis=1) ** 2))
            if self.model.fixes.polar.any()
            else 0.0
        )

    def _second_order(self) -> FloatArray:
        """A root of the second moment of what that term does to the fit, in units of `solution.root`."""
        rows, arcs = self._arcs
        forms = np.einsum("nk,ni,nj->kij", self._influence[rows, 0], arcs, arcs, optimize=True)
        moments = np.column_stack(
            [np.trace(forms, axis1=1, axis2=2), np.sqrt(2) * forms.reshape(len(forms), -1)]
        )
        return triangular_factor(moments.T).T

    def size_test(self) -> tuple[float, int, float]:
        """χ², its degrees of freedom and its p-value, over the errors that were stated."""
        if not self.model.groups:
            return self.solution.chi2, self.solution.dof, self.solution.p_value
        spent = sum(self.redundancy[group.channels].sum() for group in self.model.groups)
        dof = self.solution.dof - spent
        if dof < 0.5 or not self._stated.any():
            return np.nan, self.solution.dof, np.nan
        chi2 = float(np.sum(self.rows.whitened[self._stated] ** 2) + np.sum(self.rows.parameters[4:] ** 2))
        return chi2, round(dof), float(chdtrc(round(dof), chi2))

    def sites_p_value(self) -> float:
        """Whether the sensors' offsets lie within their stated errors. Among many rows, χ² hardly notices."""
        if not self.model.site_roots:
            return np.nan
        in_use = (group for group in self.model.groups if self.kept[group.rows].any())
        dof = min((group.dof(self.redundancy) for group in in_use), default=np.inf)
        return standardised_offsets_p_value(self.solution.estimate[4:], self.solution.root[4:], dof)

    def uncertainty(self) -> Uncertainty:
        """The uncertainty of all parameters, shared out among stated and estimated errors."""
        root = self.solution.root
        curved = (Share(root @ self._second_order()),) if self.bend > _NEGLIGIBLE_BEND else ()
        if not self.model.groups:
            return Uncertainty((Share(root), *curved))

        def root_from(influence: FloatArray) -> FloatArray:
            return root @ triangular_factor(influence).T

        stated = np.concatenate([self._influence[self._stated], root[4:]])
        shares = [Share(root_from(stated))] if len(stated) else []
        widening = np.sqrt(self._weighting_loss())
        for group in self.model.groups:
            channels, dof = group.channels & self.kept[:, None], group.dof(self.redundancy)
            if channels.any():
                scale, dof = (widening, dof) if dof >= LEAST_DOF else (np.nan, 1.0)
                shares.append(Share(scale * root_from(self._influence[channels]), dof, group.free_shape))
        return Uncertainty((*shares, *curved))

    def _weighting_loss(self) -> float:
        leverage = (1 - self.redundancy[self.kept]).sum(axis=1)
        factor = 1.0
        for group in self.model.groups:
            share = leverage[group.rows[self.kept]].sum() / leverage.sum()
            factor += weighting_loss(share, group.dof(self.redundancy), group.free_shape)
        return factor


def fit_line(model: LineModel, kept: BoolArray, least_error: float = 0.0) -> LineFit:
    """Fit the kept rows, estimating unstated errors in turn with the line. Those stay above `least_error`."""
    covariances, floors = model.fixes.covariance, []
    if model.groups:
        covariances = covariances.copy()
        least_error = max(least_error, model.least_error)
        misses = np.linalg.norm(model.fixes.points - model.predict(model.median_line), axis=1)
        for group in model.groups:
            typical = max(float(np.mean(misses[kept])), least_error)
            group.assign(covariances, np.diag(model.variances(group, typical)))
            floors.append(model.variances(group, least_error))
    fit = _fit_with_errors(model, kept, covariances, _start(model, kept, covariances))
    if fit.bend > _NEGLIGIBLE_BEND:
        with contextlib.suppress(EstimationError):
            mirrored = _fit_with_errors(model, kept, covariances, _mirrored(fit))
            fit = mirrored if mirrored.solution.chi2 < fit.solution.chi2 - 1e-6 else fit
    for _ in range(_VARIANCE_ROUNDS if model.groups else 0):
        previous = covariances.copy()
        for group, floor in zip(model.groups, floors, strict=True):
            if fit.redundancy[group.channels].sum() > 1e-6:
                residual = fit.rows.residual * kept[:, None]
                group.assign(covariances, group.estimate(residual, fit.redundancy, floor))
        if np.allclose(covariances, previous, rtol=_VARIANCE_TOLERANCE, atol=0):
            break
        fit = _fit_with_errors(model, kept, covariances, fit.solution.estimate)
    return fit


def _mirrored(fit: LineFit) -> FloatArray:
    """The same track crossing the line of sight the other way, which ranges alone cannot tell from it."""
    parameters, fixes = fit.solution.estimate.copy(), fit.model.fixes
    sight = parameters[:2] - fixes.site[fixes.polar].mean(axis=0)
    parameters[2:4] = 2 * sight * (sight @ parameters[2:4]) / max(sight @ sight, 1e-12) - parameters[2:4]
    return parameters


def _start(model: LineModel, kept: BoolArray, covariances: FloatArray) -> FloatArray:
    """A kept position, so that large coordinates cost no digits; for polar rows, the linear fit."""
    fixes = model.fixes
    start = np.concatenate([fixes.points[np.argmax(kept)], np.zeros(model.size - 2)])
    if not fixes.polar.any():
        return start
    linear = Fixes(fixes.time, fixes.value, covariances, fixes.sensor, fixes.site, fixes.rise)
    linear = linear.as_positions(fixes.polar)
    # Rounder errors keep a range that is far sharper than its azimuth from steering the start.
    spread = np.trace(linear.covariance, axis1=1, axis2=2)[:, None, None] * np.eye(2)
    residual, design = linearise(
        model, linear, inverse_roots(linear.covariance + spread / 100), start
    ).system(kept)
    return start + solve_whitened(design, residual).estimate


def _fit_with_errors(
    model: LineModel, kept: BoolArray, covariances: FloatArray, start: FloatArray
) -> LineFit:
    fixes, whiteners = model.fixes, inverse_roots(covariances)
    if fixes.polar.any():
        solution = iterated_least_squares(lambda p: linearise(model, fixes, whiteners, p).system(kept), start)
        return LineFit(model, kept, solution, linearise(model, fixes, whiteners, solution.estimate))
    first = linearise(model, fixes, whiteners, start)
    residual, design = first.system(kept)
    step = solve_whitened(design, residual)
    estimate = start + step.estimate
    residual = first.residual - model.predict(step.estimate)
    rows = Linearised(residual, apply(whiteners, residual), whiteners, first.design, estimate)
    return LineFit(model, kept, Solution(estimate, step.root, step.chi2, step.dof), rows)

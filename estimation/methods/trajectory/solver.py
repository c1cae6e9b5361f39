"""The maximum-likelihood polynomial of given degrees, through a chosen set of rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from estimation.core.arrays import BoolArray, FloatArray, apply
from estimation.core.fitting.least_squares import (
    Solution,
    iterated_least_squares,
    solve_whitened,
    triangular_factor,
)
from estimation.core.fitting.pooling import weighting_loss
from estimation.core.uncertainty import LEAST_DOF, Share, Uncertainty
from estimation.core.whitening import inverse_roots
from estimation.methods.trajectory.problem import Degrees, Problem

_VARIANCE_ROUNDS = 30
_VARIANCE_TOLERANCE = 3e-3
# Weights need a floor that rounding cannot reach. The covariance still comes from the actual scatter.
_RELATIVE_FLOOR = 1e-7
_ANGLE_FLOOR = 1e-8
_PROBES = 8
# The share of the variance that second-order terms may add before the ellipses suffer.
_NOTICEABLE_BEND = 0.08


@dataclass(frozen=True)
class CurveFit:
    """A fit to the `kept` rows, with every row's whitened residual and Jacobian.

    `variances` (n, 3) stand in for those that are not stated, and stay above `floors`.
    """

    problem: Problem
    degrees: Degrees
    kept: BoolArray
    solution: Solution
    residual: FloatArray
    whiteners: FloatArray
    design: FloatArray
    variances: FloatArray
    floors: FloatArray

    @property
    def parameters(self) -> FloatArray:
        return self.solution.estimate

    @cached_property
    def whitened(self) -> FloatArray:
        return apply(self.whiteners, self.residual)

    @cached_property
    def used(self) -> BoolArray:
        return self.problem.sightings.measured & self.kept[:, None]

    @cached_property
    def influence(self) -> FloatArray:
        """The rows of the orthogonal factor, whose squares sum to the leverages."""
        return (self.design.reshape(-1, len(self.parameters)) @ self.solution.root).reshape(self.design.shape)

    @cached_property
    def leverage(self) -> FloatArray:
        return np.einsum("ncp,ncp->nc", self.influence, self.influence)

    def scatter(self, group: BoolArray) -> tuple[BoolArray, FloatArray, FloatArray]:
        """A group's unstated channels in use, their whitened covariance, and each one's degrees of
        freedom."""
        channels = self.used & self.problem.sightings.unstated & group[:, None]
        dof, errors = np.sum((1 - self.leverage) * channels, axis=0), (self.whitened * channels)[group]
        root = np.sqrt(np.maximum(dof, 1e-9))
        return channels, errors.T @ errors / np.outer(root, root), dof

    def size_test(self) -> tuple[float, int, float]:
        """χ², its degrees of freedom and its p-value, over the errors that were stated."""
        unstated = self.used & self.problem.sightings.unstated
        dof = round(self.solution.dof - np.sum(1 - self.leverage[unstated]))
        if unstated.any() and (dof < 1 or (unstated == self.used).all()):
            return np.nan, self.solution.dof, np.nan
        chi2 = max(self.solution.chi2 - float(np.sum(self.whitened[unstated] ** 2)), 0.0)
        return chi2, dof, float(chdtrc(dof, chi2)) if dof > 0 else np.nan

    def uncertainty(self, least: float = 0.0) -> Uncertainty:
        """The parameters' uncertainty, allowing for correlation between channels whose errors are estimated.

        `least` is a floor on the whitened variances, for tests that must not take rounding for evidence.
        """
        root = self.solution.root
        if not self.problem.groups:
            return Uncertainty((Share(root),))
        stated = self.influence[self.used & ~self.problem.sightings.unstated]
        stated = np.concatenate([stated, root[self.problem.priors(self.degrees)]])
        known = [Share(root @ triangular_factor(stated).T)] if len(stated) else []
        estimated, loss, doubt = [], 1.0, 0.0
        for group in self.problem.groups:
            channels, scatter, dofs = self.scatter(group)
            if not channels.any():
                continue
            dof = float(dofs[channels.any(axis=0)].min())
            free_shape = bool(dof >= 3 and channels.any(axis=0).sum() > 1)
            values, vectors = np.linalg.eigh(scatter if free_shape else np.diag(np.diag(scatter)))
            coloured = (vectors * np.sqrt(np.maximum(values, least))).T @ (
                self.influence * channels[:, :, None]
            )[group]
            spread = root @ triangular_factor(coloured.reshape(-1, len(root))).T
            estimated.append(
                Share(spread, dof, free_shape) if dof >= LEAST_DOF else Share(spread * np.nan, 0.0)
            )
            weight = self.leverage[self.used & group[:, None]].sum() / self.leverage[self.used].sum()
            loss, doubt = loss + weighting_loss(weight, dof), doubt + weight**2 / max(dof, LEAST_DOF)
        # Satterthwaite: several groups' variances together are better known than each one alone.
        together = min(1 / doubt, sum(share.dof for share in estimated)) if doubt else 0.0
        widened = (
            Share(each.root * np.sqrt(loss), each.dof and max(each.dof, together), each.free_shape)
            for each in estimated
        )
        return Uncertainty((*known, *widened))

    @property
    def no_scatter(self) -> bool:
        """Whether an error to be estimated came out as nothing but rounding."""
        found = [self.scatter(group) for group in self.problem.groups]
        return any(((np.diag(scatter) < 0.25) & (dof > 0.5)).any() for _, scatter, dof in found)

    @property
    def nonlinear(self) -> bool:
        """Whether the measurements bend noticeably within the fit's own uncertainty, by a few fixed
        probes."""
        if self.problem.sightings.direct.all() and not len(self.problem.clocked):
            return False
        bends = []
        for step in (
            np.random.default_rng(0).normal(size=(_PROBES, len(self.parameters))) @ self.solution.root.T
        ):
            moved = apply(self.whiteners, self.problem.linearise(self.degrees, self.parameters + step)[0])
            bends.append(np.sum((moved - self.whitened + self.design @ step)[self.used] ** 2))
        return bool(np.mean(bends) > _NOTICEABLE_BEND * len(self.parameters))

    def refit(
        self, degrees: Degrees | None = None, kept: BoolArray | None = None, *, linear: bool = False
    ) -> "CurveFit":
        """Fit other degrees or rows, from here. `linear` takes one step, which is enough for a test."""
        degrees = degrees or self.degrees
        start = self.problem.resized(self.parameters, self.degrees, degrees)
        rows = self.kept if kept is None else kept
        return _estimate(self.problem, degrees, rows, start, self.variances, self.floors, linear)


def fit_curve(problem: Problem, degrees: Degrees, start: FloatArray, *, crude: bool = False) -> CurveFit:
    """Fit all rows. `crude` leaves unstated errors at a fixed guess, so that rival fits can be compared."""
    sightings, points = problem.sightings, problem.points(degrees, start)
    # Medians, because a wild row must not raise the floor.
    spread = np.median(np.abs(sightings.anchor - np.median(sightings.anchor, axis=0)), axis=0).max()
    size = max(
        spread, np.median(sightings.value[:, 2]), 1e-5 * np.median(np.abs(sightings.anchor), axis=0).max()
    )
    floors = np.where(sightings.angular, _ANGLE_FLOOR, _RELATIVE_FLOOR * (size or 1.0)) ** 2
    everything = np.ones(len(sightings), dtype=bool)
    if crude:
        return _solve(problem, degrees, everything, start, floors * 1e10, floors, None)
    variances, missed = floors.copy(), sightings.compare(points)[0] ** 2
    for group in problem.groups:
        typical = missed[group].sum(axis=0) / np.maximum(sightings.measured[group].sum(axis=0), 1)
        variances[group] = np.maximum(typical, floors[group])
    return _estimate(problem, degrees, everything, start, variances, floors, linear=False)


def _estimate(
    problem: Problem,
    degrees: Degrees,
    kept: BoolArray,
    start: FloatArray,
    variances: FloatArray,
    floors: FloatArray,
    linear: bool,
) -> CurveFit:
    """Alternate between the curve and the restricted maximum-likelihood variances."""
    fixed = problem.linearise(degrees, start) if linear else None
    fit = _solve(problem, degrees, kept, start, variances, floors, fixed)
    for _ in range(_VARIANCE_ROUNDS):
        variances = fit.variances.copy()
        for group in problem.groups:
            _, scatter, dof = fit.scatter(group)
            variances[group] *= np.where(dof > 1e-3, np.diag(scatter), 1.0)
        variances = np.maximum(variances, floors)
        if np.allclose(variances, fit.variances, rtol=_VARIANCE_TOLERANCE, atol=0):
            break
        fit = _solve(problem, degrees, kept, start if linear else fit.parameters, variances, floors, fixed)
    return fit


def _solve(
    problem: Problem,
    degrees: Degrees,
    kept: BoolArray,
    start: FloatArray,
    variances: FloatArray,
    floors: FloatArray,
    fixed: tuple[FloatArray, FloatArray] | None,
) -> CurveFit:
    """Solve with these variances: to convergence, or by one step from the linearisation `fixed`."""
    whiteners, priors = inverse_roots(problem.sightings.covariance_with(variances)), problem.priors(degrees)
    used = problem.sightings.measured & kept[:, None]

    def system(parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        residual, jacobian = fixed or problem.linearise(degrees, parameters)
        return (
            np.concatenate([apply(whiteners, residual)[used], -parameters[priors]]),
            np.concatenate([(whiteners @ jacobian)[used], np.eye(len(parameters))[priors]]),
        )

    residual: FloatArray
    if fixed:
        step = solve_whitened(*reversed(system(start)))
        solution = replace(step, estimate=start + step.estimate)
        residual, jacobian = fixed[0] - fixed[1] @ step.estimate, fixed[1]
    else:
        solution = iterated_least_squares(system, start, tolerance=1e-4)
        residual, jacobian = problem.linearise(degrees, solution.estimate)
    return CurveFit(
        problem, degrees, kept, solution, residual, whiteners, whiteners @ jacobian, variances, floors
    )

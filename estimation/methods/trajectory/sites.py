"""Clocks from separate fits whose sensors have site errors, which all of those fits share."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply
from estimation.core.errors import RankDeficientError
from estimation.core.fitting.lack_of_fit import chi2_p_value, offsets_p_value, smallest_p_value
from estimation.core.fitting.least_squares import Solution, solve_whitened, triangular_factor
from estimation.core.uncertainty import Uncertainty
from estimation.methods.trajectory.problem import Degrees, Problem, terms
from estimation.methods.trajectory.solver import CurveFit

_STEPS = 15
# A gain in χ² that no test would notice.
_SETTLED = 0.01
# A step this many times the first, in χ², is no longer converging.
_RUNAWAY = 1e4


@dataclass(frozen=True)
class Stretch:
    """What it takes to fit one polynomial again, beside others. Its clocks count from `guesses`."""

    problem: Problem
    degrees: Degrees
    parameters: FloatArray
    whiteners: FloatArray
    used: BoolArray
    guesses: FloatArray
    error_dof: float

    @classmethod
    def of(cls, fit: CurveFit, uncertainty: Uncertainty, guesses: FloatArray) -> "Stretch":
        whiteners, dof = fit.whiteners, uncertainty.dof
        if np.isfinite(dof) and np.isfinite(uncertainty.root).all():
            # Estimated errors may be correlated, and too small by chance, which the weights do not know.
            widening = np.linalg.norm(np.linalg.solve(fit.solution.root, uncertainty.root), 2) ** 2
            whiteners = whiteners / np.sqrt(max(widening * dof / max(dof - 2, 1), 1))
        return cls(fit.problem, fit.degrees, fit.parameters, whiteners, fit.used, guesses, dof)


class _Linearised:
    """A stretch's rows as triangular equations in its series, then the joint clocks and site offsets."""

    def __init__(self, stretch: Stretch, clocked: IntArray, sited: IntArray) -> None:
        problem, sites = stretch.problem, stretch.problem.priors(stretch.degrees)
        self.stretch, self.series = stretch, terms(stretch.degrees)
        own = np.r_[sites.stop : len(stretch.parameters), sites]
        residual, jacobian = problem.linearise(stretch.degrees, stretch.parameters)
        design = (stretch.whiteners @ jacobian)[stretch.used]
        observed = apply(stretch.whiteners, residual)[stretch.used]
        factor = triangular_factor(design[:, : self.series], design[:, own], observed)[: design.shape[1]]
        at_site = len(clocked) + 2 * np.searchsorted(sited, problem.sited)[:, None] + np.arange(2)
        self.columns = np.concatenate([np.searchsorted(clocked, problem.clocked), at_site.ravel()])
        self.own, self.factor = own, factor
        self.origin = np.concatenate([stretch.guesses, np.zeros(at_site.size)])
        rest = factor[self.series :]
        # The first rows hold the clocks; the others hold the sites whatever the clocks may be.
        self.equations = np.zeros((len(rest), len(clocked) + 2 * len(sited) + 1))
        self.equations[:, self.columns] = rest[:, self.series : -1]
        self.equations[:, -1] = rest[:, -1] + rest[:, self.series : -1] @ (
            stretch.parameters[own] + self.origin
        )

    def at(self, joint: FloatArray) -> tuple[Stretch, float]:
        """The stretch with these clocks and offsets, and how far that moves them, as a χ²."""
        parameters, series = self.stretch.parameters.copy(), self.series
        step = joint[self.columns] - self.origin - parameters[self.own]
        change = self.factor[:, series:-1] @ step
        parameters[self.own] += step
        parameters[:series] += solve_triangular(
            self.factor[:series, :series], self.factor[:series, -1] - change[:series]
        )
        return replace(self.stretch, parameters=parameters), float(change[series:] @ change[series:])


def _under_prior(equations: FloatArray, offsets: int) -> Solution:
    """Solve for parameters of which the last `offsets` have a standard normal prior."""
    size = equations.shape[1] - 1
    system = np.concatenate([equations, np.eye(size, size + 1)[size - offsets :]])
    return solve_whitened(system[:, :-1], system[:, -1])


def _settled(
    stretches: list[Stretch], clocked: IntArray, sited: IntArray
) -> tuple[list[_Linearised], Solution]:
    """Gauss–Newton, since large site errors leave the stretches' own solutions too far apart for one step.

    Stretches that contradict each other can make it run away. The first step then shows the contradiction.
    """
    first, limit = None, np.inf
    for _ in range(_STEPS):
        try:
            parts = [_Linearised(each, clocked, sited) for each in stretches]
            joint = _under_prior(np.concatenate([each.equations for each in parts]), 2 * len(sited))
            moved = [each.at(joint.estimate) for each in parts]
        except (RankDeficientError, np.linalg.LinAlgError):
            if first is None:
                raise
            return first
        stretches, change = [stretch for stretch, _ in moved], sum(step for _, step in moved)
        if change < _SETTLED:
            break
        if first is None:
            first, limit = (parts, joint), _RUNAWAY * change
        elif not change < limit:
            return first
    return parts, joint


def clocks_with_shared_sites(
    stretches: list[Stretch], clocked: IntArray
) -> tuple[FloatArray, FloatArray, float]:
    """The corrections of `clocked`, a root of their covariance, and a p-value.

    That tests whether the stretches agree on the clocks, whether they agree on the sites, and whether those
    lie within their stated errors.
    """
    sited = np.unique(np.concatenate([each.problem.sited for each in stretches]))
    count, size = len(clocked), 2 * len(sited)
    parts, joint = _settled(stretches, clocked, sited)
    # With each stretch left its own clocks, so that a drifting one is not taken for a wrong site.
    of_sites = np.concatenate([each.equations[len(each.stretch.guesses) :, count:] for each in parts])
    free = _under_prior(of_sites, size)
    absorbed, dof = size - float(np.sum(free.root**2)), sum(each.error_dof for each in stretches)
    p_values = [
        chi2_p_value(joint.chi2 - free.chi2, joint.dof - free.dof, dof),
        chi2_p_value(free.chi2 - float(free.estimate @ free.estimate), free.dof - absorbed, dof),
        offsets_p_value(free.estimate, free.root, dof),
    ]
    return joint.estimate[:count], joint.root[:count], smallest_p_value(p_values)

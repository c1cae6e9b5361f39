"""One polynomial, from its rows to its description."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import FloatArray, IntArray, finite_array
from estimation.core.errors import EstimationError, RankDeficientError
from estimation.core.fitting.diagnostics import Diagnostics
from estimation.core.fitting.lack_of_fit import GoodnessOfFit
from estimation.core.fitting.pooling import any_pooled
from estimation.core.measurements.sightings import Sightings
from estimation.core.uncertainty import Share, Uncertainty
from estimation.methods.trajectory.alignment import align
from estimation.methods.trajectory.curve import Curve
from estimation.methods.trajectory.degrees import (
    DROPPED_TERMS,
    dropped_terms,
    highest_degree,
    raised,
    shape_p_value,
    with_chosen_degrees,
)
from estimation.methods.trajectory.problem import ROWS_FOR_OWN_ESTIMATE, UNDETERMINED, Degrees, Problem
from estimation.methods.trajectory.screening import screen, squared_distances
from estimation.methods.trajectory.sites import Stretch
from estimation.methods.trajectory.solver import CurveFit, fit_curve
from estimation.methods.trajectory.space import Space

# A clock this vague, as a share of the time observed, rests on motion that was barely seen.
_VAGUE_CLOCK = 0.1


@dataclass(frozen=True)
class Clocks:
    """Seconds to add to the times of `sensors`, which do not include the reference.

    `stretch` is the fit that gave them, where there was just one.
    """

    sensors: IntArray
    corrections: FloatArray
    uncertainty: Uncertainty
    stretch: Stretch | None = field(default=None, repr=False, compare=False)

    def of(self, sensor: IntArray) -> FloatArray:
        """The correction for each row of these sensors; zero for any that is not listed."""
        return (sensor[:, None] == self.sensors) @ self.corrections


@dataclass(frozen=True)
class Trajectory(Diagnostics):
    """A fitted `curve` on the local frame's `axes` (0 east, 1 north, 2 up), and how each row stands to it.

    `time` is each row's, corrected. `residuals` are on the three channels of Sightings. `clocks` is set only
    where this fit estimated them.
    """

    curve: Curve
    axes: tuple[int, ...]
    clocks: Clocks | None
    time: FloatArray


def degrees_for(degree: int | Sequence[int] | None, space: Space) -> Degrees | None:
    if degree is None:
        return None
    degrees = tuple(np.atleast_1d(degree).tolist())
    if not all(isinstance(each, int) and each >= 0 for each in degrees) or len(degrees) not in (
        1,
        len(space.axes),
    ):
        raise ValueError(
            f"degree must be one whole number, or one for each of {len(space.axes)} axes, not {degree}"
        )
    return degrees * (len(space.axes) // len(degrees))


def fit_trajectory(
    sightings: Sightings,
    time: ArrayLike,
    degree: int | Sequence[int] | None = None,
    *,
    clock_reference: int | None = None,
    reject_outliers: bool = True,
) -> Trajectory:
    """Fit a polynomial in time on each axis that the rows measure. A `degree` of None is chosen by test.

    With `clock_reference`, the other sensors' clock corrections are estimated too, however large they are.
    """
    times, space = finite_array("time", time, (len(sightings),)), Space.of(sightings)
    degrees, guesses = degrees_for(degree, space), {}
    if clock_reference is not None:
        if clock_reference not in sightings.sensor:
            raise ValueError(f"clock_reference {clock_reference} is none of the sensors")
        guesses = align(sightings, times, {clock_reference: 0.0}, degrees, one_curve=True)
        del guesses[clock_reference]
    return fit_piece(sightings, times, space, degrees, reject_outliers, guesses=guesses)


def fit_piece(
    sightings: Sightings,
    time: FloatArray,
    space: Space,
    degrees: Degrees | None,
    reject_outliers: bool,
    *,
    guesses: dict[int, float] | None = None,
    known: Clocks | None = None,
) -> Trajectory:
    """Fit one polynomial. Clocks are estimated from `guesses`, or were estimated already and are `known`."""
    clocked = np.array(
        [sensor for sensor in np.unique(sightings.sensor) if sensor in (guesses or {})], dtype=np.int64
    )
    first = Clocks(
        clocked, np.array([(guesses or {})[sensor] for sensor in clocked.tolist()]), Uncertainty(())
    )
    whole = Problem(sightings.blunted(), time + (known or first).of(sightings.sensor), space, clocked)
    unweighable = np.zeros(len(time), dtype=bool)
    for group in whole.groups:
        # A few rows that lay near the curve by luck would take all the weight from many others.
        unweighable |= group & (group.sum() < ROWS_FOR_OWN_ESTIMATE) & (len(time) >= 4 * group.sum())
    problem = replace(whole, sightings=whole.sightings.take(~unweighable), time=whole.time[~unweighable])
    _check(problem, degrees)
    try:
        fit, departs = _fit(problem, degrees, reject_outliers)
    except RankDeficientError:
        clocks = " and the clocks" if len(clocked) else ""
        raise EstimationError(UNDETERMINED.replace(";", f"{clocks};")) from None
    points = problem.points(fit.degrees, fit.parameters)
    space.check_reach(points)
    if problem.sightings.behind(points).mean() > 0.2:
        raise EstimationError(
            "the rays cross behind a station; check the sites, and that azimuths point at the target"
        )

    def on_all_rows(values: np.ndarray, blank: float | bool) -> np.ndarray:
        spread = np.full((len(time), *values.shape[1:]), blank)
        spread[~unweighable] = values
        return spread

    uncertainty, clocks_of = (
        fit.uncertainty(),
        np.eye(len(fit.parameters))[problem.priors(fit.degrees).stop :],
    )
    found = Clocks(
        clocked,
        first.corrections + clocks_of @ fit.parameters,
        uncertainty.mapped(clocks_of),
        Stretch.of(fit, uncertainty, first.corrections) if len(clocked) else None,
    )
    return Trajectory(
        curve=_curve(fit, uncertainty, known, chosen=degrees is None),
        axes=space.axes,
        goodness=GoodnessOfFit(*fit.size_test(), shape_p_value(fit)),
        clocks=found if len(clocked) else None,
        time=time + (known or found).of(sightings.sensor),
        residuals=on_all_rows(np.where(problem.sightings.measured, fit.residual, np.nan), np.nan),
        distances=on_all_rows(np.sqrt(squared_distances(fit)), np.nan),
        rejected=on_all_rows(~fit.kept, False),
        unweighable=unweighable,
        departs=departs,
        errors_estimated=bool(problem.groups),
        errors_pooled=any_pooled(problem.groups, problem.sightings.sensor),
        no_scatter=fit.no_scatter,
        nonlinear=fit.nonlinear
        or bool((found.uncertainty.margin(0.95) > _VAGUE_CLOCK * np.ptp(problem.time)).any()),
    )


def _check(problem: Problem, degrees: Degrees | None) -> None:
    sightings, needed, distinct = problem.sightings, max(degrees or (1,)) + 1, len(np.unique(problem.time))
    if distinct < needed:
        raise EstimationError(f"degree {needed - 1} needs {needed} different times, and there are {distinct}")
    ranged = (sightings.direct | sightings.measured[:, 2] | sightings.has_height).any()
    if not ranged and not np.ptp(sightings.anchor, axis=0).any():
        raise EstimationError("only one station saw it, and angles from one place give no distance")


def _fit(problem: Problem, degrees: Degrees | None, reject_outliers: bool) -> tuple[CurveFit, bool]:
    if degrees:
        fit = fit_curve(problem, *problem.start(degrees))
        return screen(fit, lambda same: same) if reject_outliers else (fit, False)
    highest = 1 if problem.sightings.direct.all() else highest_degree(problem)
    # With both sites and clocks free, a curve that is still too stiff drives them far astray.
    held = replace(problem, clocked=problem.clocked[:0]) if len(problem.sited) else problem
    fit = with_chosen_degrees(fit_curve(held, *held.start((highest,) * len(problem.space.axes), lowest=True)))
    if len(held.clocked) < len(problem.clocked):
        start = np.append(fit.parameters, np.zeros(len(problem.clocked)))
        fit = with_chosen_degrees(fit_curve(problem, fit.degrees, start))
    return screen(fit, with_chosen_degrees) if reject_outliers else (fit, False)


def _curve(fit: CurveFit, uncertainty: Uncertainty, known: Clocks | None, *, chosen: bool) -> Curve:
    problem, width = fit.problem, max(fit.degrees) + 1 + DROPPED_TERMS
    padding = problem.padding(fit.degrees, width)
    shares = uncertainty.mapped(padding).shares
    if known and len(known.sensors):
        # The clocks were held at their joint estimate. Their error moves the curve by this much.
        freed = replace(problem, clocked=known.sensors)
        rates = freed.linearise(fit.degrees, np.append(fit.parameters, np.zeros(len(known.sensors))))[1]
        pull = fit.influence[fit.used].T @ (fit.whiteners @ rates[:, :, len(fit.parameters) :])[fit.used]
        shares += known.uncertainty.mapped(-padding @ fit.solution.root @ pull).shares
    series, undetected = padding @ fit.parameters, None
    if chosen:
        shares += dropped_terms(fit, width)
        if min(fit.degrees) < 2:
            supple = raised(fit, tuple(max(degree, 2) for degree in fit.degrees))
            unknown = Uncertainty((Share(np.full((len(series), 1), np.nan)),))
            undetected = (
                supple.uncertainty().mapped(problem.padding(supple.degrees, width)) if supple else unknown
            )
    return Curve(fit.degrees, problem.basis, series.reshape(-1, width), Uncertainty(shares), undetected)

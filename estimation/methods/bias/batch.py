"""Maximum-likelihood biases from raw plots, in time linear in their number.

Each target moves under white-noise acceleration, which is tuned stretch by stretch. A filter integrates the
motion out exactly, leaving a small system in the biases alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from estimation.core.arrays import BoolArray, FloatArray, finite_array, index_array
from estimation.core.errors import EstimationError
from estimation.core.filtering import kernels
from estimation.core.filtering.streams import VAGUE_ROOT, Stream, watchers_of
from estimation.core.filtering.tuning import Tuning
from estimation.core.fitting.lack_of_fit import standardised_offsets_p_value
from estimation.core.geometry.angles import wrap_signed
from estimation.core.measurements.fixes import Fixes
from estimation.core.whitening import square_root
from estimation.methods.bias.terms import (
    AZIMUTH,
    TERMS,
    TIME,
    WIDTH,
    Geometry,
    corrected_in_plane,
    gross_turns,
    whitened_design,
    without_site_offsets,
)

_ROUNDS, _LEAST_ROUNDS = 20, 3
_SETTLED = 0.2
# Priors that only keep a hopeless term finite, and the unit prior of a site's standardised error.
_PRIOR = np.array([1.0, 1e6, 1.0, 1e5, 1.0, 1.0])
# Beyond these sigmas the model is no longer linear, and a term counts as not separated.
_HOPELESS = np.array([np.radians(3), 5e3, 0.03, 30.0])
_CONFOUNDED = 5.0
_TARGETS_TO_COMPARE, _DISAGREEMENT = 8, 0.02


@dataclass(frozen=True)
class Biases:
    """Arrays of shape (sensors, 4) follow TERMS, in radians, metres, a ratio and seconds: measured − true.

    `estimate`, `sigma` and `bound` (Cramér–Rao) are NaN for a term that was not `asked`, or that the geometry
    cannot separate. `applied` is what was taken out of the plots, and settles such terms at their least size.
    `sigma` exceeds `bound` where different targets disagree by more than the model allows. `dof` is behind
    any estimated errors. `omitted` has a p-value for each term not asked for: a small one says it is needed.
    `confounded` marks, for each such term, the estimates that it could spoil without showing.
    `sites_p_value` tests the sites' offsets against their stated errors.
    """

    estimate: FloatArray
    sigma: FloatArray
    bound: FloatArray
    asked: BoolArray
    applied: FloatArray
    dof: float
    chi2: float
    chi2_dof: float
    omitted: dict[str, float]
    confounded: dict[str, BoolArray]
    converged: bool
    rejected: BoolArray
    _fit: "Fit"
    sites_p_value: float = np.nan


class Fit:
    """The parameters (sensors, 6) as they stand, and the plots with those taken out."""

    def __init__(
        self, correct: Callable[[FloatArray], Fixes], site_roots: FloatArray, tuning: Tuning, free: BoolArray
    ) -> None:
        self._correct, self.site_roots, self.tuning, self.free = correct, site_roots, tuning, free
        self.parameters = np.zeros(free.shape)
        self._place()
        turns = gross_turns(self.fixes, self.timeline, tuning.kept, len(free)) * free[:, AZIMUTH]
        # With one radar turned, so that its ranges alone agree, the start is plain.
        if np.count_nonzero(turns) == 1:
            self.parameters[:, AZIMUTH] = turns
            self._place()
            tuning.refine(self.fixes, tuning.own_tracks(self.fixes), as_measured=True, retune=False)

    def _place(self) -> None:
        self.fixes = without_site_offsets(
            self._correct(self.parameters[:, :4]), self.site_roots, self.parameters
        )
        self.timeline = Stream.of(self.fixes.time, self.tuning.target)

    def gather(self) -> None:
        """The normal equations for a change in every parameter, with the priors."""
        fixes, tuning, rows, sensors = self.fixes, self.tuning, self.timeline.rows, len(self.free)
        linear = tuning.linear(fixes)
        design = whitened_design(fixes, linear, tuning.state, self.site_roots)[rows]
        normal, self.scores = kernels.shared_information(
            *self.timeline.in_order(linear, tuning.kept),
            tuning.noise[rows],
            VAGUE_ROOT,
            fixes.sensor[rows],
            design,
            sensors,
        )
        weights = np.tile(_PRIOR**-2, sensors)
        self.information, self.chi2 = normal[:-1, :-1] + np.diag(weights), float(normal[-1, -1])
        self.gradient = normal[:-1, -1] - weights * self.parameters.ravel()
        self.geometry = Geometry.of(fixes, self.timeline, tuning.state, tuning.kept, sensors)

    def covariance(self, free: BoolArray) -> tuple[FloatArray, int]:
        """The inverse information on what can be seen of the `free` parameters, and its rank."""
        basis = self.geometry.separable(free.ravel())[0]
        reduced = basis.T @ self.information @ basis
        basis = basis / np.sqrt(np.diag(reduced))
        return basis @ np.linalg.pinv(
            basis.T @ self.information @ basis, 1e-13, hermitian=True
        ) @ basis.T, basis.shape[1]

    def step(self) -> float:
        """Move to the best parameters for the present tracks. Returns the move, in standard deviations."""
        self.gather()
        change = self.covariance(self.free)[0] @ self.gradient
        self.parameters = self.parameters + change.reshape(self.free.shape)
        self._place()
        return float(np.sqrt(abs(change @ self.gradient)))


def estimate_biases(
    fixes: Fixes,
    target: ArrayLike,
    terms: Sequence[str] = ("azimuth",),
    *,
    reference: int | None = None,
    site_covariance: ArrayLike | None = None,
    process_noise: float | None = None,
    reject_outliers: bool = True,
    correct: Callable[[FloatArray], Fixes] | None = None,
    has_angles: BoolArray | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Biases:
    """Estimate `terms` for every sensor but the `reference`, from plots whose `target` numbers are known.

    A sensor that reports positions has only the time term. `site_covariance` is 2×2 for each sensor, and
    `process_noise` (m²/s³) is tuned unless given. Where the plots lie on a map, `correct` makes them again
    with biases (sensors, 4) taken out, and `has_angles` says which sensors that can be done for.
    """
    if unknown := set(terms) - set(TERMS):
        raise ValueError(f"terms must be among {TERMS}, not {sorted(unknown)}")
    targets, sensors = index_array(target, len(fixes), "target"), int(fixes.sensor.max()) + 1
    watchers = watchers_of(targets, fixes.sensor)
    if watchers.max() < 2:
        raise EstimationError("no target was seen by two sensors, so there is nothing to compare")
    roots: FloatArray = np.zeros((sensors, 2, 2))
    if site_covariance is not None:
        roots = square_root(
            finite_array("site_covariance", site_covariance, (sensors, 2, 2)), "site_covariance"
        )
    present, positional = (np.bincount(fixes.sensor, rows, sensors) > 0 for rows in (None, ~fixes.polar))
    possible = np.zeros((sensors, WIDTH), dtype=bool)
    possible[:, :TIME] = (~positional if has_angles is None else has_angles)[:, None]
    possible[:, TIME] = True
    possible &= (present & (np.arange(sensors) != reference))[:, None]
    free = possible & np.isin([*TERMS, "", ""], terms)
    free[:, 4:] = (present & roots.any(axis=(1, 2)))[:, None]

    tuning = Tuning(fixes, targets, process_noise, reject_outliers)
    tuning.refine(fixes, tuning.own_tracks(fixes), as_measured=True)
    fit, converged = Fit(correct or partial(corrected_in_plane, fixes), roots, tuning, free), False
    for number in range(_ROUNDS):
        progress(1 - 0.7**number)
        move = fit.step()
        retune = number < _LEAST_ROUNDS or move > 3
        settled = tuning.refine(fit.fixes, fit.timeline, as_measured=move > 300 or not number, retune=retune)
        if converged := settled and move < _SETTLED and number + 1 >= _LEAST_ROUNDS:
            break
    fit.gather()
    return _describe(fit, possible, int(np.sum(watchers > 1)), converged)


def _describe(fit: Fit, possible: BoolArray, targets: int, converged: bool) -> Biases:
    shape, tuning = fit.free.shape, fit.tuning
    covariance, rank = fit.covariance(fit.free)
    variance = np.maximum(np.diag(covariance), 1e-300)
    widening = _widening(covariance, fit.scores, variance, targets, rank)
    bound = np.sqrt(variance).reshape(shape)[:, :4]
    known = fit.geometry.separable(fit.free.ravel())[1].reshape(shape)[:, :4] & (bound < _HOPELESS)
    blank = np.where(known, 1.0, np.nan)
    applied = (fit.parameters + (covariance @ fit.gradient).reshape(shape))[:, :4]
    applied[:, AZIMUTH] = wrap_signed(applied[:, AZIMUTH])
    omitted, confounded = {}, {}
    for index, term in enumerate(TERMS):
        with_term = fit.free | (possible & (np.arange(WIDTH) == index))
        wider, more = fit.covariance(with_term)
        blurred = ~fit.geometry.separable(with_term.ravel())[1] | (np.diag(wider) > _CONFOUNDED**2 * variance)
        if (spoilt := known & blurred.reshape(shape)[:, :4]).any():
            confounded[term] = spoilt
        if more > rank:
            omitted[term] = float(
                chdtrc(more - rank, max(fit.gradient @ (wider - covariance) @ fit.gradient, 0))
            )
    stated = ~tuning.unstated & tuning.kept[:, None]
    return Biases(
        estimate=applied * blank,
        sigma=bound * np.sqrt(widening).reshape(shape)[:, :4] * blank,
        bound=bound * blank,
        asked=fit.free[:, :4],
        applied=applied,
        dof=tuning.error_dof,
        chi2=float(np.sum(tuning.whitened[stated] ** 2)),
        chi2_dof=float(np.sum(tuning.redundancy[stated])) - rank,
        omitted=omitted,
        confounded=confounded,
        converged=converged,
        rejected=~tuning.kept,
        _fit=fit,
        sites_p_value=_sites_p_value(fit, covariance),
    )


def _sites_p_value(fit: Fit, covariance: FloatArray) -> float:
    """A site beyond its error is held back by its prior, and the biases take up the rest."""
    sites = (fit.free & (np.arange(WIDTH) >= len(TERMS))).ravel()
    if not sites.any():
        return np.nan
    offsets = (fit.parameters.ravel() + covariance @ fit.gradient)[sites]
    values, vectors = np.linalg.eigh(covariance[np.ix_(sites, sites)])
    return standardised_offsets_p_value(
        offsets, vectors * np.sqrt(np.maximum(values, 0)), fit.tuning.error_dof
    )


def _widening(
    covariance: FloatArray, scores: FloatArray, variance: FloatArray, targets: int, rank: int
) -> FloatArray:
    """Where the targets disagree significantly, the variance that their scatter shows over the model's."""
    if targets < _TARGETS_TO_COMPARE:
        return np.ones(len(variance))
    ratio = np.diag(covariance @ scores @ covariance) / variance * targets / (targets - 1)
    # Targets differ in weight, so they count for about half their number.
    return np.where(
        chdtrc(targets / 2, ratio * targets / 2) < _DISAGREEMENT / max(np.sqrt(rank), 1), ratio, 1.0
    )

"""Maximum-likelihood biases from raw plots, in time linear in their number.

Each target moves under white-noise acceleration, which is tuned stretch by stretch. A filter integrates the
motion out exactly, leaving a small system in the biases alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtri, stdtr

from estimation.core.arrays import BoolArray, FloatArray, apply, finite_array, index_array
from estimation.core.errors import EstimationError
from estimation.core.filtering.streams import Stream, watchers_of
from estimation.core.filtering.tuning import Tuning
from estimation.core.fitting.lack_of_fit import standardised_offsets_p_value
from estimation.core.fitting.nuisance import SiteError
from estimation.core.geometry.angles import wrap_signed
from estimation.core.measurements.fixes import Fixes
from estimation.core.uncertainty import squared_radius
from estimation.core.whitening import square_root
from estimation.methods.bias.terms import (
    AZIMUTH,
    GAIN,
    TERMS,
    TIME,
    WIDTH,
    Geometry,
    corrected_in_plane,
    design_of,
    gross_turns,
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
    """The sensors' biases, as measured − true.

    Arrays of shape (sensors, 4) follow `TERMS`, in radians, metres, a ratio and seconds.

    Attributes
    ----------
    estimate, sigma : (sensors, 4) array
        NaN for a term that was not asked for, or that the geometry cannot separate.
    bound : (sensors, 4) array
        The Cramér–Rao bound. `sigma` exceeds it where targets disagree by more than the model allows.
    asked : (sensors, 4) array of bool
    applied : (sensors, 4) array
        What was taken out of the plots, with terms that cannot be separated at their least size.
    dof : float
        The degrees of freedom behind any estimated errors.
    chi2, chi2_dof : float
        The scatter of the measurements whose errors were stated, and its degrees of freedom.
    omitted : dict of str to float
        A p-value for each term not asked for. A small one says that it is needed.
    confounded : dict of str to (sensors, 4) array of bool
        For each term not asked for, the estimates that it could spoil without showing.
    converged : bool
    rejected : (n,) array of bool
        The wild plots.
    sites_p_value : float
        Tests the sites' offsets against their stated errors.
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


def significance(biases: Biases, confidence: float, power: float) -> tuple[float, FloatArray, FloatArray]:
    """The limits' half-width in sigmas, each term's p-value, and the least bias found with this `power`."""
    quantile = np.sqrt(squared_radius(1 - confidence, 1, biases.dof))
    p_value = 2 * stdtr(biases.dof, -np.abs(biases.estimate / biases.sigma))
    return quantile, p_value, (quantile + ndtri(power)) * biases.sigma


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
            own = Stream.by_sensor(self.fixes.time, tuning.target, self.fixes.sensor)
            tuning.refine(self.fixes, own, as_measured=True, retune=False)

    def _place(self) -> None:
        self.fixes = self._correct(self.parameters[:, :4])
        self.site = SiteError(self.site_roots[self.fixes.sensor])
        if self.site_roots.any():
            self.fixes = without_site_offsets(
                self.fixes, self.site.shift(self.parameters[self.fixes.sensor, 4:])
            )
        self.timeline = Stream.of(self.fixes.time, self.tuning.target)

    def gather(self) -> None:
        """The normal equations for a change in every parameter, with the priors."""
        fixes, tuning, sensors = self.fixes, self.tuning, len(self.free)
        linear = tuning.linear(fixes)
        design = tuning.errors.whiten(design_of(fixes, tuning.fit.state, self.site))
        normal, self.scores = self.timeline.information(
            linear, tuning.kept, tuning.noise, fixes.sensor, design
        )
        weights = np.tile(_PRIOR**-2, sensors)
        self.information, self.chi2 = normal[:-1, :-1] + np.diag(weights), float(normal[-1, -1])
        self.gradient = normal[:-1, -1] - weights * self.parameters.ravel()
        self.geometry = Geometry.of(fixes, self.timeline, tuning.fit.state, tuning.kept, sensors)

    def covariance(self, free: BoolArray) -> tuple[FloatArray, int]:
        """The inverse information on what can be seen of the `free` parameters, and its rank."""
        basis = self.geometry.separable(free.ravel())[0]
        reduced = basis.T @ self.information @ basis
        basis = basis / np.sqrt(np.diag(reduced))
        inverse = np.linalg.pinv(basis.T @ self.information @ basis, 1e-13, hermitian=True)
        return basis @ inverse @ basis.T, basis.shape[1]

    def step(self) -> float:
        """Move to the best parameters for the present tracks. Returns the move, in standard deviations."""
        self.gather()
        change = self.covariance(self.free)[0] @ self.gradient
        self.parameters = self.parameters + change.reshape(self.free.shape)
        self._place()
        return float(np.sqrt(abs(change @ self.gradient)))

    def residuals(self, drift: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each plot against its target's track: once corrected, and with its biases and azimuth's `drift`."""
        fixes, state = self.fixes, self.tuning.fit.state
        after, applied = fixes.compare(state)[0], self.parameters[fixes.sensor, :4]
        applied[:, AZIMUTH] += drift
        before = after + apply(design_of(fixes, state, self.site)[:, :, :4], applied)
        # A gain scales the range's error too.
        before[:, 0] += applied[:, GAIN] * after[:, 0] * fixes.polar
        return after, before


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
    """Estimate sensors' biases by maximum likelihood, from their plots of the same targets.

    Parameters
    ----------
    fixes : Fixes
        The plots of all sensors. Errors that are not stated are estimated.
    target : int or (n,) array_like of int
        Each plot's target, from 0.
    terms : sequence of str, optional
        Any of `TERMS`. A sensor that reports positions has only the time term.
    reference : int, optional
        A sensor to take as true.
    site_covariance : (sensors, 2, 2) array_like, optional
        The error of each sensor's own position.
    process_noise : float, optional
        White-noise acceleration in m²/s³. By default it is tuned, stretch by stretch.
    reject_outliers : bool, optional
        Whether to leave out wild plots.
    correct : callable, optional
        Where the plots lie on a map: makes the `Fixes` again, with biases (sensors, 4) taken out.
    has_angles : (sensors,) array of bool, optional
        The sensors whose range and azimuth `correct` can change.
    progress : callable, optional
        Is given the share of the work done.

    Returns
    -------
    Biases

    Raises
    ------
    EstimationError
        If no target was seen by two sensors.

    References
    ----------
    Beard, "Data Fusion III: Estimation Theory", 2006.
    de Jong, "The diffuse Kalman filter", Annals of Statistics 19(2), 1991.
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
    tuning.refine(fixes, Stream.by_sensor(fixes.time, targets, fixes.sensor), as_measured=True)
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
    stated = fit.fixes.measured & ~tuning.errors.unstated & tuning.kept[:, None]
    return Biases(
        estimate=applied * blank,
        sigma=bound * np.sqrt(widening).reshape(shape)[:, :4] * blank,
        bound=bound * blank,
        asked=fit.free[:, :4],
        applied=applied,
        dof=tuning.error_dof,
        chi2=float(np.sum(tuning.fit.whitened[stated] ** 2)),
        chi2_dof=float(np.sum(tuning.fit.redundancy[stated])) - rank,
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
    ratio = np.sum((scores @ covariance) ** 2, axis=0) / variance * targets / (targets - 1)
    # Targets differ in weight, so they count for about half their number.
    return np.where(
        chdtrc(targets / 2, ratio * targets / 2) < _DISAGREEMENT / max(np.sqrt(rank), 1), ratio, 1.0
    )

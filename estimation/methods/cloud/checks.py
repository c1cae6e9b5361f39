"""Whether the residuals of the centroids, or of the SCMs, are what their errors allow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from estimation.core.arrays import BoolArray, FloatArray, apply
from estimation.core.fitting.lack_of_fit import smallest_p_value
from estimation.core.geometry.polynomials import Basis
from estimation.core.uncertainty import propagate
from estimation.methods.cloud.linear import observable
from estimation.methods.cloud.symmetric import trace
from estimation.methods.cloud.weights import Errors

_REMEMBERED, _EXTRA_TERMS, _SAGS = 0.05, 4, 1.5
# With many epochs even a harmless excess is significant, so it must also be this large.
_EXCESS = 1.1
# Echoes have long tails, so a wild epoch must be twice as far out as a normal one can be.
_WILD_CHANCE, _LONG_TAILS, _ISOLATED, _FEWEST_TO_SCREEN = 1e-3, 4.0, 9.0, 8
_PULLED = 4.0


@dataclass(frozen=True)
class Check:
    """`scatter` is χ² over its expectation. It and `p_value` are NaN where there can be no test."""

    scatter: float
    p_value: float


def check(
    time: FloatArray, residual: FloatArray, errors: Errors, fade: FloatArray, fitted: float, overlap: float
) -> Check:
    whiteners = errors.whiteners
    units = apply(whiteners, residual)
    recent = fade > _REMEMBERED
    scatter = np.nan
    p_values = []
    spare = 1 - fitted * np.sum(fade**2) / fade.sum() ** 2
    if np.isinf(errors.dof) and spare > 1e-6:
        expected = propagate(whiteners, errors.own + errors.model)
        total = fade @ trace(expected)
        scatter = float(fade @ np.sum(units**2, axis=1) / (spare * total))
        # Satterthwaite's degrees of freedom, since the weights are not exactly the inverse covariances.
        dof = spare * total**2 / (fade**2 @ np.sum(expected**2, axis=(1, 2))) / overlap
        p_values.append(float(chdtrc(dof, dof * scatter)) if scatter > _EXCESS else 1.0)
    model = propagate(whiteners[recent], errors.model[recent]).sum(axis=0)
    p_values.append(_trend(time[recent], units[recent], model, fitted, overlap, scatter))
    return Check(scatter, smallest_p_value(p_values))


def _trend(
    time: FloatArray, units: FloatArray, model: FloatArray, fitted: float, overlap: float, scatter: float
) -> float:
    """Test for a smooth curve in any whitened residual, beyond what the summed `model` error explains."""
    count = len(units)
    terms = min(int(np.ceil(fitted)) + _EXTRA_TERMS, count - 2)
    if terms <= fitted:
        return np.nan
    curves = Basis.over(time).values(time, terms)
    curves = curves @ observable(curves)
    smooth = curves @ (curves.T @ units)
    terms = curves.shape[1]
    excused = _SAGS * np.sqrt(np.diagonal(model))
    # The fit has already taken most of the first few terms, but all of them are allowed for.
    explained = np.maximum(np.linalg.norm(smooth, axis=0) - excused, 0) ** 2 / terms / overlap
    rest = np.sum((units - smooth) ** 2, axis=0) / (count - terms)
    p_values = fdtrc(terms, count - terms, explained / np.maximum(rest, 1e-300))
    if np.isfinite(scatter):
        # A trend that is small beside stated errors does no harm.
        p_values = np.where(explained > 1, p_values, 1.0)
    return smallest_p_value(list(p_values))


def wildest(residual: FloatArray, errors: Errors) -> BoolArray:
    """Epochs far out beside both the usual scatter and their neighbours."""
    count, size = residual.shape
    if count < _FEWEST_TO_SCREEN:
        return np.zeros(count, dtype=bool)
    whiteners = errors.whiteners
    units = apply(whiteners, residual)
    squared = np.sum(units**2, axis=1)
    steps = np.sum(np.diff(units, axis=0) ** 2, axis=1) / 2
    # Wild epochs pull the fit from all the others, but smoothly, so the steps between those stay small.
    usual = min(float(np.median(squared)), _PULLED * float(np.median(steps))) / chdtri(size, 0.5)
    floor = 1.0 if np.isinf(errors.dof) else trace(propagate(whiteners, errors.model)) / size
    # An estimated scale is itself uncertain among few epochs.
    doubt = 1.0 if np.isinf(errors.dof) else 1 + 20 / count
    limit = _LONG_TAILS * doubt * chdtri(size, _WILD_CHANCE / count) * np.maximum(usual, floor)
    beside = np.pad(squared, 1, mode="reflect")
    # The model's error at other epochs pulls the fit, and so shows even where the model itself is good.
    pulled = replace(errors, model=errors.model + errors.model.mean(axis=0))
    unexcused = np.sum(apply(pulled.whiteners, residual) ** 2, axis=1)
    return (unexcused > limit) & (squared > _ISOLATED * np.minimum(beside[:-2], beside[2:]))

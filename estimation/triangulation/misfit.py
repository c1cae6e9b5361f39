"""Evidence against the errors that no single epoch shows."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from estimation.arrays import FloatArray, IntArray
from estimation.uncertainty import LEAST_DOF

_LEVEL = 0.002
_STRETCHES = 4
# With many epochs even a harmless departure is significant, so it must also be this large.
_EXCESS_VARIANCE = 1.15
_OFFSET = 0.4
# The share of its prior variance that data must remove before an offset counts as seen.
_SEEN = 0.01


def chi2_p_value(chi2: float, dof: float, error_dof: float = np.inf) -> float:
    """The χ² test, or the F test where the errors were estimated. NaN with too little freedom."""
    if min(dof, error_dof) < LEAST_DOF:
        return np.nan
    chi2 = max(chi2, 0.0)
    return float(chdtrc(dof, chi2) if np.isinf(error_dof) else fdtrc(dof, error_dof, chi2 / dof))


def offsets_p_value(offsets: FloatArray, root: FloatArray, error_dof: float = np.inf) -> float:
    """Test estimated offsets, whose covariance is root @ rootᵀ, against their standard normal prior.

    Only the directions that the data see count: moving all stations together changes no residual.
    """
    seen = np.sum(np.linalg.svd(root, compute_uv=False) ** 2 < 1 - _SEEN)
    return chi2_p_value(float(offsets @ offsets), max(int(seen), 1), error_dof)


def sites_are_displaced(p_value: float) -> bool:
    return p_value < _LEVEL


def scatter_is_excessive(chi2: FloatArray, dof: IntArray | FloatArray, independent: float) -> bool:
    """Whether the epochs together miss by more than their errors allow.

    `independent` is the share of them that count as independent.
    """
    tested = np.isfinite(chi2) & (dof > 0)
    total, freedom = chi2[tested].sum(), dof[tested].sum()
    return bool(
        total > _EXCESS_VARIANCE * freedom and chdtrc(independent * freedom, independent * total) < _LEVEL
    )


def drifting_sensors(standardised: FloatArray, sensor: IntArray, independent: float) -> list[int]:
    """Sensors whose residuals, in order of time, keep to one side: a wrong site, alignment or clock."""
    sensors, found = np.unique(sensor), []
    for each in sensors:
        for channel in standardised[sensor == each].T:
            values = channel[np.isfinite(channel)]
            if len(values) < 2 * _STRETCHES:
                continue
            square = np.mean(
                [part.mean() ** 2 for part in np.array_split(np.clip(values, -4, 4), _STRETCHES)]
            )
            if square > _OFFSET**2 and chdtrc(_STRETCHES, square * len(values) * independent) < _LEVEL / (
                3 * len(sensors)
            ):
                found.append(int(each))
                break
    return found

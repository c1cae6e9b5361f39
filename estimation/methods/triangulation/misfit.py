"""Evidence against the errors that no single epoch shows."""

import numpy as np
from scipy.special import chdtrc

from estimation.core.arrays import FloatArray, IntArray

_LEVEL = 0.002
_STRETCHES = 4
# With many epochs even a harmless departure is significant, so it must also be this large.
_EXCESS_VARIANCE = 1.15
_OFFSET = 0.4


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

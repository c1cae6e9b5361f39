"""Whether the pairs bear out the model that tested them."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import BoolArray, squared_lengths
from estimation.kinds.association.pairing import NOT_AT_THAT_TIME, Pairing
from estimation.kinds.association.reports import TwoSensors
from estimation.methods.association import Gaussians, agreement
from estimation.methods.association.agreement import scatter_too_wide, steady_offset, without_common_offset

# Above this share of a pair's variance, the arc's long tail raises the rate of false splits.
_CURVED = 0.25
_ENOUGH_TO_EXPECT_PAIRS = 20


@dataclass(frozen=True)
class Checks:
    too_wide: bool
    offset: bool
    few_agree: bool
    curved: int
    site_errors: bool


def check(
    data: TwoSensors, pairing: Pairing, first: Gaussians, second: Gaussians, same: BoolArray, threshold: float
) -> Checks:
    """`first` and `second` are the pairs' reports, widened for their gap in time."""
    total, site_errors = first.covariance + second.covariance, bool(data.site_covariance.any())
    stated = data.reports.covariance[pairing.first] + data.reports.covariance[pairing.second]
    moved = (1 - np.trace(stated, axis1=1, axis2=2) / np.trace(total, axis1=1, axis2=2))[same]
    accepted = first.take(same), second.take(same)
    if site_errors and same.any():
        squared, offset = without_common_offset(*accepted, data.site_covariance)
    else:
        tested = agreement(*accepted)
        squared, offset = tested.statistic**2, steady_offset(tested.whitened)
    within = squared <= threshold**2
    simultaneous = (pairing.reasons != NOT_AT_THAT_TIME).to_numpy()
    possible = min(int(simultaneous[side].sum()) for side in data.sides)
    arcs = sum(squared_lengths(data.arc[rows], total) for rows in (pairing.first, pairing.second))
    return Checks(
        too_wide=scatter_too_wide(squared[within], threshold, moved[within]),
        offset=offset,
        few_agree=bool(
            possible >= _ENOUGH_TO_EXPECT_PAIRS and same.sum() < -np.expm1(-(threshold**2) / 2) * possible / 2
        ),
        curved=int(np.sum(arcs > _CURVED)),
        site_errors=site_errors,
    )

"""Deciding which rows share an error that has to be estimated, and what estimating it costs."""

import numpy as np

from estimation.core.arrays import BoolArray, IntArray


def pooled_by_sensor(rows: BoolArray, sensor: IntArray, enough: int) -> list[BoolArray]:
    """Split `rows` by sensor. Those with too few rows for an estimate of their own make one group."""
    busy = np.flatnonzero(np.bincount(sensor[rows]) >= enough)
    groups = [*(rows & (sensor == each) for each in busy), rows & ~np.isin(sensor, busy)]
    return [group for group in groups if group.any()]


def any_pooled(groups: list[BoolArray], sensor: IntArray) -> bool:
    """Whether different sensors had to be taken as equally accurate."""
    return any(np.ptp(sensor[group]) > 0 for group in groups)


def weighting_loss(share: float, dof: float, free_shape: bool = False) -> float:
    """A group's term in Meier's factor 1 + 4Σw(1 − w)/ν: weights that were estimated cost accuracy.

    w is its `share` of the fit. Estimating a whole covariance costs half as much again as one variance.
    """
    return (6 if free_shape else 4) * share * (1 - share) / max(dof - free_shape, 1)

"""Rows of heights alone, for a filter of one axis."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.measurements.positions import Up
from estimation.core.measurements.registry import Codes, codes
from estimation.core.measurements.rows import Measurements


@dataclass(frozen=True)
class Heights(Measurements):
    """A row with no height is not `present`, and is unmeasured."""

    time: FloatArray
    value: FloatArray
    covariance: FloatArray
    sensor: IntArray
    present: BoolArray
    extra: None = None

    dimension = 1

    @classmethod
    def of(cls, time: FloatArray, height: FloatArray, variance: FloatArray, sensor: IntArray) -> "Heights":
        """`height` is NaN where there is none, and `variance` where it is not stated."""
        present = ~np.isnan(height)
        return cls(
            time,
            np.nan_to_num(height)[:, None],
            np.where(present, variance, 1.0)[:, None, None],
            sensor,
            present,
        )

    @property
    def own_types(self) -> Codes:
        return codes((self.present, Up))[:, None]

    @property
    def points(self) -> FloatArray:
        return self.value

    @property
    def placed(self) -> BoolArray:
        return self.present

    direct = placed

    def _compare_own(self, position: FloatArray) -> tuple[FloatArray, FloatArray]:
        return (self.value - position) * self.measured, self.measured[:, :, None].astype(float)

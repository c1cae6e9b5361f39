"""Polynomials in time."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from estimation.core.arrays import FloatArray


@dataclass(frozen=True)
class Basis:
    """Chebyshev polynomials of time scaled to [−1, 1]. Powers of time would lose half the digits."""

    centre: float
    half_span: float

    @classmethod
    def over(cls, time: FloatArray) -> "Basis":
        first, last = float(time.min()), float(time.max())
        return cls(first + (last - first) / 2, (last - first) / 2 or 1.0)

    def values(self, time: FloatArray, width: int, order: int = 0) -> FloatArray:
        """The first `width` polynomials, or a derivative of them, at each time."""
        if order >= width:
            return np.zeros((len(time), width))
        if width == 2:
            line = np.empty((2, len(time)))
            line[0], line[1] = 1 - order, (1.0 if order else time - self.centre) / self.half_span
            return line.T
        values = chebvander((time - self.centre) / self.half_span, width - 1 - order)
        return values @ chebder(np.eye(width), order) / self.half_span**order if order else values

"""What a fit to one target says of its rows and of its own model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray
from estimation.core.fitting.lack_of_fit import GoodnessOfFit
from estimation.core.fitting.series import SeriesFit


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """Each per-row array has an entry for every observation given.

    `distances` are Mahalanobis distances from the fit made without that row. `rejected` rows were wild;
    `unweighable` ones stated no error and were too few to estimate it. `departs` says that some rows leave
    the path as in a manoeuvre, and were kept. `no_scatter` says that an error to be estimated came out as
    nothing but rounding, and `errors_pooled` that sensors with few rows were taken as equally accurate.
    `nonlinear` says that the error is so banana-shaped that an ellipse describes it only roughly.
    """

    goodness: GoodnessOfFit
    residuals: FloatArray
    distances: FloatArray
    rejected: BoolArray
    unweighable: BoolArray
    departs: bool
    errors_estimated: bool
    errors_pooled: bool
    no_scatter: bool
    nonlinear: bool

    @property
    def used(self) -> BoolArray:
        return ~(self.rejected | self.unweighable)

    @property
    def misfit_p_value(self) -> float:
        """One p-value for all the evidence against this motion with these errors."""
        return 0.0 if self.departs else self.goodness.overall_p_value


def on_all_rows(values: np.ndarray, unweighable: BoolArray, blank: float | bool) -> np.ndarray:
    spread = np.full((len(unweighable), *values.shape[1:]), blank)
    spread[~unweighable] = values
    return spread


def diagnostics_of(fit: SeriesFit, unweighable: BoolArray) -> dict[str, Any]:
    """The fields that any fit to the other rows gives alike."""
    return {
        "distances": on_all_rows(np.sqrt(fit.squared_distances), unweighable, np.nan),
        "rejected": on_all_rows(~fit.kept, unweighable, False),
        "unweighable": unweighable,
        "errors_estimated": fit.noise.estimated,
        "errors_pooled": fit.errors_pooled,
        "no_scatter": fit.no_scatter,
    }

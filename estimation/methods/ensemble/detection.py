"""The test of one bias against its own variance, with every other taken as absent (Beard 2006, §2.2.2)."""

import numpy as np
from scipy.special import chdtri, chndtr

from estimation.core.arrays import FloatArray, transposed
from estimation.core.fitting.nuisance import columns
from estimation.methods.bias.terms import TERMS, design_of
from estimation.methods.ensemble.course import Course

# Information below this share of what the plots would give of a target at a known place is rounding.
_UNSEEN = 1e-9


def bias_design(course: Course, sensor: int, term: str) -> FloatArray:
    """(n, k, p): the whitened effect of the bias, and then of each site's standardised error."""
    design = course.errors.whiten(design_of(course.fixes, course.truth, course.site))
    bias = columns(design[:, :, [TERMS.index(term)]], course.fixes.sensor, np.array([sensor]))
    sites = columns(design[:, :, len(TERMS) :], course.fixes.sensor, course.site.owners(course.fixes.sensor))
    return np.concatenate([bias, sites], axis=2)


def bias_statistics(innovations: FloatArray, design: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each run's estimate over its sigma, and its information, which is 0 where the bias leaves no trace.

    `innovations` (runs, measurements, 1 + p) are the filter's of the plots, and of each column of `design`.
    """
    normal = transposed(innovations) @ innovations
    information, score = normal[:, 1, 1], normal[:, 1, 0]
    if design.shape[2] > 1:
        sites = normal[:, 2:, 2:] + np.eye(design.shape[2] - 1)
        explained = np.einsum("ri,rij->rj", normal[:, 2:, 1], np.linalg.solve(sites, normal[:, 2:, :2]))
        score, information = score - explained[:, 0], information - explained[:, 1]
    seen = information > _UNSEEN * np.sum(design[:, :, 0] ** 2)
    return seen * score / np.sqrt(np.where(seen, information, 1.0)), seen * information


def predicted_power(noncentrality: float, alpha: float) -> float:
    """The statistic's square is χ²₁, with this non-centrality."""
    return float(1 - chndtr(chdtri(1, alpha), 1, min(noncentrality, 1e4)))

"""How the epochs fit from the likeliest sites, for tests that would take a site error for a misfit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import FloatArray, IntArray
from estimation.core.fitting.lack_of_fit import offsets_p_value
from estimation.core.measurements.sightings import Sightings
from estimation.methods.triangulation.crossing import Failure
from estimation.methods.triangulation.fit import Triangulation, triangulate
from estimation.methods.triangulation.sites import likeliest_sites


@dataclass(frozen=True)
class Resited:
    """The sightings `rows`, in order of epoch, `solved` again from the likeliest sites.

    `dof` is each epoch's, less its share in finding those sites. `p_value` tests them against their errors.
    """

    rows: IntArray
    solved: Triangulation
    dof: FloatArray
    p_value: float


def without_site_offsets(
    sightings: Sightings,
    epoch: IntArray,
    solved: Triangulation,
    independent: float = 1.0,
    check_cancelled: Callable[[], None] = lambda: None,
) -> Resited | None:
    """None if no sighting in use has a site error.

    `independent` is the share of the epochs that count as independent.
    """
    rows = np.argsort(epoch, kind="stable")
    rows = rows[(~solved.rejected & (solved.failure[epoch] == Failure.NONE))[rows]]
    if not sightings.site_root[rows].any():
        return None
    used, epoch, count = sightings.take(rows), epoch[rows], len(solved.failure)
    sites = likeliest_sites(used, epoch, count, independent, check_cancelled)
    again = triangulate(sites.moved(used), epoch, time=np.zeros(count), reject_outliers=False)
    absorbed = np.bincount(epoch, sites.absorbed.sum(axis=1), count).astype(float)
    # An error with no freedom behind it was never estimated, and its rows say nothing of the sites.
    error_dof = np.min(sites.error_dof, where=sites.error_dof > 1e-3, initial=np.inf)
    p_value = offsets_p_value(sites.offsets, sites.root, float(error_dof))
    return Resited(rows, again, again.dof - absorbed, p_value)

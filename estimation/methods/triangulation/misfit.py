"""Evidence against the errors that no single epoch shows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from estimation.core.arrays import FloatArray, IntArray
from estimation.core.fitting.lack_of_fit import offsets_p_value
from estimation.methods.triangulation.crossing import Failure
from estimation.methods.triangulation.epochs import Epochs
from estimation.methods.triangulation.fit import Triangulation, triangulate
from estimation.methods.triangulation.site_adjustment import likeliest_sites

_LEVEL = 0.002
_STRETCHES = 4
# With many epochs even a harmless departure is significant, so it must also be this large.
_EXCESS_VARIANCE = 1.15
_OFFSET = 0.4


@dataclass(frozen=True)
class Diagnosis:
    """Whether the scatter is `excessive`, the sites are `displaced`, and which sensors are `drifting`."""

    excessive: bool
    displaced: bool
    drifting: list[int]
    site_errors: bool
    no_scatter: bool


def diagnose(epochs: Epochs, solved: Triangulation, check_cancelled: Callable[[], None]) -> Diagnosis:
    sightings, tested, displaced = epochs.sightings, solved, False
    # An interpolated frame serves several epochs, so they carry less evidence than their number suggests.
    reuse = [
        len(np.unique(epochs.row[sightings.sensor == each])) / np.sum(sightings.sensor == each)
        for each in epochs.gaps
    ]
    independent = min(reuse) / 2 if reuse else 1.0
    rows = np.argsort(epochs.epoch, kind="stable")
    used = rows[(~solved.rejected & (solved.failure[epochs.epoch] == Failure.NONE))[rows]]
    dof: IntArray | FloatArray = solved.dof
    if sightings.site_root[used].any():
        # A site error is itself a steady offset, so the tests are made from the likeliest sites.
        rows, own, epoch, count = used, sightings.take(used), epochs.epoch[used], len(solved.failure)
        sites = likeliest_sites(own, epoch, count, independent, check_cancelled)
        tested = triangulate(sites.moved(own), epoch, time=np.zeros(count), reject_outliers=False)
        residuals = tested.standardised_residuals()
        dof = tested.dof - np.bincount(epoch, sites.absorbed.sum(axis=1), count)
        # An error with no freedom behind it was never estimated, and its rows say nothing of the sites.
        error_dof = np.min(sites.error_dof, where=sites.error_dof > 1e-3, initial=np.inf)
        displaced = offsets_p_value(sites.offsets, sites.root, float(error_dof)) < _LEVEL
    else:
        residuals = solved.standardised_residuals()[rows]
    kept = ~(solved.rejected | sightings.overhead)[rows]
    return Diagnosis(
        excessive=_scatter_is_excessive(
            np.where(np.isinf(tested.error_dof), tested.chi2, np.nan), dof, independent
        ),
        displaced=displaced,
        drifting=_drifting_sensors(residuals[kept], sightings.sensor[rows][kept], independent),
        site_errors=bool(sightings.site_root.any()),
        no_scatter=solved.no_scatter,
    )


def _scatter_is_excessive(chi2: FloatArray, dof: IntArray | FloatArray, independent: float) -> bool:
    """Whether the epochs together miss by more than their errors allow.

    `independent` is the share of them that count as independent.
    """
    tested = np.isfinite(chi2) & (dof > 0)
    total, freedom = chi2[tested].sum(), dof[tested].sum()
    return bool(
        total > _EXCESS_VARIANCE * freedom and chdtrc(independent * freedom, independent * total) < _LEVEL
    )


def _drifting_sensors(standardised: FloatArray, sensor: IntArray, independent: float) -> list[int]:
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

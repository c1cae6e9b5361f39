"""Estimating unstated errors from how badly the rays of many epochs miss each other."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import FloatArray, IntArray, apply
from estimation.core.measurements.sightings import Sightings
from estimation.methods.triangulation.crossing import Crossings, cross, whiteners_at
from estimation.methods.triangulation.screening import typical_scatter

_SAMPLE = 4000
_ROUNDS = 40
_WILD = 1e-4
# Two stations see only the sum of their errors. Telling them apart takes this many epochs with a third.
_EPOCHS_FOR_OWN_ESTIMATE = 30
# Likewise only a third station sees errors along the line between two, which tells azimuth from elevation.
_EPOCHS_FOR_RATIO = 10
_ANGLE, _HEIGHT, _RANGE = range(3)
_FIRST_GUESS, _FLOOR = np.array([1e-4, 1.0, 1.0]) ** 2, np.array([1e-9, 1e-6, 1e-6]) ** 2


@dataclass(frozen=True)
class Noise:
    """Sightings with every error filled in. `dof` (n, 3) is behind each variance: infinite where stated."""

    sightings: Sightings
    dof: FloatArray
    no_scatter: bool


def standardised(
    sightings: Sightings, epoch: IntArray, crossings: Crossings
) -> tuple[FloatArray, FloatArray]:
    """Each channel's whitened residual, and its share of the degrees of freedom. NaN in unsolved epochs."""
    residual, jacobian = sightings.compare(crossings.point[epoch])
    whiteners = whiteners_at(sightings, jacobian)
    leverage = np.sum((whiteners @ jacobian @ crossings.root[epoch]) ** 2, axis=2)
    return apply(whiteners, residual), (1 - leverage) * sightings.measured


def estimate_noise(
    sightings: Sightings, epoch: IntArray, count: int, absorbed: FloatArray | None = None
) -> Noise:
    """Restricted maximum likelihood for one variance of angles across the line of sight, of heights, and of
    ranges. Stations that can be told apart each get their own.

    The sites must be exact. If they were fitted, `absorbed` (n, 3) is the freedom that each channel gave up.
    """
    unstated = sightings.unstated
    if not unstated.any():
        return Noise(sightings, np.broadcast_to(np.inf, unstated.shape), no_scatter=False)
    sizes = np.bincount(epoch, minlength=count)
    component, rows = _components(sightings, epoch, count), sampled_rows(sightings, epoch, count)
    sets = int(component.max()) // 3 + 1
    variances, floors = np.tile(_FIRST_GUESS, sets), np.tile(_FLOOR, sets)

    sample, sample_epoch = sightings.take(rows), np.unique(epoch[rows], return_inverse=True)[1]
    dof: np.ndarray = np.zeros(len(variances))
    # The variance to the side of the line of sight, over that above it: one ratio for all stations.
    paired = (unstated & sightings.angular)[:, :2].all(axis=1)
    sideways, ratio = np.outer(paired, [True, False, False]), 1.0
    free_ratio = len(np.unique(epoch[paired & (sizes[epoch] >= 3)])) >= _EPOCHS_FOR_RATIO
    ratio_dof = np.inf
    for number in range(_ROUNDS):
        known = replace(
            sample, covariance=sample.covariance_with(variances[component[rows]] * ratio ** sideways[rows])
        )
        crossings = cross(known, np.arange(len(rows)), sample_epoch, sample_epoch[-1] + 1)
        scatter = typical_scatter(crossings)
        if not len(scatter):
            break
        # Judged against the median epoch, so that wild ones cannot pass for noise.
        wild = crossings.p_values(max(float(np.median(scatter)), 1e-30)) < _wild_level(len(scatter))
        whitened, redundancy = standardised(known, sample_epoch, crossings)
        if absorbed is not None:
            redundancy = np.maximum(redundancy - absorbed[rows], 0)
        used = unstated[rows] & (crossings.solved & ~wild)[sample_epoch, None]
        dof = np.bincount(component[rows][used], redundancy[used], len(variances))
        squares = np.bincount(component[rows][used], whitened[used] ** 2, len(variances))
        change = 1.0
        if free_ratio:
            across, above = used & sideways[rows], used & np.roll(sideways[rows], 1, axis=1)
            ratio_dof = min(redundancy[across].sum(), redundancy[above].sum())
            levels = [
                np.sum(whitened[each] ** 2) / max(redundancy[each].sum(), 1e-6) for each in (across, above)
            ]
            # Exact data have no ratio to find.
            change = (
                float(np.clip(ratio * levels[0] / levels[1], 1e-4, 1e4)) / ratio
                if min(levels) > 1e-9
                else 1.0
            )
            ratio *= change
            squares = np.bincount(
                component[rows][used], (whitened**2 / change ** sideways[rows])[used], len(variances)
            )
        updated = np.maximum(variances * np.where(dof > 1e-6, squares / np.maximum(dof, 1e-6), 1), floors)
        settled, variances = np.allclose(updated, variances, rtol=3e-3, atol=0), updated
        if settled and number and abs(change - 1) < 3e-3:
            break
    filled = replace(sightings, covariance=sightings.covariance_with(variances[component] * ratio**sideways))
    return Noise(
        filled,
        np.where(unstated, np.minimum(dof[component], np.where(sideways, ratio_dof, np.inf)), np.inf),
        bool((variances <= floors).any()),
    )


def _wild_level(epochs: int) -> float:
    """The median of few epochs may be far too small, and then only a gross miss is wild."""
    return _WILD if epochs >= 100 else _WILD ** (100 / max(epochs, 4))


def _components(sightings: Sightings, epoch: IntArray, count: int) -> IntArray:
    """Which variance each channel has: three that stations share, then three for each station."""
    sizes = np.bincount(epoch, minlength=count)
    own = np.bincount(sightings.sensor, sizes[epoch] >= 3) >= _EPOCHS_FOR_OWN_ESTIMATE
    quantity = np.where(sightings.angular, _ANGLE, [_ANGLE, _HEIGHT, _RANGE])
    return 3 * np.where(own[sightings.sensor], sightings.sensor + 1, 0)[:, None] + quantity


def sampled_rows(sightings: Sightings, epoch: IntArray, count: int) -> IntArray:
    """The rows of enough epochs, evenly spread, for each unknown variance."""
    component, unstated, chosen = _components(sightings, epoch, count), sightings.unstated, []
    for number in np.unique(component[unstated]):
        having = np.unique(epoch[(unstated & (component == number)).any(axis=1)])
        chosen.append(having[np.linspace(0, len(having) - 1, min(len(having), _SAMPLE)).astype(int)])
    rows = np.flatnonzero(np.isin(epoch, np.concatenate(chosen)))
    return rows[np.argsort(epoch[rows], kind="stable")]

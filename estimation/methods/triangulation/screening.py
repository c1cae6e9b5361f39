"""Finding the sighting that spoils an epoch, by solving without each in turn."""

import numpy as np
from scipy.special import chdtri

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.fitting.lack_of_fit import poor_fits
from estimation.core.measurements.sightings import Sightings
from estimation.methods.triangulation.crossing import Crossings, Failure, cross

# What is left must fit at least this well.
_ACCEPTABLE = 1e-3
# To be named, a sighting must explain the misfit 20 times better than any other: 2 ln 20 in χ².
_CLEAR_LEAD = 6.0
# Or its trial must lie this many times nearer the path.
_NEARER = 4.0
_MOST_REJECTED = 3


def screen(
    sightings: Sightings,
    order: IntArray,
    epoch: IntArray,
    crossings: Crossings,
    time: FloatArray | None,
    target: IntArray,
) -> BoolArray:
    """Which of the rows `order`, of ascending `epoch`, to reject. Their new solutions go into `crossings`."""
    rejected = np.zeros(len(epoch), dtype=bool)
    broken = np.isin(crossings.failure, [Failure.BEHIND, Failure.NOT_CONVERGED])
    doubted = broken | poor_fits(crossings.p_values())
    pending = (crossings.stations >= 3) & doubted
    if not pending.any():
        return rejected
    expected = _between_neighbours(crossings.point, crossings.solved & ~doubted, time, target)
    tentative, scale, sizes = rejected.copy(), 1.0, np.bincount(epoch, minlength=len(pending))
    for already in range(_MOST_REJECTED):
        rows = np.flatnonzero(pending[epoch] & ~tentative)
        if not len(rows):
            break
        trials = _without_each(sightings, order[rows], epoch[rows])
        if not already:
            scale = _excess_scatter(crossings, trials, sightings.sensor[order[rows]])
            pending &= broken | poor_fits(crossings.p_values(scale))
        acceptable = trials.solved & ~(trials.p_values(scale) < _ACCEPTABLE)
        best, clear = _culprits(trials, scale, acceptable, epoch[rows], expected)
        epochs, fits = epoch[rows[best]], acceptable[best]
        named = pending[epochs] & fits & clear
        # Another may be bad as well, so long as the sound ones would still be the majority.
        search_on = (
            pending[epochs] & ~fits & (sizes[epochs] > 2 * (already + 2)) & (trials.stations[best] >= 3)
        )
        tentative[rows[best]] = True
        crossings.put(epochs[named], trials, best[named])
        rejected |= tentative & np.isin(epoch, epochs[named])
        pending[epochs] = search_on
    return rejected


def _culprits(
    trials: Crossings, scale: float, acceptable: BoolArray, epoch: IntArray, expected: FloatArray
) -> tuple[IntArray, BoolArray]:
    """Each epoch's best trial, and whether it is clearly so.

    A ray that is wrong within the plane it shares with another still meets that one. Two trials then fit
    alike, and only the epochs on either side can tell which of them lies on the path.
    """
    firsts = np.flatnonzero(np.diff(epoch, prepend=-1))

    def two_least(scores: FloatArray) -> tuple[IntArray, IntArray]:
        ranking = np.lexsort((scores, epoch))
        return ranking[firsts], ranking[firsts + 1]

    chi2 = np.where(trials.solved, trials.chi2 / scale, np.inf)
    best, rival = two_least(chi2)
    clear = chi2[rival] > chi2[best] + _CLEAR_LEAD
    stray = np.nan_to_num(np.linalg.norm(trials.point - expected[epoch], axis=1), nan=np.inf)
    stray[~acceptable] = np.inf
    nearest, further = two_least(stray)
    on_path = ~clear & np.isfinite(stray[further]) & (stray[further] / _NEARER > stray[nearest])
    return np.where(on_path, nearest, best), clear | on_path


def _between_neighbours(
    point: FloatArray, sound: BoolArray, time: FloatArray | None, target: IntArray
) -> FloatArray:
    """Each epoch's point as interpolated between its target's sound epochs, or NaN."""
    expected = np.full_like(point, np.nan)
    if time is None:
        return expected
    order = np.lexsort((time, target))
    anchors, lacking = np.flatnonzero(sound[order]), np.flatnonzero(~sound[order])
    later = np.searchsorted(anchors, lacking)
    inside = (later > 0) & (later < len(anchors))
    before = order[anchors[later[inside] - 1]]
    epochs = order[lacking[inside]]
    after = order[anchors[later[inside]]]
    span = np.where(
        (target[before] == target[after]) & (time[after] > time[before]), time[after] - time[before], np.nan
    )
    expected[epochs] = point[before] + ((time[epochs] - time[before]) / span)[:, None] * (
        point[after] - point[before]
    )
    return expected


def _without_each(sightings: Sightings, rows: IntArray, epoch: IntArray) -> Crossings:
    """For each row, its epoch solved from the other rows."""
    first, sizes = np.searchsorted(epoch, epoch), np.bincount(epoch)[epoch]
    trial = np.repeat(np.arange(len(rows)), sizes)
    member = first[trial] + np.arange(len(trial)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return cross(sightings, rows[member[member != trial]], trial[member != trial], len(rows))


def typical_scatter(crossings: Crossings, chosen: BoolArray | bool = True) -> FloatArray:
    """χ² over its median under the model, for each of the chosen epochs that can be tested."""
    tested = chosen & crossings.solved & (crossings.dof > 0)
    return crossings.chi2[tested] / chdtri(crossings.dof[tested], 0.5)


def _excess_scatter(crossings: Crossings, trials: Crossings, left_out: IntArray) -> float:
    """How far the epochs scatter beyond the stated errors, whichever one station is left out.

    One station that is always wrong should be named. Errors that are all understated should blame nobody.
    """
    scatter = typical_scatter(crossings)
    if len(scatter) < 10 or np.median(scatter) < 1.5:
        return 1.0
    without = [typical_scatter(trials, left_out == sensor) for sensor in np.unique(left_out)]
    least = min((float(np.median(each)) for each in without if len(each) >= 5), default=np.inf)
    overall = float(np.median(scatter))
    return max(least, 1.0) if least < overall / 4 else overall

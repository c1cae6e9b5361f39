"""Named members whose fixes are not simultaneous, brought to common epochs."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import BoolArray, FloatArray, IntArray
from estimation.cloud.dynamics import Dynamics
from estimation.cloud.reference import fit_reference
from estimation.errors import EstimationError

_USUAL_GAP, _MOST_POSITIONS = 3.5, 20_000_000


@dataclass(frozen=True)
class Aligned:
    """Arrays (epochs, members): each position lies `share` of the way from the row `before` to the
    row `after`."""

    time: FloatArray
    present: BoolArray
    before: IntArray
    after: IntArray
    share: FloatArray
    points: FloatArray


def aligned(
    time: FloatArray, member: IntArray, points: FloatArray, dynamics: Dynamics, max_gap: float | None
) -> Aligned:
    """Rows are in order of `member`, which counts from 0, and then of `time`.

    What is interpolated is the departure from a reference path, which is straight in a uniform field.
    """
    members, instants = int(member[-1]) + 1, np.unique(time)
    steps = np.diff(time)[np.diff(member) == 0]
    usual = float(np.median(steps))
    if len(time) < len(instants) * (members + 1) / 2:
        starts = np.flatnonzero(np.diff(member, prepend=-1))
        # From when the members that start about together have all been seen.
        first = time[starts][time[starts] <= np.median(time[starts]) + 2 * usual].max()
        count = int((time.max() - first) / usual) + 1
        # Only instants near a fix can be used, however long the silences between them.
        numbers = np.unique(np.floor((instants - first) / usual)[:, None] + np.arange(3))
        instants = first + usual * numbers[(numbers >= 0) & (numbers < count)]
    if len(instants) * members > _MOST_POSITIONS:
        raise EstimationError(
            f"{members:,} members at {len(instants):,} epochs make over {_MOST_POSITIONS:,} positions"
        )
    who, when = np.meshgrid(np.arange(members), instants)
    # Complex numbers sort by their real part first.
    found = np.searchsorted(member + 1j * time, who + 1j * when, side="right")
    before = np.maximum(found - 1, 0)
    exact = (member[before] == who) & (time[before] == when)
    after = np.where(exact, before, np.minimum(found, len(time) - 1))
    gap = time[after] - time[before]
    bridged = (member[before] == who) & (member[after] == who) & (gap > 0) & (found > 0)
    own_interval = np.bincount(member[1:][np.diff(member) == 0], steps, members) / np.maximum(
        np.bincount(member) - 1, 1
    )
    bridged &= gap <= (_USUAL_GAP * np.maximum(own_interval, usual) if max_gap is None else max_gap)
    share, placed = np.where(bridged, (when - time[before]) / np.where(bridged, gap, 1), 0.0), points[before]
    if bridged.any():
        order = np.argsort(time, kind="stable")
        flow = fit_reference(dynamics, time[order], points[order]).flow
        size, s, epoch = points.shape[1], share[bridged][:, None], np.nonzero(bridged)[0]
        times, index = np.unique(time, return_inverse=True)
        departures = (
            points
            - np.concatenate(
                [flow(part)[0][:, :size] for part in np.array_split(times, len(times) // 20_000 + 1)]
            )[index]
        )
        start, end, path = departures[before[bridged]], departures[after[bridged]], flow(instants)[0][epoch]
        own = path + np.hstack([start + s * (end - start), (end - start) / gap[bridged][:, None]])
        tide = dynamics.accelerations(when[bridged], own) - dynamics.accelerations(when[bridged], path)
        placed[bridged] = own[:, :size] - tide * s * (1 - s) * gap[bridged][:, None] ** 2 / 2
    return Aligned(instants, exact | bridged, before, after, share, placed)

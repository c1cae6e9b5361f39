"""Whether the edges of a sensor's looks hold receiver noise that has not been taken out.

Noise fills every cell alike, so the outermost cells hold as much as those just inside, and less than the
cloud's own. It lies far from the centroid, so even a little swells the SCM.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from estimation.core.arrays import FloatArray
from estimation.methods.cloud.echoes import lattice_step

# As shares of an axis, from its ends: where the edge, the ring inside it and the outskirts end.
_ZONES = (0.05, 0.1, 0.2)
_FEWEST_ON_AN_AXIS, _FEWEST_AT_THE_EDGE, _MOST_EMPTY, _SIGMAS = 6, 12, 0.02, 3.0
# A floor is flat to within the first ratio and the second below the cloud, or else the third and the fourth.
_FLAT, _CONTRAST, _VERY_FLAT, _SOME_CONTRAST = 1.6, 3.0, 1.3, 1.1
# An edge that supplies this share of a variance need not be flat.
_MUCH = 1 / 3


@dataclass(frozen=True)
class Edges:
    """One look's `zones` of cells from the edge inwards, as powers (cells, channels) with the sum first.

    `core` is the power typical of the cloud's cells, and `swelling` the greatest share of any variance that
    a unit of noise in every cell would supply. `precision` is the relative error of that variance, and
    `share` the part of it that the edge supplies.
    """

    zones: list[FloatArray]
    core: float
    swelling: float
    precision: float
    share: float


def edges_of(cells: FloatArray, power: FloatArray, gains: FloatArray) -> Edges | None:
    """For `cells` (n, axes) in the sensor's own coordinates. None unless they fill a box, as noise does.

    Where `power` has difference channels too, the cells are range gates.
    """
    zone, box = np.full(len(cells), len(_ZONES)), 1
    for axis in cells.T:
        values, index = np.unique(axis, return_inverse=True)
        step = lattice_step(values)
        box *= round(np.ptp(values) / step) + 1 if step else len(values)
        if len(values) >= _FEWEST_ON_AN_AXIS:
            ends = np.maximum(np.round(np.multiply(_ZONES, len(values))), [1, 2, 2])
            inwards = np.minimum(index, len(values) - 1 - index)
            zone = np.minimum(zone, np.searchsorted(ends, inwards, "right"))
    if zone.all() or len(cells) < (1 - _MOST_EMPTY) * box or not power[:, 0].any():
        return None
    main = gains * power[:, 0]
    along = (cells - main @ cells / main.sum()) ** 2
    across = np.tile(cells[:, :1] ** 2, power.shape[1] - 1)
    parts = np.hstack([main[:, None] * along, gains[:, None] * power[:, 1:] * across])
    totals = np.maximum(parts.sum(axis=0), 1e-300)
    swellings = np.where(parts.any(axis=0), gains @ np.hstack([along, across]), 0) / totals
    worst = np.argmax(swellings)
    return Edges(
        [power[zone == number] for number in range(len(_ZONES) + 1)],
        float(power[:, 0] @ power[:, 0] / power[:, 0].sum()),
        float(swellings[worst]),
        float(np.linalg.norm(parts[:, worst]) / totals[worst]),
        float(parts[zone == 0, worst].sum() / totals[worst]),
    )


def noise_floor(looks: Sequence[Edges], noise: float, pulses: float) -> float | None:
    """The power of the floor, if it differs from the given `noise` by enough to bias the fit."""
    edge, ring, outskirts, middle = map(np.concatenate, zip(*(each.zones for each in looks), strict=True))
    if len(edge) < _FEWEST_AT_THE_EDGE or np.mean(np.append(edge[:, 0], ring[:, 0]) == 0) > _MOST_EMPTY:
        return None

    def level(powers: FloatArray) -> FloatArray:
        """Above the given noise. It is from the median, which a few stray scatterers do not move."""
        return np.median(powers, axis=0) * pulses / gammaincinv(pulses, 0.5) - noise

    def doubt(powers: FloatArray) -> float:
        return float(_SIGMAS * 1.5 / np.sqrt(pulses * len(powers)))

    # An echo is weaker in a difference channel and noise is not, so those show the floor best.
    channel = np.flatnonzero(edge.any(axis=0))[-1]
    at_edge, in_ring = level(edge), level(ring)
    # Looks that are cropped to the cloud have a scatterer at the very edge, but not always inside it.
    excess = float(min(at_edge[channel], max(in_ring[channel], 0)))
    slack = noise * doubt(edge)
    figures = [[each.core, each.swelling, each.precision, each.share] for each in looks]
    core, swelling, precision, share = np.median(figures, axis=0)
    if abs(excess) <= slack or abs(excess) * swelling < precision / np.sqrt(pulses * len(looks)):
        return None
    if excess < 0:
        return noise + excess
    faint = (core / (1 + 1 / pulses) - noise) / _CONTRAST
    flat = in_ring[channel] < _FLAT * excess + slack
    if at_edge[0] < faint and ((flat and in_ring[0] < faint) or share > _MUCH):
        return noise + excess
    # A floor almost as strong as the cloud is told from an even cloud only by a rise in the middle.
    around = np.concatenate([ring, outskirts])
    rim = np.concatenate([edge, around])
    rises = len(middle) and middle[:, 0].mean() > (_SOME_CONTRAST + doubt(rim) / 2) * around[:, 0].mean()
    wide = around[:, channel].mean() - noise < _VERY_FLAT * (edge[:, channel].mean() - noise)
    return noise + excess if rises and wide else None

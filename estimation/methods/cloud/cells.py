"""One look's echoes in gates or cells of finite size, which bias its moments and may not resolve them."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import FloatArray
from estimation.core.geometry.angles import wrap_signed
from estimation.methods.cloud.echoes import lattice_step, monopulse_moment, scan_moment, with_bias
from estimation.methods.cloud.floor import Edges, edges_of
from estimation.methods.cloud.moments import Moment

# Below this variance, in cells squared, the SCM depends on where the cloud lies within a cell.
_RESOLVED = 0.25


@dataclass(frozen=True)
class Echo:
    """A look's moment with the cells' bias noted, and what shows the faults that no residual would."""

    moment: Moment
    edges: Edges | None
    unresolved: bool


def range_gains(distance: FloatArray) -> FloatArray:
    """What calibrates raw powers, which fall as the fourth power of range."""
    return (distance / (np.median(distance) or 1.0)) ** 4


def _echo(moment: Moment, edges: Edges | None, axes: FloatArray, steps: FloatArray) -> Echo:
    """For cells that are `steps` long on their `axes`."""
    variances = np.abs(np.diag(axes @ moment.scm @ axes.T))
    unresolved = np.any((steps > 0) & (variances < _RESOLVED * steps**2))
    return Echo(with_bias(moment, scm=(axes.T * steps**2 / 12) @ axes), edges, bool(unresolved))


def scan_echo(
    points: FloatArray,
    power: FloatArray,
    gains: FloatArray,
    noise: float,
    pulses: float,
    polar: FloatArray,
    beams: FloatArray | None,
) -> Echo:
    """From powers as received. The cells lie along the cloud's axes, unless there are `beams` (n, 3, d).

    Then `polar` holds their ranges, elevations and azimuths.
    """
    moment = scan_moment(points, power * gains, noise * gains, pulses)
    size = points.shape[1]
    if beams is None:
        steps = np.array([lattice_step(axis) for axis in points.T])
        return _echo(moment, edges_of(points, power[:, None], gains), np.eye(size), steps)
    middle = np.argmax(power * gains)
    reach, elevation, azimuth = np.nan_to_num(polar[middle])
    used = [[0], [0, 2], [0, 1, 2]][size - 1]
    cells = np.nan_to_num(np.column_stack([polar[:, :2], wrap_signed(polar[:, 2] - azimuth)])[:, used])
    steps = np.array([1, reach, reach * np.cos(elevation)])[used] * [lattice_step(axis) for axis in cells.T]
    # A cell's width in angle also draws the centroid in, as any error in angle does.
    inward = np.sum(steps[1:] ** 2) / 24 / max(reach, 1e-9)
    moment = with_bias(moment, centroid=-inward * beams[middle, 0])
    return _echo(moment, edges_of(cells, power[:, None], gains), beams[middle, used], steps)


def monopulse_echo(
    site: FloatArray,
    distance: FloatArray,
    voltages: FloatArray,
    gains: FloatArray,
    noise: float,
    beams: FloatArray,
) -> Echo:
    """From voltages as received by a radar at the point `site`, with one of the `beams` for each channel."""
    moment = monopulse_moment(distance, np.sqrt(gains)[:, None] * voltages, beams, noise * gains)
    edges = edges_of(distance[:, None], np.abs(voltages) ** 2, gains)
    steps = np.array([lattice_step(distance)])
    return _echo(replace(moment, centroid=moment.centroid + site), edges, beams[0, :1], steps)

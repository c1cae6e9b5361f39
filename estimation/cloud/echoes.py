"""Moments from the echoes of one look. Each cell's power fluctuates, as the phases of its scatterers do."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.arrays import FloatArray, broadcast_array, finite_array
from estimation.cloud.moments import Moment, checked_points, left_out, with_errors, with_random_weights
from estimation.cloud.symmetric import packed, pairs, unpacked
from estimation.errors import EstimationError

# The total must stand this many of its own sigmas above the noise, or a ratio to it means nothing.
_ABOVE_NOISE = 4.0


def _total(power: FloatArray, noise: FloatArray) -> float:
    if (power < 0).any() or (noise < 0).any():
        raise ValueError("power and noise_power must not be negative")
    total = float(np.sum(power - noise))
    if not total > _ABOVE_NOISE * np.linalg.norm(noise):
        raise EstimationError("no echo above the noise")
    return total


def scan_moment(
    cells: ArrayLike, power: ArrayLike, noise_power: ArrayLike = 0.0, pulses: float = 1.0
) -> Moment:
    """From the centres (n, d) of scanned cells and their calibrated powers, each a mean of `pulses`
    (5.2-4, 5.2-5).

    A power is exponential, so its square over `pulses` + 1 is an unbiased estimate of its variance.
    """
    points = checked_points("cells", cells)
    powers = finite_array("power", power, (len(points),))
    noise = broadcast_array("noise_power", noise_power, powers.shape)
    total = _total(powers, noise)
    return with_random_weights(points, (powers - noise) / total, (powers / total) ** 2 / (pulses + 1))


def monopulse_moment(
    ranges: ArrayLike, voltages: ArrayLike, axes: ArrayLike | None = None, noise_power: ArrayLike = 0.0
) -> Moment:
    """From the complex `voltages` (n, d) of gates centred at `ranges`: the sum, then any
    differences (5.1-13 to 15).

    The rows of `axes`, (d, d) or one for each gate, point along the beam and along each difference channel.
    The result is about the radar, on the channels' own axes by default. `noise_power` is that of each
    channel.
    """
    distance = finite_array("ranges", ranges, (None,))
    channels = np.asarray(voltages, dtype=complex).reshape(len(distance), -1)
    count, size = checked_points("voltages", np.abs(channels)).shape
    basis = broadcast_array("axes", np.eye(size) if axes is None else axes, (count, size, size))
    order, noise = np.argsort(distance, kind="stable"), broadcast_array("noise_power", noise_power, (count,))
    distance, channels, basis, noise = (each[order] for each in (distance, channels, basis, noise))
    main, power = channels[:, :1], np.abs(channels[:, 0]) ** 2
    total, net = _total(power, noise), (power - noise)[:, None]

    gates, sideways = distance[:, None] * basis[:, 0], distance[:, None, None] * basis[:, 1:]
    aside = np.einsum("nc,nci->ni", channels[:, 1:], sideways)
    leaning = (aside * main.conj()).real
    centroid = gates[0] + np.sum(net * (gates - gates[0]) + leaning, axis=0) / total
    offsets, (i, j) = gates - centroid, pairs(size)
    across = (aside[:, i] * aside[:, j].conj()).real - noise[:, None] * np.sum(
        sideways[:, :, i] * sideways[:, :, j], axis=1
    )
    squares = (
        net * offsets[:, i] * offsets[:, j]
        + offsets[:, i] * leaning[:, j]
        + leaning[:, i] * offsets[:, j]
        + across
    )
    scm = squares.sum(axis=0) / total

    # Neighbouring gates have much the same mean, so their differences show each gate's variance.
    further = left_out(net / total)
    influence = np.hstack([net * offsets + leaning, further * (squares - net * scm), net]) * further / total
    steps = np.diff(influence, axis=0, prepend=0, append=0)
    spread = steps.T @ steps / 2
    found = with_errors(centroid, unpacked(scm), spread[:-1, :-1], spread[:-1, -1])
    # The estimator takes a scatterer's range for its distance along the beam (5.1-5).
    beam, reach = basis[0, 0], max(float(np.linalg.norm(centroid)), 1e-9)
    stretch = (np.trace(found.scm) - beam @ found.scm @ beam + reach**2 - (beam @ centroid) ** 2) / (
        2 * reach
    )
    return with_bias(found, centroid=stretch * beam)


def with_bias(moment: Moment, *, centroid: FloatArray | None = None, scm: FloatArray | None = None) -> Moment:
    more = [
        0 * moment.centroid if centroid is None else centroid,
        packed(0 * moment.scm if scm is None else scm),
    ]
    return replace(moment, bias=np.concatenate(more) + (0 if moment.bias is None else moment.bias))


def lattice_step(values: FloatArray) -> float:
    """The spacing of values that lie on a lattice, and 0 for others.

    Putting scatterers at the centres of cells adds a twelfth of its square to the SCM.
    """
    steps = np.diff(np.unique(values))
    if len(steps) < 2:
        return 0.0
    multiples = steps / steps.min()
    regular = np.abs(multiples - multiples.round()).max() < 0.02 and np.median(multiples) < 4
    return float(steps.min()) if regular else 0.0

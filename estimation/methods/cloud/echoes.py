"""Moments from the echoes of one look. Each cell's power fluctuates, as the phases of its scatterers do."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import FloatArray, broadcast_array, finite_array
from estimation.core.errors import EstimationError
from estimation.methods.cloud.moments import Moment, checked_points, left_out, with_random_weights
from estimation.methods.cloud.symmetric import packed, pairs, unpacked

# The total must stand this many of its own sigmas above the noise, or a ratio to it means nothing.
_ABOVE_NOISE = 4.0
_NEXT_ORDER = 4.0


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
    """The moments of one scan by a narrow beam.

    Parameters
    ----------
    cells : (n, d) array_like
        The cells' centres.
    power : (n,) array_like
        Their calibrated powers.
    noise_power : array_like, optional
        The receiver's, in each cell.
    pulses : float, optional
        How many independent pulses each power averages.

    Returns
    -------
    Moment

    Notes
    -----
    A power is exponential, so its square over `pulses` + 1 is an unbiased estimate of its variance.

    References
    ----------
    Gordon (1971), (5.2-4) and (5.2-5).
    """
    points = checked_points("cells", cells)
    powers = finite_array("power", power, (len(points),))
    noise = broadcast_array("noise_power", noise_power, powers.shape)
    total = _total(powers, noise)
    shares = (powers - noise) / total
    variances = (powers / total) ** 2 / (pulses + 1)
    found = with_random_weights(points, shares, variances)
    offsets = points - found.centroid
    found = replace(found, blur=(offsets.T * noise) @ offsets / total)
    return _fluctuating(found, (offsets.T * variances) @ offsets, float(variances.sum()))


def _fluctuating(moment: Moment, wander: FloatArray, total_variance: float) -> Moment:
    """Adds to the bias of a ratio that of an SCM taken about a centroid whose covariance is `wander`.

    Both are first-order terms. The next are smaller by a few times the relative variance of the total power.
    """
    bias = np.append(np.zeros(len(wander)), -packed(wander)) + np.asarray(moment.bias)
    return replace(moment, bias=bias, leftover=bias * min(_NEXT_ORDER * total_variance, 1))


def monopulse_moment(
    ranges: ArrayLike, voltages: ArrayLike, axes: ArrayLike | None = None, noise_power: ArrayLike = 0.0
) -> Moment:
    """The moments, about the radar, of one pulse of a wide monopulse beam.

    Parameters
    ----------
    ranges : (n,) array_like
        The gates' centres.
    voltages : (n, d) array_like of complex
        The sum channel, and then any difference channels.
    axes : (d, d) or (n, d, d) array_like, optional
        Rows that point along the beam and along each difference channel. By default the result is on the
        channels' own axes.
    noise_power : array_like, optional
        The receiver's, in each channel.

    Returns
    -------
    Moment

    References
    ----------
    Gordon (1971), (5.1-13) to (5.1-15).
    """
    distance = finite_array("ranges", ranges, (None,))
    channels = np.asarray(voltages, dtype=complex).reshape(len(distance), -1)
    count, size = checked_points("voltages", np.abs(channels)).shape
    basis = broadcast_array("axes", np.eye(size) if axes is None else axes, (count, size, size))
    order = np.argsort(distance, kind="stable")
    noise = broadcast_array("noise_power", noise_power, (count,))
    distance, channels, basis, noise = (each[order] for each in (distance, channels, basis, noise))
    main = channels[:, :1]
    power = np.abs(channels[:, 0]) ** 2
    total = _total(power, noise)
    net = (power - noise)[:, None]

    gates = distance[:, None] * basis[:, 0]
    sideways = distance[:, None, None] * basis[:, 1:]
    aside = np.einsum("nc,nci->ni", channels[:, 1:], sideways)
    leaning = (aside * main.conj()).real
    centroid = gates[0] + np.sum(net * (gates - gates[0]) + leaning, axis=0) / total
    offsets, (i, j) = gates - centroid, pairs(size)
    sideways_noise = noise[:, None] * np.sum(sideways[:, :, i] * sideways[:, :, j], axis=1)
    across = (aside[:, i] * aside[:, j].conj()).real - sideways_noise
    crossed = offsets[:, i] * leaning[:, j] + leaning[:, i] * offsets[:, j]
    squares = net * offsets[:, i] * offsets[:, j] + crossed + across
    scm = squares.sum(axis=0) / total

    influence = np.hstack([net * offsets + leaning, squares - net * scm, net]) / total
    # The bias is a first-order term, which the allowance for a gate's pull on the result would overstate.
    plain = _covariance(influence)
    further = left_out(net / total)
    found = Moment(centroid, unpacked(scm), bias=-plain[:-1, -1], sampling=1.0)
    found = _fluctuating(found, plain[:size, :size], float(np.sum((power / total) ** 2) / 2))
    influence = influence[:, :-1] * further
    influence[:, size:] *= further

    # The estimator takes a scatterer's range for its distance along the beam (5.1-5).
    beam = basis[0, 0]
    reach = max(float(np.linalg.norm(centroid)), 1e-9)
    off_beam = (np.eye(size) - np.outer(beam, beam)) / (2 * reach)
    stretch = np.sum(off_beam * found.scm) + centroid @ off_beam @ centroid
    # Removing that brings the errors across the beam into the range.
    slope = np.append(2 * off_beam @ centroid, packed(off_beam) * (2 - (i == j)))
    influence[:, :size] -= np.outer(influence @ slope, beam)
    spread = _covariance(influence)
    blur = (offsets.T * noise) @ offsets + np.einsum("n,nci,ncj->ij", noise, sideways, sideways)
    found = replace(found, centroid_covariance=spread[:size, :size], scm_covariance=spread[size:, size:])
    return with_bias(replace(found, blur=blur / total), centroid=stretch * beam)


def _covariance(influence: FloatArray) -> FloatArray:
    """Of the sum over gates. Neighbours have much the same mean, so their differences show their variance."""
    steps = np.diff(influence, axis=0, prepend=0, append=0)
    return steps.T @ steps / 2


def with_bias(moment: Moment, *, centroid: FloatArray | None = None, scm: FloatArray | None = None) -> Moment:
    """Note a further bias of the centroid, or of the SCM, which that also blurs."""
    if scm is not None:
        moment = replace(moment, blur=scm + (0 if moment.blur is None else moment.blur))
    of_centroid = 0 * moment.centroid if centroid is None else centroid
    more = np.append(of_centroid, packed(0 * moment.scm if scm is None else scm))
    return replace(moment, bias=more + (0 if moment.bias is None else moment.bias))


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

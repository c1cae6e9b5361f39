"""Long paths as a series of polynomials, and clocks shared by many of them."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimation.core.arrays import FloatArray, IntArray
from estimation.core.errors import EstimationError
from estimation.core.fitting.lack_of_fit import poor_fits
from estimation.core.fitting.least_squares import solve_whitened
from estimation.core.uncertainty import Share, Uncertainty
from estimation.core.whitening import inverse_roots
from estimation.methods.trajectory.fit import Clocks, Trajectory
from estimation.methods.trajectory.sites import clocks_with_shared_sites

# A window moves on by this share of its length, and speaks only for that much of its middle.
_HOP = 0.25
_LEAST_ROWS = 12
_ROWS_TO_JUDGE = 24


@dataclass(frozen=True)
class Window:
    """A slice of the rows in order of time, which answers for times from `opens` up to `closes`."""

    rows: slice
    opens: float = -np.inf
    closes: float = np.inf


def sliding_windows(time: FloatArray, length: float, wanted: FloatArray, least_rows: int) -> Iterator[Window]:
    """Windows over ascending `time` that answer for the `wanted` times.

    Sparse ones grow to hold enough rows.
    """
    spare = time[-1] - time[0] - length
    hops = max(int(np.ceil(spare / (_HOP * length))), 1)
    hop, first = spare / hops, time[0] + length / 2
    for index in np.unique(np.clip(np.floor((wanted - first) / hop + 0.5), 0, hops)):
        centre, count = first + index * hop, min(max(least_rows, _LEAST_ROWS), len(time))
        middle = int(np.searchsorted(time, centre))
        nearest = np.sort(np.abs(time[max(middle - count, 0) : middle + count] - centre))[count - 1]
        reach = max(length / 2, nearest) * (1 + 1e-9)
        rows = slice(*np.searchsorted(time, [centre - reach, centre + reach]).tolist())
        opens, closes = first + (index - 0.5) * hop, first + (index + 0.5) * hop
        yield Window(rows, opens if index else -np.inf, closes if index < hops else np.inf)


def separate_fits(time: FloatArray, length: float, fit: Callable[[slice], Trajectory]) -> list[Trajectory]:
    """Fits to stretches of at most `length` that share no row, and so are independent."""
    parts = max(int(np.ceil((time[-1] - time[0]) / length - 1e-9)), 1)
    stretch = np.minimum(np.floor((time - time[0]) / ((time[-1] - time[0]) / parts or 1.0)), parts - 1)
    edges, fits = np.flatnonzero(np.diff(stretch, prepend=-1, append=parts)).tolist(), []
    for start, stop in pairwise(edges):
        with contextlib.suppress(EstimationError):
            fits.append(fit(slice(start, stop)))
    return fits


def fitting_length(time: FloatArray, fit: Callable[[slice], Trajectory]) -> float:
    """Infinite if one polynomial fits. Otherwise half the longest window that does, as far as rows allow.

    At the longest length, misfit is only just too small to detect, which is not too small to matter.
    """
    length, parts = float(time[-1] - time[0]), 1
    while length and len(time) >= 2 * parts * _ROWS_TO_JUDGE:
        fits = separate_fits(time, length / parts, fit)
        if fits and not poor_fits(np.array([each.misfit_p_value for each in fits])).any():
            return length / (2 * parts) if parts > 1 else np.inf
        parts *= 2
    return length / parts if parts > 1 else np.inf


def combined_clocks(estimates: list[Clocks]) -> tuple[Clocks, float]:
    """The joint estimate from fits that share no row, and the p-value of their agreement."""
    if len(estimates) == 1:
        return estimates[0], np.nan
    sensors: IntArray = np.unique(np.concatenate([each.sensors for each in estimates]))
    dof = sum(each.uncertainty.dof for each in estimates)
    stretches = [each.stretch for each in estimates if each.stretch]
    if len(stretches) == len(estimates) and any(len(each.problem.sited) for each in stretches):
        corrections, root, p_value = clocks_with_shared_sites(stretches, sensors)
        return Clocks(sensors, corrections, Uncertainty((Share(root, dof),))), p_value
    design, observed = [], []
    for each in estimates:
        # Exact data have no scatter, and a nanosecond keeps their weights finite.
        covariance = each.uncertainty.covariance
        whitener = inverse_roots(
            covariance * (1 + 1e-10 * np.eye(len(covariance))) + 1e-18 * np.eye(len(covariance))
        )
        design.append(whitener @ (each.sensors[:, None] == sensors))
        observed.append(whitener @ each.corrections)
    solution = solve_whitened(np.concatenate(design), np.concatenate(observed))
    return Clocks(sensors, solution.estimate, Uncertainty((Share(solution.root, dof),))), solution.p_value

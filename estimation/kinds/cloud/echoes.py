"""Monopulse voltages and scanned powers, as moments. Each sensor's look is an epoch."""

from dataclasses import replace

import numpy as np

from estimation.core.arrays import FloatArray, IntArray, transposed
from estimation.core.geometry.angles import wrap_signed
from estimation.files.messages import InputError
from estimation.kinds.adapter.coordinates import azimuths
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.cloud.echo_checks import EchoChecks
from estimation.kinds.cloud.observed import (
    Observed,
    measured_epochs,
    require_one_cloud,
    runs_of,
    usable_numbers,
)
from estimation.kinds.cloud.params import CloudParams
from estimation.kinds.cloud.placing import Placed, gives_positions, polar, polar_size, positions
from estimation.kinds.cloud.space import has
from estimation.kinds.shared.kind import Progress
from estimation.methods.cloud import Moment, Moments, monopulse_moment, scan_moment
from estimation.methods.cloud.echoes import lattice_step, with_bias

CHANNELS = ("sum", "elevation", "traverse")


def _gains(selection: Selection, params: CloudParams) -> FloatArray:
    """What calibrates each row's power, and with it its noise."""
    distance = selection.column("range")
    if not params.calibrate_range:
        return np.ones(len(distance))
    if np.isnan(distance).any():
        raise InputError("needs a range in every row", field="calibrate_range")
    return (distance / (np.median(distance) or 1.0)) ** 4


def _observed(sort: str, placed: Placed, found: tuple[Moments, list[IntArray]]) -> Observed:
    moments, kept = found
    site = None if placed.sites is None else placed.sites[kept[-1][0]]
    return Observed(sort, placed.space, moments, np.array([len(rows) for rows in kept]), site)


def scans(selection: Selection, params: CloudParams, progress: Progress, **naming: bool) -> Observed:
    require_one_cloud(selection)
    usable_numbers(selection, "power")
    placed = (
        positions(selection, **naming)
        if gives_positions(selection)
        else polar(selection, polar_size(selection), **naming)
    )
    gains, distance = _gains(selection, params), selection.column("range")
    power, elevation, azimuth = (
        selection.column("power") * gains,
        np.radians(selection.column("elevation")),
        azimuths(selection),
    )

    checks = EchoChecks(selection, params.noise_power, params.pulses, gains)
    raw = selection.column("power")[:, None]

    def measure(rows: IntArray) -> Moment:
        moment = scan_moment(
            placed.points[rows], power[rows], params.noise_power * gains[rows], params.pulses
        )
        middle, size = rows[np.argmax(power[rows])], placed.space.size
        if placed.beams is None:
            cells, axes, lengths = placed.points[rows], np.eye(size), np.ones(size)
        else:
            used, reach = [[0], [0, 2], [0, 1, 2]][size - 1], distance[middle]
            turned = wrap_signed(azimuth[rows] - azimuth[middle])
            cells = np.nan_to_num(np.column_stack([distance[rows], elevation[rows], turned])[:, used])
            axes = placed.beams[middle][used]
            lengths = np.array([1, reach, reach * np.cos(np.nan_to_num(elevation[middle]))])[used]
        steps = lengths * [lattice_step(axis) for axis in cells.T]
        checks.add(rows, cells, raw[rows], moment, axes, steps)
        # A cell's width in angle also draws the centroid in, as any error in angle does.
        inward = 0.0 if placed.beams is None else np.sum(steps[1:] ** 2) / 24 / max(distance[middle], 1e-9)
        return with_bias(moment, centroid=-inward * axes[0], scm=(transposed(axes) * steps**2 / 12) @ axes)

    found = measured_epochs(
        selection, runs_of(selection.column("time"), selection.sensor_index), measure, progress
    )
    checks.warn()
    return _observed("scan", placed, found)


def monopulse(selection: Selection, params: CloudParams, progress: Progress, **naming: bool) -> Observed:
    require_one_cloud(selection)
    channels = [
        name for name in CHANNELS if has(selection.rows, f"{name}_i") or has(selection.rows, f"{name}_q")
    ]
    for name in (f"{channel}_{part}" for channel in {"sum", *channels} for part in "iq"):
        if name not in selection.rows.columns:
            raise InputError(f"monopulse voltages need a {name} column too")
    if channels == ["sum", "elevation"]:
        raise InputError(
            "an elevation channel needs traverse_i and traverse_q too; give zeros if there is none"
        )
    if not has(selection.rows, "range"):
        raise InputError("monopulse voltages need the range of each gate")
    for name in (f"{channel}_{part}" for channel in channels for part in "iq"):
        usable_numbers(selection, name, signed=True)
    placed, time = polar(selection, len(channels), **naming), selection.column("time")
    assert placed.beams is not None
    assert placed.sites is not None
    gains, distance = _gains(selection, params), selection.column("range")
    raw = np.column_stack(
        [selection.column(f"{name}_i") + 1j * selection.column(f"{name}_q") for name in channels]
    )
    voltages, power = np.sqrt(gains)[:, None] * raw, np.abs(raw) ** 2
    beams, sites = (
        placed.beams[:, [CHANNELS.index(name) for name in channels]],
        placed.space.points(placed.sites, time),
    )

    checks = EchoChecks(selection, params.noise_power, 1, gains)

    def measure(rows: IntArray) -> Moment:
        moment = monopulse_moment(
            distance[rows], voltages[rows], beams[rows], params.noise_power * gains[rows]
        )
        along, step = beams[rows[0], 0], lattice_step(distance[rows])
        checks.add(rows, distance[rows, None], power[rows], moment, along[None], np.array([step]))
        return with_bias(
            replace(moment, centroid=moment.centroid + sites[rows[0]]),
            scm=step**2 / 12 * np.outer(along, along),
        )

    found = measured_epochs(selection, runs_of(time, selection.sensor_index), measure, progress)
    checks.warn()
    return _observed("monopulse", placed, found)

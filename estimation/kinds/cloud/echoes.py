"""Monopulse voltages and scanned powers, as moments. Each sensor's look is an epoch."""

from collections.abc import Callable

import numpy as np

from estimation.core.arrays import FloatArray, IntArray
from estimation.files.messages import InputError
from estimation.kinds.adapter.coordinates import azimuths
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.cloud.observed import Observed, measured_epochs, require_one_cloud, usable_numbers
from estimation.kinds.cloud.params import CloudParams
from estimation.kinds.cloud.placing import Placed, by_polar, place
from estimation.kinds.cloud.space import Space, has
from estimation.kinds.shared.kind import Progress
from estimation.methods.cloud import Moment, Moments
from estimation.methods.cloud.cells import Echo, monopulse_echo, range_gains, scan_echo
from estimation.methods.cloud.floor import Edges, noise_floor

CHANNELS = ("sum", "elevation", "traverse")
_MOST_UNRESOLVED = 0.5


def _gains(selection: Selection, params: CloudParams) -> FloatArray:
    """What calibrates each row's power, and with it its noise."""
    distance = selection.column("range")
    if not params.calibrate_range:
        return np.ones(len(distance))
    if np.isnan(distance).any():
        raise InputError("needs a range in every row", field="calibrate_range")
    return range_gains(distance)


def scans(selection: Selection, naming: Space, params: CloudParams, progress: Progress) -> Observed:
    require_one_cloud(selection)
    usable_numbers(selection, "power")
    placed = place(selection, naming, echoes=True)
    gains = _gains(selection, params)
    power = selection.column("power")
    elevation = np.radians(selection.column("elevation"))
    polar = np.column_stack([selection.column("range"), elevation, azimuths(selection)])
    receiver = params.noise_power, params.pulses

    def echo(rows: IntArray) -> Echo:
        beams = None if placed.beams is None else placed.beams[rows]
        return scan_echo(placed.points[rows], power[rows], gains[rows], *receiver, polar[rows], beams)

    return Observed("scan", placed.space, *_series(selection, placed, echo, *receiver, progress))


def monopulse(selection: Selection, naming: Space, params: CloudParams, progress: Progress) -> Observed:
    require_one_cloud(selection)
    channels = [name for name in CHANNELS if any(has(selection.rows, f"{name}_{part}") for part in "iq")]
    for name in (f"{channel}_{part}" for channel in ("sum", *channels) for part in "iq"):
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
    placed = by_polar(selection, naming, len(channels))
    assert placed.beams is not None
    assert placed.sites is not None
    gains = _gains(selection, params)
    distance = selection.column("range")
    voltages = np.column_stack(
        [selection.column(f"{name}_i") + 1j * selection.column(f"{name}_q") for name in channels]
    )
    beams = placed.beams[:, [CHANNELS.index(name) for name in channels]]
    sites = placed.space.points(placed.sites, selection.column("time"))
    noise = params.noise_power

    def echo(rows: IntArray) -> Echo:
        return monopulse_echo(sites[rows[0]], distance[rows], voltages[rows], gains[rows], noise, beams[rows])

    return Observed("monopulse", placed.space, *_series(selection, placed, echo, noise, 1, progress))


def _series(
    selection: Selection,
    placed: Placed,
    echo: Callable[[IntArray], Echo],
    noise: float,
    pulses: float,
    progress: Progress,
) -> tuple[Moments, IntArray, FloatArray | None]:
    """The looks' moments, their counts of cells and the last one's site. Warns of faults that all share."""
    sensor = selection.sensor_index
    edges: dict[int, list[Edges]] = {}
    unresolved = []

    def measure(rows: IntArray) -> Moment:
        found = echo(rows)
        if found.edges:
            edges.setdefault(int(sensor[rows[0]]), []).append(found.edges)
        unresolved.append(found.unresolved)
        return found.moment

    moments, kept = measured_epochs(selection, sensor, measure, progress)
    floors = (noise_floor(looks, noise, pulses) for looks in edges.values())
    if (floor := next((each for each in floors if each is not None), None)) is not None:
        selection.warn(
            "noise_floor",
            f"The outermost cells hold a floor of about {floor:.2g}, but noise_power is {noise:.2g}. If that "
            f"is the receiver's noise, the SCM is too {'large' if floor > noise else 'small'} and the limits "
            "cannot be trusted. Give its power as noise_power. If it is the cloud's own, the looks do not "
            "cover the cloud.",
        )
    if np.mean(unresolved) > _MOST_UNRESOLVED:
        selection.warn(
            "unresolved",
            "In most looks the cloud's RMS size is under half a gate or cell. Its size that way is "
            "not measured, and the limits cannot be trusted. Use narrower gates or cells.",
        )
    site = None if placed.sites is None else placed.sites[kept[-1][0]]
    return moments, np.array([len(rows) for rows in kept]), site

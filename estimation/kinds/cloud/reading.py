"""Telling the four inputs apart by their columns, and reading moments that are already measured."""

from dataclasses import replace

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, IntArray, transposed
from estimation.core.uncertainty import propagate
from estimation.files.messages import InputError, listing
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.cloud import echoes, members
from estimation.kinds.cloud.angles import without_angle_bias
from estimation.kinds.cloud.observed import Observed, check_epochs, require_one_cloud, usable_numbers
from estimation.kinds.cloud.params import CloudParams
from estimation.kinds.cloud.placing import Placed, gives_positions, polar, polar_size, positions
from estimation.kinds.cloud.space import Space, has, is_lettered
from estimation.kinds.shared.kind import Dataset, Progress
from estimation.methods.cloud import Dynamics, Kepler, Moments, UniformField
from estimation.methods.cloud.given import impossible, rounding_steps
from estimation.methods.cloud.symmetric import packed, unpacked

# Well inside the Earth.
_LEAST_RADIUS = 6e6
# The square of the largest length that a table may hold.
_LARGEST_AREA = 1e26


def check_vector(values: list[float] | None, space: Space, field: str) -> None:
    if values is not None and len(values) != space.size:
        raise InputError(
            f"has {len(values)} entries, but this cloud's axes are {listing(space.names)}", field=field
        )


def dynamics_for(space: Space, points: FloatArray, params: CloudParams) -> Dynamics:
    if params.dynamics == "uniform":
        check_vector(params.acceleration, space, "acceleration")
        return UniformField(params.acceleration or np.zeros(space.size))
    if space.size < 3:
        raise InputError(
            f"orbits need three axes, and these rows have only {listing(space.names)}", field="dynamics"
        )
    if (radius := float(np.median(np.linalg.norm(points, axis=1)))) < _LEAST_RADIUS:
        raise InputError(
            f"orbits need x, y and z about the Earth's centre, but these lie {radius:,.0f} m from it. "
            "For kilometres, name the columns x_km and so on",
            field="dynamics",
        )
    return Kepler()


def observe(selection: Selection, dataset: Dataset, params: CloudParams, progress: Progress) -> Observed:
    rows, inertial = selection.rows, params.dynamics == "kepler"
    naming = {"inertial": inertial, "lettered": is_lettered(dataset.observations.headers, inertial=inertial)}
    measured = [name for name in rows.columns if name.startswith("scm_") and has(rows, name)]
    if not measured and any(has(rows, f"{channel}_{part}") for channel in echoes.CHANNELS for part in "iq"):
        return echoes.monopulse(selection, params, progress, **naming)
    if not measured and has(rows, "power"):
        return echoes.scans(selection, params, progress, **naming)
    headers = {name: header for header, name in dataset.observations.headers if name}
    for name in measured:
        shown = headers.get(name, name)
        usable_numbers(selection, name, signed=True, shown=shown)
        selection.refuse(np.abs(selection.column(name)) > _LARGEST_AREA, f"{shown} is too large")
    (require_one_cloud if measured else members.prepare)(selection)
    if gives_positions(selection):
        placed = positions(selection, **naming)
    else:
        placed = polar(selection, polar_size(selection, heights=True), heights=True, **naming)
        placed = without_angle_bias(selection, placed)
    if measured:
        return _measured(selection, placed)
    return members.members(
        selection, placed, dynamics_for(placed.space, placed.points, params), params, progress
    )


def scms_in(rows: pl.DataFrame, space: Space, local_axes: FloatArray) -> FloatArray:
    """Each row's SCM, from its own east, north and up onto the cloud's axes."""
    names = space.elements(as_read=True)
    if absent := [shown for name, shown in zip(names, space.elements(), strict=True) if not has(rows, name)]:
        raise InputError(f"moments on {listing(space.names)} need {listing(absent, 6)} too")
    return propagate(
        transposed(local_axes[:, list(space.axes) or [1]]), unpacked(rows.select(names).to_numpy())
    )


def _refuse_impossible(selection: Selection, space: Space, moments: Moments, order: IntArray) -> None:
    # As they were written, before any turning onto the cloud's axes hides their rounding.
    written = selection.rows.select(space.elements(as_read=True)).to_numpy()[order]
    scm, names = unpacked(written), unpacked(np.arange(written.shape[1], dtype=float)).astype(int)
    bad = impossible(moments.time, scm, unpacked(rounding_steps(written)), moments.centroid_covariance)
    if not bad.any():
        return
    first = np.flatnonzero(bad)[np.argmin(selection.rows["line"].to_numpy()[order][bad])]
    variances, shown = np.diag(scm[first]), np.array(space.elements())[names]
    excess = np.abs(scm[first]) - np.sqrt(np.abs(np.outer(variances, variances))) - np.diag(2 * variances)
    row, column = np.unravel_index(np.argmax(excess), excess.shape)
    if excess[row, column] <= 0:
        cause = "its correlations cannot all be true"
    elif row == column:
        cause = f"{shown[row, row]} is negative"
    else:
        cause = f"{shown[row, column]} is larger than {shown[row, row]} and {shown[column, column]} allow"
    selection.refuse(
        np.arange(len(order)) == order[first], f"{cause}, beyond what rounding or noise explains"
    )


def _measured(selection: Selection, placed: Placed) -> Observed:
    order = np.argsort(selection.column("time"), kind="stable")
    check_epochs(len(order))
    scm, errors = (
        scms_in(selection.rows, placed.space, placed.local_axes),
        members.stated_errors(selection, placed),
    )
    moments = Moments.of(
        selection.column("time")[order],
        placed.points[order],
        scm[order],
        None if errors is None else errors[order],
    )
    _refuse_impossible(selection, placed.space, moments, order)
    steps = [rounding_steps(each) for each in (moments.centroid, packed(moments.scm))]
    moments = replace(moments, rounding=np.hstack(steps))
    return Observed("moments", placed.space, moments, np.ones(len(order), dtype=np.int64))

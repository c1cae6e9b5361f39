"""Telling the four inputs apart by their columns, and reading measured and true moments."""

from dataclasses import replace

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, IntArray
from estimation.figures.positions import AXES, places_in
from estimation.files.messages import InputError, listing
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.cloud import echoes, members
from estimation.kinds.cloud.observed import Observed, check_epochs, require_one_cloud, usable_numbers
from estimation.kinds.cloud.params import CloudParams
from estimation.kinds.cloud.placing import Placed, place, stated_errors
from estimation.kinds.cloud.space import GEODETIC, Space, has, is_lettered
from estimation.kinds.shared.kind import Dataset, Progress
from estimation.methods.cloud import CloudFit, Dynamics, Kepler, Moments, UniformField, member_moment
from estimation.methods.cloud.given import impossible, rounding_steps, worst_element
from estimation.methods.cloud.symmetric import packed, unpacked
from estimation.methods.cloud.truth import TrueCloud

# Well inside the Earth.
_LEAST_RADIUS = 6e6
# The square of the largest length that a table may hold.
_LARGEST_AREA = 1e26


def check_vector(values: list[float] | None, space: Space, field: str) -> None:
    if values is not None and len(values) != space.size:
        problem = f"has {len(values)} entries, but this cloud's axes are {listing(space.names)}"
        raise InputError(problem, field=field)


def dynamics_for(space: Space, points: FloatArray, params: CloudParams) -> Dynamics:
    if params.dynamics == "uniform":
        check_vector(params.acceleration, space, "acceleration")
        return UniformField(params.acceleration or np.zeros(space.size))
    if space.size < 3:
        problem = f"orbits need three axes, and these rows have only {listing(space.names)}"
        raise InputError(problem, field="dynamics")
    if (radius := float(np.median(np.linalg.norm(points, axis=1)))) < _LEAST_RADIUS:
        raise InputError(
            f"orbits need x, y and z about the Earth's centre, but these lie {radius:,.0f} m from it. "
            "For kilometres, name the columns x_km and so on",
            field="dynamics",
        )
    return Kepler()


def observe(selection: Selection, dataset: Dataset, params: CloudParams, progress: Progress) -> Observed:
    rows = selection.rows
    inertial = params.dynamics == "kepler"
    lettered = is_lettered(dataset.observations.headers, inertial=inertial)
    naming = Space(inertial=inertial, epoch=selection.clock.epoch, lettered=lettered)
    measured = [name for name in rows.columns if name.startswith("scm_") and has(rows, name)]
    if not measured and any(has(rows, f"{channel}_{part}") for channel in echoes.CHANNELS for part in "iq"):
        return echoes.monopulse(selection, naming, params, progress)
    if not measured and has(rows, "power"):
        return echoes.scans(selection, naming, params, progress)
    headers = {name: header for header, name in dataset.observations.headers if name}
    for name in measured:
        shown = headers.get(name, name)
        usable_numbers(selection, name, signed=True, shown=shown)
        selection.refuse(np.abs(selection.column(name)) > _LARGEST_AREA, f"{shown} is too large")
    if measured:
        require_one_cloud(selection)
        return _measured(selection, place(selection, naming))
    members.prepare(selection)
    placed = place(selection, naming)
    dynamics = dynamics_for(placed.space, placed.points, params)
    return members.members(selection, placed, dynamics, params, progress)


def _refuse_impossible(selection: Selection, space: Space, moments: Moments, order: IntArray) -> None:
    # As they were written, before any turning onto the cloud's axes hides their rounding.
    written = selection.rows.select(space.elements(as_read=True)).to_numpy()[order]
    scm = unpacked(written)
    bad = impossible(moments.time, scm, unpacked(rounding_steps(written)), moments.centroid_covariance)
    if not bad.any():
        return
    first = np.flatnonzero(bad)[np.argmin(selection.rows["line"].to_numpy()[order][bad])]
    cause = "its correlations cannot all be true"
    if (worst := worst_element(scm[first])) is not None:
        name = space.elements()[worst]
        one, other = (f"scm_{letter * 2}" for letter in name[-2:])
        cause = f"{name} is negative" if one == other else f"{name} is larger than {one} and {other} allow"
    selection.refuse(
        np.arange(len(order)) == order[first], f"{cause}, beyond what rounding or noise explains"
    )


def _measured(selection: Selection, placed: Placed) -> Observed:
    time = selection.column("time")
    order = np.argsort(time, kind="stable")
    check_epochs(len(order))
    scm = placed.space.scms_in(selection.rows, placed.places)
    errors = stated_errors(selection, placed)
    moments = Moments.of(
        time[order], placed.points[order], scm[order], None if errors is None else errors[order]
    )
    _refuse_impossible(selection, placed.space, moments, order)
    steps = [rounding_steps(each) for each in (moments.centroid, packed(moments.scm))]
    moments = replace(moments, rounding=np.hstack(steps))
    return Observed("moments", placed.space, moments, np.ones(len(order), dtype=np.int64))


def true_cloud(rows: pl.DataFrame, space: Space, fit: CloudFit) -> TrueCloud:
    """From true moments, or from members that are all given at the same times. Else raises InputError."""
    flat = [AXES[axis] for axis in space.axes] or ["range"]
    needed = GEODETIC[: space.size] if space.frame.curvature else flat
    if not all(has(rows, name) for name in needed):
        raise InputError(f"it needs {listing(needed)}, as the observations have")
    elements = [name for name in rows.columns if name.startswith("scm_")]
    rows = rows.drop_nulls([*needed, *elements]).sort("time")
    time = rows["time"].to_numpy()
    places = places_in(rows, space.frame) if space.axes else np.tile(rows.select("range").to_numpy(), 3)
    points = space.points(places, time)
    instants = np.unique(time)
    if len(instants) < 2 or len(time) != len(instants) * rows["target"].n_unique():
        raise InputError("it needs moments, or else all the members, at each of two or more times")
    if len(time) == len(instants):
        return TrueCloud(instants, points, space.scms_in(rows, places), fit)
    true = Moments.from_epochs(instants, [member_moment(each) for each in np.split(points, len(instants))])
    return TrueCloud(instants, true.centroid, true.scm, fit)

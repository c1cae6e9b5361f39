"""A copy of real observations in which one sensor has a known bias."""

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, apply
from estimation.core.geometry.angles import azimuth_of, wrap_positive
from estimation.figures.positions import place_columns
from estimation.files.covariances import numbers
from estimation.files.messages import InputError, listing, quoted
from estimation.files.truth import KnownBias
from estimation.kinds.adapter.choice import with_labels
from estimation.kinds.adapter.coordinates import choose_frame, site_coordinates, target_coordinates
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.shared.kind import Dataset
from estimation.kinds.shared.params import DataParams
from estimation.simulation.declared import AddedBias
from estimation.simulation.scanners import bias_of
from estimation.simulation.sensing import Bias


def with_bias(dataset: Dataset, added: AddedBias) -> tuple[pl.DataFrame, KnownBias]:
    """The rows as a file would hold them, and the bias with its sensor named."""
    rows = dataset.observations.rows
    labels = with_labels(rows, dataset.sensors)["sensor"]
    names = labels.drop_nulls().unique().sort().to_list()
    sensor = names[0] if added.sensor is None and len(names) == 1 else added.sensor
    if sensor is None or sensor not in names:
        raise InputError(f"choose from {listing(map(quoted, names), 8)}", field="sensor")
    own, bias = (labels == sensor).fill_null(False).to_numpy(), bias_of({added.term: added.value})
    changed = (
        {"time": numbers(rows, "time") + added.value * own}
        if added.term == "time"
        else _polar(rows, own, added)
    )
    if added.term in ("azimuth", "range", "range_gain"):
        changed |= _positions(dataset, sensor, bias)
    if not changed:
        raise InputError(f"no row of {quoted(sensor)} has a {added.term.removesuffix('_gain')}", field="term")
    rows = rows.with_columns(pl.DataFrame(changed, nan_to_null=True))
    rows = rows.with_columns(dataset.observations.clock.series(rows["time"].to_numpy()))
    return rows.select("time", pl.exclude("time", "line")), KnownBias(sensor, added.term, added.value)


def _refuse(rows: pl.DataFrame, faulty: BoolArray, problem: str) -> None:
    if faulty.any():
        raise InputError(f"it would make {problem} on line {rows['line'].filter(faulty)[0]}", field="value")


def _polar(rows: pl.DataFrame, own: BoolArray, added: AddedBias) -> dict[str, np.ndarray]:
    changed = {}
    for name in (
        ("azimuth", "relative_azimuth") if added.term == "azimuth" else (added.term.removesuffix("_gain"),)
    ):
        values = numbers(rows, name)
        if np.isfinite(values[own]).any():
            moved = values * (1 + added.value) if added.term == "range_gain" else values + added.value
            _refuse(rows, own & (moved < 0) & (name == "range"), "a negative range")
            _refuse(
                rows, own & ((moved < -90) | (moved > 180)) & (name == "elevation"), "an impossible elevation"
            )
            changed[name] = np.where(
                own, wrap_positive(moved, 360) if added.term == "azimuth" else moved, values
            )
    return changed


def _positions(dataset: Dataset, sensor: str, bias: Bias) -> dict[str, np.ndarray]:
    """Rows that give a position are turned or stretched about their sensor's site."""
    selection = Selection(dataset, DataParams(sensors=[sensor]), needs_targets=False, as_read=True)
    where, stations = target_coordinates(selection), site_coordinates(selection)
    given, rows = where.given, dataset.observations.rows
    if not given.any():
        return {}
    frame = choose_frame(selection, (where, given))
    sites, places = stations.usable_places(frame, selection), where.places(frame)
    selection.refuse(
        given & np.isnan(sites[:, 0]),
        f"{quoted(sensor)} gives a position, and has no site to turn or stretch it about",
    )
    places[:, 2] = np.where(np.isnan(where.level), sites[:, 2], places[:, 2])
    sites, places, chosen = sites[given], places[given], selection.rows.filter(given)
    offset = apply(frame.axes(sites), frame.cartesian(places) - frame.cartesian(sites))
    polar = np.column_stack([np.linalg.norm(offset, axis=1), azimuth_of(offset), np.zeros(len(offset))])
    distance, azimuth, _ = bias.on_polar(polar).T
    _refuse(
        chosen,
        distance < np.abs(places[:, 2] - sites[:, 2]) * (1 - 1e-9),
        "a range too short to reach its height",
    )
    moved = place_columns(frame, frame.place_of_plot(sites, distance, azimuth, places[:, 2]), with_up=False)
    index = np.searchsorted(rows["line"].to_numpy(), chosen["line"].to_numpy())
    geodetic = where.is_geodetic[given]
    changed = {}
    for name in {"east", "north", "lat", "lon"} & set(selection.rows.columns) & set(moved):
        changed[name] = numbers(rows, name).copy()
        changed[name][index] = np.where(geodetic == (name in ("lat", "lon")), moved[name], np.nan)
    return changed

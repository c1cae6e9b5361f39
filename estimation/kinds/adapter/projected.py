"""One file's coordinate system, for the others beside it that name none, and for the result."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.core.geometry.projections import CoordinateSystem, code_of, coordinate_system
from estimation.files.coordinates.projected import NEAR, Written, checked_places, systems_in, with_places
from estimation.files.covariances import first_given, numbers
from estimation.files.messages import InputError, Notice, quoted
from estimation.files.sensors import Origin, SensorSpec

if TYPE_CHECKING:
    from estimation.kinds.shared.kind import Dataset, Findings

# Coordinates under this share of the others', where those are over so many metres, are local ones.
_SMALL, _LARGE = 0.1, 1e5


def _used(dataset: "Dataset") -> list[SensorSpec]:
    rows = dataset.observations.rows
    coded = [each for each in dataset.sensors if each.epsg]
    if not coded or "sensor" not in rows.columns or not rows["sensor"].count():
        return coded if len(dataset.sensors) == 1 else []
    labels = set(rows["sensor"].unique())
    return [each for each in coded if each.name in labels]


class Projected:
    """`system` is the observations' commonest, or else their sensors'; or None."""

    def __init__(self, dataset: "Dataset") -> None:
        rows, sensors = dataset.observations.rows, _used(dataset)
        if "epsg" not in rows.columns:
            rows = pl.DataFrame(
                [(each.epsg, each.east, each.north) for each in sensors],
                {"epsg": pl.Int64, "east": pl.Float64, "north": pl.Float64},
                orient="row",
            )
        codes = rows["epsg"].drop_nulls().mode().sort()
        self.system = coordinate_system(int(codes[0])) if len(codes) else None
        self._rows, self._origin = rows, dataset.origin

    def _holds(self, points: FloatArray) -> bool:
        """Whether east and north that name no system are in this one, and not about an origin."""
        if self.system is None or not np.isfinite(points).all(axis=1).any():
            return False
        size = np.nanmedian(np.hypot(*points.T))
        if self.system.sort == "geocentric":
            return bool(size > _LARGE)
        known = np.hypot(
            *(
                first_given(numbers(self._rows, axis), numbers(self._rows, f"sensor_{axis}"))
                for axis in ("east", "north")
            )
        )
        if not np.isfinite(known).any() and self._origin:
            known = np.hypot(*self.system.project(_place_of(self._origin)).T)
        if self.system.sort == "geographic":
            return self._origin is None and bool(size < 360)
        usual = np.nanmedian(known) if np.isfinite(known).any() else 0.0
        return not (usual > _LARGE and size < _SMALL * usual)

    def placed(self, rows: pl.DataFrame, whose: pl.Series) -> tuple[pl.DataFrame, list[Notice]]:
        """Observations, or a truth, that name no system of their own."""
        if self.system is None or "epsg" in rows.columns:
            return rows, []
        notes: list[Notice] = []
        for prefix in ("", "sensor_"):
            if self._holds(np.column_stack([numbers(rows, prefix + axis) for axis in ("east", "north")])):
                coded = rows.with_columns(epsg=pl.lit(self.system.code, pl.Int64))
                rows, found = with_places(coded, Written(), whose, [prefix])
                notes += found
        return rows, notes

    def sites(
        self, sensors: list[SensorSpec], rows: pl.DataFrame
    ) -> tuple[FloatArray, FloatArray, list[Notice]]:
        """The latitude, longitude and height of each site that is projected, and the grid's axes there."""
        places, axes = np.full((len(sensors), 3), np.nan), np.tile(np.eye(3), (len(sensors), 1, 1))
        if self.system is None:
            return places, axes, []
        labels = set(rows["sensor"].unique())
        points = np.array(
            [(each.east, each.north, each.height if each.up is None else each.up) for each in sensors], float
        )
        sited = np.array([each.name in labels for each in sensors]) & ~np.isnan(points[:, 0])
        codes = np.array([each.epsg or 0 for each in sensors])
        if self._holds(points[bare := sited & (codes == 0), :2]):
            codes[bare] = self._codes_of(
                [each.name for each, chosen in zip(sensors, bare, strict=True) if chosen], rows
            )
            # As in the observations, a system with heights of its own gives their unit.
            points[bare, 2] *= self.system.up_scale or 1.0
        names, notes = pl.Series([f"sensor {quoted(each.name)}" for each in sensors]), []
        for code in np.unique(codes[sited & (codes > 0)]):
            system, own = coordinate_system(int(code)), sited & (codes == code)
            places[own], outside = checked_places(system, points[own], names.filter(own))
            axes[own] = system.axes(places[own]) if system.sort == "projected" else np.eye(3)
            notes += outside
        return np.column_stack([np.degrees(places[:, :2]), places[:, 2]]), axes, notes

    def _codes_of(self, names: list[str], rows: pl.DataFrame) -> list[int]:
        assert self.system is not None
        if "epsg" not in rows.columns:
            return [self.system.code] * len(names)
        pairs = rows.select("sensor", "epsg").drop_nulls().unique().filter(pl.col("sensor").is_in(names))
        if len(twice := pairs.filter(pl.col("sensor").is_duplicated())["sensor"].sort()):
            raise InputError(
                f"the rows of {quoted(twice[0])} have several EPSG codes; give its site its own epsg"
            )
        own = dict(pairs.iter_rows())
        return [own.get(name, self.system.code) for name in names]


def _place_of(origin: Origin) -> FloatArray:
    return np.array([[*np.radians([origin.lat, origin.lon]), origin.height]])


def grid_axes(rows: pl.DataFrame) -> FloatArray | None:
    """The axes on which each row gave its position, if any row's were not its own east, north and up."""
    axes = None
    places = np.radians(np.column_stack([numbers(rows, "lat"), numbers(rows, "lon"), np.zeros(rows.height)]))
    for system, own in systems_in(rows):
        own = (
            own & ~np.isnan(places[:, 0]) & (~np.isnan(numbers(rows, "east")) | (system.sort == "geocentric"))
        )
        if own.any():
            axes = np.tile(np.eye(3), (rows.height, 1, 1)) if axes is None else axes
            axes[own] = system.axes(places[own])
    return axes


def with_placed_truth(dataset: "Dataset") -> "Dataset":
    truth = dataset.truth
    if truth is None or truth.rows is None or any(name.startswith("scm_") for name in truth.rows.columns):
        return dataset
    whose = "the truth of " + truth.rows["target"]
    rows, notes = Projected(dataset).placed(truth.rows, whose)
    if "epsg" not in rows.columns:
        return dataset
    observations = replace(dataset.observations, warnings=[*dataset.observations.warnings, *notes])
    rows = rows.drop("east", "north", "epsg", strict=False)
    return replace(dataset, observations=observations, truth=replace(truth, rows=rows))


def _table_in(table: pl.DataFrame, system: CoordinateSystem, own_axes: list[str]) -> pl.DataFrame:
    """A cloud's moments are on its `own_axes`, so its place on those is kept, as `local_east` and so on."""
    prefixes = [
        name[:-3] for name in table.columns if name.endswith("lat") and f"{name[:-3]}lon" in table.columns
    ]
    for prefix in prefixes:
        kept = [prefix + name for name in own_axes if name in ("east", "north", "up")]
        table = table.with_columns(pl.col(kept).name.prefix("local_"))
        lat, lon = (numbers(table, prefix + name) for name in ("lat", "lon"))
        east, north = system.project(np.radians(np.column_stack([lat, lon]))).T
        columns = {"east": east, "north": north}
        if {f"{prefix}up", f"{prefix}height"} <= set(table.columns):
            height = numbers(table, f"{prefix}height")
            columns["up"] = first_given(height, numbers(table, f"{prefix}up"))
        table = table.with_columns(
            pl.Series(prefix + name, each, nan_to_null=True) for name, each in columns.items()
        )
    if not prefixes and "epsg" not in table.columns:
        return table
    return table.with_columns(epsg=pl.lit(system.code, pl.Int64))


def in_projection(found: "Findings", dataset: "Dataset", asked: str | None) -> "Findings":
    """With east and north in the projection that was asked for, or else in the input's."""
    code = code_of(asked) if asked else None
    system = coordinate_system(code) if code else Projected(dataset).system
    if system is None or system.sort != "projected":
        return found
    if not (origin := found.summary.get("origin")):
        message = (
            f"East and north are not in {system}, since nothing that was used has a place on the Earth. Give "
            "the positions or sites in a projection (the mapping's crs), or by lat and lon."
        )
        return replace(found, warnings=[*found.warnings, Notice("crs_unused", message)])
    # A sensors table is a file to be read again, and keeps the sites as they were given.
    axes = found.summary.get("axes", []) if "predicted" in found.tables else []
    tables = {
        name: each if name == "sensors" else _table_in(each, system, axes)
        for name, each in found.tables.items()
    }
    centre, warnings = _place_of(Origin.model_construct(**origin)), []
    positions = tables.get("positions", pl.DataFrame())
    if "lat" in positions.columns and (known := positions.drop_nulls("lat")).height:
        centre = np.radians([[*known.sort("lat").select("lat", "lon").row(known.height // 2), 0]])
    if system.outside(centre)[0] > NEAR and all(each.code != "outside_projection" for each in found.warnings):
        message = (
            f"The result lies outside the area of {system}, so its east and north are distorted or missing."
        )
        warnings.append(Notice("outside_projection", message))
    unit = system.unit.replace("foot", "feet").replace("metre", "metres")
    said = f"The tables' east and north are in {system}, in {unit}."
    said += " Headings, ellipses and velocities are from true north, and on the ground"
    if np.isfinite(turn := np.degrees(np.arctan2(*system.steps(centre)[0, :, 1]))):
        said += f"; grid north is {abs(turn):.2f}° {'west' if turn < 0 else 'east'} of it"
    if np.isinf(error := system.datum_error(centre[0])):
        message = (
            f"No shift is known here from the datum of {system} to WGS 84, so east and north may be "
            "hundreds of metres from lat and lon. No ellipse allows for that."
        )
        warnings.append(Notice("datum_unknown", message))
    elif error:
        said += f". The shift of datum to lat and lon is good to {error:g} m, which no ellipse includes"
    if axes:
        said += f". The headline and figures count from {origin['lat']:.6f}° N, {origin['lon']:.6f}° E"
    facts = [*found.summary.get("facts", []), ("Coordinates", f"{said}.")]
    summary = found.summary | {"crs": f"EPSG:{system.code}", "facts": facts}
    return replace(found, summary=summary, tables=tables, warnings=[*found.warnings, *warnings])

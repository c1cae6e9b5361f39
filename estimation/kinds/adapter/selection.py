"""The rows that an analysis works on, each with its sensor's defaults, and an account of the others."""

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.geometry.projections import code_of, coordinate_system
from estimation.core.uncertainty import propagate
from estimation.files.columns import OFFSET_TERMS, POLAR_ERRORS, POSITION_ERRORS, SITE_ERRORS, WANDER
from estimation.files.coordinates.projected import put, systems_in, turned
from estimation.files.covariances import ellipses_as_covariances, first_given, numbers, position_covariances
from estimation.files.messages import InputError, Notice, counted, listing, quoted
from estimation.files.plausibility.sensors import implausible_for_sensors
from estimation.files.recorded import filled_in
from estimation.files.sensors import SensorSpec
from estimation.kinds.adapter import offsets
from estimation.kinds.adapter.choice import as_declared, choose, with_labels
from estimation.kinds.adapter.directions import to_true_north
from estimation.kinds.adapter.projected import Projected, grid_axes
from estimation.kinds.shared.kind import Dataset
from estimation.kinds.shared.params import DataParams

_MOST_POSITIONS = 20_000_000
_GEODETIC = ("lat", "lon", "height")


class Selection:
    """The chosen rows in order of target and time. Every row has a `sensor`, and a `target` if needed.

    `sensors` holds the scenario's, then the file's others by name. That order also gives their colours.
    Their known biases are out of the rows, and `start` and `end` go by the corrected times, unless `as_read`.
    Projected coordinates have their latitudes, and every direction is from true north.
    """

    def __init__(
        self, dataset: Dataset, params: DataParams, *, needs_targets: bool = True, as_read: bool = False
    ) -> None:
        observations = as_declared(dataset.observations, dataset.sensors)
        self.clock, self.origin = observations.clock, dataset.origin
        self._warnings = [
            *observations.warnings,
            *implausible_for_sensors(observations, dataset.sensors, dataset.origin),
        ]
        self._left_out = [observations.left_out]
        self.allows_for_slow_errors = getattr(params, "correlation", None) == "auto"
        self.predict = np.array([self.clock.seconds(time, "predict") for time in params.predict])
        if params.predict and type(params).model_fields["predict"].json_schema_extra == {"hidden": True}:
            self.warn("parameter_unused", "This kind predicts nothing, so predict was not used.")
        labelled = with_labels(ellipses_as_covariances(observations.rows, params.confidence), dataset.sensors)
        if not needs_targets and "target" not in observations.rows.columns:
            labelled = labelled.with_columns(target=pl.lit(None, pl.String))
        declared = {sensor.name for sensor in dataset.sensors}
        others = sorted(set(labelled["sensor"].drop_nulls().unique()) - declared)
        self.sensors = filled_in(
            [*dataset.sensors, *(SensorSpec(name=name) for name in others)], observations.sensors
        )
        # The sensors that the file itself tells of, and those that the parameters name.
        self.recorded = {sensor.name for sensor in observations.sensors}
        self.chosen = {*(params.sensors or []), *(name for _, name in params.named_sensors())}
        delays = {} if as_read else offsets.due(labelled, self.sensors, "time")
        self.rows = choose(offsets.without(labelled, delays), self.clock, params)
        self.leave_out(self.rows["target"].is_null().to_numpy() & needs_targets, "no target")
        self.leave_out(self.rows["sensor"].is_null().to_numpy(), "no sensor")
        self.rows = self.rows.sort("target", "time", "sensor", "line")
        self._take_site_errors()
        self._take_correlations()
        self.site_is_assumed = False
        # For each sensor, the error of a declination that the magnetic model gave.
        self.declination_errors: FloatArray = np.zeros(len(self.sensors))
        self._place_on_earth(Projected(dataset), code_of(params.crs))
        # For each sensor, the errors of position and height that its type supplies. `locate` finds them.
        self.assumed: FloatArray = np.zeros((len(self.sensors), 2))
        if not as_read:
            self.rows, unused = offsets.in_space(self)
            self._warnings += [*offsets.account(labelled, self.rows, self.sensors), *unused]
        # A label whose rows state their own errors needs no sensor, unless an unused one hints at a
        # misspelling.
        named = "sensor" in observations.rows.columns
        errors = [
            pl.col(name).is_null() for name in (*POSITION_ERRORS, *POLAR_ERRORS) if name in self.rows.columns
        ]
        spare = named and declared - set(labelled["sensor"].unique())
        needy = set((self.rows if spare else self.rows.filter(*errors or [pl.lit(True)]))["sensor"].unique())
        needy -= set() if spare else self.recorded
        if declared and (unknown := [quoted(name) for name in others if name in needy]):
            self.warn(
                "unknown_sensor",
                f"The rows of {listing(unknown)} got no site or errors from the sensors, which are named "
                f"{listing(map(quoted, sorted(declared)))}."
                + ("" if named else " The file has no sensor column."),
            )
        if len(self.predict) * self.rows["target"].n_unique() > _MOST_POSITIONS:
            raise InputError(
                f"these times make over {_MOST_POSITIONS:,} positions; give fewer", field="predict"
            )

    def _place_on_earth(self, projected: Projected, asked: int | None) -> None:
        self.rows, of_rows = projected.placed(self.rows, self.rows["line"])
        self._sites, self._site_axes, of_sites = projected.sites(self.sensors, self.rows)
        self._warnings += [*of_rows, *of_sites]
        for system, own in systems_in(self.rows):
            # Latitudes outrank these, but a step that they were rounded to is wanted in metres.
            if (
                system.sort == "projected"
                and system.scale != 1
                and {"east", "north"} <= set(self.rows.columns)
            ):
                self.rows = put(
                    self.rows,
                    own,
                    {name: self.column(name)[own] * system.scale for name in ("east", "north")},
                )
        to_true_north(self, projected.system or (coordinate_system(asked) if asked else None))

    def _take_site_errors(self) -> None:
        """A sensor's own position error may stand in the observations, where it must be one value."""
        given = [name for name in SITE_ERRORS if name in self.rows.columns]
        if not given:
            return
        for index, sensor in enumerate(self.sensors):
            own = self.rows.filter(pl.col("sensor") == sensor.name)
            values = {name: own[name].drop_nulls().unique() for name in given}
            if varying := [name for name in given if len(values[name]) > 1]:
                raise InputError(
                    f"{varying[0]} varies among the rows of {quoted(sensor.name)}, but it is one error that "
                    "they all share; give one value"
                )
            if stated := {name: values[name][0] for name in given if len(values[name])}:
                self.sensors[index] = sensor.model_copy(update=dict.fromkeys(SITE_ERRORS) | stated)

    def _take_correlations(self) -> None:
        """So may its correlation, as in chained positions. Rows that differ in it leave it to be learned."""
        for name in set(WANDER) & set(self.rows.columns):
            own = self.rows.select("sensor", name).unique().filter(pl.col("sensor").is_unique())
            values = dict(own.drop_nulls().iter_rows())
            self.sensors = [
                each.model_copy(update={name: values[each.name]}) if each.name in values else each
                for each in self.sensors
            ]

    def warn(self, code: str, message: str) -> None:
        self._warnings.append(Notice(code, message))

    def leave_out(self, mask: BoolArray, reason: str) -> None:
        if not mask.any():
            return
        if mask.all():
            raise InputError(
                f"no row can be used: line {self.rows['line'].sort()[0]} and all the others have {reason}"
            )
        self._left_out.append(self.rows.filter(mask).select("line", reason=pl.lit(reason)))
        self.rows = self.rows.filter(~mask)

    def refuse(self, mask: BoolArray, problem: str) -> None:
        if mask.any():
            raise InputError(f"line {self.rows['line'].filter(mask).min()!s}: {problem}")

    @property
    def left_out(self) -> pl.DataFrame:
        return pl.concat(self._left_out).sort("line")

    def warnings(self) -> list[Notice]:
        """All warnings so far, with one that counts the rows left out."""
        reasons = self.left_out["reason"].value_counts().sort("reason")
        if reasons.is_empty():
            return self._warnings
        counts = "; ".join(f"{count:,} with {reason}" for reason, count in reasons.iter_rows())
        message = (
            f"{counted(self.left_out.height, 'row')} left out: {counts}. The left_out table has their lines."
        )
        return [*self._warnings, Notice("rows_left_out", message)]

    @property
    def sensor_index(self) -> IntArray:
        names = [sensor.name for sensor in self.sensors]
        return self.rows["sensor"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)

    @property
    def target_index(self) -> IntArray:
        return self.rows["target"].rle_id().to_numpy().astype(np.int64)

    @property
    def site_covariances(self) -> FloatArray:
        stated = np.array([sensor.site_covariance for sensor in self.sensors])
        return propagate(self._site_axes[:, :2, :2], stated) + self.assumed[:, :1, None] ** 2 * np.eye(2)

    def shared_errors(self) -> dict[str, FloatArray]:
        """Each row's sigmas of the errors that its sensor's rows share, beside the site's, in SI units."""
        sigmas = {"up": self.assumed[:, 1]}
        for term in OFFSET_TERMS:
            stated = np.array([getattr(each, f"sigma_offset_{term}") or 0.0 for each in self.sensors])
            sigmas[term] = np.radians(stated) if term in ("azimuth", "elevation") else stated
        # A calibrated offset holds the model's error already.
        uncalibrated = np.array([each.sigma_offset_azimuth is None for each in self.sensors])
        sigmas["azimuth"] = np.where(uncalibrated, self.declination_errors, sigmas["azimuth"])
        by_row = {term: each[self.sensor_index] for term, each in sigmas.items() if each.any()}
        return {term: each for term, each in by_row.items() if each.any()}

    def column(self, name: str) -> FloatArray:
        return numbers(self.rows, name)

    def sensor_value(self, name: str) -> FloatArray:
        """For each row, a value declared for its sensor."""
        values = np.array([getattr(sensor, name) for sensor in self.sensors], dtype=float)
        if name in _GEODETIC:
            values = first_given(self._sites[:, _GEODETIC.index(name)], values)
        return (
            np.broadcast_to(np.nan, self.rows.height) if np.isnan(values).all() else values[self.sensor_index]
        )

    def error(self, name: str) -> FloatArray:
        """A polar error column: the row's own, or else its sensor's."""
        return first_given(self.column(name), self.sensor_value(name))

    def position_covariances(self) -> FloatArray:
        """(n, 3, 3): each axis from the row where it states one, and otherwise from its sensor."""
        own = position_covariances(self.rows)
        declared = pl.DataFrame([sensor.model_dump() for sensor in self.sensors], infer_schema_length=None)
        defaults = position_covariances(declared)
        if not np.isnan(np.diagonal(defaults, axis1=1, axis2=2)).all():
            missing = np.isnan(np.diagonal(own, axis1=1, axis2=2))
            axes, defaults = grid_axes(self.rows), defaults[self.sensor_index]
            defaults = defaults if axes is None else turned(defaults, axes)
            own = np.where(missing[:, :, None] & missing[:, None, :], defaults, own)
        return own

    def by_target(self) -> list[tuple[str, slice]]:
        runs = self.rows["target"].rle().struct.unnest()
        ends = runs["len"].cum_sum()
        return [
            (name, slice(end - size, end)) for (size, name), end in zip(runs.iter_rows(), ends, strict=True)
        ]

"""The chosen rows as two sensors' reports on one map."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, IntArray
from estimation.core.geometry.frames import Chart, Frame
from estimation.core.measurements.projection import charted
from estimation.core.uncertainty import propagate, squared_radius
from estimation.core.whitening import positive_definite
from estimation.figures.positions import Columns, covariance_columns, ellipse_columns, place_columns
from estimation.files.messages import InputError, listing, quoted
from estimation.files.observations import Observations, read_observations
from estimation.kinds.adapter.reports import locate
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.association.params import AssociationParams
from estimation.kinds.shared.kind import Dataset
from estimation.methods.association import Gaussians

# Above this share of the slant range, the height's error counts for much in the position's.
_STEEP = 0.3


def typed_observations(reports: list[dict[str, float | str | None]]) -> Observations:
    """Reports from the parameters, through the same reader as a file. Messages count reports, not lines."""
    pair = len(reports) == 2
    if pair and reports[0].get("target") != reports[1].get("target"):
        reports = [{name: value for name, value in each.items() if name != "target"} for each in reports]
    rows = [
        ({"time": 0, "sensor": side} if pair else {}) | report
        for side, report in zip("AB" * len(reports), reports, strict=False)
    ]
    cells = [
        {
            name: "" if value is None else f"{value:.17g}" if isinstance(value, float) else str(value)
            for name, value in row.items()
        }
        for row in rows
    ]
    try:
        return read_observations(pl.DataFrame(cells, infer_schema_length=None).write_csv().encode())
    except InputError as error:
        raise about_reports(error) from None


def about_reports(error: InputError) -> InputError:
    message = re.sub(r"\bline (\d+)", lambda found: f"report {int(found[1]) - 1}", str(error))
    return error if error.fields else InputError(message, field="reports")


@dataclass(frozen=True)
class TwoSensors:
    """Every chosen row's report on `chart`. `sides` holds the rows of each of the two sensors, `names`.

    Each covariance includes its sensor's part of `site_covariance`, and the outer product of its `arc`.
    """

    selection: Selection
    names: list[str]
    sides: list[IntArray]
    reports: Gaussians
    time: FloatArray
    frame: Frame
    chart: Chart
    site_covariance: FloatArray
    arc: FloatArray

    def columns(self, reports: Gaussians, confidence: float) -> Columns:
        """Position columns for reports on the chart. NaN stays NaN."""
        places = self.chart.unproject(np.nan_to_num(reports.mean))
        covariance = propagate(np.linalg.inv(self.chart.jacobians(places)), reports.covariance)
        place = place_columns(self.frame, places, with_up=False)
        return {
            **{name: values + 0 * reports.mean[:, 0] for name, values in place.items()},
            **({"height_assumed": np.ones(len(places), dtype=bool)} if "lat" in place else {}),
            **covariance_columns(covariance),
            **ellipse_columns(squared_radius(1 - confidence, 2) * covariance),
        }

    def areas(self, points: FloatArray) -> FloatArray:
        """The area on the chart of a square metre on the ground."""
        return np.abs(np.linalg.det(self.chart.jacobians(self.chart.unproject(points))))


def two_sensors(dataset: Dataset, params: AssociationParams) -> TwoSensors:
    selection = Selection(dataset, params, needs_targets=params.match == "labels")
    located = locate(selection)
    present = selection.rows["sensor"].unique().sort().to_list()
    if len(present) != 2:
        advice = "; choose two" if len(present) > 2 else ""
        raise InputError(
            "it takes reports from two sensors, and the usable rows are from "
            f"{listing(map(quoted, present))}{advice}",
            field="sensors",
        )
    names = [name for name in dict.fromkeys(params.sensors or present) if name in present]
    time, sensor = selection.column("time"), selection.sensor_index
    on_chart = charted(located, time, sensor, selection.site_covariances, target=None)
    fixes = on_chart.fixes
    selection.refuse(
        fixes.unstated[:, 0] | fixes.unstated[:, 1],
        "no whole error is stated, and the test rests on it. Give sigma, a covariance or an ellipse; or "
        "sigma_range and sigma_azimuth, and sigma_elevation with an elevation",
    )
    if (
        (np.abs(fixes.rise) > _STEEP * fixes.value[:, 0])
        & fixes.polar
        & np.isnan(located.covariance[:, 2, 2])
    ).any():
        selection.warn(
            "height_taken_as_exact",
            "Some plots are steeply above their sensor and state no sigma_up, so their ellipses may "
            "be too small.",
        )
    covariance = fixes.as_positions(fixes.polar).covariance + on_chart.site_covariances[fixes.sensor]
    # An azimuth error moves a report along an arc, and so also a little along the line of sight.
    arc = (
        np.sqrt(0.75)
        * (fixes.covariance[:, 1, 1] * fixes.polar)[:, None]
        * np.nan_to_num(fixes.points - fixes.site)
    )
    covariance += arc[:, :, None] * arc[:, None, :]
    selection.refuse(
        ~positive_definite(covariance), "the error is not positive definite: its ellipse has no width"
    )
    sides = [np.flatnonzero(selection.rows["sensor"] == name) for name in names]
    reports, common = Gaussians(fixes.points, covariance), on_chart.site_covariances.sum(axis=0)
    return TwoSensors(selection, names, sides, reports, time, located.frame, on_chart.chart, common, arc)

"""Many targets' reports at once, each target on a map of its own, for the kinds that filter."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.core.geometry import geodesy
from estimation.core.geometry.frames import Chart, FlatChart, FlatFrame
from estimation.core.measurements.projection import Charted, charted
from estimation.core.measurements.reports import Reports
from estimation.figures.display import EXTRA_RESIDUALS
from estimation.figures.positions import Columns, place_columns
from estimation.kinds.adapter.selection import Selection

RESIDUAL_COLUMNS = f"residual_range residual_azimuth residual_east residual_north {EXTRA_RESIDUALS}"


@dataclass(frozen=True)
class Traffic:
    """Rows in order of target and time.

    `target` and `sensor` count from 0, and index `targets` and `sensors`.
    """

    rows: pl.DataFrame
    reports: Reports
    time: FloatArray
    target: IntArray
    sensor: IntArray
    targets: pl.Series
    sensors: list[str]
    site_covariances: FloatArray
    centres: Chart

    @classmethod
    def of(cls, selection: Selection, reports: Reports, chosen: BoolArray) -> "Traffic":
        rows = selection.rows.filter(chosen)
        reports = reports.take(chosen).as_measured()
        used, sensor = np.unique(selection.sensor_index[chosen], return_inverse=True)
        target = rows["target"].rle_id().to_numpy().astype(np.int64)
        return cls(
            rows,
            reports,
            rows["time"].to_numpy().copy(),
            target,
            sensor,
            rows["target"].unique(maintain_order=True),
            [selection.sensors[index].name for index in used],
            selection.site_covariances[used],
            _centres(reports, target),
        )

    def charted(self, polar: tuple[FloatArray, FloatArray] | None = None) -> Charted:
        """The rows on their targets' maps; with other ranges and azimuths, if those are given."""
        reports = self.reports.with_polar(*polar) if polar else self.reports
        chart = self.centres.part(self.target)
        return charted(
            reports, self.time, self.sensor, self.site_covariances, target=self.target, chart=chart
        )


def _centres(reports: Reports, target: IntArray) -> Chart:
    """A map for each target, about its median place."""
    if isinstance(reports.frame, FlatFrame):
        return FlatChart(np.zeros(3))
    values = pl.DataFrame(np.column_stack([reports.frame.cartesian(reports.places), reports.places[:, 2]]))
    medians = (
        values.with_columns(target=target)
        .group_by("target", maintain_order=True)
        .median()
        .drop("target")
        .to_numpy()
    )
    return geodesy.Chart(np.column_stack([reports.frame.places(medians[:, :3])[:, :2], medians[:, 3]]))


def located_columns(reports: Reports) -> Columns:
    """Where each row puts its target, and its sensor."""
    sites = (
        place_columns(reports.frame, reports.sites, with_up=False, prefix="sensor_")
        if np.isfinite(reports.sites).any()
        else {}
    )
    return place_columns(reports.frame, reports.places, with_up=False) | sites

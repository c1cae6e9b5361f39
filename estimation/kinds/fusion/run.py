"""Run the trackers, and gather the tables."""

import numpy as np
import polars as pl
from pydantic import Field

from estimation.core.arrays import FloatArray
from estimation.core.measurements.fixes import Fixes
from estimation.figures.positions import FUSED, origin_summary
from estimation.files.messages import InputError
from estimation.kinds.adapter.reports import locate
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.adapter.traffic import Traffic
from estimation.kinds.fusion.tables import FusionTables
from estimation.kinds.fusion.wording import headline, warnings
from estimation.kinds.shared.kind import Dataset, Findings, Progress
from estimation.kinds.shared.params import DataParams, chance_field, process_noise_field
from estimation.methods.fusion import Fusion

# The variance of a height that was not measured.
_UNMEASURED = 1e12


class FusionParams(DataParams):
    """Track each target by each sensor and by all together."""

    smooth: bool = Field(
        False,
        title="Smooth",
        description="Let each position use later plots too. Sharper, but not what a live tracker sees.",
    )
    alpha: float = chance_field(
        0.05, "α", "The chance that sound sensors fail the agreement test at one instant."
    )
    process_noise: float | None = process_noise_field(
        "How freely targets accelerate, on each horizontal axis. Blank to tune it, stretch by stretch."
    )


def run(dataset: Dataset, params: FusionParams, progress: Progress) -> Findings:
    selection = Selection(dataset, params)
    reports = locate(selection)
    traffic = Traffic.of(selection, reports, np.ones(selection.rows.height, dtype=bool))
    if FUSED in traffic.sensors:
        raise InputError(f"a sensor is named “{FUSED}”, which is the name of the fused tracker; rename it")
    on_chart, asked = traffic.charted(), np.unique(selection.predict)
    fusion = Fusion(
        on_chart.fixes,
        traffic.target,
        on_chart.site_covariances,
        asked,
        process_noise=params.process_noise,
        reject_outliers=params.outliers == "reject",
        smooth=params.smooth,
        check_cancelled=lambda: progress(0.2),
    )
    progress(0.5)
    heights = _heights(traffic, on_chart.height_variance, asked, params, progress)
    made = FusionTables(
        traffic, fusion, heights, np.isfinite(on_chart.height_variance), selection.clock, params.confidence
    )
    progress(0.8)
    residuals = made.residuals()
    tables = {
        "consistency": made.consistency(),
        "agreement": made.agreement(params.alpha),
        "positions": made.positions(),
        "alpha_beta": made.alpha_beta(),
        "residuals": residuals,
        "rejected": residuals.filter("rejected").drop("rejected"),
        "left_out": selection.left_out,
    }
    pulled_apart = made.pulled_apart()
    tested = tables["agreement"].filter(~pl.col("manoeuvre"))
    summary = {
        "headline": headline(tables, params.confidence, params.alpha, pulled_apart=pulled_apart),
        "targets": len(traffic.targets),
        "process_noise": np.median(fusion.tuning.noise),
        "disagreement_rate": tested["disagree"].mean(),
        "rejected": tables["rejected"].height,
        "sensors": [each.name for each in selection.sensors],
        "origin": origin_summary(reports.frame),
    }
    found = warnings(tables, fusion, pulled_apart=pulled_apart, asked=selection.clock.series(asked))
    return Findings(summary, tables, found + selection.warnings())


def _heights(
    traffic: Traffic, variance: FloatArray, asked: FloatArray, params: FusionParams, progress: Progress
) -> Fusion | None:
    """Height has trackers of its own: the same ones, with the height on both of their axes."""
    measured = traffic.reports.has_height
    if not measured.any():
        return None
    errors = np.zeros((len(measured), 2, 2))
    errors[:, 0, 0] = errors[:, 1, 1] = np.where(measured, variance, _UNMEASURED)
    fixes = Fixes.from_positions(
        traffic.time, np.repeat(traffic.reports.places[:, 2:], 2, axis=1), errors, traffic.sensor
    )
    exact_sites = np.zeros_like(traffic.site_covariances)
    return Fusion(
        fixes,
        traffic.target,
        exact_sites,
        asked,
        process_noise=None,
        reject_outliers=False,
        smooth=params.smooth,
        check_cancelled=lambda: progress(0.6),
    )

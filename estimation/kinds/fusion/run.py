"""Run the trackers, and gather the tables."""

from functools import partial

import numpy as np
import polars as pl
from pydantic import Field

from estimation.core.measurements.heights import Heights
from estimation.figures.positions import FUSED, origin_summary
from estimation.files.messages import InputError
from estimation.kinds.adapter.reports import locate
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.adapter.traffic import Traffic
from estimation.kinds.fusion.tables import FusionTables
from estimation.kinds.fusion.wording import headline, warnings
from estimation.kinds.shared.kind import Dataset, Findings, Progress
from estimation.kinds.shared.params import DataParams, chance_field, process_noise_field
from estimation.methods.fusion import checks
from estimation.methods.fusion.trackers import Fusion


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
    track = partial(
        Fusion,
        target=traffic.target,
        asked=asked,
        smooth=params.smooth,
        check_cancelled=lambda: progress(0.3),
    )
    fusion = track(
        on_chart.fixes,
        site_covariances=on_chart.site_covariances,
        process_noise=params.process_noise,
        reject_outliers=params.outliers == "reject",
    )
    heights = None
    if (present := traffic.reports.has_height).any():
        variance = np.where(present, on_chart.height_variance, 1.0)[:, None, None]
        plots = Heights(traffic.time, traffic.reports.places[:, 2:], variance, traffic.sensor, present)
        heights = track(plots, site_covariances=None, process_noise=None, reject_outliers=False)
    made = FusionTables(traffic, fusion, heights, selection.clock, params.confidence)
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
    pulled_apart = checks.pulled_apart(fusion, ~made.manoeuvring)
    if heights and checks.levelled(heights).all():
        pulled_apart |= checks.pulled_apart(heights, ~made.manoeuvring)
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

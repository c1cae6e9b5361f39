"""Gather the epochs, solve them, and make the tables."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import polars as pl
import polars.selectors as cs
from pydantic import Field

from estimation.core.arrays import apply
from estimation.core.fitting.correlation import Stated
from estimation.core.fitting.lack_of_fit import poor_fits
from estimation.core.geometry.angles import azimuth_of
from estimation.core.geometry.frames import FlatFrame
from estimation.core.measurements.reports import Reports
from estimation.figures.positions import (
    channel_columns,
    covariance_columns,
    ellipse_columns,
    origin_summary,
    place_columns,
)
from estimation.files.columns import WANDER
from estimation.kinds.adapter.reports import Takes, locate
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.shared.correlation import Found, as_stated, reported
from estimation.kinds.shared.kind import Dataset, Findings, Progress
from estimation.kinds.shared.params import MORE, SeriesParams
from estimation.kinds.triangulation.wording import REASONS, UNSEEN, headline, warnings
from estimation.methods.triangulation import Failure, Triangulation, triangulate
from estimation.methods.triangulation.epochs import Epochs, common_epochs
from estimation.methods.triangulation.misfit import Diagnosis, diagnose, supported_factors
from estimation.methods.triangulation.offsets import with_offset_errors

_SIDES = dict(
    zip(("east", "north", "above", "west", "south", "below"), [*np.eye(3), *-np.eye(3)], strict=True)
)
# On so many epochs, a typical p-value under the first misses, and one over the second meets.
_EPOCHS_TRIED, _MISSES, _MEETS = 200, 1e-6, 0.02


class TriangulationParams(SeriesParams):
    """Cross the sightings of each epoch."""

    max_gap: float | None = Field(
        None,
        ge=0,
        title="Longest gap to bridge",
        description="Frames up to this far apart are interpolated to other stations' times. 0 is never; "
        "blank is 1.5 times each station's usual interval.",
        json_schema_extra={"unit": "s", "group": MORE},
    )
    side: Literal["unknown", "above", "below", "north", "south", "east", "west"] = Field(
        "unknown",
        title="Side of the stations",
        description="Where the target is, if ranges from stations in a plane or line leave a mirror image.",
        json_schema_extra={"group": MORE},
    )


def run(dataset: Dataset, params: TriangulationParams, progress: Progress) -> Findings:
    selection = Selection(dataset, params)
    reports = _slant_if_it_fits(selection, locate(selection, Takes.SIGHTINGS), params)
    epochs = with_offset_errors(_epochs(selection, reports, params))
    progress(0.1)
    solve = partial(
        triangulate,
        epochs.sightings,
        epochs.epoch,
        time=epochs.time,
        target=epochs.target,
        reject_outliers=params.outliers == "reject",
        side=_SIDES.get(params.side),
    )
    solved = solve(progress=lambda done: progress(0.1 + 0.7 * done))
    stated = as_stated(selection, params)
    diagnosis = diagnose(epochs, solved, stated, lambda: progress(0.8))
    if diagnosis.wanders and epochs.sightings.unstated.any():
        solved = solve(progress=lambda done: progress(0.8 + 0.1 * done), independent=diagnosis.independent)
    correlation, wandering = reported(
        selection, {index: Found(each) for index, each in diagnosis.correlations.items()}
    )
    names = selection.rows["target"].unique(maintain_order=True)
    labels = pl.DataFrame([names.gather(epochs.target), selection.clock.series(epochs.time)])
    positions = _positions(labels, epochs, solved, diagnosis, params.confidence)
    positions = positions.with_columns(**_passed_on(stated, epochs))
    residuals, stations = _residuals(selection, labels, epochs, solved)
    tables = {
        "positions": positions,
        "residuals": residuals,
        "rejected": residuals.filter("rejected").drop("rejected"),
        "stations": stations,
        "correlation": correlation.with_columns(scatter=pl.lit(diagnosis.scatter**0.5).fill_nan(None)),
        "unsolved": _unsolved(labels, epochs, solved),
        "left_out": selection.left_out,
    }
    sensors = [each.name for each in selection.sensors]
    gaps = {sensors[each]: gap for each, gap in sorted(epochs.gaps.items())}
    found = warnings(tables, diagnosis, sensors, gaps)
    trusted = all(each.code != "poor_fit" for each in found)
    summary = {
        "headline": headline(tables, params.confidence, trusted=trusted),
        "epochs": labels.height,
        "solved": positions.height,
        "unsolved": tables["unsolved"].height,
        "rejected": tables["rejected"].height,
        "max_gap": gaps,
        "sensors": sensors,
        "origin": origin_summary(reports.frame),
    }
    return Findings(summary, tables, found + (wandering if trusted else []) + selection.warnings())


def _epochs(selection: Selection, reports: Reports, params: TriangulationParams) -> Epochs:
    sightings = reports.sightings(selection.sensor_index, selection.site_covariances)
    time = selection.column("time")
    return common_epochs(sightings, selection.target_index, time, params.max_gap, selection.predict)


def _slant_if_it_fits(selection: Selection, reports: Reports, params: TriangulationParams) -> Reports:
    """Beside azimuths, a range with no height is taken as horizontal, unless only slant ones meet."""
    level = ~np.isnan(reports.distance) & ~reports.has_height & ~reports.slant
    if (
        not level.any()
        or len(np.unique(selection.sensor_index)) < 2
        or np.isnan(reports.sigma_range[level]).any()
    ):
        return reports

    def typical_p_value(tried: Reports) -> float:
        epochs = _epochs(selection, tried, params)
        rows = np.flatnonzero(epochs.epoch % (len(epochs.time) // _EPOCHS_TRIED + 1) == 0)
        numbers = np.unique(epochs.epoch[rows], return_inverse=True)[1]
        if not len(rows):
            return np.nan
        found = triangulate(epochs.sightings.take(rows), numbers, reject_outliers=False).p_value
        return float(np.nanmedian(found)) if np.isfinite(found).any() else np.nan

    slanted = replace(reports, slant=reports.slant | level)
    if not (typical_p_value(reports) < _MISSES and typical_p_value(slanted) > _MEETS):
        return reports
    selection.warn(
        "ranges_slant",
        "The ranges do not meet as horizontal ones, and do as slant ones, so they were taken as slant.",
    )
    return slanted


def _positions(
    labels: pl.DataFrame, epochs: Epochs, solved: Triangulation, diagnosis: Diagnosis, confidence: float
) -> pl.DataFrame:
    frame, count = epochs.sightings.frame, len(solved.failure)
    used = ~solved.rejected
    levelled = np.bincount(epochs.epoch, epochs.sightings.vertical & used, count) > 0
    size = 3 if levelled.any() else 2
    place = place_columns(frame, solved.position, with_up=size == 3)
    if not isinstance(frame, FlatFrame):
        place["height_assumed"] = ~levelled
    elif size == 3:
        place["up"] = np.where(levelled, place["up"], np.nan)
    columns = {
        **labels.to_dict(),
        **place,
        **covariance_columns(solved.covariance[:, :size, :size]),
        **ellipse_columns(solved.region(confidence)),
        **({"up_margin": solved.height_margin(confidence)} if size == 3 else {}),
        **{name: getattr(solved, name) for name in ("stations", "chi2", "dof", "p_value")},
        "crossing_angle": np.degrees(solved.crossing_angle),
        "poor_fit": poor_fits(solved.p_value),
        "weak_geometry": solved.nonlinear,
        "interpolated": np.bincount(epochs.epoch, epochs.interpolated & used, count) > 0,
        "errors_estimated": np.isfinite(solved.error_dof),
    }
    level, upright = (np.sqrt(supported_factors(solved, diagnosis, confidence, axes)) for axes in (2, 1))
    if (level > 1).any():
        factors = {"semi_major": level, "semi_minor": level, "up_margin": upright}
        columns |= {f"supported_{name}": columns[name] * factors[name] for name in factors if name in columns}
    if not np.isnan(solved.mirror).all():
        columns |= place_columns(frame, solved.mirror, with_up=size == 3, prefix="mirror_")
    return pl.DataFrame(columns).filter(solved.failure == Failure.NONE).fill_nan(None)


def _passed_on(stated: list[Stated], epochs: Epochs) -> dict[str, float]:
    """The positions' own correlation, which is their stations' if all state one and share no other error.

    One that was only learned is left for the next fit to learn. Taken as certain, it fails sound paths.
    """
    alike = {stated[each] for each in np.unique(epochs.sightings.sensor)}
    if len(alike) != 1 or epochs.gaps or epochs.sightings.site_root.any():
        return {}
    return {name: value for name, value in zip(WANDER, alike.pop(), strict=True) if value}


def _unsolved(labels: pl.DataFrame, epochs: Epochs, solved: Triangulation) -> pl.DataFrame:
    # A time that was asked for may have no sighting at all.
    failure = solved.failure.copy()
    failure[np.bincount(epochs.epoch, minlength=labels.height) == 0] = len(Failure)
    reasons = pl.Series("reason", [*(REASONS.get(code) for code in Failure), UNSEEN])
    return labels.with_columns(reasons.gather(failure)).drop_nulls("reason")


def _residuals(
    selection: Selection, labels: pl.DataFrame, epochs: Epochs, solved: Triangulation
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each sighting of a solved epoch, and their summary for each station."""
    sightings, frame = epochs.sightings, epochs.sightings.frame
    sites = frame.places(sightings.anchor)
    pointing = apply(frame.axes(sites), sightings.pointing)
    sigmas = channel_columns(sightings, solved.sigmas(), "sigma_")
    everything = pl.DataFrame(
        {
            **labels[epochs.epoch].to_dict(),
            **selection.rows.select("sensor", "line")[epochs.row].to_dict(),
            "azimuth": np.where(sightings.directed, np.degrees(azimuth_of(pointing)), np.nan),
            "elevation": np.where(
                sightings.elevated, np.degrees(np.arcsin(np.clip(pointing[:, 2], -1, 1))), np.nan
            ),
            **channel_columns(sightings, solved.residuals(), "residual_"),
            "distance": np.fmax.reduce(np.abs(solved.standardised_residuals()), axis=1),
            "rejected": solved.rejected,
            "interpolated": epochs.interpolated,
            **place_columns(frame, sites, with_up=True, prefix="sensor_"),
            **sigmas,
        }
    ).fill_nan(None)
    stations = everything.group_by("sensor").agg(
        cs.starts_with("sensor_").get(pl.len() // 2).name.map(lambda name: name.removeprefix("sensor_")),
        pl.col("line").n_unique().alias("n"),
        pl.col("rejected").sum(),
        cs.starts_with("sigma_").median(),
        cs.starts_with("residual_").median(),
    )
    residuals = everything.filter(solved.failure[epochs.epoch] == Failure.NONE).drop(list(sigmas))
    return residuals.sort("target", "time", "sensor", "line"), stations.sort("sensor")

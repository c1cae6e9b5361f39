"""Fit every target, and gather the tables."""

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray
from estimation.core.errors import EstimationError
from estimation.core.fitting.lack_of_fit import poor_fits
from estimation.core.geometry.frames import Frame
from estimation.core.geometry.velocity import speed_heading
from estimation.core.measurements.projection import charted
from estimation.core.measurements.reports import Reports
from estimation.figures.positions import (
    Columns,
    covariance_columns,
    ellipse_columns,
    joined,
    origin_summary,
    place_columns,
)
from estimation.files.messages import InputError, listing, quoted
from estimation.files.times.clock import Clock
from estimation.kinds.adapter.reports import locate
from estimation.kinds.adapter.selection import Selection
from estimation.kinds.shared.kind import Dataset, Findings, Progress
from estimation.kinds.shared.params import DataParams
from estimation.kinds.shared.warnings import UNWEIGHABLE
from estimation.kinds.track.wording import headline, warnings
from estimation.methods.track.charted import FittedTarget, fit_target


def run(dataset: Dataset, params: DataParams, progress: Progress) -> Findings:
    selection = Selection(dataset, params)
    reports = locate(selection)
    time, sensor = selection.column("time"), selection.sensor_index
    site_covariances = selection.site_covariances
    fits: dict[str, FittedTarget] = {}
    unsolved, solved_rows = [], np.zeros(len(time), dtype=bool)
    for name, rows in selection.by_target():
        progress(rows.start / len(time))
        try:
            own = reports.take(rows)
            on_chart = charted(own, time[rows], sensor[rows], site_covariances, target=0 * sensor[rows])
            fits[name] = fit_target(
                on_chart,
                own,
                selection.predict,
                params.confidence,
                reject_outliers=params.outliers == "reject",
            )
            solved_rows[rows] = True
        except EstimationError as error:
            unsolved.append((name, rows.stop - rows.start, str(error)))
    if not fits:
        reasons = listing((f"{quoted(name)} ({reason})" for name, _, reason in unsolved), 3)
        raise InputError(f"no target could be fitted: {reasons}")

    per_track = joined([fit.track for fit in fits.values()])
    residuals = _residuals(selection, reports, solved_rows, joined([fit.residuals for fit in fits.values()]))
    unweighable = np.zeros(len(time), dtype=bool)
    unweighable[solved_rows] = residuals["unweighable"].to_numpy()
    selection.leave_out(unweighable, UNWEIGHABLE)
    residuals = residuals.filter(~pl.col("unweighable")).drop("unweighable")
    tables = {
        "tracks": _tracks(list(fits), per_track, selection.clock),
        "positions": _positions(fits, reports.frame, selection.clock),
        "residuals": residuals,
        "rejected": residuals.filter("rejected").drop("rejected"),
        "unsolved": pl.DataFrame(
            unsolved, {"target": pl.String, "n": pl.Int64, "reason": pl.String}, orient="row"
        ),
        "left_out": selection.left_out,
    }
    summary = {
        "headline": headline(tables["tracks"], params.confidence),
        "tracks": len(fits),
        "poor_fits": tables["tracks"]["poor_fit"].sum(),
        "unsolved": len(unsolved),
        "observations": tables["tracks"]["n"].sum(),
        "rejected": tables["rejected"].height,
        "sensors": [each.name for each in selection.sensors],
        "origin": origin_summary(reports.frame),
    }
    return Findings(summary, tables, warnings(tables, per_track) + selection.warnings())


def _tracks(names: list[str], track: Columns, clock: Clock) -> pl.DataFrame:
    limits = speed_heading(track["velocity"], track["region"])
    vertical = ["v_up", "sigma_v_up"] if np.isfinite(track["v_up"]).any() else []
    return pl.DataFrame(
        {
            "target": names,
            "n": track["n"],
            **{name: getattr(limits, name) for name in ("speed", "speed_low", "speed_high")},
            **{
                name: np.degrees(getattr(limits, name)) for name in ("heading", "heading_low", "heading_high")
            },
            "v_east": track["velocity"][:, 0],
            "v_north": track["velocity"][:, 1],
            **{name: track[name] for name in [*vertical, "chi2", "dof", "p_value", "shape_p_value"]},
            "poor_fit": poor_fits(track["misfit_p_value"]),
            **{name: track[name] for name in ("rejected", "errors_estimated")},
            **{name: clock.series(track[name]) for name in ("start", "time", "end")},
            **covariance_columns(track["covariance"], "v_"),
            **ellipse_columns(track["region"], "v_"),
        },
        nan_to_null=True,
    )


def _positions(fits: dict[str, FittedTarget], frame: Frame, clock: Clock) -> pl.DataFrame:
    position = joined([fit.positions for fit in fits.values()])
    counts = [len(fit.positions["time"]) for fit in fits.values()]
    levelled = np.repeat([np.isfinite(fit.track["v_up"]) for fit in fits.values()], counts)
    columns = place_columns(frame, position["places"], with_up=bool(levelled.any()))
    if "up" in columns and "lat" not in columns:
        columns["up"] = np.where(levelled, columns["up"], np.nan)
    return pl.DataFrame(
        {
            "target": pl.Series(list(fits)).gather(np.repeat(np.arange(len(fits)), counts)),
            "time": clock.series(position["time"]),
            **columns,
            **covariance_columns(position["covariance"]),
            **({"cov_uu": position["cov_uu"]} if levelled.any() else {}),
            **ellipse_columns(position["region"]),
            "extrapolated": position["extrapolated"],
        }
    )


def _residuals(selection: Selection, reports: Reports, solved: BoolArray, residual: Columns) -> pl.DataFrame:
    rows = selection.rows.select("target", "time", "sensor", "line").filter(solved)
    sites = reports.sites[solved]
    if np.isnan(residual["residual_range"]).all():
        del residual["residual_range"], residual["residual_azimuth"]
    with_up = bool(reports.has_height.any())
    return pl.DataFrame(
        {
            **rows.to_dict(),
            "time": selection.clock.series(rows["time"].to_numpy()),
            **place_columns(reports.frame, reports.places[solved], with_up=with_up),
            **residual,
            **(
                {}
                if np.isnan(sites).all()
                else place_columns(reports.frame, sites, with_up=with_up, prefix="sensor_")
            ),
        }
    )

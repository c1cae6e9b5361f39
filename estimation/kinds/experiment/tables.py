"""The sums of all runs as the result's tables."""

from typing import Any

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, apply
from estimation.core.geometry.frames import Frame
from estimation.core.uncertainty import propagate, squared_radius
from estimation.figures.positions import FUSED, Columns, ellipse_columns, place_columns
from estimation.files.truth import TERM_UNITS
from estimation.kinds.experiment.charted import ChartedCourse
from estimation.kinds.experiment.params import ExperimentParams
from estimation.kinds.shared.kind import Totals
from estimation.methods.ensemble import tally
from estimation.methods.ensemble.detection import predicted_power
from estimation.methods.ensemble.tally import Errors, binomial_interval, nees_band
from estimation.methods.ensemble.trial import FILTERS, Trial, shown_places

QUANTITIES = ("velocity", "heading", "position")
_FLOATS = {
    "ensemble": "value position_rms velocity_rms heading_rms peak_error nees",
    "power": "value detection_rate low high predicted",
    "break_even": "value",
    "coverage": "value held low high",
    "along": "value time",
}


class Gathered:
    def __init__(self, frame: Frame, params: ExperimentParams, term: str) -> None:
        self._frame, self._params, self._term = frame, params, term
        self._parts: dict[str, list[pl.DataFrame]] = {name: [] for name in _FLOATS}
        # For each sensor, filter and quantity: how far the fused mean square exceeds its own, at each value.
        self._excess: dict[tuple[str, str, str], dict[float, float]] = {}

    def add_coverage(self, rows: list[dict[str, Any]]) -> None:
        self._parts["coverage"].append(pl.DataFrame(rows, schema_overrides={"reason": pl.String}))

    def add_trial(self, value: float, charted: ChartedCourse, trial: Trial, totals: Totals) -> None:
        names = [*charted.sensors, FUSED]
        overall, beside = Errors(totals["overall"]), Errors(totals["fused_beside"])
        for index, name in enumerate(FILTERS):
            peaks = totals["peaks"][:, index]
            columns = {
                **self._errors(Errors(overall.sums[:, index]), name, np.full(len(names), self._params.runs)),
                "fused_position_rms": np.append(beside.position_rms[:, index], np.nan),
                "peak_error": totals["largest"][:, index],
                "mean_peak_error": peaks[:, 0] / np.maximum(peaks[:, 1], 1),
                "runs": peaks[:, 1].astype(int),
            }
            rows = pl.DataFrame({"tracker": names, "filter": name, "value": value, **columns})
            self._parts["ensemble"].append(rows.filter(pl.col("runs") > 0))
            self._parts["along"].append(
                self._along(value, charted, names, name, Errors(totals["along"][index]))
            )
            for quantity in QUANTITIES if len(names) > 2 else ():
                own, fused = (getattr(each, f"{quantity}_rms")[:, index] for each in (overall, beside))
                for sensor, excess in zip(names, fused**2 - own[:-1] ** 2, strict=False):
                    self._excess.setdefault((sensor, name, quantity), {})[value] = excess
        if np.isfinite(estimate := trial.noise_free_estimate()) and totals["test"][2] > 0:
            self._parts["power"].append(self._power(value, estimate, totals["test"]))

    def _errors(self, errors: Errors, name: str, runs: FloatArray) -> Columns:
        # An alpha-beta tracker claims no covariance.
        blank, (low, high) = 1.0 if name == "kalman" else np.nan, nees_band(runs, self._params.confidence)
        return {
            "position_rms": errors.position_rms,
            "claimed_rms": np.sqrt(np.trace(errors.claimed, axis1=1, axis2=2)) * blank,
            "velocity_rms": errors.velocity_rms,
            "heading_rms": np.degrees(errors.heading_rms),
            "nees": errors.mean(tally.NEES) * blank,
            "nees_low": low * blank,
            "nees_high": high * blank,
            "held": errors.mean(tally.HELD) * blank,
        }

    def _along(
        self, value: float, charted: ChartedCourse, names: list[str], name: str, errors: Errors
    ) -> pl.DataFrame:
        course = charted.course
        each_own = [stream.rows[shown_places(course, key)] for key, stream in course.streams.items()]
        rows, runs = np.concatenate(each_own), errors.sums[:, tally.COUNT]
        off_chart = np.linalg.inv(charted.jacobians[rows])
        radius = squared_radius(1 - self._params.confidence, 2)
        offset = apply(off_chart, errors.offset)
        claimed = errors.claimed * (1.0 if name == "kalman" else np.nan)
        columns = {
            "tracker": pl.Series(names).gather(np.repeat(np.arange(len(names)), list(map(len, each_own)))),
            "filter": name,
            "value": value,
            "target": charted.targets.gather(course.target[rows]),
            "time": course.fixes.time[rows],
            **place_columns(self._frame, charted.places[rows], with_up=False),
            **self._errors(errors, name, runs),
            "mean_error_east": offset[:, 0],
            "mean_error_north": offset[:, 1],
            **ellipse_columns(radius * propagate(off_chart, errors.covariance)),
            **ellipse_columns(radius * propagate(off_chart, claimed), "claimed_"),
            "runs": runs.astype(int),
        }
        return pl.DataFrame(columns).filter(pl.col("runs") > 0)

    def _power(self, value: float, estimate: float, test: FloatArray) -> pl.DataFrame:
        (runs, detections, information), confidence = test, self._params.confidence
        low, high = binomial_interval(detections, runs, confidence)
        sigma = np.sqrt(runs / information)
        row = {
            "value": value,
            "detection_rate": detections / runs,
            "low": low,
            "high": high,
            "predicted": predicted_power((estimate / sigma) ** 2, 1 - confidence),
            "noncentrality": (estimate / sigma) ** 2,
            "sigma": np.degrees(sigma) if self._term == "azimuth" else sigma,
            "runs": int(runs),
        }
        return pl.DataFrame([row])

    def tables(self) -> dict[str, pl.DataFrame]:
        self._parts["break_even"] = [
            pl.DataFrame([{"tracker": sensor, "filter": name, "quantity": quantity, "value": value}])
            for (sensor, name, quantity), excess in self._excess.items()
            for value in tally.break_even(excess)
        ]
        return {
            name: pl.concat(parts).fill_nan(None).with_columns(unit=pl.lit(TERM_UNITS[self._term]))
            if parts
            else pl.DataFrame(
                schema=dict.fromkeys(_FLOATS[name].split(), pl.Float64)
                | ({"target": pl.String} if name == "along" else {})
            )
            for name, parts in self._parts.items()
        }

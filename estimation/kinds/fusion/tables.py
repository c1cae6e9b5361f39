"""The trackers' states and tests as the result's tables."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import chdtrc, chdtri, fdtrc, fdtri

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply
from estimation.core.fitting.lack_of_fit import poor_fits
from estimation.core.geometry.angles import azimuth_of
from estimation.core.geometry.frames import FlatFrame
from estimation.core.uncertainty import propagate, squared_radius
from estimation.figures.positions import FUSED, Columns, covariance_columns, ellipse_columns, place_columns
from estimation.files.times.clock import Clock
from estimation.kinds.adapter.traffic import Traffic, located_columns, residual_columns
from estimation.methods.fusion import Fusion, Tracker

# A variance this large (m²) is still the prior's.
_UNKNOWN = 1e9
_LEVEL, _EXCESS = 0.005, 1.2


class FusionTables:
    def __init__(
        self,
        traffic: Traffic,
        fusion: Fusion,
        heights: Fusion | None,
        height_stated: BoolArray,
        clock: Clock,
        confidence: float,
    ) -> None:
        self.traffic, self.fusion, self.heights, self.clock, self.confidence = (
            traffic,
            fusion,
            heights,
            clock,
            confidence,
        )
        self.manoeuvring = fusion.manoeuvring()
        measured = traffic.reports.has_height
        # Only a sensor that states the error of its heights can be tested, or trusted, on them.
        self._levelled = np.bincount(traffic.sensor, measured & height_stated) > np.bincount(
            traffic.sensor, measured & ~height_stated
        )

    def _trackers(self, fusion: Fusion) -> Iterator[tuple[str, int | None, Tracker]]:
        yield from (
            (self.traffic.sensors[sensor], sensor, tracker) for sensor, tracker in fusion.trackers.items()
        )
        yield FUSED, None, fusion.fused

    def _labels(self, rows: IntArray) -> Columns:
        return {
            "target": self.traffic.targets.gather(self.fusion.target[rows]),
            "time": self.clock.series(self.fusion.time[rows]),
        }

    def _motion(
        self, rows: IntArray, state: FloatArray, height: FloatArray | None
    ) -> tuple[Columns, FloatArray]:
        """Place, speed and heading, and the matrices that take the chart's axes to each place's own."""
        chart, frame = self.traffic.centres.part(self.fusion.target[rows]), self.traffic.reports.frame
        places = chart.unproject(state[:, :2])
        off_chart = np.linalg.inv(chart.jacobians(places))
        if height is not None:
            places[:, 2] = (
                height if isinstance(frame, FlatFrame) else np.where(np.isnan(height), places[:, 2], height)
            )
        velocity, place = (
            apply(off_chart, state[:, 2:]),
            place_columns(frame, places, with_up=height is not None),
        )
        motion = {"speed": np.linalg.norm(velocity, axis=1), "heading": np.degrees(azimuth_of(velocity))}
        return place | motion | {"v_east": velocity[:, 0], "v_north": velocity[:, 1]}, off_chart

    def positions(self) -> pl.DataFrame:
        """Each tracker at its own sensor's plots, and at the times asked for."""
        parts, verticals = [], [each for *_, each in self._trackers(self.heights)] if self.heights else []
        radius = squared_radius(1 - self.confidence, 2, self.fusion.tuning.error_dof)
        for index, (name, sensor, tracker) in enumerate(self._trackers(self.fusion)):
            owner, instant = self.fusion.sensor[tracker.stream.rows], tracker.instant
            wanted = np.bincount(instant, (owner == sensor) | (owner < 0) | (sensor is None))[instant] > 0
            observed = np.bincount(instant, tracker.updated)[instant] > 0
            chosen = tracker.final & wanted & (tracker.moving | observed)
            rows, state, covariance = (
                tracker.stream.rows[chosen],
                tracker.state[chosen],
                tracker.covariance[chosen],
            )
            state[~tracker.moving[chosen], 2:] = np.nan
            height, vertical = None, {}
            if verticals:
                variance = verticals[index].covariance[chosen, 0, 0]
                height = np.where(variance < _UNKNOWN, verticals[index].state[chosen, 0], np.nan)
                stated = self._levelled.any() if sensor is None else self._levelled[sensor]
                vertical = {"cov_uu": np.where(stated & (variance < _UNKNOWN), variance, np.nan)}
            motion, off_chart = self._motion(rows, state, height)
            position, velocity = (
                propagate(off_chart, covariance[:, part, part]) for part in (slice(0, 2), slice(2, 4))
            )
            columns = {
                "tracker": name,
                **self._labels(rows),
                **motion,
                **covariance_columns(position),
                **vertical,
                **ellipse_columns(radius * position),
                **covariance_columns(velocity + 0 * state[:, 2, None, None], "v_"),
                "process_noise": self.fusion.noise[rows],
                "manoeuvre": self.manoeuvring[rows],
                "extrapolated": ~observed[chosen],
            }
            parts.append(pl.DataFrame(columns))
        return pl.concat(parts).fill_nan(None)

    def alpha_beta(self) -> pl.DataFrame:
        parts = []
        for name, _, tracker in self._trackers(self.fusion):
            rows, state = self.fusion.alpha_beta(tracker)
            state[np.diff(self.fusion.target[rows], prepend=-1) != 0, 2:] = np.nan
            parts.append(
                pl.DataFrame({"tracker": name, **self._labels(rows), **self._motion(rows, state, None)[0]})
            )
        return (
            pl.concat(parts)
            .fill_nan(None)
            .unique(["tracker", "target", "time"], keep="last", maintain_order=True)
        )

    def _differences(self, fusion: Fusion) -> pl.DataFrame:
        schema = {"one": pl.Int64, "other": pl.Int64, "row": pl.Int64, "statistic": pl.Float64}
        parts = [
            pl.DataFrame(
                dict(
                    zip(
                        schema,
                        (np.full(len(rows), one), np.full(len(rows), other), rows, squared),
                        strict=True,
                    )
                )
            )
            for one, other, rows, squared in fusion.differences()
        ]
        return pl.concat([pl.DataFrame(schema=schema), *parts])

    def agreement(self, alpha: float) -> pl.DataFrame:
        pairs, vertical = self._differences(self.fusion), np.nan
        one, other, rows, statistic = (column.to_numpy() for column in pairs.iter_columns())
        if self.heights:
            # Each height was tracked twice over.
            heights = pairs.join(
                self._differences(self.heights), on=["one", "other", "row"], how="left", maintain_order="left"
            )
            vertical = np.where(
                self._levelled[one] & self._levelled[other], heights["statistic_right"].to_numpy() / 2, np.nan
            )  # type: ignore[assignment]
        statistic, dof = statistic + np.nan_to_num(vertical), np.full(len(rows), 2) + np.isfinite(vertical)
        sensors, threshold, turning = (
            pl.Series(self.traffic.sensors),
            chdtri(dof, alpha),
            self.manoeuvring[rows],
        )
        columns = {
            **self._labels(rows),
            "sensor_a": sensors.gather(one),
            "sensor_b": sensors.gather(other),
            "statistic": statistic,
            "dof": dof,
            "threshold": threshold,
            "p_value": chdtrc(dof, statistic),
            "manoeuvre": turning,
            "disagree": (statistic > threshold) & ~turning,
        }
        return pl.DataFrame(columns).sort("target", "time", maintain_order=True)

    def pulled_apart(self) -> bool:
        steady = ~self.manoeuvring
        return self.fusion.pulled_apart(steady) or bool(
            self.heights and self._levelled.all() and self.heights.pulled_apart(steady, axes=1)
        )

    def consistency(self) -> pl.DataFrame:
        """The mean squared innovation of each tracker and target, which is 2 in a consistent filter."""
        parts, dof = [], self.fusion.error_dof
        for name, _, tracker in self._trackers(self.fusion):
            squared, target = np.sum(tracker.innovation**2, axis=1), self.fusion.target[tracker.stream.rows]
            seen = np.unique(target)
            count, total = (
                np.bincount(target, values)[seen] for values in (np.isfinite(squared), np.nan_to_num(squared))
            )
            tested, tail = np.where(count > 0, count, np.nan), (1 - self.confidence) / 2
            columns = {
                "tracker": name,
                "target": self.traffic.targets.gather(seen),
                "n": count.astype(int),
                "nis": total / tested,
                "low": 2 * fdtri(2 * tested, dof, tail),
                "high": 2 * fdtri(2 * tested, dof, 1 - tail),
                "p_value": fdtrc(2 * tested, dof, total / (2 * tested)),
            }
            parts.append(pl.DataFrame(columns))
        table = pl.concat(parts)
        poor = poor_fits(table["p_value"].to_numpy(), _LEVEL) & (table["nis"].to_numpy() > 2 * _EXCESS)
        return table.with_columns(poor_fit=poor).fill_nan(None).sort("target", maintain_order=True)

    def residuals(self) -> pl.DataFrame:
        """Each plot against its own sensor's smoothed track."""
        tuning, reports, polar = self.fusion.tuning, self.traffic.reports, self.fusion.fixes.polar
        columns: Columns = {
            **self._labels(np.arange(len(polar))),
            **self.traffic.rows.select("sensor", "line").to_dict(),
        }
        columns |= residual_columns(tuning.residual, polar, "residual")
        columns |= {"distance": np.sqrt(tuning.squared_distances), "rejected": ~tuning.kept}
        return pl.DataFrame(columns | located_columns(reports))

"""Observed and predicted moments, the next looks and the backtest, as the result's tables."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.core.fitting.nuisance import carried
from estimation.figures.positions import Columns
from estimation.files.times.clock import Clock
from estimation.kinds.cloud.observed import Observed
from estimation.kinds.cloud.params import CloudParams
from estimation.methods.cloud import CloudFit, CloudPrediction, Moments
from estimation.methods.cloud.backtest import StepErrors
from estimation.methods.cloud.symmetric import packed, principal_sizes, standard_deviations
from estimation.methods.cloud.truth import TrueCloud


def _named(pattern: str, names: list[str], values: FloatArray) -> Columns:
    return {pattern.format(name): column for name, column in zip(names, values.T, strict=True)}


def _numbered(pattern: str, values: FloatArray) -> Columns:
    return {pattern.format(number): column for number, column in enumerate(values.T, 1)}


@dataclass(frozen=True)
class CloudTables:
    """`site_sigma` is the error of the sensor's own position, on each axis. `offsets` are `offset_lines`."""

    source: Observed
    fit: CloudFit
    clock: Clock
    params: CloudParams
    truth: TrueCloud | None
    site_sigma: FloatArray
    offsets: FloatArray

    def _prediction(self, time: FloatArray) -> CloudPrediction:
        found = self.fit.predict(time).with_site_error(self.site_sigma)
        roots = self.offsets[0] + np.multiply.outer(time - self.source.moments.time[-1], self.offsets[1])
        return replace(found, centroid_covariance=carried(found.centroid_covariance, roots))

    def _moments(
        self, found: Moments | CloudPrediction, of_centroid: FloatArray, of_scm: FloatArray
    ) -> Columns:
        space = self.source.space
        return {
            "time": self.clock.series(found.time),
            **space.columns(found.centroid, found.time),
            **_named("{}", space.elements(), packed(found.scm)),
            **_numbered("size_{}", principal_sizes(found.scm)),
            **_named("{}", space.elements("cov_"), packed(of_centroid)),
            **_named("{}_sigma", space.elements(), standard_deviations(of_scm)),
        }

    def observed(self) -> pl.DataFrame:
        moments = self.source.moments
        columns = self._moments(moments, *self.fit.epoch_covariances(moments))
        residuals = moments.centroid - self.fit.predict(moments.time).centroid
        columns |= _named("residual_{}", self.source.space.names, residuals)
        return pl.DataFrame(columns | {"n": self.source.counts, "rejected": self.fit.rejected})

    def predicted(self, time: FloatArray) -> pl.DataFrame:
        found = self._prediction(time)
        space = self.source.space
        confidence = self.params.confidence
        first, last = self.source.moments.time[[0, -1]]
        size, low, high = found.sizes(confidence)
        columns = {
            **self._moments(found, found.centroid_covariance, found.scm_covariance),
            **_named("{}_margin", space.names, found.centroid_margin(confidence)),
            **_named("{}_margin", space.elements(), packed(found.scm_margin(confidence))),
            **_numbered("size_{}_low", low),
            **_numbered("size_{}_high", high),
            **_numbered("bound_{}", self.params.bound_factor * size),
            "made_psd": found.made_psd,
            "extrapolated": (time < first) | (time > last),
        }
        if self.truth:
            centroid, scm = self.truth.at(time)
            score = self.truth.score(found, confidence)
            columns |= {
                **_named("true_{}", space.names + space.elements(), np.hstack([centroid, packed(scm)])),
                **{f"true_{name}": each for name, each in space.columns(centroid, time).items()},
                **_numbered("true_size_{}", principal_sizes(scm)),
                "error": score.error,
                "held": pl.Series(score.over_limit, nan_to_null=True) <= 1,
                "scm_error": score.scm_error,
            }
        return pl.DataFrame(columns)

    def looks(self, time: FloatArray, site: FloatArray | None) -> pl.DataFrame:
        """From a sensor that stays at the place `site`."""
        time = time if site is not None else time[:0]
        places = np.tile(np.zeros(3) if site is None else site, (len(time), 1))
        sites = self.source.space.points(places, time)
        axes = self.source.space.local_axes(places, time)
        found = self._prediction(time)
        look = found.look(sites, axes, self.params.confidence, self.params.bound_factor)
        lengths = {"range": "range", "near": "range_near", "far": "range_far"}
        columns = {
            lengths.get(name, name): values if name in lengths else np.degrees(values)
            for name, values in vars(look).items()
        }
        return pl.DataFrame({"time": self.clock.series(time), **columns})

    def steps(self, series: dict[str, StepErrors]) -> pl.DataFrame:
        parts = (
            pl.DataFrame(vars(each)).select(pl.lit(name).alias("series"), pl.all())
            for name, each in series.items()
        )
        table = pl.concat(parts)
        return table.with_columns(self.clock.series(table["time"].to_numpy()))

    def release_history(self, rows: FloatArray) -> pl.DataFrame:
        names = ("time", "release_time", "release_time_low", "release_time_high")
        return pl.DataFrame(list(map(self.clock.series, np.where(np.isfinite(rows), rows, np.nan).T, names)))

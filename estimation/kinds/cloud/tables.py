"""Observed and predicted moments, and the next looks, as the result's tables."""

from dataclasses import asdict, replace

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, squared_lengths
from estimation.core.uncertainty import LEAST_DOF, squared_radius
from estimation.figures.positions import Columns
from estimation.files.times.clock import Clock
from estimation.kinds.cloud.observed import Observed
from estimation.kinds.cloud.params import CloudParams
from estimation.kinds.cloud.space import Space
from estimation.kinds.cloud.truth import TrueCloud
from estimation.methods.cloud import CloudFit, CloudPrediction
from estimation.methods.cloud.symmetric import packed, trace


def _named(names: list[str], values: FloatArray) -> Columns:
    return dict(zip(names, values.T, strict=True))


def principal_sizes(scm: FloatArray) -> FloatArray:
    known = np.isfinite(trace(scm))[:, None]
    return np.where(known, np.sqrt(np.maximum(np.linalg.eigvalsh(np.nan_to_num(scm))[:, ::-1], 0)), np.nan)


class CloudTables:
    def __init__(
        self,
        observed: Observed,
        fit: CloudFit,
        clock: Clock,
        params: CloudParams,
        truth: TrueCloud | None,
        site_error: FloatArray,
    ) -> None:
        self._observed, self._fit, self._clock, self._params, self._truth = (
            observed,
            fit,
            clock,
            params,
            truth,
        )
        self._space: Space = observed.space
        self._site_error = site_error

    def _sizes(self, values: FloatArray, prefix: str = "", suffix: str = "") -> Columns:
        return _named([f"{prefix}size_{number + 1}{suffix}" for number in range(self._space.size)], values)

    def _moments(
        self,
        time: FloatArray,
        centroid: FloatArray,
        scm: FloatArray,
        of_centroid: FloatArray,
        of_scm: FloatArray,
    ) -> Columns:
        space = self._space
        sigmas = np.sqrt(np.maximum(np.diagonal(of_scm, axis1=1, axis2=2), 0))
        return {
            "time": self._clock.series(time),
            **space.columns(centroid, time),
            **_named(space.elements(), packed(scm)),
            **self._sizes(principal_sizes(scm)),
            **_named(space.elements("cov_"), packed(of_centroid)),
            **_named([f"{name}_sigma" for name in space.elements()], sigmas),
        }

    def observed(self) -> pl.DataFrame:
        moments, fit = self._observed.moments, self._fit
        covariances = []
        for own, errors in zip(
            (moments.centroid_covariance, moments.scm_covariance), fit._errors, strict=True
        ):
            estimated = np.full((len(moments), *errors.own.shape[1:]), np.nan)
            estimated[~fit.rejected] = errors.own if errors.dof >= LEAST_DOF else np.nan
            covariances.append(estimated if own is None else own)
        columns = self._moments(moments.time, moments.centroid, moments.scm, *covariances)
        misses = _named(
            [f"residual_{name}" for name in self._space.names],
            moments.centroid - fit.predict(moments.time).centroid,
        )
        return pl.DataFrame(columns | misses | {"n": self._observed.counts, "rejected": fit.rejected})

    def prediction(self, time: FloatArray) -> CloudPrediction:
        found = self._fit.predict(time)
        return replace(found, centroid_covariance=found.centroid_covariance + self._site_error)

    def predicted(self, time: FloatArray) -> pl.DataFrame:
        found, space, confidence, epochs = (
            self.prediction(time),
            self._space,
            self._params.confidence,
            self._observed.moments.time,
        )
        size, low, high = found.sizes(confidence)
        columns = {
            **self._moments(time, found.centroid, found.scm, found.centroid_covariance, found.scm_covariance),
            **_named([f"{name}_margin" for name in space.names], found.centroid_margin(confidence)),
            **_named([f"{name}_margin" for name in space.elements()], packed(found.scm_margin(confidence))),
            **self._sizes(low, suffix="_low"),
            **self._sizes(high, suffix="_high"),
            **_named(
                [f"bound_{number + 1}" for number in range(space.size)], self._params.bound_factor * size
            ),
            "made_psd": found.made_psd,
            "extrapolated": (time < epochs[0]) | (time > epochs[-1]),
        }
        return pl.DataFrame(columns | self._against_truth(found))

    def _against_truth(self, found: CloudPrediction) -> Columns:
        if self._truth is None:
            return {}
        (centroid, scm), space = self._truth.at(found.time), self._space
        error, known = found.centroid - centroid, np.isfinite(trace(found.centroid_covariance))
        squared = squared_lengths(
            error, np.where(known[:, None, None], found.centroid_covariance, np.eye(space.size))
        )
        limit = squared_radius(1 - self._params.confidence, space.size, found.centroid_dof, free_shape=True)
        return {
            **_named(
                [f"true_{name}" for name in (*space.names, *space.elements())],
                np.hstack([centroid, packed(scm)]),
            ),
            **self._sizes(principal_sizes(scm), "true_"),
            "error": np.linalg.norm(error, axis=1),
            "held": pl.Series(np.where(known, squared / limit, np.nan), nan_to_null=True) <= 1,
            "scm_error": np.linalg.norm(found.scm - scm, axis=(1, 2))
            / np.where(trace(scm) > 0, np.linalg.norm(scm, axis=(1, 2)), np.nan),
        }

    def looks(self, time: FloatArray, site: FloatArray | None) -> pl.DataFrame:
        """From a sensor that stays at the place `site`."""
        time = time if site is not None else time[:0]
        places = np.tile(np.zeros(3) if site is None else site, (len(time), 1))
        look = self.prediction(time).look(
            self._space.points(places, time),
            self._space.local_axes(places, time),
            self._params.confidence,
            self._params.bound_factor,
        )
        lengths = {"range": "range", "near": "range_near", "far": "range_far"}
        columns = {
            lengths.get(name, name): values if name in lengths else np.degrees(values)
            for name, values in asdict(look).items()
        }
        return pl.DataFrame({"time": self._clock.series(time), **columns})

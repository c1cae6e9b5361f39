"""A cloud's true moments, at any time between those given."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.interpolate import CubicSpline

from estimation.core.arrays import FloatArray
from estimation.core.geometry.frames import EarthFrame
from estimation.figures.positions import AXES, places_in
from estimation.files.messages import InputError, listing
from estimation.kinds.cloud.reading import scms_in
from estimation.kinds.cloud.space import Space, has
from estimation.methods.cloud import CloudFit
from estimation.methods.cloud.moments import weighted_moments
from estimation.methods.cloud.symmetric import packed, trace, unpacked


@dataclass(frozen=True)
class TrueCloud:
    """`release_time` is known where the first true SCM is zero."""

    fit: CloudFit
    departures: CubicSpline
    release_time: float | None

    @classmethod
    def of(cls, rows: pl.DataFrame, space: Space, fit: CloudFit) -> "TrueCloud":
        """From true moments, or from members that are all given at the same times.

        Raises InputError otherwise.
        """
        flat = [AXES[axis] for axis in space.axes] or ["range"]
        needed = ["lat", "lon", "height"][: space.size] if isinstance(space.frame, EarthFrame) else flat
        if not all(has(rows, name) for name in needed):
            raise InputError(f"it needs {listing(needed)}, as the observations have")
        rows = rows.drop_nulls([*needed, *(name for name in rows.columns if name.startswith("scm_"))]).sort(
            "time"
        )
        time = rows["time"].to_numpy()
        places = places_in(rows, space.frame) if space.axes else np.tile(rows.select("range").to_numpy(), 3)
        points, instants, members = space.points(places, time), np.unique(time), rows["target"].n_unique()
        if len(instants) < 2 or len(time) != len(instants) * members:
            raise InputError("it needs moments, or else all the members, at each of two or more times")
        if members == 1:
            centroid, scm = points, scms_in(rows, space, space.local_axes(places, time))
        else:
            found = [
                weighted_moments(each, np.full(members, 1 / members))
                for each in np.split(points, len(instants))
            ]
            centroid, scm = (np.array(each) for each in zip(*found, strict=True))
        # What the fit misses is far smoother than the motion itself.
        fitted = fit.predict(instants)
        departures = CubicSpline(
            instants, np.hstack([centroid - fitted.centroid, packed(scm - fitted.scm)]), extrapolate=False
        )
        return cls(fit, departures, float(instants[0]) if trace(scm[0]) == 0 else None)

    def at(self, time: FloatArray) -> tuple[FloatArray, FloatArray]:
        fitted, departures = self.fit.predict(time), self.departures(time)
        size = fitted.centroid.shape[1]
        return fitted.centroid + departures[:, :size], fitted.scm + unpacked(departures[:, size:])

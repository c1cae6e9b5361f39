"""The true paths, in a result's own frame."""

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, IntArray
from estimation.core.geometry import geodesy
from estimation.core.geometry.frames import EarthFrame, Frame
from estimation.files.covariances import first_given, numbers
from estimation.files.sensors import Origin
from estimation.methods.scoring import TrueMotion


class TruePaths:
    """`places` has a level for every sample, and `levelled` says for which targets the truth gave one."""

    def __init__(self, rows: pl.DataFrame, frame: Frame, origin: Origin | None) -> None:
        levels = ("height", "up") if "lat" in rows.columns else ("up", "height")
        level = pl.Series("level", first_given(*(numbers(rows, name) for name in levels)), nan_to_null=True)
        filled = pl.col("level").interpolate_by("time").forward_fill().backward_fill().over("target")
        self.rows = rows.with_columns(level).sort("target", "time").with_columns(filled)
        self.frame = frame
        self.names = self.rows["target"].unique(maintain_order=True)
        target = self.rows["target"].rle_id().to_numpy().astype(np.int64)
        self.levelled = np.bincount(target, self.rows["level"].is_not_null().to_numpy()) > 0
        self.places = _places(self.rows, frame, origin)
        velocities = np.column_stack([numbers(self.rows, f"v_{axis}") for axis in ("east", "north", "up")])
        velocities[~self.levelled[target], 2] = 0.0
        self.motion = TrueMotion.of(frame, target, self.rows["time"].to_numpy(), self.places, velocities)

    def numbers_of(self, labels: pl.Series) -> IntArray:
        """−1 for a label that the truth lacks."""
        found = labels.replace_strict(self.names, range(len(self.names)), default=-1, return_dtype=pl.Int64)
        return found.to_numpy().copy()


def _places(rows: pl.DataFrame, frame: Frame, origin: Origin | None) -> FloatArray:
    geodetic = "lat" in rows.columns
    pair = rows.select(("lat", "lon") if geodetic else ("east", "north")).to_numpy()
    places = np.column_stack([np.radians(pair) if geodetic else pair, np.nan_to_num(numbers(rows, "level"))])
    if geodetic == isinstance(frame, EarthFrame) or origin is None:
        return places
    about = np.array([*np.radians([origin.lat, origin.lon]), origin.height])
    return geodesy.to_local(places, about) if geodetic else geodesy.from_local(places, about)

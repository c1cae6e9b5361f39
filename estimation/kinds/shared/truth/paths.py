"""The true paths, in a result's own frame."""

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from estimation.core.arrays import FloatArray, IntArray, apply, transposed
from estimation.core.geometry import geodesy
from estimation.core.geometry.frames import EarthFrame, Frame
from estimation.core.geometry.sampled_paths import SampledPaths
from estimation.files.covariances import first_given, numbers
from estimation.files.sensors import Origin

_MOST_CANDIDATES = 5_000_000
# Further than any two places, so that a search among instants and places keeps to one instant.
_APART = 1e14


class TruePaths:
    """`places` has a level for every sample, and `levelled` says for which targets the truth gave one."""

    def __init__(self, rows: pl.DataFrame, frame: Frame, origin: Origin | None) -> None:
        levels = ("height", "up") if "lat" in rows.columns else ("up", "height")
        level = pl.Series("level", first_given(*(numbers(rows, name) for name in levels)), nan_to_null=True)
        self.rows = (
            rows.with_columns(level)
            .sort("target", "time")
            .with_columns(
                pl.col("level").interpolate_by("time").forward_fill().backward_fill().over("target")
            )
        )
        self.frame, self.names = frame, self.rows["target"].unique(maintain_order=True)
        target = self.rows["target"].rle_id().to_numpy().astype(np.int64)
        self.levelled = np.bincount(target, self.rows["level"].is_not_null().to_numpy()) > 0
        self.places = _places(self.rows, frame, origin)
        velocities = np.column_stack([numbers(self.rows, f"v_{axis}") for axis in ("east", "north", "up")])
        velocities[~self.levelled[target], 2] = 0.0
        self._paths = SampledPaths.of(
            target,
            self.rows["time"].to_numpy(),
            frame.cartesian(self.places),
            apply(transposed(frame.axes(self.places)), velocities),
        )

    def numbers_of(self, labels: pl.Series) -> IntArray:
        """−1 for a label that the truth lacks."""
        found = labels.replace_strict(self.names, range(len(self.names)), default=-1, return_dtype=pl.Int64)
        return found.to_numpy().copy()

    def at(self, target: IntArray, time: FloatArray) -> FloatArray:
        return self.frame.places(self._paths.at(target, time))

    def nearest(self, places: FloatArray, time: FloatArray) -> IntArray:
        """The target nearest to each place at its time, or −1."""
        instants, instant = np.unique(time, return_inverse=True)
        found = np.full(len(time), -1)
        per_block = max(_MOST_CANDIDATES // len(self.names), 1)
        for start in range(0, len(instants), per_block):
            number, target = np.divmod(
                np.arange(len(instants[start : start + per_block]) * len(self.names)), len(self.names)
            )
            true = self.at(target, instants[start + number])
            known, own = (
                np.isfinite(true[:, 0]),
                np.flatnonzero((instant >= start) & (instant < start + per_block)),
            )
            if known.any():
                tree = KDTree(self._searchable(true[known], number[known]))
                _, best = tree.query(
                    self._searchable(places[own], instant[own] - start), distance_upper_bound=_APART / 2
                )
                found[own] = np.append(target[known], -1)[best]
        return found

    def _searchable(self, places: FloatArray, instant: IntArray) -> FloatArray:
        return np.column_stack([self.frame.cartesian(places * [1, 1, 0]), _APART * instant])


def _places(rows: pl.DataFrame, frame: Frame, origin: Origin | None) -> FloatArray:
    geodetic, level = "lat" in rows.columns, np.nan_to_num(numbers(rows, "level"))
    pair = (
        np.radians(rows.select("lat", "lon").to_numpy())
        if geodetic
        else rows.select("east", "north").to_numpy()
    )
    places = np.column_stack([pair, level])
    if geodetic == isinstance(frame, EarthFrame) or origin is None:
        return places
    about = np.array([*np.radians([origin.lat, origin.lon]), origin.height])
    return geodesy.to_local(places, about) if geodetic else geodesy.from_local(places, about)

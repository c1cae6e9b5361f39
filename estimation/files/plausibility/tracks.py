"""A file's rows as tracks in order of time, which every check against physics shares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.files.covariances import first_given, numbers

# A file of up to SAMPLE rows is its own sample. Of a longer one, the checks share fewer.
SAMPLE, SHORT_SAMPLE = 20_000, 8000
EARTH_RADIUS = 6_371_000.0
# A row is of the first form that it has.
FORMS = [("lat", "lon"), ("east", "north"), ("range", "azimuth"), ("range", "relative_azimuth")]


@dataclass(frozen=True)
class Tracks:
    """The rows of one `form`, by sensor, target and time.

    `row` is each one's index in `rows`. `track` numbers the tracks, and never falls.
    """

    rows: pl.DataFrame
    form: tuple[str, str]
    row: IntArray
    track: IntArray
    time: FloatArray

    def column(self, name: str) -> FloatArray:
        return numbers(self.rows, name)[self.row]

    def only(self, chosen: BoolArray | IntArray) -> "Tracks":
        return replace(self, row=self.row[chosen], track=self.track[chosen], time=self.time[chosen])

    @property
    def polar(self) -> bool:
        return self.form[0] == "range"

    @property
    def relative(self) -> bool:
        """Whether the places are from a sensor that may move or turn."""
        moving = {"sensor_east", "sensor_lat"} & set(self.rows.columns)
        return self.polar and bool(moving or self.form[1] == "relative_azimuth")

    @cached_property
    def coordinates(self) -> tuple[FloatArray, FloatArray]:
        return self.column(self.form[0]), self.column(self.form[1])

    @cached_property
    def height(self) -> FloatArray:
        return first_given(self.column("height"), self.column("up"))

    @cached_property
    def follows(self) -> BoolArray:
        """Whether each row is of the same track as the one before."""
        return np.diff(self.track, prepend=-1) == 0

    @cached_property
    def ends(self) -> tuple[IntArray, IntArray]:
        """For each row, the first and the last of its track."""
        starts = np.flatnonzero(~self.follows)
        sizes = np.diff(starts, append=len(self.row))
        return np.repeat(starts, sizes), np.repeat(starts + sizes - 1, sizes)

    @cached_property
    def places(self) -> FloatArray:
        """Metres, with no height: on a sphere, or in a plane. They serve only to compare."""
        one, other = self.coordinates
        if self.form[0] == "east":
            return np.column_stack([one, other])
        turn = np.radians(other)
        if self.polar:
            ground = one * np.cos(np.radians(np.nan_to_num(self.column("elevation"))))
            return np.column_stack([ground * np.sin(turn), ground * np.cos(turn)])
        across = np.cos(lat := np.radians(one))
        return EARTH_RADIUS * np.column_stack([across * np.cos(turn), across * np.sin(turn), np.sin(lat)])

    @cached_property
    def steps(self) -> FloatArray:
        """The distance from the row before, or NaN at the start of a track."""
        return np.where(self.follows, length(np.diff(self.places, axis=0, prepend=self.places[:1])), np.nan)

    @cached_property
    def intervals(self) -> FloatArray:
        return np.where(self.follows, np.diff(self.time, prepend=0), np.nan)

    def distance(self, start: IntArray, end: IntArray) -> FloatArray:
        return length(self.places[end] - self.places[start])

    def median(self, values: FloatArray) -> FloatArray:
        """For each row, the median of its track's values that are not NaN."""
        frame = pl.DataFrame({"track": self.track, "value": values}, nan_to_null=True)
        return frame.select(pl.col("value").median().over("track")).to_series().to_numpy()


def length(vectors: FloatArray) -> FloatArray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def per(amount: FloatArray, divisor: FloatArray) -> FloatArray:
    """A quotient, or NaN where the divisor is not above zero."""
    return amount / np.where(divisor > 1e-100, divisor, np.nan)


def labels_of(rows: pl.DataFrame) -> list[str]:
    return [name for name in ("sensor", "target") if name in rows.columns]


def tracks_of(rows: pl.DataFrame) -> list[Tracks]:
    """One for each form of position. Where other rows have a target, those with none are in no track."""
    found, free = [], rows["time"].is_not_null()
    if "target" in rows.columns and rows["target"].count():
        free &= rows["target"].is_not_null()
    for form in FORMS:
        if not set(form) <= set(rows.columns):
            continue
        own = free & rows[form[0]].is_not_null() & rows[form[1]].is_not_null()
        if form[0] == "range":
            own &= (rows["range"] > 0).fill_null(False)
        if own.any():
            found.append(_ordered(rows, form, own.arg_true()))
            free &= ~own
    return found


def _ordered(rows: pl.DataFrame, form: tuple[str, str], row: pl.Series) -> Tracks:
    track = np.zeros(len(row), np.int64)
    if labels := labels_of(rows):
        own = rows.select(labels) if len(row) == rows.height else rows.select(labels)[row]
        groups = own.with_columns(row=row).group_by(labels, maintain_order=True).agg("row")["row"]
        row, track = groups.explode(), np.repeat(np.arange(len(groups)), groups.list.len().to_numpy())
    index = row.to_numpy().astype(np.int64)
    tracks = Tracks(rows, form, index, track, numbers(rows, "time")[index])
    return tracks.only(np.lexsort((tracks.time, track))) if (tracks.intervals < 0).any() else tracks


def sample_of(time: pl.Series, size: int = SHORT_SAMPLE) -> IntArray:
    """The rows of a span of time in the middle of a long file, so that each track keeps all its steps."""
    if len(time) <= SAMPLE:
        return np.arange(len(time))
    some = np.sort(time.gather_every(len(time) // 2000 | 1).drop_nulls().to_numpy())
    if not len(some):
        return np.arange(size)
    middle, half = len(some) // 2, len(some) * size // len(time) // 2
    within = time.is_between(some[middle - half], some[min(middle + half, len(some) - 1)])
    return within.arg_true().head(size).to_numpy().astype(np.int64)

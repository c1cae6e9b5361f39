"""Rows that a receiver wrote with no fix: at a place that stands for none, or flagged so."""

import numpy as np
import polars as pl
import polars.selectors as cs

from estimation.core.arrays import BoolArray, IntArray
from estimation.files.numbers import present
from estimation.files.plausibility.source import Source
from estimation.files.plausibility.tracks import Tracks, tracks_of

_NONE = ["0", "v", "n", "no", "false", "f", "invalid", "void", "nofix", "none", "nogps", "notvalid", "bad"]
_SOME = r"^(\d|a|y|yes|true|t|valid|ok|good|active|fix(ed|[23]d)?|float|single|pps|sbas|([23]d|d?gps|rtk).*)$"
_OF_A_FIX = {"fix", "fixtype", "valid", "validity", "gps", "gnss"}
_FAR = 100_000.0


def _marks(rows: pl.DataFrame) -> list[pl.Series]:
    """Rows at each sort of place that receivers write for none, the surest first."""
    found = []
    if "lat" in rows.columns:
        lat, lon = rows["lat"], rows["lon"]
        if (doubtful := (lat.abs() <= 1) | (lat.abs() == 90) | (lon == 0)).any():
            whole = ((lat.abs() < 1e-5) & (lon.abs() < 1e-5)) | ((lat.abs() == 90) & (lon % 180 == 0))
            found += [whole, doubtful & ((lat == 0) | (lon == 0) | ((lat.abs() == 1) & (lat == lon)))]
    if {"east", "north"} <= set(rows.columns):
        found.append((rows["east"] == 0) & (rows["north"] == 0))
    return [each.fill_null(False) for each in found]


def at_no_place(rows: pl.DataFrame) -> BoolArray:
    """Rows at (0, 0) and the like, unless their track leads there."""
    found, marks = np.zeros(rows.height, bool), _marks(rows)
    if not any(each.any() for each in marks):
        return found
    for tracks in tracks_of(rows):
        for rank, mark in enumerate(marks):
            surest = rank == 0 and tracks.form[0] == "lat"
            if not tracks.polar and (marked := mark.to_numpy()[tracks.row]).any():
                lost = _out_of_reach(tracks, marked, surest)
                found[tracks.row[lost]] = True
                tracks = tracks.only(~lost)
    return found


def _out_of_reach(tracks: Tracks, marked: BoolArray, surest: bool) -> BoolArray:
    if marked.all():
        return ~marked
    begins = ~tracks.follows | (marked != np.roll(marked, 1))
    starts = np.flatnonzero(begins)
    stops, (first, last) = np.append(starts[1:], len(marked)) - 1, tracks.ends
    steps = np.where(marked | np.roll(marked, 1), np.nan, tracks.steps)
    reached, judged = np.zeros((2, len(starts)), bool)
    for edge, way in ((starts, -1), (stops, 1)):
        near, beyond = (np.clip(edge + count * way, first[edge], last[edge]) for count in (1, 2))
        usual = np.fmax(steps[np.maximum(near, beyond)], tracks.median(steps)[edge])
        reach = np.fmax(10 * usual, 1000.0 if surest else _FAR)
        # With no step to judge by, only a place that is surely a mark is taken for one.
        reach[np.isnan(usual)] = _FAR if surest else np.inf
        judged |= near != edge
        reached |= (near != edge) & (tracks.distance(edge, near) <= reach)
    lost = judged & ~reached
    if surest and (alone := marked[starts] & ~judged).any():
        # A target that never had a fix is judged by how near any other comes.
        lost |= alone & (tracks.distance(starts[alone][:1], np.flatnonzero(~marked)).min() > _FAR)
    return marked & lost[np.cumsum(begins) - 1]


def flagged(rows: pl.DataFrame, source: Source) -> pl.Series | None:
    """The rows that `fix_quality` says have no fix; or None, if its values do not bear that meaning out.

    `rows` has one for each of the grid's.
    """
    index = source.index("fix_quality")
    if index is None or not {"lat", "east"} & set(rows.columns):
        return None
    cells = source.grid.column(index)
    distinct = cells.drop_nulls().unique()
    plain = distinct.cast(pl.String).str.to_lowercase().str.replace_all(r"\.0$|[\s_]|\b-", "")
    # ROS has −1 for none, and 0 for a fix.
    none = plain == "-1" if (plain == "-1").any() else plain.is_in(_NONE)
    mapped, words = source.mapped("fix_quality"), source.words("fix_quality")
    if none.all() or not (mapped or (none | plain.str.contains(_SOME) | present(plain).is_null()).all()):
        return None

    def among(values: pl.Series) -> pl.Series:
        return cells.is_in(distinct.filter(values).implode()).fill_null(False)

    # Where 2 and 3 count a fix's dimensions, 1 is none; in NMEA's quality it is an ordinary fix.
    if (plain == "3").any() and (words & {"type", "mode", "fixtype"} or _astray(rows, among(plain == "1"))):
        none |= plain == "1"
    said = among(none)
    named = words & _OF_A_FIX and not ("status" in words and (plain == "0").any())
    sure = mapped or named or plain.is_in(["nofix", "invalid", "void"]).any()
    return said if sure or _astray(rows, said) else None


def _astray(rows: pl.DataFrame, said: pl.Series) -> bool:
    """Whether these rows, unlike the others, mostly hold a mark, no position or the one before."""
    if not said.any() or said.all():
        return False
    lost = np.ones(rows.height, bool)
    for tracks in tracks_of(rows):
        lost[tracks.row] = tracks.steps == 0
    lost |= at_no_place(rows)
    return bool(lost[said.to_numpy()].mean() > 0.7 and lost[~said.to_numpy()].mean() < 0.3)


def no_fix_rows(rows: pl.DataFrame) -> IntArray:
    """`fix_quality`, if there, is true where a row is flagged."""
    lost = at_no_place(rows)
    if {"sensor_lat", "sensor_lon"} <= set(rows.columns) and not {"lat", "east"} & set(rows.columns):
        lost |= at_no_place(
            rows.select(cs.by_name("time", "sensor", require_all=False), lat="sensor_lat", lon="sensor_lon")
        )
    if "fix_quality" in rows.columns:
        placed = rows["lat" if "lat" in rows.columns else "east"].is_not_null()
        lost |= (rows["fix_quality"] & placed).to_numpy()
    return np.flatnonzero(lost)

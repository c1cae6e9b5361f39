"""A column that tells targets apart, whatever its header: one that splits the rows into smooth tracks."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, IntArray
from estimation.files.grid import Reading
from estimation.files.headers import words_of
from estimation.files.limits import MAX_LABEL
from estimation.files.plausibility.no_fix import at_no_place
from estimation.files.plausibility.source import Source
from estimation.files.plausibility.tracks import SAMPLE, Tracks, length, per, sample_of, tracks_of
from estimation.files.vocabulary import word_set

# These can part two targets by chance, as where one is moored and the other under way.
_OF_A_STATE = word_set(
    "status state phase mode sats satellites sat numsv nsat quality valid flag onground ground heading "
    "course cog speed battery hdop pdop vdop age lag latency delay rssi snr occupancy bearing direction"
)
_OF_A_SENSOR = word_set("source src receiver rx provider sensor station radar antenna camera site sic")
_OF_A_LABEL = word_set("id identifier hex serial name registration")
_OF_A_TARGET = _OF_A_LABEL | word_set("vehicle bus tag device unit animal")
_MOST_COLUMNS, _FEWEST = 40, 6
# Tracks that stay within this many metres of each other may be one target's, from two sensors.
_TOGETHER = 100.0


@dataclass(frozen=True)
class Split:
    """What the column at `index` does. `roughness` is how far rows then lie off their tracks, in metres.

    `doubtful` tracks could as well be two sensors' of one target. `rows` are some where it parts them.
    """

    index: int
    roughness: float
    count: int
    doubtful: bool
    rows: IntArray


def splitting_column(rows: pl.DataFrame, source: Source, reading: Reading) -> Split | None:
    """The unread column that best splits the tracks further. `rows` has one for each of the grid's."""
    spare = [
        index
        for index, header in enumerate(source.grid.headers)
        if index not in source.roles and header not in reading.mapping.columns
        if not _of_a_state(_words(header))
    ]
    if not spare or rows.height < _FEWEST:
        return None
    if "target" in rows.columns or rows.height <= SAMPLE:
        samples = [sample_of(rows["time"])]
    else:
        # Targets that come one after another show only in a sample of the whole file.
        samples = [sample_of(rows["time"], SAMPLE), np.linspace(0, rows.height - 1, 5000).astype(np.int64)]
    for chosen in samples:
        if found := _splits(rows, chosen, source, spare):
            smoothest = min(each.roughness for each in found)
            # A vehicle's trips are as smooth as the vehicle, and more.
            return min(
                (each for each in found if each.roughness <= 1.5 * smoothest),
                key=lambda each: (each.count, not _words(source.grid.headers[each.index]) & _OF_A_TARGET),
            )
    return None


def _words(header: str) -> set[str]:
    return set(words_of(header[:200]))


def _of_a_state(words: set[str]) -> bool:
    """A `sat_id` is a label, and a `status_id` is not."""
    return bool(words & _OF_A_STATE - ({"sat"} if words & _OF_A_LABEL else set()))


def _splits(rows: pl.DataFrame, chosen: IntArray, source: Source, spare: list[int]) -> list[Split]:
    codes: dict[int, IntArray] = {}
    for index in spare:
        if len(codes) < _MOST_COLUMNS and (found := _codes(source.grid.column(index), chosen)) is not None:
            codes[index] = found
    if not codes:
        return []
    sample = rows[chosen]
    placed = ~at_no_place(sample)
    tracks = max(tracks_of(sample), key=lambda each: len(each.row), default=None)
    if tracks is None or len((tracks := tracks.only(placed[tracks.row])).row) < _FEWEST:
        return []
    off = _off_line(tracks)
    splits = (
        _split(index, tracks, off, own[tracks.row], source.grid.headers[index])
        for index, own in codes.items()
    )
    return [replace(each, rows=chosen[each.rows]) for each in splits if each]


def _codes(column: pl.Series, chosen: IntArray) -> IntArray | None:
    """Number a column's values, if they are few and repeated, and could be labels."""
    start = column.gather(chosen[:300]).drop_nulls().cast(pl.String)
    # A collar is often known by its frequency.
    decimals = r"^-?\d*[.,]\d*[1-9]\d*$|" * (start.n_unique() > min(len(start) / 5, 30))
    if start.str.contains(rf"{decimals}^\d{{4}}-\d\d-\d\d").sum() > 0.5 * len(start):
        return None
    cells = column.gather(chosen).cast(pl.String)
    distinct = cells.drop_nulls().unique()
    if not 2 <= len(distinct) <= len(cells) / 3 or cells.count() < 0.9 * len(cells):
        return None
    if ((distinct.str.len_chars() > MAX_LABEL - 10) | distinct.str.contains("\0", literal=True)).any():
        return None
    return cells.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()


def _off_line(tracks: Tracks) -> FloatArray:
    """How far each row lies from the line between its neighbours. NaN at a track's ends."""
    places, time = tracks.places, tracks.time
    share = np.nan_to_num(per(time[1:-1] - time[:-2], time[2:] - time[:-2]), nan=0.5)[:, None]
    off = length(places[1:-1] - places[:-2] - share * (places[2:] - places[:-2]))
    return np.pad(np.where(tracks.follows[1:-1] & tracks.follows[2:], off, np.nan), 1, constant_values=np.nan)


def _split(index: int, mixed: Tracks, mixed_off: FloatArray, codes: IntArray, header: str) -> Split | None:
    known = codes >= 0
    changes = mixed.follows & (codes != np.roll(codes, 1)) & known & np.roll(known, 1)
    if not changes.any():
        return None
    key = mixed.track * (codes.max() + 2) + codes + 1
    order = np.argsort(key, kind="stable")
    parted = replace(mixed.only(order), track=key[order])
    off = np.empty(len(order))
    off[order] = _off_line(parted)
    inner = ~np.isnan(off)
    # One target is not in two places at once, as the plots of one scan are.
    if inner.mean() < 0.3 or ((parted.intervals == 0) & (parted.steps > 0)).mean() > 0.2:
        return None
    count, roughness = int((~parted.follows).sum()), float(np.quantile(off[inner], 0.8, method="lower"))
    # The mean of logarithms feels a few rough tracks among smooth ones, but not a few wild rows.
    score = float(np.exp(np.log(off[inner] + 0.01).mean()))
    beside = (changes | np.roll(changes, -1)) & inner & ~np.isnan(mixed_off)
    step = float(np.nanmedian(parted.steps))
    if beside.sum() >= _FEWEST:
        then, now = mixed_off[beside], off[beside]
        apart, left = float(np.median(then)), float(np.median(now))
        smooth = left < 0.5 * step or apart > 20 * left
        if not (smooth and apart > max(4 * left, 0.01) and (then > 2 * now).mean() > 0.7):
            return None
        doubtful = _may_be_sensors(mixed, _words(header), apart, int(codes.max()) + 1)
        return Split(index, score, count, doubtful, mixed.row[beside][then > 4 * now])
    # Targets that come one after another are told by a leap at each change, which no one target could make.
    speeds = per(parted.steps, parted.intervals)
    if np.isnan(speeds).all():
        return None
    reach = 5 * np.nanquantile(speeds, 0.9) * mixed.intervals[changes] + max(10 * roughness, _TOGETHER)
    leaps = mixed.steps[changes] > reach
    if leaps.mean() < 0.6:
        # After a long gap, it may be the same target or another.
        paused = mixed.intervals[changes] > 10 * np.nanmedian(parted.intervals)
        parts = (
            "target" not in mixed.rows.columns
            and changes.sum() == count - mixed.track[-1] - 1
            and paused.all()
        )
        return Split(index, np.inf, count, True, mixed.row[changes]) if parts or leaps.mean() > 0.3 else None
    return Split(index, score, count, bool(_words(header) & _OF_A_SENSOR), mixed.row[changes][leaps])


def _may_be_sensors(mixed: Tracks, words: set[str], apart: float, count: int) -> bool:
    """Whether `count` tracks, usually this far `apart`, could be one target's with different biases."""
    together = apart < 0.1 * float(length(np.ptp(mixed.places, axis=0)))
    if words & _OF_A_SENSOR:
        return together or mixed.polar
    close = "target" in mixed.rows.columns or (apart < _TOGETHER and count <= 3)
    return together and close and not words & _OF_A_TARGET

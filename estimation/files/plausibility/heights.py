"""Heights that leap away from a track and back, as a garbled altitude code or a bad fix does."""

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.files.messages import Notice
from estimation.files.plausibility.source import lines_text
from estimation.files.plausibility.tracks import Tracks, per

# A leap is beyond the local climb by this many metres, by this many m/s, and by this many usual departures.
LEAST_LEAP, _RATE, _DEPARTURES = 100.0, 30.0, 15.0
_AROUND, _FEWEST = np.arange(-7, 8), 8
# More steps than this that may be leaps are noise.
_MOST_DOUBTED = 200_000
# The most leaps within one excursion, and the greatest share of a track that a wild start or end is.
_MOST_LEAPS, _END_SHARE = 6, 0.15


def wild_height_rows(tracks: Tracks) -> IntArray:
    if not {"height", "up"} & set(tracks.rows.columns):
        return tracks.row[:0]
    if np.isnan(tracks.height).any():
        tracks = tracks.only(~np.isnan(tracks.height))
    at, sizes = _leaps(tracks)
    wild = np.zeros(len(tracks.row), bool)
    if len(at):
        first, last = tracks.ends
        # Across a gap in the track, a steep climb may be real.
        interval = tracks.intervals[at]
        sure = (interval < 4 * tracks.median(tracks.intervals)[at]) | (np.abs(sizes) > 5 * _RATE * interval)
        for own in np.split(np.arange(len(at)), np.flatnonzero(np.diff(tracks.track[at])) + 1):
            start, stop = first[at[own[0]]], last[at[own[0]]] + 1
            lengths = np.diff([start, *at[own], stop])
            if stop - start >= _FEWEST and len(own) < 0.4 * (stop - start):
                # A feed writes 0 where it has no height, for however long.
                edges = np.cumsum(lengths) - lengths
                zero = np.add.reduceat(np.abs(tracks.height[start:stop]), edges) == 0
                zero &= (np.append(sure[own], False) | np.append(False, sure[own])) & (lengths > 1)
                pieces = zero if zero.any() else _wild_pieces(lengths, sizes[own], sure[own])
                wild[start:stop] = np.repeat(pieces, lengths)
    return tracks.row[wild]


def leaping_heights(tracks: Tracks) -> list[Notice]:
    """Warn of a leap to a level that lasts too long for either side to be taken as the wild one."""
    if not {"height", "up"} & set(tracks.rows.columns):
        return []
    tracks = tracks.only(~np.isnan(tracks.height))
    at, sizes = _leaps(tracks)
    great = np.abs(sizes) > 3 * LEAST_LEAP + 5 * _RATE * tracks.intervals[at]
    if not great.any():
        return []
    message = (
        f"At {lines_text(tracks.rows['line'].gather(tracks.row[at[great]]))}, the height leaps by up to "
        f"{np.abs(sizes[great]).max():,.0f} m, faster than the target could climb. Blank the heights that "
        "are wrong, or fit each side alone."
    )
    return [Notice("height_leaps", message)]


def _middle(values: FloatArray) -> FloatArray:
    """The lower median of each row's values that are not NaN."""
    middle = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0) // 2
    return np.sort(values, axis=1)[np.arange(len(values)), middle]


def _leaps(tracks: Tracks) -> tuple[IntArray, FloatArray]:
    """The rows whose height leapt while their position did not, and by how much."""
    rise, interval = np.diff(tracks.height, prepend=0), tracks.intervals
    at = np.flatnonzero(np.abs(rise) > LEAST_LEAP + _RATE * interval)
    if not len(at):
        return at, rise[at]
    rate = per(rise, interval)
    # A meteor's every step is large, but like those beside it.
    change = np.fmax(*(np.abs(rate[at] - rate[(at + way) % len(rate)]) for way in (-1, 1)))
    at = at[change * interval[at] > LEAST_LEAP]
    if len(at) > min(_MOST_DOUBTED, 0.7 * len(rate)):
        return at[:0], rise[:0]
    around = np.clip(at[:, None] + _AROUND, 0, len(rate) - 1)
    own = (tracks.track[around] == tracks.track[at, None]) & (around == at[:, None] + _AROUND)
    climb = _middle(np.where(own, rate[around], np.nan))
    departures = np.where(own, rise[around] - climb[:, None] * interval[around], np.nan)
    size = rise[at] - climb * interval[at]
    leapt = np.abs(size) > np.fmax(
        LEAST_LEAP + _RATE * interval[at], _DEPARTURES * _middle(np.abs(departures))
    )
    if not leapt.any():
        return at[leapt], size[leapt]
    # A few rows can agree by chance, so the whole track's scatter counts too.
    leapt &= np.abs(size) > 0.7 * _DEPARTURES * tracks.median(np.abs(rise - np.roll(rate, 1) * interval))[at]
    speed = _middle(np.where(own, per(tracks.steps, interval)[around], np.nan))
    leapt &= tracks.steps[at] <= 5 * speed * interval[at] + np.fmax(0.2 * np.abs(size), LEAST_LEAP)
    return at[leapt], size[leapt]


def _wild_pieces(lengths: IntArray, leaps: FloatArray, sure: BoolArray) -> BoolArray:
    """Which of the pieces between a track's leaps are wild. The longest is trusted."""
    trusted, most = int(lengths.argmax()), max(1, _END_SHARE * lengths.sum())
    before = _excursions(lengths[:trusted][::-1], leaps[:trusted][::-1], sure[:trusted][::-1], most)
    return np.concatenate(
        [before[::-1], [False], _excursions(lengths[trusted + 1 :], leaps[trusted:], sure[trusted:], most)]
    )


def _excursions(lengths: IntArray, leaps: FloatArray, sure: BoolArray, most: float) -> BoolArray:
    """Each piece is reached by its leap. One that never comes back is a new level, unless it is brief."""
    wild, piece = np.zeros(len(lengths), bool), 0
    while piece < len(lengths):
        away = np.abs(np.cumsum(leaps[piece : piece + _MOST_LEAPS]))
        back = np.flatnonzero(away < 0.45 * np.minimum.accumulate(np.append(away[0], away[:-1])))
        if len(back):
            wild[piece : piece + back[0]] = sure[piece : piece + back[0] + 1].any()
            piece += int(back[0])
        elif sure[piece] and len(lengths) - piece <= _MOST_LEAPS and lengths[piece:].sum() <= most:
            wild[piece:] = True
            break
        piece += 1
    return wild

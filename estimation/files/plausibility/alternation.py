"""Rows of one label that go back and forth between places, as when two ships share an MMSI."""

from collections.abc import Iterator

import numpy as np

from estimation.core.arrays import IntArray
from estimation.files.plausibility.tracks import Tracks, length, per

# Leaps are longer than this many metres, faster than this many m/s, and this many times a track's own steps.
_LEAST, _FASTEST, _APART = 200.0, 50.0, 8.0
_FEWEST, _MOST_PLACES, _MOST_STRAYS, _COARSEST = 3, 12, 0.05, 12_000.0
# Where this many tracks leap with no pattern, the rest are taken to do so too.
_MOST_MISSES, _MOST_IDLE_MISSES = 200, 3
# A target reports again within so many rows, this many seconds apart, and this share of them must show it.
_LONGEST_TURN, _SLOWEST_TURN, _THREADED = 32, 600.0, 0.3


def alternating(tracks: Tracks) -> Iterator[tuple[IntArray, IntArray, float]]:
    """For each such track: its rows, the number of each one's place, and the usual leap in metres.

    The numbers are all 0 where the rows are of several targets that cannot be told apart.
    """
    steps = tracks.steps
    leap = (steps > _LEAST) & (steps > _FASTEST * tracks.intervals)
    if leap.sum() < _FEWEST:
        return
    # A leap is far longer than the usual step, or else than the way from the row before it to the row after.
    index, (first, last) = np.arange(len(steps)), tracks.ends
    past = tracks.distance(np.maximum(index - 1, first), np.minimum(index + 1, last))
    sharp = leap & (steps > _APART * np.fmin(past, tracks.median(steps)))
    # Where many take turns, every step is a leap, and they lead nowhere.
    idle = leap & (
        tracks.distance(np.maximum(index - 16, first), index) < 0.4 * np.minimum(index - first, 16) * steps
    )
    sizes, sharps, idles = (np.bincount(first, each) for each in (None, sharp, idle))
    misses = idle_misses = 0
    for start in np.flatnonzero((sizes > 2 * _FEWEST) & ((sharps >= _FEWEST) | (idles > 0.25 * sizes))):
        is_sharp = sharps[start] >= _FEWEST
        is_idle = idle_misses < _MOST_IDLE_MISSES and idles[start] > 0.25 * sizes[start]
        if not is_sharp and not is_idle:
            continue
        own = index[start : last[start] + 1]
        track = tracks.only(own)
        in_turn = is_idle and not _may_loop(track)
        if not is_sharp and not in_turn:
            continue
        usual = float(np.median(steps[own][(sharp if is_sharp else idle)[own]]))
        places = _places(track, usual)
        if places is None and in_turn:
            places = _threads(track)
            idle_misses += places is None
        if places is not None:
            yield tracks.row[own], places, usual
        elif (misses := misses + 1) == _MOST_MISSES:
            return


def _may_loop(track: Tracks) -> bool:
    """A loop passes the same places in turn, but seldom turns back, unless it is an orbit seen as seldom."""
    legs = np.diff(track.places, axis=0)
    onwards = np.einsum("ij,ij->i", legs[1:], legs[:-1]) > -0.2 * track.steps[1:-1] * track.steps[2:]
    return bool(onwards.mean() > 0.9 or np.nanmedian(track.intervals) > _SLOWEST_TURN)


def _threads(track: Tracks) -> IntArray | None:
    """Join each row to the nearest recent one. Moving targets make smooth threads, and noise does not."""
    index, places, time = np.arange(len(track.row)), track.places, track.time
    parent, near = np.maximum(index - 1, 0), track.steps.copy()
    for lag in range(2, min(_LONGEST_TURN, len(index))):
        away = np.pad(length(places[lag:] - places[:-lag]), (lag, 0), constant_values=np.inf)
        parent, near = np.where(away < near, index - lag, parent), np.fmin(near, away)
    older = parent[parent]
    onward = (places[parent] - places[older]) * per(time - time[parent], time[parent] - time[older])[:, None]
    smooth = length(places - places[parent] - onward) < 0.35 * near
    # The first rows of targets that stand in a line look like a thread as well.
    smooth &= (index > _LONGEST_TURN) | (near < _APART * np.nanmedian(near))
    single = np.bincount(parent, minlength=len(index))[parent] == 1
    if (smooth & single & (track.steps > 2 * near)).mean() < _THREADED or single.mean() < 0.7:
        return None
    joined = smooth | np.isin(index, parent[smooth]) | (track.steps > 2 * near) & (index > _LONGEST_TURN)
    root = np.where(joined, parent, index)
    while (root != root[root]).any():
        root = root[root]
    _, owner, sizes = np.unique(root, return_inverse=True, return_counts=True)
    # Threads that touch or break may have changed targets.
    clean = (
        sizes.min() > _FEWEST
        and np.bincount(parent[joined]).max() == 1
        and smooth.sum() > 0.8 * (len(index) - 2 * len(sizes))
    )
    return owner * clean


def _places(track: Tracks, leap: float) -> IntArray | None:
    """Give each piece between leaps to the place that was last seen nearest to it."""
    starts = np.flatnonzero(~(track.steps < leap / 3))
    sizes = np.diff(starts, append=len(track.row))
    latest, owners = np.empty((0, track.places.shape[1])), []
    for start, size in zip(starts, sizes, strict=True):
        away = length(latest - track.places[start])
        if not len(away) or away.min() > leap / 3:
            if len(away) == _MOST_PLACES:
                return None
            latest, away = np.vstack([latest, track.places[start]]), np.append(away, 0)
        owners.append(int(away.argmin()))
        latest[owners[-1]] = track.places[start + size - 1]
    owner = np.repeat(owners, sizes)
    # A wild row is no place. It stays with the first, for an analysis to reject.
    real = (np.bincount(owner) > _FEWEST) & (np.bincount(owners) > 1)
    if real.sum() < 2 or (~real[owner]).mean() > _MOST_STRAYS:
        return None
    # Noise that falls into clumps by chance has steps of every length.
    moved = (owner != np.roll(owner, 1)) & real[owner] & np.roll(real[owner], 1) & track.follows
    if not moved.any():
        return None
    least = np.quantile(track.steps[moved], 0.1)
    moving = False
    for place in np.flatnonzero(real):
        own = track.only(owner == place)
        speeds = per(own.steps, own.intervals)
        if np.nanquantile(own.steps, 0.8) * _APART > least or np.isnan(speeds).mean() > 0.5:
            return None
        moving |= bool(np.nansum(own.steps))
    # A target at rest flickers between the cells of a coarse grid.
    if least < _COARSEST and not moving:
        return None
    return np.where(real, np.cumsum(real) - 1, 0)[owner]

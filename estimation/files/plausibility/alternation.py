"""Rows of one label that go back and forth between places, as when two ships share an MMSI."""

from collections.abc import Iterator

import numpy as np

from estimation.core.arrays import IntArray
from estimation.files.plausibility.tracks import Tracks, length, per

# Leaps are longer than this many metres, faster than this many m/s, and this many times a track's own steps.
_LEAST, _FASTEST, _APART = 200.0, 50.0, 8.0
_FEWEST, _MOST_PLACES, _MOST_STRAYS, _COARSEST = 3, 12, 0.05, 12_000.0
# Where this many tracks leap with no pattern, the rest are taken to do so too.
_MOST_MISSES = 200


def alternating(tracks: Tracks) -> Iterator[tuple[IntArray, IntArray, float]]:
    """For each such track: its rows, the number of each one's place, and the usual leap in metres."""
    steps = tracks.steps
    leap = (steps > _LEAST) & (steps > _FASTEST * tracks.intervals)
    if leap.sum() < _FEWEST:
        return
    # A leap is far longer than the usual step, or else than the way from the row before it to the row after.
    index, (first, last) = np.arange(len(steps)), tracks.ends
    past = tracks.distance(np.maximum(index - 1, first), np.minimum(index + 1, last))
    leap &= steps > _APART * np.fmin(past, tracks.median(steps))
    starts, counts = np.unique(first[leap], return_counts=True)
    misses = 0
    for start in starts[counts >= _FEWEST]:
        own = index[start : last[start] + 1]
        usual = float(np.median(steps[own][leap[own]]))
        places = _places(tracks.only(own), usual)
        if places is not None:
            yield tracks.row[own], places, usual
        elif (misses := misses + 1) == _MOST_MISSES:
            return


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
    # A target at rest flickers between the cells of a coarse grid.
    if least < _COARSEST and not track.steps[track.steps < leap / 3].any():
        return None
    for place in np.flatnonzero(real):
        own = track.only(owner == place)
        speeds = per(own.steps, own.intervals)
        if np.nanquantile(own.steps, 0.8) * _APART > least or np.isnan(speeds).mean() > 0.5:
            return None
    return np.where(real, np.cumsum(real) - 1, 0)[owner]

"""Positions that a feed or a logger repeated while the target moved on.

A run of repeats is sound until the fixes around it show otherwise, since a target can stop, and a slow one
stays in one cell of a coarse grid.
"""

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.files.plausibility.tracks import Tracks, length, per

# Harder than vehicles brake or start in ordinary use, in m/s².
_HARD = 4.0
# In m/s: above a moored ship's swing; above a walker, who can stop at once; above road traffic.
_UNDER_WAY, _BRISK, _FLYING = 0.5, 4.0, 45.0
# Rounding cannot hide a move of this many cells.
_CELLS = 4.0
# The steps before a run that are looked at, and the metres that they must cover to show braking.
_WINDOW, _ABOVE_NOISE = 4, 15.0
_SLIGHT_TIME, _SLIGHT_LAG = 5.0, 60.0


def stale_rows(tracks: Tracks) -> IntArray:
    """The repeats, as indices of the file's rows. The first row of each run stays."""
    one, other = tracks.coordinates
    repeat = tracks.follows & (one == np.roll(one, 1)) & (other == np.roll(other, 1))
    if not repeat.any():
        return tracks.row[:0]
    fresh = np.flatnonzero(~repeat)
    last = np.append(fresh[1:], len(repeat)) - 1
    run = np.flatnonzero(tracks.time[last] > tracks.time[fresh])
    if not len(run):
        return tracks.row[:0]
    frozen = np.zeros(len(fresh), bool)
    frozen[run] = _Runs(tracks, fresh, run, last[run]).frozen()
    return tracks.row[repeat & frozen[np.cumsum(~repeat) - 1]]


class _Runs:
    """The `fixes` are the rows that repeat nothing. Each at `run` is repeated until the row at `ends`."""

    def __init__(self, tracks: Tracks, fresh: IntArray, run: IntArray, ends: IntArray) -> None:
        self.fixes = fixes = tracks.only(fresh)
        self.run, self.repeats, self.reported = run, ends - fresh[run], tracks.column("speed")[ends]
        self.first, self.last = (each[run] for each in fixes.ends)
        self.next, self.tail = self.step(1), run == self.last
        self.held = tracks.time[ends] - fixes.time[run]
        self.gap = np.where(self.tail, self.held, fixes.time[self.next] - fixes.time[run])

    def step(self, count: int) -> IntArray:
        return np.clip(self.run + count, self.first, self.last)

    def velocity(self, start: IntArray, end: IntArray) -> FloatArray:
        places, time = self.fixes.places, self.fixes.time
        return per(places[end] - places[start], (time[end] - time[start])[:, None])

    def frozen(self) -> BoolArray:
        steps = [self.velocity(self.step(-back - 1), self.step(-back)) for back in range(_WINDOW)]
        approach = self._approach(steps)
        said = self.fixes.column("speed")
        share = per(self.reported, np.fmax.reduce([said[self.step(count)] for count in range(-2, 2)]))
        at_rest = (self.reported == 0) | (share < 0.2)
        fastest = np.fmax.reduce(length(np.array(steps)))
        # The reported speed is in any usual unit.
        borne_out = (self.reported > 2 * _BRISK) & (np.abs(np.log(per(fastest, self.reported) + 1e-9)) < 2)
        borne_out |= (approach > 1.5 * _UNDER_WAY) & (self.repeats > 2) & (self.reported > 0.7 * approach)
        borne_out |= (self.repeats > 4) & (self.reported > _BRISK / 2) & (fastest > 0.5 * self.reported)
        said_to_move = (share > 0.5) & ((approach > 4 * _UNDER_WAY) | borne_out)
        frozen = (
            said_to_move
            | (self._stopped_dead(approach, fastest) & ~at_rest)
            | self._caught_up(steps[0], at_rest)
        )
        frozen &= ~self._slight(np.fmax(approach, length(self.velocity(self.run, self.next))))
        return frozen & self._beyond_rounding() if frozen.any() else frozen

    def _stopped_dead(self, approach: FloatArray, fastest: FloatArray) -> BoolArray:
        """By the least braking that covers the last few steps, no faster than before, and ends at rest."""
        starts = np.array([self.step(-back - 1) for back in range(_WINDOW)])
        covered = self.fixes.distance(starts, self.run)
        elapsed = self.fixes.time[self.run] - self.fixes.time[starts]
        speed = np.fmin(1.1 * fastest, per(2 * covered, elapsed))
        braking = np.fmax.reduce(per(speed**2, 2 * (speed * elapsed - covered)) * (covered > _ABOVE_NOISE))
        flying = (braking > _HARD / 2) & (approach > _FLYING)
        return flying | (self.tail & (braking > _HARD) & (approach > _BRISK))

    def _slight(self, speed: FloatArray) -> BoolArray:
        """A fix that is now and then sent twice, as in AIS, is no further behind than a late stamp."""
        track = self.fixes.track
        habit = np.bincount(track[self.run], minlength=track[-1] + 1) > 0.5 * np.bincount(track)
        near = (self.held < _SLIGHT_TIME) & (self.held * speed < _SLIGHT_LAG)
        return near & (self.repeats == 1) & ~habit[track[self.run]]

    def _approach(self, steps: list[FloatArray]) -> FloatArray:
        """The speed into the run, where that was along a line and in more than one step; or else 0."""
        start, path = self.step(-_WINDOW), np.cumsum(np.nan_to_num(self.fixes.steps))
        straight = self.fixes.distance(start, self.run) > 0.8 * (path[self.run] - path[start])
        second = np.sort(np.nan_to_num(length(np.array(steps))), axis=0)[-2]
        return np.where(straight, np.fmin(second, length(self.velocity(start, self.run))), 0)

    def _caught_up(self, into: FloatArray, at_rest: BoolArray) -> BoolArray:
        """Whether the next fix is where the target would be had it never stopped."""
        time = self.fixes.time - self.fixes.time.min()
        # Each side is judged over as long as the gap, so that noise weighs no more there.
        key = time + self.fixes.track * (time.max() + 1)
        early = np.searchsorted(key, key[self.run] - self.gap, "right") - 1
        late = np.searchsorted(key, key[self.next] + self.gap)
        before = self.velocity(np.clip(early, self.first, self.step(-2)), self.run)
        after = self.velocity(self.next, np.clip(late, self.step(3), self.last))
        across, onward = self.velocity(self.run, self.next), self.velocity(self.next, self.step(2))
        speed, leap = length(across), self.fixes.distance(self.run, self.next)

        def unlike(*others: FloatArray) -> FloatArray:
            sizes = np.fmax(length(np.array(others)), speed)
            return np.fmax.reduce(per(length(np.array(others) - across), sizes))

        seen = self.step(3) - self.step(-2) - 1
        steady = (unlike(before, after, into, onward) < 0.25) & ~at_rest
        leap_speed = per(leap, self.gap - self.held)
        sudden = (per(2 * leap_speed, self.gap - self.held) > _HARD) & (
            leap_speed > 1.4 * np.fmax(length(before), length(after))
        )
        alike = unlike(before, after) < np.where(seen >= 4, 0.6, 0.3)
        # On a winding course, only the speeds can be compared.
        near = np.array([self.step(count) for count in (-4, -3, -2, -1, 0, 2, 3, 4, 5, 6)])
        speeds = np.where(near == self.next, np.nan, per(self.fixes.steps, self.fixes.intervals)[near])
        outran = (leap_speed > 1.8 * np.fmax.reduce(speeds)) & (leap > 30)
        outran &= speed > 0.3 * np.fmax(length(before), length(after))
        moved_on = steady | (sudden & alike) | (outran & (sudden | ~at_rest))
        return moved_on & (seen >= 2) & ((speed > _UNDER_WAY) | (leap > 200))

    def _beyond_rounding(self) -> BoolArray:
        """Whether either coordinate should have moved by several of its own least steps."""
        start = np.where(self.tail, self.step(-_WINDOW), self.run)
        share = per(self.held, self.fixes.time[self.next] - self.fixes.time[start])
        beyond = np.zeros(len(self.run), bool)
        for name, values in zip(self.fixes.form, self.fixes.coordinates, strict=True):
            angle = name not in ("east", "north", "range")
            moved = _apart(values[self.next] - values[start], angle) * share
            beyond |= moved > _CELLS * _cells(self.fixes, values, angle)[self.fixes.track[self.run]]
        return beyond


def _apart(change: FloatArray, angle: bool) -> FloatArray:
    return np.abs((change + 180) % 360 - 180 if angle else change)


def _cells(fixes: Tracks, values: FloatArray, angle: bool) -> FloatArray:
    """For each track, the coarsest grid that a coordinate could lie on.

    That is its least step, unless steps of nearly that size differ in more ways than printing explains.
    """
    size = pl.col("size")
    least = (
        pl.DataFrame({"track": fixes.track, "size": _apart(np.diff(values, prepend=0), angle).round(9)})
        .filter(pl.Series(fixes.follows) & (size > 0))
        .unique()
        .filter(size < 1.5 * size.min().over("track"))
        .group_by("track")
        .agg(pl.when(pl.len() > 3).then((size.max() - size.min()) / (pl.len() - 1)).otherwise(size.min()))
    )
    cells = np.full(fixes.track[-1] + 1, np.inf)
    cells[least["track"].to_numpy()] = least["size"].to_numpy()
    return cells

"""Bringing stations whose frames are not simultaneous to common epochs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply, diagonal_matrices, transposed
from estimation.core.geometry.angles import azimuth_of
from estimation.core.measurements.sightings import Sightings, facing
from estimation.core.uncertainty import propagate

_SAME_INSTANT = 1e-9
# By default successive frames are bridged, but a dropped one is not.
_USUAL_GAP = 1.5
_FRAMES = 4
_BEND_INTERVALS = 11


@dataclass(frozen=True)
class Epochs:
    """`target` and `time` are for each epoch, the other arrays for each sighting.

    `row` is its nearest frame.
    """

    target: IntArray
    time: FloatArray
    sightings: Sightings
    epoch: IntArray
    row: IntArray
    interpolated: BoolArray
    gaps: dict[int, float]


class _Station:
    """One station's frames, in runs of one target with no gap too long to bridge."""

    def __init__(
        self, rows: IntArray, key: IntArray, target: IntArray, time: FloatArray, gap: float | None
    ) -> None:
        self.key, first = np.unique(key[rows], return_index=True)
        self.rows = rows[first]
        self.time = time[self.rows]
        steps, same = np.diff(self.time), np.diff(target[self.rows]) == 0
        self.gap = (
            gap if gap is not None else _USUAL_GAP * float(np.median(steps[same])) if same.any() else 0.0
        )
        joined = same & (steps <= self.gap + _SAME_INSTANT)
        # Two frames alone show nothing of how the path bends, so they serve only where nothing better exists.
        backed = joined & (np.append(joined[1:], False) | np.append(False, joined[:-1]))[: len(joined)]
        self.joined = backed if backed.any() else joined
        self.run = np.concatenate([[0], np.cumsum(~self.joined)])

    def bridges(self, keys: IntArray) -> tuple[IntArray, IntArray]:
        """Which of the instants `keys` fall between two frames of a run, and the later frame of each."""
        later = np.clip(np.searchsorted(self.key, keys), 0, len(self.key) - 1)
        earlier = np.maximum(later - 1, 0)
        inside = (
            (self.key[earlier] < keys) & (keys < self.key[later]) & (self.run[earlier] == self.run[later])
        )
        return np.flatnonzero(inside), later[inside]

    def stencil(self, later: IntArray, time: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """Up to four frames around each time: their rows, their weights, and the weights without the last."""
        first = np.searchsorted(self.run, self.run[later])[:, None]
        last = np.searchsorted(self.run, self.run[later], side="right")[:, None] - 1
        # The bracket, then outwards on both sides; at the end of a run, further on the other side.
        reach = later[:, None] + np.array([-1, 0, -2, 1, -3, 2])
        order = np.argsort((reach < first) | (reach > last), axis=1, kind="stable")[:, :_FRAMES]
        frames = np.clip(np.take_along_axis(reach, order, axis=1), first, last)
        count = np.minimum(last - first + 1, _FRAMES)
        used = np.arange(_FRAMES) < count
        frames = np.where(used, frames, frames[:, :1])
        offsets, fewer = self.time[frames] - time[:, None], np.arange(_FRAMES) < np.maximum(count - 1, 2)
        return self.rows[frames], _lagrange(offsets, used), _lagrange(offsets, fewer)

    def bending(self, sightings: Sightings, later: IntArray, time: FloatArray) -> FloatArray:
        """The variance, on each channel, of what interpolating to these times misses of the path's bends.

        A bend shows in many intervals in a row, and a wild frame in only four. The running median keeps the
        one, so that the other cannot excuse itself.
        """
        ends = np.flatnonzero(self.joined) + 1
        frames, weights, coarser = self.stencil(ends, (self.time[ends] + self.time[ends - 1]) / 2)
        own = _unexplained(sightings, frames, weights - coarser)
        steady = 2 * median_filter(own, size=(_BEND_INTERVALS, 1), mode="mirror")
        short = np.bincount(self.run)[self.run[ends]] < _FRAMES
        share = (time - self.time[later - 1]) / (self.time[later] - self.time[later - 1])
        midway = np.where(short[:, None], own, steady)[np.searchsorted(ends, later)]
        return midway * (4 * share * (1 - share))[:, None] ** 2


def _unexplained(sightings: Sightings, frames: IntArray, change: FloatArray) -> FloatArray:
    """The square of how much the last frame changes an interpolation, beyond what its noise explains."""
    first = sightings.take(frames[:, 0])
    bend = np.einsum("nf,nfc->nc", change, sightings.value[frames]) ** 2
    chance = np.einsum("nf,nfcc->nc", change**2, np.nan_to_num(sightings.covariance[frames]))
    # That shows how large the next term is, but not which way it points.
    turn = np.sum(np.einsum("nf,nfi->ni", change, sightings.pointing[frames]) ** 2, axis=1, keepdims=True)
    angular = first.angular
    bend = np.where(angular, turn, bend)
    chance = np.where(angular, np.sum(chance * angular, axis=1, keepdims=True), chance)
    return np.maximum(bend - 2 * chance, 0)


def _lagrange(offsets: FloatArray, used: BoolArray) -> FloatArray:
    """Weights that interpolate to offset zero through the used frames."""
    pairs = used[:, :, None] & used[:, None, :] & ~np.eye(_FRAMES, dtype=bool)
    gaps = np.where(pairs, offsets[:, None, :] - offsets[:, :, None], 1.0)
    return used * np.prod(np.where(pairs, offsets[:, None, :] / gaps, 1.0), axis=2)


def common_epochs(
    sightings: Sightings, target: IntArray, time: FloatArray, max_gap: float | None, also: FloatArray
) -> Epochs:
    """Choose epochs, and give each the frames made at it and those that can be interpolated to it.

    Every instant that stations share is an epoch. So is any other frame, busiest station first, unless it
    already serves to interpolate one. Each target also gets an epoch at the times `also`.
    """
    distinct = np.unique(np.concatenate([time, also]))
    instants = distinct[np.diff(distinct, prepend=-np.inf) > _SAME_INSTANT]
    key = target * len(instants) + np.searchsorted(instants, time, side="right") - 1
    asked = np.unique(target)[:, None] * len(instants) + np.searchsorted(instants, also, side="right") - 1

    # Frames of one station can be mixed only if they measure alike, so its commonest sort is used.
    sort = sightings.directed + 2 * sightings.types[:, 1]
    stations, everyone = {}, []
    for sensor in np.argsort(-np.bincount(sightings.sensor), kind="stable")[
        : len(np.unique(sightings.sensor))
    ]:
        rows = np.flatnonzero(sightings.sensor == sensor)
        alike = rows[sort[rows] == np.bincount(sort[rows]).argmax()]
        stations[int(sensor)] = _Station(alike, key, target, time, max_gap)
        everyone.append(np.unique(key[rows]))
    seen, watchers = np.unique(np.concatenate(everyone), return_counts=True)
    keys = np.union1d(seen[watchers > 1], asked)
    for station, own in zip(stations.values(), everyone, strict=True):
        _, later = station.bridges(keys)
        keys = np.union1d(keys, np.setdiff1d(own, station.key[np.concatenate([later - 1, later])]))

    epoch_time, real = instants[keys % len(instants)], np.flatnonzero(np.isin(key, keys))
    parts, epochs, rows_of, gaps = [sightings.take(real)], [np.searchsorted(keys, key[real])], [real], {}
    for (sensor, station), own in zip(stations.items(), everyone, strict=True):
        bridged, later = station.bridges(keys)
        lacking = ~np.isin(keys[bridged], own)
        if lacking.any():
            place = later[lacking], epoch_time[bridged[lacking]]
            frames, weights, _ = station.stencil(*place)
            parts.append(_interpolated(sightings, frames, weights, station.bending(sightings, *place)))
            epochs.append(bridged[lacking])
            rows_of.append(frames[np.arange(len(frames)), weights[:, :2].argmax(axis=1)])
            gaps[sensor] = station.gap
    epoch = np.concatenate(epochs)
    joined = parts[0].joined(*parts[1:]) if gaps else parts[0]
    interpolated = np.arange(len(epoch)) >= len(real)
    return Epochs(
        keys // len(instants), epoch_time, joined, epoch, np.concatenate(rows_of), interpolated, gaps
    )


def _interpolated(
    sightings: Sightings, frames: IntArray, weights: FloatArray, bending: FloatArray
) -> Sightings:
    """Interpolate lines of sight as vectors, which is smooth across north and through the zenith."""

    def mixed(values: FloatArray) -> FloatArray:
        return np.einsum("nf,nf...->n...", weights, values[frames])

    first, frame = sightings.take(frames[:, 0]), sightings.frame
    anchor, pointing = mixed(sightings.anchor), mixed(sightings.pointing)
    axes = frame.axes(frame.places(anchor))
    local = apply(axes, pointing)
    elevation = np.arctan2(local[:, 2], np.hypot(local[:, 0], local[:, 1])) * first.elevated
    basis = facing(azimuth_of(local), elevation) @ axes

    # Each frame's angles are on its own axes, which swing round quickly near the zenith.
    turns = np.tile(np.eye(3), (*frames.shape, 1, 1))
    across = basis[:, None, ::2] @ transposed(sightings.basis[frames][:, :, ::2])
    turns[first.elevated, :, :2, :2] = across[first.elevated]
    noise = propagate(turns, np.nan_to_num(sightings.covariance[frames]))
    covariance = np.einsum("nf,nfij->nij", weights**2, noise)
    covariance += diagonal_matrices(bending)

    measured = np.logical_and.reduce(sightings.measured[frames], axis=1)
    unstated = sightings.unstated[frames].any(axis=1)
    plain = measured & ~unstated
    rest = diagonal_matrices(np.where(measured, np.nan, 1.0))
    return replace(
        first,
        anchor=anchor,
        basis=basis,
        value=mixed(sightings.value) * measured,
        channel_types=first.types * measured,
        covariance=np.where(plain[:, :, None] & plain[:, None, :], covariance, rest),
        variance_scale=np.sum(weights**2, axis=1),
    )

"""A track's speed where it is plain: along straight stretches that are long beside the noise."""

import numpy as np
import polars as pl

from estimation.files.plausibility.tracks import Tracks, length, per
from estimation.files.units import KNOT

_LEGS, _STRIDES, _MOST = 4, (1, 4, 16, 64), 3000
# AIS sends 102.3 knots for "not available".
_NO_SPEED = np.array([102.3, 1023, 102.3 * KNOT])


def stretches(tracks: Tracks) -> pl.DataFrame:
    """Each has its first `row`, `track`, `duration`, `speed`, `climb`, `height` and what the file reports.

    Rows that are no track, such as clutter or a cloud, have none.
    """
    found: list[pl.DataFrame] = []
    last = tracks.ends[1]
    starts = np.arange(0, len(last), len(last) // _MOST + 1)
    reported, rate = tracks.column("speed"), tracks.column("vertical_rate")
    for stride in _STRIDES:
        starts = starts[starts + _LEGS * stride <= last[starts]]
        if found and not len(starts):
            break
        at = starts + stride * np.arange(_LEGS + 1)[:, None]
        legs, intervals = length(np.diff(tracks.places[at], axis=0)), np.diff(tracks.time[at], axis=0)
        net, duration, path = tracks.distance(at[0], at[-1]), intervals.sum(axis=0), legs.sum(axis=0)
        speed, track = per(net, duration), tracks.track[starts]
        even = (per(legs, intervals) < 2.5 * speed).all(axis=0) & (legs.max(axis=0) < 0.6 * net)
        straight = (net > 0.9 * path) & even
        plain = (np.bincount(track, straight) > 0.3 * np.bincount(track, path > 0))[track]
        said = reported[at]
        steady = (said.min(axis=0) > 0.5 * said.max(axis=0)) & ~np.isclose(said[..., None], _NO_SPEED).any(
            (0, 2)
        )
        columns = {
            "row": tracks.row[starts],
            "track": track,
            "start": tracks.time[starts],
            "duration": duration,
            "speed": speed,
            "climb": per(tracks.height[at[-1]] - tracks.height[at[0]], duration),
            "height": tracks.column("height")[at[_LEGS // 2]],
            "reported": np.where(steady, said.mean(axis=0), np.nan),
            "vertical_rate": rate[at].mean(axis=0),
        }
        found.append(pl.DataFrame(columns, nan_to_null=True).filter(straight & plain))
        starts = starts[~plain]
    return pl.concat(found)

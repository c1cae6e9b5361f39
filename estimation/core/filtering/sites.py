"""How much of the sensors' own position errors stays in a fused track."""

from dataclasses import replace

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply
from estimation.core.filtering.streams import Linear, Stream
from estimation.core.whitening import square_root


def site_error_in_track(
    stream: Stream,
    linear: Linear,
    used: BoolArray,
    noise: FloatArray,
    sensor: IntArray,
    site_covariances: FloatArray,
    *,
    smooth: bool = False,
) -> FloatArray:
    """The covariance that they add to each of the stream's positions.

    The filter is linear, so filtering each error as if it were the data gives its effect.
    """
    added = np.zeros((len(stream.rows), 2, 2))
    for index, root in enumerate(square_root(site_covariances, "site_covariances")):
        for shift in root.T[root.any(axis=0)]:
            moved = replace(linear, observed=apply(linear.gains, shift) * (sensor == index)[:, None])
            states, roots, _ = stream.filter(moved, used, noise)
            if smooth:
                stream.smooth(states, roots, noise)
            added += states[:, :2, None] * states[:, None, :2]
    return added

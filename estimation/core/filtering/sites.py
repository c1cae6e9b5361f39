"""The sensors' own position errors in a fused track: they pull it about like noise, and some stays in it."""

from dataclasses import replace

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray, transposed
from estimation.core.filtering.streams import Linear, Stream
from estimation.core.fitting.noise import NoiseModel
from estimation.core.fitting.nuisance import SiteError, carried
from estimation.core.measurements.rows import Measurements


def with_site_errors(rows: Measurements, errors: NoiseModel, site: SiteError, state: FloatArray) -> Linear:
    """Linearise at `state`, with the site's error as one more error of each row."""
    covariance = carried(errors.covariance, site.through(rows.linearise(state)[1]))
    return Linear.about(rows, NoiseModel.known(covariance), state)


def site_error_in_track(
    stream: Stream,
    linear: Linear,
    used: BoolArray,
    noise: FloatArray,
    sensor: IntArray,
    site: SiteError,
    smooth: bool = False,
) -> FloatArray:
    """The covariance that they add to each of the stream's positions.

    The filter is linear, so filtering each error as if it were the data gives its effect.
    """
    added, design = np.zeros((len(stream.rows), 2, 2)), site.through(linear.jacobian)
    for owner in site.owners(sensor):
        shifted = replace(linear, observed=design * (sensor == owner)[:, None, None])
        effects = stream.filter(shifted, used, noise, smooth=smooth).state[:, :, :2]
        added += transposed(effects) @ effects
    return added

"""One target through the Kalman filter, with its process noise given."""

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import FloatArray, broadcast_array, finite_array
from estimation.core.filtering.streams import Filtered, Linear, Stream
from estimation.core.fitting.noise import NoiseModel
from estimation.core.measurements.fixes import Fixes

# How often a track is smoothed, from the plots as measured, to find where to linearise.
SMOOTHINGS = 2


def filter_track(
    fixes: Fixes,
    process_noise: ArrayLike,
    *,
    smooth: bool = False,
    prior_state: ArrayLike = (0.0, 0.0, 0.0, 0.0),
    prior_covariance: ArrayLike | None = None,
) -> Filtered:
    """Kalman-filter one target under white-noise acceleration.

    Parameters
    ----------
    fixes : Fixes
        In order of time, with their errors stated.
    process_noise : float or (n,) array_like
        The acceleration's density on each axis, in m²/s³: one value, or one for the interval before each row.
    smooth : bool, optional
        Let each state use later rows too (Rauch–Tung–Striebel).
    prior_state : (4,) array_like, optional
        East, north, v_east and v_north at the first row's time.
    prior_covariance : (4, 4) array_like, optional
        By default it is so wide that the prior says nothing.

    Returns
    -------
    Filtered

    Notes
    -----
    Measurements other than positions are linearised about the smoothed track.

    Examples
    --------
    >>> fixes = Fixes.from_positions([0, 1, 2], [[0, 0], [10, 5], [20, 10]], np.eye(2))
    >>> filter_track(fixes, 0.1).state[-1].round(3).tolist()
    [20.0, 10.0, 10.0, 5.0]
    """
    count = len(fixes)
    noise = finite_array("process_noise", broadcast_array("process_noise", process_noise, (count,)), (count,))
    if not count or (noise < 0).any() or (np.diff(fixes.time) < 0).any() or np.isnan(fixes.covariance).any():
        raise ValueError(
            "the rows must be in order of time with stated errors, and process_noise must not be negative"
        )
    root = None
    if prior_covariance is not None:
        root = np.linalg.cholesky(finite_array("prior_covariance", prior_covariance, (4, 4)))
    prior = finite_array("prior_state", prior_state, (4,)), root
    stream = Stream(np.arange(count), np.arange(count) == 0, np.require(fixes.time, None, ["C", "W"]))
    used, noise = np.ones(count, dtype=bool), noise.copy()

    def run(state: FloatArray, smoothing: bool) -> Filtered:
        linear = Linear.about(fixes, NoiseModel.known(fixes.covariance), state)
        return stream.filter(linear, used, noise, smoothing, prior)

    state = fixes.points
    for _ in range(0 if fixes.linear else SMOOTHINGS):
        state = run(state, True).state
    return run(state, smooth)

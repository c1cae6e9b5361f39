"""A track is a trajectory of degree 1, so the two must choose the same rows."""

import numpy as np
import polars as pl
import pytest

from tests.analysing import analyse


def plots(polar, count=200):
    """Straight flights of 12 to 40 rows with no stated errors, a twentieth of them 4 to 10 times too wide."""
    rng = np.random.default_rng(0)
    target = np.repeat(np.arange(count), rng.integers(12, 41, count))
    time = rng.uniform(0, 200, len(target))
    start, velocity = rng.normal(3e4, 5e3, (count, 2)), rng.normal(0, 60, (count, 2))
    east, north = (start[target] + velocity[target] * time[:, None]).T
    swell = np.where(rng.random(len(time)) < 0.05, rng.uniform(4, 10, len(time)), 1)
    one, other = rng.normal(size=(2, len(time))) * swell
    measured = (
        {
            "range": np.hypot(east, north) + 30 * one,
            "azimuth": np.degrees(np.arctan2(east, north)) + 0.1 * other,
        }
        if polar
        else {"east": east + 30 * one, "north": north + 50 * other}
    )
    return pl.DataFrame({"time": time, "target": [f"T{each}" for each in target], **measured})


@pytest.mark.parametrize("polar", [False, True], ids=["positions", "plots"])
def test_track_and_trajectory_reject_the_same_rows_of_200_flights(polar):
    track, trajectory = (
        set(analyse(kind, plots(polar), draw=False, **params).tables["rejected"]["line"])
        for kind, params in (("track", {}), ("trajectory", {"degree": 1}))
    )
    assert len(track) > 50
    assert track == trajectory

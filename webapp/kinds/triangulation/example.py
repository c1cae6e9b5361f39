"""A simulated rocket that coasts almost over one of three theodolites. One sighting is of something else."""

import numpy as np
import polars as pl

from estimation.angles import azimuth_of
from estimation.arrays import FloatArray
from webapp.kinds.base import Example
from webapp.tables.export import to_csv

_STATIONS = {"West": (-1500.0, -900.0, 10.0), "Range": (1000.0, 502.0, 0.0), "South": (2200.0, -1900.0, 35.0)}
_SIGMA, _CORRELATION = 0.15, 0.5


def flight(time: FloatArray) -> FloatArray:
    return np.column_stack([50 * time, 25 * time, 200 + 200 * time - 4.9 * time**2])


def rocket_flight(seed: int = 1) -> Example:
    rng, time, parts = np.random.default_rng(seed), np.arange(0.0, 40.5, 1.0), []
    for name, site in _STATIONS.items():
        offset = flight(time) - site
        noise = _SIGMA * rng.multivariate_normal([0, 0], [[1, _CORRELATION], [_CORRELATION, 1]], len(time))
        noise[8] += 2.5 * (name == "South")
        elevation = np.arctan2(offset[:, 2], np.hypot(offset[:, 0], offset[:, 1]))
        angles = (np.degrees(np.column_stack([azimuth_of(offset), elevation])) + noise).round(4)
        labels = {"time_s": time, "sensor": name, "target": "Rocket"}
        parts.append(pl.DataFrame(labels | {"azimuth_deg": angles[:, 0], "elevation_deg": angles[:, 1]}))
    errors = {"sigma_azimuth": _SIGMA, "sigma_elevation": _SIGMA, "corr_azimuth_elevation": _CORRELATION}
    sensors = [
        {"sensor": name, "east": east, "north": north, "up": up, **errors}
        for name, (east, north, up) in _STATIONS.items()
    ]
    return Example(to_csv(pl.concat(parts)), to_csv(pl.DataFrame(sensors)), {})

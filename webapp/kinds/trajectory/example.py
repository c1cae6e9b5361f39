"""A simulated fireball, filmed by three cameras that are not in step. One clock is 20 s slow."""

import numpy as np
import polars as pl

from estimation import geodesy
from estimation.angles import azimuth_of
from estimation.arrays import FloatArray
from webapp.kinds.base import Example
from webapp.tables.export import to_csv
from webapp.tables.times import Clock

# Latitude, longitude and height; the first and last frame, and their interval; the clock's correction.
_CAMERAS = {
    "North": ((47.9, 2.1, 120.0), (0.0, 5.0, 0.08), 0.0),
    "East": ((47.2, 3.4, 260.0), (0.33, 6.0, 0.1), -0.4),
    "South": ((46.5, 1.9, 310.0), (1.51, 6.0, 0.12), 20.0),
}
_SIGMA = 0.03
_ORIGIN = np.array([np.radians(47.2), np.radians(2.3), 0.0])
_CLOCK = Clock(1_772_402_400)


def _path(time: FloatArray) -> FloatArray:
    along = 17_000 * time - 650 * time**2
    return geodesy.from_local(np.array([-35e3, -8e3, 85e3]) + np.outer(along, [0.76, 0.25, -0.6]), _ORIGIN)


def fireball(seed: int = 1) -> Example:
    rng, parts, sensors = np.random.default_rng(seed), [], []
    for name, ((lat, lon, height), frames, correction) in _CAMERAS.items():
        time = np.arange(*frames)
        offset = geodesy.to_local(_path(time), np.array([np.radians(lat), np.radians(lon), height]))
        elevation = np.arctan2(offset[:, 2], np.hypot(offset[:, 0], offset[:, 1]))
        angles = rng.normal(np.degrees([azimuth_of(offset), elevation]), _SIGMA).round(5)
        labels = {"time": _CLOCK.series(time - correction), "sensor": name, "target": "Fireball"}
        parts.append(pl.DataFrame(labels | {"azimuth_deg": angles[0], "elevation_deg": angles[1]}))
        sensors.append(
            {
                "sensor": name,
                "lat": lat,
                "lon": lon,
                "height": height,
                "sigma_azimuth": _SIGMA,
                "sigma_elevation": _SIGMA,
            }
        )
    params = {"clock_reference": "North", "predict": [_CLOCK.show(6.5), _CLOCK.show(7.0)]}
    return Example(to_csv(pl.concat(parts)), to_csv(pl.DataFrame(sensors)), params)

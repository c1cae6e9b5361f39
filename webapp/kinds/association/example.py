"""A simulated sea, reported without labels by a coastal radar and a satellite. Each misses some vessels."""

import numpy as np
import polars as pl

from estimation.angles import azimuth_of
from webapp.kinds.base import Example
from webapp.tables.export import to_csv

_VESSELS, _SEEN = 36, 0.9
_RADAR = np.array([6000.0, -7000.0])
_SIGMA_RANGE, _SIGMA_AZIMUTH, _SIGMA_SATELLITE = 60.0, 0.7, 110.0


def crowded_sea(seed: int = 2) -> Example:
    rng = np.random.default_rng(seed)
    vessels = rng.uniform(0, [16_000, 8000], (_VESSELS, 2))
    by_radar, by_satellite = (vessels[rng.random(_VESSELS) < _SEEN] for _ in range(2))
    radar = {
        "range_m": rng.normal(np.linalg.norm(by_radar - _RADAR, axis=1), _SIGMA_RANGE).round(1),
        "azimuth_deg": rng.normal(np.degrees(azimuth_of(by_radar - _RADAR)), _SIGMA_AZIMUTH).round(3),
    }
    satellite = dict(
        zip(("east_m", "north_m"), rng.normal(by_satellite, _SIGMA_SATELLITE).round(1).T, strict=True)
    )
    reports = [
        pl.DataFrame({"time_s": 0, "sensor": name, **columns})
        for name, columns in (("radar", radar), ("satellite", satellite))
    ]
    sensors: list[dict[str, object]] = [
        {
            "sensor": "radar",
            "east": _RADAR[0],
            "north": _RADAR[1],
            "sigma_range": _SIGMA_RANGE,
            "sigma_azimuth": _SIGMA_AZIMUTH,
        },
        {"sensor": "satellite", "sigma": _SIGMA_SATELLITE},
    ]
    return Example(to_csv(pl.concat(reports, how="diagonal")), to_csv(pl.DataFrame(sensors)), {})

"""A simulated patrol aircraft that passes a ship and measures it by radar."""

import numpy as np
import polars as pl

from estimation.angles import azimuth_of, horizontal_direction
from webapp.kinds.base import Example
from webapp.tables.export import to_csv

SPEED, HEADING = 9.0, 40.0
_SIGMA_RANGE, _SIGMA_AZIMUTH, _SIGMA_SITE = 20.0, 1.5, 25.0


def overflight(seed: int = 1) -> Example:
    rng = np.random.default_rng(seed)
    time = np.arange(0.0, 91.0, 5.0)
    aircraft = np.column_stack([-2200 + 55 * time, np.zeros_like(time)])
    ship = np.array([0, 900]) + np.outer(time, SPEED * horizontal_direction(np.radians(HEADING)))
    reported = aircraft + rng.normal(0, _SIGMA_SITE, 2)
    distance = np.linalg.norm(ship - aircraft, axis=1) + rng.normal(0, _SIGMA_RANGE, len(time))
    azimuth = np.degrees(azimuth_of(ship - aircraft)) + rng.normal(0, _SIGMA_AZIMUTH, len(time))
    observations = {
        "time_s": time,
        "sensor": "aircraft",
        "target": "Ship",
        "sensor_east_m": reported[:, 0].round(2),
        "sensor_north_m": reported[:, 1].round(2),
        "range_m": distance.round(2),
        "azimuth_deg": (azimuth % 360).round(3),
    }
    sensor = {
        "sensor": "aircraft",
        "sigma_range_m": _SIGMA_RANGE,
        "sigma_azimuth_deg": _SIGMA_AZIMUTH,
        "sigma_site_m": _SIGMA_SITE,
    }
    return Example(
        to_csv(pl.DataFrame(observations)), to_csv(pl.DataFrame([sensor])), {"predict": [130, 180]}
    )

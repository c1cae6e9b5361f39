"""Simulated aircraft and radars, written apart from the product's simulator so as to check it too."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.core.geometry import geodesy
from estimation.core.geometry.angles import azimuth_of, horizontal_direction
from estimation.files.export.tabular import to_csv

_ORIGIN = np.array([np.radians(52.0), np.radians(5.0), 0.0])
_SIGMA_RANGE, _SIGMA_AZIMUTH = 30.0, 0.06


@dataclass(frozen=True)
class Radar:
    name: str
    lat: float
    lon: float
    period: float
    azimuth_bias: float = 0.0
    range_bias: float = 0.0


@dataclass(frozen=True)
class Flight:
    """It starts at `east` and `north` of the origin, and turns at `turn_rate` °/s for the middle
    fifth of its time."""

    name: str
    east: float
    north: float
    heading: float
    turn_rate: float = 0.0
    start: float = 0.0
    duration: float = 300.0
    speed: float = 210.0
    height: float = 9000.0

    def places(self, elapsed: np.ndarray) -> np.ndarray:
        fine = np.linspace(0, self.duration, 3001)
        turned = self.turn_rate * np.clip(fine - 0.4 * self.duration, 0, 0.2 * self.duration)
        path = np.cumsum(
            self.speed * fine[1] * horizontal_direction(np.radians(self.heading + turned)), axis=0
        )
        points = np.column_stack(
            [np.interp(elapsed, fine, axis) for axis in (path + np.array([self.east, self.north])).T]
        )
        return geodesy.Chart(_ORIGIN + np.array([0, 0, self.height])).unproject(points)


def plotted(radars: list[Radar], flights: list[Flight], seed: int = 1):
    rng, parts = np.random.default_rng(seed), []
    for radar in radars:
        for flight in flights:
            elapsed = np.arange(rng.uniform(0, radar.period), flight.duration, radar.period).round(2)
            offset = geodesy.to_local(
                flight.places(elapsed), np.array([*np.radians([radar.lat, radar.lon]), 0])
            )
            plots = {
                "range_m": rng.normal(np.linalg.norm(offset, axis=1) + radar.range_bias, _SIGMA_RANGE).round(
                    1
                ),
                "azimuth_deg": (
                    rng.normal(np.degrees(azimuth_of(offset)) + radar.azimuth_bias, _SIGMA_AZIMUTH) % 360
                ).round(4),
                "altitude_m": flight.height,
            }
            parts.append(
                pl.DataFrame(
                    {"time_s": (flight.start + elapsed).round(2), "sensor": radar.name, "target": flight.name}
                    | plots
                )
            )
    errors = {"sigma_range": _SIGMA_RANGE, "sigma_azimuth": _SIGMA_AZIMUTH, "sigma_up": 15.0}
    sensors = [
        {"sensor": radar.name, "lat": radar.lat, "lon": radar.lon, "height": 0, **errors} for radar in radars
    ]
    return to_csv(pl.concat(parts).sort("time_s")), to_csv(pl.DataFrame(sensors))

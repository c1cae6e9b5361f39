"""Magnetic declination, by the World Magnetic Model."""

from typing import Any

import numpy as np

from estimation.core.arrays import FloatArray

FIRST_YEAR, END_YEAR = 2010, 2030
_YEAR = 365.2425 * 86_400
# The model is evaluated once in each cell of latitude, longitude, height and year; larger ones if need be.
_CELL, _MOST_CELLS = np.array([0.02, 0.02, 20.0, 0.05]), 5000


def years_of(unix_time: FloatArray) -> FloatArray:
    return 1970 + unix_time / _YEAR


def edition_of(year: float) -> int:
    return int(year // 5 * 5)


def declinations(places: FloatArray, years: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Radians east of true north, and the model's own standard error. `years` must lie in its span."""
    from pygeomag import GeoMag

    where = np.column_stack([np.degrees(places[:, :2]), places[:, 2] / 1e3, years])
    where, point = np.unique(where // (_CELL / 64) * (_CELL / 64), axis=0, return_inverse=True)
    for size in 2.0 ** np.arange(16):
        _, first, cell = np.unique(where // (size * _CELL), axis=0, return_index=True, return_inverse=True)
        if len(first) <= _MOST_CELLS:
            break
    models: dict[int, Any] = {}
    found = []
    for lat, lon, height, year in where[first].tolist():
        edition = edition_of(min(max(year, FIRST_YEAR), END_YEAR - 1))
        model = models.setdefault(edition, GeoMag(base_year=edition))
        field = model.calculate(lat, lon, height, year, allow_date_outside_lifespan=True)
        # The error model of WMM2020, the largest of the editions that have one.
        found.append((field.d, np.hypot(0.26, 5625 / field.h)))
    declination, sigma = np.radians(found)[cell[point]].T
    return declination, sigma

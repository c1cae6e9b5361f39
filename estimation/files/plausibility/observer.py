"""A position beside an azimuth may be the observer's, who took that bearing of something else."""

import numpy as np
import polars as pl

from estimation.files.covariances import numbers
from estimation.files.messages import Notice
from estimation.files.plausibility.values import METRES_IN_A_DEGREE

_FIRST_ROWS = 20_000
# Steps over several rows show a slow logger's course through its noise.
_LAGS = (1, 2, 4, 8, 16, 32, 64)
# Azimuths are the course if this share of the path runs within this angle of them.
_SHARE, _ANGLE = 0.6, np.radians(25)
# Rows over so many seconds apart may be an observer's stops, which often lead towards the target by chance.
_SPARSE, _SPARSE_SHARE, _SPARSE_ANGLE = 60.0, 0.75, np.radians(15)
# In metres. A logger at rest wanders by less, and its course is then noise.
_AT_REST, _MANY = 30.0, 10


def bearings_unused(rows: pl.DataFrame, sited: set[str] | None, *, has_speed: bool = False) -> list[Notice]:
    """`sited` has the sensors that have a site, and is None if all do."""
    names = set(rows.columns)
    if "azimuth" not in names or not names & {"lat", "east"} or sited is None:
        return []
    rows = rows.head(_FIRST_ROWS)
    if "sensor" in names:
        rows = rows.filter(~pl.col("sensor").is_in(sited).fill_null(False))
    place = ["lon", "lat"] if "lat" in names else ["east", "north"]
    absent = [pl.col(name).is_null() for name in names & {"range", "sensor_east", "sensor_lat"}]
    if not set(place) <= names:
        return []
    # Loggers write 0 where they have no course.
    rows = rows.drop_nulls(place).filter(pl.col("azimuth") != 0, *absent)
    if rows["azimuth"].n_unique() < 2 or _is_a_course(rows, place, has_speed):
        return []
    message = (
        "Rows have a position and an azimuth, but no range or sensor's place, and the azimuth is not the "
        "course. So the position was taken as the target's, and the azimuth went unused. If it is where the "
        'observer stood, give the mapping "position_of": "sensor".'
    )
    return [Notice("bearings_unused", message)]


def _is_a_course(rows: pl.DataFrame, place: list[str], has_speed: bool) -> bool:
    labels = [name for name in ("target", "sensor") if name in rows.columns]
    rows = rows.sort(*labels, "time")
    series = rows.select(pl.struct(labels).rle_id() if labels else pl.col("time") * 0).to_series().to_numpy()
    east, north = (numbers(rows, name) for name in place)
    if place[0] == "lon":
        east, north = (
            east * np.cos(np.radians(np.median(north))) * METRES_IN_A_DEGREE,
            north * METRES_IN_A_DEGREE,
        )
    if len(east) >= _MANY and 0 < np.hypot(np.std(east), np.std(north)) < _AT_REST / 3:
        return True
    azimuth = np.radians(numbers(rows, "azimuth"))
    if np.hypot(np.sin(azimuth).mean(), np.cos(azimuth).mean()) > 0.9999 and len(east) >= _MANY:
        return True
    gaps = np.diff(numbers(rows, "time"))[np.diff(series) == 0]
    sparse = len(gaps) > 0 and np.median(gaps) > _SPARSE
    if sparse and has_speed:
        return True
    share, angle = (_SPARSE_SHARE, _SPARSE_ANGLE) if sparse else (_SHARE, _ANGLE)
    for lag in (each for each in _LAGS if each == 1 or (4 * each <= len(east) and not sparse)):
        same = series[lag:] == series[:-lag]
        across, along = ((each[lag:] - each[:-lag])[same] for each in (east, north))
        length = np.hypot(across, along)
        if not length.any():
            continue
        # One wild position must not outweigh the rest.
        weight = np.minimum(length, np.quantile(length[length > 0], 0.9))
        # A course may be of the step that ends at its row, that starts there, or that passes it.
        for ends in (azimuth[lag:], azimuth[:-lag], azimuth[lag // 2 :][: len(same)]):
            follows = np.cos(ends[same] - np.arctan2(across, along)) > np.cos(angle)
            if np.average(follows, weights=weight) > share:
                return True
    return False

"""Times with no date, and GPS time, brought to UTC."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.files.mapping import GPS_TIME, Mapping
from estimation.files.times.clock import Clock
from estimation.files.times.written import Times, no_date

# The Unix time of 6 January 1980, from which GPS counts its weeks.
GPS_EPOCH, WEEK = 315_964_800, 604_800
_TAI_AHEAD_OF_GPS = 19


def leap_seconds(gps: FloatArray) -> FloatArray:
    """How far GPS time is ahead of UTC, at GPS times that are written as Unix times would be."""
    import erfa

    table = [each for each in erfa.leap_seconds.get() if each["tai_utc"] > _TAI_AHEAD_OF_GPS]
    starts = [
        datetime.datetime(int(year), int(month), 1, tzinfo=datetime.UTC).timestamp() + tai - _TAI_AHEAD_OF_GPS
        for year, month, tai in table
    ]
    return np.searchsorted(starts, gps, side="right").astype(float)


def _midnight(mapping: Mapping) -> int:
    assert mapping.date
    zone = "UTC" if mapping.time_zone in (None, GPS_TIME) else mapping.time_zone
    # Noon always exists, as midnight does not where the clocks change then.
    noon = pl.Series([f"{mapping.date}T12:00:00"]).str.to_datetime(time_unit="ms").dt.replace_time_zone(zone)
    return int(noon.cast(pl.Int64)[0]) // 1000 - 12 * 3600


def in_utc(times: Times, mapping: Mapping, *, undated: bool, gps: bool) -> Times:
    """`undated` says that plain seconds count from a midnight, and `gps` that times are on its scale."""
    if times.clock.epoch is None and mapping.date:
        warnings = [each for each in times.warnings if each.code not in ("no_date", "maybe_days")]
        times = replace(times, clock=Clock(_midnight(mapping)), undated=False, warnings=warnings)
    elif times.clock.epoch is None and undated and not times.undated:
        times = replace(times, undated=True, warnings=[*times.warnings, no_date()])
    if (gps or mapping.time_zone == GPS_TIME) and times.clock.epoch is not None:
        ahead = leap_seconds(times.seconds.to_numpy() + times.clock.epoch)
        times = replace(times, seconds=times.seconds - pl.Series(ahead))
    return times

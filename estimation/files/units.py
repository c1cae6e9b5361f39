"""Units, and how a column in one of them is brought to metres, degrees and seconds."""

import math

import polars as pl

# Degrees and minutes run together, as 4630.5 is 46°30.5′.
PACKED_ANGLE = "ddmm"
# Degrees that count the other way, whether or not they have a sign.
_NEGATIVE = ("south", "west")
FOOT, NAUTICAL_MILE = 0.3048, 1852.0
KNOT = NAUTICAL_MILE / 3600
_LENGTHS = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0),
    **dict.fromkeys(["km", "kilometer", "kilometers", "kilometre", "kilometres"], 1e3),
    **dict.fromkeys(["nm", "nmi", "nautical_mile", "nautical_miles"], NAUTICAL_MILE),
    **dict.fromkeys(["ft", "feet", "foot"], FOOT),
    "kft": 304.8,
    **dict.fromkeys(["fl", "flight_level", "hft"], 30.48),
    **dict.fromkeys(["yd", "yards"], 0.9144),
    **dict.fromkeys(["cm", "centimeters", "centimetres"], 1e-2),
    **dict.fromkeys(["mm", "millimeters", "millimetres"], 1e-3),
    **dict.fromkeys(["usft", "us_ft", "ft_us", "ftus", "us_survey_feet"], 1200 / 3937),
}
_ANGLES = {
    **dict.fromkeys(["deg", "degree", "degrees", "dd", "decimal_degrees", "dms", "dm"], 1.0),
    **dict.fromkeys(["rad", "radian", "radians"], math.degrees(1)),
    **dict.fromkeys(["mrad", "milliradians"], math.degrees(1e-3)),
    **dict.fromkeys(["gon", "gons", "gradians"], 0.9),
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
    **dict.fromkeys(["e7", "deg_e7", "1e_7_deg", "1e_7", "deg_1e7"], 1e-7),
    **dict.fromkeys(["e6", "deg_e6", "1e_6_deg", "1e_6", "microdegrees"], 1e-6),
    **dict.fromkeys(["e5", "deg_e5", "1e_5_deg", "1e_5"], 1e-5),
    **dict.fromkeys(["cdeg", "centidegrees"], 1e-2),
    "semicircles": 180 / 2**31,
    PACKED_ANGLE: -1.0,
    **dict(zip(_NEGATIVE, (-2.0, -3.0), strict=True)),
}
# Of right ascension only.
HOURS = dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "hms", "hourangle"], 15.0)
_DURATIONS = {
    **dict.fromkeys(["s", "sec", "secs", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "msecs", "millis", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "usec", "usecs", "micros", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nsec", "nsecs", "nano", "nanos", "nanosec", "nanosecond", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "minutes"], 60.0),
    **dict.fromkeys(["h", "hours"], 3600.0),
    "days": 86400.0,
}
# Units that are no factor: decibels, a spreadsheet's day numbers, and a clock time written as one number.
DECIBELS, SPREADSHEET, PACKED_CLOCK = ("db", "dbm", "dbw"), "excel", "hhmmss"
PACKED_MINUTES = "hhmm"
# GPS time: seconds since its epoch, or a calendar time with no leap seconds.
GPS_SECONDS = "gpst"
# For each way to number days, the number of 1 January 1970.
DAY_NUMBERS = {SPREADSHEET: 25_569.0, "datenum": 719_529.0, "mjd": 40_587.0, "jd": 2_440_587.5}
# For each dimension, the factor from a unit to metres, degrees or seconds.
UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTHS,
    "area": {f"{unit}2": factor**2 for unit, factor in _LENGTHS.items()},
    "angle": _ANGLES,
    "time": {
        **_DURATIONS,
        SPREADSHEET: -1.0,
        PACKED_CLOCK: -2.0,
        "datenum": -3.0,
        "mjd": -4.0,
        "jd": -5.0,
        PACKED_MINUTES: -6.0,
        GPS_SECONDS: -7.0,
    },
    "duration": _DURATIONS,
    "speed": {
        **dict.fromkeys(["m_s", "mps"], 1.0),
        "km_s": 1000.0,
        "cm_s": 1e-2,
        "mm_s": 1e-3,
        **dict.fromkeys(["km_h", "kmh", "kph"], 1 / 3.6),
        **dict.fromkeys(["kn", "kt", "kts", "knots"], KNOT),
        "mph": 0.44704,
        **dict.fromkeys(["ft_min", "fpm"], FOOT / 60),
    },
    "power": {**dict.fromkeys(["w", "mw"], 1.0), **dict.fromkeys(DECIBELS, -1.0)},
    "ratio": {},
    "label": {},
    "text": {},
}


def units_of(name: str, dimension: str) -> dict[str, float]:
    """A sigma may be given as a variance, in the square of any of its units."""
    units = UNITS[dimension] | HOURS if name == "ra" else UNITS[dimension]
    return (
        units | {f"{unit}2": factor for unit, factor in units.items()} if name.startswith("sigma") else units
    )


def usual_units(name: str, dimension: str) -> list[str]:
    """One spelling of each."""
    first: dict[tuple[float, bool], str] = {}
    for unit, factor in units_of(name, dimension).items():
        first.setdefault((factor, unit.endswith("2")), unit)
    return list(first.values())


def converted(values: pl.Series, name: str, dimension: str, unit: str | None) -> pl.Series:
    if unit in DECIBELS:
        return (10 ** (values / 10)).alias(values.name)
    if unit in _NEGATIVE:
        return -values.abs()
    if unit == PACKED_ANGLE:
        return values.sign() * (values.abs() // 100 + values.abs() % 100 / 60)
    if unit and unit.endswith("2") and name.startswith("sigma"):
        values = values.abs().sqrt() * values.sign()
    factor = units_of(name, dimension).get(unit or "", 1.0)
    return values if factor == 1 else values * factor

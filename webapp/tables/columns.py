"""The columns that Crossfix knows, and how a file's header names one with its unit."""

import math
import re
import unicodedata
from dataclasses import dataclass

from webapp.tables.messages import InputError, quoted

_LENGTHS = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0),
    **dict.fromkeys(["km", "kilometers", "kilometres"], 1e3),
    **dict.fromkeys(["nm", "nmi", "nautical_miles"], 1852.0),
    **dict.fromkeys(["ft", "feet"], 0.3048),
    "cm": 1e-2,
    "mm": 1e-3,
}
# In place of a factor, for a unit that is logarithmic.
DECIBELS = -1.0
# For each dimension, the factor from a unit to metres, degrees or seconds.
UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTHS,
    "area": {f"{unit}2": factor**2 for unit, factor in _LENGTHS.items()},
    "angle": {
        **dict.fromkeys(["deg", "degree", "degrees"], 1.0),
        **dict.fromkeys(["rad", "radian", "radians"], math.degrees(1)),
        "mrad": math.degrees(1e-3),
        "gon": 0.9,
        "arcmin": 1 / 60,
        "arcsec": 1 / 3600,
    },
    "time": {
        **dict.fromkeys(["s", "sec", "seconds"], 1.0),
        **{"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0},
    },
    "speed": {
        **dict.fromkeys(["m_s", "mps"], 1.0),
        **dict.fromkeys(["km_h", "kmh", "kph"], 1 / 3.6),
        **dict.fromkeys(["kn", "kt", "knots"], 1852 / 3600),
    },
    "power": {**dict.fromkeys(["db", "dbm", "dbw"], DECIBELS), **dict.fromkeys(["w", "mw"], 1.0)},
    "ratio": {},
    "label": {},
}


@dataclass(frozen=True)
class Column:
    """A canonical column, with the values it may hold. `positive` also excludes zero.

    A `lenient` one means something only to one kind, so a bad cell becomes NaN for that kind to refuse.
    """

    dimension: str
    least: float = -1e13
    most: float = 1e13
    positive: bool = False
    lenient: bool = False


_LENGTH, _ANGLE = Column("length"), Column("angle", -360, 720)
_SIGMA, _SIGMA_ANGLE = Column("length", positive=True), Column("angle", positive=True)
_VARIANCE, _CORRELATION = Column("area", most=1e26, positive=True), Column("ratio", -1, 1)

PLACE = {
    **dict.fromkeys(["east", "north", "up"], _LENGTH),
    "lat": Column("angle", -90, 90),
    "lon": Column("angle", -180, 360),
    "height": _LENGTH,
}
POSITION_ERRORS = {
    **dict.fromkeys(["sigma", "sigma_east", "sigma_north", "sigma_up"], _SIGMA),
    **dict.fromkeys(["cov_ee", "cov_nn", "cov_uu"], _VARIANCE),
    **dict.fromkeys(["cov_en", "cov_eu", "cov_nu"], Column("area", -1e26, 1e26)),
}
POLAR_ERRORS = {
    "sigma_range": _SIGMA,
    "sigma_azimuth": _SIGMA_ANGLE,
    "sigma_elevation": _SIGMA_ANGLE,
    "corr_azimuth_elevation": _CORRELATION,
}
SITE_ERRORS = {
    **dict.fromkeys(["sigma_site", "sigma_site_east", "sigma_site_north"], Column("length", 0)),
    "corr_site": _CORRELATION,
}
ELLIPSE = {"semi_major": Column("length", 0), "semi_minor": Column("length", 0), "orientation": _ANGLE}
MOMENTS = {f"scm_{axes}": Column("area", lenient=True) for axes in ("ee", "en", "eu", "nn", "nu", "uu", "rr")}
ECHOES = {
    "power": Column("power", lenient=True),
    **{
        f"{channel}_{part}": Column("ratio", lenient=True)
        for channel in ("sum", "elevation", "traverse")
        for part in "iq"
    },
}
SENSOR_COLUMNS = {"sensor": Column("label"), **PLACE, **POSITION_ERRORS, **POLAR_ERRORS, **SITE_ERRORS}
OBSERVATION_COLUMNS = {
    "time": Column("time"),
    "target": Column("label"),
    **SENSOR_COLUMNS,
    **ELLIPSE,
    "height_assumed": Column("label"),
    "range": Column("length", 0),
    **dict.fromkeys(["azimuth", "relative_azimuth", "sensor_heading"], _ANGLE),
    # A theodolite that follows a target overhead reads beyond 90°.
    "elevation": Column("angle", -90, 180),
    **{f"sensor_{name}": column for name, column in PLACE.items()},
    "weight": Column("ratio", lenient=True),
    **MOMENTS,
    **ECHOES,
}
TRUTH_COLUMNS = {
    "time": Column("time"),
    "target": Column("label"),
    **PLACE,
    **dict.fromkeys(["v_east", "v_north", "v_up"], Column("speed")),
    "range": Column("length", 0),
    **MOMENTS,
}

_WHOLE_SYNONYMS = {
    **dict.fromkeys(["t", "timestamp", "time_stamp", "datetime", "date_time", "base_date_time"], "time"),
    **dict.fromkeys(["member", "mmsi", "icao24", "target_id"], "target"),
    **dict.fromkeys(["station", "sensor_id"], "sensor"),
    "slant_range": "range",
    "sigma_height": "sigma_up",
    **{
        f"{prefix}_{lettered}": f"{prefix}_{named}"
        for prefix in ("scm", "cov")
        for lettered, named in zip(
            ("xx", "xy", "xz", "yy", "yz", "zz"), ("ee", "en", "eu", "nn", "nu", "uu"), strict=True
        )
    },
}
_WORD_SYNONYMS = {
    **dict.fromkeys(["x", "easting"], "east"),
    **dict.fromkeys(["y", "northing"], "north"),
    **dict.fromkeys(["longitude", "long", "lng"], "lon"),
    **dict.fromkeys(["altitude", "alt"], "height"),
    **dict.fromkeys(["bearing", "az"], "azimuth"),
    **dict.fromkeys(["el", "elev"], "elevation"),
    "z": "up",
    "latitude": "lat",
}
# Words in a header that name a frame which is ours anyway.
_FRAMES = {"time": {"utc", "gmt", "z", "unix", "epoch", "iso"}, "angle": {"true", "wgs84"}}


@dataclass(frozen=True)
class Role:
    """What a file's column holds. `factor` is None where its header names no unit."""

    name: str
    factor: float | None
    by_synonym: bool


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", spaced.replace("°", " deg ").replace("μ", "u").replace("^", "").lower())


def _canonical(words: list[str]) -> str:
    name = "_".join(words)
    if name not in _WHOLE_SYNONYMS:
        name = "_".join(_WORD_SYNONYMS.get(word, word) for word in words)
    return _WHOLE_SYNONYMS.get(name, name)


def role_of(header: str, known: dict[str, Column]) -> Role | None:
    """The role that a header names, or None. A known column in an unknown unit is refused, not guessed."""
    outside, *inside = re.split(r"[(\[]", header, maxsplit=1)
    words, bracketed = _words(outside), _words("".join(inside))
    for length in range(len(words), 0, -1):
        name = _canonical(words[:length])
        if name not in known:
            continue
        frames = _FRAMES.get(known[name].dimension, set())
        suffix = [word for word in words[length:] if word not in frames]
        if suffix and not any("_".join(suffix) in units for units in UNITS.values()):
            return None
        unit = "_".join(suffix + [word for word in bracketed if word not in frames])
        if name == "elevation" and unit in _LENGTHS:
            name = "height"
        units = UNITS[known[name].dimension]
        if unit and units and unit not in units and name != "power":
            choices = ", ".join({factor: each for each, factor in reversed(units.items())}.values())
            raise InputError(
                f"column {quoted(header)}: {quoted(unit)} is not a unit of {name}; use {choices}"
            )
        return Role(name, units.get(unit), name != "_".join(words[:length]))
    return None


def assign_roles(headers: list[str], known: dict[str, Column]) -> dict[int, Role]:
    """The role of each column that has one. A canonical name outranks a synonym."""
    found = {index: role for index, header in enumerate(headers) if (role := role_of(header, known))}
    if all(role.name != "semi_major" for role in found.values()):
        # Without an ellipse, this is the orientation of something else.
        found = {index: role for index, role in found.items() if role.name != "orientation"}
    exact = {role.name for role in found.values() if not role.by_synonym}
    roles = {index: role for index, role in found.items() if not (role.by_synonym and role.name in exact)}
    first: dict[str, int] = {}
    for index, role in roles.items():
        if first.setdefault(role.name, index) != index:
            pair = f"{quoted(headers[first[role.name]])} and {quoted(headers[index])}"
            raise InputError(f"columns {pair} both mean {role.name}; remove or rename one")
    return roles

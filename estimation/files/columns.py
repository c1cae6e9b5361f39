"""The columns that Crossfix knows."""

from dataclasses import dataclass

UNNAMED_TARGET = "target"
UNIT_SYMBOLS = {"length": "m", "area": "m²", "angle": "°", "speed": "m/s", "duration": "s", "ratio": ""}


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
    "sigma_range_rate": Column("speed", positive=True),
    **dict.fromkeys(["sigma_ra", "sigma_dec"], _SIGMA_ANGLE),
}
SITE_ERRORS = {
    **dict.fromkeys(["sigma_site", "sigma_site_east", "sigma_site_north"], Column("length", 0)),
    "corr_site": _CORRELATION,
}
WANDER = {"correlated_share": Column("ratio", 0, 1), "correlation_time": Column("duration", positive=True)}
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
# These are taken apart, or into the time, as they are read.
PAIRS = dict.fromkeys(["lat_lon", "lon_lat"], Column("text"))
_WHEN = {"time": Column("time"), "date": Column("text")}
_PARTS = {
    **dict.fromkeys(["year", "month", "day", "hour", "minute", "second", "gps_week"], Column("text")),
    **dict.fromkeys(
        ["subsecond", "uptime", "position_age", "time_of_week", "utc_offset"], Column("duration")
    ),
}
TIME_PARTS = tuple(_PARTS)
# These become `up` and sigmas as they are read. `accuracy` is the radius that holds 68%.
_DOWN = {"down": _LENGTH}
ACCURACIES = dict.fromkeys(["accuracy", "sigma_horizontal", "accuracy_up"], Column("length", lenient=True))
_OFFSETS = {
    "time": Column("duration"),
    "range": _LENGTH,
    "azimuth": Column("angle", -360, 360),
    "elevation": Column("angle", -180, 180),
    "range_gain": Column("ratio", -0.5, 1),
}
OFFSET_TERMS = tuple(_OFFSETS)
# Known biases, as measured − true.
OFFSETS = {f"offset_{name}": column for name, column in _OFFSETS.items()}
_SENSOR_OR_ROW = {
    "sensor": Column("label"),
    **PLACE,
    **PAIRS,
    "epsg": Column("label"),
    **POSITION_ERRORS,
    **POLAR_ERRORS,
    **SITE_ERRORS,
}
SENSOR_COLUMNS = {
    **_SENSOR_OR_ROW,
    "type": Column("label"),
    **WANDER,
    **OFFSETS,
    **{f"sigma_{name}": Column(column.dimension, 0) for name, column in OFFSETS.items()},
}
# These only check the others as they are read, and are not kept.
CHECKS = {
    **dict.fromkeys(["speed", "vertical_rate"], Column("speed", lenient=True)),
    "fix_quality": Column("text", lenient=True),
}
OBSERVATION_COLUMNS = {
    **_WHEN,
    "target": Column("label"),
    **_SENSOR_OR_ROW,
    **ELLIPSE,
    **WANDER,
    "height_assumed": Column("label"),
    "range": Column("length", 0),
    "range_rate": Column("speed"),
    **dict.fromkeys(["azimuth", "relative_azimuth", "sensor_heading"], _ANGLE),
    # A theodolite that follows a target overhead reads beyond 90°.
    "elevation": Column("angle", -90, 180),
    "zenith": Column("angle", 0, 360),
    "ra": Column("angle", -180, 360),
    "dec": Column("angle", -90, 90),
    "declination": Column("angle", -180, 180),
    **dict.fromkeys(["equinox", "azimuth_reference", "heading_reference"], Column("label")),
    **{f"sensor_{name}": column for name, column in PLACE.items()},
    **{f"removed_{name}": Column(column.dimension) for name, column in _OFFSETS.items()},
    "weight": Column("ratio", lenient=True),
    **MOMENTS,
    **ECHOES,
    **CHECKS,
    **_PARTS,
    **_DOWN,
    **ACCURACIES,
}
TRUTH_COLUMNS = {
    **_WHEN,
    "target": Column("label"),
    **PLACE,
    **PAIRS,
    "epsg": Column("label"),
    **dict.fromkeys(["v_east", "v_north", "v_up"], Column("speed")),
    "range": Column("length", 0),
    **MOMENTS,
    **_PARTS,
    **_DOWN,
}
MEASURED = {*PLACE, "range", "azimuth", "relative_azimuth", "elevation", "range_rate", "ra", "dec"}


def title_of(name: str) -> str:
    """A measured column's name and unit, as on an axis."""
    return f"{name.replace('_', ' ').capitalize()} ({UNIT_SYMBOLS[OBSERVATION_COLUMNS[name].dimension]})"

"""Columns that went unread, but may hold what the user meant, or change the meaning of another."""

import re
from collections.abc import Callable

import polars as pl

from estimation.files.columns import MEASURED, PAIRS, PLACE
from estimation.files.coordinates.names import direction_named
from estimation.files.grid import Grid, Reading
from estimation.files.guesses import holds_sizes, loose_roles
from estimation.files.headers import Role, has_a_remark, key_of, leading_name, names_a_column, words_of
from estimation.files.messages import InputError, Notice, counted, listing, quoted
from estimation.files.numbers import numbers_in
from estimation.files.times.ambiguity import DAY
from estimation.files.times.calendar import TIME_OF_DAY
from estimation.files.times.columns import Times
from estimation.files.times.doubts import other_times

_AN_ERROR = re.compile(r"(?<![a-z])(sigma|sig|cov|corr|std|stdev|sd|err|error|var|variance)(?![a-z])")
_A_QUALIFIER = re.compile(
    r"(^|[\W_])(units?|time[ _]?zone|tz|(utc|gmt|tz)[ _]?of(fse|s)t)$"
    r"|(^|\.)(ms|msecs?|millis(econds?)?|usecs?|microseconds?|nsecs?|nanos(ec(onds?)?)?)$"
)
_IN_SOME_UNIT = re.compile(r"^[a-z]+(\s*[(\[].*|[\W_](mi|miles?|sm|mils?|grads?|fathoms?|value))$")
TO_END_IT = "To end this warning, map a column to nothing."
_SAMPLE = 20_000
_PLACES = {"lat", "east", *PAIRS}


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(f"(^|_)({words.replace(' ', '|')})(_|$)")


_AN_ACCURACY = _any_of(
    "accuracy uncertainty precision [hpg]?dop cep\\d* drms e[hv]pe ep[xy] pacc "
    "acc hpe sd[xyz] smaj smin semi_?major covariance\\d* nac_?p rmse?"
)
_AN_ACCELERATION = re.compile(r"(^|_)acc_|_acc$")
_AN_AGE = re.compile(r"(age|lag|latency|delay)(_(s|sec|secs|seconds|ms))?")
_A_PROJECTION = _any_of("epsg crs srid srs proj projection utm zone datum grid")
_A_DATUM = _any_of("epsg crs srid srs datum")
_A_DECLINATION = _any_of("decl declination magvar variation mag_dec")
_A_SET_UP = _any_of("hi ih hr th (instrument|inst|target|prism|reflector|rod)_(height|ht)")
_A_HEADING = _any_of("heading hdg yaw")
_AN_ANGLE = _any_of("angle zenith zenit azimuth\\d* bearing\\d* elevation inclination tilt pan")
_OF_NO_TARGET = _any_of(
    "next stop route direction frame msg message event row sat cell status type port zone scan"
)
_A_PLACE = _any_of("coords? coordinates? position location pos")
_AN_ID = _any_of("id ident identifier mmsi icao hex serial imei tag collar")
_A_LABEL = _any_of(
    "id ident identifier mmsi imo icao hex serial imei tag collar name label callsign squawk mode3a trip "
    "track_(no|nr|num|number) freq frequency "
    "vehicle device unit animal individual target object source receiver observer"
)
_FITTED = (
    "positions that were fitted or filtered. They share their errors, so an analysis that takes them as "
    "independent claims far too much"
)
_RESIDUALS = "residuals, which lacks the errors that its rows stated, and may hold rejected outliers"
_COMPARED = "errors, whose positions are those of the reference and not of the sensor"
_REPORTS = "reports, whose covariances include any error that a sensor's reports share"
# The columns by which to know a result's table that is no set of independent measurements.
_RESULTS = [
    ({"tracker", "target", "v_east", "heading"}, f"{_FITTED}, and every tracker's are taken together"),
    ({"extrapolated", "semi_major"}, _FITTED),
    ({"extrapolated", "made_psd"}, _FITTED),
    ({"line_a", "line_b", "p_value"}, "pairs of reports, which are all taken as one target"),
    ({"line", "partner_line"}, _REPORTS),
    ({"line", "reason", "semi_major"}, _REPORTS),
    ({"line", "distance", "residual_azimuth"}, _RESIDUALS),
    ({"line", "distance", "residual_east"}, _RESIDUALS),
    ({"line", "error", "before_azimuth"}, _COMPARED),
    ({"line", "error", "before_east"}, _COMPARED),
]


def from_a_result(headers: list[str]) -> list[Notice]:
    for columns, contents in _RESULTS:
        if columns <= set(headers):
            message = f"These rows look like a result's table of {contents}. Use the original observations."
            return [Notice("not_observations", message)]
    return []


def _unread(headers: list[str], roles: dict[int, Role], reading: Reading) -> dict[int, str]:
    return {
        index: header
        for index, header in enumerate(headers)
        if index not in roles and header not in reading.mapping.columns
    }


def _taken(unread: dict[int, str], chosen: Callable[[int, str], object]) -> list[str]:
    """Take these headers out of `unread`, so that none is named twice."""
    return [unread.pop(index) for index, header in list(unread.items()) if chosen(index, header)]


def _matching(unread: dict[int, str], pattern: re.Pattern[str]) -> list[str]:
    return _taken(unread, lambda _, header: pattern.search("_".join(words_of(header))))


def _named(headers: list[str], advice: str) -> list[str]:
    return [f"{listing(map(quoted, headers))} went unread. {advice}"] if headers else []


def _is_an_accuracy(key: str) -> bool:
    return bool(_AN_ACCURACY.search(key)) and not _AN_ACCELERATION.search(key)


def _errors(grid: Grid, unread: dict[int, str], names: set[str]) -> list[str]:
    # A misspelt error column would otherwise pass for an error that was never stated.
    errors = _taken(unread, lambda _, header: _AN_ERROR.search(header.lower()))
    if not any(
        name.startswith(("sigma", "cov", "accuracy", "semi")) and not name.endswith("_up") for name in names
    ):
        errors += _taken(
            unread, lambda index, header: _is_an_accuracy(key_of(header)) and holds_sizes(grid, index)
        )
    message = (
        f"{counted(len(errors), 'column')} that may hold errors went unread: {listing(map(quoted, errors))}. "
        "Map a standard deviation to sigma, sigma_east, sigma_range, sigma_azimuth and so on, a variance "
        "as in sigma_range_m2, and a radius that holds 68% to accuracy."
    )
    return [message] if errors else []


def _measurements(grid: Grid, roles: dict[int, Role], unread: dict[int, str], reading: Reading) -> list[str]:
    names = {role.name for role in roles.values()}
    wanted = set() if names & {"height", "up", "down", "elevation", "zenith"} else {"height", "up", "down"}
    if not names & _PLACES:
        wanted |= {"range", "azimuth", "elevation", "range_rate", *(f"sensor_{name}" for name in PLACE)}
    found = {
        index: role
        for index, role in loose_roles(grid, roles, reading).items()
        if role.name in wanted and index in unread and (role.name != "down" or holds_sizes(grid, index))
    }
    loose = [f"{quoted(unread.pop(index))} to {role.as_mapped}" for index, role in found.items()]
    lacking = MEASURED - names - {"lat", "lon"}
    odd = [
        header
        for header in unread.values()
        if (leading_name(header, reading.known) in lacking and _IN_SOME_UNIT.match(header.lower()))
        or (has_a_remark(header) and names_a_column(re.split(r"[(\[]", header)[0], reading.known))
    ]
    advice = (
        "Crossfix does not know its unit, or the words after it. If it is a measurement, map or convert it."
    )
    named = (
        [f"Columns that may be measurements went unread. If they are, map {listing(loose)}."] if loose else []
    )
    return named + _named(odd, advice)


def _frames(grid: Grid, unread: dict[int, str], names: set[str]) -> list[str]:
    found = []
    if names & {"east", "sensor_east"} and not names & {"lat", "epsg"}:
        found += _named(
            _matching(unread, _A_PROJECTION),
            "If east and north are projected, give the EPSG code as the mapping's crs.",
        )
    elif "lat" in names and "epsg" not in names:
        other = {
            index: header
            for index, header in unread.items()
            if _A_DATUM.search(key_of(header))
            and not grid.text(index).head(100).str.contains("(?i)84|4326|4979").all()
        }
        found += _named(
            list(other.values()),
            "The positions were taken on WGS 84. For another datum, give the mapping's crs.",
        )
    if names & {"azimuth", "relative_azimuth"} and not names & _PLACES:
        if "declination" not in names:
            found += _named(
                _matching(unread, _A_DECLINATION), "If the azimuths are magnetic, map it to declination."
            )
        if "relative_azimuth" not in names and names & {"sensor_east", "sensor_lat"}:
            found += _named(
                _matching(unread, _A_HEADING),
                "If azimuths are from the bow, map them to relative_azimuth and it to sensor_heading.",
            )
    if not names & {*_PLACES, "north", "range", "azimuth", "relative_azimuth"} and "height" in names:
        found += _named(
            _matching(unread, _A_PLACE), "If that is the position, map it to lat and lon, or east and north."
        )
    if "zenith" in names:
        found += _named(
            _matching(unread, _A_SET_UP),
            "The sensor's height must be the instrument's own, and the result's is the prism's.",
        )
    sky = [
        header for header in unread.values() if (direction_named(words_of(header)) or "_")[0] in ("ra", "dec")
    ]
    if names & _PLACES and "azimuth" not in names and len(sky) > 1:
        found += _named(sky, 'If the position is the observer\'s, give the mapping "position_of": "sensor".')
    if not names & _PLACES:
        found += _named(
            _matching(unread, _AN_ANGLE),
            "If it is the direction that was measured, map it to azimuth, elevation or zenith.",
        )
    return found


def _identifiers(grid: Grid, roles: dict[int, Role], unread: dict[int, str]) -> list[str]:
    """Those that would part the rows of one target and sensor, but not into single rows."""
    labels = [str(index) for index, role in roles.items() if role.name in ("target", "sensor")]
    pattern = _AN_ID if any(role.name == "target" for role in roles.values()) else _A_LABEL
    found = []
    for index in (
        index
        for index, header in unread.items()
        if pattern.search(key := key_of(header)) and not _OF_NO_TARGET.search(key)
    ):
        cells = grid.cells.select(*labels, str(index)).drop_nulls(str(index))
        if cells.height > _SAMPLE:
            cells = cells.sample(_SAMPLE, seed=0)
        groups = cells.select(labels).n_unique() if labels else 1
        if groups < cells.n_unique() <= max(cells.height / 2, 2) and cells.height > 2:
            found.append(unread[index])
    return _named(found, "If it tells targets or sensors apart, map it to target or sensor.")


def _ages(grid: Grid, unread: dict[int, str]) -> list[str]:
    """One that goes up and down is no animal's."""
    found = [
        header
        for index, header in unread.items()
        if _AN_AGE.fullmatch(key_of(header))
        and (ages := numbers_in(grid, index)) is not None
        and (ages.diff() < 0).sum() > len(ages) / 10
    ]
    return _named(found, "If it is how old each position was at its time, map it to position_age.")


def unread_columns(grid: Grid, roles: dict[int, Role], reading: Reading) -> list[Notice]:
    """Name each column that could change the answer, with the mapping that would read it."""
    if not (unread := _unread(grid.headers, roles, reading)):
        return []
    names, messages = {role.name for role in roles.values()}, []
    names |= {"epsg"} if reading.mapping.crs else set()
    unread = {index: header for index, header in unread.items() if grid.column(index).count()}
    messages += _errors(grid, unread, names) if "sigma" in reading.known else []
    qualifiers = _taken(unread, lambda _, header: _A_QUALIFIER.search(header.lower()))
    messages += _named(
        qualifiers,
        "A unit belongs in its column's header. Map a fraction of a second as in subsecond_ms, and the "
        "zone of local times to utc_offset.",
    )
    if "time" in reading.known:
        messages += _measurements(grid, roles, unread, reading) + _frames(grid, unread, names)
        messages += (
            _identifiers(grid, roles, unread) + _ages(grid, unread) + other_times(grid, roles, reading)
        )
    else:
        messages += _frames(grid, unread, names)
    return [Notice("unread_column", " ".join([*messages, TO_END_IT]))] if messages else []


def check_clock_unread(grid: Grid, roles: dict[int, Role], times: Times, reading: Reading) -> None:
    """Refuse dates beside an unread column of times of day, which would put every row at midnight."""
    epoch = times.clock.epoch
    if epoch is None or times.used_date or ((times.seconds.head(1000) + epoch) % DAY != 0).any():
        return
    for index, header in _unread(grid.headers, roles, reading).items():
        cells = grid.column(index).drop_nulls().head(100).cast(pl.String).str.to_lowercase()
        if len(cells) and cells.str.contains(TIME_OF_DAY).all() and cells.str.contains("[1-9]").any():
            raise InputError(
                f"the times are dates alone, and column {quoted(header)} has times of day; map it to time "
                "and the dates to date, or map it to nothing"
            )

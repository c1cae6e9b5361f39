"""Roles that a header alone does not settle: they depend on its cells, or on what the file lacks."""

import contextlib
import re
from dataclasses import replace

import polars as pl

from estimation.files.columns import ACCURACIES, MEASURED, PAIRS, POSITION_ERRORS, TIME_PARTS, Column
from estimation.files.grid import Grid, Reading
from estimation.files.headers import Rank, Role, key_of, role_of, split_header
from estimation.files.limits import MAX_LABEL
from estimation.files.messages import InputError
from estimation.files.numbers import numbers_in
from estimation.files.vocabulary import word_set

_OF_SOMETHING_ELSE = word_set(
    "home dest destination origin ref reference start end next prev last min max mean takeoff terrain geoid "
    "vel velocity speed v acc accel acceleration gyro mag wind rate err error sigma std sd var variance cov "
    "accuracy uncertainty residual delta diff offset bias true truth sun moon sat satellite selected "
    "waypoint wpt nav set setpoint cmd before after predicted total cumulative wave swell tide cloud "
    "ground mast air"
)
_OF_THE_SENSOR = word_set(
    "sensor observer obs station site radar camera cam own ownship receiver rx tower antenna platform"
)
_OF_A_PLACE = word_set("pos position location loc coord utm local rel enu ned")
_FRAME_WORDS = word_set(
    "above sea level ellipsoid ellipsoidal msl amsl asl agl wgs wgs84 gps gnss baro barometric pressure geo "
    "geom geometric decimal enu ned hae ell wgs84ellipsoid"
)
_LETTERS = {"e": "east", "n": "north", "u": "up", "d": "down"}
_NED = {"x": "north", "y": "east", "z": "down"}
_SYNONYMS = {
    **dict.fromkeys(["distance", "dist", "rho"], "range"),
    **dict.fromkeys(["breite", "breitengrad", "latitud", "latitudine"], "lat"),
    **dict.fromkeys(["länge", "längengrad", "longitud", "longitudine"], "lon"),
    **dict.fromkeys(["hmsl", "höhe", "altitud", "altitudine"], "height"),
    **dict.fromkeys(["datum", "fecha"], "date"),
    **dict.fromkeys(["brg", "doa", "aoa", "theta"], "azimuth"),
}
_TRAVELLERS = (
    "vehicle|bus|taxi|ship|vessel|aircraft|drone|animal|bird|individual|tag(?=_id)|collar|transmitter|"
    "drifter|buoy"
)
_A_TARGET = re.compile(rf"(^|_)({_TRAVELLERS})(?P<id>_id)?$")
_RATES = (["radial", "velocity"], ["radial", "speed"], ["doppler"], ["doppler", "velocity"])
_HEIGHTS = {"height", "up", "down", "elevation"}
_LOOSE = {*MEASURED, "down", "date"}


def loose_role(header: str, known: dict[str, Column]) -> Role | None:
    """What a header would mean without the words that qualify it, as in gps_lat or OSD.altitude [ft]."""
    words, bracketed = split_header(header)
    if words == ["feet"] or (words[:1] == ["h"] and words[1:] and set(words[1:]) <= _FRAME_WORDS):
        words = ["height", *words[words[0] == "h" :]]
    for rate in _RATES:
        words = ["range", "rate", *words[len(rate) :]] if words[: len(rate)] == rate else words
    if _OF_SOMETHING_ELSE & set(words) and words[:2] != ["range", "rate"]:
        return None
    letters = _LETTERS | (_NED if "ned" in words + bracketed else {})
    kept, unit = ([word for word in each if word not in _FRAME_WORDS] for each in (words, bracketed))
    for start, word in enumerate(kept[:4]):
        if len(word) == 1 and not _OF_A_PLACE & set(words + bracketed) and not _OF_THE_SENSOR & set(words):
            continue
        role, first = None, letters.get(word) or _SYNONYMS.get(word, word)
        with contextlib.suppress(InputError):
            role = role_of(f"{' '.join([first, *kept[start + 1 :]])} ({' '.join(unit)})", known)
        if role and role.name in _LOOSE:
            sited = f"sensor_{role.name}" if _OF_THE_SENSOR & set(words) else ""
            return Role(sited if sited in known else role.name, role.unit, Rank.GUESSED)
    return None


def holds_sizes(grid: Grid, index: int) -> bool:
    """Whether it holds numbers that are no flag, as AIS's accuracy is."""
    return (values := numbers_in(grid, index)) is not None and not values.is_in([0.0, 1.0]).all()


def loose_roles(grid: Grid, roles: dict[int, Role], reading: Reading) -> dict[int, Role]:
    """For each role that no column has, the first unread column that could."""
    found, names = {}, {role.name for role in roles.values()}
    for index, header in enumerate(grid.headers):
        if index in roles or header in reading.mapping.columns:
            continue
        role = loose_role(header, reading.known)
        if role and role.name not in names and (role.name == "date" or numbers_in(grid, index) is not None):
            found[index] = role
            names.add(role.name)
    return found


def with_loose_roles(grid: Grid, roles: dict[int, Role], reading: Reading) -> dict[int, Role]:
    """Take them only for a file that would be refused, since they might outrank what another measures."""
    names = {role.name for role in roles.values()}
    unplaced = not names & ((MEASURED - {"height", "up", "elevation"}) | PAIRS.keys())
    if "time" not in reading.known or (
        not unplaced and names & {"time", "date"} and (names & _HEIGHTS or "lat" not in names)
    ):
        return roles
    found = loose_roles(grid, roles, reading)
    if not unplaced and names & {"time", "date"}:
        # The exception is a height whose header has its unit, and no word but that of its datum.
        return roles | {
            index: role
            for index, role in found.items()
            if role.name == "height"
            and role.unit
            and len(set(split_header(grid.headers[index])[0]) - _FRAME_WORDS - {role.unit}) == 1
        }
    offered = {role.name for role in found.values()}
    groups = [{"lat", "lon"}, {"east", "north"}, {"range", "azimuth"}, {"azimuth"}]
    # A distance is as often in kilometres or miles, and might be the way that was travelled.
    if any(role.name == "range" and not role.unit for role in found.values()):
        groups = groups[:2]
    wanted = next((each for each in groups if each <= offered), set()) if unplaced else set()
    if "azimuth" in wanted:
        wanted = wanted | {"elevation", *(name for name in offered if name.startswith("sensor_"))}
    if (wanted or not unplaced) and not names & _HEIGHTS:
        wanted = wanted | (_HEIGHTS - {"elevation"})
    if not names & {"time", "date"}:
        wanted = wanted | {"date"}
    return roles | {index: role for index, role in found.items() if role.name in wanted}


def with_named_targets(grid: Grid, roles: dict[int, Role], reading: Reading) -> dict[int, Role]:
    """A header that ends as vehicle_id does names targets, even where each has just one row."""
    if "target" not in reading.known or any(role.name == "target" for role in roles.values()):
        return roles
    for index, header in enumerate(grid.headers):
        if (
            index not in roles
            and header not in reading.mapping.columns
            and (named := _A_TARGET.search(key_of(header)))
        ):
            cells = grid.text(index)
            labels = cells.drop_nulls().unique()
            most = len(cells) if named["id"] else len(cells) / 3
            if (
                1 < len(labels) <= most
                and cells.count() >= 0.9 * len(cells)
                and (labels.str.len_chars() <= MAX_LABEL).all()
            ):
                return roles | {index: Role("target", None, Rank.GUESSED)}
    return roles


def _scaled_units(grid: Grid, roles: dict[int, Role]) -> dict[int, Role]:
    """Receivers and autopilots count ten-millionths of a degree, and millimetres beside them."""
    at = {role.name: index for index, role in roles.items() if not role.unit}
    if (
        not {"lat", "lon"} <= at.keys()
        or (lat := numbers_in(grid, at["lat"])) is None
        or not (lat.abs() > 1e5).any()
    ):
        return {}
    if (lon := numbers_in(grid, at["lon"])) is None or (pl.concat([lat, lon]) % 1 != 0).any():
        return {}
    # Smaller numbers might be millionths, and Garmin's names go with semicircles.
    semicircles = grid.headers[at["lat"]].lower().endswith("position_lat")
    if not semicircles and not (lat.abs() > 9e7).any() and not (lon.abs() > 3.6e8).any():
        return {}
    units = dict.fromkeys([at["lat"], at["lon"]], "semicircles" if semicircles else "e7")
    if "height" in at and (heights := numbers_in(grid, at["height"])) is not None and not semicircles:
        units[at["height"]] = "mm" if (heights % 1 == 0).all() and (heights.abs() > 9000).any() else "m"
    return {index: Role(roles[index].name, unit, Rank.GUESSED) for index, unit in units.items()}


def _fits(grid: Grid, index: int, role: Role, names: set[str]) -> bool:
    """Whether a column whose header often means something else is what it says."""
    if role.rank == Rank.MAPPED:
        return True
    if role.name == "azimuth":
        # An accelerometer's third axis.
        keys = [split_header(header)[0][:1] for header in grid.headers]
        return not (keys[index] == ["az"] and ["ax"] in keys and ["ay"] in keys)
    if key_of(grid.headers[index]) in ("sde", "sdn", "sdu"):
        return (values := numbers_in(grid, index)) is not None and bool((values > 0).all())
    if role.name == "down":
        return {"east", "north"} <= names and not names & {"up", "height"} and holds_sizes(grid, index)
    if role.name in ACCURACIES:
        vertical = {"sigma_up", "cov_uu"}
        stated = (
            {"sigma", *vertical}
            if role.name == "accuracy_up"
            else {*POSITION_ERRORS, "semi_major"} - vertical
        )
        if not names & {"lat", "east", *PAIRS} or names & stated or not holds_sizes(grid, index):
            return False
        # A bare accuracy may be a score.
        values = numbers_in(grid, index)
        return bool(
            role.unit
            or role.rank > Rank.NAMED
            or (values is not None and not values.is_between(0.3, 1).all())
        )
    if role.name in TIME_PARTS and role.name != "utc_offset":
        return numbers_in(grid, index) is not None
    return True


def borne_out(grid: Grid, roles: dict[int, Role]) -> dict[int, Role]:
    names = {role.name for role in roles.values()}
    kept = {index: role for index, role in roles.items() if _fits(grid, index, role, names)}
    # A reading of these is always told, since makers differ on what they mean.
    told = {
        index: replace(role, rank=Rank.GUESSED)
        for index, role in kept.items()
        if role.name in (*ACCURACIES, "position_age") and role.rank > Rank.MAPPED
    }
    return kept | told | _scaled_units(grid, kept)

"""Columns whose meaning depends on those beside them: zenith angles, RA and Dec, a declination, a zone."""

import re
from dataclasses import replace

import polars as pl

from estimation.core.geometry.projections import code_of
from estimation.files.columns import ACCURACIES, PAIRS, PLACE, POSITION_ERRORS
from estimation.files.coordinates.names import north_named
from estimation.files.coordinates.zones import LETTER_HEADER, ZONE, ZONE_HEADER
from estimation.files.grid import Grid, Reading
from estimation.files.headers import Rank, Role, header_words
from estimation.files.messages import InputError
from estimation.files.numbers import present
from estimation.files.units import UNITS

Roles = dict[int, Role]

# A total station's short headers, which are taken only where both circles are there.
_STATION = {
    "azimuth": r"(hz|ha|har|hcr|(h|hz|hor|horiz|horizontal)_(angle|ang|circle|direction))",
    "zenith": r"(v|va|vz|za|zd|vcr|(v|z|ver|vert|vertical)_(angle|ang|circle))",
    "range": r"(sd|s_?dist|(slope|slant)_(distance|dist))",
}
_SYSTEM_HEADER = re.compile(r"crs|srid|srs|projection|(epsg|crs)_(code|id|number)|coordinate_system")
_SKY = ("ra", "dec", "sigma_ra", "sigma_dec", "equinox")
_SAMPLE, _FEW = 1000, 0.05


def _where(roles: Roles) -> dict[str, int]:
    """The surest column of each role."""
    return {role.name: index for index, role in sorted(roles.items(), key=lambda each: -each[1].rank)}


def _without(roles: Roles, *names: str) -> Roles:
    return {at: role for at, role in roles.items() if role.name not in names or role.rank == Rank.MAPPED}


def _free(roles: Roles, grid: Grid, reading: Reading) -> dict[int, str]:
    return {
        index: "_".join(header_words(header))
        for index, header in enumerate(grid.headers)
        if index not in roles and header not in reading.mapping.columns
    }


def _adds_rows(grid: Grid, own: int, others: list[int], share: float = 0.0) -> bool:
    """Whether a column has a value in over this `share` of the rows where one of the `others` has none."""
    lacking = pl.select(pl.any_horizontal(present(grid.column(each)).is_null() for each in others))
    return (lacking.to_series() & present(grid.column(own)).is_not_null()).sum() > share * grid.cells.height


def in_context(roles: Roles, grid: Grid, reading: Reading) -> Roles:
    """Settle these claims before the others are."""
    roles = _with_system(_with_short_axes(roles, grid, reading), grid, reading)
    if "zenith" not in reading.known:
        return roles
    if reading.mapping.position_of == "sensor":
        roles = {
            at: replace(role, rank=min(role.rank, Rank.LIKELY)) if role.name in PAIRS else role
            for at, role in roles.items()
        }
        # An observer's accuracy is no error of what is observed.
        roles = _without(roles, *POSITION_ERRORS, *ACCURACIES)
    roles = _with_zenith(_with_total_station(roles, grid, reading), grid)
    roles = _with_observers_height(roles, grid, reading)
    return _with_norths(_with_sky(roles, grid, reading), grid, reading)


def _with_short_axes(roles: Roles, grid: Grid, reading: Reading) -> Roles:
    """Earth-centred x, y and z that say so, or a surveyor's E, N and H in a named system."""
    at = _where(roles)
    if at.keys() & {"east", "lat", *PAIRS}:
        return roles
    free, units = _free(roles, grid, reading), "|".join(UNITS["length"])
    choices = [
        {
            name: f"(ecef_?{axis}|{axis}_?ecef)"
            for name, axis in zip(("east", "north", "up"), "xyz", strict=True)
        }
    ]
    if reading.mapping.crs or "epsg" in at:
        choices.append(
            {"east": "e", "north": "n"} | ({} if at.keys() & {"up", "height"} else {"height": "h"})
        )
    for patterns in choices if not at.keys() & {"range", "azimuth"} else ():
        found = {
            index: Role(name, named["unit"], Rank.GUESSED)
            for name, pattern in patterns.items()
            for index, header in free.items()
            if (named := re.fullmatch(rf"{pattern}(_(?P<unit>{units}))?", header))
        }
        if {"east", "north"} <= _where(found).keys():
            return roles | found
    return roles


def _with_observers_height(roles: Roles, grid: Grid, reading: Reading) -> Roles:
    """Elevation or altitude may be the observer's height or an angle. It goes with its neighbour."""
    at = _where(roles)
    ends = [at[name] for name in ("east", "north", "lat", "lon", *PAIRS) if name in at]
    third = [index for index, role in roles.items() if role.name in ("elevation", "height", "up", "zenith")]
    if not ends or "azimuth" not in at or len(third) != 1 or reading.mapping.position_of != "sensor":
        return roles
    index, role = third[0], roles[third[0]]
    if role.unit or role.rank == Rank.MAPPED:
        return roles
    high = bool((grid.text(index).head(_SAMPLE).cast(pl.Float64, strict=False) > 90).any())
    if role.name == "elevation" and (high or max(ends) + 1 == index < at["azimuth"]):
        return roles | {index: Role("height", None, Rank.GUESSED)}
    if (
        role.name == "height"
        and not high
        and index == at["azimuth"] + 1
        and "alt" in grid.headers[index].lower()
    ):
        return roles | {index: Role("elevation", None, Rank.GUESSED)}
    return roles


def _with_system(roles: Roles, grid: Grid, reading: Reading) -> Roles:
    """CRS may also be a course, and a zone anything, so their cells must look the part."""
    at = _where(roles)
    if "epsg" in at or "epsg" not in reading.known or reading.mapping.crs:
        return roles
    gridded = any(f"{prefix}east" in at and f"{prefix}lat" not in at for prefix in ("", "sensor_"))
    for index, header in _free(roles, grid, reading).items() if gridded else ():
        coded, zoned = _SYSTEM_HEADER.fullmatch(header), ZONE_HEADER.fullmatch(header)
        if not coded and not zoned:
            continue
        cells = present(grid.text(index)).drop_nulls().head(_SAMPLE).unique()
        # A bare number is a zone only under a header that says UTM, or beside a band or hemisphere.
        sure = "utm" in header or any(map(LETTER_HEADER.fullmatch, grid.headers))
        zones = [ZONE.fullmatch(cell) for cell in cells]
        if len(cells) and (
            all(each and (sure or each["letter"]) for each in zones) or (coded and all(map(code_of, cells)))
        ):
            return roles | {index: Role("epsg", None, Rank.LIKELY)}
    return roles


def _with_total_station(roles: Roles, grid: Grid, reading: Reading) -> Roles:
    at, found = _where(roles), {}
    for name, pattern in _STATION.items():
        units = "|".join(UNITS[reading.known[name].dimension])
        for index, header in _free(roles, grid, reading).items() if name not in at else ():
            if named := re.fullmatch(rf"{pattern}(_(?P<unit>{units}))?", header):
                plain = "_" in named[1] or named[1] == "za" or bool(named["unit"] and name != "range")
                found[name] = index, named["unit"], plain
                break
    # Alone, V may as well be a speed or a magnitude, and Hz a frequency.
    if len(found) == 1 and "zenith" not in at and not any(plain for *_, plain in found.values()):
        return roles
    if "elevation" in at and "azimuth" not in found:
        found.pop("zenith", None)
    have = at.keys() | found.keys()
    if not have & {"azimuth", "range"} or not have & {"zenith", "elevation"}:
        return roles
    roles = roles | {index: Role(name, unit, Rank.GUESSED) for name, (index, unit, _) in found.items()}
    if "zenith" in found and _from_the_horizon(grid, *found["zenith"][:2]):
        roles[found["zenith"][0]] = Role("elevation", found["zenith"][1], Rank.GUESSED)
    return roles


def _from_the_horizon(grid: Grid, index: int, unit: str | None) -> bool:
    """A "vertical angle" may count from the zenith or the horizon, and most sights are nearer level."""
    if re.match(r"(?i)\W*(z|vz)", grid.headers[index]):
        return False
    leading = grid.text(index).head(_SAMPLE).str.replace(",", ".").str.extract(r"^(-?\d+(?:\.\d+)?)")
    degrees = leading.cast(pl.Float64) * UNITS["angle"].get(unit or "", 1.0)
    return bool((degrees < 0).any() or (degrees < 45).sum() > degrees.count() / 2)


def _with_zenith(roles: Roles, grid: Grid) -> Roles:
    at = _where(roles)
    if "zenith" not in at:
        return roles
    if not at.keys() & {"azimuth", "relative_azimuth", "range", "sensor_east", "sensor_lat"} and (
        at.keys() & {"east", "lat", *PAIRS}
    ):
        return _without(roles, "zenith")
    if "elevation" not in at:
        return roles
    elevation = roles[at["elevation"]]
    if at.keys() & {"east", "lat"} and elevation.rank > Rank.MAPPED and not elevation.unit:
        # A surveyor lists easting, northing and elevation.
        return roles | {at["elevation"]: Role("height", None, Rank.GUESSED)}
    return roles if _adds_rows(grid, at["zenith"], [at["elevation"]]) else _without(roles, "zenith")


def _with_sky(roles: Roles, grid: Grid, reading: Reading) -> Roles:
    at = _where(roles)
    if "ra" in at and "dec" not in at and "declination" in at:
        roles = roles | {at["declination"]: replace(roles[at["declination"]], name="dec")}
    elif "dec" in at and "ra" not in at and "azimuth" in at and roles[at["dec"]].rank > Rank.MAPPED:
        # A declination hardly changes over one study's area and years.
        values = grid.text(at["dec"]).head(_SAMPLE).cast(pl.Float64, strict=False).drop_nulls()
        if len(values) and ((values - values.median()).abs() < 1).all():
            roles = roles | {at["dec"]: replace(roles[at["dec"]], name="declination", rank=Rank.GUESSED)}
    at = _where(roles)
    if not {"ra", "dec"} <= at.keys():
        return _without(roles, *_SKY)
    if reading.mapping.position_of != "sensor" and not at.keys() & {"sensor_lat", "sensor_east"}:
        for place in ("lat", "east", *PAIRS):
            if place in at and not reading.mapping.equinox and not _adds_rows(grid, at["ra"], [at[place]]):
                return _without(roles, *_SKY)
    raised = next((at[name] for name in ("elevation", "zenith") if name in at), None)
    # To an astronomer, an altitude is an angle.
    if "azimuth" in at and raised is None and (index := at.get("height")) is not None:
        unmapped = roles[index].rank > Rank.MAPPED and "range" not in at
        if unmapped and header_words(grid.headers[index]) in (["alt"], ["altitude"], ["ele"]):
            roles, raised = roles | {index: Role("elevation", None, Rank.GUESSED)}, index
    # A few lost rows are not worth a question.
    share = 0.0 if reading.mapping.equinox else _FEW
    if (
        "azimuth" in at
        and raised is not None
        and not _adds_rows(grid, at["ra"], [at["azimuth"], raised], share)
    ):
        return _without(roles, *_SKY)
    return (
        roles
        if "equinox" in at
        else _by_its_words(roles, grid, reading, "equinox", r"j2000(\.0)?|icr[sf]|of[ _-]date")
    )


def _by_its_words(
    roles: Roles, grid: Grid, reading: Reading, name: str, words: str, header: str = ""
) -> Roles:
    """Give the role to a column of nothing but these `words`, whatever else its header might mean."""
    for index, own in enumerate(grid.headers):
        cells = grid.column(index)
        if (
            cells.dtype == pl.String
            and own not in reading.mapping.columns
            and re.search(f"(?i){header}", own)
        ):
            sample = cells.head(_SAMPLE).drop_nulls()
            free = index not in roles or roles[index].name in ("time", "north")
            if free and len(sample) and sample.str.contains(f"(?i)^({words})$").all():
                return roles | {index: Role(name, None, Rank.LIKELY)}
    return roles


def _with_norths(roles: Roles, grid: Grid, reading: Reading) -> Roles:
    for name in ("azimuth", "sensor_heading"):
        norths = {
            index: north_named(header_words(grid.headers[index]))
            for index, role in roles.items()
            if role.name == name and role.rank > Rank.MAPPED
        }
        if {None, "true"} & set(norths.values()):
            roles = {index: role for index, role in roles.items() if norths.get(index) in (None, "true")}
    for name in ("azimuth_reference", "heading_reference"):
        if (index := _where(roles).get(name)) is not None and not (
            grid.text(index).head(_SAMPLE).str.contains(r"(?i)^(t|m|g|true|mag|grid)(\b|n)").any()
        ):
            roles = _without(roles, name)
    at = _where(roles).keys()
    # A position logger's bearing is its course, which is true already and is not used.
    logger = (
        at & {"lat", "east", *PAIRS}
        and not at & {"range", "sensor_lat", "sensor_east"}
        and reading.mapping.position_of != "sensor"
    )
    if logger or not at & {"azimuth", "sensor_heading"}:
        return _without(roles, "declination")
    if "azimuth" not in at or "azimuth_reference" in at:
        return roles
    words = r"[tmg]|mag|(true|magnetic|grid)( north)?"
    return _by_its_words(
        roles, grid, reading, "azimuth_reference", words, "north|ref|(bearing|azimuth).*type"
    )


def of_the_sensor(roles: Roles, reading: Reading) -> Roles:
    """With `position_of` sensor, the position's columns are the observer's."""
    if reading.mapping.position_of != "sensor" or "sensor_east" not in reading.known:
        return roles
    names = _where(roles).keys()
    if names & {"east", "lat", *PAIRS} and names & {"sensor_east", "sensor_lat"}:
        raise InputError(
            "the file has the sensor's position already, beside another; map one of them to nothing",
            field="position_of",
        )
    return {
        index: replace(role, name=f"sensor_{role.name}") if role.name in PLACE else role
        for index, role in roles.items()
    }

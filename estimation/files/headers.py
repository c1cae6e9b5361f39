"""How a file's header names a column and its unit."""

import re
import unicodedata
from dataclasses import dataclass, replace
from enum import IntEnum

from estimation.files.columns import Column
from estimation.files.coordinates.names import OPTIONAL, direction_named
from estimation.files.mapping import Mapping
from estimation.files.messages import InputError, listing, quoted
from estimation.files.units import UNITS, units_of, usual_units
from estimation.files.vocabulary import (
    DATUMS,
    FRAMES,
    GUESSED,
    LIKELY,
    OF_A_SENSOR,
    OF_COUNTERS,
    SIGMAS,
    SYNONYMS,
    UNASSUMING,
    WORDS,
)


class Rank(IntEnum):
    """How sure a role is. Of two columns that claim one role, the surer has it."""

    MAPPED, NAMED, SYNONYM, LIKELY, GUESSED = range(5)


_PLACED = {"lat", "east", "lat_lon", "lon_lat", "elevation"}
_ZONE = re.compile(r"local( time)?|(utc|gmt) [\d ]+|[a-z]{2,3}t")
_PATTERN = re.compile(r"^(?=.*(yy|hh))[ymdhstfz :./-]+$", re.IGNORECASE)


@dataclass(frozen=True)
class Role:
    """What a file's column holds. `unit` is None where nothing names one."""

    name: str
    unit: str | None
    rank: Rank

    @property
    def as_mapped(self) -> str:
        """As a mapping would name it, such as range_km."""
        return f"{self.name}_{self.unit}" if self.unit else self.name


def words_of(text: str) -> list[str]:
    spaced = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})",
        " ",
        unicodedata.normalize("NFKC", text.replace("º", "°")),
    )
    plain = re.sub(r"°(?=2)", " deg", spaced.replace("^", "")).replace("°", " deg ").replace("μ", "u").lower()
    return re.findall(r"[^\W_]+", plain)


def _canonical(words: list[str], known: dict[str, Column]) -> tuple[str, Rank]:
    written, translated = "_".join(words), "_".join(WORDS.get(word, word) for word in words)
    if written in known:
        return written, Rank.NAMED
    guessed = GUESSED if "time" in known else GUESSED | OF_A_SENSOR
    for table, rank in (
        ({}, Rank.SYNONYM),
        (SYNONYMS, Rank.SYNONYM),
        (LIKELY, Rank.LIKELY),
        (guessed, Rank.GUESSED),
    ):
        if (name := table.get(written) or table.get(translated) or translated * (not table)) in known:
            return name, rank
    if len(words) == 2 and (marks := SIGMAS & set(words)) and len(marks) == 1:
        name, rank = (
            _canonical(["sigma", *(word for word in words if word not in marks)], known)
            if words[0] != "sigma"
            else ("", Rank.GUESSED)
        )
        return name, max(rank, Rank.LIKELY)
    return "", Rank.GUESSED


def split_header(header: str) -> tuple[list[str], list[str]]:
    """The words outside any brackets, and those inside. A pattern such as dd/mm/yyyy is no unit."""
    outside, *inside = re.split(r"[(\[]", header)
    inside = [re.sub(r"[)\]]", "", part).strip() for part in inside]
    return words_of(outside), words_of(
        " ".join(
            part for part in inside if part.lower() in ("hhmmss", "hhmm", "ddmm") or not _PATTERN.match(part)
        )
    )


def key_of(header: str) -> str:
    """A header's words, without its unit in brackets: "AltMSL (ft)" is alt_msl."""
    words, bracketed = split_header(header[:200])
    return "_".join(words or bracketed)


def unit_named(text: str, dimension: str) -> str:
    return _unit(words_of(text), dimension)


def header_words(header: str) -> list[str]:
    return [word for part in split_header(header[:200]) for word in part]


def _unit(words: list[str], dimension: str) -> str:
    """A unit that is given twice, as in a header and in the row below it, counts once."""
    kept, units = [word for word in words if word not in FRAMES.get(dimension, set())], UNITS[dimension]
    if dimension == "angle":
        kept = [
            word for index, word in enumerate(kept) if not (index and word in ("n", "e", "north", "east"))
        ]
    if len(kept) == 2 and units.get(kept[0], 0) == units.get(kept[1]):
        kept = kept[:1]
    return "_".join(kept)


def has_a_remark(header: str) -> bool:
    """Whether words follow the unit, as in "Y (m) for graph"."""
    return re.search(r"\w\s*[(\[][^()\[\]]*[)\]][\W_]*[^\W\d_]{2}[^()\[\]]*$", header[:200]) is not None


def role_of(header: str, known: dict[str, Column]) -> Role | None:
    """The role that a header names, or None. A known column in an unknown unit is refused, not guessed."""
    words, bracketed = split_header(header[:200])
    if words in (["fl"], ["flight", "level"]) and "height" in known:
        return Role("height", "fl", Rank.LIKELY)
    if words == ["gpst"] and "time" in known:
        return Role("time", "gpst", Rank.LIKELY)
    if (direction := direction_named(words + bracketed)) and direction[0] in known:
        return Role(*direction, Rank.LIKELY)
    for length in range(min(len(words), 6), 0, -1):
        name, rank = _canonical(words[:length], known)
        if name not in known or name in OPTIONAL:
            continue
        dimension = known[name].dimension
        if name.endswith(("lat", "lon")):
            # These name the positive way, or say that each cell has its letter.
            plain = (["n"], ["n", "s"]) if name.endswith("lat") else (["e"], ["e", "w"])
            words = words[:length] if words[length:] in plain[1:] else words
            bracketed = [] if bracketed in plain else bracketed
            other = "south" if name.endswith("lat") else "west"
            bracketed = (
                [other]
                if bracketed[-1:] in ([other[0]], [other]) and bracketed[:-1] in ([], ["deg"])
                else bracketed
            )
        if name in ("height", "elevation") and DATUMS & set(bracketed):
            name, rank, dimension = "height", max(rank, Rank.LIKELY), "length"
            bracketed = [word for word in bracketed if word not in DATUMS]
        suffix = _unit(words[length:], "time" if name == "date" else dimension)
        if suffix and not any(suffix in units_of(name, each) for each in UNITS):
            return None
        unit = _unit(words[length:] + bracketed, dimension)
        if name == "elevation" and (height := _unit(words[length:] + bracketed, "length")) in UNITS["length"]:
            name, dimension, unit = "height", "length", height
        units = units_of(name, dimension)
        if unit and units and unit not in units and (name in UNASSUMING or has_a_remark(header)):
            return None
        if unit and units and unit not in units and name != "power":
            if rank >= Rank.LIKELY:
                return None
            if name == "time" and _ZONE.fullmatch(" ".join(bracketed)):
                raise InputError(
                    f"column {quoted(header)}: a header cannot set the zone; map it to time, and give the "
                    "time zone"
                )
            raise InputError(
                f"column {quoted(header)}: {quoted(unit)} is not a unit of {name}; use "
                f"{', '.join(usual_units(name, dimension)[:12])}"
            )
        if name == "time" and unit in OF_COUNTERS:
            rank = max(rank, Rank.LIKELY)
        return Role(name, unit if unit in units else None, rank)
    return None


def leading_name(header: str, known: dict[str, Column]) -> str:
    """The column that a header's first word would name by itself. A single letter says too little."""
    words = split_header(header[:200])[0][:1]
    name, rank = _canonical(words, known) if words and len(words[0]) > 1 else ("", Rank.GUESSED)
    return name if rank < Rank.GUESSED else ""


def names_a_column(cell: str, known: dict[str, Column]) -> bool:
    try:
        role = role_of(cell, known)
    except InputError:
        return True
    return role is not None and role.rank < Rank.GUESSED and role.name not in UNASSUMING


def mapped_role(header: str, given: str, known: dict[str, Column]) -> Role:
    """With no unit of its own, a mapping keeps the one that the header names."""
    try:
        role = role_of(given, known)
    except InputError as error:
        raise InputError(f"for {quoted(header)}, {error}", field="mapping") from None
    if role is None:
        raise InputError(
            f"for {quoted(header)}, {quoted(given)} is no column; choose from {listing(known, 12)}",
            field="mapping",
        )
    dimension, (words, bracketed) = known[role.name].dimension, split_header(header[:200])
    written = (_unit(each, dimension) for each in (bracketed, words[1:][-2:], words[1:][-1:]))
    return Role(
        role.name,
        role.unit or next((each for each in written if each in units_of(role.name, dimension)), None),
        Rank.MAPPED,
    )


def claims(headers: list[str], known: dict[str, Column], mapping: Mapping) -> dict[int, Role]:
    """The role that each column would have by itself."""
    found, refusals = {}, []
    for index, header in enumerate(headers):
        if header in mapping.columns:
            if given := mapping.columns[header]:
                found[index] = mapped_role(header, given, known)
            continue
        try:
            if role := role_of(header, known):
                found[index] = role
        except InputError as error:
            refusals.append((role_of(re.split(r"[(\[]", header)[0], known), error))
    # A header that cannot be understood does no harm if another column has its role.
    for bare, refusal in refusals:
        if bare is None or bare.name not in {role.name for role in found.values()}:
            raise refusal
    return found


def assign_roles(found: dict[int, Role], headers: list[str]) -> dict[int, Role]:
    """Settle the `found` claims among themselves."""
    names = {role.name for role in found.values()}

    def in_context(role: Role, header: str) -> Role | None:
        if role.rank == Rank.MAPPED:
            return role
        if (
            role.name == "elevation"
            and role.unit is None
            and not names & {"azimuth", "relative_azimuth", "range", "zenith"}
        ):
            return replace(role, name="height", rank=Rank.LIKELY)
        if role.name == "height" and role.unit is None and "azimuth" in names and not names & _PLACED:
            # Beside an azimuth, ele is the angle; and so, to an astronomer, is an altitude.
            if words_of(header) == ["ele"]:
                return replace(role, name="elevation", rank=Rank.GUESSED)
            if words_of(header) in (["alt"], ["altitude"]) and "range" not in names:
                return replace(role, rank=Rank.GUESSED)
        if role.name == "date" and not names & {"time", "hour"}:
            return replace(role, name="time")
        if role.name == "lat_lon" and role.rank == Rank.GUESSED and names & {"east", "range", "azimuth"}:
            return None
        # Without an ellipse, this is the orientation of something else.
        unneeded = (role.name == "orientation" and "semi_major" not in names) or (
            role.name in ("lat_lon", "lon_lat") and {"lat", "lon"} <= names
        )
        return None if unneeded else role

    roles = {index: settled for index, role in found.items() if (settled := in_context(role, headers[index]))}
    first: dict[str, int] = {}
    for index, role in sorted(roles.items(), key=lambda item: item[1].rank):
        holder = first.setdefault(role.name, index)
        if holder != index and roles[holder].rank == role.rank < Rank.LIKELY and role.name not in UNASSUMING:
            pair = f"{quoted(headers[holder])} and {quoted(headers[index])}"
            raise InputError(
                f"columns {pair} both mean {role.name}; remove or rename one, or map it to nothing"
            )
    return {index: roles[index] for index in sorted(first.values())}

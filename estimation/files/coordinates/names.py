"""Headers that name an angle with its north or its equinox, and the other columns of a frame."""

import re

from estimation.files.units import units_of

NORTHS = {
    **dict.fromkeys(["true", "t"], "true"),
    **dict.fromkeys(["magnetic", "mag", "magn", "m", "compass"], "magnetic"),
    **dict.fromkeys(["grid", "g"], "grid"),
}
EQUINOXES = {
    **dict.fromkeys(["j2000", "2000", "j2k", "icrs", "icrf", "fk5", "astrometric"], "J2000"),
    **dict.fromkeys(["date", "ofdate", "apparent", "app", "jnow", "now", "tod"], "date"),
}
_SKY = {
    **dict.fromkeys(["ra", "r_a", "right_ascension", "rightascension"], "ra"),
    **dict.fromkeys(["dec", "de", "decl", "declination"], "dec"),
}
_ZENITH = ("zenith", "zenith_angle", "zenith_distance", "zenith_dist", "zen", "zen_angle", "zenit")
_OF_AN_ERROR = ("sigma", "std", "stdev", "stddev", "sd", "err", "error", "rms")


def _errors(names: tuple[str, ...], role: str) -> dict[str, str]:
    return {
        f"{a}_{b}": role for name in names for word in _OF_AN_ERROR for a, b in ((word, name), (name, word))
    }


_PLAIN = {
    **dict.fromkeys(_ZENITH, "zenith"),
    **_errors(_ZENITH, "sigma_elevation"),
    **_errors(("ra",), "sigma_ra"),
    **_errors(("dec",), "sigma_dec"),
    **dict.fromkeys(["declination", "magvar", "magdec", "magdecl"], "declination"),
    **{
        f"{one}_{other}": "declination"
        for one in ("mag", "magnetic")
        for other in ("declination", "decl", "dec", "variation", "var")
    },
}
_FROM_NORTH = {
    **dict.fromkeys(["azimuth", "bearing", "az", "azi", "azim", "brg"], "azimuth"),
    "sensor_heading": "sensor_heading",
}
# A column of these names in any other unit is something else, such as a radio altitude.
OPTIONAL = {"ra", "dec", "zenith", "declination", "sigma_ra", "sigma_dec"}


def _apart(words: list[str]) -> list[str]:
    """Catalogues write RAJ2000, RAdeg, J2000.0 and h:m:s."""
    text = re.sub(r"\b(ra|dec?)(j?2000|deg|icrs)\b", r"\1 \2", " ".join(words))
    text = re.sub(r"\b(?:(h)h?|(d)d?) mm? ss?( s+)?\b", r"\1\2ms", text)
    return re.sub(r"(?<=2000) 0\b", "", text).split()


def direction_named(words: list[str]) -> tuple[str, str | None] | None:
    """The column and unit that a header's words name, if it is one of these."""
    words = _apart(words)
    choices = [
        (_PLAIN, words),
        (_SKY, [word for word in words if word not in {*EQUINOXES, "of", "epoch", "equinox"}]),
    ]
    if north_named(words):
        choices.append((_FROM_NORTH, [word for word in words if word not in {*NORTHS, "north", "from"}]))
    for names, kept in choices:
        for length in range(min(len(kept), 3), 0, -1):
            name, unit = names.get("_".join(kept[:length])), "_".join(dict.fromkeys(kept[length:]))
            if name == "declination":
                unit = re.sub(r"(^|_)(e|east|w|west|e_w)$", "", unit)
            if name and (not unit or unit in units_of(name, "angle")):
                return name, unit or None
    return None


def north_named(words: list[str]) -> str | None:
    found = {NORTHS[word] for word in words if word in NORTHS}
    return found.pop() if len(found) == 1 else None


def equinox_named(words: list[str]) -> str | None:
    found = {EQUINOXES[word] for word in _apart(words) if word in EQUINOXES}
    return found.pop() if len(found) == 1 else None

"""RTKLIB's solutions, in each of its forms of time and position."""

import math
import re

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray, transposed
from estimation.core.whitening import positive_definite
from estimation.files.formats.collecting import NO_FIX, Faults, Rows, lines_of, midnight, number, time_of_day
from estimation.files.formats.native import Format
from estimation.files.grid import Grid, Reading
from estimation.files.mapping import GPS_TIME
from estimation.files.messages import InputError, Notice
from estimation.files.times.scales import GPS_EPOCH, WEEK

_HEADER = r"%\s*(GPST|UTC|JST)[\s,;]+(latitude\(deg\)|latitude\(d'\"\)|x-ecef\(m\)|e-baseline\(m\))"
_FIRST_HEADER = re.compile("(?m)^" + _HEADER)
# With no header, only degrees have nine decimals.
_BARE_ROW = re.compile(
    rb"\s*(\d{4}/\d\d/\d\d [\d:.]+|\d{4} +[\d.]+)( +-?\d+\.\d{9}){2} +-?\d+\.\d{4}"
    rb"( +\d+){2}( +-?\d+\.\d{4}){6}( +-?\d+\.\d+){2} *\n"
)
_USUAL_HEADER = (
    "GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m) age ratio"
)
_SEPARATOR = re.compile(r"[\s,;]+")
_JST_AHEAD = 9 * 3600
_FIXED, _NO_SOLUTION = 1, (0, 7)
_PLACES = ("first", "second", "third")
# The errors' names for each sort of position: those of three axes, then of the pairs 0-1, 1-2 and 2-0.
_ERRORS = {
    "l": ("sde", "sdn", "sdu", "sdne", "sdun", "sdeu"),
    "x": ("sdx", "sdy", "sdz", "sdxy", "sdyz", "sdzx"),
    "e": ("sde", "sdn", "sdu", "sden", "sdnu", "sdue"),
}
_PAIRS = {"cov_en": (0, 1), "cov_nu": (1, 2), "cov_eu": (2, 0)}


def recognises(content: bytes) -> bool:
    if _BARE_ROW.match(content[:400]):
        return True
    return content[:200].lstrip().startswith(b"%") and bool(
        _FIRST_HEADER.search(content[: 2**16].decode(errors="ignore"))
    )


def _time(day: str, clock: str) -> float:
    if "/" not in day:
        return GPS_EPOCH + WEEK * number(day, 0, 9999) + number(clock, 0, WEEK)
    return midnight(*map(int, day.split("/"))) + time_of_day(clock.replace(":", ""))


def _degrees(degrees: str, minutes: str, seconds: str) -> float:
    size = abs(number(degrees)) + number(minutes, 0, 60) / 60 + number(seconds, 0, 60) / 3600
    return math.copysign(size, float(degrees))


def _solution(text: str, names: list[str]) -> tuple[float, ...]:
    """`names` are those of the columns after the time."""
    day, clock, *cells = _SEPARATOR.split(text.rstrip(",;"))
    values: list[float | str] = [*cells]
    if "'" in names[0]:
        values[:6] = _degrees(*cells[:3]), _degrees(*cells[3:6])
    if len(values) != len(names):
        raise ValueError
    named = dict(zip(names, values, strict=True))
    limits = (90, 360, 1e8) if names[0][0] == "l" else (1e8,) * 3
    return (
        _time(day, clock),
        *(number(value, -limit, limit) for value, limit in zip(values[:3], limits, strict=True)),
        number(named.get("Q", 5), 0, 9),
        *(number(named.get(f"{name}(m)", 0), -1e6, 1e6) for name in _ERRORS[names[0][0]]),
    )


def _covariances(roots: FloatArray) -> FloatArray:
    """RTKLIB writes a covariance as the square root of its size, with its sign."""
    matrices = np.zeros((len(roots), 3, 3))
    matrices[:, [0, 1, 2], [0, 1, 2]] = roots[:, :3] ** 2
    for root, (row, column) in zip(roots[:, 3:].T, _PAIRS.values(), strict=True):
        matrices[:, row, column] = matrices[:, column, row] = root * np.abs(root)
    return matrices


def _columns(rows: pl.DataFrame, sort: str) -> dict[str, tuple[str, FloatArray]]:
    """For each header, as near as may be to RTKLIB's own, the column that it is and its values."""
    places, matrices = rows.select(_PLACES).to_numpy(), _covariances(rows.select(_ERRORS["x"]).to_numpy())
    names = {"latitude(deg)": "lat_deg", "longitude(deg)": "lon_deg", "height(m)": "height_m"}
    if sort == "e":
        names = {"e-baseline(m)": "east_m", "n-baseline(m)": "north_m", "u-baseline(m)": "up_m"}
    elif sort == "x":
        from estimation.core.geometry.geodesy import local_axes, to_geodetic

        geodetic = to_geodetic(places)
        axes = local_axes(np.nan_to_num(geodetic))
        matrices = axes @ matrices @ transposed(axes)
        places = np.column_stack([np.degrees(geodetic[:, :2]), geodetic[:, 2]])
    found = {header: (name, places[:, axis]) for axis, (header, name) in enumerate(names.items())}
    variances = np.diagonal(matrices, axis1=1, axis2=2)
    for axis, name in enumerate(("east", "north", "up")):
        sigmas = np.sqrt(np.where(variances[:, axis] > 1e-12, variances[:, axis], np.nan))
        found[f"sd{name[0]}(m)"] = f"sigma_{name}_m", sigmas
    # Rounding to a tenth of a millimetre can leave a matrix that is no covariance.
    sound = (variances > 1e-12).all(axis=1) & positive_definite(matrices - 1e-6 * np.eye(3) * matrices)
    for name, (row, column) in _PAIRS.items():
        if (cross := np.where(sound, matrices[:, row, column], 0.0)).any():
            found[name] = name, cross
    return found


def _check_legend(text: str, line: int, faults: Faults) -> None:
    if "height=Tokyo" in text:
        raise InputError(f"line {line}: the positions are on the Tokyo datum; have RTKLIB write WGS84")
    if "/geodetic" in text and all(each.code != "height_datum" for each in faults.warnings):
        message = (
            "The heights are above the geoid, but were read as above the ellipsoid, up to 100 m from it."
        )
        faults.warnings.append(Notice("height_datum", message))


def read(content: bytes, reading: Reading) -> Grid:
    rows = Rows(time=float, **dict.fromkeys([*_PLACES, "quality", *_ERRORS["x"]], float))
    faults, header = Faults(), list[str]()
    if bare := _BARE_ROW.match(content[:400]):
        header = _USUAL_HEADER.split()
    if bare and not reading.mapping.time_zone:
        message = (
            "With no header to say, the times were taken as GPS time. If they are not, give a time_zone."
        )
        faults.warnings.append(Notice("no_zone", message))
    for line, text in lines_of(content, reading, rows):
        if re.match(_HEADER, text):
            found = _SEPARATOR.split(text.strip("%,;").strip())
            if header and found != header:
                raise InputError(f"line {line} starts a solution in another form; give the files separately")
            header = found
        elif text[0] == "%":
            _check_legend(text, line, faults)
        else:
            try:
                rows.add(line, *_solution(text, header[1:]))
            except (ValueError, TypeError, IndexError):
                faults.damage(line)
    solutions = rows.frame()
    if solutions.is_empty():
        return faults.grid(solutions, "the RTKLIB file holds no solution")
    scale, quality = header[0], solutions["quality"]
    times = solutions["time"].to_numpy() - (_JST_AHEAD if scale == "JST" else 0)
    columns = {scale: ("time_s", times), **_columns(solutions, header[1][0])}
    cells = solutions.select(
        "line",
        *(pl.Series(name, values) for name, (_, values) in columns.items()),
        reason=pl.when(pl.col("quality").is_in([float(each) for each in _NO_SOLUTION])).then(pl.lit(NO_FIX)),
    )
    sort = "rtk" if (quality == _FIXED).sum() >= 0.95 * len(quality) else "gnss"
    grid = faults.grid(cells, "the RTKLIB file holds no solution", sensors=[{"type": sort}])
    grid.implied["columns"] = {name: columns[name][0] for name in grid.headers}
    if scale == "GPST":
        grid.implied["time_zone"] = GPS_TIME
    return grid


FORMAT = Format("RTKLIB solution", recognises, read)

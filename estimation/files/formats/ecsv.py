"""Astropy's ECSV, whose header gives each column's unit."""

import contextlib
import re
from dataclasses import replace
from typing import Any

import polars as pl

from estimation.files.formats import delimited, fireball
from estimation.files.formats.native import Format
from estimation.files.grid import Grid, Reading
from estimation.files.headers import mapped_role, role_of
from estimation.files.limits import announce
from estimation.files.messages import InputError, quoted
from estimation.files.units import UNITS

_START = re.compile(rb'\s*"?#\s*%ECSV')
_COMMENTS = re.compile(rb'(?:[ \t]*(?:"?#[^\n]*)?\n)*+')
_MEANING = re.compile(rb"(?m)^#.{0,500}\b(?:unit|obs_l\w+|camera_id):.*")
_LONGEST_HEADER = 2**18
# The reader of text looks for its header in the first 200 lines.
_LINES_KEPT = 190
_SPELLINGS = {"d": "days", "hr": "h"}


def _pairs(value: Any) -> dict[str, Any]:
    """YAML writes an ordered mapping as a list."""
    parts = value if isinstance(value, list) else [value]
    return {key: each for part in parts if isinstance(part, dict) for key, each in part.items()}


def _text(value: Any) -> str:
    return (
        value.strip() if isinstance(value, str) and value.isprintable() and value not in ("null", "~") else ""
    )


def _line_by_line(lines: list[str]) -> dict[str, Any]:
    """Cameras' programs write their headers with no YAML library, and often not as valid YAML."""
    columns, meta = list[dict[str, str]](), dict[str, str]()
    for line in lines:
        for key, written in re.findall(r"(\w{1,40}):([^,;\t}]*)", line[:1000]):
            value = re.sub("['\"]", "", written).strip()
            if key == "name":
                columns.append({key: value})
            elif key == "unit" and columns:
                columns[-1][key] = value
            else:
                meta.setdefault(key, value)
    return {"datatype": columns, "meta": meta}


def _header(comments: bytes) -> dict[str, Any]:
    import yaml

    if len(comments) > _LONGEST_HEADER:
        raise InputError(f"the ECSV header is longer than the limit of {_LONGEST_HEADER // 2**10} KiB")
    announce(20 * len(comments))
    lines = [line.strip() for line in comments.decode().split("\n")]
    # A spreadsheet pads each line with separators.
    if not lines[0].endswith((",", ";", '"')):
        text = "\n".join("" if "%ECSV" in line else line[1:].removeprefix(" ") for line in lines)
        with contextlib.suppress(yaml.YAMLError, RecursionError, ValueError, OverflowError):
            # This loader builds nothing but text, lists and dicts.
            return _pairs(yaml.load(text, yaml.BaseLoader))
    return _line_by_line(lines)


def _units(header: dict[str, Any]) -> dict[str, str]:
    columns = header.get("datatype")
    described = [each for each in columns if isinstance(each, dict)] if isinstance(columns, list) else []
    units = {_text(each.get("name")): _text(each.get("unit")) for each in described}
    # A column of Astropy's times has its form and scale apart.
    for name, time in _pairs(_pairs(header.get("meta")).get("__serialized_columns__")).items():
        if (form := _text(_pairs(time).get("format"))) in ("jd", "mjd"):
            units[name] = form
        if (scale := _text(_pairs(time).get("scale"))) not in ("", "utc", "ut1") or form in ("gps", "cxcsec"):
            raise InputError(
                f"column {quoted(name)} is in {quoted(scale or form)} time; write it in UTC, as with "
                "Astropy's "
                "Time.utc.isot"
            )
    return {name: _SPELLINGS.get(unit, unit) for name, unit in units.items() if unit}


def _with_units(grid: Grid, units: dict[str, str], reading: Reading) -> Grid:
    headers, cells = list(grid.headers), grid.cells
    for index, header in enumerate(grid.headers):
        if not (unit := units.get(header)):
            continue
        if header not in reading.mapping.columns:
            headers[index] = f"{header} ({unit})"
        elif (given := reading.mapping.columns[header]) and not (
            role := mapped_role(header, given, reading.known)
        ).unit:
            # A mapping knows the column by its bare name, so the unit goes into the values.
            stated = role_of(f"{role.name} ({unit})", reading.known)
            factor = UNITS[reading.known[role.name].dimension].get((stated and stated.unit) or "", 1.0)
            if factor < 0:
                raise InputError(
                    f"column {quoted(header)} is in {unit}; map it to time_{unit}", field="mapping"
                )
            if factor != 1:
                cells = cells.with_columns(pl.col(str(index)).cast(pl.Float64, strict=False) * factor)
    # To an astronomer, an altitude is an angle.
    angles = {
        new: f"elevation_{units[old]}"
        for old, new in zip(grid.headers, headers, strict=True)
        if old.lower() in ("alt", "altitude") and units.get(old) in UNITS["angle"]
    }
    return replace(grid, headers=headers, cells=cells, implied={"columns": angles} if angles else {})


def _camera(meta: dict[str, Any]) -> list[dict[str, Any]]:
    site = {}
    for name, key, limit in (
        ("lat", "obs_latitude", 90),
        ("lon", "obs_longitude", 360),
        ("height", "obs_elevation", 1e8),
    ):
        if text := _text(meta.get(key)):
            if (value := optional(text, -limit, limit)) is None:
                raise InputError(f"in the ECSV header, {key} {quoted(text)} is not a number that it could be")
            site[name] = value - 360 if name == "lon" and value > 180 else value
    name = next(filter(None, (_text(meta.get(key)) for key in _NAMES)), "")[:MAX_LABEL]
    return [{**site, "type": "camera", **({"name": name} if name else {})}]


def _fireball(grid: Grid, units: dict[str, str], meta: dict[str, Any]) -> Grid:
    """Only the time, one pair of angles and their errors are measurements."""
    headers, cells = list(grid.headers), grid.cells
    at = {header.lower(): index for index, header in enumerate(headers)}

    def values(name: str) -> pl.Series:
        column = grid.column(at[name]) if name in at else pl.repeat(None, cells.height, eager=True)
        return column.cast(pl.Float64, strict=False).fill_nan(None)

    def unit(name: str) -> str:
        # FRIPON writes deg2 for degrees.
        given = units.get(headers[at[name]], "deg").removesuffix("2")
        if given not in UNITS["angle"]:
            raise InputError(f"column {quoted(name)}: {quoted(given)} is not a unit of angle; use deg or rad")
        return given

    # A converter that lacks a pair of angles fills it with zeros.
    level = "altitude" in at and "azimuth" in at and (values("altitude") != 0).any()
    angles = {"azimuth": "azimuth", "altitude": "elevation"} if level else {"ra": "ra", "dec": "dec"}
    if not angles.keys() <= at.keys():
        raise InputError("the fireball file has neither azimuth and altitude, nor ra and dec")
    roles: dict[str, str | None] = dict.fromkeys(headers)
    for name, role in angles.items():
        roles[headers[at[name]]] = f"{role}_{unit(name)}"
        stated = [
            each
            for each in (
                f"err_minus_{name}",
                f"err_plus_{name}",
                f"err_{name}",
                f"{name}_err",
                f"sigma_{name}",
                f"sigma_{role}",
            )
            if each in at
        ]
        if stated and level:
            mean = pl.mean_horizontal(
                pl.lit(values(each).abs() * UNITS["angle"][unit(each)]) for each in stated[:2]
            )
            cells = cells.with_columns(pl.when(mean.is_between(1e-9, 90)).then(mean).alias(str(len(headers))))
            headers.append(f"{name} error")
            roles[headers[-1]] = f"sigma_{role}_deg"
    if "datetime" in at:
        roles[headers[at["datetime"]]] = "time"
    for name in at.keys() & {"sensor", "target", *(() if "datetime" in at else ("time", "date"))}:
        del roles[headers[at[name]]]
    warnings = list(grid.warnings)
    if solved := [quoted(headers[at[name]]) for name in _SOLVED if name in at]:
        message = (
            f"{listing(solved)} hold an earlier solution, and were passed over. Only the angles were read."
        )
        warnings.append(Notice("solution_passed_over", message))
    if more := [
        quoted(each) for each in headers if re.fullmatch(r"(azimuth|altitude|ra|dec)_?(\d+|[A-Z]\d*)", each)
    ]:
        message = (
            f"{listing(more)} went unread. To follow another fragment, map its angles to azimuth "
            "and elevation."
        )
        warnings.append(Notice("unread_column", message))
    return replace(
        grid,
        headers=headers,
        cells=cells,
        warnings=warnings,
        format="Global Fireball Exchange",
        # The exchange's RA and Dec are J2000.
        implied={"columns": roles} | ({} if level else {"equinox": "J2000"}),
        sensors=_camera(meta),
    )


def read(content: bytes, reading: Reading) -> Grid:
    comments = _COMMENTS.match(content)[0]  # type: ignore[index]
    header, count = _header(comments), comments.count(b"\n")
    if not (body := content[len(comments) :]).strip() or body.startswith(b"#"):
        raise InputError("the ECSV file ends after its header")
    if b"%ECSV" in body and set(_MEANING.findall(body)) != set(_MEANING.findall(comments)):
        raise InputError("ECSV files with other units or sites were joined into one; give them separately")
    grid = delimited.read(b"\n" * min(count, _LINES_KEPT) + body, reading)
    grid = replace(grid, cells=grid.cells.with_columns(pl.col("line") + max(count - _LINES_KEPT, 0)))
    meta, units, names = _pairs(header.get("meta")), _units(header), {each.lower() for each in grid.headers}
    said = {key: _text(value) for key, value in meta.items()}
    of_a_camera = meta.keys() & {"obs_latitude", "obs_longitude", "camera_id"}
    has_angles = {"ra", "dec"} <= names or (
        {"azimuth", "altitude"} <= names and units.get("altitude") not in UNITS["length"]
    )
    if of_a_camera and has_angles and "elevation" not in names:
        return fireball.of_camera(grid, units, said, reading)
    grid = _with_units(grid, units, reading)
    return (
        replace(grid, sensors=fireball.camera(said))
        if "obs_latitude" in meta and "azimuth" in names
        else grid
    )


FORMAT = Format("ECSV", lambda content: _START.match(content[:200]) is not None, read)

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

"""The Global Fireball Exchange: an ECSV file of one camera's angles, with its site in the header."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from estimation.files.formats.collecting import optional
from estimation.files.grid import Grid, Reading
from estimation.files.limits import MAX_LABEL
from estimation.files.messages import InputError, Notice, listing, quoted
from estimation.files.units import UNITS

_NAMES = ("camera_id", "dfn_camera_codename", "telescope", "location")
_SOLVED = ("latitude", "longitude", "height", "range", "x_geo", "y_geo", "z_geo")
# In degrees. Refraction is less than this above 10°, and a forgotten precession is more.
_AGREEMENT = 0.15


def _disagreement(times: pl.Series, degrees: list[pl.Series], site: dict[str, Any]) -> list[Notice]:
    """Check azimuth and altitude against RA and Dec, which the format says are J2000."""
    from estimation.core.geometry.geodesy import local_axes
    from estimation.core.geometry.sky import sky_axes

    moments = (
        times.cast(pl.String)
        .str.strip_suffix("Z")
        .str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="ms", strict=False)
    )
    rows = pl.DataFrame(
        [each.alias(str(at)) for at, each in enumerate([moments.cast(pl.Int64) / 1000, *degrees])]
    )
    rows = (
        rows.drop_nulls()
        .filter(pl.col("0").is_between(0, 4e9), pl.col("2") > 10, pl.exclude("0").abs() <= 360)
        .head(50)
    )
    if rows["3"].n_unique() < 2 or not {"lat", "lon"} <= site.keys():
        return []
    time, (azimuth, altitude, ra, dec) = rows["0"].to_numpy(), np.radians(rows.drop("0").to_numpy()).T
    given = np.column_stack(
        [np.cos(altitude) * np.sin(azimuth), np.cos(altitude) * np.cos(azimuth), np.sin(altitude)]
    )
    axes = local_axes(np.radians([site["lat"], site["lon"], 0.0]))
    sky = sky_axes(ra, dec, time, np.zeros(len(time), bool))[:, 2] @ axes.T
    apart = float(np.degrees(np.median(np.arccos(np.clip((given * sky).sum(axis=1), -1, 1)))))
    message = (
        f"Azimuth and altitude, which were read, lie {apart:.2f}° from where RA and Dec (J2000) point. One "
        "pair, the time or the site is wrong. To read the other pair, map ra to ra and dec to dec."
    )
    return [Notice("angles_disagree", message)] if apart > _AGREEMENT else []


def camera(meta: dict[str, str]) -> list[dict[str, Any]]:
    site = {}
    for name, key, limit in (
        ("lat", "obs_latitude", 90),
        ("lon", "obs_longitude", 360),
        ("height", "obs_elevation", 1e8),
    ):
        if text := meta.get(key):
            if (value := optional(text, -limit, limit)) is None:
                raise InputError(f"in the ECSV header, {key} {quoted(text)} is not a number that it could be")
            site[name] = value - 360 if name == "lon" and value > 180 else value
    name = next(filter(None, (meta.get(key) for key in _NAMES)), "")[:MAX_LABEL]
    return [{**site, "type": "camera", **({"name": name} if name else {})}]


def of_camera(grid: Grid, units: dict[str, str], meta: dict[str, str], reading: Reading) -> Grid:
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
    level = level and not ("ra" in at and reading.mapping.columns.get(headers[at["ra"]]))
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
    warnings, sensors, both = list(grid.warnings), camera(meta), ("azimuth", "altitude", "ra", "dec")
    if level and {"datetime", *both} <= at.keys():
        sizes = [UNITS["angle"].get(units.get(headers[at[name]], ""), 1.0) for name in both]
        degrees = [values(name) * size for name, size in zip(both, sizes, strict=True)]
        warnings += _disagreement(grid.column(at["datetime"]), degrees, sensors[0])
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
        implied={"columns": roles} | ({} if level else {"equinox": "J2000"}),
        sensors=sensors,
    )

"""IGC, the flight logs of gliders and paragliders."""

import re

import polars as pl

from estimation.files.formats.collecting import (
    NO_FIX,
    Faults,
    Rows,
    from_minutes,
    lines_of,
    midnight,
    optional,
    past_midnights,
    time_of_day,
)
from estimation.files.formats.native import Format
from estimation.files.grid import Grid, Reading
from estimation.files.messages import Notice
from estimation.files.times.ambiguity import DAY

_FIX = r"B(\d{6})(\d{4})(\d{3})([NS])(\d{5})(\d{3})([EW])([AV])([-\d]\d{4})([-\d]\d{4})"
_B_RECORD = re.compile(_FIX, re.ASCII)
_DATE = re.compile(r"H[FOP]DTE(?:DATE)?\s*:?\s*(\d\d)(\d\d)(\d\d)", re.ASCII)
_START = re.compile(rb"\s*(A[A-Z0-9]{3}[^\n]*\n\s*([A-Z][^\n]*\n\s*){0,5}?)?H[FOP][A-Z0-9]{3}")
_PRESSURE = "pressure_altitude_m"


def recognises(content: bytes) -> bool:
    head = content[: 2**15]
    if not head.lstrip().startswith((b"A", b"H", b"B")):
        return False
    return bool(re.search(b"(?m)^" + _FIX.encode(), head) or (_START.match(head) and b"\nHFDTE" in head))


def _fix(text: str, extensions: dict[str, slice]) -> tuple[float | bool | None, ...]:
    if not (found := _B_RECORD.match(text)):
        raise ValueError
    clock, lat, lat_decimals, north, lon, lon_decimals, east, validity, pressure, gnss = found.groups()
    extra = {name: text[place] for name, place in extensions.items() if text[place].isdigit()}
    # The accuracies are two standard deviations.
    across, up = (optional(extra.get(name), 1, 998) for name in ("FXA", "VXA"))
    return (
        time_of_day(f"{clock}.{extra.get('TDS', '')}"),
        from_minutes(f"{lat}.{lat_decimals}{extra.get('LAD', '')}", north, "NS"),
        from_minutes(f"{lon}.{lon_decimals}{extra.get('LOD', '')}", east, "EW"),
        validity == "A",
        # A recorder writes zeros for a height that it lacks.
        (float(gnss) or None) if validity == "A" else None,
        float(pressure) or None,
        across and across / 2,
        up and up / 2,
    )


def read(content: bytes, reading: Reading) -> Grid:
    rows = Rows(
        day=float,
        clock=float,
        lat_deg=float,
        lon_deg=float,
        valid=bool,
        gnss=float,
        pressure=float,
        across=float,
        up=float,
    )
    faults, day, extensions = Faults(), None, dict[str, slice]()
    for line, text in lines_of(content, reading, rows):
        try:
            if text[0] == "B":
                rows.add(line, day, *_fix(text, extensions))
            elif text[0] == "I":
                found = re.findall(r"(\d\d)(\d\d)([A-Z0-9]{3})", text[3:700])
                extensions = {name: slice(int(first) - 1, int(last)) for first, last, name in found}
            elif (date := _DATE.match(text)) and date.groups() != ("00",) * 3:
                day = midnight(int(date[3]), int(date[2]), int(date[1]))
        except ValueError:
            faults.damage(line)
    fixes = rows.frame().with_columns(pl.col("day").backward_fill())
    usable = pl.col("valid")
    if fixes.height and not fixes["valid"].any():
        usable = (pl.col("lat_deg") != 0) | (pl.col("lon_deg") != 0)
        message = (
            "Every fix is marked V, as having no GNSS height or no fix at all. They were read all the same."
        )
        faults.warnings.append(Notice("fixes_doubtful", message))
    by_gnss = fixes["gnss"].count() * 2 >= fixes.filter(usable)["pressure"].count()
    # The clock of a recorder with no fix may be anywhere.
    clock = pl.when(usable).then("clock").forward_fill().backward_fill().fill_null(0.0)
    running = clock.map_batches(lambda own: pl.Series(past_midnights(own.to_numpy() % DAY)), pl.Float64)
    fixes = fixes.select(
        "line",
        time_s=running.over("day") + pl.col("day").fill_null(0.0),
        lat_deg="lat_deg",
        lon_deg="lon_deg",
        height_m="gnss" if by_gnss else "pressure",
        sigma_east_m="across",
        sigma_north_m="across",
        sigma_up_m=pl.when(by_gnss).then("up"),
        reason=pl.when(~usable).then(pl.lit(NO_FIX)),
        **{_PRESSURE: pl.when(by_gnss).then("pressure")},
    )
    if not by_gnss:
        message = "The file has no GNSS heights, so its pressure altitudes were read. They can be 300 m out."
        faults.warnings.append(Notice("height_barometric", message))
    return faults.grid(
        fixes, "the IGC file holds no fix", spare=[_PRESSURE], sensors=[{"type": "gnss"}], undated=day is None
    )


FORMAT = Format("IGC", recognises, read)

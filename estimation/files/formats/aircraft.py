"""What ADS-B receivers and networks write: BaseStation's lines, and the JSON of readsb and OpenSky."""

import datetime
import re
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from estimation.files.formats import json_values
from estimation.files.formats.collecting import Faults, Rows, lines_of, number, optional
from estimation.files.formats.native import Format
from estimation.files.grid import Grid, Reading
from estimation.files.limits import MAX_WRAPPED_JSON
from estimation.files.units import FOOT, KNOT

_GEOMETRIC = "geometric_altitude_m"
_ADDRESS = re.compile(r"~?[0-9A-Fa-f]{6}")
_SBS = re.compile(
    rb'(?m)^"?(MSG|MLAT)"?,"?\d"?,[^,\n]*,[^,\n]*,"?~?[0-9A-Fa-f]{6}"?,[^,\n]*,'
    rb'"?\d{4}[/-]\d\d[/-]\d\d"?,'
)
_SBS_TIME = re.compile(r"(\d{4})[/-](\d\d)[/-](\d\d) (\d\d):(\d\d):(\d\d)(?:[.:](\d{1,9}))?", re.ASCII)
_SBS_WITHOUT_POSITIONS = ("SEL", "ID", "AIR", "STA", "CLK")
# These flags of a trace's point say that 20 s passed with no position, and that its altitude is geometric.
_AFTER_A_GAP, _IS_GEOMETRIC = 1, 8
_OPENSKY_SOURCES = {"1": "asterix", "2": "mlat", "3": "flarm"}

# Time, address, source, latitude, longitude, barometric and geometric altitude, speed, and why it is left
# out.
Report = tuple[Any, str, str, float, float, float | None, float | None, float | None, str | None]


def _rows(time: type) -> Rows:
    return Rows(
        time=time,
        target=str,
        sensor=str,
        lat_deg=float,
        lon_deg=float,
        barometric=float,
        geometric=float,
        speed_m_s=float,
        reason=str,
    )


def _grid(rows: Rows, faults: Faults, nothing: str, **notes: Any) -> Grid:
    """The two altitudes differ by hundreds of metres, so each aircraft has one: barometric, if it
    mostly can."""
    reports = rows.frame()
    barometric, geometric = pl.col("barometric"), pl.col("geometric")
    by_pressure = (2 * barometric.count() >= geometric.count()).over("target")
    reports = reports.select(
        pl.exclude("barometric", "geometric"),
        pl.when(by_pressure).then(barometric).otherwise(geometric).alias("height_m"),
        geometric.alias(_GEOMETRIC),
    )
    if reports["time"].dtype.is_float():
        reports = reports.rename({"time": "time_s"})
    # Multilateration and relayed radar err far more than ADS-B, so each source is a sensor.
    sources = sorted(reports.filter(pl.col("reason").is_null())["sensor"].unique())
    sensors = [{"name": each, "type": each} for each in sources]
    if len(sources) == 1:
        reports, sensors = reports.drop("sensor"), [{"type": sources[0]}]
    return faults.grid(reports, nothing, spare=[_GEOMETRIC], sensors=sensors, **notes)


def _address(value: Any) -> str:
    if not isinstance(value, str) or not _ADDRESS.fullmatch(value):
        raise ValueError
    return value


def _unix(value: Any) -> float:
    """Some services write milliseconds."""
    found = number(value, 1e8, 9e12)
    return number(found / 1000 if found > 1e11 else found, 1e8, 9e9)


def _place(lat: Any, lon: Any) -> tuple[float, float]:
    return number(lat, -90, 90), number(lon, -180, 180)


def _scaled(value: Any, unit: float) -> float | None:
    return None if (found := optional(value, -5000, 200_000)) is None else found * unit


def _is_sbs(content: bytes) -> bool:
    return _SBS.search(content, 0, 2**13) is not None


def _sbs_report(cells: list[str], speeds: dict[str, tuple[datetime.datetime, float]]) -> Report | None:
    """Speeds come in messages of their own, so the last of each aircraft is kept."""
    if len(cells) < 17 or cells[0] not in ("MSG", "MLAT"):
        raise ValueError
    if not (cells[12] or cells[14] or cells[15]):
        return None
    if not (found := _SBS_TIME.fullmatch(f"{cells[6]} {cells[7]}")) or not "1980" < found[1] < "2200":
        raise ValueError
    year, month, day, hour, minute, second = map(int, found.groups()[:6])
    time = datetime.datetime(year, month, day, hour, minute, second, int(f"{found[7] or ''}000000"[:6]))
    address = _address(cells[4])
    if (speed := _scaled(cells[12], KNOT)) is not None:
        speeds[address] = time, speed
    if not (cells[14] or cells[15]):
        return None
    heard, speed = speeds.get(address, (time, None))
    # dump1090 marks a geometric altitude with an H.
    altitude, is_geometric = _scaled(cells[11].removesuffix("H"), FOOT), cells[11].endswith("H")
    if cells[1] == "2":
        altitude = None
    place = _place(cells[14], cells[15])
    # Decimal commas would make the latitude's fraction a longitude.
    if len(cells) > 22 and "." not in cells[14]:
        raise ValueError
    return (
        time.isoformat(timespec="microseconds"),
        address,
        "mlat" if cells[0] == "MLAT" else "adsb",
        *place,
        None if is_geometric else altitude,
        altitude if is_geometric else None,
        speed if abs((time - heard).total_seconds()) <= 5 else None,
        None if any(place) else "no position",
    )


def _read_sbs(content: bytes, reading: Reading) -> Grid:
    header = content[: content.find(b"\n")]
    content = content[len(header) :] if re.search(rb"(?i)\blat", header) else content
    rows, faults, speeds = _rows(str), Faults(), dict[str, tuple[datetime.datetime, float]]()
    for line, text in lines_of(content, reading, rows):
        cells = text.replace('"', "").replace(" ", "").split(",")
        try:
            if cells[0] not in _SBS_WITHOUT_POSITIONS and (report := _sbs_report(cells, speeds)):
                rows.add(line, *report)
        except ValueError:
            faults.damage(line)
    return _grid(rows, faults, "the BaseStation log holds no position, which messages MSG,2 and MSG,3 carry")


def _source(name: Any) -> str:
    start = name[:4] if isinstance(name, str) else "adsb"
    return start if start in ("mlat", "tisb", "adsc") else "other" if start == "othe" else "adsb"


def _of_trace(document: Any, point: Any, before: Any) -> Report:
    offset, lat, lon, altitude, speed, _, flags, *more = point
    bits, more = int(number(flags or 0, 0, 2**32)), [*more, *[None] * 4]
    height, geometric = _scaled(altitude, FOOT), _scaled(more[3], FOOT)
    if bits & _IS_GEOMETRIC:
        height, geometric = None, height
    speed = _scaled(speed, KNOT)
    # The first position after a gap is a new one, unless a moving aircraft's has not changed.
    stale = bits & _AFTER_A_GAP and speed and isinstance(before, list) and before[1:3] == [lat, lon]
    time = _unix(document["timestamp"]) + number(offset, -1e7, 1e7)
    reason = "a stale position" if stale else None
    return (
        time,
        _address(document["icao"]),
        _source(more[2]),
        *_place(lat, lon),
        height,
        geometric,
        speed,
        reason,
    )


def _of_snapshot(document: Any, aircraft: Any, _: Any) -> Report | None:
    if aircraft.get("lat") is None:
        return None
    return (
        round(_unix(document["now"]) - number(aircraft.get("seen_pos", 0), 0, 1e7), 3),
        _address(aircraft["hex"]),
        _source(
            next(
                (each for each in ("mlat", "tisb") if "lat" in (aircraft.get(each) or ())),
                aircraft.get("type"),
            )
        ),
        *_place(aircraft["lat"], aircraft["lon"]),
        _scaled(aircraft.get("alt_baro", aircraft.get("altitude")), FOOT),
        _scaled(aircraft.get("alt_geom"), FOOT),
        _scaled(aircraft.get("gs", aircraft.get("speed")), KNOT),
        None,
    )


def _of_state(_: Any, state: Any, __: Any) -> Report | None:
    if state[3] is None or state[5] is None:
        return None
    return (
        number(state[3], 1e8, 9e9),
        _address(state[0]),
        _OPENSKY_SOURCES.get(state[16], "adsb"),
        *_place(state[6], state[5]),
        _scaled(state[7], 1),
        _scaled(state[13], 1),
        _scaled(state[9], 1),
        None,
    )


def _of_waypoint(document: Any, point: Any, _: Any) -> Report | None:
    if point[1] is None:
        return None
    time, address = number(point[0], 1e8, 9e9), _address(document["icao24"])
    return time, address, "adsb", *_place(point[1], point[2]), _scaled(point[3], 1), None, None, None


def _entries(
    documents: Iterator[json_values.Numbered], keys: tuple[str, ...]
) -> Iterator[tuple[Any, Any, Any]]:
    """Each entry of each document's list, after the document and before the entry that it follows."""
    for _, document in documents:
        entries = (
            next((document[key] for key in keys if key in document), 0) if isinstance(document, dict) else 0
        )
        entries = entries if isinstance(entries, list) else [] if entries is None else [None]
        for entry, before in zip(entries, [None, *entries], strict=False):
            yield document, entry, before


def _json_format(
    title: str, marks: list[bytes], keys: tuple[str, ...], report_of: Callable[[Any, Any, Any], Report | None]
) -> Format:
    """A format whose documents, of which a file may have many, each hold a list under one of `keys`."""

    def recognises(content: bytes) -> bool:
        if not re.match(rb"\s*(\[\s*)?\{", content[:200]):
            return False
        ends = content[: 2**13] + content[-(2**10) :]
        return all(re.search(mark, ends) for mark in marks)

    def read(content: bytes, reading: Reading) -> Grid:
        rows, faults = _rows(float), Faults("record", "record")
        values = json_values.Values(content.decode(), reading, MAX_WRAPPED_JSON)
        documents = values.of_array() if values.next_letter() == "[" else values.of_lines()
        for line, entry in enumerate(_entries(documents, keys), 1):
            try:
                if report := report_of(*entry):
                    rows.add(line, *report)
            except (ValueError, TypeError, LookupError, AttributeError):
                faults.damage(line)
            if reading.most_rows and rows.count >= reading.most_rows:
                break
        faults.warnings += values.warnings
        return _grid(rows, faults, f"the file ({title}) holds no position")

    return Format(title, recognises, read)


FORMATS = [
    Format("SBS (BaseStation)", _is_sbs, _read_sbs),
    _json_format(
        "readsb trace",
        [rb'"icao"\s*:', rb'"timestamp"\s*:', rb'"trace"\s*:\s*\[\s*[\[\]]'],
        ("trace",),
        _of_trace,
    ),
    _json_format(
        "readsb aircraft.json",
        [rb'"now"\s*:', rb'"(aircraft|ac)"\s*:\s*\[', rb'"hex"\s*:', rb'"seen(_pos)?"\s*:'],
        ("aircraft", "ac"),
        _of_snapshot,
    ),
    _json_format(
        "OpenSky states",
        [rb'"time"\s*:', rb'"states"\s*:\s*(null|\[\s*\[\s*"[0-9a-fA-F]{6}")'],
        ("states",),
        _of_state,
    ),
    _json_format(
        "OpenSky track",
        [rb'"icao24"\s*:', rb'"startTime"\s*:', rb'"path"\s*:\s*\[\s*\['],
        ("path",),
        _of_waypoint,
    ),
]

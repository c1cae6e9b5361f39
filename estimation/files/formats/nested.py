"""JSON whose measurements lie deeper than its records: a list in each, or a GeoJSON line."""

import contextlib
from collections.abc import Iterator
from typing import Any

from estimation.files.columns import MEASURED, PAIRS
from estimation.files.formats.json_values import Numbered
from estimation.files.formats.native import track_labels
from estimation.files.grid import Reading
from estimation.files.headers import role_of
from estimation.files.limits import MAX_COLUMNS, check_nesting
from estimation.files.messages import InputError

_LINES = ("LineString", "MultiLineString")
_TIMES = ("coordTimes", "times", "timestamps", "time", "timestamp", "datetimes")


def measures(record: Any, reading: Reading, depth: int = 0) -> bool:
    """Whether a record has a measurement of its own, and not only in a list. Any that is no object may."""
    check_nesting(depth)
    if not isinstance(record, dict):
        return True
    for key, value in list(record.items())[:MAX_COLUMNS]:
        with contextlib.suppress(InputError):
            role = role_of(reading.mapping.columns.get(key) or key, reading.known)
            if role and role.name in MEASURED | PAIRS.keys():
                return True
        if isinstance(value, dict) and measures(value, reading, depth + 1):
            return True
    return False


def _is_table(value: Any, reading: Reading) -> bool:
    return (
        isinstance(value, list) and bool(value) and isinstance(value[0], dict) and measures(value[0], reading)
    )


def tables_within(value: Any, reading: Reading, depth: int = 0) -> list[list[Any]]:
    """The lists of records with measurements, at any depth of objects."""
    check_nesting(depth)
    if isinstance(value, dict):
        return [table for each in value.values() for table in tables_within(each, reading, depth + 1)]
    return [value] if _is_table(value, reading) else []


def exploded(records: Iterator[Numbered], sample: list[Any], reading: Reading) -> Iterator[Numbered]:
    """Where each record lists its measurements, as a vehicle its fixes or a scan its plots, those are
    the rows."""
    objects = [each for each in sample if isinstance(each, dict)]
    keys = {key for each in objects for key, value in each.items() if _is_table(value, reading)}
    if len(keys) != 1 or any(measures(each, reading) for each in objects):
        yield from records
        return
    key, last = keys.pop(), 0
    for line, record in records:
        inner = record.get(key) if isinstance(record, dict) else None
        if not isinstance(inner, list):
            yield (last := max(line, last + 1)), record
            continue
        shared = {name: value for name, value in record.items() if name != key}
        for each in inner:
            if isinstance(each, dict):
                # A vehicle's id and its fix's are different things, but a fix's own time is the better.
                own = {
                    f"{key}_{name}" if name == "id" and name in shared else name: each[name] for name in each
                }
                each = shared | own
            yield (last := max(line, last + 1)), each


def _part(value: Any, key: str) -> dict[str, Any]:
    found = value.get(key) if isinstance(value, dict) else None
    return found if isinstance(found, dict) else {}


def _joined(parts: Any) -> list[Any]:
    return [each for part in parts for each in (part if isinstance(part, list) else [part])]


def _timed(feature: Any, number: int) -> list[dict[str, Any]]:
    geometry, properties = _part(feature, "geometry") or feature, _part(feature, "properties")
    if not isinstance(places := geometry.get("coordinates"), list):
        return []
    places = _joined(places) if geometry["type"] == "MultiLineString" else places
    if not all(isinstance(place, list) for place in places):
        return []
    holders = (_part(properties, "coordinateProperties"), properties)
    times = next((each[key] for each in holders for key in _TIMES if isinstance(each.get(key), list)), None)
    if times is None:
        # A fourth coordinate may be any measure, so only a Unix time is taken.
        fourth = [place[3] for place in places if len(place) > 3 and isinstance(place[3], str)]
        if len(fourth) < len(places) or not all(len(each.partition(".")[0]) in (10, 13) for each in fourth):
            return []
        times = fourth
    if len(times := _joined(times)) != len(places):
        raise InputError(f"feature {number} has {len(places):,} positions but {len(times):,} times")
    names = ("lon", "lat", "height")
    return [
        {"time": time, **dict(zip(names, place, strict=False))}
        for time, place in zip(times, places, strict=True)
    ]


def points_of_lines(value: Any) -> list[dict[str, Any]]:
    """The points of GeoJSON's lines that have times. Several lines are each a target."""
    features = value.get("features", [value]) if isinstance(value, dict) else None
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        return []
    lines = {
        number: each
        for number, each in enumerate(features, 1)
        if (_part(each, "geometry") or each).get("type") in _LINES
    }
    timed = {number: points for number, each in lines.items() if (points := _timed(each, number))}
    if lines and not timed and len(lines) == len(features):
        raise InputError(
            "the GeoJSON's lines have no times. List them in a property named coordTimes, or write each "
            "position as a Point with a time"
        )
    if len(timed) == 1:
        return next(iter(timed.values()))
    names = [
        next((each[key] for key in ("target", "name", "id") if isinstance(each.get(key), str)), "")
        for each in (lines[number] | _part(lines[number], "properties") for number in timed)
    ]
    return [
        point | {"target": label}
        for label, points in zip(
            track_labels(dict(zip(timed, names, strict=True))), timed.values(), strict=True
        )
        for point in points
    ]

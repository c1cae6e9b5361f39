"""The points of a GPX file. XML is read with no document type, so with no entities or outside references."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import polars as pl

from estimation.files.formats.native import Format
from estimation.files.grid import Grid, Reading, text_frame, trimmed
from estimation.files.limits import MAX_LINE, check_nesting, check_size
from estimation.files.messages import InputError, Notice, counted, quoted

_CHUNK = 2**20
_HEADERS = ["time", "lat", "lon", "ele", "name"]
_POINTS = ("trkpt", "rtept", "wpt")


def is_markup(content: bytes) -> bool:
    start = content[:4096].lstrip()
    return re.match(rb"<(\?xml|!DOCTYPE|!--|(\w+:)?(gpx|kml|html)\b)", start, re.IGNORECASE) is not None


class _Points:
    def __init__(self) -> None:
        self.path: list[str] = []
        self.ready: list[tuple[int, list[str | None]]] = []
        self.names: dict[str, str] = {}
        self.events = 0
        self._point: dict[str, str] = {}
        self._text, self._count, self._track = "", 0, 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, self._text = tag.rpartition(":")[2].lower(), ""
        if not self.path and name != "gpx":
            raise InputError(f"this is XML of the sort {quoted(name)}; of XML, only GPX is read")
        self.path.append(name)
        self.events += 1
        check_nesting(len(self.path))
        self._track += name in ("trk", "rte")
        if name in _POINTS:
            self._point = attributes

    def text(self, text: str) -> None:
        self._text, self.events = (self._text + text)[:200], self.events + 1

    def end(self, _: str) -> None:
        name = self.path.pop()
        parent = self.path[-1] if self.path else ""
        if name in _POINTS:
            check_size(count := self._count + 1, len(_HEADERS))
            self._count, values = count, [self._point.get(header) for header in _HEADERS]
            self.ready.append((count, [*values, name, str(self._track)]))
        elif parent in _POINTS and name in ("time", "ele", "name"):
            self._point[name] = self._text
        elif parent in ("trk", "rte") and name == "name":
            self.names[str(self._track)] = self._text.strip()


def _refuse_declaration(*_: Any) -> None:
    raise InputError("the XML declares a document type or entities, which are never read; remove its DOCTYPE")


def _rows(content: bytes, points: _Points, reading: Reading) -> Iterator[tuple[int, list[str | None]]]:
    parser, stuck, blank = expat.ParserCreate("utf-8"), 0, len(content[:4096]) - len(content[:4096].lstrip())
    parser.StartDoctypeDeclHandler = parser.EntityDeclHandler = _refuse_declaration
    parser.StartElementHandler = points.start
    parser.EndElementHandler = points.end
    parser.CharacterDataHandler = points.text
    parser.buffer_text = True
    for at in range(blank, len(content), _CHUNK):
        reading.progress(at / len(content))
        before = points.events
        try:
            parser.Parse(content[at : at + _CHUNK], at + _CHUNK >= len(content))
        except expat.ExpatError as error:
            line = error.lineno + content.count(b"\n", 0, blank)
            raise InputError(
                f"line {line}: this is not valid XML ({expat.ErrorString(error.code)})"
            ) from None
        stuck = stuck + _CHUNK if points.events == before else 0
        if stuck > 2 * MAX_LINE:
            raise InputError(f"one XML tag or comment is longer than the limit of {MAX_LINE // 2**20} MiB")
        yield from points.ready
        points.ready = []
        if reading.most_rows and at >= 2 * _CHUNK:
            return


def read(content: bytes, reading: Reading) -> Grid:
    """Track points, or failing those a route's or the waypoints. Several tracks are each a target."""
    points = _Points()
    everything = text_frame(_rows(content, points, reading), len(_HEADERS) + 2)
    sort = next((each for each in _POINTS if (everything["5"] == each).any()), None)
    if sort is None:
        raise InputError("the GPX file holds no points")
    cells, headers, warnings = everything.filter(pl.col("5") == sort), ["time", "lat", "lon", "ele (m)"], []
    if others := everything.height - cells.height:
        warnings.append(
            Notice(
                "waypoints_passed_over",
                f"{counted(others, 'waypoint')} beside the track went unread.",
            )
        )
    tracks = cells["6"].unique(maintain_order=True)
    if "time" not in reading.known:
        headers.append("sensor")
    elif sort != "wpt" and len(tracks) > 1:
        named = [points.names.get(each, "")[:80] or f"Track {each}" for each in tracks]
        uses = Counter(named)
        labels = [
            name if uses[name] == 1 else f"{name} ({each})" for name, each in zip(named, tracks, strict=True)
        ]
        cells = cells.with_columns(pl.col("6").replace_strict(tracks, labels).alias("4"))
        headers = [*headers, "target"]
    return Grid(headers, trimmed(cells.select("line", *map(str, range(len(headers))))), warnings=warnings)


FORMAT = Format("GPX", is_markup, read)

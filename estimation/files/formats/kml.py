"""The tracks of a KML file, or failing those its points that have times."""

import re
from dataclasses import dataclass, field

import polars as pl

from estimation.files.formats.collecting import Faults, Rows, number
from estimation.files.formats.markup import Walker, is_markup, root_of
from estimation.files.formats.native import Format, track_labels
from estimation.files.grid import Grid, Reading
from estimation.files.messages import InputError, Notice, counted
from estimation.files.plausibility.unread import from_a_result

_FOLDERS = ("folder", "document")


@dataclass
class _Shape:
    """A track or a point."""

    mode: str | None = None
    times: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)


def _place(text: str) -> tuple[float | None, ...]:
    """A track has an empty position where it has a time but no fix."""
    if not text:
        return None, None, None
    lon, lat, *height = re.split(r"[\s,]+", text.strip(","))
    if len(height) > 1:
        raise ValueError
    return number(lat, -90, 90), number(lon, -180, 360), number(height[0]) if height else None


class _Placemarks(Walker):
    ROOTS = ("kml", "placemark", *_FOLDERS)

    def __init__(self) -> None:
        super().__init__()
        self.rows = Rows(
            time=str, lat=float, lon=float, height=float, mode=str, name=str, tracked=bool, group=int
        )
        self.faults = Faults("point", "point")
        self.names: dict[int, str] = {}
        self.seen: set[str] = set()
        self.described: list[str] = []
        # The numbers of the open folders and placemark.
        self._groups, self._count, self._line = [0], 0, 0
        self._tracks: list[_Shape] = []
        self._points: list[_Shape] = []
        self._shape, self._values = _Shape(), dict[str, str]()

    def opened(self, name: str, attributes: dict[str, str]) -> None:
        if name in (*_FOLDERS, "placemark"):
            self._count += 1
            self._groups.append(self._count)
        if name == "placemark":
            self._tracks, self._points, self._values = [], [], {}
        elif name in ("track", "point"):
            self._shape = _Shape()
            (self._tracks if name == "track" else self._points).append(self._shape)
        elif name in ("linestring", "networklink"):
            self.seen.add(name)

    def closed(self, name: str, text: str) -> None:
        parent = self.path[-1] if self.path else ""
        if (parent, name) == ("track", "when"):
            self._shape.times.append(text)
        elif (parent, name) in (("track", "coord"), ("point", "coordinates")):
            self._shape.places.append(text)
        elif name == "altitudemode" and parent in ("track", "point"):
            self._shape.mode = text
        elif name == "altitudemode" and parent == "multitrack":
            self._values["mode"] = text
        elif name in ("when", "begin") and self.path[-2:-1] == ["placemark"]:
            self._values["time"] = text
        elif name == "name" and parent == "placemark":
            self._values["name"] = text
        elif name == "name" and parent in _FOLDERS:
            self.names[self._groups[-1]] = text
        elif name == "description" and not self.described and text.startswith("feature: point"):
            # Our own export lists its table's columns here.
            self.described = re.findall(r"(?:^|<br>)(\w+): ", text)
        elif name == "placemark":
            self.finish()
        if name in (*_FOLDERS, "placemark"):
            self._groups.pop()

    def finish(self, *, cut: bool = False) -> None:
        name, group = self._values.get("name", ""), self._groups[-1 if self._tracks else -2]
        if self._tracks:
            self.names[group] = name
        for shape in self._tracks or self._points:
            times = shape.times if self._tracks else [self._values.get("time", "")] * len(shape.places)
            # Where one is lost, nothing says which of the rest belong together.
            if len(times) != len(shape.places) and not (cut and shape is self._shape):
                raise InputError(
                    f"a KML track has {counted(len(times), 'time')} but "
                    f"{counted(len(shape.places), 'position')}; give each <when> its <gx:coord>"
                )
            mode = shape.mode or self._values.get("mode")
            for time, place in zip(times, shape.places, strict=False):
                self._line += 1
                try:
                    self.rows.add(
                        self._line,
                        time or None,
                        *_place(place),
                        mode,
                        name or None,
                        bool(self._tracks),
                        group,
                    )
                except ValueError:
                    self.faults.damage(self._line)
        self._tracks, self._points = [], []


def _nothing(marks: _Placemarks) -> str:
    if marks.warnings:
        return "the KML file is cut short before its first position with a time"
    if "linestring" in marks.seen or marks.rows.count:
        return (
            "the KML file has a path or places, but no times for their points. Export the recording as a "
            "track (gx:Track), or as GPX"
        )
    if "networklink" in marks.seen:
        return "the KML file only links to another, which is never fetched; give that file itself"
    return "the KML file holds no track or point"


def _heights(rows: pl.DataFrame, faults: Faults) -> pl.Expr:
    """Only an absolute altitude is a height. Many loggers name no mode, and write zeros if they have none."""
    given = (pl.col("height") != 0).any().over("group")
    absolute = pl.col("mode").fill_null("absolute") == "absolute"
    if rows.select((given & ~absolute).any()).item():
        message = (
            "Altitudes that are clamped to the ground or measured from it went unread. If they are heights "
            "above the sea, set their altitudeMode to absolute."
        )
        faults.warnings.append(Notice("unread_column", message))
    return pl.when(given & absolute).then("height")


def _targets(rows: pl.DataFrame, names: dict[int, str]) -> list[pl.Expr]:
    """Each track is a target. Points go by their names if those repeat, and otherwise by their folders."""
    if not rows["tracked"].any() and 1 < rows["name"].n_unique() <= rows.height / 3:
        return [pl.col("name")]
    if len(groups := rows["group"].unique(maintain_order=True)) < 2:
        return []
    labels = track_labels({count: names.get(each, "") for count, each in enumerate(groups, 1)})
    return [pl.col("group").replace_strict(groups, labels).alias("target")]


def read(content: bytes, reading: Reading) -> Grid:
    marks = _Placemarks()
    for _ in marks.walk(content, reading):
        if reading.most_rows and marks.rows.count >= reading.most_rows:
            break
    if marks.warnings and "placemark" in marks.path:
        marks.finish(cut=True)
    everything, faults = marks.rows.frame(), marks.faults
    faults.warnings += marks.warnings + from_a_result(marks.described)
    if "time" not in reading.known:
        sites = everything.filter(~pl.col("tracked"))
        sites = sites.select("line", "lat", "lon", height_m=_heights(sites, faults), sensor="name")
        return faults.grid(sites, "the KML file holds no placemark with a point, to be a sensor's site")
    tracked = everything["tracked"].any()
    rows = everything.filter(pl.col("tracked") if tracked else pl.col("time").is_not_null())
    if others := everything.height - rows.height:
        message = (
            f"{counted(others, 'placemark')} {'beside the track' if tracked else 'with no time'} went unread."
        )
        faults.warnings.append(Notice("waypoints_passed_over", message))
    rows = rows.select(
        "line",
        "time",
        *_targets(rows, marks.names),
        lat_deg="lat",
        lon_deg="lon",
        height_m=_heights(rows, faults),
    )
    return faults.grid(rows, _nothing(marks), sensors=[{"type": "gnss"}])


FORMAT = Format("KML", lambda content: is_markup(content) and root_of(content) in _Placemarks.ROOTS, read)

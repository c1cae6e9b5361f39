"""The points of a GPX file."""

import polars as pl

from estimation.files.formats.collecting import NO_FIX, Faults, Rows
from estimation.files.formats.markup import Walker, is_markup
from estimation.files.formats.native import Format, track_labels
from estimation.files.grid import Grid, Reading, trimmed
from estimation.files.messages import InputError, Notice, counted

_VALUES = ("time", "lat", "lon", "ele", "name", "fix", "speed")
_POINTS = ("trkpt", "rtept", "wpt")


class _Points(Walker):
    ROOTS = ("gpx",)

    def __init__(self) -> None:
        super().__init__()
        self.rows = Rows(**dict.fromkeys(_VALUES, str), sort=str, track=int)
        self.names: dict[int, str] = {}
        self.speed_header = "speed_m_s"
        self._point: dict[str, str] = {}
        self._track = 0

    def opened(self, name: str, attributes: dict[str, str]) -> None:
        self._track += name in ("trk", "rte")
        if name in _POINTS:
            self._point = attributes

    def closed(self, name: str, text: str) -> None:
        parent = self.path[-1] if self.path else ""
        if name in _POINTS:
            self.rows.add(self.rows.count + 1, *map(self._point.get, _VALUES), name, self._track)
            self._point = {}
        elif parent in _POINTS and name in _VALUES and name not in ("lat", "lon"):
            self._point[name] = text
        elif name == "speed" and "trkpt" in self.path and name not in self._point:
            # No standard gives an extension's unit.
            self._point[name], self.speed_header = text, "speed"
        elif parent in ("trk", "rte") and name == "name":
            self.names[self._track] = text


def read(content: bytes, reading: Reading) -> Grid:
    """Track points, or failing those a route's or the waypoints. Several tracks are each a target."""
    points, faults = _Points(), Faults("point")
    for _ in points.walk(content, reading):
        if reading.most_rows and points.rows.count >= reading.most_rows:
            break
    everything = trimmed(points.rows.frame())
    sort = next((each for each in _POINTS if (everything["sort"] == each).any()), None)
    if sort is None:
        raise InputError(f"the GPX file {'is cut short, and ' if points.warnings else ''}holds no points")
    rows, faults.warnings = everything.filter(pl.col("sort") == sort), points.warnings
    if others := everything.height - rows.height:
        message = f"{counted(others, 'waypoint')} beside the track went unread."
        faults.warnings.append(Notice("waypoints_passed_over", message))
    columns = [pl.col("line", "time", "lat", "lon"), pl.col("ele").alias("ele (m)")]
    tracks = rows["track"].unique(maintain_order=True)
    if "time" not in reading.known:
        columns.append(pl.col("name").alias("sensor"))
    elif sort != "wpt" and len(tracks) > 1:
        labels = track_labels({each: points.names.get(each, "") for each in tracks})
        columns.append(pl.col("track").replace_strict(tracks, labels).alias("target"))
    if "speed" in reading.known:
        columns.append(pl.col("speed").cast(pl.Float64, strict=False).alias(points.speed_header))
    reason = pl.when(pl.col("fix").str.to_lowercase() == "none").then(pl.lit(NO_FIX))
    if "time" in reading.known and not rows["time"].count():
        raise InputError(
            "the GPX file's points have no time, as a planned route's have none; export the recorded track"
        )
    rows = rows.select(*columns, reason=reason)
    return faults.grid(rows, "the GPX file holds no fix", always=["ele (m)"], sensors=[{"type": "gnss"}])


# It comes after the other sorts of XML, and says what any that is left is.
FORMAT = Format("GPX", is_markup, read)

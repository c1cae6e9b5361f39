"""A table's tracks, points and ellipses as GeoJSON and KML."""

import html
import json
import math
import re
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.core.geometry.ellipses import Ellipse
from estimation.files.covariances import numbers
from estimation.files.export.rings import rings
from estimation.files.export.tabular import to_rows
from estimation.files.export.xlsx import NOT_XML
from estimation.files.messages import InputError
from estimation.files.thinning import SERIES, spaced

MOST_POINTS, _VERTICES = 10_000, 37
# Lower than this, a height above the ellipsoid may be under a globe's ground.
_ALOFT = 200.0
_LABELS = [name for name in SERIES if name != "sensor"]


@dataclass(frozen=True)
class Feature:
    """`places` are rows of longitude, latitude and perhaps height.

    A ring's longitudes do not jump at 180°.
    """

    geometry: str
    places: FloatArray
    properties: dict[str, Any]


def is_geographic(table: pl.DataFrame) -> bool:
    return {"lat", "lon"} <= set(table.columns)


def _places(rows: pl.DataFrame) -> FloatArray:
    has_height = "height" in rows.columns and not rows["height"].has_nulls()
    return rows.select(["lon", "lat", "height"] if has_height else ["lon", "lat"]).to_numpy()


def _rings(rows: pl.DataFrame) -> list[FloatArray]:
    places, sizes = _places(rows), (numbers(rows, name) for name in ("semi_major", "semi_minor"))
    outlines = Ellipse(*sizes, np.radians(np.nan_to_num(numbers(rows, "orientation")))).outline(_VERTICES)  # type: ignore[call-arg]
    # An ensemble's ellipse lies about its mean error, not about the true place.
    shift = np.nan_to_num([numbers(rows, f"mean_error_{axis}") for axis in ("east", "north")]).T
    centres = np.column_stack([np.radians(places[:, 1::-1]), np.nan_to_num(numbers(rows, "height"))])
    return [
        np.column_stack([ring, np.tile(place[2:], (len(ring), 1))])
        for ring, place in zip(rings(centres, outlines + shift[:, None]), places, strict=True)
    ]


def _features(table: pl.DataFrame) -> tuple[list[Feature], str]:
    """The features, and a note of any thinning. Residuals mix sensors, so no line joins them."""
    if not is_geographic(table):
        raise InputError("this table has no latitude and longitude", field="format")
    rows, found = table.drop_nulls(["lat", "lon"]), []
    labels = [name for name in _LABELS if name in rows.columns]
    if "time" in rows.columns and "target" in labels and "sensor" not in rows.columns:
        for own in rows.sort("time").partition_by(labels):
            if own.height > 1:
                found.append(
                    Feature(
                        "LineString",
                        _places(own),
                        {"feature": "track", **own.select(labels).row(0, named=True)},
                    )
                )
    marked = rows.filter(spaced(rows.lazy(), MOST_POINTS, at_any_size=True))
    found += [
        Feature("Point", place[None], {"feature": "point", **row})
        for place, row in zip(_places(marked), to_rows(marked), strict=True)
    ]
    if "semi_major" in marked.columns and (sized := marked.drop_nulls(["semi_major", "semi_minor"])).height:
        kept = [
            name
            for name in (*labels, "sensor", "time", "semi_major", "semi_minor", "orientation")
            if name in sized.columns
        ]
        found += [
            Feature("Polygon", ring, {"feature": "ellipse", **row})
            for ring, row in zip(_rings(sized), to_rows(sized.select(kept)), strict=True)
        ]
    note = (
        f" Tracks have every position, but points and ellipses only {marked.height:,} of {rows.height:,},"
        " with some of each sensor and target."
    )
    return found, note if marked.height < rows.height else ""


def _cut_at_the_date_line(places: FloatArray) -> list[list[list[float]]]:
    carried: list[list[float]] = []
    parts, start = [], 0
    for index in np.flatnonzero(np.abs(np.diff(places[:, 0])) > 180).tolist():
        before, after = places[index], places[index + 1].copy()
        edge = math.copysign(180, before[0])
        after[0] += 2 * edge
        crossing = before + (after - before) * (edge - before[0]) / ((after[0] - before[0]) or 1)
        parts.append([*carried, *places[start : index + 1].tolist(), [edge, *crossing[1:].tolist()]])
        start, carried = index + 1, [[-edge, *crossing[1:].tolist()]]
    return [*parts, [*carried, *places[start:].tolist()]]


def _geometry(feature: Feature) -> dict[str, Any]:
    if feature.geometry == "LineString":
        parts = _cut_at_the_date_line(feature.places)
        return (
            {"type": "MultiLineString", "coordinates": parts}
            if len(parts) > 1
            else {"type": "LineString", "coordinates": parts[0]}
        )
    places = feature.places.tolist()
    return {"type": feature.geometry, "coordinates": places[0] if feature.geometry == "Point" else [places]}


def to_geojson(table: pl.DataFrame, title: str, description: str) -> bytes:
    found, note = _features(table)
    listed = [
        {"type": "Feature", "geometry": _geometry(each), "properties": each.properties} for each in found
    ]
    return json.dumps(
        {"type": "FeatureCollection", "name": title, "description": description + note, "features": listed},
        allow_nan=False,
    ).encode()


def _add(parent: ElementTree.Element, path: str, text: object = None) -> ElementTree.Element:
    for tag in path.split("/"):
        parent = ElementTree.SubElement(parent, tag)
    parent.text = None if text is None else re.sub(NOT_XML, "\ufffd", str(text))
    return parent


def _placemark(folder: ElementTree.Element, feature: Feature, aloft: bool) -> None:
    mark = _add(folder, "Placemark")
    values = {name: value for name, value in feature.properties.items() if value is not None}
    _add(mark, "name", " · ".join(str(values[name]) for name in (*_LABELS, "sensor") if name in values))
    # Viewers read a description as HTML, so it is escaped for that as well as for XML.
    _add(
        mark,
        "description",
        "<br>".join(f"{name}: {html.escape(str(value))}" for name, value in values.items()),
    )
    if isinstance(values.get("time"), str):
        _add(mark, "TimeStamp/when", values["time"])
    _add(mark, "styleUrl", "#plain")
    shape = _add(mark, feature.geometry)
    _add(shape, "altitudeMode", "absolute" if aloft else "clampToGround")
    places = ([lon - 360 * round(lon / 360), *rest] for lon, *rest in feature.places.tolist())
    path = "outerBoundaryIs/LinearRing/coordinates" if feature.geometry == "Polygon" else "coordinates"
    _add(shape, path, " ".join(",".join(map(repr, place)) for place in places))


def to_kml(table: pl.DataFrame, title: str, description: str) -> bytes:
    (found, note), root = _features(table), ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(root, "Document")
    _add(document, "name", title)
    _add(document, "description", html.escape(description + note))
    style = _add(document, "Style")
    style.set("id", "plain")
    # The default balloon would show a name as HTML.
    for path, value in {
        "IconStyle/scale": 0.4,
        "LabelStyle/scale": 0,
        "LineStyle/color": "ff009fe6",
        "PolyStyle/color": "33009fe6",
        "BalloonStyle/text": "$[description]",
    }.items():
        _add(style, path, value)
    aloft = bool(np.any(numbers(table, "height") > _ALOFT))
    for sort in dict.fromkeys(each.properties["feature"] for each in found):
        folder = _add(document, "Folder")
        _add(folder, "name", f"{sort.capitalize()}s")
        for each in found:
            if each.properties["feature"] == sort:
                _placemark(folder, each, aloft)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)

import json
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pymap3d
import pytest

from estimation.files.export import geographic

KML = {"": "http://www.opengis.net/kml/2.2"}


def features(table, sort):
    found = json.loads(geographic.to_geojson(table, "", ""))["features"]
    return [each for each in found if each["properties"]["feature"] == sort]


def marks(table, shape):
    found = ElementTree.fromstring(geographic.to_kml(table, "", "")).findall(".//Placemark", KML)
    return [mark for mark in found if mark.find(shape, KML) is not None]


@pytest.mark.parametrize("label", ["sensor", "target", "tracker", "filter", "value"])
@pytest.mark.parametrize("count", [2, 4, 150])
def test_thinning_keeps_each_of_those_that_take_turns_and_a_rare_one(monkeypatch, label, count):
    monkeypatch.setattr(geographic, "MOST_POINTS", 100)
    names = [str(index % count) for index in range(399)]
    names.insert(201, "rare")
    table = pl.DataFrame({label: names, "lat": 55.0, "lon": 12.0, "semi_major": 9.0, "semi_minor": 4.0})
    for sort, shape in (("point", "Point"), ("ellipse", "Polygon")):
        kept = [each["properties"][label] for each in features(table, sort)]
        assert set(kept) == set(names)
        assert 95 < len(kept) <= max(100, count + 1)
        assert [mark.findtext("name", namespaces=KML) for mark in marks(table, shape)] == kept
    assert f"{len(kept)} of 400" in json.loads(geographic.to_geojson(table, "", ""))["description"]


def holds(ring, lon, lat):
    """By counting the edges that lie due south of a point, on a flat map that repeats every 360°."""
    (x0, y0), (x1, y1) = ring[:-1].T[:2], ring[1:].T[:2]
    for x in (lon - 360, lon, lon + 360):
        on = (x0 <= x) != (x1 <= x)
        if np.sum(y0[on] + (y1 - y0)[on] * (x - x0[on]) / (x1 - x0)[on] < lat) % 2:
            return True
    return False


@pytest.mark.parametrize("form", ["geojson", "kml"])
@pytest.mark.parametrize("pole", [1, -1])
@pytest.mark.parametrize("metres_off", [0, 30, 395, 401, 450, 999, 1003, 5000])
def test_an_ellipse_at_or_near_a_pole_holds_what_it_should_and_no_more(rng, form, pole, metres_off):
    lat = pole * (90 - metres_off / 111_694)
    rows = [
        {"lat": lat, "lon": lon, "semi_major": 1000.0, "semi_minor": minor, "orientation": turn}
        for lon in (0.0, 100.0, 180.0, -179.0)
        for minor, turn in ((400.0, 0.0), (400.0, 90.0), (400.0, 37.0), (30.0, 80.0))
    ]
    if form == "geojson":
        rings = [each["geometry"]["coordinates"][0] for each in features(pl.DataFrame(rows), "ellipse")]
    else:
        texts = [
            each.findtext(".//coordinates", namespaces=KML) for each in marks(pl.DataFrame(rows), "Polygon")
        ]
        rings = [[place.split(",") for place in text.split()] for text in texts]
    for row, ring in zip(rows, (np.array(each, float) for each in rings), strict=True):
        assert (ring[0].tolist(), np.abs(ring[:, 1]).max() <= 90) == (ring[-1].tolist(), True)
        if form == "kml":
            assert np.abs(ring[:, 0]).max() <= 180
            # A globe joins vertices the short way round.
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
        assert np.sum(np.diff(ring[:, 0]) * (ring[1:, 1] + ring[:-1, 1] - 2 * lat)) < 0, "clockwise"
        assert not metres_off or holds(ring, row["lon"], lat), row
        size, phase = rng.choice([0.1, 0.5, 0.93, 1.07, 2], 60), rng.uniform(0, 2 * np.pi, 60)
        along, across = size * 1000 * np.cos(phase), size * row["semi_minor"] * np.sin(phase)
        sin, cos = np.sin(np.radians(row["orientation"])), np.cos(np.radians(row["orientation"]))
        lats, lons, _ = pymap3d.enu2geodetic(
            along * sin + across * cos, along * cos - across * sin, 0, lat, row["lon"], 0
        )
        assert [holds(ring, *place) for place in zip(lons, lats, strict=True)] == list(size < 1), row

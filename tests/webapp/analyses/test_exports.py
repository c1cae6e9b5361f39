import hashlib
import html
import io
import json
from xml.etree import ElementTree

import numpy as np
import openpyxl
import polars as pl
import pymap3d
import pytest
from django.core.files.base import ContentFile

from estimation.figures import plots
from estimation.files.export import geographic, tabular, xlsx
from estimation.files.observations import read_observations
from estimation.kinds.registry import KINDS
from tests.analysing import as_csv, covariance_of
from webapp.analyses import services
from webapp.scenarios import observation_sets

LABEL = '=1+1 <img src=x onerror="alert(1)"> & ]]></script>'
KML = {"": "http://www.opengis.net/kml/2.2"}
# A track that crosses the date line, with errors that lean north-east.
CONTENT = as_csv(
    {
        "time": 1_620_207_300 + np.arange(9),
        "target": LABEL,
        "lat": 65.0,
        "lon": 179.9995 + np.arange(9) / 7e3,
        "cov_ee": 90.0,
        "cov_nn": 40.0,
        "cov_en": 50.0,
    }
)


@pytest.fixture
def get(owner, scenario, work):
    stored = observation_sets.add_observations(
        scenario,
        owner.user,
        ContentFile(CONTENT, "<b>.csv"),
        ContentFile(b"sensor,sigma_site\n<i>buoy,0.25\n"),
    )
    analysis = services.submit(owner.user, KINDS["track"], {}, stored)
    work()
    return lambda path="tables/positions/", **query: owner.api.get(
        f"/api/v1/analyses/{analysis.pk}/{path}", query
    )


def test_every_format_keeps_every_digit_and_a_formula_stays_text(get):
    rows = get().data["results"]
    assert tabular.to_rows(pl.read_parquet(get(format="parquet").content)) == rows
    assert (
        pl.read_csv(get(format="csv").content).drop("target").to_dicts()
        == pl.DataFrame(rows).drop("target").to_dicts()
    )
    header, *cells = openpyxl.load_workbook(io.BytesIO(get(format="xlsx").content)).active.iter_rows()
    assert [{name.value: cell.value for name, cell in zip(header, row, strict=True)} for row in cells] == rows
    assert {cell.data_type for row in cells for cell in row} == {"s", "n", "b"}
    assert read_observations(get(format="xlsx").content).rows["target"][0] == LABEL


def test_a_long_table_goes_on_over_sheets_and_any_text_makes_valid_xml(monkeypatch):
    monkeypatch.setattr(xlsx, "_ROWS_ON_A_SHEET", 2)
    book = openpyxl.load_workbook(
        io.BytesIO(
            b"".join(
                tabular.xlsx_pieces(
                    pl.DataFrame({"a": [" 007", None, "x\x01"], "b": [None, 1e-300, 2.5]}), "t"
                )
            )
        )
    )
    assert [list(sheet.values) for sheet in book] == [
        [("a", "b"), (" 007", None), (None, 1e-300)],
        [("a", "b"), ("x\ufffd", 2.5)],
    ]


def test_geojson_ellipses_are_the_results_own_and_tracks_are_cut_at_the_date_line(get):
    features, rows = json.loads(get(format="geojson").content)["features"], get().data["results"]
    (track,), points, ellipses = (
        [each["geometry"] for each in features if each["properties"]["feature"] == sort]
        for sort in ("track", "point", "ellipse")
    )
    assert [each["coordinates"][:2] for each in points] == [[row["lon"], row["lat"]] for row in rows]
    west, east = track["coordinates"]
    assert (west[-1][0], east[0][0], len(west) + len(east)) == (180, -180, len(rows) + 2)
    for ellipse, row in zip(ellipses, rows, strict=True):
        lon, lat = np.array(ellipse["coordinates"][0]).T[:2]
        offsets = np.array(pymap3d.geodetic2enu(lat, lon, 0, row["lat"], row["lon"], 0)[:2])
        assert np.einsum("in,ij,jn->n", offsets, np.linalg.inv(covariance_of(row)), offsets) == pytest.approx(
            -2 * np.log(0.05), rel=1e-5
        )
        assert np.sum(offsets[0, :-1] * offsets[1, 1:] - offsets[0, 1:] * offsets[1, :-1]) > 0
        assert np.ptp(lon) < 1


def test_an_experiment_has_a_track_for_each_setting_and_ellipses_about_the_mean_error():
    rows = [
        {"target": "A", "filter": name, "value": value, "time": time, "lat": 0.0, "lon": time / 10}
        for name in ("kalman", "alpha_beta")
        for value in (0.0, 0.5)
        for time in (0.0, 1.0)
    ]
    errors = {"semi_major": 9.0, "semi_minor": 4.0, "mean_error_east": 70.0, "mean_error_north": -20.0}
    table = pl.DataFrame([row | errors for row in rows])
    shapes = [each["geometry"] for each in json.loads(geographic.to_geojson(table, "", ""))["features"]]
    assert [len(each["coordinates"]) for each in shapes if each["type"] == "LineString"] == [2] * 4
    lon, lat = np.mean(shapes[-1]["coordinates"][0][:-1], axis=0)
    assert pymap3d.geodetic2enu(lat, lon, 0, 0, 0.1, 0)[:2] == pytest.approx((70, -20), abs=1e-3)


def test_kml_holds_markup_as_text(get):
    marks = ElementTree.fromstring(get(format="kml").content).findall(".//Placemark", KML)
    assert ({mark.findtext("name", namespaces=KML) for mark in marks}, len(marks)) == ({LABEL}, 19)
    assert all(html.escape(LABEL) in mark.findtext("description", namespaces=KML) for mark in marks)
    longitudes = [
        float(place.split(",")[0])
        for mark in marks
        for place in mark.findtext(".//coordinates", namespaces=KML).split()
    ]
    assert 179.99 < min(map(abs, longitudes)) < max(map(abs, longitudes)) <= 180


def test_a_table_with_no_places_refuses_a_map_format(get):
    assert get("tables/left_out/", format="kml").data["fields"] == {
        "format": ["this table has no latitude and longitude"]
    }


def test_the_report_says_what_was_run_on_what(get):
    page, analysis = get("report/").text, get("").data
    for part in (
        KINDS["track"].question,
        hashlib.sha256(CONTENT).hexdigest(),
        "<b>.csv",
        "<i>buoy",
        "0.25 m",
        f"Crossfix {analysis['version']}",
        analysis["summary"]["headline"],
    ):
        assert html.escape(part) in page
    assert not any(markup in page for markup in ("<img src=x", "<i>buoy", "<b>.csv"))


def test_thinning_keeps_the_outliers(rng):
    table = pl.DataFrame(
        {"residual_east": rng.normal(size=100_000), "distance": rng.uniform(size=100_000)}
    ).with_row_index()
    table[777, "residual_east"] = -50
    table = table.with_columns(table["distance"].scatter(list(range(5001, 5021)), 9))
    kept = plots.thinned(table, 500)["index"]
    assert (len(kept) <= 500, kept.is_sorted(), {0, 777, 99_999, *range(5001, 5021)} <= set(kept)) == (
        True,
        True,
        True,
    )

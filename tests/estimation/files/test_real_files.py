from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from estimation.files.observations import read_observations
from estimation.kinds.registry import KINDS
from estimation.kinds.shared.kind import Dataset

SOLENT = "ais_solent/SolentAIS_20160112_130211.csv"
NEW_YORK = "ais_new_york/NYHarbor_2020_06_30_first_hour.csv"
KNOT = 1852 / 3600


@pytest.mark.parametrize(
    ("name", "rows", "left_out", "targets", "start", "place"),
    [
        (SOLENT, 18_620, 3, 91, "2016-01-12T13:02:11", (50.8, -1.1)),
        (
            NEW_YORK,
            8689,
            0,
            295,
            "2020-06-30T00:00:00",
            (40.7, -74.0),
        ),
        ("uav_gps/UAV_Rot.csv", 965, 0, 0, "2019-12-09T10:49:35", (50.3, -30.9)),
        ("gpx/around-visnjan-with-car.gpx", 104, 0, 0, "2020-12-18T06:15:50", (45.3, 13.7)),
        ("gpx/korita-zbevnica.gpx", 513, 358, 2, "2010-10-03T09:36:30", (45.5, 14.0)),
    ],
)
def test_files_load_as_their_owners_saved_them(real_data, name, rows, left_out, targets, start, place):
    found = read_observations((real_data / name).read_bytes())
    assert (found.rows.height, found.left_out.height) == (rows, left_out)
    assert found.rows.get_column("target", default=pl.Series([])).n_unique() == targets
    assert found.clock.show(found.rows["time"].min()).startswith(start)
    assert found.rows.select("lat", "lon").median().row(0) == pytest.approx(place, abs=0.06)
    assert ("far_point" in {warning.code for warning in found.warnings}) == (name == SOLENT)


def test_the_wild_longitude_in_the_solent_is_named(real_data):
    (warning,) = read_observations((real_data / SOLENT).read_bytes()).warnings
    assert all(part in warning.message for part in ("1 row", "245188000", "line 8209", "54.83"))


@pytest.mark.parametrize(
    ("name", "columns", "least"),
    [(SOLENT, ("Time", "SOG_knots", "COG_degrees"), 20), (NEW_YORK, ("BaseDateTime", "SOG", "COG"), 10)],
)
def test_steady_vessels_have_the_speeds_that_they_report(real_data, name, columns, least):
    """Steady is judged in ten-minute spans from the reported speed and course, which the fit never sees."""
    time, speed, course = (
        pl.col(columns[0]).str.to_datetime(),
        pl.col(columns[1]) * KNOT,
        pl.col(columns[2]).radians(),
    )
    straightness = (course.sin().mean() ** 2 + course.cos().mean() ** 2).sqrt()
    steady = (pl.len() >= 6) & (speed.mean() > 1) & (speed.std() < 0.3) & (straightness > 0.99)
    spans = (
        pl.read_csv(real_data / name, schema_overrides={"MMSI": pl.String}, infer_schema_length=None)
        .group_by(target="MMSI", start=time.dt.truncate("10m"))
        .agg(reported=speed.mean(), steady=steady)
        .filter("steady")
    )
    dataset, errors = Dataset(read_observations((real_data / name).read_bytes())), []
    for (start,), own in spans.group_by("start"):
        params = {
            "start": str(start),
            "end": str(start + timedelta(minutes=10)),
            "targets": own["target"].to_list(),
        }
        both = KINDS["track"].analyse(dataset, params).tables["tracks"].join(own, "target")
        errors += (both["speed"] - both["reported"]).abs().to_list()
    assert len(errors) == spans.height >= least
    assert np.median(errors) < 0.15

import math
from datetime import timedelta

import numpy as np
import polars as pl
import pymap3d
import pytest

import crossfix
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


def test_winchcombe_ends_where_it_was_published_from_the_cameras_own_files(real_data):
    folder = real_data / "fireball_winchcombe"
    result = crossfix.analyse("trajectory", folder / "gfe_original.zip", {"clock_reference": "auto"})
    ends = result.tables["positions"].sort("time"), pl.read_csv(folder / "reference_endpoints.csv")
    ours, published = (pymap3d.geodetic2ecef(*each.select("lat", "lon", "height").row(-1)) for each in ends)
    assert math.dist(ours, published) < 500


def test_the_desert_fireballs_own_files_give_its_observers_line(real_data):
    folder = real_data / "fireball_dfn"
    positions = crossfix.analyse("triangulation", sorted((folder / "original").iterdir())).tables["positions"]
    line = pl.read_csv(folder / "reference_slls.csv", try_parse_dates=True).unique("time")
    both = positions.join(
        line.with_columns(pl.col("time").dt.replace_time_zone("UTC")), "time", suffix="_line"
    )
    ours, theirs = (
        np.array(
            pymap3d.geodetic2ecef(*both.select(name + end for name in ("lat", "lon", "height")).to_numpy().T)
        )
        for end in ("", "_line")
    )
    assert both.height > 150
    assert np.median(np.linalg.norm(ours - theirs, axis=0)) < 250


def test_aircraft_have_the_speeds_that_they_report_once_stale_positions_are_out(real_data):
    path = real_data / "adsb_opensky/OpenSky_Plane_States.csv"
    reported = pl.read_csv(path, schema_overrides={"icao24": pl.String}).select(
        "velocity", target="icao24", time=(pl.col("lastposupdate") * 1e3).round().cast(pl.Int64)
    )
    positions = crossfix.analyse("fusion", path, {"smooth": True}).tables["positions"]
    both = positions.with_columns(pl.col("time").dt.round("1ms").dt.epoch("ms")).join(
        reported.unique(["target", "time"]), ["target", "time"]
    )
    assert both.height > 5000
    assert (both["speed"] - both["velocity"]).abs().quantile(0.9) < 3


def test_a_camera_goes_by_its_files_name_if_a_declared_sensor_has_that(real_data):
    files = sorted((real_data / "fireball_dfn/original").iterdir())
    sensors = pl.DataFrame({"sensor": [files[0].stem], "sigma_site": [1.0]})
    named = crossfix.analyse("triangulation", files, {"correlation": "none"}, sensors=sensors)
    own = set(crossfix.read(files).rows["sensor"])
    assert set(named.tables["residuals"]["sensor"]) - own == {files[0].stem}
    assert "unknown_sensor" not in {each.code for each in named.warnings}

import numpy as np
import polars as pl
import pytest

from estimation.files.observations import read_observations
from tests.analysing import analyse, as_csv, codes

TIME = np.arange(200.0)


def warnings(**columns):
    return {each.code: each.message for each in read_observations(as_csv({"time": TIME, **columns})).warnings}


def test_angles_that_look_like_radians():
    turning = np.linspace(0.2, 5, 200)
    assert list(warnings(range=1000 + TIME, azimuth=turning)) == ["maybe_radians"]
    assert list(warnings(lat=0.9 + TIME / 1e6, lon=0.1 + TIME / 1e6)) == ["maybe_radians"]
    assert not warnings(range=1000 + TIME, azimuth_deg=turning)
    assert not warnings(range=1000 + TIME, azimuth=np.degrees(turning))


def test_a_point_far_from_all_the_others(rng):
    east, north = rng.normal(0, 100, (2, 200))
    assert not warnings(east=east, north=north)
    assert not warnings(lat=50 + north / 1e4, lon=(east / 1e4) % 360 - 180)
    east[17] = 1e5
    assert "line 19." in warnings(east=east, north=north)["far_point"]


@pytest.mark.parametrize(
    ("lat", "lon", "warned"), [(10.4, 63.4, True), (63.4, 10.4, False), (40.0, -3.0, False)]
)
def test_latitude_and_longitude_swapped_against_a_sensors_site(rng, lat, lon, warned):
    table = {"time": TIME, "lat": lat + rng.normal(0, 1e-5, 200), "lon": lon + rng.normal(0, 1e-5, 200)}
    result = analyse("track", table, b"sensor,lat,lon\npier,63.44,10.4\n", draw=False)
    assert ("maybe_swapped" in codes(result)) == warned


@pytest.mark.parametrize(("sigma", "warned"), [(100, True), (10, False), (20, False)])
def test_a_variance_given_as_a_sigma(rng, sigma, warned):
    table = pl.DataFrame(
        {"time": TIME, "east": 5 * TIME + rng.normal(0, 10, 200), "north": rng.normal(0, 10, 200)}
    )
    in_rows = analyse("track", table.with_columns(sigma=sigma), draw=False)
    of_sensor = analyse("track", table, f"sensor,sigma\ngps,{sigma}\n".encode(), draw=False)
    assert ["maybe_variance" in codes(each) for each in (in_rows, of_sensor)] == [warned] * 2


def test_a_long_file_is_judged_on_both_of_two_sensors_that_take_turns():
    rows = np.arange(6000)
    heights = np.where(rows % 2, 1000 + 25 * rows, np.nan)
    found = warnings(time=rows, sensor=rows % 2, east=rows, north=rows, height=heights)
    assert list(found) == ["maybe_feet"]

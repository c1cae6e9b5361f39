import json

import numpy as np
import polars as pl
import pymap3d
import pytest
from scipy import stats

from estimation.files.export.tabular import to_csv
from estimation.files.messages import InputError
from estimation.files.observations import read_observations
from estimation.simulation.document import read_document
from estimation.simulation.examples import EXAMPLES
from estimation.simulation.simulator import Simulator, as_observations
from tests.scenarios import FLIGHT, RADAR, document, values

STILL = {"east": 3000, "north": 4000, "up": 1200, "legs": [{"duration": 19_999}]}


def test_noise_biases_and_detections_are_those_declared():
    radar = RADAR | {
        "sigma_elevation": 0.2,
        "corr_azimuth_elevation": 0.6,
        "scan_period": 1,
        "detection_probability": 0.7,
    }
    biases = {
        "bias_azimuth": 0.5,
        "bias_elevation": -0.3,
        "bias_range": 40,
        "bias_range_gain": 0.01,
        "bias_time": 0.25,
    }
    rows = Simulator(document(radar | biases, targets=[STILL])).rows(1)
    assert stats.binomtest(rows.height, 20_000, 0.7).pvalue > 0.001
    assert set(rows["time"] % 1) == {0.25}
    azimuth, elevation, distance = pymap3d.enu2aer(3000, 4000, 1200)
    units = (
        rows.select("range", "azimuth", "elevation").to_numpy()
        - [1.01 * distance + 40, azimuth + 0.5, elevation - 0.3]
    ) / [30, 0.1, 0.2]
    # Four standard errors of 14,000 rows.
    np.testing.assert_allclose(units.mean(axis=0), 0, atol=0.034)
    np.testing.assert_allclose(np.cov(units.T), [[1, 0, 0], [0, 1, 0.6], [0, 0.6, 1]], atol=0.048)


def test_a_site_error_is_one_draw_for_all_rows():
    simulator = Simulator(
        document(
            {"sigma": 0.01, "sigma_site_east": 30, "sigma_site_north": 10, "scan_period": 5000},
            targets=[STILL],
        )
    )
    errors = np.array(
        [simulator.rows(seed).select("east", "north").to_numpy() - [3000, 4000] for seed in range(300)]
    )
    assert errors.std(axis=1).max() < 0.05
    np.testing.assert_allclose(errors[:, 0].std(axis=0), [30, 10], rtol=0.15)


def test_geodetic_plots_from_a_moving_sensor_match_pymap3d():
    exact = {"sigma_range": 1e-7, "sigma_azimuth": 1e-10, "sigma_elevation": 1e-10}
    ship = {
        "lat": -60,
        "lon": 179.9,
        "height": 20,
        "speed": 15,
        "heading": 90,
        "legs": [{"duration": 100, "turn_rate": 1}],
    }
    simulator = Simulator(
        document(
            ship | exact,
            targets=[{"lat": -59, "lon": -179, "height": 9000, "speed": 200, "legs": [{"duration": 200}]}],
        )
    )
    rows = simulator.rows(1).join(simulator.true_rows, on="time")
    expected = pymap3d.geodetic2aer(
        *rows.select("lat", "lon", "height", "sensor_lat", "sensor_lon", "sensor_height").to_numpy().T
    )
    assert rows.height == 41 == rows["sensor_lon"].n_unique()
    np.testing.assert_allclose(rows.select("azimuth", "elevation", "range").to_numpy().T, expected, atol=1e-5)


def test_coverage_limits_hold_and_a_sector_may_span_north():
    limits = {
        "sector_start": 350,
        "sector_end": 30,
        "max_range": 36e3,
        "min_range": 31.2e3,
        "first_scan": 0.5,
        "scan_period": 1,
    }
    rows = Simulator(document(RADAR | limits)).rows(1)
    time = np.arange(0.5, 200)
    east, north = -10e3 + 200 * time * np.sin(np.radians(80)), 30e3 + 200 * time * np.cos(np.radians(80))
    azimuth, distance = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    assert (
        rows["time"].to_list()
        == time[(azimuth > -10) & (azimuth < 30) & (distance > 31.2e3) & (distance < 36e3)].tolist()
    )
    assert 20 < rows.height < 150


def test_the_seed_decides_and_one_sensors_change_leaves_the_other_alone():
    one, changed = (Simulator(document(RADAR | more, RADAR)) for more in ({}, {"scan_period": 3}))
    assert one.rows(5).filter(sensor="B").equals(Simulator(document(RADAR | {"name": "B"})).rows(5))
    assert one.rows(5).equals(one.rows(5))
    assert not one.rows(5).equals(one.rows(6))
    assert one.rows(5).filter(sensor="B").equals(changed.rows(5).filter(sensor="B"))


@pytest.mark.parametrize("name", [name for name, build in EXAMPLES.items() if build().targets])
def test_an_example_survives_export_and_its_rows_a_file(name):
    scenario = EXAMPLES[name]()
    assert read_document(json.dumps(scenario.as_json()).encode()) == scenario
    rows = Simulator(scenario).rows(1)
    read = read_observations(to_csv(rows)).rows
    assert read.equals(as_observations(rows).rows.select(read.columns))
    assert set(read.columns) == {"line", *rows.columns}


def test_sensors_and_targets_that_take_no_part_are_named():
    far = FLIGHT | {"north": 900e3}
    simulator = Simulator(
        document(RADAR | {"max_range": 99e3}, RADAR | {"max_range": 10}, targets=[FLIGHT, far])
    )
    assert [("“B”" in each.message, "“T1”" in each.message) for each in simulator.warnings] == [
        (True, False),
        (False, True),
    ]
    assert simulator.rows(1).select(pl.col("sensor", "target").unique()).rows() == [("A", "T0")]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (values(), "no sensors"),
        (values(RADAR, targets=[]), "no targets"),
        (values({"east": 0, "north": 0}), "“A” states no errors"),
        (values({"sigma_range": 1, "sigma_azimuth": 1}), "“A” has no site"),
        (values(RADAR | {"measures": ["azimuth", "elevation"]}), "needs sigma_elevation"),
        (values({"sigma": 5, "bias_azimuth": 1}), "does not measure azimuth"),
        (values(RADAR | {"max_range": 10}), "no sensor ever has a target"),
        (values(RADAR | {"scan_period": 1e-5}), "limit is 1,000,000"),
        (values(RADAR | {"scan_period": 0}), "sensors: entry 1, scan_period: "),
        (values(RADAR, RADAR | {"detection_probability": 1.2}), "sensors: entry 2, detection_probability: "),
        (values(RADAR | {"min_range": 9, "max_range": 5}), "min_range must be below"),
        (values(RADAR, RADAR | {"name": "A"}), "2 are named “A”"),
        (
            values(
                RADAR, targets=[FLIGHT | {"legs": [{"duration": 9}, {"duration": 30, "acceleration": -9}]}]
            ),
            "leg 2 slows it",
        ),
        (
            values(RADAR, targets=[FLIGHT | {"legs": [{"length": 9}]}]),
            "legs, entry 1, length: unknown name; the known ones are duration",
        ),
        (values(RADAR, targets=[{"lat": 1, "lon": 2, "legs": [{"duration": 9}]}]), "needs an origin"),
        (values(RADAR | {"bias_range": -1e6}), "range bias of “A” makes some of its ranges negative"),
        (
            values(
                {"sigma": 1},
                targets=[{"lat": 1, "lon": 2, "legs": [{"duration": 200, "climb_acceleration": -9.8}]}],
            ),
            "sinks 196 km",
        ),
        (values(RADAR, format_version=2), "later Crossfix"),
        ([1], "JSON object"),
    ],
)
def test_an_impossible_scenario_is_refused_with_the_reason(given, message):
    with pytest.raises(InputError, match=message):
        Simulator(read_document(json.dumps(given).encode()))


def test_a_target_may_come_to_rest():
    legs = [{"duration": 3, "acceleration": -0.1}, {"duration": 200}]
    truth = Simulator(
        document({"sigma": 1}, targets=[{"east": 0, "north": 0, "speed": 0.3, "legs": legs}])
    ).true_rows
    assert truth["north"][-1] == pytest.approx(0.45)

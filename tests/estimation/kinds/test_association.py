import numpy as np
import polars as pl
import pymap3d
import pytest

from estimation.files.messages import InputError
from tests.analysing import analyse, codes, columns, covariance_of, rows
from tests.simulate import inside_ellipse

PAIR = "time,sensor,target,east,north,sigma\n0,A,x,0,0,30\n0,B,x,60,80,40\n"


def sea(rng, count=3000, sigma=50.0, gap=0.0, speed=0.0, shift=0.0, side=2e5):
    """Labelled reports of the same objects, and where those were at the time of A's."""
    objects, heading = rng.uniform(0, side, (count, 2)), rng.uniform(0, 7, count)
    moved = objects + gap * speed * np.column_stack([np.sin(heading), np.cos(heading)]) + shift
    parts = [
        pl.DataFrame(
            {"time": time, "sensor": name, "target": range(count), "sigma": 50.0}
            | dict(zip(("east", "north"), rng.normal(where, sigma).T, strict=True))
        )
        for name, time, where in (("A", 0.0, objects), ("B", gap, moved))
    ]
    return pl.concat(parts), objects


def coverage(result, objects):
    fused = result.tables["pairs"].filter("same").to_dicts()
    return np.mean(
        [inside_ellipse(objects[int(row["target_a"])] - [row["east"], row["north"]], row) for row in fused]
    )


@pytest.mark.parametrize(
    ("match", "power"), [("labels", 1 / (1 + 1 / (2 * np.pi * 0.005))), ("best", 2 * np.pi * 0.005)]
)
def test_a_pair_worked_by_hand(match, power):
    result = analyse("association", PAIR, match=match, density=2)
    (pair,) = rows(result, "pairs")
    assert [pair[name] for name in ("statistic", "threshold", "p_value")] == pytest.approx(
        [2, 2.447747, np.exp(-2)]
    )
    assert (pair["same"], pair["target_a"], pair["beta_bound"]) == (True, "x", pytest.approx(1 - 0.05**power))
    assert (pair["east"], pair["north"], pair["semi_major"]) == pytest.approx((21.6, 28.8, 24 * 2.447747))
    assert result.warnings == []
    assert "Poisson" in result.summary["assumptions"][0]


def test_a_rejected_pair_has_no_fused_position():
    (pair,) = rows(analyse("association", PAIR, match="labels", alpha=0.2), "pairs")
    assert (pair["same"], pair["east"], pair["semi_major"], pair["beta_bound"]) == (False, None, None, None)
    result = analyse("association", PAIR, alpha=0.2)
    assert (result.tables["pairs"].height, result.tables["unmatched"].height, codes(result)) == (
        0,
        2,
        {"no_density"},
    )


def test_an_ellipse_at_the_confidence_equals_its_covariance():
    radius = np.sqrt(-2 * np.log(0.1))
    ellipse = {"east": 0, "north": 0, "semi_major": 30 * radius, "semi_minor": 10 * radius, "orientation": 45}
    result = analyse("association", reports=[ellipse, {"east": 9, "north": 9, "sigma": 5}], confidence=0.9)
    np.testing.assert_allclose(covariance_of(rows(result, "reports")[0]), [[500, 400], [400, 500]])
    assert rows(result, "pairs")[0]["statistic"] == pytest.approx(np.sqrt(162 / 925))


def test_unlabelled_reports_are_matched_and_all_accounted_for(rng):
    table, objects = sea(rng)
    table = table.filter((pl.col("sensor") == "A") | (pl.col("target") >= 100))
    result = analyse("association", table)
    pairs = result.tables["pairs"]
    assert (pairs["target_a"] == pairs["target_b"]).mean() > 0.99
    assert pairs.height / 2900 == pytest.approx(0.95, abs=0.013)
    assert sorted([*pairs["line_a"], *pairs["line_b"], *result.tables["unmatched"]["line"]]) == list(
        range(2, 5902)
    )
    assert 0.93 <= coverage(result, objects) <= 0.97
    assert result.summary["density"] == pytest.approx(3000 / 200**2, rel=0.05)
    assert codes(result) == {"density_estimated", "close_rivals"}
    hidden = analyse("association", table.drop("target"))
    assert hidden.tables["pairs"].select("line_a", "line_b").equals(pairs.select("line_a", "line_b"))


@pytest.mark.parametrize("match", ["labels", "best"])
def test_reports_apart_in_time_are_widened_for_the_motion(match, rng):
    table, objects = sea(rng, gap=0.5, speed=200)
    result = analyse("association", table, match=match, speed=200, density=0)
    assert result.summary["same"] / 3000 == pytest.approx(0.95, abs=0.02)
    assert 0.93 <= coverage(result, objects) <= 0.97
    assert codes(result) - {"close_rivals"} == {"time_widened"}
    assert "poor_fit" in codes(analyse("association", table, match=match, speed=0))
    strict = analyse("association", table, match=match, tolerance=0.1)
    assert (strict.summary["pairs"], "not_simultaneous" in codes(strict)) == (0, True)


def test_labels_pair_each_report_with_the_nearest_in_time_once():
    looks = [("A", 0), ("A", 10), ("A", 20), ("B", 9), ("B", 10.4), ("B", 11), ("B", 19.5)]
    table = [
        {"time": float(time), "sensor": name, "target": "x", "east": 0, "north": 0, "sigma": 1}
        for name, time in looks
    ]
    result = analyse("association", table, match="labels", tolerance=2, sensors=["B", "A"])
    np.testing.assert_allclose(
        columns(result, "pairs", "line_a", "line_b", "time_gap"), [[6, 3, -0.4], [8, 4, 0.5]]
    )


@pytest.mark.parametrize("fault", [{"sigma": 65.0}, {"shift": 30.0}])
def test_understated_errors_and_a_bias_are_a_poor_fit(fault, rng):
    assert "poor_fit" in codes(analyse("association", sea(rng, 500, **fault)[0]))


def test_a_radar_against_geodetic_reports_across_the_date_line(rng):
    count, site = 4000, (65.0, 179.0, 100.0)
    lat, lon = rng.uniform(64, 66.5, count), rng.uniform(179.5, 185, count)
    azimuth, _, slant = pymap3d.geodetic2aer(lat, lon, 9000, *site)
    radar = {
        "sensor": "radar",
        "range": rng.normal(slant, 30),
        "azimuth": rng.normal(azimuth, 0.1),
        "height": 9000.0,
    }
    moved = pymap3d.enu2geodetic(rng.normal(0, 200, count), rng.normal(0, 40, count), 0, lat, lon, 9000)
    beacon = {
        "sensor": "beacon",
        "lat": moved[0],
        "lon": moved[1],
        "height": 9000.0,
        "sigma_east": 200.0,
        "sigma_north": 40.0,
    }
    table = pl.concat(
        [pl.DataFrame({"time": 0, "target": range(count), **part}) for part in (radar, beacon)],
        how="diagonal",
    )
    result = analyse(
        "association",
        table,
        "sensor,lat,lon,height,sigma_range,sigma_azimuth\nradar,65,179,100,30,0.1\nbeacon,,,,,\n",
        match="labels",
    )
    assert result.summary["same"] / count == pytest.approx(0.95, abs=0.011)
    held = [
        inside_ellipse(
            pymap3d.geodetic2enu(
                lat[int(row["target_a"])], lon[int(row["target_a"])], 9000, row["lat"], row["lon"], 9000
            ),
            row,
        )
        for row in result.tables["pairs"].filter("same").to_dicts()
    ]
    assert 0.93 <= np.mean(held) <= 0.97
    assert "poor_fit" not in codes(result)


def test_a_site_error_counts_in_the_test():
    result = analyse("association", PAIR, "sensor,sigma_site\nA,50\nB,\n")
    assert rows(result, "pairs")[0]["statistic"] == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(
    ("fault", "site", "poor"),
    [
        ({"sigma": 100.0}, 0.01, True),
        ({"shift": 40.0}, 1, True),
        ({"shift": 40.0}, 40, False),
        ({"sigma": 80.0}, 100, True),
    ],
)
def test_a_site_error_excuses_only_an_offset_of_its_size(fault, site, poor, rng):
    result = analyse("association", sea(rng, 500, **fault)[0], f"sensor,sigma_site\nA,{site}\nB,{site}\n")
    assert ("poor_fit" in codes(result)) == poor


def test_typed_reports_may_be_negative_and_differently_labelled():
    reports = [
        {"east": -60, "north": -80.0, "sigma": 30, "target": "x"},
        {"east": 0, "north": 0, "sigma": 40, "target": "y"},
    ]
    assert rows(analyse("association", reports=reports), "pairs")[0]["statistic"] == pytest.approx(2)


def test_plots_stamped_one_by_one_give_no_density_until_the_scan_is_known(rng):
    table = sea(rng, 400, side=1e4)[0].with_columns(time=pl.col("target") / 100)
    blind = analyse("association", table)
    assert ("no_density" in codes(blind), blind.tables["pairs"]["beta_bound"].count()) == (True, 0)
    assert analyse("association", table, tolerance=4).summary["density"] == pytest.approx(4, rel=0.15)


def test_pairs_in_a_harbour_get_its_density(rng):
    table = pl.concat([sea(rng, 200, side=2e3)[0], sea(rng, 300)[0].with_columns(pl.col("target") + 200)])
    result = analyse("association", table)
    in_harbour = result.tables["pairs"].filter(pl.col("target_a").cast(int) < 200)
    assert in_harbour["density"].median() == pytest.approx(50, rel=0.3)
    assert result.tables["pairs"]["density"].min() < 0.1
    assert "crowded" in codes(result)


@pytest.mark.parametrize("match", ["labels", "best"])
def test_a_gross_misfit_is_noticed_and_fast_motion_that_was_stated_is_none(match, rng):
    table = sea(rng, 500, gap=0.9, speed=2000)[0]
    assert "few_agree" in codes(analyse("association", table, match=match))
    assert not codes(analyse("association", table, match=match, speed=2000)) & {"few_agree", "poor_fit"}


@pytest.mark.parametrize("sigma_azimuth", [0.3, 1.0])
def test_an_ellipse_bent_into_an_arc_is_warned_of(sigma_azimuth):
    plot = {
        "range": 6e4,
        "azimuth": 0,
        "sigma_range": 10,
        "sigma_azimuth": sigma_azimuth,
        "sensor_east": 0,
        "sensor_north": 0,
    }
    result = analyse("association", reports=[plot, {"east": 0, "north": 6e4, "sigma": 5}])
    assert ("weak_geometry" in codes(result)) == (sigma_azimuth == 1)


GOOD = {"east": 0, "north": 0, "sigma": 1}


@pytest.mark.parametrize(
    ("observations", "params", "message"),
    [
        (PAIR, {"alpha": 0}, "alpha: "),
        (PAIR, {"alpha": 1}, "alpha: "),
        (PAIR, {"density": -1}, "density: "),
        (PAIR + "0,C,x,1,1,1\n", {}, "sensors: .* “A”, “B” and “C”; choose two"),
        (PAIR, {"sensors": ["A"]}, "sensors: it takes reports from two"),
        (PAIR + "0,B,y,1,1,\n", {}, "line 4: no whole error is stated"),
        (
            "time,sensor,east,north,cov_ee,cov_en,cov_nn\n0,A,0,0,1,0,1\n0,B,0,0,1,1,1\n",
            {},
            "line 3: .* not positive definite",
        ),
        (PAIR, {"reports": [GOOD, GOOD]}, "reads no observations"),
        (None, {}, "needs a file"),
        (None, {"reports": [GOOD, GOOD | {"sigma": -1}]}, "reports: report 2, column “sigma”"),
        (None, {"reports": [GOOD, {"east": 0, "north": 0}]}, "reports: report 2: no whole error"),
        (
            None,
            {"reports": [{"east": 0, "north": 0, "semi_major": 1, "semi_minor": 2}, GOOD]},
            "report 1: semi_minor is longer",
        ),
        (
            None,
            {"reports": [{"east": 0, "north": 0, "semi_major": 1, "semi_minor": 0, "orientation": 5}, GOOD]},
            "report 1: .* not positive definite",
        ),
    ],
)
def test_bad_input_is_refused_by_row_or_field(observations, params, message):
    with pytest.raises(InputError, match=message):
        analyse("association", observations, **params)


@pytest.mark.parametrize(
    ("scenario", "counts"), [("04", (66, 58, 0)), ("05", (62, 58, 0)), ("22", (40, 36, 0))]
)
def test_real_radar_and_lidar_pair_up_as_the_docs_say(scenario, counts, real_data):
    """Pairs found with the labels hidden, those with equal labels, and those with different ones."""
    folder = real_data / "ferry_radar_lidar"
    detections = pl.read_csv(folder / f"s{scenario}_detections.csv", infer_schema=False)
    result = analyse("association", detections.drop("target"), folder / "sensors.csv")
    lidar, radar = (
        detections["target"].gather(result.tables["pairs"][name] - 2) for name in ("line_a", "line_b")
    )
    assert (len(lidar), (lidar == radar).sum(), (lidar != radar).sum()) == counts
    assert "poor_fit" in codes(result)  # The radar lags the lidar by over a second.


class TestResolution:
    PLAN = {"density": 1.16621e-4, "variance_ratio": 3}

    def test_the_papers_example_and_its_reverse(self):
        needed = analyse("resolution", **self.PLAN, beta=0.05)
        assert needed.summary["required_sigma"] == pytest.approx(2437.92, abs=0.01)
        assert needed.summary["equal_error_threshold"] == pytest.approx(2.447747)
        risk = analyse("resolution", **self.PLAN, sigma=2437.92).summary
        assert (risk["beta_bound"], risk["max_density"]) == pytest.approx((0.05, 1.16621e-4), rel=1e-5)
        assert risk["required_sigma"] is None

    @pytest.mark.parametrize("density", [1e-3, 0.1, 1, 7])
    def test_the_required_accuracy_meets_its_own_goal(self, density):
        sigma = analyse("resolution", density=density, beta=0.05).summary["required_sigma"]
        assert "meets" in analyse("resolution", density=density, beta=0.05, sigma=sigma).summary["headline"]

    @pytest.mark.parametrize("density", [-1, 0, 5e-324])
    def test_an_impossible_density_is_refused(self, density):
        with pytest.raises(InputError, match="density: "):
            analyse("resolution", density=density, beta=0.05)

    def test_the_tables_follow_the_papers_formulae(self):
        result = analyse("resolution", **self.PLAN, sigma=1000, beta=0.02, alpha=0.03)
        threshold, alpha, beta = columns(result, "curves", "threshold", "alpha", "beta_bound").T
        np.testing.assert_allclose(threshold, np.sqrt(-2 * np.log(alpha)))
        np.testing.assert_allclose(beta, 1 - alpha ** (1 / (1 + 1 / (2 * np.pi * 4 * 1.16621e-4))))
        density, alpha, sigma = columns(result, "required", "density", "alpha", "sigma").T
        np.testing.assert_allclose(
            (sigma / 1000) ** 2, np.log(1 - alpha) / np.log(alpha / (1 - alpha)) / (8 * np.pi * density)
        )
        assert 0.03 in alpha
        assert "meets the goal" in result.summary["headline"]

    @pytest.mark.parametrize(
        ("params", "message"),
        [
            ({"alpha": 0.6, "beta": 0.4}, "beta: alpha and beta sum to 1"),
            ({"alpha": 1.2, "beta": 0.4}, "alpha: "),
            ({"density": -1, "beta": 0.1}, "density: "),
            ({"sigma": 0}, "sigma: "),
            ({}, "give beta .* or sigma"),
        ],
    )
    def test_a_plan_that_asks_nothing_sensible_is_refused(self, params, message):
        with pytest.raises(InputError, match=message):
            analyse("resolution", **self.PLAN | params)

import numpy as np
import pytest

from estimation import Fixes, fit_track
from estimation.core.fitting.lack_of_fit import poor_fits
from tests.simulate import VELOCITY, line

both_ways = pytest.mark.parametrize("covariance", [np.eye(2), None], ids=["stated", "unstated"])


def turning(time, start, turn=(4.0, 3.0)):
    return line(time) + np.outer(np.maximum(time - start, 0), turn)


@both_ways
@pytest.mark.parametrize("wild", [[17], [0], [59], [3, 20, 21, 40, 47, 55], [30, 31, 32]])
@pytest.mark.parametrize("size", [15, 1e6])
def test_wild_rows_are_rejected_and_no_others(wild, size, covariance, rng):
    time = np.arange(60.0)
    position = line(time) + rng.normal(size=(60, 2))
    position[wild] += size
    track = fit_track(Fixes.from_positions(time, position, covariance))
    assert np.flatnonzero(track.rejected).tolist() == wild
    assert track.misfit_p_value > 0.01
    clean = fit_track(Fixes.from_positions(time, position, covariance).take(~track.rejected))
    np.testing.assert_allclose(track.position(70), clean.position(70), rtol=1e-9)


def test_a_plot_on_the_wrong_side_of_the_radar_is_rejected(rng):
    time = np.arange(30.0)
    distance = np.hypot(*line(time).T) + 5 * rng.normal(size=30)
    azimuth = np.arctan2(*line(time).T) + 0.01 * rng.normal(size=30)
    azimuth[4] += np.pi
    distance[20] = 3
    track = fit_track(Fixes.from_polar(time, [0, 0], distance, azimuth, 5, 0.01))
    assert np.flatnonzero(track.rejected).tolist() == [4, 20]


def test_keeping_outliers_keeps_them_and_shows_the_misfit(rng):
    time = np.arange(30.0)
    position = line(time) + rng.normal(size=(30, 2))
    position[9] += 30
    track = fit_track(Fixes.from_positions(time, position, np.eye(2)), reject_outliers=False)
    assert not track.rejected.any()
    assert track.misfit_p_value < 1e-10


@both_ways
@pytest.mark.parametrize("start", [5, 20, 30, 45, 50, 54, 56])
def test_a_turn_is_a_poor_fit_and_is_not_trimmed_away(start, covariance, rng):
    time = np.arange(60.0)
    for _ in range(20):
        track = fit_track(
            Fixes.from_positions(time, turning(time, start) + rng.normal(size=(60, 2)), covariance)
        )
        assert track.misfit_p_value < 0.01
        assert track.rejected.sum() <= 2


@both_ways
def test_a_wild_row_is_still_found_in_a_turn(covariance, rng):
    time = np.arange(60.0)
    position = turning(time, 30) + rng.normal(size=(60, 2))
    position[12] += 5000
    track = fit_track(Fixes.from_positions(time, position, covariance))
    assert np.flatnonzero(track.rejected).tolist() == [12]
    assert track.misfit_p_value < 0.01


@both_ways
def test_a_swerve_that_rejoins_the_line_is_kept(covariance, rng):
    time = np.arange(80.0)
    position = line(time) + rng.normal(size=(80, 2))
    position[:, 0] += 40 * np.exp(-(((time - 40) / 3) ** 2))
    track = fit_track(Fixes.from_positions(time, position, covariance))
    assert track.departs
    assert track.rejected.sum() <= 2


def test_a_gentle_bend_that_chi_squared_misses_is_found(rng):
    time = np.linspace(0, 100, 2000)
    position = line(time) + rng.normal(size=(2000, 2)) + np.outer((time / 50 - 1) ** 2, [0.5, 0])
    track = fit_track(Fixes.from_positions(time, position, np.eye(2)))
    assert track.goodness.p_value > 0.01
    assert track.misfit_p_value < 1e-4


def test_understated_errors_are_a_poor_fit_not_a_cull(rng):
    time = np.arange(200.0)
    track = fit_track(Fixes.from_positions(time, line(time) + 3 * rng.normal(size=(200, 2)), np.eye(2)))
    assert not track.rejected.any()
    assert track.misfit_p_value < 1e-10


def test_a_sensor_that_disagrees_is_not_discarded(rng):
    time = np.arange(60.0)
    sensor = (np.arange(60) % 10 == 5).astype(int)
    position = line(time) + rng.normal(size=(60, 2)) + 30 * sensor[:, None]
    fixes = Fixes.from_positions(time, position, np.eye(2), sensor)
    unexplained, explained = fit_track(fixes), fit_track(fixes, [np.zeros((2, 2)), 900 * np.eye(2)])
    assert not unexplained.rejected.any()
    assert not explained.rejected.any()
    assert unexplained.misfit_p_value < 0.01 < explained.misfit_p_value


def test_a_boat_that_circles_the_radar_is_a_poor_fit_not_a_failure():
    time = np.arange(40.0)
    track = fit_track(Fixes.from_polar(time, [0, 0], np.full(40, 100), time / 4, 1, 0.01))
    assert track.misfit_p_value < 1e-10


def test_the_last_digit_of_a_moored_vessel_is_not_wild():
    position = np.zeros((40, 2))
    position[[5, 18, 30], 0] = 1.1
    position[25] = 4e6
    track = fit_track(Fixes.from_positions(np.arange(40.0), position))
    assert np.flatnonzero(track.rejected).tolist() == [25]


def test_one_wild_row_in_noise_free_data_is_rejected():
    time = np.arange(12.0)
    position = line(time)
    position[4] += 50
    track = fit_track(Fixes.from_positions(time, position))
    assert np.flatnonzero(track.rejected).tolist() == [4]
    np.testing.assert_allclose(track.velocity, VELOCITY, rtol=1e-10)


def test_many_sound_fits_seldom_raise_a_warning_but_a_bad_one_does(rng):
    assert np.mean([poor_fits(rng.uniform(size=500)).any() for _ in range(2000)]) == pytest.approx(
        0.01, abs=0.007
    )
    assert poor_fits(np.array([0.5, 1e-6, np.nan, 0.02])).tolist() == [False, True, False, False]

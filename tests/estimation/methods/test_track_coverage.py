"""Seeded Monte Carlo. With 1,000 runs a 95% rate has a standard error of 0.7%."""

import numpy as np
import pytest

from estimation import Fixes, fit_track
from tests.simulate import VELOCITY, inside, line

RUNS = 1000


def overflight(rng, count=9, sigma_range=10.0, sigma_azimuth=0.02, site_sigma=30.0, stated=(True, True)):
    time = np.linspace(0, 100, count)
    site = np.column_stack([-4000 + 100 * time, np.zeros(count)])
    offset = line(time) - site
    fixes = Fixes.from_polar(
        time,
        site + site_sigma * rng.normal(size=2),
        np.hypot(*offset.T) + sigma_range * rng.normal(size=count),
        np.arctan2(*offset.T) + sigma_azimuth * rng.normal(size=count),
        sigma_range if stated[0] else None,
        sigma_azimuth if stated[1] else None,
    )
    return fit_track(fixes, site_sigma**2 * np.eye(2))


def unstated_positions(rng, count, sigmas):
    time, sensor = np.sort(rng.uniform(0, 100, count)), np.arange(count) % len(sigmas)
    position = line(time) + rng.normal(size=(count, 2)) * np.array(sigmas)[sensor]
    return fit_track(Fixes.from_positions(time, position, None, sensor))


CASES = {
    "overflight": overflight,
    # Weights taken at the measured azimuth, or a fit to converted positions, fail here by their bias.
    "wide beam": lambda rng: overflight(rng, 300, sigma_azimuth=0.1, site_sigma=0),
    "polar, no errors stated": lambda rng: overflight(rng, 20, site_sigma=0, stated=(False, False)),
    "polar, azimuth error unstated": lambda rng: overflight(rng, 12, stated=(True, False)),
    "three positions, no errors": lambda rng: unstated_positions(rng, 3, [[5, 5]]),
    "long thin errors, unstated": lambda rng: unstated_positions(rng, 8, [[1, 20]]),
    "unequal sensors, unstated": lambda rng: unstated_positions(rng, 24, [[2, 2], [10, 10]]),
    "equal sensors, unstated": lambda rng: unstated_positions(rng, 16, [[5, 5], [5, 5]]),
}


@pytest.mark.parametrize("case", CASES)
def test_95_percent_regions_hold_the_truth_and_sound_data_raise_few_alarms(case, rng):
    tracks = [CASES[case](rng) for _ in range(RUNS)]
    for time in (50.0, 130.0):
        held = [
            inside(t.position(time) - line(time), t.position_uncertainty(time).region(0.95)) for t in tracks
        ]
        assert 0.93 <= np.mean(held) <= 0.97
    held = [inside(t.velocity - VELOCITY, t.velocity_uncertainty.region(0.95)) for t in tracks]
    assert 0.93 <= np.mean(held) <= 0.97
    assert np.mean([track.misfit_p_value < 0.01 for track in tracks]) <= 0.02
    assert np.mean([track.rejected.any() for track in tracks]) <= 0.006


def test_the_speed_heading_box_holds_the_truth_at_least_95_percent_of_the_time(rng):
    speed, heading = np.hypot(*VELOCITY), np.arctan2(*VELOCITY)
    boxes = [overflight(rng).speed_heading() for _ in range(RUNS)]
    held = [
        b.speed_low <= speed <= b.speed_high and b.heading_low <= heading <= b.heading_high for b in boxes
    ]
    assert np.mean(held) >= 0.95

"""Simulated targets that take turns under one label, and single ones that only look so."""

import numpy as np
import pytest

from tests.analysing import as_csv
from tests.estimation.files.test_forms import codes, read


def table(time, places, **more):
    return as_csv({"time": time, "target": "A", "east": places[:, 0], "north": places[:, 1], **more})


@pytest.mark.parametrize(("count", "period"), [(2, 180), (3, 20), (5, 20)])
def test_targets_that_take_turns_are_split_by_their_own_steps(count, period, rng):
    own = np.tile(np.arange(count), 20)
    time = np.arange(len(own)) // count * period + 3.0 * own
    velocities = 5 * np.column_stack([np.sin(0.3 * own), np.cos(0.3 * own)])
    places = np.outer(own, [4000, 0]) + velocities * time[:, None] + rng.normal(0, 3, (len(own), 2))
    found = read(table(time, places))
    assert codes(found) == ["target_split"]
    assert found.rows["target"].to_list() == [f"A ({each + 1})" for each in own]


def test_slow_targets_that_report_at_one_instant_are_split(rng):
    own = np.tile(np.arange(3), 12)
    found = read(table(np.arange(36) // 3, np.outer(own, [3000, 0]) + rng.normal(0, 3, (36, 2))))
    assert found.rows["target"].to_list() == [f"A ({each + 1})" for each in own]


@pytest.mark.parametrize("sigmas", [(500, 500), (800, 10)])
def test_noise_is_no_set_of_targets(sigmas, rng):
    for count in (8, 12, 20, 40, 200) * 4:
        assert codes(read(table(np.arange(count), rng.normal(0, sigmas, (count, 2))))) == []


@pytest.mark.parametrize(("radius", "period", "step"), [(3000, 121, 20), (7e6, 5830, 580), (7e6, 5830, 1950)])
def test_a_loop_or_an_orbit_is_one_target(radius, period, step):
    time = np.arange(60.0) * step
    turn = 2 * np.pi * time / period
    assert codes(read(table(time, radius * np.column_stack([np.sin(turn), np.cos(turn)])))) == []


@pytest.mark.parametrize(
    ("wrong", "level", "code", "kept"),
    [(slice(40, 60), 0, "wild_height", 40), (slice(15, 45), 11_003, "height_leaps", 60)],
)
def test_a_long_run_of_wrong_heights_is_rejected_or_warned_of(wrong, level, code, kept):
    time = np.arange(60.0)
    heights = 3001 + 5.1 * time
    heights[wrong] = level
    found = read(table(time, np.outer(time, [80, 0]), height_m=heights))
    assert (codes(found), found.rows["height"].count()) == ([code], kept)


def test_a_walkers_frozen_fixes_are_stale_if_the_speed_says_so(rng):
    time = 20.0 * np.arange(60)
    places = np.outer(time, [1.4, 0]) + rng.normal(0, 1, (60, 2))
    places[50:] = places[49]
    assert read(table(time, places, speed_mps=1.4)).rows.height == 50

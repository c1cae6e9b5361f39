import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod
from scipy.integrate import solve_ivp

from estimation import EarthFrame, Leg, Path
from estimation.core.geometry.sampled_paths import SampledPaths

LEGS = (Leg(20, 0.05, 1.5, 8.0), Leg(30, 1e-5, -2, None, -0.3), Leg(10, climb_rate=0.0), Leg(40, -0.2))


def test_legs_match_the_integrated_equations_of_motion():
    path, state = Path(np.array([5.0, -7, 100]), 150, 0.4, LEGS, start_time=3), [5, -7, 100, 150, 0.4, 0]
    for start, leg in zip(path.corners, LEGS, strict=False):
        state[5] = state[5] if leg.climb_rate is None else leg.climb_rate

        def rates(_, s, leg=leg):
            return [
                s[3] * np.sin(s[4]),
                s[3] * np.cos(s[4]),
                s[5],
                leg.acceleration,
                leg.turn_rate,
                leg.climb_acceleration,
            ]

        time = start + leg.duration * np.array([0.003, 0.5, 1])
        solved = solve_ivp(rates, (start, time[-1]), state, "DOP853", time, rtol=1e-13, atol=1e-11).y
        places, velocities = path.at(time)
        np.testing.assert_allclose(places, solved[:3].T, atol=1e-6)
        np.testing.assert_allclose(velocities, np.transpose(rates(0, solved)[:3]), atol=1e-8)
        state = list(solved[:, -1])


def test_on_the_earth_a_straight_leg_is_a_geodesic_and_velocities_are_the_rates_of_the_places():
    start = np.array([*np.radians([70, 179.5]), 0])
    frame = EarthFrame(start)
    lat, lon, _ = np.degrees(Path(start, 250, 1.0, (Leg(2000),), frame=frame).at(np.array([2000.0]))[0][0])
    assert (lon, lat) == pytest.approx(Geod(ellps="WGS84").fwd(179.5, 70, np.degrees(1), 5e5)[:2], abs=1e-9)
    places, velocities = Path(start, 3000, 1.0, LEGS, frame=frame).at(np.array([79.999, 80, 80.001]))
    rate = frame.axes(places[1]) @ np.diff(frame.cartesian(places[::2]), axis=0)[0] / 0.002
    np.testing.assert_allclose(velocities[1], rate, atol=2e-3)


@given(st.floats(0.01, 0.99), st.floats(-0.3, 0.3), st.floats(-1, 3))
def test_cutting_a_leg_in_two_changes_nothing(share, turn, acceleration):
    whole = (Leg(50, turn, acceleration, 4.0, 0.1),)
    halves = (
        Leg(50 * share, turn, acceleration, 4.0, 0.1),
        Leg(50 * (1 - share), turn, acceleration, None, 0.1),
    )
    one, other = (Path(np.zeros(3), 100, 2, legs).at(np.linspace(0, 70, 15)) for legs in (whole, halves))
    np.testing.assert_allclose(one, other, atol=1e-7)


def test_sampled_paths_are_exact_for_a_parabola_and_blank_in_gaps_and_beyond_their_ends():
    time = np.array([0, 1, 2.5, 3, 4, 5, 6, 7, 8, 100, 101, 50])
    target, points = np.array([0] * 11 + [1]), np.column_stack([time**2, time, 0 * time])
    paths = SampledPaths.of(target, time, points, np.full_like(points, np.nan))
    asked = np.array([1.7, 3.2, 8, 101, 50, -0.1, 20, 101.1, 50.1, 49, 3])
    found = paths.at(np.array([0, 0, 0, 0, 1, 0, 0, 0, 1, 1, -1]), asked)[:, 0]
    np.testing.assert_allclose(found, [*asked[:5] ** 2, *[np.nan] * 6])


def test_a_jitter_between_two_close_samples_does_not_fling_the_path():
    time, east = np.array([0, 5, 10, 10.001, 15, 20]), np.array([0, 50, 100, 100.1, 150, 200])[:, None]
    paths, asked = SampledPaths.of(np.zeros(6, dtype=int), time, east, np.nan * east), np.arange(20.0)
    np.testing.assert_allclose(paths.at(np.zeros(20, dtype=int), asked)[:, 0], 10 * asked, atol=0.1)

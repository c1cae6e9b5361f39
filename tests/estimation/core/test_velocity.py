import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson

from estimation import confidence_ellipse, region_ellipse, speed_heading, speed_heading_density


def test_a_circle_gives_the_papers_limits():
    limits = speed_heading([3.0, 4.0], np.eye(2) * 1.5**2)
    assert (limits.speed_low, limits.speed_high) == pytest.approx((3.5, 6.5), rel=1e-12)
    half = np.arcsin(1.5 / 5)
    assert (limits.heading_low, limits.heading_high) == pytest.approx(
        np.arctan2(3, 4) + np.array([-half, half])
    )


@given(st.integers(0, 2**32))
def test_the_box_is_the_smallest_that_holds_the_ellipse(seed):
    rng = np.random.default_rng(seed)
    root, velocity = rng.normal(size=(2, 2)) * 10 ** rng.uniform(-1.5, 0.5, 2), rng.normal(size=2) * 3
    phase = np.linspace(0, 2 * np.pi, 400_001)
    outline = velocity + np.column_stack([np.cos(phase), np.sin(phase)]) @ root.T
    limits = speed_heading(velocity, root @ root.T)
    speeds = np.hypot(*outline.T)
    assert limits.speed_high == pytest.approx(speeds.max(), abs=1e-6)
    if np.linalg.norm(np.linalg.solve(root, velocity)) <= 1:
        assert limits.speed_low == 0
        assert np.isnan([limits.heading_low, limits.heading_high]).all()
        return
    assert limits.speed_low == pytest.approx(speeds.min(), abs=1e-6)
    turns = np.angle(np.exp(1j * (np.arctan2(*outline.T) - limits.heading)))
    found = np.angle(np.exp(1j * (np.array([limits.heading_low, limits.heading_high]) - limits.heading)))
    np.testing.assert_allclose(found, [turns.min(), turns.max()], atol=1e-6)


def test_limits_across_north_run_clockwise():
    limits = speed_heading([0.0, 10.0], np.eye(2))
    assert np.degrees([limits.heading_low, limits.heading, limits.heading_high]) == pytest.approx(
        [354.2608, 0, 5.7392], abs=1e-4
    )


def test_zero_velocity_has_no_heading():
    limits = speed_heading([0.0, 0.0], np.diag([4.0, 1.0]))
    assert (limits.speed_low, limits.speed_high) == pytest.approx((0, 2))
    assert np.isnan([limits.heading, limits.heading_low, limits.heading_high]).all()


def test_the_joint_density_gives_the_frequency_of_simulated_estimates(rng):
    velocity, covariance = np.array([1.0, 2.0]), np.array([[1.0, 0.6], [0.6, 2.0]])
    draws = rng.multivariate_normal(velocity, covariance, 200_000)
    speeds, headings = np.hypot(*draws.T), np.arctan2(*draws.T)
    share = np.mean((speeds > 1) & (speeds < 3) & (headings > 0.2) & (headings < 1.0))
    speed, heading = np.linspace(1, 3, 101), np.linspace(0.2, 1.0, 101)
    density = speed_heading_density(speed[:, None], heading, velocity, covariance)
    assert simpson(simpson(density, x=heading), x=speed) == pytest.approx(share, abs=0.004)  # 4 sigma


@pytest.mark.parametrize("bearing", [0, 30, 90, 120, 179])
def test_ellipse_orientation_runs_clockwise_from_north(bearing):
    axis = np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    region = np.eye(2) + 8 * np.outer(axis, axis)
    ellipse = region_ellipse(region)
    assert (ellipse.semi_major, ellipse.semi_minor) == pytest.approx((3, 1))
    assert np.degrees(ellipse.orientation) == pytest.approx(bearing, abs=1e-9)
    outline = ellipse.outline()
    np.testing.assert_allclose(np.sum(outline @ np.linalg.inv(region) * outline, axis=1), 1)


def test_a_95_percent_circle_has_the_tabled_radius():
    assert confidence_ellipse(np.eye(2)).semi_major == pytest.approx(2.4477, abs=1e-4)

import numpy as np
import pymap3d
import pytest

from estimation.core.geometry import geodesy


def places(rng, count=50):
    return np.column_stack(
        [rng.uniform(-1.5, 1.5, count), rng.uniform(-np.pi, np.pi, count), rng.uniform(0, 3000, count)]
    )


def test_local_coordinates_match_pymap3d(rng):
    origin, local = places(rng), rng.normal(size=(50, 3)) * [2e5, 2e5, 1e3]
    geodetic = geodesy.from_local(local, origin)
    peer = np.column_stack(pymap3d.geodetic2enu(*geodetic.T, *origin.T, deg=False))
    np.testing.assert_allclose(peer, local, atol=1e-4)
    np.testing.assert_allclose(geodesy.to_local(geodetic, origin), peer, atol=1e-6)


def test_a_radar_plot_lands_on_the_place_it_was_made_from(rng):
    site = places(rng)
    target = geodesy.from_local(rng.uniform(-3e5, 3e5, (50, 3)) * [1, 1, 0], site)
    target[:, 2] = rng.uniform(0, 13_000, 50)
    azimuth, _, slant = pymap3d.geodetic2aer(*target.T, *site.T, deg=False)
    found = geodesy.place_of_plot(site, slant, azimuth, target[:, 2])
    np.testing.assert_allclose(geodesy.to_ecef(found), geodesy.to_ecef(target), rtol=0, atol=1e-3)


def test_chart_jacobians_match_finite_differences(rng):
    chart = geodesy.Chart(np.array([np.radians(70), np.radians(179.9), 9000.0]))
    points = np.vstack([rng.uniform(-4e5, 4e5, (20, 2)), [0, 0]])
    geodetic = chart.unproject(points)
    np.testing.assert_allclose(chart.project(geodetic), points, atol=1e-6)
    steps = [chart.project(geodesy.from_local(step, geodetic)) - points for step in np.eye(3)[:2]]
    np.testing.assert_allclose(chart.jacobians(geodetic), np.stack(steps, axis=-1), atol=2e-5)


def test_the_central_place_ignores_the_date_line_and_a_wild_point():
    geodetic = np.radians([[10, 179.8, 0], [10, 179.9, 0], [10, -179.9, 0], [10, -179.8, 0], [10, 3, 0]])
    assert abs(np.degrees(geodesy.central_place(geodetic)[1])) == pytest.approx(179.85, abs=0.06)

"""The three parts of the measurement contract, for every type that is registered."""

import numpy as np
import pytest

from estimation.core.geometry.frames import FLAT, EarthFrame
from estimation.core.measurements.measurement import View
from estimation.core.measurements.registry import EXTRA_TYPES, TYPES
from estimation.files.columns import MEASURED, OBSERVATION_COLUMNS
from estimation.files.sensors import SensorSpec
from estimation.simulation.declared import MEASURES

SITE = np.array([0.9, -0.4, 120.0])


def view_of(state, frame):
    sites = np.tile(SITE, (len(state), 1))
    axes = frame.axes(sites)
    points = frame.cartesian(sites) + np.einsum("nji,nj->ni", axes, state[:, :3])
    return View(*state[:, :3].T, state[:, 3:], points, axes, frame)


@pytest.mark.parametrize("frame", [FLAT, EarthFrame(SITE)], ids=["flat", "Earth"])
@pytest.mark.parametrize("sort", TYPES[1:], ids=lambda sort: sort.__name__)
def test_a_jacobian_is_the_derivative_of_the_prediction(sort, frame):
    state = np.random.default_rng(0).normal(size=(50, 6)) * [8e4, 8e4, 5e3, 200, 200, 20]
    gradient = np.column_stack(np.broadcast_arrays(*sort.jacobian(view_of(state, frame)), state[:, 0]))[
        :, :-1
    ]
    gradient = np.pad(gradient, [(0, 0), (0, 6 - gradient.shape[1])])
    differences = np.column_stack(
        [
            sort.predict(view_of(state + step, frame)) - sort.predict(view_of(state - step, frame))
            for step in 0.5 * np.eye(6)
        ]
    )
    assert np.abs(gradient).max() > 0
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-7 * np.abs(gradient).max())


@pytest.mark.parametrize("sort", EXTRA_TYPES, ids=lambda sort: sort.__name__)
def test_a_further_type_has_its_columns(sort):
    assert sort.name in MEASURED
    assert sort.name in MEASURES
    assert OBSERVATION_COLUMNS[f"sigma_{sort.name}"].dimension == OBSERVATION_COLUMNS[sort.name].dimension
    assert f"sigma_{sort.name}" in SensorSpec.model_fields

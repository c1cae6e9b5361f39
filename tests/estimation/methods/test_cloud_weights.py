"""Weights must not follow the errors, which is hardest where each epoch says little."""

import numpy as np
import pytest

from estimation import Moments, fit_cloud, member_moment, monopulse_moment, scan_moment
from estimation.methods.cloud.echoes import with_bias

TIME = np.linspace(100, 290, 20)
RELEASED = {"model": "released", "release_time": 0}


def samples(rng, time, counts):
    epochs = [member_moment(rng.normal(0, each, n), unseen=1) for each, n in zip(time, counts, strict=True)]
    return Moments.from_epochs(time, epochs)


def pulse(rng, time, gate, size, noise=0.0, distance=1e5):
    """Of a normal cloud on the beam's axis, whose RMS size on each axis is `time`."""
    ranges = gate * (np.arange(-(1200 // gate), 1200 // gate + 1) + rng.uniform(-0.5, 0.5))
    power = np.exp(-(ranges**2) / (2 * (time**2 + gate**2 / 12)))
    power = np.outer(power / power.sum(), [1, *[(time / distance) ** 2] * (size - 1)]) + noise
    voltages = np.sqrt(power / 2) * (rng.normal(size=power.shape) + 1j * rng.normal(size=power.shape))
    found = monopulse_moment(distance + ranges, voltages, noise_power=noise)
    return with_bias(found, scm=np.diag([gate**2 / 12, 0, 0][:size]))


def scored(fit):
    """The relative errors of the variances at time 350, and whether their limits hold."""
    found = fit.predict(350)
    errors = np.diag(found.scm[0]) - 350**2
    return errors / 350**2, abs(errors) < np.diag(found.scm_margin(0.95)[0])


@pytest.mark.parametrize("count", [2, 3, 8])
def test_a_samples_bias_and_variance_are_right_however_small_it_is(count, rng):
    # Whitened, the draws have exactly the covariance that they should.
    draws = rng.normal(size=(1500, count))
    draws = np.linalg.qr(draws)[0] * np.sqrt(len(draws))
    found = [member_moment(each, unseen=1) for each in draws]
    assert np.mean([each.scm.item() - each.bias[1] for each in found]) == pytest.approx(1)
    assert np.mean([each.scm_covariance for each in found]) == pytest.approx(2 / (count - 1), rel=0.2)


def test_small_fresh_samples_give_an_unbiased_scm_whose_limits_hold(rng):
    series = [samples(rng, TIME, [5] * 20) for _ in range(300)]
    fits = [fit_cloud(each) for each in series]
    errors, held = np.squeeze([scored(fit) for fit in fits]).T
    # The true weights, on the same draws, show what is only luck.
    ideal = [np.polyval(np.polyfit(TIME, 1.25 * each.scm.ravel(), 2, w=TIME**-2), 350) for each in series]
    assert errors.mean() == pytest.approx(np.mean(ideal) / 350**2 - 1, abs=0.03)
    assert held.mean() >= 0.92
    assert np.mean([fit.p_value < 0.01 for fit in fits]) <= 0.02


def test_a_large_sample_among_small_ones_keeps_its_weight(rng):
    fit = fit_cloud(samples(rng, TIME, [5] * 10 + [20_000] + [5] * 9), **RELEASED)
    assert fit.predict(350).scm_margin(0.95).item() / 350**2 == pytest.approx(1.96 * 0.01, rel=0.15)


def test_a_finer_sensor_keeps_its_weight(rng):
    def look(time, cells):
        ranges = np.linspace(-5, 5, cells)
        return scan_moment(time * ranges, rng.exponential(np.exp(-(ranges**2) / 2)))

    sensor = np.arange(20) % 2
    epochs = [look(time, 3000 if fine else 30) for time, fine in zip(TIME, sensor, strict=True)]
    both, fine = (
        fit_cloud(moments, **RELEASED).predict(350).scm_margin(0.95).item()
        for moments in (
            Moments.from_epochs(TIME, epochs, sensor),
            Moments.from_epochs(TIME[1::2], epochs[1::2]),
        )
    )
    assert both == pytest.approx(fine, rel=0.1)


def test_monopulse_with_few_gates_is_no_worse_than_with_equal_weights(rng):
    series = [Moments.from_epochs(TIME, [pulse(rng, time, 100, 3) for time in TIME]) for _ in range(50)]
    (errors, held), (equal, _) = (
        np.swapaxes([scored(fit_cloud(each, weighting=weighting, **RELEASED)) for each in series], 0, 1)
        for weighting in ("variance", "equal")
    )
    assert abs(errors[:, 1:].mean()) < 0.06
    assert np.mean(errors**2) < np.mean(equal**2)
    assert held.mean(axis=0).min() >= 0.92


def test_noise_across_the_beam_counts_in_the_error_of_the_range(rng):
    found = [pulse(rng, 200, 20, 2, noise=3e-4) for _ in range(800)]
    ranges = [each.centroid[0] - each.bias[0] for each in found]
    claimed = np.sqrt(np.mean([each.centroid_covariance[0, 0] for each in found]))
    assert claimed == pytest.approx(np.std(ranges), rel=0.15)
    assert np.mean(ranges) == pytest.approx(1e5, abs=4 * claimed / np.sqrt(800))

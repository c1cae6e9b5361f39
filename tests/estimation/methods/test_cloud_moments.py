import numpy as np
import pytest

from estimation import EstimationError, member_moment, monopulse_moment, scan_moment
from estimation.methods.cloud.symmetric import packed

SHAPE = np.array([[300.0, 0, 0], [120, 200, 0], [-80, 50, 150]])


def echoes(rng, *shape, power=1.0):
    return np.sqrt(power / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


class Scatterers:
    """A cloud on the range, elevation and traverse axes of a radar at the origin."""

    def __init__(self, rng, distance, gate, count=3000):
        self.rng, self.points = rng, [distance, 40, -25] + rng.normal(size=(count, 3)) @ SHAPE.T
        self.ranges = np.linalg.norm(self.points, axis=1)
        number = np.floor(self.ranges / gate).astype(int)
        self.gate, self.gates = (
            number - number.min(),
            gate * (np.arange(number.min(), number.max() + 1) + 0.5),
        )
        cells, self.cell = np.unique(np.floor(self.points / [gate, 40, 40]), axis=0, return_inverse=True)
        self.cells = (cells + 0.5) * [gate, 40, 40]
        self.truth = np.append(self.points.mean(axis=0), packed(np.cov(self.points.T, bias=True)))

    def summed(self, index, values):
        return np.bincount(index, values.real) + 1j * np.bincount(index, values.imag)

    def voltages(self, noise=0.0):
        returns = echoes(self.rng, len(self.ranges))
        gains = [1, *(self.points[:, 1:].T / self.ranges)]
        return np.column_stack([self.summed(self.gate, gain * returns) for gain in gains]) + echoes(
            self.rng, len(self.gates), 3, power=noise
        )

    def monopulse(self, noise=0.0, told=0.0):
        return monopulse_moment(self.gates, self.voltages(noise), noise_power=told)

    def scan(self):
        return scan_moment(
            self.cells, np.abs(self.summed(self.cell.ravel(), echoes(self.rng, len(self.ranges)))) ** 2
        )


def outputs(moments):
    return np.array([np.append(each.centroid, packed(each.scm)) for each in moments])


def test_the_monopulse_estimator_is_the_thesis_formula(rng):
    cloud = Scatterers(rng, 2e4, 50)
    voltages = cloud.voltages()
    total = np.sum(np.abs(voltages[:, 0]) ** 2)
    centroid = ((cloud.gates * voltages[:, 0]) @ voltages.conj()).real / total
    scm = ((voltages.T * cloud.gates**2) @ voltages.conj()).real / total - np.outer(centroid, centroid)
    found = monopulse_moment(cloud.gates[::-1], voltages[::-1])
    np.testing.assert_allclose(found.centroid, centroid, rtol=1e-12)
    np.testing.assert_allclose(found.scm, scm, rtol=1e-9)


@pytest.mark.parametrize("distance", [2e5, 1e7])
@pytest.mark.parametrize("estimator", ["monopulse", "scan"])
def test_the_bias_goes_as_the_gates_narrow(estimator, distance):
    biases = []
    for gate in (600, 200, 2):
        cloud = Scatterers(np.random.default_rng(4), distance, gate)
        mean = outputs([getattr(cloud, estimator)() for _ in range(400)]).mean(axis=0)
        biases.append((mean - cloud.truth) / [300, 300, 300, *[300**2] * 6])
    coarse, medium, fine = np.abs(biases).max(axis=1)
    assert coarse > medium > fine
    assert coarse > 0.1
    # Three standard errors of 400 looks, and what the scan's 40 m cells add.
    assert fine < 0.012


@pytest.mark.parametrize("estimator", ["monopulse", "scan"])
def test_an_epochs_own_covariance_is_that_of_its_errors(estimator, rng):
    cloud = (
        Scatterers(rng, 2e5, 10, count=20_000)
        if estimator == "monopulse"
        else Scatterers(rng, 2e5, 100, count=8000)
    )
    found = [getattr(cloud, estimator)() for _ in range(500)]
    claimed = np.mean(
        [np.append(np.diag(each.centroid_covariance), np.diag(each.scm_covariance)) for each in found], axis=0
    )
    ratio = np.sqrt(claimed) / outputs(found).std(axis=0)
    # A σ of 500 has an error of 3%. A cell with one scatterer of steady power would make it cautious.
    assert ((ratio > 0.9) & (ratio < 1.15)).all(), ratio


def test_receiver_noise_is_removed_from_monopulse_when_its_power_is_given(rng):
    cloud = Scatterers(rng, 2e5, 10)
    raw, cleaned = (outputs([cloud.monopulse(1e-4, told) for _ in range(400)]) for told in (0, 1e-4))
    assert (raw.mean(axis=0) / cloud.truth)[[6, 8]].min() > 4
    assert (np.abs(cleaned.mean(axis=0) - cloud.truth) < 4 * cleaned.std(axis=0) / np.sqrt(400)).all()


def test_receiver_noise_is_removed_from_a_scan_when_its_power_is_given(rng):
    cells = np.linspace(-900, 1500, 2000)
    looks = rng.exponential(np.exp(-((cells / 200) ** 2) / 2) + 0.02, (400, 2000))
    raw, cleaned = (outputs([scan_moment(cells, power, told) for power in looks]) for told in (0, 0.02))
    assert raw[:, 1].mean() > 2 * 200**2
    assert (np.abs(cleaned.mean(axis=0) - [0, 200**2]) < 4 * cleaned.std(axis=0) / np.sqrt(400)).all()


def test_noise_alone_is_no_echo(rng):
    with pytest.raises(EstimationError, match="no echo"):
        scan_moment(np.arange(100.0), rng.exponential(size=100), 1.0)


def test_weighted_members_match_numpy_far_from_the_origin(rng):
    points, weights = rng.normal(size=(20_000, 3)) @ SHAPE.T / 1e3, rng.uniform(size=20_000)
    found = member_moment(points + 1e7, weights)
    np.testing.assert_allclose(found.centroid - 1e7, np.average(points, axis=0, weights=weights), atol=1e-8)
    np.testing.assert_allclose(found.scm, np.cov(points.T, aweights=weights, bias=True), rtol=1e-7)
    assert found.scm_covariance is None


@pytest.mark.parametrize("unseen", [0, 1])
def test_members_own_covariance_and_bias_match_a_monte_carlo(unseen, rng):
    weights, fixed, noise = (
        rng.uniform(size=60),
        rng.normal(size=(60, 3)) @ SHAPE.T,
        np.diag([900.0, 400, 1600]),
    )

    def look():
        points = rng.normal(size=(60, 3)) @ SHAPE.T if unseen else fixed
        return member_moment(
            rng.normal(points, np.sqrt(np.diag(noise))), weights, covariance=noise, unseen=unseen
        )

    found = [look() for _ in range(3000)]
    truth = (
        np.append(np.zeros(3), packed(SHAPE @ SHAPE.T))
        if unseen
        else outputs([member_moment(fixed, weights)])[0]
    )
    errors = outputs(found) - [each.bias for each in found] - truth
    claimed = np.mean(
        [np.append(np.diag(each.centroid_covariance), np.diag(each.scm_covariance)) for each in found], axis=0
    )
    np.testing.assert_allclose(errors.std(axis=0), np.sqrt(claimed), rtol=0.06)
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(3000)).all()

"""The noise and nuisance contracts, against dense textbook forms."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from estimation.core.fitting.noise import NoiseModel, reml
from estimation.core.fitting.nuisance import columns, solve_under_prior


@dataclass
class LinearFit:
    design: np.ndarray
    observed: np.ndarray
    noise: NoiseModel

    def reestimated_noise(self):
        basis = np.linalg.qr(self.noise.whiten(self.design)[:, 0])[0]
        whitened = self.noise.whiten(self.observed)
        redundancy = 1 - np.sum(basis**2, axis=1, keepdims=True)
        return self.noise.reestimated(whitened - basis @ basis.T @ whitened, redundancy, redundancy > 0)


def test_reml_finds_the_maximum_of_the_restricted_likelihood(rng):
    sensor, design = np.arange(40) % 2, np.vander(np.linspace(-1, 1, 40), 4)
    observed = rng.normal(size=40) * np.array([1, 5])[sensor]

    def deviance(logs):
        weight = np.exp(-logs)[sensor]
        normal = design.T * weight @ design
        residual = observed - design @ np.linalg.solve(normal, design.T * weight @ observed)
        return logs[sensor].sum() + np.linalg.slogdet(normal)[1] + weight @ residual**2

    noise = NoiseModel(np.full((40, 1, 1), np.nan), sensor[:, None], np.ones(2), np.zeros(2))
    fit = LinearFit(design[:, None], observed[:, None], noise)
    fit = reml(fit, lambda old, new: LinearFit(old.design, old.observed, new), tolerance=1e-9)
    np.testing.assert_allclose(fit.noise.variances, np.exp(minimize(deviance, [0, 0]).x), rtol=1e-4)


def test_a_term_estimated_under_its_prior_is_gls_with_the_dense_covariance(rng):
    sensor, design, observed = np.arange(12) % 3, rng.normal(size=(12, 2, 4)), rng.normal(size=(12, 2))
    roots = rng.normal(size=(12, 2, 2))
    noise = NoiseModel.known(roots @ roots.transpose(0, 2, 1) + np.eye(2))
    shared = columns(rng.normal(size=(12, 2, 2)), sensor, np.arange(3))
    whitened = noise.whiten(np.concatenate([design, shared, observed[:, :, None]], axis=2))
    solution = solve_under_prior(whitened.reshape(24, -1), slice(4, None))

    design, shared = design.reshape(24, 4), shared.reshape(24, 6)
    weight = np.linalg.inv(block_diag(*noise.covariance) + shared @ shared.T)
    covariance = np.linalg.inv(design.T @ weight @ design)
    np.testing.assert_allclose(solution.estimate[:4], covariance @ design.T @ weight @ observed.ravel())
    np.testing.assert_allclose(solution.covariance[:4, :4], covariance)

"""The inference package, against dense formulas in covariance form and against scipy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from electrosense.inference.gaussian import FLAT, Gaussian, Posterior
from electrosense.inference.mixed_model import MixedModel, Variances
from electrosense.inference.random_effects import RandomEffects, principal_columns
from electrosense.inference.robust import chi_squared_quantile, robust_variance, robust_weights
from electrosense.inference.solver import LeastSquares, SolverSettings, levenberg_marquardt
from electrosense.inference.variance_components import (
    UNDECLARED_ERROR,
    selected_variances,
    white_noise,
)

RANDOM = np.random.default_rng(0)
# The columns' units differ by a factor of a million.
UNITS = np.geomspace(1e-3, 1e3, 7)
JACOBIAN, DATA = RANDOM.normal(size=(12, 7)) * UNITS, RANDOM.normal(size=12)
BLOCKS = {"first": 2, "middle": 3, "last": 2}


def likelihood(jacobian=JACOBIAN, data=DATA):
    both = np.column_stack([data, jacobian])
    return replace(Gaussian.of_products(both.T @ both), blocks=BLOCKS)


def assert_is_of(gaussian, jacobian, data, covariance):
    """It must be the χ² of data − jacobian · x under that covariance."""
    both = np.column_stack([data, jacobian])
    wanted = both.T @ np.linalg.solve(covariance, both)
    assert_allclose(gaussian.information, wanted[1:, 1:], rtol=1e-7)
    assert_allclose(gaussian.vector, wanted[0, 1:], rtol=1e-7)
    assert gaussian.constant == pytest.approx(wanted[0, 0], rel=1e-7)


def minus_2_log_density(data, mean, covariance):
    return -2 * stats.multivariate_normal.logpdf(data, mean, covariance) - len(data) * np.log(
        2 * np.pi
    )


def test_sums_weights_and_changes_of_variable_are_those_of_the_residuals():
    gaussian, identity = likelihood(), np.eye(12)
    origin, directions = RANDOM.normal(size=7) / UNITS, RANDOM.normal(size=(3, 7))
    assert gaussian.chi_squared(origin) == pytest.approx(np.sum((DATA - JACOBIAN @ origin) ** 2))
    assert_is_of(gaussian.shifted(origin), JACOBIAN, DATA - JACOBIAN @ origin, identity)
    assert_is_of(gaussian.substituted(directions), JACOBIAN @ directions.T, DATA, identity)
    assert_is_of(gaussian.weighted(4), JACOBIAN, DATA, identity / 4)
    lacking = JACOBIAN * (np.arange(12)[:, None] < 8) + JACOBIAN * (np.arange(12)[:, None] >= 8) * (
        np.arange(7) < 5
    )
    halves = likelihood(JACOBIAN[:8], DATA[:8]) + likelihood(JACOBIAN[8:, :5], DATA[8:])
    assert_is_of(halves, lacking, DATA, identity)


@pytest.mark.parametrize(
    "sigmas",
    [{"middle": 0.7}, {"first": 300.0, "last": 0.01}, {"first": 0, "last": 0.01}, {"absent": 1.0}],
)
def test_marginalising_a_block_adds_its_covariance_to_the_noise(sigmas):
    sigma = np.repeat([sigmas.get(name, np.nan) for name in BLOCKS], list(BLOCKS.values()))
    gone = JACOBIAN[:, ~np.isnan(sigma)] * sigma[~np.isnan(sigma)]
    marginal = likelihood().marginalised(sigmas)
    assert list(marginal.blocks) == [name for name in BLOCKS if name not in sigmas]
    assert_is_of(marginal, JACOBIAN[:, np.isnan(sigma)], DATA, np.eye(12) + gone @ gone.T)


def test_a_flat_prior_projects_a_block_out_and_a_latent_one_adds_its_covariance():
    rest = np.eye(12) - JACOBIAN[:, 5:] @ np.linalg.pinv(JACOBIAN[:, 5:])
    projected = rest @ JACOBIAN[:, :5], rest @ DATA, np.eye(12)
    assert_is_of(likelihood().marginalised({"last": FLAT}), *projected)
    directions = RANDOM.normal(size=(2, 4))
    columns = 3 * JACOBIAN[:, :4] @ directions.T
    assert_is_of(
        likelihood().with_latent(directions, 3), JACOBIAN, DATA, np.eye(12) + columns @ columns.T
    )


def test_the_posterior_and_the_evidence_are_those_of_a_kalman_update():
    sigma = np.array([1, 2, 0, 3, 1, 2, 0.5]) / UNITS
    mean, prior = RANDOM.normal(size=7) * sigma, np.diag(sigma**2)
    innovation = np.eye(12) + JACOBIAN @ prior @ JACOBIAN.T
    gain = prior @ JACOBIAN.T @ np.linalg.inv(innovation)
    covariance = prior - gain @ JACOBIAN @ prior
    posterior = likelihood().posterior(sigma, mean)
    assert_allclose(posterior.mean, mean + gain @ (DATA - JACOBIAN @ mean), rtol=1e-8)
    assert_allclose(posterior.covariance, covariance, rtol=1e-7)
    assert_allclose(posterior.root.T @ posterior.root, covariance, rtol=1e-7)
    assert_allclose(posterior.determined, (gain @ JACOBIAN).diagonal(), atol=1e-9)
    wanted = minus_2_log_density(DATA, JACOBIAN @ mean, innovation)
    assert posterior.minus_2_log_evidence == pytest.approx(wanted)

    nested = [JACOBIAN[:, :count] * sigma[:count] for count in range(1, 8)]
    costs = [minus_2_log_density(DATA, None, np.eye(12) + each @ each.T) for each in nested]
    assert_allclose(
        likelihood().posterior(sigma).log_evidence_ratios, (DATA @ DATA - np.array(costs)) / 2
    )


def test_a_stack_of_posteriors_is_each_by_itself_and_an_indefinite_one_has_no_evidence():
    each = [likelihood(data=RANDOM.normal(size=12)).weighted(weight) for weight in (1, 50)]
    stacked = Posterior(
        np.array([g.information for g in each]), np.array([g.vector for g in each]), 0, 1 / UNITS
    )
    for name in ("mean", "covariance", "root", "determined"):
        assert_allclose(
            getattr(stacked, name),
            [getattr(g.posterior(1 / UNITS), name) for g in each],
            atol=1e-12,
        )
    indefinite = Gaussian(np.array([[1.0, 9], [9, 1]]), np.ones(2))
    assert indefinite.posterior(1.0).minus_2_log_evidence == np.inf
    assert_allclose(indefinite.posterior(1.0).covariance, np.linalg.inv([[2, 9], [9, 2]]))
    assert_allclose(indefinite.posterior(1.0).mean, [1 / 11, 1 / 11])


def test_the_banded_model_equals_the_batch_formulas():
    steps, rows, before = 9, 5, 4
    shared, local = RANDOM.normal(size=(steps, rows, 1 + 5)), RANDOM.normal(size=(steps, rows, 4))
    flat, mean = shared.reshape(-1, 6), np.array([1.0, 1, 1, 0, 0])
    data, design = flat[:, 0], flat[:, 1:]
    by_local = np.einsum("fg,fri->frgi", np.eye(steps), local).reshape(len(flat), -1)
    model = MixedModel(
        Gaussian.of_products(flat.T @ flat), local.mT @ local, local.mT @ shared, mean, before
    )

    def batch(variances, data=data):
        walked = np.minimum.outer(*[np.arange(steps) + before] * 2)
        of_local = np.kron(np.eye(steps), np.diag(variances.white)) + np.kron(
            walked, np.diag(variances.walk)
        )
        prior = np.diag(variances.shared)
        covariance = (
            np.eye(len(flat)) + by_local @ of_local @ by_local.T + design @ prior @ design.T
        )
        gain = np.linalg.solve(covariance, np.column_stack([data - design @ mean, design @ prior]))
        return (
            mean + prior @ design.T @ gain[:, 0],
            of_local @ by_local.T @ gain[:, 0],
            prior - prior @ design.T @ gain[:, 1:],
            minus_2_log_density(data, design @ mean, covariance),
        )

    none = Variances(np.array([1, 4, 9, 0, 0.0]), np.zeros(4), np.zeros(4))
    some = Variances(
        np.array([1, 4, 9, 2, 2.0]), np.array([0.3, 0.3, 0.2, 0]), np.array([0.1, 0.1, 0, 0.5])
    )
    for variances in (none, some):
        unknowns, errors, covariance, cost = batch(variances)
        solution = model.solve(variances)
        assert_allclose(solution.shared, unknowns, rtol=1e-9)
        assert_allclose((solution.white + solution.walk).ravel(), errors, atol=1e-9)
        assert_allclose(solution.covariance, covariance, atol=1e-10)
        assert model.minus_2_log_evidence(variances) == pytest.approx(cost)

    origin, walks = RANDOM.normal(size=5), RANDOM.normal(size=(steps, 4))
    wanted = batch(some, data - design @ origin - by_local @ walks.ravel())[0]
    assert_allclose(model.shifted(origin, walks).solve(some).shared, wanted, rtol=1e-9)


def test_learnt_variances_maximise_the_evidence():
    random = np.random.default_rng(1)
    groups = {"wide": random.normal(size=(60, 12)), "narrow": random.normal(size=(60, 5))}
    data = groups["wide"] @ random.normal(0, 0.5, 12) + groups["narrow"] @ random.normal(0, 3, 5)
    data += random.normal(0, 0.2, 60)

    def covariance(noise, *variances):
        each = zip(variances, groups.values(), strict=True)
        return noise * np.eye(60) + sum(variance * z @ z.T for variance, z in each)

    best = optimize.minimize(
        lambda logs: minus_2_log_density(data, None, covariance(*np.exp(logs))), np.zeros(3)
    )
    effects = RandomEffects(groups, 60)
    learnt = effects.learn(data, 0.0, 50)
    found = [learnt.noise, *learnt.variances.values()]
    assert_allclose(found, np.exp(best.x), rtol=1e-3)
    inverse, narrow = np.linalg.inv(covariance(*found)), groups["narrow"]
    assert_allclose(
        learnt.effects["narrow"], found[2] * narrow @ narrow.T @ inverse @ data, rtol=1e-6
    )
    assert_allclose(
        effects.marginalised(learnt.noise, learnt.variances).products(np.eye(60)),
        inverse,
        atol=1e-8,
    )
    assert effects.learn(data, 5.0, 50).noise == 5.0
    fewer = principal_columns(np.hstack([narrow, narrow]))
    assert fewer.shape == (60, 5)
    assert_allclose(fewer @ fewer.T, 2 * narrow @ narrow.T, atol=1e-9)


@pytest.mark.parametrize(("mean_square", "is_raised"), [(1.3, False), (30.0, True)])
def test_a_variance_is_raised_only_if_that_beats_the_prior_odds(mean_square, is_raised):
    def cost(variances):  # of 40 draws from N(0, 1 + the first variance); the others do nothing
        return 40 * (np.log(1 + variances[0]) + mean_square / (1 + variances[0]))

    start, declared = np.array([0.1, 0.0, 7.0]), np.array([0.1, 0.0, 0.0])
    found = selected_variances(cost, start, declared, {0: (0.01, 1e4), 1: (0.01, 1e4)})
    assert (cost(declared) - cost([mean_square - 1]) > UNDECLARED_ERROR) == is_raised
    assert found[1:].tolist() == [0, 7]
    # The grid is coarse, so the search may miss the best by less than the data can tell.
    assert cost(found) < cost([mean_square - 1]) + 2 if is_raised else found[0] == 0.1


@pytest.mark.parametrize("share", [0, 0.8, 1])
def test_white_noise_is_split_into_a_fixed_part_and_one_that_follows_the_signal(share):
    power, counts = np.geomspace(0.1, 10, 50), np.full(50, 32)
    absolute, relative = 2 * (1 - share), 2 * share / power.mean()
    squares = counts * (absolute + relative * power)
    assert white_noise(squares, power, counts, counts.sum()) == pytest.approx((absolute, relative))


def test_robust_weights_hold_a_residual_at_its_limit_and_then_reject_it():
    squares = np.array([0, 1, 2, 4, 20, 21, np.nan])
    assert robust_weights(squares, 2).tolist() == [1, 1, 1, 0, 0, 0, 0]
    assert robust_weights(squares, 2, cutoff=10).tolist() == [1, 1, 1, 0.5, 0.1, 0, 0]
    for freedom in (8, 32, 1000):
        exact = stats.chi2.isf(stats.norm.sf(3.5), freedom) / freedom
        assert 1 < chi_squared_quantile(freedom, 3.5) / exact < 1 + 0.7 / freedom
    normal = 3 * stats.norm.ppf(np.linspace(0, 1, 1001)[1:-1])
    assert robust_variance(np.append(normal, [1e9] * 5) ** 2) == pytest.approx(9, rel=0.02)


def rosenbrock(point):
    return np.array([10 * (point[1] - point[0] ** 2), 1 - point[0]])


@dataclass(frozen=True)
class Valley(LeastSquares):
    point: np.ndarray
    most_x: float
    visited: list
    step_limits = np.full((1, 2), 1.5)

    @cached_property
    def linearised(self):
        both = np.column_stack([-rosenbrock(self.point), [[-20 * self.point[0], 10], [-1, 0]]])
        return Gaussian.of_products(both.T @ both)

    def reweighted(self):
        self.visited.append(self)
        return self

    def blocked(self, step):
        return np.array([[self.point[0] == self.most_x and step[0, 0] > 0, False]])

    def retracted(self, step):
        return replace(self, point=np.minimum(self.point + step[0], [self.most_x, np.inf]))


@pytest.mark.parametrize("most_x", [np.inf, 0.5])
def test_levenberg_marquardt_descends_within_its_limits_to_scipys_minimum(most_x):
    start = Valley(np.array([-1.2, 1.0]), most_x, [])
    assert start.retracted(start.linearised.posterior().mean[None]).chi_squared > start.chi_squared
    found = levenberg_marquardt(start, SolverSettings(iterations=100, tolerance=1e-14))
    wanted = optimize.least_squares(rosenbrock, start.point, bounds=(-np.inf, [most_x, np.inf]))
    assert_allclose(found.point, wanted.x, atol=1e-5)
    changes = np.diff([each.chi_squared for each in start.visited])
    assert changes.max() == 0  # so some step was undone, and none went uphill
    assert np.abs(np.diff([each.point for each in start.visited], axis=0)).max() <= 1.5
    assert len(start.visited) < 100


def test_a_matrix_that_lapack_fails_on_is_solved_from_its_other_triangle(monkeypatch):
    matrix, real_eigh = np.array([[1.0, 2.0], [2.0, 1.0]]), np.linalg.eigh

    def failing(matrices, triangle="L"):
        if triangle == "L":
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
        return real_eigh(matrices, triangle)

    monkeypatch.setattr(np.linalg, "eigh", failing)
    assert_allclose(Gaussian(matrix, np.zeros(2)).semidefinite().information, np.full((2, 2), 1.5))

"""The cautious controller and the size of the probing, against independent calculations."""

import numpy as np
import pytest
from scipy import optimize, stats

import lowrank_lqr as lq
from lowrank_lqr.extensions.auto.calibration import is_risky
from lowrank_lqr.extensions.auto.exploration import plan_probing
from lowrank_lqr.extensions.auto.posterior import Posterior


def exact_but_uncertain(A, B, excitation, samples=40, noise=0.1):
    """Noise that the regressors cannot explain leaves the estimate exact, with standard errors."""
    A, B, rng = np.atleast_2d(A), np.atleast_2d(B), np.random.default_rng(0)
    x, w = rng.standard_normal((2, samples, len(A)))
    u = excitation * rng.standard_normal((samples, B.shape[1]))
    data = np.hstack([x, u])
    w -= data @ np.linalg.lstsq(data, w)[0]
    return lq.estimate(x, u, x @ A.T + u @ B.T + noise * w, rank=len(A), ridge=1e-12)


def test_the_expected_cost_is_that_of_a_model_drawn_anew_at_each_step():
    estimate = exact_but_uncertain([[0.9, 0.3], [0, 0.7]], [[0.2], [1]], 0.1, samples=12)
    posterior, rng = Posterior(estimate, lq.Cost(1.0, 0.1, 4)), np.random.default_rng(1)
    gains, start = np.tile([[-0.4, 0.6]], (3, 1, 1)), np.array([1.0, -1.0])
    covariance = np.kron(estimate.noise_covariance, np.linalg.inv(estimate.gram))
    covariance *= stats.t.ppf(0.975, 12 - 3) ** 2
    runs, paid = 100_000, 0.0
    x = np.tile(start @ estimate.basis, (runs, 1))
    for gain in gains:
        u = x @ gain.T
        paid += np.sum(x**2 + 0.05 * u**2, axis=1)
        cores = rng.multivariate_normal(estimate.model.core.ravel(), covariance, runs)
        x = np.einsum("nij,nj->ni", cores.reshape(runs, 2, 3), np.hstack([x, u]))
        x += rng.multivariate_normal([0, 0], estimate.noise_covariance, runs)
    paid += np.sum(x**2, axis=1)
    assert posterior.expected_cost(gains, start) == pytest.approx(
        paid.mean(), abs=4 * stats.sem(paid)
    )


def test_the_cautious_gains_have_the_least_expected_cost():
    estimate = exact_but_uncertain([[0.9, 0.3], [0, 0.7]], [[0.2], [1]], 0.1, samples=12)
    posterior = Posterior(estimate, lq.Cost([1.0, 3.0], 0.1, 3))

    def paid(flat):
        return sum(posterior.expected_cost(flat.reshape(2, 1, 2), start) for start in np.eye(2))

    found = optimize.minimize(paid, np.zeros(4), tol=1e-9).x
    np.testing.assert_allclose(
        posterior.solve(estimate.model.core[None])[0].ravel(), found, atol=1e-5
    )


@pytest.mark.parametrize(("excitation", "risky"), [(0.01, True), (1.0, False)])
def test_a_barely_known_input_is_used_gently(excitation, risky):
    estimate, cost = exact_but_uncertain(0.9, 1.0, excitation), lq.Cost(1.0, 1e-6, 10)
    assert is_risky(estimate, cost, np.ones(1)) == risky
    gentle = Posterior(estimate, cost).solve(estimate.model.core[None])[0]
    share = np.abs(gentle).max() / np.abs(lq.solve_model(estimate.model, cost).gains).max()
    assert share < 0.5 if risky else share > 0.99


def test_probing_brings_the_spending_to_the_square_root_rule():
    """With one step and x² = 1, K = -AB/(1 + B²), and a control off by v costs (1 + B²) v²."""
    A, B, episode = 0.9, 0.5, 10**6
    estimate = exact_but_uncertain(A, B, 0.3, samples=4000)
    price, inverse = 1 + B**2, np.linalg.inv(estimate.gram)
    slope = A * (1 - B**2) / price**2
    regret = price * slope**2 * estimate.noise_covariance.item() * inverse[1, 1]
    spent = price / inverse[1, 1]
    posterior, rng = Posterior(estimate, lq.Cost(1.0, 1.0, 2)), np.random.default_rng(0)
    for now in (100 * episode, 400 * episode):
        added = price * plan_probing(posterior, np.ones(1), now, rng).spread.item() ** 2
        assert spent + added == pytest.approx(np.sqrt(2 * now * regret * spent), rel=0.02)
    assert not plan_probing(posterior, np.ones(1), episode, rng).spread.any()


def test_only_the_poorly_known_input_is_probed_and_the_other_offsets_its_push():
    estimate = exact_but_uncertain(0.9, [[0.5, 0.5]], np.array([3.0, 0.03]))
    posterior = Posterior(estimate, lq.Cost(1.0, 1.0, 2))
    spread = plan_probing(posterior, np.ones(1), 50, np.random.default_rng(0)).spread
    _, strengths, directions = np.linalg.svd(spread)
    assert strengths[1] < 1e-9 * strengths[0]
    # Given a push v by the second input, u = -v/5 minimises u² + (u + v)²/4.
    assert directions[0, 0] / directions[0, 1] == pytest.approx(-0.2, abs=0.02)

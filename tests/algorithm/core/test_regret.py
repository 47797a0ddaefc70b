"""Exact policy costs, the printed constants and Definition 1."""

import numpy as np
import pytest
from hypothesis import given

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.model import policy_cost
from support.cases import random_model
from support.strategies import assert_close, problems


@given(problems())
def test_factored_policy_cost_equals_spec(problem):
    plant, rng = problem.model, problem.rng
    wrong = lq.solve_model(random_model(rng, plant.dim, plant.rank, plant.inputs), problem.cost)
    x1 = rng.standard_normal(plant.dim)
    paid = policy_cost(plant, wrong.policy, problem.cost, x1, 0.2)
    regret = spec.regret(*problem.dense, [wrong.gains], [x1], 0.2)
    assert_close(paid - lq.solve_model(plant, problem.cost).expected_cost(x1, 0.2), regret)
    assert regret > 0


def test_policy_cost_with_offsets_equals_simulation():
    rng, trials = np.random.default_rng(0), 200_000
    plant, cost = random_model(rng, 5, 2, 1), lq.Cost([1, 2, 3, 4, 5], 0.5, horizon=4)
    policy = lq.Policy(np.eye(5)[:, :1], rng.normal(size=(3, 1, 1)), rng.normal(size=(3, 1)))
    x, paid = np.ones((trials, 5)), np.zeros(trials)
    for gain, offset in zip(policy.gains, policy.offsets, strict=True):
        u = x @ gain.T + offset
        paid += x**2 @ [1, 2, 3, 4, 5] + 0.5 * u[:, 0] ** 2
        x = np.hstack([x, u]) @ plant.dense().T + 0.5 * rng.standard_normal(x.shape)
    paid += x**2 @ [1, 2, 3, 4, 5]
    exact = policy_cost(plant, policy, cost, np.ones(5), 0.25)
    assert abs(exact - paid.mean()) < 4 * paid.std() / np.sqrt(trials)


def test_printed_constants_where_they_are_round():
    """With δ = 1/e and d = m = 1, every logarithm of d/δ or m/δ is 1."""
    symbols = {"H": 1, "m": 1, "d": 1, "delta": 1 / np.e, "lambda_minus": 1.0, "C_w": np.sqrt(0.5)}
    C_max = 3 * np.sqrt(2)
    G = 100 * C_max / (10_000 - 1_000 - 100 * C_max)
    G_prime = 0.5 * (1 + 0.5 * np.log(1 + 40_000))
    assert_close(spec.K_min(**symbols), 36)
    assert_close(spec.K_min(**symbols | {"H": 3}), 162)
    assert_close(spec.G(10_000, **symbols), G)
    assert_close(spec.beta(10_000, **symbols, C=2), 1 + 160_000 * G**2 + G_prime)


@pytest.mark.parametrize(
    ("A", "B", "m", "expected"),
    [
        ([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [0, 1, 0], 2, True),
        ([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [0, 1, 0], 3, False),
        ([[0, 1, 0], [0, 0, 0], [0, 0, 0]], [0, 1, 0], 1, False),
        ([[0, 1, 1], [0, 0, 0], [0, 0, 0]], [0, 1, 0], 2, False),
        ([[1, 0, 0], [0, 1, 0], [0, 0, 0]], [1, 1, 0], 2, False),
    ],
)
def test_rank_m_controllability(A, B, m, expected):
    assert (
        spec.is_rank_m_controllable(np.array(A, float), np.array(B, float)[:, None], m) == expected
    )

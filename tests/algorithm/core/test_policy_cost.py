"""The exact cost of an affine policy."""

import numpy as np

import lowrank_lqr as lq
from lowrank_lqr.algorithm.model import policy_cost
from support.cases import random_model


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

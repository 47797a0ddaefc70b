"""Sampling, starts and the exact regret, against SciPy and the dense core."""

import numpy as np
import pytest
from scipy import signal, sparse

import lowrank_lqr as lq
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr.envs.known_plant import Oracle, PlantEnvironment
from lowrank_lqr.io.plant import Flow, make_plant
from support.plants import heat_rod, random_plant, spring_chain


def sampled_by_scipy(A, B, dt):
    return signal.cont2discrete((A, B, np.ones((1, len(B))), np.zeros((1, B.shape[1]))), dt)[:2]


@pytest.mark.parametrize("system", [spring_chain(5), (np.eye(3, k=1), 1e9 * np.eye(3, 1, -2))])
def test_sampling_matches_scipy(system):
    plant, (A, B) = make_plant(*system, dt=0.1), sampled_by_scipy(*system, 0.1)
    np.testing.assert_allclose(plant.A, A, atol=1e-12)
    np.testing.assert_allclose(plant.B, B, atol=1e-12 * np.abs(B).max())


def test_a_large_sparse_plant_is_sampled_without_a_dense_matrix():
    A = sparse.csr_array(([-30.0, 45, -20, 3], ([0, 0, 1, 2], [0, 1, 2, 1])), shape=(700, 700))
    plant = make_plant(A, np.eye(700, 1, -2), dt=0.1)
    corner, B = sampled_by_scipy(A[:3, :3].toarray(), np.eye(3, 1, -2), 0.1)
    assert isinstance(plant.A, Flow)
    assert plant.A.repeats == 2
    np.testing.assert_allclose((plant.A @ np.eye(700, 3))[:3], corner, atol=1e-13)
    np.testing.assert_allclose((plant.A.T @ np.eye(700, 3))[:3], corner.T, atol=1e-13)
    np.testing.assert_allclose(plant.B[:3], B, atol=1e-14)


def test_a_stiff_plant_too_large_to_sample_is_refused_at_once():
    with pytest.raises(lq.TooLargeError, match="sparse discrete-time"):
        make_plant(*heat_rod(20_000, 1e9), dt=0.1)


@pytest.mark.parametrize(("horizon", "inputs"), [(2, 1), (6, 2), (30, 3)])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_regret_equals_the_dense_cores(horizon, inputs, storage):
    rng, (A, B) = np.random.default_rng(0), random_plant(5, inputs, 1.1)
    cost = lq.Cost.per_step(
        rng.uniform(0, 2, (horizon, 5)), rng.uniform(1, 2, (horizon - 1, inputs))
    )
    oracle, plan = Oracle(make_plant(storage(A), B), cost, 0.3), lq.solve_lqr(A, B, cost)
    np.testing.assert_allclose(oracle.policy.gains, plan.gains, atol=1e-10)

    gains = 0.1 * rng.standard_normal((horizon - 1, inputs, 2))
    policy = lq.Policy(np.eye(5, 2), gains, rng.standard_normal((horizon - 1, inputs)))
    mean, spread = rng.standard_normal((2, 5))
    regrets = [
        policy_cost(plan.model, policy, cost, start, 0.3) - plan.expected_cost(start, 0.3)
        for start in (mean + spread, mean - spread)
    ]
    assert oracle.regret(policy, mean + spread) == pytest.approx(regrets[0], rel=1e-9)
    assert oracle.regret(policy, mean, spread[:, None]) == pytest.approx(np.mean(regrets), rel=1e-9)
    assert oracle.regret(oracle.policy, mean) < 1e-20


def test_starts_are_where_twenty_random_inputs_lead_and_noise_is_a_thousandth():
    A, B = random_plant(3, 2, 1.05)
    env = PlantEnvironment(make_plant(A, B), lq.Cost(1, 1, 5))
    covariance = np.zeros((3, 3))
    for _ in range(20):
        covariance = A @ covariance @ A.T + B @ B.T / 3
    np.testing.assert_allclose(env.start_spread @ env.start_spread.T, covariance)
    starts = np.array([env.reset(seed=seed)[0] for seed in range(2000)])
    np.testing.assert_allclose(starts.T @ starts / 2000, covariance, atol=0.1 * covariance.max())
    noise = env.step(np.zeros(2))[0] - A @ starts[-1]
    assert np.linalg.norm(noise) == pytest.approx(1e-3 * np.sqrt(np.trace(covariance)))

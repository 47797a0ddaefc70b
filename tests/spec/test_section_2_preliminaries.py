"""Section 2: the optimal controller, its cost, regret, and rank-m controllability."""

from fractions import Fraction

import control
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.strategies import systems
from support.cases import definite, random_model
from support.strategies import assert_close, cartpole_systems, fewer, holds, problems, with_cost

pytestmark = pytest.mark.spec


def by_spec(A, B, cost):
    return spec.riccati(A, B, *cost.dense(*B.shape))


def by_core(A, B, cost):
    plan = lq.solve_lqr(A, B, cost)
    return plan.gains, plan.value_matrices


both_layers = pytest.mark.parametrize("solve", [by_spec, by_core])


@both_layers
def test_riccati_scalar_answer_worked_by_hand(solve):
    K, Psi = solve(np.array([[0.5]]), np.array([[1.0]]), lq.Cost.per_step([1, 2, 3], [1, 2]))
    assert_close(K.ravel(), [-23 / 66, -3 / 10], 1e-15)
    assert_close(Psi.ravel(), [155 / 132, 23 / 10, 3], 1e-15)


@both_layers
@pytest.mark.parametrize("seed", range(5))
def test_riccati_in_exact_fractions(solve, seed):
    rng = np.random.default_rng(seed)
    A, b = rng.integers(-8, 9, (3, 3)) / 8, rng.integers(-8, 9, 3) / 8
    Qs, Rs = rng.integers(1, 5, (6, 3)), rng.integers(1, 5, 5)
    exact = np.vectorize(lambda entry: Fraction(float(entry)), otypes=[object])
    K, Psi = solve(A, b[:, None], lq.Cost.per_step(Qs, Rs))
    value = exact(np.diag(Qs[-1]))
    for h in reversed(range(5)):
        cross = exact(b) @ value @ exact(A)
        gain = -cross / (int(Rs[h]) + exact(b) @ value @ exact(b))
        value = exact(np.diag(Qs[h])) + exact(A).T @ value @ exact(A) + np.outer(cross, gain)
        assert_close(K[h, 0], gain.astype(float), 1e-12)
        assert_close(Psi[h], value.astype(float), 1e-12)


@given(problems())
def test_riccati_solves_the_quadratic_program_over_the_controls(problem):
    A, B, Q, R = problem.dense
    x1, (dim, inputs), H = problem.rng.standard_normal(len(A)), B.shape, len(Q)
    free = np.concatenate([np.linalg.matrix_power(A, h) @ x1 for h in range(H)])
    forced = np.zeros((H, dim, H - 1, inputs))
    for h in range(H):
        for j in range(h):
            forced[h, :, j] = np.linalg.matrix_power(A, h - 1 - j) @ B
    forced = forced.reshape(H * dim, -1)
    all_Q, all_R = scipy.linalg.block_diag(*Q), scipy.linalg.block_diag(*R)
    u = -np.linalg.solve(forced.T @ all_Q @ forced + all_R, forced.T @ all_Q @ free)
    least = (free + forced @ u) @ all_Q @ (free + forced @ u) + u @ all_R @ u
    plan = lq.solve_model(problem.model, problem.cost)
    assert_close(plan.expected_cost(x1), least)
    assert_close(spec.optimal_cost(A, B, Q, R, x1), least)
    assert_close(plan.gains[0] @ x1, u[:inputs])


@both_layers
@pytest.mark.parametrize("seed", range(3))
def test_riccati_limit_is_scipys_and_python_controls(solve, seed):
    rng = np.random.default_rng(seed)
    A, B = 0.6 * rng.standard_normal((4, 4)), rng.standard_normal((4, 2))
    Q, R = definite(rng, 4), definite(rng, 2)
    K, Psi = solve(A, B, lq.Cost(Q, R, horizon=400))
    assert_close(Psi[0], scipy.linalg.solve_discrete_are(A, B, Q, R))
    assert_close(K[0], -control.dlqr(A, B, (Q + Q.T) / 2, (R + R.T) / 2)[0])


@given(problems())
def test_riccati_in_the_core_is_the_papers(problem):
    plan, x1 = (
        lq.solve_model(problem.model, problem.cost),
        problem.rng.normal(size=problem.model.dim),
    )
    K, Psi = spec.riccati(*problem.dense)
    assert_close(plan.gains, K)
    assert_close(plan.value_matrices, Psi)
    assert_close(plan.expected_cost(x1, 0.3), spec.optimal_cost(*problem.dense, x1, 0.3))
    assert_close(plan.expected_cost(x1, 0.3), spec.policy_cost(*problem.dense, K, x1, 0.3))


@given(with_cost(cartpole_systems()))
@fewer(5)
def test_riccati_in_the_core_is_the_papers_on_frames(problem):
    A, B, cost = problem
    for ours, papers in zip(by_core(A, B, cost), by_spec(A, B, cost), strict=True):
        assert_close(ours, papers)


@given(problems())
def test_regret_in_the_core_is_the_papers_and_is_positive(problem):
    plant, rng = problem.model, problem.rng
    wrong = lq.solve_model(random_model(rng, plant.dim, plant.rank, plant.inputs), problem.cost)
    x1 = rng.standard_normal(plant.dim)
    paid = policy_cost(plant, wrong.policy, problem.cost, x1, 0.2)
    regret = spec.regret(*problem.dense, [wrong.gains], [x1], 0.2)
    assert_close(paid - lq.solve_model(plant, problem.cost).expected_cost(x1, 0.2), regret)
    assert regret > 0


@given(systems())
def test_definition_1_rank_m_systems_are_rank_m_controllable(system):
    holds(claims.definition_1(system.A, system.B, system.model.rank))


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
def test_definition_1_on_small_cases(A, B, m, expected):
    assert (
        spec.is_rank_m_controllable(np.array(A, float), np.array(B, float)[:, None], m) == expected
    )

"""Empty sets, failing and lying solvers, degenerate problems and limits."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.optimism import dual, sdp
from lowrank_lqr.algorithm.optimism.relaxation import relax
from support.cases import step_case
from support.strategies import assert_close

METHODS = ["sdp", "dual", "random"]


@pytest.fixture
def case():
    return step_case(np.random.default_rng(0), dim=6, rank=2, ball=1, noise=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_empty_set_falls_back_to_the_estimate(method):
    case = step_case(np.random.default_rng(0), dim=6, rank=2, ball=-1.5)
    step = case.solve(method)
    assert (step.status, step.lower_bound) == (lq.Status.EMPTY_SET, None)
    assert "norm_bound" in step.message
    assert_close(step.model.dense(), case.region.estimate.model.dense())


@pytest.mark.parametrize("seed", range(4))
def test_emptiness_is_decided_as_cvxpy_decides_it(seed):
    case = step_case(np.random.default_rng(seed), dim=5, rank=3, inputs=2, radius=0.5)
    region, D = case.region, cp.Variable((3, 5))
    norm = cp.sigma_max(region.estimate.model.core + D @ region.spread)
    least = cp.Problem(cp.Minimize(norm), [cp.sigma_max(D) <= 1]).solve(solver=cp.CLARABEL)
    for factor in (0.999, 1.001):
        case.region = lq.ConfidenceSet(region.estimate, region.beta, 0.1, factor * least)
        step = case.solve("dual")
        assert bool(case.region.contains(step.model)) == (factor > 1)
        assert ("every model in C2 has norm at least" in step.message) == (factor < 1)


def test_solver_failure_falls_back_to_dual(case, monkeypatch):
    def fail(*arguments, **options):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    step = case.solve("sdp")
    assert step.status is lq.Status.SOLVER_FAILED
    assert "dual took over" in step.message
    assert step.lower_bound == case.solve("dual").lower_bound


@pytest.mark.parametrize(
    "lie",
    [
        lambda solution: replace(solution, value=2 * solution.value),
        lambda solution: replace(solution, multipliers=50 * solution.multipliers),
        lambda solution: replace(solution, multipliers=np.nan * solution.multipliers),
    ],
)
def test_the_solver_is_not_trusted(case, monkeypatch, lie):
    honest = sdp.solve_sdp
    monkeypatch.setattr(sdp, "solve_sdp", lambda problem, **options: lie(honest(problem)))
    step = case.solve("sdp")
    assert step.status is lq.Status.INACCURATE
    assert step.lower_bound == case.solve("dual").lower_bound <= step.value


def test_without_multipliers_the_bound_is_the_unavoidable_cost(case, monkeypatch):
    monkeypatch.setattr(dual, "first_certificate", lambda problem: None)
    step, (Q, _) = case.solve("dual"), case.cost.dense(6, 1)
    assert step.status is lq.Status.SOLVER_FAILED
    assert_close(step.lower_bound, case.x1 @ Q[0] @ case.x1 + 0.01 * np.einsum("hii", Q[1:]).sum())
    assert case.region.contains(step.model)


@pytest.mark.parametrize("method", ["sdp", "dual"])
def test_a_set_of_one_point(case, method):
    case.region = lq.ConfidenceSet(case.region.estimate, 0, 0)
    exact = lq.solve_model(case.region.estimate.model, case.cost).expected_cost(case.x1, case.noise)
    step = case.solve(method)
    assert_close(step.value, exact)
    assert_close(step.lower_bound, exact, 1e-6)


@pytest.mark.parametrize("method", ["sdp", "dual"])
@pytest.mark.parametrize(
    "change",
    [
        {"x1": np.zeros(6), "noise": 0.0},
        {"x1": np.zeros(6)},
        {"cost": lq.Cost([1, 0, 0, 0, 0, 0], 1, 5)},
        {"cost": lq.Cost(0, 1, 5)},
        {"cost": lq.Cost.per_step([0, 0, 0, np.arange(6)], [1, 1, 1])},
        {"cost": lq.Cost(1, 1e-8, 5)},
        {"cost": lq.Cost(1, 1, 40), "noise": 0.0},
    ],
    ids=["nothing", "noise-only", "singular-Q", "zero-Q", "terminal-Q", "cheap-u", "dying-state"],
)
def test_degenerate_problems_stay_certified(case, method, change):
    case = replace(case, **change)
    step = case.solve(method)
    assert case.region.contains(step.model)
    assert 0 <= step.lower_bound <= step.value <= case.solve("random").value * (1 + 1e-3)


def test_a_warm_start_and_a_reused_program_give_the_same_bound(case):
    other = step_case(np.random.default_rng(1), dim=6, rank=2, ball=1, noise=0.01)
    for method in ("sdp", "dual"):
        first = other.solve(method, warm_start=np.ones((3, 4)))
        warm = case.solve(method, warm_start=first.multipliers)
        assert_close(warm.lower_bound, case.solve(method).lower_bound, 1e-4)


def test_the_size_of_the_sdp_does_not_depend_on_the_dimension():
    def shapes(dim):
        case = step_case(np.random.default_rng(0), dim=dim, rank=2, ball=1, kind="diagonal")
        data = sdp.coefficients(relax(case.region, case.cost, case.x1, 0.01)[0])[0]
        return {name: array.shape for name, array in data.items()}

    assert shapes(5) == shapes(5000)


def test_an_sdp_that_cannot_fit_is_refused():
    case = step_case(np.random.default_rng(0), dim=60, rank=50, horizon=10)
    with pytest.raises(lq.TooLargeError, match=r"GB.*--optimism dual"):
        case.solve("sdp")

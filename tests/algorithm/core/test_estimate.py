"""The estimate and the confidence set: the core against the spec layer, and that against SciPy."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given

import lowrank_lqr as lq
from lowrank_lqr import spec
from support.cases import orthonormal, random_model, transitions
from support.strategies import assert_close, problems


def fitted(problem, ridge=1.0):
    X, U, X_next = transitions(problem.rng, problem.model, 40)
    P = spec.P_k(X, problem.model.rank)
    fit = lq.estimate(X, U, X_next, problem.model.rank, ridge)
    return fit, P, spec.V_k(X, U, P, ridge), spec.M_k(X, U, X_next, P, ridge)


@given(problems())
def test_spec_estimate_solves_the_ridge_problem(problem):
    X, U, X_next = transitions(problem.rng, problem.model, 40)
    directions = scipy.linalg.eigh(X.T @ X)[1][:, -problem.model.rank :]
    P = directions @ directions.T
    Z = np.hstack([X @ P, U])
    stacked = np.vstack([Z, np.eye(Z.shape[1])])
    targets = np.vstack([X_next @ P, np.zeros((Z.shape[1], len(P)))])
    assert_close(spec.P_k(X, problem.model.rank), P)
    assert_close(spec.M_k(X, U, X_next, P), scipy.linalg.lstsq(stacked, targets)[0].T)


@pytest.mark.parametrize("ridge", [1.0, 0.01])
@given(problems())
def test_core_estimate_equals_spec(ridge, problem):
    fit, P, V, M = fitted(problem, ridge)
    lift = scipy.linalg.block_diag(fit.basis, np.eye(problem.model.inputs))
    assert_close(fit.basis @ fit.basis.T, P)
    assert_close(lift @ fit.gram @ lift.T, V)
    assert_close(fit.model.dense(), M)


@given(problems())
def test_membership_equals_spec(problem):
    fit, P, V, centre = fitted(problem)
    M, (_, _, Q, R) = problem.model.dense(), problem.dense
    sizes = [spec.C1_distance(M, centre, P), spec.C2_distance(M, centre, V), np.linalg.norm(M, 2)]
    sizes = np.array([*sizes, spec.closed_loop_norm(M, Q, R)])
    G, beta, C, r = bounds = (sizes + 1e-6) * problem.rng.choice([0.9, 1.1], 4, p=[0.2, 0.8])
    convex = spec.in_C1(M, centre, P, G) and spec.in_C2(M, centre, V, beta)
    region = lq.ConfidenceSet(fit, beta, G, C)
    for form in (problem.model, M):
        assert bool(region.contains(form)) == (convex and spec.in_C_star_ball(M, C))
        result = region.contains(form, closed_loop=(problem.cost, r))
        assert bool(result) == (convex and spec.in_C_star_closed_loop(M, Q, R, r, C))
        slacks = [result.c1_slack, result.c2_slack, result.norm_slack, result.closed_loop_slack]
        np.testing.assert_allclose(slacks, bounds - sizes, atol=1e-9 * sizes.max())


@given(problems())
def test_a_set_of_radius_zero_holds_its_centre_and_nothing_else(problem):
    fit = fitted(problem)[0]
    region = lq.ConfidenceSet(fit, beta=0, subspace_radius=0)
    assert region.contains(fit.model.dense())
    assert not region.contains(fit.model.dense() + 1e-9)


@pytest.mark.parametrize("data_rank", [0, 1, 2])
def test_data_of_rank_below_m(data_rank):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20, data_rank)) @ rng.standard_normal((data_rank, 6))
    U, X_next = rng.standard_normal((20, 1)), 0.5 * X
    fit = lq.estimate(X, U, X_next, rank=3)
    assert (fit.data_rank, fit.subspace_is_unique) == (data_rank, False)
    assert_close(fit.basis.T @ fit.basis, np.eye(3))
    np.testing.assert_allclose(fit.model.dense(), spec.M_k(X, U, X_next, np.eye(6)), atol=1e-12)


def test_tied_singular_values_give_a_valid_choice():
    rng = np.random.default_rng(0)
    X = orthonormal(rng, 9, 4) * [3, 2, 2, 1] @ orthonormal(rng, 4, 4)
    fit = lq.estimate(X, np.ones(9), X, rank=2)
    assert not fit.subspace_is_unique
    assert_close(np.sum((X @ fit.basis) ** 2), 9 + 4)
    assert lq.estimate(X, np.ones(9), X, rank=3).subspace_is_unique


def test_nothing_forms_a_dense_matrix():
    rng, dim = np.random.default_rng(0), 20_000
    model = random_model(rng, dim, 2, 1)
    data = transitions(rng, model, 12, noise=1e-3)
    tracemalloc.start()
    try:
        region = lq.ConfidenceSet(lq.estimate(*data, rank=2), 1.0, 0.1, 3.0)
        cost = lq.Cost(rng.uniform(1, 2, dim), 1, horizon=5)
        step = lq.optimistic_step(region, cost, data[0][0], 1e-6, "dual")
        assert region.contains(step.model)
        assert tracemalloc.get_traced_memory()[1] < 8 * dim * dim / 100
    finally:
        tracemalloc.stop()
    with pytest.raises(lq.TooLargeError, match="GB"):
        _ = step.plan.value_matrices

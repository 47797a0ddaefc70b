"""The estimate and the confidence set on degenerate and on large data."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given

import lowrank_lqr as lq
from lowrank_lqr import spec
from support.cases import fitted, orthonormal, random_model, transitions
from support.strategies import assert_close, problems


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

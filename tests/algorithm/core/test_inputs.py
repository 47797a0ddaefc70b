"""Bad arguments are named, and reasonable ones just work."""

import numpy as np
import pytest
import scipy.sparse

import lowrank_lqr as lq
from support.cases import definite
from support.strategies import assert_close

RNG = np.random.default_rng(0)
A, B = RNG.integers(-2, 3, (3, 3)).astype(float), RNG.integers(1, 3, (3, 2)).astype(float)
X, U = RNG.integers(-9, 9, (8, 3)).astype(float), RNG.integers(-9, 9, (8, 2)).astype(float)
COST, FIT = lq.Cost(1, 1, 4), lq.estimate(X, U, X, 2)
REGION = lq.ConfidenceSet(FIT, 1, 0.1, 5)
POLICY = lq.solve_lqr(A, B, COST).policy

MISTAKES = {
    "A must be square": lambda: lq.solve_lqr(A[:2], B, COST),
    "B must have 3 rows.*transposed": lambda: lq.solve_lqr(A, B.T, COST),
    "A has a NaN": lambda: lq.solve_lqr(A * np.nan, B, COST),
    "B is complex": lambda: lq.solve_lqr(A, B * 1j, COST),
    "A is a sparse": lambda: lq.solve_lqr(scipy.sparse.csr_array(A), B, COST),
    "A must be a rectangular": lambda: lq.solve_lqr([[1, 2], [3]], B, COST),
    "A must hold real numbers": lambda: lq.solve_lqr([["1"]], [1], COST),
    "cost must be a Cost": lambda: lq.solve_lqr(A, B, np.eye(3)),
    "Q has size 2": lambda: lq.solve_lqr(A, B, lq.Cost([1, 1], 1, 4)),
    "R has size 3": lambda: lq.solve_lqr(A, B, lq.Cost(1, np.eye(3), 4)),
    "Q must be positive semi-definite": lambda: lq.Cost([[1, 2], [2, 1]], 1, 4),
    "Q must be positive semi-definite.*e-20": lambda: lq.Cost(np.diag([1e-20, -1e-20]), 1, 4),
    "Q is not symmetric": lambda: lq.Cost(1e-20 * np.array([[2, 1], [0, 2]]), 1, 4),
    "R must be positive definite": lambda: lq.Cost(1, 0, 4),
    "Q must be a scalar.*per_step": lambda: lq.Cost(np.ones((4, 2, 2)), 1, 4),
    "horizon must be a whole number": lambda: lq.Cost(1, 1, 1),
    "Qs has 3 and Rs has 3": lambda: lq.Cost.per_step([1, 1, 1], [1, 1, 1]),
    r"Qs\[1\] must be positive": lambda: lq.Cost.per_step([1, -1], [1]),
    "Qs mixes the sizes": lambda: lq.Cost.per_step([[1, 1], [1, 1, 1]], [1]),
    "U has shape.*transpose": lambda: lq.estimate(X.T, U.T, X.T, 2),
    "X_next must have shape.*transposed": lambda: lq.estimate(X, U, X.T, 2),
    r"X_next has a NaN or infinite value at index \[0, 0\]": lambda: lq.estimate(
        X, U, X + np.inf, 2
    ),
    "X has masked": lambda: lq.estimate(np.ma.masked_less(X, 0), U, X, 2),
    "rank 4 is above": lambda: lq.estimate(X, U, X, 4),
    "rank must be a whole": lambda: lq.estimate(X, U, X, 1.5),
    "X has 2 samples": lambda: lq.estimate(X[:2], U[:2], X[:2], 3),
    "ridge must be at least 0": lambda: lq.estimate(X, U, X, 2, ridge=-1),
    "ridge 0 is too small": lambda: lq.estimate(X, 0 * U, X, 2, ridge=0),
    "beta must be at least 0": lambda: lq.ConfidenceSet(FIT, -1, 0.1, 1),
    "subspace_radius has a NaN": lambda: lq.ConfidenceSet(FIT, 1, np.nan, 1),
    "norm_bound must be above 0": lambda: lq.ConfidenceSet(FIT, 1, 0.1, 0),
    "M must have shape.*transposed": lambda: REGION.contains(FIT.model.dense().T),
    "x1 must be a vector of 3": lambda: lq.optimistic_step(REGION, COST, [1, 2]),
    "noise_variance must be": lambda: lq.optimistic_step(REGION, COST, X[0], -1),
    "method must be one of": lambda: lq.optimistic_step(REGION, COST, X[0], method="exact"),
    "state must be a vector of 3": lambda: POLICY.act(0, X[:3]),
    "step must be a whole number": lambda: POLICY.act(-1, X[0]),
    "step must be below 3": lambda: POLICY.act(3, X[0]),
    "states has 8 rows, more than the horizon": lambda: COST.realized(X, U[:7]),
    "controls must have shape.*fewer": lambda: COST.realized(X[:3], U[:3]),
    "states must have shape": lambda: FIT.model.predict(X.T, U.T),
    "controls must have shape.*each state": lambda: FIT.model.predict(X, U[:, 0]),
    "basis must have 3 orthonormal": lambda: lq.Model.from_matrices(A, B, X),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_is_named(message):
    with pytest.raises(lq.InputError, match=message):
        MISTAKES[message]()


@pytest.mark.parametrize("form", [np.ndarray.tolist, np.int64, np.float32, np.asfortranarray])
def test_other_array_forms_give_the_same_answer(form):
    assert_close(lq.solve_lqr(form(A), form(B), COST).gains, lq.solve_lqr(A, B, COST).gains, 1e-13)
    assert_close(lq.estimate(form(X), form(U), form(X), 2).model.dense(), FIT.model.dense(), 1e-13)


def test_one_dimensional_input_is_one_column():
    assert_close(lq.solve_lqr(A, B[:, 0], COST).gains, lq.solve_lqr(A, B[:, :1], COST).gains, 1e-13)
    flat, column = (lq.estimate(X, controls, X, 2) for controls in (U[:, 0], U[:, :1]))
    assert_close(flat.model.dense(), column.model.dense(), 1e-13)
    assert_close(flat.model.predict(X, U[:, 0]), np.hstack([X, U[:, :1]]) @ flat.model.dense().T)
    assert COST.realized([[1, 2], [3, 4]], [5]) == 55


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_round_off_in_Q_is_accepted_at_any_scale(scale, precision):
    factor = np.random.default_rng(1).standard_normal((3, 2)).astype(precision)
    singular = factor @ definite(np.random.default_rng(1), 2).astype(precision) @ factor.T
    assert (singular != singular.T).any()
    scaled = lq.solve_lqr(A, B, lq.Cost(singular * precision(scale), scale, 4))
    assert_close(scaled.gains, lq.solve_lqr(A, B, lq.Cost(singular, 1, 4)).gains, 1e-4)


def test_a_cost_does_not_follow_later_changes_to_its_argument():
    weights = np.ones(3)
    cost = lq.Cost(weights, 1, 4)
    weights[:] = 7
    assert_close(lq.solve_lqr(A, B, cost).gains, lq.solve_lqr(A, B, COST).gains, 1e-13)

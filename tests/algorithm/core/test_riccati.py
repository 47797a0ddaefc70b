"""The core's Riccati recursion on unstable plants."""

import numpy as np
import pytest
import scipy.linalg

import lowrank_lqr as lq
from support.strategies import assert_close


def test_unstable_but_controllable_over_a_long_horizon():
    A, B = np.array([[3.0, 1.0], [0.0, -5.0]]), np.array([[0.0], [1.0]])
    plan = lq.solve_lqr(A, B, lq.Cost(1, 1, horizon=3000))
    assert_close(plan.value_matrices[0], scipy.linalg.solve_discrete_are(A, B, np.eye(2), [[1]]))


def test_unstable_and_uncontrollable_is_exact_until_it_overflows():
    A, B = np.diag([2.0, 0.5]), [0, 1]
    assert_close(lq.solve_lqr(A, B, lq.Cost(1, 1, 200)).expected_cost([1, 0]), (4**200 - 1) / 3)
    with pytest.raises(lq.NumericalError, match="shorten the horizon"):
        lq.solve_lqr(A, B, lq.Cost(1, 1, 2000))

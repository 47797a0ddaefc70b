"""The edges of `spec.optimistic_model`."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec


def test_an_empty_set_gives_the_estimate():
    M, ones = np.array([[2.0, 1.0]]), np.ones((3, 1, 1))
    model, bound = spec.optimistic_model(
        M, ones[0], np.eye(2), 0, 0.01, 1, ones, ones[1:], np.ones(1)
    )
    assert (model is M, bound) == (True, None)


def test_the_plain_step_is_free_of_units_and_refuses_a_negative_radius():
    M, ones = np.array([[0.9, 0.5]]), np.ones((4, 1, 1))

    def bound(start, weight, G=0.0):
        sets = M, ones[0], np.eye(2), G, 0.1, np.inf
        costs = weight * ones, weight * ones[1:]
        return spec.optimistic_model(*sets, *costs, np.array([start]))[1] / start**2 / weight

    assert [bound(1e-3, 1e-6), bound(1e3, 1e4)] == pytest.approx([bound(1.0, 1.0)] * 2, rel=1e-6)
    with pytest.raises(lq.InputError, match="negative"):
        bound(1.0, 1.0, G=-0.1)

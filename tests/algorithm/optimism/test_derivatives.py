"""Gradients and Hessians against central differences."""

import numpy as np
import pytest

from lowrank_lqr.algorithm.optimism import dual
from lowrank_lqr.algorithm.optimism.dual import first_certificate
from lowrank_lqr.algorithm.optimism.relaxation import certify, relax
from lowrank_lqr.algorithm.optimism.search import Objective
from support.cases import step_case
from support.strategies import assert_close


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    return step_case(rng, dim=5, rank=2, inputs=2, horizon=4, ball=1, kind="per-step", noise=0.05)


def differences(function, size, step=1e-5):
    return np.array([(function(step * e) - function(-step * e)) / (2 * step) for e in np.eye(size)])


def test_gradient_of_the_optimal_cost(case):
    model = case.region.estimate.model
    objective = Objective(model.basis, 2, case.cost, case.x1, case.noise)

    def value(change):
        return objective.values((model.core + change.reshape(2, 4))[None])[0]

    assert_close(objective.value_and_gradient(model.core)[1].ravel(), differences(value, 8), 1e-7)


def test_gradient_and_hessian_of_the_barrier(case):
    problem, tau = relax(case.region, case.cost, case.x1, case.noise)[0], 1e-3
    point = dual._move_inward(problem, first_certificate(problem), tau)

    def moved(change):
        return certify(problem, point.multipliers * (1 + change.reshape(3, -1)))

    def value(change):
        return moved(change).value + tau * dual._barrier(moved(change))

    def slope(change):
        return dual._derivatives(problem, moved(change), tau)[0] / (1 + change)

    gradient, _, hessian = dual._derivatives(problem, point, tau)
    assert_close(gradient, differences(value, 9), 1e-6)
    assert_close(hessian, -differences(slope, 9), 1e-6)

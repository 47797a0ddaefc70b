"""A fitted plan and stationary gain are those of the fitted model, in any units and with delays."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec
from support.rigs import spring


def in_mixed_units():
    rng = np.random.default_rng(0)
    U, X = rng.normal(size=(300, 1)), np.zeros((301, 2))
    for step, control in enumerate(U):
        X[step + 1] = [0.9, 0.7] * X[step] + [1, 0.5] * control + 0.01 * rng.normal(size=2)
    return lq.fit_model([(X * [1e4, 1e-3], U)])


@pytest.mark.parametrize("fit", [in_mixed_units, lambda: lq.fit_model(spring(0), delays=3)])
def test_they_are_the_dense_equations(fit):
    fitted = fit()
    plan, (A, B) = fitted.plan, spec.split(fitted.model.dense())
    Q, R = plan.cost.dense(*B.shape)
    start = np.random.default_rng(1).normal(size=len(A))
    assert plan.expected_cost(start) == pytest.approx(spec.optimal_cost(A, B, Q, R, start), 2e-6)
    held = spec.riccati(A, B, np.array([Q[0]] * 1001), np.array([R[0]] * 1000))[0][0]
    pairs = zip((plan.gains, plan.value_matrices), spec.riccati(A, B, Q, R), strict=True)
    for got, expected in (*pairs, (fitted.stationary_gain, held)):
        assert np.abs(got - expected).max() <= 2e-6 * np.abs(expected).max()

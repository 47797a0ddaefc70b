"""The two shortcuts of the error-checked plan, against high precision: η·Ψ, and the early stop."""

import numpy as np
import pytest
from flint import ctx

import lowrank_lqr as lq
from lowrank_lqr import precision
from lowrank_lqr.algorithm import riccati
from lowrank_lqr_checks.rigorous.checker import balls, floats
from lowrank_lqr_checks.selftest import truth

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
UNITS = np.array([1e-8, 1e8])
A, B = np.array([[0.9, 0.3], [-0.2, 1.1]]), np.array([[0.0], [1.0]])


def turned(*diagonal):
    return TURN @ np.diag(diagonal) @ TURN.T


def in_phases(*phases):
    """A cost from (steps, Q, R), and a last Q of 100."""
    Qs, Rs = ([each[part] for each in phases for _ in range(each[0])] for part in (1, 2))
    return lq.Cost.per_step([*Qs, 100], Rs)


# A, B, the cost, and whether the recursion must stop early.
CASES = {
    "ordinary": (A, B, lq.Cost(1, 1, 300), True),
    "singular Q": (A, B, lq.Cost([1, 0], 1, 300), True),
    "mixed units": (
        UNITS[:, None] * A / UNITS, UNITS[:, None] * B, lq.Cost(UNITS**-2, 1, 300), True
    ),
    "a last cost of its own": (A, B, in_phases((300, 1, 1)), True),
    "Q changes early": (A, B, in_phases((5, 2, 1), (300, 1, 1)), False),
    "R changes early": (A, B, in_phases((5, 1, 2), (300, 1, 1)), False),
    "slow convergence": ([[1.0]], [[0.01]], lq.Cost(1, 1, 2500), True),
    "a weak input": ([[1.0]], [[1e-6]], lq.Cost(1, 1, 300), False),
    "a marginal mode that is free": (np.diag([0.5, 1]), [[1], [0]], lq.Cost([1, 0], 1, 300), True),
    "a marginal mode in small units": (
        np.diag([0.5, 1]), [[1], [0]], lq.Cost([1, 1e-20], 1, 300), False
    ),
    "a mode that grows unseen": (
        turned(0.3, 1.04), TURN[:, :1], lq.Cost(turned(1, 1e-15), 1, 400), False
    ),
}  # fmt: skip


@pytest.fixture
def passes(monkeypatch):
    """The error estimate of each recursion that is run."""
    seen = []

    def record(*arguments, **options):
        seen.append(precision.ErrorEstimate(*arguments, **options))
        return seen[-1]

    monkeypatch.setattr(riccati, "ErrorEstimate", record)
    return seen


@pytest.mark.parametrize("name", CASES)
def test_the_plan_is_right_and_stops_only_where_it_may(passes, name):
    A, B, cost, stops = CASES[name]
    A, B = np.array(A, float), np.array(B, float)
    plan, (Q, R), x1 = lq.solve_lqr(A, B, cost), cost.dense(*B.shape), np.ones(len(A))
    assert (passes[-1].held > 1) == stops
    with ctx.workprec(500):
        K, values = truth.values(A, B, list(map(balls, Q)), R)
        best, Psi = float(truth.cost(values, balls(x1), 0.5)), np.array(list(map(floats, values)))
    assert truth.each_within(plan.gains, K, 1e-10, 0.0) <= 1
    assert truth.each_within(plan.value_matrices, Psi, 1e-10, 0.0) <= 1
    assert plan.expected_cost(x1, 0.5) == pytest.approx(best, rel=1e-10)


def test_the_unseen_mode_does_look_settled(passes):
    lq.solve_lqr(*CASES["a mode that grows unseen"][:3])
    assert passes[0].held > 300


@pytest.mark.parametrize("name", ["ordinary", "singular Q", "mixed units", "slow convergence"])
def test_the_estimate_covers_the_error_of_a_careless_stop(passes, monkeypatch, name):
    """A looser test of settling makes the stop's own error the largest by far."""
    monkeypatch.setattr(precision, "_SETTLED", 1e-9)
    A, B, cost, _ = CASES[name]
    A, B = np.array(A, float), np.array(B, float)
    value, (Q, R) = lq.solve_lqr(A, B, cost).value_matrices[0], cost.dense(*B.shape)
    with ctx.workprec(500):
        error = floats(truth.values(A, B, list(map(balls, Q)), R)[1][0] - balls(value))
    whiten = np.linalg.inv(np.linalg.cholesky(passes[-1].cost_errors(value)[0]))
    assert passes[-1].held > 1
    assert np.linalg.norm(whiten @ error @ whiten.T, 2) <= 1


@pytest.mark.parametrize("name", ["ordinary", "mixed units", "a last cost of its own"])
def test_a_definite_cost_needs_no_product_for_its_error(monkeypatch, name):
    monkeypatch.delattr(precision.ErrorEstimate, "_carry_back")
    assert lq.solve_lqr(*CASES[name][:3]).expected_cost([1, 1]) > 0


@pytest.mark.parametrize("shortcut", ["the early stop", "η·Ψ"])
def test_a_shortcut_never_costs_a_cheap_start_its_answer(monkeypatch, shortcut):
    """The start lies along Q's weak direction, and no more digits are to be had."""
    monkeypatch.setattr(precision, "WORK_LIMIT", 0)
    if shortcut == "the early stop":
        model = lq.Model.from_matrices(0.5 * np.eye(2), TURN[:, 1])
        cost, x1, true = lq.Cost(turned(1e-7, 1), 1, 2000), TURN[:, 0], 1e-7 / 0.75
    else:
        model = lq.Model.from_matrices(np.diag([0, 0.5]), [0, 1], np.eye(3, 2))
        Q = np.array([[1, 1e-9, -1], [1e-9, 1, 0], [-1, 0, 1 + 2.0**-19]])
        cost, x1, true = lq.Cost(Q, 1, 3), [1, 0, 1], 2.0**-19
    plan = lq.solve_model(model, cost)
    before = plan.expected_cost(np.eye(model.dim)[0])
    assert plan.expected_cost(x1) == pytest.approx(true, rel=1e-6)
    assert not plan.needed_more_digits
    assert plan.expected_cost(np.eye(model.dim)[0]) == before


@pytest.mark.parametrize(("a", "b", "q"), [(1e-160, 1e-30, 1e-140), (1e-130, 1, 1e-200)])
def test_a_gain_whose_terms_underflow_is_still_right(a, b, q):
    """With Q = R, one step's gain is -ab / (1 + b²)."""
    gain = lq.solve_lqr(a, b, lq.Cost(q, q, 2)).gains.item()
    assert gain == pytest.approx(-a * b / (1 + b * b), rel=1e-6, abs=0)

"""Optimal control where float64 alone goes wrong, against exact fractions and high precision."""

from fractions import Fraction

import numpy as np
import pytest
from flint import ctx

import lowrank_lqr as lq
from lowrank_lqr import precision, spec
from lowrank_lqr_checks.rigorous.checker import balls
from lowrank_lqr_checks.selftest import truth

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
HIDDEN_MODE = TURN @ np.diag([2, 0.5]) @ TURN.T, TURN[:, 1:]


def by_core(A, B, cost, x1):
    return lq.solve_lqr(A, B, cost).expected_cost(x1)


def by_spec(A, B, cost, x1):
    return spec.optimal_cost(A, B, *cost.dense(*B.shape), x1)


def by_playing(A, B, cost, x1):
    Q, R = cost.dense(*B.shape)
    return spec.policy_cost(A, B, Q, R, spec.riccati(A, B, Q, R)[0], x1)


every_route = pytest.mark.parametrize("route", [by_core, by_spec, by_playing])


def by_flint(A, B, cost, x1):
    Q, R = cost.dense(*B.shape)
    with ctx.workprec(1000):
        return float(truth.cost(truth.values(A, B, list(map(balls, Q)), R)[1], balls(x1), 0.0))


@every_route
def test_twenty_unstable_states_and_one_input(route):
    rng = np.random.default_rng(0)
    problem = rng.normal(size=(20, 20)), rng.normal(size=(20, 1)), lq.Cost(1, 1, 30), np.ones(20)
    assert by_flint(*problem) == pytest.approx(2.406e20, rel=1e-4)
    assert route(*problem) == pytest.approx(by_flint(*problem), rel=1e-12)


@every_route
def test_a_mode_that_only_round_off_couples_to_the_input(route):
    A, B = (np.vectorize(Fraction, otypes=[object])(each) for each in HIDDEN_MODE)
    value = identity = np.eye(2, dtype=int).astype(object)
    for _ in range(49):
        cross = B.T @ value @ A
        value = identity + A.T @ value @ A - cross.T @ cross / (1 + B.T @ value @ B)
    got = route(*HIDDEN_MODE, lq.Cost(1, 1, 50), np.ones(2))
    assert got == pytest.approx(float(value.sum()), rel=1e-12)
    assert got == pytest.approx(8.28e29, rel=1e-3)


@every_route
def test_gains_that_float64_cannot_hold_are_refused(route):
    with pytest.raises(lq.NumericalError, match="shorten the horizon"):
        route(*HIDDEN_MODE, lq.Cost(1, 1, 100), np.ones(2))


@every_route
def test_a_cheap_start_beside_an_expensive_one(route):
    problem = *HIDDEN_MODE, lq.Cost(1, 1, 30), TURN[:, 1]
    assert by_flint(*problem) < 2
    assert route(*problem) == pytest.approx(by_flint(*problem), rel=1e-6)


def test_an_ordinary_plant_stays_in_float64_in_any_units():
    rng = np.random.default_rng(0)
    A, B, units = rng.normal(size=(30, 30)) / 6, rng.normal(size=(30, 2)), np.logspace(-9, 9, 30)
    plain = lq.solve_lqr(A, B, lq.Cost(1, 1, 50))
    scaled = lq.solve_lqr(units[:, None] * A / units, units[:, None] * B, lq.Cost(units**-2, 1, 50))
    assert scaled.expected_cost(units) == pytest.approx(plain.expected_cost(np.ones(30)), rel=1e-12)
    assert not plain.needed_more_digits
    assert not scaled.needed_more_digits


def test_too_large_for_more_digits_warns_or_refuses(monkeypatch):
    monkeypatch.setattr(precision, "WORK_LIMIT", 0)
    problem = *HIDDEN_MODE, lq.Cost(1, 1, 15), np.ones(2)
    with pytest.warns(lq.PrecisionWarning, match="1%"):
        assert by_core(*problem) == pytest.approx(by_flint(*problem), rel=1e-2)
    with pytest.raises(lq.NumericalError):
        lq.solve_lqr(*HIDDEN_MODE, lq.Cost(1, 1, 50))


def test_a_gain_that_is_zero_by_cancellation_is_an_answer():
    plan = lq.solve_lqr([[1, 1], [1, 1]], [1, -1], lq.Cost(1, 3, 4))
    assert np.abs(plan.gains).max() < 1e-50
    assert plan.expected_cost([1, -1]) == 2


def test_a_printed_singular_cost_is_repaired_with_a_note():
    C = np.random.default_rng(0).normal(size=(2, 5))
    printed = (C.T @ C).round(4)
    assert np.linalg.eigvalsh(printed)[0] < -1e-5
    with pytest.warns(UserWarning, match="rounded to 4 decimals"):
        cost = lq.Cost(printed, 1, 3)
    Q = cost.dense(5, 1)[0][0]
    assert np.linalg.eigvalsh(Q)[0] > 0
    assert np.abs(Q - printed).max() < 1e-4
    assert len(cost.notes) == 1
    assert lq.Cost(Q, 1, 3).notes == []


@pytest.mark.parametrize(
    "Q",
    [
        [[1, 1.01], [1.01, 1]],
        [[1, 0], [0, -1e-4]],
        [[1e-4, 2e-4], [2e-4, 1e-4]],
        [[1e8, 0], [0, -10]],
        [[1e6, 0, 0], [0, 0.1, 0.3], [0, 0.3, 0.1]],
    ],
)
def test_rounding_does_not_excuse_an_indefinite_cost(Q):
    with pytest.raises(lq.InputError, match="semi-definite"):
        lq.Cost(Q, 1, 3)


@pytest.mark.parametrize(("A", "B"), [(0, 1), (0, 0), (0.5, 0)])
def test_gains_that_are_exactly_zero_are_not_refused(A, B):
    plan = lq.solve_lqr(A, B, lq.Cost(1, 1, 2))
    assert (plan.gains.any(), plan.expected_cost([1])) == (False, 1 + A * A)


def test_a_repair_keeps_each_state_in_its_own_units():
    C = (np.random.default_rng(2).normal(size=(1, 3)) * [1e4, 1e4, 1e-4]).astype(np.float32)
    cost = lq.Cost(C.T @ C, 1, 3)
    assert cost.notes
    np.testing.assert_allclose(cost.dense(3, 1)[0][0], C.T @ C, rtol=1e-6)


def test_gains_that_cancel_to_zero_need_no_more_digits():
    plan = lq.solve_lqr(np.eye(50, k=1), np.eye(50)[-1], lq.Cost(1, 1, 250))
    assert (plan.expected_cost(np.ones(50)), plan.needed_more_digits) == (1275, False)


def test_a_dead_input_that_is_coupled_through_a_tiny_R():
    R = 2.0**-44 * np.array([[[1, 2], [2, 5]]])
    K, _ = lq.spec.riccati(np.array([[0.5]]), np.array([[0.0, 1]]), np.ones((2, 1, 1)), R)
    np.testing.assert_allclose(K.ravel(), [1, -0.5], rtol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_two_copies_of_an_input_get_the_same_gain(seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-6, 6, (5, 1))
    A, B = 10 * units * rng.normal(size=(5, 5)) / units.T, units * rng.normal(size=(5, 2))
    for K in lq.solve_lqr(A, B[:, [0, 1, 0]], lq.Cost(units[:, 0] ** -2, 1, 10)).gains:
        assert np.abs(K[0] - K[2]).max() <= 2e-6 * np.abs(K).max()

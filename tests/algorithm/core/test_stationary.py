"""The stationary gain, against closed forms and python-control."""

import control
import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import precision
from lowrank_lqr.algorithm import riccati
from lowrank_lqr.algorithm.riccati import loop_radius, stationary_core_gain


@pytest.fixture(autouse=True, params=["scipy works", "scipy fails"])
def _either_start(request, monkeypatch):
    def fail(*_):
        raise ValueError("Reordering of (A, B) failed")

    if request.param == "scipy fails":
        monkeypatch.setattr(riccati, "solve_discrete_are", fail)


def gain(A, B, Q=1.0, R=1.0):
    return stationary_core_gain(lq.Model.from_matrices(A, B), lq.Cost(Q, R, 2))


@pytest.mark.parametrize("seed", range(3))
def test_it_is_python_controls_with_our_sign(seed):
    rng = np.random.default_rng(seed)
    A, B, Q = rng.normal(size=(5, 5)), rng.normal(size=(5, 2)), rng.uniform(1, 2, 5)
    expected, _, poles = control.dlqr(A, B, np.diag(Q), 3 * np.eye(2))
    np.testing.assert_allclose(gain(A, B, Q, 3), -expected, atol=1e-9)
    assert loop_radius(lq.Model.from_matrices(A, B), -expected) == pytest.approx(abs(poles).max())


@pytest.mark.parametrize("b", [1.0, 1e-6, 1e-12])
def test_an_integrator_with_a_weak_input(b):
    value = 0.5 + np.sqrt(0.25 + b**-2)
    assert gain([[1.0]], [b])[0, 0] == pytest.approx(-b * value / (1 + b * b * value), rel=1e-6)


def test_a_free_unstable_mode_is_mirrored():
    assert gain([[2.0]], [1.0], Q=0.0)[0, 0] == pytest.approx(-1.5, rel=1e-12)


@pytest.mark.parametrize(("A", "B", "Q"), [(np.diag([2, 0.5]), [0, 1], 1), ([[1.0]], [1], 0)])
def test_without_a_stabilising_optimum_it_is_refused(A, B, Q):
    with pytest.raises(lq.NumericalError, match="stabilises"):
        gain(A, B, Q)


@pytest.mark.parametrize("limit", [3e4, 1e5])
def test_long_decimals_keep_to_the_limit_on_work(monkeypatch, limit):
    """From a poor start, an integrator with a weak input takes dozens of long Newton steps."""
    doublings, add_up = [], precision.sum_over

    def counted(steps, loop, stage, arithmetic):
        if arithmetic is precision.LONG:
            doublings.append(np.log2(260 / float(1 - abs(loop[0, 0]))))
        return add_up(steps, loop, stage, arithmetic)

    for module in (precision, riccati):
        monkeypatch.setattr(module, "WORK_LIMIT", limit)
        monkeypatch.setattr(module, "sum_over", counted)
    monkeypatch.setattr(riccati, "stabilising_gain", lambda *_: np.array([[-1e9]]))
    with pytest.raises(lq.NumericalError):
        gain([[1.0]], [1e-12])
    assert limit / 2 < precision.work_of(sum(doublings), 2) <= limit

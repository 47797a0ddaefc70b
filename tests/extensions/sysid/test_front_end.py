"""The front end's stack and its inverse, and the operating point and units that a fit finds."""

import numpy as np
import pytest

from lowrank_lqr import Cost, InputError, NumericalError, fit_model, load_model
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.extensions.sysid.dynamics import Dynamics
from lowrank_lqr.extensions.sysid.feedback import Regulator, Tracker, regulator
from support.logs import simulate
from support.rigs import held, states_of
from support.seeds import seed

FRONT = FrontEnd(np.array([10.0, 20]), np.array([1.0, 2]), np.array([5.0]), np.array([0.5]), 3)
Y, U = np.array([[11.0, 22], [12, 24], [13, 26], [14, 30]]), np.array([[6.0], [7], [8]])


def test_the_state_is_the_newest_outputs_and_then_the_newest_controls():
    assert FRONT.state(Y, U).tolist() == [4, 5, 3, 3, 2, 2, 6, 4]
    assert FRONT.state(Y[:1], U[:0]).tolist() == [1, 1, 1, 1, 1, 1, 0, 0]
    assert FRONT.measurement(FRONT.state(Y, U)).tolist() == [14, 30]
    assert FrontEnd.restore(FRONT.snapshot()).state(Y, U).tolist() == FRONT.state(Y, U).tolist()


@pytest.mark.parametrize("change", [{"delays": 1.5}, {"unit": [1.0, 0]}, {"offset": [1.0]}])
def test_an_impossible_snapshot_is_refused(change):
    with pytest.raises(InputError):
        FrontEnd.restore(FRONT.snapshot() | {key: np.array(each) for key, each in change.items()})


def on_the_stack(gain):
    design = Design(FRONT, Dynamics(np.zeros((8, 10)), np.eye(8), np.eye(8)), Cost(1, 1, 2))
    return Regulator(Tracker(design, regulator(design, gain), None))


def test_a_controller_remembers_what_was_applied_and_survives_a_bad_call():
    controller = on_the_stack(np.eye(8)[[1]] + np.eye(8)[[6]])
    assert controller([10, 22]) == 5.5
    assert controller([10, 22]) == 6
    with pytest.raises(InputError, match="measurement"):
        controller([10, np.nan])
    assert controller([10, 22], applied=[5]) == 5.5
    with pytest.raises(NumericalError, match="run away"):
        on_the_stack(np.full((1, 8), 1e300))([1e100, 0])


@pytest.mark.parametrize(("applied", "before"), [(None, 5), ([7], 7)])
def test_a_controller_never_revises_what_came_before_its_first_call(applied, before):
    controller = on_the_stack(np.eye(8)[[1]] + np.eye(8)[[7]])  # on y now, and u two steps ago
    assert [controller([10, 22], applied), controller([10, 22])] == [before + 0.5] * 2


@pytest.mark.learns
@pytest.mark.parametrize("offset", [0.1, 3, 350, 1e8])
def test_an_offset_is_found_and_errors_are_relative_to_the_variation(offset):
    rng = np.random.default_rng(seed())
    x, u = states_of(np.array([[0.9]]), [-0.05], held(rng, 300, 5), rng, noise=0.001)
    fitted, plain = fit_model([(x + offset, u)]), fit_model([(x, u)])
    np.testing.assert_allclose(fitted.model.dense(), [[0.9, -0.05]], atol=0.005)
    (state,), (control,) = fitted.operating_point
    assert state - offset == pytest.approx(-0.5 * control, abs=0.01)
    assert fitted.report.held_out_error == pytest.approx(plain.report.held_out_error, rel=0.05)
    assert not np.any(fit_model([(x + offset, u)], offset=False).operating_point)
    assert not np.any(plain.operating_point)


@pytest.mark.learns
@pytest.mark.parametrize("level", [50, 1000])
def test_a_linear_plant_far_from_the_origin_is_predicted_in_the_logs_own_coordinates(level):
    rng, A = np.random.default_rng(seed()), np.array([[0.8, 0.3], [-0.3, 0.8]])
    rest = np.linalg.solve(np.eye(2) - A, [level, level / 2])
    x, u = states_of(A, [1, 0.5], level + held(rng, 300), rng, rest, noise=0.01)
    fitted = fit_model([(x, u)])
    assert np.std(fitted.model.predict(x[:-1], u) - x[1:]) < 0.012
    assert np.abs(fitted.model.predict(x[:-1], u) - x[1:]).max() < 0.06
    assert fitted.warnings == []


@pytest.mark.learns
def test_one_state_in_larger_units_leaves_the_rank_of_the_model(tmp_path):
    units = np.append(100, np.ones(11))
    fitted = fit_model([(x * units, u) for x, u in simulate(seed())], rank=3)
    fitted.save(tmp_path / "model.npz")
    assert (
        fitted.model.basis.shape == load_model(tmp_path / "model.npz").model.basis.shape == (12, 3)
    )
    ((x, u),) = simulate(seed(1), [30], noise=0)
    predicted = fitted.model.predict(x[:-1] * units, u) / units
    np.testing.assert_allclose(predicted, x[1:], atol=0.05)


@pytest.mark.learns
def test_the_noise_of_a_large_state_is_not_taken_for_that_of_a_small_one():
    rng = np.random.default_rng(seed())
    x, u = states_of(np.array([[0.9, 0.2], [0, 0.7]]), [0.3, 1], held(rng, 300), rng, noise=0.01)
    plain, mixed = (
        fit_model([(x * units, u)], cost=Cost(units**-2, 1, 20)).report.controller_margins.jitter
        for units in (np.ones(2), np.array([4.0, 1]))
    )
    assert mixed == pytest.approx(plain, rel=0.5)


@pytest.mark.learns
def test_a_far_start_is_not_taken_for_an_offset():
    rng, A = np.random.default_rng(seed()), np.array([[0.95, 0.1], [0, 0.9]])
    log = [states_of(A, [0, 0.1], held(rng, 30), rng, rng.normal(5, 0.1, 2)) for _ in range(8)]
    fitted = fit_model(log)
    np.testing.assert_allclose(fitted.gains, fit_model(log, offset=False).gains, atol=1e-12)
    state, control = fitted.operating_point
    np.testing.assert_allclose(fitted.model.predict(state, control), state, atol=1e-9)


@pytest.mark.learns
@pytest.mark.parametrize("delays", [None, 1])
def test_no_state_is_lost_to_mixed_units(delays):
    rng, units = np.random.default_rng(seed()), np.array([1e4, 1e-3])
    x, u = states_of(np.array([[0.9, 0.2], [0, 0.7]]), [0.3, 1], held(rng, 300), rng)
    fitted = fit_model([(x * units, u)], delays=delays)
    dense = fitted.model.dense() * np.append(units, 1) / units[:, None]
    np.testing.assert_allclose(dense, [[0.9, 0.2, 0.3], [0, 0.7, 1]], atol=0.005)
    assert (fitted.rank, fitted.warnings) == (2, [])

"""From outputs alone: the plant's poles, forecasts that beat least squares, and a safe loop."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import butter, lfilter

from lowrank_lqr import InputError, TooLargeError, fit_model, load_model
from lowrank_lqr.extensions.sysid import comparison
from lowrank_lqr.io.logs import Log
from support.logs import simulate
from support.paths import SAMPLES
from support.rigs import SPRING, held, one_run, spring, states_of, troubled
from support.seeds import seed

((Y, U),) = spring(seed(1))
PENDULUM, PUSH = np.array([[1.02, 0.1], [0.4, 1.02]]), np.array([0.005, 0.1])


@pytest.fixture(scope="module")
def fitted():
    return fit_model(spring(seed()), delays="auto")


@pytest.mark.learns
def test_a_position_alone_gives_the_poles_and_the_steady_gain(fitted):
    np.testing.assert_allclose(fitted.eigenvalues, SPRING, atol=1e-3)
    assert (fitted.verdict, fitted.warnings) == ("usable", [])
    (position,), (force,) = fitted.operating_point
    assert position - 350 == pytest.approx(force - 40, abs=0.005)
    assert fitted.forecast(Y, U, np.full(2000, 42))[-1] == pytest.approx(352, abs=0.01)


@pytest.mark.learns
def test_forecasts_are_in_the_units_of_a_fresh_log(fitted):
    np.testing.assert_allclose(fitted.forecast(Y[:101], U[:100], U[100:150]), Y[101:151], atol=0.01)
    assert fitted.forecast(Y[:1], U[:0], U[:3]).shape == (3, 1)
    assert fitted.forecast(Y, U, []).shape == (0, 1)


@pytest.mark.learns
def test_every_model_forecasts():
    x, u = simulate(seed(1), noise=0)[0]
    for model in fit_model(simulate(seed())), load_model(SAMPLES / "model-v1.npz"):
        np.testing.assert_allclose(model.forecast(x[:3], u[:2], u[2:]), x[3:], atol=0.05)


def least_squares_error(y, u):
    """The baseline of `compare`, written out plainly for one output and one input."""

    def row(outputs, t):
        return [*outputs[t - 7 : t + 1], *u[t - 7 : t + 1], 1]

    cut, errors = int(0.7 * len(y)), []
    weights = np.linalg.lstsq([row(y, t) for t in range(7, cut - 1)], y[8:cut])[0]
    for start in range(cut, len(y) - 20):
        path = list(y[: start + 1])
        for t in range(start, start + 20):
            path.append(row(path, t) @ weights)
        errors.append(path[-20:] - y[start + 1 : start + 21])
    return np.sqrt(np.mean(np.square(errors))) / y.std()


def scores(outputs, controls):
    ((y, u),) = episodes = one_run(outputs, controls)
    log = Log(episodes, ["0"], ["y"] * y.shape[1], ["u"] * u.shape[1], notes=[])
    return comparison.compare(log, partial(fit_model, delays="auto"))


@pytest.mark.learns
def test_forecasts_match_or_beat_least_squares_with_8_delays(monkeypatch):
    monkeypatch.setattr(comparison, "find_spec", lambda name: None)
    logs = troubled(seed())
    found = {name: scores(*log) for name, log in logs.items()}
    ratios = {name: ours.error / baseline.error for name, (ours, _, baseline) in found.items()}
    # A choice by held-out error can lose on a short log: on the nonlinear one, about one draw in
    # three. Eight delays cannot span the dead time, so that lead holds on every draw.
    assert sorted(ratios.values())[-3] < 1.15, ratios
    assert np.exp(np.log(list(ratios.values())).mean()) < 0.9, ratios
    assert ratios["dead time"] < 0.5, ratios
    assert found["drift"][2].error == pytest.approx(least_squares_error(*logs["drift"]), rel=1e-6)


@pytest.mark.learns
def test_n4sid_reaches_the_noise_on_a_linear_plant():
    pytest.importorskip("nfoursid", reason="needs the extra lowrank-lqr[bench]")
    ((y, u),) = spring(seed(), 600, noise=0.05)
    assert scores(y[:-1], u)[3].error < 1.5 * 0.05 / y.std()


@pytest.mark.learns
def test_an_oversampled_log_is_not_taken_for_an_unstable_plant():
    # Here y' = 5 y + 5 u to within the noise, but only because both signals are smooth.
    rng = np.random.default_rng(seed())
    y = lfilter(*butter(6, 0.05), rng.standard_normal(1200))[200:]
    u = 0.2 * y[1:] - y[:-1] + 1e-9 * rng.standard_normal(999)
    y += 1e-7 * rng.standard_normal(1000)
    fitted, starts = fit_model([(y[:801], u[:800])], delays="auto"), np.arange(800, 980, 10)
    ahead = [fitted.forecast(y[: at + 1], u[:at], u[at : at + 20])[:, 0] for at in starts]
    truth = y[starts[:, None] + np.arange(1, 21)]
    assert np.abs(ahead - truth).max() < 0.5 * np.abs(y[starts, None] - truth).max()


def falls(rng, noise=0.003):
    return [
        states_of(PENDULUM, PUSH, held(rng, 20), rng, rng.normal(0, 0.1, 2), noise)
        for _ in range(30)
    ]


def balanced(rng, noise=0.003):
    """Under feedback with a dither."""
    loop, gain = PENDULUM + np.outer(PUSH, [-8, -4]), np.array([[-8.0], [-4]])
    x, dither = states_of(loop, PUSH, held(rng, 1000), rng, noise=noise)
    return [(x, x[:-1] @ gain + dither)]


@pytest.mark.learns
@pytest.mark.parametrize("experiment", [falls, balanced])
def test_one_quiet_output_gives_the_pole_of_an_unstable_plant(experiment):
    """The noise is a hundredth of the next test's, where the pole is off by a few hundredths."""
    rng = np.random.default_rng(seed())
    log = [(x[:, 0] + rng.normal(0, 5e-5, len(x)), u) for x, u in experiment(rng, 3e-5)]
    assert fit_model(log, delays=4).eigenvalues[0] == pytest.approx(1.22, abs=0.003)


@pytest.mark.learns
@pytest.mark.parametrize("experiment", [falls, balanced])
def test_one_noisy_output_gives_a_controller_that_holds_an_unstable_plant(experiment):
    rng = np.random.default_rng(seed())
    log = [(350 + x[:, 0] + rng.normal(0, 0.005, len(x)), 40 + u) for x, u in experiment(rng)]
    fitted = fit_model(log, delays="auto")
    assert np.sum(np.abs(fitted.eigenvalues) > 1) == 1
    controller, x, angles = fitted.controller(), np.array([0.3, 0]), []
    for _ in range(300):
        (control,) = controller([350 + x[0] + rng.normal(0, 0.005)])
        x = PENDULUM @ x + PUSH * (control - 40) + rng.normal(0, 0.003, 2)
        angles.append(x[0])
    assert np.abs(angles[100:]).max() < 0.2


@pytest.mark.learns
def test_the_exports_forecast_and_control_as_the_model_does(fitted, tmp_path):
    control = pytest.importorskip("control", reason="needs the extra lowrank-lqr[control]")
    fitted.to_mat(tmp_path / "model.mat")
    saved, delays = loadmat(tmp_path / "model.mat"), fitted.delays
    x = np.vstack([Y[::-1][:delays], U[::-1][: delays - 1]]) - saved["state_offset"]
    controller, rest = fitted.controller(), saved["control_offset"]
    for measurement, applied in zip(Y[1:], U, strict=True):
        last = controller(measurement, applied)
    np.testing.assert_allclose(saved["stationary_gain"] @ x + rest, [last], atol=1e-9)
    following = saved["C"] @ (saved["A"] @ x + saved["B"] @ (41 - rest) + saved["drift"])
    expected = fitted.forecast(Y, U, [41])
    np.testing.assert_allclose(following + saved["state_offset"][0], expected, atol=1e-9)
    loop = np.linalg.eigvals(saved["A"] + saved["B"] @ saved["stationary_gain"])
    assert abs(loop).max() == pytest.approx(fitted.closed_loop_radius)
    small, dense = fitted.to_statespace(), fitted.to_statespace(dense=True)
    assert (small.nstates, control.dcgain(small)) == (2, pytest.approx(1, abs=0.005))
    assert small(2j) == pytest.approx(dense(2j))


def test_memory_grows_in_step_with_the_log():
    def peak(length):
        log = spring(0, length)
        tracemalloc.start()
        fit_model(log, delays=8)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(40_000) < 5 * peak(10_000)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"delays": 0}, InputError, "delays must be"),
        ({"delays": True}, InputError, "delays must be"),
        ({"delays": 995}, InputError, "lower the delays, or log longer"),
        ({"delays": 800}, TooLargeError, "the stack would hold 1600"),
        ({"delays": 2, "rank": 3}, InputError, "lower the rank or raise the delays"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        fit_model(spring(0, 1000), **options)

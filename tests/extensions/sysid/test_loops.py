"""A loop that is closed from a log works on the true plant, or the verdict says why not."""

import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from lowrank_lqr import Cost, InputError, fit_model, load_model, read_log
from lowrank_lqr.extensions.sysid.dynamics import Dynamics
from lowrank_lqr.extensions.sysid.feedback import regulator
from lowrank_lqr.extensions.sysid.fitted import loop_lines, next_step
from lowrank_lqr.extensions.sysid.loop import Trial
from lowrank_lqr.io.logs import Log
from lowrank_lqr.io.shell import split_command
from lowrank_lqr.research.studies.process import Response, pi, play, process_trial
from support.rigs import held, one_run, step_response
from support.seeds import seed

pytestmark = pytest.mark.learns


def lag(signal, time, dead=0):
    pole = np.exp(-1 / time)
    return lfilter(np.eye(dead + 2)[-1] * (1 - pole), [1, -pole], signal)


def drive(control, rows, load=0.0, gain=2, time=20, dead=0):
    """The noiseless loop on a lag that rests at y = 50 under u = 30."""
    y, u, pole = [0.0], [0.0] * dead, np.exp(-1 / time)
    for row in range(rows):
        u.append(control(row, 50 + y[-1])[0] - 30)
        y.append(pole * y[-1] + (1 - pole) * gain * (u[-1 - dead] + load))
    return 50 + np.array(y), 30 + np.array(u[dead:])


def tank_log():
    rng = np.random.default_rng(seed())
    u = held(rng, 600, 20)
    return 50 + 2 * lag(u, 20) + rng.normal(0, 0.02, 600), 30 + u


@cache
def tank():
    return fit_model(one_run(*tank_log()), cost="auto", delays=8)


@cache
def delayed():
    rng = np.random.default_rng(seed())
    u = held(rng, 3000, 150)
    log = one_run(50 + 10 * lag(u, 60, dead=100) + rng.normal(0, 0.1, 3000), 30 + u)
    return log, fit_model(log, delays="auto")


@cache
def room():
    rng = np.random.default_rng(seed())
    u, w = 2 + held(rng, 600, 20), 5 + 20 * lag(rng.normal(size=600), 50)
    y = 29 + 2 * lag(u - 2, 20) + lag(w - 5, 20) + rng.normal(0, 0.02, 600)
    log = Log(one_run(y, u), ["0"], ["room"], ["heater"], [], None, [w[:-1, None]], ["outdoor"])
    return log, fit_model(log, cost="auto", delays=8)


def test_a_long_dead_time_gets_a_longer_step_and_stable_loops():
    ((y, u),), fitted = delayed()
    assert (fitted.verdict, fitted.stride > 1) == ("usable", True)
    assert fitted.report.steady_gain[0][0] == pytest.approx(10, rel=0.02)
    ahead = fitted.forecast(y[:1502], u[:1501], u[1501:1834])
    assert np.std(ahead - y[1502:1835]) < 0.15
    controller, tracker, plant = fitted.controller(), fitted.tracker(), (0.5, 10, 60, 100)
    assert np.ptp(drive(lambda _, y: controller(y), 1500, *plant)[0][-200:]) < 0.01
    assert drive(lambda _, y: tracker(y, 52), 1500, *plant)[0][-1] == pytest.approx(52, abs=0.01)


def test_too_few_delays_for_the_dead_time_are_not_usable():
    assert "delays" in [each.code for each in fit_model(delayed()[0], delays=16).diagnostics]


def test_an_oversampled_log_gives_the_steady_gain():
    rng = np.random.default_rng(seed())
    u = held(rng, 10_000, 1000)
    y = 2 * lag(lag(u, 200), 1000) + rng.normal(0, 0.02, 10_000)
    assert fit_model(one_run(y, u), delays="auto").report.steady_gain[0][0] == pytest.approx(2, 0.1)


def test_a_drifting_load_under_feedback_leaves_the_steady_gain():
    rng, plant = np.random.default_rng(seed()), [[Response(2, [30, 5], 0)]]
    old, targets = pi(plant, 3), held(rng, 4000, 200)
    noise, drift = rng.normal(0, 0.01, (2, 4000, 1))
    y, u = play(plant, lambda row, y: old(y, targets[row]), drift.cumsum(axis=0), noise)
    fitted = fit_model([(y + noise, u[:-1])], delays="auto")
    assert fitted.report.steady_gain[0][0] == pytest.approx(2, rel=0.25)
    at, under = fitted.operating_point
    np.testing.assert_allclose(fitted.forecast([at], [], [under] * 500), [at] * 500, atol=1e-9)


@pytest.mark.parametrize("cost", ["auto", Cost(1, 1e6, 20)])
def test_the_tracker_leaves_no_error_under_a_load_and_a_wrong_gain(cost):
    tracker = fit_model(one_run(*tank_log()), cost=cost, delays=8).tracker()
    assert drive(lambda _, y: tracker(y, 53), 600, 0.7, 2.5)[0][-1] == pytest.approx(53, abs=1e-6)


def test_the_tracker_starts_without_a_bump():
    assert tank().tracker()(52, 52) == pytest.approx(31, abs=0.05)
    assert tank().tracker()(52, 52, applied=33.3) == pytest.approx(33.3)


def test_the_tracker_keeps_its_limits_and_does_not_wind_up():
    tracker = tank().tracker(limits=(29, 31))
    y, u = drive(lambda row, y: tracker(y, 60 if row < 500 else 51), 600)
    assert (u.min(), u.max(), u[499]) == (29, 31, 31)
    assert u[500] == 29
    assert np.abs(y[540:] - 51).max() < 0.02


@pytest.mark.parametrize("limits", [3, (1, 0), (0, np.nan), ([0, 0], 1), (np.inf, np.inf), "ab"])
def test_bad_limits(limits):
    with pytest.raises(InputError, match="limits"):
        tank().tracker(limits)


def test_a_limit_on_one_side():
    assert tank().tracker((None, 31))(50, 90) == 31
    assert tank().tracker((None, 31))(50, 10) == tank().tracker()(50, 10) < 29


def test_disturbances_are_refused_by_a_model_without_any():
    with pytest.raises(InputError, match="has no disturbances"):
        tank().tracker()(50, 50, 3)


@pytest.mark.parametrize("Q", [[1.0, 1.0], [1.0, 0.0]])
def test_more_outputs_than_controls_get_as_near_as_the_cost_asks(Q):
    rng, gains, poles = np.random.default_rng(seed()), np.array([1, 3]), np.exp([-1 / 5, -1 / 9])
    u = held(rng, 400, 5)
    y = np.column_stack([lag(u, 5), lag(u, 9)]) * gains + rng.normal(0, 1e-4, (400, 2))
    fitted, y = fit_model(one_run(y, u), cost=Cost(Q, 1, 20), delays=2), np.zeros(2)
    tracker = fitted.tracker()
    for _ in range(500):
        y = poles * y + (1 - poles) * gains * (tracker(y, [1, 1]) + 0.3)
    np.testing.assert_allclose(y, gains * (gains @ Q) / (gains**2 @ Q), atol=0.01)
    assert fitted.diagnostics[-1].code == "unreachable"


def test_two_controls_share_one_output():
    rng = np.random.default_rng(seed())
    u = np.column_stack([held(rng, 400, 5), held(rng, 400, 7)])
    y = lag(u @ [1, 2], 10) + rng.normal(0, 0.01, 400)
    tracker = fit_model(one_run(y, u), cost="auto", delays=4).tracker()
    y = drive(lambda _, y: [30 + tracker(y - 50, 1) @ [1, 2]], 400, 0.4, gain=1, time=10)[0]
    assert y[-1] == pytest.approx(51, abs=1e-6)


def test_a_measured_disturbance_is_forecast_and_fed_forward():
    log, fitted = room()
    ((y, u),), (w,) = log.episodes, log.disturbances
    assert (fitted.verdict, fitted.model.inputs) == ("usable", 1)
    assert np.std(fitted.forecast(y[:301], u[:300], u[300:400], w[:400]) - y[301:401]) < 0.03
    with pytest.raises(InputError, match="disturbances"):
        fitted.forecast(y, u, u)
    fed, blind = fitted.tracker(), fitted.tracker()

    def worst(control):
        def heater(row, y):  # the air cools by 4, which takes 2 from the heater
            return control(y - 21, 5 - 4 * (row >= 100)) + 28 - 2 * (row >= 100)

        return np.abs(drive(heater, 300)[0][100:] - 50).max()

    assert worst(lambda y, w: fed(y, 29, w)) < 0.1 * worst(lambda y, w: blind(y, 29))


def test_the_margins_hold_on_the_plant():
    margins = tank().report.tracker_margins
    assert margins.gain > 2.4
    for plant in ({"gain": 2 * 0.95 * margins.gain}, {"dead": int(margins.delay)}):
        tracker = tank().tracker()
        y = drive(lambda _, y, tracker=tracker: tracker(y, 51), 2000, **plant)[0]
        assert y[-1] == pytest.approx(51, abs=1e-3)


def test_the_integral_time_is_the_area_under_what_is_left_of_a_unit_load():
    tracker = tank().tracker()
    u = drive(lambda _, y: tracker(y, 50), 1000, load=1.0)[1]
    assert tank().report.tracker_margins.recovery == pytest.approx(np.sum(u - u[-1]), rel=0.1)


@pytest.mark.parametrize(
    ("fit", "plant"),
    [(tank, {}), (lambda: delayed()[1], {"gain": 10, "time": 60, "dead": 100})],
    ids=["lag", "dead time, in steps of several rows"],
)
def test_the_printed_settling_times_are_those_on_the_plant(fit, plant):
    """The plant is only near the model, so its times may be those of a band from 3% to 8%."""

    def printed(fitted):
        times = re.search(r"(\S+) rows after a set-point step, (\S+) ", str(loop_lines(fitted)))
        return [int(each.replace(",", "")) for each in times.groups()]

    alone, slowest = printed(replace(fit(), rivals=())), printed(fit())
    for own, worst, step, load in zip(alone, slowest, (1, 0), (0, 1), strict=True):
        tracker, rest = fit().tracker(), 3000

        def control(row, y, tracker=tracker, step=step, load=load, rest=rest):
            return tracker(y, 50 + step * (row >= rest)) + load * (row >= rest)

        errors = np.abs(drive(control, 2 * rest, **plant)[0][rest:] - 50 - step)
        least, most = (np.flatnonzero(errors > band * errors.max())[-1] for band in (0.08, 0.03))
        slack = 2 * fit().stride
        assert least - slack <= own <= min(most + slack, worst)


def test_the_load_that_is_timed_is_on_a_control_that_moves_the_output():
    rng = np.random.default_rng(seed())
    u = np.column_stack([held(rng, 400, 10), held(rng, 400, 10)])
    y = np.column_stack([lag(u[:, 1], 5), lag(u[:, 0], 8)]) + rng.normal(0, 0.005, (400, 2))
    fitted = fit_model([(y, u[:-1])], cost="auto", delays=2)
    assert "after a load step on u1" in str(loop_lines(fitted))


def test_the_margins_are_those_of_python_control():
    control = pytest.importorskip("control", reason="needs the extra lowrank-lqr[control]")
    y, u = tank_log()
    fitted = fit_model(one_run(y, u), cost=Cost(100, 1, 20), delays=1)
    loop = -fitted.stationary_gain[0, 0] * fitted.to_statespace()
    law = regulator(fitted.design, fitted.design.scaled_gain())
    found = Trial(fitted.design, fitted.report).worst(law)
    angles = np.linspace(1e-4, np.pi, 5000)
    assert found.peak == pytest.approx(np.abs(1 / (1 + loop(np.exp(1j * angles)))).max(), 1e-3)
    assert found.radius == pytest.approx(np.abs(control.feedback(loop).poles()).max())
    response = loop(np.exp(1j * angles))
    phase = 180 - abs(np.angle(response[np.argmin(np.abs(np.abs(response) - 1))], deg=True))
    printed = re.search(r"controller\(\).*?phase margin at least (\d+)°", str(loop_lines(fitted)))
    assert 0.8 * np.degrees(1 / found.peak) < int(printed[1]) <= phase


def test_a_rival_that_the_loop_cannot_hold_makes_it_unsafe():
    fitted = tank()
    own = fitted.design.dynamics
    rival = Dynamics(own.core * np.r_[[1] * own.rank, -1, 1], own.read, own.write)
    found = Trial(fitted.design, fitted.report, [rival]).worst(fitted.tracking_law)
    judged = replace(fitted, report=replace(fitted.report, tracker_margins=found))
    assert (judged.verdict, judged.diagnostics[0].code) == ("unsafe", "unstable")


def test_a_tracker_that_is_safe_only_when_very_slow_is_not_usable():
    design = replace(tank().design, load_variance=1e-8)
    found = Trial(design, tank().report).worst(replace(tank(), design=design).tracking_law)
    judged = replace(tank(), report=replace(tank().report, tracker_margins=found))
    assert (judged.verdict, judged.diagnostics[0].code) == ("doubtful", "sluggish")
    given = replace(judged, report=replace(judged.report, automatic_cost=False))
    assert (given.verdict, next_step(given).endswith(".controller()")) == ("usable", True)
    assert "load_model('my tank.npz').tracker(" in next_step(tank(), Path("my tank.npz"))


def test_a_cost_that_is_idle_or_violent_is_named_with_its_direction():
    y, u = tank_log()
    idle = fit_model(one_run(y, 500 * u), delays=8)
    assert (idle.diagnostics[0].code, "lower" in idle.warnings[0]) == ("idle", True)
    assert fit_model(one_run(y, 500 * u), cost="auto", delays=8).warnings == []
    noisy = y + np.random.default_rng(seed(1)).normal(0, 0.15, len(y))
    violent = fit_model(one_run(noisy, u), cost=Cost(1e6, 1, 20), delays=1)
    assert any("raise" in each.remedy for each in violent.diagnostics if each.code == "violent")


def test_a_coarse_sensor_is_no_outlier_and_a_spike_is_named_by_its_row(tmp_path):
    u = held(np.random.default_rng(seed()), 1000, 100)
    y = 25 + np.round(40 * lag(u, 20)) / 4
    assert fit_model(one_run(y, u), delays=8).warnings == []
    y[500] += 30
    np.savetxt(tmp_path / "log.csv", np.c_[u, y], delimiter=",", header="u,y", comments="")
    assert "at row 502;" in " ".join(fit_model(read_log(tmp_path / "log.csv"), delays=8).warnings)


def test_an_output_that_answers_within_its_row_is_led_to_its_pole(cli):
    Path("motor.report.html").touch()  # so that no page is drawn
    rng = np.random.default_rng(seed())
    u = held(rng, 300, 10)
    y = lfilter([0.3], [1, -0.7], u) + rng.normal(0, 0.003, 300)
    np.savetxt("log.csv", np.c_[u, y], delimiter=",", header="pwm,speed", comments="")
    lines = cli("fit", "log.csv", "--outputs", "speed", "--controls", "pwm", "--delays", 8).out
    command = lines.splitlines()[2].removeprefix("Run: lowrank-lqr ")
    assert cli(*split_command(command), "--out", "motor.npz", "--json").json["verdict"] == "usable"
    # The model may keep spare poles that its zeros cancel, so the pole is read from its response.
    step = step_response(load_model("motor.npz"))
    np.testing.assert_allclose(step, 1 - 0.7 ** np.arange(1, 21), atol=0.01)


OCTAVE = """
load model.mat; T = tracker; signals = load('signals.txt'); n = size(signals, 1);
u = 31; total = 0; U = zeros(n, 1);
for k = 1:n
  total += [signals(k, :)'; u] - T.v0;
  if mod(k - 1, stride) == 0
    v = total / min(k, stride); total = 0;
    if k == 1, s = T.start * v; end
    u = min(max(T.u0 + T.C * s + T.D * v, 1), 31.5);
    s = T.A * s + T.B * v;
  end
  U(k) = u;
end
save -ascii -double U.txt U
"""


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
@pytest.mark.parametrize("fit", [delayed, room])
def test_octave_runs_the_saved_tracker_from_its_matrices(fit, tmp_path):
    fitted, rng = fit()[1], np.random.default_rng(seed())
    fitted.save(tmp_path / "model.npz")
    load_model(tmp_path / "model.npz").to_mat(tmp_path / "model.mat")
    signals = rng.normal(size=(200, 2 + len(fitted.disturbance_names))) + fitted.operating_point[0]
    np.savetxt(tmp_path / "signals.txt", signals)
    subprocess.run(["octave-cli", "--quiet", "--norc", "--eval", OCTAVE], cwd=tmp_path, check=True)
    tracker = fitted.tracker((1, 31.5))
    ours = [tracker(*v[:2], v[2:], applied=None if at else 31) for at, v in enumerate(signals)]
    assert np.ptp(ours) > 0.1
    np.testing.assert_allclose(np.loadtxt(tmp_path / "U.txt"), np.ravel(ours), atol=1e-8)


def test_the_studys_plant_has_the_stated_step_response():
    y = play([[Response(3, [10, 4], 2, zero=5)]], lambda *_: 1, *np.zeros((2, 50, 1)))[0][2:, 0]
    t = np.arange(48)
    np.testing.assert_allclose(y, 3 * (1 - 2.5 * np.exp(-t / 10) + 1.5 * np.exp(-t / 4)), atol=1e-9)
    assert Response(2, [20, 4], 3).simc() == pytest.approx((1, 1 / 22))


def test_a_trial_of_the_study_settles():
    result = process_trial("inverse response", seed())
    assert (result["usable"], result["settles"]) == (1, 1)

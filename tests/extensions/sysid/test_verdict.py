"""A useless or unsafe fit says so first, in the terminal and on its page."""

import html
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from lowrank_lqr import Cost, NumericalError, fit_model
from lowrank_lqr.extensions.sysid.verdict import radius_text
from support.rigs import (
    chirp,
    held,
    holds_the_mass,
    one_run,
    regulated,
    respond,
    spring,
    states_of,
    step_response,
)
from support.seeds import seed

pytestmark = pytest.mark.learns


def test_a_hidden_state_names_the_flag_though_one_step_beats_no_change():
    fitted = fit_model(spring(seed()))
    assert fitted.report.held_out_error < fitted.report.naive_error
    assert fitted.verdict == "useless"
    assert "--delays auto" in fitted.warnings[0]


def test_a_first_gain_that_must_not_be_held():
    rng, A, B = (
        np.random.default_rng(seed()),
        np.array([[1, 0.01], [0.09, 1]]),
        np.array([[0], [0.01]]),
    )
    starts = rng.normal(0, 0.1, (10, 2))
    log = [states_of(A, B[:, 0], held(rng, 19), rng, start, 1e-6) for start in starts]
    fitted, P = fit_model(log, cost=Cost(1, 1, 20)), solve_discrete_are(A, B, np.eye(2), 1)
    gain = -B.T @ P @ A / (1 + B.T @ P @ B)
    np.testing.assert_allclose(fitted.stationary_gain, gain, rtol=1e-3)
    for radius, each in (
        (fitted.closed_loop_radius, gain),
        (fitted.first_gain_radius, fitted.gains[0]),
    ):
        assert radius == pytest.approx(abs(np.linalg.eigvals(A + B @ each)).max(), abs=1e-4)
    assert fitted.verdict == "unsafe"
    assert "hold the stationary gain" in fitted.warnings[0]


def test_no_controller_without_a_stabilising_gain():
    rng = np.random.default_rng(seed())
    log = [states_of(np.array([[1.1]]), [0], np.zeros(20), rng, 1) for _ in range(5)]
    fitted = fit_model(log)
    assert (fitted.stationary_gain, fitted.verdict) == (None, "unsafe")
    with pytest.raises(NumericalError, match="no stationary gain"):
        fitted.controller()


def test_controls_without_effect_are_told_from_a_long_dead_time():
    rng = np.random.default_rng(seed())
    u, other, noise = held(rng, 900, 5), held(rng, 900), rng.normal(0, 0.01, 900)
    assert fit_model(one_run(respond(u, [0.9], lag=25) + noise, u), delays="auto").warnings == []
    free = fit_model(one_run(respond(other, [0.999j, -0.999j]) + noise, u), delays="auto")
    assert any("as well without the controls" in warning for warning in free.warnings)


def test_outputs_that_are_mostly_noise_are_doubted():
    fitted = fit_model(spring(seed(), noise=0.8), delays="auto")
    assert any("is noise" in warning for warning in fitted.warnings)


def test_a_radius_never_rounds_to_1():
    assert list(map(radius_text, [0.97461, 0.999996, 1.00002, 1])) == [
        *("0.9746", "0.999996", "1.00002", "1")
    ]


def test_the_command_leads_with_the_verdict_and_writes_a_page(cli):
    ((y, u),), name = spring(seed()), "<b>$\\x$"
    table = np.column_stack([0.5 * np.arange(len(u)), u, y[:-1]])
    np.savetxt("rig.csv", table, delimiter=",", header=f"t,force,{name}", comments="")
    first, second, *_ = cli("fit", "rig.csv", "--states", 3, "--controls", 2).out.splitlines()
    assert first.startswith("Verdict: useless")
    assert second.startswith("Next: ")
    assert "--delays auto" in second

    words = "fit", "rig.csv", "--outputs", 3, "--controls", 2, "--out", "rig.npz", "--json"
    result = cli(*words, "--compare").json
    assert [result[key] for key in ("verdict", "rank", "dt")] == ["usable", 2, 0.5]
    assert result["comparison"][0]["error"] < 0.01 * result["comparison"][1]["error"]
    page = Path(result["report"]).read_text(encoding="utf-8")
    assert page.index("Verdict: usable") < page.index("<img")
    assert page.count("data:image/png") == 8
    assert name not in page
    assert html.escape(name) in page


def test_a_page_that_was_not_asked_for_replaces_nothing(cli):
    ((y, u),) = spring(seed())
    np.savez("log.npz", x=y, u=u)
    Path("model.report.html").write_text("mine")
    assert cli("fit", "log.npz", "--out", "model.npz", "--json").json["report"] is None
    assert Path("model.report.html").read_text() == "mine"


@pytest.mark.parametrize("setpoints", [0, 0.03, 0.2, 1])
def test_a_model_of_the_controller_is_never_passed_as_the_plant(setpoints):
    log, A, B = regulated(seed(), setpoints)
    fitted = fit_model(log, delays="auto")
    if fitted.verdict in ("usable", "doubtful"):
        assert holds_the_mass(fitted, A, B)
    assert setpoints != 1 or fitted.verdict == "usable"
    assert setpoints != 0 or "cannot be told apart" in fitted.warnings[0]


def test_too_few_delays_do_not_hide_the_feedback():
    assert "cannot be told apart" in fit_model(regulated(seed())[0], delays=1).warnings[0]


def test_spare_poles_of_a_long_stack_raise_no_alarm():
    log, A, B = regulated(seed(), 0.2, disturbance=0, length=3000)
    fitted = fit_model(log, delays=64)
    assert fitted.warnings == []
    assert holds_the_mass(fitted, A, B)


def test_slow_steps_without_feedback_excite_the_plant():
    rng = np.random.default_rng(seed())
    u = held(rng, 2000, 80)
    log = one_run(respond(u, [0.97, 0.9]) + rng.normal(0, 0.15, 2000), u)
    assert fit_model(log, delays="auto").warnings == []


@pytest.mark.parametrize("delays", [None, "auto"])
def test_a_wild_value_and_an_idle_control_are_named_first(delays):
    rng = np.random.default_rng(seed())
    x, u = states_of(np.array([[0.9]]), [0.1], held(rng, 400), rng)
    idle = fit_model([(x, np.hstack([u, 0 * u + 3]))], delays=delays)
    assert idle.warnings[0].startswith("the log never varies u1,")
    x[300] = -9999
    assert "a faulty value" in fit_model([(x, u)], delays=delays).warnings[0]


@pytest.mark.parametrize("draw", range(2))
def test_a_narrow_chirp_gives_the_step_response_or_a_warning(draw):
    """`usable` allows a quarter of the peak, near 1, beside a fit that is within 0.03."""
    log, truth = chirp(seed(draw))
    fitted = fit_model(log, delays="auto")
    assert fitted.verdict != "usable" or np.abs(step_response(fitted) - truth).max() < 0.3

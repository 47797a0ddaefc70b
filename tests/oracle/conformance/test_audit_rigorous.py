"""`audit --rigorous` proves an honest run's steps, and names the first that was tampered with."""

from dataclasses import replace

import pytest

from lowrank_lqr_checks.rigorous import interface
from oracle.conformance.test_audit import SAMPLE, recorded


def proved(check_cli, record, *flags):
    record.save("run/run.npz")
    return check_cli("audit", "run", "--rigorous", *flags)


def test_an_honest_run_is_proved(check_cli):
    done = proved(check_cli, recorded(), "--json")
    expected = {"passed": True, "steps": 3, "proved": 3, "bounds": 3, "unproved": []}
    assert (done.code, done.json["passed"], done.json["rigorous"]) == (0, True, expected)
    assert "Proved 2 of 2 optimistic steps" in proved(check_cli, recorded(), "--episodes", 5).out


@pytest.mark.parametrize(
    ("entry", "factor"),
    [("lower_bound", 1 + 1e-7), ("optimistic_core", 0.99), ("multipliers", 3), ("multipliers", -1)],
)
def test_a_tampered_step_is_not_proved(check_cli, entry, factor):
    # In a wide set the bound is the cost that no model avoids, which needs no multiplier.
    record = recorded(radius_scale=0.02)
    history, trace = list(record.history), list(record.trace)
    if entry == "lower_bound":
        history[4] = replace(history[4], lower_bound=history[4].value * factor)
    else:
        trace[4] = trace[4] | {entry: trace[4][entry] * factor}
    done = proved(check_cli, replace(record, history=history, trace=trace), "--json")
    found = done.json["rigorous"]
    assert (done.code, done.json["passed"], found["proved"]) == (1, False, 2)
    assert [each["episode"] for each in found["unproved"]] == [5]
    assert "Episode 5 is the first that is not" in check_cli("audit", "run", "--rigorous").out


def test_a_run_without_steps_or_without_their_arrays_is_no_pass(check_cli):
    done = proved(check_cli, recorded(agent="certainty-equivalence"))
    assert (done.code, "Nothing was proved" in done.out) == (1, True)
    done = proved(check_cli, replace(recorded(), trace=recorded().trace[:4]))
    assert (done.code, "Proved 1 of 3" in done.out, "does not keep" in done.out) == (1, True, True)


def test_what_cannot_be_proved_is_bad_input(check_cli, monkeypatch):
    done = check_cli("audit", SAMPLE, "--rigorous")
    assert (done.code, "multipliers" in done.err) == (2, True)
    monkeypatch.setattr(interface, "find_spec", lambda name: None)
    done = proved(check_cli, recorded())
    assert (done.code, "[rigorous]" in done.err) == (2, True)

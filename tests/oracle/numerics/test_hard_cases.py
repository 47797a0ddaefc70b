"""A sample of `lowrank-lqr-check numerics`, and the faults that it must notice."""

import lowrank_lqr as lq
from lowrank_lqr import precision
from lowrank_lqr.algorithm import riccati
from lowrank_lqr.algorithm.optimism import bound
from lowrank_lqr.precision import ErrorEstimate
from lowrank_lqr_checks.selftest.numerics import run_cases


def test_right_or_refused(check_cli):
    finished = check_cli("numerics", "--cases", 200, "--json")
    functions = finished.json["functions"]
    assert {name: each["wrong"] for name, each in functions.items() if each["wrong"]} == {}
    assert finished.code == 0
    assert min(each["right"] for each in functions.values()) > 0


def test_plain_float64_fails(monkeypatch):
    monkeypatch.setattr(ErrorEstimate, "is_accurate_optimum", lambda self: True)
    assert any(run_cases([number], seed=0)["solve_lqr"].wrong for number in range(0, 1100, 11))


def test_long_horizons_reach_the_early_stop_and_notice_a_hasty_one(monkeypatch):
    numbers, stops = range(5, 225, 11), []

    def look(change, value):
        stops.append(precision.has_settled(change, value))
        return stops[-1]

    monkeypatch.setattr(riccati, "has_settled", look)
    assert not run_cases(numbers, seed=0)["solve_lqr, long H"].wrong
    assert sum(stops) >= len(numbers) / 4
    monkeypatch.setattr(riccati, "has_settled", lambda change, value: True)
    assert run_cases(numbers, seed=0)["solve_lqr, long H"].wrong


def test_refusing_everything_fails(monkeypatch):
    def refuse(*arguments):
        raise lq.NumericalError("no")

    monkeypatch.setattr(lq, "estimate", refuse)
    tally = run_cases(range(2, 55, 11), seed=0)["estimate"]
    assert (tally.refused, tally.wrong, tally.passed) == (5, [], False)


def test_a_bound_slightly_too_high_fails(monkeypatch):
    honest = bound.safe_value

    def inflated(problem, multipliers):
        value, proof = honest(problem, multipliers)
        return value * (1 + 1e-9), proof

    monkeypatch.setattr(bound, "safe_value", inflated)
    assert run_cases(range(1, 130, 11), seed=0)["optimistic_step by dual"].wrong


def test_controls_that_dwarf_the_states_leave_the_estimate_right():
    tallies = run_cases([915, 1014, 1740, 2994], seed=0)
    assert [each.wrong for each in tallies.values() if each.wrong] == []
    assert tallies["estimate"].right == 3

"""`parametrize` in a user's own suite."""

import pytest

import lowrank_lqr as lq
from lowrank_lqr_checks.conformance import parametrize
from oracle.conformance import plain
from oracle.conformance.faults import FAULTS

FIRST_TERM = next(fault for fault in FAULTS if fault.name == "first-term-only").build()


@parametrize(plain, only=["radii"])
def test_conformance(check):
    check()


def collected(**options):
    mark = parametrize({"radii": FIRST_TERM}, only=["radii", "riccati/scalar"], **options)
    return {test.id: test for test in mark.args[1]}


def test_a_failure_teaches_and_a_missing_operation_is_skipped():
    tests = collected()
    tests["radii/general"].values[0]()
    with pytest.raises(pytest.fail.Exception, match=r"(?s)K_min is off.*Algorithm 1.*check_case"):
        tests["radii/noise-dominates"].values[0]()
    with pytest.raises(pytest.skip.Exception, match="not covered"):
        tests["riccati/scalar"].values[0]()


def test_an_expected_failure_carries_its_reason_and_is_strict_where_it_is_named():
    tests = collected(expected_failures={"radii/noise-dominates": "one term", "radii": "draft"})
    marks = {
        name: [(m.kwargs["reason"], m.kwargs["strict"]) for m in t.marks]
        for name, t in tests.items()
    }
    assert marks["radii/noise-dominates"] == [("one term", True)]
    assert marks["radii/general"] == [("draft", False)]
    assert marks["riccati/scalar"] == []


@pytest.mark.parametrize("expected", [{"radii/general": ""}, {"radius": "typo"}, ["radii"]])
def test_an_expected_failure_needs_a_real_check_and_a_reason(expected):
    with pytest.raises(lq.InputError):
        collected(expected_failures=expected)

"""Code that is right as far as it goes passes in part, and the verdict says how far that is."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr_checks.conformance import check_case, conform
from oracle.conformance import plain

pytestmark = pytest.mark.usefixtures("worked_out_once")


def declining(when):
    def riccati(A, B, Q, R):
        if when(Q, R):
            raise NotImplementedError
        return plain.riccati(A, B, Q, R)

    return riccati


def test_declined_cases_are_skipped_and_the_symmetries_still_run():
    constant = declining(lambda Q, R: np.ptp(Q, axis=0).any() or np.ptp(R, axis=0).any())
    report = conform({"riccati": constant}, quick=True)
    (result,) = (each for each in report.operations if each.name == "riccati")
    skipped = {check.name for check in result.checks if check.status == "skipped"}
    assert (report.passed, skipped) == (True, {"time-varying", "partly-varying"})
    declined = result.skipped_cases["declined"]
    assert "passes in part" in report.verdict
    assert f"{result.cases} of {result.cases + declined} cases judged" in report.verdict


def test_an_operation_that_declines_everything_does_not_pass():
    stub = {"riccati": declining(lambda Q, R: True)}
    report = conform(stub | {"radii": plain.radii}, only=["riccati", "radii"])
    assert (report.failed, report.not_covered) == ([], ["riccati"])
    with pytest.raises(lq.InputError, match="implements none"):
        conform(stub | {"radii": "not a function"})
    with pytest.raises(lq.InputError, match="could be judged"):
        conform({"riccati": declining(lambda Q, R: len(Q) > 2)}, only=["riccati/time-varying"])


@pytest.mark.parametrize(("factor", "passes"), [(1, True), (1.001, False)])
def test_gains_alone_are_judged(factor, passes):
    gains = {"riccati": lambda *inputs: (factor * plain.riccati(*inputs)[0], None)}
    report = conform(gains, only=["riccati/time-varying", "riccati/rotation"])
    assert report.passed == passes
    assert "riccati gave no Psi" in report.verdict


def test_a_regularised_solve_is_close_but_not_exact():
    jitter = {"riccati": lambda A, B, Q, R: plain.riccati(A, B, Q, R + 1e-6 * np.eye(B.shape[1]))}
    (hint, *_) = conform(jitter, quick=True).pointers["riccati"]
    assert "close but not exact: these checks pass with --tolerance 1e-0" in hint
    assert "tolerance 1e-05" in (report := conform(jitter, quick=True, tolerance=1e-5)).verdict
    assert report
    frozen = {"riccati": lambda A, B, Q, R: plain.riccati(A, B, Q, R[[0] * len(R)])}
    assert not conform(frozen, only=["riccati/time-varying"], tolerance=0.01)


def test_a_report_prints_as_the_command_does():
    report = conform(plain, only=["radii"])
    lines = str(report).splitlines()
    assert (lines[0].split()[:2], lines[-1]) == (["operation", "result"], report.verdict)


@pytest.mark.parametrize("horizon", [50, 400])
def test_a_case_beyond_float64_is_neither_passed_nor_failed(horizon):
    """A growing mode is out of reach, and the answer is zero: wrong, but not provably so."""
    T = np.array([[0.6, -0.8], [0.8, 0.6]])
    case = {"A": T @ np.diag([2, 0.5]) @ T.T, "B": T[:, 1:], "x1": [1, 1], "noise_variance": 0}
    case |= {"Q": [np.eye(2)] * horizon, "R": np.ones((horizon - 1, 1, 1))}
    with pytest.raises(lq.NumericalError, match="could not be checked"):
        check_case({"optimal_cost": lambda *inputs: 0.0}, "optimal_cost", case)

"""No false alarm: implementations that are right pass, however they are written."""

import os

import numpy as np
import pytest

from lowrank_lqr_checks.conformance import Command, check_case, conform
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import ROUND_OFF, draw_cases, sizes_of
from lowrank_lqr_checks.conformance.running import select
from oracle.conformance import factored, plain
from oracle.conformance.correct import CORRECT, FLOAT32

pytestmark = pytest.mark.usefixtures("worked_out_once")

# Slow implementations meet the longest families of steps only in the study. The check that inputs
# are unchanged would ask for those too.
STEPS = "optimistic_step", "agent"
LONG = ("objective", "noise-alone", "closed-loop", "inputs-unchanged")
BRIEF = [
    check.id
    for check in select(None, quick=True)
    if "CONFORMANCE_SEEDS" in os.environ
    or check.operation.name not in STEPS
    or check.name not in LONG
]


def assert_passes(report, operations):
    assert report.passed, str(report)
    assert "in part" not in report.verdict
    assert {each.name for each in report.operations if each.status == "passed"} == set(operations)
    gaps = [c.largest_gap for each in report.operations for c in each.checks if c.largest_gap]
    assert min(gaps, default=0) > -1e-4, "a member of the set is below the certified bound"


def offered(name):
    return OPERATIONS.keys() & (vars(plain) if name == "plain" else CORRECT[name])


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")  # float32, on mixed units
@pytest.mark.parametrize("name", CORRECT)
def test_a_correct_implementation_passes(name, study_seed):
    only = BRIEF if name in ("slsqp", "l-bfgs") else None
    assert_passes(conform(CORRECT[name], seed=study_seed, only=only, quick=True), offered(name))


@pytest.mark.parametrize("name", ["plain", "frank-wolfe", "momentum-from-a-random-start"])
def test_it_passes_at_the_papers_sizes_too(name, study_seed):
    only = [f"{operation}/paper-size" for operation in offered(name)]
    assert_passes(conform(CORRECT[name], seed=study_seed, only=only), offered(name))


def test_the_default_run_has_the_papers_sizes():
    for name, operation in OPERATIONS.items():
        cases = draw_cases(operation.families[-1], 0)
        sizes = [
            sizes_of(case) | {key: case[key] for key in case if not case[key].ndim}
            for case in cases
        ]
        assert max(each.get("d") or each["dim"] for each in sizes) >= 200, name
        if "rank" in operation.arguments:
            assert {30, 50} <= {int(each["rank"]) for each in sizes}, name
        for axis, least in {"H": 50, "n": 5000, "k": 300}.items():
            assert max(each.get(axis, least) for each in sizes) >= least, name


def test_the_factored_core_passes(study_seed):
    assert_passes(conform(factored, seed=study_seed, only=BRIEF), OPERATIONS.keys() - {"radii"})
    for name in STEPS:
        for inputs in draw_cases(OPERATIONS[name].families[0], study_seed)[:2]:
            check_case(factored, f"{name}/inputs-unchanged", inputs)


def test_the_octave_example_passes(octave_example, study_seed):
    command = Command(["octave-cli", "--quiet", "--norc", octave_example / "serve.m"])
    assert_passes(conform(command, seed=study_seed, timeout=60, only=BRIEF), OPERATIONS)


def test_answering_in_float32_declares_it_unless_float64_is_asked_for():
    undeclared = {"riccati": FLOAT32["riccati"]}
    only = ["riccati/time-varying"]
    assert conform(undeclared, only=only).operations[0].precision == "float32"
    assert conform(undeclared, only=only)
    assert not conform(undeclared, only=only, precision="float64")


def test_float32_still_catches_an_error_of_a_thousandth():
    def riccati(*inputs):
        K, Psi = plain.riccati(*inputs)
        return K * 1.001, Psi

    assert conform({"riccati": riccati}, precision="float32", quick=True).failed == ["riccati"]


@pytest.mark.parametrize("name", ["riccati", "optimal_cost", "subspace", "estimate", "radii"])
def test_float64_tolerances_are_tight(name):
    operation, shares = OPERATIONS[name], []
    for inputs in operation.quick_cases(0):
        if tolerances := operation.tolerances(inputs, ROUND_OFF["float64"]):
            expected = operation.solve(inputs)
            shares += [
                most / (np.abs(expected[key]).max() or 1) for key, most in tolerances.items()
            ]
    assert np.median(shares) < 1e-9
    assert max(shares) < 1e-4

"""Every faulty implementation is caught at default settings, and a known mistake is named."""

import numpy as np
import pytest

from lowrank_lqr_checks.conformance import check_case, conform
from lowrank_lqr_checks.conformance.mistakes import MISTAKES
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import sizes_of
from lowrank_lqr_checks.conformance.plan import Interview, first_failure
from lowrank_lqr_checks.conformance.running import checked_options, select
from lowrank_lqr_checks.conformance.subjects.local import LocalSubject
from oracle.conformance import plain
from oracle.conformance.faults import FAULTS

pytestmark = pytest.mark.usefixtures("worked_out_once")

BY_ID = {f"{fault.operation}/{fault.name}": fault for fault in FAULTS}


def failures(report):
    return {c.name: c.failure for each in report.operations for c in each.checks if c.failure}


def examine(name, **options):
    fault = BY_ID[name]
    return conform({fault.operation: fault.build()}, quick=True, **options)


@pytest.mark.filterwarnings("ignore:::faulty", "ignore:::oracle.conformance.plain")
@pytest.mark.parametrize("name", BY_ID)
def test_a_fault_is_caught_and_its_reproduction_fails_too(name, study_seed):
    fault, options = BY_ID[name], checked_options(study_seed, None, 0.02)
    subject = LocalSubject({fault.operation: fault.build()})
    interview = Interview(subject, OPERATIONS[fault.operation], options)
    check, _ = first_failure(interview, select([fault.operation], quick=True))
    report = examine(name, seed=study_seed, only=[check.id])
    assert report.failed == [fault.operation]
    assert report.mistakes == ({fault.operation: [fault.mistake]} if fault.mistake else {})
    first = next(iter(failures(report).values()))
    with pytest.raises(AssertionError) as raised:
        exec(first.reproduction, {"implementation": {fault.operation: fault.build()}})
    assert first.departure.message in str(raised.value)
    exec(first.reproduction, {"implementation": plain})


def test_the_faults_cover_every_operation():
    assert len(BY_ID) == len(FAULTS) >= 40
    assert {fault.operation for fault in FAULTS} == OPERATIONS.keys()


def test_one_fault_among_correct_operations_fails_only_its_own():
    implementation = vars(plain) | {"estimate": BY_ID["estimate/ridge-half"].build()}
    report = conform(implementation, only=["riccati/scalar", "subspace", "estimate", "radii"])
    assert (report.failed, report.not_covered) == (["estimate"], [])


@pytest.mark.parametrize(
    ("name", "passes", "fails", "smallest"),
    [
        ("riccati/next-state-cost", "several-inputs", "time-varying", {"d": 1, "du": 1, "H": 2}),
        ("riccati/diagonal-solve", "non-symmetric", "several-inputs", {"d": 1, "du": 2, "H": 2}),
        ("riccati/one-transpose-lost", "scalar", "non-symmetric", {"d": 2, "du": 1, "H": 2}),
        ("subspace/first-1000-samples", "general", "large", {"d": 2}),
    ],
)
def test_a_subtle_fault_fails_its_own_check_on_a_smallest_input(name, passes, fails, smallest):
    operation = BY_ID[name].operation
    found = failures(examine(name, only=[f"{operation}/{passes}", f"{operation}/{fails}"]))
    assert list(found) == [fails]
    assert sizes_of(found[fails].inputs).items() >= smallest.items()


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("subspace/columns-of-Vh", "rotation"),
        ("optimal_cost/no-noise", "embedding"),
        ("estimate/drops-last-sample", "sample-order"),
        ("riccati/jitter-1e-9", "cost-scaling"),
    ],
)
def test_a_symmetry_catches_a_fault_without_the_reference(name, check):
    report = examine(name, only=[f"{BY_ID[name].operation}/{check}"])
    assert failures(report)[check].departure.kind == "not-invariant"


def test_changing_an_input_fails_that_check_alone():
    found = failures(examine("estimate/projects-in-place"))
    assert list(found) == ["inputs-unchanged"]
    assert found["inputs-unchanged"].departure.quantity == "X_next"


def test_the_first_wrong_equation_is_the_one_named():
    equations = {
        name: next(
            iter(failures(examine(name, only=["riccati/scalar"])).values())
        ).departure.equation
        for name in ("riccati/sign-in-the-loop", "riccati/zero-terminal")
    }
    assert equations["riccati/sign-in-the-loop"].startswith("eq. 3")
    assert equations["riccati/zero-terminal"] == "eq. 4: Psi[H-1] = Q[H-1]"


def test_the_threshold_of_the_step_can_be_set_but_never_excuses_a_non_member():
    only = ["optimistic_step/general"]
    lenient = examine("optimistic_step/half-way", only=only, max_gap=0.5)
    assert lenient.passed
    assert 0.05 < lenient.operations[0].largest_gap < 0.5
    assert not examine("optimistic_step/outside-by-1e-5", only=only, max_gap=1)


def test_an_agent_that_trusts_only_random_controls_fails_in_closed_loop():
    def agent(states, controls, *rest):
        return plain.agent(states[:4], controls[:4], *rest)

    assert list(failures(conform({"agent": agent}, only=["agent/closed-loop"]))) == ["closed-loop"]


def test_any_choice_at_a_tie_is_valid_but_no_other():
    X = np.diag([3.0, 2.0, 2.0, 1.0])

    def choosing(*direction):
        basis = np.column_stack([[1, 0, 0, 0], direction])
        return {"subspace": lambda X, rank: basis}

    check_case(choosing(0, 0.6, 0.8, 0), "subspace", {"X": X, "rank": 2})
    for wrong in ([0, 0.6, 0.8, 1e-7], [0, 0, 0, 1], [0, 0.6, 0.9, 0], [1, 0, 0, 0]):
        with pytest.raises(AssertionError, match="singular values tie"):
            check_case(choosing(*wrong), "subspace", {"X": X, "rank": 2})


@pytest.mark.parametrize("name", ["riccati", "estimate"])
def test_each_known_mistake_is_told_from_the_others(name):
    signature = OPERATIONS[name]
    for mistake in MISTAKES[name]:

        def wrong(*arguments, variant=mistake.variants[-1]):
            return variant(dict(zip(signature.arguments, map(np.asarray, arguments), strict=True)))

        only = [f"{name}/{'time-varying' if name == 'riccati' else 'square'}"]
        assert conform({name: wrong}, only=only).mistakes == {name: [mistake.name]}


def test_the_table_says_how_many_checks_failed_and_a_corrected_equation_says_so():
    fault = next(each for each in FAULTS if each.name == "next-state-cost")
    only = ["riccati/scalar", "riccati/non-symmetric", "riccati/time-varying", "radii/general"]
    text = str(conform({"riccati": fault.build(), "radii": plain.radii}, only=only))
    assert "FAILED       1 of 3 failed" in text
    assert "passed       1 passed" in text
    assert "equation  eq. 4, index corrected:" in text

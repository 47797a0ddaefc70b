"""A name is given only where probes confirm it. Otherwise a pointer says what is known."""

import pytest

from lowrank_lqr_checks.conformance import conform
from oracle.conformance.faults import GRAM, Fault

pytestmark = [
    pytest.mark.filterwarnings("ignore:::faulty", "ignore:::oracle.conformance.plain"),
    pytest.mark.usefixtures("worked_out_once"),
]
OBJECTIVE = "log_cost(M, Q, R, x1, noise_variance)"
NOISIER = OBJECTIVE.replace("noise", "2 * noise")
STOP, ABSOLUTE = "abs(found[0] - value) < 1e-5", "abs(np.exp(found[0]) - np.exp(value)) < 1e-6"
STEP = "M = optimistic_step(M_k, P, V, beta, G, C,"


@pytest.mark.parametrize(
    ("check", "old", "new", "pointer"),
    [
        ("optimistic_step/objective", OBJECTIVE, OBJECTIVE.replace("Q, R", "Q[:2], R[:1]"), "of Q"),
        ("optimistic_step/objective", OBJECTIVE, "log_cost(M, Q, R, x1, 0)", "noise_variance"),
        ("optimistic_step/scales", STOP, ABSOLUTE, "right there once Q and R are divided by J"),
        ("optimistic_step/trade-off", OBJECTIVE, NOISIER, "right ones for noise_variance doubled"),
        ("membership/c1", "2) <= G", "2) <= beta", "compares C1 with beta, in place of G"),
        ("agent/after-warm-up", GRAM, GRAM + " * 3", "first stage to depart is the estimate"),
        ("agent/objective", STEP, STEP.replace("beta", "0.3"), "ignores beta"),
        ("riccati/scalar", "= Q[h] + A.T", "= 2 * Q[h] + A.T", "Q[h] has the factor 2"),
        ("radii/general", "1 + 4 * C**2", "4 * C**2", "the 1 is missing"),
    ],
)
def test_an_unknown_fault_gets_a_pointer_and_no_name(check, old, new, pointer):
    operation = check.partition("/")[0]
    report = conform({operation: Fault(operation, "", old, new).build()}, only=[check])
    assert report.mistakes == {}
    assert any(pointer in each for each in report.pointers[operation]), report.pointers


def test_an_argument_that_is_capped_is_not_said_to_be_ignored_everywhere():
    step = Fault("optimistic_step", "", "np.sqrt(beta /", "np.sqrt(min(beta, 10) /").build()
    pointers = conform({"optimistic_step": step}, only=["optimistic_step/scales"]).pointers
    (claim,) = (each for each in pointers["optimistic_step"] if "ignores" in each)
    assert claim.startswith("where it fails, the answer ignores beta")


def test_an_agents_estimator_is_blamed_before_its_search():
    agent = Fault("agent", "", GRAM, GRAM + " / 2").build()
    report = conform({"agent": agent}, only=["agent/after-warm-up"])
    assert report.mistakes == {"agent": ["ridge-half"]}
    assert report.operations[0].checks[0].failure.departure.quantity == "M_k"

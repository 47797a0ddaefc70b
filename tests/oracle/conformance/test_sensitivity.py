"""Code that misreads any one argument of any operation is caught, in the quick profile.

The subject is `plain`, given each argument replaced, scaled, frozen, reversed or truncated.
"""

import numpy as np
import pytest

from lowrank_lqr_checks.conformance.alterations import alterations
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import as_argument, values_of
from lowrank_lqr_checks.conformance.plan import Interview, first_failure
from lowrank_lqr_checks.conformance.running import checked_options, select
from lowrank_lqr_checks.conformance.subjects.local import LocalSubject
from oracle.conformance import plain

pytestmark = pytest.mark.usefixtures("worked_out_once")

ARGUMENTS = [(name, each) for name, op in OPERATIONS.items() for each in op.arguments]

# By symmetry, these leave the right answer as it is.
HARMLESS = {"Q transposed", "R transposed", "P transposed", "V transposed", "x1 negated"}
ALSO_HARMLESS = {
    "optimal_cost": {"A negated", "B negated"},
    "subspace": {"X doubled", "X halved", "X negated", "X reversed"},
    # `plain` reads only the trace of P, and the right singular vectors of V.
    "optimistic_step": {"P cut to its diagonal", "P made isotropic", "V negated", "V reversed"},
}


def misreading(operation, argument, phrase):
    names = operation.arguments

    def function(*given):
        inputs = values_of(**dict(zip(names, given, strict=True)))
        altered = alterations(inputs, [argument])[argument, phrase]
        with np.errstate(all="raise", under="ignore"):
            arguments = (as_argument(name, altered[name]) for name in names)
            return getattr(plain, operation.name)(*arguments)

    return LocalSubject({operation.name: function})


@pytest.mark.parametrize(("name", "argument"), ARGUMENTS)
def test_every_alteration_of_an_argument_is_caught(name, argument, study_seed):
    operation, harmless = OPERATIONS[name], HARMLESS | ALSO_HARMLESS.get(name, set())
    table = alterations(next(operation.quick_cases(study_seed)), [argument])
    phrases = [phrase for _, phrase in table if f"{argument} {phrase}" not in harmless]
    checks, missed = select([name], quick=True), []
    for phrase in phrases:
        options = checked_options(study_seed, "float64", 0.02)
        interview = Interview(misreading(operation, argument, phrase), operation, options)
        if failure := first_failure(interview, checks):
            # It is the likeliest to catch the next alteration too.
            checks.insert(0, checks.pop(checks.index(failure[0])))
        else:
            missed.append(phrase)
    assert len(phrases) >= 4
    assert missed == []


# A cap scales the whole argument down.
BOUNDS = [
    *((name, np.minimum, 10) for name in ("beta", "G", "C", "Q", "R", "x1", "noise_variance")),
    ("G", lambda G, size: G * (size < G), 0.015),
    ("noise_variance", lambda variance, size: variance * (variance > size), 1e-6),
    ("Q", lambda Q, size: Q + size * np.eye(Q.shape[1]), 1e-8),
    ("R", lambda R, size: R + size * np.eye(R.shape[1]), 1e-8),
]


@pytest.mark.parametrize("name", ["optimistic_step", "agent"])
def test_a_cap_a_cut_off_or_a_regulariser_on_any_argument_is_caught(name, study_seed):
    operation, checks = OPERATIONS[name], select([f"{name}/scales"])
    for argument, bound, size in BOUNDS:

        def function(*given, argument=argument, bound=bound, size=size):
            inputs = dict(zip(operation.arguments, given, strict=True))
            value = inputs[argument]
            if bound is np.minimum:
                bounded = value * size / max(np.abs(value).max(), size)
            else:
                bounded = bound(value, size)
            return getattr(plain, name)(**inputs | {argument: bounded})

        options = checked_options(study_seed, "float64", 0.02)
        failure = first_failure(
            Interview(LocalSubject({name: function}), operation, options), checks
        )
        assert failure, (argument, size)
        assert failure[1].got is not None, failure[1].message

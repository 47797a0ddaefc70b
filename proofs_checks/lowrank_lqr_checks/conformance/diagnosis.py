"""Say what is wrong with a failing operation, and only what further probes confirm.

A known mistake is named if it reproduces every answer to cases that the run has not used. Failing
that, a pointer states a fact about the answers: an argument that they ignore or misread, the first
step or term that departs, or the cases to which the fault is confined.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr_checks.conformance import probes
from lowrank_lqr_checks.conformance.mistakes import NO_OPTIMISM, Mistake, Pair, recognise
from lowrank_lqr_checks.conformance.operations import equations
from lowrank_lqr_checks.conformance.operations.base import (
    Departure,
    Standard,
    Values,
    compare,
    in_context,
    values_of,
)
from lowrank_lqr_checks.conformance.operations.episodes import step_inputs, transitions
from lowrank_lqr_checks.conformance.operations.estimation import (
    ESTIMATE,
    estimate_tolerances,
    solve_estimate,
)
from lowrank_lqr_checks.conformance.operations.step import SOLVER_SLACK
from lowrank_lqr_checks.conformance.probes import Inquiry, of_models
from lowrank_lqr_checks.conformance.subjects.local import Ask

# --------------------------------------------------------------------------------------------------
# Which stage of an agent is at fault: its estimate, its search or its gains?
#
# With radii next to zero the set is the point M_k, so the agent's model shows its own estimate.


_POINT = values_of(beta=1e-26, G=1e-13, C=1e6)


def _own_estimate(ask: Ask, inputs: Values) -> Array | None:
    """None if the model still follows the objective, as when the radii are misread."""
    other = {"x1": 1 + inputs["x1"][::-1], "Q": inputs["Q"][::-1], "R": 9 * inputs["R"]}
    first, second = (ask(inputs | _POINT | change).outputs.get("M") for change in ({}, other))
    if first is None or second is None:
        return None
    return first if np.abs(first - second).max() <= SOLVER_SLACK * np.abs(first).max() else None


def misestimate(ask: Ask, inputs: Values, standard: Standard) -> Departure | None:
    """The departure of the agent's own estimate, if that can be seen and is wrong."""
    data = transitions(inputs)
    estimate, allowed = _own_estimate(ask, inputs), estimate_tolerances(data, standard.round_off)
    if estimate is None or allowed is None:
        return None
    expected = solve_estimate(data)["M"]
    loose = replace(standard, tolerance=max(standard.tolerance, SOLVER_SLACK))
    tolerance = max(allowed["M"], loose.leeway(expected))
    seen = "with radii next to 0, the model must be the estimate, but "
    return in_context(seen, compare("M_k", equations.ESTIMATE, estimate, expected, tolerance))


def own_estimates(inquiry: Inquiry, cases: Iterable[Values]) -> list[Pair]:
    """The agent's answers as an `estimate`, where they can be seen."""
    return [
        (transitions(inputs), {"M": estimate})
        for inputs in cases
        if (estimate := _own_estimate(inquiry.ask, inputs)) is not None
    ]


def stages(inquiry: Inquiry) -> Iterator[str]:
    """The first stage that departs."""
    ask, standard = inquiry.ask, inquiry.standard
    models = [
        (inputs, answer)
        for inputs, answer in inquiry.wrong
        if (found := inquiry.verdict(inputs).departure) and found.quantity != "K"
    ]
    if not models:
        yield "its models are right, so the first to depart are the gains that it derives from them"
    elif any(misestimate(ask, inputs, standard) for inputs, _ in models[:6]):
        yield "the first stage to depart is the estimate M_k, before any search"
    else:
        if all(_own_estimate(ask, inputs) is not None for inputs, _ in models[:6]):
            yield "its estimate M_k is right, so look at V and at the search"
        steps = [(step_inputs(inputs), answer) for inputs, answer in models]
        yield from of_models(steps, max(standard.tolerance, 1e2 * standard.round_off))


# --------------------------------------------------------------------------------------------------
# Say what is wrong with a failing operation, and only what further probes confirm.


_MOST_POINTERS = 6
_INSIDE = {
    "riccati": probes.in_riccati,
    "optimal_cost": probes.in_cost,
    "subspace": probes.in_estimate,
    "estimate": probes.in_estimate,
    "radii": probes.in_radii,
    "membership": probes.of_membership,
    "optimistic_step": probes.of_search,
    "agent": stages,
}


@dataclass(frozen=True)
class Diagnosis:
    """The known mistakes that were confirmed, and what else is known."""

    mistakes: tuple[Mistake, ...] = ()
    pointers: tuple[str, ...] = ()


def names(inquiry: Inquiry) -> tuple[Mistake, ...]:
    """The mistakes that the generic cases suggest, and further probes confirm."""
    operation, standard = inquiry.operation, inquiry.standard
    first, further = ([*operation.quick_cases(standard.seed + n, generic=True)] for n in (0, 1))
    evidence = inquiry.answers(first)
    if not (suggested := recognise(operation, evidence, standard)):
        if operation.name != "agent":
            return ()
        return recognise(ESTIMATE, own_estimates(inquiry, [*first, *further]), standard)
    evidence += inquiry.answers(further)
    if operation.name == "membership":
        evidence += probes.bisected(inquiry)
    if any(mistake.name == NO_OPTIMISM for mistake in suggested):
        evidence += probes.in_other_sets(inquiry)
    return recognise(operation, evidence, standard)


def pointers(inquiry: Inquiry) -> Iterator[str]:
    """Facts about the wrong answers: where they depart, what they misread, and on which cases."""
    with suppress(ArithmeticError, np.linalg.LinAlgError):
        # A search that is stuck for the cost's units seems to ignore everything else.
        if whole_cause := list(probes.units_of_cost(inquiry)):
            yield from whole_cause
            return
    for source in (_INSIDE[inquiry.operation.name], probes.misread, probes.confined):
        # A wild answer can make a probe's own arithmetic break down. It then shows nothing.
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            yield from source(inquiry) if inquiry.wrong or source is probes.confined else ()


def diagnose(inquiry: Inquiry) -> Diagnosis:
    """The names, or else the pointers."""
    with np.errstate(all="ignore"):
        mistakes = names(inquiry)
        found = () if mistakes else tuple(islice(pointers(inquiry), _MOST_POINTERS))
    return Diagnosis(mistakes, found)

"""`optimistic_step`, judged by feasibility and by its distance from the certified bound."""

from functools import lru_cache

import numpy as np

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.arrays import spectral_norm
from lowrank_lqr_checks.conformance.operations import equations, region
from lowrank_lqr_checks.conformance.operations.base import (
    BEYOND_FLOAT64,
    CaseVerdict,
    Departure,
    Operation,
    Shape,
    Standard,
    Values,
)
from lowrank_lqr_checks.conformance.operations.draws import repair_costs
from lowrank_lqr_checks.conformance.operations.step_cases import ARGUMENTS, FAMILIES

SOLVER_SLACK = 1e-6
"""The share of a radius by which an iterative solver's model may miss the set."""

OF_THE_MODEL = frozenset({"infeasible", "not-optimistic"})
"""The kinds of departure that a model itself can show."""

LOOSE_BOUND = "costlier than our model, under a bound too loose to judge by"


@lru_cache(maxsize=512)
def _solve_frozen(frozen: tuple[tuple[Shape, bytes], ...]) -> lq.OptimisticStep:
    inputs: Values = {
        name: np.frombuffer(content).reshape(shape)
        for name, (shape, content) in zip(ARGUMENTS, frozen, strict=True)
    }
    cost, noise = lq.Cost.per_step(inputs["Q"], inputs["R"]), float(inputs["noise_variance"])
    return lq.optimistic_step(region.as_confidence_set(inputs), cost, inputs["x1"], noise, "dual")


def reference_step(inputs: Values) -> lq.OptimisticStep:
    """Our own step, with its certified bound."""
    return _solve_frozen(tuple((inputs[name].shape, inputs[name].tobytes()) for name in ARGUMENTS))


def solve_step(inputs: Values) -> Values:
    """M."""
    return {"M": reference_step(inputs).model.dense()}


def judge_value(value: float, reference: lq.OptimisticStep, max_gap: float) -> CaseVerdict:
    """Judge the optimal cost `value` of a member of the set.

    The bound can lie below the minimum, so the threshold counts from our own model's gap. The
    looser the bound, the more cost that lets through, and twice the threshold is no longer a pass.
    """
    if reference.lower_bound is None or reference.gap is None:
        return CaseVerdict(skipped=BEYOND_FLOAT64)
    if value <= 0:
        return CaseVerdict()
    gap, allowed = 1 - reference.lower_bound / value, reference.gap + max_gap
    if gap <= allowed + SOLVER_SLACK:
        loose = 1 - reference.value / value > 2 * (max_gap + SOLVER_SLACK)
        return CaseVerdict(gap=gap, skipped=LOOSE_BOUND if loose else None)
    message = (
        f"the model is in the set, but {gap:.2%} of its cost lies above the certified bound "
        f"{reference.lower_bound:.6g}; ours has {reference.gap:.2%}, and max-gap allows "
        f"{max_gap:.2%} more"
    )
    got, expected = np.asarray(value), np.asarray(reference.value)
    departure = Departure(
        "not-optimistic", message, "J*(M, x1)", equations.OPTIMISM, got, expected, gap, allowed
    )
    return CaseVerdict(departure, gap)


def judge_model(
    inputs: Values, answer: Values, standard: Standard, blur: float = 0.0
) -> CaseVerdict:
    """Judge the answer's M. Beyond round-off, the set itself may be uncertain by `blur`."""
    model, slack = answer["M"], max(SOLVER_SLACK, standard.tolerance)
    if departure := region.outside(model, inputs, max(blur, standard.round_off), slack):
        return CaseVerdict(departure)
    Q, R, start, noise = (inputs[name] for name in ("Q", "R", "x1", "noise_variance"))
    value = spec.optimal_cost(*spec.split(model), Q, R, start, float(noise))
    return judge_value(value, reference_step(inputs), standard.max_gap)


def repair_objective(inputs: Values) -> Values | None:
    """The inputs, if the costs are valid and there is something to minimise."""
    return repair_costs(inputs) if inputs["x1"].any() or inputs["noise_variance"] else None


def _repair(inputs: Values) -> Values | None:
    """Also keep M_k inside C*, so that the set is not empty."""
    repaired = repair_objective(inputs)
    repaired = repaired and region.repair_region(repaired)
    return repaired if repaired and spectral_norm(repaired["M_k"]) < repaired["C"] else None


STEP = Operation(
    "optimistic_step",
    ARGUMENTS,
    ("M",),
    FAMILIES,
    solve_step,
    lambda inputs, round_off: None,
    judge_model,
    _repair,
)

"""The optimistic step: a lower bound, a model in the set, and the cost of that model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr import validation
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.optimism.bound import Bound, Status, lower_bound
from lowrank_lqr.algorithm.optimism.relaxation import relax
from lowrank_lqr.algorithm.optimism.search import (
    Coordinates,
    Objective,
    descend,
    find_interior,
    fit_moments,
    random_search,
)
from lowrank_lqr.algorithm.riccati import Plan, solve_model
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.precision import ACCURACY
from lowrank_lqr.validation import MAX_DRAWS, require_fit, within_memory

# --------------------------------------------------------------------------------------------------
# One optimistic step on checked arguments: a bound, a model, and the cost of that model.


@dataclass(frozen=True, eq=False)
class OptimisticStep:
    """lower_bound ≤ min of J* over the set ≤ value = J*(model).

    Attributes
    ----------
    model, plan : Model and Plan
        M̃, which is in the set unless that is empty, and its optimal controller.
    value : float
        J*(model) from the episode's start.
    lower_bound, gap : float or None
        The bound, and (value - lower_bound) / value. None for `random` and for an empty set.
    status, message : Status and str
        How the step ended, and any fallback.
    multipliers : (3, H-1) or None
        In units of `multiplier_unit`. They prove the bound, and can warm-start a neighbouring
        problem.
    """

    plan: Plan
    value: float
    lower_bound: float | None
    status: Status
    message: str = ""
    multipliers: Array | None = None
    multiplier_unit: float = 1.0

    @property
    def model(self) -> Model:
        """M̃, the optimistic model."""
        return self.plan.model

    @property
    def gap(self) -> float | None:
        """(value - lower_bound) / value: the most by which any member can be cheaper."""
        if self.lower_bound is None:
            return None
        return (self.value - self.lower_bound) / self.value if self.value > 0 else 0.0


def _search(
    region: ConfidenceSet,
    cost: Cost,
    start: Array,
    noise: float,
    method: str,
    tolerance: float,
    warm_start: Array | None,
    draws: int,
    rng: np.random.Generator,
) -> OptimisticStep:
    centre, (member, least_norm) = region.estimate.model, find_interior(region)
    if member is None:
        plan = solve_model(centre, cost)
        message = _explain_empty(region, least_norm)
        return OptimisticStep(
            plan, plan.expected_cost(start, noise), None, Status.EMPTY_SET, message
        )

    problem, tied = relax(region, cost, start, noise)
    directions, strengths, _ = np.linalg.svd(tied, full_matrices=False)
    directions = directions[:, strengths > 1e-6][:, : centre.rank]
    chart = Coordinates(region, member, np.column_stack([start, directions]))
    objective = Objective(chart.basis, centre.inputs, cost, start, noise)
    if method == "random":
        point = random_search(chart, objective, cost.horizon, draws, rng)
        return OptimisticStep(*_evaluate(chart, point, cost, start, noise), None, Status.SOLVED)

    bound = lower_bound(problem, method, tolerance, warm_start) if noise or start.any() else Bound()
    least = max(problem.offset + problem.unit * bound.value, 0.0)
    guess = None if bound.joint is None else fit_moments(problem, bound.joint)
    point = descend(chart, objective, guess, tolerance)
    plan, value = _evaluate(chart, point, cost, start, noise)
    if least > value * (1 + ACCURACY):
        raise NumericalError(
            f"the bound {least:.7g} exceeds a member's cost {value:.7g}, so round-off has "
            "defeated both; bring the sizes of Q, R and the model closer together"
        )
    return OptimisticStep(
        plan=plan,
        value=value,
        lower_bound=min(least, value),
        status=bound.status,
        message=bound.message,
        multipliers=bound.multipliers,
        multiplier_unit=problem.cost_scale,
    )


def _evaluate(
    chart: Coordinates, found: Array, cost: Cost, start: Array, noise: float
) -> tuple[Plan, float]:
    """The plan and cost of what a search `found`, or of the anchor if round-off misled it."""
    results: list[tuple[Plan, float]] = []
    for point in (found, chart.anchor):
        try:
            plan = solve_model(chart.model(point), cost)
            results.append((plan, plan.expected_cost(start, noise)))
        except NumericalError:
            if point is chart.anchor and not results:
                raise
        else:
            if not plan.needed_more_digits:
                break
    return min(results, key=itemgetter(1))


def _explain_empty(region: ConfidenceSet, least_norm: float) -> str:
    finding = (
        f"every model in C2 has norm at least {least_norm:.6g}, above"
        if least_norm > region.norm_bound
        else "no member was found, though emptiness is not proved: C2 barely reaches"
    )
    return (
        f"{finding} norm_bound = {region.norm_bound:.6g}; the estimate M_k is used instead. "
        "Raise norm_bound or beta"
    )


# --------------------------------------------------------------------------------------------------
# `optimistic_step`, and the checks of its arguments.


METHODS = ("sdp", "dual", "random")


def require_tractable(method: str, *, rank: int, inputs: int, horizon: int) -> None:
    """Refuse a step that cannot fit in memory, before any work."""
    validation.require_choice(method, "method", METHODS)
    size = 2 * rank + inputs
    what = f"the {method} step at rank {rank} and horizon {horizon}"
    if method == "sdp":
        # The solver factors a dense block per step, and keeps about eight words for each entry.
        entries = size * (size + 1) // 2
        remedy = "use the method dual (--optimism dual), which gives the same bound"
        require_fit(what, (8, horizon - 1, entries, entries), remedy)
    else:
        copies = 16 if method == "dual" else 1
        require_fit(what, (copies, horizon, size, size), "lower the rank, inputs or horizon")


@within_memory()
def optimistic_step(
    region: ConfidenceSet,
    cost: Cost,
    x1: ArrayLike,
    noise_variance: float = 0.0,
    method: str = "sdp",
    *,
    tolerance: float = 1e-4,
    warm_start: ArrayLike | None = None,
    draws: int = 200,
    seed: int | np.random.Generator = 0,
) -> OptimisticStep:
    """A model of low optimal cost J*(M, x1) inside `region`, with a lower bound over all of it.

    Parameters
    ----------
    region : ConfidenceSet
    cost : Cost
    x1 : (d,)
        The episode's start.
    noise_variance : float
        σ², for noise of covariance σ²I.
    method : {"sdp", "dual", "random"}
        `sdp` solves a convex relaxation with cvxpy, and `dual` solves the same one by Riccati
        passes. `random` is the paper's search, and gives no bound.
    tolerance : float
        The relative error to which the relaxation is solved.
    warm_start : (3, H-1), optional
        An earlier step's `multipliers`.
    draws, seed : int
        The number of models that `random` draws, and their seed or generator.

    Returns
    -------
    OptimisticStep
        Its `status` tells of an empty set, and of a bound that is looser than `tolerance`.

    Raises
    ------
    InputError
        If the sizes do not match; `TooLargeError` if the method cannot fit in memory.
    NumericalError
        If float64 cannot give the optimal cost of any member that was tried.
    """
    if not isinstance(region, ConfidenceSet) or not isinstance(cost, Cost):
        raise InputError("region must be a ConfidenceSet and cost a Cost, in that order")
    centre = region.estimate.model
    require_tractable(method, rank=centre.rank, inputs=centre.inputs, horizon=cost.horizon)
    cost.require_sizes(centre.dim, centre.inputs)
    start = validation.as_vector(x1, "x1", centre.dim)
    noise = validation.as_nonnegative(noise_variance, "noise_variance")
    tolerance = validation.as_probability(tolerance, "tolerance")
    draws = validation.as_count(draws, "draws", maximum=MAX_DRAWS)
    rng = validation.as_generator(seed)
    warm = None if warm_start is None else validation.as_array(warm_start, "warm_start")
    if warm is not None:
        validation.require_shape(warm, "warm_start", (3, cost.horizon - 1), "multipliers")
    try:
        # A search may overflow on its way. Whatever it finds is checked afterwards.
        with np.errstate(all="ignore"):
            return _search(region, cost, start, noise, method, tolerance, warm, draws, rng)
    except np.linalg.LinAlgError:
        raise NumericalError(
            "the step leaves float64's range; bring x1, the noise, the costs and the radii nearer 1"
        ) from None


# --------------------------------------------------------------------------------------------------
# A second descent, from a random member of the set.
#
# Until a control has been tried, the estimate has B = 0. That is a saddle of J*, which is even in
# B, and neither the relaxation's moments nor a gradient lead away from it.


# Any draw leaves the saddle. The best of a few shortens the descent.
_DRAWS = 16


def restart(
    step: OptimisticStep,
    region: ConfidenceSet,
    start: Array,
    noise_variance: float,
    tolerance: float,
    rng: np.random.Generator,
) -> OptimisticStep:
    """`step`, with a cheaper member if its gap leaves room for one and the descent finds it."""
    if (step.gap or 0.0) <= tolerance or (member := find_interior(region)[0]) is None:
        return step
    cost, chart = step.plan.cost, Coordinates(region, member, step.model.basis)
    objective = Objective(chart.basis, step.model.inputs, cost, start, noise_variance)
    drawn = random_search(chart, objective, cost.horizon, _DRAWS, rng)
    plan = solve_model(chart.model(descend(chart, objective, drawn, tolerance)), cost)
    value = plan.expected_cost(start, noise_variance)
    return replace(step, plan=plan, value=value) if value < step.value else step

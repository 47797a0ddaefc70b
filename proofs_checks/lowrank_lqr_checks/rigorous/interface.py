"""From the package's objects to checked statements."""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np
from numpy.typing import ArrayLike

import lowrank_lqr as lq
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_array, as_nonnegative, as_vector, require_shape
from lowrank_lqr_checks.rigorous.statement import Proof, Statement


def require_flint() -> None:
    """Raise unless the extra `rigorous` is installed."""
    if find_spec("flint") is None:
        raise InputError('python-flint is missing; run pip install ".[rigorous]" on the checkout')


def prove_claims(
    region: lq.ConfidenceSet,
    cost: lq.Cost,
    start: Array,
    noise_variance: float,
    model: lq.Model,
    value: float,
    lower_bound: float | None,
    multipliers: Array | None,
) -> Proof:
    """What a step claims of `model`. The `multipliers` are in the units of the cost."""
    from lowrank_lqr_checks.rigorous.checker import prove

    centre = region.estimate.model
    cost.require_sizes(centre.dim, centre.inputs)
    if (model.dim, model.inputs) != (centre.dim, centre.inputs):
        raise InputError("the step's model and the set differ in size; pass that step's own set")
    if not np.array_equal(model.basis[:, : centre.rank], centre.basis):
        reason = "the model's basis does not begin with the estimate's"
        return Proof(False, False, None if lower_bound is None else False, (reason,))
    if multipliers is not None:
        require_shape(multipliers, "multipliers", (3, cost.horizon - 1), "as the horizon implies")
    statement = Statement(
        basis=model.basis,
        estimate=centre.core,
        gram=region.estimate.gram,
        beta=region.beta,
        subspace_radius=region.subspace_radius,
        norm_bound=region.norm_bound,
        Q=[weight.values for weight in cost.state_weights],
        R=cost.control_matrices(centre.inputs),
        start=start,
        noise_variance=as_nonnegative(noise_variance, "noise_variance"),
        model=model.core,
        value=float(as_array(value, "value")),
        lower_bound=None if lower_bound is None else float(as_array(lower_bound, "lower_bound")),
        multipliers=multipliers,
    )
    return prove(statement)


def prove_step(
    step: lq.OptimisticStep,
    region: lq.ConfidenceSet,
    cost: lq.Cost,
    x1: ArrayLike,
    noise_variance: float = 0.0,
) -> Proof:
    """Prove that a step's model is in the set, has its value, and that its lower bound holds.

    Parameters
    ----------
    step : OptimisticStep
        The result of `optimistic_step(region, cost, x1, noise_variance)`.
    region, cost, x1, noise_variance
        That call's arguments.

    Returns
    -------
    Proof
        Truthy if every claim is proved; otherwise its `failures` say which is not.

    Raises
    ------
    InputError
        If the arguments do not fit together, or python-flint is not installed.
    """
    require_flint()
    kinds = (lq.OptimisticStep, lq.ConfidenceSet, lq.Cost)
    if not all(map(isinstance, (step, region, cost), kinds)):
        raise InputError("prove_step takes an OptimisticStep, a ConfidenceSet and a Cost, in order")
    start, prices = as_vector(x1, "x1", region.estimate.model.dim), step.multipliers
    prices = None if prices is None else step.multiplier_unit * as_array(prices, "multipliers")
    return prove_claims(
        region, cost, start, noise_variance, step.model, step.value, step.lower_bound, prices
    )

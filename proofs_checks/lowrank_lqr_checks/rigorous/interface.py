"""From the package's objects, or from a run's record, to checked statements."""

from __future__ import annotations

import math
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
from numpy.typing import ArrayLike

import lowrank_lqr as lq
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.app.runs.record import RunRecord
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_array, as_nonnegative, as_positive, as_vector, require_shape
from lowrank_lqr_checks.rigorous.statement import Proof, Statement


def require_flint() -> None:
    """Raise unless the extra `rigorous` is installed."""
    if find_spec("flint") is None:
        raise InputError('python-flint is missing; run pip install ".[rigorous]" on the checkout')


def _checked(arrays: Snapshot, name: str, shape: tuple[int, ...]) -> Array:
    require_shape(array := as_array(arrays[name], name), name, shape, "as the other data imply")
    return array


def _prove(
    arrays: Snapshot,
    cost: lq.Cost,
    radii: tuple[float, float, float],
    noise_variance: float,
    value: float,
    lower_bound: float | None,
) -> Proof:
    """`arrays` has the names of a run's trace, and `start`."""
    from lowrank_lqr_checks.rigorous.checker import prove

    dim, rank = len(arrays["start"]), len(arrays["estimate_core"])
    size, inputs = len(arrays["optimistic_core"]), arrays["estimate_core"].shape[-1] - rank
    cost.require_sizes(dim, inputs)
    basis = _checked(arrays, "policy_basis", (dim, size))
    if not np.array_equal(basis[:, :rank], arrays["estimate_basis"]):
        reason = "the model's basis does not begin with the estimate's"
        return Proof(False, False, None if lower_bound is None else False, (reason,))
    prices = (3, cost.horizon - 1)
    statement = Statement(
        basis=basis,
        estimate=_checked(arrays, "estimate_core", (rank, rank + inputs)),
        gram=_checked(arrays, "estimate_gram", (rank + inputs, rank + inputs)),
        beta=as_nonnegative(radii[0], "beta"),
        subspace_radius=as_nonnegative(radii[1], "subspace_radius"),
        norm_bound=as_positive(radii[2], "norm_bound", infinite=True),
        Q=[weight.values for weight in cost.state_weights],
        R=cost.control_matrices(inputs),
        start=as_array(arrays["start"], "x1"),
        noise_variance=as_nonnegative(noise_variance, "noise_variance"),
        model=_checked(arrays, "optimistic_core", (size, size + inputs)),
        value=float(as_array(value, "value")),
        lower_bound=None if lower_bound is None else float(as_array(lower_bound, "lower_bound")),
        multipliers=_checked(arrays, "multipliers", prices) if "multipliers" in arrays else None,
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
    arrays = {
        "start": as_vector(x1, "x1", region.estimate.model.dim),
        "estimate_basis": region.estimate.basis,
        "estimate_core": region.estimate.model.core,
        "estimate_gram": region.estimate.gram,
        "policy_basis": step.model.basis,
        "optimistic_core": step.model.core,
    }
    if step.multipliers is not None:
        arrays["multipliers"] = step.multiplier_unit * as_array(step.multipliers, "multipliers")
    radii = region.beta, region.subspace_radius, region.norm_bound
    return _prove(arrays, cost, radii, noise_variance, step.value, step.lower_bound)


def _prove_episode(cost: lq.Cost, log: EpisodeLog, trace: Snapshot) -> Proof:
    if "estimate_gram" not in trace:
        raise InputError("it lacks V, which older releases do not record; make the run again")
    if log.beta is None or log.subspace_radius is None or log.value is None:
        raise InputError("it lacks its radii or its value")
    units = as_positive(log.state_unit, "state_unit"), as_positive(log.control_unit, "control_unit")
    radii = log.beta, log.subspace_radius, math.inf if log.norm_bound is None else log.norm_bound
    arrays = trace | {"start": trace["states"][0] / units[0]}
    scaled = cost.in_units(*units)
    return _prove(arrays, scaled, radii, log.noise_variance, log.value, log.lower_bound)


def has_step(log: EpisodeLog) -> bool:
    """Whether the episode played an optimistic model. An empty set has none."""
    return log.status not in (None, lq.Status.EMPTY_SET)


def prove_run(record: RunRecord, limit: int) -> Iterator[tuple[int, Proof]]:
    """The episode and the proof of each step, among the first `limit` whose arrays are kept."""
    require_flint()
    for number, (log, trace) in enumerate(
        zip(record.history[:limit], record.trace, strict=False), 1
    ):
        try:
            if has_step(log):
                yield number, _prove_episode(record.cost, log, trace)
        except (InputError, KeyError, IndexError, TypeError) as error:
            cause = error if isinstance(error, InputError) else f"it is damaged ({error})"
            raise InputError(f"episode {number} cannot be proved: {cause}") from None

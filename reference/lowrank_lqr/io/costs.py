"""A cost as arrays, in the form that the user gave it."""

from lowrank_lqr.arrays import Snapshot
from lowrank_lqr.core.cost import Cost


def cost_to_arrays(cost: Cost) -> Snapshot:
    """`Q` and `R` for a constant cost, else `Q.0`, `Q.1`, ... and `R.0`, `R.1`, ..."""
    groups = {"Q": cost.state_weights, "R": cost.control_weights}
    if all(len(set(weights)) == 1 for weights in groups.values()):
        return {name: weights[0].values for name, weights in groups.items()}
    return {
        f"{name}.{step}": weight.values
        for name, weights in groups.items()
        for step, weight in enumerate(weights)
    }


def cost_from_arrays(arrays: Snapshot, horizon: int) -> Cost:
    """The cost that `cost_to_arrays` stored."""
    if "Q" in arrays:
        return Cost(arrays["Q"], arrays["R"], horizon)
    return Cost.per_step(
        [arrays[f"Q.{step}"] for step in range(horizon)],
        [arrays[f"R.{step}"] for step in range(horizon - 1)],
    )

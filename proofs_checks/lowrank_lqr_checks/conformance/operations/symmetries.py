"""Metamorphic relations: changes of the inputs whose effect on the outputs is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lowrank_lqr.arrays import Array, orthonormal, symmetrize
from lowrank_lqr_checks.conformance.operations.base import Values, along_axes, sizes_of

_EXTRA_DIMENSIONS = 2
_COST_FACTOR = 37.0


@dataclass(frozen=True)
class Symmetry:
    """`carry(values, inputs)` moves the inputs, or the outputs for them, to the changed problem.

    The change depends on the sizes alone, so the inputs are all that a reproduction needs.
    """

    change: str
    carry: Callable[[Values, Values], Values]


def _mapped(array: Array, matrix: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)


def _isometry(values: Values, inputs: Values, extra: int) -> Values:
    """Send each state x to E x, where E has orthonormal columns. New directions cost 1."""
    sizes = sizes_of(inputs)
    dim = sizes["d"]
    E = orthonormal(np.random.default_rng(dim), dim + extra, dim)
    maps = {"d": E, "d+du": block_diag(E, np.eye(sizes.get("du", 0)))}
    moved = along_axes(values, maps, _mapped)
    moved |= {name: symmetrize(moved[name]) for name in moved.keys() & {"Q", "V"}}
    if extra:
        for name in moved.keys() & {"Q", "Psi"}:
            moved[name] = moved[name] + symmetrize(np.eye(len(E)) - E @ E.T)
        if "J" in moved:
            moved["J"] = moved["J"] + inputs["noise_variance"] * extra * sizes["H-1"]
    return moved


def _scale_cost(values: Values, inputs: Values) -> Values:
    return values | {name: _COST_FACTOR * values[name] for name in values.keys() & _COSTS}


def _reorder(values: Values, inputs: Values) -> Values:
    count = len(inputs["X"])
    order = np.roll(np.arange(count)[::-1], count // 3)
    return along_axes(values, {"n": order}, np.take)


_COSTS = {"Q", "R", "Psi", "J"}

SYMMETRIES = {
    # Catches code that depends on the coordinates.
    "rotation": Symmetry(
        "the state space is rotated",
        lambda values, inputs: _isometry(values, inputs, 0),
    ),
    # Catches code that depends on the ambient dimension.
    "embedding": Symmetry(
        f"the states are embedded in {_EXTRA_DIMENSIONS} more dimensions",
        lambda values, inputs: _isometry(values, inputs, _EXTRA_DIMENSIONS),
    ),
    # Catches a constant that does not scale with the cost.
    "cost-scaling": Symmetry(
        f"Q and R are multiplied by {_COST_FACTOR:g}",
        _scale_cost,
    ),
    # Catches samples that are weighted or dropped by position.
    "sample-order": Symmetry("the samples are reordered", _reorder),
}

"""Metamorphic relations: changes of the inputs whose effect on the outputs is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lowrank_lqr.arrays import Array, orthonormal, symmetrize
from lowrank_lqr_checks.conformance.operations.base import Values, axes_of, sizes_of

_EXTRA_DIMENSIONS = 2
_COST_FACTOR = 37.0


@dataclass(frozen=True)
class Symmetry:
    """`carry(values, inputs)` moves the inputs, or the outputs for them, to the changed problem.

    The change depends on the sizes alone, so the inputs are all that a reproduction needs.
    """

    purpose: str
    change: str
    carry: Callable[[Values, Values], Values]


def _along_axes(values: Values, maps: dict[str, Array]) -> Values:
    moved = {}
    for name, array in values.items():
        for position, axis in enumerate(axes_of(name)):
            if axis in maps:
                array = np.moveaxis(np.tensordot(maps[axis], array, (1, position)), 0, position)
        moved[name] = symmetrize(array) if name in ("Q", "V") else array
    return moved


def _isometry(values: Values, inputs: Values, extra: int) -> Values:
    """Send each state x to E x, where E has orthonormal columns. New directions cost 1."""
    sizes = sizes_of(inputs)
    dim = sizes["d"]
    E = orthonormal(np.random.default_rng(dim), dim + extra, dim)
    moved = _along_axes(values, {"d": E, "d+du": block_diag(E, np.eye(sizes.get("du", 0)))})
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
    return values | {name: array[order] for name, array in values.items() if "n" in axes_of(name)}


_COSTS = {"Q", "R", "Psi", "J"}

SYMMETRIES = {
    "rotation": Symmetry(
        "code that depends on the coordinates",
        "the state space is rotated",
        lambda values, inputs: _isometry(values, inputs, 0),
    ),
    "embedding": Symmetry(
        "code that depends on the ambient dimension",
        f"the states are embedded in {_EXTRA_DIMENSIONS} more dimensions",
        lambda values, inputs: _isometry(values, inputs, _EXTRA_DIMENSIONS),
    ),
    "cost-scaling": Symmetry(
        "a constant that does not scale with the cost",
        f"Q and R are multiplied by {_COST_FACTOR:g}",
        _scale_cost,
    ),
    "sample-order": Symmetry(
        "samples that are weighted or dropped by position", "the samples are reordered", _reorder
    ),
}

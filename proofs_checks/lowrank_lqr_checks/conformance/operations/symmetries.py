"""Metamorphic relations: changes of the inputs whose effect on the outputs is known."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lowrank_lqr.arrays import Array, orthonormal, symmetrize
from lowrank_lqr_checks.conformance.operations.base import WHOLE_NUMBERS, Values, axes_of, sizes_of

# --------------------------------------------------------------------------------------------------
# The ways in which code can misread one argument: replaced, scaled, frozen, reversed, truncated.
#
# The table follows from the argument's axes, and knows no operation. The cases are chosen so that
# every entry shows, and a failure is explained by the entry that reproduces it.


# A truncated part keeps this share of its size, so that a cost stays positive definite.
_FAINT = 1e-3


@dataclass(frozen=True, eq=False)
class Alteration:
    """`inputs` with `argument` misread. `phrase` follows its name, as in "Q reversed"."""

    argument: str
    phrase: str
    inputs: Values


def _of_number(name: str, value: Array) -> Iterator[tuple[str, Array]]:
    yield "set to 1", np.ones(())
    if name in WHOLE_NUMBERS:
        yield "plus 1", value + 1
        yield "minus 1", value - 1
    else:
        yield "set to 0", np.zeros(())
        yield "squared", value**2
        yield "under a root", np.sqrt(value)


def _of_sequence(array: Array) -> Iterator[tuple[str, Array]]:
    """Along the first axis: steps, samples, episodes or coordinates."""
    count = len(array)
    positions = np.arange(count)
    yield "reversed", array[::-1]
    yield "frozen at its first entry", array[0 * positions]
    yield "frozen at its last entry", array[0 * positions - 1]
    yield "frozen at its mean", np.zeros_like(array) + array.mean(axis=0)
    yield "read one entry ahead", array[np.minimum(positions + 1, count - 1)]
    yield "read one entry behind", array[np.maximum(positions - 1, 0)]
    for part, kept in (
        ("its last entry", positions < count - 1),
        ("its second half", positions < count / 2),
        ("its first half", positions >= count // 2),
    ):
        yield f"without {part}", (array.T * np.where(kept, 1.0, _FAINT)).T


def _of_squares(array: Array) -> Iterator[tuple[str, Array]]:
    identity = np.eye(array.shape[-1])
    yield "set to the identity", np.zeros_like(array) + identity
    yield "cut to its diagonal", array * identity
    yield "made isotropic", np.einsum("...ii,jk->...jk", array, identity) / len(identity)
    yield "transposed", array.mT


def _of_argument(name: str, inputs: Values) -> Iterator[tuple[str, Array]]:
    value, axes = inputs[name], axes_of(name)
    yield "doubled", 2 * value
    if name not in WHOLE_NUMBERS:
        yield "halved", value / 2
    if not axes:
        yield from _of_number(name, value)
        return
    yield "negated", -value
    yield from _of_sequence(value)
    if len(axes) > 1 and axes[-1] == axes[-2]:
        yield from _of_squares(value)
    if "P" in inputs and name == "x1":
        yield "projected on the subspace", inputs["P"] @ value
    if "P" in inputs and name == "Q":
        mirror = 2 * inputs["P"] - np.eye(len(inputs["P"]))
        yield "uncoupled from the subspace", (value + mirror @ value @ mirror) / 2


def alterations(inputs: Values, arguments: Iterable[str]) -> Iterator[Alteration]:
    """Every entry for `arguments`, also one that changes nothing here or leaves the domain."""
    for name in arguments:
        for phrase, value in _of_argument(name, inputs):
            yield Alteration(name, phrase, inputs | {name: np.asarray(value)})


# --------------------------------------------------------------------------------------------------
# Metamorphic relations: changes of the inputs whose effect on the outputs is known.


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

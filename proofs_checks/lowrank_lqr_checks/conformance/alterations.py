"""The ways in which code can misread one argument: replaced, scaled, frozen, reversed, truncated.

The table follows from the argument's axes, and knows no operation. The cases are chosen so that
every entry shows, and a failure is explained by the entry that reproduces it.
"""

from collections.abc import Iterable

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr_checks.conformance.operations.base import WHOLE_NUMBERS, Values, axes_of

# A truncated part keeps this share of its size, so that a cost stays positive definite.
_FAINT = 1e-3


def _of_sequence(array: Array) -> Values:
    """Along the first axis: steps, samples, episodes or coordinates."""
    count, at = len(array), np.arange(len(array))
    kept = {
        "last entry": at < count - 1,
        "second half": at < count / 2,
        "first half": at >= count // 2,
    }
    return {
        "negated": -array,
        "reversed": array[::-1],
        "frozen at its first entry": array[0 * at],
        "frozen at its last entry": array[0 * at - 1],
        "frozen at its mean": np.zeros_like(array) + array.mean(axis=0),
        "read one entry ahead": array[np.minimum(at + 1, count - 1)],
        "read one entry behind": array[np.maximum(at - 1, 0)],
        **{f"without its {part}": (array.T * np.where(kept[part], 1.0, _FAINT)).T for part in kept},
    }


def _of_squares(array: Array) -> Values:
    identity = np.eye(array.shape[-1])
    return {
        "set to the identity": np.zeros_like(array) + identity,
        "cut to its diagonal": array * identity,
        "made isotropic": np.einsum("...ii,jk->...jk", array, identity) / len(identity),
        "transposed": array.mT,
    }


def _of_argument(name: str, inputs: Values) -> Values:
    value, axes = inputs[name], axes_of(name)
    if name in WHOLE_NUMBERS:
        return {
            "doubled": 2 * value,
            "set to 1": value**0,
            "plus 1": value + 1,
            "minus 1": value - 1,
        }
    table = {"doubled": 2 * value, "halved": value / 2}
    if not axes:
        powers = {"set to 1": value**0, "set to 0": 0 * value, "squared": value**2}
        return table | powers | {"under a root": np.sqrt(value)}
    table |= _of_sequence(value)
    if len(axes) > 1 and axes[-1] == axes[-2]:
        table |= _of_squares(value)
    if "P" in inputs and name == "x1":
        table["projected on the subspace"] = inputs["P"] @ value
    if "P" in inputs and name == "Q":
        mirror = 2 * inputs["P"] - np.eye(len(inputs["P"]))
        table["uncoupled from the subspace"] = (value + mirror @ value @ mirror) / 2
    return table


def alterations(inputs: Values, arguments: Iterable[str]) -> dict[tuple[str, str], Values]:
    """The altered inputs by argument and phrase, as in ("Q", "reversed").

    That includes those that change nothing here, or leave the domain.
    """
    return {
        (name, phrase): inputs | {name: np.asarray(value)}
        for name in arguments
        for phrase, value in _of_argument(name, inputs).items()
    }

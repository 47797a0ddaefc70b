"""The quadratic cost of an episode."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.arrays import EPSILON, Array, symmetrize
from lowrank_lqr.errors import InputError
from lowrank_lqr.precision import Arithmetic
from lowrank_lqr.validation import (
    MAX_HORIZON,
    as_array,
    as_count,
    as_episode,
    as_matrix,
    require_fit,
)

# --------------------------------------------------------------------------------------------------
# One cost matrix, kept in the form that the user gave: scalar, diagonal or full.


@dataclass(frozen=True, eq=False)
class Weight:
    """A positive semi-definite matrix. `values` has 0, 1 or 2 axes; `note` tells of a repair."""

    values: Array
    smallest_eigenvalue: float
    largest_eigenvalue: float
    note: str = ""

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @property
    def size(self) -> int | None:
        """The dimension, or None for a scalar, which fits any."""
        return len(self.values) if self.values.ndim else None

    def times(self, factor: float) -> Weight:
        """The matrix multiplied by a positive number."""
        extremes = factor * self.smallest_eigenvalue, factor * self.largest_eigenvalue
        return Weight(np.asarray(factor * self.values), *extremes, self.note)

    def within(self, arithmetic: Arithmetic) -> Weight:
        """The same matrix, for `apply` and `compress` in `arithmetic`."""
        return replace(self, values=arithmetic.of(self.values))

    def diagonal(self, dim: int) -> Array:
        """The diagonal (dim,)."""
        if self.values.ndim == 2:
            return np.abs(self.values.diagonal())
        return np.broadcast_to(self.values, dim)

    def terms(self, basis: Array) -> Array:
        """The size (r,) of the terms that the diagonal of `compress(basis)` adds up."""
        if self.values.ndim == 0:
            return self.diagonal(basis.shape[1])
        return self.diagonal(len(basis)) @ basis**2

    def floor(self, inside: Array) -> Array:
        """A diagonal (r,) below `inside` = `compress(basis)`: all of it, if it is diagonal."""
        if np.count_nonzero(inside) == np.count_nonzero(inside.diagonal()):
            return np.maximum(inside.diagonal(), 0.0)
        round_off = 16 * len(self.values) * EPSILON * self.largest_eigenvalue
        return np.full(len(inside), max(self.smallest_eigenvalue - round_off, 0.0))

    def apply(self, columns: Array) -> Array:
        """The product with a matrix (d, k)."""
        if self.values.ndim == 2:
            return self.values @ columns
        return self.values.reshape(-1, 1) * columns

    def quadratic(self, vector: Array) -> float:
        """xᵀQx."""
        return float(vector @ self.apply(vector[:, None])[:, 0])

    def compress(self, basis: Array) -> Array:
        """LᵀQL for orthonormal columns L."""
        if self.values.ndim == 0:
            return self.values * np.eye(basis.shape[1], dtype=int)
        return symmetrize(basis.T @ self.apply(basis))

    def trace(self, dim: int) -> float:
        """The trace in `dim` dimensions."""
        return float(self.diagonal(dim).sum() if self.values.ndim else self.values * dim)

    def dense(self, dim: int) -> Array:
        """The matrix (dim, dim)."""
        require_fit("a dense cost matrix", (dim, dim), "keep the cost a scalar or a diagonal")
        return self.values.copy() if self.values.ndim == 2 else self.apply(np.eye(dim))


# --------------------------------------------------------------------------------------------------
# From a user's cost matrix to a `Weight`. Every tolerance is relative to the matrix's size.


# Products computed in float32 are symmetric only to about this share of their largest entry.
_ASYMMETRY_TOLERANCE = 1e-5
_SINGLE = float(np.finfo(np.float32).eps)
# With fewer decimals an indefinite matrix may be what was meant, and float64 holds no more.
_PRINTED_DECIMALS = range(4, 16)
_IN_SINGLE = "computed in float32"


def _excuses(values: Array, *, single: bool) -> Iterator[tuple[Array, str]]:
    """Each rounding that `values` may have had, as a diagonal that outweighs its errors.

    Each diagonal is in its own state's units, so a large entry does not excuse a small one.
    """
    size, skew = len(values), np.abs(values - values.T)
    own = size * _SINGLE * np.abs(values.diagonal()) + skew.sum(axis=1)
    scale = float(np.abs(values).max())
    with np.errstate(all="ignore"):
        in_single = (values.astype(np.float32) == values).all()
        printed = [count for count in _PRINTED_DECIMALS if (values.round(count) == values).all()]
    if in_single or skew.any():
        yield own + (EPSILON * scale) * (own == 0), _IN_SINGLE
    # Rounding to decimals cannot make a diagonal entry negative, and leaves more than one digit.
    units = [10.0**-count for count in printed if 10.0**-count <= 0.1 * scale]
    if units and values.diagonal().min() >= 0:
        yield own + size * units[0] / 2, f"rounded to {round(-math.log10(units[0]))} decimals"
    if single or skew.any():
        uniform = size * (_SINGLE * single * scale + skew.max()) + 16 * size * EPSILON * scale
        yield np.full(size, uniform), "in which large terms cancel"


def _repaired(values: Array, name: str, smallest: float, single: bool) -> Weight | None:
    """The nearest positive semi-definite matrix, if rounding explains why `values` is not one."""
    for allowance, cause in _excuses(values, single=single):
        metric = np.outer(np.sqrt(allowance), np.sqrt(allowance))
        eigenvalues, vectors = np.linalg.eigh(symmetrize(values) / metric)
        if eigenvalues[0] < -1:
            continue
        # The floor outweighs the round-off of the product, so the result is definite as stored.
        raised = np.maximum(eigenvalues, _double_round_off(eigenvalues))
        repaired = symmetrize(vectors * raised @ vectors.T * metric)
        note = (
            f"{name} has the eigenvalue {smallest:.3g}, as a semi-definite matrix {cause} may; "
            "the nearest positive semi-definite matrix is used"
        )
        if cause != _IN_SINGLE:
            warnings.warn(note, stacklevel=4)
        return Weight(repaired, 0.0, float(np.linalg.eigvalsh(repaired)[-1]), note)
    return None


def _double_round_off(eigenvalues: Array) -> float:
    return 16 * len(eigenvalues) * EPSILON * float(eigenvalues[-1])


def _require_symmetric(values: Array, name: str) -> None:
    scale, asymmetry = np.abs(values).max(), np.abs(values - values.T).max()
    if asymmetry > _ASYMMETRY_TOLERANCE * scale:
        raise InputError(
            f"{name} is not symmetric: it differs from its transpose by {asymmetry:.3g}; "
            f"pass ({name} + {name}.T) / 2 if that is the cost you mean"
        )


def _as_weight(value: ArrayLike, name: str, *, definite: bool) -> Weight:
    """Check a cost matrix, and repair one that only rounding keeps from being semi-definite."""
    given = as_array(value, name).copy()
    square = given.ndim < 2 or (given.ndim == 2 and given.shape[0] == given.shape[1])
    if not square or given.size == 0:
        raise InputError(
            f"{name} must be a scalar, a diagonal (1-D) or a square matrix, not shape "
            f"{given.shape}; for costs that vary by step use Cost.per_step"
        )
    values, eigenvalues, round_off = given, given, 0.0
    if given.ndim == 2:
        _require_symmetric(given, name)
        values = symmetrize(given)
        eigenvalues = np.linalg.eigvalsh(values)
        round_off = _double_round_off(eigenvalues)
    smallest = float(eigenvalues.min())
    if smallest > 0 or (not definite and smallest >= -round_off):
        return Weight(values, max(smallest, 0.0), float(eigenvalues.max()))
    single = np.asarray(value).dtype == np.float32
    if given.ndim == 2 and not definite and (weight := _repaired(given, name, smallest, single)):
        return weight
    raise InputError(
        f"{name} must be positive {'definite' if definite else 'semi-definite'}, "
        f"but has the eigenvalue {smallest:.3g}"
    )


# --------------------------------------------------------------------------------------------------
# The quadratic cost of an episode.


class Cost:
    """Σ_h x_hᵀQ_h x_h + u_hᵀR_h u_h over `horizon` states and `horizon - 1` controls.

    Parameters
    ----------
    Q, R : scalar, (size,) or (size, size)
        A multiple of the identity, a diagonal or a matrix. Q is positive semi-definite and R
        positive definite. A Q that is indefinite only because it was computed in float32, or
        rounded to four or more decimals, is replaced by the nearest semi-definite matrix.
        `notes` then says so, and for decimals so does a warning.
    horizon : int
        H ≥ 2, the number of states in an episode.

    Raises
    ------
    InputError
        If Q or R is not square, symmetric and (semi-)definite.
    """

    def __init__(self, Q: ArrayLike, R: ArrayLike, horizon: int) -> None:
        horizon = as_count(horizon, "horizon", minimum=2, maximum=MAX_HORIZON)
        self.state_weights = (_as_weight(Q, "Q", definite=False),) * horizon
        self.control_weights = (_as_weight(R, "R", definite=True),) * (horizon - 1)

    @classmethod
    def per_step(cls, Qs: Iterable[ArrayLike], Rs: Iterable[ArrayLike]) -> Self:
        """A cost that varies by step.

        Parameters
        ----------
        Qs, Rs : sequences of H and H-1 costs
            Each is a scalar, a diagonal or a matrix, as in `Cost`.

        Raises
        ------
        InputError
            If the lengths or sizes do not match, or a cost is not (semi-)definite.
        """
        states = _as_weights(Qs, "Qs", definite=False)
        controls = _as_weights(Rs, "Rs", definite=True)
        if len(states) < 2 or len(controls) != len(states) - 1:
            raise InputError(
                "Qs must hold H ≥ 2 state costs and Rs H-1 control costs, "
                f"but Qs has {len(states)} and Rs has {len(controls)}"
            )
        cost = cls.__new__(cls)
        cost.state_weights, cost.control_weights = states, controls
        return cost

    @property
    def horizon(self) -> int:
        """H, the number of states in an episode."""
        return len(self.state_weights)

    @property
    def constant_steps(self) -> int:
        """How many steps from the first on have its Q and its R."""
        return min(map(_repeats, (self.state_weights, self.control_weights)))

    @property
    def notes(self) -> list[str]:
        """What was repaired in Q, if anything."""
        return [weight.note for weight in dict.fromkeys(self.state_weights) if weight.note]

    def require_sizes(self, dim: int, inputs: int) -> None:
        """Raise unless the cost fits `dim` states and `inputs` controls."""
        for name, weights, size, noun in (
            ("Q", self.state_weights, dim, "states"),
            ("R", self.control_weights, inputs, "inputs"),
        ):
            if wrong := {weight.size for weight in set(weights)} - {None, size}:
                raise InputError(f"{name} has size {wrong.pop()}, but the system has {size} {noun}")

    def in_units(self, state_unit: float, control_unit: float) -> Self:
        """The same cost, for states and controls that are divided by their units."""
        cost, scaled = copy(self), cache(Weight.times)
        cost.state_weights = tuple(scaled(each, state_unit**2) for each in self.state_weights)
        cost.control_weights = tuple(scaled(each, control_unit**2) for each in self.control_weights)
        return cost

    def map_states(self, function: Callable[[Weight], Array | float]) -> Array:
        """Stack `function(Q_h)` over the steps, computing it once for a repeated Q."""
        return _map_distinct(self.state_weights, function)

    def control_matrices(self, inputs: int) -> Array:
        """R (H-1, inputs, inputs)."""
        require_fit("the controls' cost", (self.horizon, inputs, inputs), "use fewer inputs")
        return _map_distinct(self.control_weights, lambda weight: weight.dense(inputs))

    def dense(self, dim: int, inputs: int) -> tuple[Array, Array]:
        """Q (H, dim, dim) and R (H-1, inputs, inputs), as `spec` takes them."""
        dim, inputs = as_count(dim, "dim"), as_count(inputs, "inputs")
        self.require_sizes(dim, inputs)
        require_fit("a dense cost", (self.horizon, dim, dim), "use the factored core, not spec")
        return self.map_states(lambda weight: weight.dense(dim)), self.control_matrices(inputs)

    def realized(self, states: ArrayLike, controls: ArrayLike) -> float:
        """What one episode cost.

        Parameters
        ----------
        states : (T+1, d)
        controls : (T, inputs)
            T is H-1, or less if the episode ended early.

        Raises
        ------
        InputError
            If the shapes do not match each other or the cost.
        """
        visited, applied = as_matrix(states, "states", column=True), as_array(controls, "controls")
        inputs = (applied.ndim == 2 and applied.shape[1]) or self.control_weights[0].size or 1
        visited, applied = as_episode(visited, applied, visited.shape[1], inputs)
        self.require_sizes(visited.shape[1], inputs)
        if len(visited) > self.horizon:
            raise InputError(
                f"states has {len(visited)} rows, more than the horizon {self.horizon}; "
                "pass one episode, or use a cost with a longer horizon"
            )
        return sum(map(Weight.quadratic, self.state_weights, visited)) + sum(
            map(Weight.quadratic, self.control_weights, applied)
        )


def _map_distinct(
    weights: tuple[Weight, ...], function: Callable[[Weight], Array | float]
) -> Array:
    results = {weight: function(weight) for weight in dict.fromkeys(weights)}
    if len(results) == 1:
        return np.asarray(results[weights[0]])[None].repeat(len(weights), axis=0)
    return np.array([results[weight] for weight in weights])


def _repeats(weights: tuple[Weight, ...]) -> int:
    later = list(dict.fromkeys(weights))[1:]
    changed = (each for each in later if not np.array_equal(each.values, weights[0].values))
    return next(map(weights.index, changed), len(weights))


def _as_weights(values: Iterable[ArrayLike], name: str, *, definite: bool) -> tuple[Weight, ...]:
    try:
        steps = list(values)
    except TypeError:
        raise InputError(f"{name} must be a sequence with one cost per step") from None
    weights = tuple(
        _as_weight(value, f"{name}[{step}]", definite=definite) for step, value in enumerate(steps)
    )
    if len(sizes := {weight.size for weight in weights if weight.size}) > 1:
        raise InputError(f"{name} mixes the sizes {sorted(sizes)}; give every step the same size")
    return weights

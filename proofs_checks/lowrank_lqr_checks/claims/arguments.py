"""Checks on the matrices that the statements take."""

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.arrays import Array, symmetrize
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.errors import InputError
from lowrank_lqr.limits import require_fit
from lowrank_lqr.validation import as_array, as_matrix, require_shape

_NEARLY = 1e-6


def as_stack(value: ArrayLike, name: str, *axes: str) -> Array:
    """A non-empty array with one axis for each name in `axes`."""
    array = as_array(value, name)
    if array.ndim != len(axes) or not array.size:
        raise InputError(f"{name} must have the axes ({', '.join(axes)}), not shape {array.shape}")
    return array


def as_symmetric(array: Array, name: str) -> Array:
    """A symmetric matrix, or a stack of them."""
    square = array.shape[-1] == array.shape[-2]
    if not square or np.abs(array - array.mT).max() > _NEARLY * np.abs(array).max():
        raise InputError(f"{name} must be square and symmetric in its last two axes")
    return symmetrize(array)


def as_square(value: ArrayLike, name: str, size: int) -> Array:
    """A matrix (size, size)."""
    matrix = as_matrix(value, name)
    require_shape(matrix, name, (size, size), "square")
    return matrix


def projector_basis(value: ArrayLike, name: str, dim: int) -> Array:
    """Orthonormal columns L with LLᵀ the orthogonal projector `value`."""
    values, vectors = np.linalg.eigh(as_symmetric(as_square(value, name, dim), name))
    if np.abs(values * (1 - values)).max() > _NEARLY:
        raise InputError(f"{name} must be an orthogonal projector; pass L @ L.T for orthonormal L")
    return np.asarray(vectors[:, values > 0.5])


def as_cost(cost: Cost, dim: int, inputs: int) -> Cost:
    """A `Cost` of these sizes."""
    if not isinstance(cost, Cost):
        raise InputError("cost must be a Cost; build one with Cost(Q, R, horizon=H)")
    cost.require_sizes(dim, inputs)
    return cost


def as_episodes(states: ArrayLike, controls: ArrayLike) -> tuple[Array, Array]:
    """States (episodes, H, d) and controls (episodes, H-1, inputs)."""
    visited = as_stack(states, "states", "episodes", "H", "d")
    applied = as_stack(controls, "controls", "episodes", "H-1", "inputs")
    shape = (len(visited), visited.shape[1] - 1, applied.shape[2])
    require_shape(applied, "controls", shape, "one step fewer than states")
    return visited, applied


def require_dense(*shape: int) -> None:
    """Refuse a statement whose dense matrices cannot fit."""
    require_fit("this statement's dense matrices", (8, *shape), "check it in a lower dimension")

"""Random matrices of bounded condition, so that tolerances can be tight."""

from types import EllipsisType

import numpy as np

from lowrank_lqr.arrays import Array, orthonormal, spectral_norm, symmetrize
from lowrank_lqr_checks.conformance.operations.base import Values

Place = int | slice | tuple[int | slice | EllipsisType, ...]


def with_singular_values(rng: np.random.Generator, rows: int, columns: int, values: Array) -> Array:
    """A matrix whose non-zero singular values are `values`."""
    return orthonormal(rng, rows, len(values)) * values @ orthonormal(rng, columns, len(values)).T


def with_norm(rng: np.random.Generator, rows: int, columns: int, norm: float) -> Array:
    """A matrix of full rank whose singular values lie between 0.6 `norm` and `norm`."""
    matrix = with_singular_values(rng, rows, columns, rng.uniform(0.6, 1, min(rows, columns)))
    return matrix * (norm / spectral_norm(matrix))


def definite(rng: np.random.Generator, size: int) -> Array:
    """A positive definite matrix with eigenvalues in [0.5, 2]."""
    rotation = orthonormal(rng, size, size)
    return symmetrize(rotation * rng.uniform(0.5, 2, size) @ rotation.T)


def costs(
    rng: np.random.Generator, dim: int, inputs: int, horizon: int, kind: str = "varying"
) -> Values:
    """Q and R, of the kind "identity", "constant" or "varying"."""

    def stack(size: int, count: int) -> Array:
        if kind == "varying":
            return np.array([definite(rng, size) for _ in range(count)])
        return np.array([np.eye(size) if kind == "identity" else definite(rng, size)] * count)

    return {"Q": stack(dim, horizon), "R": stack(inputs, horizon - 1)}


def edited(case: Values, where: Place, **entries: Array | float) -> Values:
    """A copy of `case`, with `entries` at the place `where` of the arrays that they name."""
    case = case | {name: case[name].copy() for name in entries}
    for name, entry in entries.items():
        case[name][where] = entry
    return case


def repair_costs(inputs: Values) -> Values | None:
    """The inputs, if Q and R are safely positive definite and the noise is not negative."""
    weights = {name: symmetrize(inputs[name]) for name in ("Q", "R")}
    for stack in weights.values():
        values = np.linalg.eigvalsh(stack)
        if values.min() <= 1e-9 * values.max():
            return None
    return None if inputs.get("noise_variance", 0.0) < 0 else inputs | weights

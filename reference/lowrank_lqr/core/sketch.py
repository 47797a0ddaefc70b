"""One step of the incremental SVD: the leading directions of old directions plus a new episode."""

from dataclasses import dataclass

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.core.scatter import leading_eigenpairs

# Through a Gram matrix, direction i is orthonormal to about ε·λ_1/λ_i. The first m must be good,
# and a spare one is dropped where it would be poor.
_WELL_CONDITIONED = 1e-5
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Compression:
    """What becomes of the stack Z = [old directions; the episode's states].

    `directions` W (k, d) has orthonormal rows, strongest first. `coordinates` is Z Wᵀ, and `lost`
    is the Gram matrix of Z(I - WᵀW). `dropped` is the largest eigenvalue left out.
    """

    directions: Array
    coordinates: Array
    lost: Array
    dropped: float


def _through_gram(
    old: Array, states: Array, weights: Array, rank: int, size: int
) -> Compression | None:
    between = states @ old.T
    gram = np.block([[old @ old.T, between.T], [between, states @ states.T]])
    values, vectors = leading_eigenpairs(gram * np.outer(weights, weights), size + 1)
    if len(values) <= rank or not values[rank - 1] > _WELL_CONDITIONED * values[0]:
        return None
    kept = int(np.sum(values[:size] > _NEGLIGIBLE * values[0]))
    mix = vectors[:kept] * weights / np.sqrt(values[:kept, None])
    directions = mix[:, len(old) : -1] @ states[:-1]
    directions += mix[:, : len(old)] @ old
    coordinates = gram @ mix.T
    lost = gram - coordinates @ coordinates.T
    return Compression(directions, coordinates, lost, float(values[kept:].max(initial=0.0)))


def _through_qr(old: Array, states: Array, weights: Array, size: int) -> Compression:
    span, triangle = np.linalg.qr(np.vstack([old, states]).T)
    turn, singular, _ = np.linalg.svd(triangle * weights, full_matrices=False)
    turned = triangle.T @ turn
    return Compression(
        directions=turn[:, :size].T @ span.T,
        coordinates=turned[:, :size],
        lost=turned[:, size:] @ turned[:, size:].T,
        dropped=float(singular[size:].max(initial=0.0)) ** 2,
    )


def compress(old: Array, states: Array, weights: Array, rank: int, size: int) -> Compression:
    """At most `size` leading directions of the rows of [`old`; `states`], scaled by `weights`.

    The last weight is 0, since an episode's final state is no regressor. There are at least
    `rank` directions whenever the stack has that many rows.
    """
    fast = _through_gram(old, states, weights, rank, size)
    return fast or _through_qr(old, states, weights, size)

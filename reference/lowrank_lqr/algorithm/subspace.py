"""Uncentred PCA of the states, by the cheapest route that passes the residual check.

docs/extensions/scale.md lists the routes and what each guarantees.
"""

import math
from dataclasses import dataclass

import numpy as np

from lowrank_lqr.algorithm.krylov import (
    Eigenpairs,
    MomentScatter,
    RowScatter,
    leading_eigenpairs,
    leading_triplets,
    padded,
    refine,
    singular_pairs,
)
from lowrank_lqr.arrays import EPSILON, Array, sum_of_squares

# Eigenvalues of XᵀX closer than this share of the largest are not told apart.
RESOLUTION = 1e3 * EPSILON
# Up to this n·d·min(n, d), an SVD is as quick as anything.
_SMALL_WORK = 1_000_000
# The iteration squares entries of XᵀX, which must neither overflow nor underflow.
_SAFE_ENERGY = 1e100
# From this many entries the products outweigh all else, so float32 is tried.
_LARGE_DATA = 1_000_000
# Between this and its inverse, the data's squares are well within float32's range.
_SINGLE_ENERGY = 1e20
# A warm start can be exactly orthogonal to a new leading direction, and would then pass the
# residual check without it. This much of a generic direction is mixed in to prevent that.
_JITTER = 1e-3


@dataclass(frozen=True, eq=False)
class Subspace:
    """The top principal directions `basis` (d, m), and the leading eigenvalues of XᵀX.

    `spectrum` descends and has at least m+1 entries; those beyond the data's rank are 0. The
    first m are exact to round-off. The others never exceed the true ones, and
    spectrum[m] ≤ λ_{m+1} ≤ `tail_bound`. `directions` (k, d), with k ≥ m, is the next warm start.
    """

    basis: Array
    spectrum: Array
    tail_bound: float = math.inf
    directions: Array | None = None


def block_width(rank: int) -> int:
    """How many directions the iteration follows: the extra ones speed it up and find the gap."""
    return padded(rank + 1)


def _subspace(pairs: Eigenpairs, rank: int, unresolved: float = 0.0) -> Subspace:
    """`unresolved` is the part of tr XᵀX that may still belong to λ_{m+1}."""
    values, directions = pairs
    spectrum = np.append(values, 0.0) if len(values) == rank else values[: 2 * rank + 8].copy()
    return Subspace(
        basis=directions[:rank].T.copy(),
        spectrum=spectrum,
        tail_bound=float(spectrum[rank] + unresolved + RESOLUTION * spectrum[0]),
        directions=directions[: block_width(rank)].copy(),
    )


def _iterate(
    scatter: RowScatter | MomentScatter,
    shape: tuple[int, ...],
    rank: int,
    energy: float,
    warm: Array | None,
) -> Subspace | None:
    """The iteration, for as long as it is cheaper than decomposing a Gram matrix."""
    width, dim = block_width(rank), shape[1]
    rounds = min(shape) // max(width, 10)
    if rounds < 6 or not 1 / _SAFE_ENERGY < energy < _SAFE_ENERGY:
        return None
    start = np.random.default_rng(0).random((width, dim)) - 0.5
    if warm is not None:
        start[: len(warm)] *= _JITTER * math.sqrt(12 / dim)
        start[: len(warm)] += warm
    if (pairs := refine(scatter, start, rank, rounds)) is None:
        return None
    # No Ritz value exceeds its eigenvalue, so together they fall short by at most this.
    return _subspace(pairs, rank, max(energy - float(pairs[0].sum()), 0.0) + RESOLUTION * energy)


def _through_gram(states: Array, rank: int) -> Subspace | None:
    """Decompose the smaller Gram matrix, then check and polish the result against X itself."""
    wide = len(states) < states.shape[1]
    gram = states @ states.T if wide else states.T @ states
    values, vectors = leading_eigenpairs(gram, block_width(rank))
    pairs = refine(RowScatter(states), vectors @ states if wide else vectors, rank, rounds=4)
    if pairs is None:
        return None
    return _subspace(pairs, rank, max(float(values[rank] - pairs[0][rank]), 0.0))


def principal_subspace(
    states: Array, rank: int, *, energy: float | None = None, warm: Array | None = None
) -> Subspace:
    """The top `rank` directions of `states` (n, d), for n ≥ `rank`.

    `energy` is ‖X‖_F², if known. `warm` holds the `directions` of similar data.
    """
    shorter = min(states.shape)
    if states.size * shorter > _SMALL_WORK and 4 * block_width(rank) <= shorter:
        energy = sum_of_squares(states) if energy is None else energy
        if 1 / _SAFE_ENERGY < energy < _SAFE_ENERGY:
            found = _iterate(RowScatter(states), states.shape, rank, energy, warm)
            if found := found or _through_gram(states, rank):
                return found
    return _subspace(singular_pairs(states), rank)


def quick_subspace(states: Array, rank: int, energy: float) -> tuple[Subspace, Array] | None:
    """The same and X L (n, m), to 1e-13·‖X‖, if the data are large and have a clear gap."""
    suited = states.size >= _LARGE_DATA and 8 * block_width(rank) <= min(states.shape)
    if not (suited and 1 / _SINGLE_ENERGY < energy < _SINGLE_ENERGY):
        return None
    if (found := leading_triplets(states, rank)) is None:
        return None
    values, directions, coordinates = found
    unseen = max(energy - float(values.sum()), 0.0)
    tail_bound = float(values[rank]) + unseen + 2 * RESOLUTION * energy
    return Subspace(directions.T, values, tail_bound), coordinates


def moment_subspace(
    scatter: MomentScatter, rank: int, *, energy: float, warm: Array | None
) -> Subspace:
    """The same from XᵀX, where the rows are gone. `energy` is its trace."""
    found = _iterate(scatter, scatter.moments.shape, rank, energy, warm)
    return found or _subspace(leading_eigenpairs(scatter.dense(), block_width(rank)), rank)

"""The array type, the few matrix helpers that every layer needs, and BLAS's threads."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[np.floating]
"""A real array. Every one that the package makes is float64."""

Snapshot = dict[str, Array]
"""An object's changing state as named arrays, which can be stored without pickle."""

EPSILON = float(np.finfo(np.float64).eps)


def symmetrize(matrix: Array) -> Array:
    """The symmetric part of a matrix, or of each matrix in a stack."""
    half = matrix / 2
    return half + half.mT


def spectral_norm(matrix: Array) -> float:
    """The largest singular value; 0 for a matrix without entries."""
    return float(np.linalg.svd(matrix, compute_uv=False)[0]) if matrix.size else 0.0


def sum_of_squares(array: Array) -> float:
    """In one pass, whichever axis is contiguous. An overflow gives infinity."""
    flat = array.ravel(order="K")
    # Short sums, added pairwise, keep the round-off from growing with the size.
    whole, rest = np.split(flat, [len(flat) // 2048 * 2048])
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.vecdot(*[whole.reshape(-1, 2048)] * 2).sum() + rest @ rest)


def clip_norm(matrix: Array, bound: float) -> Array:
    """The nearest matrix of spectral norm at most `bound`."""
    if np.vdot(matrix, matrix) ** 0.5 <= bound:
        return matrix
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray((left * np.minimum(values, bound)) @ right)


def symmetric_power(matrix: Array, exponent: float) -> Array:
    """A power of a positive semi-definite matrix, which must be definite for a negative one."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 0.0) ** exponent) @ vectors.T)


def invert_lower(factor: Array) -> Array:
    """The inverse of a lower-triangular matrix, whatever the units of its rows.

    Pivoting would let a large row spoil the small ones, and the transpose needs none.
    """
    return np.asarray(np.linalg.inv(factor.T).T)


def orthonormal(rng: np.random.Generator, *shape: int) -> Array:
    """Uniformly random orthonormal columns (rows, columns), or a stack (..., rows, columns)."""
    orthogonal, triangle = np.linalg.qr(rng.standard_normal(shape))
    return np.asarray(orthogonal * np.sign(np.linalg.diagonal(triangle))[..., None, :])


def remove_span(vectors: Array, basis: Array) -> Array:
    """The part of `vectors` orthogonal to the orthonormal columns of `basis`."""
    return vectors - basis @ (basis.T @ vectors)


def extend_basis(basis: Array, vectors: Array) -> Array:
    """Append orthonormal columns to `basis` (d, r) until it also spans `vectors` (d, k)."""
    lengths = np.linalg.norm(vectors, axis=0)
    outside = remove_span(vectors[:, lengths > 0] / lengths[lengths > 0], basis)
    if not outside.size:
        return basis
    directions, weights, _ = np.linalg.svd(outside, full_matrices=False)
    room = basis.shape[0] - basis.shape[1]
    # A barely new direction carries round-off from the basis, so project a second time.
    fresh = remove_span(directions[:, weights > 1e-13][:, :room], basis)
    return np.hstack([basis, np.linalg.qr(fresh)[0]])


def nest(prefix: str, snapshot: Snapshot) -> Snapshot:
    """Put a part's snapshot under `prefix`."""
    return {f"{prefix}.{name}": array for name, array in snapshot.items()}


def unnest(prefix: str, snapshot: Snapshot) -> Snapshot:
    """Take out what `nest` put under `prefix`."""
    start = f"{prefix}."
    return {name[len(start) :]: array for name, array in snapshot.items() if name.startswith(start)}


# --------------------------------------------------------------------------------------------------
# Keep BLAS on one thread where matrices are small: handing them out costs more than it saves.


# A product of matrices up to this size, 4 MB, is over before a second thread has helped.
_SMALL_ENTRIES = 500_000


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def threads_for(entries: int) -> Iterator[None]:
    """Use one BLAS thread inside the block if its largest matrix has few `entries`."""
    libraries = _controller().lib_controllers
    if entries > _SMALL_ENTRIES or all(each.num_threads == 1 for each in libraries):
        yield
        return
    with _controller().limit(limits=1):
        yield

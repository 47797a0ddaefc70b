"""The leading eigenpairs of XᵀX by a restarted block Krylov iteration, with checked residuals."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lowrank_lqr.arrays import Array, invert_lower, symmetrize

# --------------------------------------------------------------------------------------------------
# The scatter matrix XᵀX of the states, held as rows or as moments.


Eigenpairs = tuple[Array, Array]
"""Descending eigenvalues (k,), and their orthonormal eigenvectors as rows (k, size)."""

# Above this λ_m/λ_1, squaring the condition number costs less than the residual check allows.
_WELL_CONDITIONED = 1e-4


def leading_eigenpairs(matrix: Array, count: int) -> Eigenpairs:
    """The top `count` eigenpairs of a positive semi-definite matrix."""
    size = len(matrix)
    if size >= 128 and 4 * count <= size:
        values, vectors = scipy.linalg.eigh(matrix, subset_by_index=(size - count, size - 1))
        # LAPACK may return fewer than asked for when the cut falls inside a cluster.
        if len(values) == count:
            return np.maximum(values[::-1], 0.0), vectors.T[::-1].copy()
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[::-1][:count], 0.0), vectors.T[::-1][:count].copy()


def singular_pairs(states: Array) -> Eigenpairs:
    """The eigenpairs of XᵀX by the SVD of X, which does not square its condition number."""
    if len(states) < states.shape[1]:
        directions, singular, _ = np.linalg.svd(states.T, full_matrices=False)
        return singular**2, directions.T
    _, singular, directions = np.linalg.svd(np.linalg.qr(states, mode="r"))
    return singular**2, directions


@dataclass(frozen=True, eq=False)
class RowScatter:
    """XᵀX for `states` = X (n, d). It is never formed.

    Vectors are rows, which BLAS multiplies faster.
    """

    states: Array

    def image(self, vectors: Array) -> Array:
        """A linear function of `vectors` (k, d) from which `ritz` and `product` follow."""
        return (self.states @ vectors.T).T

    def ritz(self, space: Array, images: Array, rank: int) -> Eigenpairs:
        """The eigenpairs of XᵀX on the orthonormal rows `space`; the first `rank` are accurate."""
        values, vectors = leading_eigenpairs(images @ images.T, len(images))
        if values[rank - 1] > _WELL_CONDITIONED * values[0]:
            return values, vectors
        return singular_pairs(images.T)

    def product(self, images: Array) -> Array:
        """vectors · XᵀX (k, d), from their images."""
        return images @ self.states


@dataclass(frozen=True, eq=False)
class MomentScatter:
    """XᵀX = `moments` (d, d) + YᵀY, where Y = `recent` holds the rows not yet folded in."""

    moments: Array
    recent: Array

    def image(self, vectors: Array) -> Array:
        return (self.moments @ vectors.T).T + (vectors @ self.recent.T) @ self.recent

    def ritz(self, space: Array, images: Array, rank: int) -> Eigenpairs:
        return leading_eigenpairs(symmetrize(space @ images.T), len(space))

    def product(self, images: Array) -> Array:
        return images

    def dense(self) -> Array:
        """XᵀX (d, d)."""
        return self.moments + self.recent.T @ self.recent


# --------------------------------------------------------------------------------------------------
# The leading eigenpairs of XᵀX by a restarted block Krylov iteration, with checked residuals.


# A direction v_i has converged when ‖XᵀX v_i - σ_i² v_i‖ ≤ _TOLERANCE·σ_1·σ_i. It is then a
# singular vector of a matrix within _TOLERANCE·‖X‖ of X.
_TOLERANCE = 1e-13
# Direction m+1 only measures the eigengap, so its residual may be this share of the gap.
_GAP_SHARE = 0.01
# Beyond this the space costs more to keep orthogonal than it saves in products.
_BLOCKS_BEFORE_RESTART = 4


def _orthonormal_rows(vectors: Array) -> Array:
    """As many orthonormal rows as `vectors` (k, d) has, spanning at least what they span."""
    gram = vectors @ vectors.T
    lengths = np.sqrt(gram.diagonal())
    if lengths.min() > 0:
        values, turn = np.linalg.eigh(gram / np.outer(lengths, lengths))
        if values[0] > 1e-10:
            whitened = np.asarray((turn / np.sqrt(values)).T / lengths @ vectors)
            # Whitening loses the Gram matrix's condition number, which a second round regains.
            return whitened if values[0] > 0.05 * values[-1] else _orthonormal_rows(whitened)
    return np.linalg.qr(vectors.T)[0].T


def _outside(vectors: Array, space: Array) -> Array:
    """The part of each row that is orthogonal to the orthonormal rows `space`."""
    return vectors - (vectors @ space.T) @ space


def _allowed_residuals(values: Array, rank: int) -> Array:
    """The residual that each of the first m+1 directions may have, over λ_1."""
    singular = np.sqrt(values[: rank + 1] / values[0])
    allowed = _TOLERANCE * np.maximum(singular, _TOLERANCE)
    allowed[rank] = max(allowed[rank], _GAP_SHARE * (values[rank - 1] - values[rank]) / values[0])
    return np.asarray(allowed)


def _is_hopeless(excess: float, previous: float, left: int) -> bool:
    """Whether `left` more rounds cannot make good the `excess` of a residual over what is allowed.

    Krylov iterations speed up as they go, so twice the present rate is assumed.
    """
    return bool(np.log(excess) > 2 * left * np.log(previous / excess))


def _extension(residuals: Array, space: Array) -> Array | None:
    """Orthonormal rows that extend `space` to the `residuals`; None if those add nothing to it."""
    for _ in range(2):
        residuals = _orthonormal_rows(_outside(residuals, space))
    return residuals if np.abs(residuals @ space.T).max() <= _TOLERANCE else None


def padded(count: int) -> int:
    """`count` directions and a few more, up to a multiple of 4, which BLAS handles as fast."""
    return 4 * math.ceil((count + count // 5) / 4)


def refine(
    scatter: RowScatter | MomentScatter, start: Array, rank: int, rounds: int
) -> Eigenpairs | None:
    """As many Ritz pairs as `start` (k, d) has rows, with k > `rank` and 4k ≤ min(n, d).

    Returns None once it is plain that the residuals will not pass within `rounds` products.
    """
    width = len(start)
    space = _orthonormal_rows(start)
    images = scatter.image(space)
    previous = np.inf
    for left in reversed(range(rounds)):
        values, turn = scatter.ritz(space, images, rank)
        if not values[0] > 0:
            return None
        residuals = _outside(scatter.product(turn[:width] @ images), space)
        sizes = np.sqrt(np.vecdot(residuals, residuals)[: rank + 1])
        excesses = sizes / values[0] / _allowed_residuals(values, rank)
        if (excess := float(excesses.max())) <= 1:
            return values[:width], turn[:width] @ space
        if not left or (rounds - left > 3 and _is_hopeless(excess, previous, left)):
            return None
        previous = excess
        failing = np.flatnonzero(excesses > 1)
        count = padded(int(failing[-1] - failing[0]) + 1)
        if (fresh := _extension(residuals[failing[0] :][:count], space)) is None:
            return None
        if len(space) + len(fresh) > _BLOCKS_BEFORE_RESTART * width:
            space, images = turn[: 2 * width] @ space, turn[: 2 * width] @ images
        space, images = np.vstack([space, fresh]), np.vstack([images, scatter.image(fresh)])
    return None


# --------------------------------------------------------------------------------------------------
# The leading singular triplets of large data, with nearly every product in float32.
#
# It is a block Krylov iteration on the shorter side of X. A float32 product errs by about 6e-8·‖X‖
# times the coefficient that it gets in the result. Only the first block's coefficients are large.
# So once float32 has done what it can, that block is multiplied again in float64, and the
# corrections that follow are too small for their errors to count. A float32 product takes 0.4 of
# the time, and the float32 copy adds half of X to the memory.


# The unit round-off of float32.
_SINGLE = 2.0**-24
# Data that need more have no clear gap, and the float64 routes serve them better.
_MOST_ROUNDS = 20
# The start's three passes over one row in this many cost a fifth of one full pass.
_SAMPLED_SHARE = 16


def times_rows(vectors: Array, data: Array) -> Array:
    """vectors · dataᵀ in the precision of `data`."""
    return (_padded(vectors, data) @ data.T)[: len(vectors)]


def _padded(vectors: Array, like: Array) -> Array:
    """With zero rows up to a multiple of 4, which BLAS multiplies sooner than fewer."""
    rows = np.zeros((len(vectors) + -len(vectors) % 4, vectors.shape[1]), like.dtype)
    rows[: len(vectors)] = vectors
    return rows


def _multiply(tall: Array, vectors: Array) -> tuple[Array, Array]:
    """V Tᵀ in the precision of T = `tall`, and V TᵀT."""
    images = _padded(vectors, tall) @ tall.T
    return images[: len(vectors)], (images @ tall)[: len(vectors)].astype(float)


def _start(single: Array, width: int) -> Array:
    """The leading directions of a sample of the rows, with some of a generic direction."""
    count, size = single.shape
    sample = single[count // 2 :][: max(count // _SAMPLED_SHARE, width)]
    start = generic = _orthonormal_rows(np.random.default_rng(0).random((width, size)) - 0.5)
    for _ in range(2):
        start = _orthonormal_rows(_multiply(sample, start)[1])
    start = _orthonormal_rows(start + 0.01 * generic)
    # A row that mixed weak directions with strong ones would share the strong ones' round-off.
    return np.asarray(np.linalg.eigh(start @ _multiply(sample, start)[1].T)[1].T @ start)


def _combine(turn: Array, blocks: list[Array]) -> Array:
    """turn · vstack(blocks), where all but the first block are small corrections in float32."""
    first, *parts = np.hsplit(turn, np.cumsum([len(block) for block in blocks[:-1]]))
    total = first @ blocks[0]
    total += sum(a.astype(np.float32) @ b for a, b in zip(parts, blocks[1:], strict=True))
    return total


def _iterate(tall: Array, rank: int) -> tuple[Array, Array, Array, Array] | None:
    """m+1 Ritz values of TᵀT, and the first m vectors V with V Tᵀ and V TᵀT."""
    single = tall.astype(np.float32)
    space = _start(single, 4 * (rank // 4 + 1))
    first, products = _multiply(single, space)
    images, exact, previous = [first], 0, np.inf
    for left in reversed(range(min(_MOST_ROUNDS, tall.shape[1] // len(space)))):
        # Each coupling is read off the earlier row's product, which may be an exact one.
        values, turn = np.linalg.eigh(space @ products.T, UPLO="L")
        values, turn = np.maximum(values[::-1][: rank + 1], 0.0), turn.T[::-1][: rank + 1]
        if not values[rank - 1] > _WELL_CONDITIONED * values[0]:
            return None
        residuals = _outside(turn @ products, space)
        # Adding the residuals is a step of the power method that costs no product. Each half of
        # it shrinks an error by σ_{m+1}/σ_i, and the first half is counted.
        steps = residuals[:rank] / values[:rank, None]
        beyond = values[rank] + _GAP_SHARE * (values[rank - 1] - values[rank])
        rates = np.append(np.sqrt(beyond / values[:rank]), 1.0)
        sizes = rates * np.linalg.norm(residuals, axis=1) / values[0]
        coarse = np.linalg.norm(turn[:, exact:], axis=1)
        errors = _SINGLE * coarse * np.sqrt(values / values[0])
        allowed = _allowed_residuals(values, rank)
        if (np.hypot(sizes, errors) <= allowed).all():
            # The last value is promised not to exceed its eigenvalue.
            values[rank] = max(values[rank] - 4 * values[0] * errors[rank] * coarse[rank], 0.0)
            turn = turn[:rank]
            return values, turn @ space + steps, _combine(turn, images), turn @ products

        spent = (rates * sizes <= 4 * (errors + allowed))[:rank].all()
        if spent and (errors > allowed / 2).any():
            space = turn @ space
            space[:rank] += steps
            first, products = _multiply(tall, space := _orthonormal_rows(space))
            images, exact, previous = [first], len(space), np.inf
            continue
        excess = float((sizes / allowed).max())
        if not left or (len(images) > 2 and _is_hopeless(excess, previous, left)):
            return None
        if (fresh := _extension(residuals[sizes > allowed / 2], space)) is None:
            return None
        image, product = _multiply(single, fresh)
        images, previous = [*images, image], excess
        space, products = np.vstack([space, fresh]), np.vstack([products, product])
    return None


def leading_triplets(states: Array, rank: int) -> tuple[Array, Array, Array] | None:
    """m+1 Ritz values of XᵀX, descending; the first m directions (m, d); and X times those.

    They are those of a matrix within 1e-13·‖X‖ of X = `states`, whose squares must fit float32.
    Returns None for data that are ill-conditioned or have no clear gap at `rank`.
    """
    wide = len(states) < states.shape[1]
    if (found := _iterate(states.T if wide else states, rank)) is None:
        return None
    values, vectors, images, products = found
    if not wide:
        return values, vectors, images.T
    # The images are the directions, but for their lengths and the round-off of a Gram matrix.
    whiten = invert_lower(np.linalg.cholesky(images @ images.T))
    return values, whiten @ images, (whiten @ products).T

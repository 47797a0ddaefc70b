"""The paper's equations with some hundreds of digits, by python-flint.

They share no arithmetic with `precision`, which they judge. Unlike the recursion of `rigorous`,
they go on from each ball's midpoint, since a long horizon would widen it beyond use.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from flint import arb, arb_mat
from numpy.typing import ArrayLike

from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr_checks.rigorous.checker import balls, congruent, floats, identity

Probes = Iterator[tuple[str, Callable[[], float]]]
"""A function's name, and a call that gives its error as a share of the documented one."""


def share(got: ArrayLike, true: ArrayLike, allowed: float) -> float:
    """The largest error over `allowed`; infinite if the truth is beyond float64."""
    error = float(np.max(np.abs(np.subtract(got, true))))
    return 0.0 if error == 0 else error / allowed if 0 < allowed < np.inf else np.inf


def each_within(got: Array, true: Array, accuracy: float, zero: Array | float) -> float:
    """The worst `share` in a stack of matrices, each held to its own largest entry plus `zero`."""
    sizes = np.abs(true).max(axis=(1, 2)) + zero
    return max(map(share, got, true, (accuracy * sizes).tolist()))


def norm(matrix: arb_mat) -> float:
    """The spectral norm; rounding the entries first changes it only in the last digits."""
    return spectral_norm(floats(matrix))


def values(
    A: Array, B: Array, Q: Sequence[arb_mat], R: Array, gains: Array | None = None
) -> tuple[Array, list[arb_mat]]:
    """The optimal gains, or the given ones, and their value matrices."""
    a, b, played, value = balls(A), balls(B), [], [Q[-1]]
    for h in reversed(range(len(R))):
        if gains is None:
            gain = -(balls(R[h]) + congruent(value[0], b)).solve(b.transpose() * value[0] * a).mid()
        else:
            gain = balls(gains[h])
        played.append(floats(gain))
        step = Q[h] + congruent(balls(R[h]), gain) + congruent(value[0], a + b * gain)
        value.insert(0, step.mid())
    return np.array(played[::-1]), value


def stationary_gain(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """The first gain over a horizon that doubles until the loop dies out; None if it never does."""
    a, b, weight = balls(A), balls(B), balls(R)
    loop, reach, value = a, congruent(weight.inv(), b.transpose()), balls(Q)
    with suppress(ZeroDivisionError):
        for _ in range(160):
            damped = (identity(len(A)) + reach * value).inv().mid()
            reach = (reach + congruent(damped * reach, loop.transpose())).mid()
            value = (value + congruent(value * damped, loop)).mid()
            loop = (loop * damped * loop).mid()
            if not floats(loop).any():
                return floats(-(weight + congruent(value, b)).solve(b.transpose() * value * a))
    return None


def cost(value: Sequence[arb_mat], start: arb_mat, noise_variance: float) -> arb:
    """xᵀΨ_1x + σ² Σ_{h≥2} tr Ψ_h."""
    noise = sum(each.trace() for each in value[1:]) * arb(noise_variance)
    return congruent(value[0], start)[0, 0] + noise

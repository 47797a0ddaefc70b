"""Rows that time `solve_lqr`, with its error check, against recursions that have none."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.riccati import solve_lqr
from lowrank_lqr.arrays import Array
from lowrank_lqr.research.bench.stopwatch import (
    Figure,
    Stopwatch,
    relative_difference,
    require_agreement,
)

# d, H, and the target against the plain loop.
_SIZES = [(30, 50, 0.9), (200, 50, 0.9), (30, 2000, 3.0)]


def plain_loop(A: Array, B: Array, Q: Array, R: Array, horizon: int) -> list[Array]:
    """The fastest few lines that a user would write: two full products a step, and only gains.

    It keeps no value matrix, and checks neither its arguments nor its round-off.
    """
    value, gains = Q, []
    for _ in range(horizon - 1):
        pull = B.T @ value
        gains.append(gain := -np.linalg.solve(R + pull @ B, pull @ A))
        value = Q + A.T @ value @ (A + B @ gain)
    return gains[::-1]


def quantecon_loop(A: Array, B: Array, Q: Array, R: Array, horizon: int) -> list[Array]:
    """Its finite-horizon `LQ`, stepped back through the horizon."""
    from quantecon import LQ

    problem, gains = LQ(R, Q, A, B, T=horizon - 1, Rf=Q), []
    for _ in range(horizon - 1):
        problem.update_values()
        gains.append(-problem.F)
    return gains[::-1]


def race(
    peer: Callable[[Array, Array, Array, Array, int], list[Array]], against: str, watch: Stopwatch
) -> Iterator[Figure]:
    """A's spectral radius is 0.99, so no recursion has settled by H = 50."""
    for dim, horizon, target in watch.choose(quick=[(5, 10, 0.0)], full=_SIZES):
        A, B = np.hsplit(np.random.default_rng(0).standard_normal((dim, dim + 2)), [dim])
        A, B = A * (0.99 / np.abs(np.linalg.eigvals(A)).max()), B.copy()
        Q, R = np.eye(dim), np.eye(2)
        ours = partial(_gains, A, B, Cost(Q, R, horizon))
        theirs = partial(peer, A, B, Q, R, horizon)
        difference = relative_difference(ours(), np.array(theirs()))
        require_agreement("the gains' difference", difference, 1e-9)
        work = f"`solve_lqr`, d={dim}, H={horizon:,}"
        yield watch.speedup(ours, theirs, work, against, target if peer is plain_loop else None)


def _gains(A: Array, B: Array, cost: Cost) -> Array:
    return solve_lqr(A, B, cost).gains

"""Estimates of the round-off in a backward recursion of value matrices, in either arithmetic.

A step's own error in Ψ_h is about the precision times the squares of the terms that it adds up,
taken before they cancel. To first order the closed loop F carries that error back as it carries
a cost, so Δ_h = FᵀΔ_{h+1}F + diag(own error) has -Δ_h ⪯ error ⪯ Δ_h. Rescaling a state or an
input changes no relative estimate.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lowrank_lqr.arrays import EPSILON, Array, symmetrize
from lowrank_lqr.precision.arithmetic import (
    ACCURACY,
    LONG,
    NEGLIGIBLE,
    Arithmetic,
    as_floats,
    solve,
)

CANCELLED = 1e-3
"""A gain below this share of its terms has their accuracy, not a relative one of its own."""

# A mode that float64 can tell from 1 dies out within 2^64 steps.
DOUBLINGS = 64

PLAN_REMEDY = (
    "the optimal gains and their cost: a growing mode is almost out of the inputs' reach, or an "
    "input is almost free; shorten the horizon, remove that mode, or raise R"
)
COST_REMEDY = (
    "this expected cost: it overflows, or is what remains when far larger terms cancel; shorten "
    "the horizon, or rescale x1 or the cost"
)


def diagonal(matrices: Array) -> Array:
    """The sizes of the diagonal entries of a matrix, or of each in a stack."""
    return np.asarray(np.abs(matrices.diagonal(0, -2, -1)))


def _weigh(weights: Array, squares: Array) -> Array:
    """Σ_i weights[h, i] squares[h, i, j]."""
    return (weights[:, None, :] @ squares)[:, 0]


def _largest(stack: Array) -> Array:
    return np.asarray(np.maximum.reduce(np.abs(stack).reshape(len(stack), -1), axis=1))


def work_of(horizon: int, size: int) -> float:
    """The multiplications of one product a step, where `size` counts states and inputs."""
    return horizon * (size + 3.0) ** 3


@dataclass(frozen=True, eq=False)
class Recursion:
    """Ψ_h = Q_h + K_hᵀR_hK_h + F_hᵀΨ_{h+1}F_h with F_h = A + B K_h, as `arithmetic` computed it.

    `state_costs` (H, d) holds the size of the terms in the diagonal of each Q_h.
    """

    arithmetic: Arithmetic
    A: Array
    B: Array
    state_costs: Array
    R: Array
    gains: Array
    values: Array

    @cached_property
    def _round_off(self) -> Array:
        return self.arithmetic.round_off(sum(self.B.shape))

    @cached_property
    def _loops(self) -> Array:
        return self.A + self.B @ self.gains

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        """The size of the terms in the diagonals of FᵀΨF and of KᵀRK."""
        squares = self.gains**2
        carried = _weigh(diagonal(self.values[1:]), self.A**2 + self.B**2 @ squares)
        return carried, _weigh(diagonal(self.R), squares)

    def _carry_back(self, own: Array) -> Array:
        total = own[:, :, None] * self.arithmetic.of(np.eye(len(self.A)))
        for step in reversed(range(len(self.gains))):
            loop = self._loops[step]
            total[step] += loop.T.dot(total[step + 1]).dot(loop)
        return total

    @cached_property
    def error(self) -> Array:
        """Δ (H, d, d)."""
        own = self.state_costs + diagonal(self.values)
        own[:-1] += np.add(*self._terms)
        return self._carry_back(self._round_off * own)

    def _values_allow(self, error: Array) -> bool:
        of = self.arithmetic.of
        size = _largest(self.values) + of(NEGLIGIBLE) * self.state_costs.max()
        return bool((_largest(error) <= of(ACCURACY) * size).all())

    def is_accurate_optimum(self) -> bool:
        """Whether each Ψ_h and K_h is within `ACCURACY`, and the float64 gains attain the Ψ_h."""
        if not (np.isfinite(as_floats(self.values)).all() and self._values_allow(self.error)):
            return False
        of, B, later = self.arithmetic.of, self.B, self.error[1:]
        curvature = self.R + B.T @ self.values[1:] @ B
        inverse = solve(curvature, of(np.eye(B.shape[1])))
        pushes, prices = diagonal(self.values[1:]) @ B**2, diagonal(self.R)

        # First order is enough only while the error barely changes G = R + BᵀΨB.
        doubt = B.T @ later @ B
        change = diagonal(inverse @ doubt) + self._round_off * (pushes + prices) * diagonal(inverse)
        if not (change <= of(ACCURACY**0.5)).all():
            return False

        # The squared error of K = -G⁻¹BᵀΨA: G⁻¹Bᵀ δΨ F, and the round-off of the solve.
        carried = np.abs((later @ self._loops * self._loops).sum(axis=1))
        squared = _largest(inverse @ doubt @ inverse) * _largest(carried)
        for rows, columns in zip((pushes, prices), self._terms, strict=True):
            squared += self._round_off**2 * _largest(_weigh(rows, inverse**2)) * _largest(columns)
        # A gain may be 0 because its terms cancel. A scalar plant shows their size.
        a, b, value = np.abs(self.A).max(), np.abs(B).max(), _largest(self.values[1:])
        uncancelled = a * b * value / (_largest(self.R) + b * b * value)
        size = _largest(self.gains) + of(CANCELLED) * uncancelled
        excess = squared - (of(ACCURACY) * size) ** 2
        if not (np.isfinite(as_floats(size)).all() and (excess <= 0).all()):
            return False
        if self.arithmetic is not LONG:
            return True

        # Rounding the gains to float64 costs ‖δK x‖² in the metric G, at every step.
        rounding = np.zeros_like(self.state_costs)
        rounding[:-1] = of(EPSILON**2) * _weigh(diagonal(curvature), self.gains**2)
        return self._values_allow(self._carry_back(rounding))

    def accurate_cost(self, total: Array, start: Array, noise_variance: Array) -> float | None:
        """`total` = xᵀΨ_1x + σ² Σ_{h≥2} tr Ψ_h as a float, or None if it is not accurate."""
        error = abs(start @ self.error[0] @ start) + noise_variance * diagonal(self.error[1:]).sum()
        return if_accurate(total, error, self.state_costs.max() * (start @ start + noise_variance))


def sum_for_ever(loop: Array, stage: Array, arithmetic: Arithmetic) -> Array:
    """Σ_t (Fᵗ)ᵀ stage Fᵗ by doubling. It raises `LinAlgError` unless the powers of F die out."""
    for _ in range(DOUBLINGS):
        earlier, stage, loop = stage, stage + loop.T @ stage @ loop, loop @ loop
        if not (size := float(np.abs(loop).max())) < math.inf:
            break
        if size < arithmetic.epsilon and (stage == earlier).all():
            return symmetrize(stage)
    raise np.linalg.LinAlgError("the loop is not stable")


class Stationary(Recursion):
    """One step that is repeated for ever: both `values` are its fixed point Ψ."""

    def _carry_back(self, own: Array) -> Array:
        stage = own[0] * self.arithmetic.of(np.eye(len(self.A)))
        return np.array([sum_for_ever(self._loops[0], stage, self.arithmetic)] * 2)


def evaluate_policy(arithmetic: Arithmetic, *data: Array) -> Recursion:
    """The value matrices of given gains, from A, B, Q, R and K."""
    A, B, Q, R, K = map(arithmetic.of, data)
    loops, values = A + B @ K, Q.copy()
    values[:-1] += K.mT @ R @ K
    for step in reversed(range(len(K))):
        values[step] += loops[step].T @ values[step + 1] @ loops[step]
    return Recursion(arithmetic, A, B, diagonal(Q), R, K, values)


def if_accurate(cost: Array, error: Array, scale: Array) -> float | None:
    """`cost` as a float if its `error` allows, else None. `scale` is the size of the data."""
    total, zero = float(cost), NEGLIGIBLE * float(scale)
    if math.isfinite(total + zero) and float(error) <= ACCURACY * (total + zero):
        return max(total, 0.0)
    return None

"""Riccati recursion, gains, costs and regret.

Shapes: A (d, d), B (d, du), Q (H, d, d), R (H-1, du, du), K (H-1, du, d). The control is u = K x.

Each public function evaluates its equation in float64, and again in long decimals if the estimated
round-off is above 1e-6 of the result. Where that does not help, it raises `NumericalError`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lowrank_lqr.arrays import Array, symmetrize
from lowrank_lqr.precision import (
    COST_REMEDY,
    PLAN_REMEDY,
    Arithmetic,
    Recursion,
    as_floats,
    diagonal,
    error_checked,
    evaluate_policy,
    solve,
    work_of,
)


def split(M: Array) -> tuple[Array, Array]:
    """A (d, d) and B (d, du) from M = [A B]."""
    d = M.shape[0]
    return M[:, :d], M[:, d:]


def _optimum(arithmetic: Arithmetic, *data: Array) -> Recursion:
    A, B, Q, R = map(arithmetic.of, data)
    H, (d, du) = len(Q), B.shape
    K, Psi = np.zeros((H - 1, du, d), Q.dtype), Q.copy()
    for h in reversed(range(H - 1)):
        K[h] = -solve(R[h] + B.T @ Psi[h + 1] @ B, B.T @ Psi[h + 1] @ A)
        # Round-off in the antisymmetric part grows like A^h unless it is removed.
        Psi[h] = symmetrize(Q[h] + A.T @ Psi[h + 1] @ A + A.T @ Psi[h + 1] @ B @ K[h])
    return Recursion(arithmetic, A, B, diagonal(Q), R, K, Psi)


def _cost(recursion: Recursion, start: Array, noise_variance: float) -> float | None:
    x1, sigma2 = recursion.arithmetic.of(start), recursion.arithmetic.of(noise_variance)
    Psi = recursion.values
    J = x1 @ Psi[0] @ x1 + sigma2 * sum(np.trace(Psi_h) for Psi_h in Psi[1:])
    return recursion.accurate_cost(J, x1, sigma2)


def riccati(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """The gains K (H-1, du, d) and the value matrices Ψ (H, d, d).

    K_h = -(R_h + BᵀΨ_{h+1}B)⁻¹ BᵀΨ_{h+1}A and Ψ_h = Q_h + AᵀΨ_{h+1}A + AᵀΨ_{h+1}B K_h.

    The paper prints Ψ_{h-1} beside Q_h and R_h. This is the dynamic program in the proof of its
    Lemma 1, which pairs Ψ_h with them.

    A is (d, d), B (d, du), Q (H, d, d) and R (H-1, du, du). Each K_h and Ψ_h is within 1e-6 of its
    largest entry, or else this raises `NumericalError`.
    """

    def attempt(arithmetic: Arithmetic) -> Recursion | None:
        optimum = _optimum(arithmetic, A, B, Q, R)
        return optimum if optimum.is_accurate_optimum() else None

    optimum = error_checked(attempt, work_of(len(Q), sum(B.shape)), PLAN_REMEDY)
    return as_floats(optimum.gains), as_floats(optimum.values)


def optimal_cost(A: Array, B: Array, Q: Array, R: Array, x1: Array, sigma2: float = 0.0) -> float:
    """J*_1(M, x1) = x1ᵀΨ_1 x1 + σ² Σ_{h≥2} tr Ψ_h, for noise of covariance σ²I.

    The paper prints Ψ_{h+1} in J*_h; the proof of its Lemma 1 has Ψ_h, as here. x1 is (d,). The
    other shapes, the accuracy and the error are those of `riccati`.
    """

    def attempt(arithmetic: Arithmetic) -> float | None:
        optimum = _optimum(arithmetic, A, B, Q, R)
        return _cost(optimum, x1, sigma2) if optimum.is_accurate_optimum() else None

    return error_checked(attempt, work_of(len(Q), sum(B.shape)), PLAN_REMEDY)


def policy_cost(
    A: Array, B: Array, Q: Array, R: Array, K: Array, x1: Array, sigma2: float = 0.0
) -> float:
    """J^π_1(M, x1) for u_h = K_h x_h: the formula for J*, with the policy's own value matrices.

    They are Ψ_h = Q_h + K_hᵀR_hK_h + (A + B K_h)ᵀ Ψ_{h+1} (A + B K_h). K is (H-1, du, d), and
    x1 is (d,). The other shapes, the accuracy and the error are those of `riccati`.
    """
    return error_checked(
        lambda arithmetic: _cost(evaluate_policy(arithmetic, A, B, Q, R, K), x1, sigma2),
        work_of(len(Q), sum(B.shape)),
        COST_REMEDY,
    )


def regret(
    A: Array,
    B: Array,
    Q: Array,
    R: Array,
    gains: Sequence[Array],
    starts: Sequence[Array],
    sigma2: float = 0.0,
) -> float:
    """Reg(K) = Σ_k J^{π_k}_1(M*, x_{k,1}) - J*_1(M*, x_{k,1}), with one K and x1 per episode.

    Its error is that of the costs, so a regret far below them has fewer correct digits.
    """
    return sum(
        policy_cost(A, B, Q, R, K, x1, sigma2) - optimal_cost(A, B, Q, R, x1, sigma2)
        for K, x1 in zip(gains, starts, strict=True)
    )

"""Riccati recursion, gains, costs and regret.

Shapes: A (d, d), B (d, du), Q (H, d, d), R (H-1, du, du), K (H-1, du, d). The control is u = K x.
"""

from collections.abc import Sequence

import numpy as np

from lowrank_lqr.arrays import Array, symmetrize


def split(M: Array) -> tuple[Array, Array]:
    """A and B from M = [A B]."""
    d = M.shape[0]
    return M[:, :d], M[:, d:]


def riccati(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """The gains K and the value matrices Ψ (H, d, d).

    K_h = -(R_h + BᵀΨ_{h+1}B)⁻¹ BᵀΨ_{h+1}A and Ψ_h = Q_h + AᵀΨ_{h+1}A + AᵀΨ_{h+1}B K_h.

    The paper prints Ψ_{h-1} beside Q_h and R_h. This is the dynamic program in the proof of its
    Lemma 1, which pairs Ψ_h with them.
    """
    H, (d, du) = len(Q), B.shape
    K, Psi = np.zeros((H - 1, du, d)), np.zeros((H, d, d))
    Psi[H - 1] = Q[H - 1]
    for h in reversed(range(H - 1)):
        K[h] = -np.linalg.solve(R[h] + B.T @ Psi[h + 1] @ B, B.T @ Psi[h + 1] @ A)
        # Round-off in the antisymmetric part grows like A^h unless it is removed.
        Psi[h] = symmetrize(Q[h] + A.T @ Psi[h + 1] @ A + A.T @ Psi[h + 1] @ B @ K[h])
    return K, Psi


def optimal_cost(A: Array, B: Array, Q: Array, R: Array, x1: Array, sigma2: float = 0.0) -> float:
    """J*_1(M, x1) = x1ᵀΨ_1 x1 + σ² Σ_{h≥2} tr Ψ_h, for noise of covariance σ²I.

    The paper prints Ψ_{h+1} in J*_h; the proof of its Lemma 1 has Ψ_h, as here.
    """
    _, Psi = riccati(A, B, Q, R)
    return float(x1 @ Psi[0] @ x1 + sigma2 * sum(np.trace(Psi_h) for Psi_h in Psi[1:]))


def policy_cost(
    A: Array, B: Array, Q: Array, R: Array, K: Array, x1: Array, sigma2: float = 0.0
) -> float:
    """J^π_1(M, x1) for u_h = K_h x_h, by propagating Σ_h = E[x_h x_hᵀ]."""
    Sigma, J = np.outer(x1, x1), 0.0
    for h in range(len(Q) - 1):
        J += np.trace((Q[h] + K[h].T @ R[h] @ K[h]) @ Sigma)
        Sigma = (A + B @ K[h]) @ Sigma @ (A + B @ K[h]).T + sigma2 * np.eye(len(x1))
    return float(J + np.trace(Q[-1] @ Sigma))


def regret(
    A: Array,
    B: Array,
    Q: Array,
    R: Array,
    gains: Sequence[Array],
    starts: Sequence[Array],
    sigma2: float = 0.0,
) -> float:
    """Reg(K) = Σ_k J^{π_k}_1(M*, x_{k,1}) - J*_1(M*, x_{k,1}), with one K and x1 per episode."""
    return sum(
        policy_cost(A, B, Q, R, K, x1, sigma2) - optimal_cost(A, B, Q, R, x1, sigma2)
        for K, x1 in zip(gains, starts, strict=True)
    )

"""Definition 1: rank-m controllability."""

import numpy as np

from lowrank_lqr.arrays import Array, spectral_norm


def controllability_matrix(A: Array, B: Array) -> Array:
    """[B, AB, ..., A^{d-1}B]."""
    return np.hstack([np.linalg.matrix_power(A, i) @ B for i in range(len(A))])


def is_rank_m_controllable(A: Array, B: Array, m: int, tolerance: float = 1e-10) -> bool:
    """Whether some L of m orthonormal columns has A = PAP, B = PB and (LᵀAL, LᵀB) controllable.

    A controllable pair has full row rank, so the only candidate for P = LLᵀ is the projector on
    the range of [A B]. `tolerance` is relative. A and B are scaled to norm 1, which changes none
    of the three conditions.
    """
    A, B = A / (spectral_norm(A) or 1.0), B / (spectral_norm(B) or 1.0)
    L = np.linalg.svd(np.hstack([A, B]), full_matrices=False)[0][:, :m]
    P = L @ L.T
    if spectral_norm(A - P @ A @ P) > tolerance or spectral_norm(B - P @ B) > tolerance:
        return False
    reach = controllability_matrix(L.T @ A @ L, L.T @ B)
    return bool(np.linalg.matrix_rank(reach, rtol=tolerance) == m)

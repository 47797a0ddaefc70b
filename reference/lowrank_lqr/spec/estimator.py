"""PCA and the ridge estimate. Shapes: X and X_next (n, d), U (n, du)."""

from __future__ import annotations

import numpy as np

from lowrank_lqr.arrays import EPSILON, Array
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.precision import ACCURACY


def P_k(X: Array, m: int) -> Array:
    """The projector (d, d) on the top m singular directions of the states X (n, d), uncentred.

    The paper's text takes the PCA of X̂_{k-1} and its proof that of X̂_k; this is X̂_k.
    """
    L = np.linalg.svd(X.T, full_matrices=len(X) < m)[0][:, :m]
    return np.asarray(L @ L.T)


def P_aug(P: Array, du: int) -> Array:
    """P^aug = diag(P, I) (d + du, d + du), which projects the state and keeps the control."""
    d = len(P)
    return np.block([[P, np.zeros((d, du))], [np.zeros((du, d)), np.eye(du)]])


def V_tilde(X: Array, U: Array, ridge: float = 1.0) -> Array:
    """Ṽ_k = Ẑ Ẑᵀ + I (d + du, d + du), from the states X (n, d) and the controls U (n, du).

    The paper's ridge objective has weight 1/2 and its solution weight 1; this is the solution's.
    """
    Z = np.hstack([X, U]).T
    return Z @ Z.T + ridge * np.eye(len(Z))


def V_k(X: Array, U: Array, P: Array, ridge: float = 1.0) -> Array:
    """V_k = P^aug Ṽ_k P^aug (d + du, d + du), which has rank m + du.

    X (n, d) holds the states, U (n, du) the controls, and P (d, d) is their `P_k`.
    """
    Pa = P_aug(P, U.shape[1])
    return Pa @ V_tilde(X, U, ridge) @ Pa


def V_dagger(X: Array, U: Array, P: Array, ridge: float = 1.0) -> Array:
    """The pseudo-inverse of V_k, cut at its known rank tr P + du and not at a tolerance.

    Raises `NumericalError` where V_k is too ill-conditioned to invert within 1e-6 in float64.
    """
    rank = round(float(np.trace(P))) + U.shape[1]
    V, d = V_k(X, U, P, ridge), len(P)
    # One unit for the state and one for each control commute with P^aug, so they cancel exactly.
    units = np.sqrt(np.append(np.full(d, np.vdot(X, X) + ridge), V.diagonal()[d:]))
    units = np.outer(units, units) if units.all() else np.ones_like(V)
    values, vectors = np.linalg.eigh(V / units)
    if not 4 * EPSILON * max(values[-1], 1.0) <= ACCURACY * values[-rank]:
        raise NumericalError(
            "V_k is too ill-conditioned for the paper's formula in float64; raise the ridge, or "
            "use lowrank_lqr.estimate, which does not form it"
        )
    return np.asarray(vectors[:, -rank:] / values[-rank:] @ vectors[:, -rank:].T / units)


def M_k(X: Array, U: Array, X_next: Array, P: Array, ridge: float = 1.0) -> Array:
    """The estimate (d, d + du): M_kᵀ = V_k† Z̄ (X̄^next)ᵀ, Z̄ = P^aug Ẑ, X̄^next = P X̂^next.

    X and X_next (n, d) hold the states and their successors, U (n, du) the controls, and P (d, d)
    is the `P_k` of X. It raises `NumericalError` where round-off may exceed 1e-6 of M_k.
    """
    Z_bar = P_aug(P, U.shape[1]) @ np.hstack([X, U]).T
    X_bar_next = P @ X_next.T
    inverse = V_dagger(X, U, P, ridge)
    M = (inverse @ Z_bar @ X_bar_next.T).T
    _require_accurate(M, inverse, X, U, X_next, ridge)
    return M


def _require_accurate(
    M: Array, inverse: Array, X: Array, U: Array, X_next: Array, ridge: float
) -> None:
    """Each regressor is rounded against its own size, and V_k† carries that into M_k."""
    sizes = np.append(np.full(len(M), np.linalg.norm(X)), np.linalg.norm(U, axis=0))
    sizes = np.hypot(sizes, np.sqrt(ridge))
    error = np.linalg.norm(inverse * sizes) * (np.linalg.norm(X_next) + np.linalg.norm(M * sizes))
    energy = float(np.vdot(X, X) + np.vdot(U, U))
    size = np.linalg.norm(M) + np.linalg.norm(X_next) * np.sqrt(energy) / (energy + ridge)
    if not EPSILON * error <= ACCURACY * size:
        raise NumericalError("round-off may exceed 1e-6 of M_k; bring X and U to similar sizes")

"""The identities for V†: Propositions 3 and 4."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from lowrank_lqr import spec
from lowrank_lqr.arrays import spectral_norm
from lowrank_lqr.validation import as_matrix, as_rank, as_transitions
from lowrank_lqr_checks.claims.check import (
    Check,
    as_square,
    at_most,
    conditional,
    equal,
    projector_basis,
    require_dense,
    round_off,
    tightest,
    unmet_if,
)


class _Grams:
    """Ṽ (`full`), L^aug (`basis`), P^aug and V†, for a given P or else that of this `rank`."""

    def __init__(
        self,
        X: ArrayLike,
        U: ArrayLike,
        rank: int | None,
        P: ArrayLike | None,
        candidate: ArrayLike | None,
    ) -> None:
        states, controls, _ = as_transitions(X, U, X)
        dim, size = states.shape[1], states.shape[1] + controls.shape[1]
        require_dense(size, size)
        L = projector_basis(spec.P_k(states, as_rank(rank, dim)) if P is None else P, "P", dim)
        self.regressors, self.full = np.hstack([states, controls]), spec.V_tilde(states, controls)
        # Ṽ ⪰ I, so its norm bounds every condition number, and every inverse has norm at most 1.
        self.tolerance = round_off(size, spectral_norm(self.full))
        unmet_if(
            self.tolerance > 1e-2,
            "Ṽ is too ill-conditioned for float64 to decide; rescale the data",
        )
        if candidate is None:
            self.dagger = spec.V_dagger(states, controls, L @ L.T)
        else:
            self.dagger = as_square(candidate, "candidate", size)
        self.basis = block_diag(L, np.eye(controls.shape[1]))
        self.projector = self.basis @ self.basis.T

    def through_basis(self) -> Check:
        L = self.basis
        inverse = L @ np.linalg.inv(L.T @ self.full @ L) @ L.T
        return equal(self.dagger, inverse, "V† = L (LᵀṼL)⁻¹ Lᵀ", self.tolerance)

    def through_projected_data(self) -> Check:
        Z = self.projector @ self.regressors.T
        # The eigenvalues are 0 or at least 1, so a cut at a half finds the rank.
        values, vectors = np.linalg.eigh(Z @ Z.T + self.projector)
        kept = vectors[:, values > 0.5]
        inverse = kept / values[values > 0.5] @ kept.T
        return equal(self.dagger, inverse, "V† = (Z̄Z̄ᵀ + P^aug)†", self.tolerance)


@conditional
def proposition_3(X: ArrayLike, U: ArrayLike, rank: int) -> Check:
    """As printed: V† = P^aug Ṽ⁻¹ P^aug = (Z̄Z̄ᵀ + P^aug)†. The first equality is false.

    Parameters
    ----------
    X, U : array_like, (n, d) and (n, inputs)
        States and controls, one transition a row.
    rank : int
        m, from 1 to d.

    Returns
    -------
    Check
        The worse of the two identities, with its `sides`. Its hypotheses are not met where Ṽ is too
        ill-conditioned for float64.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    TooLargeError
        If the dense matrices cannot fit in memory.

    Examples
    --------
    >>> print(proposition_3([[2, 0], [0, 1]], [0, 1], rank=1).verdict)
    violated
    """
    grams = _Grams(X, U, rank, None, None)
    printed = grams.projector @ np.linalg.inv(grams.full) @ grams.projector
    first = equal(grams.dagger, printed, "V† = P^aug Ṽ⁻¹ P^aug", grams.tolerance)
    return tightest(first, grams.through_projected_data())


@conditional
def proposition_3_corrected(
    X: ArrayLike, U: ArrayLike, rank: int, candidate: ArrayLike | None = None
) -> Check:
    """V† = L (LᵀṼL)⁻¹ Lᵀ = (Z̄Z̄ᵀ + P^aug)†, V† ⪯ Ṽ⁻¹ and V† ⪯ P^aug Ṽ⁻¹ P^aug.

    Parameters
    ----------
    X, U : array_like, (n, d) and (n, inputs)
        States and controls, one transition a row.
    rank : int
        m, from 1 to d.
    candidate : array_like, (d + inputs, d + inputs), optional
        Your V†, checked in place of ours.

    Returns
    -------
    Check
        The tightest of the four parts. Its hypotheses are not met where Ṽ is too ill-conditioned
        for float64.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    TooLargeError
        If the dense matrices cannot fit in memory.
    """
    grams = _Grams(X, U, rank, None, candidate)
    inverse, P = np.linalg.inv(grams.full), grams.projector
    orders = [
        at_most(np.linalg.eigvalsh(grams.dagger - above)[-1], 0.0, note, grams.tolerance)
        for above, note in [(inverse, "V† ⪯ Ṽ⁻¹"), (P @ inverse @ P, "V† ⪯ P^aug Ṽ⁻¹ P^aug")]
    ]
    return tightest(grams.through_basis(), grams.through_projected_data(), *orders)


@conditional
def proposition_4(
    X: ArrayLike, U: ArrayLike, P: ArrayLike, candidate: ArrayLike | None = None
) -> Check:
    """(P^aug Ṽ P^aug)† = L (LᵀṼL)⁻¹ Lᵀ, where P (d, d) may come from other data.

    Parameters
    ----------
    X, U : array_like, (n, d) and (n, inputs)
        States and controls, one transition a row.
    P : array_like, (d, d)
        An orthogonal projector.
    candidate : array_like, (d + inputs, d + inputs), optional
        Your left side, checked in place of ours.

    Returns
    -------
    Check
        The identity, with its `sides`. Its hypotheses are not met where Ṽ is too ill-conditioned
        for float64.

    Raises
    ------
    InputError
        If a shape or a range is wrong, or P is no orthogonal projector.
    TooLargeError
        If the dense matrices cannot fit in memory.
    """
    return _Grams(X, U, None, as_matrix(P, "P"), candidate).through_basis()

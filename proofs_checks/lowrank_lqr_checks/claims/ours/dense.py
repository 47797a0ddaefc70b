"""What our lemmas share: their hypotheses, and a run as the dense matrices of their proofs."""

import numpy as np
from scipy.linalg import block_diag

from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.arrays import Array, remove_span, spectral_norm
from lowrank_lqr.extensions.regret_certificate.uncertainty import ErrorBounds
from lowrank_lqr_checks.claims import known_run
from lowrank_lqr_checks.claims.check import (
    Check,
    at_most,
    require_dense,
    round_off,
    unmet_if,
)
from lowrank_lqr_checks.claims.known_run import KnownRun, fit, next_episode, noise, regressors
from lowrank_lqr_checks.claims.paper.assumptions import longest

A_PRIORI = "a priori, "
"""Starts the note of an inequality in the theorem's constants, which take all at its worst."""


def assume(holds: object, reason: str) -> None:
    """State a hypothesis of a `conditional` lemma, and the reason to give if it fails."""
    unmet_if(not holds, reason)


def assume_bounded(run: KnownRun, least_norm_bound: float = 0.0, *, starts: bool = True) -> None:
    """The run obeys C, or `least_norm_bound` if that is more, and C_w, in its `starts` too."""
    known_run.assume(run, stable=False, inside=False)
    C, slack = max(run.constants.norm_bound, least_norm_bound), round_off(run.plant.dim, 1)
    assume(run.plant.norm() <= C * (1 + slack), "the run breaks the assumption: ‖M*‖ ≤ C")
    outside = longest(remove_span(run.states[:, 0].T, run.plant.basis).T) if starts else 0.0
    assume(outside <= run.constants.noise_bound + slack, "a start is over C_w from the subspace")


def second_moments(model: Model, policy: Policy, start: Array, noise: Array) -> Array:
    """E zzᵀ (H-1, d + inputs, d + inputs) on `model`, under noise of that covariance (d, d)."""
    M, identity = model.dense(), np.eye(model.dim)
    mean, covariance, moments = start, 0 * identity, []
    for K, offset in zip(policy.gains, policy.offsets, strict=True):
        lift, z = np.vstack([identity, K]), np.concatenate([mean, K @ mean + offset])
        spread = lift @ covariance @ lift.T
        moments.append(spread + np.outer(z, z))
        mean, covariance = M @ z, M @ spread @ M.T + noise
    return np.array(moments)


class Dense:
    """The symbols of docs/extensions/theorem.md before the episode k that follows `run`.

    Columns are samples.
    `L` is L̄, `outside` is I - P̄, `L_true` spans P̄*, `Pi` is Π̄, `error` is M* - M_k, and V = FFᵀ.
    """

    def __init__(self, run: KnownRun) -> None:
        self.k, plant = next_episode(run), run.plant
        size, controls = plant.dim + plant.inputs, np.eye(plant.inputs)
        require_dense(size, size)
        self.run, self.estimate = run, fit(run)
        self.Z, self.W = regressors(run).T, noise(run).T
        self.L, self.L_true = (
            np.asarray(block_diag(basis, controls)) for basis in (self.estimate.basis, plant.basis)
        )
        self.outside, self.Pi = (np.eye(size) - L @ L.T for L in (self.L, self.L_true))
        self.F: Array = np.linalg.cholesky(self.estimate.gram)
        self.error = plant.dense() - self.estimate.model.dense()
        self.tilt = spectral_norm(self.Pi @ self.L)
        self._tolerance = round_off(size, (1 + plant.norm()) ** 2 * (1 + np.sum(self.Z**2)))

    def at_most(self, left: float, right: float, note: str) -> Check:
        """The inequality, up to the round-off of this run's sums."""
        return at_most(left, right, note, self._tolerance * (1 + abs(left)))

    def along(self, difference: Array) -> float:
        """‖Δ L̄ V^½‖."""
        return spectral_norm(difference @ self.L @ self.F)

    def across(self, difference: Array) -> float:
        """‖Δ (I - P̄)‖."""
        return spectral_norm(difference @ self.outside)

    def whitened_noise(self) -> Array:
        """N = W Z̄ᵀ V^-½, up to a rotation."""
        return np.asarray(np.linalg.solve(self.F, self.L.T @ self.Z @ self.W.T).T)

    def exact_radii(self) -> ErrorBounds:
        """The least bounds that hold the true plant, so that no radius hides a slip in a lemma."""
        return ErrorBounds(
            model=self.estimate.model,
            whiten=np.linalg.inv(self.F),
            all_rows=self.along(self.error),
            own_rows=self.along(self.estimate.basis.T @ self.error),
            across=self.across(self.error),
            tilt=self.tilt,
            noise_variance=self.run.noise_variance,
        )

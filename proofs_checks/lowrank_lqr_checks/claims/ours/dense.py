"""A run's estimate beside its truth, as the dense matrices that the proofs speak of."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.regret_certificate.uncertainty import Doubt
from lowrank_lqr.extensions.theorem import Theorem
from lowrank_lqr.validation import as_probability
from lowrank_lqr_checks.claims.check import Check, at_most, require_dense, round_off, unmet
from lowrank_lqr_checks.claims.known_run import (
    KnownRun,
    fit,
    next_episode,
    noise,
    objection,
    regressors,
)
from lowrank_lqr_checks.claims.paper.assumptions import longest

A_PRIORI = "a priori, "
"""Starts the note of an inequality in the theorem's constants, which take all at its worst."""


class Dense:
    """The symbols of docs/theorem.md before the episode k that follows `run`. Columns are samples.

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

    def exact_doubt(self) -> Doubt:
        """The least bounds that hold the true plant, so that no radius hides a slip in a lemma."""
        return Doubt(
            model=self.estimate.model,
            whiten=np.linalg.inv(self.F),
            all_rows=self.along(self.error),
            own_rows=self.along(self.estimate.basis.T @ self.error),
            across=self.across(self.error),
            tilt=self.tilt,
            noise_variance=self.run.noise_variance,
        )


def theorem_of(run: KnownRun, delta: float) -> Theorem | Check:
    """The theorem's constants for `run`, or else why the run breaks its hypotheses."""
    delta = as_probability(delta, "delta")
    if (broken := objection(run, stable=False)) is not None:
        return broken
    plant, constants = run.plant, replace(run.constants, norm_bound=1.0)
    if plant.norm() > 1 + round_off(plant.rank, 1):
        return unmet("the theorem assumes ‖M*‖ ≤ 1")
    try:
        theorem = Theorem.of(
            run.cost, rank=plant.rank, inputs=plant.inputs, constants=constants, delta=delta
        )
    except InputError as error:
        return unmet(str(error))
    if longest(regressors(run)) > theorem.state_bound:
        return unmet("some ‖z‖ exceeds Z, so the run had no guard")
    return theorem

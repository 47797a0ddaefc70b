"""The learner that needs no tuning. docs/evidence/learner.md gives its method and its regret."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate, UnresolvedError
from lowrank_lqr.algorithm.learner import Learner, Settings
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.arrays import Array, Snapshot, threads_for
from lowrank_lqr.extensions.auto.exploration import above_noise, initial_controls, plan_probing
from lowrank_lqr.extensions.auto.posterior import ROUND_OFF, Posterior
from lowrank_lqr.validation import as_episode, stored_array


def _exchange_rates(cost: Cost, inputs: int) -> Array:
    """For each input, the size of the state that costs as much as one unit of it."""
    dearest = max(weight.largest_eigenvalue for weight in set(cost.state_weights))
    weights = cost.control_matrices(inputs).mean(axis=0).diagonal()
    return np.asarray(np.sqrt(weights) / np.sqrt(dearest or 1.0))


class CautiousLearner(Learner):
    """Plays `Auto`'s policy on the ordinary estimate, at the ridge of its settings."""

    name = "auto"

    def _policy(self, estimate: Estimate, start: Array, rng: np.random.Generator) -> Policy:
        posterior = Posterior(estimate, self.cost)
        probing = plan_probing(posterior, start, self.episodes_seen + 1, rng)
        return above_noise(probing, posterior).draw(rng)

    def _decide(
        self, region: ConfidenceSet, start: Array, noise_variance: float, rng: np.random.Generator
    ) -> Decision:
        policy = self._policy(region.estimate, start, rng)
        return Decision(policy, "control", region, noise_variance=noise_variance)


class Auto(CautiousLearner):
    """Cautious certainty equivalence, plus as much input noise as pays for itself.

    Each policy is affine and fixed before its episode. Units do not matter if the cost is converted
    with them, except that an input which costs under a tenth of a state of its size starts gently.

    The warm-up lasts until the transitions outnumber `rank` + `inputs`. If the expected cost
    overflows, the episode explores as in the warm-up, with the phase "fallback".

    Parameters
    ----------
    cost : Cost
        Also sizes the first controls: they cost at most half of what the start does.
    settings : Settings
        It plans from `dim`, `inputs`, `rank`, `memory` and `seed`, and reads `exploration` only if
        a warm-up episode starts where nothing costs. With proved `radii`, each decision also
        carries their set at `ridge`, which does not change the policy.

    Raises
    ------
    InputError
        If the cost does not fit the sizes, or proved radii lack their constants.

    Examples
    --------
    >>> import lowrank_lqr as lq
    >>> env = lq.envs.LowRankLinear(dim=20, rank=3, inputs=2)
    >>> agent = lq.Auto(env.cost, lq.Settings(dim=20, inputs=2, rank=3))
    >>> [lq.play_episode(env, agent, seed).decision.phase for seed in range(3)]
    ['warm-up', 'control', 'control']
    """

    def __init__(self, cost: Cost, settings: Settings) -> None:
        super().__init__(cost, settings)
        # Proved radii hold in the units of their constants, so the controls then stay in those.
        self._proved, inputs = settings.radii != "practical", settings.inputs
        self._rates = np.ones(inputs) if self._proved else _exchange_rates(cost, inputs)
        self._energies: Array = np.zeros(2)
        self._warmup = 0  # It is counted in transitions alone: see `_samples_needed`.

    @property
    def _samples_needed(self) -> int:
        """One more than the regressors, so that the residuals say something of the noise."""
        return self.settings.rank + self.settings.inputs + 1

    def _least_squares(self) -> Estimate:
        """The fit to the controls, which the memory holds times `_rates`, in their own units.

        `_energies` are the memory's Σ‖x‖² and Σ‖u‖². The ridge only keeps round-off at bay: beside
        the smaller of them, or, if that leaves a direction unresolved, beside the larger.
        """
        ridges = sorted(ROUND_OFF * self._energies[self._energies > 0]) or [ROUND_OFF]
        with self._threads():
            try:
                fit = self._memory.estimate(float(ridges[0]))
            except UnresolvedError:
                fit = self._memory.estimate(float(ridges[-1]))
        scales = np.append(np.ones(fit.model.rank), self._rates)
        return replace(
            fit,
            model=Model(fit.basis, fit.model.core * scales),
            gram=fit.gram / np.outer(scales, scales),
            ridge=0.0,
            outside_cross=None,
            outside_next_cross=None,
        )

    def _estimate(self) -> Estimate:
        if self._proved or self._memory.samples < self._samples_needed:
            return super()._estimate()
        return self._least_squares()

    def _control(self, start: Array, rng: np.random.Generator) -> Decision:
        """The policy needs no confidence set, so one is formed only if its radii are proved."""
        region = self.confidence_set() if self._proved else None
        with threads_for(self.settings.dim * self.settings.rank):
            return Decision(self._policy(self._least_squares(), start, rng), "control", region)

    def _explore(self, start: Array, rng: np.random.Generator) -> Policy:
        """Controls sized by the start's cost, or by `exploration` if that is 0."""
        dim, inputs = self.settings.dim, self.settings.inputs
        controls = initial_controls(self.cost, start, inputs, self._samples_needed, rng)
        return Policy.open_loop(dim, controls) if controls.any() else super()._explore(start, rng)

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        """Take in the states (T+1, d) and the controls (T, inputs) really applied."""
        visited, applied = as_episode(states, controls, self.settings.dim, self.settings.inputs)
        weighted = applied * self._rates
        super().observe(visited, weighted)
        with np.errstate(over="ignore"):
            self._energies = self._energies + [np.vdot(part, part) for part in (visited, weighted)]

    def snapshot(self) -> Snapshot:
        return super().snapshot() | {"energies": self._energies}

    def restore(self, snapshot: Snapshot) -> None:
        energies = stored_array(snapshot, "energies", self._energies.shape, infinite=True)
        super().restore(snapshot)
        self._energies = energies

"""The learner that needs no tuning. docs/auto.md gives the method and the evidence."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.learner import Learner, Settings
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.arrays import Array, Snapshot, threads_for
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.extensions.auto.exploration import made_audible, opening_controls, plan_probing
from lowrank_lqr.extensions.auto.posterior import Posterior, exchange_rates, least_squares
from lowrank_lqr.validation import as_episode, as_vector, stored_array


class Auto(Learner):
    """Cautious certainty equivalence, plus as much input noise as pays for itself.

    Each policy is affine and fixed before its episode. Units do not matter if the cost is converted
    with them, except that an input which costs under a tenth of a state of its size opens gently.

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

    name = "auto"

    def __init__(self, cost: Cost, settings: Settings) -> None:
        super().__init__(cost, settings)
        # Proved radii hold in the units of their constants, so the controls then stay in those.
        self._proved, inputs = settings.radii != "practical", settings.inputs
        self._rates = np.ones(inputs) if self._proved else exchange_rates(cost, inputs)
        self._energies: Array = np.zeros(2)

    @property
    def _samples_needed(self) -> int:
        """One more than the regressors, so that the residuals say something of the noise."""
        return self.settings.rank + self.settings.inputs + 1

    def _least_squares(self) -> Estimate:
        with self._threads():
            return least_squares(self._memory, self._energies, self._rates)

    def _estimate(self) -> Estimate:
        if self._proved or self._memory.samples < self._samples_needed:
            return super()._estimate()
        return self._least_squares()

    def _decide(
        self,
        region: ConfidenceSet | None,
        start: Array,
        noise_variance: float,
        rng: np.random.Generator,
    ) -> Decision:
        posterior = Posterior(self._least_squares(), self.cost)
        probing = plan_probing(posterior, start, self.episodes_seen + 1, rng)
        policy = made_audible(probing, posterior).draw(rng)
        return Decision(policy, "control", region, noise_variance=noise_variance)

    def plan(self, x1: ArrayLike) -> Decision:
        """Choose the policy for an episode that starts at `x1`.

        The warm-up lasts until the transitions outnumber `rank` + `inputs`. If the expected cost
        overflows, the episode explores as in the warm-up, with the phase "fallback".
        """
        settings, phase, note = self.settings, "warm-up", ""
        start = as_vector(x1, "x1", settings.dim)
        rng = self._generator()
        if self._memory.samples >= self._samples_needed:
            try:
                region = self.confidence_set() if self._proved else None
                with threads_for(settings.dim * settings.rank):
                    return self._decide(region, start, 0.0, rng)
            except NumericalError as error:
                phase, note = "fallback", f"{error}; exploring instead"
        controls = opening_controls(self.cost, start, settings.inputs, self._samples_needed, rng)
        policy = Policy.open_loop(settings.dim, controls)
        return Decision(policy if controls.any() else self._random_policy(rng), phase, note=note)

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        """Take in the states (T+1, d) and the controls (T, inputs) really applied."""
        visited, applied = as_episode(states, controls, self.settings.dim, self.settings.inputs)
        priced = applied * self._rates
        super().observe(visited, priced)
        with np.errstate(over="ignore"):
            self._energies = self._energies + [np.vdot(part, part) for part in (visited, priced)]

    def snapshot(self) -> Snapshot:
        return super().snapshot() | {"energies": self._energies}

    def restore(self, snapshot: Snapshot) -> None:
        energies = stored_array(snapshot, "energies", self._energies.shape, infinite=True)
        super().restore(snapshot)
        self._energies = energies

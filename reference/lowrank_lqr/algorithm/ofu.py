"""Optimism in the face of uncertainty: Algorithm 1, and the paper's baseline."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.learner import Learner, Settings
from lowrank_lqr.algorithm.optimism.bound import Status
from lowrank_lqr.algorithm.optimism.step import optimistic_step, require_tractable
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.validation import stored_array


class LowRankOFU(Learner):
    """Algorithm 1: play the optimal controller of the cheapest model in the confidence set.

    Parameters
    ----------
    cost : Cost
        Q, R and the horizon H.
    settings : Settings
        The sizes, the radii, the warm-up and the method of the optimistic step.

    Raises
    ------
    InputError
        If their sizes differ, or the radii need `constants` that are not given.
    TooLargeError
        If the learner cannot fit in memory.

    Examples
    --------
    >>> env = lq.envs.LowRankLinear()
    >>> agent = lq.LowRankOFU(env.cost, lq.Settings(dim=50, inputs=2, rank=3))
    >>> [lq.play_episode(env, agent, seed) for seed in range(6)][-1].decision.phase
    'control'
    """

    name = "lowrank-ofu"

    def __init__(self, cost: Cost, settings: Settings) -> None:
        super().__init__(cost, settings)
        require_tractable(
            settings.optimism, rank=self.settings.rank, inputs=settings.inputs, horizon=cost.horizon
        )
        self._multipliers: Array | None = None

    def _tolerance(self) -> float:
        """Learning gains nothing from a bound that is tighter than this."""
        return 1e-3

    def _decide(
        self, region: ConfidenceSet, start: Array, noise_variance: float, rng: np.random.Generator
    ) -> Decision:
        step = optimistic_step(
            region,
            self.cost,
            start,
            noise_variance,
            self.settings.optimism,
            tolerance=self._tolerance(),
            warm_start=self._multipliers,
            seed=rng,
        )
        self._multipliers = step.multipliers
        phase = "fallback" if step.status is Status.EMPTY_SET else "control"
        return Decision(step.plan.policy, phase, region, step, noise_variance, step.message)

    def snapshot(self) -> Snapshot:
        warm = {} if self._multipliers is None else {"multipliers": self._multipliers}
        return super().snapshot() | warm

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._multipliers = None
        if "multipliers" in snapshot:
            self._multipliers = stored_array(snapshot, "multipliers", (3, self.cost.horizon - 1))


class FullOFU(LowRankOFU):
    """Algorithm 1 without the projection: the paper's baseline. It holds d×d matrices.

    Parameters
    ----------
    cost : Cost
        Q, R and the horizon H.
    settings : Settings
        As for `LowRankOFU`, but `rank` becomes `dim`.

    Raises
    ------
    InputError
        If their sizes differ, or the radii need `constants` that are not given.
    TooLargeError
        If the learner cannot fit in memory.
    """

    name = "full-ofu"

    @classmethod
    def adapt(cls, settings: Settings) -> Settings:
        return replace(settings, rank=settings.dim)

"""Agents that Algorithm 1 is compared with."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.learner import Learner
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Array, Snapshot, clip_norm
from lowrank_lqr.validation import require_type


class CertaintyEquivalence(Learner):
    """Play the optimal controller of the estimate M_k.

    Parameters
    ----------
    cost : Cost
        Q, R and the horizon H.
    settings : Settings
        `optimism` is not read, and `radii` only sizes the set that decisions report.

    Raises
    ------
    InputError
        If their sizes differ, or the radii need `constants` that are not given.
    TooLargeError
        If the learner cannot fit in memory.
    """

    name = "certainty-equivalence"

    def _decide(
        self, region: ConfidenceSet, start: Array, noise_variance: float, rng: np.random.Generator
    ) -> Decision:
        policy = solve_model(region.estimate.model, self.cost).policy
        return Decision(policy, "control", region, noise_variance=noise_variance)


class ThompsonSampling(Learner):
    """Play the optimal controller of a model drawn around M_k.

    The draw is Gaussian with the posterior's shape, V⁻¹, at the scale that typically reaches the
    edge of C2. It is then clipped to C*.

    Parameters
    ----------
    cost : Cost
        Q, R and the horizon H.
    settings : Settings
        `optimism` is not read.

    Raises
    ------
    InputError
        If their sizes differ, or the radii need `constants` that are not given.
    TooLargeError
        If the learner cannot fit in memory.
    """

    name = "thompson"

    def _decide(
        self, region: ConfidenceSet, start: Array, noise_variance: float, rng: np.random.Generator
    ) -> Decision:
        centre = region.estimate.model
        draw = rng.standard_normal(centre.core.shape) / sum(map(math.sqrt, centre.core.shape))
        core = clip_norm(centre.core + draw @ region.spread, region.norm_bound)
        policy = solve_model(Model(centre.basis, core), self.cost).policy
        return Decision(policy, "control", region, noise_variance=noise_variance)


class FixedController:
    """An agent that always plays `policy`, and stops an episode at `state_limit` of its start."""

    def __init__(
        self, policy: Policy, state_limit: Callable[[ArrayLike], float] = lambda x1: math.inf
    ) -> None:
        self._policy, self._state_limit = policy, state_limit

    def plan(self, x1: ArrayLike) -> Decision:
        """The same policy from every start."""
        return Decision(self._policy, "control", state_limit=self._state_limit(x1))

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        """It learns nothing."""

    def snapshot(self) -> Snapshot:
        """Nothing changes between episodes."""
        return {}

    def restore(self, snapshot: Snapshot) -> None:
        """Nothing changes between episodes."""


class OptimalController(FixedController):
    """Knows the plant and learns nothing: the reference for regret.

    Parameters
    ----------
    cost : Cost
        Q, R and the horizon H.
    plant : Model
        The true M*.

    Raises
    ------
    InputError
        If their types or sizes do not match.
    NumericalError
        If float64 cannot hold accurate optimal gains.
    """

    name = "optimal"

    def __init__(self, cost: Cost, plant: Model) -> None:
        require_type(plant, "plant", Model, "build one with Model.from_matrices(A, B)")
        super().__init__(solve_model(plant, cost).policy)

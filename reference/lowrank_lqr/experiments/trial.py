"""Try a finished controller against no control, on starts that the learner never saw."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.agents.protocol import Decision
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.core.policy import Policy
from lowrank_lqr.envs.linear import Environment
from lowrank_lqr.experiments.episode import episode_seed, play_episode

TRIALS = 10
_TRIAL_STREAM = 1


@dataclass(frozen=True, eq=False)
class FixedController:
    """An agent that always plays `policy`."""

    policy: Policy
    state_limit: Callable[[Array], float] = lambda start: math.inf

    def plan(self, x1: ArrayLike) -> Decision:
        return Decision(self.policy, "control", state_limit=self.state_limit(np.asarray(x1)))

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        """It learns nothing."""

    def snapshot(self) -> Snapshot:
        """Nothing changes between episodes."""
        return {}

    def restore(self, snapshot: Snapshot) -> None:
        """Nothing changes between episodes."""


@dataclass(frozen=True)
class Trial:
    """The mean cost and number of steps of some episodes, and how many of them ran away."""

    cost: float
    steps: float
    runaways: int

    def describe(self, cost: Cost) -> str:
        """The cost, with the episodes' length if they ended early."""
        early = f" in {self.steps:.3g} steps" if self.steps < cost.horizon - 1 else ""
        return f"{self.cost:.4g}{early}"

    def beats(self, other: "Trial") -> bool:
        """An episode that ends early pays for fewer steps, so lasting longer comes first."""
        return (self.steps, -self.cost) > (other.steps, -other.cost)


def try_controller(env: Environment, cost: Cost, agent: FixedController, seed: int) -> Trial:
    """Every controller meets the same starts and the same noise for one `seed`."""
    seeds = (episode_seed(seed, number, _TRIAL_STREAM) for number in range(TRIALS))
    episodes = [play_episode(env, agent, each) for each in seeds]
    return Trial(
        cost=fmean(cost.realized(each.states, each.controls) for each in episodes),
        steps=fmean(len(each.controls) for each in episodes),
        runaways=sum(each.ending == "stopped" for each in episodes),
    )


def no_control(dim: int, inputs: int, horizon: int) -> Policy:
    """The policy u = 0."""
    return Policy.open_loop(dim, np.zeros((horizon - 1, inputs)))

"""What a run notes of each episode."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Snapshot
from lowrank_lqr.envs.episode import Episode
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.extensions.evaluation import cost_on
from lowrank_lqr.extensions.regret_certificate.closed_loop import guard_is_idle

RECENT = 10
"""Summaries average this many last episodes, which evens out their starts."""


class Rules(IntEnum):
    """The rules by which an episode was played, named for the release that brought them.

    A change to what an agent decides from given data, or to what a record keeps of it, needs a new
    member. The audit judges each episode by its own rules; docs/formats.md lists the differences.
    """

    RELEASE_0_1 = 1
    RELEASE_0_2 = 2
    RELEASE_0_3 = 3


@dataclass(frozen=True, kw_only=True)
class EpisodeLog:
    """One episode's numbers. None marks what the agent, or a task without a known plant, lacks."""

    cost: float
    reward: float
    steps: int
    ending: str
    phase: str
    note: str
    state_unit: float
    control_unit: float
    noise_variance: float
    rank: int | None = None
    ridge: float | None = None
    beta: float | None = None
    subspace_radius: float | None = None
    norm_bound: float | None = None
    radius: float | None = None
    status: str | None = None
    value: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    regret: float | None = None
    withheld: bool = False  # the guard could fire, so the policy has no exact regret
    truth_inside: bool | None = None
    c1_slack: float | None = None
    c2_slack: float | None = None
    norm_slack: float | None = None
    rules: Rules = Rules.RELEASE_0_3


def log_episode(episode: Episode, cost: Cost) -> EpisodeLog:
    """What can be noted without knowing the plant."""
    decision = episode.decision
    log = EpisodeLog(
        cost=cost.realized(episode.states, episode.controls),
        reward=episode.reward,
        steps=len(episode.controls),
        ending=episode.ending,
        phase=decision.phase,
        note=decision.note,
        state_unit=decision.state_unit,
        control_unit=decision.control_unit,
        noise_variance=decision.noise_variance,
    )
    if region := decision.region:
        log = replace(
            log,
            rank=region.estimate.model.rank,
            ridge=region.estimate.ridge,
            beta=region.beta,
            subspace_radius=region.subspace_radius,
            norm_bound=region.norm_bound,
            radius=region.radius,
        )
    if step := decision.step:
        status = step.status.value
        log = replace(
            log, status=status, value=step.value, lower_bound=step.lower_bound, gap=step.gap
        )
    return log


class GroundTruthEvaluator:
    """Knows the plant, and scores decisions against it. No agent can reach it."""

    def __init__(self, plant: LinearPlant) -> None:
        self._plant = plant
        self._optimum = solve_model(plant.model, plant.cost)

    def score(self, episode: Episode, log: EpisodeLog) -> EpisodeLog:
        """Add the policy's exact regret over a full episode, and the slack of M* in the set."""
        plant, decision, start = self._plant, episode.decision, episode.states[0]
        paid = cost_on(plant.model, decision.policy, plant.cost, start, plant.noise_variance)
        log = replace(log, regret=paid - self._optimum.expected_cost(start, plant.noise_variance))
        noise_bound = math.sqrt(plant.noise_variance * plant.dim)
        if not guard_is_idle(decision, plant.model, start, noise_bound):
            log = replace(log, regret=None, withheld=True)
        if decision.region is None:
            return log
        core = plant.model.core.copy()
        core[:, plant.model.rank :] *= decision.control_unit / decision.state_unit
        truth = decision.region.contains(Model(plant.model.basis, core))
        return replace(
            log,
            truth_inside=truth.inside,
            c1_slack=truth.c1_slack,
            c2_slack=truth.c2_slack,
            norm_slack=truth.norm_slack,
        )


def trace_episode(episode: Episode) -> Snapshot:
    """The arrays from which an audit replays the episode."""
    decision = episode.decision
    trace = {
        "states": episode.states,
        "controls": episode.controls,
        "policy_basis": decision.policy.basis,
        "policy_gains": decision.policy.core_gains,
        "policy_offsets": decision.policy.offsets,
    }
    if decision.guard < math.inf:
        trace["guard"] = np.array(decision.guard)
    if decision.region:
        estimate = decision.region.estimate
        trace |= {
            "estimate_basis": estimate.basis,
            "estimate_core": estimate.model.core,
            "estimate_gram": estimate.gram,
        }
    if decision.step:
        # The optimistic model lives on the policy's basis.
        trace["optimistic_core"] = decision.step.model.core
        if decision.step.multipliers is not None:
            trace["multipliers"] = decision.step.multiplier_unit * decision.step.multipliers
    return trace

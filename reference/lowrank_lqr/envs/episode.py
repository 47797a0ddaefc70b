"""Play one episode of an agent in an environment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import gymnasium
import numpy as np
from gymnasium.core import ActType, ObsType

from lowrank_lqr.algorithm.agent import Agent, Decision
from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.adapter import FlatEnvironment, ForeignEnvironment
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_seed, within_memory

# Beyond this a state's square, and so everything that is learned from it, is close to overflow.
_LARGEST_STATE = 1e100


@dataclass(frozen=True, eq=False)
class Episode:
    """What `play_episode` saw.

    Attributes
    ----------
    decision : Decision
        The agent's plan.
    states, controls : arrays (T+1, d) and (T, inputs)
        The flattened observations, and the controls that the plant really got.
    reward : float
        The environment's reward for the whole episode.
    ending : str
        "completed"; "terminated" if the environment ended it; or "stopped" if the state passed the
        decision's limit or stopped being finite.
    """

    decision: Decision
    states: Array
    controls: Array
    reward: float
    ending: str
    # For judging trials: each step's reward, and whether the ending was more than a time limit.
    step_rewards: Sequence[float] = ()
    terminal: bool = False


def _require_agent(agent: object) -> None:
    methods = (getattr(agent, name, None) for name in ("plan", "observe"))
    if isinstance(agent, type) or not all(map(callable, methods)):
        raise InputError(
            f"agent must have the methods plan and observe, as LowRankOFU(cost, settings) has, "
            f"but is {agent!r:.60}"
        )


@within_memory()
def play_episode(
    env: gymnasium.Env[ObsType, ActType], agent: Agent, seed: int | None = None
) -> Episode:
    """Reset `env`, let `agent` plan, act for up to H-1 steps, and let it observe.

    Parameters
    ----------
    env : gymnasium.Env
        Its spaces are Boxes of any shape and dtype, and the flattened observation is the state.
        Controls are clipped and cast to the action space, also inside a `ClipAction`, and the agent
        observes them so. An environment that alters them further reports
        `info["applied_control"]`. One that rewards its first state reports that as
        `info["reward"]` of `reset`.
    agent : Agent
        Anything with `plan` and `observe`.
    seed : int, optional
        Passed to `env.reset`.

    Returns
    -------
    Episode
        Its controls are in the units of `env.action_space`, whatever a wrapper makes of them.

    Raises
    ------
    InputError
        If `env` or `agent` is not one, or if their sizes differ.
    """
    plant = FlatEnvironment(cast("ForeignEnvironment", env))
    _require_agent(agent)
    start, reward = plant.reset(as_seed(seed))
    decision = agent.plan(start)
    if not (hasattr(decision, "policy") and hasattr(decision, "act")):
        raise InputError(f"the agent's plan must return a Decision, not {decision!r:.60}")
    planned, inputs = decision.policy.offsets.shape
    states, controls = np.empty((planned + 1, len(start))), np.empty((planned, inputs))
    states[0], ending, done, terminal, rewards = start, "completed", 0, False, []
    while done < planned and ending == "completed":
        state, applied, gained, terminal, truncated = plant.step(decision.act(done, states[done]))
        if not float(np.abs(state).max()) < _LARGEST_STATE:
            ending = "stopped"
            break
        states[done + 1], controls[done] = state, applied
        reward, done = reward + gained, done + 1
        rewards.append(gained)
        if np.linalg.norm(state) > decision.state_limit:
            ending = "stopped"
        elif terminal or (truncated and done < planned):
            ending = "terminated"
    episode = Episode(
        decision, states[: done + 1], controls[:done], reward, ending, rewards, terminal
    )
    agent.observe(episode.states, episode.controls)
    return episode


def episode_seed(seed: int, episode: int, stream: int = 0) -> int:
    """The environment's seed for an episode. Another `stream` gives fresh starts."""
    return int(np.random.SeedSequence(seed, spawn_key=(stream, episode)).generate_state(1)[0])

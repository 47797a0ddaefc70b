"""Any gymnasium environment with Box spaces, as flat float64 vectors."""

from collections.abc import Mapping

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.linear import Environment, Info, box
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_vector

ForeignEnvironment = gymnasium.Env[object, object]


def _require_box(space: object, name: str, remedy: str) -> Box:
    if not isinstance(space, Box):
        raise InputError(f"the environment's {name} must be a Box, not {space}; {remedy}")
    return space


class FlatEnvironment(Environment):
    """Clips each control to the action space, and reports what it applied. `env` stays open."""

    def __init__(self, env: ForeignEnvironment) -> None:
        observations = _require_box(
            getattr(env, "observation_space", None),
            "observation_space",
            "gymnasium.wrappers.FlattenObservation makes one",
        )
        remedy = "gymnasium.wrappers.TransformAction can map real controls to its actions"
        self._actions = _require_box(getattr(env, "action_space", None), "action_space", remedy)
        if not np.issubdtype(self._actions.dtype, np.floating):
            raise InputError(f"the environment's actions must be real numbers; {remedy}")
        self._env, self.dim, self.inputs = env, observations.low.size, self._actions.low.size
        self.observation_space, self.action_space = box(self.dim), box(self.inputs)

    @property
    def reach(self) -> float:
        """The largest size that any input can have."""
        return float(np.abs([self._actions.low, self._actions.high]).max())

    def _flat(self, observation: object) -> Array:
        state = np.array(observation, dtype=np.float64).reshape(-1)
        if len(state) != self.dim:
            raise InputError(
                f"the environment gave an observation of {len(state)} numbers, but its "
                f"observation_space has {self.dim}; make the two agree"
            )
        return state

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Array, Info]:
        observation, _ = self._env.reset(seed=seed)
        return as_vector(self._flat(observation), "the first observation", self.dim), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        space = self._actions
        applied = np.clip(np.reshape(action, space.shape), space.low, space.high)
        with np.errstate(over="ignore"):
            applied = np.asarray(applied, dtype=space.dtype)
        info: Info = {"applied_control": applied.astype(np.float64).reshape(-1)}
        observation, reward, terminated, truncated, _ = self._env.step(applied)
        gained = float(np.asarray(reward).sum())
        return self._flat(observation), gained, bool(terminated), bool(truncated), info

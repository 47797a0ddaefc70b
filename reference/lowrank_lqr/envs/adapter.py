"""A user's gymnasium environment, seen as flat float64 vectors."""

from collections.abc import Mapping
from contextlib import suppress
from numbers import Real

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers import ClipAction, RescaleAction
from numpy.typing import NDArray

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_vector

# --------------------------------------------------------------------------------------------------
# Which controls reach an environment's plant unchanged, through its wrappers.


def _bounds(space: Box) -> Array:
    return np.array([space.low, space.high], dtype=np.float64).reshape(2, -1)


def _rescaling(outer: Array, inner: Array) -> tuple[Array, Array]:
    """The scale and shift that take `inner` bounds to `outer` ones, as `RescaleAction` has them."""
    with np.errstate(all="ignore"):
        scale = (outer[1] - outer[0]) / (inner[1] - inner[0])
        scale = np.where(np.isfinite(scale), scale, 1.0)
        shifts = outer - scale * inner
    low, high = np.where(np.isfinite(shifts), shifts, 0.0)
    return scale, np.where(np.isfinite(outer[0]), low, high)


class Actuator:
    """The limits `low` and `high` of the controls, in the units of the outermost action `space`.

    `ClipAction` declares no limits although it has some, so those of the spaces inside count too.
    A wrapper that changes actions in a way that is not known here is part of the plant.
    """

    def __init__(self, env: object, space: Box) -> None:
        self._space, self._whole = space, space.low.dtype.kind != "f"
        self.low, self.high = _bounds(space)
        self._scale, self._shift = np.ones_like(self.low), np.zeros_like(self.low)
        while isinstance(env, gymnasium.Wrapper):
            outer, inner = env.action_space, getattr(env.env, "action_space", None)
            if not (isinstance(outer, Box) and isinstance(inner, Box)):
                break
            if isinstance(env, RescaleAction):
                scale, shift = _rescaling(_bounds(outer), _bounds(inner))
                self._scale, self._shift = self._scale * scale, self.outside(shift)
            elif isinstance(env, ClipAction):
                self.low, self.high = np.clip(self.outside(_bounds(inner)), self.low, self.high)
            elif isinstance(env, gymnasium.ActionWrapper) or outer is not inner:
                break
            env = env.env
        largest = 2.0**53 if self._whole else float(np.finfo(space.low.dtype.name).max)
        self.low, self.high = np.maximum(self.low, -largest), np.minimum(self.high, largest)

    def outside(self, control: Array) -> Array:
        """A control that the plant reports, in the units of the outermost space."""
        return np.asarray(self._scale * control + self._shift)

    def action(self, control: Array) -> NDArray[np.generic]:
        """The member of the action space that is nearest to `control` and within the limits."""
        if len(control) != len(self.low):
            raise InputError(
                f"the agent gives {len(control)} controls, but the environment's action_space has "
                f"{len(self.low)}; build the agent with inputs={len(self.low)}"
            )
        held = np.minimum(np.maximum(control, self.low), self.high)
        nearest = np.rint(held) if self._whole else held
        return np.asarray(nearest, self._space.low.dtype).reshape(self._space.shape)


# --------------------------------------------------------------------------------------------------
# What an environment must offer, and its resets and steps in checked numbers.


ForeignEnvironment = gymnasium.Env[object, object]
_FLATTEN = "gymnasium.wrappers.FlattenObservation makes one"


def require_box(env: object, name: str) -> Box:
    """The environment's `observation_space` or `action_space`, which must be a Box."""
    if not isinstance(space := getattr(env, name, None), Box):
        mapping = "gymnasium.wrappers.TransformAction can map real controls to its actions"
        remedy = mapping if name == "action_space" else _FLATTEN
        raise InputError(f"the environment's {name} must be a Box, not {space}; {remedy}")
    return space


def require_environment(env: object) -> None:
    """Raise unless `env` is one object with `reset` and `step`."""
    methods = (getattr(env, name, None) for name in ("reset", "step"))
    if isinstance(env, type | gymnasium.vector.VectorEnv) or not all(map(callable, methods)):
        raise InputError(
            f"env must be a single gymnasium environment, not {env!r:.60}; "
            "gymnasium.make builds one"
        )


def unpacked(result: object, method: str) -> tuple[object, ...]:
    """What "reset" or "step" returned, which must have gymnasium's parts."""
    outcome = ("reward", "terminated", "truncated") if method == "step" else ()
    parts = ("observation", *outcome, "info")
    if isinstance(result, tuple | list) and len(result) == len(parts):
        return tuple(result)
    raise InputError(
        f"the environment's {method} must return ({', '.join(parts)}), as in gymnasium; "
        "shimmy converts an environment of the older gym"
    )


def _numbers(value: object, name: str) -> Array:
    """A copy, since an environment may reuse its memory. A state that blows up is not finite."""
    with suppress(ValueError):  # a ragged list
        if (raw := np.asarray(value)).dtype.kind in "fiub":
            return raw.astype(np.float64).reshape(-1)
    raise InputError(f"the environment's {name} must be real numbers, not {value!r:.60}")


class FlatEnvironment:
    """Plays controls on `env`, and tells which of them its plant really got.

    An object with `reset` and `step` that declares no spaces gets its controls as they are.
    """

    def __init__(self, env: ForeignEnvironment) -> None:
        require_environment(env)
        self._env, self._dim, self._actuator = env, 0, None
        if getattr(env, "observation_space", None) is not None:
            self._dim = require_box(env, "observation_space").low.size
        if getattr(env, "action_space", None) is not None:
            self._actuator = Actuator(env, require_box(env, "action_space"))

    def _state(self, observation: object) -> Array:
        state = _numbers(observation, "observation")
        self._dim = self._dim or len(state)
        if len(state) != self._dim:
            raise InputError(
                f"the environment gave an observation of {len(state)} numbers, but its "
                f"observation_space has {self._dim}; make the two agree"
            )
        return state

    def reset(self, seed: int | None) -> tuple[Array, float]:
        """The first state, and the reward for it that `info["reward"]` may hold."""
        observation, info = unpacked(self._env.reset(seed=seed), "reset")
        start = self._state(observation)
        reward = info.get("reward") if isinstance(info, Mapping) else None
        gained = float(reward) if isinstance(reward, Real) else 0.0
        return as_vector(start, "the first observation", len(start)), gained

    def step(self, control: Array) -> tuple[Array, Array, float, bool, bool]:
        """The next state, the control applied, the reward, `terminated` and `truncated`."""
        action = self._actuator.action(control) if self._actuator else control.copy()
        applied: Array = action.astype(np.float64).reshape(-1)
        observation, reward, terminated, truncated, info = unpacked(self._env.step(action), "step")
        if isinstance(info, Mapping) and "applied_control" in info:
            reported = as_vector(info["applied_control"], 'info["applied_control"]', len(applied))
            applied = self._actuator.outside(reported) if self._actuator else reported
        gained = float(reward if isinstance(reward, float) else _numbers(reward, "reward").sum())
        return self._state(observation), applied, gained, bool(terminated), bool(truncated)

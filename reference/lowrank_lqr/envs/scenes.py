"""Scenes to control from their frames."""

from __future__ import annotations

from collections.abc import Mapping
from typing import SupportsFloat, cast

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.adapter import ForeignEnvironment
from lowrank_lqr.envs.cartpole import Frame
from lowrank_lqr.envs.linear import Info
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_seed, as_vector, require_choice

# --------------------------------------------------------------------------------------------------
# Any gymnasium environment that renders, with its frames as the only observation.


class Rendered(gymnasium.Env[Frame, object]):
    """The frames of `env`, whose render mode is "rgb_array". Every reset gets `options`.

    Unlike gymnasium's `AddRenderObservation`, it never resets without them.
    """

    def __init__(
        self, env: ForeignEnvironment, options: Mapping[str, object] | None = None
    ) -> None:
        self._env, self._options = env, dict(options) if options else None
        self.action_space, self.metadata = env.action_space, env.metadata
        self.observation_space = Box(0, 255, self.reset(seed=0)[0].shape, np.uint8)

    def _frame(self) -> Frame:
        frame: object = self._env.render()
        if not isinstance(frame, np.ndarray) or frame.ndim not in (2, 3):
            raise InputError(f"the environment's render must give an image, not {frame!r:.60}")
        return cast("Frame", frame)

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Frame, Info]:
        self._env.reset(seed=seed, options=self._options)
        return self._frame(), {}

    def step(self, action: object) -> tuple[Frame, SupportsFloat, bool, bool, Info]:
        _, reward, terminated, truncated, _ = self._env.step(action)
        return self._frame(), reward, terminated, truncated, {}

    def close(self) -> None:
        self._env.close()


# --------------------------------------------------------------------------------------------------
# A small scene that is quick to draw.


_METADATA = {"render_modes": ["rgb_array"], "render_fps": 20}
_ROWS, _COLUMNS = np.mgrid[:48, :64]
_PERIOD, _SLOPE, _PUSH, _START, _RADIUS = 0.05, 3.0, 4.0, 0.15, 4.0


def _ground(place: Array | float) -> Array:
    """The row of the hill's surface."""
    return np.asarray(22 + 12 * np.square(place))


_HILL = 20 + 60 * np.clip(_ROWS - _ground((_COLUMNS - 31.5) / 26), 0, 1)


def _draw(place: float) -> Frame:
    apart = np.hypot(_ROWS - (_ground(place) - _RADIUS), _COLUMNS - (31.5 + 26 * place))
    cover = np.clip(_RADIUS + 0.5 - apart, 0, 1)
    return np.asarray(np.rint(_HILL + cover * (240 - _HILL)), dtype=np.uint8)


class DiscOnHill(gymnasium.Env[Frame, Array]):
    """A disc that rolls off a hill, seen as a grey uint8 image (48, 64) alone.

    Its place follows x'' = 3x + 4u for u from -1 to 1, in steps of 0.05 s. It starts with x and x'
    within ±0.15, and the episode ends beyond |x| = 1. Each step until then earns 1. `goal` is the
    image of the disc on top.

    Parameters
    ----------
    render_mode : None or "rgb_array"
        With "rgb_array", `render` gives the image as (48, 64, 3).
    """

    metadata = _METADATA

    def __init__(self, render_mode: str | None = None) -> None:
        if render_mode is not None:
            require_choice(render_mode, "render_mode", ["rgb_array"])
        self.render_mode, self.goal = render_mode, _draw(0.0)
        self.observation_space = Box(0, 255, self.goal.shape, np.uint8)
        self.action_space = Box(-1, 1, (1,), np.float32)
        self._place = self._speed = 0.0

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Frame, Info]:
        super().reset(seed=as_seed(seed))
        self._place, self._speed = self.np_random.uniform(-_START, _START, 2).tolist()
        return _draw(self._place), {}

    def step(self, action: Array) -> tuple[Frame, float, bool, bool, Info]:
        push = float(as_vector(action, "action", 1).clip(-1, 1)[0])
        self._speed += _PERIOD * (_SLOPE * self._place + _PUSH * push)
        self._place += _PERIOD * self._speed
        fallen = abs(self._place) > 1
        return _draw(self._place), float(not fallen), fallen, False, {}

    def render(self) -> Frame | None:
        return np.dstack([_draw(self._place)] * 3) if self.render_mode else None

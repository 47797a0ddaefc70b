"""CartPole-v1 as plain frames, and as a flat state of every pixel or of a hand-made sensor."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import cast

import gymnasium
import numpy as np
from gymnasium.envs.classic_control.cartpole import CartPoleEnv
from gymnasium.spaces import Box, Dict, Discrete
from numpy.typing import NDArray
from PIL import Image

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.linear import Environment, Info, box
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_count, as_seed, as_vector, require_choice

Frame = NDArray[np.uint8]
Sight = Frame | dict[str, Frame | Array]

HEIGHT, WIDTH = 400, 600
BLOCKS = (1, 2, 4, 5, 8, 10, 20, 25, 40, 50)
MAX_STEPS = 500  # CartPole-v1's time limit
SOLVED_STEPS = 475  # and gymnasium's threshold for it
_METADATA = {"render_modes": ["rgb_array"], "render_fps": 50}
_TIP_SPEED_LIMIT = 3.0  # the paper clips this velocity; only a falling pole is so fast


def draw_in_memory(physics: object, size: tuple[int, int] = (WIDTH, HEIGHT)) -> Frame:
    """The RGBX canvas on which `physics` now draws. So it never starts SDL's video or sound."""
    before = set(os.environ)
    import pygame

    for name in set(os.environ) - before:  # under X11, the import sets one of SDL's variables
        del os.environ[name]
    canvas = np.zeros((*size[::-1], 4), np.uint8)
    vars(physics)["screen"] = pygame.image.frombuffer(canvas.data, size, "RGBX")
    return canvas


class CartPoleFrames(gymnasium.Env[Sight, int]):
    """CartPole-v1 with its whole frame as the observation, in grey and averaged over blocks.

    Nothing is cropped, blurred or normalised. Actions are CartPole-v1's two. The reward is 1 for
    each state within its limits, and `reset` reports the first as `info["reward"]`. `goal` is the
    observation of the upright, centred pole at rest. Starts are CartPole-v1's default ones, and
    `reset` ignores `options`. It needs no screen.

    Parameters
    ----------
    block : int
        The side of a block: 1, 2, 4, 5, 8, 10, 20, 25, 40 or 50. The image is uint8
        (400 / block, 600 / block).
    velocities : bool
        Whether the observation is a dict of the "image" and the "velocities" of the cart and of
        the pole's tip, which is clipped to ±3 m/s. Otherwise it is the image alone.
    render_mode : None or "rgb_array"
        With "rgb_array", `render` gives the full frame (400, 600, 3).

    Raises
    ------
    InputError
        If an argument is out of range.
    """

    metadata = _METADATA

    def __init__(
        self, block: int = 8, velocities: bool = True, render_mode: str | None = None
    ) -> None:
        if render_mode is not None:
            require_choice(render_mode, "render_mode", ["rgb_array"])
        if (block := as_count(block, "block")) not in BLOCKS:
            raise InputError(f"block must be one of {BLOCKS}, which divide the frame, not {block}")
        self.render_mode, self.block, self._velocities = render_mode, block, bool(velocities)
        image = Box(0, 255, (HEIGHT // block, WIDTH // block), np.uint8)
        space = Dict(image=image, velocities=box(2)) if velocities else image
        self.observation_space = cast("gymnasium.Space[Sight]", space)
        self.action_space = cast("gymnasium.Space[int]", Discrete(2))
        # In a mode of its own gymnasium draws and makes no copy, which takes most of a step's time.
        self._inner, self._steps = CartPoleEnv(render_mode="canvas"), 0
        self._game = cast("gymnasium.Env[Array, int]", self._inner)
        self.canvas = draw_in_memory(self._inner)
        self.goal = self.pose(0.0)

    def pose(self, angle: float) -> Sight:
        """Put the pole at `angle`, centred and at rest, and observe it."""
        self._inner.state = np.array([0.0, 0.0, angle, 0.0])
        return self._observe(self._inner.state)

    def _observe(self, reading: Array) -> Sight:
        self._game.render()
        image = np.array(Image.fromarray(self.canvas).convert("L").reduce(self.block))
        if not self._velocities:
            return image
        _, speed, angle, spin = map(float, reading)
        tip = speed + 2 * self._inner.length * spin * math.cos(angle)
        tip = np.clip(tip, -_TIP_SPEED_LIMIT, _TIP_SPEED_LIMIT)
        return {"image": image, "velocities": np.array([speed, tip])}

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Sight, Info]:
        super().reset(seed=as_seed(seed))
        reading, _ = self._game.reset(seed=int(self.np_random.integers(2**32)))
        self._steps = 0
        return self._observe(reading), {"reward": 1.0}

    def step(self, action: int) -> tuple[Sight, float, bool, bool, Info]:
        push = as_count(action, "action", minimum=0, maximum=1)
        reading, _, fallen, _, _ = self._game.step(push)
        self._steps += 1
        return self._observe(reading), float(not fallen), fallen, self._steps >= MAX_STEPS, {}

    @property
    def physical_state(self) -> Array:
        """Position, velocity, angle and angular velocity: for evaluation, not for learners."""
        return np.array(self._inner.state, dtype=np.float64)

    @property
    def frame(self) -> Frame:
        """The frame (400, 600, 3) behind the latest observation."""
        return np.array(Image.fromarray(self.canvas).convert("RGB"))

    def render(self) -> Frame | None:
        return self.frame if self.render_mode else None


def block_for(dim: int) -> int:
    """The coarsest block that gives at least `dim` numbers, with the two velocities."""
    if not (fine := [block for block in BLOCKS if HEIGHT * WIDTH // block**2 + 2 >= dim]):
        raise InputError(f"whole frames give a --dim of at most {HEIGHT * WIDTH + 2}, not {dim}")
    return max(fine)


# --------------------------------------------------------------------------------------------------
# The frames as a state for Algorithm 1.


_VELOCITY_SCALE = 10.0  # C2 allows each coordinate one error, which a push outweighs in dm/s
_PIXEL_COST = 0.025  # small beside R = 1, for a gentle gain that holds the pole
_VELOCITY_COST = 0.001  # far less, so that the velocities serve the picture and are no aim
_INK_NORM = 10.0  # so that states are of order 1, as the ridge and the radii assume

IMAGE_ROWS = 12
_POLE_ROWS = slice(176, 272)  # those that show the pole alone; its foot moves with the cart
_BLUR_PIXELS = 200.0  # a shifted image is close to linear in the shift only within the blur
_UNIT_TILT = 0.05  # the largest angle at which CartPole-v1 starts


class FlatCartPole(Environment, ABC):
    """The state is an image of `frames`, `columns` wide, and then the two velocities."""

    metadata = _METADATA

    def __init__(self, frames: CartPoleFrames, rows: int, columns: int) -> None:
        self.frames, self.render_mode = frames, frames.render_mode
        self.columns, self.dim = columns, rows * columns + 2
        self.observation_space, self.action_space = box(self.dim), box(1, limit=1.0)

    @abstractmethod
    def _pixels(self, image: Frame | Array) -> Array:
        """The state's image, where `frames` has just observed `image`."""

    def state(self, sight: Sight) -> Array:
        """The state for the latest observation of `frames`."""
        assert isinstance(sight, dict)
        return np.append(self._pixels(sight["image"]), _VELOCITY_SCALE * sight["velocities"])

    def cost(self, horizon: int) -> Cost:
        """The quadratic cost: one weight on every pixel, one on the velocities, and R = 1."""
        Q = np.append(np.full(self.dim - 2, _PIXEL_COST), [_VELOCITY_COST] * 2)
        return Cost(Q, 1.0, horizon)

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Array, Info]:
        super().reset(seed=as_seed(seed))
        self.frames.np_random = self.np_random
        sight, info = self.frames.reset()
        return self.state(sight), info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        right = bool(as_vector(action, "action", 1)[0] > 0)
        sight, reward, fallen, truncated, _ = self.frames.step(int(right))
        info: Info = {"applied_control": np.array([1.0 if right else -1.0])}
        return self.state(sight), reward, fallen, truncated, info

    @property
    def physical_state(self) -> Array:
        """Position, velocity, angle and angular velocity: for evaluation, not for learners."""
        return self.frames.physical_state

    @property
    def frame(self) -> Frame:
        """The frame (400, 600, 3) behind the latest state."""
        return self.frames.frame

    def render(self) -> Frame | None:
        return self.frames.render()


class FlatCartPoleFrames(FlatCartPole):
    """The image is every pixel minus the goal's, whose ink has the norm 10."""

    def __init__(self, block: int = 8) -> None:
        super().__init__(CartPoleFrames(block), HEIGHT // block, WIDTH // block)
        self._goal = cast("dict[str, Array]", self.frames.goal)["image"].astype(np.float64)
        self._scale = _INK_NORM / np.linalg.norm(255 - self._goal)

    def _pixels(self, image: Frame | Array) -> Array:
        return np.asarray(self._scale * (image - self._goal))


class PixelCartPole(FlatCartPole):
    """The state is a hand-made sensor of 12 × `columns` values, and two velocities.

    The sensor is a strip of the frame, normalised and blurred; `CartPoleFrames` has plain frames.
    The image is the difference from the upright, centred pole. The velocities are the cart's and
    the pole tip's, which is clipped. Position and angle are never read, except that the tip's
    velocity depends on cos θ. The action's sign pushes the cart, and `info["applied_control"]` is
    that sign. The reward is 1 for each state within CartPole-v1's limits.

    It needs no screen, and leaves pygame and the process's environment as they were.

    Parameters
    ----------
    columns : int
        The image's width, from 2 to 600. The state has `dim` = 12 · columns + 2 entries.
    render_mode : None or "rgb_array"
        With "rgb_array", `render` gives the full frame (400, 600, 3).

    Raises
    ------
    InputError
        If an argument is out of range.
    """

    def __init__(self, columns: int = 75, render_mode: str | None = None) -> None:
        columns = as_count(columns, "columns", minimum=2, maximum=WIDTH)
        super().__init__(CartPoleFrames(max(BLOCKS), render_mode=render_mode), IMAGE_ROWS, columns)
        centres = (np.arange(columns) + 0.5) * WIDTH / columns
        distances = np.arange(WIDTH)[:, None] + 0.5 - centres
        self._blur: Array = np.exp(-0.5 * (distances / _BLUR_PIXELS) ** 2)
        self._upright = self._look()
        self.frames.pose(_UNIT_TILT)
        self._scale = 1 / np.linalg.norm(self._look() - self._upright)

    def _look(self) -> Array:
        ink = 255.0 - self.frames.canvas[_POLE_ROWS, :, 2]
        bands = ink.reshape(IMAGE_ROWS, -1, WIDTH).sum(axis=1)
        # Rasterising changes a band's ink by a tenth, which would drown a shift of one pixel.
        return np.asarray(bands / np.maximum(bands.sum(axis=1, keepdims=True), 1.0) @ self._blur)

    def _pixels(self, image: Frame | Array) -> Array:
        return np.asarray(self._scale * (self._look() - self._upright))

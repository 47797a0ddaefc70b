"""Play episodes in a user's environment, through `reset` and `step` alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from numbers import Real
from os import PathLike
from typing import Self, cast

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, sparse

from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.adapter import ForeignEnvironment
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_array

# --------------------------------------------------------------------------------------------------
# An environment's observation, as one image and one vector.


Observation = ArrayLike | Mapping[str, ArrayLike]
Picture = NDArray[np.uint8] | Array

_MOST_CHANNELS, _FEWEST_PIXELS, _MOST_ENTRIES = 4, 16, 32


def _channels_first(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[0] <= _MOST_CHANNELS < shape[2]


def _numbers(given: object, name: str) -> Array:
    if given is None:
        raise InputError(f"{name} is None, where an observation of the environment is needed")
    if isinstance(given, str | bytes | PathLike):
        raise InputError(
            f"{name} must be an array, not the text or path {given!r:.60}; "
            "numpy.asarray(PIL.Image.open(path)) reads an image file"
        )
    return as_array(cast("ArrayLike", given), name)


def _is_image(array: Array) -> bool:
    channels = 1 if array.ndim < 3 else array.shape[0 if _channels_first(array.shape) else 2]
    pixels = array.size // max(channels, 1)
    return array.ndim in (2, 3) and channels <= _MOST_CHANNELS and pixels >= _FEWEST_PIXELS


@dataclass(frozen=True)
class Layout:
    """Where an observation keeps what. `image_key` is None if it is the image itself."""

    image_key: str | None
    shape: tuple[int, ...]
    vectors: Mapping[str, int]

    @classmethod
    def of(cls, goal: Observation) -> Self:
        """The layout of `goal`, which every observation must share."""
        if not isinstance(goal, Mapping):
            if not _is_image(image := _numbers(goal, "goal")):
                raise InputError(
                    "goal must be an image (height, width) or (height, width, channels), or a dict "
                    f"of one image and vectors, not shape {image.shape}; "
                    "gymnasium.wrappers.AddRenderObservation makes frames the observation"
                )
            return cls(None, image.shape, {})
        if not all(isinstance(key, str) for key in goal):
            raise InputError(f"the keys of goal must be text, not {list(goal)}")
        parts = {key: _numbers(goal[key], f"goal[{key!r}]") for key in sorted(goal)}
        if len(images := [key for key, part in parts.items() if _is_image(part)]) != 1:
            raise InputError(
                f"goal must hold exactly one image, but has {len(images)} among {list(parts)}; "
                "put several views side by side in one"
            )
        vectors = {key: part.size for key, part in parts.items() if key not in images}
        if sum(vectors.values()) > _MOST_ENTRIES:
            raise InputError(
                f"the vectors of goal hold {sum(vectors.values())} numbers, above "
                f"{_MOST_ENTRIES}; leave out those that the controller does not need"
            )
        return cls(images[0], parts[images[0]].shape, vectors)

    def split(self, observation: object) -> tuple[Picture, Array]:
        """The image (height, width, channels), which may share memory, and the vectors joined."""
        vectors: list[Array] = [np.zeros(0)]
        if self.image_key is not None:
            keys = {self.image_key, *self.vectors}
            if not isinstance(observation, Mapping) or set(observation) != keys:
                found = list(observation) if isinstance(observation, Mapping) else "no dict"
                raise InputError(
                    f"an observation must have the goal's keys {sorted(keys)}, but has {found}"
                )
            for key, size in self.vectors.items():
                vectors.append(_numbers(observation[key], f"the observation's {key}").ravel())
                if len(vectors[-1]) != size:
                    raise InputError(
                        f"the observation's {key} has {len(vectors[-1])} entries, but the goal's "
                        f"has {size}"
                    )
            observation = observation[self.image_key]
        elif isinstance(observation, Mapping):
            raise InputError(
                f"an observation is a dict of {list(observation)}, but the goal is an image alone; "
                "give the goal the same keys"
            )
        return self._image(observation), np.concatenate(vectors)

    def _image(self, given: object) -> Picture:
        whole = isinstance(given, np.ndarray) and given.dtype == np.uint8
        image = np.asarray(given if whole else _numbers(given, "a frame"))
        if image.shape != self.shape:
            raise InputError(
                f"a frame has shape {image.shape}, but the goal's image has {self.shape}; "
                "the goal must be an observation of the same environment"
            )
        return np.moveaxis(image, 0, 2) if _channels_first(self.shape) else np.atleast_3d(image)


# --------------------------------------------------------------------------------------------------
# From a frame to its change: a small image of how it differs from the goal's.


_MOST_CELLS, _LONGEST_SIDE = 6400, 160
# Four fifths of a Gaussian lie within 1.28 deviations.
_NOISE_QUANTILE, _NOISE_DEVIATIONS = 0.8, 1.28
_QUIETEST_FRAMES, _GATE, _OFTEN = 0.05, 4.0, 0.2
_ACTION_BINS, _DISPLAY_SHARE = 8, 0.15
_SCALE_MISMATCH = 30.0


@lru_cache(maxsize=16)
def _tents(size: int, factor: int) -> "sparse.csr_array[np.float32, tuple[int, int]]":
    """Overlapping triangles. Unlike blocks, they keep the centroid of a small object exactly."""
    cells = -(-size // factor)
    centres = (np.arange(cells) + 0.5) * factor - 0.5 - (cells * factor - size) // 2
    weights = np.maximum(factor - np.abs(np.arange(size) - centres[:, None]), 0)
    return sparse.csr_array((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))


def shrink_factor(height: int, width: int) -> int:
    """The side of a cell in pixels: the least that leaves at most about 80 × 80 cells."""
    by_area = math.sqrt(height * width / _MOST_CELLS)
    return math.ceil(max(by_area, max(height, width) / _LONGEST_SIDE))


def shrink(image: Picture) -> Array:
    """A new float64 image (rows, columns, channels) of the cells."""
    height, width, channels = image.shape
    if (factor := shrink_factor(height, width)) == 1:
        return image.astype(np.float64)
    flat = cast("Array", image).reshape(height, -1)
    rows = (_tents(height, factor) @ flat).reshape(-1, width, channels)
    cells = _tents(width, factor) @ rows.swapaxes(0, 1).reshape(width, -1)
    return np.array(cells.reshape(-1, len(rows), channels).swapaxes(0, 1), np.float64, order="C")


def _displays(changes: Array, controls: Array) -> Array:
    """1 for each cell that mostly shows the random control just played, as an arrow would."""
    flat = (changes - changes.mean(axis=0)).reshape(len(changes), -1)
    total = (flat**2).sum(axis=0).reshape(changes.shape[1:]).sum(axis=2)
    explained = np.zeros_like(total)
    for column in controls.T:
        edges = np.quantile(column, np.arange(1, _ACTION_BINS) / _ACTION_BINS)
        bins = np.searchsorted(edges, column)
        members = np.array([bins == each for each in np.unique(bins)], dtype=np.float64)
        between = (members @ flat) ** 2 / members.sum(axis=1, keepdims=True)
        explained = np.maximum(explained, between.sum(axis=0).reshape(*total.shape, -1).sum(axis=2))
    share = explained / (total + 1e-3 * total.max() + 1e-300) - 3 * _ACTION_BINS / len(changes)
    # A display's rim shows only the largest controls, so there a weaker sign is enough.
    shown = ndimage.binary_propagation(share > _DISPLAY_SHARE, mask=share > 0)
    shown = ndimage.binary_dilation(shown, np.ones((3, 3), dtype=bool))
    # A plant that follows its control at once is no display: there would be nothing else to see.
    return np.asarray(shown * (total[shown].sum() < 0.9 * total.sum()), dtype=np.float64)


def _above_noise(change: Array, noise: float) -> Array:
    """From 0 for a cell whose neighbourhood holds noise alone, to 1 where it clearly holds more."""
    energy = ndimage.uniform_filter((change**2).mean(axis=2), 3) / noise**2
    return np.asarray(np.clip(energy / _GATE - 1, 0, 1))


@dataclass(frozen=True, eq=False)
class Camera:
    """`goal` is the shrunk goal, and `unit` the size of its entries.

    `noise` is a still cell's deviation in that unit. `ignored` and `watched` (rows, columns) mark
    the cells that never count, and that always do. The others count when above the noise.
    """

    goal: Array
    unit: float
    noise: float
    ignored: Array
    watched: Array

    @classmethod
    def of(cls, goal: Picture) -> Self:
        """A camera that has yet to be `calibrated`."""
        cells = shrink(goal)
        none = np.zeros(cells.shape[:2])
        return cls(cells, float(np.abs(cells).max()) or 1.0, 0.0, none, none)

    def require_same_scale(self, cells: Array) -> None:
        """Refuse a first frame that runs to 1 where the goal runs to 255, or the like."""
        frame, goal = (float(np.abs(each).max()) for each in (cells, self.goal))
        if max(frame, goal) > _SCALE_MISMATCH * min(frame, goal) > 0:
            raise InputError(
                f"the goal's pixels reach {goal:.3g} and the first frame's {frame:.3g}; the goal "
                "must be on the scale of the observations, in learning and ever after"
            )

    def change(self, cells: Array) -> Array:
        """The shrunk frame minus the goal, without a shift in brightness, noise or displays."""
        change = (cells - self.goal) / self.unit
        change -= np.median(change[::2, ::2], axis=(0, 1))
        kept = 1 - self.ignored
        if self.noise:
            # Wide patterns sum the noise of every cell, which would drown a small object.
            kept = kept * np.maximum(_above_noise(change, self.noise), self.watched)
        return np.asarray(change * kept[..., None])

    def calibrated(self, frames: Sequence[Array], controls: Array) -> Self:
        """With the noise and the displays of shrunk `frames`, each after its random control."""
        changes = np.array([self.change(frame) for frame in frames])
        spreads = np.quantile(np.abs(changes).reshape(len(frames), -1), _NOISE_QUANTILE, axis=1)
        noise = float(np.quantile(spreads, _QUIETEST_FRAMES)) / _NOISE_DEVIATIONS
        # Below this it is the round-off of shrinking.
        noise *= noise > 1e-6
        ignored, watched = _displays(changes, controls), self.watched
        if noise:
            # Around the goal's objects, the small changes that matter most are within the noise.
            often = np.mean([_above_noise(change, noise) for change in changes], axis=0) > _OFTEN
            watched = often.astype(np.float64)
        return replace(self, noise=noise, ignored=ignored, watched=watched)


# --------------------------------------------------------------------------------------------------
# From controls, which run from -1 to 1 over an action's range, to an environment's actions.


Action = int | Array

_MOST_INPUTS = 8
# Spaces write "no bound" as the largest float32, too.
_UNBOUNDED = 1e30


@dataclass(frozen=True, eq=False)
class Actions:
    """An action space, by its bounds. With `binary` they are the only two actions.

    The bounds have the space's shape and dtype. Where one is missing, the unit is 1.
    """

    low: Array
    high: Array
    binary: bool

    @classmethod
    def of(cls, space: object) -> Self:
        """Raises `InputError` unless `space` is a Box of floats or Discrete(2)."""
        if isinstance(space, Discrete) and space.n == 2:
            return cls(np.array(float(space.start)), np.array(space.start + 1.0), binary=True)
        if not isinstance(space, Box) or space.low.dtype.kind != "f":
            raise InputError(
                f"the action_space must be a Box of floats or Discrete(2), not {space}; "
                "gymnasium.wrappers.TransformAction can map real controls to its actions"
            )
        if not 1 <= space.low.size <= _MOST_INPUTS:
            raise InputError(f"an action must have 1 to {_MOST_INPUTS} entries, not {space.shape}")
        return cls(space.low.copy(), space.high.copy(), binary=False)

    @property
    def inputs(self) -> int:
        return self.low.size

    def _ranges(self) -> tuple[Array, Array, Array, Array]:
        """The bounds, the action for the control 0, and the unit."""
        low, high = (
            np.clip(bound.ravel().astype(np.float64), -_UNBOUNDED, _UNBOUNDED)
            for bound in (self.low, self.high)
        )
        bounded = (low > -_UNBOUNDED) & (high < _UNBOUNDED)
        centre = np.where(bounded, (low + high) / 2, np.clip(0, low + 1, high - 1))
        return low, high, centre, np.where(bounded & (low < high), (high - low) / 2, 1.0)

    def limits(self) -> tuple[Array, Array]:
        """The least and the greatest control, each (inputs,)."""
        low, high, centre, unit = self._ranges()
        return (low - centre) / unit, (high - centre) / unit

    def feasible(self, controls: Array) -> Array:
        """The nearest controls (..., inputs) that can be played."""
        return np.where(controls > 0, 1.0, -1.0) if self.binary else controls.clip(*self.limits())

    def action(self, control: Array) -> Action:
        """The member of the space for a feasible `control`."""
        if self.binary:
            return int(self.high if control[0] > 0 else self.low)
        _, _, centre, unit = self._ranges()
        action = (centre + unit * control).reshape(self.low.shape).astype(self.low.dtype)
        return np.asarray(action.clip(self.low, self.high))


# --------------------------------------------------------------------------------------------------
# Blurred images, in the few coordinates that a blur leaves.
#
# An image is linear in an object's position only within the width of its features. A wide blur
# therefore extends the range of a linear model, and a narrow one tells nearby objects apart.


WIDTHS = (0.4, 0.2, 0.1)
"""The blurs on offer: a Gaussian's deviation, as a share of the frame's longer side."""

YARDSTICK = 0.2
"""The blur in which every distance from the goal is measured."""

_FAINTEST = 3e-3


@lru_cache(maxsize=64)
def _modes(size: int, deviation: float) -> Array:
    """The eigenvectors (size, few) of a blur along one axis, each times its eigenvalue."""
    places = np.arange(size)
    values, vectors = np.linalg.eigh(np.exp(-0.5 * ((places[:, None] - places) / deviation) ** 2))
    kept = values > _FAINTEST * values[-1]
    return np.asarray(vectors[:, kept] * values[kept] / values[-1])


def modes(shape: tuple[int, ...], width: float) -> tuple[Array, Array]:
    """The modes down and across an image of `shape`."""
    deviation = width * max(shape[:2])
    return _modes(shape[0], deviation), _modes(shape[1], deviation)


def smooth(image: Array, width: float) -> Array:
    """A vector with the inner products of the blurred `image` (rows, columns, channels)."""
    down, across = modes(image.shape, width)
    return np.ravel(across.T @ np.tensordot(down, image, (0, 0)))


def under_every_blur(images: Sequence[Array]) -> dict[float, Array]:
    """For each of `WIDTHS`, a row of `smooth` for each image."""
    return {width: np.array([smooth(image, width) for image in images]) for width in WIDTHS}


def patterns(weights: Array, shape: tuple[int, ...], width: float) -> Array:
    """Images (k, *shape) whose inner products with any image are `smooth(image) @ weights`."""
    down, across = modes(shape, width)
    blocks = weights.T.reshape(weights.shape[1], down.shape[1], across.shape[1], shape[2])
    return np.asarray(np.einsum("ra,kabc,sb->krsc", down, blocks, across, optimize=True))


# --------------------------------------------------------------------------------------------------
# Play episodes in a user's environment, through `reset` and `step` alone.


Policy = Callable[[int, Array, Array], Array]
"""From the step, the frame's change and the vector to a feasible control."""

Watcher = Callable[[Picture, Array, Array], None]
"""Is shown each frame, its cells and its change."""


@dataclass(eq=False)
class Played:
    """T `controls`, and T+1 `vectors` and `distances` from the goal's image."""

    controls: list[Array] = field(default_factory=list)
    vectors: list[Array] = field(default_factory=list)
    distances: list[float] = field(default_factory=list)
    reward: float = 0.0
    terminated: bool = False


def distance(change: Array) -> float:
    """How far a frame is from the goal's."""
    return float(np.linalg.norm(smooth(change, YARDSTICK)))


def _parts(result: object, method: str, count: int) -> tuple[object, ...]:
    if not isinstance(result, tuple | list) or len(result) != count:
        raise InputError(
            f"the environment's {method} must return {count} values, as in gymnasium; "
            "shimmy converts an environment of the older gym"
        )
    return tuple(result)


def _reward(value: object) -> float:
    """Rewards are only reported, so one that is missing is no error."""
    number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return float(number) if isinstance(number, Real) else 0.0


class Scene:
    """An environment and its goal. Raises `InputError` if either cannot be used."""

    def __init__(self, env: ForeignEnvironment, goal: Observation) -> None:
        methods = (getattr(env, name, None) for name in ("reset", "step"))
        if isinstance(env, type | gymnasium.vector.VectorEnv) or not all(map(callable, methods)):
            raise InputError(
                f"env must be a single gymnasium environment, not {env!r:.60}; "
                "gymnasium.make builds one"
            )
        self._env, self.actions = env, Actions.of(getattr(env, "action_space", None))
        self.layout = Layout.of(goal)
        image, self.goal_vector = self.layout.split(goal)
        self.goal_image, self.camera = image.copy(), Camera.of(image)
        self._checked = False

    def play(self, policy: Policy, seed: int, steps: int, watch: Watcher | None = None) -> Played:
        """One episode of at most `steps` controls."""
        observation, info = _parts(self._env.reset(seed=seed), "reset", 2)
        played = Played(reward=_reward(info.get("reward") if isinstance(info, Mapping) else None))
        over = False
        for step in range(steps + 1):
            image, vector = self.layout.split(observation)
            cells = shrink(image)
            if not self._checked:
                self.camera.require_same_scale(cells)
                self._checked = True
            change = self.camera.change(cells)
            played.vectors.append(vector)
            played.distances.append(distance(change))
            if watch:
                watch(image, cells, change)
            if over or step == steps:
                break
            played.controls.append(policy(step, change, vector))
            result = self._env.step(self.actions.action(played.controls[-1]))
            observation, reward, terminated, truncated, _ = _parts(result, "step", 5)
            played.reward += _reward(reward)
            played.terminated, over = bool(terminated), bool(terminated or truncated)
        return played

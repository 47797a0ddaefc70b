"""A user's environment behind the front end: frames become a state, and controls become actions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Self

import numpy as np
from gymnasium.spaces import Box, Discrete

from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.adapter import ForeignEnvironment, require_environment, unpacked
from lowrank_lqr.envs.linear import Environment, Info, box
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.pixels.camera import (
    Camera,
    Layout,
    Observation,
    Picture,
    shrink,
    smooth,
)
from lowrank_lqr.extensions.pixels.hyperparameters import YARDSTICK

Action = int | Array
Watcher = Callable[[Picture, Array], object]
"""Is shown each frame, and its change from the goal."""

_MOST_INPUTS = 8  # a few random episodes cannot tell more of them apart
_UNBOUNDED = 1e30  # spaces write "no bound" as the largest float32, too


@dataclass(frozen=True, eq=False)
class Actions:
    """An action space, over whose range a control runs from -1 to 1.

    The bounds have the space's shape and dtype. Where one is missing, the unit is 1. If `discrete`,
    the whole numbers between them are evenly spaced levels of one input.
    """

    low: Array
    high: Array
    discrete: bool

    @classmethod
    def of(cls, space: object) -> Self:
        """Raises `InputError` unless `space` is a Box of floats, or Discrete with a choice."""
        if isinstance(space, Discrete) and space.n > 1:
            return cls(np.array(float(space.start)), np.array(space.start + space.n - 1.0), True)
        if not isinstance(space, Box) or space.low.dtype.kind != "f":
            raise InputError(
                f"the action_space must be a Box of floats or Discrete(n) with n > 1, not {space}; "
                "gymnasium.wrappers.TransformAction can map real controls to its actions"
            )
        if not 1 <= space.low.size <= _MOST_INPUTS:
            raise InputError(f"an action must have 1 to {_MOST_INPUTS} entries, not {space.shape}")
        return cls(space.low.copy(), space.high.copy(), False)

    @property
    def inputs(self) -> int:
        return self.low.size

    @cached_property
    def _ranges(self) -> tuple[Array, Array, Array]:
        """The action for the control 0, the unit, and the least and the greatest control."""
        bounds = np.array([self.low.ravel(), self.high.ravel()], np.float64)
        low, high = bounds = bounds.clip(-_UNBOUNDED, _UNBOUNDED)
        bounded = (low > -_UNBOUNDED) & (high < _UNBOUNDED)
        centre = np.where(bounded, (low + high) / 2, np.clip(0, low + 1, high - 1))
        unit = np.where(bounded & (low < high), (high - low) / 2, 1.0)
        return centre, unit, (bounds - centre) / unit

    def feasible(self, controls: Array) -> Array:
        """The nearest controls (..., inputs) that can be played. A tie goes to the lower level."""
        _, unit, (least, greatest) = self._ranges
        if self.discrete:
            half = unit % 1  # 0.5 where 0 lies between two levels
            controls = (np.ceil(controls * unit + (half - 0.5)) - half) / unit
        return np.asarray(np.minimum(np.maximum(controls, least), greatest))

    def action(self, control: Array) -> Action:
        """The member of the space for a feasible `control`."""
        centre, unit, _ = self._ranges
        action = (centre + unit * control).reshape(self.low.shape).astype(self.low.dtype)
        return (
            round(float(action)) if self.discrete else np.asarray(action.clip(self.low, self.high))
        )


@dataclass(frozen=True, eq=False)
class Feedback:
    """The front end, and the control law u = `gain` · stack + `bias`.

    A measurement is the inner product of the frame's change with each of `patterns`
    (directions, rows, columns, channels), and then the vectors. `front` scales and stacks them.
    """

    layout: Layout
    camera: Camera
    actions: Actions
    patterns: Array
    front: FrontEnd
    gain: Array
    bias: Array

    @classmethod
    def idle(cls, layout: Layout, camera: Camera, actions: Actions) -> Self:
        """No control, from one blank pattern."""
        outputs, inputs = 1 + sum(layout.vectors.values()), actions.inputs
        blank, front = np.zeros((1, *camera.goal.shape)), FrontEnd.identity(outputs, inputs)
        gain = np.zeros((inputs, outputs))
        return cls(layout, camera, actions, blank, front, gain, np.zeros(inputs))


class _Observer:
    """The front end during one episode, before which the scene has rested under the control 0."""

    def __init__(self, feedback: Feedback) -> None:
        self._feedback, self._measurements = feedback, list[Array]()
        self.controls: list[Array] = [np.zeros(feedback.actions.inputs)]

    def see(self, observation: object) -> tuple[Array, Picture, Array, Array]:
        """The stack, the image, its change and the measurement, after the last of `controls`."""
        feedback, (image, vector) = self._feedback, self._feedback.layout.split(observation)
        camera, patterns, cells = feedback.camera, feedback.patterns, shrink(image)
        if not self._measurements:
            camera.require_same_scale(cells)
        change, delays = camera.change(camera.difference(cells)), feedback.front.delays
        measurement = np.append(patterns.reshape(len(patterns), -1) @ change.ravel(), vector)
        self._measurements = [*(self._measurements or [measurement])[-delays:], measurement]
        self.controls = self.controls[-delays:]
        stack = feedback.front.state(np.array(self._measurements), np.array(self.controls))
        return stack, image, change, measurement


class PixelController:
    """Call it once a step, from the start of an episode. It keeps the recent frames itself."""

    def __init__(self, feedback: Feedback) -> None:
        self._feedback, self._observer = feedback, _Observer(feedback)

    def __call__(self, observation: Observation) -> Action:
        """The action for `observation`, which is laid out as the goal was.

        Raises `InputError` if it is not, or is not finite, or if the first is on another scale.
        """
        feedback, (stack, *_) = self._feedback, self._observer.see(observation)
        control = feedback.actions.feasible(feedback.gain @ stack + feedback.bias)
        self._observer.controls.append(control)
        return feedback.actions.action(control)


@dataclass(eq=False)
class Rollout:
    """An episode: T `controls`, and T+1 `measurements` and changes under the blur `YARDSTICK`."""

    controls: list[Array] = field(default_factory=list)
    measurements: list[Array] = field(default_factory=list)
    pictures: list[Array] = field(default_factory=list)
    reward: float = 0.0
    terminated: bool = False

    @property
    def steps(self) -> int:
        return len(self.controls)

    @property
    def distances(self) -> Array:
        """How far each frame is from the goal's."""
        return np.asarray(np.linalg.norm(self.pictures, axis=1))


def _reward(value: object) -> float:
    """Rewards are only reported, so one that is missing is no error."""
    number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return float(number) if isinstance(number, Real) else 0.0


class Scene(Environment):
    """`env`, with the stack of `feedback`'s front end as its observation and controls as actions.

    It uses `reset`, `step` and `action_space` alone. `rollout` is the latest episode, whose frames
    `watch` is shown. Raises `InputError` if `env` or `goal` cannot be used.
    """

    def __init__(self, env: ForeignEnvironment, goal: Observation) -> None:
        require_environment(env)
        self._env, self.actions = env, Actions.of(getattr(env, "action_space", None))
        self.layout, self.action_space = Layout.of(goal), box(self.actions.inputs)
        image, self.goal_vector = self.layout.split(goal)
        self.goal_image = image.copy()
        self.feedback = Feedback.idle(self.layout, Camera.of(image), self.actions)
        self.watch: Watcher | None = None

    def _see(self, observation: object) -> Array:
        stack, image, change, measurement = self._observer.see(observation)
        self.rollout.measurements.append(measurement)
        self.rollout.pictures.append(smooth(change, YARDSTICK))
        if self.watch:
            self.watch(image, change)
        return stack

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Array, Info]:
        observation, info = unpacked(self._env.reset(seed=seed), "reset")
        reward = _reward(info.get("reward") if isinstance(info, Mapping) else None)
        self._observer, self.rollout = _Observer(self.feedback), Rollout(reward=reward)
        return self._see(observation), {"reward": reward}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        control, rollout = self.actions.feasible(action), self.rollout
        result = self._env.step(self.actions.action(control))
        observation, reward, terminated, truncated, _ = unpacked(result, "step")
        self._observer.controls.append(control)
        rollout.controls.append(control)
        rollout.reward, rollout.terminated = rollout.reward + _reward(reward), bool(terminated)
        info: Info = {"applied_control": control}
        return self._see(observation), _reward(reward), rollout.terminated, bool(truncated), info

    def play(
        self, feedback: Feedback, seed: int, offsets: Array, watch: Watcher | None = None
    ) -> Rollout:
        """One episode under `feedback`, with a row of `offsets` added to each control."""
        self.feedback, self.watch = feedback, watch
        stack, _ = self.reset(seed=seed)
        for offset in offsets:
            stack, _, *ended, _ = self.step(feedback.gain @ stack + feedback.bias + offset)
            if any(ended):
                break
        self.watch = None
        return self.rollout

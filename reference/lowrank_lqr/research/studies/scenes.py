"""`learn_from_pixels` at its defaults, on scenes that have nothing in common but a goal."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import cast

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from PIL import Image, ImageDraw

from lowrank_lqr.app.runs.pixels import learn_from_pixels
from lowrank_lqr.app.sweep.cell import Cell
from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Severity
from lowrank_lqr.envs.adapter import ForeignEnvironment
from lowrank_lqr.envs.cartpole import (
    MAX_STEPS,
    SOLVED_STEPS,
    CartPoleFrames,
    Frame,
    Sight,
    draw_in_memory,
)
from lowrank_lqr.envs.linear import Info
from lowrank_lqr.envs.scenes import DiscOnHill, Rendered
from lowrank_lqr.extensions.pixels.camera import Observation
from lowrank_lqr.research.studies.lab import Conclusion, Lab

# --------------------------------------------------------------------------------------------------
# Two scenes that played no part in the pixel learner's design, as a test of it.


_FINE = 3


class Drawn(gymnasium.Env[Frame, Array]):
    """A mechanism before a mottled wall, in colour with noise. It ends beyond its `limits`."""

    size: tuple[int, int]
    period: float
    limits: tuple[float, ...]

    def __init__(self, actions: Box) -> None:
        self.action_space = cast("gymnasium.Space[Array]", actions)
        self.observation_space = Box(0, 255, (*self.size[::-1], 3), np.uint8)
        self.np_random = np.random.default_rng(0)
        blots = Image.fromarray(self.np_random.integers(130, 200, (7, 9, 3), dtype=np.uint8))
        self._wall = blots.resize((_FINE * self.size[0], _FINE * self.size[1]))
        self.place = self.speed = np.zeros(len(self.limits))
        self.goal = self._observe()

    @abstractmethod
    def acceleration(self, action: Array) -> Array: ...

    @abstractmethod
    def draw(self, pen: ImageDraw.ImageDraw) -> None: ...

    def _observe(self) -> Frame:
        canvas = self._wall.copy()
        self.draw(ImageDraw.Draw(canvas))
        frame = np.asarray(canvas.reduce(_FINE))
        noisy = frame + 3 * self.np_random.standard_normal(frame.shape, dtype=np.float32)
        return np.asarray(noisy.clip(0, 255), dtype=np.uint8)

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Frame, Info]:
        super().reset(seed=seed)
        self.place, self.speed = (
            self.np_random.uniform(-0.1, 0.1, (2, len(self.limits))) * self.limits
        )
        return self._observe(), {}

    def step(self, action: Array) -> tuple[Frame, float, bool, bool, Info]:
        self.speed = self.speed + self.period * self.acceleration(action)
        self.place = self.place + self.period * self.speed
        lost = bool((np.abs(self.place) > self.limits).any())
        return self._observe(), float(not lost), lost, False, {}


class Levitator(Drawn):
    """A ball 5 cm below a magnet, whose pull is the current squared over the gap squared."""

    size, period, limits = (60, 90), 0.01, (0.025,)

    def __init__(self) -> None:
        super().__init__(Box(0, 2.2, (1,), np.float32))

    def acceleration(self, action: Array) -> Array:
        return np.asarray(9.8 * (1 - (action * 0.05 / (0.05 + self.place)) ** 2))

    def draw(self, pen: ImageDraw.ImageDraw) -> None:
        pen.rectangle((50, 0, 130, 40), fill=(150, 70, 20))
        row = 160 + 3000 * self.place[0]
        pen.ellipse((70, row - 20, 110, row + 20), fill=(30, 40, 70))


class Drone(Drawn):
    """Two rotors in a plane: it moves sideways only by tilting, and sinks without thrust."""

    size, period, limits = (96, 72), 0.04, (1.5, 1.0, 0.7)

    def __init__(self) -> None:
        super().__init__(Box(3, 7, (2,), np.float32))

    def acceleration(self, action: Array) -> Array:
        thrust, tilt = action.sum(), self.place[2]
        turn = 3 * (action[1] - action[0])
        return np.array([-thrust * math.sin(tilt), thrust * math.cos(tilt) - 9.8, turn])

    def draw(self, pen: ImageDraw.ImageDraw) -> None:
        across, up, tilt = self.place
        x, y = 144 + 65 * across, 108 - 65 * up
        dx, dy = 36 * math.cos(tilt), -36 * math.sin(tilt)
        pen.line((x - dx, y - dy, x + dx, y + dy), fill=(20, 20, 30), width=8)
        pen.ellipse((x - 11, y - 11, x + 11, y + 11), fill=(200, 30, 30))


# --------------------------------------------------------------------------------------------------
# `learn_from_pixels` at its defaults, on scenes that have nothing in common but a goal.


_PALETTE = np.array([[-0.2, -0.5, 0.0], [0.3, -0.2, -0.6], [-0.5, 0.1, 0.2]])
_NOISE = 0.03

Staged = tuple[object, Observation]
Options = Mapping[str, float]


class _Disguised(gymnasium.ObservationWrapper[Array, int, Sight]):
    """Mirrored, light on a dark colour, and noisy, as floats (100, 150, 3). So is its goal."""

    def __init__(self) -> None:
        self._scene = CartPoleFrames(velocities=False)
        super().__init__(self._scene)
        self.observation_space = Box(-np.inf, np.inf, (100, 150, 3), np.float32)
        self.np_random = np.random.default_rng(0)
        self.goal = self.observation(self._scene.goal)

    def observation(self, observation: Sight) -> Array:
        small = np.asarray(Image.fromarray(self._scene.frame).reduce(4))[:, ::-1] / 255
        noise = self.np_random.standard_normal(small.shape, dtype=np.float32)
        return np.asarray(small @ _PALETTE + 0.7 + _NOISE * noise, dtype=np.float32)


def _with_goal(env: CartPoleFrames | DiscOnHill | _Disguised | Drawn) -> Staged:
    return env, env.goal


def _classic(name: str, size: tuple[int, int], rest: Options, starts: Options) -> Staged:
    """One of gymnasium's scenes in its whole frames. A reset with `rest` gives the goal."""
    env = gymnasium.make(name, render_mode="rgb_array").unwrapped
    draw_in_memory(env, size)
    goal, _ = Rendered(env, rest).reset()
    return Rendered(env, starts), goal


SCENES: dict[str, Callable[[], Staged]] = {
    "disc on a hill": lambda: _with_goal(DiscOnHill()),
    "Cart-Pole": lambda: _with_goal(CartPoleFrames()),
    "Cart-Pole without velocities": lambda: _with_goal(CartPoleFrames(velocities=False)),
    "disguised Cart-Pole": lambda: _with_goal(_Disguised()),
    "Pendulum": lambda: _classic(
        "Pendulum-v1", (500, 500), {"x_init": 0, "y_init": 0}, {"x_init": 0.2, "y_init": 0.2}
    ),
    "levitated ball": lambda: _with_goal(Levitator()),
    "drone": lambda: _with_goal(Drone()),
    # Nothing damps these two: the car rolls about the valley's floor, and the links swing.
    "mountain car": lambda: _classic(
        "MountainCarContinuous-v0", (600, 400), dict.fromkeys(("low", "high"), -math.pi / 6), {}
    ),
    "Acrobot": lambda: _classic(
        "Acrobot-v1", (500, 500), {"low": 0, "high": 0}, {"low": -0.4, "high": 0.4}
    ),
}
_SEEDS = (10, 10, 10, 5, 5, 5, 5, 2, 2)


def hold_scene(*, scene: str, episodes: int, seed: int) -> dict[str, object]:
    """One run, of which nothing is set but its length and its seed."""
    env, goal = SCENES[scene]()
    result = learn_from_pixels(cast("ForeignEnvironment", env), goal, episodes=episodes, seed=seed)
    names = ("success", "rewards", "evaluation_steps", "rank", "delays", "blur")
    warnings = [str(each) for each in result.diagnostics if each.severity > Severity.NOTE]
    return {name: getattr(result, name) for name in names} | {"warnings": warnings}


def conduct(lab: Lab) -> Conclusion:
    counts, episodes = lab.choose(quick=((1,), 12), full=(_SEEDS, 40))
    runs = lab.compute_groups(
        {
            scene: [
                Cell(hold_scene, {"scene": scene, "episodes": episodes, "seed": seed})
                for seed in range(seeds)
            ]
            for scene, seeds in zip(SCENES, counts, strict=False)
        }
    )
    lines, last = [], min(episodes, 20)
    for scene, results in runs.items():
        rewards = np.array([run.array("rewards")[10:last].mean() for run in results])
        steps = np.array([run.array("evaluation_steps").mean() for run in results])
        successes = sum(run.number("success") for run in results)
        lines.append(
            f"{scene}: at least {SOLVED_STEPS / MAX_STEPS:.0%} of {MAX_STEPS} steps on "
            f"{np.sum(steps >= SOLVED_STEPS)} of {len(steps)} seeds, "
            f"the worst {steps.min():.0f}; "
            f"{successes:.0f} successes; reward {rewards.mean():.3g} over episodes 11-{last}, "
            f"the worst {rewards.min():.3g}"
        )
    data = {scene: [run.raw for run in results] for scene, results in runs.items()}
    return Conclusion({"episodes": episodes, "scenes": data}, lines)

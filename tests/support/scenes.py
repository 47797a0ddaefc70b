"""Small scenes for the pixel learner, with the state that it must never read kept private."""

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete

import lowrank_lqr as lq
from lowrank_lqr.diagnostics import Severity
from support.seeds import seed

ROWS, COLUMNS = np.mgrid[:24, :32]


class Puck(gymnasium.Env):
    """x'' = A x + B u + pull - drag x'. A disc shows x[0] across, and any x[1] down."""

    def __init__(self, A=3.0, B=4.0, *, pull=0.0, drag=0.0, ends=True, actions=None, look=None):
        self._A, self._B, self._pull = np.atleast_2d(A), np.atleast_2d(B), pull
        self._drag, self._ends, self._look = drag, ends, look or (lambda image, rng: image)
        self.action_space = actions or Box(-1, 1, (self._B.shape[1],))
        self.np_random, self._x = np.random.default_rng(0), np.zeros(len(self._A))
        self.goal = self._observe()

    def _observe(self):
        across, down = np.append(self._x, 0)[:2]
        apart = np.hypot(ROWS - 11.5 - 8 * down, COLUMNS - 15.5 - 12 * across)
        return self._look(np.clip(3 - apart, 0, 1), self.np_random)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self._x, self._v = self.np_random.uniform(-0.15, 0.15, (2, len(self._A)))
        return self._observe(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        if isinstance(self.action_space, Discrete):
            action = np.array(
                [2.0 * (action - self.action_space.start) / (self.action_space.n - 1) - 1]
            )
        self._v += 0.05 * (self._A @ self._x + self._B @ action + self._pull - self._drag * self._v)
        self._x = self._x + 0.05 * self._v
        return self._observe(), None, self._ends and self.offset() > 1, False, {}

    def offset(self):
        return np.abs(self._x).max()


def learn(env, goal=None, **options):
    goal = env.goal if goal is None else goal
    options = {"episodes": 12, "trial_steps": 100, "seed": seed()} | options
    return lq.learn_from_pixels(env, goal, **options)


def codes(result):
    """Those of its failure and warnings."""
    return [each.code for each in result.diagnostics if each.severity > Severity.NOTE]


def farthest(env, result, steps=200):
    """The true offset from the goal under a fresh controller, at its worst in the later half."""
    controller, offsets = result.controller(), []
    observation, _ = env.reset(seed=12345)
    for _ in range(steps):
        observation, *_ = env.step(controller(observation))
        offsets.append(env.offset())
    return max(offsets[steps // 2 :])

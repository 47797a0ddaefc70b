"""Scenes that can be held are, by their true state. The others fail, with the right reason."""

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import TimeLimit

import lowrank_lqr as lq
from support.scenes import Puck, farthest

WALL = np.random.default_rng(1).uniform(0, 120, (6, 8, 3)).repeat(4, axis=0).repeat(4, axis=1)


def cluttered(image, rng):
    colours = WALL + image[..., None] * (np.array([250, 220, 30]) - WALL)
    return (colours + rng.normal(0, 4, colours.shape)).clip(0, 255).astype(np.uint8)


def learn(env, goal=None, episodes=12):
    goal = env.goal if goal is None else goal
    return lq.learn_from_pixels(env, goal, episodes=episodes, trial_steps=120)


HELD = {
    "two actions that start at 3": (lambda: Puck(actions=Discrete(2, start=3)), 1),
    "no limits and tiny floats": (lambda: Puck(ends=False, look=lambda x, _: 1e-9 * x), 1),
    "a pull to balance": (lambda: Puck(pull=-5.0, actions=Box(0, 2, (1,))), 1),
    "a range far too wide": (lambda: Puck(actions=Box(-60, 60, (1,))), 1),
    "two axes, clutter, noise": (lambda: Puck(3 * np.eye(2), [[3, 2], [-2, 3]], look=cluttered), 2),
}


@pytest.mark.parametrize("name", HELD)
def test_a_scene_is_held_with_no_setting_of_its_own(name):
    build, moving_parts = HELD[name]
    result = learn(build(), episodes=18)
    assert result.success, result
    assert result.rank == moving_parts
    assert farthest(build(), result) < 0.1


FAILED = {
    "never change": lambda: Puck(look=lambda image, _: np.ones_like(image)),
    "nothing in the frames": lambda: Puck(look=lambda image, rng: rng.random(image.shape)),
    "no visible effect on the frames": lambda: Puck(B=0.0),
    "out of their reach|out of the actions' reach": lambda: Puck(3 * np.eye(2), [[4], [0]]),
}


@pytest.mark.parametrize("reason", FAILED)
def test_a_scene_that_cannot_be_held_is_a_failure_with_the_reason(reason):
    env = FAILED[reason]()
    result = learn(env)
    assert not result.success
    assert any(words in str(result) for words in reason.split("|")), result
    assert [line.split(":")[0] for line in result.lines[:2]] == ["FAILED", "Next"]
    assert env.action_space.contains(result.controller()(env.goal))


def test_holding_what_holds_itself_is_no_success():
    result = learn(Puck(A=-4.0, B=0.0, drag=3.0))
    assert list(result.evaluation_steps) == [120] * 5
    assert not result.success
    assert "did not beat no control" in result.reason


def test_too_few_episodes_are_named_as_the_cause():
    result = lq.learn_from_pixels(Puck(), Puck().goal, episodes=1, horizon=5, trial_steps=200)
    assert not result.success
    assert "4 transitions are too few" in result.reason


def test_a_time_limit_is_no_loss_and_nothing_but_the_interface_is_used():
    class Sealed:
        def __init__(self, env):
            self.reset, self.step, self.action_space = env.reset, env.step, env.action_space

    result = learn(Sealed(TimeLimit(Puck(), 70)), Puck().goal)
    assert result.success
    assert list(result.evaluation_steps) == [70] * 5
    assert "Warning: the environment truncated trials after 70 of 120 steps" in str(result)

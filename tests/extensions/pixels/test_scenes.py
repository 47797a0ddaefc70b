"""Scenes that can be held are, by their true state. The others fail, with the right reason."""

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import FrameStackObservation, TimeLimit

from support.scenes import Puck, codes, farthest, learn

pytestmark = pytest.mark.learns

WALL = np.random.default_rng(1).uniform(0, 120, (6, 8, 3)).repeat(4, axis=0).repeat(4, axis=1)


def cluttered(image, rng):
    colours = WALL + image[..., None] * (np.array([250, 220, 30]) - WALL)
    return (colours + rng.normal(0, 4, colours.shape)).clip(0, 255).astype(np.uint8)


HELD = {
    "two actions that start at 3": lambda: Puck(actions=Discrete(2, start=3)),
    "no limits and tiny floats": lambda: Puck(ends=False, look=lambda x, _: 1e-9 * x),
    "a pull to balance": lambda: Puck(pull=-5.0, actions=Box(0, 2, (1,))),
    "a range far too wide": lambda: Puck(actions=Box(-300, 300, (1,))),
    "two axes, clutter, noise": lambda: Puck(3 * np.eye(2), [[3, 2], [-2, 3]], look=cluttered),
}


@pytest.mark.parametrize("name", HELD)
def test_a_scene_is_held_with_no_setting_of_its_own(name):
    result = learn(HELD[name](), episodes=18)
    assert result.success, result
    assert farthest(HELD[name](), result) < 0.1


def test_three_levels_and_a_stack_of_five_frames_are_read_and_named():
    puck = Puck(actions=Discrete(3))
    puck.observation_space = Box(0, 1, puck.goal.shape, np.float64)
    result = learn(FrameStackObservation(puck, 5), np.stack([puck.goal] * 5))
    assert result.success, result
    assert {"levels", "stack"} < {each.code for each in result.diagnostics}


@pytest.mark.parametrize("learner", ["lowrank-ofu", "certainty-equivalence"])
def test_an_ordinary_agent_holds_a_scene_behind_the_front_end(learner):
    result = learn(Puck(), learner=learner)
    assert result.success, result
    assert farthest(Puck(), result) < 0.1
    stepped = [gap is not None for gap in result.gaps]
    assert stepped == [learner == "lowrank-ofu" and each == "control" for each in result.phases]


FAILED = {
    "still": lambda: Puck(look=lambda image, _: np.ones_like(image)),
    "noise no-model": lambda: Puck(look=lambda image, rng: rng.random(image.shape)),
    "no-effect": lambda: Puck(B=0.0),
    "saturated drift poor-model": lambda: Puck(3 * np.eye(2), [[4], [0]]),
}


@pytest.mark.parametrize("reasons", FAILED)
def test_a_scene_that_cannot_be_held_is_a_failure_with_the_reason(reasons):
    env = FAILED[reasons]()
    result = learn(env, episodes=10)
    assert not result.success
    assert codes(result)[0] in reasons.split(), result
    assert [line.split(":")[0] for line in result.lines[:2]] == ["FAILED", "Next"]
    assert env.action_space.contains(result.controller()(env.goal))


def test_an_agent_is_not_run_on_frames_that_never_change():
    assert codes(learn(FAILED["still"](), learner="lowrank-ofu")) == ["still"]


def test_holding_what_holds_itself_is_no_success():
    result = learn(Puck(A=-4.0, B=0.0, drag=3.0), episodes=8)
    assert not result.success
    assert "no visible effect" in result.reason


def test_a_time_limit_is_no_loss_and_nothing_but_the_interface_is_used():
    class Sealed:
        def __init__(self, env):
            self.reset, self.step, self.action_space = env.reset, env.step, env.action_space

    result = learn(Sealed(TimeLimit(Puck(), 70)), Puck().goal)
    assert result.success
    assert list(result.evaluation_steps) == [70] * 5
    assert "Warning: the environment truncated trials after 70 of 100 steps" in str(result)

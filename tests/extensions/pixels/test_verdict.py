"""The verdict and its warnings, against the scene's true state."""

import re
from dataclasses import replace

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.extensions.pixels.learner import PixelLearner
from support.scenes import COLUMNS, ROWS, Puck, farthest


def learn(env, goal=None, trial_steps=150):
    goal = env.goal if goal is None else goal
    return lq.learn_from_pixels(env, goal, episodes=12, trial_steps=trial_steps)


def warnings(result):
    return " ".join(line for line in result.lines if line.startswith("Warning"))


class Beside(Puck):
    """A second disc, which no action reaches, is `place(step)` cells from the middle."""

    def __init__(self, place, shade, **options):
        self._place, self._shade, self._step = place, shade, 0
        super().__init__(**options)

    def _observe(self):
        apart = np.hypot(ROWS - 3, COLUMNS - 15.5 - self._place(self._step))
        self._step += 1
        return super()._observe() + self._shade * np.clip(3 - apart, 0, 1)

    def reset(self, **options):
        self._step = 0
        return super().reset(**options)


def test_a_controller_that_held_is_not_lost_to_a_bad_last_fit(monkeypatch):
    refit, seeds = PixelLearner.refit, []

    def spoiled(learner):
        fit = refit(learner)
        reversed_gain = replace(fit.feedback, gain=-fit.feedback.gain)
        return replace(fit, feedback=reversed_gain) if fit.episodes == 12 else fit

    class Logged(Puck):
        def reset(self, *, seed):
            seeds.append(seed)
            return super().reset(seed=seed)

    monkeypatch.setattr(PixelLearner, "refit", spoiled)
    result = learn(Logged())
    assert result.success
    assert "Kept: the controller fitted after episode" in str(result)
    assert farthest(Puck(), result) < 0.1
    learning, idle, auditions, judged = seeds[:12], seeds[12:17], seeds[17:-5], seeds[-5:]
    assert (judged, len(auditions)) == (idle, 6)
    assert not set(judged) & {*learning, *auditions}


def test_termination_without_control_is_evidence_though_random_episodes_are_too_short_for_it():
    rng = np.random.default_rng(0)
    env = Beside(lambda _: rng.uniform(-10, 10), shade=1.0, A=0.5, B=1.0)
    result = learn(env, trial_steps=250)
    assert list(result.steps) == [49] * 12
    assert result.success, result
    assert list(result.evaluation_steps) == [250] * 5
    assert farthest(env, result) < 0.1


def test_a_faint_thing_that_rolls_away_is_no_plain_success():
    env = Beside(lambda step: min(0.01 * np.expm1(step / 10), 12), 0.05, ends=False, drag=1.0)
    assert "in 5 of 5 trials, something comes to rest" in warnings(learn(env))


def test_a_scene_held_off_its_goal_says_how_far():
    env = Puck(A=-3.0, B=1.0, pull=-1.8, drag=2.0, ends=False)
    result = learn(env)
    said = int(re.search(r"settle around (\d+)%", str(result))[1]) / 100
    # Without control it rests at 0.6, which random actions pass by a little.
    assert said == pytest.approx(farthest(env, result) / 0.6, abs=0.12)
    assert "settles" in warnings(result)


def test_a_goal_that_no_frame_matches_is_named():
    goal = Puck().goal
    goal[:3, :8] = 1
    assert "no frame matches the goal" in warnings(learn(Puck(), goal))


def test_a_clean_scene_has_its_distance_and_neither_warning_nor_noise():
    result = learn(Puck())
    assert result.success
    assert "settle around 0%" in result.lines[1]
    assert not re.search("Warning|Noise|Kept", str(result))

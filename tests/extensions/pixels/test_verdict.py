"""The verdict's rules, on controllers that are built for them and not learned."""

import re
from dataclasses import replace

import numpy as np
import pytest

from lowrank_lqr.errors import NumericalError
from lowrank_lqr.extensions.pixels import dither, verdict
from lowrank_lqr.extensions.pixels.front_end import projections
from lowrank_lqr.extensions.pixels.result import conclude
from lowrank_lqr.extensions.pixels.scene import Scene
from lowrank_lqr.extensions.pixels.training import Checkpoint, Training
from support.scenes import COLUMNS, ROWS, Puck, codes, farthest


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


def explored(env, goal=None, horizon=50, episodes=14):
    """The random episodes, and their widest front end of rank 1."""
    training = Training(Scene(env, env.goal if goal is None else goal), horizon, 0, episodes)
    return training, next(projections(training.experience(), [6.0], [0.4]))


def tried(env, stiffness, goal=None, steps=100, **sizes):
    """The result for u = -stiffness · (x + x' / 2), with x from the puck's own rows of pixels."""
    training, projection = explored(env, goal, **sizes)
    law = training.feedback(projection, 1, 2, -stiffness * np.array([[11.0, -10, 0, 0]]))
    ramp = (COLUMNS - 15.5) * (ROWS > 7) / 12 / Puck().goal.sum()
    feedback = replace(law, patterns=training.idle.camera.unit * ramp[None, ..., None])
    return conclude(training, Checkpoint(feedback, len(training.rollouts), projection), steps)


def test_a_clean_scene_has_its_distance_and_neither_warning_nor_noise():
    result = tried(Puck(), stiffness=3)
    assert (result.success, codes(result)) == (True, [])
    assert "settle around 0%" in result.details[0]
    assert not re.search("Noise|Kept", str(result))


def test_termination_without_control_is_evidence_though_random_episodes_are_too_short_for_it():
    rng = np.random.default_rng(0)
    env = Beside(lambda _: rng.uniform(-10, 10), shade=1.0, A=0.5, B=0.5)
    result = tried(env, stiffness=5, steps=250)
    assert list(result.steps) == [49] * 7
    assert result.success, result
    assert list(result.evaluation_steps) == [250] * 5


def test_a_faint_thing_that_rolls_away_is_no_plain_success():
    env = Beside(lambda step: min(0.01 * np.expm1(step / 10), 12), 0.05, ends=False, drag=1.0)
    assert "stranded" in codes(tried(env, stiffness=3, steps=150))


def test_a_scene_held_off_its_goal_says_how_far():
    env = Puck(A=-3.0, B=1.0, pull=-1.8, drag=2.0, ends=False)
    result = tried(env, stiffness=10)
    said = int(re.search(r"settle around (\d+)%", str(result))[1]) / 100
    # Without control it rests at 0.6, which random actions pass by a little.
    assert said == pytest.approx(farthest(env, result) / 0.6, abs=0.12)
    assert codes(result) == ["offset"]


@pytest.mark.parametrize("stiffness", [3, -3])
def test_a_goal_that_no_frame_matches_is_named_in_success_and_in_failure(stiffness):
    goal = Puck().goal
    goal[:3, :8] = 1
    result = tried(Puck(), stiffness, goal)
    assert (result.success, codes(result)) == (stiffness > 0, ["goal"])
    assert result.success or result.reason.startswith("no frame matches the goal")


def test_a_shaking_camera_is_named_and_the_starts_are_not_blamed():
    def shake(image, rng):
        return np.roll(image, 6 * rng.integers(-1, 2), axis=0)

    result = tried(Puck(look=shake), stiffness=-3, goal=Puck().goal)
    assert codes(result) == ["noise"]
    assert "the picture jitters" in result.reason
    assert explored(Puck())[0].jitter < 0.02


def test_where_zero_input_holds_too_the_distances_are_given():
    result = tried(Puck(A=-3.0, ends=False), stiffness=3)
    assert result.success
    assert 0 < int(re.search(r"at (\d+)% of its mean squared distance", result.reason)[1]) < 50


def test_too_few_transitions_are_named_as_the_cause():
    result = tried(Puck(), stiffness=-3, horizon=5, episodes=1)
    assert codes(result) == ["few-data"]
    assert "4 transitions are too few" in result.reason


def test_a_controller_that_outlasts_zero_input_is_never_said_to_have_no_effect(monkeypatch):
    class Kicked(Beside):
        def offset(self):
            return super().offset() + 2 * (self._step > 150)

    monkeypatch.setattr(verdict, "responds", lambda *_: False)
    result = tried(Kicked(lambda _: 0, shade=0), stiffness=3, steps=200)
    assert list(result.evaluation_steps) == [150] * 5
    assert codes(result) == ["poor-model"]
    assert "150 of 200 steps" in result.reason


def test_a_controller_that_does_far_worse_is_never_said_to_have_no_effect(monkeypatch):
    monkeypatch.setattr(verdict, "responds", lambda *_: False)
    assert codes(tried(Puck(A=-3.0, drag=1.0), stiffness=-3)) == ["poor-model"]
    assert codes(tried(Puck(B=0.0), stiffness=-3)) == ["no-effect"]


def test_trials_that_control_leaves_unchanged_outweigh_a_false_alarm(monkeypatch):
    monkeypatch.setattr(verdict, "responds", lambda *_: True)
    assert codes(tried(Puck(B=0.0), stiffness=3)) == ["no-effect"]


def test_a_controller_that_held_is_not_lost_to_a_bad_last_fit():
    seeds = []

    class Logged(Puck):
        def reset(self, *, seed):
            seeds.append(seed)
            return super().reset(seed=seed)

    training, projection = explored(Logged())
    good = replace(dither.design(training, projection), episodes=6)
    bad = replace(good, episodes=7, feedback=replace(good.feedback, gain=-good.feedback.gain))
    result = conclude(training, dither.deliver(training, [good], bad, 100), 100)
    assert result.success
    assert "Kept: the controller fitted after episode 6" in str(result)
    earlier, judged = seeds[:-10], seeds[-10:]
    assert (len(earlier), judged[::2]) == (7 + 6, judged[1::2])
    assert not set(judged) & set(earlier)


def test_a_weight_or_a_gain_that_cannot_be_solved_is_reported(monkeypatch):
    def refuse(*_):
        raise NumericalError("out of reach")

    solve, (training, projection) = dither.stabilising_gain, explored(Puck())
    fast = dither.design(training, projection)
    checked = fast.error_checked(training)
    np.testing.assert_allclose(checked.feedback.gain, fast.feedback.gain, rtol=1e-5)
    assert not checked.diagnostics
    monkeypatch.setattr(dither, "stationary_core_gain", refuse)
    monkeypatch.setattr(dither, "stabilising_gain", lambda *a: None if a[2] > 20 else solve(*a))
    unsolved, unchecked = dither.design(training, projection).error_checked(training).diagnostics
    assert "weights 100, 30 gave no" in unsolved.cause
    assert "out of reach" in unchecked.cause

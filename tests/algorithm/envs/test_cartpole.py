"""Cart-Pole from real rendered frames."""

import os
import subprocess
import sys

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.app.runs.tasks import cartpole
from lowrank_lqr.envs import PixelCartPole
from support.seeds import seed
from support.strategies import assert_close


@pytest.fixture(scope="module")
def coarse():
    return PixelCartPole(columns=5)


class Replay:
    """An agent that plays fixed pushes."""

    def __init__(self, dim, pushes):
        self.decision = lq.Decision(lq.Policy.open_loop(dim, np.array(pushes)[:, None]), "control")

    def plan(self, x1):
        return self.decision

    def observe(self, states, controls):
        self.seen = states, controls


def test_position_and_angle_arrive_through_pixels_only(monkeypatch):
    env = PixelCartPole()
    assert env.observation_space.shape == (902,)
    start, _ = env.reset(seed=0)
    monkeypatch.setattr(env.frames._inner, "render", lambda: None)
    for _ in range(5):
        state, *_ = env.step([1.0])
    np.testing.assert_array_equal(state[:-2], start[:-2])
    _, speed, angle, spin = env.physical_state
    assert_close(state[-2:], 10 * np.array([speed, speed + spin * np.cos(angle)]), 1e-6)


def test_an_episode_ends_when_the_pole_falls(coarse):
    agent = Replay(coarse.dim, [0.3] * 49)
    episode = lq.play_episode(coarse, agent, seed=0)
    assert episode.ending == "terminated"
    assert abs(coarse.physical_state[2]) > np.radians(12)
    assert episode.reward == len(episode.states) - 1 == len(episode.controls) < 15
    np.testing.assert_array_equal(agent.seen[1], 1.0)


@pytest.mark.learns
def test_algorithm_1_balances_the_pole_at_its_defaults(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cartpole, "_TRIALS", 2)
    result = cli("run", "cartpole", "--seed", seed(), "--out", "out", "--json")
    summary = result.json
    assert (result.code, summary["dim"], summary["optimism"]) == (0, 902, "dual")
    steps, page = summary["evaluation_steps"], (tmp_path / "out/report.html").read_text("utf-8")
    assert np.mean(steps) >= 475
    assert np.mean(summary["rewards"][:5]) < 40
    assert np.mean(summary["rewards"][20:]) >= 48
    assert ("the pole falls in" in page) == (min(steps) < 500)
    assert "data:image/gif" in page


@pytest.mark.learns
def test_the_sdp_works_on_pixels():
    env = PixelCartPole()
    options = {"optimism": "sdp", "warmup": 8, "seed": seed()}
    agent = lq.LowRankOFU(
        env.cost(horizon=15), lq.Settings(dim=env.dim, inputs=1, rank=4, **options)
    )
    last = [lq.play_episode(env, agent, seed(number)) for number in range(9)][-1]
    assert last.decision.step.status == "solved"
    assert last.decision.region.contains(last.decision.step.model)


def test_it_leaves_the_environment_and_pygame_alone():
    program = """
import os, lowrank_lqr as lq
before = dict(os.environ)
env = lq.envs.PixelCartPole()
env.reset()
import pygame
assert os.environ == before
assert not pygame.display.get_init() and not pygame.mixer.get_init()
"""
    bare = {k: text for k, text in os.environ.items() if not k.startswith(("SDL_", "PYGAME_"))}
    bare["DISPLAY"] = ""
    ended = subprocess.run([sys.executable, "-c", program], env=bare, capture_output=True)
    assert (ended.returncode, ended.stdout) == (0, b""), ended.stderr

"""Cart-Pole from real rendered frames."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.envs import PixelCartPole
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
    monkeypatch.setattr(env._inner, "render", lambda frame=env.frame: frame)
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


@given(
    seed=st.integers(0, 2**31),
    pushes=st.lists(st.sampled_from([-1.0, 1.0]), min_size=8, max_size=20),
    rank=st.integers(1, 5),
)
@settings(max_examples=15)
def test_invariants_on_pixel_rollouts(coarse, seed, pushes, rank):
    episodes = [lq.play_episode(coarse, Replay(coarse.dim, pushes), seed + i) for i in range(2)]
    X, X_next = (np.vstack([e.states[part] for e in episodes]) for part in np.s_[:-1, 1:])
    U, cost = np.vstack([e.controls for e in episodes]), coarse.cost(horizon=8)
    fit = lq.estimate(X, U, X_next, rank)
    P = fit.basis @ fit.basis.T
    assert_close(P, spec.P_k(X, rank), 1e-7)
    assert_close(fit.model.dense(), spec.M_k(X, U, X_next, P))
    difference = np.linalg.inv(spec.V_tilde(X, U)) - spec.V_dagger(X, U, P)
    assert np.linalg.eigvalsh(difference)[0] > -1e-9

    region = lq.ConfidenceSet(fit, beta=0.1, subspace_radius=0.05, norm_bound=2 * fit.model.norm())
    step = lq.optimistic_step(region, cost, X[0], 0.01, "dual")
    K, Psi = spec.riccati(*spec.split(step.model.dense()), *cost.dense(coarse.dim, 1))
    assert region.contains(step.model.dense())
    assert_close(step.plan.gains, K)
    assert np.linalg.eigvalsh(Psi).min() > 0
    assert (
        step.lower_bound <= step.value <= lq.solve_model(fit.model, cost).expected_cost(X[0], 0.01)
    )


def test_algorithm_1_balances_the_pole(cli, tmp_path):
    result = cli("run", "cartpole", "--episodes", 14, "--out", "pole", "--json")
    summary = result.json
    assert (result.code, summary["dim"], summary["optimism"]) == (0, 902, "dual")
    assert np.mean(summary["rewards"][:5]) < 40
    assert np.mean(summary["rewards"][10:]) >= 48
    assert np.mean(summary["evaluation_steps"]) >= 475
    assert "data:image/gif" in (tmp_path / "pole" / "report.html").read_text(encoding="utf-8")


def test_the_sdp_works_on_pixels():
    env = PixelCartPole()
    settings = lq.Settings(dim=env.dim, inputs=1, rank=4, optimism="sdp", warmup=8)
    agent = lq.LowRankOFU(env.cost(horizon=15), settings)
    last = [lq.play_episode(env, agent, seed) for seed in range(9)][-1]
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

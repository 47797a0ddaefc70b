"""Plain Cart-Pole frames: what they are, the paper's invariants on them, and the task."""

import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.baselines import FixedController
from lowrank_lqr.envs.cartpole import FlatCartPoleFrames, draw_in_memory
from lowrank_lqr.research.studies import frames
from lowrank_lqr.research.studies.lab import Lab
from support.inline import as_result
from support.paths import ROOT
from support.scenes import learn
from support.seeds import seed
from support.strategies import assert_close


def test_the_image_is_the_block_average_of_gymnasiums_whole_frame():
    env, theirs = lq.envs.CartPoleFrames(), gymnasium.make("CartPole-v1", render_mode="rgb_array")
    draw_in_memory(theirs.unwrapped)
    theirs.reset(seed=0)
    env.reset(seed=0)
    for _ in range(6):
        seen, *_ = env.step(1)
    theirs.unwrapped.state = env.physical_state
    grey = theirs.render() @ [0.299, 0.587, 0.114]
    np.testing.assert_allclose(seen["image"], grey.reshape(50, 8, 75, 8).mean(axis=(1, 3)), atol=1)
    _, speed, angle, spin = env.physical_state
    assert_close(seen["velocities"], np.array([speed, speed + spin * np.cos(angle)]), 1e-6)


@pytest.fixture(scope="module")
def coarse():
    return FlatCartPoleFrames(block=50)


@given(
    seed=st.integers(0, 2**31),
    pushes=st.lists(st.sampled_from([-1.0, 1.0]), min_size=8, max_size=16),
    rank=st.integers(1, 4),
)
@settings(max_examples=12)
def test_invariants_on_plain_frames(coarse, seed, pushes, rank):
    agent = FixedController(lq.Policy.open_loop(coarse.dim, np.array(pushes)[:, None]))
    episodes = [lq.play_episode(coarse, agent, seed + number) for number in range(2)]
    X, X_next = (np.vstack([e.states[part] for e in episodes]) for part in np.s_[:-1, 1:])
    U, cost = np.vstack([e.controls for e in episodes]), coarse.cost(horizon=6)
    fit = lq.estimate(X, U, X_next, rank)
    P = fit.basis @ fit.basis.T
    assert_close(P @ P, P)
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
    greedy = lq.solve_model(fit.model, cost).expected_cost(X[0], 0.01)
    assert step.lower_bound <= step.value <= greedy


@pytest.mark.learns
def test_the_default_learner_balances_the_pole_from_the_image_alone():
    """At the default number of episodes. After 16, the widest starts are sometimes lost."""
    result = learn(lq.envs.CartPoleFrames(velocities=False), episodes=40)
    assert result.success, result
    assert np.mean(result.rewards[10:]) > np.mean(result.rewards[:7])


@pytest.mark.learns
def test_make_run_is_algorithm_1_and_its_steps_are_proved(cli, check_cli, monkeypatch):
    monkeypatch.setattr("lowrank_lqr.app.cli.pixels.MAX_STEPS", 50)
    recipe = re.search(r"lowrank-lqr (run cartpole-frames .*)", (ROOT / "Makefile").read_text())[1]
    assert recipe in (ROOT / ".ci" / "run").read_text()
    short = "--episodes=4", "--horizon=30", f"--seed={seed()}", "--out=o", "--json"
    summary = cli(*recipe.split(), *short).json
    assert (summary["learner"], summary["optimism"]) == ("lowrank-ofu", "sdp")
    assert summary["dim"] > summary["model_rank"]
    assert summary["check"]["passed"]
    assert [each is not None for each in summary["gaps"]] == [False, False, True, True]
    page = Path(summary["report"]).read_text(encoding="utf-8")
    assert all(part in page for part in ("Value and bound", "Certified gap", "what is ours"))
    audit = check_cli("audit", "o", "--rigorous", "--json").json
    assert audit["departure"] is None
    assert (audit["checked"]["controls"], audit["rigorous"]["passed"]) == (4, True)
    assert "keeps no checkpoint" in cli("run", "cartpole-frames", "--out=o", "--resume").err


def test_an_agent_runs_algorithm_1_on_the_same_frames(cli):
    words = "--agent=lowrank-ofu", "--dim=90", "--episodes=6", "--ridge=1e6", "--check", "--json"
    summary = cli("run", "cartpole-frames", *words).json
    assert (summary["dim"], summary["rank"], summary["phases"][-1]) == (98, 4, "control")


def test_the_study_judges_planted_costs_without_the_price_of_pushes():
    def answer(cell):
        options = {"seed": 0, "rank": 1000} | dict(cell.options)
        cost = {30: 5.0, 50: 3.0}.get(options["rank"], 9.0) + 0.01 * options["seed"] ** 2
        count = options["episodes"]
        return {"costs": [49 + cost] * count, "rewards": [50] * count, "changing_pixels": 1}

    data = frames.conduct(Lab("full", lambda cells: [as_result(answer(c)) for c in cells])).data
    claims = {name: each["verdict"] for name, each in data["frames"][98]["claims"].items()}
    assert claims["m=30 has less cost than m=50"] == "contradicted"
    assert claims["m=50 has less cost than full-dimension OFU"] == "reproduced"
    assert data["frames"][98]["runs"]["m=30"].regret[0, 0] == 5

"""The agents, driven from a user's own loop."""

import math
from dataclasses import replace

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm import ofu
from lowrank_lqr.app.runs.run import run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.envs import LowRankLinear
from support.seeds import seed
from support.strategies import assert_close

LEARNERS = [lq.LowRankOFU, lq.FullOFU, lq.CertaintyEquivalence, lq.ThompsonSampling]
SETTINGS = lq.Settings(dim=6, inputs=1, rank=2, warmup=3)


@pytest.fixture
def env():
    return LowRankLinear(dim=6, rank=2, inputs=1, horizon=6)


def play(env, agent, episodes, first=0):
    return [lq.play_episode(env, agent, seed(n)) for n in range(first, first + episodes)]


@pytest.mark.learns
def test_algorithm_1_follows_the_spec_layer(env):
    episodes = play(env, lq.LowRankOFU(env.cost, SETTINGS), 8)
    assert [episode.decision.phase for episode in episodes] == ["warm-up"] * 3 + ["control"] * 5
    Q, R = env.cost.dense(6, 1)
    for k in range(3, 8):
        X, X_next = (np.vstack([e.states[part] for e in episodes[:k]]) for part in np.s_[:-1, 1:])
        U, decision = np.vstack([e.controls for e in episodes[:k]]), episodes[k].decision
        M_k = spec.M_k(X, U, X_next, spec.P_k(X, 2))
        assert_close(decision.region.estimate.model.dense(), M_k)
        assert decision.region.contains(decision.step.model)
        K, _ = spec.riccati(*spec.split(decision.step.model.dense()), Q, R)
        assert_close(episodes[k].controls, np.einsum("hij,hj->hi", K, episodes[k].states[:-1]))
        start = episodes[k].states[0], decision.noise_variance
        assert decision.step.value < spec.optimal_cost(*spec.split(M_k), Q, R, *start)
        truth = spec.optimal_cost(*spec.split(env.model.dense()), Q, R, *start)
        assert decision.step.lower_bound <= truth or not decision.region.contains(env.model)


def test_full_ofu_is_ridge_regression_without_projection(env):
    agent = lq.FullOFU(env.cost, SETTINGS)
    rows = np.vstack(
        [np.hstack([e.states[:-1], e.controls, e.states[1:]]) for e in play(env, agent, 5)]
    )
    Z, X_next = rows[:, :7], rows[:, 7:]
    assert_close(
        agent.estimate().model.dense(), np.linalg.solve(Z.T @ Z + np.eye(7), Z.T @ X_next).T
    )


@pytest.mark.learns
@pytest.mark.parametrize("agent", [kind.name for kind in LEARNERS])
def test_regret_falls_and_the_set_holds_the_truth(agent):
    config = RunConfig(dim=6, rank=2, horizon=6, episodes=65, agent=agent, optimism="dual")
    history = run(replace(config, seed=seed())).history
    regret = np.array([log.regret for log in history])
    assert regret.min() > 0
    assert regret[-20:].mean() < 0.02 * regret[:5].mean()
    assert np.mean([log.truth_inside for log in history[5:]]) >= 0.95


@pytest.mark.learns
def test_practical_radii_shrink_at_the_theorys_rates_and_are_not_loose():
    config = RunConfig(dim=30, episodes=200, agent="certainty-equivalence", seed=seed())
    early, *_, late = history = run(config).history[49:]
    assert late.subspace_radius / early.subspace_radius == pytest.approx(0.5, abs=0.1)
    assert 0.5 < late.beta / early.beta < 1.5
    assert all(0.05 < 1 - log.c2_slack / log.beta < 1 for log in history)
    assert all(0.1 < 1 - log.c1_slack / log.subspace_radius < 1 for log in history)


def test_the_optimal_controller_has_no_regret():
    history = run(RunConfig(episodes=3, agent="optimal")).history
    np.testing.assert_allclose([log.regret for log in history], 0, atol=1e-13)


def test_paper_radii_say_at_once_that_the_warm_up_is_too_long(env):
    settings = replace(SETTINGS, radii="paper", constants=env.constants, episodes=1000)
    with pytest.raises(lq.InputError, match=r"K_min = 7.68e\+06.*budget of 1000"):
        lq.LowRankOFU(env.cost, settings)
    with pytest.raises(lq.InputError, match="constants"):
        lq.LowRankOFU(env.cost, replace(settings, constants=None))


def test_paper_radii_are_as_printed_where_the_warm_up_is_short():
    env = LowRankLinear(dim=2, rank=1, inputs=1, horizon=2, noise_std=0.01)
    settings = lq.Settings(
        dim=2, inputs=1, rank=1, radii="paper", delta=0.5, constants=env.constants, episodes=30
    )
    symbols = {"H": 2, "m": 1, "d": 2, "delta": 0.5, "lambda_minus": 1, "C_w": 0.01 * 2**0.5}
    decisions = [e.decision for e in play(env, lq.LowRankOFU(env.cost, settings), 30)]
    assert sum(d.phase == "warm-up" for d in decisions) == math.floor(spec.K_min(**symbols))
    assert_close(decisions[-1].region.subspace_radius, spec.G(30, **symbols))
    assert_close(decisions[-1].region.beta, spec.beta(30, **symbols))


def test_episodes_that_end_early_extend_the_warm_up(env):
    agent = lq.LowRankOFU(env.cost, replace(SETTINGS, warmup=1))
    agent.observe(np.ones((1, 6)), [])
    agent.observe(np.eye(6)[:2], [1])
    assert agent.plan(np.ones(6)).phase == "warm-up"
    agent.observe(np.eye(6)[1:3].tolist(), [[-1]])
    assert agent.plan(np.ones(6)).phase == "control"
    assert agent.estimate().samples == 2


def test_a_bad_episode_is_refused_and_nothing_is_lost(env):
    agent = lq.LowRankOFU(env.cost, SETTINGS)
    good = play(env, agent, 4)[0]
    before = agent.estimate().model.dense()
    for states, controls, name in [
        (good.states * np.nan, good.controls, "states"),
        (good.states[:, :4], good.controls, "states"),
        (good.states, np.ones((6, 1)), "controls"),
    ]:
        with pytest.raises(lq.InputError, match=name):
            agent.observe(states, controls)
    assert agent.episodes_seen == 4
    np.testing.assert_array_equal(agent.estimate().model.dense(), before)
    with pytest.raises(lq.InputError, match="H-1 controls"):
        good.decision.act(5, np.ones(6))


def test_the_learner_goes_on_past_an_empty_set(env):
    """An assumed norm bound that is far too low leaves no model."""
    agent = lq.CertaintyEquivalence(env.cost, SETTINGS)
    play(env, agent, 10)
    optimist = lq.LowRankOFU(env.cost, SETTINGS)
    optimist.restore(agent.snapshot())
    optimist.confidence_set = lambda: lq.ConfidenceSet(agent.estimate(), 1e-4, 0.1, 0.01)
    decision = optimist.plan(np.ones(6))
    assert (decision.phase, decision.step.status) == ("fallback", "empty-set")
    assert "M_k is used instead" in decision.note
    assert_close(decision.policy.gains, agent.plan(np.ones(6)).policy.gains)


def test_the_learner_goes_on_past_an_overflow(env, monkeypatch):
    def overflow(*arguments, **options):
        raise lq.NumericalError("too large")

    monkeypatch.setattr(ofu, "optimistic_step", overflow)
    last = play(env, lq.LowRankOFU(env.cost, SETTINGS), 4)[-1]
    assert (last.decision.phase, last.ending) == ("fallback", "completed")
    assert "too large" in last.decision.note


@pytest.mark.parametrize(
    ("kind", "optimism"), [(kind, "dual") for kind in LEARNERS] + [(lq.LowRankOFU, "random")]
)
def test_a_loaded_learner_goes_on_bit_for_bit(env, tmp_path, kind, optimism):
    cost = lq.Cost.per_step([np.arange(1.0, 7), *[1] * 4, 2 * np.eye(6)], [1, 2, 3, 4, 5])
    agent = kind(cost, replace(SETTINGS, optimism=optimism, constants=env.constants))
    play(env, agent, 5)
    lq.save_learner(agent, tmp_path / "agent.npz")
    loaded = lq.load_learner(tmp_path / "agent.npz")
    assert (type(loaded), loaded.settings) == (kind, agent.settings)
    for ours, theirs in zip(play(env, agent, 2, 5), play(env, loaded, 2, 5), strict=True):
        np.testing.assert_array_equal(ours.controls, theirs.controls)
    with pytest.raises(lq.InputError, match="already exists"):
        lq.save_learner(agent, tmp_path / "agent.npz")

"""`Auto`: its regret, its indifference to units, and its storage."""

from dataclasses import replace

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr.app.runs.record import load_record
from lowrank_lqr.app.runs.run import Run, run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.envs import LowRankLinear
from support.paths import SAMPLES
from support.seeds import seed

SAMPLE = SAMPLES / "learner-auto-v1.npz"
SETTINGS = lq.Settings(dim=6, inputs=2, rank=2, seed=seed())
PLANT = LowRankLinear(dim=6, rank=2, inputs=2, horizon=6)


def play(agent, episodes, first=0, env=PLANT):
    return [lq.play_episode(env, agent, seed(n)) for n in range(first, first + episodes)]


def regret(number=0, **options):
    config = RunConfig(seed=seed(number), **options)
    return np.array([log.regret for log in run(config, trace_bytes=0).history])


def drive(rank, noise, state_unit=1.0, control_units=(1.0, 1.0)):
    """The agent sees the plant in other units. Return it and its controls, in the plant's."""
    units, rng = np.array(control_units), np.random.default_rng(0)
    cost = lq.Cost(state_unit**2, np.array([[1, 0.5], [0.5, 2]]) * np.outer(units, units), 6)
    agent, played = lq.Auto(cost, replace(SETTINGS, rank=rank)), []
    for _ in range(6):
        states, controls = [PLANT.model.basis @ rng.standard_normal(2)], []
        decision = agent.plan(states[0] / state_unit)
        for step in range(5):
            controls.append(units * decision.act(step, states[-1] / state_unit))
            moved = PLANT.model.predict(states[-1], controls[-1])
            states.append(moved + noise * rng.standard_normal(6))
        agent.observe(np.array(states) / state_unit, controls / units)
        played.append(controls)
    return agent, np.array(played)


@pytest.mark.parametrize(("rank", "noise"), [(2, 0.1), (2, 0.0), (4, 0.0), (6, 0.1)])
@pytest.mark.parametrize("units", [(1e-8, (1e8, 1e-3)), (1e-60, (1e40, 1.0))])
def test_units_in_which_no_input_is_cheap_change_no_control(rank, noise, units):
    np.testing.assert_allclose(drive(rank, noise, *units)[1], drive(rank, noise)[1], atol=1e-5)


def test_the_estimate_is_in_the_users_units():
    model = drive(2, 0.0, 1e3, (1e-2, 1e5))[0].estimate().model.dense()
    np.testing.assert_allclose(model * [*[1] * 6, 1e5, 1e-2], PLANT.model.dense(), atol=1e-8)


@pytest.mark.parametrize("rank", [2, 4])
@pytest.mark.learns
def test_without_noise_it_is_optimal_after_its_warm_up_and_probes_no_more(rank):
    env = LowRankLinear(dim=6, rank=2, inputs=2, horizon=9, noise_std=0.0)
    first, *later = play(lq.Auto(env.cost, replace(SETTINGS, rank=rank)), 3, env=env)
    assert first.decision.phase == "warm-up"
    for episode in later:
        start = episode.states[0]
        paid = policy_cost(env.model, episode.decision.policy, env.cost, start, 0.0)
        assert paid == pytest.approx(lq.solve_model(env.model, env.cost).expected_cost(start))


@pytest.mark.learns
def test_its_regret_is_under_a_tenth_of_the_default_warm_ups_alone():
    assert regret(agent="auto", episodes=100).sum() < 0.1 * regret(episodes=5).sum()


@pytest.mark.learns
def test_it_goes_on_learning_where_certainty_equivalence_stalls():
    """A single run can miss these ratios, so they are asked of the mean of five."""
    options = {"task": "hidden-actuator", "episodes": 160, "warmup": 1, "ridge": 1.0}
    greedy, auto = (
        np.mean([regret(number, agent=agent, **options) for number in range(5)], axis=0)
        for agent in ("certainty-equivalence", "auto")
    )
    assert greedy[80:].mean() > 0.5 * greedy[10:20].mean()
    assert auto[80:].mean() < 0.5 * min(auto[10:20].mean(), greedy[80:].mean())


@pytest.mark.learns
def test_a_large_dimension_needs_no_square_matrix():
    found = regret(agent="auto", dim=100_000, episodes=3)
    assert found[-1] < 0.1 * found[0]


def test_a_start_that_costs_nothing_is_explored_at_the_size_in_the_settings():
    offsets = (
        lq.Auto(PLANT.cost, replace(SETTINGS, exploration=0.01)).plan(np.zeros(6)).policy.offsets
    )
    assert 0.005 < np.abs(offsets).max() <= 0.01


def test_logged_episodes_replace_the_warm_up():
    agent = lq.Auto(PLANT.cost, SETTINGS)
    (logged,) = play(lq.CertaintyEquivalence(PLANT.cost, SETTINGS), 1)
    agent.observe(logged.states, logged.controls)
    assert agent.plan(logged.states[0]).phase == "control"


@pytest.mark.learns
def test_an_input_that_the_log_never_used_is_probed():
    agent, rng = lq.Auto(PLANT.cost, SETTINGS), np.random.default_rng(seed())
    for start in map(seed, range(4)):
        controls = rng.standard_normal((5, 2)) * [1, 0]
        agent.observe([PLANT.reset(seed=start)[0], *(PLANT.step(u)[0] for u in controls)], controls)
    last = play(agent, 12)[-1]
    start, optimum = (last.states[0], PLANT.noise_variance), lq.solve_model(PLANT.model, PLANT.cost)
    paid = policy_cost(PLANT.model, last.decision.policy, PLANT.cost, *start)
    assert paid < 1.05 * optimum.expected_cost(*start)


def test_an_overflow_is_a_fallback_that_says_so():
    agent, rng = lq.Auto(PLANT.cost, SETTINGS), np.random.default_rng(0)
    agent.observe(1e200 * rng.standard_normal((6, 6)), rng.standard_normal((5, 2)))
    decision = agent.plan(np.ones(6))
    assert (decision.phase, "overflow" in decision.note) == ("fallback", True)


@pytest.mark.learns
def test_proved_radii_add_a_certificate_and_leave_the_policy():
    config = RunConfig(agent="auto", dim=6, episodes=6, seed=seed())
    plain, proved = run(config), run(replace(config, radii="sound"))
    found = [log.regret for log in proved.history]
    assert found == pytest.approx([log.regret for log in plain.history], rel=1e-6)
    assert all(proved.findings.summary["regret_bound"] >= np.cumsum(found))


@pytest.mark.parametrize("memory", ["exact", "streaming"])
def test_a_loaded_learner_goes_on_bit_for_bit(memory, tmp_path):
    agent = lq.Auto(lq.Cost(2.0, [1.0, 0.3], 6), replace(SETTINGS, memory=memory))
    play(agent, 3)
    lq.save_learner(agent, tmp_path / "agent.npz")
    loaded = lq.load_learner(tmp_path / "agent.npz")
    for ours, theirs in zip(play(agent, 3, 3), play(loaded, 3, 3), strict=True):
        np.testing.assert_array_equal(ours.controls, theirs.controls)


def test_the_stored_sample_opens():
    """The sample saw five episodes of `PLANT` without noise, at a cost with R = diag(1, 0.3)."""
    agent = lq.load_learner(SAMPLE)
    assert (type(agent), agent.episodes_seen) == (lq.Auto, 5)
    np.testing.assert_allclose(agent.estimate().model.dense(), PLANT.model.dense(), atol=1e-8)


@pytest.mark.parametrize("task", ["synthetic", "uav"])
def test_a_run_resumes_exactly(task, tmp_path):
    config = RunConfig(task=task, agent="auto", episodes=6)
    begun = Run(build_task(config))
    begun.play(tmp_path / "run.npz", carry_on=lambda log: begun.remaining > 3)
    assert Run.resume(load_record(tmp_path / "run.npz")).play().history == run(config).history

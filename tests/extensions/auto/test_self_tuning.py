"""`SelfTuning`: what it keeps under each memory, and what it shares with `Auto`."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr.envs import LowRankLinear
from lowrank_lqr.extensions.auto import self_tuning
from support.seeds import seed

pytestmark = pytest.mark.learns

PLANT = LowRankLinear(dim=30, rank=2, inputs=1, horizon=8)


def learner(agent="certainty-equivalence", tune=None, **settings):
    tuned = {} if tune is None else {"tune": tune}
    settings = lq.Settings(dim=30, inputs=1, rank=2, seed=seed(), **settings)
    return lq.SelfTuning(PLANT.cost, settings, agent, **tuned)


def play(agent, episodes):
    return [lq.play_episode(PLANT, agent, seed(agent.episodes_seen)) for _ in range(episodes)]


def held(agent):
    return sum(array.size for array in agent.snapshot().values())


def excess(agent):
    start = PLANT.reset(seed=99)[0], PLANT.noise_variance
    paid = policy_cost(PLANT.model, agent.controller(), PLANT.cost, *start)
    return paid / lq.solve_model(PLANT.model, PLANT.cost).expected_cost(*start) - 1


@pytest.mark.parametrize(("memory", "kept"), [("streaming", 5), ("auto", 10), ("exact", 30)])
def test_the_memory_limits_the_episodes_kept_and_all_are_learned_from(memory, kept, monkeypatch):
    monkeypatch.setitem(self_tuning._BYTES, "auto", 8 * 31 * 7 * 10)
    monkeypatch.setitem(self_tuning._BYTES, "streaming", 0)
    agent = learner(memory=memory)
    last = play(agent, 30)[-1]
    assert (agent.episodes_seen, len(agent.snapshot()["experience.lengths"])) == (30, kept)
    assert last.decision.region.estimate.samples == 29 * 7
    assert excess(agent) < 1e-3


def test_a_small_streaming_run_chooses_from_all_its_episodes():
    play(agent := learner(memory="streaming"), 8)
    assert len(agent.snapshot()["experience.lengths"]) == 8


def test_a_streaming_learner_stops_growing_and_goes_on_after_loading(tmp_path, monkeypatch):
    monkeypatch.setitem(self_tuning._BYTES, "streaming", 0)
    agent = learner(memory="streaming")
    play(agent, 15)
    size = held(agent)
    play(agent, 15)
    assert held(agent) <= size
    lq.save_learner(agent, tmp_path / "agent.npz")
    loaded = lq.load_learner(tmp_path / "agent.npz")
    assert loaded.explain().lines == agent.explain().lines
    np.testing.assert_array_equal(play(loaded, 2)[-1].controls, play(agent, 2)[-1].controls)


def test_with_auto_the_warm_up_is_short_and_the_rank_is_found():
    agent = learner("auto")
    phases = [episode.decision.phase for episode in play(agent, 12)]
    assert phases.count("warm-up") < 5
    assert (agent.explain().settings.rank, phases[-1]) == (2, "control")
    assert excess(agent) < 1e-3


def test_faint_controls_are_raised_only_if_exploration_is_tuned():
    free, fixed = (learner("auto", tune, exploration=1e-3) for tune in (None, ["rank", "ridge"]))
    play(free, 20)
    assert min(free.explain().numbers["exploration"]) > 0.01
    assert excess(free) < 0.01
    assert max(np.abs(each.decision.policy.offsets).max() for each in play(fixed, 20)) <= 1e-3


def test_controls_that_cannot_be_sized_keep_their_size_with_a_warning(monkeypatch):
    def overflow(*_):
        raise lq.NumericalError("the expected regret overflows float64")

    monkeypatch.setattr(self_tuning, "plan_probing", overflow)
    agent = learner(exploration=1e-3, warmup=1, tune=["exploration"])
    with pytest.warns(lq.PrecisionWarning, match="overflows float64; the random controls keep"):
        play(agent, 1)
    assert agent.explain().numbers["exploration"] == [1e-3]

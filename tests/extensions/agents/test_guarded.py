"""The learners of docs/theorem.md are the ones that are proved."""

import copy
import math
from dataclasses import replace

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm import ofu
from lowrank_lqr.app.runs.history import GroundTruthEvaluator, log_episode
from lowrank_lqr.app.runs.record import load_record, summarize
from lowrank_lqr.app.runs.run import Run, run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import build_task
from support.strategies import assert_close

KINDS = [lq.GuardedOFU, lq.GuardedCE]
ENV = lq.envs.LowRankLinear(dim=6, rank=2, inputs=1, horizon=4)
SETTINGS = lq.Settings(dim=6, inputs=1, rank=2, constants=ENV.constants)
SMALL = RunConfig(dim=6, rank=2, inputs=1, horizon=4, episodes=10, optimism="dual")


def play(agent, episodes, first=0):
    return [lq.play_episode(ENV, agent, seed) for seed in range(first, first + episodes)]


def data(episodes):
    X, X_next = (np.vstack([e.states[part] for e in episodes]) for part in np.s_[:-1, 1:])
    return X, np.vstack([e.controls for e in episodes]), X_next


def test_the_constants_are_those_of_the_page():
    theorem = lq.GuardedCE(lq.Cost(2, 0.5, 4), SETTINGS).theorem
    H, K, p, psi, b, lam = 4, 9, 3, 8, 1.4, 0.5
    gamma = math.sqrt(17)
    Z = 3 * gamma * b
    ell = math.log(1 + K * H * Z**2) + 2 * math.log(6 / 0.05)
    t = 3 * (0.3 * Z) * H * math.sqrt(ell) / lam
    beta, Gamma = (t * (2 * Z + 0.3 * math.sqrt(p * ell))) ** 2, 4 * psi * H**3 * gamma**10 * Z**2
    width = H * beta * p * ell
    radii = theorem.radii(K)
    assert (theorem.guard, radii.beta) == pytest.approx((2 * gamma * b, beta))
    assert radii.subspace_radius == pytest.approx(t / 6)
    assert theorem.optimism_bound(K) == pytest.approx(
        12 * psi * b * math.sqrt(width * K) + 211 * psi * 17 * width, rel=1e-12
    )
    burn_in = psi * Z**2 * (t**2 + (144 * ell / lam**2) ** 2)
    assert theorem.exploration_bound(K) == pytest.approx(
        (80 * Gamma * beta / lam + psi * Z**2) * 3 + burn_in, rel=1e-12
    )


def test_guarded_ofu_is_theorem_r1s_learner():
    agent = lq.GuardedOFU(ENV.cost, SETTINGS)
    episodes, (Q, R), gaps = play(agent, 8), ENV.cost.dense(6, 1), []
    assert not episodes[0].controls.any()
    for k, episode in enumerate(episodes[1:], 1):
        (X, U, X_next), decision = data(episodes[:k]), episode.decision
        M_k, step = spec.M_k(X, U, X_next, spec.P_k(X, 2)), decision.step
        assert_close(decision.region.estimate.model.dense(), M_k)
        residual = np.sum((X_next - np.hstack([X, U]) @ M_k.T) ** 2) / len(X)
        assert decision.noise_variance == pytest.approx(min(residual, 0.01) / 6)
        assert decision.region.contains(ENV.model)
        assert decision.region.contains(step.model)
        assert step.model.norm() <= 1 + 1e-9
        K, _ = spec.riccati(*spec.split(step.model.dense()), Q, R)
        assert_close(episode.controls, np.einsum("hij,hj->hi", K, episode.states[:-1]))
        start = episode.states[0], decision.noise_variance
        assert step.lower_bound <= spec.optimal_cost(*spec.split(ENV.model.dense()), Q, R, *start)
        gaps.append(step.value - step.lower_bound)
    assert agent.epsilon_sum == pytest.approx(sum(gaps))
    assert agent.a_priori_bound() == agent.theorem.optimism_bound(8) + agent.epsilon_sum


def test_guarded_ofu_takes_the_lesser_radii(monkeypatch):
    agent = lq.GuardedOFU(ENV.cost, SETTINGS)
    play(agent, 3)
    plain = lq.LowRankOFU(ENV.cost, replace(SETTINGS, radii="sound"))
    plain.restore(agent.snapshot())
    sound, proved = plain.confidence_set(), agent.theorem.radii(4)
    assert agent.confidence_set().beta == sound.beta < proved.beta
    monkeypatch.setattr(type(agent.theorem), "radii", lambda *_: replace(proved, beta=1e-3))
    region = agent.confidence_set()
    assert (region.beta, region.subspace_radius) == (1e-3, sound.subspace_radius)


def test_without_a_member_it_plays_zero_and_counts_the_worst(monkeypatch):
    def overflow(*arguments, **options):
        raise lq.NumericalError("too large")

    monkeypatch.setattr(ofu, "optimistic_step", overflow)
    agent = lq.GuardedOFU(ENV.cost, SETTINGS)
    last = play(agent, 2)[-1]
    assert (last.decision.phase, last.controls.any()) == ("fallback", False)
    assert agent.epsilon_sum == pytest.approx(4 * 1.4**2)


def test_guarded_ce_explores_in_square_episodes_and_else_plays_the_estimate():
    episodes, signs = play(lq.GuardedCE(ENV.cost, SETTINGS), 49), set()
    for k, episode in enumerate(episodes, 1):
        assert (episode.decision.phase == "explore") == (k in (1, 4, 9, 16, 25, 36, 49))
        if episode.decision.phase == "explore":
            assert_close(np.abs(episode.controls[:, 0]), [1, 0, 0])
            signs.add(np.sign(episode.controls[0, 0]))
        else:
            X, U, X_next = data(episodes[: k - 1])
            M_k = spec.M_k(X, U, X_next, spec.P_k(X, 2))
            K, _ = spec.riccati(*spec.split(M_k), *ENV.cost.dense(6, 1))
            assert_close(episode.decision.policy.gains, K)
    assert signs == {-1, 1}


def test_guarded_ce_clips_its_model():
    constants = lq.Constants(noise_bound=1, start_eigenvalue=1)
    agent = lq.GuardedCE(
        lq.Cost(1, 1, 2), lq.Settings(dim=1, inputs=1, rank=1, constants=constants)
    )
    for _ in range(2):
        agent.observe([[1], [2.4]], [[1]])
    # M_k = [0.96, 0.96] becomes [1, 1]/√2.
    assert agent.plan([1]).policy.gains.item() == pytest.approx(-1 / 3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_guard_drops_a_control_that_would_make_z_too_long(kind):
    agent = kind(ENV.cost, SETTINGS)
    play(agent, 10)
    decision = agent.plan(x := ENV.model.basis[:, 0])
    assert decision.guard == pytest.approx(2 * math.sqrt(5) * 1.4)
    edge = decision.guard * x / math.hypot(1, decision.act(0, x).item())
    assert decision.act(0, 0.999999 * edge).any()
    assert not decision.act(0, 1.000001 * edge).any()


def test_regret_is_withheld_where_the_guard_could_fire():
    episode = play(lq.GuardedCE(ENV.cost, SETTINGS), 2)[-1]
    guarded = [replace(episode, decision=replace(episode.decision, guard=g)) for g in (9, 1)]
    idle, firing = (
        GroundTruthEvaluator(ENV).score(e, log_episode(e, ENV.cost)).regret for e in guarded
    )
    assert idle > 0
    assert firing is None


def test_guarded_ce_has_regret_of_order_root_k():
    history = run(replace(SMALL, agent="guarded-ce", episodes=256)).history
    total = np.cumsum([log.regret for log in history])
    assert math.log(total[255] / total[15], 16) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constants": None}, "known bounds"),
        ({"constants": replace(ENV.constants, norm_bound=1.1)}, "norm_bound"),
        ({"constants": replace(ENV.constants, noise_bound=1.1)}, "noise_bound"),
        ({"constants": replace(ENV.constants, start_eigenvalue=0.6)}, "start_eigenvalue"),
        ({"constants": replace(ENV.constants, start_eigenvalue=1e-200)}, "float64"),
        ({"ridge": 0.1}, "ridge"),
        ({"radius_scale": 0.5}, "radius_scale"),
        ({"memory": "streaming"}, "streaming"),
        ({"radii": "paper"}, "paper"),
    ],
)
def test_what_is_not_proved_is_refused(kind, change, message):
    with pytest.raises(lq.InputError, match=message):
        kind(ENV.cost, replace(SETTINGS, **change))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, u: (1.1 * x, u), "longer than 1"),
        (lambda x, u: (np.roll(x, 1, axis=1), u), "one subspace of the rank"),
        (lambda x, u: (x * [[1], [1], [1], [30]], u), "noise_bound"),
        (lambda x, u: (x[:-1], u[:-1]), "H states"),
        (lambda x, u: (x, u + 99), "the guard allows"),
        (lambda x, u: (x, u + 1e-3), "the learner chose"),
    ],
)
def test_data_that_refute_a_hypothesis_void_the_bound(spoil, message, tmp_path):
    agent = lq.GuardedCE(ENV.cost, SETTINGS)
    play(agent, 3)
    last = play(copy.deepcopy(agent), 1, 3)[-1]
    assert (agent.unmet_hypotheses, agent.a_priori_bound() < math.inf) == ((), True)
    agent.observe(*spoil(last.states, last.controls))
    lq.save_learner(agent, tmp_path / "agent.npz")
    for each in (agent, lq.load_learner(tmp_path / "agent.npz")):
        assert f"{message} (episode 4)" in each.unmet_hypotheses[0]
        assert len(each.unmet_hypotheses) == 1 + (message == "the guard allows")
        assert each.a_priori_bound() == math.inf


def test_a_norm_bound_below_1_can_be_refuted():
    """guarded-ofu's set then misses M*, though the plant is in the unit ball."""
    constants = lq.Constants(noise_bound=0.1, start_eigenvalue=1, norm_bound=0.5)
    settings = lq.Settings(dim=1, inputs=1, rank=1, constants=constants)
    agent = lq.GuardedOFU(lq.Cost(1, 1, 2), settings)
    agent.observe([[1], [0.9]], [[0]])
    (breach,) = agent.unmet_hypotheses
    assert "norm_bound" in breach


@pytest.mark.parametrize("rank", [2, 3])
def test_starts_that_miss_a_direction_of_the_rank_void_the_bound(rank):
    constants = replace(ENV.constants, start_eigenvalue=1 / rank)
    agent = lq.GuardedCE(ENV.cost, replace(SETTINGS, rank=rank, constants=constants))
    play(agent, 110)
    assert ["start_eigenvalue" in each for each in agent.unmet_hypotheses] == [True] * (rank - 2)


@pytest.mark.parametrize("kind", KINDS)
def test_an_episode_that_a_copy_planned_counts_as_the_learners_own(kind):
    agent = kind(ENV.cost, SETTINGS)
    play(agent, 4)
    twin = copy.deepcopy(agent)
    (episode,) = play(twin, 1, 4)
    agent.plan(-ENV.model.basis[:, 0])
    agent.observe(episode.states, episode.controls)
    assert agent.unmet_hypotheses == ()
    np.testing.assert_equal(agent.snapshot(), twin.snapshot())


def test_at_full_rank_it_also_waits_for_rank_transitions():
    env = lq.envs.LowRankLinear(dim=3, rank=3, inputs=1, horizon=2)
    agent = lq.GuardedOFU(env.cost, lq.Settings(dim=3, inputs=1, rank=3, constants=env.constants))
    steps = [lq.play_episode(env, agent, seed).decision.step for seed in range(4)]
    assert [step is None for step in steps] == [True, True, True, False]


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_learner_goes_on_bit_for_bit(kind, tmp_path):
    agent = kind(ENV.cost, SETTINGS)
    play(agent, 7)
    lq.save_learner(agent, tmp_path / "agent.npz")
    loaded = lq.load_learner(tmp_path / "agent.npz")
    for ours, theirs in zip(play(agent, 3, 7), play(loaded, 3, 7), strict=True):
        np.testing.assert_array_equal(ours.controls, theirs.controls)
    np.testing.assert_equal(loaded.snapshot(), agent.snapshot())


@pytest.mark.parametrize("agent", ["guarded-ofu", "guarded-ce", "lowrank-ofu"])
def test_a_resumed_run_has_the_same_guarantees(agent, tmp_path):
    config = replace(SMALL, agent=agent, radii="sound", check=True)
    cut = Run(build_task(config))
    cut.play(tmp_path / "run.npz", carry_on=lambda _: len(cut.history) < 3)
    whole = summarize(run(config))
    assert summarize(Run.resume(load_record(tmp_path / "run.npz")).play()) == whole
    assert whole["success"]
    assert len(whole["regret_bound"]) == 10
    assert ("epsilon_sum" in whole) == (agent == "guarded-ofu")
    assert ("theorem" in whole) == ("regret_bound_after_warmup" not in whole)


def test_the_command(cli):
    words = "run", "synthetic", "--agent", "guarded-ofu", "--dim", 6, "--episodes", 3
    result = cli(*words, "--json").json
    assert (result["radii"], result["theorem"]["unmet_hypotheses"]) == ("sound", [])
    assert np.all(np.cumsum(result["regret"]) <= result["regret_bound"])
    for extra, message in ((("--optimism", "random"), "no gap"), (("--noise-std", 1), "‖w‖ ≤ 1")):
        refused = cli(*words, *extra)
        assert refused.code == 2
        assert message in refused.err

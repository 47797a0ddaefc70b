"""The learners of docs/extensions/theorem.md are the ones that are proved."""

import copy
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm import ofu
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr.app.runs.history import GroundTruthEvaluator, log_episode
from lowrank_lqr.app.runs.record import load_record, summarize
from lowrank_lqr.app.runs.run import Run, run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.arrays import clip_norm
from lowrank_lqr.envs.episode import episode_seed
from lowrank_lqr.envs.synthetic import UnstablePlant
from lowrank_lqr.extensions import guarded
from lowrank_lqr.extensions.theorem import probing_policy
from lowrank_lqr.research.studies.probe import guarded_run
from support.paths import SAMPLES
from support.seeds import seed
from support.strategies import assert_close

KINDS = [lq.GuardedOFU, lq.GuardedCE]
ENV = lq.envs.LowRankLinear(dim=6, rank=2, inputs=1, horizon=4)
SETTINGS = lq.Settings(dim=6, inputs=1, rank=2, constants=ENV.constants)
UNSTABLE = UnstablePlant(dim=6, rank=2, inputs=2, horizon=4, system_seed=0)
SMALL = RunConfig(dim=6, rank=2, inputs=1, horizon=4, episodes=10, optimism="dual")


def play(agent, episodes, first=0, env=ENV):
    return [lq.play_episode(env, agent, seed(n)) for n in range(first, first + episodes)]


def regrets(env, episodes):
    best, noise = lq.solve_model(env.model, env.cost), env.noise_variance
    paid = [
        policy_cost(env.model, e.decision.policy, env.cost, e.states[0], noise) for e in episodes
    ]
    return np.subtract(paid, [best.expected_cost(e.states[0], noise) for e in episodes])


def learner(kind, env):
    return kind(env.cost, replace(SETTINGS, inputs=env.inputs, constants=env.constants))


def scalar(kind, horizon=2, **constants):
    given = lq.Constants(**{"noise_bound": 1, "start_eigenvalue": 1} | constants)
    return kind(lq.Cost(1, 1, horizon), lq.Settings(dim=1, inputs=1, rank=1, constants=given))


def from_starts(starts, **constants):
    """What a learner says of these starts, on a plant that forgets them at once."""
    settings = lq.Settings(dim=4, inputs=1, rank=2, constants=lq.Constants(**constants))
    agent = lq.GuardedCE(lq.Cost(1, 1, 2), settings)
    for start in starts:
        agent.observe([start, np.zeros(4)], [agent.plan(start).act(0, start)])
    return agent.unmet_hypotheses


def data(episodes):
    X, X_next = (np.vstack([e.states[part] for e in episodes]) for part in np.s_[:-1, 1:])
    return X, np.vstack([e.controls for e in episodes]), X_next


@pytest.mark.parametrize("C", [1, 1.5])
def test_the_constants_are_those_of_the_page(C):
    settings = replace(SETTINGS, constants=replace(ENV.constants, norm_bound=C))
    theorem = lq.GuardedCE(lq.Cost(2, 0.5, 4), settings).theorem
    H, K, p, b, lam, kappa = 4, 9, 3, 2.4, 0.5, C**3
    psi = 8 * kappa**2
    gamma = kappa * math.sqrt(1 + psi / 0.5)
    Z = 3 * kappa * gamma * b
    ell = math.log(1 + K * H * Z**2) + 2 * math.log(6 / 0.05)
    t = 3 * (0.3 * C * Z) * H * math.sqrt(ell) / lam
    beta = (C * t * (2 * Z + 0.3 * math.sqrt(p * ell))) ** 2
    width, radii = H * beta * p * ell, theorem.radii(K)
    assert (theorem.guard, radii.beta) == pytest.approx((2 * gamma * b, beta))
    assert (radii.subspace_radius, radii.norm_bound) == pytest.approx((C * t / 6, C))
    learning = 12 * psi * b * math.sqrt(width * K) + 211 * psi * gamma**2 * width
    E = 340 * H**4 * Z**4 * math.sqrt(width * K) + 60 * H**3 * Z**2 * beta * (1 + math.log(K))
    for gaps, added in ((0, 0), (learning, 2 * learning), (math.inf, psi * E / lam)):
        assert theorem.optimism_bound(K, gaps) == pytest.approx(learning + added, rel=1e-12)
    Gamma, worst = 4 * psi * H**3 * gamma**10 * Z**2, 8 * Z**2
    burn_in = worst * (16 * t**2 / lam + (144 * ell / lam**2) ** 2)
    assert theorem.exploration_bound(K) == pytest.approx(
        (80 * Gamma * beta / lam + worst) * 3 + burn_in, rel=1e-12
    )


@pytest.mark.learns
@pytest.mark.parametrize("env", [ENV, UNSTABLE], ids=["stable", "unstable"])
def test_guarded_ofu_is_theorem_r1s_learner(env):
    agent, gaps = learner(lq.GuardedOFU, env), []
    episodes, (Q, R) = play(agent, 8, env=env), env.cost.dense(6, env.inputs)
    assert not episodes[0].controls.any()
    for k, episode in enumerate(episodes[1:], 1):
        (X, U, X_next), decision, x = data(episodes[:k]), episode.decision, episode.states[0]
        P, step, beta = spec.P_k(X, 2), decision.step, decision.region.beta
        assert_close(decision.region.estimate.model.dense(), M_k := spec.M_k(X, U, X_next, P))
        residual = np.sum((X_next - np.hstack([X, U]) @ M_k.T) ** 2) / len(X)
        assert decision.noise_variance == pytest.approx(min(residual, 0.01) / 6)
        assert decision.region.contains(env.model)
        assert decision.region.contains(step.model)
        assert step.model.norm() <= env.constants.norm_bound + 1e-9
        truth = spec.optimal_cost(*spec.split(env.model.dense()), Q, R, x, decision.noise_variance)
        assert step.lower_bound <= truth
        gaps.append(step.value - step.lower_bound)

        A, B = spec.split(step.model.dense())
        K, Psi = spec.riccati(A, B, Q, R)
        probe, *later = episode.controls - np.einsum("hij,hj->hi", K, episode.states[:-1])
        np.testing.assert_allclose(later, 0, atol=1e-12)
        Z = np.hstack([X @ P, U])
        rows = beta * np.linalg.inv(Z.T @ Z + (1 + beta) * np.eye(Z.shape[1]))[6:]
        r2, a2 = np.linalg.eigvalsh(rows[:, 6:])[-1], probe @ probe
        np.testing.assert_allclose(rows[:, 6:] @ probe, r2 * probe, atol=1e-10)
        assert probe @ rows @ np.append(x, K[0] @ x) >= -1e-12
        spent = probe @ (R[0] + B.T @ Psi[1] @ B) @ probe
        assert min(gaps[-1] - spent, r2 - a2) == pytest.approx(0, abs=1e-9)
    assert agent.unmet_hypotheses == ()
    assert agent.epsilon_sum == pytest.approx(sum(gaps))
    assert agent.a_priori_bound() == agent.theorem.optimism_bound(8, agent.epsilon_sum)


@pytest.mark.parametrize(("gap", "length"), [(0, 0), (0.02, 0.1), (1, 0.5)])
def test_the_probe_spends_the_gap_but_is_no_longer_than_the_controls_uncertainty(gap, length):
    """Here V = 3I and β = 1, so r² = 1/4. With B = 1, Λ = 2, and K_1 = -2 gives the sign."""
    region = lq.ConfidenceSet(lq.estimate([[1], [1]], [[1], [-1]], [[0], [0]], rank=1), 1, 0)
    plan = lq.solve_model(lq.Model.from_matrices(4, 1), lq.Cost(1, 1, 2))
    step = lq.OptimisticStep(plan, 9, 9 - gap, lq.Status.SOLVED)
    for start in np.array([[1.0], [-1.0]]):
        policy = probing_policy(region, step, start)
        assert policy.act(0, start) == pytest.approx(-(2 + length) * start)
        assert policy_cost(plan.model, policy, plan.cost, start, 0) == pytest.approx(
            9 + 2 * length**2
        )


def test_restarts_only_lower_the_gap_and_leave_a_saddle(monkeypatch):
    """No control was tried, so the estimate has B = 0, where the gradient in B vanishes."""
    values = []
    for restarts in (0, guarded._RESTARTS):
        monkeypatch.setattr(guarded, "_RESTARTS", restarts)
        agent = scalar(lq.GuardedOFU, 3, noise_bound=0)
        for _ in range(30):
            lq.Learner.observe(agent, [[1], [0.7], [0.49]], [[0], [0]])
        values.append(agent.plan([1]).step.value)
    assert values[1] < values[0] - 0.05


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


def test_an_empty_set_is_reset_to_the_theorems(monkeypatch):
    agent = scalar(lq.GuardedOFU)
    for _ in range(9):
        lq.Learner.observe(agent, [[1], [1.9]], [[0]])
    empty = lq.ConfidenceSet(agent.estimate(), 1e-4, 0, 1)
    monkeypatch.setattr(agent, "confidence_set", lambda: empty)
    decision = agent.plan([1])
    region, proved = decision.region, agent.theorem.radii(10)
    assert (region.beta, region.subspace_radius) == (proved.beta, proved.subspace_radius)
    assert (decision.phase, bool(region.contains(decision.step.model))) == ("control", True)
    assert "wider set" in decision.note


@pytest.mark.parametrize(
    ("kind", "owner", "solver"),
    [(lq.GuardedOFU, ofu, "optimistic_step"), (lq.GuardedCE, guarded, "solve_model")],
)
def test_without_a_model_it_plays_zero_and_counts_the_worst(
    monkeypatch, tmp_path, kind, owner, solver
):
    def overflow(*arguments, **options):
        raise lq.NumericalError("too large")

    monkeypatch.setattr(owner, solver, overflow)
    agent, idle = kind(ENV.cost, SETTINGS), 4 * 2.4**2
    last = play(agent, 3)[-1]
    assert (last.decision.phase, last.controls.any()) == ("fallback", False)
    assert last.decision.note.endswith("u = 0: too large")
    assert getattr(agent, "epsilon_sum", 2 * idle) == pytest.approx(2 * idle)
    lq.save_learner(agent, tmp_path / "agent.npz")
    # The theorem's own terms are so large that they would hide the penalty.
    monkeypatch.setattr(kind, "_bound", lambda *_: 0.0)
    assert lq.load_learner(tmp_path / "agent.npz").a_priori_bound() == pytest.approx(2 * idle)


@pytest.mark.parametrize("kind", KINDS)
def test_a_learner_of_release_0_2_goes_on_and_counts_its_past_at_the_worst(kind, monkeypatch):
    path = SAMPLES / f"learner-{kind.name}-v1.npz"
    agent = lq.load_learner(path)
    with np.load(path) as stored:
        for name in (name for name in stored if name.startswith("state.")):
            np.testing.assert_array_equal(agent.snapshot()[name[6:]], stored[name])
    play(agent, 2)
    assert (type(agent), agent.episodes_seen, agent.unmet_hypotheses) == (kind, 7, ())
    monkeypatch.setattr(kind, "_bound", lambda *_: 0.0)
    assert agent.a_priori_bound() == pytest.approx(5 * 4 * (3 * math.sqrt(5) * 2.4) ** 2)


@pytest.mark.parametrize("kind", KINDS)
def test_its_coins_are_not_those_of_any_seed_that_resets_the_plant(kind):
    agent = kind(ENV.cost, replace(SETTINGS, seed=3))
    for episode in range(3):
        agent.episodes_seen, seeds = episode, [*range(9), 3 + episode * 2**32]
        seeds += [episode_seed(3, episode, stream) for stream in range(3)]
        assert agent._generator().random() not in {np.random.default_rng(s).random() for s in seeds}


@pytest.mark.learns
def test_the_first_control_of_guarded_ce_is_no_function_of_the_start():
    env, agree = lq.envs.LowRankLinear(dim=1, rank=1, inputs=1, horizon=2), 0
    for n in range(100):
        settings = lq.Settings(dim=1, inputs=1, rank=1, constants=env.constants, seed=seed(n))
        episode = lq.play_episode(env, lq.GuardedCE(env.cost, settings), seed(n))
        agree += episode.controls.item() * episode.states[0, 0] > 0
    # A fair coin leaves this range once in 10⁹ times.
    assert 20 <= agree <= 80


def test_guarded_ce_explores_in_square_episodes_and_else_plays_the_estimate():
    episodes = play(lq.GuardedCE(ENV.cost, SETTINGS), 49)
    for k, episode in enumerate(episodes, 1):
        assert (episode.decision.phase == "explore") == (k in (1, 4, 9, 16, 25, 36, 49))
        if episode.decision.phase == "explore":
            assert_close(np.abs(episode.controls[:, 0]), [1, 0, 0])
        else:
            X, U, X_next = data(episodes[: k - 1])
            M_k = clip_norm(spec.M_k(X, U, X_next, spec.P_k(X, 2)), 1)
            K, _ = spec.riccati(*spec.split(M_k), *ENV.cost.dense(6, 1))
            assert_close(episode.decision.policy.gains, K)


@pytest.mark.parametrize(("C", "square"), [(0.5, 0.5), (1, 0.5), (1.2, 0.72), (2, 0.96**2)])
def test_guarded_ce_clips_its_model(C, square):
    """M_k = [0.96, 0.96] is cut to the norm max(C, 1). Its entries then have that square."""
    agent = scalar(lq.GuardedCE, norm_bound=C)
    for _ in range(2):
        agent.observe([[1], [2.4]], [[1]])
    assert agent.plan([1]).policy.gains.item() == pytest.approx(-square / (1 + square))


@pytest.mark.parametrize("kind", KINDS)
def test_the_guard_drops_a_control_that_would_make_z_too_long(kind):
    agent = kind(ENV.cost, SETTINGS)
    play(agent, 10)
    decision = agent.plan(x := ENV.model.basis[:, 0])
    assert decision.guard == pytest.approx(2 * math.sqrt(5) * 2.4)
    edge = decision.guard * x / math.hypot(1, decision.act(1, x).item())
    assert decision.act(1, 0.999999 * edge).any()
    assert not decision.act(1, 1.000001 * edge).any()


def test_regret_is_withheld_where_the_guard_could_fire():
    episode = play(lq.GuardedCE(ENV.cost, SETTINGS), 2)[-1]
    shown = [replace(episode, decision=replace(episode.decision, guard=g)) for g in (9, 1)]
    idle, firing = (
        GroundTruthEvaluator(ENV).score(e, log_episode(e, ENV.cost)).regret for e in shown
    )
    assert idle > 0
    assert firing is None


@pytest.mark.learns
def test_guarded_ce_has_regret_of_order_root_k():
    """The √K exploring episodes cost about the same, and the others' regret falls like 1/√k."""
    regret = regrets(ENV, play(lq.GuardedCE(ENV.cost, SETTINGS), 256))
    exploring = np.arange(1, 17) ** 2 - 1
    assert regret[exploring].max() < 4 * regret[exploring].mean()
    rest = np.delete(regret, exploring)
    assert rest[-64:].mean() < rest[:12].mean() / 4


@pytest.mark.learns
@pytest.mark.parametrize("kind", KINDS)
def test_it_learns_to_hold_an_unstable_plant_and_the_certificate_covers_it(kind):
    env = UNSTABLE
    agent = learner(kind, env)
    certificate, episodes = lq.RegretCertificate(env.cost, agent.settings), play(agent, 30, env=env)
    for episode in episodes:
        certificate.observe(episode.decision, episode.states, episode.controls)
    regret = regrets(env, episodes)
    idle = lq.Decision(lq.Policy.open_loop(6, np.zeros((3, 2))), "control")
    baseline = regrets(env, [replace(episode, decision=idle) for episode in episodes])
    assert np.median(regret[20:] / baseline[20:]) < 0.5
    assert np.all(np.cumsum(regret) <= certificate.bounds())
    assert (agent.unmet_hypotheses, agent.a_priori_bound() < math.inf) == ((), True)


def test_the_studys_two_learners_differ_by_the_probe_alone():
    probed, plain = (guarded_run("unstable", probe, 6, seed()) for probe in (True, False))
    assert probed["gaps"][:2] == plain["gaps"][:2]
    assert probed["regret"] != plain["regret"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constants": None}, "known bounds"),
        ({"constants": replace(ENV.constants, norm_bound=1e200)}, "float64"),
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
        (lambda x, u: (x * [[1], [1], [1], [0]] + [[0], [0], [0], [9]], u), "noise_bound"),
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


@pytest.mark.parametrize("noise", [0, 0.1])
def test_starts_may_leave_the_subspace_by_the_noise_bound_but_not_by_much_more(noise):
    """A constant lean turns the starts' own span, and the last start leans the other way."""
    axes, constants = np.eye(4), {"noise_bound": noise, "start_eigenvalue": 0.4}
    starts = [0.9 * axes[n % 2] + noise * axes[2 + n % 2] for n in range(120)]
    assert from_starts([*starts, 0.9 * axes[0] - noise * axes[2]], **constants) == ()
    (breach,) = from_starts(
        [*starts[:9], (3 * noise + 1e-3) * axes[3] - 0.5 * axes[1]], **constants
    )
    assert "one subspace of the rank (episode 10)" in breach


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stray", [0.14, 0.15])
def test_later_states_that_leave_the_subspace_void_the_bound(kind, stray):
    """One of the two regressors strays, so C_w = 0.1 allows it √0.02 = 0.141."""
    constants = lq.Constants(noise_bound=0.1, start_eigenvalue=1)
    agent = kind(lq.Cost(1, 1, 3), lq.Settings(dim=2, inputs=1, rank=1, constants=constants))
    agent.observe([[1, 0], [0, stray], [0, 0]], agent.plan([1, 0]).policy.offsets)
    found = ("the states lie too far from any one subspace of the rank (episode 1)",)
    assert agent.unmet_hypotheses == found * (stray > 0.141)
    if agent.unmet_hypotheses and kind is lq.GuardedOFU:
        with pytest.raises(lq.InputError, match=r"raise noise_bound or rank$"):
            agent.plan([1, 0])


def test_starts_that_miss_a_direction_of_the_rank_void_the_bound():
    (breach,) = from_starts([np.eye(4)[0]] * 80, noise_bound=0.1, start_eigenvalue=0.5)
    assert "start_eigenvalue" in breach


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


@pytest.mark.parametrize("optimism", ["sdp", "dual"])
def test_a_learner_may_be_stored_in_the_middle_of_an_episode(optimism, tmp_path):
    """It then plans again, and must find the very policy that was played."""
    agent = lq.GuardedOFU(ENV.cost, replace(SETTINGS, optimism=optimism))
    for number in range(3):
        twin = copy.deepcopy(agent)
        (episode,) = play(twin, 1, number)
        agent.plan(episode.states[0])
        lq.save_learner(agent, tmp_path / "agent.npz", overwrite=True)
        agent = lq.load_learner(tmp_path / "agent.npz")
        agent.observe(episode.states, episode.controls)
        np.testing.assert_equal(agent.snapshot(), twin.snapshot())
    assert agent.unmet_hypotheses == ()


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
@pytest.mark.learns
def test_a_resumed_run_has_the_same_guarantees(agent, tmp_path):
    config = replace(SMALL, agent=agent, radii="sound", check=True, seed=seed())
    cut = Run(build_task(config))
    cut.play(tmp_path / "run.npz", carry_on=lambda _: len(cut.history) < 3)
    whole = summarize(run(config))
    assert summarize(Run.resume(load_record(tmp_path / "run.npz")).play()) == whole
    assert whole["success"]
    assert len(whole["regret_bound"]) == 10
    assert ("epsilon_sum" in whole) == (agent == "guarded-ofu")
    assert ("theorem" in whole) == ("regret_bound_after_warmup" not in whole)


@cache
def probing_run():
    return run(replace(SMALL, agent="guarded-ofu", inputs=2, episodes=12))


@pytest.mark.parametrize(
    "spoil", [None, np.zeros_like, np.negative, lambda a: 2 * a, np.fliplr, lambda a: a + a[::-1]]
)
def test_the_audit_checks_the_probe(check_cli, spoil):
    pytest.importorskip("flint")
    record = probing_run()
    if spoil:
        last = record.trace[-1] | {"policy_offsets": spoil(record.trace[-1]["policy_offsets"])}
        record = replace(record, trace=[*record.trace[:-1], last])
    record.save("run/run.npz")
    found = check_cli("audit", "run", "--json", *["--rigorous"] * (not spoil)).json
    assert (found["passed"], found["checked"]["probe"]) == (not spoil, 11 - bool(spoil))


def test_a_run_of_release_0_2_goes_on_and_is_audited_by_both_rules(check_cli):
    pytest.importorskip("flint")
    old = load_record(SAMPLES / "release-0.2.0/runs/guarded-ofu-exact.npz")
    (record := Run.resume(old).play()).save("run/run.npz")
    found = check_cli("audit", "run", "--json", "--rigorous").json
    assert found["passed"]
    assert found["checked"]["probe"] == len(record.history) - len(old.history)
    assert summarize(record)["theorem"]["unmet_hypotheses"] == []


@pytest.mark.learns
def test_the_command(cli):
    words = "run", "synthetic", "--agent", "guarded-ofu", "--dim", 6, "--episodes", 3
    result = cli(*words, "--seed", seed(), "--json").json
    assert (result["radii"], result["theorem"]["unmet_hypotheses"]) == ("sound", [])
    assert np.all(np.cumsum(result["regret"]) <= result["regret_bound"])
    for extra, message in ((("--optimism", "random"), "no gap"), (("--noise-std", 1), "‖w‖ ≤ 1")):
        refused = cli(*words, *extra)
        assert refused.code == 2
        assert message in refused.err


def test_running_out_of_memory_refutes_no_hypothesis(monkeypatch):
    def exhausted(*_, **__):
        raise lq.TooLargeError("memory ran out")

    agent = lq.GuardedOFU(ENV.cost, SETTINGS)
    play(agent, 2)
    (episode,) = play(twin := copy.deepcopy(agent), 1, 2)
    with monkeypatch.context() as patch:
        patch.setattr(ofu, "optimistic_step", exhausted)
        with pytest.raises(lq.TooLargeError):
            agent.observe(episode.states, episode.controls)
    agent.observe(episode.states, episode.controls)
    np.testing.assert_equal(agent.snapshot(), twin.snapshot())

"""The regret certificate covers the exact regret, is useful, and is withheld when refuted."""

import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binom

import lowrank_lqr as lq
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr.app.report.run_page import render_report
from lowrank_lqr.app.runs.record import load_record, summarize
from lowrank_lqr.app.runs.run import Run, run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.arrays import clip_norm, orthonormal
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.extensions.regret_certificate.uncertainty import ErrorBounds, noise_energy
from lowrank_lqr_checks.claims.suite.ours import random_cost
from support.seeds import seed

ENV = lq.envs.LowRankLinear(dim=20, rank=2, inputs=1, horizon=5)
SETTINGS = lq.Settings(dim=20, inputs=1, rank=2, constants=ENV.constants)


class Hostile(LinearPlant):
    """All the noise on one axis at a time, and starts as far from the subspace as is allowed."""

    def _draw_noise(self):
        size = np.sqrt(self.noise_variance * self.dim) * self.np_random.choice([-1, 1])
        return size * np.eye(self.dim)[self.np_random.integers(self.dim)]

    def _draw_start(self):
        inside = self.np_random.standard_normal(self.model.rank)
        return self.model.basis @ inside + self._draw_noise()


def certified(env, agent, settings, count):
    certificate, episodes = lq.RegretCertificate(env.cost, settings), []
    for number in range(count):
        episodes.append(episode := lq.play_episode(env, agent, seed(number)))
        certificate.observe(episode.decision, episode.states, episode.controls)
    return certificate, episodes


def regrets(env, episodes):
    best, noise = lq.solve_model(env.model, env.cost), env.noise_variance
    return np.array(
        [
            policy_cost(env.model, e.decision.policy, env.cost, e.states[0], noise)
            - best.expected_cost(e.states[0], noise)
            for e in episodes
        ]
    )


@pytest.mark.learns
def test_on_the_default_task_it_is_within_four_times_the_truth():
    record = run(RunConfig(agent="certainty-equivalence", radii="sound", episodes=200, seed=seed()))
    result = summarize(record)
    truth, bound = np.cumsum(result["regret"]), np.array(result["regret_bound"])
    assert np.all(truth <= bound)
    assert np.all(np.diff(bound) >= 0)
    assert bound[-1] <= 4 * truth[-1]
    assert truth[-1] - truth[4] <= result["regret_bound_after_warmup"] <= bound[-1] - truth[4]
    shown = f"Regret certificate, by episode: bound goes from {bound[0]:.3g} to {bound[-1]:.3g}; "
    assert f"{shown}true goes from {truth[0]:.3g} to {truth[-1]:.3g}" in render_report(record)


@pytest.mark.learns
def test_after_a_warm_up_it_is_tight_on_policies_whose_regret_is_known():
    """The optimal gains with an offset, after 200 episodes of random controls.

    These data's sums hardly vary: over 40 seeds, each limit is over ten deviations above the mean.
    """
    explorer = lq.CertaintyEquivalence(ENV.cost, replace(SETTINGS, warmup=200, seed=seed()))
    certificate, (first, *_) = certified(ENV, explorer, SETTINGS, 200)
    best, start = lq.solve_model(ENV.model, ENV.cost).policy, ENV.model.basis[:, :1].T
    for skip, (offset, most) in enumerate([(0.3, 1.6), (0.1, 2), (0.03, 4.1)], 200):
        decision = lq.Decision(replace(best, offsets=np.full((4, 1), offset)), "control")
        certificate.observe(decision, start, [])
        (regret,) = regrets(ENV, [replace(first, decision=decision, states=start)])
        assert regret <= certificate.bounds(skip)[0] <= most * regret


@pytest.mark.learns
@pytest.mark.parametrize("case", range(16))
def test_it_covers_any_agent_on_hostile_plants(case):
    rng = np.random.default_rng(seed(case))
    rank, inputs, spare, horizon = map(int, rng.integers((1, 1, 0, 2), (4, 3, 5, 6)))
    dim, norm, noise = rank + spare, rng.uniform(0.5, 1.4), (0, 1e-3, 0.03, 0.3)[case % 4]
    core = clip_norm(3 * rng.standard_normal((rank, rank + inputs)), norm)
    cost = random_cost(rng, dim, inputs, horizon)
    env = Hostile(lq.Model(orthonormal(rng, dim, rank), core), cost, noise**2 / dim)
    constants = lq.Constants(noise_bound=noise, start_eigenvalue=1, norm_bound=norm)
    settings = lq.Settings(dim=dim, inputs=inputs, rank=rank, constants=constants, warmup=3)
    agent = lq.ThompsonSampling(cost, replace(settings, rank=dim if case % 3 else rank))
    certificate, episodes = certified(env, agent, settings, 20)
    truth = regrets(env, episodes)
    assert np.all(np.cumsum(truth) <= certificate.bounds())
    assert np.all(np.cumsum(truth[3:]) <= certificate.bounds(skip=3))


@pytest.mark.learns
def test_without_noise_it_closes_in_on_the_truth():
    env = lq.envs.LowRankLinear(dim=20, rank=2, inputs=1, horizon=5, noise_std=0)
    settings = replace(SETTINGS, constants=env.constants)
    certificate, episodes = certified(env, lq.CertaintyEquivalence(env.cost, settings), settings, 9)
    ratio = certificate.bounds(skip=5)[-1] / regrets(env, episodes)[5:].sum()
    assert 1 <= ratio < 3


@pytest.mark.learns
def test_a_guard_that_fires_is_covered():
    """The affine policy is optimal, but its guard turns it into u = 0."""
    certificate, episodes = certified(
        ENV, lq.CertaintyEquivalence(ENV.cost, SETTINGS), SETTINGS, 99
    )
    best, first = lq.solve_model(ENV.model, ENV.cost).policy, episodes[0]
    idle = replace(first, decision=lq.Decision(replace(best, core_gains=0 * best.core_gains), ""))
    state = certificate.snapshot()
    for guard in (np.inf, 0.0):
        certificate.restore(state)
        certificate.observe(lq.Decision(best, "", guard=guard), first.states[:1], [])
        assert (certificate.bounds(skip=99)[0] >= regrets(ENV, [idle])[0]) == (guard == 0)


def test_it_holds_no_square_matrix_of_the_states_size():
    env = lq.envs.LowRankLinear(dim=20_000, rank=2, inputs=1, horizon=4)
    settings = replace(SETTINGS, dim=20_000, constants=env.constants)
    tracemalloc.start()
    certificate, episodes = certified(env, lq.CertaintyEquivalence(env.cost, settings), settings, 8)
    bounds, peak = certificate.bounds(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert regrets(env, episodes).sum() <= bounds[-1] < np.inf
    assert peak < 8 * 20_000**2 / 50


class Confined(lq.envs.LowRankLinear):
    def _draw_noise(self):
        return 0.1 * self.model.basis[:, 0] * self.np_random.choice([-1, 1])


@pytest.mark.learns
@pytest.mark.parametrize(
    ("env", "change", "message"),
    [
        (ENV, {"rank": 1}, "every subspace of rank 1"),
        (ENV, {"constants": replace(ENV.constants, noise_bound=0.05)}, "noise_bound"),
        (ENV, {"constants": replace(ENV.constants, norm_bound=0.3)}, r"a step of episode \d+ has"),
        (Confined(dim=20, rank=2, inputs=1, horizon=5), {}, "in every direction"),
    ],
)
def test_there_is_no_bound_where_the_data_refute_a_hypothesis(env, change, message):
    agent, settings = lq.CertaintyEquivalence(env.cost, SETTINGS), replace(SETTINGS, **change)
    restored = lq.RegretCertificate(env.cost, settings)
    restored.restore(certified(env, agent, settings, 200 if not change else 20)[0].snapshot())
    with pytest.raises(lq.InputError, match=message):
        restored.bounds()


@pytest.mark.parametrize("dim", [30, 100])
def test_confined_noise_is_noticed_while_the_subspace_is_still_in_doubt(dim):
    """Under u = 0 and faint starts the tilt's bound stays near 1, which must not hide the noise."""
    basis, rng = np.eye(dim)[:, :1], np.random.default_rng(dim)
    constants = lq.Constants(noise_bound=0.3, start_eigenvalue=0.01)
    settings = lq.Settings(dim=dim, inputs=1, rank=1, constants=constants)
    wide = replace(settings, constants=replace(constants, noise_bound=0.3 * np.sqrt(dim)))
    refuted, remedied = (lq.RegretCertificate(lq.Cost(1, 0.01, 3), s) for s in (settings, wide))
    for _ in range(20):
        first, second = 0.3 * rng.choice([-1, 1], 2)
        states = np.outer([0.1, 0.06 + first, 0.6 * (0.06 + first) + second], basis)
        for each in (refuted, remedied):
            each.observe(lq.Policy.open_loop(dim, np.zeros((2, 1))), states, np.zeros((2, 1)))
    with pytest.raises(lq.InputError, match="in every direction"):
        refuted.bounds()
    assert np.isfinite(remedied.bounds()).all()


@pytest.mark.parametrize(("samples", "dim"), [(5, 1), (40, 400), (400, 40), (40_000, 4)])
def test_the_noises_allowance_covers_the_worst_spread_noise(samples, dim):
    """Noise on one axis at a time has a diagonal W Wᵀ, whose entries are binomial."""
    allowed = noise_energy(samples, dim)
    assert dim * binom.sf(allowed, samples, 1 / dim) <= 1e-9
    assert samples < 1000 or allowed < 1.1 * samples / dim


@pytest.mark.parametrize(
    "alter", [lambda u: u + 1e-3, lambda u: np.clip(u, -0.01, 0.01), np.negative, np.zeros_like]
)
def test_there_is_no_bound_on_a_policy_that_was_not_played(alter):
    certificate, best = (
        lq.RegretCertificate(ENV.cost, SETTINGS),
        lq.solve_model(ENV.model, ENV.cost),
    )
    for number, actuator in enumerate([np.float32, alter, np.float32]):
        states, controls = [ENV.reset(seed=number)[0]], []
        for step in range(4):
            controls.append(actuator(best.policy.act(step, states[-1])))
            states.append(ENV.step(controls[-1])[0])
        certificate.observe(best.policy, states, controls)
    restored = lq.RegretCertificate(ENV.cost, SETTINGS)
    restored.restore(certificate.snapshot())
    for skip in (0, 1):
        with pytest.raises(lq.InputError, match=r"controls of episode 2 .* skip=2"):
            restored.bounds(skip)
    assert np.isfinite(restored.bounds(skip=2)).all()


def test_a_guard_that_fired_must_be_shown():
    policy = lq.solve_model(ENV.model, ENV.cost).policy
    agent = SimpleNamespace(plan=lambda _: lq.Decision(policy, "", guard=0.9), observe=lambda *_: 0)
    certificate, (episode,) = certified(ENV, agent, SETTINGS, 1)
    assert (episode.controls[0].any(), episode.controls[-1].any()) == (False, True)
    assert np.isfinite(certificate.bounds()).all()
    ignored = lq.play_episode(ENV, lq.OptimalController(ENV.cost, ENV.model), 0)
    for shown, played in ((policy, episode), (episode.decision, ignored)):
        certificate = lq.RegretCertificate(ENV.cost, SETTINGS)
        certificate.observe(shown, played.states, played.controls)
        with pytest.raises(lq.InputError, match="not those of its decision"):
            certificate.bounds()


def test_a_run_has_no_bound_unless_it_is_proved(tmp_path):
    config = RunConfig(dim=6, episodes=3, agent="certainty-equivalence")
    assert "regret_bound" not in summarize(run(config))

    task = build_task(replace(config, radii="sound"))
    refuted = Run(replace(task, constants=replace(task.constants, norm_bound=0.1))).play()
    assert "regret_bound" not in summarize(refuted)
    causes = {each.code: each.cause for each in refuted.findings.diagnostics}
    assert "a step of episode 1" in causes["no-certificate"]

    Run(build_task(task.config)).play(tmp_path / "run.npz", carry_on=lambda _: False)
    record = load_record(tmp_path / "run.npz")
    older = {key: value for key, value in record.state.items() if "guarantees" not in key}
    assert "regret_bound" not in summarize(Run.resume(replace(record, state=older)).play())


def test_round_off_that_spoils_the_estimate_is_reported(monkeypatch):
    def refuse(*_):
        raise lq.NumericalError("V is singular")

    certificate, episodes = certified(ENV, lq.CertaintyEquivalence(ENV.cost, SETTINGS), SETTINGS, 8)
    tight = certificate.bounds()
    monkeypatch.setattr(ErrorBounds, "of", refuse)
    with pytest.warns(lq.PrecisionWarning, match="V is singular"):
        blind = certificate.bounds()
    assert regrets(ENV, episodes).sum() <= tight[-1] < blind[-1] < np.inf


def test_few_data_and_wild_policies():
    certificate = lq.RegretCertificate(ENV.cost, SETTINGS)
    assert certificate.bounds().shape == (0,)
    (episode,) = certified(ENV, lq.LowRankOFU(ENV.cost, SETTINGS), SETTINGS, 1)[1]
    certificate.observe(episode.decision.policy, episode.states[:1], [])
    assert regrets(ENV, [episode])[0] <= certificate.bounds()[0] < np.inf
    wild = lq.Policy(ENV.model.basis, np.full((4, 1, 2), 1e200), np.zeros((4, 1)))
    certificate.observe(wild, episode.states[:1], [])
    assert np.isfinite(certificate.bounds()).tolist() == [True, False]
    with pytest.raises(lq.InputError, match="constants"):
        lq.RegretCertificate(ENV.cost, replace(SETTINGS, constants=None))


def test_data_too_ill_conditioned_for_every_ridge_are_reported():
    constants = lq.Constants(noise_bound=0.1, start_eigenvalue=1)
    settings = lq.Settings(dim=1, inputs=1, rank=1, constants=constants)
    certificate = lq.RegretCertificate(lq.Cost(1, 1, 2), settings)
    certificate.observe(lq.Policy.open_loop(1, np.zeros((1, 1))), [[1e5], [5e4]], [[0]])
    with pytest.warns(lq.PrecisionWarning, match="excite every input"):
        assert certificate.bounds() == pytest.approx([1e10])

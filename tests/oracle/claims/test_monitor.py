"""`run --check`: it passes correct runs, names what is broken, and resumes exactly."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

import lowrank_lqr as lq
from lowrank_lqr.app.runs.record import load_record
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr_checks.claims import monitor as notes
from lowrank_lqr_checks.claims.monitor import InvariantMonitor
from support import seeds

SMALL = RunConfig(dim=8, rank=2, horizon=4, episodes=9, optimism="dual", check=True)
CARTPOLE = RunConfig(task="cartpole", dim=122, rank=4, horizon=30, episodes=8, check=True)


def report(config):
    findings = Run(build_task(config)).play().findings
    assert findings.summary["check"]["passed"], findings.lines
    return findings.summary["check"]


def column(rows, name):
    return {row["id"]: row[name] for row in rows}


@pytest.mark.learns
def test_the_synthetic_task_meets_everything(cli):
    words = "--dim", 8, "--episodes", 9, "--optimism", "dual", "--check", "--json"
    words += "--seed", seeds.seed()
    finished = cli("run", "synthetic", *words)
    check = finished.json["check"]
    assert (finished.code, check["passed"]) == (0, True)
    assert set(column(check["invariants"], "checked").values()) == {4}
    assert set(column(check["assumptions"], "verdict").values()) == {"met"}


@pytest.mark.parametrize(
    "options",
    [
        {"agent": "thompson"},
        {"agent": "full-ofu"},
        {"optimism": "random"},
        {"memory": "streaming", "dim": 60},
        {"noise_std": 0.0},
        {"dim": 2, "horizon": 2},
        {"ridge": 1e-3, "radii": "sound"},
    ],
    ids=str,
)
def test_other_learners_pass(options):
    assert column(report(replace(SMALL, **options))["invariants"], "checked")["lemma-1"] == 4


def test_a_broken_assumption_is_reported_and_does_not_fail_the_run():
    verdicts = column(report(replace(SMALL, noise_std=0.3))["assumptions"], "verdict")
    assert list(verdicts.values()) == ["broken", "met", "met", "met"]


def test_cartpole_breaks_stability():
    task = build_task(CARTPOLE)
    monitor, resumed = InvariantMonitor(task), InvariantMonitor(task)
    for seed in range(8):
        monitor.observe(lq.play_episode(task.env, task.agent, seed))
    check = monitor.conclude().summary["check"]
    checked = column(check["invariants"], "checked")
    assert (check["passed"], checked["proposition-4"], checked["proposition-2"]) == (True, 3, 0)
    assert column(check["assumptions"], "verdict")["assumption-1"] == "broken"
    resumed.restore(monitor.snapshot())
    assert resumed.conclude().summary["check"] == check


def test_a_plant_file_in_its_own_units(tmp_path):
    A = np.diag([0.95, 0.9, 0.5, 0.2]) + 0.1 * np.eye(4, k=1)
    savemat(tmp_path / "plant.mat", {"A": A, "B": [[0], [1e3], [0], [2e3]], "dt": 1.0})
    config = RunConfig(task=str(tmp_path / "plant.mat"), horizon=10, episodes=14, check=True)
    check = report(replace(config, rank=3))
    assert column(check["invariants"], "checked")["proposition-4"] > 0
    assert column(check["assumptions"], "verdict")["assumption-2"] == "broken"
    assert "rank at most m = 3" in column(check["assumptions"], "detail")["assumption-2"]


@pytest.fixture(scope="module")
def played():
    task = build_task(SMALL)
    return task, [lq.play_episode(task.env, task.agent, seed) for seed in range(9)]


def with_estimate(decision, **changes):
    region = decision.region
    fit = replace(region.estimate, **changes)
    return replace(decision, region=lq.ConfidenceSet(fit, region.beta, region.subspace_radius))


def with_excess(decision, factor):
    plan = replace(decision.step.plan, core_excess=factor * decision.step.plan.core_excess)
    return replace(decision, step=replace(decision.step, plan=plan))


def with_model(decision, *, turn=0.0, stretch=1.0, shift=0.0):
    model = decision.region.estimate.model
    basis = stretch * np.linalg.qr(model.basis + turn)[0] if turn else stretch * model.basis
    return with_estimate(decision, model=lq.Model(basis, model.core + shift))


DAMAGE = {
    "lemma-1": lambda decision: with_excess(decision, -1),
    "proposition-6": lambda decision: with_excess(decision, 10),
    "proposition-1": lambda decision: with_estimate(
        decision, gram=100 * decision.region.estimate.gram
    ),
    "proposition-3": lambda decision: with_model(decision, stretch=1 + 1e-9),
    "proposition-4": lambda decision: with_model(decision, shift=1e-8),
    "theorem-2": lambda decision: with_model(decision, turn=0.2),
    "proposition-8": lambda decision: with_model(decision, shift=1.0),
    "optimism": lambda decision: replace(
        decision, step=replace(decision.step, lower_bound=1.001 * decision.step.value)
    ),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_broken_invariant_fails_the_run(played, name):
    task, episodes = played
    monitor = InvariantMonitor(task)
    for number, episode in enumerate(episodes, 1):
        damaged = number == 8
        monitor.observe(
            replace(episode, decision=DAMAGE[name](episode.decision)) if damaged else episode
        )
    findings = monitor.conclude()
    assert not findings.passed
    assert column(findings.summary["check"]["invariants"], "first_violation")[name] == 8
    assert any(f"invariant {name} was broken" in each.cause for each in findings.diagnostics)


def test_episodes_that_end_at_once_or_run_away(played):
    task, episodes = played
    monitor = InvariantMonitor(task)
    monitor.observe(replace(episodes[0], states=episodes[0].states[:1], controls=np.zeros((0, 2))))
    monitor.observe(replace(episodes[1], states=1e99 * episodes[1].states))
    findings = monitor.conclude()
    assert findings.passed
    assert findings.summary["check"]["assumptions"][0]["verdict"] == "broken"


def test_an_episode_that_float64_cannot_judge_is_counted_and_resumed(played, monkeypatch):
    def refuse(region, step):
        raise lq.NumericalError("it overflows")

    task, episodes = played
    monitor, resumed = InvariantMonitor(task), InvariantMonitor(task)
    monkeypatch.setattr(notes, "of_decision", refuse)
    monitor.observe(episodes[-1])
    resumed.restore(monitor.snapshot())
    findings = resumed.conclude()
    assert findings.summary["check"]["unjudged_episodes"] == 1
    assert "could not judge" in findings.lines[0]


def test_resuming_gives_identical_findings(tmp_path):
    whole = Run(build_task(SMALL))
    for _ in range(7):
        whole.step()
    whole.record().save(tmp_path / "run.npz")
    resumed = Run.resume(load_record(tmp_path / "run.npz")).play().findings
    expected = whole.play().findings
    assert (resumed.summary, resumed.lines) == (expected.summary, expected.lines)


def test_memory_stays_far_below_d_squared(monkeypatch):
    monkeypatch.setattr(notes, "NOTES_BYTES", 2_000_000)
    tracemalloc.start()
    check = report(replace(SMALL, dim=10_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    checked = column(check["invariants"], "checked")
    assert (checked["proposition-4"], checked["proposition-2"]) == (2, 4)
    assert peak < 8 * 10_000**2 / 10

"""`run PLANT_FILE`: its results, its guard, and going on after a break."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.app.runs.record import load_record, summary_lines
from lowrank_lqr.app.runs.run import Run, run
from lowrank_lqr.app.runs.task import Findings, RunConfig
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.app.runs.verdict import judge
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.envs.known_plant import PlantEnvironment
from lowrank_lqr.io.plant import make_plant
from support.paths import SAMPLES
from support.plants import low_rank_log, random_plant, spring_chain
from support.seeds import seed

SAMPLE = SAMPLES / "learner-self-tuning-v1.npz"


def saved(folder, A, B):
    np.savez(folder / "plant.npz", A=A, B=B, Ts=1)
    return str(folder / "plant.npz")


def fragile_plant():
    """A rank-1 controller blows this stable plant up."""
    A, B = random_plant(6, 1, 0.95, seed=1)
    return A, 100 * B


@pytest.mark.learns
def test_a_run_reports_its_choices_and_stores_the_controller(cli):
    A, B = spring_chain(2)
    np.savez("springs.npz", A=A, B2=B)
    options = ["--dt", 0.1, "--episodes", 20, "--seed", seed(), "--out", "out", "--json"]
    finished = cli("run", "springs.npz", *options)
    summary = finished.json
    assert (finished.code, summary["dim"], summary["inputs"], summary["rank"]) == (0, 4, 1, 4)
    assert min(summary["improvement"], summary["improvement_played"]) > 0.99
    assert summary["statuses"][-1] == "solved"
    assert summary["regret"][-1] < 0.01 * summary["regret"][0]
    assert len(summary["tuning"]["held_out_errors"]) == 4
    plant = make_plant(A, B, 0.1)
    optimal = lq.solve_lqr(plant.A, plant.B, lq.Cost(1, 1, 20)).gains
    stored = np.load("out/run.npz")["findings.gains"]
    assert np.linalg.norm(stored - optimal) < 0.02 * np.linalg.norm(optimal)


@pytest.mark.learns
def test_a_runaway_is_answered_with_random_controls_and_is_never_a_success(tmp_path):
    """The plant turns violent for one episode, so that any controller lets it run away."""
    config = RunConfig(task=saved(tmp_path, *random_plant(3, 1, 0.9)), rank=1, episodes=9, warmup=4)
    played = Run(build_task(replace(config, agent="certainty-equivalence", seed=seed())))
    env, plant = played.task.env, played.task.env.plant
    for number in range(9):
        env.plant = replace(plant, A=5 * np.eye(3)) if number == 4 else plant
        played.step()
    record = played.play()
    stopped, after = record.history[4:6]
    assert (stopped.ending, stopped.steps < 19) == ("stopped", True)
    assert "random controls" in after.note
    assert "runaway" in {each.code for each in record.findings.diagnostics}
    assert "a controller let the state run away" in summary_lines(record)[0]


@pytest.mark.parametrize(("rank", "remedy"), [(1, "Use the rank 3"), (3, "Let the learner choose")])
def test_a_failure_is_put_down_to_the_rank_if_that_is_too_low(rank, remedy):
    settings = lq.Settings(dim=12, inputs=2, rank=rank, warmup=10)
    learner = lq.SelfTuning(lq.Cost(1, 1, 16), settings, "certainty-equivalence", ["ridge"])
    for episode in low_rank_log(12, 3, 10, 15, noise=0):
        learner.observe(*episode)
    failure = Findings.of(Diagnostic("no-better", Severity.FAILURE, "it is no better"))
    found = judge(learner, lambda: failure, [SimpleNamespace(ending="completed")])
    assert found.diagnostics[0].remedy.startswith(remedy)


@pytest.mark.learns
@pytest.mark.parametrize("agent", ["certainty-equivalence", "thompson", "full-ofu", "optimal"])
@pytest.mark.learns
def test_every_agent_runs(tmp_path, agent):
    path = saved(tmp_path, *random_plant(3, 1, 1.05))
    findings = run(RunConfig(task=path, agent=agent, episodes=7, horizon=10, seed=seed())).findings
    assert findings.passed
    assert findings.numbers["improvement"] > 0.99


def test_what_the_user_sets_is_kept(tmp_path):
    path = saved(tmp_path, *random_plant(3, 1, 0.9))
    options = {"rank": 2, "ridge": 0.25, "warmup": 2, "radius_scale": 0.5}
    record = run(RunConfig(task=path, episodes=4, horizon=6, **options))
    assert [(log.rank, log.ridge) for log in record.history] == [(None, None)] * 2 + [(2, 0.25)] * 2
    assert record.findings.summary["tuning"]["radius_scale"] == 0.5


@pytest.mark.parametrize("rank", ["auto", 1])
def test_a_run_resumed_after_every_episode_is_the_same_run(tmp_path, rank):
    config = RunConfig(task=saved(tmp_path, *fragile_plant()), rank=rank, episodes=9, warmup=3)
    whole, pieces = run(config), Run(build_task(config))
    while pieces.remaining:
        record = pieces.play(tmp_path / "run.npz", carry_on=lambda log: False)
        pieces = Run.resume(load_record(tmp_path))
    assert record.history == whole.history
    assert record.findings.summary == whole.findings.summary


def test_resuming_notices_a_changed_plant(cli, tmp_path):
    A, B = random_plant(3, 1, 0.9)
    path = saved(tmp_path, A, B)
    Run(build_task(RunConfig(task=path))).play(tmp_path / "run.npz", carry_on=lambda log: False)
    saved(tmp_path, A, B * (1 + 1e-12))
    finished = cli("run", path, "--out", tmp_path, "--resume")
    assert finished.code == 2
    assert "has changed since the run began" in finished.err


def test_a_saved_learner_goes_on_exactly(tmp_path):
    cost = lq.Cost(1.0, 1.0, 8)
    env = PlantEnvironment(make_plant(*random_plant(3, 1, 1.05)), cost)
    learner = lq.SelfTuning(
        cost, lq.Settings(dim=3, inputs=1, rank=3), tune=["ridge", "radius_scale"]
    )
    for number in range(6):
        lq.play_episode(env, learner, number)
    lq.save_learner(learner, tmp_path / "learner.npz")
    loaded, sample = lq.load_learner(tmp_path / "learner.npz"), lq.load_learner(SAMPLE)
    assert loaded.tune == sample.tune == ("ridge", "radius_scale")
    for number in range(6, 9):
        played = [lq.play_episode(env, each, number).controls for each in (learner, loaded, sample)]
        np.testing.assert_array_equal(played[1], played[0])
        np.testing.assert_allclose(played[2], played[0], atol=0.05 * np.abs(played[0]).max())

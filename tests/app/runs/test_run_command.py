"""`lowrank-lqr run`: output, errors, and going on after an interruption."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from lowrank_lqr import spec
from lowrank_lqr.app.runs.record import load_record
from lowrank_lqr.app.runs.run import Run, run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import build_task
from support.strategies import assert_close

SMALL = ["run", "synthetic", "--dim", "6", "--rank", "2", "--horizon", "4"]


def test_json_and_exact_regret(cli):
    result = cli(*SMALL, "--episodes", 8, "--out", "here", "--json")
    summary, record = result.json, load_record("here")
    assert (result.code, summary["dim"], summary["rank"], summary["optimism"]) == (0, 6, 2, "sdp")
    assert "8/8" in result.err
    assert summary["statuses"] == [None] * 5 + ["solved"] * 3
    assert_close(summary["costs"], -np.array(summary["rewards"]))
    env, last = build_task(record.config).env, record.trace[-1]
    gains, start = last["policy_gains"] @ last["policy_basis"].T, last["states"][0]
    plant = *spec.split(env.model.dense()), *env.cost.dense(6, 2)
    assert_close(summary["regret"][-1], spec.regret(*plant, [gains], [start], env.noise_variance))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["synthetic", "--rank", 60], "rank 60 is above"),
        (["synthetic", "--rank", "auto"], "plant files"),
        (["synthetic", "--rank", "two"], "whole number or auto"),
        (["synthetic", "--episodes", 0], "episodes must be"),
        (["synthetic", "--seed", -1], "seed must be"),
        (["synthetic", "--dt", 0.1], "--dt does not apply"),
        (["synthetic", "--ridge", "nan"], "ridge"),
        (["synthetic", "--noise-std", 1e200], "noise_std must be at most"),
        (["synthetic", "--radius-scale", 1e200], "radius_scale must be at most"),
        (["synthetic", "--delta", 1e-320], "delta must lie between 0 and 1"),
        (["synthetic", "--radii", "paper"], "K_min"),
        (["synthetic", "--dim", 100_000, "--agent", "full-ofu"], "GB"),
        (["cartpole", "--rank", 50, "--optimism", "sdp"], "--optimism dual"),
        (["cartpole", "--agent", "optimal"], "known linear plant"),
        (["cartpole", "--radii", "sound"], "constants"),
        (["synthetic", "--resume"], "--out"),
        (["synthetc"], "synthetc"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, tmp_path, words, message):
    result = cli("run", *words, "--json")
    assert result.code == 2
    assert message in result.json["error"]
    assert list(tmp_path.iterdir()) == []


def test_results_are_never_overwritten_silently(cli, tmp_path):
    words = [*SMALL, "--episodes", 2, "--out", "here"]
    assert cli(*words).code == 0
    stored = (tmp_path / "here" / "run.npz").read_bytes()
    assert "--overwrite" in cli(*words, "--seed", 1).err
    assert "has seed 0, not 1" in cli(*words, "--seed", 1, "--resume").err
    assert (tmp_path / "here" / "run.npz").read_bytes() == stored
    assert cli(*words, "--seed", 1, "--overwrite").code == 0
    assert load_record("here").config.seed == 1


@pytest.mark.parametrize(
    "config",
    [
        RunConfig(dim=6, rank=2, horizon=4, episodes=9, check=True),
        RunConfig(dim=60, episodes=12, optimism="dual", memory="streaming"),
    ],
    ids=["sdp", "streaming"],
)
def test_a_resumed_run_equals_an_uninterrupted_one(config, tmp_path):
    first = Run(build_task(config))
    first.play(tmp_path / "run.npz", lambda log: len(first.history) < 7)
    resumed, whole = Run.resume(load_record(tmp_path)).play(), run(config)
    assert resumed.history == whole.history
    assert resumed.findings.summary == whole.findings.summary
    np.testing.assert_equal(resumed.trace, whole.trace)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_resume_after_a_signal(cli, tmp_path, name):
    words = [*SMALL, "--episodes", "120", "--agent", "thompson", "--json"]
    command = [sys.executable, "-m", "lowrank_lqr", *words, "--out", "cut"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while not (tmp_path / "cut" / "run.npz").exists() and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(getattr(signal, name))
        _, err = process.communicate()
    assert load_record("cut").findings is None
    if name == "SIGINT":
        assert (process.returncode, b"--resume" in err) == (130, True)
    resumed = cli("run", "synthetic", "--out", "cut", "--resume", "--json").json
    assert resumed["regret"] == [log.regret for log in run(load_record("cut").config).history]

"""Requests that cannot fit are refused at once, also under a cap on memory."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.learner import Learner
from lowrank_lqr.app.cli import fit
from support.paths import SAMPLES

LOG = SAMPLES / "log.csv"
HUGE = [
    *(
        f"{command} --{flag}={size}"
        for command in ("run synthetic", "run cartpole", "run plant.npz", "sweep")
        for flag in ("horizon", "episodes", "dim", "inputs", "rank")
        for size in (10**7 * (30 if flag == "dim" else 1), 10**9, 10**400)
    ),
    "run synthetic --inputs=10000",
    "run synthetic --inputs=10000 --agent=optimal",
    "run synthetic --inputs=10000 --agent=thompson",
    "run synthetic --inputs=10000 --agent=auto",
    "run synthetic --inputs=10000 --agent=guarded-ofu",
    "run hidden-gain --dim=1000000000",
    "run synthetic --inputs=2000",
    "run synthetic --horizon=100000",
    "run synthetic --dim=5000 --rank=5000",
    "run synthetic --dim=50000 --rank=5000 --agent=optimal",
    "run synthetic --dim=100000 --episodes=220 --memory=exact --horizon=20",
    "sweep --seeds=0-1000000000",
    "sweep --seeds=0-99999 --ranks=1-3",
    "sweep --workers=100000000",
    "reproduce --workers=100000000",
    "bench --threads=100000000",
    "fit log.csv --horizon=10000000",
    "fit log.csv --rank=1000000000",
]
# The cap on CPU time is no measurement: it ends a request that was let through.
CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from lowrank_lqr.app.cli.main import main
for line in json.load(sys.stdin):
    assert main([*line.split(), "--json"]) == 2, line
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_every_size_flag_is_refused_before_memory_runs_out(tmp_path):
    np.savez(tmp_path / "plant.npz", A=np.eye(2) / 2, B=np.ones((2, 1)), Ts=1)
    (tmp_path / "log.csv").write_bytes(LOG.read_bytes())
    ended = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(HUGE),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    errors = [json.loads(line).get("error", "") for line in ended.stdout.splitlines()]
    assert ended.returncode == 0, HUGE[len(errors) - 1 : len(errors) + 1]
    assert [line for line, error in zip(HUGE, errors, strict=True) if "ran out" in error] == []
    assert sorted(os.listdir(tmp_path)) == ["log.csv", "plant.npz"]


def test_a_stray_memory_error_is_a_refusal(cli, monkeypatch):
    def exhausted(*arguments, **keywords):
        raise MemoryError("Unable to allocate 9 GiB")

    monkeypatch.setattr(fit, "read_given_log", exhausted)
    refused = cli("fit", LOG)
    assert (refused.code, "memory ran out (Unable to allocate 9 GiB)" in refused.err) == (2, True)
    monkeypatch.setattr(Learner, "plan", exhausted)
    env = lq.envs.LowRankLinear()
    with pytest.raises(lq.TooLargeError, match="memory ran out"):
        lq.play_episode(env, lq.LowRankOFU(env.cost, lq.Settings(dim=50, inputs=2, rank=3)))

"""Real worker processes: crashes, interruptions, and results that do not depend on them."""

import os
import pickle
import signal
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from app.sweep.probes import probe, wait_until
from lowrank_lqr.app.cli.main import main
from lowrank_lqr.app.sweep.cell import Cell
from lowrank_lqr.app.sweep.store import Store
from lowrank_lqr.app.sweep.workers import LocalPool

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
SWEEP = ["sweep", "--seeds=0-5", "--dims=8", "--episodes=8", "--horizon=4", "--optimism=dual"]


def tables(directory):
    return [(Path(directory) / name).read_bytes() for name in ("table.csv", "table.json")]


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    directory = tmp_path_factory.mktemp("whole")
    assert main([*SWEEP, "--workers=2", f"--out={directory}"]) == 0
    return tables(directory)


def test_a_failure_costs_one_cell(tmp_path):
    acts = ["fine", "raise", "die", "chatter", "exit"]
    cells = [Cell(probe, {"act": act, "number": number}) for number, act in enumerate(acts)]
    store = Store(tmp_path, "sweep")
    with closing(LocalPool(1)) as pool:
        results = store.complete(cells, pool)
    squares = [result.raw.get("square") for result in results]
    assert squares == [0, None, None, 9, None]
    assert results[1].error == "ZeroDivisionError: on request"
    assert "killed by signal 9" in results[2].error
    assert "exited with code 3" in results[4].error
    assert [store.path(cell).exists() for cell in cells] == [True, False, False, True, False]


@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_resuming_with_other_workers_gives_the_uninterrupted_result(stop, uninterrupted, cli):
    words = [sys.executable, "-m", "lowrank_lqr", *SWEEP, "--workers=1", "--out=cut"]
    # A shell starts its background jobs with Ctrl-C ignored, and children would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as sweep:
        signal.signal(signal.SIGINT, previous)
        wait_until(lambda: any(Path("cut/cells").glob("[!.]*.json")))
        sweep.send_signal(getattr(signal, stop))
        # The workers share this pipe, so it ends only when none is left.
        _, said = sweep.communicate(timeout=120)
    if stop == "SIGINT":
        assert sweep.returncode == 130
        assert "lowrank-lqr sweep --out=cut --resume" in said
    assert "Traceback" not in said
    assert not Path("cut/table.csv").exists()
    assert cli("sweep", "--out=cut", "--resume", "--workers=1").code == 0
    assert tables("cut") == uninterrupted


def test_a_busy_worker_ends_with_its_killed_parent(tmp_path):
    marker = tmp_path / "busy"
    program = (
        "import sys; from app.sweep.probes import probe;"
        "from lowrank_lqr.app.sweep import cell, workers as worker;"
        "worker.Worker().evaluate(cell.Cell(probe, {'act': 'hang', 'path': sys.argv[1]}))"
    )
    (scratch := tmp_path / "scratch").mkdir()
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(scratch)}
    words = [sys.executable, "-c", program, marker]
    with subprocess.Popen(words, env=env, stderr=subprocess.PIPE) as parent:
        wait_until(marker.exists)
        assert any(scratch.iterdir())
        parent.kill()
        assert parent.communicate(timeout=60)[1] == b""
    assert not any(scratch.iterdir())


def test_a_worker_whose_answer_nobody_reads_ends_quietly():
    words = [sys.executable, "-m", "lowrank_lqr.app.sweep.serve"]
    env, pipe = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.PIPE
    with subprocess.Popen(words, env=env, stdin=pipe, stdout=pipe, stderr=pipe) as worker:
        worker.stdout.close()
        worker.stdin.write(pickle.dumps(pickle.dumps(Cell(probe, {"number": 1}))))
        worker.stdin.flush()
        with suppress(subprocess.TimeoutExpired):
            worker.wait(3)
        worker.stdin.close()
        assert (worker.stderr.read(), worker.wait()) == (b"", 0)


def test_a_plant_file_travels_with_its_cells(cli):
    """The worker runs in a folder of its own, where the relative path leads nowhere."""
    Path("plants").mkdir()
    A, B = np.diag([0.9, 0.5, 0.1]), np.ones((3, 1))
    np.savez("plants/=tank.npz", A=A, B=B)
    options = ["plants/=tank.npz", "--rank=3", "--episodes=8", "--horizon=5"]
    (row,) = cli("sweep", *options, "--out=out", "--json").json["rows"]
    alone = cli("run", *options, "--json").json
    assert row["task"] == "plants/=tank.npz"
    assert row["improvement"] == pytest.approx(alone["improvement"], rel=1e-9)

    np.savez("plants/=tank.npz", A=A / 2, B=B)
    changed = cli("sweep", "--out=out", "--resume")
    assert (changed.code, "plant file has changed" in changed.err) == (2, True)

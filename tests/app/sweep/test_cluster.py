"""A real Dask cluster on the loopback address."""

import os
import socket
from contextlib import closing
from pathlib import Path

import pytest

from app.sweep.probes import probe
from lowrank_lqr.app.sweep import workers
from lowrank_lqr.app.sweep.cell import Cell

distributed = pytest.importorskip("distributed", reason="needs the extra cluster")
SWEEP = ["sweep", "--dims=2,8", "--episodes=7", "--horizon=4", "--optimism=dual"]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as local:
        yield local.scheduler_address


@pytest.mark.usefixtures("inline")
def test_the_cluster_gives_the_local_table(address, cli):
    remote = cli(*SWEEP, "--scheduler", address, "--out=remote", "--json")
    assert (remote.code, remote.json["ok"], remote.json["failed"]) == (1, 1, 1)
    cli(*SWEEP, "--workers=1", "--out=local")
    assert Path("remote/table.csv").read_bytes() == Path("local/table.csv").read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_killed_dask_worker_loses_nothing(address, tmp_path):
    with distributed.Client(address, set_as_default=False) as client:
        (pid,) = client.run(os.getpid).values()
    marker = tmp_path / "killed"
    cell = Cell(probe, {"act": "kill once", "number": 3, "pid": pid, "path": str(marker)})
    with closing(workers.Cluster(address)) as backend:
        ((_, result),) = backend.evaluate([cell])
    assert marker.exists()
    assert result.number("square") == 9


def test_a_worker_of_another_release_computes_nothing():
    result = workers.evaluate_remotely(Cell(probe, {"act": "fine"}), "0.0.0")
    assert not result.raw
    assert "install 0.0.0 on every worker" in result.error


def test_an_absent_scheduler_is_bad_input(cli, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        finished = cli(*SWEEP, f"--scheduler=tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert (finished.code, "cannot reach a Dask scheduler" in finished.err) == (2, True)
    assert not Path("runs").exists()


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setattr(workers, "find_spec", lambda name: None)
    finished = cli(*SWEEP, "--scheduler=")
    assert (finished.code, "lowrank-lqr[cluster]" in finished.err) == (2, True)

"""Output is claimed: no result is lost to another command, and old and new files never mix."""

import errno
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import lowrank_lqr as lq
from lowrank_lqr.io import files
from support.inline import inline
from support.paths import SAMPLES

__all__ = ["inline"]

SMALL = "--horizon=3 --episodes=2 --agent=optimal"
# Each command, and the files that it writes.
WRITERS = {
    f"run synthetic {SMALL} --out=out": ["out/run.npz", "out/run.json", "out/report.html"],
    f"sweep {SMALL} --out=out": ["out/sweep.json", "out/table.json", "out/table.csv"],
    "fit log.csv --rank=2 --out=out/m.npz --mat=out/m.mat": ["out/m.npz", "out/m.mat"],
    "check vectors --only=riccati/scalar --out=out": ["out/vectors.json", "out/vectors.mat"],
    "check starter --language=octave out": ["out/answer.m", "out/serve.m"],
}
BUSY = {
    **{line: written[-1] for line, written in WRITERS.items()},
    "reproduce certificate --out=out": "out/cells",
    "check conform lowrank_lqr.spec --junit=out/report.xml": "out/report.xml",
    "check vectors --grade=answers.json --junit=out/report.xml": "out/report.xml",
}


@pytest.fixture
def command(cli, check_cli, inline):
    shutil.copy(SAMPLES / "log.csv", ".")
    return lambda line: (check_cli if line.startswith("check") else cli)(
        *line.removeprefix("check").split()
    )


def together(count, work):
    """What `work(number)` gives in threads that start at once, with None for a refusal."""
    barrier = threading.Barrier(count)

    def attempt(number):
        barrier.wait()
        try:
            return work(number)
        except lq.InputError:
            return None

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(attempt, range(count)))


def claim(path):
    return files.claim([Path(path)], overwrite=True, remedy="")


@pytest.mark.usefixtures("cli")
def test_commands_that_start_together_get_folders_of_their_own():
    with ExitStack() as stack:
        folders = together(8, lambda _: stack.enter_context(files.output_folder(None, "task")))
        assert set(folders) == {Path(f"runs/task-{number}") for number in range(1, 9)}


@pytest.mark.parametrize("line", BUSY)
def test_a_claimed_file_keeps_another_command_out(line, command):
    flags = ["", "--overwrite", *["--resume"] * line.startswith(("run", "sweep", "reproduce"))]
    if line.startswith("sweep"):
        flags.pop()  # there is no plan to resume
    with claim(BUSY[line]):
        for flag in flags:
            refused = command(f"{line} {flag}")
            assert (refused.code, "another command is writing" in refused.err) == (2, True)
    assert not Path("out").exists()


@pytest.mark.parametrize("lockless", [False, True])
def test_a_claim_has_one_holder_at_a_time(tmp_path, monkeypatch, lockless):
    def no_locks(descriptor):
        raise OSError(errno.ENOSYS, "no locks here")

    def count_up(_):
        done = 0
        for _ in range(100):
            try:
                with claim(counter):
                    counter.write_text(str(int(counter.read_text()) + 1))
                    done += 1
            except lq.InputError:
                continue
        return done

    if lockless:
        monkeypatch.setattr(files, "_lock", no_locks)
    (counter := tmp_path / "counter").write_text("0")
    assert sum(together(4, count_up)) == int(counter.read_text()) > 0
    assert list(tmp_path.iterdir()) == [counter]


def test_without_locks_a_marker_that_goes_meanwhile_leaves_nothing_behind(tmp_path, monkeypatch):
    departures = [tmp_path / ".out.lock"]

    def no_locks(descriptor):
        if departures:
            departures.pop().unlink()
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr(files, "_lock", no_locks)
    with claim(tmp_path / "out"):
        pass
    assert list(tmp_path.iterdir()) == []


def test_a_killed_command_leaves_nothing_locked(command):
    line = "run synthetic --episodes=100000 --agent=optimal --out=out"
    words = [sys.executable, "-m", "lowrank_lqr", *line.split()]
    with subprocess.Popen(words, stderr=subprocess.PIPE) as process:
        try:
            assert process.stderr.read(1)  # its progress bar has begun
            assert "another command" in command(f"{line} --overwrite").err
        finally:
            process.kill()
    assert command(f"run synthetic {SMALL} --out=out --overwrite").code == 0
    assert sorted(os.listdir("out")) == ["report.html", "run.json", "run.npz"]


def test_a_claim_clears_what_a_killed_writer_left_and_nothing_else(command):
    Path("out/cells").mkdir(parents=True)
    left = [Path("out/.table.csv.0123abcd.partial"), Path("out/cells/.a.json.0123abcd.partial")]
    kept = [Path("out/.table.csv.mine.partial"), Path("out/.other.csv.0123abcd.partial")]
    for path in left + kept:
        path.touch()
    assert command(f"sweep {SMALL} --out=out --overwrite").code == 0
    assert [path for path in left + kept if path.exists()] == kept


@pytest.mark.parametrize("line", WRITERS)
def test_an_interrupted_overwrite_never_mixes_old_and_new(line, command, monkeypatch):
    """Whenever a new file has just appeared, no old one is left."""
    paths, replace, seen = list(map(Path, WRITERS[line])), os.replace, []

    def watched(source, target):
        replace(source, target)
        seen.append({path.read_bytes() == b"old" for path in paths if path.exists()})

    Path("out").mkdir()
    for path in paths:
        path.write_bytes(b"old")
    monkeypatch.setattr(os, "replace", watched)
    assert command(f"{line} --overwrite").code == 0
    assert len(seen) >= len(paths)
    assert {True, False} not in seen


def test_a_widened_sweep_drops_its_old_table(command, inline, monkeypatch):
    def interrupt(cells):
        raise KeyboardInterrupt

    command(f"sweep {SMALL} --out=out")
    monkeypatch.setattr(inline, "evaluate", interrupt)
    assert command("sweep --out=out --resume").code == 130
    assert Path("out/table.csv").exists()
    assert command("sweep --seeds=0-1 --out=out --resume").code == 130
    assert sorted(os.listdir("out")) == ["cells", "sweep.json"]


@pytest.mark.parametrize("links", [True, False])
def test_one_of_several_savers_wins_and_the_others_are_told(tmp_path, monkeypatch, links):
    def no_links(source, target):
        raise PermissionError

    def save(seed):
        settings = lq.Settings(dim=2, inputs=1, rank=1, seed=seed)
        lq.save_learner(lq.LowRankOFU(lq.Cost(1, 1, 3), settings), tmp_path / "learner.npz")
        return seed

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    monkeypatch.setattr(files, "require_new", lambda path: None)  # all have passed the early check
    winners = [seed for seed in together(6, save) if seed is not None]
    assert winners == [lq.load_learner(tmp_path / "learner.npz").settings.seed]
    assert os.listdir(tmp_path) == ["learner.npz"]


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
@pytest.mark.parametrize(
    ("target", "cause"),
    [(".", "is a folder"), ("pipe", "device or a pipe"), ("log.csv/x", "log.csv is a file")],
)
def test_only_a_plain_file_is_replaced(command, target, cause):
    os.mkfifo("pipe")
    refused = command(f"check conform lowrank_lqr.spec --overwrite --junit={target}")
    assert (refused.code, cause in refused.err) == (2, True)
    assert Path("pipe").is_fifo()

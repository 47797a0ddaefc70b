"""Stored runs and learners: every version opens whole, and damage gets a clear error."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.app.runs.record import load_record, summarize, summary_lines
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import Findings
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.io.archive import read_archive, write_archive
from lowrank_lqr.io.files import atomic_writer
from support.paths import SAMPLES
from support.strategies import assert_close

READERS = pytest.mark.parametrize(
    ("kind", "read"), [("run", load_record), ("learner", lq.load_learner)]
)


def estimate_from(trace):
    X, X_next = (
        np.vstack([episode["states"][part] for episode in trace]) for part in np.s_[:-1, 1:]
    )
    U = np.vstack([episode["controls"] for episode in trace])
    return spec.M_k(X, U, X_next, spec.P_k(X, 2))


def test_version_1_run_opens_and_goes_on():
    """The sample was interrupted after 7 of its 9 episodes."""
    record = load_record(SAMPLES / "run-v1.npz")
    assert (record.config.dim, len(record.history), len(record.trace)) == (5, 7, 7)
    assert record.constants.noise_bound == 0.1
    for log, episode in zip(record.history, record.trace, strict=True):
        assert_close(record.cost.realized(episode["states"], episode["controls"]), log.cost)
    run = Run.resume(record)
    finished = run.play()
    assert finished.findings.passed
    assert_close(run.task.agent.estimate().model.dense(), estimate_from(finished.trace))


def test_version_1_learner_opens():
    """The sample is the learner of the sample run."""
    learner = lq.load_learner(SAMPLES / "learner-v1.npz")
    assert (type(learner), learner.episodes_seen, learner.cost.horizon) == (lq.LowRankOFU, 7, 4)
    expected = estimate_from(load_record(SAMPLES / "run-v1.npz").trace)
    assert_close(learner.estimate().model.dense(), expected)
    assert learner.plan(np.ones(5)).step.status == "solved"


def test_version_1_streaming_learner_opens():
    """The sample saw 30 episodes of `LowRankLinear(dim=40, rank=2, inputs=1, horizon=4)`."""
    learner = lq.load_learner(SAMPLES / "learner-v1-streaming.npz")
    region = learner.confidence_set()
    assert region.estimate.approximation is not None
    assert region.estimate.samples == 90
    assert region.contains(lq.envs.LowRankLinear(dim=40, rank=2, inputs=1, horizon=4).model)


@READERS
def test_truncated_and_corrupted_files(kind, read, tmp_path):
    whole, path = (SAMPLES / f"{kind}-v1.npz").read_bytes(), tmp_path / "file.npz"
    flipped = whole[:200] + bytes([whole[200] ^ 1]) + whole[201:]
    for content in (b"", whole[:100], whole[: len(whole) // 2], whole[:-5], flipped):
        path.write_bytes(content)
        with pytest.raises(lq.InputError, match="truncated, damaged"):
            read(path)


@READERS
def test_newer_foreign_and_incomplete_files(kind, read, tmp_path):
    sample, path = read_archive(SAMPLES / f"{kind}-v1.npz", kind, 1), tmp_path / "file.npz"
    for message, archive in {
        "newer.*upgrade": replace(sample, header={**sample.header, "version": 2}),
        f"not a lowrank-lqr {kind}": replace(sample, header={"format": "lowrank-lqr/model"}),
        "damaged: it lacks": replace(sample, arrays={}),
    }.items():
        write_archive(path, kind, 1, archive.header, archive.arrays)
        with pytest.raises(lq.InputError, match=message):
            read(path)


@pytest.mark.parametrize(("name", "value"), [("cost", "1.5"), ("regret", []), ("phase", 1)])
def test_an_episode_with_a_value_of_the_wrong_kind_is_damage(name, value, tmp_path):
    sample = read_archive(SAMPLES / "run-v1.npz", "run", 1)
    sample.header["history"][-1][name] = value
    write_archive(tmp_path / "run.npz", "run", 1, sample.header, sample.arrays)
    with pytest.raises(lq.InputError, match=f"run.npz's history is damaged: an episode's {name}"):
        load_record(tmp_path)


@READERS
def test_pickles_are_refused(kind, read, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    np.savez(tmp_path / "file.npz", header=np.array([Marker()], dtype=object))
    with pytest.raises(lq.InputError):
        read(tmp_path / "file.npz")
    assert not (tmp_path / "unpickled").exists()


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with atomic_writer(tmp_path / "file") as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    (tmp_path / "file").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": b"old"}


def test_a_stored_verdict_keeps_its_diagnostics_and_an_older_one_its_words(tmp_path):
    path, failure = tmp_path / "run.npz", Diagnostic("x", Severity.FAILURE, "it; broke", "Mend it")
    record = load_record(SAMPLES / "run-v1.npz")
    history = [replace(log, note="a note", withheld=True) for log in record.history]
    replace(record, history=history, findings=Findings.of(failure)).save(path)
    loaded, stored = load_record(path), read_archive(path, "run", 1)
    assert (loaded.findings.diagnostics, loaded.history) == ([failure], history)
    assert summary_lines(loaded)[:2] == ["FAILED: it; broke", "Next: Mend it"]

    older = {key: value for key, value in stored.header.items() if key != "verdict"}
    write_archive(path, "run", 1, older, stored.arrays)
    assert summarize(load_record(path))["success"] is False
    assert "Next: Mend it" in summary_lines(load_record(path))

    stored.header["verdict"]["diagnostics"][0]["severity"] = 7
    write_archive(path, "run", 1, stored.header, stored.arrays)
    with pytest.raises(lq.InputError, match="findings are damaged"):
        load_record(path)

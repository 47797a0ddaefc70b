"""Another program's misbehaviour fails one case, and the run goes on."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import lowrank_lqr as lq
from app.sweep.probes import wait_until
from lowrank_lqr_checks.conformance import Command, conform
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import Standard, values_of
from lowrank_lqr_checks.conformance.subjects import remote
from lowrank_lqr_checks.conformance.subjects.remote import Child, open_subject
from support.paths import SAMPLES

RICCATI = OPERATIONS["riccati"]
SCALAR = values_of(A=[[0.5]], B=[[1]], Q=[[[1]], [[2]], [[3]]], R=[[[1]], [[2]]])
PAIR = values_of(A=np.eye(2), B=np.ones((2, 1)), Q=[np.eye(2)] * 2, R=[[[1]]])


def program(vice):
    return Command([sys.executable, "-S", "-I", Path(__file__).with_name("program.py"), vice])


@pytest.mark.parametrize(
    ("vice", "kind", "words"),
    [
        ("crash", "crash", "exited with code 3; standard error ends with: out of memory"),
        ("hang", "timeout", "no reply came within 1 s"),
        ("flood", "noise", "yyy"),
        ("noise", "noise", "'ans = 3'"),
        ("glued-noise", "noise", "'ans = 3'"),
        ("wrong-id", "noise", "not the reply with id 1"),
        ("null", "not-finite", "null in JSON"),
        ("nan", "not-finite", "K holds nan"),
        ("no-outputs", "wrong-type", "'outputs' must be an object with K, Psi"),
        ("error", "exception", "index out of bound"),
        ("scalar-answer", "wrong-shape", "K must have shape (1, 1, 2)"),
    ],
)
def test_a_vice_fails_its_case_and_the_next_is_answered(vice, kind, words, monkeypatch):
    monkeypatch.setattr(remote, "_GRACE_SECONDS", 1.0 if kind == "crash" else 0.2)
    subject = open_subject(program(vice), timeout=30)
    subject._timeout = 1 if vice == "hang" else 30
    problem = subject.ask(RICCATI, PAIR).problem
    subject._timeout = 30
    outputs = subject.ask(RICCATI, SCALAR).outputs
    subject.close()
    assert problem.kind == kind
    assert words in problem.message
    np.testing.assert_allclose(outputs["K"], [[[-23 / 66]], [[-3 / 10]]])


def test_a_run_goes_on_after_a_crash_and_shrinks_it():
    only = ["riccati/scalar", "riccati/non-symmetric", "riccati/inputs-unchanged"]
    scalar, crashed, unchanged = conform(program("crash"), only=only).operations[0].checks
    assert (scalar.status, crashed.status, unchanged.status) == ("passed", "failed", "skipped")
    assert crashed.failure.inputs["A"].shape == (2, 2)
    with pytest.raises(AssertionError, match="exited with code 3"):
        exec(crashed.failure.reproduction, {})


def test_an_operation_is_given_up_after_two_hangs():
    only = [f"riccati/{name}" for name in ("non-symmetric", "several-inputs", "degenerate")]
    checks = conform(program("hang"), only=only, timeout=1).operations[0].checks
    assert [check.status for check in checks] == ["failed", "failed", "skipped"]


@pytest.mark.parametrize(
    ("vice", "message"),
    [("mute", "no licence"), ("newer", "upgrade"), ("typo", "'ricatti'"), ("half", "float32")],
)
def test_a_bad_greeting_is_bad_input(vice, message):
    with pytest.raises(lq.InputError, match=message):
        conform(program(vice))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_child_that_never_reads_cannot_block_us_and_leaves_no_process():
    child = Child(["sh", "-c", "sleep 600 & echo $!; wait"])
    status = Path("/proc", child.receive(time.monotonic() + 30).strip(), "stat")
    child.send("x" * 1_000_000)
    with pytest.raises(TimeoutError):
        child.receive(time.monotonic() + 0.05)
    assert child.stop() == "it was stopped"

    def has_ended():
        try:
            return status.read_text().split()[2] in "ZX"
        except OSError:
            return True

    wait_until(has_ended)  # a signal takes a moment to arrive


def test_only_axes_of_length_one_may_differ():
    inputs = values_of(A=np.eye(3), B=np.ones((3, 1)), Q=[np.eye(3)] * 3, R=np.ones((2, 1, 1)))
    K, Psi = RICCATI.solve(inputs).values()

    def reply(gains):
        outputs = {"K": gains.tolist(), "Psi": Psi.tolist()}
        return remote.read_reply({"outputs": outputs}, RICCATI, inputs)

    np.testing.assert_array_equal(reply(K[:, 0]).outputs["K"], K)
    np.testing.assert_array_equal(reply(K[..., None]).outputs["K"], K)
    assert reply(K[:, 0].T).problem.kind == reply(K.ravel()).problem.kind == "wrong-shape"


def test_the_stored_conversation_of_version_1_still_holds():
    sample = SAMPLES / "protocol-v1.jsonl"
    greeting, request, reply = map(json.loads, sample.read_text().splitlines())
    assert remote.read_greeting(greeting, "the sample").operations == ["riccati"]
    assert json.loads(remote.request_line(1, RICCATI, SCALAR)) == request
    outputs = remote.read_reply(reply, RICCATI, SCALAR).outputs
    assert RICCATI.judge(SCALAR, outputs, Standard()).departure is None

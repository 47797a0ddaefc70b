"""The saved model, its exports and the command."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from lowrank_lqr import Cost, InputError
from lowrank_lqr.extensions.sysid import fit_model, load_model, storage
from lowrank_lqr.extensions.sysid.feedback import in_log_units
from support.logs import EIGENVALUES, plant, simulate
from support.paths import SAMPLES
from support.rigs import SPRING, spring

LOG = SAMPLES / "log.csv"


@pytest.fixture(scope="module")
def fitted():
    return fit_model(simulate(0), cost=Cost(1.0, [1.0, 2.0], horizon=80))


def test_saving_keeps_everything_and_overwrites_nothing(fitted, tmp_path):
    fitted.save(path := tmp_path / "model.npz")
    loaded = load_model(path)
    np.testing.assert_array_equal(loaded.model.dense(), fitted.model.dense())
    np.testing.assert_allclose(loaded.gains, fitted.gains, atol=1e-14)
    assert (loaded.report, loaded.state_names) == (fitted.report, fitted.state_names)
    for write in (fitted.save, fitted.to_mat):
        with pytest.raises(InputError, match="already exists"):
            write(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        load_model(path)


@pytest.mark.parametrize("key", ["errors_by_rank", "steady_gain", "steady_gain_error"])
def test_a_report_with_a_hole_is_damaged(fitted, tmp_path, key):
    holed = replace(fitted, report=replace(fitted.report, **{key: None}))
    holed.save(path := tmp_path / "model.npz")
    with pytest.raises(InputError, match=r"model\.npz is damaged"):
        load_model(path)


def test_the_samples_of_version_1_open_whole():
    loaded, exported = (
        load_model(SAMPLES / "model-v1.npz"),
        loadmat(SAMPLES / "model-export-v1.mat"),
    )
    np.testing.assert_allclose(loaded.model.dense(), np.hstack(plant()[:2]), atol=0.01)
    assert (loaded.report.transitions, loaded.control_names) == (107, ("u0", "u1"))
    assert [finding.holds for finding in loaded.report.assumptions] == [True] * 10
    with np.load(SAMPLES / "model-v1.npz") as plain:
        np.testing.assert_allclose(plain["core_gains"] @ plain["basis"].T, loaded.gains, atol=1e-12)
    assert exported["version"] == 1
    np.testing.assert_allclose(exported["K"].transpose(2, 0, 1), loaded.gains, atol=1e-12)


def test_the_samples_of_version_2_open_whole():
    """They are of `fit_model(spring(0), delays=8)`."""
    loaded = load_model(SAMPLES / "model-v2.npz")
    exported, ((y, u),) = loadmat(SAMPLES / "model-export-v2.mat"), spring(1)
    np.testing.assert_allclose(loaded.eigenvalues, SPRING, atol=1e-3)
    np.testing.assert_allclose(loaded.forecast(y[:51], u[:50], u[50:70]), y[51:71], atol=0.01)
    assert (loaded.delays, loaded.verdict, len(loaded.report.errors_by_step)) == (8, "usable", 20)
    assert (exported["version"], exported["delays"]) == (2, 8)
    np.testing.assert_allclose(exported["K"].transpose(2, 0, 1), loaded.gains, atol=1e-9)
    np.testing.assert_allclose(exported["stationary_gain"], loaded.stationary_gain, atol=1e-9)
    with np.load(SAMPLES / "model-v2.npz") as plain:
        np.testing.assert_allclose(plain["core_gains"] @ plain["basis"].T, loaded.gains, atol=1e-9)


def test_the_samples_of_version_3_open_whole():
    """They are of a room with a lag of 20 rows, under a heater of gain 2 and the outdoor air."""
    loaded = load_model(SAMPLES / "model-v3.npz")
    exported = loadmat(SAMPLES / "model-export-v3.mat", simplify_cells=True)
    assert (loaded.verdict, loaded.disturbance_names) == ("usable", ("outdoor",))
    np.testing.assert_allclose(loaded.report.steady_gain, [[2, 1]], rtol=0.01)
    assert loaded.report.tracker_margins.gain > 2
    assert (exported["version"], exported["stride"]) == (3, 1)
    np.testing.assert_allclose(exported["stationary_gain"], loaded.stationary_gain[0], atol=1e-9)
    law = in_log_units(loaded.design, loaded.tracking_law)
    with np.load(SAMPLES / "model-v3.npz") as plain:
        for name, matrix in law.items():
            np.testing.assert_allclose(plain[f"tracker.{name}"], matrix, atol=1e-7)
            np.testing.assert_allclose(exported["tracker"][name], matrix.squeeze(), atol=1e-7)


def test_a_model_of_version_2_gets_a_tracker():
    tracker, y, u = load_model(SAMPLES / "model-v2.npz").tracker(), [0.0, 0.0], 0.0
    _, *poles = np.poly(SPRING).real
    for _ in range(400):
        (u,) = tracker(350 + y[-1], 351) - 40
        y.append((1 + sum(poles)) * (u + 0.3) - poles[0] * y[-1] - poles[1] * y[-2])
    assert (y[-1], u) == pytest.approx((1, 0.7), abs=1e-4)


def test_the_mat_file_holds_the_model_with_steps_last(fitted, tmp_path, monkeypatch):
    fitted.to_mat(path := tmp_path / "model.mat")
    saved = loadmat(path, simplify_cells=True)
    np.testing.assert_allclose(
        np.hstack([saved["A"], saved["B"]]), fitted.model.dense(), atol=1e-14
    )
    np.testing.assert_array_equal(saved["K"][:, :, 78], fitted.gains[78])
    assert list(saved["control_names"]) == ["u0", "u1"]
    monkeypatch.setattr(storage, "MAX_DENSE_DIM", 11)
    fitted.to_mat(path, overwrite=True)
    assert {"A", "core_A"} & loadmat(path).keys() == {"core_A"}


def test_the_statespace_has_the_stated_sign(fitted):
    control = pytest.importorskip("control", reason="needs the extra lowrank-lqr[control]")
    small, full = fitted.to_statespace(), fitted.to_statespace(0.1, dense=True)
    assert (small.nstates, small.noutputs, small.dt, full.nstates, full.dt) == (
        3,
        12,
        True,
        12,
        0.1,
    )
    np.testing.assert_allclose(small(2j), full(2j), atol=1e-12)
    gain, _, poles = control.dlqr(full, np.eye(12), np.diag([1.0, 2.0]))
    np.testing.assert_allclose(fitted.gains[0], -gain, atol=1e-9)
    loop = control.feedback(small, fitted.gains[0], sign=1)
    np.testing.assert_allclose(np.sort(abs(loop.poles())), np.sort(abs(poles))[-3:], atol=1e-8)


def test_true_is_discrete_time_without_a_period(fitted):
    pytest.importorskip("control", reason="needs the extra lowrank-lqr[control]")
    timed = replace(fitted, dt=0.25)
    assert timed.to_statespace().dt == 0.25
    assert timed.to_statespace(True).dt is True
    assert replace(fitted, dt=1.0).to_statespace().dt is True
    with pytest.raises(InputError, match="discrete"):
        timed.to_statespace(False)


def test_a_missing_extra_is_named(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(InputError, match=r"lowrank-lqr\[control\]"):
        fitted.to_statespace()


def test_the_command(cli):
    result = cli(
        "fit", LOG, "--out", "model.npz", "--control-cost", 2, "--horizon", 5, "--json"
    ).json
    assert [result[key] for key in ("dim", "inputs", "rank", "transitions")] == [12, 2, 3, 107]
    np.testing.assert_allclose(np.array(result["eigenvalues"]) @ [1, 1j], EIGENVALUES, atol=0.005)
    loaded = load_model("model.npz")
    np.testing.assert_allclose(result["first_gain"], loaded.gains[0], atol=1e-14)
    np.testing.assert_array_equal(loaded.plan.cost.control_matrices(2), [2 * np.eye(2)] * 4)
    again = cli("fit", LOG, "--rank", 2, "--out", "model.npz", "--mat", "model.mat", "--overwrite")
    assert again.code == 0
    assert "Warning: " in again.out
    assert load_model("model.npz").model.rank == loadmat("model.mat")["basis"].shape[1] == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "kept.npz"], "already exists"),
        (["--out", "./log.csv", "--overwrite"], "different files"),
        (["--out", "new.mat"], "export with --mat"),
        (["--out", ".", "--overwrite"], "is a folder"),
        (["--out", "new.npz", "--mat", "kept.npz/new.mat"], "is a file"),
        (["--out", "new.npz", "--rank", 0], "rank must be"),
        (["--cost", "auto", "--state-cost", 2], "--cost auto chooses"),
        (["--horizon", 1], "--horizon must be"),
        (["--horizon", 10**9], "--horizon is at most"),
        (["--control-cost", 0], "--control-cost must be above 0"),
    ],
)
def test_bad_input_exits_2_and_loses_nothing(cli, words, message):
    before = {"log.csv": LOG.read_bytes(), "kept.npz": b"mine"}
    for name, content in before.items():
        Path(name).write_bytes(content)
    finished = cli("fit", "log.csv", *words)
    assert finished.code == 2
    assert message in finished.err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == before

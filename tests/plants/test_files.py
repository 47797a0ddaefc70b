"""Plant files: what is read, and what is refused."""

import numpy as np
import pytest
from scipy import io, sparse

import lowrank_lqr as lq
from lowrank_lqr.io.plant_file import read_plant
from support.plants import random_plant, spring_chain

A, B = random_plant(3, 2, 0.9)
SPRINGS = dict(zip("AB", spring_chain(3), strict=True))


def saved(folder, variables, suffix=".mat"):
    path = folder / f"plant{suffix}"
    io.savemat(path, variables) if suffix == ".mat" else np.savez(path, **variables)
    return path


@pytest.mark.parametrize(
    ("variables", "suffix"),
    [
        ({"A": A, "B": B}, ".npz"),
        ({"A": A, "B2": B, "E": np.eye(3), "name": "rig"}, ".mat"),
        ({"A": sparse.csc_array(A), "B": sparse.csc_array(B)}, ".mat"),
        ({"rig": {"A": A, "B": B}}, ".mat"),
    ],
)
def test_every_layout_gives_the_same_plant_and_states_the_assumption(tmp_path, variables, suffix):
    plant = read_plant(saved(tmp_path, variables, suffix)).plant
    np.testing.assert_array_equal(plant.A @ np.eye(3), A)
    np.testing.assert_array_equal(plant.B, B)
    assert "assumed" in plant.time_base


@pytest.mark.parametrize(
    "Q",
    [
        [1, 2, 3],
        [[1], [2], [3]],
        np.diag(np.uint8([1, 2, 3])),
        sparse.csc_array(np.diag([1.0, 2, 3])),
    ],
)
def test_costs_are_read_as_matlab_stores_them(tmp_path, Q):
    file = read_plant(saved(tmp_path, {"A": A, "B": B, "Q": Q, "R": 0.5}))
    states, controls = lq.Cost(file.Q, file.R, 2).dense(3, 2)
    np.testing.assert_array_equal(states[0], np.diag([1, 2, 3]))
    np.testing.assert_array_equal(controls[0], np.eye(2) / 2)


@pytest.mark.parametrize("stored", [{"Ts": 0.5}, {"Ts": -1}, {"dt": True}])
def test_a_stored_sampling_time_settles_the_time_base(tmp_path, stored):
    plant = read_plant(saved(tmp_path, SPRINGS | stored)).plant
    np.testing.assert_array_equal(plant.A, SPRINGS["A"])
    assert plant.time_base == "discrete time"


@pytest.mark.parametrize(
    ("variables", "dt", "message"),
    [
        (SPRINGS, None, "looks continuous-time; pass --dt"),
        ({"A": A, "B1": B, "B2": B}, None, "COMPleib"),
        ({"A": A, "B": B, "Ts": 0}, None, "is in continuous time"),
        ({"A": A, "B": B, "Ts": 0.1}, 0.1, "discrete-time already"),
        ({"A": A, "B": B, "Ts": 0.1, "dt": 0.2}, None, "one sampling time"),
        ({"A": A, "B": B}, -1.0, "dt must be above 0"),
        ({"A": 1e5 * np.eye(3), "B": B}, 1.0, "lower dt"),
        ({"a": A, "B": B}, None, "no matrix A: it holds a, B"),
        ({"A": A, "B1": B}, None, "no control matrix B or B2"),
        ({"A": A, "B": B, "B2": 2 * B}, None, "both B and B2"),
        ({"A": A, "B": B, "E": 2 * np.eye(3)}, 0.1, "matrix E"),
        ({"A": A, "B": B.T}, None, "looks transposed"),
        ({"A": sparse.csc_array(A[:2]), "B": B}, None, "must be square"),
        ({"A": sparse.csc_array(A * np.nan), "B": B}, None, "NaN"),
        ({"A": A * 1j, "B": B}, None, "complex"),
        ({"A": A, "B": 0 * B}, None, "B is zero"),
        ({"A": A, "B": B, "Q": "identity"}, None, "Q must hold real numbers"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(tmp_path, variables, dt, message):
    with pytest.raises(lq.InputError, match=message):
        read_plant(saved(tmp_path, variables), dt)


@pytest.mark.parametrize(
    ("extra", "flags", "message"),
    [
        ({"Q": 0}, [], "nothing to learn"),
        ({"Q": np.eye(4)}, [], "Q has size 4"),
        ({"A": 1e4 * np.eye(3)}, [], "check the time base"),
        ({}, ["--rank", 4], "above the state dimension"),
        ({}, ["--dim", 4], "leave out --dim"),
        ({}, ["--radii", "paper"], "use the radii 'practical'"),
    ],
)
def test_a_bad_run_exits_with_2_and_writes_nothing(cli, tmp_path, extra, flags, message):
    finished = cli("run", saved(tmp_path, {"A": A, "B": B} | extra), "--out", "out", *flags)
    assert finished.code == 2
    assert message in finished.err
    assert not (tmp_path / "out").exists()

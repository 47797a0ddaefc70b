"""Plant files: what is read, and what is refused."""

import struct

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
        ({"rig": {"A": A, "B": B}, "B": 2 * B, "params": {"dt": 0.1}}, ".mat"),
        ({"a": A, "b": B, "e": np.eye(3)}, ".mat"),
        ({"A": A, "B": B, "E": 2e11, "N": 20, "e": np.ones((3, 1))}, ".mat"),
        ({"A": A, "B": B, "N": 0 * B, "R": 1}, ".npz"),
        ({"A": A, "B": B, "N": B, "e": 2 * np.eye(3)}, ".npz"),
        ({"a": A, "b": B, "E": 2 * np.eye(3)}, ".npz"),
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
        ({"A": A, "B": B, "E": 2 * np.eye(3)}, None, "matrix E, but no time base"),
        ({"A": A, "B": B, "E": np.diag([1, 1, 1e-17])}, 0.1, "too stiff"),
        ({"A": A, "B": B, "E": np.eye(3) * np.nan}, 0.1, "E has a NaN"),
        ({"A": A, "B": B, "Ts": 0}, True, "is in continuous time"),
        ({"A": A, "B": B, "N": B, "Q": 1}, None, "holds N, a cross term"),
        ({"rig": {"A": A, "B": B, "N": B.T, "R": 1}}, None, "holds rig.N, a cross term"),
        ({"A": A, "rig": {"B": B}}, None, "no control matrix"),
        ({"one": {"A": A, "B": B}, "two": {"A": A, "B": B}}, None, "structs one, two"),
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


def first_gain(file):
    return lq.solve_lqr(file.plant.A, file.plant.B, lq.Cost(file.Q, file.R, 20)).gains[0, 0]


MASS = np.array([[2, 0.5], [0.5, 3]])
DESCRIPTOR = {"A": [[-2.0, 1], [1, -3]], "B": [[1.0], [0]]}


@pytest.mark.parametrize("style", [str.upper, str.lower])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array, np.float32])
def test_an_invertible_descriptor_matrix_is_taken(tmp_path, style, storage):
    name, plant = style("E"), {style(key): value for key, value in DESCRIPTOR.items()} | {"Ts": 0}
    file = read_plant(saved(tmp_path, plant | {name: storage(MASS)}), 0.1)
    np.testing.assert_allclose(first_gain(file), [-0.2343, -0.0972], atol=5e-5)
    assert "descriptor matrix" in file.lines[0]
    assert file.digest != read_plant(saved(tmp_path, plant | {name: 2 * MASS}), 0.1).digest


def test_units_do_not_make_a_descriptor_matrix_singular(tmp_path):
    E = np.diag([1, 1e-15, 1e9]) @ (np.eye(3) + A)
    plant = read_plant(saved(tmp_path, {"A": E @ A, "B": E @ B, "E": E}), True).plant
    np.testing.assert_allclose(np.hstack([plant.A, plant.B]), np.hstack([A, B]), atol=1e-12)


def test_a_diagonal_descriptor_matrix_keeps_a_plant_sparse(tmp_path):
    E = sparse.diags_array([1.0, 2, 4]).tocsc()
    plant = read_plant(saved(tmp_path, {"A": sparse.csc_array(A), "B": B, "E": E}), True).plant
    np.testing.assert_allclose(E @ plant.A.toarray(), A)
    np.testing.assert_allclose(E @ plant.B, B)


@pytest.mark.parametrize(
    "E",
    [
        np.diag([1.0, 1, 0]),
        sparse.csc_array(np.diag([1.0, 1, 0])),
        np.ones((3, 3)),
        B @ B.T,
        np.float32(B @ B.T),
    ],
)
def test_a_singular_descriptor_matrix_is_refused_without_advice_to_invert_it(tmp_path, E):
    with pytest.raises(lq.InputError, match="E is singular") as refusal:
        read_plant(saved(tmp_path, {"A": A, "B": B, "E": E}), 0.1)
    assert "⁻¹" not in str(refusal.value)


def test_an_unrelated_struct_gives_neither_the_cost_nor_the_time_base(tmp_path):
    circuit = {"L": 1, "R": 1000.0, "dt": 0.01}
    file = read_plant(saved(tmp_path, SPRINGS | {"params": circuit, "C": 1}), 0.1)
    assert file.R == 1
    assert "continuous time" in file.plant.time_base
    assert file.lines[1] == "Not used from the file: C, params.L, params.R, params.dt"


def test_a_struct_that_is_called_the_cost_gives_it(tmp_path):
    file = read_plant(saved(tmp_path, {"A": A, "B": B, "cost": {"Q": 2, "R": 3}}))
    assert (file.Q, file.R, file.unused) == (2, 3, [])


def test_the_struct_of_A_comes_before_the_workspace(tmp_path):
    file = read_plant(saved(tmp_path, {"rig": {"A": A, "B": B, "R": 3}, "R": 5, "Q": 2}))
    assert (file.Q, file.R, file.unused) == (2, 3, ["R"])


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ({"kalman": {"Q": np.eye(3), "R": 0.1, "gain": 2}}, "file: kalman.Q, kalman.R;"),
        ({"ts": 0, "q": [1, 2, 3], "n": B}, "file: ts, q, n;"),
        ({"rig": {"E": 2 * np.eye(3)}}, "file: rig.E;"),
        ({"e": 2 * np.eye(3), "Ts": 0.1}, "file: e;"),
        ({"N": B}, "file: N;"),
        ({"n": 3, "N": 20, "e": 2.7, "r": np.ones(100), "C": A}, None),
    ],
)
def test_what_may_have_been_meant_otherwise_gets_a_warning(tmp_path, extra, named):
    warnings = read_plant(saved(tmp_path, {"A": A, "B": B} | extra)).warnings
    assert named in str(warnings[0]) if named else not warnings


def test_a_matlab_object_is_named(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    shape, words = element(5, struct.pack("<ii", 1, 1)), (b"sys", b"MCOS", b"ss")
    reference = array(13, shape, element(1, b""), element(6, bytes(4)))
    path = saved(tmp_path, {})
    path.write_bytes(path.read_bytes() + array(17, *(element(1, w) for w in words), reference))
    with pytest.raises(lq.InputError, match=r"it holds sys; .*\. sys is a MATLAB object.*ssdata"):
        read_plant(path)

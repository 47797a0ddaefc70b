"""Every layout of arrays gives the same episodes, or a message that names the cause."""

import re

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from lowrank_lqr import InputError
from lowrank_lqr.io.logs import read_log
from support.logs import assert_same_episodes, simulate

CLEAN = simulate(0, lengths=(6, 4, 5))
STATES, CONTROLS = zip(*CLEAN, strict=True)


def padded(parts, length=None):
    return [
        np.vstack([u, np.full(((length or len(u) + 1) - len(u), u.shape[1]), np.nan)])
        for u in parts
    ]


def cells(parts):
    column = np.empty(len(parts), dtype=object)
    for at, part in enumerate(parts):
        column[at] = part
    return column


X, U = np.vstack(STATES), np.vstack(padded(CONTROLS))
LABELS = np.repeat([0, 1, 2], [7, 5, 6])
STEPS = np.concatenate([np.arange(len(states)) for states in STATES])
ENDS = np.append(np.diff(LABELS) > 0, True)
FLAT = {"episode": LABELS, "x": X, "u": U}
STACK = {"x": np.stack(padded(STATES, 7)), "u": np.stack(padded(CONTROLS, 6))}
SHUFFLE = np.random.default_rng(0).permutation(len(X))
TRANSITIONS = {
    "X": np.vstack([states[:-1] for states in STATES]),
    "U": np.vstack(CONTROLS),
    "X_next": np.vstack([states[1:] for states in STATES]),
}
LAYOUTS = {
    "rows": FLAT,
    "other names": {"Episode": LABELS + 1.0, "States": X, "actions": U, "inputs": 2, "dt": 0.1},
    "text labels": FLAT | {"episode": np.array(["a", "bb", "c"])[LABELS]},
    "transposed": FLAT | {"x": X.T, "u": U.T},
    "states transposed": FLAT | {"x": X.T},
    "no last controls": FLAT | {"u": np.vstack(CONTROLS)},
    "shuffled": {name: value[SHUFFLE] for name, value in (FLAT | {"step": STEPS}).items()},
    "columns": {"episode": LABELS, "u0": U[:, 0], "u1": U[:, 1]}
    | {f"x{at}": X[:, at] for at in sorted(range(12), key=str)},
    "stack": STACK,
    "stack with last controls": STACK | {"u": np.stack(padded(CONTROLS, 7))},
    "stack reversed": {name: value.T for name, value in STACK.items()},
    "steps first": {name: value.swapaxes(0, 1) for name, value in STACK.items()},
    "done flags": {
        "obs": X,
        "action": U,
        "terminals": ENDS & (LABELS == 1),
        "timeouts": ENDS * 1.0,
    },
    "start flags": {"obs": X, "actions": U, "episode_starts": STEPS == 0},
    "a time that starts again": {"t": 0.1 * STEPS, "y": X, "u": U},
    "steps that start again": {"step": STEPS, "x": X, "u": U},
    "trials": {"trial": LABELS, "x": X, "u": U},
    "a derivative": FLAT | {"xprime": X / 3},
    "Xprime": {"X": TRANSITIONS["X"].T, "U": TRANSITIONS["U"].T, "Xprime": TRANSITIONS["X_next"].T},
    "transitions": TRANSITIONS,
    "transitions transposed": {name: value.T for name, value in TRANSITIONS.items()},
}
MAT_ONLY = {
    "struct": {"log": FLAT},
    "sparse": FLAT | {"x": sparse.csc_array(X)},
    "cells": {"x": cells(STATES), "u": cells(CONTROLS)},
    "cells transposed": {"x": cells([x.T for x in STATES]), "u": cells([u.T for u in CONTROLS])},
    "struct array": {"episodes": np.array(CLEAN, dtype=[("x", object), ("u", object)])},
    "labels in cells": FLAT | {"episode": np.array(["a", "b", "c"], dtype=object)[LABELS]},
}


def spoilt(array, index):
    array = array.copy()
    array[index] = np.nan
    return array


@pytest.fixture
def read(tmp_path):
    def call(variables, suffix="mat", **options):
        path = tmp_path / f"log.{suffix}"
        savemat(path, variables) if suffix == "mat" else np.savez(path, **variables)
        return read_log(path, **options)

    return call


@pytest.mark.parametrize(
    ("layout", "suffix"),
    [(name, "npz") for name in LAYOUTS] + [(name, "mat") for name in LAYOUTS | MAT_ONLY],
)
def test_each_layout_gives_the_clean_result(read, layout, suffix):
    assert_same_episodes(read((LAYOUTS | MAT_ONLY)[layout], suffix).episodes, CLEAN)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_one_episode_with_one_input(read, suffix, turn):
    # With two states, (2, 7) and (1, 6) would also fit as two samples of six inputs.
    states, controls = STATES[0][:, :2], CONTROLS[0][:, :1]
    log = read({"x": turn(states), "u": controls.ravel()}, suffix)
    assert_same_episodes(log.episodes, [(states, controls)])


def test_cells_of_differing_length_show_the_time_axis(read):
    episodes = simulate(0, lengths=(12, 1, 11))  # 12 is also the state dimension
    states, controls = (cells([part.T for part in parts]) for parts in zip(*episodes, strict=True))
    assert_same_episodes(read({"x": states, "u": controls}).episodes, episodes)


def test_flags_select_other_variables(read):
    log = read({"k": LABELS, "y": X, "v": U, "x": 2 * X}, episode="k", states="y", controls="v")
    assert_same_episodes(log.episodes, CLEAN)
    assert log.notes == ["not used: x"]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (FLAT | {"x": spoilt(X, (8, 3))}, "row 9 (index 8), column x3: the value is missing"),
        (FLAT | {"u": spoilt(U, (2, 1))}, "row 3 (index 2), column u1: the value is missing"),
        (FLAT | {"episode": spoilt(LABELS * 1.0, 4)}, "row 5 (index 4), column episode"),
        (FLAT | {"episode": LABELS[1:]}, "there are 17 episode labels"),
        (FLAT | {"episode": LABELS % 2}, "episode '0' comes back"),
        (FLAT | {"step": STEPS[1:]}, "17 steps for 18 states"),
        (FLAT | {"u": np.vstack(CONTROLS), "step": -STEPS}, "cannot be paired"),
        (FLAT | {"x": np.eye(18), "u": U[:, 0]}, "either way round"),
        (FLAT | {"x": X * 1j}, "holds complex numbers"),
        (FLAT | {"states": X}, "holds both x and states; choose one with --states"),
        ({"x": X, "u": U}, "row 7 (index 6), column u0: the value is missing"),
        ({"A": X, "B": U}, "has no variable x or states: it holds A, B"),
        (LAYOUTS["columns"] | {"u1": U[1:, 1]}, "has 17 entries and episode has 18"),
        (TRANSITIONS | {"X_next": X}, "one row for each transition"),
        ({"x": X[:, :2], "u": U[:9]}, "their lengths differ by more than 1"),
        (STACK | {"u": STACK["u"][:2]}, "order their axes"),
        ({"A": np.eye(3), "B": np.ones((3, 1))}, "use lowrank-lqr run"),
        ({name: np.nan_to_num(value) for name, value in STACK.items()}, "may be padding"),
        (STACK | {"x": spoilt(STACK["x"], (1, 2))}, "episode 2 (index 1), row 3 (index 2), column"),
        ({"x": cells(STATES), "u": cells(CONTROLS[:2])}, "3 cells of states and 2 of controls"),
        ({"x": cells(STATES), "u": cells([CONTROLS[0]] * 3)}, "cell 2: the states have shape"),
    ],
)
def test_the_message_names_the_cause(read, variables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(variables)


@pytest.mark.parametrize("layout", ["columns", "done flags", "trials"])
def test_a_long_unrelated_vector_hides_nothing(read, layout):
    assert_same_episodes(read(LAYOUTS[layout] | {"spectrum": np.ones(500)}).episodes, CLEAN)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_as_many_controls_as_the_state_has_entries(read, turn):
    states, controls = X[:13], X[:12, :1]
    log = read({"x": turn(states), "u": controls.ravel()})
    assert_same_episodes(log.episodes, [(states, controls)])

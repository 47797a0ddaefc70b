"""Logs as MATLAB, Simulink and RL libraries store them."""

import numpy as np
import pytest
from scipy.io import savemat

from lowrank_lqr import InputError, read_log
from support.logs import assert_same_episodes
from support.reading import RUN, U, Y, follow, run

T = 0.25 * np.arange(len(Y))[:, None]
RUNS = [run(seed) for seed in range(5)]
XS, US = (np.stack(parts) for parts in zip(*RUNS, strict=True))


def structure(*signals, time=T):
    """Simulink's structure with time, from pairs of a label and values."""
    return {
        "time": time,
        "signals": np.array(list(signals), dtype=[("label", object), ("values", object)]),
        "blockName": "model/Scope",
    }


FILE_KINDS = {
    "vectors": {"t": T, "u": U.T, "y": Y, "x0": Y[0], "A": np.eye(2), "B": np.ones((2, 1))},
    "a period": {"x": Y, "u": U, "Ts": 0.25},
    "one control fewer": {"time": T, "y1": Y[:, 0], "y2": Y[:, 1], "u": U[:-1]},
    "arrays from Simulink": {"tout": T, "yout": Y, "u": U},
    "two structures": {"xout": structure(("", Y[:, :1]), ("", Y[:, 1:])), "u": structure(("", U))},
    "no time in them": {"x": structure(("", Y), time=[]), "u": U, "tout": T},
    "a matrix signal": {"x": structure(("", Y.T[:, None])), "u": structure(("", U.T[:, None]))},
    "labelled signals": {"ScopeData": structure(("u", U), ("y", Y))},
    "a structure in a struct": {"out": {"y": structure(("", Y)), "u": structure(("", U))}},
    "nested structs": {"data": {"meas": {"y": Y, "t": T}, "u": U}, "settings": {"gain": 2}},
}
UNCLEAR = {
    "one matrix": {"dryer": np.hstack([T, U, Y]), "rate": 4},
    "one matrix, turned": {"ans": np.hstack([T, U, Y]).T},
    "a matrix and a time": {"t": T, "data": np.hstack([U, Y])},
    "other names": {"levels": Y, "q": U, "t": T, "gain": 3},
    "other vectors": {"t": T, "pos": Y[:, 0], "vel": Y[:, 1], "force": U},
    "other labels": {"Scope": structure(("pos", Y[:, :1]), ("vel", Y[:, 1:]), ("torque", U))},
    "no labels": {"Scope": structure(("", U), ("", Y))},
}


@pytest.fixture
def saved(tmp_path):
    def call(variables):
        savemat(tmp_path / "log.mat", variables)
        return tmp_path / "log.mat"

    return call


@pytest.mark.parametrize("name", FILE_KINDS | UNCLEAR)
def test_each_workspace_gives_the_run(saved, name):
    log = read_log(saved(FILE_KINDS[name])) if name in FILE_KINDS else follow(saved(UNCLEAR[name]))
    assert_same_episodes(log.episodes, RUN)
    assert log.dt == 0.25


def test_a_field_is_chosen_by_its_struct(saved):
    path = saved({"a": {"y": Y + 1, "u": U, "t": 2 * T}, "b": {"y": Y, "u": U, "t": T}})
    with pytest.raises(InputError, match=r"a\.y.*b\.y"):
        read_log(path)
    log = read_log(path, outputs="b.y", controls="b.u")
    assert_same_episodes(log.episodes, RUN)
    assert log.dt == 0.25


def test_structures_at_different_times_are_refused(saved):
    with pytest.raises(InputError, match="different times"):
        read_log(saved({"x": structure(("", Y)), "u": structure(("", U), time=2 * T)}))


def test_a_record_array_is_a_table(tmp_path):
    np.savez(tmp_path / "log.npz", log=np.rec.fromarrays([*U.T, *Y.T], names="u0,x0,x1"))
    assert_same_episodes(read_log(tmp_path / "log.npz").episodes, RUN)


@pytest.mark.parametrize("axes", [(1, 2, 0), (2, 1, 0), (0, 2, 1), (2, 0, 1)])
@pytest.mark.parametrize("controls", [US, US[:, :-1], np.dstack([US, US**2])], ids=range(3))
def test_runs_may_stand_on_any_axis(saved, axes, controls):
    log = read_log(saved({"x": XS.transpose(axes), "u": controls.transpose(axes), "t": T}))
    assert_same_episodes(log.episodes, list(zip(XS, controls[:, : len(T) - 1], strict=True)))
    assert (log.dt, "in the order" in log.notes[0]) == (0.25, True)


def test_axes_that_the_data_cannot_tell_apart(saved):
    noise = np.random.default_rng(0).standard_normal((30, 3, 20))
    with pytest.raises(InputError, match="order their axes"):
        read_log(saved({"x": noise[:, :2], "u": noise[:, 2:]}))
    log = read_log(saved({"x": XS.swapaxes(0, 1), "u": US.swapaxes(0, 1)}))
    assert "(steps, episodes, states) predicts far better" in log.notes[1]


def test_a_next_state_that_is_a_reset_is_left_out(saved):
    done, x, u = np.arange(39) == 9, np.vstack([Y[:10], XS[1]]), np.vstack([U[:10], US[1]])
    log = read_log(saved({"obs": x[:-1], "actions": u[:-1], "next_obs": x[1:], "dones": done}))
    assert_same_episodes(log.episodes, [(Y[:10], U[:9]), (XS[1], US[1, :-1])])

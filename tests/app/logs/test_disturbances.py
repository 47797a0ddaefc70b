"""Measured disturbances and the file's row numbers, in every format and layout."""

import numpy as np
import pytest
from scipy.io import savemat

from lowrank_lqr import InputError, read_log
from support.logs import assert_same_episodes
from support.reading import RUN, U, Y, follow, run

pytestmark = pytest.mark.usefixtures("cli")  # for its empty folder

W = run(1)[0]
COLUMNS = {"x0": Y[:, 0], "x1": Y[:, 1], "u0": U[:, 0], "wind": W[:, 0], "sun": W[:, 1]}


def write_text(name="log.csv", names=COLUMNS, title=""):
    header = title + ",".join(names)
    np.savetxt(name, np.c_[Y, U, W], delimiter=",", header=header, comments="")
    return name


def write_workbook():
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [list(COLUMNS), *np.c_[Y, U, W].tolist()]:
        book.active.append(row)
    book.save("log.xlsx")
    return "log.xlsx"


def write_parquet():
    arrow = pytest.importorskip("pyarrow")
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(COLUMNS), "log.parquet")
    return "log.parquet"


def write_mat(**variables):
    savemat("log.mat", variables)
    return "log.mat"


def cell(*parts):
    cells = np.empty(len(parts), dtype=object)
    for at, part in enumerate(parts):
        cells[at] = part
    return cells


FORMS = {
    "text": (write_text, "wind,sun", 2),
    "by number": (write_text, "4-5", 2),
    "workbook": (write_workbook, "wind,sun", 2),
    "parquet": (write_parquet, "wind,sun", 1),
    "vectors": (lambda: write_mat(**COLUMNS), "wind,sun", 1),
    "matrices": (lambda: write_mat(x=Y, u=U[:-1], w=W), "w", 1),
    "matrices and vectors": (lambda: write_mat(x=Y, u=U, a=W[:, 0], b=W[:-1, 1]), "a,b", 1),
    "columns of a matrix": (lambda: write_mat(x=Y, u=U, w=W), "w[1],w[2]", 1),
    "transposed": (lambda: write_mat(x=Y.T, u=U.T, w=W.T), "w", 1),
    "struct": (lambda: write_mat(x=Y, u=U, weather={"w": W}, rig={"gain": 1}), "weather.w", 1),
    "stack": (lambda: write_mat(x=Y[None], u=U[None], w=W[None]), "w", 1),
    "cells": (lambda: write_mat(x=cell(Y), u=cell(U), w=cell(W[:-1])), "w", 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_disturbances_stand_beside_the_controls(form):
    write, chosen, first_row = FORMS[form]
    log = read_log(write(), disturbances=chosen)
    assert_same_episodes(log.episodes, RUN)
    np.testing.assert_array_equal(log.disturbances, [W[:-1]])
    assert (len(log.control_names), len(log.disturbance_names)) == (1, 2)
    np.testing.assert_array_equal(log.rows, [first_row + np.arange(len(Y))])


def test_transitions_carry_their_disturbances():
    log = read_log(write_mat(X=Y[:-1], U=U[:-1], X_next=Y[1:], w=W[:-1]), disturbances="w")
    assert_same_episodes(log.episodes, RUN)
    np.testing.assert_array_equal(log.disturbances, [W[:-1]])


def test_without_any_they_have_no_columns():
    log = read_log([write_text(), write_text("titled.csv", title="Monday\n\n")])
    assert ([each.shape for each in log.disturbances], log.disturbance_names) == ([(29, 0)] * 2, [])
    assert [rows[0] for rows in log.rows] == [2, 4]


def test_a_disturbance_is_never_guessed_as_a_control():
    log = read_log(write_text(names=["x0", "x1", "u0", "u1", "u2"]), disturbances="u1,u2")
    assert (log.control_names, log.disturbance_names) == (["u0"], ["u1", "u2"])
    log = follow(write_text(names=["a", "b", "pump", "valve", "sun"]), disturbances="valve,sun")
    assert (log.state_names, log.control_names) == (["a", "b"], ["pump"])


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (write_text, {"disturbances": "rain"}, "no column rain.*--disturbances"),
        (write_text, {"disturbances": "wind", "controls": "wind"}, "wind is chosen twice"),
        (lambda: write_mat(x=Y, u=U), {"disturbances": "rain"}, "rain"),
        (lambda: write_mat(x=Y, u=U, w=W[:9]), {"disturbances": "w"}, "shape|entries"),
    ],
)
def test_a_disturbance_that_does_not_fit_is_refused(write, options, message):
    with pytest.raises(InputError, match=message):
        read_log(write(), **options)

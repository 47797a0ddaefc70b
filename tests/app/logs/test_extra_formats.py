"""Workbooks, Parquet and HDF5, which the extra `files` reads."""

import sys
import zipfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pyarrow as arrow
import pytest
from pyarrow import parquet
from scipy import sparse

from lowrank_lqr import InputError, TooLargeError, read_log, validation
from lowrank_lqr.io.logs import lines
from lowrank_lqr.io.logs.stored import read_parquet
from lowrank_lqr.io.variables import read_variables
from support.logs import assert_same_episodes
from support.paths import SAMPLES
from support.reading import RUN, U, Y, follow

FILES = {"log.xlsx": "openpyxl", "log.parquet": "pyarrow", "log-v73.mat": "h5py"}
MOMENTS = [datetime(2024, 5, 1) + timedelta(seconds=2 * at) for at in range(len(Y))]
ROWS = [[moment, *u, *y] for moment, u, y in zip(MOMENTS, U.tolist(), Y.tolist(), strict=True)]


@pytest.mark.parametrize("name", FILES)
def test_files_from_other_programs_give_their_plant(name):
    [(states, controls)] = read_log(SAMPLES / name).episodes
    model = np.linalg.lstsq(np.hstack([states[:-1], controls]), states[1:])[0].T
    np.testing.assert_allclose(model, [[0.8, 0.3, 1], [-0.3, 0.8, 0.5]], atol=0.01)


@pytest.mark.parametrize("name", FILES)
def test_a_missing_library_names_the_extra(name, monkeypatch):
    for module in [FILES[name], *(each for each in sys.modules if each.startswith(FILES[name]))]:
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, "lowrank_lqr.io.hdf5", raising=False)
    with pytest.raises(InputError, match=rf"needs {FILES[name]}.*lowrank-lqr\[files\]"):
        read_log(SAMPLES / name)


@pytest.mark.parametrize("name", FILES)
def test_damage_and_size_are_refused(name, tmp_path, monkeypatch):
    (tmp_path / name).write_bytes((SAMPLES / name).read_bytes()[:3000])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_log(tmp_path / name)
    monkeypatch.setattr(validation, "MAX_ARRAY_BYTES", 1000)
    with pytest.raises(TooLargeError):
        read_log(SAMPLES / name)


@pytest.mark.parametrize("name", FILES)
def test_the_limit_on_numbers_holds(name, monkeypatch):
    monkeypatch.setattr("lowrank_lqr.io.logs.rows.MAX_NUMBERS", 100)
    with pytest.raises(TooLargeError, match="limit of 100 numbers"):
        read_log(SAMPLES / name)


def test_a_sheet_has_the_limit_on_text(monkeypatch):
    monkeypatch.setattr(lines, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(TooLargeError, match="for text"):
        read_log(SAMPLES / "log.xlsx")


def test_a_repeated_text_in_parquet_is_held_once(tmp_path):
    remarks = ["rig 4", None, "rig 5", "rig 4"] * 5
    table = arrow.table({"remark": remarks, "tags": [["a", "b"]] * 20, "by": [{"name": "c"}] * 20})
    parquet.write_table(table, tmp_path / "log", row_group_size=3)
    found = read_parquet(tmp_path / "log")["remark"]
    assert found.tolist() == remarks
    assert found[0] is found[-1]


def test_lack_of_memory_is_not_called_damage(monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr("openpyxl.reader.excel.ExcelReader.read", fail)
    with pytest.raises(TooLargeError, match="memory ran out"):
        read_log(SAMPLES / "log.xlsx")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_is_read_as_a_text_table_is(tmp_path):
    top = [["Rig 4"], [], [None, "Time", "Pump, left", "Tank\nA", "B"], [None, None, "V", "m", "m"]]
    rows = top + [[None, *row] for row in ROWS]
    log = follow(workbook(tmp_path / "log.xlsx", About=[["Made in May"]], Data=rows))
    assert_same_episodes(log.episodes, RUN)
    assert (log.dt, log.notes[0]) == (2, "sheets not used: Sheet, About")


def test_styled_empty_cells_far_to_the_right_do_not_count(tmp_path, monkeypatch):
    monkeypatch.setattr("lowrank_lqr.io.logs.rows.MAX_NUMBERS", 1000)
    book = openpyxl.load_workbook(
        workbook(tmp_path / "log.xlsx", log=[["t", "u", "x0", "x1"], *ROWS])
    )
    for row in range(1, 100):
        book["log"][f"XFD{row}"].number_format = "0.00"
    book.save(tmp_path / "log.xlsx")
    assert_same_episodes(read_log(tmp_path / "log.xlsx").episodes, RUN)


def test_a_huge_sheet_is_refused_from_its_start(tmp_path, monkeypatch):
    """Its XML is broken after the first bytes, so reading it would give another error."""
    monkeypatch.setattr("lowrank_lqr.io.logs.rows.MAX_NUMBERS", 50_000)
    monkeypatch.setattr("lowrank_lqr.io.logs.workbook._SAMPLED_BYTES", 10_000)
    small = workbook(tmp_path / "small.xlsx", log=[["t", "u", "x0", "x1"], *ROWS])
    row = "<row>" + "<c><v>1</v></c>" * 60 + "</row>"
    huge = f'<worksheet><dimension ref="A1"/><sheetData>{row * 20}'.ljust(len(row) * 1000, "<")
    with zipfile.ZipFile(small) as source, zipfile.ZipFile(tmp_path / "log.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, huge if name.endswith("sheet1.xml") else source.read(name))
    with pytest.raises(TooLargeError, match="limit of 50,000 numbers"):
        read_log(tmp_path / "log.xlsx")


def test_several_sheets_need_a_choice(tmp_path):
    table = [["t", "u", "x0", "x1"], *ROWS]
    path = workbook(tmp_path / "log.xlsx", short=table[:9], long=table)
    assert_same_episodes(follow(path).episodes, RUN)
    assert_same_episodes(read_log(path, sheet="*").episodes, [(Y[:8], U[:7]), *RUN])
    table[3:] = [[*row[:3], "=A1"] for row in table[3:]]
    with pytest.raises(InputError, match="sheet long, row 4, column x1: the value is missing"):
        read_log(workbook(path, long=table))


@pytest.mark.parametrize(
    "columns",
    [
        {"x0": Y[:, 0], "x1": Y[:, 1], "u": [*U[:-1, 0], None], "run": ["a"] * len(Y)},
        {"observation": Y.tolist(), "action": U.tolist(), "done": [False] * len(Y)},
    ],
    ids=["columns", "lists"],
)
def test_parquet(tmp_path, columns):
    times = arrow.array(MOMENTS, arrow.timestamp("ns", "UTC"))
    ragged = [[0] * at for at in range(len(Y))]
    table = arrow.table(columns | {"__index_level_0__": times, "ragged": ragged})
    parquet.write_table(table, tmp_path / "log", row_group_size=7)
    log = read_log(tmp_path / "log")
    assert_same_episodes(log.episodes, RUN)
    assert log.dt == 2


def test_plain_hdf5_keeps_its_axes(tmp_path):
    with h5py.File(tmp_path / "log.hdf5", "w") as file:
        file["observations"], file["actions"] = np.vstack([Y, Y]), np.vstack([U, U])
        file["timeouts"], file["metadata/algorithm"] = np.arange(60) == 29, "SAC"
    assert_same_episodes(read_log(tmp_path / "log.hdf5").episodes, RUN * 2)


def put(group, name, value, kind="double"):
    node = group.create_group(name) if value is None else group.create_dataset(name, data=value.T)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def test_matlab_classes_in_hdf5(tmp_path):
    matrix = sparse.csc_array(Y[:3])
    with h5py.File(tmp_path / "data.mat", "w", userblock_size=512) as file:
        stored = put(file, "S", None)
        stored.attrs["MATLAB_sparse"] = 3
        stored.update(data=matrix.data, ir=matrix.indices, jc=matrix.indptr)
        put(file, "name", np.array([[104, 105]], np.uint16), "char")
        put(file, "none", np.zeros(2, np.uint64)).attrs["MATLAB_empty"] = 1
        put(file, "sys", np.zeros((1, 6), np.uint32), "ss")
        runs, pool = put(file, "runs", None, "struct"), file.create_group("#refs#")
        for field, value in (("x", Y), ("u", U)):
            runs[field] = np.array([[put(pool, field, value).ref]] * 2, h5py.ref_dtype)
    with open(tmp_path / "data.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    found = read_variables(tmp_path / "data.mat")
    np.testing.assert_array_equal(found["S"].toarray(), Y[:3])
    assert (found["name"].tolist(), found["none"].size) == (["hi"], 0)
    assert "MATLAB object" in found.unusable["sys"]
    assert_same_episodes(read_log(tmp_path / "data.mat").episodes, RUN * 2)


@pytest.mark.parametrize("name", ["linked", "soft", "raw", "virtual"])
def test_hdf5_reads_no_other_file(tmp_path, name):
    other, raw = str(tmp_path / "other.h5"), str(tmp_path / "raw.bin")
    Y.tofile(raw)
    with h5py.File(other, "w") as file:
        file["y"] = Y
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["u"], file["loop"] = U, file["/"]
        file["linked"], file["soft"] = h5py.ExternalLink(other, "y"), h5py.SoftLink("/linked")
        file.create_dataset("raw", Y.shape, float, external=[(raw, 0, Y.nbytes)])
        layout = h5py.VirtualLayout(Y.shape, float)
        layout[:] = h5py.VirtualSource(other, "y", Y.shape)
        file.create_virtual_dataset("virtual", layout)
    with pytest.raises(InputError, match="stored in another file, which is not followed"):
        read_log(tmp_path / "log.h5", states=name)


def test_a_huge_dataset_is_refused_before_it_is_read(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.create_dataset("x", (10**6, 10**6), float, chunks=(10, 10))
    with pytest.raises(TooLargeError):
        read_log(tmp_path / "log.h5")

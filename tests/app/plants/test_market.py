"""Plants in Matrix Market files."""

import numpy as np
import pytest
from scipy import io, sparse

import lowrank_lqr as lq
from lowrank_lqr.io.plant_file import read_plant
from support.plants import heat_rod

A, B = heat_rod(4, 0.25)
E = np.eye(4) + 0.1
GENERAL = "%%MatrixMarket matrix coordinate real general\n"


def write(folder, pattern, **matrices):
    for name, matrix in matrices.items():
        with open(folder / pattern.format(name), "wb") as stream:
            io.mmwrite(stream, matrix)


@pytest.mark.parametrize("pattern", ["{}.mtx", "rod_{}.mtx", "rod.{}", "rod4.{}.MTX", "rod{}.mtx"])
@pytest.mark.parametrize("given", ["A", "B", None])
def test_files_named_alike_make_one_plant(tmp_path, pattern, given):
    write(tmp_path, pattern, A=A, B=B, C=B.T, E=sparse.coo_array(E))
    file = read_plant(tmp_path / pattern.format(given) if given else tmp_path, True)
    np.testing.assert_allclose(E @ file.plant.A, A.toarray(), atol=1e-15)
    np.testing.assert_allclose(E @ file.plant.B, B, atol=1e-15)
    assert file.unused == ["C"]


def test_another_plant_in_the_folder_is_not_mixed_in(tmp_path):
    write(tmp_path, "one_{}.mtx", A=A, B=B)
    write(tmp_path, "two_{}.mtx", A=A, B=2 * B, E=E)
    np.testing.assert_array_equal(read_plant(tmp_path / "one_A.mtx", True).plant.B, B)
    with pytest.raises(lq.InputError, match="one plant's Matrix Market files"):
        read_plant(tmp_path, True)
    with pytest.raises(lq.InputError, match="no time base"):
        read_plant(tmp_path / "one_A.mtx")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_text_as_windows_and_fortran_write_it(tmp_path, encoding):
    text = f"{GENERAL}% température\n\n 2\t2 2\n1 1 +1.5D-1\n\n2 1 -.25E+01"
    (tmp_path / "A.mtx").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    write(tmp_path, "{}.mtx", B=np.ones((2, 1)))
    np.testing.assert_array_equal(
        read_plant(tmp_path, True).plant.A.toarray(), [[0.15, 0], [-2.5, 0]]
    )


@pytest.mark.parametrize("name", "AE")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GENERAL + "4 4 1\n1 1 1,5\n", "line 3 .* '1 1 1,5'"),
        (GENERAL + "4 4 1\n1 1 nan\n", "line 3"),
        (GENERAL + "4 4 2\n1 1 1\n", "announces 2 entries and holds 1"),
        (GENERAL + "4 4 1\n0 1 1\n", "cannot read"),
        (GENERAL + "99999999999 99999999999 1\n1 1 1\n", "would need"),
        (GENERAL, "cannot read"),
        (GENERAL.replace("real", "pattern") + "4 4 1\n1 1\n", "real or integer"),
        (GENERAL.replace("general", "symmetric") + "4 4 2\n2 1 1\n1 2 1\n", "repeats entries"),
        ("%%MatrixMarket matrix array real general\n99999 99999\n1\n", "announces"),
        ("4 4 1\n1 1 1\n", "does not start with"),
    ],
)
def test_a_damaged_file_is_refused_and_never_left_out(tmp_path, name, text, message):
    write(tmp_path, "{}.mtx", A=A, B=B)
    (tmp_path / f"{name}.mtx").write_text(text)
    with pytest.raises(lq.InputError, match=message):
        read_plant(tmp_path / "A.mtx", True)


def test_a_run_takes_them_and_a_sweep_says_why_not(cli, tmp_path):
    write(tmp_path, "{}.mtx", A=A, B=B)
    assert cli("run", "A.mtx", "--dt", 1, "--episodes", 6, "--horizon", 8).code == 0
    assert "save the plant as .mat" in cli("sweep", "A.mtx", "--dt", 1, "--out", "grid").err

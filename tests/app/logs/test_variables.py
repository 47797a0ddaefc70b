"""Named arrays from .mat and .npz files."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from lowrank_lqr import InputError, TooLargeError, validation
from lowrank_lqr.io.variables import read_variables

A = np.arange(6.0).reshape(2, 3)
NAMES = {"struct": "plant.A"}
WRITERS = {
    "v4": lambda path, content: savemat(path, content, format="4"),
    "v6": savemat,
    "v7": lambda path, content: savemat(path, content, do_compression=True),
    "struct": lambda path, content: savemat(path, {"plant": content}),
    "npz": lambda stream, content: np.savez_compressed(stream, **content),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.mat"


def write(path, kind, content):
    with path.open("wb") as stream:
        WRITERS[kind](stream, content)


@pytest.mark.parametrize("kind", WRITERS)
def test_arrays_come_back_and_no_truncation_passes(path, kind):
    write(path, kind, {"A": A})
    np.testing.assert_array_equal(read_variables(path)[NAMES.get(kind, "A")], A)
    content = path.read_bytes()
    for length in range(0, len(content), 13):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"truncated|is empty|is neither"):
            read_variables(path)


@pytest.mark.parametrize("kind", ["v4", "v7", "struct"])
def test_sparse_stays_sparse(path, kind):
    write(path, kind, {"A": sparse.csc_array(A)})
    np.testing.assert_array_equal(read_variables(path)[NAMES.get(kind, "A")].toarray(), A)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [
        ("npz", np.array([Tripwire()]), "Python objects"),
        ("v7", np.array([A, "text"], dtype=object), "cell array"),
        ("v7", {"inner": A}, "struct with the fields inner"),
        ("v7", MatlabObject(np.array([[(A,)]], dtype=[("a", object)]), "ss"), "MATLAB object"),
    ],
)
def test_what_is_no_array_fails_only_when_asked_for(path, kind, value, message):
    write(path, kind, {"A": A, "other": value})
    found = read_variables(path)
    np.testing.assert_array_equal(found["A"], A)
    with pytest.raises(InputError, match=message):
        found["other"]
    with pytest.raises(InputError, match=r"has no variable B: it holds A, .*other"):
        found["B"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file, Platform: GLNXA64", r"v7\.3 .* '-v7'"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"# Created by Octave 9.2.0\n# name: A\n", "Octave's text format"),
        (pickle.dumps(Tripwire()), "a pickle"),
        (b"\x93NUMPY\x01\x00", r"\.npy file"),
        (b"1 2\n3 4\n", "neither a .mat nor an .npz"),
    ],
)
def test_other_formats_are_named(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_variables(path)


@pytest.mark.parametrize("kind", ["npz", "v7"])
def test_the_size_limit_counts_unpacked_bytes(path, kind, monkeypatch):
    write(path, kind, {"A": np.zeros((100, 100))})
    monkeypatch.setattr(validation, "MAX_ARRAY_BYTES", 10 * path.stat().st_size)
    with pytest.raises(TooLargeError):
        read_variables(path)

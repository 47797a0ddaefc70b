"""The contents of an HDF5 file, such as MATLAB's version 7.3, in the forms that `loadmat` gives.

Only what the file itself holds is read: no link, and no dataset that is stored elsewhere.
"""

import math

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.variables import require_unpacked

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_ELSEWHERE = "is a link or is stored in another file, which is not followed; save its values"


def read_hdf5(path: PathLike) -> dict[str, object]:
    """The members by name. Groups are dicts, and the size is checked before each dataset is read.

    None stands for a MATLAB object, and a text says why a member was not read.
    """
    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        return _Reader(path, file).members(file)


class _Reader:
    def __init__(self, path: PathLike, file: h5py.File) -> None:
        self.path, self.file, self.size = path, file, 0
        self.known: dict[object, object] = {}

    def members(self, group: h5py.Group) -> dict[str, object]:
        return {
            name: self._read(group[name])
            if isinstance(group.get(name, getlink=True), h5py.HardLink)
            else _ELSEWHERE
            for name in group
            if not name.startswith("#")
        }

    def _read(self, node: h5py.HLObject) -> object:
        """Each node is read once, so one that contains itself ends as a link does."""
        if node.id not in self.known:
            self.known[node.id] = _ELSEWHERE
            if isinstance(kind := node.attrs.get("MATLAB_class"), bytes):
                kind = kind.decode()
            if kind not in (None, "char", "cell", "struct", *_NUMERIC):
                self.known[node.id] = None
            elif isinstance(node, h5py.Group):
                self.known[node.id] = self._group(node)
            elif isinstance(node, h5py.Dataset) and not (node.external or node.is_virtual):
                self.known[node.id] = self._dataset(node, kind)
        return self.known[node.id]

    def _reserve(self, entries: int, width: int = 8) -> None:
        self.size += entries * max(width, 8)
        require_unpacked(self.path, self.size)

    def _group(self, group: h5py.Group) -> object:
        members = self.members(group)
        if "MATLAB_sparse" in group.attrs:
            if any(member is _ELSEWHERE for member in members.values()):
                return _ELSEWHERE
            self._reserve(height := int(group.attrs["MATLAB_sparse"]))
            data, rows, starts = (
                np.ravel(np.asarray(members.get(name, []))) for name in ("data", "ir", "jc")
            )
            indices = rows.astype(np.int64), starts.astype(np.int64)
            return sparse.csc_array((data, *indices), shape=(height, len(starts) - 1))
        return members or np.empty((0, 0))

    def _dataset(self, dataset: h5py.Dataset, kind: str | None) -> NDArray[np.generic]:
        if dataset.shape is None or dataset.attrs.get("MATLAB_empty"):
            return np.empty(0, str) if kind == "char" else np.empty((0, 0))
        self._reserve(math.prod(dataset.shape), dataset.dtype.itemsize)
        if h5py.check_string_dtype(dataset.dtype):
            return np.asarray(dataset.asstr(errors="replace")[()], dtype=str)
        values = np.asarray(dataset[()])
        if h5py.check_ref_dtype(dataset.dtype):
            cells = np.empty(values.shape, dtype=object)
            for index, reference in np.ndenumerate(values):
                cells[index] = self._read(self.file[reference])
            return cells.T
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        if kind == "char":
            return np.array(["".join(map(chr, line)) for line in np.atleast_2d(values.T)])
        return values.T if kind else values  # MATLAB stores the axes in reverse

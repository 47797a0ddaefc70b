"""What kind of file a user's is, and the named arrays in it. Nothing is unpickled."""

import math
import os
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.io import matlab

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.validation import require_fit, within_memory

_AS_CSV = "save the sheet as .xlsx or CSV"
_UNPACK = "unpack it first"
_ZIP = rb"PK(\x03\x04|\x05\x06)"
_READ = {
    "mat73": rb"MATLAB 7\.[03] MAT-file",
    "hdf5": rb"\x89HDF",
    "parquet": rb"PAR1\x15",
    "xlsx": _ZIP + rb".*(\[Content_Types]\.xml|_rels/\.rels|docProps/|xl/)",
    "npz": _ZIP,
    "mat": rb"MATLAB 5\.0 MAT-file|.{124}(\x00\x01IM|\x01\x00MI)",
}
_MENDING = {
    "npz": (".npz file", "save it again"),
    "mat": (".mat file", "save it again"),
    "mat73": ("MATLAB v7.3 file", "save it again with save(..., '-v7')"),
    "hdf5": ("HDF5 file", "save it again"),
    "xlsx": ("spreadsheet workbook", "save the sheet as CSV"),
    "parquet": ("Parquet file", "save it again"),
}
_REFUSED = {
    rb"\Z": ("empty", "save it again"),
    rb"# Created by Octave": ("in Octave's text format", "save it again with save -v7"),
    rb"Octave-1-": ("in Octave's binary format", "save it again with save -v7"),
    rb"\x93NUMPY": ("an .npy file, one array without a name", "name the arrays with numpy.savez"),
    rb"\xd0\xcf\x11\xe0": ("an Excel .xls workbook", _AS_CSV),
    _ZIP + rb".*opendocument": ("an .ods workbook", _AS_CSV),
    rb"\x1f\x8b": ("compressed with gzip", _UNPACK),
    rb"\xfd7zXZ": ("compressed with xz", _UNPACK),
    rb"BZh91AY": ("compressed with bzip2", _UNPACK),
    rb"version https://git-lfs": ("a Git LFS pointer", "fetch the real file with git lfs pull"),
    rb"\x80[\x02-\x05]": ("a pickle, which is never loaded", "use numpy.savez"),
}


def file_kind(path: PathLike) -> str:
    """`npz`, `mat`, `mat73`, `hdf5`, `xlsx`, `parquet` or `other`, from the first bytes.

    A known format that we do not read is refused by name.
    """
    try:
        with open(path, "rb") as stream:
            start = stream.read(128)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    for signature, (what, remedy) in _REFUSED.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} is {what}; {remedy}")
    # Version 4 of .mat has no signature, so there the name decides.
    other = "mat" if Path(path).suffix.lower() == ".mat" and b"\0" in start[:4] else "other"
    return next((kind for kind, form in _READ.items() if re.match(form, start, re.DOTALL)), other)


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn the absence or failure of the library that reads this `kind` into an `InputError`."""
    title, remedy = _MENDING[kind]
    try:
        with within_memory():
            yield
    except InputError:
        raise
    except ImportError as error:
        package = str(error.name or error).partition(".")[0]
        raise InputError(
            f"reading the {title} {path} needs {package}; install the extra with "
            "pip install 'lowrank-lqr[files]'"
        ) from None
    except Exception as error:  # the libraries answer damage with a dozen exception types
        raise InputError(
            f"{path} is a truncated or damaged {title} ({error}); copy it anew, or {remedy}"
        ) from None


# --------------------------------------------------------------------------------------------------
# The variables.


Stored = NDArray[np.generic]
"""An array as the file holds it: not yet checked to be real, finite or even numeric."""

_OBJECT = (
    "is a MATLAB object, such as an ss model or a table, which only MATLAB can open; "
    "save plain matrices instead, from ssdata or table2array"
)


def few(items: Sequence[object], most: int) -> str:
    """The first of `items`, for a message."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


class Variables(dict[str, Stored | sparse.csr_array]):
    """Arrays by name. Asking for a name that is no array raises an `InputError` that says why.

    `loaded` holds the values as `loadmat` gives them, and a text there says why one was not read.
    A struct's field goes by `struct.field`, and `structs` names the structs. `unusable` holds the
    reasons. `cells` holds, as lists, the cell arrays of plain arrays and a struct array's fields.
    """

    def __init__(
        self, path: PathLike, loaded: Mapping[str, object], structs: Collection[str] = ()
    ) -> None:
        super().__init__()
        self.path, self.loaded, self.structs = path, loaded, structs
        self.unusable: dict[str, str] = {}
        self.cells: dict[str, list[Stored]] = {}
        for name, value in loaded.items():
            if isinstance(value, sparse.csc_matrix | sparse.csc_array):
                value.check_format(full_check=True)  # a damaged index would crash the conversion
            if isinstance(
                value, sparse.csc_matrix | sparse.csc_array | sparse.coo_matrix | sparse.coo_array
            ):
                self[name] = sparse.csr_array(value)
            elif type(value) is not np.ndarray:
                self.unusable[name] = value if isinstance(value, str) else _OBJECT
            elif value.dtype.hasobject:
                self.unusable[name] = "is a cell array; save a plain matrix instead"
                items = list(value.ravel(order="F"))
                if all(type(item) is np.ndarray and not item.dtype.hasobject for item in items):
                    self.cells[name] = items
            else:
                self[name] = value

    @property
    def names(self) -> list[str]:
        """Every name in the file, usable or not."""
        return [*self, *self.unusable]

    def parent(self, name: str) -> str:
        """The struct of which `name` is a field, or an empty text."""
        return struct if (struct := name.rpartition(".")[0]) in self.structs else ""

    def lacks(self, wanted: str, remedy: str) -> InputError:
        """The error for a file without `wanted`, which says what it holds instead."""
        reasons = [f". {name} {reason}" for name, reason in self.unusable.items()][:1]
        holds = f"{self.path} has no {wanted}: it holds {few(self.names, 12) or 'nothing'}"
        return InputError(f"{holds}; {remedy}{''.join(reasons)}")

    def __missing__(self, name: str) -> NoReturn:
        if name in self.unusable:
            raise InputError(f"{name} in {self.path} {self.unusable[name]}")
        raise self.lacks(f"variable {name}", "check the name")


def _fields(struct: Stored) -> dict[str, object]:
    """A struct's fields. Those of a struct array are cell arrays."""
    records = cast(NDArray[np.void], struct)
    columns = {name: records[name] for name in records.dtype.names or ()}
    return {
        name: column.item() if column.size == 1 and column.dtype == object else column
        for name, column in columns.items()
    }


def read_variables(path: PathLike) -> Variables:
    """The variables of an .npz file, an HDF5 file, or a .mat file of version 4 to 7.3."""
    kind = file_kind(path)
    if kind not in ("npz", "mat", "mat73", "hdf5"):
        raise InputError(
            f"{path} is neither a .mat nor an .npz file; write one with MATLAB's "
            "save(..., '-v7'), scipy.io.savemat or numpy.savez"
        )
    with reading(path, kind):
        pending = list({"npz": _load_npz, "mat": _load_mat}.get(kind, _load_hdf5)(path).items())
        loaded, structs, seen = dict(pending), set(), set()
        for name, value in pending:  # it grows by each struct's fields
            members = _fields(value) if type(value) is np.ndarray and value.dtype.names else value
            loaded[name] = value
            if isinstance(members, dict):
                loaded[name] = f"is a struct with the fields {few([*members], 12)}, not an array"
                structs.add(name)
                if id(value) not in seen:  # HDF5 can give one group any number of names
                    pending += [(f"{name}.{field}", each) for field, each in members.items()]
                seen.add(id(value))
        return Variables(path, loaded, structs)


def require_unpacked(path: PathLike, size: int) -> None:
    """Raise if a file's content takes too many bytes in memory."""
    require_fit(
        f"unpacking {path}", (size // 8,), "save only the variables and rows that are needed"
    )


def _load_npz(path: PathLike) -> dict[str, object]:
    loaded: dict[str, object] = {}
    with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as stored:
        members = [
            member
            for member in zipfile.ZipFile(stream).infolist()
            if member.filename.endswith(".npy")
        ]
        if stored.files and not members:
            raise InputError(f"{path} is a zip archive without NumPy arrays; unpack it first")
        require_unpacked(path, sum(member.file_size for member in members))
        for name in (member.filename.removesuffix(".npy") for member in members):
            try:
                loaded[name] = stored[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                loaded[name] = (
                    "is an array of Python objects, such as a sparse matrix or a ragged list, "
                    "and loading it would run pickle; save plain rectangular arrays"
                )
    return loaded


def _load_mat(path: PathLike) -> dict[str, object]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            listing = matlab.whosmat(os.fspath(path), appendmat=False)
        except TypeError:  # it cannot list a file that holds a MATLAB object
            listing = []
        require_unpacked(
            path, sum(8 * math.prod(shape) for _, shape, kind in listing if kind != "sparse")
        )
        loaded: dict[str, object] = dict(matlab.loadmat(os.fspath(path), appendmat=False))
    # SciPy files a MATLAB object under "None", and keeps its name inside it.
    if isinstance(opaque := loaded.get("None"), matlab.MatlabOpaque):
        name = _fields(opaque).get("s0")
        loaded[name.decode("latin-1") if isinstance(name, bytes) else "an object"] = loaded.pop(
            "None"
        )
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _load_hdf5(path: PathLike) -> dict[str, object]:
    from lowrank_lqr.io.hdf5 import read_hdf5  # h5py is in an extra

    return read_hdf5(path)

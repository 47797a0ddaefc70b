"""Read a plant and its costs from .mat, .npz or Matrix Market files. See docs/guide/learner.md."""

import hashlib
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.io import mminfo, mmread

from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.lines import read_lines
from lowrank_lqr.io.plant import (
    Plant,
    as_period,
    checked,
    densified,
    diagonal_of,
    make_plant,
    without_descriptor,
)
from lowrank_lqr.io.time_base import MOST_DENSE_STATES, time_base
from lowrank_lqr.io.variables import Stored, Variables, few, read_variables
from lowrank_lqr.validation import require_fit

# --------------------------------------------------------------------------------------------------
# Which variables of a file describe its plant, and which are left over.


# Any other struct's Q and R are as likely a filter's covariances, or a circuit's constants.
_COST_STRUCTS = ("cost", "costs", "weights", "lqr")


class _PlantVariables:
    """Looks in the struct that holds A, if one does, then among the file's own variables.

    The fields of any other struct are never the plant's, unless its name says that it is the cost.
    """

    def __init__(self, variables: Variables) -> None:
        self.all, self._used, held = variables, set[str](), variables.loaded.keys()
        structs = [
            f"{name}." for name in held if name in variables.structs and not variables.parent(name)
        ]
        # A lone `a` is more likely a parameter, but MATLAB's `ssdata` is often called for a and b.
        homes = [at for at in ("", *structs) if f"{at}A" in held or {f"{at}a", f"{at}b"} <= held]
        if not homes:
            raise variables.lacks("matrix A", "save the plant as A and B (or B2)")
        if homes[0] and len(homes) > 1:
            raise InputError(
                f"{variables.path} holds a plant in each of the structs "
                f"{', '.join(home[:-1] for home in homes)}; save only one"
            )
        self._scopes = [homes[0], "", *(at for at in structs if at[:-1].lower() in _COST_STRUCTS)]
        self.lower = f"{homes[0]}A" not in held

    def find(self, *names: str) -> list[str]:
        """The full names of those of `names` that the nearest scope with any of them holds."""
        spellings = dict.fromkeys([*names, *(name.lower() for name in names if self.lower)])
        found = (
            [at + name for name in spellings if at + name in self.all.loaded] for at in self._scopes
        )
        return next(filter(None, found), [])

    def shape(self, name: str) -> tuple[int, ...] | None:
        """A variable's shape, or None if it holds no numbers."""
        return (
            self.all[name].shape
            if name in self.all and self.all[name].dtype.kind in "fiubc"
            else None
        )

    def take(self, name: str) -> Stored | sparse.csr_array:
        """The variable, which now counts as used."""
        self._used.add(name)
        return self.all[name]

    @property
    def unused(self) -> list[str]:
        """The full names of all that was not taken."""
        return [
            name
            for name in self.all.names
            if name not in self._used and name not in self.all.structs
        ]

    def unused_squares(self, dim: int) -> dict[str, Array]:
        """The real arrays of the shape (dim, dim) among those, unless they are large."""
        return {
            name: np.asarray(value if isinstance(value, np.ndarray) else value.toarray(), float)
            for name, value in self.all.items()
            if name not in self._used and value.dtype.kind in "fiub"
            if dim <= MOST_DENSE_STATES and value.shape == (dim, dim)
        }

    def near_misses(self, dim: int, inputs: int) -> list[Diagnostic]:
        """A warning about unused arrays whose name, in any case, and size would fit the plant."""
        sizes = {"q": (1, dim, dim**2), "r": (1, inputs, inputs**2), "ts": (1,), "dt": (1,)}
        # One number of these names is more likely a constant or a count.
        sizes |= {"e": (dim**2,), "n": (dim * inputs,)} if dim > 1 else {}
        names = ", ".join(
            name
            for name in self.unused
            if (shape := self.shape(name)) is not None
            and math.prod(shape) in sizes.get(name.rpartition(".")[2].lower(), ())
        )
        cause = f"not used from the file: {names}"
        remedy = "put Q, R, E and Ts beside A, in its letter case; a cross term N is not supported"
        return [Diagnostic("unused-variables", Severity.WARNING, cause, remedy)] if names else []


# --------------------------------------------------------------------------------------------------
# A plant as Matrix Market files: one for each matrix, named alike but for its letter.


_BANNER = "%%matrixmarket"
# The matrix's name ends the file's, before .mtx if that is there: A.mtx, rod_A.mtx or rod.A.
_NAME = re.compile(r"(.*?)(B[12]|Ts|(?<![^\W_])dt|[A-Z]|(?<![^\W_])[a-z])((?i:\.mtx|\.mm|\.txt))?")
_WHOLE, _REAL = r"[-+]?\d+", r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_REMEDY = "write it again with scipy.io.mmwrite"


def _has_banner(path: Path) -> bool:
    try:
        return (
            next(filter(str.strip, read_lines(path, None)), "").lstrip().lower().startswith(_BANNER)
        )
    except (OSError, InputError):  # it is no text, and its own reader says what else is wrong
        return False


def is_market(path: PathLike) -> bool:
    """Whether `path` is a Matrix Market file, or a folder with one."""
    file = Path(path)
    named = file.suffix.lower() == ".mtx" and file.is_file()
    return named or any(map(_has_banner, file.glob("*") if file.is_dir() else [file]))


def _checked_lines(path: Path) -> Iterator[str]:
    """SciPy reads "1,5" as 1 and "1d3" as 1, so every line is checked before it sees it."""
    lines = enumerate(map(str.lower, read_lines(path, None)), 1)
    filled = ((number, " ".join(line.split())) for number, line in lines if line.strip())
    if not (words := next(filled, (0, ""))[1].split()) or not words[0].startswith(_BANNER):
        raise InputError(f"{path} does not start with %%MatrixMarket; {_REMEDY}")
    yield " ".join(["%%MatrixMarket", *words[1:]])
    if not {"real", "double", "integer"} & set(words):
        raise InputError(f"{path} must hold a real or integer matrix, not {' '.join(words[1:])}")
    value = _WHOLE if "integer" in words else _REAL
    entry = re.compile(rf"\d+ \d+ {value}" if "coordinate" in words else value, re.ASCII)
    expected = re.compile(r"\d+ \d+( \d+)?", re.ASCII)
    for number, line in filled:
        if not line.startswith("%"):
            if not expected.fullmatch(plain := line.replace("d", "e")):
                raise InputError(
                    f"line {number} of {path} is not in Matrix Market's form, with finite numbers "
                    f"and decimal points: {line[:60]!r}; {_REMEDY}"
                )
            yield re.sub(r"(?<!e)\+", "", plain) if "+" in plain else plain
            expected = entry


def _read_matrix(path: Path) -> object:
    """The matrix, or the reason why it cannot be used, which matters only if it is needed."""
    try:
        require_fit(f"reading {path}", (4, path.stat().st_size), "save the plant as a .mat file")
        lines = list(_checked_lines(path))
        content = "\n".join([*lines, ""]).encode()
        rows, columns, entries, form, _, symmetry = mminfo(io.BytesIO(content))
        if form == "array" and symmetry != "general":
            entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        if len(lines) - 2 != entries or not rows * columns:
            raise ValueError(f"it announces {entries} entries and holds {len(lines) - 2}")
        if symmetry != "general" and rows != columns:
            raise ValueError(f"it is {symmetry} but not square")
        require_fit(f"the matrix in {path}", (rows + columns,), "check its line of sizes")
        matrix = mmread(io.BytesIO(content))
        # A symmetric file stores one triangle. If it held both, each entry would count twice.
        if (
            symmetry != "general"
            and form != "array"
            and sparse.csr_array(matrix).nnz < sparse.coo_array(matrix).nnz
        ):
            raise InputError(f"{path} is marked {symmetry}, but repeats entries; mark it general")
    except InputError as error:
        return f"cannot be used: {error}"
    except (OSError, ValueError, OverflowError) as error:
        return f"cannot be used: cannot read {path} as Matrix Market ({error}); {_REMEDY}"
    return matrix


def _read_market(path: PathLike) -> Variables:
    """The matrices that share the name of the file `path`, or those in that folder."""
    given = Path(path)
    folder, own = (given, None) if given.is_dir() else (given.parent, _NAME.fullmatch(given.name))
    sets: dict[tuple[str, str], dict[str, Path]] = {}
    for file in sorted(folder.glob("*")):
        if (parts := _NAME.fullmatch(file.name)) and (parts[3] or _has_banner(file)):
            sets.setdefault((parts[1], (parts[3] or "").lower()), {})[parts[2]] = file
    wanted = [sets.get((own[1], (own[3] or "").lower()), {})] if own else sets.values()
    plants = [files for files in wanted if {"A", "a"} & set(files)]
    if len(plants) != 1 or not (own or given.is_dir()):
        raise InputError(
            f"{path} must name one plant's Matrix Market files, such as A.mtx and B.mtx, rod_A.mtx "
            "and rod_B.mtx, or rod.A and rod.B; give the file of its A"
        )
    return Variables(path, {name: _read_matrix(file) for name, file in plants[0].items()})


# --------------------------------------------------------------------------------------------------
# The plant and its costs, from those variables.


_MOST_LISTED = 20
_Matrices = Mapping[str, Stored | sparse.csr_array]


@dataclass(frozen=True, eq=False)
class PlantFile:
    """`lines` say how the file was read. `digest` changes when the matrices that were used do."""

    plant: Plant
    Q: Array
    R: Array
    unused: Sequence[str]
    lines: Sequence[str]
    warnings: Sequence[Diagnostic]
    digest: bytes


def _control_name(variables: _PlantVariables) -> str:
    if not (names := variables.find("B", "B2") or variables.find("b")):
        remedy = "save the plant as A and B (or B2); in Matrix Market, as files side by side"
        raise variables.all.lacks("control matrix B or B2", remedy)
    first, *others = (densified(variables.take(name), name) for name in names)
    if not all(np.array_equal(first, other) for other in others):
        raise InputError(
            f"{variables.all.path} holds both {' and '.join(names)}, and they differ; keep only "
            "the control matrix"
        )
    return names[0]


def _stored_time(variables: _PlantVariables) -> float | None:
    """MATLAB's sampling time. True, python-control's word for an unstated one, is its -1."""
    stored = map(variables.take, variables.find("Ts", "dt"))
    times = (time.astype(float) * -1 if time.dtype == bool else time for time in stored)
    values = {value for time in times for value in densified(time, "Ts or dt").ravel()}
    if len(values) > 1 or any(value < 0 and value != -1 for value in values):
        raise InputError(
            f"Ts or dt in {variables.all.path} must be one sampling time: 0 for continuous time, "
            "above 0 or -1 for discrete time"
        )
    return float(values.pop()) if values else None


def _descriptor_name(variables: _PlantVariables, dim: int) -> str | None:
    """An E of another shape or letter case than A's is something else, and I changes nothing."""
    for name in variables.find("e" if variables.lower else "E"):
        # A Matrix Market file that cannot be read may be one, so it raises its reason.
        shape = (
            variables.all[name].shape if is_market(variables.all.path) else variables.shape(name)
        )
        if shape == (dim, dim) or (dim == 1 and shape in ((), (1,))):
            if not isinstance(mass := variables.take(name), sparse.csr_array):
                mass = sparse.csr_array(densified(mass, name).reshape(dim, dim))
            return name if (sparse.eye_array(dim) - mass).count_nonzero() else None
    return None


def _refuse_cross_term(variables: _PlantVariables, dim: int, inputs: int) -> None:
    shapes = [(dim, inputs), (inputs, dim), *([(dim * inputs,)] if 1 in (dim, inputs) else ())]
    for name in variables.find("N"):
        fits = variables.shape(name) in shapes and variables.find("Q", "R")  # or it is no cost's
        if fits and densified(variables.take(name), name).any():
            raise InputError(
                f"{variables.all.path} holds {name}, a cross term 2xᵀNu of the cost, which is not "
                "supported. Save A - B R⁻¹Nᵀ and Q - N R⁻¹Nᵀ of the discrete-time plant as A and "
                f"Q, without {name}, and subtract R⁻¹Nᵀ from the gains. If it is no cross term, "
                "leave it out"
            )


def _weight(matrices: _Matrices, name: str) -> Array:
    """MATLAB stores a scalar as 1×1 and a diagonal as a row or a column."""
    stored = matrices.get(name, np.array(1.0))
    if isinstance(stored, sparse.csr_array) and stored.shape[0] == stored.shape[1]:
        stored = stored if (diagonal := diagonal_of(stored)) is None else diagonal
    weight = densified(stored, name).squeeze()
    # The cost allows a matrix the asymmetry that its precision explains.
    return weight.astype(np.float32) if stored.dtype == np.float32 else weight


def _digest(matrices: _Matrices) -> bytes:
    digest = hashlib.sha256()
    for name, value in matrices.items():
        parts = (
            (value.data, value.indices, value.indptr)
            if isinstance(value, sparse.csr_array)
            else (value,)
        )
        digest.update(f"{name}{value.shape}".encode())
        digest.update(b"".join(np.asarray(part, dtype="<f8").tobytes() for part in parts))
    return digest.digest()


def _lines(plant: Plant, matrices: _Matrices, mass: str | None, unused: Sequence[str]) -> list[str]:
    read = [f"{name} from the file" if name in matrices else f"{name} = I" for name in "QR"]
    read += [f"the descriptor matrix {mass} from the file"] if mass else []
    left = [f"Not used from the file: {few(unused, _MOST_LISTED)}"] if unused else []
    return [f"Plant read in {plant.time_base}; {', '.join(read)}", *left]


def read_plant(path: PathLike, dt: float | None = None) -> PlantFile:
    """The plant in a file. A number `dt` samples it, and True says that it is in discrete time."""
    market = is_market(path)
    variables = _PlantVariables(_read_market(path) if market else read_variables(path))
    matrices = {"A": variables.take(variables.find("A")[0])}
    control = _control_name(variables)
    matrices[letter := control.rpartition(".")[2]] = variables.take(control)
    matrices |= {name: variables.take(found[0]) for name in "QR" if (found := variables.find(name))}
    A, B = checked(matrices["A"], matrices[letter])
    _refuse_cross_term(variables, *B.shape)
    compleib = "COMPleib's layout" if letter == "B2" and variables.find("B1") else ""
    custom = "Matrix Market's format" if market else compleib
    if mass := _descriptor_name(variables, len(B)):
        matrices["E"], custom = variables.take(mass), f"a descriptor matrix {mass}"
        A, B = checked(*without_descriptor(matrices["E"], mass, A, B))
    stored, others = _stored_time(variables), variables.unused_squares(len(B))
    period, remark, doubt = time_base(path, A, stored, as_period(dt), custom, others)
    plant = make_plant(A, B, period)
    if period and dt is None:
        matrices["Ts"] = np.array(period)
    plant = replace(plant, time_base=plant.time_base + remark, doubt=doubt)
    return PlantFile(
        plant,
        _weight(matrices, "Q"),
        _weight(matrices, "R"),
        variables.unused,
        _lines(plant, matrices, mass, variables.unused),
        variables.near_misses(*B.shape),
        _digest(matrices),
    )

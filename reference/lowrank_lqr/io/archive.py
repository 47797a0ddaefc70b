"""The container of every stored format: an .npz of arrays with a versioned JSON header."""

import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from io import IOBase
from pathlib import PurePath
from typing import BinaryIO, TypeVar, cast

import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.arrays import Snapshot
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike, as_path, atomic_writer
from lowrank_lqr.validation import within_memory

# --------------------------------------------------------------------------------------------------
# Strict JSON for results, and dataclasses back from it.


Json = bool | int | float | str | None | Sequence["Json"] | Mapping[str, "Json"]
T = TypeVar("T")


def to_json(value: object) -> Json:
    """Dataclasses, arrays and paths as plain JSON. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    if value is None or isinstance(value, bool | int | float | str):
        return None if isinstance(value, float) and not math.isfinite(value) else value
    if isinstance(value, PurePath):
        return str(value)
    if is_dataclass(value):
        return {field.name: to_json(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [to_json(item) for item in value]
    raise TypeError(f"{type(value).__name__} has no JSON form")


def dumps(value: object, indent: int | None = None) -> str:
    """The JSON text of `to_json(value)`."""
    return json.dumps(to_json(value), indent=indent, allow_nan=False)


def from_json(build: Callable[..., T], value: object, what: str) -> T:
    """Call `build`, usually a dataclass, on the members of a JSON object."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} is damaged: it should be a JSON object")
    try:
        return build(**value)
    except TypeError as error:
        raise InputError(f"{what} is damaged: {error}") from None


# --------------------------------------------------------------------------------------------------
# A cost as arrays, in the form that the user gave it.


def cost_to_arrays(cost: Cost) -> Snapshot:
    """`Q` and `R` for a constant cost, else `Q.0`, `Q.1`, ... and `R.0`, `R.1`, ..."""
    groups = {"Q": cost.state_weights, "R": cost.control_weights}
    if all(len(set(weights)) == 1 for weights in groups.values()):
        return {name: weights[0].values for name, weights in groups.items()}
    return {
        f"{name}.{step}": weight.values
        for name, weights in groups.items()
        for step, weight in enumerate(weights)
    }


def cost_from_arrays(arrays: Snapshot, horizon: int) -> Cost:
    """The cost that `cost_to_arrays` stored."""
    if "Q" in arrays:
        return Cost(arrays["Q"], arrays["R"], horizon)
    return Cost.per_step(
        [arrays[f"Q.{step}"] for step in range(horizon)],
        [arrays[f"R.{step}"] for step in range(horizon - 1)],
    )


# --------------------------------------------------------------------------------------------------
# Write and read the container.


_HEADER = "header"
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True, eq=False)
class Archive:
    """A file's format version, its JSON header and its arrays."""

    version: int
    header: Mapping[str, Json]
    arrays: Snapshot


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    header: Mapping[str, object],
    arrays: Snapshot,
    *,
    overwrite: bool = True,
) -> None:
    """Write the format `lowrank-lqr/kind` atomically. Without `overwrite`, `path` must be new."""
    text = dumps({"format": f"lowrank-lqr/{kind}", "version": version, **header})
    entries = {_HEADER: np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with (
        atomic_writer(path, overwrite=overwrite) as stream,
        zipfile.ZipFile(stream, "w") as container,
    ):
        for name, array in entries.items():
            with container.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, np.asarray(array), allow_pickle=False)


def require_version(header: object, path: PathLike, kind: str, newest: int) -> int:
    """The version in a JSON `header`, if it is of the format `kind` and this release reads it."""
    found = header.get("format") if isinstance(header, Mapping) else None
    if not isinstance(header, Mapping) or found != f"lowrank-lqr/{kind}":
        actual = f"its format is {found!r}" if found else "it names no format"
        raise InputError(f"{path} is not a lowrank-lqr {kind} file: {actual}")
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: its version is {version!r}")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, newer than the {newest} that this release "
            "reads; upgrade lowrank-lqr"
        )
    return version


@within_memory()
def read_archive(path: PathLike, kind: str, newest: int) -> Archive:
    """Read the format `lowrank-lqr/kind`, in any version up to `newest`."""
    source = path if isinstance(path, IOBase) else as_path(path)
    try:
        with np.lib.npyio.NpzFile(cast("BinaryIO", source), allow_pickle=False) as stored:
            entries = {name: np.asarray(entry) for name, entry in stored.items()}
        header = json.loads(entries.pop(_HEADER).tobytes()) if _HEADER in entries else {}
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except _DAMAGE as error:
        raise InputError(
            f"{path} is truncated, damaged or not a lowrank-lqr {kind} file ({error}); "
            "restore it from a copy or make it again"
        ) from None
    return Archive(require_version(header, path, kind, newest), header, entries)


@contextmanager
def complete(path: PathLike) -> Iterator[None]:
    """Report an entry that the block finds missing as damage to the file at `path`."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}; make it again") from None

"""Check what comes from outside: users' arguments, the size of a request, and stored snapshots."""

import math
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from numbers import Integral
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.errors import InputError, TooLargeError

# --------------------------------------------------------------------------------------------------
# Refuse, before any work, what cannot fit or would never end.


MAX_ARRAY_BYTES = 4e9
"""The largest single allocation that the package makes on a user's behalf."""

MAX_HORIZON = 5_000_000
"""A plan and a run keep about a kilobyte for each step, so more would not fit in memory."""

MAX_EPISODES = 5_000_000
"""A run keeps a few kilobytes for each episode, in memory and in its record."""

MAX_DRAWS = 1_000_000_000
"""So many take most of a day on the smallest plant."""

MAX_WORKERS = 4096
"""More than any one machine has cores."""


def _allowed_bytes() -> float:
    """`MAX_ARRAY_BYTES`, or less under `ulimit -v`."""
    if sys.platform == "win32":
        return MAX_ARRAY_BYTES
    import resource

    cap, _ = resource.getrlimit(resource.RLIMIT_AS)
    return MAX_ARRAY_BYTES if cap == resource.RLIM_INFINITY else min(cap, MAX_ARRAY_BYTES)


def require_fit(what: str, shape: tuple[int, ...], remedy: str) -> None:
    """Raise `TooLargeError` if a float64 array of `shape` would exceed the limit."""
    size, limit = 8 * math.prod(map(int, shape)), _allowed_bytes()
    if size > limit:
        gigabytes = format(Decimal(size).scaleb(-9), ",.1f" if size < 1e18 else ".1e")
        raise TooLargeError(
            f"{what} would need {gigabytes} GB, above the limit of {limit / 1e9:.2g} GB; {remedy}"
        )


@contextmanager
def within_memory() -> Iterator[None]:
    """Turn a `MemoryError` that no estimate foresaw into `TooLargeError`. Also a decorator."""
    try:
        yield
    except MemoryError as error:
        raise TooLargeError(
            f"memory ran out ({str(error) or 'no size was reported'}); lower the dimension, the "
            "rank, the horizon or the amount of data"
        ) from None


# --------------------------------------------------------------------------------------------------
# Read a snapshot's entries, which may come from a damaged file.


Length = int | range | None
"""What an axis may measure: one length, a range of lengths, or any."""


def _damaged(name: str, fault: str) -> InputError:
    return InputError(
        f"the learner's stored state is damaged or belongs to other settings: {name!r} {fault}; "
        "restore it from a copy or make it again"
    )


def _fits(length: int, allowed: Length) -> bool:
    return length in allowed if isinstance(allowed, range) else allowed in (None, length)


def stored_array(
    snapshot: Snapshot, name: str, shape: tuple[Length, ...], *, infinite: bool = False
) -> Array:
    """The entry `name` in C order, which keeps later round-off the same. It may share memory."""
    if name not in snapshot:
        raise _damaged(name, "is missing")
    array = np.asarray(snapshot[name], order="C")
    if array.dtype.kind != "f" or array.itemsize != 8:
        raise _damaged(name, f"holds {array.dtype}, not float64")
    if array.ndim != len(shape) or not all(map(_fits, array.shape, shape)):
        raise _damaged(name, f"has the wrong shape {array.shape}")
    if np.isnan(array).any() or (not infinite and np.isinf(array).any()):
        raise _damaged(name, "is not finite")
    return array.astype(np.float64, copy=False)


def stored_count(snapshot: Snapshot, name: str) -> int:
    """The entry `name` as a whole number of at least 0."""
    count = float(stored_array(snapshot, name, ()))
    if count < 0 or not count.is_integer():
        raise _damaged(name, f"is {count}, not a count")
    return int(count)


# --------------------------------------------------------------------------------------------------
# Turn users' arguments into checked float64 arrays and numbers.
#
# A bool is 0 or 1, but no count. Use what these functions return: it is a plain `int` or `float`,
# whatever NumPy type came in, so it can be stored as JSON.


_Item = TypeVar("_Item")
_SOURCES = (np.random.Generator, np.random.BitGenerator, np.random.SeedSequence)


def _as_real(value: ArrayLike, name: str) -> Array:
    if hasattr(value, "toarray"):
        raise InputError(f"{name} is a sparse matrix; pass {name}.toarray()")
    if np.ma.isMaskedArray(value) and np.ma.getmaskarray(value).any():
        raise InputError(f"{name} has masked entries; drop or fill them")
    try:
        raw = np.asarray(value)
        array = raw if raw.dtype.kind in "cUSMm" else raw.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex; pass real values")
    if array.dtype != np.float64:
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def as_array(value: ArrayLike, name: str, *, finite: bool = True) -> Array:
    """A finite, real float64 array. It may share memory with `value`.

    `finite=False` saves a pass over the data, for a caller that finds NaN and infinity itself.
    """
    ready = type(value) is np.ndarray and value.dtype == np.float64
    array = np.asarray(value) if ready else _as_real(value, name)
    if finite and not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        where = f" at index {index}" if array.ndim else ""
        raise InputError(f"{name} has a NaN or infinite value{where}; pass finite values")
    return array


def as_matrix(value: ArrayLike, name: str, *, column: bool = False, finite: bool = True) -> Array:
    """A non-empty matrix. A scalar is 1×1; with `column`, a 1-D array is one column."""
    array = as_array(value, name, finite=finite)
    if array.ndim == 0 or (array.ndim == 1 and (column or array.size == 1)):
        array = array.reshape(-1, 1)
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} must be a non-empty matrix, but has shape {array.shape}")
    return array


def require_shape(array: Array, name: str, shape: tuple[int, ...], meaning: str) -> None:
    """Raise unless `array` has `shape`; `meaning` says in words what the axes are."""
    if array.shape != shape:
        hint = "; it looks transposed" if array.shape[::-1] == shape else ""
        raise InputError(f"{name} must have shape {shape} ({meaning}), not {array.shape}{hint}")


def as_vector(value: ArrayLike, name: str, size: int) -> Array:
    """A vector of `size` entries, from a 1-D array, one row or one column."""
    array = as_array(value, name)
    if array.size != size or array.squeeze().ndim > 1:
        raise InputError(f"{name} must be a vector of {size} entries, not shape {array.shape}")
    return array.reshape(size)


def as_dynamics(A: ArrayLike, B: ArrayLike) -> tuple[Array, Array]:
    """A (d, d) and B (d, inputs); a 1-D B is one input."""
    transition, actuation = as_matrix(A, "A"), as_matrix(B, "B", column=True)
    dim = len(transition)
    if transition.shape != (dim, dim):
        raise InputError(f"A must be square, not shape {transition.shape}")
    if len(actuation) != dim:
        hint = "; it looks transposed" if actuation.shape[1] == dim else ""
        raise InputError(f"B must have {dim} rows, as A has, not shape {actuation.shape}{hint}")
    return transition, actuation


def as_transitions(
    X: ArrayLike, U: ArrayLike, X_next: ArrayLike, *, finite: bool = True
) -> tuple[Array, Array, Array]:
    """States (n, d), controls (n, inputs) and next states (n, d); rows are samples."""
    states = as_matrix(X, "X", column=True, finite=finite)
    controls = as_matrix(U, "U", column=True, finite=finite)
    successors = as_matrix(X_next, "X_next", column=True, finite=finite)
    require_shape(successors, "X_next", states.shape, "that of X, one row per sample")
    if len(controls) != len(states):
        raise InputError(
            f"U has shape {controls.shape} and X has shape {states.shape}, but both need one row "
            "per sample; transpose whichever holds its samples in columns"
        )
    return states, controls, successors


def as_episode(
    states: ArrayLike, controls: ArrayLike, dim: int, inputs: int
) -> tuple[Array, Array]:
    """The states (T+1, dim) and the controls (T, inputs) of one episode; T may be 0."""
    visited, applied = as_matrix(states, "states", column=True), as_array(controls, "controls")
    if visited.shape[1] != dim:
        hint = "; it looks transposed" if len(visited) == dim else ""
        raise InputError(f"states must have {dim} columns, not shape {visited.shape}{hint}")
    if applied.size == 0 or (applied.ndim == 1 and inputs == 1):
        applied = applied.reshape(-1, inputs)
    require_shape(applied, "controls", (len(visited) - 1, inputs), "one row fewer than states")
    return visited, applied


def as_count(value: object, name: str, minimum: int = 1, maximum: float = math.inf) -> int:
    """A whole number of at least `minimum`. One above `maximum` is a `TooLargeError`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    if int(value) > maximum:
        raise TooLargeError(f"{name} must be at most {maximum:,}, not {int(value):,}")
    return int(value)


def as_seed(value: object) -> int | None:
    """An environment's seed, as the plain `int` that gymnasium insists on, or None."""
    whole = int(value) if isinstance(value, bool) else value
    return None if value is None else as_count(whole, "seed", minimum=0)


def as_generator(seed: object) -> np.random.Generator:
    """A generator from anything that NumPy takes as a seed."""
    if isinstance(seed, list | tuple | np.ndarray):
        seed = [as_count(as_seed(part), "seed", 0) for part in np.array(seed, dtype=object).flat]
    elif not isinstance(seed, _SOURCES):
        seed = as_seed(seed)
    return np.random.default_rng(cast("int", seed))


def as_rank(value: object, dim: int) -> int:
    """A rank between 1 and the state dimension."""
    rank = as_count(value, "rank")
    if rank > dim:
        raise InputError(f"rank {rank} is above the state dimension {dim}; choose at most {dim}")
    return rank


def _as_number(value: float, name: str, infinite: bool) -> float:
    given: object = value
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if infinite and isinstance(given, float | np.floating) and given == math.inf:
        return math.inf
    if given is None:
        raise InputError(f"{name} must be a number, not None")
    array = as_array(value, name)
    if array.size != 1:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array.item())


def as_nonnegative(value: float, name: str) -> float:
    """A finite number of at least 0."""
    if (number := _as_number(value, name, infinite=False)) < 0:
        raise InputError(f"{name} must be at least 0, not {value!r}")
    return number


def as_positive(value: float, name: str, *, infinite: bool = False) -> float:
    """A number above 0, finite unless `infinite` allows +inf."""
    if (number := _as_number(value, name, infinite)) <= 0:
        raise InputError(f"{name} must be above 0, not {value!r}")
    return number


def as_scale(value: float, name: str) -> float:
    """A number of at least 0 that can be squared, and squared again, within float64."""
    if (number := as_nonnegative(value, name)) > 1e50:
        raise InputError(f"{name} must be at most 1e50, not {value!r}")
    return number


def as_probability(value: float, name: str) -> float:
    """A number strictly between 0 and 1, whose inverse fits in float64 with room to spare."""
    if not 1e-200 <= (number := as_nonnegative(value, name)) < 1:
        raise InputError(f"{name} must lie between 0 and 1, from 1e-200 up, not {value!r}")
    return number


def require_choice(value: str, name: str, choices: Collection[str]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def require_scalar(value: object, name: str) -> None:
    """Raise for a list or an array, where it could be mistaken for a value for each coordinate."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        raise InputError(f"{name} must be one number for all coordinates, not {value!r}")


def require_type(value: object, name: str, kind: type, remedy: str = "") -> None:
    """Raise unless `value` is a `kind`; `remedy` says how to get one."""
    if not isinstance(value, kind):
        found = f"{name} must be a {kind.__name__}, not {type(value).__name__}"
        raise InputError(f"{found}; {remedy}" if remedy else found)


def as_items(value: object, name: str, kind: type[_Item]) -> list[_Item]:
    """The members of a list or any other iterable, each of which is a `kind`."""
    if not np.iterable(value) or isinstance(value, str):
        raise InputError(f"{name} must be a list of {kind.__name__}, not {type(value).__name__}")
    items = list(cast("Iterable[_Item]", value))
    for item in items:
        require_type(item, f"each entry of {name}", kind)
    return items


def set_checked(instance: object, **values: object) -> None:
    """Put checked `values` in place of a frozen dataclass's arguments, from `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)

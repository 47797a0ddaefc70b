"""Read a snapshot's entries, which may come from a damaged file."""

import numpy as np

from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.errors import InputError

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

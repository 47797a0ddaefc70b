"""What every format is read into: samples that remember where in the file they stand."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError, TooLargeError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.clock import Cells, Clock
from lowrank_lqr.io.logs.names import NONE, Unsettled, simplify
from lowrank_lqr.io.logs.usual import STARTS

# --------------------------------------------------------------------------------------------------
# What every format is read into: samples that remember where in the file they stand.


MAX_NUMBERS = 50_000_000

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples in a file's order, with NaN where a value is missing.

    `place` says in words where in the file the sample with some index stands. `labelled` is false
    if neither the file nor the user names the episodes. `ends` marks rows that are known to end
    one, and `dt` is a sampling period that the file states. The last `measured` of the `controls`
    are disturbances. `numbers` holds the file's row numbers, unless those just count from 1.
    """

    path: PathLike
    labels: Sequence[str]
    steps: Array | None
    states: Array
    controls: Array
    state_names: list[str]
    control_names: list[str]
    place: Callable[[int], str]
    notes: list[str]
    step_name: str = "step"
    labelled: bool = True
    clock: Clock | None = None
    ends: Flags | None = None
    dt: float | None = None
    measured: int = 0
    numbers: Indices | None = None

    def row_numbers(self, indices: Indices) -> Indices:
        """The file's rows, from 1, in which some samples stand."""
        return indices + 1 if self.numbers is None else self.numbers[indices]

    def places(self, indices: Indices) -> str:
        """Where the first few of some samples stand."""
        more = f" and {len(indices) - 3} more" if len(indices) > 3 else ""
        return ", ".join(self.place(int(index)) for index in indices[:3]) + more

    def error(self, index: int | np.intp, problem: str, column: str | None = None) -> InputError:
        """The error for one sample, or for one of its columns."""
        where = self.place(int(index)) + (f", column {column}" if column else "")
        return InputError(f"{self.path}, {where}: {problem}")


def require_size(path: PathLike, numbers: int) -> None:
    """Raise if a log holds more numbers than a fit can keep in memory."""
    if numbers > MAX_NUMBERS:
        raise TooLargeError(
            f"{path} holds more than the limit of {MAX_NUMBERS:,} numbers; keep fewer episodes"
        )


def require_values(
    rows: Rows, values: Array, names: Sequence[str], remedy: str, needed: Flags | None = None
) -> None:
    """Raise at the first of `values` (samples, columns) that is needed, and missing or infinite."""
    finite = np.isfinite(values)
    if needed is not None:
        finite[~needed] = True
    if not finite.all():
        index, column = np.unravel_index(np.argmin(finite), finite.shape)
        if np.isinf(values[index, column]):
            problem = "the value is infinite; correct it, or end the episode before it"
        else:
            problem = f"the value is missing; {remedy}"
        raise rows.error(index, problem, names[int(column)])


# --------------------------------------------------------------------------------------------------
# Done flags, which mark an episode's last row, and their like that mark its first.


_MEANINGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "wahr"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "falsch", "", "nan"), False),
}


def _meaning(cell: str) -> bool | None:
    try:
        cell = repr(float(cell))
    except ValueError:
        cell = cell.strip().lower()
    return _MEANINGS.get(cell)


def read_ends(
    path: PathLike, flags: Mapping[str, Cells], count: int, place: Callable[[int], str]
) -> Flags | None:
    """Which of `count` rows end an episode by any of the columns `flags`."""
    if not flags:
        return None
    ends = np.zeros(count, dtype=bool)
    for name, column in flags.items():
        if count - len(column) not in (0, 1):
            raise InputError(
                f"{name} in {path} has {len(column)} flags for {count} rows; give one for each "
                "row, or pass --done none"
            )
        cells = list(map(str, column.tolist() if isinstance(column, np.ndarray) else column))
        meanings = {cell: _meaning(cell) for cell in dict.fromkeys(cells)}
        for cell, meaning in meanings.items():
            if meaning is None:
                raise Unsettled(
                    f"{path}, {place(cells.index(cell))}, column {name}: {cell[:40]!r} is no done "
                    "flag; write 0 and 1, or choose the flags with --done NAMES or --done none",
                    done=NONE,
                )
        raised = np.flatnonzero([bool(meanings[cell]) for cell in cells])
        if simplify(name) in STARTS:
            raised = raised[raised > 0] - 1
        elif len(cells) < count:  # the last action's own outcome follows it
            raised = raised[raised < len(cells) - 1]
        ends[raised] = True
    return ends

"""What every format is read into: samples that remember where in the file they stand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError, TooLargeError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.columns import Columns

MAX_NUMBERS = 50_000_000


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples in a file's order, with NaN where a value is missing.

    `place` says in words where in the file the sample with some index stands.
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

    @classmethod
    def from_columns(
        cls,
        path: PathLike,
        columns: Columns,
        labels: Sequence[str],
        matrix: Array,
        place: Callable[[int], str],
        notes: list[str],
    ) -> Self:
        """The rows of `matrix`, whose columns are `columns.numeric`."""
        dim, inputs = len(columns.states), len(columns.controls)
        names = columns.names(columns.numeric)
        steps = None if columns.step is None else matrix[:, -1]
        parts = (matrix[:, :dim], matrix[:, dim : dim + inputs], names[:dim], names[dim:][:inputs])
        return cls(path, labels, steps, *parts, place, notes, names[-1])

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


def require_values(rows: Rows, values: Array, names: Sequence[str], remedy: str) -> None:
    """Raise at the first of `values` (samples, columns) that is missing or infinite."""
    if not (finite := np.isfinite(values)).all():
        index, column = np.unravel_index(np.argmin(finite), finite.shape)
        if np.isinf(values[index, column]):
            problem = "the value is infinite; correct it, or end the episode before it"
        else:
            problem = f"the value is missing; {remedy}"
        raise rows.error(index, problem, names[int(column)])

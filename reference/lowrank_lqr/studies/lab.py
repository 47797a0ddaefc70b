"""What a study is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from matplotlib.figure import Figure

from lowrank_lqr.io.jsonable import dumps
from lowrank_lqr.sweep.cell import Cell, Result, Values

T = TypeVar("T")


class CellsFailed(Exception):
    """A study draws no conclusion from the cells that happened to survive."""


@dataclass(frozen=True, eq=False)
class Conclusion:
    """`data` goes to STUDY.json, `lines` to the terminal, and `figure` to STUDY.png."""

    data: Mapping[str, object]
    lines: Sequence[str]
    figure: Figure | None = None


class Lab:
    """Computes a study's cells. `seconds` holds the CPU time of each, by key."""

    def __init__(self, profile: str, compute: Callable[[Sequence[Cell]], list[Result]]) -> None:
        self.profile, self._compute = profile, compute
        self.seconds: dict[str, float] = {}

    def choose(self, *, quick: T, full: T) -> T:
        """The value for this profile."""
        return full if self.profile == "full" else quick

    def compute(self, cells: Sequence[Cell]) -> list[Values]:
        """The values of each cell, in order. Those already stored are not computed again."""
        results = list(zip(cells, self._compute(cells), strict=True))
        self.seconds |= {cell.key: result.cpu_seconds for cell, result in results}
        if failed := [(cell, result) for cell, result in results if not result.values]:
            cell, result = failed[0]
            raise CellsFailed(
                f"{len(failed)} of {len(cells)} cells failed, first {cell.function.__name__} "
                f"{dumps(cell.options)}: {result.error}"
            )
        return [result.values for _, result in results if result.values]

    def compute_groups(self, groups: Mapping[T, Sequence[Cell]]) -> dict[T, list[Values]]:
        """The same for named lists of cells, all at once."""
        values = iter(self.compute([cell for cells in groups.values() for cell in cells]))
        return {name: [next(values) for _ in cells] for name, cells in groups.items()}

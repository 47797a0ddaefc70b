"""What a study is given, and what it gives back."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Generic, TypeVar

from matplotlib.figure import Figure

from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.sweep.cell import Cell, Result, Values
from lowrank_lqr.io.archive import dumps

# --------------------------------------------------------------------------------------------------
# What a study is given, and what it gives back.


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


# --------------------------------------------------------------------------------------------------
# The same search for every agent: as many candidates, on the same seeds, by the same score.


FIRST_TUNING_SEED = 1000
Name = TypeVar("Name", bound=Hashable)
Option = TypeVar("Option", bound=Hashable)


@dataclass(frozen=True)
class Candidate:
    """A ridge and a scale for the radii. None leaves the task's default."""

    ridge: float
    radius_scale: float | None = None

    def __str__(self) -> str:
        radii = "" if self.radius_scale is None else f", radii ×{self.radius_scale:g}"
        return f"ridge {self.ridge:g}{radii}"

    def apply(self, config: RunConfig) -> RunConfig:
        """`config` with these settings."""
        return replace(config, ridge=self.ridge, radius_scale=self.radius_scale)


@dataclass(frozen=True)
class Tuned(Generic[Option]):
    """The winner, and the mean score of each candidate."""

    best: Option
    scores: Mapping[str, float]


def tune(
    lab: Lab,
    candidates: Mapping[Name, Sequence[Option]],
    trial: Callable[[Name, Option, int], Cell],
    score: Callable[[Values], float],
    runs: int,
) -> dict[Name, Tuned[Option]]:
    """For each name, the candidate of least mean `score` over `runs` trials; the first wins ties.

    `trial` takes the name, the candidate and a seed that no reported run uses.
    """
    if all(len(options) == 1 for options in candidates.values()):
        return {name: Tuned(options[0], {}) for name, options in candidates.items()}
    seeds = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + runs)
    trials = lab.compute_groups(
        {
            (name, option): [trial(name, option, seed) for seed in seeds]
            for name, options in candidates.items()
            for option in options
        }
    )
    tuned = {}
    for name, options in candidates.items():
        scores = {option: fmean(map(score, trials[name, option])) for option in options}
        best = min(options, key=scores.__getitem__)
        tuned[name] = Tuned(best, {str(option): value for option, value in scores.items()})
    return tuned

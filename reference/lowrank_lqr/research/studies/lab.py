"""What a study is given, and what it gives back."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Generic, TypeVar

import numpy as np
from matplotlib.figure import Figure

from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.sweep.cell import Cell, Result
from lowrank_lqr.arrays import Array
from lowrank_lqr.io.archive import dumps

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

    def compute(self, cells: Sequence[Cell]) -> list[Result]:
        """The values of each cell, in order. Those already stored are not computed again."""
        results = list(zip(cells, self._compute(cells), strict=True))
        self.seconds |= {cell.key: result.cpu_seconds for cell, result in results}
        if failed := [(cell, result) for cell, result in results if result.error]:
            cell, result = failed[0]
            raise CellsFailed(
                f"{len(failed)} of {len(cells)} runs failed, first {cell.function.__name__} "
                f"{dumps(cell.options)}: {result.error}"
            )
        return [result for _, result in results]

    def compute_groups(self, groups: Mapping[T, Sequence[Cell]]) -> dict[T, list[Result]]:
        """The same for named lists of cells, all at once."""
        values = iter(self.compute([cell for cells in groups.values() for cell in cells]))
        return {name: [next(values) for _ in cells] for name, cells in groups.items()}

    def repeat(
        self, arms: Iterable[T], cell: Callable[[T, int], Cell], seeds: Sequence[int]
    ) -> dict[T, list[Result]]:
        """The loop of every study: `cell(arm, seed)` for each arm, on the same seeds."""
        return self.compute_groups({arm: [cell(arm, seed) for seed in seeds] for arm in arms})


def stack(runs: Sequence[Result], name: str) -> Array:
    """The list `name` of each run, as rows."""
    return np.array([run.array(name) for run in runs])


# --------------------------------------------------------------------------------------------------
# The same search for every agent: as many candidates, on the same seeds, by the same score.


FIRST_TUNING_SEED = 1000  # above the seed of every reported run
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
    candidates: Mapping[T, Sequence[Option]],
    trial: Callable[[T, Option, int], Cell],
    score: str,
    runs: int,
) -> dict[T, Tuned[Option]]:
    """For each name, the candidate whose list `score` has the least sum, in the mean over `runs`.

    The first wins ties. `trial` takes the name, the candidate and a seed that no reported run uses.
    """
    if all(len(options) == 1 for options in candidates.values()):
        return {name: Tuned(options[0], {}) for name, options in candidates.items()}
    trials = lab.repeat(
        ((name, option) for name, options in candidates.items() for option in options),
        lambda arm, seed: trial(*arm, seed),
        range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + runs),
    )
    scores = {arm: fmean(run.array(score).sum() for run in each) for arm, each in trials.items()}
    return {
        name: Tuned(
            min(options, key=lambda option: scores[name, option]),
            {str(option): scores[name, option] for option in options},
        )
        for name, options in candidates.items()
    }

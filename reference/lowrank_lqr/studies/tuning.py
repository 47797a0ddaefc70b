"""The same search for every agent: as many candidates, on the same seeds, by the same score."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import TypeVar

from lowrank_lqr.studies.lab import Lab
from lowrank_lqr.sweep.cell import Cell, Values

FIRST_TUNING_SEED = 1000
Name = TypeVar("Name", bound=Hashable)


@dataclass(frozen=True)
class Candidate:
    """Factors on the task's default ridge and on its default scale of the radii."""

    ridge: float = 1.0
    radius: float = 1.0

    def __str__(self) -> str:
        return f"ridge ×{self.ridge:g}" + (f", radii ×{self.radius:g}" if self.radius != 1 else "")


@dataclass(frozen=True)
class Tuned:
    """The winner, and the mean score of each candidate."""

    best: Candidate
    scores: Mapping[str, float]


def tune(
    lab: Lab,
    candidates: Mapping[Name, Sequence[Candidate]],
    trial: Callable[[Name, Candidate, int], Cell],
    score: Callable[[Values], float],
    runs: int,
) -> dict[Name, Tuned]:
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

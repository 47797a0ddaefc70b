"""Exact regret on the synthetic task: its runs, and how it grows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace

import numpy as np

from lowrank_lqr.algorithm.baselines import CertaintyEquivalence
from lowrank_lqr.app.runs.record import summarize
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import RunConfig, learner_settings
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.app.sweep.cell import Result
from lowrank_lqr.arrays import Array
from lowrank_lqr.io.archive import Json, from_json
from lowrank_lqr.research.studies.lab import stack
from lowrank_lqr.research.studies.statistics import Interval, log_slope, ratio

_FIT_POINTS = 30  # more would repeat whole numbers at the start, and not move the slope


def summarize_full_ridge(**options: Json) -> Mapping[str, object]:
    """A run of certainty equivalence with no projection, on the system of the options' rank."""
    task = build_task(from_json(RunConfig, options, "the options"))
    settings = learner_settings(task.config)
    agent = CertaintyEquivalence(task.cost, replace(settings, rank=settings.dim))
    return summarize(Run(replace(task, agent=agent), trace_bytes=0).play())


def regret_and_warmup(runs: Sequence[Result]) -> tuple[Array, int]:
    """The regret (runs, episodes), and the number of episodes in the longest warm-up."""
    return stack(runs, "regret"), max(run.items("phases").count("warm-up") for run in runs)


def after(regret: Array, warmup: int) -> Array:
    """`regret` (runs, episodes), with that of the warm-up taken as 0."""
    return np.where(np.arange(regret.shape[1]) < warmup, 0.0, regret)


def growth(regret: Array, first: int) -> Interval:
    """The log-log slope of the running sum of `regret` (runs, episodes), from episode `first` on.

    The fitted points are evenly spaced in log K, so that each decade weighs the same.
    """
    episodes = np.unique(np.geomspace(first, regret.shape[1], _FIT_POINTS).round().astype(int))
    return log_slope(episodes, regret.cumsum(axis=1)[:, episodes - 1])


def late_growth(regret: Array) -> Interval:
    """The exponent p of mean regret c + aKᵖ over its last decade, whatever the early cost c.

    The last half of the episodes adds 10ᵖ times what the last half of their first tenth adds.
    """
    tenth = regret.shape[1] // 10
    late, early = (regret[:, end // 2 : end].sum(axis=1) for end in (10 * tenth, tenth))
    return Interval(*map(math.log10, astuple(ratio(late, early))))

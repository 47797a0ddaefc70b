"""Where exploration pays: `auto`, untuned, against four baselines tuned on each family."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.baselines import CertaintyEquivalence, ThompsonSampling
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.learner import Settings
from lowrank_lqr.algorithm.ofu import LowRankOFU
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import RunConfig, learner_settings
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.app.sweep.cell import Cell
from lowrank_lqr.app.sweep.grid import run_cell
from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.families import PUBLISHED
from lowrank_lqr.extensions.catalog import LEARNERS
from lowrank_lqr.io.archive import Json
from lowrank_lqr.research.studies.lab import Conclusion, Lab, Tuned, stack, tune
from lowrank_lqr.research.studies.regret import growth, late_growth
from lowrank_lqr.research.studies.statistics import (
    Curve,
    Interval,
    cumulative_curve,
    draw,
    interval,
    ratio,
)

# --------------------------------------------------------------------------------------------------
# The baselines of the study `exploration`, and the search that tunes them alike.


OPTIMIST, GREEDY, _AUTO = "Algorithm 1", "certainty equivalence", "auto"
Setting = tuple[float, float]
"""The size of the warm-up's controls, and the value of the rival's own setting."""
_RIDGE = 0.01  # the usual ridge of 1 would swamp the few faint controls of these warm-ups


class InputNoise(CertaintyEquivalence):
    """Certainty equivalence plus controls uniform in ±`noise`/k^¼ in episode k: the √K schedule."""

    name = "input-noise"

    def __init__(self, cost: Cost, settings: Settings, noise: float) -> None:
        super().__init__(cost, settings)
        self._noise = noise

    def _decide(
        self, region: ConfidenceSet, start: Array, noise_variance: float, rng: np.random.Generator
    ) -> Decision:
        decision = super()._decide(region, start, noise_variance, rng)
        size = self._noise / (self.episodes_seen + 1) ** 0.25
        offsets = rng.uniform(-size, size, decision.policy.offsets.shape)
        return replace(decision, policy=replace(decision.policy, offsets=offsets))


@dataclass(frozen=True)
class Rival:
    """An agent, the setting that is its own, and the values tried for it, the usual one first.

    The input noise starts at `noise_share` of the warm-up's controls.
    """

    agent: str
    setting: str
    values: tuple[float, ...]


RIVALS = {
    OPTIMIST: Rival(LowRankOFU.name, "radius_scale", (0.3, 0.1, 1.0)),
    GREEDY: Rival(CertaintyEquivalence.name, "ridge", (_RIDGE, 0.001, 0.1)),
    "decaying input noise": Rival(InputNoise.name, "noise_share", (0.3, 0.1, 0.6)),
    "Thompson sampling": Rival(ThompsonSampling.name, "radius_scale", (0.3, 0.1, 1.0)),
}


def play_for_regret(
    *,
    task: str,
    episodes: int,
    seed: int,
    agent: str,
    exploration: float = 1.0,
    ridge: float = _RIDGE,
    radius_scale: float = 1.0,
    noise_share: float = 0.0,
) -> Mapping[str, object]:
    """A run's exact regret. The warm-up ends as soon as the transitions outnumber the regressors.

    It meets the starts and the noise of `lowrank-lqr run`.
    """
    built = build_task(RunConfig(task=task, episodes=episodes, seed=seed, optimism="dual"))
    settings, cost = learner_settings(built.config), built.cost
    warmup = math.ceil((settings.rank + settings.inputs + 1) / (cost.horizon - 1))
    settings = replace(
        settings, warmup=warmup, exploration=exploration, ridge=ridge, radius_scale=radius_scale
    )
    learner = (
        InputNoise(cost, settings, noise_share * exploration)
        if agent == InputNoise.name
        else LEARNERS[agent](cost, settings)
    )
    run = Run(replace(built, agent=learner), trace_bytes=0)
    return {"regret": [log.regret for log in run.play().history]}


def _cell(task: str, name: str, setting: Setting | None, episodes: int, seed: int) -> Cell:
    """One run of the rival called `name`, or without a `setting` of `auto`."""
    options: dict[str, Json] = {"task": task, "episodes": episodes, "seed": seed, "agent": _AUTO}
    if setting:
        rival = RIVALS[name]
        options |= {"agent": rival.agent, "exploration": setting[0], rival.setting: setting[1]}
    return Cell(play_for_regret, options)


def tune_rivals(
    lab: Lab, task: str, size: float, episodes: int, runs: int
) -> dict[str, Tuned[Setting]]:
    """First the warm-up's controls, around `size`, and then, at the best, each rival's own setting.

    That is five candidates each. The quick profile has one.
    """

    def search(candidates: Mapping[str, list[Setting]]) -> dict[str, Tuned[Setting]]:
        return tune(
            lab,
            candidates,
            lambda name, setting, seed: _cell(task, name, setting, episodes, seed),
            "regret",
            runs,
        )

    sizes = lab.choose(quick=[size], full=[size, size / 2, size * 2])
    first = {name: [(each, rival.values[0]) for each in sizes] for name, rival in RIVALS.items()}
    best = {name: tuned.best[0] for name, tuned in search(first).items()}
    return search(
        {
            name: first[name] + [(best[name], value) for value in rival.values[1 : len(sizes)]]
            for name, rival in RIVALS.items()
        }
    )


# --------------------------------------------------------------------------------------------------
# The comparison on each family.


_AGENTS = (*RIVALS, _AUTO)
_TARGET = 1.5  # how many times the best tuned baseline's regret we allow the untuned `auto`
# A faint warm-up's controls, as a share of those around which the baselines are tuned.
_FAINT = 0.1


@dataclass(frozen=True)
class _FamilyDesign:
    """Runs have `episodes`, and the baselines' warm-up controls are tuned around `size`.

    On a plant that stalls, `long_runs` runs of `auto` and of certainty equivalence go on for their
    slopes, up to each of `ends`. Optimism is then also tried after a faint warm-up.
    """

    episodes: int
    size: float
    tuning_runs: int
    runs: int
    long_runs: int = 0
    ends: tuple[int, ...] = ()


_QUICK = {
    "synthetic": _FamilyDesign(12, 0.2, 1, 2),
    "hidden-gain": _FamilyDesign(12, 0.7, 1, 2, 2, (60,)),
}
_FULL = {
    "synthetic": _FamilyDesign(100, 0.2, 2, 6),
    "hidden-gain": _FamilyDesign(100, 0.7, 6, 12, 8, (1000, 4000)),
    "weak-actuator": _FamilyDesign(100, 1.4, 6, 12, 8, (1000, 4000)),
    "hidden-actuator": _FamilyDesign(100, 0.7, 6, 12, 12, (1000,)),
    "hidden-pair": _FamilyDesign(50, 0.3, 4, 10, 8, (1000,)),
    "cheap-control": _FamilyDesign(10, 0.2, 6, 20),
    # Here the first few episodes decide, and vary widely, so the runs are short and many.
    **dict.fromkeys(PUBLISHED, _FamilyDesign(10, 0.6, 10, 30)),
}


def _play(
    lab: Lab, task: str, settings: Mapping[str, Setting | None], episodes: int, runs: int
) -> dict[str, Array]:
    """Each agent's regret (runs, episodes)."""
    played = lab.repeat(
        settings, lambda name, n: _cell(task, name, settings[name], episodes, n), range(runs)
    )
    return {name: stack(each, "regret") for name, each in played.items()}


def _slopes(regret: Array) -> dict[str, Interval]:
    return {"total": growth(regret, regret.shape[1] // 10), "late": late_growth(regret)}


def _listed(intervals: Mapping[str, Interval]) -> str:
    return ", ".join(f"{name} {value}" for name, value in intervals.items())


def _measure(
    lab: Lab, task: str, design: _FamilyDesign
) -> tuple[dict[str, object], list[str], dict[str, Curve]]:
    """One task's data, lines and curves. Slopes are log-log, over the decade before each end."""
    tuning = tune_rivals(lab, task, design.size, design.episodes, design.tuning_runs)
    settings = {name: tuning[name].best if name in RIVALS else None for name in _AGENTS}
    regret = _play(lab, task, settings, design.episodes, design.runs)
    totals = {agent: runs.sum(axis=1) for agent, runs in regret.items()}
    optimism, slopes = {"tuned": ratio(totals[OPTIMIST], totals[GREEDY])}, {}
    if design.ends:
        usual = {n: (_FAINT * design.size, RIVALS[n].values[0]) for n in (OPTIMIST, GREEDY)}
        faint = _play(lab, task, usual, design.episodes, design.runs)
        optimism["after a faint warm-up"] = ratio(*(runs.sum(axis=1) for runs in faint.values()))
        long = {_AUTO: None, GREEDY: settings[GREEDY]}
        regret |= _play(lab, task, long, max(design.ends), design.long_runs)
        slopes = {n: {end: _slopes(regret[n][:, :end]) for end in design.ends} for n in long}
    best = min(RIVALS, key=lambda agent: float(totals[agent].mean()))
    curves = {agent: cumulative_curve(runs) for agent, runs in regret.items()}
    over_best = ratio(totals[_AUTO], totals[best])
    data: dict[str, object] = {
        "design": design,
        "tuning": tuning,
        "totals": totals,
        "best": best,
        "auto_over_best": over_best,
        "optimist_over_greedy": optimism,
        "slopes": slopes,
        "curves": curves,
    }
    means = ", ".join(f"{agent} {total.mean():.3g}" for agent, total in totals.items())
    missed = f", above the target of {_TARGET}" if over_best.mean > _TARGET else ""
    lines = [
        f"{task}, {design.runs} runs of {design.episodes} episodes: {means}",
        f"  auto over {best}, the best baseline: {over_best}{missed}",
        f"  {OPTIMIST} over {GREEDY}: {_listed(optimism)}",
        *(
            f"  slope of {agent} up to K={end}: {_listed(found)}"
            for agent, by_end in slopes.items()
            for end, found in by_end.items()
        ),
    ]
    return data, lines, curves


def conduct(lab: Lab) -> Conclusion:
    designs = lab.choose(quick=_QUICK, full=_FULL)
    tasks, said, curves = zip(*(_measure(lab, *each) for each in designs.items()), strict=True)
    episodes, seeds = lab.choose(quick=(12, range(2)), full=(300, range(5)))
    cells = [run_cell(RunConfig(episodes=episodes, seed=seed, optimism="dual")) for seed in seeds]
    untuned = stack(lab.compute(cells), "regret").sum(axis=1)
    auto = _play(lab, "synthetic", {_AUTO: None}, episodes, len(seeds))[_AUTO].sum(axis=1)
    lines = [
        "Mean total regret, warm-up included, on seeds from 0; 95% intervals",
        *chain(*said),
        f"synthetic, {len(seeds)} runs of {episodes} episodes: {OPTIMIST} at its defaults "
        f"{interval(untuned)}, auto {interval(auto)}, ratio {ratio(auto, untuned)}",
    ]
    data = {
        "tasks": dict(zip(designs, tasks, strict=True)),
        "defaults": {OPTIMIST: untuned, _AUTO: auto},
    }
    views = dict(zip(designs, curves, strict=True))
    return Conclusion(
        data, lines, draw(views, _AGENTS, 2, "episodes K", "regret, warm-up included")
    )

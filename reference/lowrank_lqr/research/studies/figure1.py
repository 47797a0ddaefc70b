"""Figure 1 on the hand-made sensor: cost regret and reward, for every agent after the same tuning.

`frames` has the paper's own experiment, on plain frames.

Full-dimension OFU is out of reach on the default frame. So all agents are compared on a coarser
frame too, and tuned on a coarser one still.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from matplotlib.figure import Figure

from lowrank_lqr.app.sweep.cell import Cell, Result
from lowrank_lqr.app.sweep.grid import config_options
from lowrank_lqr.arrays import Array
from lowrank_lqr.research.studies.cartpole import (
    CARTPOLE,
    balance_by_reference,
    learning_cell,
    learning_runs,
)
from lowrank_lqr.research.studies.lab import Candidate, Conclusion, Lab, stack, tune
from lowrank_lqr.research.studies.statistics import Curve, curve, draw, interval

FULL_OFU, _GREEDY = "full-dimension OFU", "certainty equivalence"
_AGENTS = {
    "m=30": replace(CARTPOLE, rank=30),
    "m=50": replace(CARTPOLE, rank=50),
    FULL_OFU: replace(CARTPOLE, agent="full-ofu"),
    "default rank": CARTPOLE,
    _GREEDY: replace(CARTPOLE, agent="certainty-equivalence"),
    "Thompson sampling": replace(CARTPOLE, agent="thompson"),
    "random search": replace(CARTPOLE, optimism="random"),
}
# In each pair the paper gives the first less regret and more reward. The last pair is our own.
_CLAIMS = (("m=30", "m=50"), ("m=30", FULL_OFU), ("m=50", FULL_OFU), ("default rank", FULL_OFU))
_CANDIDATES = (
    Candidate(1.0, 0.1),
    Candidate(1.0, 0.03),
    Candidate(1.0, 1.0),
    Candidate(0.1, 0.1),
    Candidate(10.0, 0.1),
)
# Certainty equivalence has no radii, so it spends as many trials on its ridge.
_GREEDY_CANDIDATES = tuple(map(Candidate, (1.0, 0.1, 0.3, 3.0, 10.0)))
_TUNING_DIM = 62  # five columns, at which full-dimension OFU is quick enough to tune
_TUNING_EPISODES = 10  # as many after the warm-up as in it


@dataclass(frozen=True, eq=False)
class AgentRuns:
    """One agent's arrays (runs, episodes). Regret is the cost above some baseline."""

    regret: Array
    rewards: Array

    @classmethod
    def of(cls, runs: Sequence[Result], baseline: Array | float) -> Self:
        return cls(stack(runs, "costs") - baseline, stack(runs, "rewards"))


def figure(
    frames: Mapping[int, Mapping[str, AgentRuns]],
    labels: Sequence[str],
    costs: Mapping[str, Callable[[Array, Array], Curve]],
    least: float | None = None,
) -> Figure:
    """A row for each frame: two views of the regret, the first from `least` up, and the reward."""
    views = {}
    for dim, agents in frames.items():
        episodes: Array = np.arange(1.0, next(iter(agents.values())).rewards.shape[1] + 1)
        for title, view in costs.items():
            views[f"d={dim}: {title}"] = {n: view(episodes, p.regret) for n, p in agents.items()}
        views[f"d={dim}: reward"] = {n: curve(episodes, p.rewards) for n, p in agents.items()}
    drawn = draw(views, labels, len(frames), "episode", log=False)
    for first, last in zip(drawn.axes[::3], drawn.axes[2::3], strict=True):
        first.set(yscale="log", ylim=(least, None))
        last.set_ylim(0, 52)
    return drawn


def judge_claims(
    agents: Mapping[str, AgentRuns], warmup: int, pairs: Sequence[tuple[str, str]], measure: str
) -> tuple[dict[str, object], list[str]]:
    """Totals after the warm-up, and whether the first of each pair did better in paired runs."""
    regret = {name: played.regret[:, warmup:].sum(axis=1) for name, played in agents.items()}
    reward = {name: played.rewards[:, warmup:].mean(axis=1) for name, played in agents.items()}
    lines = [f"{n}: {measure} {interval(regret[n])}, reward {interval(reward[n])}" for n in agents]
    claims = {}
    for better, worse in (pair for pair in pairs if set(pair) <= set(agents)):
        for quantity, excess in (
            (f"less {measure}", interval(regret[better] - regret[worse])),
            ("less lost reward", interval(reward[worse] - reward[better])),
        ):
            claim = f"{better} has {quantity} than {worse}"
            claims[claim] = {"difference": excess, "verdict": excess.verdict(0)}
            lines.append(f"{claim}: {excess.verdict(0)}, the difference is {excess}")
    return {"claims": claims, "runs": agents}, lines


def conduct(lab: Lab) -> Conclusion:
    seeds, episodes, dims = lab.choose(quick=(2, 7, (62,)), full=(5, 20, (902, 98)))
    tried = lab.choose(quick=1, full=len(_CANDIDATES))
    tuned = tune(
        lab,
        {n: (_GREEDY_CANDIDATES if n == _GREEDY else _CANDIDATES)[:tried] for n in _AGENTS},
        lambda name, choice, seed: learning_cell(
            replace(
                choice.apply(_AGENTS[name]), dim=_TUNING_DIM, episodes=_TUNING_EPISODES, seed=seed
            )
        ),
        "costs",
        runs=2,
    )
    lines = [f"{name} uses {choice.best}" for name, choice in tuned.items() if choice.scores]
    frames, judged = {}, {}
    for dim in dims:
        configs = {
            name: tuned[name].best.apply(replace(config, dim=dim, episodes=episodes))
            for name, config in _AGENTS.items()
            if name != FULL_OFU or dim == min(dims)
        }
        runs = learning_runs(lab, configs, seeds)
        starts = (replace(CARTPOLE, dim=dim, episodes=episodes, seed=n) for n in range(seeds))
        reference = lab.compute([Cell(balance_by_reference, config_options(c)) for c in starts])
        least = stack(reference, "costs")
        frames[dim] = {name: AgentRuns.of(results, least) for name, results in runs.items()}
        warmup = runs["default rank"][0].items("phases").count("warm-up")
        data, said = judge_claims(frames[dim], warmup, _CLAIMS, "regret")
        judged[dim] = data | {"reference": {"costs": least, "rewards": stack(reference, "rewards")}}
        lines.append(f"d={dim}, episodes {warmup + 1}-{episodes}, {seeds} runs, 95% intervals:")
        lines += [f"  {line}" for line in said]
    views: dict[str, Callable[[Array, Array], Curve]] = {
        "cumulative regret": lambda x, each: curve(x, each.cumsum(axis=1)),
        "the same, after the warm-up": lambda x, each: curve(
            x[warmup:], each[:, warmup:].cumsum(1)
        ),
    }
    drawn = figure(frames, [*_AGENTS], views, least=1)
    return Conclusion({"tuning": tuned, "frames": judged}, lines, drawn)

"""Figure 1 on the hand-made sensor: cost regret and reward, for every agent after the same tuning.

`frames` has the paper's own experiment, on plain frames.

Full-dimension OFU is out of reach on the default frame. So all agents are compared on a coarser
frame too, and tuned on a coarser one still.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lowrank_lqr.app.report.figures import panels
from lowrank_lqr.app.sweep.cell import Cell, Values
from lowrank_lqr.app.sweep.grid import config_options
from lowrank_lqr.arrays import Array
from lowrank_lqr.research.studies.cartpole import CARTPOLE, balance_by_reference, learning_cell
from lowrank_lqr.research.studies.lab import Candidate, Conclusion, Lab, tune
from lowrank_lqr.research.studies.statistics import curve, draw, interval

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
_TUNING_DIM, _TUNING_EPISODES = 62, 10


@dataclass(frozen=True, eq=False)
class Played:
    """One agent's arrays (runs, episodes). Regret is the cost above some baseline."""

    regret: Array
    rewards: Array


def _stack(runs: Sequence[Values], name: str) -> Array:
    return np.array([run.array(name) for run in runs])


def _figure(frames: Mapping[int, Mapping[str, Played]], warmup: int) -> Figure:
    figure, axes = panels(len(frames), 3, (3.9, 3.1))
    for row, (dim, agents) in enumerate(frames.items()):
        views = {
            "cumulative regret": {n: p.regret.cumsum(axis=1) for n, p in agents.items()},
            "the same, after the warm-up": {
                n: p.regret[:, warmup:].cumsum(axis=1) for n, p in agents.items()
            },
            "reward": {n: p.rewards for n, p in agents.items()},
        }
        last = next(iter(agents.values())).regret.shape[1]
        for panel, (title, runs) in zip(axes[3 * row :], views.items(), strict=False):
            episodes = np.arange(last - next(iter(runs.values())).shape[1], last) + 1
            draw(panel, {name: curve(episodes, run) for name, run in runs.items()}, _AGENTS)
            panel.set(title=f"d={dim}: {title}", xlabel="episode")
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes[3 * row].set(yscale="log", ylim=(1, None))
        axes[3 * row + 2].set_ylim(0, 52)
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def judge_claims(
    agents: Mapping[str, Played], warmup: int, pairs: Sequence[tuple[str, str]], measure: str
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
        lambda run: float(run.array("costs").sum()),
        runs=2,
    )
    lines = [f"{name} uses {choice.best}" for name, choice in tuned.items() if choice.scores]
    frames, judged = {}, {}
    for dim in dims:
        configs = {
            name: [replace(config, dim=dim, episodes=episodes, seed=seed) for seed in range(seeds)]
            for name, config in _AGENTS.items()
            if name != FULL_OFU or dim == min(dims)
        }
        runs = lab.compute_groups(
            {
                name: [learning_cell(tuned[name].best.apply(c)) for c in configs[name]]
                for name in configs
            }
        )
        reference = lab.compute(
            [Cell(balance_by_reference, config_options(c)) for c in configs["default rank"]]
        )
        least = _stack(reference, "costs")
        frames[dim] = {
            name: Played(_stack(results, "costs") - least, _stack(results, "rewards"))
            for name, results in runs.items()
        }
        warmup = runs["default rank"][0].items("phases").count("warm-up")
        data, said = judge_claims(frames[dim], warmup, _CLAIMS, "regret")
        judged[dim] = data | {
            "reference": {"costs": least, "rewards": _stack(reference, "rewards")}
        }
        lines.append(f"d={dim}, episodes {warmup + 1}-{episodes}, {seeds} runs, 95% intervals:")
        lines += [f"  {line}" for line in said]
    return Conclusion({"tuning": tuned, "frames": judged}, lines, _figure(frames, warmup))

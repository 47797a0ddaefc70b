"""Algorithm 1 on Cart-Pole with nothing tuned: late reward, and how long the pole stays up."""

from dataclasses import replace

import numpy as np

from lowrank_lqr.envs.cartpole import MAX_STEPS
from lowrank_lqr.studies.balancing import CARTPOLE, learning_cell
from lowrank_lqr.studies.lab import Conclusion, Lab
from lowrank_lqr.studies.statistics import interval
from lowrank_lqr.sweep.runs import run_cell

_SOLVED_STEPS = 475


def conduct(lab: Lab) -> Conclusion:
    seeds, first, last = lab.choose(quick=(2, 7, 7), full=(10, 11, 20))
    tried, episodes = lab.choose(quick=(0, last), full=(seeds, None))
    cells = {}
    for rank in (None, 30, 50):
        configs = [replace(CARTPOLE, rank=rank, seed=seed) for seed in range(seeds)]
        cells[f"m={rank}" if rank else "default rank"] = [
            run_cell(replace(config, episodes=episodes))
            if rank is None and config.seed <= tried
            else learning_cell(replace(config, episodes=last))
            for config in configs
        ]
    runs = lab.compute_groups(cells)
    rewards = {
        name: np.array([run.array("rewards")[first - 1 : last].mean() for run in results])
        for name, results in runs.items()
    }
    finals = [run for run in runs["default rank"] if "evaluation_steps" in run.raw]
    steps = [run.array("evaluation_steps") for run in finals]
    means = np.array([trials.mean() if len(trials) else 0.0 for trials in steps])
    sizes = {name: int(finals[0].number(name)) for name in ("dim", "rank", "horizon", "episodes")}
    lines = [f"d={sizes['dim']}, H={sizes['horizon']}, default rank {sizes['rank']}"]
    lines += [
        f"{name}: mean reward over episodes {first}-{last} {interval(reward)}, "
        f"{reward.min():.3g} on the worst of {seeds} seeds"
        for name, reward in rewards.items()
    ]
    lines.append(
        f"After {sizes['episodes']} episodes the default controller averages {means.mean():.1f} of "
        f"{MAX_STEPS} steps, and at least {_SOLVED_STEPS} on {np.sum(means >= _SOLVED_STEPS)} of "
        f"{len(means)} seeds; the worst averages {means.min():.1f}"
    )
    data = {"defaults": sizes, "window": [first, last], "rewards": rewards}
    return Conclusion(data | {"evaluation_steps": steps}, lines)

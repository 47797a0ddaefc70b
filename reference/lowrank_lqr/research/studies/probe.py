"""The learner of Theorem R1 with and without its probe, on a stable and an unstable plant."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.app.runs.record import summarize
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import RunConfig, Task, learner_settings
from lowrank_lqr.app.sweep.cell import Cell
from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.synthetic import LowRankLinear, UnstablePlant
from lowrank_lqr.extensions.guarded import GuardedOFU
from lowrank_lqr.research.studies.lab import Conclusion, Lab, stack
from lowrank_lqr.research.studies.regret import growth
from lowrank_lqr.research.studies.statistics import interval


class _Unprobed(GuardedOFU):
    def _unguarded(self, start: Array) -> Decision:
        decision = super()._unguarded(start)
        return replace(decision, policy=decision.step.plan.policy) if decision.step else decision


def guarded_run(plant: str, probe: bool, episodes: int, seed: int) -> Mapping[str, object]:
    """One run's summary. Its seed draws the system too, so the two learners meet the same."""
    kind = LowRankLinear if plant == "stable" else UnstablePlant
    env = kind(dim=20, rank=2, inputs=1, horizon=5, system_seed=seed)
    config = RunConfig(
        agent=GuardedOFU.name, dim=20, rank=2, inputs=1, episodes=episodes, seed=seed
    )
    agent = (GuardedOFU if probe else _Unprobed)(env.cost, learner_settings(config, env.constants))
    task = Task(config, env, env.cost, agent, constants=env.constants)
    return summarize(Run(task, trace_bytes=0).play())


def conduct(lab: Lab) -> Conclusion:
    seeds, episodes = lab.choose(quick=(2, 8), full=(5, 240))
    groups = {
        f"{plant}, {'with' if probe else 'without'} the probe": [
            Cell(guarded_run, {"plant": plant, "probe": probe, "episodes": episodes, "seed": seed})
            for seed in range(seeds)
        ]
        for plant, probe in product(("stable", "unstable"), (True, False))
    }
    first, data = episodes // 4, {}
    lines = [f"K = {episodes}, seeds 0-{seeds - 1}, slopes from K = {first}; 95% intervals"]
    for name, runs in lab.compute_groups(groups).items():
        regret = stack(runs, "regret")
        certified = stack(runs, "regret_bound") / regret.cumsum(axis=1)
        found = {
            "regret": interval(regret.sum(axis=1)),
            "slope": growth(regret, first),
            "epsilon_sum": interval([run.number("epsilon_sum") for run in runs]),
            "certificate_over_regret": interval(certified[:, -1]),
        }
        lines.append(f"{name}: " + ", ".join(f"{key} {value}" for key, value in found.items()))
        data[name] = {**found, "totals": regret.sum(axis=1), "least_ratio": certified.min()}
    return Conclusion(data, lines)

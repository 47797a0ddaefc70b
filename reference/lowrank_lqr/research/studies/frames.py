"""Figure 1 as the paper describes it: Algorithm 1 on plain frames, with our front end beside it.

The cost is that of the states alone. Every push has the size 1, so its price shows no learning.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from gymnasium.wrappers import TransformObservation

from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks.cartpole import DIM, NAME
from lowrank_lqr.app.sweep.cell import Cell
from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.adapter import ForeignEnvironment
from lowrank_lqr.envs.cartpole import FlatCartPoleFrames, Sight, block_for
from lowrank_lqr.extensions.pixels import dither
from lowrank_lqr.extensions.pixels.scene import Scene
from lowrank_lqr.extensions.pixels.training import Training
from lowrank_lqr.research.studies.cartpole import charged_cost, learning_cell, learning_runs
from lowrank_lqr.research.studies.figure1 import FULL_OFU, AgentRuns, figure, judge_claims
from lowrank_lqr.research.studies.lab import Candidate, Conclusion, Lab, tune
from lowrank_lqr.research.studies.statistics import curve, log_curve

_HORIZON, _COARSE, _FIRST_JUDGED = 50, 98, 8
_PLAIN, _FRONT_END = RunConfig(task=NAME, horizon=_HORIZON), "our front end"
_UNPROJECTED = "m=300, no optimism"
_AGENTS = {
    "m=30": replace(_PLAIN, rank=30),
    "m=50": replace(_PLAIN, rank=50),
    FULL_OFU: replace(_PLAIN, agent="full-ofu"),
    "m=4": replace(_PLAIN, rank=4),
    _UNPROJECTED: replace(_PLAIN, agent="certainty-equivalence", rank=300),
}
# Full-dimension OFU costs d³ a step. On the fine frame, a rank that holds nearly all of the data
# stands in for it, without optimism.
_LEFT_OUT = {(DIM, FULL_OFU), (_COARSE, _UNPROJECTED)}
_PAIRS = (
    ("m=30", "m=50"),
    *((rank, full) for full in (FULL_OFU, _UNPROJECTED) for rank in ("m=30", "m=50")),
    (_FRONT_END, "m=30"),
)
_CANDIDATES = tuple(Candidate(ridge, scale) for ridge in (10.0, 1.0) for scale in (0.003, 0.03))
_RIDGES = tuple(map(Candidate, (10.0, 1.0, 3.0, 0.3)))
_TUNING_EPISODES = 12


def balance_by_front_end(*, dim: int, episodes: int, seed: int) -> dict[str, object]:
    """The episodes of `learn_from_pixels`, from the same starts and at the same cost."""
    flat = FlatCartPoleFrames(block_for(dim))
    cost, seen = flat.cost(_HORIZON), list[Array]()

    def record(sight: Sight) -> Sight:
        """Keep the state that Algorithm 1 would have seen."""
        seen.append(flat.state(sight))
        return sight

    env = cast("ForeignEnvironment", TransformObservation(flat.frames, record, None))
    training = Training(Scene(env, flat.frames.goal), _HORIZON, seed, episodes)
    dither.learn(training, episodes, lambda _: None)
    states = np.split(np.array(seen), np.cumsum([one.steps + 1 for one in training.rollouts])[:-1])
    return {
        "costs": [charged_cost(cost, episode) for episode in states],
        "rewards": [rollout.reward for rollout in training.rollouts],
        "changing_pixels": int(np.vstack(states)[:, :-2].any(axis=0).sum()),
    }


def conduct(lab: Lab) -> Conclusion:
    seeds, episodes, dims = lab.choose(quick=(2, 8, (_COARSE,)), full=(5, 20, (_COARSE, DIM)))
    tried = lab.choose(quick=1, full=len(_CANDIDATES))
    configs = {
        (dim, name): replace(config, dim=dim, episodes=episodes)
        for dim in dims
        for name, config in _AGENTS.items()
        if (dim, name) not in _LEFT_OUT
    }
    tuned = tune(
        lab,
        {key: (_RIDGES if _UNPROJECTED in key else _CANDIDATES)[:tried] for key in configs},
        lambda key, choice, seed: learning_cell(
            replace(choice.apply(configs[key]), episodes=_TUNING_EPISODES, seed=seed)
        ),
        "costs",
        runs=2,
    )
    runs = learning_runs(lab, {key: tuned[key].best.apply(configs[key]) for key in configs}, seeds)
    runs |= lab.repeat(
        ((dim, _FRONT_END) for dim in dims),
        lambda key, n: Cell(balance_by_front_end, {"dim": key[0], "episodes": episodes, "seed": n}),
        range(seeds),
    )

    frames, data, lines = {}, {}, []
    for dim in dims:
        frames[dim] = {
            name: AgentRuns.of(each, _HORIZON - 1)
            for (size, name), each in runs.items()
            if size == dim
        }
        judged, said = judge_claims(frames[dim], _FIRST_JUDGED - 1, _PAIRS, "cost")
        tuning = {name: choice for (size, name), choice in tuned.items() if size == dim}
        changing = max(int(run.number("changing_pixels")) for run in runs[dim, _FRONT_END])
        data[dim] = judged | {"tuning": tuning, "changing_pixels": changing}
        lines.append(
            f"d={dim}, where up to {changing} pixels change; episodes {_FIRST_JUDGED}-{episodes}, "
            f"{seeds} runs, 95% intervals:"
        )
        lines += [f"  {name} uses {choice.best}" for name, choice in tuning.items()]
        lines += [f"  {line}" for line in said]
    drawn = figure(
        frames,
        [*_AGENTS, _FRONT_END],
        {"cost of an episode": log_curve, "cumulative cost": lambda x, y: curve(x, y.cumsum(1))},
    )
    return Conclusion({"frames": data}, lines, drawn)

"""Algorithm 1 on Cart-Pole with nothing tuned: late reward, and how long the pole stays up."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from gymnasium.wrappers import TransformObservation

from lowrank_lqr.algorithm.baselines import FixedController
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.algorithm.riccati import solve_lqr
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.app.sweep.cell import Cell, Result
from lowrank_lqr.app.sweep.grid import config_options, run_cell
from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.cartpole import MAX_STEPS, SOLVED_STEPS, PixelCartPole
from lowrank_lqr.envs.episode import Episode, episode_seed, play_episode
from lowrank_lqr.envs.linear import Environment, box
from lowrank_lqr.extensions.auto.selection import transitions
from lowrank_lqr.io.archive import Json, from_json
from lowrank_lqr.research.studies.lab import FIRST_TUNING_SEED, Conclusion, Lab, T
from lowrank_lqr.research.studies.statistics import interval

# --------------------------------------------------------------------------------------------------
# Cart-Pole's cells: a learner's episodes, and a reference controller's from the same starts.


CARTPOLE = RunConfig(task="cartpole", dim=902, horizon=50)
_CALIBRATION_EPISODES = 10  # about 200 noise-free transitions, for five regressors


def charged_cost(cost: Cost, states: Array) -> float:
    """The cost of H states and H-1 pushes of size 1, for Cart-Pole's constant weights.

    An episode that ended early pays for its dearest state again at each step that it missed.
    """
    spent = [cost.state_weights[0].quadratic(state) for state in states]
    pushes = (cost.horizon - 1) * cost.control_weights[0].quadratic(np.ones(1))
    return sum(spent) + (cost.horizon - len(spent)) * max(spent) + pushes


def learn_to_balance(**options: Json) -> dict[str, object]:
    """A run's episodes, without the trial of its final controller."""
    task = build_task(from_json(RunConfig, options, "the options"))
    run = Run(task, trace_bytes=0)
    costs = [charged_cost(task.cost, run.step().states) for _ in range(run.remaining)]
    return {
        "costs": costs,
        "rewards": [log.reward for log in run.history],
        "phases": [log.phase for log in run.history],
    }


def learning_cell(config: RunConfig) -> Cell:
    """The cell of `learn_to_balance`."""
    return Cell(learn_to_balance, config_options(config))


def learning_runs(lab: Lab, configs: Mapping[T, RunConfig], seeds: int) -> dict[T, list[Result]]:
    """Those cells' values, for each config on the seeds from 0."""
    return lab.repeat(
        configs, lambda k, n: learning_cell(replace(configs[k], seed=n)), range(seeds)
    )


def _roll_out(env: PixelCartPole, seed: int, gains: Array, pushes: Array) -> Episode:
    """An episode under u = gain·s + push. Each state is the physical s, then the observation."""
    revealed: Environment = TransformObservation(
        env, lambda seen: np.append(env.physical_state, seen), box(4 + env.dim)
    )
    return play_episode(
        revealed, FixedController(Policy(np.eye(4 + env.dim, 4), gains, pushes)), seed
    )


def reference_gains(env: PixelCartPole, cost: Cost) -> Array:
    """The LQR gains (H-1, 1, 4) on the true state s = (x, ẋ, θ, θ̇), which no learner sees.

    Least squares on random pushes gives s' = A s + B u and the observation C s. The weight on s is
    CᵀQC, so the controller minimises the learners' own cost, on the linearised physics.
    """
    rng, steps = np.random.default_rng(FIRST_TUNING_SEED), cost.horizon - 1
    played = [
        _roll_out(
            env,
            episode_seed(FIRST_TUNING_SEED, number),
            np.zeros((steps, 1, 4)),
            rng.choice([-1.0, 1.0], (steps, 1)),
        )
        for number in range(_CALIBRATION_EPISODES)
    ]
    X, U, X_next = transitions([(episode.states, episode.controls) for episode in played])
    dynamics = np.linalg.lstsq(np.hstack([X[:, :4], U]), X_next[:, :4])[0].T
    camera = np.linalg.lstsq(X[:, :4], X[:, 4:])[0].T
    weight = camera.T @ cost.state_weights[0].apply(camera)
    reduced = Cost(weight, cost.control_weights[0].values, cost.horizon)
    return solve_lqr(dynamics[:, :4], dynamics[:, 4:], reduced).gains


def balance_by_reference(**options: Json) -> dict[str, object]:
    """The reference controller's episodes, from the starts of the run with these options."""
    task = build_task(from_json(RunConfig, options, "the options"))
    env, config = task.env, task.config
    assert isinstance(env, PixelCartPole)
    gains = reference_gains(env, task.cost)
    played = [
        _roll_out(env, episode_seed(config.seed, number), gains, np.zeros((len(gains), 1)))
        for number in range(config.count("episodes"))
    ]
    return {
        "costs": [charged_cost(task.cost, episode.states[:, 4:]) for episode in played],
        "rewards": [episode.reward for episode in played],
    }


# --------------------------------------------------------------------------------------------------
# The study.


def conduct(lab: Lab) -> Conclusion:
    seeds, first, last = lab.choose(quick=(2, 7, 7), full=(10, 11, 20))
    tried, episodes = lab.choose(quick=(0, last), full=(seeds, None))
    ranks = {"default rank": None, "m=30": 30, "m=50": 50}

    def cell(name: str, seed: int) -> Cell:
        config = replace(CARTPOLE, rank=ranks[name], seed=seed)
        if config.rank is None and seed <= tried:
            return run_cell(replace(config, episodes=episodes))
        return learning_cell(replace(config, episodes=last))

    runs = lab.repeat(ranks, cell, range(seeds))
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
        f"{MAX_STEPS} steps, and at least {SOLVED_STEPS} on {np.sum(means >= SOLVED_STEPS)} of "
        f"{len(means)} seeds; the worst averages {means.min():.1f}"
    )
    data = {"defaults": sizes, "window": [first, last], "rewards": rewards}
    return Conclusion(data | {"evaluation_steps": steps}, lines)

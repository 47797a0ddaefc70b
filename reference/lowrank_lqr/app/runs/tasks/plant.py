"""A user's plant, which the learner controls as if it were unknown."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lowrank_lqr.algorithm.baselines import OptimalController
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.app.runs.evaluation import FixedController, Scorer, unscored
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.app.runs.task import Findings, RunConfig, Task
from lowrank_lqr.app.runs.tasks import BUILT_IN
from lowrank_lqr.app.runs.verdict import KEYS, Truth, held_gain, judge, make_self_tuning
from lowrank_lqr.envs.known_plant import PlantEnvironment
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.auto.self_tuning import SelfTuning
from lowrank_lqr.io.archive import to_json
from lowrank_lqr.io.plant import Plant
from lowrank_lqr.io.plant_file import PlantFile, read_plant

DEFAULTS = RunConfig(rank="auto", horizon=20, episodes=60, optimism="dual")
# The stationary gain of the whole plant takes a dense Riccati equation of its size.
_MOST_STATES_FOR_OPTIMAL = 200


def _of_optimal(truth: Truth, cost: Cost, warnings: Sequence[str]) -> Findings:
    plant, policy = truth.plant, truth.optimal
    summary = {"rank": plant.dim, "improvement": truth.improvement(policy)}
    if plant.dim > _MOST_STATES_FOR_OPTIMAL:
        unknown = dict.fromkeys(KEYS)
        return Findings(
            {"verdict": [*warnings], **summary, **unknown}, arrays={"gains": policy.gains}
        )
    held = held_gain(plant.model(), policy, cost, plant)
    return Findings(
        {"verdict": [held.next_step, *warnings, *held.warnings], **summary, **held.summary},
        held.lines,
        arrays={"gains": policy.gains, **held.arrays},
    )


def plant_task(
    config: RunConfig,
    plant: Plant,
    cost: Cost,
    exploration: float | None = None,
    file: PlantFile | None = None,
) -> Task:
    """The task for a plant that is known to the simulation and the scoring, and to them alone."""
    config = replace(config, dim=plant.dim, inputs=plant.inputs, horizon=cost.horizon)
    env = PlantEnvironment(plant, cost, config.noise_std)
    learner: SelfTuning | None = None
    if config.agent != OptimalController.name:
        learner = make_self_tuning(config, cost, exploration)
    try:
        scorer = Scorer(env)
    except InputError as error:
        if not plant.doubt:
            raise
        raise type(error)(f"{error}. Also, {plant.doubt}") from None
    truth = Truth(plant, scorer.optimal, scorer.improvement, scorer.achievable)

    def conclude(history: Sequence[EpisodeLog]) -> Findings:
        doubts = [f"Warning: {plant.doubt}"] if plant.doubt else []
        warnings = [*doubts, *(file.warnings if file else ()), *unscored(history)]
        if learner:
            verdict = judge(learner, env, history, truth, warnings)
        else:
            verdict = _of_optimal(truth, cost, warnings)
        measured = {
            "improvement_played": to_json(scorer.improvement_played(history, config.seed)),
            "achievable_saving": scorer.achievable,
            "time_base": plant.time_base,
            "unused_variables": file.unused if file else [],
        }
        lines = [*(file.lines if file else [f"Plant read in {plant.time_base}"]), *verdict.lines]
        return replace(verdict, summary={**verdict.summary, **measured}, lines=lines)

    agent = learner or FixedController(truth.optimal)
    return Task(config, env, cost, agent, conclude, regret=scorer.regret)


def build(config: RunConfig) -> Task:
    """`config.task` is the path of a plant file."""
    if not os.path.lexists(config.task):
        raise InputError(
            f"there is no file {config.task}; give {', '.join(BUILT_IN)} or a plant file's path"
        )
    config = config.with_defaults(DEFAULTS)
    file = read_plant(config.task, config.dt)
    for name, size in (("dim", file.plant.dim), ("inputs", file.plant.inputs)):
        if (given := getattr(config, name)) not in (None, size):
            raise InputError(
                f"{config.task} has {name} {size}, not {given}; leave out --{name}, or, if the "
                "file has changed since the run began, restore it"
            )
    cost = Cost(file.Q, file.R, config.count("horizon"))
    task = plant_task(config, file.plant, cost, file=file)
    return replace(task, fingerprint={"plant": np.array(list(file.digest), dtype=np.float64)})

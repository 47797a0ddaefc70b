"""`learn_controller`: what `lowrank-lqr run PLANT_FILE` does, for objects in Python."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import gymnasium
import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.app.runs.record import conclusions, summary_lines
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import Findings, RunConfig, Task
from lowrank_lqr.app.runs.tasks.plant import plant_task
from lowrank_lqr.app.runs.trials import try_on_environment
from lowrank_lqr.app.runs.verdict import judge, make_self_tuning
from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Diagnostic
from lowrank_lqr.envs.adapter import Actuator, ForeignEnvironment, require_box
from lowrank_lqr.envs.linear import Environment
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.auto.self_tuning import SelfTuning
from lowrank_lqr.extensions.catalog import LEARNERS
from lowrank_lqr.io.plant import (
    Matrix,
    Plant,
    StateSpace,
    as_period,
    checked,
    from_state_space,
    make_plant,
)
from lowrank_lqr.io.time_base import looks
from lowrank_lqr.validation import require_choice, require_scalar, require_type, within_memory

System = tuple[Matrix, Matrix] | StateSpace | ForeignEnvironment


@dataclass(frozen=True, eq=False, repr=False)
class LearnedController:
    """The result of `learn_controller`. Printing it shows the verdict, then the reasons.

    Attributes
    ----------
    success : bool
        Whether the controller was shown to outperform zero input. Use it only then.
    policy : Policy
        For episodes of the cost's horizon. `policy.gains[h]` is K_h in u = K_h x.
    stationary_gain : array (inputs, d) or None
        The K to hold for ever, or None if none was found that stabilises the model.
    closed_loop_radius : float or None
        The spectral radius of the model under `stationary_gain`.
    plant_closed_loop_radius : float or None
        That of a known plant of up to 1,000 states. Hold the gain only if this is below 1 too.
    rank : int
        The rank of the model.
    improvement : float or None
        The exact share of the achievable saving, or None for an environment.
    costs, rewards : sequences of float
        One entry for each episode of learning.
    learner : SelfTuning
        It can go on learning, and `save_learner` stores it.
    lines : sequence of str
        What printing shows.
    diagnostics : sequence of Diagnostic
        Each failure, warning and note, with its `code`, `severity`, `cause` and `remedy`.
    """

    policy: Policy
    rank: int
    improvement: float | None
    success: bool
    costs: Sequence[float]
    rewards: Sequence[float]
    learner: SelfTuning
    lines: Sequence[str]
    stationary_gain: Array | None = None
    closed_loop_radius: float | None = None
    plant_closed_loop_radius: float | None = None
    diagnostics: Sequence[Diagnostic] = ()

    def __repr__(self) -> str:
        return "\n".join(self.lines)


def _environment_task(
    config: RunConfig, source: ForeignEnvironment, cost: Cost, exploration: float | None
) -> Task:
    if config.noise_std is not None or not (config.dt is None or config.dt is True):
        name = "dt" if config.noise_std is None else "noise_std"
        raise InputError(f"{name} does not apply to a gymnasium environment; leave it out")
    dim = require_box(source, "observation_space").low.size
    actuator = Actuator(source, require_box(source, "action_space"))
    config = replace(config, task="environment", dim=dim, inputs=len(actuator.low))
    largest = float(np.abs([actuator.low, actuator.high]).max())
    learner = make_self_tuning(config, cost, exploration, largest)
    env = cast("Environment", source)  # play_episode flattens it

    def conclude(history: Sequence[EpisodeLog]) -> Findings:
        return judge(learner, partial(try_on_environment, env, learner, history), history)

    return Task(config, env, cost, learner, conclude)


def _from_pair(A: Matrix, B: Matrix, dt: float | None) -> Plant:
    plant = make_plant(A, B, dt)
    if dt is not None or not looks(checked(A, B)[0]).continuous:
        return plant
    doubt = (
        "(A, B) was read in discrete time, although A looks continuous-time; pass dt= a period to "
        "sample it, or dt=True if it is in discrete time"
    )
    return replace(plant, doubt=doubt)


def _task(config: RunConfig, system: System, cost: Cost, exploration: float | None) -> Task:
    if isinstance(system, gymnasium.Env):
        return _environment_task(config, system, cost, exploration)
    if isinstance(system, StateSpace):
        return plant_task(config, from_state_space(system, config.dt), cost, exploration)
    if isinstance(system, tuple | list) and len(system) == 2:
        return plant_task(config, _from_pair(*system, config.dt), cost, exploration)
    raise InputError(
        "system must be a pair (A, B), a StateSpace or a single gymnasium environment, not "
        f"{type(system).__name__}; control.ss converts a transfer function"
    )


@within_memory()
def learn_controller(
    system: System,
    cost: Cost,
    *,
    dt: float | None = None,
    rank: int | str = "auto",
    episodes: int = 60,
    seed: int = 0,
    agent: str = "lowrank-ofu",
    optimism: str = "dual",
    exploration: float | None = None,
    noise_std: float | None = None,
) -> LearnedController:
    """Learn to regulate `system` to the origin, from its episodes alone. See docs/guide/learner.md.

    Parameters
    ----------
    system : (A, B), StateSpace or gymnasium.Env
        A (d, d) and B (d, inputs), dense or sparse; a `StateSpace` of python-control or SciPy; or
        an environment with Box spaces, whose flattened observation is the state.
    cost : Cost
        Its horizon is the length of an episode.
    dt : float or True, optional
        A number samples a continuous-time plant at that period. True says, as in python-control,
        that the plant is in discrete time, which is also the default for (A, B).
    rank : int or "auto"
        The rank of the model.
    episodes : int
        Episodes of learning, warm-up included. Trials of the final controller follow them.
    seed : int
        Seeds the learner, the starts and the noise.
    agent, optimism : str
        The learner and its optimistic step, as in docs/guide/learner.md.
    exploration : float, optional
        Fixes the size of the random controls, which otherwise starts at 1 and grows if it must.
    noise_std : float, optional
        The deviation of a simulated plant's noise in each coordinate.

    Returns
    -------
    LearnedController

    Raises
    ------
    InputError
        If an argument cannot be used, or the episodes end before the warm-up does.

    Examples
    --------
    >>> learned = learn_controller(([[1.1]], [[1.0]]), Cost(1, 1, horizon=10), episodes=8)
    >>> learned.success, learned.stationary_gain.round(1)
    (True, array([[-0.7]]))
    """
    require_type(cost, "cost", Cost, "build one with Cost(Q, R, horizon=H)")
    require_scalar(exploration, "exploration")
    require_choice(agent, "agent", LEARNERS)
    config = RunConfig(
        task="plant",
        rank=rank,
        horizon=cost.horizon,
        episodes=episodes,
        seed=seed,
        agent=agent,
        optimism=optimism,
        noise_std=noise_std,
        dt=as_period(dt),
    )
    task = _task(config, system, cost, exploration)
    record, learner = Run(task, trace_bytes=0).play(), task.agent
    assert isinstance(learner, SelfTuning)
    policy, found = learner.controller(), conclusions(record)
    return LearnedController(
        policy=policy,
        rank=policy.basis.shape[1],
        improvement=found.numbers["improvement"],
        success=found.passed,
        costs=[log.cost for log in record.history],
        rewards=[log.reward for log in record.history],
        learner=learner,
        lines=summary_lines(record),
        stationary_gain=found.arrays.get("stationary_gain"),
        closed_loop_radius=found.numbers["closed_loop_radius"],
        plant_closed_loop_radius=found.numbers["plant_closed_loop_radius"],
        diagnostics=found.diagnostics,
    )

"""`learn_from_pixels`: our front end, then a learner, then the verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from statistics import median
from typing import cast

import gymnasium
import numpy as np
from gymnasium.core import ActType, ObsType
from gymnasium.wrappers import TransformObservation

from lowrank_lqr.algorithm.baselines import CertaintyEquivalence, ThompsonSampling
from lowrank_lqr.algorithm.ofu import FullOFU, LowRankOFU
from lowrank_lqr.algorithm.optimism.step import METHODS
from lowrank_lqr.app.runs.record import RunRecord
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import RunConfig, Task, learner_settings
from lowrank_lqr.arrays import threads_for
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.envs.adapter import ForeignEnvironment
from lowrank_lqr.envs.linear import box
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.pixels import dither
from lowrank_lqr.extensions.pixels.camera import Observation
from lowrank_lqr.extensions.pixels.frozen import FrozenState
from lowrank_lqr.extensions.pixels.hyperparameters import RADIUS_SCALE
from lowrank_lqr.extensions.pixels.result import PixelResult, conclude
from lowrank_lqr.extensions.pixels.scene import Scene
from lowrank_lqr.extensions.pixels.training import Checkpoint, Training
from lowrank_lqr.validation import as_count, require_choice, require_fit, within_memory

Progress = Callable[[int], object]

_AGENTS = {
    each.name: each for each in (LowRankOFU, FullOFU, CertaintyEquivalence, ThompsonSampling)
}
PIXEL_LEARNERS = (dither.NAME, *_AGENTS)
DEFAULTS = RunConfig(horizon=50, episodes=40, optimism="dual", radius_scale=RADIUS_SCALE, ridge=1.0)


def _run_agent(
    state: FrozenState, config: RunConfig, progress: Progress
) -> tuple[Checkpoint, RunRecord]:
    """An ordinary run on the front end's state, whose warm-up is the random episodes."""
    training, scene, cost = state.training, state.training.scene, state.cost()
    dim, inputs, warm_up = len(state.mixing), scene.actions.inputs, state.warm_up()
    config = replace(config, dim=dim, inputs=inputs, rank=state.rank, warmup=len(warm_up))
    settings = replace(learner_settings(config), exploration=training.strength)
    agent = _AGENTS[config.agent](cost, settings)
    scene.feedback = state.feedback(np.zeros((inputs, dim)))
    env = TransformObservation(scene, lambda stack: state.mixing @ stack, box(dim))
    actions = scene.actions  # The audit must know what reached the plant.
    levels = np.array(float(actions.discrete and actions.high - actions.low + 1))
    run = Run(Task(config, env, cost, agent, fingerprint={"levels": levels}))
    for episode in warm_up:
        agent.observe(episode.states, episode.controls)
        run.step(episode)
    while run.remaining:
        run.step()
        training.rollouts.append(scene.rollout)
        progress(len(training.rollouts))
    record, final = run.play(), state.deliver(agent)
    assert record.findings is not None
    notes = [*final.diagnostics, *record.findings.diagnostics]
    if gaps := [log.gap for log in record.history if log.gap is not None]:
        words = (
            f"Algorithm 1 ran on our front end's state (d={dim}, m={agent.settings.rank}). Its "
            f"{len(gaps)} optimistic steps, by {config.optimism}, are certified within "
            f"{median(gaps):.0%} of the optimum in the median, and {max(gaps):.0%} at worst"
        )
        notes.append(Diagnostic("optimism", Severity.NOTE, words))
    if fallbacks := [log.note for log in record.history if log.phase == "fallback"]:
        words = f"{len(fallbacks)} episodes fell back on another policy, first: {fallbacks[0]}"
        notes.append(Diagnostic("fallback", Severity.WARNING, words))
    if config.check and record.findings.passed:
        notes.append(Diagnostic("invariants", Severity.NOTE, "every episode kept the invariants"))
    details = [*final.details, *record.findings.lines]
    return replace(final, diagnostics=notes, details=details), record


@within_memory()
def learn_scene(
    scene: Scene, config: RunConfig, learner: str, trial_steps: int, progress: Progress
) -> tuple[PixelResult, RunRecord | None]:
    """`learn_from_pixels` under any `config`, with the record of an ordinary agent's run."""
    require_choice(learner, "learner", PIXEL_LEARNERS)
    config = config.with_defaults(DEFAULTS)
    horizon, episodes = as_count(config.horizon, "horizon", minimum=5), config.count("episodes")
    trial_steps = as_count(trial_steps, "trial_steps", minimum=20, maximum=1_000_000)
    # The blurs leave at most 2,500 numbers of a frame.
    remedy, cells = "lower the horizon or the episodes", scene.feedback.camera.goal.size
    require_fit("the episodes", (episodes, horizon, 2500), remedy)
    require_fit("the random episodes' frames", (20, horizon, cells), remedy)

    with threads_for(0):
        training = Training(scene, horizon, config.seed, episodes)
        progress(played := len(training.rollouts))
        if learner == dither.NAME:
            designs = dither.learn(training, episodes, progress)
            final = dither.deliver(training, *designs, trial_steps)
            return conclude(training, final, trial_steps), None
        if (state := FrozenState.choose(training)) is None:
            result = conclude(training, Checkpoint(training.idle, played), trial_steps)
            return replace(result, learner=learner), None
        final, record = _run_agent(state, replace(config, agent=learner), progress)
        return replace(
            conclude(training, final, trial_steps),
            learner=learner,
            optimism=config.optimism if issubclass(_AGENTS[learner], LowRankOFU) else None,
            phases=[log.phase for log in record.history],
            statuses=[log.status for log in record.history],
            gaps=[log.gap for log in record.history],
            optimistic_costs=[log.value for log in record.history],
            lower_bounds=[log.lower_bound for log in record.history],
        ), record


def learn_from_pixels(
    env: gymnasium.Env[ObsType, ActType],
    goal: Observation,
    *,
    horizon: int = 50,
    episodes: int = 40,
    seed: int = 0,
    trial_steps: int = 500,
    progress: Callable[[int], object] | None = None,
    learner: str = "dither",
    optimism: str = "dual",
) -> PixelResult:
    """Learn to hold a scene at `goal`, from its frames alone. See docs/guide/pixels.md.

    The smoothing, the directions of the image, the stack of frames and the cost are chosen from
    the data. Only `reset`, `step` and `action_space` are used, and rewards are only reported.

    Parameters
    ----------
    env : gymnasium.Env
        Its observation is an image, grey or colour, of any real dtype; a stack of them; or a
        dict of one image and vectors, such as velocities.
        Its actions are a Box or Discrete(n), read as ordered levels.
        Its episodes start near the goal, and a termination counts as losing the scene.
    goal : array_like or dict
        One observation of the wanted state, at rest.
    horizon : int
        Frames in an episode of learning, which has one action fewer. At least 5.
    episodes : int
        Episodes of learning, the random ones included. Trials follow them: five with zero input,
        five that judge the controller, and under `dither` 3 to 12 that choose it.
    seed : int
        Seeds the random actions and every `env.reset`.
    trial_steps : int
        The length of the trials, unless the environment truncates them sooner.
    progress : callable, optional
        Is called with the number of episodes played, as it grows.
    learner : {"dither", "lowrank-ofu", "full-ofu", "certainty-equivalence", "thompson"}
        `dither` keeps choosing its front end, and holds the most scenes. The others are the
        ordinary agents, on a front end that is frozen after the random episodes. `lowrank-ofu` is
        Algorithm 1, and explores by optimism alone.
    optimism : {"dual", "sdp", "random"}
        The method of the optimistic step, for a learner that takes one.

    Returns
    -------
    PixelResult
        A scene that cannot be controlled is no error: `success` is False, and `reason` says why.

    Raises
    ------
    InputError
        If an argument cannot be used, or an observation is not finite or not shaped as `goal` is.

    Examples
    --------
    >>> env = gymnasium.make("lowrank_lqr/CartPoleFrames-v0")
    >>> learn_from_pixels(env, env.unwrapped.goal, episodes=15).success
    True
    """
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function or None, not {progress!r:.60}")
    require_choice(optimism, "optimism", METHODS)
    horizon, episodes = as_count(horizon, "horizon", minimum=5), as_count(episodes, "episodes")
    config = RunConfig(
        task="scene", horizon=horizon, episodes=episodes, seed=seed, optimism=optimism
    )
    scene = Scene(cast("ForeignEnvironment", env), goal)
    return learn_scene(scene, config, learner, trial_steps, progress or (lambda _: None))[0]

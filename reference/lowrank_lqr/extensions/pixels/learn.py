"""`learn_from_pixels`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, cast

import gymnasium

from lowrank_lqr.arrays import threads_for
from lowrank_lqr.envs.adapter import ForeignEnvironment
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.pixels.learner import PixelLearner
from lowrank_lqr.extensions.pixels.result import Account, Exhibits, PixelResult
from lowrank_lqr.extensions.pixels.scene import Observation, Scene
from lowrank_lqr.extensions.pixels.verdict import Trials, judge
from lowrank_lqr.validation import as_count, require_fit, within_memory

_Seen = TypeVar("_Seen")
_Done = TypeVar("_Done")

_MOST_STEPS, _NUMBERS_A_FRAME = 1_000_000, 2500


@within_memory()
def learn_from_pixels(
    env: gymnasium.Env[_Seen, _Done],
    goal: Observation,
    *,
    horizon: int = 50,
    episodes: int = 40,
    seed: int = 0,
    trial_steps: int = 500,
    progress: Callable[[int], object] | None = None,
) -> PixelResult:
    """Learn to hold a scene at `goal`, from its frames alone. See docs/pixels.md.

    The smoothing, the directions of the image, the stack of frames and the cost are chosen from
    the data. Only `reset`, `step` and `action_space` are used, and rewards are only reported.

    Parameters
    ----------
    env : gymnasium.Env
        Its observation is an image, grey or colour, of any real dtype; or a dict of one image and
        vectors, such as velocities. Its actions are a Box or Discrete(2). Its episodes start near
        the goal, and a termination counts as losing the scene.
    goal : array_like or dict
        One observation of the wanted state, at rest.
    horizon : int
        Frames in an episode of learning, which has one action fewer. At least 5.
    episodes : int
        Episodes of learning, the random ones included. Trials follow them: five without control,
        3 to 12 that choose the final controller, and five that judge it.
    seed : int
        Seeds the random actions and every `env.reset`.
    trial_steps : int
        The length of the trials, unless the environment truncates them sooner.
    progress : callable, optional
        Is called with the number of episodes played, as it grows.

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
    horizon = as_count(horizon, "horizon", minimum=5, maximum=_MOST_STEPS)
    episodes, seed = as_count(episodes, "episodes"), as_count(seed, "seed", minimum=0)
    trial_steps = as_count(trial_steps, "trial_steps", minimum=20, maximum=_MOST_STEPS)
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function or None, not {progress!r:.60}")
    scene = Scene(cast("ForeignEnvironment", env), goal)
    remedy = "lower the horizon or the episodes"
    require_fit("the episodes", (episodes, horizon, _NUMBERS_A_FRAME), remedy)
    require_fit("the random episodes' frames", (20, horizon, scene.camera.goal.size), remedy)

    with threads_for(0):
        learner = PixelLearner(scene, horizon, seed)
        learner.learn(episodes, progress)
        trials, exhibits = Trials(learner, trial_steps), Exhibits(scene.goal_image, trial_steps)
        fit = trials.audition(learner.refit())
        verdict = judge(trials, fit, exhibits.watch)
    account, arrays = Account.of(learner, verdict), exhibits.arrays(verdict)
    return PixelResult(**vars(account), _feedback=fit.feedback, _exhibits=arrays)

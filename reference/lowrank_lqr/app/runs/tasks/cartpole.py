"""Cart-Pole from the hand-made sensor or from plain frames, and its final controller's trials."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lowrank_lqr.algorithm.learner import Learner
from lowrank_lqr.algorithm.ofu import FullOFU
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.app.runs.task import Findings, RunConfig, Task, learner_settings, make_agent
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.envs.cartpole import (
    IMAGE_ROWS,
    MAX_STEPS,
    FlatCartPole,
    FlatCartPoleFrames,
    Frame,
    PixelCartPole,
    block_for,
)
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.evaluation import evaluate, trial_seed

NAME, DIM = "cartpole-frames", 3752
_PHYSICAL_RANK = 4
_DEFAULTS = RunConfig(
    dim=902,
    inputs=1,
    rank=_PHYSICAL_RANK,
    horizon=50,
    episodes=30,
    optimism="dual",
    ridge=1.0,
    warmup=5,
)
# A higher rank adds directions that the frames barely excite. There the set never shrinks, and at
# full size it holds models that balance the pole by themselves.
_SURPLUS_RADIUS_SCALE = 0.1
_TRIALS = 5  # each renders up to 500 frames
_SHOWN_DIRECTIONS = 8
_FILM = np.s_[150:330:2, ::2]


def balance(
    env: FlatCartPole,
    push: Callable[[int, Array], Array],
    seed: int,
    film: list[Frame] | None = None,
) -> int:
    """CartPole-v1's score for u = push(step, x): the steps until the pole falls, at most 500.

    Every second frame is cropped, halved and appended to `film`.
    """
    state, _ = env.reset(seed=seed)
    for step in range(MAX_STEPS):
        if film is not None and step % 2 == 0:
            film.append(env.frame[_FILM].copy())
        state, _, fallen, _, _ = env.step(push(step, state))
        if fallen:
            return step + 1
    return MAX_STEPS


def _try_controller(env: FlatCartPole, learner: Learner, seed: int) -> Findings:
    """Hold the first gain of the final estimate's plan, from starts that the learner never saw."""
    try:
        model = learner.estimate().model
        gain = solve_model(model, learner.cost).gains[0]
    except (InputError, NumericalError) as error:
        failure = Diagnostic("no-controller", Severity.FAILURE, f"no controller to try: {error}")
        return Findings({"evaluation_steps": []}, diagnostics=[failure])
    film: list[Frame] = []
    pairs = evaluate(
        lambda n: balance(env, lambda _, x: gain @ x, trial_seed(seed, n), None if n else film),
        # With two actions, the nearest thing to zero input is each in turn.
        lambda n: balance(env, lambda step, _: np.array([(-1.0) ** step]), trial_seed(seed, n)),
        loss=lambda steps: -steps,
        failed=lambda steps: steps < MAX_STEPS,
        seed=seed,
        pairs=_TRIALS,
    )
    shown = model.basis.T[:_SHOWN_DIRECTIONS]
    start, _ = env.reset(seed=trial_seed(seed, 0))
    arrays: Snapshot = {
        "gain": gain,
        "basis_images": shown[:, :-2].reshape(len(shown), -1, env.columns),
        "basis_velocities": shown[:, -2:],
        "observation_image": start[:-2].reshape(-1, env.columns),
        "frames": np.array(film),
    }
    (ours, baseline), falls = pairs.means(float), pairs.failures[0]
    cause = f"the pole falls in {falls} of {_TRIALS} trials"
    return Findings(
        {"evaluation_steps": list(pairs.controlled)},
        diagnostics=[Diagnostic("falls", Severity.WARNING, cause, "raise --episodes")]
        * (falls > 0),
        arrays=arrays,
        praise=f"The final controller holds the pole for {ours:.0f} of {MAX_STEPS} steps from "
        f"{_TRIALS} fresh starts, against {baseline:.0f} for alternating left and right pushes",
    )


def _sensor(dim: int) -> PixelCartPole:
    columns = -((2 - dim) // IMAGE_ROWS)
    if not 2 <= columns <= 600:
        raise InputError(f"Cart-Pole's --dim must be from 15 to 7202, not {dim}")
    return PixelCartPole(columns)


def build(config: RunConfig) -> Task:
    """`dim` is rounded up to whole columns of the sensor, or to a block that divides the frame."""
    config.refuse("dt", "noise_std")
    plain = config.task == NAME
    config = config.with_defaults(replace(_DEFAULTS, dim=DIM) if plain else _DEFAULTS)
    if config.inputs != 1:
        raise InputError(f"Cart-Pole has one input, not {config.inputs}; leave --inputs out")
    if config.count("horizon") > MAX_STEPS:
        raise InputError(f"CartPole-v1 ends after {MAX_STEPS} steps; lower --horizon")
    dim = config.count("dim")
    env = FlatCartPoleFrames(block_for(dim)) if plain else _sensor(dim)
    surplus = config.count("rank") > _PHYSICAL_RANK or config.agent == FullOFU.name
    scale = RunConfig(radius_scale=_SURPLUS_RADIUS_SCALE if surplus else 1.0)
    config = replace(config, dim=env.dim).with_defaults(scale)
    cost = env.cost(config.count("horizon"))
    agent = make_agent(config.agent, env, cost, learner_settings(config))
    assert isinstance(agent, Learner)
    return Task(config, env, cost, agent, lambda history: _try_controller(env, agent, config.seed))

"""The pixel learner `dither` with one rule switched off, on the scenes where that rule can act.

Its results decide which rules stay, so it runs on the tuning seeds.
"""

from collections.abc import Mapping
from math import inf
from statistics import fmean
from typing import cast
from unittest.mock import patch

import numpy as np

from lowrank_lqr.app.sweep.cell import Cell
from lowrank_lqr.envs.adapter import ForeignEnvironment
from lowrank_lqr.extensions.evaluation import trial_seed
from lowrank_lqr.extensions.pixels import dither
from lowrank_lqr.extensions.pixels import hyperparameters as hyper
from lowrank_lqr.extensions.pixels.scene import Scene
from lowrank_lqr.extensions.pixels.training import Training
from lowrank_lqr.research.studies.lab import FIRST_TUNING_SEED, Conclusion, Lab
from lowrank_lqr.research.studies.scenes import SCENES

_BALL, _POLE, _DISGUISED = "levitated ball", "Cart-Pole without velocities", "disguised Cart-Pole"
_HARD, _NOISY = {"drone": 3, _BALL: 4, _POLE: 2}, {"drone": 3, _BALL: 4, _DISGUISED: 1}
# For each rule, the values that switch it off, and its runs on each scene. Where the first few
# runs did not decide, there are eight.
_RULES: Mapping[str, tuple[Mapping[str, object], Mapping[str, int]]] = {
    "nothing": ({}, {"drone": 8, _BALL: 4, _POLE: 8, _DISGUISED: 1, "Pendulum": 2}),
    "the noise gate": ({"LEAST_NOISE": inf}, _NOISY),
    "its exception for busy cells": ({"OFTEN": 1.0}, _NOISY),
    "more components in noise": ({"COMPONENTS_IN_NOISE": 0}, _NOISY | {"drone": 8}),
    "that and the lower bar in noise": (
        {"COMPONENTS_IN_NOISE": 0, "MOST_ERROR_IN_NOISE": hyper.MOST_ERROR},
        {"drone": 8},
    ),
    "ignoring displays": ({"DISPLAY_SHARE": inf}, {"Pendulum": 2}),
    "straying as a loss": ({"STRAYED": inf}, {"Pendulum": 2}),
    "rejecting harmonics": ({"LEAST_NOVELTY": -1.0}, _HARD | {"Pendulum": 2}),
    "the choice of blur": ({"BLURS": (hyper.YARDSTICK,)}, _HARD),
    "preferring wide blurs": ({"NARROW_PENALTY": 0.0}, _HARD | {_POLE: 8}),
    "the choice of kernel": ({"BANDWIDTHS": hyper.BANDWIDTHS[-1:]}, _HARD),
    "the choice of stack": ({"DELAYS": (4,)}, _HARD),
    "robust regression": ({"DEGREES_OF_FREEDOM": inf}, _HARD),
    "the choice of control weight": ({"CONTROL_WEIGHTS": (1.0,)}, _HARD),
    "preferring gentle gains": ({"NEARLY_BEST": 1.0}, _HARD | {_POLE: 8}),
    "rival simulations": ({"FINALISTS": 1}, _HARD | {"drone": 8}),
    "the dither": ({"DITHER": 0.0}, _HARD),
    "the penalty for lost episodes": ({"LOSS_PENALTY": 0.0}, _HARD),
    "validation rollouts": ({"VALIDATIONS": 0}, _HARD),
}


def learn_without(*, rule: str, scene: str, episodes: int, seed: int) -> dict[str, object]:
    """One run, and a trial of 300 steps. Both are judged with the rule back in place.

    A worker process computes one cell at a time, so no other run sees the switch.
    """
    env, goal = SCENES[scene]()
    with patch.dict(vars(hyper), _RULES[rule][0]):
        training = Training(Scene(cast("ForeignEnvironment", env), goal), 50, seed, episodes)
        final = dither.deliver(training, *dither.learn(training, episodes, int), 150)
    still = np.zeros((300, training.scene.actions.inputs))
    trial = training.scene.play(final.feedback, trial_seed(seed, 0), still)
    return {
        "lost": sum(map(training.rule.lost, training.rollouts[len(training.draws) :])),
        "held": training.rule.held(trial, settling=100) == len(still),
        "rank": len(final.feedback.patterns),
    }


def conduct(lab: Lab) -> Conclusion:
    rules, episodes = lab.choose(quick=({"nothing": ({}, {_BALL: 1})}, 8), full=(_RULES, 22))
    runs = lab.compute_groups(
        {
            f"without {rule}, {scene}": [
                Cell(learn_without, {"rule": rule, "scene": scene, "episodes": episodes, "seed": n})
                for n in range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + count)
            ]
            for rule, (_, scenes) in rules.items()
            for scene, count in scenes.items()
        }
    )
    lines = [
        f"{name}: {sum(run.number('held') for run in each):.0f} of {len(each)} trials held, "
        f"{fmean(run.number('lost') for run in each):.1f} episodes lost a run, ranks "
        + " ".join(str(run.raw["rank"]) for run in each)
        for name, each in runs.items()
    ]
    return Conclusion({name: [run.raw for run in each] for name, each in runs.items()}, lines)

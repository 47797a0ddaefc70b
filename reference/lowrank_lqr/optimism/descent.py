"""From the relaxation's moments to a good model inside the set."""

import math
from collections import deque

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.optimism.chart import Chart
from lowrank_lqr.optimism.objective import Objective
from lowrank_lqr.optimism.relaxation import Relaxation

_MAX_STEPS = 60
_PATIENCE = 8
_LONGEST = 300.0
_LONGEST_ON_BALL = 2.0


def fit_moments(problem: Relaxation, joint: Array) -> Array:
    """The D whose error D·spread·ζ best explains the relaxation's e, by least squares."""
    width, total = problem.width, joint.sum(axis=0)
    gram = problem.spread @ total[:width, :width] @ problem.spread.T
    gram += (1e-10 * np.trace(gram) + 1e-300) * np.eye(width)
    return np.asarray(np.linalg.solve(gram, problem.spread @ total[:width, width:]).T)


def descend(chart: Chart, objective: Objective, guess: Array | None, tolerance: float) -> Array:
    """Projected gradient descent from the better of the anchor and `guess`.

    Each block of the gradient is scaled to unit norm. A long step is then Frank-Wolfe's, which
    suits an optimum on the boundary, and a short one suits an optimum inside.
    """

    def evaluate(point: Array) -> tuple[float, Array]:
        try:
            value, gradient = objective.value_and_gradient(chart.core(point))
        except NumericalError:
            return math.inf, np.zeros_like(point)
        return value, gradient @ chart.mixer.T

    point = chart.anchor
    value, gradient = evaluate(point)
    if guess is not None and np.isfinite(guess).all():
        fitted = chart.retract(chart.clip(chart.embed(guess)))
        if (result := evaluate(fitted))[0] < value:
            point, (value, gradient) = fitted, result

    length, stalls, recent = _LONGEST, 0, deque([value], maxlen=_PATIENCE)
    for _ in range(_MAX_STEPS):
        steps = np.empty(point.shape[1])
        for block in (chart.along, chart.across):
            steps[block] = 1 / (np.linalg.norm(gradient[:, block]) + 1e-12 * value + 1e-150)
        if length > _LONGEST_ON_BALL and chart.exceeds_ball(
            chart.clip(point - length * steps * gradient)
        ):
            length = _LONGEST_ON_BALL
        trial = chart.project(point - length * steps * gradient, length * steps)
        promised = float(np.vdot(gradient, point - trial))
        trial_value, trial_gradient = evaluate(trial)
        gained = value - trial_value
        if gained > 0:
            point, value, gradient = trial, trial_value, trial_gradient
        sound = promised > 0 and gained >= 0.3 * promised
        small = abs(promised) <= tolerance * value
        stalls = stalls + 1 if small else 0
        if stalls >= (1 if sound and length >= 1 else 3):
            break
        recent.append(value)
        if len(recent) == recent.maxlen and recent[0] - value <= _PATIENCE * tolerance * value:
            break
        length = min(2 * length, _LONGEST) if sound else min(length / 4, 4.0)
    return point

"""The LQR gain, and the price of control that it should be designed for."""

import math

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.core.model import Model
from lowrank_lqr.core.stationary import stabilising_gain
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.pixels.actions import Actions
from lowrank_lqr.pixels.dynamics import Dynamics
from lowrank_lqr.pixels.experience import FOLDS, Experience

PRICES = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03)
# The discount spares the constant, and any slow mode that the controls barely reach.
DISCOUNT = 0.99
_STEPS, _STARTS = 150, 8
_EFFORT, _LOST, _NEARLY_BEST = 0.02, 100.0, 1.3


def _lqr(model: Array, weight: Array, price: float) -> Array:
    size = len(model)
    discounted = Model.from_matrices(*np.hsplit(math.sqrt(DISCOUNT) * model, [size]))
    Q, R = np.pad(weight, (0, size - len(weight))), price * np.eye(discounted.inputs)
    if (gain := stabilising_gain(discounted, Q, R)) is None:
        raise NumericalError("no gain stabilises the model of the frames")
    return gain


def _rehearse(
    data: Experience,
    dynamics: Dynamics,
    weight: Array,
    gains: Array,
    actions: Actions,
    strength: float,
) -> Array:
    """Each gain's mean cost, with the actions' limits, recorded errors, and models that differ.

    The refits are spread out as the jackknife prescribes, to the size of the model's own doubt.
    """
    model, rows, rank = dynamics.model, data.rows(1), len(weight)
    models = model + math.sqrt(FOLDS - 1) * (dynamics.refits - model)
    known = np.hstack([dynamics.states[rows], data.controls[rows]])
    errors = dynamics.states[rows + 1] - known @ model.T
    starts = dynamics.states[data.before == 1][-_STARTS:]
    odds = data.weights[rows + 1] ** 2
    draws = np.random.default_rng(0).choice(
        len(rows), (_STEPS, FOLDS, len(starts)), p=odds / odds.sum()
    )
    states = np.tile(starts, (len(gains), FOLDS, 1, 1))
    costs = np.zeros(states.shape[:-1])
    for drawn in draws:
        controls = actions.feasible(states @ gains.mT[:, None])
        states = np.concatenate([states, controls], axis=-1) @ models.mT + errors[drawn]
        states = states.clip(-1e3, 1e3)
        seen = states[..., :rank]
        costs += np.minimum(((seen @ weight) * seen).sum(axis=-1), _LOST)
        costs += _EFFORT * ((controls / strength) ** 2).sum(axis=-1)
    return np.asarray(costs.mean(axis=(1, 2)) / _STEPS)


def design_gain(
    data: Experience, dynamics: Dynamics, weight: Array, actions: Actions, strength: float
) -> tuple[Array, float, float] | None:
    """The gentlest gain that is nearly the best in rehearsal, its price and its cost; or None.

    `weight` is the cost of the image's coordinates. A price is that of a control of `strength`.
    """
    try:
        gains = {price: _lqr(dynamics.model, weight, price / strength**2) for price in PRICES}
    except NumericalError:  # The model cannot be stabilised, which the verdict reports.
        return None
    costs = _rehearse(data, dynamics, weight, np.array(list(gains.values())), actions, strength)
    chosen = int(np.argmax(costs <= _NEARLY_BEST * costs.min()))
    price = list(gains)[chosen]
    return gains[price], price, float(costs[chosen])

"""Choose the blur, the reach and the rank: by forecasts first, and by trial when those mislead."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import stabilising_gain
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.extensions.delays import Controller, FrontEnd
from lowrank_lqr.extensions.pixels.model import (
    FOLDS,
    Dynamics,
    Experience,
    find_directions,
    fit_dynamics,
)
from lowrank_lqr.extensions.pixels.scene import (
    WIDTHS,
    YARDSTICK,
    Action,
    Actions,
    Camera,
    Layout,
    Observation,
    patterns,
    shrink,
)

# --------------------------------------------------------------------------------------------------
# The LQR gain, and the price of control that it should be designed for.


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


# --------------------------------------------------------------------------------------------------
# Choose the blur, the reach and the rank: by forecasts first, and by trial when those mislead.


REACHES = (1.0, 2.5, 6.0)
MOST_ERROR, LEAST_NOVELTY = 0.5, 0.35
_HARMONIC_CHARGE, _NARROW_CHARGE, _LOSS_CHARGE = 0.5, 0.3, 0.25
# Sensor noise sets a floor under the errors.
_NOISY_ERROR = 0.7
_FINALISTS, _HELD_COST, _REHEARSAL_CHARGE = 5, 2.0, 0.5


def most_error(noisy: bool) -> float:
    """The bar: the share of a direction's variance that forecasts may miss."""
    return _NOISY_ERROR if noisy else MOST_ERROR


@dataclass(frozen=True)
class Recipe:
    """A front end: the blur's `width`, the `reach` of the data's weights, and the `rank`."""

    width: float
    reach: float
    rank: int

    def likeness(self, other: "Recipe") -> int:
        """How much of the blame for `other` this one shares."""
        same = self.width == other.width, self.reach == other.reach, self.rank == other.rank
        return same[0] + same[1] + 2 * same[2]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A recipe's shortlist of directions, of which it keeps the first `recipe.rank`."""

    recipe: Recipe
    weights: Array
    errors: Array
    novelties: Array
    noisy: bool

    @property
    def score(self) -> float:
        """Less is better. Each new direction counts by how far its error is below the bar."""
        rank = self.recipe.rank
        gains = np.log(np.minimum(self.errors[:rank], 1) / most_error(self.noisy))
        gains = np.where(self.novelties[:rank] > LEAST_NOVELTY, gains, _HARMONIC_CHARGE)
        # A narrow blur fits the range that was seen, and a wide one holds beyond it.
        return float(gains.sum()) + _NARROW_CHARGE * math.log2(max(WIDTHS) / self.recipe.width)


@dataclass(frozen=True, eq=False)
class Design:
    """u = `gain` · (stack, 1), for a stack of `delays` coordinates and vectors over `units`.

    `rivals` holds the candidates that were scored, best first, with the charges for losses.
    """

    candidate: Candidate
    units: Array
    delays: int
    gain: Array
    price: float
    rivals: Sequence[tuple[Candidate, float]]


def _candidates(data: Experience) -> Iterator[Candidate]:
    for reach in REACHES:
        near = data.within(reach)
        for width in WIDTHS:
            found = find_directions(near, width)
            doubtful = (found.errors >= most_error(data.noisy)) | (found.novelties <= LEAST_NOVELTY)
            doubtful[:1] = False
            order = np.argsort(doubtful, kind="stable")
            parts = found.weights[:, order], found.errors[order], found.novelties[order]
            for rank in range(1, len(order) + 1):
                yield Candidate(Recipe(width, reach, rank), *parts, data.noisy)


def _state_weight(data: Experience, coordinates: Array) -> Array:
    """The squared distance from the goal, as far as `coordinates` tell it. Its trace is 1."""
    weights = data.weights[:, None]
    picture = np.linalg.lstsq(coordinates * weights, data.features[YARDSTICK] * weights)[0]
    weight = picture @ picture.T
    return np.asarray(weight / np.trace(weight))


def choose(
    data: Experience, actions: Actions, strength: float, losses: Mapping[Recipe, float]
) -> Design | None:
    """The best controller, or None if the frames give no model that can be controlled.

    `losses` counts the episodes that each recipe lost. `strength` is the random controls' size.
    """
    rivals = [
        (each, _LOSS_CHARGE * sum(n * each.recipe.likeness(lost) for lost, n in losses.items()))
        for each in _candidates(data)
    ]
    rivals.sort(key=lambda rival: rival[0].score + rival[1])
    designs = []
    for candidate, charge in rivals[:_FINALISTS]:
        recipe = candidate.recipe
        near = data.within(recipe.reach)
        coordinates = near.features[recipe.width] @ candidate.weights[:, : recipe.rank]
        units = near.size(near.vectors)
        dynamics = fit_dynamics(near, np.hstack([coordinates, near.vectors / units]), recipe.rank)
        if found := design_gain(
            near, dynamics, _state_weight(near, coordinates), actions, strength
        ):
            gain, price, cost = found
            score = candidate.score + charge + _REHEARSAL_CHARGE * math.log(max(cost, _HELD_COST))
            designs.append((score, Design(candidate, units, dynamics.delays, gain, price, rivals)))
            if cost <= _HELD_COST:
                break
    return min(designs, key=lambda scored: scored[0])[1] if designs else None


# --------------------------------------------------------------------------------------------------
# The controller: from each observation to an action.


@dataclass(frozen=True, eq=False)
class Feedback:
    """u = `gain` · state + `bias`, for the state that `front` makes of the measurements.

    A measurement is the inner product of the frame's change with each of `patterns`
    (rank, rows, columns, channels), and then the vectors.
    """

    layout: Layout
    camera: Camera
    actions: Actions
    patterns: Array
    front: FrontEnd
    gain: Array
    bias: Array

    @classmethod
    def idle(cls, layout: Layout, camera: Camera, actions: Actions) -> Self:
        """No control, from one blank pattern."""
        outputs, inputs = 1 + sum(layout.vectors.values()), actions.inputs
        blank, front = np.zeros((1, *camera.goal.shape)), FrontEnd.identity(outputs, inputs)
        gain = np.zeros((inputs, outputs))
        return cls(layout, camera, actions, blank, front, gain, np.zeros(inputs))

    def following(self, design: Design, goal_vector: Array) -> Self:
        """The same scene under `design`."""
        recipe, inputs = design.candidate.recipe, self.actions.inputs
        weights = design.candidate.weights[:, : recipe.rank]
        front = FrontEnd(
            offset=np.append(np.zeros(recipe.rank), goal_vector),
            unit=np.append(np.ones(recipe.rank), design.units),
            control_offset=np.zeros(inputs),
            control_unit=np.ones(inputs),
            delays=design.delays,
        )
        images = patterns(weights, self.camera.goal.shape, recipe.width)
        gain, bias = design.gain[:, :-1].copy(), design.gain[:, -1].copy()
        return replace(self, patterns=images, front=front, gain=gain, bias=bias)


class PixelController:
    """Call it once a step, from the start of an episode. It keeps the recent frames itself."""

    def __init__(self, feedback: Feedback) -> None:
        self._feedback = feedback
        self._linear = Controller(feedback.front, feedback.gain)
        self._played: Array | None = None

    def __call__(self, observation: Observation) -> Action:
        """The action for `observation`, which is laid out as the goal was.

        Raises `InputError` if it is not, or is not finite, or if the first is on another scale.
        """
        feedback = self._feedback
        image, vector = feedback.layout.split(observation)
        cells = shrink(image)
        if self._played is None:
            feedback.camera.require_same_scale(cells)
        return feedback.actions.action(self.control(feedback.camera.change(cells), vector))

    def control(self, change: Array, vector: Array, dither: Array | float = 0.0) -> Array:
        """The feasible control for a frame's change, with `dither` added."""
        feedback = self._feedback
        measurement = np.append(np.tensordot(feedback.patterns, change, 3), vector)
        if self._played is None:
            # As in the fit, the scene has rested here under the control 0.
            self._played = np.zeros(feedback.actions.inputs)
            for _ in range(feedback.front.delays - 1):
                self._linear(measurement, self._played)
        wanted = self._linear(measurement, self._played) + feedback.bias
        self._played = feedback.actions.feasible(wanted + dither)
        return self._played

"""The learner `dither`: certainty equivalence with a dither, on a front end that it keeps choosing.

It is ours, and no regret bound applies to it. Its state changes from one refit to the next, which
lets it recover from a poor first choice of directions, and is why it leaves no run record.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import stabilising_gain, stationary_core_gain
from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.envs.episode import episode_seed
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.extensions.pixels import hyperparameters as hyper
from lowrank_lqr.extensions.pixels.front_end import Experience, Projection, StackModel, projections
from lowrank_lqr.extensions.pixels.training import Checkpoint, Training

NAME = "dither"


@dataclass(frozen=True, eq=False, kw_only=True)
class _Design(Checkpoint):
    """Its gain is the fast pass's for `model` and `cost`, and paid `simulated` a step."""

    projection: Projection
    model: Model
    cost: Cost
    simulated: float

    def error_checked(self, training: Training) -> Checkpoint:
        try:
            gain = stationary_core_gain(self.model, self.cost)
        except NumericalError as error:
            cause = f"the gain is not known to be the model's optimal one ({error})"
            doubt = Diagnostic("unchecked-gain", Severity.WARNING, cause, "only the trials vouch")
            return replace(self, diagnostics=[*self.diagnostics, doubt])
        rank, delays = self.projection.rank, self.feedback.front.delays
        return replace(self, feedback=training.feedback(self.projection, rank, delays, gain))


def _simulate(
    training: Training, data: Experience, model: StackModel, Q: Array, gains: Array
) -> Array:
    """Each gain's mean cost with the actions' limits, on the refits, under the recorded errors."""
    rows, rng = data.rows(2), np.random.default_rng(0)
    known, odds = data.transitions(rows, model.delays)[0], data.weights[rows + 1] ** 2
    errors = data.states(rows + 1, model.delays) - known @ model.core.T
    starts = data.states(np.flatnonzero(data.before == 1)[-2 * hyper.FOLDS :], model.delays)
    states, costs = np.tile(starts, (len(gains), hyper.FOLDS, 1, 1)), np.zeros(len(gains))
    laws, cores = gains.mT[:, None], model.refits.mT
    for error in rng.choice(
        errors, (hyper.SIMULATED_STEPS, *states.shape[1:3]), p=odds / odds.sum()
    ):
        controls = training.scene.actions.feasible(states @ laws[:, :, :-1] + laws[:, :, -1:])
        states = np.concatenate([states, controls], -1) @ cores[:, :-1] + cores[:, -1:] + error
        # A loop that is lost pays 100 a step, however far it runs.
        seen = states.clip(-1e3, 1e3, out=states)[..., : len(Q)]
        paid = np.minimum(((seen @ Q) * seen).sum(axis=-1), 100.0)
        # Effort counts just enough to part gains that hold equally well.
        costs += (paid + 0.02 * ((controls / training.strength) ** 2).sum(-1)).mean(axis=(1, 2))
    return costs / hyper.SIMULATED_STEPS


def design(training: Training, projection: Projection) -> _Design | None:
    """The gentlest gain that is nearly the best in simulation, or None if none stabilises."""
    data, rank = projection.series(projection.rank), projection.rank
    stack = StackModel.best(data, rank, hyper.DELAYS)
    # The model's constant becomes a last state, which stays 1.
    size, inputs = len(stack.core), data.controls.shape[1]
    core = np.vstack([stack.core, np.eye(size + inputs + 1)[-1]])[
        :, np.r_[:size, -1, -1 - inputs : -1]
    ]
    model = Model(np.eye(size + 1), math.sqrt(hyper.DISCOUNT) * core)
    picture, unit = projection.state_weight(), np.eye(inputs) / training.strength**2
    Q = np.pad(picture, (0, size + 1 - rank))
    tried = {weight: stabilising_gain(model, Q, weight * unit) for weight in hyper.CONTROL_WEIGHTS}
    if not (gains := {weight: gain for weight, gain in tried.items() if gain is not None}):
        return None
    costs = _simulate(training, data, stack, picture, np.array(list(gains.values())))
    weight = list(gains)[chosen := int(np.argmax(costs <= hyper.NEARLY_BEST * costs.min()))]
    unsolved = ", ".join(f"{each:g}" for each in tried if each not in gains)
    cause = f"the control weights {unsolved} gave no stabilising gain, and could not compete"
    return _Design(
        training.feedback(projection, rank, stack.delays, gains[weight]),
        len(training.rollouts),
        projection=projection,
        model=model,
        cost=Cost(Q, weight * unit, horizon=2),
        simulated=float(costs[chosen]),
        details=[
            f"Stack: {stack.delays} frames, which forecast best of up to {hyper.DELAYS[-1]}",
            f"Cost: the blurred frame's squared distance from the goal, plus {weight:g} u²: the "
            "highest control weight that did nearly best in a simulated closed loop",
            "Learner: certainty equivalence with a dither. It is ours, and has no regret bound",
        ],
        diagnostics=[Diagnostic("unsolved-weights", Severity.WARNING, cause)] if unsolved else [],
    )


def _refit(training: Training, losses: Mapping[tuple[float, ...], float]) -> _Design | None:
    """The best design. `losses` counts the episodes lost by each blur, bandwidth and rank."""

    def penalty(each: Projection) -> float:
        """The rank takes half of the blame."""
        shared = (n * (np.equal(each.choices, lost) @ (1, 1, 2)) for lost, n in losses.items())
        return hyper.LOSS_PENALTY * float(sum(shared))

    offered = projections(training.experience(), hyper.BANDWIDTHS, hyper.BLURS)
    rivals = [(each, penalty(each)) for each in offered]
    rivals.sort(key=lambda rival: rival[0].score + rival[1])
    scores = {}
    for projection, blame in rivals[: hyper.FINALISTS]:
        if found := design(training, projection):
            # Half the log of a mean square is on the scale of the score.
            scores[found] = (
                projection.score + blame + math.log(max(found.simulated, hyper.HELD_COST)) / 2
            )
            if found.simulated <= hyper.HELD_COST:
                break
    return replace(min(scores, key=scores.__getitem__), rivals=rivals) if scores else None


def learn(
    training: Training, episodes: int, progress: Callable[[int], object]
) -> tuple[list[_Design], _Design | None]:
    """Play up to `episodes` in all. Gives the designs that held one, and the last fit."""
    losses: dict[tuple[float, ...], float] = {}
    held, current, fitted, lost = list[_Design](), None, 0, False
    while len(training.rollouts) < episodes:
        if training.transitions > hyper.GROWTH * fitted or (current and lost):
            current, fitted = _refit(training, losses), training.transitions
        noise = training.generator().standard_normal(training.draws[0].shape)
        feedback = current.feedback if current else training.idle
        film = training.play(feedback, hyper.DITHER * training.strength * noise)
        training.footage.append(training.blurred(training.rollouts[-1], film))
        lost = training.rule.lost(training.rollouts[-1])
        # Blame fades, since later fits have more data.
        losses = {choices: 0.9 * count for choices, count in losses.items()}
        if current and lost:
            losses[current.projection.choices] = losses.get(current.projection.choices, 0) + 1
        elif current and current not in held:
            held.append(current)
        progress(len(training.rollouts))
    return held, _refit(training, losses)


def deliver(
    training: Training, held: Sequence[_Design], last: _Design | None, steps: int
) -> Checkpoint:
    """The newest design that holds every validation rollout, or else the one that lasts longest.

    Its gain is error-checked, unless nothing ever held: that is slow on a hopeless model.
    """
    if not held:
        return last or Checkpoint(training.idle, len(training.rollouts))
    lasted, still = {}, np.zeros((steps, training.scene.actions.inputs))
    for each in filter(None, [last, *held[::-1][: hyper.VALIDATIONS]]):
        seeds = (episode_seed(training.seed, n, stream=2) for n in range(hyper.VALIDATIONS))
        rollouts = [training.scene.play(each.feedback, seed, still) for seed in seeds]
        scores = [training.rule.score(rollout, steps, training.horizon) for rollout in rollouts]
        if all(kept >= hyper.HELD_SHARE * allowed for kept, allowed in scores):
            return each.error_checked(training)
        lasted[each] = -sum(one.terminated for one in rollouts), sum(kept for kept, _ in scores)
    return max(lasted, key=lasted.__getitem__).error_checked(training)

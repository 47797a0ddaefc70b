"""A front end that is chosen once, so that an ordinary agent can take it for part of the plant.

The state holds every direction on the shortlist, and the rates of the first `rank`. The agent's own
PCA then has to find the subspace in which that state can be forecast, as in the paper.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.learner import Learner
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.algorithm.riccati import stationary_core_gain
from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.envs.episode import Episode
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.pixels import hyperparameters as hyper
from lowrank_lqr.extensions.pixels.front_end import Projection, StackModel, projections
from lowrank_lqr.extensions.pixels.scene import Feedback
from lowrank_lqr.extensions.pixels.training import Checkpoint, Training


def _drift(projection: Projection) -> tuple[int, Array]:
    """A stack's delays, and the rows that make of it the drift which an ARX model forecasts.

    That is a velocity with the frames' noise filtered out.
    """
    rank, data = projection.rank, projection.data
    model = StackModel.best(projection.series(rank), rank, hyper.DELAYS)
    A, delays = model.core[:, : len(model.core)], model.delays
    outputs = np.r_[np.arange(len(projection.errors)) < rank, np.ones(data.outputs.shape[1])]
    used = np.r_[np.tile(outputs, delays), np.ones((delays - 1) * data.controls.shape[1])] > 0
    ahead = np.linalg.matrix_power(A, hyper.FORECAST_STEPS // 2)
    return delays, (ahead - np.eye(len(A)))[:rank] @ np.eye(len(used))[used]


@dataclass(frozen=True, eq=False)
class FrozenState:
    """The state is `mixing` times a stack of `delays`. Its first `rank` entries have the size 1."""

    training: Training
    projection: Projection
    delays: int
    mixing: Array
    rank: int

    @classmethod
    def choose(cls, training: Training) -> Self | None:
        """From the random episodes, or None if they show nothing.

        It cannot be mended later, so it takes the widest blur and kernel, which hold the farthest,
        and only the directions whose forecasts miss at most half as much as is otherwise allowed.
        """
        found = projections(training.experience(), hyper.BANDWIDTHS[-1:], hyper.BLURS[:1])
        best = min(found, key=lambda each: each.score + each.rank * math.log(2), default=None)
        if best is None:
            return None
        rank, data = best.rank, best.series(shortlist := len(best.errors))
        vectors = np.eye(data.outputs.shape[1])[shortlist:]
        # The vectors serve as the rates if there is one for each direction.
        delays, rates = (1, vectors) if len(vectors) >= rank else _drift(best)
        stacks, pick = data.states(data.rows(ahead=0), delays), np.eye(shortlist, rates.shape[1])
        kept = np.vstack([pick[:rank], rates / data.size(stacks @ rates.T)[:, None]])
        # The random episodes must show the agent's PCA a gap at the rank.
        spread = np.linalg.svd(stacks @ kept.T, compute_uv=False)
        weakest = spread[spread > 1e-3 * spread[0]].min()  # A vector may be constant, or repeated.
        sizes = np.linalg.norm(stacks[:, rank:shortlist], axis=0)[:, None]
        surplus = hyper.SURPLUS_SCALE * weakest / sizes * pick[rank:]
        return cls(training, best, delays, np.vstack([kept, surplus]), len(kept))

    def cost(self) -> Cost:
        """Q is 1 on the picture's coordinates, and R on a control of the random ones' size."""
        Q = np.where(np.arange(len(self.mixing)) < self.projection.rank, 1.0, hyper.RATE_WEIGHT)
        return Cost(Q, self.training.strength**-2, self.training.horizon)

    def feedback(self, gain: Array) -> Feedback:
        """u = `gain` · state."""
        law, directions = np.pad(gain @ self.mixing, ((0, 0), (0, 1))), len(self.projection.errors)
        return self.training.feedback(self.projection, directions, self.delays, law)

    def warm_up(self) -> list[Episode]:
        """The random episodes, as the agent would have seen them."""
        training, data = self.training, self.projection.series(len(self.projection.errors))
        states = data.states(data.rows(ahead=0), self.delays) @ self.mixing.T
        parts = np.split(states, np.flatnonzero(data.before == 0)[1:])
        return [
            Episode(
                Decision(Policy.open_loop(len(self.mixing), draws), "warm-up"),
                seen,
                np.array(rollout.controls[: len(seen) - 1]),
                rollout.reward,
                "completed" if len(seen) == training.horizon else "terminated",
            )
            for seen, draws, rollout in zip(parts, training.draws, training.rollouts, strict=False)
        ]

    def deliver(self, agent: Learner) -> Checkpoint:
        """The error-checked stationary gain of the agent's last estimate."""
        idle = Checkpoint(self.training.idle, agent.episodes_seen)
        try:
            model = agent.estimate().model
            gain = stationary_core_gain(model, agent.cost) @ model.basis.T
        except (InputError, NumericalError) as error:
            return replace(idle, diagnostics=[Diagnostic("no-gain", Severity.WARNING, str(error))])
        directions = self.projection.rank
        rates = "the given vectors" if self.delays == 1 else f"rates from {self.delays} frames"
        details = [
            f"State: d={model.dim}, from {len(self.projection.errors)} image patterns and {rates}. "
            f"The model has rank m={self.rank}: the best {directions} pattern(s), plus {rates}",
            f"Cost: Q is 1 on those {directions} and {hyper.RATE_WEIGHT:g} on the rest, "
            f"and R is {self.training.strength**-2:g}",
            f"Learner: {agent.name}, with no dither and the practical radii times "
            f"{agent.settings.radius_scale:g}. The trials hold its last estimate's stationary gain",
        ]
        advice = (
            "the velocities were estimated from the frames, with which this learner often fails. "
            "If it does, put measured ones in the observation, or take the learner dither"
        )
        return replace(
            idle,
            feedback=self.feedback(gain),
            projection=self.projection,
            details=details,
            diagnostics=[Diagnostic("rates", Severity.NOTE, advice)] * (self.delays > 1),
            rivals=[(self.projection, 0.0)],
        )

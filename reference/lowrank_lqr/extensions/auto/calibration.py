"""What the data say about the units, the ridge, the rank and the size of exploration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate, estimate
from lowrank_lqr.algorithm.memory import EXACT_BYTES
from lowrank_lqr.algorithm.model import Model, Policy, policy_cost
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.extensions.auto.exploration import plan_probing
from lowrank_lqr.extensions.auto.posterior import Posterior
from lowrank_lqr.extensions.auto.selection import (
    FOLDS,
    LOWEST_CUT,
    TOLERATED_LOSS,
    Choice,
    Shortfall,
    choose,
    ladder,
    relative_loss,
    shortfalls,
)
from lowrank_lqr.validation import stored_array, stored_count

# --------------------------------------------------------------------------------------------------
# When a learner's own controller is not to be trusted, and how much optimism is affordable.


# How far a restrained set reaches from the estimate, in spectral norm and the learner's units.
_REACH = 0.02
# What optimism may cost in an episode if the estimate is right, as `relative_loss` measures it.
_AFFORDABLE_LOSS = 0.03


def is_risky(estimate: Estimate, cost: Cost, start: Array) -> bool:
    """Whether, given its standard errors, the estimate's controller is worse than no control."""
    posterior, gains = Posterior(estimate, cost), solve_model(estimate.model, cost).core_gains
    idle = posterior.expected_cost(np.zeros_like(gains), start)
    return posterior.expected_cost(gains, start) > idle


def restraint(region: ConfidenceSet) -> float:
    """The factor on the radii that keeps a set close around its estimate."""
    return _REACH / max(region.radius, region.subspace_radius, _REACH)


def affordable_share(model: Model, policy: Policy, cost: Cost, start: Array, noise: float) -> float:
    """The factor on the radii after they led to `policy`: 1 if that loses little on `model`."""

    def paid(rival: Policy) -> float:
        try:
            return policy_cost(model, rival, cost, start, noise)
        except NumericalError:
            return math.inf

    idle = Policy.open_loop(model.dim, np.zeros_like(policy.offsets))
    loss = relative_loss(paid(policy), paid(solve_model(model, cost).policy), paid(idle))
    return _AFFORDABLE_LOSS / max(loss, _AFFORDABLE_LOSS)


# --------------------------------------------------------------------------------------------------
# The episodes that a self-tuning learner has seen, in the user's units.


# Random controls may carry the state this far beyond the size that it starts at.
_EXPLORING_ROOM = 100.0
# A controller may carry it this far beyond what random controls did.
_CONTROLLING_ROOM = 10.0
_BYTES = {"exact": math.inf, "auto": EXACT_BYTES, "streaming": 0.0}


class Experience:
    """`episodes` holds (states, controls), and `explored` whether their controls were random.

    Episodes beyond the room that `memory` allows are only counted, in `dropped`.
    """

    def __init__(self, dim: int, inputs: int, memory: str) -> None:
        self._dim, self._inputs, self._room = dim, inputs, _BYTES[memory]
        self.episodes: list[tuple[Array, Array]] = []
        self.explored: list[bool] = []
        self.samples = self.dropped = 0
        self._opening_size = self._explored_size = 0.0

    def add(self, states: Array, controls: Array, *, explored: bool, needed: bool) -> None:
        """Keep a copy of one episode, if it is `needed` or there is room."""
        if not needed and 8 * self.samples * (self._dim + self._inputs) >= self._room:
            self.dropped += 1
            return
        self.episodes.append((states.copy(), controls.copy()))
        self.explored.append(explored)
        self.samples += len(controls)
        if explored:
            norms = np.linalg.norm(states, axis=1)
            self._opening_size = max(self._opening_size, float(norms[:2].max()))
            self._explored_size = max(self._explored_size, float(norms.max()))

    def suffices(self, rank: int) -> bool:
        """Whether a model of this rank can be fitted and cross-validated."""
        moved = any(x[:-1].any() for x, _ in self.episodes) and any(
            x[1:].any() for x, _ in self.episodes
        )
        return moved and self.samples >= max(rank, FOLDS)

    def state_limit(self, start: Array, *, exploring: bool) -> float:
        """The norm beyond which an episode from `start` has run away."""
        size = float(np.linalg.norm(start))
        if exploring:
            return _EXPLORING_ROOM * max(size, self._opening_size) or math.inf
        return _CONTROLLING_ROOM * max(size, self._explored_size)

    def snapshot(self) -> Snapshot:
        """The episodes, stacked."""
        return {
            "states": np.vstack([np.zeros((0, self._dim)), *(x for x, _ in self.episodes)]),
            "controls": np.vstack([np.zeros((0, self._inputs)), *(u for _, u in self.episodes)]),
            "lengths": np.array([float(len(controls)) for _, controls in self.episodes]),
            "explored": np.array(self.explored, dtype=np.float64),
            "dropped": np.array(float(self.dropped)),
        }

    def extend(self, snapshot: Snapshot) -> None:
        """Add the episodes of a snapshot."""
        self.dropped = stored_count(snapshot, "dropped") if "dropped" in snapshot else 0
        lengths = stored_array(snapshot, "lengths", (None,))
        samples, count = int(lengths.sum()), len(lengths)
        states = stored_array(snapshot, "states", (samples + count, self._dim))
        controls = stored_array(snapshot, "controls", (samples, self._inputs))
        for length, explored in zip(
            lengths, stored_array(snapshot, "explored", (count,)), strict=True
        ):
            steps = int(length)
            self.add(states[: steps + 1], controls[:steps], explored=bool(explored), needed=True)
            states, controls = states[steps + 1 :], controls[steps:]


# --------------------------------------------------------------------------------------------------
# When a self-tuning learner plays random controls, how large they are, and when it chooses.


_RETUNING_GROWTH = 1.5
_SAMPLES_PER_REGRESSOR = 4
_COUNTS = ("explore_until", "tuned_at", "runaways", "least_rank")


@dataclass(eq=False)
class Schedule:
    """Episodes before `explore_until`, of `budget`, play controls uniform in ±`sizes` (inputs,).

    The settings in force come from the first `tuned_at` episodes that were kept. An automatic rank
    is not cut below `least_rank`.
    """

    sizes: Array
    explore_until: int
    budget: int | None
    tuned_at: int = 0
    runaways: int = 0
    least_rank: int = 1

    def raise_sizes(self, wanted: Array) -> bool:
        """Raise the inputs that are smaller than `wanted`, and say whether there were any."""
        raised, self.sizes = bool((wanted > self.sizes).any()), np.maximum(wanted, self.sizes)
        return raised

    def prolong_warmup(self, seen: int, samples_per_regressor: float, *, raised: bool) -> None:
        """Try raised inputs, and gather what the rank needs, within a third of the budget."""
        wanted = raised or samples_per_regressor < _SAMPLES_PER_REGRESSOR
        if wanted and 3 * (seen + 1) <= (self.budget or math.inf):
            self.explore_until = max(self.explore_until, seen + 1)

    def is_early(self, seen: int) -> bool:
        """Whether most of the run came before the random controls ended."""
        return seen < 2 * self.explore_until

    def is_stale(self, seen: int, kept: int) -> bool:
        """Whether to choose again. After the last episode, new settings would go untried."""
        return kept >= _RETUNING_GROWTH * self.tuned_at and seen != self.budget

    def fall_back(self, seen: int, rank: int) -> None:
        """A controller of this rank ran away. Explore, twice as long as the last time."""
        self.explore_until = seen + 2**self.runaways
        self.runaways, self.least_rank = self.runaways + 1, 2 * rank

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        counts = {name: np.array(float(getattr(self, name))) for name in _COUNTS}
        return {"sizes": self.sizes, **counts}

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        self.sizes = stored_array(snapshot, "sizes", self.sizes.shape)
        for name in _COUNTS:
            setattr(self, name, stored_count(snapshot, name))


# --------------------------------------------------------------------------------------------------
# What the data say about the units, the ridge, the rank and the size of exploration.


Episodes = Sequence[tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Calibration:
    """`reference` is the estimate, in `choice`'s units, at the rank that predicts best.

    `needed_rank` is the lowest whose controller is nearly as good on that estimate.
    """

    choice: Choice
    reference: Estimate
    shortfalls: Sequence[Shortfall]
    needed_rank: int

    def wanted_exploration(
        self, cost: Cost, start: Array, episode: int, rng: np.random.Generator
    ) -> Array:
        """The size of the noise that `auto` would add to each input, or 0 if that overflows."""
        states, controls = self.choice.state_unit, float(self.choice.control_unit[0])
        posterior = Posterior(self.reference, cost.in_units(states, controls))
        try:
            return controls * plan_probing(posterior, start / states, episode, rng).sizes
        except NumericalError:
            return np.zeros_like(self.choice.control_unit)


def _reference(episodes: Episodes, choice: Choice) -> Estimate:
    X = np.vstack([states[:-1] for states, _ in episodes]) / choice.state_unit
    X_next = np.vstack([states[1:] for states, _ in episodes]) / choice.state_unit
    U = np.vstack([controls for _, controls in episodes]) / choice.control_unit
    return estimate(X, U, X_next, choice.rank, choice.ridge)


def calibrate(episodes: Episodes, cost: Cost, least_rank: int) -> Calibration:
    """Cross-validate, then lower the rank as far as control allows, but not below `least_rank`."""
    choice = choose(episodes, shared_control_unit=True)
    reference = _reference(episodes, choice)
    starts = np.array([states[0] for states, _ in episodes]) / choice.state_unit
    scaled = cost.in_units(choice.state_unit, float(choice.control_unit[0]))
    table = shortfalls(reference, scaled, starts, ladder(max(least_rank, LOWEST_CUT), choice.rank))
    enough = (each.rank for each in table if each.loss <= TOLERATED_LOSS)
    needed = next(enough, choice.rank)
    return Calibration(choice, reference, [each for each in table if each.rank <= needed], needed)

"""What all learning agents share: the warm-up, the data, the estimate and its confidence set."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr import validation
from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet, widen
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.memory import MEMORY_MODES, make_memory
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.algorithm.optimism.step import METHODS
from lowrank_lqr.algorithm.radii import (
    Constants,
    Context,
    Rule,
    paper_radii,
    paper_warmup,
    practical_radii,
)
from lowrank_lqr.algorithm.sound_radii import sound_radii
from lowrank_lqr.arrays import Array, Snapshot, nest, threads_for, unnest
from lowrank_lqr.errors import InputError, NumericalError, PrecisionWarning
from lowrank_lqr.validation import as_count, as_episode, as_vector, require_fit, stored_count

RULES: dict[str, Rule] = {"practical": practical_radii, "paper": paper_radii, "sound": sound_radii}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A learner's sizes and choices. docs/guide/learner.md says how to choose them.

    Parameters
    ----------
    dim, inputs, rank : int
        The sizes of the state, of the control and of the subspace.
    optimism : {"dual", "sdp", "random"}
        The method of the optimistic step.
    radii : {"practical", "sound", "paper"}
        The rule for the confidence set's size. The last two need `constants`.
    radius_scale : float
        Multiplies √β and G.
    delta : float
        The probability with which the set may miss the true model.
    constants : Constants, optional
        The paper's C_w, λ₋ and C.
    ridge : float
        The weight of the regression's penalty.
    warmup, exploration : int, float
        The first `warmup` episodes play controls uniform in ±`exploration`.
    episodes : int, optional
        The budget, if it is known.
    memory : {"auto", "exact", "streaming"}
        How transitions are kept.
    seed : int
        With an episode's number, it decides all of that episode's randomness.

    Raises
    ------
    InputError
        If a field is out of range; `TooLargeError` if the sizes cannot fit in memory.
    """

    dim: int
    inputs: int
    rank: int
    optimism: str = "dual"
    radii: str = "practical"
    radius_scale: float = 1.0
    delta: float = 0.05
    constants: Constants | None = None
    ridge: float = 1.0
    warmup: int = 5
    exploration: float = 1.0
    episodes: int | None = None
    memory: str = "auto"
    seed: int = 0

    def __post_init__(self) -> None:
        dim, inputs = as_count(self.dim, "dim"), as_count(self.inputs, "inputs")
        require_fit("a state", (dim,), "lower dim")
        require_fit("a control's cost", (inputs, inputs), "lower inputs")
        validation.require_choice(self.optimism, "optimism", METHODS)
        validation.require_choice(self.radii, "radii", RULES)
        validation.require_choice(self.memory, "memory", MEMORY_MODES)
        if self.constants is not None:
            validation.require_type(self.constants, "constants", Constants)
        validation.set_checked(
            self,
            dim=dim,
            inputs=inputs,
            rank=validation.as_rank(self.rank, dim),
            radius_scale=validation.as_scale(self.radius_scale, "radius_scale"),
            delta=validation.as_probability(self.delta, "delta"),
            ridge=validation.as_positive(self.ridge, "ridge"),
            warmup=as_count(self.warmup, "warmup"),
            exploration=validation.as_positive(self.exploration, "exploration"),
            episodes=None if self.episodes is None else as_count(self.episodes, "episodes"),
            seed=as_count(self.seed, "seed", minimum=0),
        )


# --------------------------------------------------------------------------------------------------
# What all learning agents share: the warm-up, the data, the estimate and its confidence set.


class Learner(ABC):
    """An agent that fits a rank-m model to all it has seen. Subclasses choose the model to play.

    Each episode's randomness comes from the seed and the episode's number alone.

    Attributes
    ----------
    cost, settings : Cost and Settings
        The settings are those in force, which a kind of learner may have adapted.
    episodes_seen : int
        How many episodes `observe` has taken.
    """

    name: ClassVar[str]

    def __init__(self, cost: Cost, settings: Settings) -> None:
        if not isinstance(cost, Cost) or not isinstance(settings, Settings):
            raise InputError("a learner takes a Cost and a Settings, in that order")
        settings = self.adapt(settings)
        cost.require_sizes(settings.dim, settings.inputs)
        require_fit("an episode's states", (cost.horizon, settings.dim), "shorten the horizon")
        self.cost, self.settings = cost, settings
        self.episodes_seen = 0
        self._warmup = settings.warmup
        if settings.radii != "practical":
            self._context().require_constants(settings.radii)
        if settings.radii == "paper":
            self._warmup = paper_warmup(
                settings.dim, settings.rank, self._context(), settings.episodes
            )
        # The radii "sound" are proved from sums over every transition, which a sketch has lost.
        if settings.radii == "sound" and settings.memory == "streaming":
            raise InputError(
                "the radii 'sound' need every transition, which the memory 'streaming' does not "
                "keep; use the memory 'exact' or the radii 'practical'"
            )
        self._memory = make_memory(
            "exact" if settings.radii == "sound" else settings.memory,
            dim=settings.dim,
            inputs=settings.inputs,
            rank=settings.rank,
            capacity=settings.episodes and settings.episodes * (cost.horizon - 1),
        )

    @classmethod
    def adapt(cls, settings: Settings) -> Settings:
        """The settings that this kind of learner runs with."""
        return settings

    @abstractmethod
    def _decide(
        self, region: ConfidenceSet, start: Array, noise_variance: float, rng: np.random.Generator
    ) -> Decision:
        """The decision of an episode after the warm-up."""

    def _context(self) -> Context:
        return Context(
            episode=self.episodes_seen + 1,
            horizon=self.cost.horizon,
            delta=self.settings.delta,
            constants=self.settings.constants,
        )

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, self.episodes_seen])

    def _noise_variance(self, estimate: Estimate) -> float:
        """The σ² that J* is planned with."""
        return max(float(np.mean(estimate.noise_covariance.diagonal())), 0.0)

    def _threads(self) -> AbstractContextManager[None]:
        return threads_for(self.settings.dim * max(self.settings.rank, self.cost.horizon))

    @property
    def _samples_needed(self) -> int:
        return self.settings.rank if self.settings.rank < self.settings.dim else 1

    def estimate(self) -> Estimate:
        """M_k, from every episode observed so far. It warns if round-off may exceed 1e-6 of it.

        Returns
        -------
        Estimate
            The model on a basis (d, rank), with V_k and the data's spectrum.

        Raises
        ------
        InputError
            Before there are `rank` transitions.
        """
        if (estimate := self._estimate()).inaccuracy:
            warnings.warn(estimate.inaccuracy, PrecisionWarning, stacklevel=2)
        return estimate

    def _estimate(self) -> Estimate:
        if self._memory.samples < self._samples_needed:
            raise InputError(
                f"rank {self.settings.rank} needs {self._samples_needed} transitions, but the "
                f"learner has seen {self._memory.samples}; observe more episodes or lower rank"
            )
        with self._threads():
            return self._memory.estimate(self.settings.ridge)

    def confidence_set(self) -> ConfidenceSet:
        """The set that the next episode plans in.

        Around an approximate estimate, radii that are bounds are first widened to cover its error.
        The radii "practical" are typical sizes, beside which that error is of second order. All
        are then multiplied by `radius_scale`.

        Returns
        -------
        ConfidenceSet

        Raises
        ------
        InputError
            Before there are `rank` transitions, or if the data refute the radii's `constants`.
        """
        estimate, scale = self._estimate(), self.settings.radius_scale
        radii = RULES[self.settings.radii](estimate, self._context())
        beta, reach = radii.beta, radii.subspace_radius
        if self.settings.radii != "practical":
            beta, reach = widen(estimate, beta, reach, radii.norm_bound)
        return ConfidenceSet(estimate, scale**2 * beta, scale * reach, radii.norm_bound)

    def plan(self, x1: ArrayLike) -> Decision:
        """Choose the policy for an episode that starts at `x1`.

        The warm-up goes on until there are `rank` transitions. If the model's Riccati recursion
        overflows, the episode explores as in the warm-up, with the phase "fallback". The guarded
        learners have no warm-up, and fall back on u = 0.

        Parameters
        ----------
        x1 : array_like, (d,)

        Returns
        -------
        Decision
            Its `act` gives each step's control.

        Raises
        ------
        InputError
            If `x1` has the wrong shape or is not finite, or the data refute the `constants`.
        """
        start, rng = as_vector(x1, "x1", self.settings.dim), self._generator()
        if self.episodes_seen < self._warmup or self._memory.samples < self._samples_needed:
            return Decision(self._explore(start, rng), "warm-up")
        try:
            return self._control(start, rng)
        except NumericalError as error:
            return Decision(
                self._explore(start, rng), "fallback", note=f"{error}; exploring instead"
            )

    def _control(self, start: Array, rng: np.random.Generator) -> Decision:
        """Form the confidence set, and decide in it."""
        with self._threads():
            region = self.confidence_set()
        noise = self._noise_variance(region.estimate)
        with threads_for(self.settings.dim * self.settings.rank):
            return self._decide(region, start, noise, rng)

    def _explore(self, start: Array, rng: np.random.Generator) -> Policy:
        """Random controls, for the warm-up and for a fallback."""
        shape, size = (self.cost.horizon - 1, self.settings.inputs), self.settings.exploration
        return Policy.open_loop(self.settings.dim, rng.uniform(-size, size, shape))

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        """Take in one episode, which may have ended early.

        Parameters
        ----------
        states : array_like, (T+1, d)
        controls : array_like, (T, inputs)
            Those really applied, after any clipping.

        Raises
        ------
        InputError
            If they have the wrong shapes or are not finite. The learner is then unchanged.
        """
        visited, applied = as_episode(states, controls, self.settings.dim, self.settings.inputs)
        if len(applied):
            with self._threads():
                self._memory.add(np.ascontiguousarray(visited), np.ascontiguousarray(applied))
        self.episodes_seen += 1

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        counter = np.array(float(self.episodes_seen))
        return {"episodes_seen": counter, **nest("memory", self._memory.snapshot())}

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        episodes_seen = stored_count(snapshot, "episodes_seen")
        self._memory.restore(unnest("memory", snapshot))
        self.episodes_seen = episodes_seen

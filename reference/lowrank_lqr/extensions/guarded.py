"""The two learners whose √K regret is proved, exactly as in docs/extensions/theorem.md."""

from __future__ import annotations

import math
from abc import abstractmethod
from contextlib import suppress
from dataclasses import astuple, replace

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.learner import Learner, Settings
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.ofu import LowRankOFU
from lowrank_lqr.algorithm.optimism.step import restart
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Array, Snapshot, clip_norm, nest, orthonormal, unnest
from lowrank_lqr.errors import InputError, NumericalError, TooLargeError
from lowrank_lqr.extensions.theorem import Hypotheses, Theorem, certified_gap, obeys, probing_policy
from lowrank_lqr.validation import as_episode, as_vector, stored_array

# The proofs need the learner's coins to be independent of the plant's. An integer seed, such as
# that of `env.reset`, has no spawn key, and those of `episode_seed` start with 0, 1 or 2.
_COIN_STREAM = 100
# Each costs half a step, and the first two gain twice as much as the next six.
_RESTARTS = 2


class GuardedLearner(Learner):
    """A learner with the theorem's guard and no warm-up, which watches the theorem's hypotheses."""

    def __init__(self, cost: Cost, settings: Settings) -> None:
        super().__init__(cost, settings)
        assert settings.constants is not None
        self.theorem = Theorem(
            cost,
            rank=settings.rank,
            inputs=settings.inputs,
            constants=settings.constants,
            delta=settings.delta,
        )
        self._hypotheses = Hypotheses(self.theorem, settings.dim)
        self._planned: tuple[Array, Decision] | None = None
        # What the episodes that broke the theorem's rules can have cost, at most.
        self._penalty = 0.0

    @classmethod
    def adapt(cls, settings: Settings) -> Settings:
        if settings.constants is None:
            raise InputError(
                f"{cls.name} is proved for a linear plant with known bounds, which only the task "
                "synthetic has; use that task, an agent without a guard, or "
                f"{cls.__name__}(cost, Settings(constants=Constants(...), ...))"
            )
        for asked, option in (
            (settings.ridge != 1, "a ridge other than 1"),
            (settings.radius_scale != 1, "a radius_scale other than 1"),
            (settings.memory == "streaming", "the memory 'streaming'"),
            (settings.radii == "paper", "the radii 'paper'"),
            (
                settings.optimism == "random" and issubclass(cls, LowRankOFU),
                "the search 'random', which certifies no gap",
            ),
        ):
            if asked:
                raise InputError(
                    f"{cls.name} is not proved with {option}; leave that out, or use an agent "
                    "without a guard"
                )
        return replace(settings, memory="exact", warmup=1)

    @property
    def unmet_hypotheses(self) -> tuple[str, ...]:
        """How the data so far refute the theorem's hypotheses. Empty if they do not."""
        return self._hypotheses.refuted

    @abstractmethod
    def _bound(self, episodes: int) -> float: ...

    def a_priori_bound(self) -> float:
        """The theorem's bound on the regret of the episodes so far.

        An episode that fell back on u = 0, or that release 0.2.0 played, adds the most that it can
        have cost.

        Returns
        -------
        float
            A huge number, which proves a rate; `RegretCertificate` gives a usable one. It is inf
            once there are `unmet_hypotheses`, or if float64 cannot hold it.
        """
        bound = self._bound(max(self.episodes_seen, 1)) + self._penalty
        return math.inf if self.unmet_hypotheses else bound

    def _generator(self) -> np.random.Generator:
        key = _COIN_STREAM, self.episodes_seen
        return np.random.default_rng(np.random.SeedSequence(self.settings.seed, spawn_key=key))

    def _open_loop(self, first: Array | float = 0.0) -> Policy:
        controls = np.zeros((self.cost.horizon - 1, self.settings.inputs))
        controls[0] = first
        return Policy.open_loop(self.settings.dim, controls)

    def _unguarded(self, start: Array) -> Decision:
        if self._memory.samples < self.settings.rank:
            # The zero model is then a member of C_k, and the cheapest there is.
            return Decision(self._open_loop(), "control")
        decision = super().plan(start)
        if decision.phase != "fallback":
            return decision
        note = f"no model was found, so the episode plays u = 0: {decision.note.partition(';')[0]}"
        return Decision(self._open_loop(), "fallback", decision.region, note=note)

    def plan(self, x1: ArrayLike) -> Decision:
        start = as_vector(x1, "x1", self.settings.dim)
        decision = replace(self._unguarded(start), guard=self.theorem.guard)
        self._planned = start.copy(), decision
        return decision

    def _decision_at(self, start: Array) -> Decision | None:
        """This episode's decision. One that a copy of the learner made is made again."""
        if self._planned and np.array_equal(self._planned[0], start):
            return self._planned[1]
        try:
            return self.plan(start)
        except TooLargeError:  # A copy with more memory may have planned, and been obeyed.
            raise
        except InputError:
            # No copy can have planned either, and `unmet_hypotheses` says so.
            return None

    def _count(self, decision: Decision) -> None:
        """Add what an episode's decision contributes to the bound."""
        self._penalty += self.theorem.idle_cost * (decision.phase == "fallback")

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        visited, applied = as_episode(states, controls, self.settings.dim, self.settings.inputs)
        decision = self._decision_at(visited[0])
        super().observe(visited, applied)
        self._planned = estimate = None
        # There is none before `rank` transitions. Round-off that spoils it makes the next episode
        # a "fallback", whose note says so.
        with suppress(InputError, NumericalError):
            estimate = self._estimate()
        if decision:
            self._count(decision)
        obeyed = decision is not None and obeys(decision, visited, applied)
        self._hypotheses.observe(visited, applied, self.episodes_seen, estimate, obeyed=obeyed)

    def snapshot(self) -> Snapshot:
        own = nest("hypotheses", self._hypotheses.snapshot()) | {"penalty": np.array(self._penalty)}
        return super().snapshot() | own

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._hypotheses.restore(unnest("hypotheses", snapshot))
        # Release 0.2.0 stored no penalty. It neither probed nor counted every fallback, but it kept
        # ‖z‖ ≤ Z, and the proofs ask no more of an episode that is counted at its worst.
        unproved = {"penalty": np.array(self.episodes_seen * self.theorem.worst_cost)}
        self._penalty, self._planned = float(stored_array(unproved | snapshot, "penalty", ())), None


class GuardedCE(GuardedLearner):
    """Certainty equivalence with a guard that explores in episodes 1, 4, 9, …: regret Õ(√K).

    An exploring episode, of phase "explore", plays one control of length 1 and then 0. The others
    play the optimal controller of M_k, clipped to the norm bound. Theorem R2 of
    docs/extensions/theorem.md holds with probability 1 - δ.

    Parameters
    ----------
    cost : Cost
    settings : Settings
        Must have `constants`. `warmup` and `exploration` are not read, and `radii` only sizes the
        set that decisions report.

    Raises
    ------
    InputError
        If the constants or the settings are outside the theorem.

    Examples
    --------
    >>> env = lq.envs.LowRankLinear()
    >>> settings = lq.Settings(dim=50, inputs=2, rank=3, constants=env.constants)
    >>> lq.play_episode(env, lq.GuardedCE(env.cost, settings)).decision.phase
    'explore'
    """

    name = "guarded-ce"

    def _bound(self, episodes: int) -> float:
        return self.theorem.exploration_bound(episodes)

    def _unguarded(self, start: Array) -> Decision:
        episode = self.episodes_seen + 1
        if math.isqrt(episode) ** 2 != episode:
            return super()._unguarded(start)
        direction = orthonormal(self._generator(), self.settings.inputs, 1)[:, 0]
        return Decision(self._open_loop(direction), "explore")

    def _decide(
        self, region: ConfidenceSet, start: Array, noise_variance: float, rng: np.random.Generator
    ) -> Decision:
        core = clip_norm(region.estimate.model.core, self.theorem.norm_bound)
        policy = solve_model(Model(region.estimate.basis, core), self.cost).policy
        return Decision(policy, "control", region, noise_variance=noise_variance)


class GuardedOFU(GuardedLearner, LowRankOFU):
    """Algorithm 1 with a guard, a probe and no warm-up, whose regret is Õ(√K) for any d.

    It plans in the lesser of the theorem's radii and the "sound" ones. The probe is an offset to
    the first control, which costs at most the step's certified gap. The plant may be unstable.
    Theorem R1 of docs/extensions/theorem.md holds with probability 1 - 2δ.

    Parameters
    ----------
    cost : Cost
    settings : Settings
        Must have `constants`. `radii` becomes "sound"; `warmup` and `exploration` are not read.

    Raises
    ------
    InputError
        If the constants or the settings are outside the theorem.

    Examples
    --------
    >>> env = lq.envs.LowRankLinear()
    >>> settings = lq.Settings(dim=50, inputs=2, rank=3, constants=env.constants)
    >>> episode = lq.play_episode(env, lq.GuardedOFU(env.cost, settings))
    """

    name = "guarded-ofu"
    _epsilon_sum = 0.0

    @classmethod
    def adapt(cls, settings: Settings) -> Settings:
        return replace(super().adapt(settings), radii="sound")

    @property
    def epsilon_sum(self) -> float:
        """Σε_k over the episodes so far: by how much, at most, their models missed the cheapest."""
        return self._epsilon_sum

    def _bound(self, episodes: int) -> float:
        return self.theorem.optimism_bound(episodes, self._epsilon_sum)

    def confidence_set(self) -> ConfidenceSet:
        sound, proved = super().confidence_set(), self.theorem.radii(self.episodes_seen + 1)
        G = min(sound.subspace_radius, proved.subspace_radius)
        return ConfidenceSet(sound.estimate, min(sound.beta, proved.beta), G, sound.norm_bound)

    def _noise_variance(self, estimate: Estimate) -> float:
        return self.theorem.noise_variance(estimate)

    def _tolerance(self) -> float:
        """Falls like 1/√k, so that what the solver leaves adds up to O(√K)."""
        return super()._tolerance() / math.sqrt(self.episodes_seen + 1)

    def _decide(
        self, region: ConfidenceSet, start: Array, noise_variance: float, rng: np.random.Generator
    ) -> Decision:
        # No earlier multipliers are used. A plan that `observe` makes again must come out the same,
        # and an ascent cannot leave 0, where they fall while the set holds a model that costs
        # nothing. "sdp" gets a fixed start, since any start lets it reuse its compiled program.
        self._multipliers = (
            np.ones((3, self.cost.horizon - 1)) if self.settings.optimism == "sdp" else None
        )
        decision = super()._decide(region, start, noise_variance, rng)
        if decision.phase == "fallback":
            # The theorem's own set has room around M*, so that a member can be found.
            proved = self.theorem.radii(self.episodes_seen + 1)
            region = ConfidenceSet(region.estimate, *astuple(proved))
            decision = super()._decide(region, start, noise_variance, rng)
            note = "no model fits the sound radii; the theorem's wider set was searched instead"
            decision = replace(decision, note="; ".join(filter(None, [note, decision.note])))
        step = decision.step
        assert step is not None
        for _ in range(_RESTARTS):
            step = restart(step, region, start, noise_variance, self._tolerance(), rng)
        return replace(decision, policy=probing_policy(region, step, start), step=step)

    def _count(self, decision: Decision) -> None:
        super()._count(decision)
        idle = self.theorem.idle_cost * (decision.phase == "fallback")
        self._epsilon_sum += certified_gap(decision.step) if decision.step else idle

    def snapshot(self) -> Snapshot:
        return super().snapshot() | {"epsilon_sum": np.array(self._epsilon_sum)}

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._epsilon_sum = float(stored_array(snapshot, "epsilon_sum", ()))

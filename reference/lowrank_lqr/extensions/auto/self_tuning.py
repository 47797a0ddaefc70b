"""A learner for plants of unknown size and rank. docs/auto.md gives the method."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.baselines import CertaintyEquivalence
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.learner import Settings
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.ofu import FullOFU, LowRankOFU
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Array, Snapshot, nest, threads_for, unnest
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.auto.calibration import (
    Calibration,
    Experience,
    Schedule,
    affordable_share,
    calibrate,
    is_risky,
    restraint,
)
from lowrank_lqr.extensions.auto.exploration import made_audible, opening_sizes, plan_probing
from lowrank_lqr.extensions.auto.learner import Auto
from lowrank_lqr.extensions.auto.posterior import Posterior
from lowrank_lqr.extensions.auto.selection import TOLERATED_LOSS
from lowrank_lqr.extensions.catalog import LEARNERS
from lowrank_lqr.io.archive import Json, to_json
from lowrank_lqr.validation import (
    as_episode,
    as_items,
    as_vector,
    require_choice,
    require_type,
    stored_array,
)

# --------------------------------------------------------------------------------------------------
# A learner that works in units of its own.


_CAUTION_NOTE = "the model is too uncertain for its own controller; playing a cautious one"


@dataclass(frozen=True)
class Scaling:
    """The learner sees states / `state_unit` and controls / `control_unit`."""

    state_unit: float
    control_unit: float


class ScaledLearner:
    """Takes and gives everything in the user's units. For "auto", `inner` only fits the model."""

    def __init__(self, name: str, cost: Cost, settings: Settings, scaling: Scaling) -> None:
        self.scaling, self._always_probes = scaling, name == Auto.name
        kind = CertaintyEquivalence if self._always_probes else LEARNERS[name]
        self.inner = kind(cost.in_units(*astuple(scaling)), replace(settings, warmup=1))

    def observe(self, states: Array, controls: Array) -> None:
        """Take in one episode."""
        self.inner.observe(states / self.scaling.state_unit, controls / self.scaling.control_unit)

    def _for_user(self, policy: Policy) -> Policy:
        states, controls = astuple(self.scaling)
        gains = policy.core_gains * (controls / states)
        return Policy(policy.basis, gains, policy.offsets * controls)

    def controller(self) -> Policy:
        """The optimal controller of the estimate."""
        return self._for_user(solve_model(self.inner.estimate().model, self.inner.cost).policy)

    def scale_radii(self, factor: float) -> None:
        """Multiply the radii from now on."""
        settings = self.inner.settings
        self.inner.settings = replace(settings, radius_scale=settings.radius_scale * factor)

    def _decide(
        self, start: Array, rng: np.random.Generator, early: bool, restrained: bool
    ) -> Decision:
        inner, decision = self.inner, self.inner.plan(start)
        if decision.region is None:
            return decision
        estimate, noise = decision.region.estimate, decision.noise_variance
        if self._always_probes or (early and is_risky(estimate, inner.cost, start)):
            posterior = Posterior(estimate, inner.cost)
            probing = plan_probing(posterior, start, inner.episodes_seen + 1, rng)
            if self._always_probes:
                return replace(decision, policy=made_audible(probing, posterior).draw(rng))
            return Decision(probing.draw(rng), "fallback", note=_CAUTION_NOTE)
        if restrained:
            share = affordable_share(estimate.model, decision.policy, inner.cost, start, noise)
            if share < 1:
                self.scale_radii(share)
                return inner.plan(start)
        return decision

    def plan(
        self, start: Array, rng: np.random.Generator, *, early: bool, restrained: bool
    ) -> Decision:
        """The inner learner's decision, or `Auto`'s if it is `early` and that one is risky.

        If `restrained`, radii that lead to a costly policy are shrunk first.
        """
        states, controls = astuple(self.scaling)
        decision = self._decide(start / states, rng, early, restrained)
        policy = self._for_user(decision.policy)
        return replace(decision, policy=policy, state_unit=states, control_unit=controls)

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        settings = self.inner.settings
        chosen = (settings.rank, settings.ridge, settings.radius_scale, *astuple(self.scaling))
        return {"chosen": np.array(chosen), **nest("inner", self.inner.snapshot())}

    @classmethod
    def restored(cls, name: str, cost: Cost, settings: Settings, snapshot: Snapshot) -> Self:
        """The learner that took `snapshot`."""
        rank, ridge, scale, *units = map(float, stored_array(snapshot, "chosen", (5,)))
        settings = replace(settings, rank=int(rank), ridge=ridge, radius_scale=scale)
        learner = cls(name, cost, settings, Scaling(*units))
        learner.inner.restore(unnest("inner", snapshot))
        return learner


# --------------------------------------------------------------------------------------------------
# What a self-tuning learner chose, and why, in words and as JSON.


@dataclass(frozen=True, eq=False)
class Explanation:
    """`settings` are those in force, of which the fields `tuned` come from `calibration`.

    `exploration` (inputs,) is the size of each input's random controls, in the user's units.
    """

    settings: Settings
    scaling: Scaling
    calibration: Calibration
    exploration: Array
    tuned: Collection[str]

    @property
    def spectrum(self) -> Array:
        """The leading eigenvalues of XᵀX, in the user's units."""
        return self.calibration.reference.spectrum * self.calibration.choice.state_unit**2

    @property
    def rank_line(self) -> str:
        """The reason for the rank."""
        rank, calibration = self.settings.rank, self.calibration
        if "rank" not in self.tuned:
            return f"Rank {rank}: fixed; the automatic choice would be {calibration.needed_rank}"
        if rank == calibration.choice.rank:
            return calibration.choice.lines[0]
        return (
            f"Rank {rank}: the lowest tried whose controller loses under {TOLERATED_LOSS:.1%} on "
            f"the model that predicts best, which has rank {calibration.choice.rank}"
        )

    @property
    def lines(self) -> list[str]:
        """The reasons, a line each."""
        choice, table = self.calibration.choice, self.calibration.shortfalls
        lines = [self.rank_line, choice.lines[1]]
        if table[0].rank < choice.rank:
            losses = ", ".join(f"{each.rank}: {100 * each.loss:.2g}%" for each in table)
            lines.append(f"Controller's loss on the rank-{choice.rank} model by rank: {losses}")
        lines.append(
            f"States in units of {self.scaling.state_unit:.3g}, controls in units of "
            f"{self.scaling.control_unit:.3g}, ridge {self.settings.ridge:.2g}, radii scaled by "
            f"{self.settings.radius_scale:.2g}, random controls up to {self.exploration.max():.3g}"
        )
        return lines

    def as_json(self) -> Json:
        """The same as numbers."""
        choice = self.calibration.choice
        return to_json(
            {
                "tuned": list(self.tuned),
                "state_unit": self.scaling.state_unit,
                "control_unit": self.scaling.control_unit,
                "ridge": self.settings.ridge,
                "radius_scale": self.settings.radius_scale,
                "exploration": self.exploration,
                "best_predicting_rank": choice.rank,
                "automatic_rank": self.calibration.needed_rank,
                "held_out_errors": [each.error for each in choice.candidates],
                "losses": self.calibration.shortfalls,
            }
        )


# --------------------------------------------------------------------------------------------------
# The agent that ties tuning, exploration and the runaway guard to a learner.


TUNABLE = ("rank", "ridge", "radius_scale", "warmup", "exploration")
_FALLBACK_NOTE = "a controller let the state run away; playing random controls and fitting again"


class SelfTuning:
    """Runs a learner in units chosen from the data, behind a runaway guard.

    Parameters
    ----------
    cost : Cost
        The cost, in the user's units.
    settings : Settings
        The learner's settings. The radii must be "practical". `memory` also limits the episodes
        that are kept for choosing again: under "streaming", to those of random controls and
        runaways.
    learner : str
        The name of a learning agent, such as "lowrank-ofu" or "auto".
    tune : collection of str
        The fields of `settings` that are chosen from the data. `rank` and `ridge` are replaced,
        `radius_scale` is only lowered, and `warmup` and `exploration` are only raised. For "auto",
        a tuned `warmup` starts from 1, and a tuned `exploration` from the size of `Auto`'s opening.

    Raises
    ------
    InputError
        If a name is unknown, or the radii need constants.
    """

    name = "self-tuning"

    def __init__(
        self,
        cost: Cost,
        settings: Settings,
        learner: str = LowRankOFU.name,
        tune: Collection[str] = TUNABLE,
    ) -> None:
        require_choice(learner, "learner", LEARNERS)
        require_type(settings, "settings", Settings)
        for field in (tune := as_items(tune, "tune", str)):
            require_choice(field, "each entry of tune", TUNABLE)
        if settings.radii != "practical":
            raise InputError(
                f"radii {settings.radii!r} need constants that an unknown plant does not give; "
                "use the radii 'practical'"
            )
        if learner == FullOFU.name:
            settings, tune = replace(settings, rank=settings.dim), set(tune) - {"rank"}
        self.cost, self.settings, self.learner = cost, settings, learner
        self.tune = tuple(field for field in TUNABLE if field in tune)
        LEARNERS[learner](cost, replace(settings, rank=1) if "rank" in tune else settings)
        self._experience = Experience(settings.dim, settings.inputs, settings.memory)
        sizes = np.full(settings.inputs, float(settings.exploration))
        warmup = 1 if learner == Auto.name and "warmup" in tune else settings.warmup
        self._schedule = Schedule(sizes, warmup, settings.episodes)
        self._scaled: ScaledLearner | None = None

    @property
    def episodes_seen(self) -> int:
        """The number of calls of `observe`."""
        return len(self._experience.episodes) + self._experience.dropped

    @property
    def is_ready(self) -> bool:
        """Whether the warm-up is over, so that there is a controller."""
        return self._scaled is not None

    @property
    def runaways(self) -> int:
        """The number of episodes in which a controller let the state pass its limit."""
        return self._schedule.runaways

    @property
    def _exploring(self) -> bool:
        return not self.is_ready or self.episodes_seen < self._schedule.explore_until

    def state_limit(self, x1: ArrayLike) -> float:
        """The norm beyond which a controller has let the state run away from `x1`."""
        return self._experience.state_limit(as_vector(x1, "x1", self.settings.dim), exploring=False)

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, self.episodes_seen])

    def _sizes(self, start: Array) -> Array:
        """The bounds of random controls. For "auto", the first start sets where they begin."""
        if self.learner == Auto.name and "exploration" in self.tune and not self.episodes_seen:
            sizes = opening_sizes(self.cost, start, self.settings.inputs)
            return sizes if sizes.any() else self._schedule.sizes
        return self._schedule.sizes

    def plan(self, x1: ArrayLike) -> Decision:
        """Choose the policy for an episode that starts at `x1`. Heed its `state_limit`."""
        start, rng = as_vector(x1, "x1", self.settings.dim), self._generator()
        limit = self._experience.state_limit(start, exploring=self._exploring)
        sizes, note = self._sizes(start), _FALLBACK_NOTE if self.is_ready else ""
        if not self._exploring:
            early = self._schedule.is_early(self.episodes_seen)
            try:
                decision = self._learned().plan(
                    start, rng, early=early, restrained="radius_scale" in self.tune
                )
            except NumericalError as error:
                note = f"{error}; exploring instead"
            else:
                policy, most = decision.policy, np.inf if "exploration" in self.tune else sizes
                policy = replace(policy, offsets=np.clip(policy.offsets, -most, most))
                return replace(decision, policy=policy, state_limit=limit)
        draws = rng.uniform(-1, 1, (self.cost.horizon - 1, self.settings.inputs))
        policy = Policy.open_loop(self.settings.dim, draws * sizes)
        return Decision(policy, "fallback" if note else "warm-up", note=note, state_limit=limit)

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        """Take in the states (T+1, d) and the controls (T, inputs) really applied."""
        visited, applied = as_episode(states, controls, self.settings.dim, self.settings.inputs)
        experience, explored = self._experience, self._exploring
        peak = np.linalg.norm(visited, axis=1).max()
        ran_away = not explored and peak > self.state_limit(visited[0])
        self._schedule.sizes = self._sizes(visited[0])
        experience.add(visited, applied, explored=explored, needed=explored or ran_away)
        seen, kept = self.episodes_seen, len(experience.episodes)
        with threads_for(experience.samples * self.settings.dim):
            if self._scaled is None:
                return self._warm_up()
            self._scaled.observe(visited, applied)
            if ran_away:
                self._schedule.fall_back(seen, self._scaled.inner.settings.rank)
            if not self._exploring and (explored or self._schedule.is_stale(seen, kept)):
                self._adopt(self._calibrate(kept))

    def _calibrate(self, episodes: int) -> Calibration:
        return calibrate(self._experience.episodes[:episodes], self.cost, self._schedule.least_rank)

    def _rank(self, calibration: Calibration) -> int:
        return calibration.needed_rank if "rank" in self.tune else self.settings.rank

    def _warm_up(self) -> None:
        """Raise the inputs that `auto` would, and end once none is and the data carry the rank."""
        experience, schedule, seen = self._experience, self._schedule, self.episodes_seen
        if not experience.suffices(1 if "rank" in self.tune else self.settings.rank):
            return
        calibration, start = self._calibrate(seen), experience.episodes[-1][0][0]
        raised = "exploration" in self.tune and schedule.raise_sizes(
            calibration.wanted_exploration(self.cost, start, seen + 1, self._generator())
        )
        if "warmup" in self.tune:
            regressors = self._rank(calibration) + self.settings.inputs
            schedule.prolong_warmup(seen, experience.samples / regressors, raised=raised)
        if seen >= schedule.explore_until:
            self._adopt(calibration)

    def _adopt(self, calibration: Calibration) -> None:
        choice, rank = calibration.choice, self._rank(calibration)
        ridge = choice.candidates[:rank][-1].ridge if "ridge" in self.tune else self.settings.ridge
        settings = replace(self.settings, rank=rank, ridge=ridge)
        scaling = Scaling(choice.state_unit, float(choice.control_unit[0]))
        self._scaled = scaled = ScaledLearner(self.learner, self.cost, settings, scaling)
        for episode in self._experience.episodes:
            scaled.observe(*episode)
        if "radius_scale" in self.tune:
            scaled.scale_radii(restraint(scaled.inner.confidence_set()))
        self._schedule.tuned_at = len(self._experience.episodes)

    def _learned(self) -> ScaledLearner:
        if self._scaled is None:
            raise InputError(
                f"there is no controller: {self.episodes_seen} episodes have not ended the "
                "warm-up; allow more episodes, or lower the rank"
            )
        return self._scaled

    def controller(self) -> Policy:
        """The feedback to deploy, in the user's units: optimal for the estimate, not optimistic."""
        return self._learned().controller()

    def model(self) -> Model:
        """The estimate for which `controller()` is optimal, in the user's units."""
        scaled = self._learned()
        model, scaling = scaled.inner.estimate().model, scaled.scaling
        actuation = model.actuation * (scaling.state_unit / scaling.control_unit)
        return Model(model.basis, np.hstack([model.transition, actuation]))

    def explain(self) -> Explanation:
        """The settings in force, and the evidence on which they were chosen."""
        scaled, calibration = self._learned(), self._calibrate(self._schedule.tuned_at)
        return Explanation(
            scaled.inner.settings, scaled.scaling, calibration, self._schedule.sizes, self.tune
        )

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        return {
            **nest("schedule", self._schedule.snapshot()),
            **nest("experience", self._experience.snapshot()),
            **nest("scaled", self._scaled.snapshot() if self._scaled else {}),
        }

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        self._schedule.restore(unnest("schedule", snapshot))
        self._experience = Experience(self.settings.dim, self.settings.inputs, self.settings.memory)
        self._experience.extend(unnest("experience", snapshot))
        self._scaled = None
        if scaled := unnest("scaled", snapshot):
            self._scaled = ScaledLearner.restored(self.learner, self.cost, self.settings, scaled)

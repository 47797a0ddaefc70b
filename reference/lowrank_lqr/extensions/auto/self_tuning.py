"""A learner for plants of unknown size and rank. docs/guide/learner.md gives the method."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.learner import Settings
from lowrank_lqr.algorithm.memory import EXACT_BYTES
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.ofu import FullOFU, LowRankOFU
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Array, Snapshot, nest, threads_for, unnest
from lowrank_lqr.errors import InputError, NumericalError, PrecisionWarning
from lowrank_lqr.extensions.auto.calibration import (
    TOLERATED_LOSS,
    Calibration,
    affordable_share,
    calibrate,
    is_risky,
)
from lowrank_lqr.extensions.auto.exploration import initial_sizes, plan_probing
from lowrank_lqr.extensions.auto.learner import Auto, CautiousLearner
from lowrank_lqr.extensions.auto.posterior import Posterior
from lowrank_lqr.extensions.auto.selection import FOLDS, error_table
from lowrank_lqr.extensions.auto.units import InUnits
from lowrank_lqr.extensions.catalog import LEARNERS
from lowrank_lqr.io.archive import Json, to_json
from lowrank_lqr.validation import (
    as_episode,
    as_items,
    as_vector,
    require_choice,
    require_type,
    stored_array,
    stored_count,
)

TUNABLE = ("rank", "ridge", "radius_scale", "warmup", "exploration")

_EXPLORING_ROOM = 100.0  # random controls on an unstable plant need room to show their effect
_CONTROLLING_ROOM = 10.0  # a controller that does ten times worse than they did has run away
_LARGEST_RADIUS = 0.02  # small beside a model of norm 1, so that optimism stays near the estimate
_RETUNING_GROWTH = 1.5  # so that all the choosing costs about three times the last choice
_SAMPLES_PER_REGRESSOR = 4  # a fit's own error then adds about a third to the noise's variance
# Streaming has room for a small plant's whole run, which is less than importing NumPy takes.
_BYTES = {"exact": math.inf, "auto": EXACT_BYTES, "streaming": 10e6}
_COUNTS = {
    "explore_until": "_explore_until",
    "tuned_at": "_tuned_at",
    "runaways": "runaways",
    "least_rank": "_least_rank",
}
_CAUTION_NOTE = "the model is too uncertain for its own controller; playing a cautious one"
_FALLBACK_NOTE = "a controller let the state run away; playing random controls and fitting again"


class _EpisodeStore:
    """`episodes` holds (states, controls), and `explored` whether their controls were random.

    Episodes beyond the room that `memory` allows are only counted, in `dropped`.
    """

    def __init__(self, dim: int, inputs: int, memory: str) -> None:
        self._dim, self._inputs, self._room = dim, inputs, _BYTES[memory]
        self.episodes: list[tuple[Array, Array]] = []
        self.explored: list[bool] = []
        self.samples = self.dropped = 0
        self._initial_size = self._explored_size = 0.0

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
            self._initial_size = max(self._initial_size, float(norms[:2].max()))
            self._explored_size = max(self._explored_size, float(norms.max()))

    def suffices(self, rank: int) -> bool:
        """Whether a model of this rank can be fitted and cross-validated."""
        moved = all(any(x[part].any() for x, _ in self.episodes) for part in np.s_[:-1, 1:])
        return moved and self.samples >= max(rank, FOLDS)

    def state_limit(self, start: Array, *, exploring: bool) -> float:
        """The norm beyond which an episode from `start` has run away."""
        size = float(np.linalg.norm(start))
        if exploring:
            return _EXPLORING_ROOM * max(size, self._initial_size) or math.inf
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


@dataclass(frozen=True, eq=False)
class Explanation:
    """`lines` say what was chosen and why, from the rank on, and `numbers` say the same as JSON.

    `settings` are those in force, and `calibration` is the evidence for them.
    """

    settings: Settings
    calibration: Calibration
    lines: list[str]
    numbers: Json


class SelfTuning:
    """Runs a learner in units chosen from the data, behind a runaway guard.

    Parameters
    ----------
    cost : Cost
        The cost, in the user's units.
    settings : Settings
        The learner's settings. The radii must be "practical". `memory` also limits the episodes
        that are kept for choosing again: under "streaming", to the first 10 MB, and then to those
        of random controls and runaways.
    learner : str
        The name of a learning agent, such as "lowrank-ofu" or "auto".
    tune : collection of str
        The fields of `settings` that are chosen from the data. `rank` and `ridge` are replaced,
        `radius_scale` is only lowered, and `warmup` and `exploration` are only raised. For "auto",
        a tuned `warmup` starts from 1, and a tuned `exploration` from the size of `Auto`'s first
        controls.

    Attributes
    ----------
    runaways : int
        The number of episodes in which a controller let the state pass its limit.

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
        self._experience = _EpisodeStore(settings.dim, settings.inputs, settings.memory)
        self._scaled: InUnits | None = None
        # Episodes before `_explore_until` play controls that are uniform in ±`_sizes`.
        self._sizes: Array = np.full(settings.inputs, float(settings.exploration))
        self._explore_until = 1 if learner == Auto.name and "warmup" in tune else settings.warmup
        # The settings in force come from the first `_tuned_at` episodes that were kept.
        self._tuned_at, self._least_rank, self.runaways = 0, 1, 0

    @property
    def episodes_seen(self) -> int:
        """The number of calls of `observe`."""
        return len(self._experience.episodes) + self._experience.dropped

    @property
    def is_ready(self) -> bool:
        """Whether the warm-up is over, so that there is a controller."""
        return self._scaled is not None

    @property
    def _exploring(self) -> bool:
        return not self.is_ready or self.episodes_seen < self._explore_until

    @property
    def _learned(self) -> InUnits:
        if self._scaled is None:
            raise InputError(
                f"there is no controller: {self.episodes_seen} episodes have not ended the "
                "warm-up; allow more episodes, or lower the rank"
            )
        return self._scaled

    def state_limit(self, x1: ArrayLike) -> float:
        """The norm beyond which a controller has let the state run away from `x1`."""
        return self._experience.state_limit(as_vector(x1, "x1", self.settings.dim), exploring=False)

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, self.episodes_seen])

    def _sizes_from(self, start: Array) -> Array:
        """The bounds of random controls. For "auto", the first start sets where they begin."""
        if self.learner == Auto.name and "exploration" in self.tune and not self.episodes_seen:
            sizes = initial_sizes(self.cost, start, self.settings.inputs)
            return sizes if sizes.any() else self._sizes
        return self._sizes

    def _scale_radii(self, factor: float) -> None:
        inner = self._learned.inner
        inner.settings = replace(inner.settings, radius_scale=inner.settings.radius_scale * factor)

    def _decide(self, start: Array, rng: np.random.Generator) -> Decision:
        """The inner learner's decision, in its units, unless that is risky or costs too much."""
        inner = self._learned.inner
        decision = inner.plan(start)
        if decision.region is None or isinstance(inner, CautiousLearner):
            return decision
        estimate, cost, noise = decision.region.estimate, inner.cost, decision.noise_variance
        if self.episodes_seen < 2 * self._explore_until and is_risky(estimate, cost, start):
            probing = plan_probing(Posterior(estimate, cost), start, inner.episodes_seen + 1, rng)
            return Decision(probing.draw(rng), "fallback", note=_CAUTION_NOTE)
        if "radius_scale" in self.tune and (
            (share := affordable_share(estimate.model, decision.policy, cost, start, noise)) < 1
        ):
            self._scale_radii(share)
            return inner.plan(start)
        return decision

    def plan(self, x1: ArrayLike) -> Decision:
        """Choose the policy for an episode that starts at `x1`. Heed its `state_limit`."""
        start, rng = as_vector(x1, "x1", self.settings.dim), self._generator()
        limit = self._experience.state_limit(start, exploring=self._exploring)
        sizes, note = self._sizes_from(start), _FALLBACK_NOTE if self.is_ready else ""
        if self._scaled and not self._exploring:
            try:
                decision = self._scaled.decision(self._decide(start / self._scaled.state_unit, rng))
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
        self._sizes = self._sizes_from(visited[0])
        experience.add(visited, applied, explored=explored, needed=explored or ran_away)
        seen, kept = self.episodes_seen, len(experience.episodes)
        with threads_for(experience.samples * self.settings.dim):
            if self._scaled is None:
                return self._warm_up()
            self._scaled.observe(visited, applied)
            if ran_away:  # Explore twice as long as the last time, and cut the rank less.
                self._explore_until = seen + 2**self.runaways
                self._least_rank = 2 * self._scaled.inner.settings.rank
                self.runaways += 1
            # After the last episode, new settings would go untried.
            stale = kept >= _RETUNING_GROWTH * self._tuned_at and seen != self.settings.episodes
            if not self._exploring and (explored or stale):
                self._adopt(self._calibrate(kept))

    def _calibrate(self, episodes: int) -> Calibration:
        return calibrate(self._experience.episodes[:episodes], self.cost, self._least_rank)

    def _rank(self, calibration: Calibration) -> int:
        return calibration.needed_rank if "rank" in self.tune else self.settings.rank

    def _raise_sizes(self, calibration: Calibration) -> bool:
        """Raise each input to the noise that `Auto` would add, and say whether any was below it."""
        choice, posterior = calibration.choice, Posterior(calibration.reference, calibration.cost)
        before, start = self._sizes, self._experience.episodes[-1][0][0] / choice.state_unit
        try:
            probing = plan_probing(posterior, start, self.episodes_seen + 1, self._generator())
            self._sizes = np.fmax(choice.control_unit * probing.sizes, before)
        except NumericalError as error:
            warnings.warn(
                f"{error}; the random controls keep their size, so set exploration if they are "
                "too faint",
                PrecisionWarning,
                stacklevel=4,
            )
        return bool((self._sizes > before).any())

    def _warm_up(self) -> None:
        """End once no input is raised and the data carry the rank, or at a third of the budget."""
        experience, seen = self._experience, self.episodes_seen
        if not experience.suffices(1 if "rank" in self.tune else self.settings.rank):
            return
        calibration = self._calibrate(seen)
        raised = "exploration" in self.tune and self._raise_sizes(calibration)
        needed = _SAMPLES_PER_REGRESSOR * (self._rank(calibration) + self.settings.inputs)
        may_last = "warmup" in self.tune and 3 * (seen + 1) <= (self.settings.episodes or math.inf)
        if may_last and (raised or experience.samples < needed):
            self._explore_until = max(self._explore_until, seen + 1)
        if seen >= self._explore_until:
            self._adopt(calibration)

    def _in_units(self, settings: Settings, state_unit: float, control_unit: float) -> InUnits:
        """Units, ridge and first controls are chosen here, so "auto" needs only its policy."""
        kind = CautiousLearner if self.learner == Auto.name else LEARNERS[self.learner]
        inner = kind(self.cost.in_units(state_unit, control_unit), replace(settings, warmup=1))
        return InUnits(inner, state_unit, control_unit)

    def _adopt(self, calibration: Calibration) -> None:
        choice, rank = calibration.choice, self._rank(calibration)
        ridge = (
            choice.ridges[min(rank, len(choice.ridges))]
            if "ridge" in self.tune
            else self.settings.ridge
        )
        settings = replace(self.settings, rank=rank, ridge=ridge)
        self._scaled = self._in_units(settings, choice.state_unit, float(choice.control_unit[0]))
        for episode in self._experience.episodes:
            self._scaled.observe(*episode)
        if "radius_scale" in self.tune:
            region = self._scaled.inner.confidence_set()
            widest = max(region.radius, region.subspace_radius, _LARGEST_RADIUS)
            self._scale_radii(_LARGEST_RADIUS / widest)
        self._tuned_at = len(self._experience.episodes)

    def controller(self) -> Policy:
        """The feedback to deploy, in the user's units: optimal for the estimate, not optimistic."""
        inner = self._learned.inner
        return self._learned.policy(solve_model(inner.estimate().model, inner.cost).policy)

    def model(self) -> Model:
        """The estimate for which `controller()` is optimal, in the user's units."""
        return self._learned.model()

    def _rank_reason(self, rank: int, calibration: Calibration) -> str:
        if "rank" not in self.tune:
            return f"fixed; the automatic choice would be {calibration.needed_rank}"
        if rank == calibration.choice.rank:
            return calibration.choice.reason
        return (
            f"the lowest tried whose controller loses under {TOLERATED_LOSS:.1%} on the model that "
            f"predicts best, which has rank {calibration.choice.rank}"
        )

    def explain(self) -> Explanation:
        """The settings in force, and the evidence on which they were chosen."""
        scaled, calibration = self._learned, self._calibrate(self._tuned_at)
        settings, choice, losses = scaled.inner.settings, calibration.choice, calibration.losses
        table = ", ".join(f"{rank}: {100 * loss:.2g}%" for rank, loss in losses.items())
        loss_line = f"Controller's loss on the rank-{choice.rank} model by rank: {table}"
        lines = [
            f"Rank {settings.rank}: {self._rank_reason(settings.rank, calibration)}",
            f"Relative held-out one-step error by rank: {error_table(choice.errors, choice.rank)}",
            *([loss_line] if min(losses) < choice.rank else []),
            f"States in units of {scaled.state_unit:.3g}, controls in units of "
            f"{scaled.control_unit:.3g}, ridge {settings.ridge:.2g}, radii scaled by "
            f"{settings.radius_scale:.2g}, random controls up to {self._sizes.max():.3g}",
        ]
        numbers = {
            "tuned": self.tune,
            "state_unit": scaled.state_unit,
            "control_unit": scaled.control_unit,
            "ridge": settings.ridge,
            "radius_scale": settings.radius_scale,
            "exploration": self._sizes,
            "best_predicting_rank": choice.rank,
            "automatic_rank": calibration.needed_rank,
            "held_out_errors": list(choice.errors.values()),
            "losses": [{"rank": rank, "loss": loss} for rank, loss in losses.items()],
        }
        return Explanation(settings, calibration, lines, to_json(numbers))

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        counts = {key: np.array(float(getattr(self, name))) for key, name in _COUNTS.items()}
        state = nest("schedule", {"sizes": self._sizes, **counts})
        if scaled := self._scaled:
            settings, units = scaled.inner.settings, (scaled.state_unit, scaled.control_unit)
            chosen = np.array([settings.rank, settings.ridge, settings.radius_scale, *units])
            state |= {"scaled.chosen": chosen, **nest("scaled.inner", scaled.inner.snapshot())}
        return state | nest("experience", self._experience.snapshot())

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        self._sizes = stored_array(snapshot, "schedule.sizes", self._sizes.shape)
        for key, name in _COUNTS.items():
            setattr(self, name, stored_count(snapshot, f"schedule.{key}"))
        self._experience = _EpisodeStore(
            self.settings.dim, self.settings.inputs, self.settings.memory
        )
        self._experience.extend(unnest("experience", snapshot))
        self._scaled = None
        if scaled := unnest("scaled", snapshot):
            rank, ridge, scale, *units = map(float, stored_array(scaled, "chosen", (5,)))
            settings = replace(self.settings, rank=int(rank), ridge=ridge, radius_scale=scale)
            self._scaled = self._in_units(settings, *units)
            self._scaled.inner.restore(unnest("inner", scaled))

"""A learner for plants of unknown size and rank. docs/plants.md gives the method."""

from collections.abc import Collection
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.agents.calibration import Calibration, calibrate
from lowrank_lqr.agents.catalog import LEARNERS
from lowrank_lqr.agents.experience import Experience
from lowrank_lqr.agents.explanation import Explanation
from lowrank_lqr.agents.ofu import FullOFU, LowRankOFU
from lowrank_lqr.agents.protocol import Decision
from lowrank_lqr.agents.scaled import ScaledLearner, Scaling
from lowrank_lqr.agents.settings import Settings
from lowrank_lqr.arrays import Array, Snapshot, nest, unnest
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.core.policy import Policy
from lowrank_lqr.core.stored import stored_array
from lowrank_lqr.errors import InputError
from lowrank_lqr.threads import threads_for
from lowrank_lqr.validation import as_episode, as_vector, require_choice

TUNABLE = ("rank", "ridge", "radius_scale", "warmup", "exploration")
_RETUNING_GROWTH = 1.4
_SAMPLES_PER_REGRESSOR = 3
_FIRST_CALIBRATION = 3
_USUAL_EPISODES = 60
_FALLBACK_NOTE = "a controller let the state run away; playing random controls and fitting again"


@dataclass
class _Progress:
    """Counts of episodes, except for `least_rank`, below which the rank is no longer cut."""

    explore_until: int
    tuned_at: int = 0
    runaways: int = 0
    least_rank: int = 1


class SelfTuning:
    """Runs the learner called `learner` in units chosen from the data, behind a runaway guard.

    The fields of `settings` that `tune` names are chosen from the data too. Of those, `warmup` and
    `exploration` are only ever raised and `radius_scale` lowered; `rank` and `ridge` are replaced.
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
        for field in tune:
            require_choice(field, "each entry of tune", TUNABLE)
        if isinstance(settings, Settings) and settings.radii != "practical":
            raise InputError(
                f"radii {settings.radii!r} need constants that an unknown plant does not give; "
                "use the radii 'practical'"
            )
        if learner == FullOFU.name:
            settings, tune = replace(settings, rank=settings.dim), set(tune) - {"rank"}
        self.cost, self.settings, self.learner = cost, settings, learner
        self.tune = tuple(field for field in TUNABLE if field in tune)
        LEARNERS[learner](cost, replace(settings, rank=1) if "rank" in tune else settings)
        self._experience = Experience(settings.dim, settings.inputs)
        self._progress = _Progress(explore_until=settings.warmup)
        self._exploration: Array = np.full(settings.inputs, float(settings.exploration))
        self._scaled: ScaledLearner | None = None

    @property
    def episodes_seen(self) -> int:
        """The number of calls of `observe`."""
        return len(self._experience.episodes)

    @property
    def _exploring(self) -> bool:
        return self._scaled is None or self.episodes_seen < self._progress.explore_until

    def state_limit(self, x1: Array) -> float:
        """The norm beyond which a controller has let the state run away from `x1`."""
        return self._experience.state_limit(x1, exploring=False)

    def plan(self, x1: ArrayLike) -> Decision:
        """Choose the policy for an episode that starts at `x1`. Heed its `state_limit`."""
        start = as_vector(x1, "x1", self.settings.dim)
        limit = self._experience.state_limit(start, exploring=self._exploring)
        if self._scaled and not self._exploring:
            decision = self._scaled.plan(start, restrained="radius_scale" in self.tune)
            return replace(decision, state_limit=limit)
        rng = np.random.default_rng([self.settings.seed, self.episodes_seen])
        draws = rng.uniform(-1, 1, (self.cost.horizon - 1, self.settings.inputs))
        policy = Policy.open_loop(self.settings.dim, draws * self._exploration)
        if self._progress.runaways:
            return Decision(policy, "fallback", note=_FALLBACK_NOTE, state_limit=limit)
        return Decision(policy, "warm-up", state_limit=limit)

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        """Take in the states (T+1, d) and the controls (T, inputs) really applied."""
        visited, applied = as_episode(states, controls, self.settings.dim, self.settings.inputs)
        experience, progress, explored = self._experience, self._progress, self._exploring
        limit = experience.state_limit(visited[0], exploring=explored)
        experience.add(visited, applied, explored=explored)
        if self._scaled:
            self._scaled.observe(visited, applied)
            if not explored and np.linalg.norm(visited, axis=1).max() > limit:
                progress.explore_until = self.episodes_seen + 2**progress.runaways
                progress.runaways += 1
                progress.least_rank = 2 * self._scaled.inner.settings.rank
        with threads_for(experience.samples * self.settings.dim):
            if self._scaled is None:
                self._warm_up()
            elif self._retuning_is_due(explored):
                self._adopt(self._calibrate(self.episodes_seen))

    def _retuning_is_due(self, explored: bool) -> bool:
        """After a fallback, or when the data have grown and an episode is left to play."""
        seen = self.episodes_seen
        grown = (
            seen >= _RETUNING_GROWTH * self._progress.tuned_at and seen != self.settings.episodes
        )
        return not self._exploring and (explored or grown)

    def _calibrate(self, episodes: int) -> Calibration:
        return calibrate(self._experience.episodes[:episodes], self.cost, self._progress.least_rank)

    def _rank(self, calibration: Calibration) -> int:
        return calibration.needed_rank if "rank" in self.tune else self.settings.rank

    def _warm_up(self) -> None:
        """Raise faint inputs, and end the warm-up once the data can carry the rank."""
        experience, progress, seen = self._experience, self._progress, self.episodes_seen
        fewest = 1 if "rank" in self.tune else self.settings.rank
        if seen < min(_FIRST_CALIBRATION, self.settings.warmup) or not experience.suffices(fewest):
            return
        calibration, settled = self._calibrate(seen), True
        if "exploration" in self.tune:
            boosts = calibration.boosts(self.cost, experience.episodes, experience.opening_size)
            self._exploration, settled = self._exploration * boosts, bool(boosts.max() == 1)
        needed = _SAMPLES_PER_REGRESSOR * (self._rank(calibration) + self.settings.inputs)
        if "warmup" in self.tune and (not settled or experience.samples < needed):
            longest = (self.settings.episodes or _USUAL_EPISODES) // 3
            until = min(seen + (1 if settled else 3), longest)
            progress.explore_until = max(progress.explore_until, until)
        if seen >= progress.explore_until:
            self._adopt(calibration)

    def _adopt(self, calibration: Calibration) -> None:
        choice, rank = calibration.choice, self._rank(calibration)
        ridge = choice.candidates[:rank][-1].ridge if "ridge" in self.tune else self.settings.ridge
        self._scaled = ScaledLearner(
            self.learner,
            self.cost,
            replace(self.settings, rank=rank, ridge=ridge),
            Scaling(choice.state_unit, float(choice.control_unit[0])),
            self._experience.episodes,
        )
        if "radius_scale" in self.tune:
            self._scaled.restrain()
        self._progress.tuned_at = self.episodes_seen

    def _learned(self) -> ScaledLearner:
        if self._scaled is None:
            raise InputError("the learner is still in its warm-up; let it observe more episodes")
        return self._scaled

    def controller(self) -> Policy:
        """The feedback to deploy, in the user's units: optimal for the estimate, not optimistic."""
        return self._learned().controller()

    @property
    def is_ready(self) -> bool:
        """Whether the warm-up is over, so that there is a controller."""
        return self._scaled is not None

    def explain(self) -> Explanation:
        """The settings in force, and the evidence on which they were chosen."""
        settings, calibration = (
            self._learned().inner.settings,
            self._calibrate(self._progress.tuned_at),
        )
        return Explanation(settings, calibration, self._exploration, self.tune)

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        return {
            "progress": np.array(astuple(self._progress), dtype=np.float64),
            "exploration": self._exploration,
            **nest("experience", self._experience.snapshot()),
            **nest("scaled", self._scaled.snapshot() if self._scaled else {}),
        }

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        self._progress = _Progress(*map(int, stored_array(snapshot, "progress", (4,))))
        self._exploration = stored_array(snapshot, "exploration", (self.settings.inputs,))
        self._experience = Experience(self.settings.dim, self.settings.inputs)
        self._experience.extend(unnest("experience", snapshot))
        self._scaled = None
        if scaled := unnest("scaled", snapshot):
            self._scaled = ScaledLearner.restored(self.learner, self.cost, self.settings, scaled)

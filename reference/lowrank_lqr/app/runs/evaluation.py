"""Try a finished controller on starts that the learner never saw."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model, Policy, policy_cost
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.envs.episode import Episode, episode_seed, play_episode
from lowrank_lqr.envs.known_plant import Oracle, PlantEnvironment
from lowrank_lqr.envs.linear import Environment
from lowrank_lqr.errors import InputError, NumericalError

# --------------------------------------------------------------------------------------------------
# Try a finished controller on starts that the learner never saw.


_TRIAL_STREAM = 1


@dataclass(frozen=True, eq=False)
class FixedController:
    """An agent that always plays `policy`."""

    policy: Policy
    state_limit: Callable[[Array], float] = lambda start: math.inf

    def plan(self, x1: ArrayLike) -> Decision:
        return Decision(self.policy, "control", state_limit=self.state_limit(np.asarray(x1)))

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        """It learns nothing."""

    def snapshot(self) -> Snapshot:
        """Nothing changes between episodes."""
        return {}

    def restore(self, snapshot: Snapshot) -> None:
        """Nothing changes between episodes."""


@dataclass(frozen=True)
class Outcome:
    """One trial. `ending` is "time", "cut" (truncated early), "goal", "fall" or "runaway".

    `sizes` holds each state's xᵀQx, and `par` is what its start would be expected to cost.
    """

    cost: float
    reward: float
    step_rewards: Sequence[float]
    sizes: Sequence[float]
    ending: str
    par: float

    @property
    def steps(self) -> int:
        return len(self.step_rewards)

    def escapes(self, usual_start: float) -> bool:
        """Whether it ends farther out than it ever was, and than trials usually start."""
        return self.sizes[-1] > max([usual_start, *self.sizes[:-1]])

    def ends_rewarded(self, usual_rewards: Sequence[float]) -> bool:
        """Whether the last step earned a bonus, or ended a toll on time at no penalty.

        A trial of one step is compared with the `usual_rewards` of steps that end nothing.
        """
        earlier, last = self.step_rewards[:-1] or usual_rewards, self.step_rewards[-1]
        if not earlier:
            return False
        return last > max(0.0, *earlier) or (sum(earlier) < 0 and last >= min(earlier))


@dataclass(frozen=True)
class Trials:
    """The means of one controller's `count` trials, and how many of them ended in each way."""

    count: int
    cost: float
    reward: float
    steps: float
    runaways: int
    falls: int
    goals: int

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Trials":
        endings = [each.ending for each in outcomes]
        return cls(
            count=len(outcomes),
            cost=fmean(each.cost for each in outcomes),
            reward=sum(each.reward for each in outcomes) / len(outcomes),
            steps=fmean(each.steps for each in outcomes),
            runaways=endings.count("runaway"),
            falls=endings.count("fall"),
            goals=endings.count("goal"),
        )

    def describe(self, cost: Cost) -> str:
        """The cost, with the episodes' length if they ended early."""
        early = f" in {self.steps:.3g} steps" if self.steps < cost.horizon - 1 else ""
        return f"{self.cost:.4g}{early}"


def try_controller(
    env: Environment,
    cost: Cost,
    agent: FixedController,
    seed: int,
    number: int,
    par: Callable[[Array], float] = lambda start: 1.0,
) -> Outcome:
    """Trial `number`, in which every controller meets the same start and noise if `env` allows.

    Any termination counts as a fall here, and any early truncation as a cut. It takes the other
    trials to tell a goal or a clock.
    """
    episode = play_episode(env, agent, episode_seed(seed, number, _TRIAL_STREAM))
    ending = "fall" if episode.terminal else "cut" if episode.ending == "terminated" else "time"
    ending = "runaway" if episode.ending == "stopped" else ending
    sizes = [cost.state_weights[0].quadratic(state) for state in episode.states]
    paid = cost.realized(episode.states, episode.controls)
    return Outcome(
        paid, episode.reward, episode.step_rewards, sizes, ending, par(episode.states[0])
    )


def no_control(dim: int, inputs: int, horizon: int) -> Policy:
    """The policy u = 0."""
    return Policy.open_loop(dim, np.zeros((horizon - 1, inputs)))


# --------------------------------------------------------------------------------------------------
# Whether a controller beats no control on an environment, by more than the trials' noise.
#
# Trials come in pairs, and a coin decides which of the two plays first. If the controls change
# nothing, the sign of each pair's difference is therefore a fair coin, whether the environment
# honours the seed, ignores it or drifts. By Hoeffding's inequality `lead` then passes `MARGIN` with
# a probability below exp(-MARGIN²/2) = 0.07% at each look, whatever the noise's distribution.
#
# Where the starts of a pair differ, they make most of that noise. So each cost is divided by the
# one that the model expects from its start without control. A wrong model can only hide a true
# lead.


MARGIN = 3.8
# The burden of proof is on success, so a worse reward needs less evidence.
REWARD_MARGIN = 2.0
_FIRST_PAIRS, _ENOUGH_PAIRS, _PAIRS_PER_EPISODE = 20, 160, 4
_LOST = ("fall", "runaway")


def lead(differences: Sequence[float], total: float) -> float:
    """Wilcoxon's signed-rank statistic in standard deviations, or 0 if the `total` disagrees."""
    values = np.array([each for each in differences if abs(each) > 0])
    sizes, ordered = np.abs(values), np.sort(np.abs(values))
    ranks = (ordered.searchsorted(sizes, "left") + ordered.searchsorted(sizes, "right") + 1) / 2
    score = float(np.sign(values) @ ranks)
    return score / math.sqrt(ranks @ ranks) if score * total > 0 else 0.0


@dataclass(frozen=True)
class Comparison:
    """Paired trials. `clock` is the step at which the environment terminates every episode, if any.

    `escapes` counts the controller's trials that end farther out than they ever were.
    """

    controlled: Sequence[Outcome]
    idle: Sequence[Outcome]
    clock: int | None = None
    escapes: int = 0

    @property
    def cost_lead(self) -> float:
        """A trial that falls pays for fewer steps, so its cost counts as infinite."""
        own, other = (
            np.array([math.inf if each.ending in _LOST else each.cost for each in side])
            for side in (self.controlled, self.idle)
        )
        with np.errstate(invalid="ignore"):
            saved = other / [each.par for each in self.idle]
            saved -= own / [each.par for each in self.controlled]
            return lead(saved.tolist(), float(other.sum() - own.sum()))

    @property
    def reward_lead(self) -> float:
        pairs = zip(self.controlled, self.idle, strict=True)
        gained = [ours.reward - theirs.reward for ours, theirs in pairs]
        return lead(gained, sum(gained))

    @property
    def lead(self) -> float:
        """That of the cost. Where episodes terminate it misses part, so the reward's counts too."""
        if all(each.ending == "time" for each in (*self.controlled, *self.idle)):
            return self.cost_lead
        return max(self.cost_lead, self.reward_lead or -math.inf)

    @property
    def settled(self) -> bool:
        """Whether more trials would be wasted."""
        if any(each.ending in _LOST for each in self.controlled) or self.controlled == self.idle:
            return True
        if min(self.lead, self.reward_lead) < -MARGIN:
            return True
        # A few trials can hide a worse reward, so they go on while it is in doubt.
        pairs = zip(self.controlled, self.idle, strict=True)
        tied = not any(abs(ours.reward - theirs.reward) > 0 for ours, theirs in pairs)
        return self.lead > MARGIN and (tied or self.reward_lead > REWARD_MARGIN)


def _read_endings(sides: Sequence[Sequence[Outcome]], history: Sequence[EpisodeLog]) -> Comparison:
    """An early ending with the state at its farthest is a fall, whatever its flag and its reward.

    A time limit is told by its step: no episode passes it, and the controller holds the state
    until then at least once. If it is flagged as a termination, no episode may end sooner either.
    """
    outcomes = [each for side in sides for each in side]
    lengths = {each.steps for each in outcomes}
    lengths |= {log.steps for log in history if log.ending != "stopped"}
    usual_start = median(each.sizes[0] for each in outcomes)
    usual_rewards = [reward for each in outcomes for reward in each.step_rewards[:-1]]
    escapes = sum(each.escapes(usual_start) for each in sides[0])
    held = escapes < len(sides[0])
    clocked = held and len(lengths) == 1 and all(each.ending == "fall" for each in outcomes)

    def ending(outcome: Outcome) -> str:
        if outcome.ending not in ("fall", "cut"):
            return outcome.ending
        if clocked or (outcome.ending == "cut" and outcome.steps == max(lengths) and held):
            return "time"
        if outcome.escapes(usual_start):
            return "fall"
        is_goal = outcome.ending == "fall" and outcome.ends_rewarded(usual_rewards)
        return "goal" if is_goal else outcome.ending

    controlled, idle = ([replace(each, ending=ending(each)) for each in side] for side in sides)
    return Comparison(controlled, idle, max(lengths) if clocked else None, escapes)


def compare(
    env: Environment,
    cost: Cost,
    rivals: tuple[FixedController, FixedController],
    seed: int,
    history: Sequence[EpisodeLog],
    model: Model,
) -> Comparison:
    """Try `rivals`, the controller and no control, doubling the pairs until it is settled."""
    noises = [log.noise_variance * log.state_unit**2 for log in history if log.phase == "control"]

    def par(start: Array) -> float:
        try:
            return policy_cost(model, rivals[1].policy, cost, start, sum(noises[-1:])) or 1.0
        except NumericalError:
            return 1.0

    coin, pairs = np.random.default_rng(seed), _FIRST_PAIRS
    sides: tuple[list[Outcome], list[Outcome]] = ([], [])
    while True:
        for number in range(len(sides[0]), pairs):
            for side in coin.permutation(2):
                sides[side].append(try_controller(env, cost, rivals[side], seed, number, par))
        comparison = _read_endings(sides, history)
        if comparison.settled or pairs >= max(_ENOUGH_PAIRS, _PAIRS_PER_EPISODE * len(history)):
            return comparison
        pairs *= 2


# --------------------------------------------------------------------------------------------------
# Regret and improvement on a user's plant.


_RECENT = 10


class _BeyondPrecisionError(InputError, NumericalError):
    """A plant that cannot be scored is refused before its run begins, like any unusable input."""


class Scorer:
    """Measures policies against the true plant, whose optimal controller is `optimal`."""

    def __init__(self, env: PlantEnvironment) -> None:
        self._env, self._idle = env, no_control(env.dim, env.inputs, env.cost.horizon)
        try:
            self._oracle = Oracle(env.plant, env.cost, env.noise_variance)
            self.achievable = self._mean_regret(self._idle, stake=0.0)
        except NumericalError as error:
            raise _BeyondPrecisionError(f"this plant cannot be scored: {error}") from None
        self.optimal = self._oracle.policy
        if not 0 < self.achievable < math.inf:
            raise InputError(
                "no control lowers this plant's cost, so there is nothing to learn; check Q and B"
                if self.achievable == 0
                else "this plant's cost without control overflows float64; shorten the horizon"
            )

    def _mean_regret(self, policy: Policy, stake: float) -> float:
        return self._oracle.regret(policy, np.zeros(self._env.dim), self._env.start_spread, stake)

    def _regret(self, policy: Policy, start: Array) -> float:
        try:
            return self._oracle.regret(policy, start, stake=self.achievable)
        except NumericalError:
            return math.inf

    def regret(self, episode: Episode) -> float:
        """That of a whole episode, or infinity if it is unknown: that must not end the run."""
        return self._regret(episode.decision.policy, episode.states[0])

    def improvement(self, policy: Policy) -> float:
        """(J_zero - J_policy) / (J_zero - J_optimal), in expectation over starts and noise."""
        return 1 - self._mean_regret(policy, self.achievable) / self.achievable

    def improvement_played(self, history: Sequence[EpisodeLog], seed: int) -> float:
        """The same share for the last episodes' own policies, each from its own start, or NaN."""
        lost = stake = 0.0
        for number, log in list(enumerate(history))[-_RECENT:]:
            start, _ = self._env.reset(seed=episode_seed(seed, number))
            stake += self._regret(self._idle, start)
            lost += math.inf if log.regret is None else log.regret
        return 1 - lost / stake if 0 < stake < math.inf else math.nan


def unscored(history: Sequence[EpisodeLog]) -> list[str]:
    """A warning, if some episodes have no regret."""
    if count := sum(log.regret in (None, math.inf) for log in history):
        return [
            f"Warning: the regret of {count} episodes is beyond float64's range or precision, and "
            "is shown as infinite; shorten the horizon"
        ]
    return []
